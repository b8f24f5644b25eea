//! A campaign's folder: finished units are stored as they come, and the results are made from them.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;
use toml::Table;

use super::config::Config;
use super::engine::Engine;
use super::part::Part;
use super::plan::Plan;
use super::record::{KIND, Outcome, Section, Setup};
use super::scan::{ScanPoint, label};
use super::{CampaignOptions, CampaignSummary, results, tables};
use crate::search::RANKING;
use crate::simulate::located;
use crate::store::batch::Needs;
use crate::store::{Claim, Opened, Parts, Store, Task};
use crate::{Monitor, Recording, Result};

/// A plan for each point of a campaign's scan, or the only one. Their parts follow each other.
pub(crate) struct Campaign(pub(super) Vec<Plan>);

impl Campaign {
    pub(crate) fn read(
        path: &Path,
        options: &CampaignOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        Self::new(Config::read(path)?, path, options, monitor)
    }

    /// `table` is what the file `path` holds, or would hold.
    pub(crate) fn new(
        table: Table,
        path: &Path,
        options: &CampaignOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let plan = |point: ScanPoint| {
            let place = label(&point.cells());
            let config = Config::of(point.applied_to(table.clone()));
            let plan = config.and_then(|config| Plan::new(path, config, point, options, monitor));
            plan.map_err(|error| match place.is_empty() {
                true => error,
                false => located(error, &format!("with {place}")),
            })
        };
        let plans = || -> Result<Vec<Plan>> {
            ScanPoint::all(&Config::scan_of(&table)?)?
                .into_iter()
                .map(plan)
                .collect()
        };
        plans()
            .map(Self)
            .map_err(|error: crate::Error| error.in_file(path))
    }

    pub(crate) fn claim(
        &self,
        dir: &Path,
        task: Task,
        overwrite: bool,
        monitor: &dyn Monitor,
    ) -> Result<Opened> {
        self.setup()?.claim(dir, task, overwrite, monitor)
    }

    /// Does the whole campaign in `dir`, or what is lacking of it.
    pub(crate) fn complete(
        &self,
        dir: &Path,
        overwrite: bool,
        monitor: &dyn Monitor,
    ) -> Result<CampaignSummary> {
        match self.claim(dir, Task::Whole, overwrite, monitor)? {
            Opened::Claimed(store) => self.finish(&store, monitor),
            Opened::Finished(record) => {
                Ok(summary(&self.0[0].config, record.outcome()?, Vec::new()))
            }
        }
    }

    /// What its jobs need.
    pub(crate) fn needs(&self, store: &Store, monitor: &dyn Monitor) -> Result<Needs<'_>> {
        let recordings = self.0.iter().flat_map(|plan| &plan.recording);
        Ok(Needs {
            lacking: store.lacking::<Part>(monitor)?,
            scratch_bytes: recordings.map(Recording::scratch_bytes).max().unwrap_or(0),
            ..Needs::default()
        })
    }

    /// Does the units of the store's task that are not finished.
    pub(crate) fn run(&self, store: &Store, monitor: &dyn Monitor) -> Result<()> {
        let (lacking, done, mut first) = (store.lacking::<Part>(monitor)?, AtomicUsize::new(0), 0);
        for plan in &self.0 {
            let all = first..first + plan.units.len();
            first = all.end;
            let own: Vec<usize> = lacking
                .iter()
                .copied()
                .filter(|part| all.contains(part))
                .collect();
            if own.is_empty() {
                continue;
            }
            let units: Vec<_> = own
                .iter()
                .map(|part| plan.units[part - all.start].clone())
                .collect();
            Engine::new(plan, monitor)?.run_each(&units, |index, part| {
                store.put(own[index], &part, &[])?;
                let done = done.fetch_add(1, Ordering::Relaxed) + 1;
                monitor.progress("Running the campaign", done as u64, lacking.len() as u64);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Does what is lacking, and writes the results.
    pub(crate) fn finish(&self, store: &Store, monitor: &dyn Monitor) -> Result<CampaignSummary> {
        self.run(store, monitor)?;
        self.setup()?.publish(&self.0[0].config, store, monitor)
    }
}

impl Setup {
    pub(super) fn claim(
        &self,
        dir: &Path,
        task: Task,
        overwrite: bool,
        monitor: &dyn Monitor,
    ) -> Result<Opened> {
        let claim = Claim {
            kind: KIND,
            ranking: RANKING,
            parts: Parts::Count(self.sections.iter().map(Section::parts).sum()),
            tables: &tables::FILES,
            preview: None,
            setup: json!(self),
            identity: self.identity(),
            compare: &|record, differences| self.compare(record, differences),
            overwrite,
            task,
        };
        claim.open(dir, monitor)
    }

    /// Writes the results of the parts in `store`.
    pub(super) fn publish(
        &self,
        config: &Config,
        store: &Store,
        monitor: &dyn Monitor,
    ) -> Result<CampaignSummary> {
        let (outcome, overview) = results::write(config, &self.sections, store, monitor)?;
        store.publish(&tables::FILES, |_| true, &outcome)?;
        // Those of the settings were given at the start.
        let given = config.search.warnings();
        let new = outcome.warnings.iter().filter(|text| !given.contains(text));
        new.for_each(|text| monitor.warn(text));
        Ok(summary(config, outcome, overview))
    }
}

fn summary(config: &Config, outcome: Outcome, overview: Vec<String>) -> CampaignSummary {
    let first = outcome.background.get(&config.methods[0]);
    CampaignSummary {
        trials: outcome.trials,
        background_s: first.map_or(0.0, |noise| noise.duration_s),
        warnings: outcome.warnings,
        overview,
    }
}
