//! Fits the scans' texts to a detector's channels and sites.

use std::ops::Range;

use crate::gpu::shader;

pub(crate) const SCAN: &str = shader!("basis", "scan");
pub(crate) const DENSE: &str = shader!("basis", "dense");

/// The WGSL for a detector with these `sites`.
pub(crate) fn fitted(template: &str, sites: &[Range<usize>]) -> String {
    let channels = sites.last().map_or(0, |site| site.end);
    let quads = (2 * channels + sites.len() - 1).div_ceil(4);
    let template = template
        .replace("$channels", &format!("{channels}u"))
        .replace("$quads", &format!("{quads}u"));
    let mut source = String::new();
    for line in template.lines() {
        let Some((code, rule)) = line.split_once("; // each ") else {
            source += &format!("{line}\n");
            continue;
        };
        if rule == "quad" {
            source.extend((0..quads).map(|q| code.replace("$q", &q.to_string()) + ";\n"));
            continue;
        }
        for (site, members) in sites.iter().enumerate() {
            let pairs = members
                .clone()
                .flat_map(|c| members.clone().map(move |k| (c, k)));
            for (c, k) in pairs {
                let wanted = match rule {
                    "pair at a site" => true,
                    "channel" => c == k,
                    "channel of the first site" => c == k && site == 0,
                    "channel of a later site" => c == k && site > 0,
                    "later site" => c == k && site > 0 && c == members.start,
                    _ => unreachable!("the shader has no rule `{rule}`"),
                };
                if wanted {
                    let names = [("$c", c), ("$k", k), ("$s", site)];
                    source += &names
                        .iter()
                        .fold(format!("{code};\n"), |code, (name, value)| {
                            code.replace(name, &value.to_string())
                        });
                }
            }
        }
    }
    source
}

#[cfg(test)]
mod tests {
    use wgpu::naga::front::wgsl::parse_str;
    use wgpu::naga::valid::{Capabilities, ValidationFlags, Validator};

    use super::*;

    fn validate(text: &str) {
        let module = parse_str(text).unwrap_or_else(|e| panic!("{}", e.emit_to_string(text)));
        Validator::new(ValidationFlags::all(), Capabilities::empty())
            .validate(&module)
            .unwrap_or_else(|e| panic!("{}", e.emit_to_string(text)));
    }

    #[test]
    fn the_shaders_are_valid_without_optional_capabilities() {
        (crate::bench::shaders().iter()).for_each(|(_, text, _)| validate(text));
        for sizes in [&[1][..], &[5], &[1, 1], &[5, 1, 1], &[1, 5, 5, 5], &[1; 16]] {
            let starts = |site: usize| sizes[..site].iter().sum::<usize>();
            let sites: Vec<_> = (0..sizes.len()).map(|s| starts(s)..starts(s + 1)).collect();
            validate(&fitted(SCAN, &sites));
            if sites.len() == 1 {
                validate(&fitted(DENSE, &sites));
            }
        }
    }
}
