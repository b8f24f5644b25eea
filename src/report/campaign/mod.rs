//! The page for a campaign. It reads the summary tables only, and never the trials.

mod curves;
mod figures;
mod scan;
mod tables;

use std::path::Path;

use serde_json::Value;

use super::group::Group;
use super::model::Description;
use super::page::Page;
use super::text::{duration, number};
use crate::Result;
use crate::campaign::record::{Outcome, Section, Setup};
use crate::campaign::tables::{self as file, column};
use crate::store::Record;
use crate::store::table::rows;

/// The most populations that are shown.
const POPULATIONS: usize = 30;

/// A campaign's tables, as far as they are about the populations that are shown.
struct Results<'a> {
    dir: &'a Path,
    populations: Vec<String>,
    has_reach: bool,
    sections: &'a [Section],
    /// Whether only the rows of a scan's first point are read.
    is_first_point: bool,
}

impl Results<'_> {
    /// The keys that are scanned.
    fn scanned(&self) -> impl Iterator<Item = &str> {
        let cells = self
            .sections
            .iter()
            .take(1)
            .flat_map(|section| &section.scan);
        cells.map(|(key, _)| key.as_str())
    }

    /// The rows of the file `name` whose `columns` name populations that are shown.
    fn read(&self, name: &str, columns: &[&str]) -> Result<Group> {
        let mut table = Group::default();
        for row in rows(&self.dir.join(name))? {
            let (row, mut shown) = (row?, true);
            if self.is_first_point {
                shown = row.text(column::SCAN_POINT)? == "1";
            }
            for name in columns {
                let population = row.text(name)?;
                shown &= self.populations.iter().any(|name| name == population);
            }
            table.rows.extend(shown.then_some(row));
        }
        Ok(table)
    }

    fn of_populations(&self, name: &str) -> Result<Group> {
        self.read(name, &[column::POPULATION])
    }
}

pub(super) fn write(dir: &Path, record: &Record, page: &mut Page) -> Result<()> {
    let (outcome, setup): (Outcome, Setup<Value, Description>) =
        (record.outcome()?, record.setup()?);
    let methods: Vec<&str> = setup.methods.keys().map(|method| method.name()).collect();
    let mut backgrounds = Vec::new();
    for (method, noise) in &outcome.background {
        let (time, method) = (duration(noise.duration_s), method.name());
        backgrounds.extend(
            (noise.duration_s > 0.0)
                .then(|| format!("{time} with {} events for {method}", noise.events)),
        );
    }
    if let Some(hz) = setup.config["lowest_false_alarm_rate"].as_f64() {
        backgrounds.push(format!(
            "importance sampling down to {} Hz, for Gaussian noise only",
            number(hz)
        ));
    }
    page.title(&format!("Campaign with {}", setup.detector.name));
    page.warnings(&outcome.warnings);
    page.facts(&[
        ("Methods", methods.join(", ")),
        ("Injections", outcome.trials.to_string()),
        ("Background", backgrounds.join("; ")),
        ("Run", format!("sphereburst {}", record.version)),
    ]);
    page.settings("Configuration", &setup.config);
    for (method, entry) in &setup.methods {
        page.settings(
            &format!("Settings of the {} method", method.name()),
            &entry.settings,
        );
    }

    let all = Group::read(&dir.join(file::EFFICIENCY))?.split(column::POPULATION)?;
    if all.len() > POPULATIONS {
        page.paragraph(&format!(
            "This page has the first {POPULATIONS} of {} populations. The CSV files have all of them.",
            all.len()
        ));
    }
    let populations = all
        .into_iter()
        .take(POPULATIONS)
        .map(|group| group.name)
        .collect();
    let results = Results {
        dir,
        populations,
        has_reach: record.ranking > 1 && dir.join(file::REACH).exists(),
        sections: &setup.sections,
        is_first_point: false,
    };
    tables::write(&results, page)?;
    let is_scan = results.scanned().next().is_some();
    if is_scan {
        scan::write(&results, page)?;
        page.paragraph("The figures below are of the scan's first point. The CSV files have all.");
    }
    figures::write(
        &Results {
            is_first_point: is_scan,
            ..results
        },
        page,
    )
}
