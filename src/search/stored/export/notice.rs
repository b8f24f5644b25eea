//! A JSON notice for each accepted event, with the fields of the IGWN alert schema for a burst.
//!
//! A notice tells how it follows on the one that it replaces: `PRELIMINARY` while its row is, then
//! `INITIAL`, `UPDATE` if it changes after that, and `RETRACTION` once its event is not accepted.

use std::fs;
use std::path::Path;
use std::time::UNIX_EPOCH;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::{Listed, PROGRAM, Search, named_files, read_own};
use crate::io::atomic;
use crate::io::fits::{Pixels, SkyMapFile, multi_order_cells, read_sky_map};
use crate::monitor::proceed;
use crate::search::event_files::EventFiles;
use crate::search::table::column;
use crate::time::YEAR_S;
use crate::{Error, GpsTime, Monitor, Result};

/// The observatories call a burst significant below one false alarm a year.
const SIGNIFICANT_HZ: f64 = 1.0 / YEAR_S;

pub(super) fn write_all(search: &Search, folder: &Path, monitor: &dyn Monitor) -> Result<()> {
    let mut stale = named_files(folder, "json");
    let is_watched = search.outcome.preliminary_from.is_some();
    let accepted = || search.events.iter().filter(|event| event.is_accepted);
    if accepted().any(|event| event.row.text(column::RA).is_err()) {
        monitor.warn("the detector has no site, so the notices' maps are in the antenna's frame, and not on the sky");
    }
    for event in accepted() {
        proceed(monitor)?;
        let path = folder.join(format!("{}.json", event.id));
        stale.remove(&path);
        let before = read(&path)?;
        let was_final = ["INITIAL", "UPDATE"]
            .iter()
            .any(|kind| before["alert_type"] == *kind);
        // Its rate would change with every new chunk.
        if was_final && is_watched && !event.is_preliminary {
            continue;
        }
        let kind = match (event.is_preliminary, was_final) {
            (true, _) => "PRELIMINARY",
            (false, false) => "INITIAL",
            (false, true) => "UPDATE",
        };
        let described = describe(search, event)?;
        if before["event"] != described || was_final == event.is_preliminary {
            write(&path, kind, described)?;
        }
    }
    for path in stale {
        if read(&path).is_ok_and(|before| before["event"].is_object()) {
            write(&path, "RETRACTION", Value::Null)?;
        }
    }
    Ok(())
}

/// Null if there is none.
fn read(path: &Path) -> Result<Value> {
    let mark = format!("\"superevent_id\": {}", json!(id_of(path)));
    Ok(serde_json::from_slice(&read_own(path, &mark)?.unwrap_or_default()).unwrap_or_default())
}

fn id_of(path: &Path) -> Option<&str> {
    path.file_stem()?.to_str()
}

fn write(path: &Path, kind: &str, event: Value) -> Result<()> {
    let unix_s = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let now = GpsTime::from_seconds(unix_s as i64).taken_as_unix();
    let notice = json!({
        "alert_type": kind,
        "time_created": format!("{:.19}Z", now.utc_to_millisecond()),
        "superevent_id": id_of(path),
        "urls": {},
        "event": event,
        "external_coinc": null,
    });
    atomic::write(path, format!("{notice:#}\n"))
}

fn describe(search: &Search, event: &Listed) -> Result<Value> {
    let (row, rate_hz) = (&event.row, event.row.number(column::FALSE_ALARM_RATE)?);
    // The schema needs a rate. With no background, all that is known is how often the run itself
    // has such an event.
    let statistic = row.number(column::STATISTIC)?;
    let as_high = |other: &&Listed| {
        other.is_accepted
            && other
                .row
                .number(column::STATISTIC)
                .is_ok_and(|own| own >= statistic)
    };
    let own_hz = || search.events.iter().filter(as_high).count() as f64 / search.outcome.analysed_s;
    Ok(json!({
        "time": event.time.utc_to_millisecond() + "Z",
        "far": if rate_hz.is_nan() { own_hz() } else { rate_hz },
        "significant": rate_hz < SIGNIFICANT_HZ,
        "instruments": search.members_of(event),
        "group": "Burst",
        "pipeline": PROGRAM,
        "search": "AllSky",
        "properties": {},
        "classification": {},
        "duration": row.number(column::DURATION)?,
        "central_frequency": row.number(column::FREQUENCY)?,
        "skymap": sky_map(search, event)?.map(|bytes| BASE64_STANDARD.encode(bytes)),
    }))
}

/// Its multi-order map, or else its flat one in that form.
fn sky_map(search: &Search, event: &Listed) -> Result<Option<Vec<u8>>> {
    let files = EventFiles::at(event.time);
    if let Some(path) = search.file(&files.multi_order_map)? {
        return fs::read(&path).map(Some).map_err(Error::io("read", &path));
    }
    let Some(flat) = search.file(&files.sky_map)? else {
        return Ok(None);
    };
    let (_, probability, equatorial) = read_sky_map(&flat)?;
    let instruments: Vec<_> = search
        .members_of(event)
        .into_iter()
        .map(String::from)
        .collect();
    let map = SkyMapFile {
        pixels: Pixels::MultiOrder(&multi_order_cells(&probability)),
        equatorial,
        time: event.time,
        instruments: &instruments,
    };
    map.bytes().map(Some).map_err(Error::io("convert", &flat))
}
