//! Segment and veto lists: `start end`, or `index start end duration`.

use std::path::Path;

use super::table::Table;
use crate::{Error, Monitor, Result, Span};

/// No detector has stayed in one state for longer.
const ABSURD_S: f64 = 2.0 * 365.25 * 86_400.0;
/// Allows for durations that were rounded to whole seconds.
const DURATION_TOLERANCE_S: f64 = 1.0;

/// The intervals of a list, in its order, without those of no length.
pub(crate) fn read(path: &Path, monitor: &dyn Monitor) -> Result<Vec<Span>> {
    let mut table = Table::open(path)?;
    let named = |names: &[&str]| names.iter().find_map(|name| table.column(name));
    let start = named(&["start", "start_time", "gps_start"]);
    let end = named(&["end", "stop", "end_time", "gps_end"]);
    let (start, end, duration) = match (start.zip(end), table.width()) {
        (Some((start, end)), _) => (start, end, table.column("duration")),
        (None, 2) if table.column("duration").is_none() => (0, 1, None),
        (None, 4) => (1, 2, Some(3)),
        (None, 0) => return Ok(Vec::new()),
        (None, _) => {
            return Err(Error::input(
                path,
                "the columns are not those of a segment list",
                "Give two columns (start, end) or four (index, start, end, duration)",
            ));
        }
    };
    let mut spans = Vec::new();
    while let Some(row) = table.next_row()? {
        let span = Span::new(row.time(start)?, row.time(end)?);
        let length_s = span.duration_s();
        if length_s < 0.0 {
            let cause = format!("the end {} is before the start {}", span.end, span.start);
            return Err(row.error(end, cause, "Give the start and the end in GPS seconds"));
        }
        if let Some(column) = duration
            && (row.number(column)? - length_s).abs() > DURATION_TOLERANCE_S
        {
            let cause = format!("the duration is not the {length_s} s from start to end");
            return Err(row.error(column, cause, "Correct the line"));
        }
        if length_s > ABSURD_S {
            monitor.warn(&format!(
                "{}: line {}: the interval from {} to {} lasts {:.0} years. It is used as written; \
                 check for missing digits.",
                path.display(),
                row.line(),
                span.start,
                span.end,
                length_s / (365.25 * 86_400.0),
            ));
        }
        if length_s > 0.0 {
            spans.push(span);
        }
    }
    Ok(spans)
}
