//! The files of release 0.1.0, whose records list none: they are known by the names that it gave.

use std::path::Path;

use super::Record;
use super::parts::{PARTS, names_in};
use crate::{GpsTime, Span};

const SEARCH_TABLES: &str = "events noise slides";
const CAMPAIGN_TABLES: &str = "trials background efficiency sensitivity roc roc-sensitivity \
    comparison roc-glitch glitch-rejection roc-delta reconstruction paper-tables coverage cost";
const EVENT_ENDINGS: [&str; 3] = ["-skymap.fits.gz", "-waveform.csv", "-pixels.json"];
const MAP_ENDINGS: [&str; 2] = ["Hz-likelihood.npy", "Hz-direction.npy"];

/// The results that `record` stands for in `dir`.
pub(super) fn results(dir: &Path, record: &Record) -> Vec<String> {
    let table = |stem| format!("{stem}.csv");
    if record.kind == "campaign" {
        return CAMPAIGN_TABLES.split(' ').map(table).collect();
    }
    let span = serde_json::from_value::<Span>(record.body["span"].clone()).ok();
    let in_run = |text: &str| {
        let both = text.parse::<GpsTime>().ok().zip(span);
        both.is_some_and(|(time, span)| span.widened(1.0).contains(time))
    };
    let is_event = |name: &str| {
        let mut times = EVENT_ENDINGS
            .iter()
            .filter_map(|end| name.strip_suffix(end));
        times.any(|time| in_run(time) && time.find('.').is_some_and(|dot| dot + 7 == time.len()))
    };
    let is_map = |name: &str| {
        let mut stems = MAP_ENDINGS.iter().filter_map(|end| name.strip_suffix(end));
        let time_and_hz = stems.find_map(|stem| stem.split_once("Hz-by-")?.0.rsplit_once('-'));
        time_and_hz.is_some_and(|(time, _)| in_run(time))
    };
    let tables = SEARCH_TABLES.split(' ').map(table);
    let events = names_in(dir, "events", is_event);
    let maps = names_in(dir, "maps", is_map);
    tables.chain(events).chain(maps).collect()
}

/// A search's parts. A campaign's have today's names.
pub(super) fn search_parts(dir: &Path) -> Vec<String> {
    names_in(dir, PARTS, |name| {
        let is_number = |stem: &str| stem.len() == 6 && stem.bytes().all(|b| b.is_ascii_digit());
        name == "lock" || name.strip_suffix(".json").is_some_and(is_number)
    })
}
