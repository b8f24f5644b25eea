//! Rows of a table, in groups.

use std::path::Path;

use crate::Result;
use crate::store::table::{Row, rows};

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
