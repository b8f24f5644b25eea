//! Splits a line into cells, and tells numbers from words.

use std::ops::Range;

use crate::GpsTime;

/// Stands for any run of spaces and tabs.
pub(super) const BLANKS: char = ' ';

/// The cells of one line, trimmed and unquoted, without the empty ones at its end.
#[derive(Default)]
pub(super) struct Fields {
    text: String,
    ranges: Vec<Range<usize>>,
}

impl Fields {
    pub(super) fn of(line: &str, separator: char) -> Self {
        let mut cells = Self::default();
        cells.split(line, separator);
        cells
    }

    pub(super) fn split(&mut self, line: &str, separator: char) {
        self.text.clear();
        self.ranges.clear();
        let separates = |c: char| c == separator || (separator == BLANKS && c.is_whitespace());
        let is_padding = |c: char| c.is_whitespace() && (separator == BLANKS || c != separator);
        let mut rest = Some(line);
        while let Some(mut cell) = rest.map(|rest| rest.trim_start_matches(is_padding)) {
            if separator == BLANKS && starts_remark(cell) {
                break;
            }
            let start = self.text.len();
            while let Some((quoted, after)) = cell.strip_prefix('"').and_then(|c| c.split_once('"'))
            {
                self.text.push_str(quoted);
                if after.starts_with('"') {
                    self.text.push('"');
                }
                cell = after;
            }
            let kept = if separator == BLANKS {
                spaced_prefix(cell)
            } else {
                0
            };
            let split = cell[kept..].split_once(separates);
            let (bare, after) = split
                .map(|(end, after)| (&cell[..kept + end.len()], after))
                .unzip();
            let bare = bare.unwrap_or(cell);
            self.text.push_str(match after {
                Some(_) => bare,
                None => bare.split_once(" #").map_or(bare, |(value, _remark)| value),
            });
            let end = start + self.text[start..].trim_end().len();
            self.ranges
                .push(end - self.text[start..end].trim_start().len()..end);
            rest = after;
        }
        while self
            .ranges
            .pop_if(|range| range.start == range.end)
            .is_some()
        {}
    }

    /// Drops the rest of a remark that starts in the last of `width` cells, and holds separators.
    pub(super) fn end_at_remark(&mut self, width: usize, separator: char) {
        // A number there may have been pushed along by a decimal comma.
        if separator == BLANKS || !is_number(self.get(width - 1)) {
            self.ranges.truncate(width);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.ranges.len()
    }

    pub(super) fn get(&self, column: usize) -> &str {
        self.ranges
            .get(column)
            .map_or("", |range| &self.text[range.clone()])
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|column| self.get(column))
    }

    /// How many cells are numbers or dates. A title may hold a date too, so dates count only in
    /// a table that `has_dates`, or in a row without words.
    pub(super) fn values(&self, has_dates: bool) -> usize {
        let numbers = self.iter().filter(|cell| is_number(cell)).count();
        let values = numbers + self.iter().filter(|cell| is_date(cell)).count();
        match has_dates || (values == self.len() && values > 1) {
            true => values,
            false => numbers,
        }
    }

    /// Whether this looks like a row that was split at the right places.
    pub(super) fn is_clean_row(&self) -> bool {
        let is_lump = |cell: &str| {
            let numeric = |c: char| c.is_ascii_digit() || ".,;|+-eE \t".contains(c);
            cell.contains([',', ';', '|', ' ', '\t'])
                && cell.chars().all(numeric)
                && !is_number(cell)
        };
        self.len() > 1 && self.values(false) > 0 && !self.iter().any(is_lump)
    }
}

/// The bytes at the start of `text` that hold spaces and yet belong to one cell, as in
/// `2015-09-14 09:50:45 UTC` and `time (GPS s)`.
fn spaced_prefix(text: &str) -> usize {
    let word_end = |from: usize| {
        let start = text.len() - text[from..].trim_start().len();
        let length = text[start..].find(char::is_whitespace);
        (start, length.map_or(text.len(), |length| start + length))
    };
    let is_day = matches!(text.as_bytes(), [b'1' | b'2', _, _, _, b'-' | b'/', ..]);
    if !is_day && text.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
        return 0;
    }
    let mut end = word_end(0).1;
    if is_day {
        while let (start, next) = word_end(end)
            && start < next
            && (text[start..next].contains([':', 'U', 'G', 'Z']))
            && is_date(&text[..next])
        {
            end = next;
        }
        return end;
    }
    let is_open = |text: &str| text.matches(['(', '[']).count() > text.matches([')', ']']).count();
    let (start, next) = word_end(end);
    if text[start..].starts_with(['(', '[']) && !text.starts_with(['(', '[']) {
        end = next;
    }
    match text[end..].find([')', ']']) {
        Some(length) if is_open(&text[..end]) => end + length,
        _ => end,
    }
}

/// Whether `line` ends within a quoted cell. An inch mark or a ditto mark opens none.
pub(super) fn ends_in_quotes(line: &str) -> bool {
    if !line.contains('"') || comment(line).is_some() {
        return false;
    }
    let mut is_open = false;
    let is_separator = |c: char| ",;\t".contains(c);
    for (at, _) in line.match_indices('"') {
        let before = line[..at].chars().next_back();
        let starts_cell = before.is_none_or(is_separator)
            && line[at + 1..].starts_with(|c: char| !is_separator(c));
        // A doubled quote closes the cell and opens it again.
        is_open = !is_open && (starts_cell || before == Some('"'));
    }
    is_open
}

pub(super) fn is_date(cell: &str) -> bool {
    cell.len() >= 8 && GpsTime::from_utc(cell).is_some()
}

/// `cell` with a decimal point, an ASCII minus and `e` for Fortran's `D`.
pub(super) fn standard_number(cell: &str) -> String {
    let standard = |c| match c {
        ',' => '.',
        '\u{2212}' => '-',
        'D' | 'd' => 'e',
        other => other,
    };
    cell.chars().map(standard).collect()
}

/// Whether `cell` is one of the usual ways to say that there is no value.
pub(super) fn is_missing(cell: &str) -> bool {
    ["", "NA", "N/A", "#N/A"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(cell))
}

pub(super) fn is_word(cell: &str) -> bool {
    cell.starts_with(char::is_alphabetic) && !is_missing(cell) && !is_number(cell)
}

pub(super) fn is_number(cell: &str) -> bool {
    !cell.starts_with(',') && !cell.ends_with(',') && standard_number(cell).parse::<f64>().is_ok()
}

/// Whether the comma of `cell` could also separate thousands, as in `2,900`.
pub(super) fn may_be_grouped(cell: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|b| b.is_ascii_digit());
    let parts = cell.trim_start_matches(['-', '+']).split_once(',');
    parts.is_some_and(|(high, low)| {
        matches!(high.as_bytes(), [b'1'..=b'9', ..])
            && high.len() <= 3
            && low.len() == 3
            && digits(low)
    })
}

/// Whether `text` starts with a `#` that is not part of a spreadsheet's error value.
fn starts_remark(text: &str) -> bool {
    const ERRORS: [&str; 7] = ["N/A", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!", "NULL!"];
    let remark = text.strip_prefix('#');
    remark.is_some_and(|remark| !ERRORS.iter().any(|error| remark.starts_with(error)))
}

/// The text of a comment line.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start().trim_start_matches('"');
    (starts_remark(line) || line.starts_with('%') || line.starts_with("//"))
        .then(|| line.trim_start_matches(['#', '%', '/']).trim())
}
