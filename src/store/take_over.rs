//! Clearing a folder for a run, and keeping the work there that is of use to it.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde::de::IgnoredAny;

use super::claim::Holder;
use super::lock::Lock;
use super::parts::{PARTS, names_in, part_name, read_part};
use super::publish::{move_file, own_files, remove};
use super::{DRAFTS, NEXT_RECORD, PRIVATE, RECORD, Record, first_release};
use crate::Result;
use crate::io::atomic;

/// Records `claim` in `dir`, and returns what `run.json` then holds. Results stay for now if they
/// are finished, or if the run has grown from them.
pub(super) fn take_over(dir: &Path, holder: Option<Holder>, claim: &Record) -> Result<Record> {
    let _alone = Lock::for_work(dir, true)?;
    (holder.iter()).try_for_each(|holder| sort_parts(dir, holder, claim))?;
    for stage in names_in(dir, PRIVATE, |_| true) {
        if stage != DRAFTS {
            // An earlier release's. This fails on the files beside them, and one that stays only
            // takes room.
            let _ = fs::remove_dir_all(dir.join(stage));
        }
    }
    let mut record = claim.clone();
    match holder.map(|holder| holder.shown) {
        Some(shown) if shown.is_finished() => {
            return claim.write(&dir.join(NEXT_RECORD)).map(|()| shown);
        }
        Some(shown) if claim.grown => {
            (record.files.get_or_insert_default()).extend(own_files(dir, &shown));
        }
        _ => {}
    }
    remove(dir, NEXT_RECORD)?;
    record.path = dir.join(RECORD);
    record.write(&record.path).map(|()| record)
}

/// Gives the parts that serve `claim` their names in it, and removes the others.
fn sort_parts(dir: &Path, Holder { shown, working }: &Holder, claim: &Record) -> Result<()> {
    let (units, mut moves) = (claim.units(), Vec::new());
    let (mut obsolete, mut kept) = (Vec::new(), BTreeSet::new());
    if !shown.is_finished() && !claim.grown {
        obsolete.extend(own_files(dir, shown).into_keys());
    }
    if working.files.is_none() && working.kind == "search" {
        obsolete.extend(first_release::search_parts(dir));
    }
    for unit in 0..working.parts {
        let name = part_name(unit);
        // Most parts of a long run stay as they are, and need not be read.
        if shown.is_finished() && units.get(&working.part_fingerprint(unit)) == Some(&unit) {
            continue;
        }
        match read_part::<IgnoredAny>(&dir.join(&name)) {
            // Where there are no locks, a shard that started with this one may have made it, too.
            Ok(part) if let Some(&place) = units.get(&part.fingerprint) => {
                kept.extend(part.files.into_keys());
                moves.extend((place != unit).then_some((unit, place)));
                continue;
            }
            Ok(part) if !shown.is_finished() => obsolete.extend(part.files.into_keys()),
            _ => {}
        }
        obsolete.push(name);
    }
    let mut obsolete = obsolete.iter().filter(|name| !kept.contains(*name));
    obsolete.try_for_each(|name| remove(dir, name))?;
    // By way of the drafts, as one may take another's name.
    let aside = |unit: usize| dir.join(DRAFTS).join(format!("part-{unit}"));
    for &(from, _) in &moves {
        move_file(&dir.join(part_name(from)), &aside(from))?;
    }
    (moves.iter()).try_for_each(|&(from, to)| move_file(&aside(from), &dir.join(part_name(to))))
}

/// Removes the half-written files of processes that were killed. No other may be at work in `dir`.
pub(super) fn remove_stale_drafts(dir: &Path) {
    for folder in [".", PARTS, "events", "maps", "batch", PRIVATE, DRAFTS] {
        for name in names_in(dir, folder, atomic::is_draft) {
            // One that stays only takes room.
            let _ = fs::remove_file(dir.join(name));
        }
    }
}
