//! Flags in LIGO_LW.

use std::collections::BTreeMap;
use std::path::Path;

use super::flag::{FORMATS, Flag, MAX_INTERVALS, detectors, too_many};
use crate::io::damaged;
use crate::io::ligo_lw::{parse, rows, short_name};
use crate::{Error, GpsTime, Result, Span};

/// The active time of each flag: the table `segment`, and not `segment_summary`.
pub(super) fn flags(text: &str, path: &Path) -> Result<Vec<Flag>> {
    let document = parse(text, path)?;
    let tables = |name: &'static str| {
        let nodes = document.descendants();
        nodes.filter(move |node| node.has_tag_name("Table") && short_name(*node) == name)
    };
    if tables("segment")
        .chain(tables("segment_definer"))
        .next()
        .is_none()
    {
        let cause = "it is XML, but has no LIGO_LW table `segment`";
        return Err(Error::invalid(cause, FORMATS));
    }
    let mut flags: BTreeMap<&str, Flag> = BTreeMap::new();
    for table in tables("segment_definer") {
        rows(
            table,
            path,
            ["segment_def_id", "ifos", "name"],
            |[id, site, name]| {
                let flag = flags.entry(id).or_default();
                (flag.detectors, flag.name) = (detectors(site), name.into());
                Ok(())
            },
        )?;
    }
    let mut count = 0;
    for table in tables("segment") {
        let names = [
            "segment_def_id",
            "start_time",
            "start_time_ns",
            "end_time",
            "end_time_ns",
        ];
        rows(table, path, names, |[id, start, start_ns, end, end_ns]| {
            let span = time(start, start_ns).zip(time(end, end_ns));
            let (start, end) = span.ok_or_else(|| damaged(path, "a segment has no times"))?;
            flags
                .entry(id)
                .or_default()
                .spans
                .push(Span::new(start, end));
            count += 1;
            (count <= MAX_INTERVALS).then_some(()).ok_or_else(too_many)
        })?;
    }
    Ok(flags.into_values().collect())
}

fn time(seconds: &str, nanos: &str) -> Option<GpsTime> {
    let nanos = if nanos.is_empty() {
        0
    } else {
        nanos.parse::<i32>().ok()?
    };
    Some(seconds.parse::<GpsTime>().ok()? + f64::from(nanos) * 1e-9)
}
