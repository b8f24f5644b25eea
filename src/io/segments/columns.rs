//! Lists as tables: a start and an end, with or without an index, a duration and a label.

use std::path::Path;

use super::{ABSURD_S, FORMATS, MAX_INTERVALS, YEAR_S, too_many};
use crate::io::table::{Row, Table};
use crate::io::units::{Quantity, plain_name};
use crate::{Error, GpsTime, Monitor, Result, Span};

/// Allows for durations that were rounded to whole seconds.
const DURATION_TOLERANCE_S: f64 = 1.0;

#[derive(Clone, Copy)]
struct Columns {
    start: usize,
    end: usize,
    duration: Option<usize>,
}

/// `None` if the table has nothing but comments.
pub(super) fn spans(
    mut table: Table,
    path: &Path,
    monitor: &dyn Monitor,
) -> Result<Option<Vec<Span>>> {
    // It would pass for a title or a header, and its interval would be lost.
    let is_broken_row = |line: &&str| {
        let mut words = line.split([' ', '\t', ',', ';']);
        line.trim_start().starts_with(|c: char| c.is_ascii_digit())
            && words.any(|word| word.matches(char::is_numeric).count() > 8)
    };
    let header = table.names().iter().map(String::as_str);
    if let Some(line) = table.titles().chain(header).find(is_broken_row) {
        let cause = format!("`{line:.80}` is not an interval");
        return Err(Error::invalid(cause, FORMATS));
    }
    if table.width() == 0 {
        return Ok(None);
    }
    let named = |names: &[&str]| {
        let position = |name| table.names().iter().position(|n| plain_name(n) == name);
        names.iter().copied().find_map(position)
    };
    let start = named(&["start", "starttime", "gpsstart", "tstart", "begin"]);
    let end = named(&[
        "end", "stop", "endtime", "gpsend", "stoptime", "tend", "tstop",
    ]);
    let duration = named(&["duration", "length"]);
    // LIGO_LW tables keep their nanoseconds apart, also when they are saved as CSV.
    let nanos = named(&["starttimens"]).zip(named(&["endtimens"]));
    let mut columns = (start.zip(end)).map(|(start, end)| Columns {
        start,
        end,
        duration,
    });
    if let Some(column) = duration {
        table.expect(column, Quantity::Time)?;
    }
    let (width, mut spans) = (table.width(), Vec::new());
    while let Some(row) = table.next_row()? {
        let columns = match columns {
            Some(columns) => columns,
            None => *columns.insert(Columns::guess(&row, width, duration)?),
        };
        let mut span = columns.span(&row)?;
        if let Some((start, end)) = nanos {
            span.start = span.start + 1e-9 * row.sample(start)?;
            span.end = span.end + 1e-9 * row.sample(end)?;
        }
        if span.duration_s() > ABSURD_S {
            monitor.warn(&format!(
                "{}: line {}: the interval from {} to {} lasts {:.0} years. It is used as written; \
                 check for missing digits.",
                path.display(),
                row.line(),
                span.start,
                span.end,
                span.duration_s() / YEAR_S,
            ));
        }
        if spans.len() == MAX_INTERVALS {
            return Err(too_many());
        }
        spans.push(span);
    }
    Ok(Some(spans))
}

impl Columns {
    /// From the first row of a table whose header does not say.
    fn guess(row: &Row, width: usize, duration: Option<usize>) -> Result<Self> {
        let is_index = row
            .text(0)
            .parse::<u32>()
            .is_ok_and(|index| index < 1_000_000);
        let is_gps = |column| (row.time(column)).is_ok_and(|t| t - GpsTime::default() > YEAR_S);
        let is_label = |column| row.sample(column).is_err() && row.time(column).is_err();
        let (start, duration) = match (width, duration) {
            (2, None) => (0, None),
            (3, None) if is_index && is_gps(1) && is_gps(2) && row.text(1) != row.text(2) => {
                (1, None)
            }
            (3, None) if is_label(2) => (0, None),
            (3, None | Some(2)) => (0, Some(2)),
            (4, None) if is_label(3) && !is_index => (0, Some(2)),
            (4, None | Some(3)) => (1, Some(3)),
            _ => {
                return Err(Error::invalid(
                    format!("it is a table of {width} columns, but not those of a segment list"),
                    "Give `start end`, `start end duration` or `index start end duration`, or \
                     name the columns `start` and `end`",
                ));
            }
        };
        let end = start + 1;
        Ok(Self {
            start,
            end,
            duration,
        })
    }

    fn span(self, row: &Row) -> Result<Span> {
        let span = Span::new(row.time(self.start)?, row.time(self.end)?);
        let length_s = span.duration_s();
        if length_s < 0.0 {
            let cause = format!("the end {} is before the start {}", span.end, span.start);
            return Err(row.error(self.end, cause, "Give the start and then the end"));
        }
        if let Some(column) = self.duration
            && (row.number(column)? - length_s).abs() > DURATION_TOLERANCE_S
        {
            let cause = format!("the duration is not the {length_s} s from start to end");
            let remedy = "Correct the line, or name the columns `start` and `end` in a header";
            return Err(row.error(column, cause, remedy));
        }
        Ok(span)
    }
}
