//! Taking a folder for a run: a new one, one to resume, or one whose results are to be replaced.

use std::fs;
use std::path::Path;

use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::lock::Lock;
use super::parts::{Fault, part_name, read_part};
use super::publish::{in_the_way, own_files, remove};
use super::record::{Status, VERSION};
use super::{
    Differences, FORMAT, NEXT_RECORD, PRIVATE, RECORD, Record, Store, Task, first_release,
};
use crate::digest::digest;
use crate::{Error, Monitor, Result};

/// A run that asks for a folder.
pub(crate) struct Claim<'a> {
    pub(crate) kind: &'static str,
    pub(crate) ranking: u32,
    pub(crate) parts: usize,
    /// Every table that it may write.
    pub(crate) tables: &'a [&'a str],
    /// The one that it shows while that grows.
    pub(crate) preview: Option<&'a str>,
    /// For the record.
    pub(crate) setup: Value,
    /// All that changes the parts, and nothing else.
    pub(crate) identity: Value,
    /// Finds how a recorded run differs from this one.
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
struct Holder {
    /// `run.json`.
    shown: Record,
    /// The run that the parts belong to. It may be about to replace the one that is shown.
    working: Record,
}

enum Verdict {
    Resume,
    Replace,
    /// The same run, begun by another release.
    CarryOver,
    Leave,
}

impl Claim<'_> {
    pub(crate) fn open(&self, dir: &Path, monitor: &dyn Monitor) -> Result<Opened> {
        let mut claim = self.record();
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
                claim.carried_over = working.carried_over;
                shown
            }
            Some((holder, verdict)) => {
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
        Ok(Opened::Claimed(Box::new(Store {
            _lock: Lock::for_work(dir, self.task.writes_results())?,
            dir: dir.to_owned(),
            task: self.task,
            part_files: Default::default(),
            claim,
            shown,
        })))
    }

    fn record(&self) -> Record {
        let identity = json!([self.kind, VERSION, self.ranking, self.identity]);
        Record {
            path: RECORD.into(),
            format: FORMAT,
            kind: self.kind.into(),
            version: VERSION.into(),
            ranking: self.ranking,
            status: Status::Running,
            fingerprint: digest(identity.to_string()),
            parts: self.parts,
            carried_over: false,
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
        let verdict = holder
            .as_ref()
            .map(|holder| self.verdict(dir, &holder.working, claim));
        let verdict = verdict.transpose()?;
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
            present.extend((claimed..self.parts).map(part_name).filter(is_alien));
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
        if !path.exists() {
            return Ok(None);
        }
        let shown = Record::read(&path).map_err(|error| match error {
            Error::Input { cause, .. } => Error::input(
                &path,
                format!("{cause}, so there is no telling which files are sphereburst's"),
                "Choose another --out, or move the folder's results away",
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
}

fn release(record: &Record) -> String {
    format!("version {} (ranking {})", record.version, record.ranking)
}

/// Clears away the work of the run that held `dir`, though not its results if they are finished,
/// and then records `claim`. Returns what `run.json` now holds.
fn take_over(dir: &Path, holder: Option<Holder>, claim: &Record) -> Result<Record> {
    let _alone = Lock::for_work(dir, true)?;
    if let Some(Holder { shown, working }) = &holder {
        let mut obsolete = Vec::new();
        if !shown.is_finished() {
            obsolete.extend(own_files(dir, shown).into_keys());
        }
        if working.files.is_none() && working.kind == "search" {
            obsolete.extend(first_release::search_parts(dir));
        }
        for name in (0..working.parts).map(part_name) {
            match read_part::<IgnoredAny>(&dir.join(&name)) {
                // Where there are no locks, a shard that started with this one may have made it.
                Ok(part) if part.fingerprint == claim.fingerprint => continue,
                Ok(part) if !shown.is_finished() => obsolete.extend(part.files.into_keys()),
                _ => {}
            }
            obsolete.push(name);
        }
        obsolete.iter().try_for_each(|name| remove(dir, name))?;
    }
    let entries = fs::read_dir(dir.join(PRIVATE))
        .into_iter()
        .flatten()
        .flatten();
    for stage in entries.filter(|entry| entry.file_name() != *claim.fingerprint) {
        // Fails on the files beside them, and a stage that stays only takes room.
        let _ = fs::remove_dir_all(stage.path());
    }
    match holder.map(|holder| holder.shown) {
        Some(shown) if shown.is_finished() => claim.write(&dir.join(NEXT_RECORD)).map(|()| shown),
        _ => {
            remove(dir, NEXT_RECORD)?;
            claim.write(&dir.join(RECORD)).map(|()| claim.clone())
        }
    }
}
