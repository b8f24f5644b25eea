//! Lists as tables: a start and an end or a duration, and perhaps a detector and a flag.

use std::collections::BTreeMap;
use std::path::Path;

use super::flag::{
    FORMATS, Flag, MAX_INTERVALS, are_observatories, are_sites, detectors, too_many,
};
use crate::io::field::Field;
use crate::io::table::{Columns, Meaning, Row, Table};
use crate::io::units::Quantity;
use crate::time::YEAR_S;
use crate::{Error, GpsTime, Monitor, Result, Span};

/// Allows for durations that were rounded to whole seconds.
const DURATION_TOLERANCE_S: f64 = 1.0;
/// No detector has stayed in one state for longer.
const ABSURD_S: f64 = 2.0 * YEAR_S;
const FLAG: Field = Field("flag flag_name dq_flag");
const PROSE: Field = Field("remark remarks comment comments note notes description reason");
/// LIGO_LW tables keep their nanoseconds apart, also when they are saved as CSV.
const NANOS: [Field; 2] = [
    Field("start_time_ns start_ns"),
    Field("end_time_ns end_ns stop_ns"),
];
#[rustfmt::skip]
const FIELDS: [Field; 7] = [
    Field::START, Field::END, Field::DURATION, Field::DETECTOR, FLAG, NANOS[0], NANOS[1],
];

#[derive(Clone, Copy)]
struct Layout {
    start: usize,
    /// Either this or the duration is there.
    end: Option<usize>,
    duration: Option<usize>,
    nanos: [Option<usize>; 2],
    detector: Option<usize>,
    flag: Option<usize>,
}

/// A flag for each detector and name in the table.
pub(super) fn flags(mut table: Table, path: &Path, monitor: &dyn Monitor) -> Result<Vec<Flag>> {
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
    let (columns, is_blank) = (table.columns(&FIELDS), table.width() == 0);
    if let Some(column) = columns.find(Field::DURATION)? {
        table.expect(column, Quantity::Time)?;
    }
    let (mut layout, mut count) = (None, 0);
    let mut lists: BTreeMap<[String; 2], Vec<Span>> = BTreeMap::new();
    while let Some(row) = table.next_row()? {
        let layout = match layout {
            Some(layout) => layout,
            None => *layout.insert(Layout::of(&columns, &row)?),
        };
        let span = layout.span(&row)?;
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
        count += 1;
        if count > MAX_INTERVALS {
            return Err(too_many());
        }
        let key = [layout.detector, layout.flag].map(|c| c.map_or("", |c| row.text(c)).into());
        lists.entry(key).or_default().push(span);
    }
    if count == 0 && !is_blank && columns.find(Field::START)?.is_none() {
        return Err(Error::invalid("it holds no interval of time", FORMATS));
    }
    let flag = |([sites, name], spans): ([String; 2], _)| {
        let mut flag = Flag::named(&name, spans);
        if !sites.is_empty() {
            flag.detectors = detectors(&sites);
        }
        flag
    };
    Ok(lists.into_iter().map(flag).collect())
}

impl Layout {
    /// By the headings, or else from the first `row`.
    fn of(columns: &Columns, row: &Row) -> Result<Self> {
        let is_value = |&column: &usize| row.sample(column).is_ok() || row.time(column).is_ok();
        let (values, words): (Vec<usize>, Vec<usize>) = (columns.meanings())
            .filter(|(_, meaning)| matches!(meaning, Meaning::Unnamed | Meaning::Known(..)))
            .map(|(column, _)| column)
            .partition(is_value);
        let is_unnamed = !columns.those(Meaning::Unnamed).is_empty();
        let mut sites = words
            .into_iter()
            .filter(|&column| are_sites(row.text(column)));
        // Under a heading such as `channel`, the cells themselves show what they are.
        let mut observatories = columns
            .those(Meaning::Remark)
            .into_iter()
            .filter(|&column| {
                !PROSE.is(columns.heading(column)) && are_observatories(row.text(column))
            });
        let mut layout = Self {
            start: 0,
            end: columns.find(Field::END)?,
            duration: columns.find(Field::DURATION)?,
            nanos: [columns.find(NANOS[0])?, columns.find(NANOS[1])?],
            detector: columns
                .find(Field::DETECTOR)?
                .or_else(|| sites.next().or_else(|| observatories.next())),
            flag: columns.find(FLAG)?,
        };
        // With no seconds beside them, nanoseconds are the times.
        let start = match columns.find(Field::START)? {
            None if layout.nanos[0].is_some() => {
                layout.end = layout.end.or(layout.nanos[1].take());
                layout.nanos[0].take()
            }
            start => start,
        };
        if is_unnamed && (start.is_none() || layout.end.or(layout.duration).is_none()) {
            let (first, duration) = guess(row, &values)?;
            layout.start = columns.find_or_take(Field::START, values[first])?;
            layout.end = Some(columns.find_or_take(Field::END, values[first + 1])?);
            layout.duration = layout.duration.or(duration);
        } else {
            layout.start = start.map_or_else(|| columns.require(Field::START), Ok)?;
            if layout.end.or(layout.duration).is_none() {
                columns.require(Field::END)?;
            }
        }
        Ok(layout)
    }

    fn span(self, row: &Row) -> Result<Span> {
        let time = |column, nanos: Option<usize>| -> Result<GpsTime> {
            let nanos = nanos.map_or(Ok(0.0), |column| row.finite(column))?;
            Ok(row.time(column)? + 1e-9 * nanos)
        };
        let start = time(self.start, self.nanos[0])?;
        let duration_s = self.duration.map(|c| row.number(c)).transpose()?;
        let end = match self.end {
            Some(column) => time(column, self.nanos[1])?,
            None => start + duration_s.unwrap_or(0.0),
        };
        let length_s = end - start;
        if let Some(column) = self.end.or(self.duration).filter(|_| length_s < 0.0) {
            let cause = format!("the end {end} is before the start {start}");
            return Err(row.error(column, cause, "Give the start and then the end"));
        }
        if let Some((column, duration_s)) = self.duration.zip(duration_s)
            && (duration_s - length_s).abs() > DURATION_TOLERANCE_S
        {
            let cause = format!("the duration is not the {length_s} s from start to end");
            let remedy = "Correct the line, or name the columns `start` and `end` in a header";
            return Err(row.error(column, cause, remedy));
        }
        Ok(Span::new(start, end))
    }
}

/// Which of the columns of `values` is the start, and the column of the duration.
fn guess(row: &Row, values: &[usize]) -> Result<(usize, Option<usize>)> {
    let is_index = |column| (row.text(column).parse::<u32>()).is_ok_and(|index| index < 1_000_000);
    let is_gps = |column| (row.time(column)).is_ok_and(|t| t - GpsTime::default() > YEAR_S);
    match *values {
        [_, _] => Ok((0, None)),
        [a, b, c] if is_index(a) && is_gps(b) && is_gps(c) && row.text(b) != row.text(c) => {
            Ok((1, None))
        }
        [_, _, duration] => Ok((0, Some(duration))),
        [_, _, _, duration] => Ok((1, Some(duration))),
        _ => Err(Error::invalid(
            format!(
                "it has {} columns of numbers, but not those of a segment list",
                values.len()
            ),
            "Give `start end`, `start end duration` or `index start end duration`, or name the \
             columns `start` and `end`",
        )),
    }
}
