//! Astropy's Enhanced CSV (APE 6): the same cells, under a heading with each column's type and unit.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use serde_json::json;

use super::{Columns, Values};
use crate::io::atomic;
use crate::{Error, Result};

impl<Item> Columns<'_, Item> {
    /// `unit` gives a column's unit by its name.
    pub(crate) fn ecsv_heading(&self, unit: impl Fn(&str) -> Option<&'static str>) -> String {
        let mut heading = String::from("# %ECSV 1.0\n# ---\n# delimiter: ','\n# datatype:\n");
        for (name, values) in &self.0 {
            let datatype = match values {
                Values::Time(..) | Values::Number(_) => "float64",
                Values::Count(_) => "int64",
                Values::Flag(_) => "bool",
                Values::Text(_) => "string",
            };
            let unit = unit(name).map_or(String::new(), |unit| format!(", unit: {unit}"));
            // A string of JSON is one of YAML.
            heading += &format!(
                "# - {{name: {}{unit}, datatype: {datatype}}}\n",
                json!(name)
            );
        }
        heading + "# schema: astropy-2.0\n"
    }
}

/// That of a file which [`write()`] wrote.
pub(crate) fn read_heading(path: &Path) -> Result<String> {
    let file = File::open(path).map_err(Error::io("read", path))?;
    let lines = BufReader::new(file).lines().map_while(std::io::Result::ok);
    Ok((lines
        .take_while(|line| line.starts_with('#'))
        .map(|line| line + "\n"))
    .collect())
}

/// Writes our table `csv` again, under `heading`.
pub(crate) fn write(path: &Path, heading: &str, csv: &Path) -> Result<()> {
    let file = File::open(csv).map_err(Error::io("read", csv))?;
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(file);
    atomic::write_with(path, |out| {
        out.write_all(heading.as_bytes())?;
        let mut writer = csv::Writer::from_writer(out);
        for row in reader.into_records() {
            writer.write_record(row?.iter().map(|cell| match cell {
                "true" => "True",
                "false" => "False",
                other => other,
            }))?;
        }
        writer.flush()
    })
}
