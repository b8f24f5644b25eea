//! The names of events, such as `S1126259462`, and `S1126259462_2` for a weaker one in that second.
//!
//! A name comes from the event's time, so any two searches of the same data agree in it. No such rule
//! can survive every small change of that time, so an event that was named before keeps its name.

use std::collections::HashSet;
use std::path::Path;

use crate::search::Event;
use crate::search::table::column;
use crate::store::table::rows;
use crate::{GpsTime, Result};

/// A name changes this far into a second. That is no round number, where injections tend to be.
const TURN_S: f64 = 0.618;

/// An event's time and its name.
pub(in crate::search) type Named = (GpsTime, String);

/// Those in a table of events.
pub(in crate::search) fn read(path: &Path) -> Result<Vec<Named>> {
    let each = rows(path)?.map(|row| {
        let row = row?;
        Ok((row.parse(column::TIME)?, row.text(column::ID)?.to_owned()))
    });
    each.collect()
}

/// Names `events`. The `earlier` ones are in order of time.
pub(in crate::search) fn name(events: &mut [Event], earlier: &[Named]) {
    let each: Vec<_> = events
        .iter()
        .map(|e| (e.time, e.statistic, e.reach_s()))
        .collect();
    (events.iter_mut().zip(names(&each, earlier))).for_each(|(event, name)| event.id = name);
}

/// For events that are given by their time, their statistic, and how far that time may have moved.
pub(in crate::search) fn names(events: &[(GpsTime, f64, f64)], earlier: &[Named]) -> Vec<String> {
    let mut pairs = Vec::new();
    for (index, &(time, _, reach_s)) in events.iter().enumerate() {
        let later = &earlier[earlier.partition_point(|own| own.0 < time - reach_s)..];
        let near = later.iter().take_while(|own| own.0 <= time + reach_s);
        pairs.extend(near.map(|(then, name)| ((*then - time).abs(), index, name)));
    }
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut names, mut taken) = (vec![String::new(); events.len()], HashSet::new());
    for (_, index, name) in pairs {
        if names[index].is_empty() && taken.insert(name.clone()) {
            names[index].clone_from(name);
        }
    }
    let mut new: Vec<usize> = (0..events.len()).filter(|&i| names[i].is_empty()).collect();
    new.sort_by(|&a, &b| events[b].1.total_cmp(&events[a].1));
    for index in new {
        let stem = format!("S{}", (events[index].0 + (1.0 - TURN_S)).floor_seconds());
        let mut all = std::iter::once(stem.clone()).chain((2..).map(|n| format!("{stem}_{n}")));
        names[index] = all.find(|name| taken.insert(name.clone())).unwrap_or(stem);
    }
    names
}

/// A number that stands for `name`, for tables that need one.
pub(in crate::search) fn number(name: &str) -> Option<i64> {
    let name = name.strip_prefix('S')?;
    let (second, place) = name.split_once('_').unwrap_or((name, "1"));
    let place = i64::from(place.parse::<u8>().ok()?);
    (second.parse::<i64>().ok()?.checked_mul(1000)?).checked_add(place)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const START: GpsTime = GpsTime::from_seconds(1000);

    #[test]
    fn the_strongest_event_of_a_second_has_its_plain_name() {
        let events = [(-0.001, 8.0), (0.3, 9.0), (0.7, 7.0)].map(|(s, x)| (START + s, x, 0.05));
        let names = names(&events, &[]);
        assert_eq!(names, ["S1000_2", "S1000", "S1001"]);
        let numbers: Vec<_> = names.iter().flat_map(|name| number(name)).collect();
        assert_eq!(numbers, [1_000_002, 1_000_001, 1_001_001]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn names_survive_small_changes_and_new_neighbours(
            each in prop::collection::vec((-0.04..0.04, 7.0..9.0, 7.0..9.0, any::<bool>()), 1..30),
        ) {
            // One of them is at the turn of a name, and moves either way.
            let time = |index: usize| START + TURN_S + 0.2 * index as f64;
            let old: Vec<usize> = (0..each.len()).filter(|&index| each[index].3).collect();
            let before: Vec<_> = old.iter().map(|&i| (time(i), each[i].1, 0.05)).collect();
            let earlier: Vec<_> = old.iter().map(|&i| time(i)).zip(names(&before, &[])).collect();
            let after = each.iter().enumerate().map(|(i, own)| (time(i) + own.0, own.2, 0.05));
            let now = names(&after.collect::<Vec<_>>(), &earlier);
            prop_assert!(old.iter().zip(&earlier).all(|(&index, own)| now[index] == own.1));
            prop_assert_eq!(now.iter().collect::<HashSet<_>>().len(), each.len());
        }
    }
}
