//! Works out from a table's first lines how its cells are separated and where its rows begin.

use super::fields::{BLANKS, Fields, comment, is_date, is_number, is_word, may_be_grouped};
use super::heading::Heading;
use crate::io::field::Field;
use crate::io::units::{Unit, is_quantity_name, split_heading};

/// In order of preference, where several fit equally well.
const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', BLANKS];

pub(super) struct Layout {
    pub(super) separator: char,
    pub(super) heading: Heading,
    pub(super) width: usize,
    /// How many lines come before the first row.
    pub(super) preamble: usize,
    /// The last column is one of remarks, which may hold the separator.
    pub(super) ends_in_remark: bool,
    /// The file shows that a comma in a number is a decimal comma.
    pub(super) commas_are_decimal: bool,
    /// Every row, such as `1,5`, could also be a single number.
    pub(super) may_be_one_column: bool,
    /// The columns whose first rows hold words and no number.
    pub(super) text_columns: Vec<usize>,
    pub(super) number_columns: Vec<usize>,
    pub(super) date_columns: Vec<usize>,
}

impl Layout {
    pub(super) fn detect(lines: &[&str]) -> Self {
        let separator = separator(lines);
        let split = |line: &&str| match comment(line) {
            Some(_) => Fields::default(),
            None => Fields::of(line, separator),
        };
        let mut rows: Vec<Fields> = lines.iter().map(split).collect();
        let above_rows = rows.iter().take_while(|row| !is_number(row.get(0))).count();
        let mut headers = lines[..above_rows].iter();
        let remarked = headers.find_map(|line| {
            let width = width_with_remark(line, separator)?;
            let filled = || rows[above_rows..].iter().filter(|row| row.len() > 0);
            // A sentence that ends in such a word must not cut numbers off.
            let is_sentence = filled().any(|row| row.len() + 1 < width)
                || (comment(line).is_some() && filled().all(|row| is_number(row.get(width - 1))));
            (!is_sentence).then_some(width)
        });
        let is_bare = || !lines[..above_rows].iter().any(|line| names_a_column(line));
        let remarked = remarked.or_else(|| {
            (separator == BLANKS && is_bare()).then(|| width_with_words(&rows[above_rows..]))?
        });
        if let Some(width) = remarked {
            (rows.iter_mut()).for_each(|row| row.end_at_remark(width, separator));
        }

        let last = rows.iter().rfind(|row| row.len() > 0);
        let has_dates = last.is_some_and(|row| row.iter().any(is_date));

        // A title may hold a number too, but fewer than most rows do.
        let values: Vec<usize> = rows.iter().map(|row| row.values(has_dates)).collect();
        let mut counts: Vec<usize> = values.iter().copied().filter(|&n| n > 0).collect();
        counts.sort_unstable();
        let usual = counts.get(counts.len() / 2);
        // `s, 1e-21` gives units, though it holds a number.
        let is_row = |index: usize| {
            let is_unit = |cell| !is_number(cell) && Unit::parse(cell).is_some();
            !is_unit(rows[index].get(0)) || counts.len() == 1
        };
        let typical =
            usual.and_then(|&usual| (0..rows.len()).find(|&i| values[i] >= usual && is_row(i)));
        let width = remarked.unwrap_or_else(|| match typical {
            Some(index) => rows[index].len(),
            None => rows.iter().map(Fields::len).max().unwrap_or(0),
        });
        let above = typical.unwrap_or(rows.len());
        let mut heading = Heading::find(&lines[..above], separator, width, typical.is_some());
        let starts_with_value =
            |&i: &usize| is_number(rows[i].get(0)) || (values[i] > 1 && is_date(rows[i].get(0)));
        let first = || (0..above).find(starts_with_value).unwrap_or(above);
        let preamble = heading.lines.unwrap_or_else(first);

        let column = |column: usize| rows[preamble..].iter().map(move |row| row.get(column));
        let holds_dates = |&index: &usize| column(index).any(is_date);
        let holds_text = |&index: &usize| {
            column(index).any(is_word) && !column(index).any(is_number) && !holds_dates(&index)
        };
        let says_utc = |&index: &usize| heading.units[index].eq_ignore_ascii_case("UTC");
        let mut in_utc = (0..heading.units.len()).filter(says_utc);
        if let Some(index) = in_utc.find(|&index| column(index).any(is_number)) {
            let number = index + 1;
            heading.doubt = Some(format!(
                "column {number} is in UTC, but holds numbers, not dates"
            ));
        }
        let names = &heading.names;
        let mut cells = rows[preamble..].iter().flat_map(Fields::iter);
        let mut row_lines =
            (lines.iter().zip(&rows).skip(preamble)).filter(|(_, row)| row.len() > 0);
        Self {
            separator,
            width: width.max(names.len()),
            preamble,
            ends_in_remark: remarked.is_some_and(|width| names.is_empty() || width == names.len()),
            text_columns: (0..width.max(names.len())).filter(holds_text).collect(),
            number_columns: (0..width).filter(|&i| column(i).any(is_number)).collect(),
            date_columns: (0..width).filter(holds_dates).collect(),
            commas_are_decimal: (separator == ';' && width > 1)
                || cells.any(|c| c.contains(',') && is_number(c) && !may_be_grouped(c)),
            may_be_one_column: separator == ','
                && names.is_empty()
                && row_lines.all(|(line, _)| is_number(line.trim())),
            heading,
        }
    }
}

fn is_known(heading: &str) -> bool {
    is_quantity_name(split_heading(heading).0)
}

fn names_a_column(line: &str) -> bool {
    let cells = Fields::of(comment(line).unwrap_or(line), BLANKS);
    cells.iter().any(is_known)
}

/// The columns of `rows` without a header, if the same count of numbers starts each, and remarks
/// of different lengths follow.
fn width_with_words(rows: &[Fields]) -> Option<usize> {
    let filled = || rows.iter().filter(|row| row.len() > 0);
    let numbers = |row: &Fields| row.iter().take_while(|cell| is_number(cell)).count();
    let first = filled().next()?;
    let count = numbers(first);
    let fits =
        |row: &Fields| numbers(row) == count && (row.len() == count || is_word(row.get(count)));
    let is_ragged = filled().any(|row| row.len() != first.len());
    (count > 1 && is_ragged && filled().all(fits)).then_some(count + 1)
}

/// The cells of `line`, if it is a header whose last column is one of remarks.
fn width_with_remark(line: &str, separator: char) -> Option<usize> {
    let cells = Fields::of(comment(line).unwrap_or(line), separator);
    let is_header = cells.values(true) == 0 && cells.iter().any(is_known);
    (is_header && Field::REMARK.is(cells.get(cells.len() - 1))).then_some(cells.len())
}

fn separator(lines: &[&str]) -> char {
    let content = || lines.iter().filter(|line| comment(line).is_none());
    let best = |score: &dyn Fn(Fields) -> bool| {
        let votes = |s: char| content().filter(|line| score(Fields::of(line, s))).count();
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
