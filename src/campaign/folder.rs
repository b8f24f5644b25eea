//! A campaign's folder: finished units are stored as they come, and the results are made from them.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use super::engine::Engine;
use super::part::Part;
use super::plan::Plan;
use super::record::{KIND, Outcome};
use super::{CampaignSummary, results, tables};
use crate::search::RANKING;
use crate::store::{Claim, Opened, Record, Store, Task};
use crate::{Monitor, Result};

impl Plan {
    pub(crate) fn claim(
        &self,
        dir: &Path,
        task: Task,
        overwrite: bool,
        monitor: &dyn Monitor,
    ) -> Result<Opened> {
        let setup = self.setup()?;
        let claim = Claim {
            kind: KIND,
            ranking: RANKING,
            parts: self.parts(),
            tables: &tables::FILES,
            preview: None,
            setup: json!(setup),
            identity: setup.identity(),
            compare: &|record, differences| setup.compare(record, differences),
            overwrite,
            task,
        };
        claim.open(dir, monitor)
    }

    /// Does the whole campaign in `dir`, or what is lacking of it.
    pub(super) fn complete(
        &self,
        dir: &Path,
        overwrite: bool,
        monitor: &dyn Monitor,
    ) -> Result<CampaignSummary> {
        match self.claim(dir, Task::Whole, overwrite, monitor)? {
            Opened::Claimed(store) => self.finish(&store, monitor),
            Opened::Finished(record) => self.recall(&record),
        }
    }

    /// Does the units of the store's task that are not finished.
    pub(crate) fn run(&self, store: &Store, monitor: &dyn Monitor) -> Result<()> {
        let lacking = store.lacking::<Part>(monitor)?;
        if lacking.is_empty() {
            return Ok(());
        }
        let engine = Engine::new(self, monitor)?;
        let units: Vec<_> = lacking
            .iter()
            .map(|&unit| self.units[unit].clone())
            .collect();
        let done = AtomicUsize::new(0);
        engine.run_each(&units, |index, part| {
            store.put(lacking[index], &part, &[])?;
            let done = done.fetch_add(1, Ordering::Relaxed) + 1;
            monitor.progress("Running the campaign", done as u64, lacking.len() as u64);
            Ok(())
        })
    }

    /// Does what is lacking, and writes the results.
    pub(crate) fn finish(&self, store: &Store, monitor: &dyn Monitor) -> Result<CampaignSummary> {
        self.run(store, monitor)?;
        let (outcome, overview) = results::write(self, store, monitor)?;
        store.publish(&tables::FILES, |_| true, &outcome)?;
        outcome.warnings.iter().for_each(|text| monitor.warn(text));
        Ok(self.summary(outcome, overview))
    }

    fn recall(&self, record: &Record) -> Result<CampaignSummary> {
        Ok(self.summary(record.outcome()?, Vec::new()))
    }

    fn summary(&self, outcome: Outcome, overview: Vec<String>) -> CampaignSummary {
        let first = outcome.background.get(&self.config.methods[0]);
        CampaignSummary {
            trials: outcome.trials,
            background_s: first.map_or(0.0, |noise| noise.duration_s),
            warnings: outcome.warnings,
            overview,
        }
    }
}
