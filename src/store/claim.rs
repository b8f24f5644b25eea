//! Taking a folder for a run: a new one, one to resume or to extend, or one whose results are to be
//! replaced.

use std::fs;
use std::path::Path;

use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::lock::Lock;
use super::parts::{Fault, PARTS, names_in, part_name, read_part, unit_of};
use super::publish::{in_the_way, own_files};
use super::record::{Status, VERSION, short_digest};
use super::take_over::{remove_stale_drafts, take_over};
use super::{Differences, FORMAT, NEXT_RECORD, RECORD, Record, Store, Task};
use crate::digest::digest;
use crate::{Error, Monitor, Result};

/// How a run is divided.
pub(crate) enum Parts {
    /// So many, which depend on all of the run.
    Count(usize),
    /// For each, a text that changes with all that it depends on. Such a run can grow.
    Each(Vec<String>),
}

/// A run that asks for a folder.
pub(crate) struct Claim<'a> {
    pub(crate) kind: &'static str,
    pub(crate) ranking: u32,
    pub(crate) parts: Parts,
    /// Every table that it may write.
    pub(crate) tables: &'a [&'a str],
    /// The one that it shows while that grows.
    pub(crate) preview: Option<&'a str>,
    /// For the record.
    pub(crate) setup: Value,
    /// All that changes the results, and nothing else.
    pub(crate) identity: Value,
    /// Finds how a recorded run differs from this one, other than by growth.
    pub(crate) compare: &'a dyn Fn(&Record, &mut Differences) -> Result<()>,
    /// Replace another run of the same kind.
    pub(crate) overwrite: bool,
    pub(crate) task: Task,
}

pub(crate) enum Opened {
    Claimed(Box<Store>),
    /// Another release finished this same run, and its results are left as they are.
    Finished(Box<Record>),
}

/// What a folder holds.
pub(super) struct Holder {
    /// `run.json`.
    pub(super) shown: Record,
    /// The run that the parts belong to. It may be about to replace the one that is shown.
    pub(super) working: Record,
}

enum Verdict {
    Resume,
    /// The same run, with more data.
    Grow,
    Replace,
    /// The same run, begun by another release.
    CarryOver,
    Leave,
}

