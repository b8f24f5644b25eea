//! Tables as people save them, read one row at a time.
//!
//! Cells may be separated by commas, tabs, spaces or semicolons, and be quoted. Titles, comments
//! and empty rows are skipped. Numbers may have a decimal comma. A header is optional, and so
//! are units, in the header or in a row below it.

mod columns;
mod fields;
mod heading;
mod layout;
mod legend;
mod row;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::{HashSet, VecDeque};
use std::io::Read;
use std::path::{Path, PathBuf};

use super::field::Field;
use super::foreign::{HEAD_BYTES, Markup};
use super::text::{Lines, decoded};
use super::units::{Quantity, Unit};
use super::unpack::{peek, read_error};
use crate::{Error, Result};
use columns::Seen;
pub(crate) use columns::{Columns, Meaning};
use fields::Fields;
use layout::Layout;
pub(crate) use row::Row;

/// How many lines, comments aside, the layout is judged from.
const SAMPLE_LINES: usize = 200;
const MAX_CELL_LINES: usize = 100;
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
    cells: Fields,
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
            && let Some(number) = read_row(&mut lines, &mut line, path)?
        {
            // Excel's `sep=;` says what the rows show anyway.
            if !line.trim().is_empty() && !line.starts_with("sep=") {
                content += usize::from(fields::comment(&line).is_none());
                bytes += line.len() + size_of::<Fields>();
                pending.push_back((number, line.clone()));
            }
        }
        let sample: Vec<&str> = pending.iter().map(|(_, line)| line.as_str()).collect();
        let layout = Layout::detect(&sample);
        if let Some(doubt) = &layout.heading.doubt {
            let remedy = "Give each column one unit, in its heading, as in `width (ms)`";
            return Err(Error::input(path, doubt, remedy));
        }
        let mut names = HashSet::new();
        for name in layout.heading.names.iter().filter(|name| !name.is_empty()) {
            if !names.insert(name.to_lowercase().replace([' ', '-'], "_")) {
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
            cells: Fields::default(),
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

    /// What the unit of `column` measures, if it states one.
    pub(crate) fn quantity(&self, column: usize, remedy: &str) -> Result<Option<Quantity>> {
        Ok(self.known_unit(column, remedy)?.map(|unit| unit.quantity))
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

    pub(crate) fn wrong_unit(&self, column: usize, fault: &str, remedy: &str) -> Error {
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
            .filter(|line| fields::comment(line).is_none())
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

    /// Whether the first rows of `column` hold a number.
    pub(super) fn holds_numbers(&self, column: usize) -> bool {
        self.layout.number_columns.contains(&column)
    }

    /// The least positive number in the first rows of `column`, in its base unit.
    pub(super) fn least(&self, column: usize) -> f64 {
        let cells = self.pending.iter().filter_map(|(_, line)| {
            let cells = Fields::of(line, self.layout.separator);
            fields::standard_number(cells.get(column))
                .parse::<f64>()
                .ok()
        });
        let least = cells.filter(|&x| x > 0.0).fold(f64::INFINITY, f64::min);
        (self.units.get(column).copied().flatten()).map_or(least, |unit| unit.convert(least))
    }

    /// Whether the last line that was read has no line end, as when a file is cut short.
    pub(crate) fn ends_abruptly(&self) -> bool {
        self.lines.ends_abruptly
    }

    /// What the columns mean to a reader of `fields`, the first of which no such table can lack.
    pub(crate) fn columns(&self, fields: &[Field]) -> Columns {
        let seen = |column: usize| Seen {
            heading: self.names().get(column).map(String::as_str),
            holds_text: self.holds_text(column),
        };
        let seen: Vec<Seen> = (0..self.width()).map(seen).collect();
        Columns::new(
            self.path.clone(),
            fields,
            &seen,
            self.layout.heading.in_comment,
        )
    }

    /// The next row that holds anything.
    pub(crate) fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        loop {
            let line = if let Some((number, line)) = self.pending.pop_front() {
                self.line = line;
                number
            } else if let Some(number) = read_row(&mut self.lines, &mut self.line, &self.path)? {
                number
            } else {
                return Ok(None);
            };
            if fields::comment(&self.line).is_some() {
                continue;
            }
            self.cells.split(&self.line, self.layout.separator);
            // Files that were joined repeat their header.
            let mut repeated = self.layout.heading.repeated.iter();
            if self.cells.len() == 0 || repeated.any(|row| self.cells.iter().eq(row)) {
                self.empty_rows += u64::from(self.cells.len() == 0 && !self.line.trim().is_empty());
                continue;
            }
            // The first remark may come after the rows that the layout was judged from.
            let is_spaced = self.layout.separator == fields::BLANKS;
            let adds_words = is_spaced && fields::is_word(self.cells.get(self.width()));
            if self.layout.ends_in_remark || adds_words {
                self.cells
                    .end_at_remark(self.layout.width, self.layout.separator);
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

/// Like [`Lines::read`], but a quoted remark may go on over several lines, as spreadsheets save it.
fn read_row(lines: &mut Lines, line: &mut String, path: &Path) -> Result<Option<usize>> {
    let Some(number) = lines.read(line)? else {
        return Ok(None);
    };
    if !fields::ends_in_quotes(line) {
        return Ok(Some(number));
    }
    let mut more = String::new();
    for _ in 0..MAX_CELL_LINES {
        if lines.read(&mut more)?.is_none() {
            break;
        }
        line.extend([" ", &more]);
        if !fields::ends_in_quotes(line) {
            return Ok(Some(number));
        }
    }
    let cause = format!("line {number} opens a quote that is not closed");
    Err(Error::input(path, cause, "Close it, or remove it"))
}

/// `text` for a CSV cell, such that a spreadsheet does not run it as a formula.
pub(crate) fn csv_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
