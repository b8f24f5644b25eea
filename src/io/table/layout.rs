//! Works out from a table's first lines how its cells are separated and where its rows begin.

use std::collections::HashSet;
use std::ops::Range;

/// Stands for any run of spaces and tabs.
const BLANKS: char = ' ';
/// In order of preference, where several fit equally well.
const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', BLANKS];

/// The cells of one line, trimmed and unquoted, without the empty ones at its end.
#[derive(Default)]
pub(super) struct Cells {
    text: String,
    ranges: Vec<Range<usize>>,
}

impl Cells {
    fn of(line: &str, separator: char) -> Self {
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
            let (bare, after) = cell.split_once(separates).unzip();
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

    fn numbers(&self) -> usize {
        self.iter().filter(|cell| is_number(cell)).count()
    }

    /// Whether this looks like a row that was split at the right places.
    fn is_clean_row(&self) -> bool {
        let is_lump = |cell: &str| {
            let numeric = |c: char| c.is_ascii_digit() || ".,;|+-eE \t".contains(c);
            cell.contains([',', ';', '|', ' ', '\t'])
                && cell.chars().all(numeric)
                && !is_number(cell)
        };
        self.len() > 1 && self.numbers() > 0 && !self.iter().any(is_lump)
    }

    /// Whether this looks like the units under a header: `s, A, A` or `[s], [Hz]`.
    fn is_units(&self) -> bool {
        let is_unit = |cell| matches!(cell, "" | "-" | "s" | "Hz" | "A" | "V" | "rad" | "counts");
        self.len() > 0 && self.iter().all(|c| is_unit(c) || c.starts_with(['[', '(']))
    }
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

fn is_number(cell: &str) -> bool {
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

pub(super) struct Layout {
    pub(super) separator: char,
    /// Empty if there is no header.
    pub(super) names: Vec<String>,
    pub(super) width: usize,
    /// How many lines come before the first row.
    pub(super) preamble: usize,
    /// The file shows that a comma in a number is a decimal comma.
    pub(super) commas_are_decimal: bool,
    /// Every row, such as `1,5`, could also be a single number.
    pub(super) may_be_one_column: bool,
    /// The columns whose first rows hold words and no number.
    pub(super) text_columns: Vec<usize>,
}

impl Layout {
    pub(super) fn detect(lines: &[&str]) -> Self {
        let separator = separator(lines);
        let split = |line: &&str| match comment(line) {
            Some(_) => Cells::default(),
            None => Cells::of(line, separator),
        };
        let rows: Vec<Cells> = lines.iter().map(split).collect();

        // A title may hold a number too, but fewer than most rows do.
        let mut counts: Vec<usize> = rows.iter().map(Cells::numbers).filter(|&n| n > 0).collect();
        counts.sort_unstable();
        let usual = counts.get(counts.len() / 2);
        let typical = usual.and_then(|&usual| rows.iter().position(|row| row.numbers() >= usual));
        let width = match typical {
            Some(index) => rows[index].len(),
            None => rows.iter().map(Cells::len).max().unwrap_or(0),
        };
        let above = &rows[..typical.unwrap_or(rows.len())];

        let is_header = |cells: &Cells| {
            let fits = cells.len() == width || (cells.len() > width && separator != BLANKS);
            fits && width > 0 && cells.numbers() == 0 && !cells.is_units()
        };
        let to_names = |cells: &Cells| cells.iter().map(str::to_owned).collect::<Vec<_>>();
        let header = match typical {
            Some(_) => above.iter().rposition(is_header),
            None => above.iter().position(is_header),
        };
        let (names, preamble) = if let Some(index) = header {
            let has_units = rows.get(index + 1).is_some_and(Cells::is_units);
            (to_names(&rows[index]), index + 1 + usize::from(has_units))
        } else {
            let first = above.iter().position(|row| is_number(row.get(0)));
            let first = first.unwrap_or(above.len());
            // NumPy writes its header as a comment.
            let commented = (lines[..first].iter().rev().filter_map(|line| comment(line)))
                .flat_map(|text| [separator, ',', BLANKS].map(|s| Cells::of(text, s)))
                .take(3)
                .find(|cells| cells.len() == width && is_header(cells) && is_distinct(cells));
            (commented.as_ref().map_or_else(Vec::new, to_names), first)
        };

        let holds_text = |&column: &usize| {
            let cells = || rows[preamble..].iter().map(|row| row.get(column));
            let is_word = |cell: &str| cell.starts_with(char::is_alphabetic) && !is_missing(cell);
            cells().any(is_word) && !cells().any(is_number)
        };
        let mut cells = rows[preamble..].iter().flat_map(Cells::iter);
        let mut row_lines =
            (lines.iter().zip(&rows).skip(preamble)).filter(|(_, row)| row.len() > 0);
        Self {
            separator,
            width: width.max(names.len()),
            preamble,
            text_columns: (0..names.len()).filter(holds_text).collect(),
            commas_are_decimal: separator == ';'
                || cells.any(|c| c.contains(',') && is_number(c) && !may_be_grouped(c)),
            may_be_one_column: separator == ','
                && names.is_empty()
                && row_lines.all(|(line, _)| is_number(line.trim())),
            names,
        }
    }
}

fn is_distinct(cells: &Cells) -> bool {
    cells.iter().collect::<HashSet<_>>().len() == cells.len()
}

fn separator(lines: &[&str]) -> char {
    let content = || lines.iter().filter(|line| comment(line).is_none());
    let best = |score: &dyn Fn(Cells) -> bool| {
        let votes = |s: char| content().filter(|line| score(Cells::of(line, s))).count();
        let ranked = SEPARATORS.into_iter().rev().map(|s| (votes(s), s));
        ranked
            .max_by_key(|&(votes, _)| votes)
            .unwrap_or((0, BLANKS))
    };
    let single = content().filter(|line| is_number(line.trim())).count();
    match best(&|cells| cells.is_clean_row()) {
        (0, _) if single == 0 => best(&|cells| cells.len() > 1).1,
        // Only a title was split: this is one column.
        (votes, _) if 2 * votes < single => ';',
        (_, separator) => separator,
    }
}
