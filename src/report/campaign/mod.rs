//! The page for a campaign. It reads the summary tables only, and never the trials.

mod curves;
mod figures;
mod tables;

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::files::{Group, Record, rows};
use super::model::Description;
use super::page::Page;
use super::text::duration;
use crate::campaign::FORMAT;
use crate::{Method, Result};

/// The most populations that are shown.
const POPULATIONS: usize = 10;

/// What the page needs of `run.json`.
#[derive(Deserialize)]
struct Campaign {
    version: String,
    detector: Description,
    config: Config,
    trials: usize,
    warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Config {
    methods: Vec<Method>,
}

/// A campaign's tables, as far as they are about the populations that are shown.
struct Results<'a> {
    dir: &'a Path,
    populations: Vec<String>,
}

impl Results<'_> {
    /// The rows of the file `name` whose `columns` name populations that are shown.
    fn read(&self, name: &str, columns: &[&str]) -> Result<Group> {
        let mut table = Group::default();
        for row in rows(&self.dir.join(name))? {
            let (row, mut shown) = (row?, true);
            for column in columns {
                let population = row.text(column)?;
                shown &= self.populations.iter().any(|name| name == population);
            }
            table.rows.extend(shown.then_some(row));
        }
        Ok(table)
    }

    fn of_populations(&self, name: &str) -> Result<Group> {
        self.read(name, &["population"])
    }
}

pub(super) fn write(dir: &Path, record: &Record, page: &mut Page) -> Result<()> {
    let campaign: Campaign = record.parse(FORMAT)?;
    let methods: Vec<&str> = campaign
        .config
        .methods
        .iter()
        .map(|method| method.name())
        .collect();
    let background = |method: &&str| {
        let entry = &record.value["background"][method];
        let seconds = entry["duration_s"]
            .as_f64()
            .filter(|&seconds| seconds > 0.0)?;
        Some(format!(
            "{} with {} events for {method}",
            duration(seconds),
            entry["events"]
        ))
    };
    let backgrounds: Vec<String> = methods.iter().filter_map(background).collect();
    page.title(&format!("Campaign with {}", campaign.detector.name));
    page.warnings(&campaign.warnings);
    page.facts(&[
        ("Methods", methods.join(", ")),
        ("Injections", campaign.trials.to_string()),
        ("Background", backgrounds.join("; ")),
        ("Run", format!("sphereburst {}", campaign.version)),
    ]);
    page.settings("Configuration", &record.value["config"]);
    for method in methods {
        let settings: &Value = &record.value["methods"][method]["settings"];
        page.settings(&format!("Settings of the {method} method"), settings);
    }

    let all = Group::read(&dir.join("efficiency.csv"))?.split("population")?;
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
    let results = Results { dir, populations };
    tables::write(&results, page)?;
    figures::write(&results, page)
}
