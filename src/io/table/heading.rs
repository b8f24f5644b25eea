//! Finds the names and units of a table's columns in the lines above its rows.

use std::collections::HashSet;

use super::fields::{BLANKS, Fields, comment, is_date, is_missing, is_number};
use super::legend;
use crate::io::units::{
    Unit, astropy_column, is_quantity_name, is_time_name, is_unstated, split_brackets,
    split_heading,
};

/// A line above the first row that could hold a name or a unit for each column.
#[derive(Clone)]
struct Candidate {
    line: usize,
    cells: Vec<String>,
    is_comment: bool,
    /// Spaces separate the cells, so an empty one leaves no trace.
    is_spaced: bool,
}

#[derive(Default)]
pub(super) struct Heading {
    /// Without their units; empty if there is no header.
    pub names: Vec<String>,
    /// As written, and empty where none is stated.
    pub units: Vec<String>,
    /// The header and the row of units, which files that were joined repeat.
    pub repeated: Vec<Vec<String>>,
    /// How many lines it takes up to its end, unless it is all in comments.
    pub lines: Option<usize>,
    /// The names come from a comment, which may be a mere sentence.
    pub in_comment: bool,
    /// Why it cannot be trusted.
    pub doubt: Option<String>,
}

impl Heading {
    /// `lines` lie above the first typical row, which has `width` cells.
    pub(super) fn find(lines: &[&str], separator: char, width: usize, has_rows: bool) -> Self {
        let plain = (0..lines.len()).filter(|&line| comment(lines[line]).is_none());
        let plain: Vec<Candidate> = plain
            .map(|line| Candidate::new(line, lines[line], separator, false))
            .collect();
        let is_header = |index: &usize| {
            let above = index.checked_sub(1).map(|above| &plain[above]);
            plain[*index].is_header(width) && !plain[*index].is_units(above)
        };
        let header = match has_rows {
            true => (0..plain.len()).rfind(is_header),
            false => (0..plain.len()).find(is_header),
        };
        // NumPy writes its header as a comment. Its separator need not be that of the rows.
        let first_row = plain.iter().find(|row| row.starts_with_value());
        let commented = || {
            let above = (0..first_row.map_or(lines.len(), |row| row.line)).rev();
            let texts = above.filter_map(|line| Some((line, comment(lines[line])?)));
            texts.take(2).map(|(line, text)| {
                [separator, ',', BLANKS].map(|s| Candidate::new(line, text, s, true))
            })
        };
        let last_comment = commented().next().into_iter().flatten();
        let (header, units) = if let Some(index) = header {
            let header = &plain[index];
            let below = last_comment.filter(|row| row.line == header.line + 1);
            let mut below = plain.get(index + 1).cloned().into_iter().chain(below);
            let units = below.find(|row| row.is_units(Some(header)));
            (Some(header.clone()), units)
        } else {
            let named = |rows: [Candidate; 3]| rows.into_iter().find(|row| row.is_header(width));
            let upper = commented().nth(1).and_then(named);
            let lower = commented().next().and_then(named);
            let is_units = |row: &Candidate, above: &Option<Candidate>| {
                (row.cells.len() == width || above.is_some()) && row.is_units(above.as_ref())
            };
            let bare = plain.iter().find(|row| is_units(row, &lower));
            let mut comments = last_comment;
            match (bare, comments.find(|row| is_units(row, &upper))) {
                (Some(units), _) => (lower, Some(units.clone())),
                (None, Some(units)) => (upper, Some(units)),
                (None, None) => (lower, None),
            }
        };
        let above = &lines[..first_row.map_or(lines.len(), |row| row.line)];
        let is_named = |row: &Candidate| {
            let mut names = row.cells.iter().map(|cell| split_heading(cell).0);
            !row.is_comment || (names.any(is_quantity_name) && !row.cells.concat().contains(':'))
        };
        let mut heading = match legend::descriptions(above, width) {
            Some(legend) if !header.as_ref().is_some_and(is_named) => {
                let mut heading = Self::of(None, units.filter(|row| !row.is_comment));
                heading.name(&legend);
                heading
            }
            legend => {
                let mut heading = Self::of(header, units);
                for (column, text) in legend.iter().flatten().enumerate() {
                    // The brackets of `hp (pole)` belong to its name.
                    if heading.names.get(column) != Some(text) {
                        heading.state(column, split_heading(text).1);
                    }
                }
                heading
            }
        };
        for (name, unit) in lines.iter().filter_map(|line| astropy_column(line)) {
            if let Some(column) = heading.names.iter().position(|known| known == name) {
                heading.state(column, unit);
            }
        }
        if heading.units.is_empty() {
            heading.split_at_units(above.last().unwrap_or(&""), width);
        }
        heading
    }

    fn of(header: Option<Candidate>, units: Option<Candidate>) -> Self {
        let mut heading = Self {
            in_comment: header.as_ref().is_none_or(|header| header.is_comment),
            ..Self::default()
        };
        heading.name(header.as_ref().map_or(&[], |header| &header.cells));
        if let Some(units) = &units {
            if units.is_spaced && units.cells.len() < heading.names.len() {
                heading.doubt = Some("the row of units has fewer cells than the header".into());
            }
            for (column, unit) in units.cells.iter().enumerate() {
                heading.state(column, unit);
            }
        }
        for row in header
            .into_iter()
            .chain(units)
            .filter(|row| !row.is_comment)
        {
            heading.lines = Some(row.line + 1);
            heading.repeated.push(row.cells);
        }
        heading
    }

