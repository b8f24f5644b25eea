//! Comments and titles that describe the columns, and are no plain header.

use super::fields::{BLANKS, Fields, comment};
use crate::io::field::{Field, LINK};
use crate::io::units::split_heading;

/// No legend is looked for in a wider table.
const MAX_WIDTH: usize = 100;
const ORDINALS: [[&str; 2]; 3] = [["first", "1st"], ["second", "2nd"], ["third", "3rd"]];
const AXES: [Field; 3] = [Field::TIME, Field::FREQUENCY, Field::START];
#[rustfmt::skip]
const VALUES: [Field; 6] = [
    Field::PLUS, Field::CROSS, Field::STRAIN, Field::END, Field::DURATION, Field("amplitude asd psd"),
];

/// The description of each of `width` columns; `None` unless one is of times or frequencies.
pub(super) fn descriptions(lines: &[&str], width: usize) -> Option<Vec<String>> {
    let nearest = || lines.iter().rev().find_map(|line| listed(line, width));
    (width <= MAX_WIDTH).then(|| numbered(lines, width).or_else(nearest))?
}

fn names(text: &str, fields: &[Field]) -> bool {
    (fields.iter()).any(|field| field.label_in(split_heading(text).0).is_some())
}

/// As in `# The columns are: time, h cross, h plus`, or a header with wide gaps between its names.
fn listed(line: &str, width: usize) -> Option<Vec<String>> {
    let text = comment(line).unwrap_or(line);
    let introduced = text.split_once(": ").or(text.split_once(" = "));
    let text = introduced.map_or(text, |(_, list)| list);
    let split = |separator: &str| -> Vec<String> {
        let cells = text
            .split(separator)
            .map(str::trim)
            .filter(|cell| !cell.is_empty());
        cells
            .map(|cell| cell.trim_end_matches('.').into())
            .collect()
    };
    let spaced = Fields::of(text, BLANKS).iter().map(str::to_owned).collect();
    let mut lists = [",", ";", "|", "\t", "  "]
        .map(split)
        .into_iter()
        .chain([spaced]);
    lists.find(|cells| {
        let is_axis = |cell: &&String| names(cell, &AXES);
        let mut others = cells.iter().filter(|cell| !is_axis(cell));
        cells.len() == width
            && cells.iter().filter(is_axis).count() == 1
            && others.any(|cell| names(cell, &VALUES))
            && !cells.iter().any(|cell| LINK.is(cell))
    })
}

/// As in `# column 1: time [ms]`.
fn numbered(lines: &[&str], width: usize) -> Option<Vec<String>> {
    let comments: Vec<&str> = lines.iter().filter_map(|line| comment(line)).collect();
    let text = comments.join("\n");
    let lower = text.to_ascii_lowercase();
    let first = usize::from(mark(&lower, 0).is_none() || mark(&lower, width).is_some());
    let marks: Vec<_> = (first..first + width).map(|n| mark(&lower, n)).collect();
    let describe = |(column, found): (usize, &Option<(usize, usize)>)| {
        let Some((_, from)) = *found else {
            return format!("column {}", column + 1);
        };
        let others = marks.iter().flatten().map(|&(start, _)| start);
        let line_end = text[from..].find('\n').map_or(text.len(), |end| from + end);
        let end = others
            .filter(|&start| start >= from)
            .fold(line_end, usize::min);
        let is_mark = |c: char| c.is_whitespace() || ":=-.,;".contains(c);
        text[from..end].trim_matches(is_mark).to_owned()
    };
    let descriptions: Vec<String> = marks.iter().enumerate().map(describe).collect();
    // A lone `1.` more likely starts a list of notes.
    let is_sure = marks.iter().all(Option::is_some) || lower.contains("col");
    (is_sure && descriptions.iter().any(|text| names(text, &AXES))).then_some(descriptions)
}

/// Where `text` introduces the column `number`.
fn mark(text: &str, number: usize) -> Option<(usize, usize)> {
    let ordinals = ORDINALS.get(number.wrapping_sub(1)).into_iter().flatten();
    let worded = ["column ", "column", "col ", "col. ", "col", "column #", "$"];
    let bare = [
        ("[", "]"),
        ("(", ")"),
        ("", ":"),
        ("", ")"),
        ("", " ="),
        ("", ". "),
        ("", " - "),
    ];
    let mut forms = (worded.iter().map(|word| format!("{word}{number}")))
        .chain(ordinals.map(|ordinal| format!("{ordinal} column")))
        .chain(bare.map(|(before, after)| format!("{before}{number}{after}")));
    forms.find_map(|form| {
        let mut places = text
            .match_indices(&form)
            .map(|(at, _)| (at, at + form.len()));
        places.find(|&(start, end)| {
            let is_apart = |c: char| c.is_whitespace() || ",;".contains(c);
            // Neither `column 12` nor the clock's `1:30`.
            text[..start].chars().next_back().is_none_or(is_apart)
                && !text[end..].starts_with(|c: char| c.is_ascii_digit())
        })
    })
}
