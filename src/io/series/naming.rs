//! Channel names, and what the field's conventions say about detectors and times.

use std::collections::HashMap;
use std::path::Path;

use super::masks::Role;
use super::options::{ReadOptions, Source};
use crate::io::text::printable;
use crate::io::units::{is_sphere_name, split_heading};
use crate::{GpsTime, Monitor};

/// Recognised anywhere in a file's name. Any other letter and digit could be a mere label.
pub(in crate::io) const SITES: [&str; 8] = ["H1", "L1", "V1", "K1", "G1", "E1", "E2", "E3"];

/// Whether `word` has the form of `H1`.
pub(in crate::io) fn is_site(word: &str) -> bool {
    matches!(word.as_bytes(), [b'A'..=b'Z', b'0'..=b'9'])
}

/// The detector and the rest of a name such as `H1:STRAIN`.
pub(in crate::io) fn split(name: &str) -> (Option<&str>, &str) {
    match name.split_once(':') {
        Some((detector, rest)) => (Some(detector), rest),
        None => (None, name),
    }
}

pub(in crate::io) fn detector_of(name: &str) -> Option<String> {
    let detector = split(name).0;
    (detector.or(SITES.contains(&name).then_some(name))).map(str::to_owned)
}

/// `I0` for `X1:run/I0`.
fn last_part(name: &str) -> &str {
    split(name).1.rsplit('/').next().unwrap_or(name)
}

/// The positions of the `names` that `wanted` means: in any letter case, with or without their
/// detector and group, and with or without the unit of their heading.
pub(in crate::io) fn matches(names: &[&str], wanted: &str) -> Vec<usize> {
    let rules: [fn(&str, &str) -> bool; 5] = [
        |name, wanted| name == wanted,
        |name, wanted| name.eq_ignore_ascii_case(wanted),
        |name, wanted| split(name).1.eq_ignore_ascii_case(wanted),
        |name, wanted| last_part(name).eq_ignore_ascii_case(wanted),
        |name, wanted| {
            let (detector, rest) = split(wanted);
            split(name).0 == detector && last_part(name).eq_ignore_ascii_case(rest)
        },
    ];
    let spellings = [wanted, split_heading(wanted).0].into_iter();
    let mut hits = spellings.flat_map(|wanted| {
        let hits = move |rule: fn(&str, &str) -> bool| -> Vec<usize> {
            (0..names.len())
                .filter(|&i| rule(names[i], wanted))
                .collect()
        };
        rules.into_iter().map(hits)
    });
    hits.find(|hits| !hits.is_empty()).unwrap_or_default()
}

/// Which of the channels `names` a search may use: those that `options` name, and those that it
/// finds by itself unless another was chosen in their place.
pub(in crate::io) fn wanted(names: &[&str], options: &ReadOptions) -> Vec<bool> {
    let is_chosen = |name: &str| {
        options
            .channels
            .keys()
            .any(|k| k.eq_ignore_ascii_case(name))
    };
    let mut counts: HashMap<Option<String>, usize> = HashMap::new();
    for name in names {
        *counts.entry(detector_of(name)).or_default() += 1;
    }
    let is_usual = |&name: &&str| {
        let (detector, last) = (detector_of(name), last_part(name));
        if is_sphere_name(last) {
            return !is_chosen(last) && !is_chosen(name);
        }
        let site = detector.as_deref().unwrap_or("");
        let is_only = names.len() == 1 || (counts[&detector] == 1 && SITES.contains(&site));
        (is_only || last.to_ascii_lowercase().contains("strain")) && !is_chosen(site)
    };
    let mut wanted: Vec<bool> = names.iter().map(is_usual).collect();
    for name in options
        .channels
        .values()
        .chain(options.channel_gains.keys())
    {
        (matches(names, name).into_iter()).for_each(|index| wanted[index] = true);
    }
    wanted
}

/// What the user and a file's name say about its detector.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(in crate::io) struct Origin {
    given: Option<String>,
    in_name: Option<&'static str>,
}

impl Origin {
    pub fn of(source: &Source) -> Self {
        Self {
            given: source.detector.clone(),
            in_name: detector_in_name(&source.path),
        }
    }
}

/// The `names` in the file `path`, with their detector in front where that is known. `None` for
/// those of another detector than the one that was asked for.
pub(in crate::io) fn assign_detector(
    names: &[&str],
    origin: &Origin,
    path: &Path,
    monitor: &dyn Monitor,
) -> Vec<Option<String>> {
    let mut signals = names.iter().filter(|name| Role::is_signal(name));
    let stated = names.iter().find_map(|name| split(name).0);
    let (detector, only) = match (origin.given.as_deref(), stated) {
        (Some(given), Some(_)) if signals.any(|name| split(name).0 == Some(given)) => {
            (None, Some(given))
        }
        (Some(given), Some(stated)) => {
            let path = path.display();
            monitor.warn(&format!(
                "{path} holds data of {stated}, which are used as {given}."
            ));
            (Some(given), None)
        }
        (Some(given), None) => (Some(given), None),
        (None, Some(_)) => (None, None),
        (None, None) => {
            let first = signals.next();
            (
                origin
                    .in_name
                    .filter(|_| signals.all(|name| Some(name) == first)),
                None,
            )
        }
    };
    let assign = |&name: &&str| {
        let (own, rest) = split(name);
        let name = detector.map_or_else(|| name.to_owned(), |site| format!("{site}:{rest}"));
        (only.is_none() || own == only).then(|| printable(&name, &[]).into_owned())
    };
    names.iter().map(assign).collect()
}

fn detector_in_name(path: &Path) -> Option<&'static str> {
    let name = path.file_name()?.to_str()?.to_ascii_uppercase();
    let words: Vec<&str> = name.split(|c: char| !c.is_ascii_alphanumeric()).collect();
    // `V1` at the end of `H-H1_LOSC_4_V1` is a version.
    let site = |word: &str| SITES.into_iter().find(|&site| site == word);
    if let [observatory, word, ..] = words[..]
        && observatory.len() == 1
        && word.starts_with(observatory)
    {
        return site(word);
    }
    let mut sites = words.into_iter().filter_map(site);
    sites.next().filter(|_| sites.next().is_none())
}

/// The start in a name of the form `OBSERVATORY-TAG-START-DURATION.ext`.
pub(in crate::io) fn start_in_name(path: &Path) -> Option<GpsTime> {
    let stem = path.file_name()?.to_str()?.split('.').next()?;
    match stem.split('-').collect::<Vec<_>>()[..] {
        [_, _, start, duration] if start.len() >= 9 && duration.parse::<u32>().is_ok() => {
            start.parse().ok()
        }
        _ => None,
    }
}
