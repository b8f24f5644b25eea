//! Tables of results, whose columns are each declared once, by a name and a way to get the value.

pub(crate) mod ecsv;
mod read;

use std::borrow::Borrow;
use std::fmt;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use crate::io::atomic;
use crate::io::table::csv_text;
use crate::{Error, GpsTime, Result};
pub(crate) use read::{Row, rows};

/// The endings of the columns that go with an estimate: its standard error, and its 95% interval.
pub(crate) const ERROR: &str = "_error";
pub(crate) const LOW: &str = "_low";
pub(crate) const HIGH: &str = "_high";

/// Declares the names of columns or files that are used in more than one place.
macro_rules! names {
    ($($constant:ident = $name:literal,)*) => {
        $(pub(crate) const $constant: &str = $name;)*
    };
}
pub(crate) use names;

type Getter<'a, Item, Value> = Box<dyn Fn(&Item) -> Value + 'a>;

/// A column's values. Only text is ever kept from being taken for a spreadsheet's formula.
pub(crate) enum Values<'a, Item> {
    /// With so many decimals, or all that it has.
    Time(Getter<'a, Item, Option<GpsTime>>, Option<usize>),
    /// NaN where there is no value.
    Number(Getter<'a, Item, f64>),
    Count(Getter<'a, Item, usize>),
    Flag(Getter<'a, Item, bool>),
    Text(Getter<'a, Item, String>),
}

impl<Item> Values<'_, Item> {
    pub(crate) fn cell(&self, row: &Item) -> String {
        match self {
            Self::Time(time, decimals) => match (time(row), decimals) {
                (Some(time), Some(decimals)) => format!("{time:.decimals$}"),
                (Some(time), None) => time.to_string(),
                (None, _) => String::new(),
            },
            Self::Number(number) => six_digits(number(row)),
            Self::Count(count) => count(row).to_string(),
            Self::Flag(flag) => flag(row).to_string(),
            Self::Text(text) => csv_text(&text(row)).into_owned(),
        }
    }
}

/// Written the way a person would, and empty for NaN.
fn six_digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 | 1e-4..1e7 => format!("{rounded}"),
        _ if value.is_nan() => String::new(),
        _ => format!("{rounded:e}"),
    }
}

/// The columns of a table, in order.
pub(crate) struct Columns<'a, Item>(pub(crate) Vec<(String, Values<'a, Item>)>);

impl<'a, Item> Columns<'a, Item> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn with(mut self, name: &str, values: Values<'a, Item>) -> Self {
        self.0.push((name.to_owned(), values));
        self
    }

    /// Moves the column `name` of `others` here.
    pub(crate) fn taken(mut self, others: &mut Self, name: &str) -> Self {
        self.0.extend(others.0.extract_if(.., |own| own.0 == name));
        self
    }

    /// To the microsecond.
    pub(crate) fn time<T: Into<Option<GpsTime>>>(
        self,
        name: &str,
        value: impl Fn(&Item) -> T + 'a,
    ) -> Self {
        let value = move |row: &Item| value(row).into();
        self.with(name, Values::Time(Box::new(value), Some(6)))
    }

    /// `value` gives an `f64` or an `Option` of one.
    pub(crate) fn number<T: Into<Option<f64>>>(
        self,
        name: &str,
        value: impl Fn(&Item) -> T + 'a,
    ) -> Self {
        let value = move |row: &Item| value(row).into().unwrap_or(f64::NAN);
        self.with(name, Values::Number(Box::new(value)))
    }

    pub(crate) fn count(self, name: &str, value: impl Fn(&Item) -> usize + 'a) -> Self {
        self.with(name, Values::Count(Box::new(value)))
    }

    pub(crate) fn flag(self, name: &str, value: impl Fn(&Item) -> bool + 'a) -> Self {
        self.with(name, Values::Flag(Box::new(value)))
    }

    pub(crate) fn text<T: fmt::Display>(self, name: &str, value: impl Fn(&Item) -> T + 'a) -> Self {
        let value = move |row: &Item| value(row).to_string();
        self.with(name, Values::Text(Box::new(value)))
    }

    /// A column for each of `endings` to `name`.
    pub(crate) fn numbers<const N: usize>(
        self,
        name: &str,
        endings: [&str; N],
        values: impl Fn(&Item) -> [f64; N] + Copy + 'a,
    ) -> Self {
        (0..N).fold(self, |columns, k| {
            columns.number(&format!("{name}{}", endings[k]), move |row| values(row)[k])
        })
    }

    /// An estimate and its standard error.
    pub(crate) fn measured(self, name: &str, both: impl Fn(&Item) -> [f64; 2] + Copy + 'a) -> Self {
        self.numbers(name, ["", ERROR], both)
    }

    /// An estimate and the ends of its interval.
    pub(crate) fn bounded(self, name: &str, all: impl Fn(&Item) -> [f64; 3] + Copy + 'a) -> Self {
        self.numbers(name, ["", LOW, HIGH], all)
    }

    /// Writes a CSV file, a row at a time.
    pub(crate) fn write(
        &self,
        path: &Path,
        rows: impl IntoIterator<Item = impl Borrow<Item>>,
    ) -> Result<()> {
        self.write_section(path, true, &[], rows)
    }

    /// The same for a draft that has several sections, of which the first starts it. Each of a
    /// section's rows ends with `cells`, which are given with their columns' names.
    pub(crate) fn write_section(
        &self,
        path: &Path,
        is_first: bool,
        cells: &[(String, String)],
        rows: impl IntoIterator<Item = impl Borrow<Item>>,
    ) -> Result<()> {
        let fill = |out: &mut dyn Write| {
            let mut writer = csv::Writer::from_writer(out);
            if is_first {
                let names = self
                    .0
                    .iter()
                    .map(|own| &own.0)
                    .chain(cells.iter().map(|own| &own.0));
                writer.write_record(names.map(|name| csv_text(name).into_owned()))?;
            }
            let is_number = |text: &str| text.parse::<f64>().is_ok();
            let last = cells.iter().map(|(_, text)| {
                if is_number(text) {
                    text.clone()
                } else {
                    csv_text(text).into_owned()
                }
            });
            for row in rows {
                let own = self.0.iter().map(|(_, values)| values.cell(row.borrow()));
                writer.write_record(own.chain(last.clone()))?;
            }
            writer.flush()
        };
        if is_first {
            return atomic::write_with(path, fill);
        }
        let append = |mut file: File| fill(&mut file).and_then(|()| file.sync_all());
        (File::options().append(true).open(path).and_then(append)).map_err(Error::io("write", path))
    }
}
