//! Tables as people save them, read one row at a time.
//!
//! Cells may be separated by commas, tabs, spaces or semicolons, and be quoted. Titles, comments
//! and empty rows are skipped. Numbers may have a decimal comma. A header is optional.

mod layout;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::text::{Lines, advice, suggestion};
use crate::{Error, GpsTime, Result};
use layout::{Cells, Layout};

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
    decimal_mark: Cell<Option<char>>,
    line: String,
    cells: Cells,
}

impl Table {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        let mut pending = VecDeque::new();
        let (mut line, mut content, mut bytes) = (String::new(), 0, 0);
        while content < SAMPLE_LINES
            && bytes < MAX_SAMPLE_BYTES
            && let Some(number) = lines.read(&mut line)?
        {
            // Excel's `sep=;` says what the rows show anyway.
            if !line.trim().is_empty() && !line.starts_with("sep=") {
                content += usize::from(layout::comment(&line).is_none());
                bytes += line.len() + size_of::<Cells>();
                pending.push_back((number, line.clone()));
            }
        }
        let sample: Vec<&str> = pending.iter().map(|(_, line)| line.as_str()).collect();
        let layout = Layout::detect(&sample);
        for (index, name) in layout.names.iter().enumerate() {
            if !name.is_empty() && layout.names[..index].iter().any(|n| same_name(n, name)) {
                let cause = format!("two columns are named `{name}`");
                return Err(Error::input(path, cause, "Rename or remove one"));
            }
        }
        Ok(Self {
            path: path.to_owned(),
            lines,
            preamble: pending.drain(..layout.preamble).map(|(_, l)| l).collect(),
            pending,
            layout,
            decimal_mark: Cell::new(None),
            line,
            cells: Cells::default(),
        })
    }

    /// The column names as written; none if the table has no header.
    pub(crate) fn names(&self) -> &[String] {
        &self.layout.names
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
            if layout::comment(&self.line).is_some() {
                continue;
            }
            self.cells.split(&self.line, self.layout.separator);
            // Files that were joined repeat their header.
            if self.cells.len() == 0 || self.cells.iter().eq(self.names()) {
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

/// One row of a [`Table`]. Its errors name the file, the line and the column.
pub(crate) struct Row<'a> {
    table: &'a Table,
    line: usize,
}

impl Row<'_> {
    /// The line's number in the file.
    pub(crate) fn line(&self) -> usize {
        self.line
    }

    /// The cell, trimmed; empty if the row ends before it.
    pub(crate) fn text(&self, column: usize) -> &str {
        self.table.cells.get(column)
    }

    /// The cell as a finite number.
    pub(crate) fn number(&self, column: usize) -> Result<f64> {
        match self.sample(column)? {
            value if value.is_finite() => Ok(value),
            _ => Err(self.not_a("finite number", column)),
        }
    }

    /// The cell as a measured value, which may be infinite, and is NaN where it is missing.
    pub(crate) fn sample(&self, column: usize) -> Result<f64> {
        let text = self.with_decimal_point(column)?;
        text.parse().or_else(|_| match &*text {
            missing if layout::is_missing(missing) => Ok(f64::NAN),
            other => {
                (layout::standard_number(other).parse()).map_err(|_| self.not_a("number", column))
            }
        })
    }

    /// The cell as a GPS time, with every digit kept.
    pub(crate) fn time(&self, column: usize) -> Result<GpsTime> {
        let text = self.with_decimal_point(column)?;
        (text.parse())
            .or_else(|_| layout::standard_number(&text).parse())
            .map_err(|_| self.not_a("time in GPS seconds", column))
    }

    /// An error about a cell, worded like [`Error::input`].
    pub(crate) fn error(
        &self,
        column: usize,
        cause: impl Display,
        remedy: impl Into<String>,
    ) -> Error {
        let name = match self.table.names().get(column) {
            Some(name) => format!("`{name}`"),
            None => (column + 1).to_string(),
        };
        let cause = format!("line {}, column {name}: {cause}", self.line);
        Error::input(&self.table.path, cause, remedy)
    }

    fn not_a(&self, kind: &str, column: usize) -> Error {
        let cause = match self.text(column) {
            "" => "the cell is empty".into(),
            text => format!("`{text:.60}` is not a {kind}"),
        };
        let remedy = format!("Write a plain {kind}, or start the line with # to skip it");
        self.error(column, cause, remedy)
    }

    fn with_decimal_point(&self, column: usize) -> Result<Cow<'_, str>> {
        let text = self.text(column);
        let Some(mark) = [',', '.'].into_iter().find(|&mark| text.contains(mark)) else {
            return Ok(text.into());
        };
        let mixed = self.table.decimal_mark.replace(Some(mark)).unwrap_or(mark) != mark;
        let unsure = mark == ',' && !self.table.layout.commas_are_decimal;
        if mixed || (unsure && layout::may_be_grouped(text)) {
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

/// `text` for a CSV cell, such that a spreadsheet does not run it as a formula.
pub(crate) fn csv_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
