//! Tables as people save them, read one row at a time.
//!
//! Cells may be separated by commas, tabs, spaces or semicolons, and be quoted. Titles, comments
//! and empty rows are skipped. Numbers may have a decimal comma. A header is optional, and so
//! are units, in the header or in a row below it.

mod cells;
mod heading;
mod layout;
mod row;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::VecDeque;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::foreign::{HEAD_BYTES, Markup};
use super::text::{Lines, advice, decoded, suggestion};
use super::units::{Quantity, Unit};
use super::unpack::{peek, read_error};
use crate::{Error, Result};
use cells::Cells;
use layout::Layout;
pub(crate) use row::Row;

/// How many lines, comments aside, the layout is judged from.
const SAMPLE_LINES: usize = 200;
const MAX_SAMPLE_BYTES: usize = 1 << 24;

pub(crate) struct Table {
    path: PathBuf,
    lines: Lines,
    /// Lines that were read to find the layout, with their numbers.
    pending: VecDeque<(usize, String)>,
    preamble: Vec<String>,
    layout: Layout,
    /// `None` where no unit is stated, or none that is known.
    units: Vec<Option<Unit>>,
    decimal_mark: Cell<Option<char>>,
    line: String,
    cells: Cells,
    empty_rows: u64,
}

impl Table {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Self::from_text(decoded(path, None)?, path)
    }

    /// The table in `text`, which comes from `path`.
    pub(super) fn from_text(text: Box<dyn Read>, path: &Path) -> Result<Self> {
        let (head, text) = peek(text, HEAD_BYTES).map_err(read_error(path))?;
        if let Some(markup) = Markup::of(&head) {
            return Err(markup.refusal().in_file(path));
        }
        let mut lines = Lines::new(path, text);
        let mut pending = VecDeque::new();
        let (mut line, mut content, mut bytes) = (String::new(), 0, 0);
        while content < SAMPLE_LINES
            && bytes < MAX_SAMPLE_BYTES
            && let Some(number) = lines.read(&mut line)?
        {
            // Excel's `sep=;` says what the rows show anyway.
            if !line.trim().is_empty() && !line.starts_with("sep=") {
                content += usize::from(cells::comment(&line).is_none());
                bytes += line.len() + size_of::<Cells>();
                pending.push_back((number, line.clone()));
            }
        }
        let sample: Vec<&str> = pending.iter().map(|(_, line)| line.as_str()).collect();
        let layout = Layout::detect(&sample);
        if let Some(doubt) = &layout.heading.doubt {
            let remedy = "Give each column one unit, in its heading, as in `width (ms)`";
            return Err(Error::input(path, doubt, remedy));
        }
        let names = &layout.heading.names;
        for (index, name) in names.iter().enumerate() {
            if !name.is_empty() && names[..index].iter().any(|n| same_name(n, name)) {
                let cause = format!("two columns are named `{name}`");
                return Err(Error::input(path, cause, "Rename or remove one"));
            }
        }
        Ok(Self {
            path: path.to_owned(),
            lines,
            preamble: pending.drain(..layout.preamble).map(|(_, l)| l).collect(),
            pending,
            empty_rows: 0,
            units: (layout.heading.units.iter())
                .map(|unit| Unit::parse(unit))
                .collect(),
            layout,
            decimal_mark: Cell::new(None),
            line,
            cells: Cells::default(),
        })
    }

    /// The column names, without their units; none if the table has no header.
    pub(crate) fn names(&self) -> &[String] {
        &self.layout.heading.names
    }

    /// The unit of `column` as written; empty if it states none.
    pub(crate) fn unit(&self, column: usize) -> &str {
        (self.layout.heading.units.get(column)).map_or("", String::as_str)
    }

    /// Fails if `column` states a unit that does not measure `quantity`.
    pub(crate) fn expect(&self, column: usize, quantity: Quantity) -> Result<()> {
        match self.known_unit(column, quantity.remedy())? {
            Some(unit) if !unit.measures(quantity) => {
                Err(self.wrong_unit(column, "does not fit it", quantity.remedy()))
            }
            _ => Ok(()),
        }
    }

    fn known_unit(&self, column: usize, remedy: &str) -> Result<Option<Unit>> {
        match self.units.get(column).copied().flatten() {
            None if !self.unit(column).is_empty() => {
                Err(self.wrong_unit(column, "is not a known unit", remedy))
            }
            unit => Ok(unit),
        }
    }

    fn wrong_unit(&self, column: usize, fault: &str, remedy: &str) -> Error {
        let (name, unit) = (self.label(column), self.unit(column));
        let cause = format!("column {name} is in `{unit:.60}`, which {fault}");
        Error::input(&self.path, cause, remedy)
    }

    fn label(&self, column: usize) -> String {
        match self.names().get(column) {
            Some(name) => format!("`{name}`"),
            None => (column + 1).to_string(),
        }
    }

    /// How many bytes of text have been read.
    pub(super) fn bytes_read(&self) -> u64 {
        self.lines.bytes_read
    }

    /// Whether the first rows of `column` hold UTC dates.
    pub(super) fn holds_dates(&self, column: usize) -> bool {
        self.layout.date_columns.contains(&column)
    }

    /// The lines above the first row that are neither comments nor the header.
    pub(super) fn titles(&self) -> impl Iterator<Item = &str> {
        let lines = self.preamble.iter().map(String::as_str);
        let mut plain: Vec<&str> = lines
            .filter(|line| cells::comment(line).is_none())
            .collect();
        plain.truncate(
            plain
                .len()
                .saturating_sub(self.layout.heading.repeated.len()),
        );
        plain.into_iter()
    }

    /// The number of columns.
    pub(crate) fn width(&self) -> usize {
        self.layout.width
    }

    /// The lines above the first row.
    pub(crate) fn preamble(&self) -> &[String] {
        &self.preamble
    }

    /// Whether every row, such as `1,5`, could also be one number with a decimal comma.
    pub(crate) fn may_be_one_column(&self) -> bool {
        self.layout.may_be_one_column
    }

    /// Whether the first rows of `column` hold words and no number.
    pub(crate) fn holds_text(&self, column: usize) -> bool {
        self.layout.text_columns.contains(&column)
    }

    /// Whether the last line that was read has no line end, as when a file is cut short.
    pub(crate) fn ends_abruptly(&self) -> bool {
        self.lines.ends_abruptly
    }

    /// The column called `name`, in any letter case.
    pub(crate) fn column(&self, name: &str) -> Option<usize> {
        self.names().iter().position(|n| same_name(n, name))
    }

    /// Like [`Table::column`], for a column that must be there.
    pub(crate) fn require(&self, name: &str) -> Result<usize> {
        self.column(name).ok_or_else(|| {
            let remedy = match suggestion(name, self.names().iter().map(String::as_str)) {
                Some(near) => format!("Add it, or rename `{near}`"),
                None if self.names().is_empty() => "Add a header that names every column".into(),
                None => format!("Add it; the header has {}", self.names().join(", ")),
            };
            Error::input(&self.path, format!("there is no column `{name}`"), remedy)
        })
    }

    /// Fails if a column's name is not among `known`. A column with no name is ignored.
    pub(crate) fn refuse_unknown(&self, known: &[&str]) -> Result<()> {
        let is_known = |name: &str| name.is_empty() || known.iter().any(|k| same_name(k, name));
        match self.names().iter().find(|name| !is_known(name)) {
            Some(name) => Err(Error::input(
                &self.path,
                format!("unknown column `{name}`"),
                advice(name, known.iter().copied()),
            )),
            None => Ok(()),
        }
    }

    /// The next row that holds anything.
    pub(crate) fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        loop {
            let line = if let Some((number, line)) = self.pending.pop_front() {
                self.line = line;
                number
            } else if let Some(number) = self.lines.read(&mut self.line)? {
                number
            } else {
                return Ok(None);
            };
            if cells::comment(&self.line).is_some() {
                continue;
            }
            self.cells.split(&self.line, self.layout.separator);
            // Files that were joined repeat their header.
            let mut repeated = self.layout.heading.repeated.iter();
            if self.cells.len() == 0 || repeated.any(|row| self.cells.iter().eq(row)) {
                self.empty_rows += u64::from(self.cells.len() == 0 && !self.line.trim().is_empty());
                continue;
            }
            if self.cells.len() > self.width() {
                let (found, width) = (self.cells.len(), self.width());
                return Err(Error::input(
                    &self.path,
                    format!("line {line} has {found} cells, but the table has {width} columns"),
                    "Use one separator throughout, and no decimal commas between commas",
                ));
            }
            return Ok(Some(Row { table: self, line }));
        }
    }
}

fn same_name(a: &str, b: &str) -> bool {
    let plain = |c: char| match c {
        ' ' | '-' => '_',
        other => other.to_ascii_lowercase(),
    };
    a.chars().map(plain).eq(b.chars().map(plain))
}

/// `text` for a CSV cell, such that a spreadsheet does not run it as a formula.
pub(crate) fn csv_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
