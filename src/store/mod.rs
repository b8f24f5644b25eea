//! One results folder, for searches and campaigns alike.
//!
//! A run is divided into parts, which any number of processes may make. Results always come from
//! the stored parts, so they do not depend on who made them when. A part is known by a fingerprint
//! of all that it depends on, so a run that has grown keeps those that the new data leave alone.
//!
//! | in the folder | holds |
//! | --- | --- |
//! | `run.json` | the [`Record`] of the results that lie beside it |
//! | `parts/` | the finished parts of the run that has claimed the folder |
//! | `.sphereburst/` | the locks, files that wait to be published, and the record of a run that is to replace finished results |
//!
//! Nothing is removed or replaced unless a record or a part lists it.

pub(crate) mod batch;
mod claim;
mod differences;
mod first_release;
mod inputs;
mod lock;
mod parts;
mod publish;
mod record;
pub(crate) mod table;
mod take_over;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;

use batch::{Job, Shard};
pub(crate) use claim::{Claim, Opened, Parts};
pub(crate) use differences::Differences;
pub(crate) use inputs::InputFile;
pub(crate) use parts::Known;
pub(crate) use publish::{PAGE, PAGE_SIGNATURE, in_the_way, is_foreign_page, remove_page};
pub(crate) use record::{FORMAT, RECORD, Record, damaged, read_json};

const PRIVATE: &str = ".sphereburst";
const NEXT_RECORD: &str = ".sphereburst/next.json";
const DRAFTS: &str = ".sphereburst/drafts";

/// What one process does of a run.
#[derive(Clone)]
pub(crate) enum Task {
    /// Whatever is lacking, and then the results.
    Whole,
    /// Some of the parts.
    Shard(Shard),
    /// Some of the parts, on a machine that cannot see the folder.
    Job(Job),
    /// The results, from parts that shards have made.
    Merge,
    /// Only the claim, for jobs that are to come.
    Submit,
}

impl Task {
    pub(crate) fn writes_results(&self) -> bool {
        matches!(self, Self::Whole | Self::Merge)
    }
}

/// A folder that is claimed for a run, and locked for as long as this lives.
pub(crate) struct Store {
    dir: PathBuf,
    task: Task,
    /// This run's, while it is unfinished.
    claim: Record,
    /// What `run.json` held once the folder was claimed.
    shown: Record,
    /// The files that belong to each part that has been read.
    part_files: Mutex<BTreeMap<usize, record::Files>>,
    _lock: Option<lock::Lock>,
}

impl Store {
    pub(crate) fn parts(&self) -> usize {
        self.claim.parts
    }

    /// Unlocks the folder, and returns it.
    pub(crate) fn release(self) -> PathBuf {
        self.dir
    }

    /// The record of this same run, if it was finished before.
    pub(crate) fn finished(&self) -> Option<&Record> {
        let same = self.shown.fingerprint == self.claim.fingerprint;
        (same && self.shown.is_finished()).then_some(&self.shown)
    }

    /// Whether the run began under another release, none of whose parts could be kept.
    pub(crate) fn is_carried_over(&self) -> bool {
        self.claim.carried_over
    }

    /// The table `name` as the folder showed it before, if it is whole.
    pub(crate) fn earlier(&self, name: &str) -> Option<PathBuf> {
        let is_own = self.shown.files.as_ref()?.contains_key(name);
        (is_own && self.shown.verify(name).is_ok()).then(|| self.dir.join(name))
    }

    /// Where to show the table `name` while it grows, unless finished results are there.
    pub(crate) fn preview(&self, name: &str) -> Option<PathBuf> {
        (self.task.writes_results() && !self.shown.is_finished()).then(|| self.dir.join(name))
    }

    /// Where to write the table `name`, for [`Store::publish`].
    pub(crate) fn table_draft(&self, name: &str) -> PathBuf {
        self.stage().join(name)
    }

    /// Where to write the file `name` of part `unit`, for [`Store::put`].
    pub(crate) fn draft(&self, unit: usize, name: &str) -> PathBuf {
        let fingerprint = self.claim.part_fingerprint(unit);
        (self.stage()).join(format!("{fingerprint}-{}", name.replace('/', "-")))
    }

    fn stage(&self) -> PathBuf {
        self.dir.join(DRAFTS)
    }
}
