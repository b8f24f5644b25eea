//! Segment and veto lists: tables, and the JSON, LIGO_LW and HDF5 that gwpy saves.

mod columns;
mod flag;
mod records;
#[cfg(test)]
mod tests;
mod xml;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;

use super::choice::Choice;
use super::foreign::Markup;
use super::table::Table;
use super::text::{sniffed, whole};
use super::{damaged, hdf5};
use crate::time::{YEAR_S, union};
use crate::{Error, GpsTime, Monitor, Result, Span};
use flag::{FORMATS, Flag, MAX_INTERVALS, too_many};

/// Chooses every flag of a file.
const ALL: &str = "all";

/// The intervals of a file, in its order, without those of no length.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct List {
    /// Those that hold for every detector.
    pub common: Vec<Span>,
    /// Those of each detector that it names.
    pub own: BTreeMap<String, Vec<Span>>,
}

impl List {
    /// The intervals that hold for `detector`.
    pub(crate) fn of(&self, detector: &str) -> Vec<Span> {
        let own = (self.own.iter()).filter(|(name, _)| name.eq_ignore_ascii_case(detector));
        let own = own.flat_map(|(_, spans)| spans);
        self.common.iter().chain(own).copied().collect()
    }

    pub(crate) fn all(&self) -> Vec<Span> {
        let own = self.own.values().flatten();
        self.common.iter().chain(own).copied().collect()
    }
}

/// The list in the file `given`, which is meant for `detector` or else for all.
pub(crate) fn read(given: &Path, detector: Option<&str>, monitor: &dyn Monitor) -> Result<List> {
    let choice = Choice::of(given);
    let path = &*choice.path;
    let (mut flags, is_table) = flags(path, monitor).map_err(|error| error.in_file(path))?;
    let named: BTreeSet<String> = flags.iter().flat_map(|f| f.detectors.clone()).collect();
    // One detector's flag is often meant for the whole network.
    let sole = named.first().filter(|_| named.len() == 1 && !is_table);
    if let Some((sole, other)) = sole
        .zip(detector)
        .filter(|(a, b)| !a.eq_ignore_ascii_case(b))
    {
        let path = path.display();
        monitor.warn(&format!(
            "{path} holds a flag of {sole}, and is used for {other}."
        ));
    }
    if let Some(detector) = detector.filter(|_| sole.is_none()) {
        let is_own = |name: &String| name.eq_ignore_ascii_case(detector);
        flags.retain(|flag| flag.detectors.is_empty() || flag.detectors.iter().any(is_own));
    }
    let mut list = List::default();
    for mut flag in chosen(flags, &choice)? {
        if let Some(Span { start, end }) = flag.spans.iter().find(|span| span.end < span.start) {
            let cause = format!("the end {end} is before the start {start}");
            return Err(Error::input(path, cause, "Correct the interval"));
        }
        flag.spans.retain(|span| span.start < span.end);
        if sole.is_some() || flag.detectors.is_empty() {
            list.common.extend(flag.spans);
            continue;
        }
        for name in flag.detectors {
            list.own.entry(name).or_default().extend(&flag.spans);
        }
    }
    Ok(list)
}

/// The flags that `choice` names. Without a name, no detector may have two.
fn chosen(mut flags: Vec<Flag>, choice: &Choice) -> Result<Vec<Flag>> {
    let names: BTreeSet<String> = flags.iter().map(|flag| flag.name.clone()).collect();
    let mut names: Vec<String> = names.into_iter().filter(|name| !name.is_empty()).collect();
    let (count, mut first_names) = (names.len(), BTreeMap::new());
    names.push(ALL.into());
    let is_chosen = |flag: &Flag| {
        let asked = Flag::named(choice.name.as_deref().unwrap_or(""), Vec::new());
        asked.name.eq_ignore_ascii_case(&flag.name)
            && asked
                .detectors
                .iter()
                .all(|name| flag.detectors.contains(name))
    };
    if choice.name.is_none() {
        let mut has_rival = |flag: &Flag| {
            let mut detectors = flag.detectors.iter().cloned().map(Some);
            let mut differs =
                |key| *first_names.entry(key).or_insert(flag.name.clone()) != flag.name;
            detectors.any(&mut differs) || (flag.detectors.is_empty() && differs(None))
        };
        if flags.iter().any(&mut has_rival) {
            let cause = format!("it holds {} flags", count.max(2));
            return Err(Error::input(&choice.path, cause, choice.remedy(&names)));
        }
    } else if flags.iter().any(is_chosen) {
        flags.retain(is_chosen);
    } else if !choice.is(ALL) {
        return Err(choice.undecided("flags", &names));
    }
    Ok(flags)
}

/// The flags, and whether they are the rows of a table.
fn flags(path: &Path, monitor: &dyn Monitor) -> Result<(Vec<Flag>, bool)> {
    if hdf5::is_file(path)? {
        return Ok((records::flags(path)?, false));
    }
    Ok(match sniffed(path)? {
        (Some(Markup::Xml), text) => (xml::flags(&whole(text, path)?, path)?, false),
        (Some(Markup::Json), text) => (vec![json(&whole(text, path)?, path)?], false),
        (_, text) => (
            columns::flags(Table::from_text(text, path)?, path, monitor)?,
            true,
        ),
    })
}

/// A flag as gwpy and the segment database give it, a GWOSC timeline, or a bare list of pairs.
fn json(text: &str, path: &Path) -> Result<Flag> {
    type Pairs = Vec<(GpsTime, GpsTime)>;
    #[derive(Default, Deserialize)]
    struct Saved {
        #[serde(alias = "segments")]
        active: Pairs,
        ifo: Option<String>,
        name: Option<String>,
    }
    if text.matches('[').count() > 2 * MAX_INTERVALS {
        return Err(too_many());
    }
    let saved = match text.trim_start().starts_with('[') {
        true => serde_json::from_str(text).map(|active| Saved {
            active,
            ..Saved::default()
        }),
        false => serde_json::from_str(text),
    };
    let saved = saved.map_err(|error| match error.is_data() {
        true => Error::invalid(
            format!("it is JSON, but no list of segments ({error})"),
            FORMATS,
        ),
        false => damaged(path, error),
    })?;
    if saved.active.len() > MAX_INTERVALS {
        return Err(too_many());
    }
    let spans = saved.active.into_iter();
    Ok(Flag {
        detectors: flag::detectors(&saved.ifo.unwrap_or_default()),
        name: saved.name.unwrap_or_default(),
        spans: spans.map(|(start, end)| Span::new(start, end)).collect(),
    })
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

pub(crate) fn extent(spans: &[Span]) -> Option<Span> {
    let cover = |a: Span, b: Span| Span::new(a.start.min(b.start), a.end.max(b.end));
    spans.iter().copied().reduce(cover)
}