    fn name(&mut self, cells: &[String]) {
        let parts: Vec<(&str, &str)> = cells.iter().map(|cell| split_heading(cell)).collect();
        for (column, (cell, &(name, unit))) in cells.iter().zip(&parts).enumerate() {
            // `I (left)` and `I (right)` differ only in their brackets.
            let shares_name = |other: &&(&str, &str)| other.0.eq_ignore_ascii_case(name);
            let is_shared = !unit.is_empty() && parts.iter().filter(shares_name).count() > 1;
            self.names.push(if is_shared { cell } else { name }.into());
            if !is_shared || Unit::parse(unit).is_some() {
                self.state(column, unit);
            }
        }
        self.units.resize(cells.len(), String::new());
    }

    fn state(&mut self, column: usize, unit: &str) {
        if self.units.len() <= column {
            self.units.resize(column + 1, String::new());
        }
        let known = &mut self.units[column];
        if is_unstated(unit) {
            return;
        }
        if !known.is_empty() && Unit::parse(known) != Unit::parse(unit) {
            let number = column + 1;
            self.doubt = Some(format!("column {number} is in both `{known}` and `{unit}`"));
        }
        *known = match split_brackets(unit) {
            Some(("", inside)) => inside.to_owned(),
            _ => unit.to_owned(),
        };
    }

    /// Takes a header whose names hold spaces, as in `GPS time (ms)  Strain (1e-21)`.
    fn split_at_units(&mut self, line: &str, width: usize) {
        let words = Fields::of(comment(line).unwrap_or(line), BLANKS);
        let words: Vec<&str> = words
            .iter()
            .map(|w| w.trim_end_matches([',', ';']))
            .collect();
        let cells = words.split_inclusive(|word| split_brackets(word).is_some());
        let cells: Vec<String> = cells.map(|words| words.join(" ")).collect();
        let units = || {
            cells
                .iter()
                .filter_map(|cell| Unit::parse(split_heading(cell).1))
        };
        let is_statement = words.last().is_some_and(|word| is_number(word));
        if is_statement || units().all(Unit::is_base) {
            return;
        }
        match cells.len() == width {
            true => self.name(&cells),
            false => self.doubt = Some(format!("the units in `{line:.80}` fit no column")),
        }
    }
}

impl Candidate {
    fn new(line: usize, text: &str, separator: char, is_comment: bool) -> Self {
        let text = text.replace('（', "(").replace('）', ")");
        let text = &*text.replace('［', "[").replace('］', "]");
        let label = text.split_once(':').filter(|_| is_comment);
        let label =
            label.filter(|(label, _)| ["units", "columns"].contains(&&*label.to_lowercase()));
        let cells = Fields::of(label.map_or(text, |(_, rest)| rest), separator);
        let marks: &[char] = if is_comment { &[',', ';'] } else { &[] };
        Self {
            line,
            cells: (cells.iter().map(|cell| cell.trim_end_matches(marks).into())).collect(),
            is_comment,
            is_spaced: separator == BLANKS,
        }
    }

    fn starts_with_value(&self) -> bool {
        (self.cells.first()).is_some_and(|cell| is_number(cell))
    }

    fn is_header(&self, width: usize) -> bool {
        let cells = &self.cells;
        let is_loose = !self.is_spaced && !self.is_comment;
        let fits = cells.len() == width || (cells.len() > width && is_loose);
        let is_distinct = || cells.iter().collect::<HashSet<_>>().len() == cells.len();
        let is_gap = |cell: &str| !cell.is_empty() && is_missing(cell);
        let has_value = (cells.iter()).any(|cell| is_number(cell) || is_date(cell) || is_gap(cell));
        fits && width > 0 && !has_value && (!self.is_comment || is_distinct())
    }

    /// Whether this is `s, A, A` or `[s], [Hz]`. Under a header, some units may be unknown.
    fn is_units(&self, above: Option<&Self>) -> bool {
        let cells = || self.cells.iter().map(String::as_str);
        let is_sure = |cell: &str| {
            matches!(split_brackets(cell), Some(("", _)))
                || (Unit::parse(cell).is_some() && !is_number(cell))
        };
        // A line such as `Rate, 8 kHz` is no header.
        let is_plain = |row: &&Self| {
            let has_figure = |cell: &String| cell.starts_with(|c: char| c.is_ascii_digit());
            row.cells.len() >= self.cells.len() && !row.cells.iter().any(has_figure)
        };
        let header = above.filter(is_plain).map_or(&[][..], |row| &row.cells);
        let known_names = header
            .iter()
            .filter(|c| is_quantity_name(split_heading(c).0));
        let known_names = known_names.count();
        let is_under_header = known_names > 0;
        let may_be_unit = |cell: &str| {
            let is_word = !is_number(cell) && !is_quantity_name(split_heading(cell).0);
            let is_scale = cell == "1" || cell.to_lowercase().starts_with("1e-");
            is_sure(cell) || is_unstated(cell) || (is_under_header && (is_word || is_scale))
        };
        // `seconds, strain` with nothing above it names its columns.
        let is_name = |cell: &str| ["strain", "h", "adc"].contains(&&*cell.to_lowercase());
        let is_names = !is_under_header && (cells().any(is_time_name) || cells().all(is_name));
        let is_short = |cell: &str| cell.len() < 16;
        let is_likely = cells().any(is_sure)
            || (!header.is_empty() && cells().all(is_unstated))
            || (known_names > 1 && header.len() == self.cells.len() && cells().all(is_short));
        is_likely && !self.cells.is_empty() && cells().all(may_be_unit) && !is_names
    }
}
