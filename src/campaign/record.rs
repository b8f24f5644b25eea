//! A campaign's `run.json`, and the background that a search takes from a finished campaign.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::results::BACKGROUND_FILE;
use crate::search::{Background, Tuning};
use crate::{Detector, Error, Monitor, Result, SearchSettings};

/// The version of `run.json` and of everything else in a campaign's folder.
pub(crate) const FORMAT: u32 = 1;
pub(super) const FILE: &str = "run.json";
/// The most items that a message lists.
const LISTED: usize = 12;

/// The record in `dir`, which must be a campaign's.
pub(super) fn read(dir: &Path) -> Result<Value> {
    let path = dir.join(FILE);
    let bytes = fs::read(&path).map_err(Error::io("read", &path))?;
    let record: Value = serde_json::from_slice(&bytes).unwrap_or_default();
    if record["kind"] != "campaign" {
        let remedy = "Give a folder that `sphereburst campaign` wrote";
        return Err(Error::input(
            &path,
            "this is not the record of a campaign",
            remedy,
        ));
    }
    if record["format"] != FORMAT {
        let cause = format!(
            "it has format {}, and this version reads format {FORMAT}",
            record["format"]
        );
        return Err(Error::input(&path, cause, "Update sphereburst"));
    }
    Ok(record)
}

/// Adds a phrase to `found` for each value under `key` that is not `here` what it is `there`.
pub(super) fn differences(key: &str, there: &Value, here: &Value, found: &mut Vec<String>) {
    match (there, here) {
        _ if there == here => {}
        (Value::Object(old), Value::Object(new)) => {
            for name in old
                .keys()
                .chain(new.keys().filter(|name| !old.contains_key(*name)))
            {
                differences(&format!("{key}.{name}"), &there[name], &here[name], found);
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() && old[0].is_object() => {
            for (index, (old, new)) in old.iter().zip(new).enumerate() {
                differences(&format!("{key}[{index}]"), old, new, found);
            }
        }
        _ => found.push(match [there, here].map(Value::to_string) {
            [old, new] if old.len() + new.len() < 100 => {
                format!("{key} is {old} there and {new} here")
            }
            _ => format!("{key} differs"),
        }),
    }
}

/// The first few of `items`, for a message.
pub(super) fn listed(items: &[String], separator: &str) -> String {
    let shown = items[..items.len().min(LISTED)].join(separator);
    match items.len().saturating_sub(LISTED) {
        0 => shown,
        more => format!("{shown}{separator}and {more} more"),
    }
}

/// The background in the campaign folder `dir`, if it is that of a search of `detector` with `tuning`.
pub(crate) fn load_background(
    dir: &Path,
    detector: &Detector,
    tuning: &Tuning,
    monitor: &dyn Monitor,
) -> Result<Background> {
    let record = read(dir)?;
    if record["status"] != "finished" {
        return Err(Error::input(
            dir,
            "the campaign is not finished",
            "Run or merge it first",
        ));
    }
    let method = tuning.settings.method.name();
    let (entry, background) = (&record["methods"][method], &record["background"][method]);
    let duration_s = background["duration_s"]
        .as_f64()
        .filter(|&seconds| seconds > 0.0);
    let Some((duration_s, floor)) = duration_s.zip(entry["floor"].as_f64()) else {
        return Err(Error::input(
            dir,
            format!("the campaign has no background for the {method} method"),
            "Run one that lists it in `methods` and sets background_s",
        ));
    };
    let settings: SearchSettings =
        serde_json::from_value(entry["settings"].clone()).map_err(|error| {
            Error::input(
                dir,
                format!("its settings cannot be read ({error})"),
                "Run the campaign again",
            )
        })?;
    let theirs = Tuning {
        settings,
        ..tuning.clone()
    };
    let [there, here] = [&theirs, tuning].map(|tuning| json!(tuning.statistical_settings()));
    let mut found = Vec::new();
    differences("settings", &there, &here, &mut found);
    differences(
        "detector",
        &record["detector"],
        &detector.describe(),
        &mut found,
    );
    if !found.is_empty() {
        return Err(Error::input(
            dir,
            format!(
                "the background is from another search: {}",
                listed(&found, "; ")
            ),
            "Search with the campaign's detector and settings, or run a campaign with these",
        ));
    }
    let path = dir.join(BACKGROUND_FILE);
    let statistics = read_statistics(&path, method)
        .filter(|statistics| background["events"] == statistics.len())
        .ok_or_else(|| {
            let remedy = "Write it again with `sphereburst campaign --merge`";
            Error::input(&path, "the file is missing, damaged or cut short", remedy)
        })?;
    if record["version"] != env!("CARGO_PKG_VERSION") {
        monitor.warn(&format!(
            "the background is from version {}, whose ranking may differ",
            record["version"]
        ));
    }
    if tuning.threshold < floor {
        monitor.warn(&format!(
            "the background starts at a statistic of {floor:.2}, so weaker events get no rate"
        ));
    }
    Ok(Background {
        floor,
        duration_s,
        statistics,
    })
}

/// Those of `method`'s events that pass the vetoes.
fn read_statistics(path: &Path, method: &str) -> Option<Vec<f64>> {
    #[derive(serde::Deserialize)]
    struct Row {
        method: String,
        passes_vetoes: bool,
        statistic: f64,
    }
    let mut statistics = Vec::new();
    for row in csv::Reader::from_path(path).ok()?.deserialize() {
        let row: Row = row.ok()?;
        if row.method == method && row.passes_vetoes {
            statistics.push(row.statistic);
        }
    }
    Some(statistics)
}
