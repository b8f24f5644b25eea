//! The page for a campaign. It reads the summary tables only, and never the trials.

mod curves;
mod figures;
mod tables;

use std::path::Path;

use serde_json::Value;

use super::group::Group;
use super::model::Description;
use super::page::Page;
use super::text::duration;
use crate::Result;
use crate::campaign::record::{Outcome, Setup};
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
}

impl Results<'_> {
    /// The rows of the file `name` whose `columns` name populations that are shown.
    fn read(&self, name: &str, columns: &[&str]) -> Result<Group> {
        let mut table = Group::default();
        for row in rows(&self.dir.join(name))? {
            let (row, mut shown) = (row?, true);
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
    let searched = (outcome.background.iter()).filter(|(_, noise)| noise.duration_s > 0.0);
    let backgrounds: Vec<String> = searched
        .map(|(method, noise)| {
            let (duration, method) = (duration(noise.duration_s), method.name());
            format!("{duration} with {} events for {method}", noise.events)
        })
        .collect();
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
    };
    tables::write(&results, page)?;
    figures::write(&results, page)
}
