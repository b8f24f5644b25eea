//! Channel names, and what the field's conventions say about detectors and times.

use std::path::Path;

use super::Source;
use super::store::{Piece, Role};
use crate::{GpsTime, Monitor};

/// Recognised anywhere in a file's name. Any other letter and digit could be a mere label.
pub(super) const SITES: [&str; 5] = ["H1", "L1", "V1", "K1", "G1"];

/// Whether `word` has the form of `H1`.
pub(in crate::io) fn is_site(word: &str) -> bool {
    matches!(word.as_bytes(), [b'A'..=b'Z', b'0'..=b'9'])
}

/// The detector and the rest of a name such as `H1:STRAIN`.
pub(super) fn split(name: &str) -> (Option<&str>, &str) {
    match name.split_once(':') {
        Some((detector, rest)) => (Some(detector), rest),
        None => (None, name),
    }
}

/// The positions of the `names` that `wanted` means: in any letter case, and with or without
/// their detector.
pub(super) fn matches(names: &[&str], wanted: &str) -> Vec<usize> {
    let rules: [&dyn Fn(&str) -> bool; 3] = [
        &|name| name == wanted,
        &|name| name.eq_ignore_ascii_case(wanted),
        &|name| split(name).1.eq_ignore_ascii_case(wanted),
    ];
    let hits = rules.map(|rule| {
        (0..names.len())
            .filter(|&i| rule(names[i]))
            .collect::<Vec<_>>()
    });
    hits.into_iter()
        .find(|hits| !hits.is_empty())
        .unwrap_or_default()
}

/// Puts the detector that the user or the file's name gives in front of the pieces' names.
pub(super) fn assign_detector(pieces: &mut Vec<Piece>, source: &Source, monitor: &dyn Monitor) {
    let stated = pieces.iter().find_map(|piece| split(&piece.name).0);
    let detector = match (source.detector.as_deref(), stated) {
        (Some(given), Some(stated)) => {
            let is_given = |piece: &Piece| split(&piece.name).0 == Some(given);
            if pieces.iter().any(|p| is_given(p) && p.role == Role::Signal) {
                return pieces.retain(is_given);
            }
            let path = source.path.display();
            monitor.warn(&format!(
                "{path} holds data of {stated}, which are used as {given}."
            ));
            Some(given)
        }
        (Some(given), None) => Some(given),
        (None, Some(_)) => None,
        (None, None) => {
            let mut signals = pieces.iter().filter(|piece| piece.role == Role::Signal);
            let first = signals.next().map(|piece| &piece.name);
            let is_single = signals.all(|piece| Some(&piece.name) == first);
            detector_in_name(&source.path).filter(|_| is_single)
        }
    };
    if let Some(detector) = detector {
        for piece in pieces {
            piece.name = format!("{detector}:{}", split(&piece.name).1);
        }
    }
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
pub(super) fn start_in_name(path: &Path) -> Option<GpsTime> {
    let stem = path.file_name()?.to_str()?.split('.').next()?;
    match stem.split('-').collect::<Vec<_>>()[..] {
        [_, _, start, duration] if start.len() >= 9 && duration.parse::<u32>().is_ok() => {
            start.parse().ok()
        }
        _ => None,
    }
}
