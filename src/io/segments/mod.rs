//! Segment and veto lists: tables, and the JSON, LIGO_LW and HDF5 that gwpy saves.

mod columns;
mod ligo_lw;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::Path;

use serde::Deserialize;

use super::foreign::{HEAD_BYTES, Markup};
use super::table::Table;
use super::text::decoded;
use super::unpack::{peek, read_error, too_large};
use super::{damaged, hdf5};
use crate::time::YEAR_S;
use crate::time::union;
use crate::{Error, GpsTime, Monitor, Result, Span};

/// Ten times the triggers of a noisy year.
pub(super) const MAX_INTERVALS: usize = 4_000_000;
const MAX_BYTES: u64 = 256 << 20;
/// No detector has stayed in one state for longer.
const ABSURD_S: f64 = 2.0 * YEAR_S;
const FORMATS: &str = "Give rows of `start end` in GPS seconds or UTC, or a flag that gwpy saved. \
    An empty list is an empty file";

/// The intervals of one list in a file, which may hold several.
#[derive(Default)]
pub(super) struct Flag {
    /// Such as `H1:DMT-ANALYSIS_READY`; empty for a plain list.
    pub name: String,
    pub spans: Vec<Span>,
}

/// The intervals of a list, in its order, without those of no length.
pub(crate) fn read(path: &Path, monitor: &dyn Monitor) -> Result<Vec<Span>> {
    read_for(path, None, monitor)
}

/// Like [`read`]. From a file with flags of several detectors, it takes those of `detector`.
pub(crate) fn read_for(
    path: &Path,
    detector: Option<&str>,
    monitor: &dyn Monitor,
) -> Result<Vec<Span>> {
    let Some(mut flags) = flags(path, monitor).map_err(|error| error.in_file(path))? else {
        return Ok(Vec::new());
    };
    let is_own = |flag: &Flag| flag.name.split_once(':').map(|(site, _)| site) == detector;
    if detector.is_some() && flags.iter().any(is_own) {
        flags.retain(is_own);
    }
    let foreign = |flag: &&Flag| flag.name.contains(':') && !is_own(flag);
    if let Some((flag, detector)) = flags.iter().find(foreign).zip(detector) {
        monitor.warn(&format!(
            "{} holds the flag {}, and is used for {detector}.",
            path.display(),
            flag.name
        ));
    }
    if flags.len() > 1 {
        let names: Vec<&str> = flags.iter().take(10).map(|flag| &*flag.name).collect();
        monitor.warn(&format!(
            "{} holds {} flags ({}). Every time at which one is active counts.",
            path.display(),
            flags.len(),
            names.join(", "),
        ));
    }
    let mut spans: Vec<Span> = flags.into_iter().flat_map(|flag| flag.spans).collect();
    if let Some(Span { start, end }) = spans.iter().find(|span| span.end < span.start) {
        let cause = format!("the end {end} is before the start {start}");
        return Err(Error::input(path, cause, "Correct the interval"));
    }
    spans.retain(|span| span.start < span.end);
    match spans.len() {
        0 => Err(Error::input(path, "it holds no interval of time", FORMATS)),
        1..=MAX_INTERVALS => Ok(spans),
        _ => Err(too_many().in_file(path)),
    }
}

/// `None` for a file with nothing in it but comments.
fn flags(path: &Path, monitor: &dyn Monitor) -> Result<Option<Vec<Flag>>> {
    if path.is_file() && hdf5::is_hdf5(path).map_err(Error::io("read", path))? {
        return hdf5::flags(path).map(Some);
    }
    let (head, text) =
        peek(decoded(path, Some(MAX_BYTES))?, HEAD_BYTES).map_err(read_error(path))?;
    let spans = match Markup::of(&head) {
        Some(Markup::Xml) => return ligo_lw::flags(&whole(text, path)?, path).map(Some),
        Some(Markup::Json) => Some(json(&whole(text, path)?, path)?),
        _ => columns::spans(Table::from_text(text, path)?, path, monitor)?,
    };
    let name = String::new();
    Ok(spans.map(|spans| vec![Flag { name, spans }]))
}

fn whole(text: Box<dyn Read>, path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    (text.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(read_error(path))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(too_large(path, MAX_BYTES));
    }
    Ok(String::from_utf8(bytes).unwrap_or_else(|e| String::from_utf8_lossy(e.as_bytes()).into()))
}

/// A flag as gwpy and the segment database give it, a GWOSC timeline, or a bare list of pairs.
fn json(text: &str, path: &Path) -> Result<Vec<Span>> {
    type Pairs = Vec<(GpsTime, GpsTime)>;
    #[derive(Deserialize)]
    struct Saved {
        #[serde(alias = "segments")]
        active: Pairs,
    }
    if text.matches('[').count() > 2 * MAX_INTERVALS {
        return Err(too_many());
    }
    let pairs = match text.trim_start().starts_with('[') {
        true => serde_json::from_str::<Pairs>(text),
        false => serde_json::from_str::<Saved>(text).map(|saved| saved.active),
    };
    let pairs = pairs.map_err(|error| match error.is_data() {
        true => Error::invalid(
            format!("it is JSON, but no list of segments ({error})"),
            FORMATS,
        ),
        false => damaged(path, error),
    })?;
    Ok((pairs.into_iter().map(|(start, end)| Span::new(start, end))).collect())
}

pub(super) fn too_many() -> Error {
    Error::invalid(
        format!("it has more intervals than the limit of {MAX_INTERVALS}"),
        "Join those that overlap, and keep those near the data",
    )
}

/// Warns if `list`, from `path`, touches none of `data`, and names the likely cause.
pub(crate) fn warn_if_apart(path: &Path, list: &[Span], data: &[Span], monitor: &dyn Monitor) {
    let (path, data) = (path.display(), union(data.iter().copied()));
    let Some(whole) = extent(&data) else { return };
    let Some(listed) = extent(list) else {
        return monitor.warn(&format!("{path} is an empty list."));
    };
    let touches = |convert: &dyn Fn(GpsTime) -> GpsTime| {
        list.iter().any(|span| {
            let next = data.partition_point(|data| data.end <= convert(span.start));
            (data.get(next)).is_some_and(|data| data.start < convert(span.end))
        })
    };
    if touches(&|time| time) {
        return;
    }
    let zero = GpsTime::default();
    let cause = if touches(&GpsTime::taken_as_unix) {
        "They seem to be Unix times: give GPS seconds or UTC dates"
    } else if whole.start - zero < YEAR_S && listed.start - zero > YEAR_S {
        "The data seem to count from 0: give their start with --data-start"
    } else if listed.start - zero < YEAR_S && touches(&|time| whole.start + (time - zero)) {
        "They seem to count from the start of the recording: give GPS seconds or UTC dates"
    } else if touches(&|time| zero + (time - zero - 44_244.0) * 86_400.0) {
        "They seem to be modified Julian dates: give GPS seconds or UTC dates"
    } else if listed.intersection(whole).is_some() {
        "The data lie between its intervals"
    } else if listed.intersection(whole.widened(14.0 * 3600.0)).is_some() {
        "They may be in a local time zone, or belong to another stretch of the run"
    } else {
        "They may belong to another run, or be Unix times"
    };
    monitor.warn(&format!(
        "{path} touches none of the data: its times run from {} to {}, and the data from {} to {}. \
         {cause}.",
        listed.start, listed.end, whole.start, whole.end,
    ));
}

fn extent(spans: &[Span]) -> Option<Span> {
    let cover = |a: Span, b: Span| Span::new(a.start.min(b.start), a.end.max(b.end));
    spans.iter().copied().reduce(cover)
}
