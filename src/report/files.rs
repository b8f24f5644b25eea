//! Strict readers for the JSON and CSV files that this program wrote.

use std::fmt::Display;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use csv::StringRecord;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Error, Result};

/// The error for a result file that is not as it was written.
pub(super) fn damaged(path: &Path, detail: impl Display) -> Error {
    let cause = format!("the file is damaged or cut short ({detail})");
    let remedy = "Copy it again, or repeat the command that wrote it";
    Error::input(path, cause, remedy)
}

/// A JSON file that carries a format version.
pub(super) struct Record {
    path: PathBuf,
    pub(super) value: Value,
}

impl Record {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let bytes = fs::read(path).map_err(Error::io("read", path))?;
        Ok(Self {
            value: serde_json::from_slice(&bytes).map_err(|error| damaged(path, error))?,
            path: path.to_owned(),
        })
    }

    pub(super) fn kind(&self) -> &str {
        self.value["kind"].as_str().unwrap_or_default()
    }

    /// The content, if its format is no newer than `known_format` and its run has finished.
    pub(super) fn parse<T: DeserializeOwned>(&self, known_format: u32) -> Result<T> {
        let (path, format) = (&self.path, self.value["format"].as_u64());
        let format = format.ok_or_else(|| damaged(path, "it has no format version"))?;
        if format > known_format.into() {
            let cause = format!("it has format version {format}, newer than {known_format}");
            return Err(Error::input(path, cause, "Update sphereburst"));
        }
        if (self.value["status"].as_str()).is_some_and(|status| status != "finished") {
            let remedy = "Wait for it, or give its command again to resume it";
            return Err(Error::input(path, "the run has not finished", remedy));
        }
        T::deserialize(&self.value).map_err(|error| damaged(path, error))
    }
}

struct Header {
    path: PathBuf,
    names: StringRecord,
}

/// One row of a CSV file, whose cells are found by their column's name.
#[derive(Clone)]
pub(super) struct Row {
    header: Arc<Header>,
    cells: StringRecord,
}

/// The rows of a CSV file, read one at a time.
pub(super) fn rows(path: &Path) -> Result<impl Iterator<Item = Result<Row>> + use<>> {
    let file = File::open(path).map_err(Error::io("read", path))?;
    let mut reader = csv::Reader::from_reader(file);
    let names = reader.headers().map_err(|error| damaged(path, error))?;
    if names.is_empty() {
        return Err(damaged(path, "it is empty"));
    }
    let header = Arc::new(Header {
        path: path.to_owned(),
        names: names.clone(),
    });
    Ok(reader.into_records().map(move |cells| {
        Ok(Row {
            cells: cells.map_err(|error| damaged(&header.path, error))?,
            header: Arc::clone(&header),
        })
    }))
}

impl Row {
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.header.names.iter()
    }

    pub(super) fn text(&self, name: &str) -> Result<&str> {
        match self.names().position(|known| known == name) {
            Some(column) => Ok(&self.cells[column]),
            None => Err(self.damaged(format_args!("there is no column `{name}`"))),
        }
    }

    pub(super) fn parse<T: FromStr>(&self, name: &str) -> Result<T> {
        let text = self.text(name)?;
        let unreadable = |_| self.damaged(format_args!("`{name}` cannot be `{text:.60}`"));
        text.parse().map_err(unreadable)
    }

    /// NaN where the cell is empty.
    pub(super) fn number(&self, name: &str) -> Result<f64> {
        match self.text(name)? {
            "" => Ok(f64::NAN),
            _ => self.parse(name),
        }
    }

    /// Also NaN where there is no such column.
    pub(super) fn optional(&self, name: &str) -> Result<f64> {
        match self.names().any(|known| known == name) {
            true => self.number(name),
            false => Ok(f64::NAN),
        }
    }

    pub(super) fn damaged(&self, detail: impl Display) -> Error {
        let line = self.cells.position().map_or(0, csv::Position::line);
        damaged(&self.header.path, format_args!("line {line}: {detail}"))
    }
}

/// The rows that share a value in some column.
#[derive(Clone, Default)]
pub(super) struct Group {
    pub(super) name: String,
    pub(super) rows: Vec<Row>,
}

impl Group {
    /// All of a file whose length does not depend on how much data was searched.
    pub(super) fn read(path: &Path) -> Result<Self> {
        Ok(Self {
            name: String::new(),
            rows: rows(path)?.collect::<Result<_>>()?,
        })
    }

    /// A group for each value in `column`, in the order of their first rows.
    pub(super) fn split(self, column: &str) -> Result<Vec<Self>> {
        let mut groups: Vec<Self> = Vec::new();
        for row in self.rows {
            let name = row.text(column)?;
            match groups.iter_mut().find(|group| group.name == name) {
                Some(group) => group.rows.push(row),
                None => groups.push(Self {
                    name: name.to_owned(),
                    rows: vec![row],
                }),
            }
        }
        Ok(groups)
    }

    /// The rows that pass `test`.
    pub(super) fn filtered(&self, test: impl Fn(&Row) -> Result<bool>) -> Result<Self> {
        let (name, mut rows) = (self.name.clone(), Vec::new());
        for row in &self.rows {
            rows.extend(test(row)?.then(|| row.clone()));
        }
        Ok(Self { name, rows })
    }

    /// The rows with this `value` in `column`.
    pub(super) fn only(&self, column: &str, value: &str) -> Result<Self> {
        self.filtered(|row| Ok(row.text(column)? == value))
    }

    /// Two columns, side by side.
    pub(super) fn points(&self, x: &str, y: &str) -> Result<Vec<[f64; 2]>> {
        let point = |row: &Row| Ok([row.number(x)?, row.number(y)?]);
        self.rows.iter().map(point).collect()
    }
}