impl Claim<'_> {
    pub(crate) fn open(&self, dir: &Path, monitor: &dyn Monitor) -> Result<Opened> {
        let mut claim = self.record();
        if let Task::Job(job) = &self.task {
            return Ok(self.store(&job.out, claim.clone(), claim, None));
        }
        // A first look, so that a folder that is refused or left is not even given a lock.
        let mut seen = self.judge(dir, &claim)?;
        let mut _claiming = None;
        if !matches!(seen, Some((_, Verdict::Leave))) {
            _claiming = Some(Lock::for_claim(dir)?);
            seen = self.judge(dir, &claim)?;
        }
        let shown = match seen {
            Some((Holder { shown, .. }, Verdict::Leave)) => {
                monitor.warn(&format!(
                    "{} holds this {} as {} finished it, and is left as it is; to compute it with \
                     {}, choose another --out or add --overwrite",
                    dir.display(),
                    self.kind,
                    release(&shown),
                    release(&claim)
                ));
                return Ok(Opened::Finished(Box::new(shown)));
            }
            Some((Holder { shown, working }, Verdict::Resume)) => {
                (claim.carried_over, claim.grown) = (working.carried_over, working.grown);
                shown
            }
            Some((holder, verdict)) => {
                claim.grown = matches!(verdict, Verdict::Grow);
                claim.carried_over = matches!(verdict, Verdict::CarryOver);
                if claim.carried_over {
                    monitor.warn(&format!(
                        "the {} in {} was begun by {}, so it is computed again with {}",
                        self.kind,
                        dir.display(),
                        release(&holder.working),
                        release(&claim)
                    ));
                }
                take_over(dir, Some(holder), &claim)?
            }
            None => take_over(dir, None, &claim)?,
        };
        let lock = Lock::for_work(dir, self.task.writes_results())?;
        if self.task.writes_results() {
            remove_stale_drafts(dir);
        }
        if !matches!(self.task, Task::Shard(_)) {
            super::batch::collect_parts(dir, &claim)?;
        }
        Ok(self.store(dir, claim, shown, Some(lock)))
    }

    fn store(&self, dir: &Path, claim: Record, shown: Record, lock: Option<Lock>) -> Opened {
        Opened::Claimed(Box::new(Store {
            dir: dir.to_owned(),
            task: self.task.clone(),
            part_files: Default::default(),
            claim,
            shown,
            _lock: lock,
        }))
    }

    fn record(&self) -> Record {
        let release = json!([self.kind, VERSION, self.ranking]);
        let (parts, part_fingerprints) = match &self.parts {
            Parts::Count(count) => (*count, Vec::new()),
            Parts::Each(texts) => {
                let fingerprint = |text| short_digest(&format!("{release}{text}"));
                (texts.len(), texts.iter().map(fingerprint).collect())
            }
        };
        let identity = json!([release, self.identity, part_fingerprints]);
        Record {
            path: RECORD.into(),
            format: FORMAT,
            kind: self.kind.into(),
            version: VERSION.into(),
            ranking: self.ranking,
            status: Status::Running,
            fingerprint: digest(identity.to_string()),
            parts,
            part_fingerprints,
            carried_over: false,
            grown: false,
            body: self.setup.clone(),
            files: Some(
                self.preview
                    .iter()
                    .map(|&name| (name.into(), None))
                    .collect(),
            ),
        }
    }

    /// `None` for a folder that no run has claimed. An error if `claim` may not have it.
    fn judge(&self, dir: &Path, claim: &Record) -> Result<Option<(Holder, Verdict)>> {
        // Looked for before the record is read, because a run writes its record first.
        let names = self.tables.iter().map(|&name| name.to_owned());
        let mut present: Vec<String> = names.filter(|name| dir.join(name).exists()).collect();
        let holder = Holder::read(dir, self.kind)?;
        if holder.is_none()
            && let Some(holder) = Holder::of_parts(dir, claim, &present)
        {
            return Ok(Some((holder, Verdict::Grow)));
        }
        let verdict = |Holder { shown, working }: &Holder| {
            let refusal = match self.verdict(dir, working, claim) {
                Err(refusal) if working.grown && shown.is_finished() => refusal,
                verdict => return verdict,
            };
            // A new file may have stopped the run, and has since been mended or taken away.
            match self.verdict(dir, shown, claim) {
                Ok(Verdict::Resume | Verdict::Grow) => Ok(Verdict::Grow),
                _ => Err(refusal),
            }
        };
        let verdict = holder.as_ref().map(verdict).transpose()?;
        if !matches!(verdict, Some(Verdict::Resume | Verdict::Leave)) {
            let own = holder.as_ref().map(|holder| own_files(dir, &holder.shown));
            present.retain(|name| !own.as_ref().is_some_and(|own| own.contains_key(name)));
            let claimed = holder.as_ref().map_or(0, |holder| holder.working.parts);
            let is_alien = |name: &String| {
                matches!(
                    read_part::<IgnoredAny>(&dir.join(name)),
                    Err(Fault::Damaged)
                )
            };
            present.extend((claimed..claim.parts).map(part_name).filter(is_alien));
            in_the_way(dir, &present)?;
        }
        Ok(holder.zip(verdict))
    }

    fn verdict(&self, dir: &Path, working: &Record, claim: &Record) -> Result<Verdict> {
        let across_releases = release(working) != release(claim);
        if !across_releases && working.fingerprint == claim.fingerprint {
            return Ok(Verdict::Resume);
        }
        if self.overwrite {
            return Ok(Verdict::Replace);
        }
        let mut differences = Differences {
            across_releases,
            ..Differences::default()
        };
        if across_releases && !working.is_finished() {
            // Everything is computed again, so it does no harm if the inputs were copied since.
            differences.ignored.push("].modified".into());
        }
        if (self.compare)(working, &mut differences).is_err() {
            let phrase = format!("those of {} cannot be read", release(working));
            differences.found.push(phrase);
        }
        match differences.phrase() {
            None if across_releases && working.is_finished() => Ok(Verdict::Leave),
            None if across_releases => Ok(Verdict::CarryOver),
            None if matches!(self.parts, Parts::Each(_)) => Ok(Verdict::Grow),
            phrase => Err(Error::input(
                dir,
                format!(
                    "the folder holds a {} with other inputs or settings: {}",
                    self.kind,
                    phrase.unwrap_or("its fingerprint differs".into())
                ),
                "Choose another --out, or add --overwrite to replace it",
            )),
        }
    }
}

impl Holder {
    fn read(dir: &Path, kind: &str) -> Result<Option<Self>> {
        let (path, next) = (dir.join(RECORD), dir.join(NEXT_RECORD));
        // A crash of the machine can leave a file that is empty, or full of zeros.
        let is_blank = |bytes: Vec<u8>| bytes.iter().all(|&byte| byte <= b' ');
        if !path.exists() || fs::read(&path).is_ok_and(is_blank) {
            return Ok(None);
        }
        let shown = Record::read(&path).map_err(|error| match error {
            Error::Input { cause, .. } => Error::input(
                &path,
                format!("{cause}, so there is no telling which files are sphereburst's"),
                "Choose another --out; or remove it if it was this run's, whose parts are then used again",
            ),
            other => other,
        })?;
        if shown.kind != kind {
            let cause = format!("the folder holds a {}", shown.kind);
            return Err(Error::input(dir, cause, "Choose another --out"));
        }
        let next = Record::read(&next).ok().filter(|_| shown.is_finished());
        let working = next.unwrap_or_else(|| shown.clone());
        Ok(Some(Self { shown, working }))
    }

    /// In place of a record that is lost. A part of this same run shows that the `tables` are ours.
    fn of_parts(dir: &Path, claim: &Record, tables: &[String]) -> Option<Self> {
        let (names, units) = (
            names_in(dir, PARTS, |n| unit_of(n).is_some()),
            claim.units(),
        );
        let mut parts = names
            .iter()
            .flat_map(|name| read_part::<IgnoredAny>(&dir.join(name)));
        parts.find(|part| units.contains_key(&part.fingerprint))?;
        let shown = Record {
            parts: 1 + unit_of(&names.last()?[PARTS.len() + 1..])?,
            files: Some(tables.iter().map(|name| (name.clone(), None)).collect()),
            ..claim.clone()
        };
        let working = shown.clone();
        Some(Self { shown, working })
    }
}

fn release(record: &Record) -> String {
    format!("version {} (ranking {})", record.version, record.ranking)
}
