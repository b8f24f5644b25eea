//! One list of intervals among those of a file.

use crate::io::field::Field;
use crate::{Error, Span};

/// Ten times the triggers of a noisy year.
pub(super) const MAX_INTERVALS: usize = 4_000_000;
pub(super) const FORMATS: &str = "Give rows of `start end` in GPS seconds or UTC, or a flag that \
    gwpy saved. An empty list is an empty file";
const SITES: [Field; 5] = [
    Field("H1 h1 h lho hanford ligo_hanford"),
    Field("L1 l1 l llo livingston ligo_livingston"),
    Field("V1 v1 v virgo"),
    Field("K1 k1 k kagra"),
    Field("G1 g1 g geo geo600"),
];

#[derive(Default)]
pub(super) struct Flag {
    /// Those that it is about; none if it does not say.
    pub detectors: Vec<String>,
    /// Such as `DMT-ANALYSIS_READY`, without a detector; empty for a plain list.
    pub name: String,
    pub spans: Vec<Span>,
}

impl Flag {
    /// From a name such as `H1:DMT-ANALYSIS_READY:1`, `H1` or `science`.
    pub(super) fn named(full: &str, spans: Vec<Span>) -> Self {
        let (sites, name) = match full.split_once(':') {
            Some((sites, name)) if sites.is_empty() || are_sites(sites) => (sites, name),
            None if are_sites(full) => (full, ""),
            _ => ("", full),
        };
        let versioned = name.rsplit_once(':');
        let versioned = versioned.filter(|(_, version)| version.parse::<u32>().is_ok());
        Self {
            detectors: detectors(sites),
            name: versioned.map_or(name, |(name, _)| name).into(),
            spans,
        }
    }
}

/// Whether `text` is like `H1`, `H1L1` or `H1,L1`.
pub(super) fn are_sites(text: &str) -> bool {
    let is_site = |name: &String| matches!(name.as_bytes(), [b'A'..=b'Z', b'0'..=b'9']);
    text.len() > 1
        && !text.contains(':')
        && detectors(text).iter().all(is_site)
        && !detectors(text).is_empty()
}

/// Whether `text` is like `H1`, `Hanford` or `H1:STRAIN`, of an observatory that exists.
pub(super) fn are_observatories(text: &str) -> bool {
    let (names, is_known) = (detectors(text), |name: &String| {
        SITES.iter().any(|site| site.is(name))
    });
    text.len() > 1 && !names.is_empty() && names.iter().all(is_known)
}

/// The detectors in `H1:STRAIN`, `H1`, `h1l1`, `H1, L1` or `Hanford`. An empty cell and `all` name none.
pub(super) fn detectors(text: &str) -> Vec<String> {
    let known = |word: &str| Some(SITES.iter().find(|site| site.is(word))?.name().to_owned());
    let is_site = |pair: &[u8]| matches!(pair, [a, b'0'..=b'9'] if a.is_ascii_alphabetic());
    let mut found = Vec::new();
    let text = text.split_once(':').map_or(text, |(sites, _)| sites);
    for part in text.split([',', ';', '+', '/', '&']).map(str::trim) {
        let joined = part.replace(' ', "").to_ascii_uppercase();
        match known(part) {
            Some(site) => found.push(site),
            None if joined.as_bytes().chunks(2).all(is_site) => {
                found.extend(
                    (0..joined.len())
                        .step_by(2)
                        .map(|i| joined[i..i + 2].to_owned()),
                );
            }
            None if ["ALL", "BOTH", "ANY", "*", "-"].contains(&&*joined) => {}
            None => found.push(part.to_owned()),
        }
    }
    found
}

pub(super) fn too_many() -> Error {
    Error::invalid(
        format!("it has more intervals than the limit of {MAX_INTERVALS}"),
        "Join those that overlap, and keep those near the data",
    )
}
