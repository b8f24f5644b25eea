//! A strict reader for the tables that this program wrote.

use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use csv::StringRecord;

use crate::store::damaged;
use crate::{Error, Result};

struct Header {
    path: PathBuf,
    names: StringRecord,
}

/// One row of a CSV file, whose cells are found by their column's name.
#[derive(Clone)]
pub(crate) struct Row {
    header: Arc<Header>,
    cells: StringRecord,
}

/// The rows of a CSV file, read one at a time.
pub(crate) fn rows(path: &Path) -> Result<impl Iterator<Item = Result<Row>> + use<>> {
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
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.header.names.iter()
    }

    pub(crate) fn text(&self, name: &str) -> Result<&str> {
        match self.names().position(|known| known == name) {
            Some(column) => Ok(&self.cells[column]),
            None => Err(self.damaged(format_args!("there is no column `{name}`"))),
        }
    }

    pub(crate) fn parse<T: FromStr>(&self, name: &str) -> Result<T> {
        let text = self.text(name)?;
        let unreadable = |_| self.damaged(format_args!("`{name}` cannot be `{text:.60}`"));
        // Release 0.1.0 guarded a waveform's times below zero as it guards text.
        let number = text.strip_prefix('\'').unwrap_or(text);
        number.parse().map_err(unreadable)
    }

    /// NaN where the cell is empty.
    pub(crate) fn number(&self, name: &str) -> Result<f64> {
        match self.text(name)? {
            "" => Ok(f64::NAN),
            _ => self.parse(name),
        }
    }

    /// Also NaN where there is no such column.
    pub(crate) fn optional(&self, name: &str) -> Result<f64> {
        match self.names().any(|known| known == name) {
            true => self.number(name),
            false => Ok(f64::NAN),
        }
    }

    pub(crate) fn damaged(&self, detail: impl Display) -> Error {
        let line = self.cells.position().map_or(0, csv::Position::line);
        damaged(&self.header.path, format_args!("line {line}: {detail}"))
    }
}
