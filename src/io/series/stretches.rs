//! Files with an array for each stretch of a channel, such as `H1/1238166018` or `segment_2/I0`.

use std::collections::BTreeMap;

use super::store::Piece;
use crate::GpsTime;
use crate::io::field::{Field, words};

const STRETCH: Field = Field("segment seg stretch chunk part block piece run data strain");

/// The start that a group or an array is named after, as in `1238166018` or `1238166018-4096`.
pub(in crate::io) fn gps_in(name: &str) -> Option<GpsTime> {
    let first = words(name).into_iter().find(|word| !STRETCH.is(word))?;
    let digits = first.split('.').next()?.len();
    first.parse().ok().filter(|_| matches!(digits, 9 | 10))
}

fn is_numbered(part: &str) -> bool {
    let words = words(part);
    let is_number = |word: &String| word.starts_with(|c: char| c.is_ascii_digit());
    words.last().is_some_and(is_number) && words.iter().all(|w| is_number(w) || STRETCH.is(w))
}

/// Gives the stretches of each channel one name. Numbers that are no GPS times may also count
/// channels, so they count stretches only if no two overlap.
pub(in crate::io) fn name_stretches(pieces: &mut [Piece]) {
    let mut groups: BTreeMap<(String, bool), Vec<&mut Piece>> = BTreeMap::new();
    for piece in pieces {
        let start = piece.name.find(':').map_or(0, |colon| colon + 1);
        let (detector, location) = piece.name.split_at(start);
        let (numbers, rest): (Vec<&str>, Vec<&str>) =
            location.split('/').partition(|p| is_numbered(p));
        if !numbers.is_empty() {
            let name = if rest.is_empty() {
                "strain".into()
            } else {
                rest.join("/")
            };
            let is_dated = numbers.into_iter().any(|part| gps_in(part).is_some());
            groups
                .entry((format!("{detector}{name}"), is_dated))
                .or_default()
                .push(piece);
        }
    }
    for ((name, is_dated), mut group) in groups {
        group.sort_by_key(|piece| piece.start);
        let follows = |pair: &[&mut Piece]| {
            (pair[1].start - pair[0].start) * pair[0].rate_hz > pair[0].len as f64 - 0.5
        };
        let has_several = group.iter().any(|piece| piece.name != group[0].name);
        if is_dated || (has_several && group.windows(2).all(follows)) {
            (group.into_iter()).for_each(|piece| piece.name.clone_from(&name));
        }
    }
}
