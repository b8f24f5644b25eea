//! The one rule by which every reader finds its columns.
//!
//! A heading decides what its column is, in any spelling. Only a column without one is known by its
//! place. An unknown heading is never taken for something else, and remarks are passed over.

use std::path::PathBuf;

use crate::io::field::{Field, LINK, is_placeholder};
use crate::io::text::{advice, suggestion};
use crate::{Error, Result};

/// What the rows of some table run along.
const AXIS: Field = Field("time t gps frequency freq f omega period index step sample iteration");

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Meaning {
    /// With the heading's other words.
    Known(Field, Vec<String>),
    Unknown,
    Unnamed,
    /// Words for people, or the numbers of the rows.
    Remark,
}

/// What the columns of a table mean to a reader.
pub(crate) struct Columns {
    path: PathBuf,
    fields: Vec<Field>,
    /// Empty for a column that has none.
    headings: Vec<String>,
    meanings: Vec<Meaning>,
}

/// What a table shows of one column.
pub(super) struct Seen<'a> {
    pub heading: Option<&'a str>,
    pub holds_text: bool,
}

impl Columns {
    /// `fields` starts with the one that no such table can lack. Headings that stand `in_comment`
    /// may be a sentence, whose unknown words mean nothing.
    pub(super) fn new(path: PathBuf, fields: &[Field], seen: &[Seen], in_comment: bool) -> Self {
        let names = || fields.iter().map(|field| field.name());
        let meaning = |seen: &Seen| {
            let Some(heading) = seen.heading.filter(|heading| !is_placeholder(heading)) else {
                return Meaning::Unnamed;
            };
            let found = (fields.iter()).filter_map(|&f| Some((f, f.label_in(heading)?)));
            // A misspelt heading must not pass for that of a remark.
            let is_prose = seen.holds_text && suggestion(heading, names()).is_none();
            match found.min_by_key(|(_, label)| label.concat().len()) {
                Some((field, label)) => Meaning::Known(field, label),
                None if heading.is_empty() || Field::REMARK.is(heading) || is_prose => {
                    Meaning::Remark
                }
                None => Meaning::Unknown,
            }
        };
        let mut columns = Self {
            path,
            fields: fields.to_vec(),
            headings: (seen.iter().map(|seen| seen.heading.unwrap_or("").into())).collect(),
            meanings: seen.iter().map(meaning).collect(),
        };
        let known = fields
            .iter()
            .filter(|&&field| columns.all(field).count() > 0)
            .count();
        let is_axis = |heading: &String| fields[0].is(heading) || (known > 0 && AXIS.is(heading));
        let is_header = known > 1 || columns.headings.iter().any(is_axis);
        let is_link = |heading: &String| LINK.is(heading);
        if in_comment && columns.headings.iter().any(is_link) {
            columns.meanings.fill(Meaning::Unnamed);
        } else if in_comment && !is_header {
            for meaning in &mut columns.meanings {
                if !matches!(meaning, Meaning::Known(..)) {
                    *meaning = Meaning::Unnamed;
                }
            }
        }
        columns
    }

    pub(crate) fn meanings(&self) -> impl Iterator<Item = (usize, &Meaning)> {
        self.meanings.iter().enumerate()
    }

    /// Each column that names `field`, with its heading's other words.
    pub(crate) fn all(&self, field: Field) -> impl Iterator<Item = (usize, &[String])> {
        self.meanings()
            .filter_map(move |(column, meaning)| match meaning {
                Meaning::Known(own, label) if *own == field => Some((column, &label[..])),
                _ => None,
            })
    }

    pub(crate) fn those(&self, wanted: Meaning) -> Vec<usize> {
        let found = self.meanings().filter(|(_, meaning)| **meaning == wanted);
        found.map(|(column, _)| column).collect()
    }

    /// The column of `field`. A heading that says nothing else beats those that do.
    pub(crate) fn find(&self, field: Field) -> Result<Option<usize>> {
        let has_plain = self.all(field).any(|(_, label)| label.is_empty());
        let mut best = (self.all(field)).filter(|(_, label)| label.is_empty() || !has_plain);
        match (best.next(), best.next()) {
            (Some((first, _)), Some((second, _))) => {
                let [first, second] = [first, second].map(|column| &self.headings[column]);
                let cause = format!("both `{first}` and `{second}` could be `{}`", field.name());
                Err(Error::input(&self.path, cause, "Rename or remove one"))
            }
            (only, _) => Ok(only.map(|(column, _)| column)),
        }
    }

    /// The column of `field`, or else the one at `place` if that has no heading.
    pub(crate) fn find_or_take(&self, field: Field, place: usize) -> Result<usize> {
        let unnamed = (self.meanings.get(place) == Some(&Meaning::Unnamed)).then_some(place);
        (self.find(field)?.or(unnamed)).ok_or_else(|| self.missing(field))
    }

    /// The column of `field`, which must be named.
    pub(crate) fn require(&self, field: Field) -> Result<usize> {
        self.find(field)?.ok_or_else(|| self.missing(field))
    }

    fn missing(&self, field: Field) -> Error {
        let (name, unknown) = (field.name(), self.those(Meaning::Unknown));
        let remedy = match suggestion(name, unknown.iter().map(|&i| &*self.headings[i])) {
            Some(near) => format!("Add it, or rename `{near}`"),
            None if self.headings.concat().is_empty() => {
                "Add a header that names every column".into()
            }
            None => format!("Add it; the header has {}", self.headings.join(", ")),
        };
        Error::input(&self.path, format!("there is no column `{name}`"), remedy)
    }

    /// For a table in which a column that is passed over would change what a row means.
    pub(crate) fn refuse_unknown(&self) -> Result<()> {
        let is_unknown = |meaning: &Meaning| match meaning {
            Meaning::Known(_, label) => !label.is_empty(),
            other => *other == Meaning::Unknown,
        };
        let Some(column) = self.meanings.iter().position(is_unknown) else {
            return Ok(());
        };
        let (heading, names) = (&self.headings[column], self.fields.iter().map(|f| f.name()));
        let remedy = advice(heading, names) + ", and comment for what is not to be read";
        let cause = format!("unknown column `{heading}`");
        Err(Error::input(&self.path, cause, remedy))
    }

    /// As it is written; empty if there is none.
    pub(crate) fn heading(&self, column: usize) -> &str {
        &self.headings[column]
    }

    /// What a column is chosen by: its heading, or else its number.
    pub(crate) fn name(&self, column: usize) -> String {
        match self.meanings[column] {
            Meaning::Unnamed => (column + 1).to_string(),
            _ => self.headings[column].clone(),
        }
    }

    /// The column with the heading or the number `name`.
    pub(crate) fn called(&self, name: &str) -> Option<usize> {
        let numbered = name.parse::<usize>().ok().and_then(|n| n.checked_sub(1));
        let mut headings = self.headings.iter();
        (headings.position(|heading| !name.is_empty() && heading.eq_ignore_ascii_case(name)))
            .or(numbered.filter(|&column| column < self.headings.len()))
    }
}
