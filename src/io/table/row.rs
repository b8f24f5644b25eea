//! The cells of a row as numbers and times.

use std::borrow::Cow;
use std::fmt::Display;

use super::{Table, fields};
use crate::io::units::Quantity;
use crate::{Error, GpsTime, Result};

/// One row of a [`Table`]. Its errors name the file, the line and the column.
pub(crate) struct Row<'a> {
    pub(super) table: &'a Table,
    pub(super) line: usize,
}

impl Row<'_> {
    /// The line's number in the file.
    pub(crate) fn line(&self) -> usize {
        self.line
    }

    /// The rows such as `,,,` that were passed over before it, in all. Blank lines are no rows.
    pub(crate) fn empty_rows(&self) -> u64 {
        self.table.empty_rows
    }

    /// The cell, trimmed; empty if the row ends before it.
    pub(crate) fn text(&self, column: usize) -> &str {
        self.table.cells.get(column)
    }

    /// The cell as a finite number, converted from the column's unit to its base unit.
    pub(crate) fn number(&self, column: usize) -> Result<f64> {
        let remedy = "Give an SI unit, such as ms, kHz or 1/sqrt(Hz)";
        let (value, unit) = (self.sample(column)?, self.table.known_unit(column, remedy)?);
        match unit.map_or(value, |unit| unit.convert(value)) {
            value if value.is_finite() => Ok(value),
            _ => Err(self.not_a("finite number", column)),
        }
    }

    /// The cell as a finite number, whatever its unit.
    pub(crate) fn finite(&self, column: usize) -> Result<f64> {
        let value = Some(self.sample(column)?).filter(|value| value.is_finite());
        value.ok_or_else(|| self.not_a("finite number", column))
    }

    /// The cell as it is written, whatever its unit. It may be infinite, and is NaN if missing.
    pub(crate) fn sample(&self, column: usize) -> Result<f64> {
        let text = self.with_decimal_point(column)?;
        text.parse().or_else(|_| match &*text {
            missing if fields::is_missing(missing) => Ok(f64::NAN),
            other => {
                (fields::standard_number(other).parse()).map_err(|_| self.not_a("number", column))
            }
        })
    }

    /// The cell as a GPS time, from seconds with every digit kept, or from a UTC date.
    pub(crate) fn time(&self, column: usize) -> Result<GpsTime> {
        if let Some(time) = GpsTime::from_utc(self.text(column)) {
            return Ok(time);
        }
        self.table.expect(column, Quantity::Time)?;
        let time = match self.table.units.get(column) {
            Some(Some(unit)) if !unit.is_base() => GpsTime::from_f64(self.number(column)?),
            _ => fields::standard_number(&self.with_decimal_point(column)?)
                .parse()
                .ok(),
        };
        time.ok_or_else(|| {
            let remedy = "Write GPS seconds, or a UTC date such as 2015-09-14T09:50:45";
            self.error(column, self.is_no("time", column), remedy)
        })
    }

    /// An error about a cell, worded like [`Error::input`].
    pub(crate) fn error(
        &self,
        column: usize,
        cause: impl Display,
        remedy: impl Into<String>,
    ) -> Error {
        let name = self.table.label(column);
        let cause = format!("line {}, column {name}: {cause}", self.line);
        Error::input(&self.table.path, cause, remedy)
    }

    fn is_no(&self, kind: &str, column: usize) -> String {
        match self.text(column) {
            "" => "the cell is empty".into(),
            text => format!("`{text:.60}` is not a {kind}"),
        }
    }

    fn not_a(&self, kind: &str, column: usize) -> Error {
        let text = self.text(column);
        let remedy = match text.contains(':') && text.starts_with(|c: char| c.is_ascii_digit()) {
            true => "Write a date as 2015-09-14T09:50:45, in UTC and in one cell".into(),
            false => format!("Write a plain {kind}, or start the line with # to skip it"),
        };
        self.error(column, self.is_no(kind, column), remedy)
    }

    fn with_decimal_point(&self, column: usize) -> Result<Cow<'_, str>> {
        let text = self.text(column);
        let Some(mark) = [',', '.'].into_iter().find(|&mark| text.contains(mark)) else {
            return Ok(text.into());
        };
        let mixed = self.table.decimal_mark.replace(Some(mark)).unwrap_or(mark) != mark;
        let unsure = mark == ',' && !self.table.layout.commas_are_decimal;
        if mixed || (unsure && fields::may_be_grouped(text)) {
            return Err(self.error(
                column,
                format!("the `{mark}` in `{text:.60}` could mark decimals or thousands"),
                "Use one decimal mark throughout, and no thousands separators",
            ));
        }
        Ok(match mark {
            ',' => text.replace(',', ".").into(),
            _ => text.into(),
        })
    }
}
