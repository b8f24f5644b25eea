//! Putting finished results in the place of whatever a folder showed.

use std::collections::HashSet;
use std::fs;
use std::io::ErrorKind;
use std::path::{Component, Path};

use serde::Serialize;
use serde_json::json;

use super::differences::listed;
use super::record::{Files, Status, checksum};
use super::{NEXT_RECORD, RECORD, Record, Store, first_release};
use crate::io::atomic;
use crate::threads::lock;
use crate::{Error, Result};

/// The report's name in a folder of results.
pub(crate) const PAGE: &str = "report.html";
/// Every release signs its reports so. They are built apart from the run, so no record lists them.
pub(crate) const PAGE_SIGNATURE: &str = "<footer>Page built by sphereburst ";

impl Store {
    /// Finishes the run with the [drafted](Store::table_draft) `tables`, and those of its parts'
    /// files that are `wanted`.
    ///
    /// All of them are whole before the first is moved. While they are moved, `run.json` says
    /// `running` and lists the old files and the new, so that the same command can finish.
    pub(crate) fn publish(
        &self,
        tables: &[&str],
        wanted: impl Fn(&str) -> bool,
        outcome: &impl Serialize,
    ) -> Result<()> {
        let (dir, old) = (&self.dir, own_files(&self.dir, &self.shown));
        let (mut files, mut incoming, mut outgoing) = (Files::new(), Vec::new(), Vec::new());
        for &name in tables {
            if dir.join(name).exists() && !old.contains_key(name) {
                in_the_way(dir, &[name.to_owned()])?;
            }
            files.insert(name.into(), Some(checksum(&self.table_draft(name))?));
            incoming.push((self.table_draft(name), dir.join(name)));
        }
        let parts = lock(&self.part_files);
        for (&unit, own) in parts.iter() {
            for (name, sum) in own {
                let (draft, place) = (self.draft(unit, name), dir.join(name));
                if wanted(name) && !files.contains_key(name) {
                    files.insert(name.clone(), sum.clone());
                    incoming.extend((checksum(&draft).ok() == *sum).then_some((draft, place)));
                } else if files.get(name) != Some(sum) && checksum(&place).ok() == *sum {
                    // Kept out of sight, so that its part stays whole.
                    outgoing.push((place, draft));
                }
            }
        }

        let mut record = self.claim.clone();
        if self.finished().is_none() || files != old {
            let touched = old.keys().chain(files.keys());
            record.files = Some(touched.map(|name| (name.clone(), None)).collect());
            record.write(&dir.join(RECORD))?;
            remove_page(dir)?;
        }
        for (from, to) in outgoing.iter().chain(&incoming) {
            move_file(from, to)?;
        }
        let stale = old.keys().filter(|name| !files.contains_key(*name));
        for name in stale.map(String::as_str).chain([NEXT_RECORD]) {
            remove(dir, name)?;
        }
        let each = parts.iter();
        let hidden = each.flat_map(|(&unit, own)| own.keys().map(move |name| (unit, name)));
        let hidden: HashSet<_> = hidden.map(|(unit, name)| self.draft(unit, name)).collect();
        // The other drafts belong to parts that were never finished, or that are no more.
        for draft in fs::read_dir(self.stage()).into_iter().flatten().flatten() {
            if !hidden.contains(&draft.path()) {
                let _ = fs::remove_file(draft.path());
            }
        }
        let _ = fs::remove_dir(self.stage());
        for (key, value) in json!(outcome).as_object().into_iter().flatten() {
            record.body[key] = value.clone();
        }
        (record.status, record.files) = (Status::Finished, Some(files));
        (record.carried_over, record.grown) = (false, false);
        record.write(&dir.join(RECORD))
    }
}

/// The results that `record` says are ours.
pub(super) fn own_files(dir: &Path, record: &Record) -> Files {
    record.files.clone().unwrap_or_else(|| {
        let names = first_release::results(dir, record);
        names.into_iter().map(|name| (name, None)).collect()
    })
}

/// Fails if there are `names`: files that we did not write, where we have to.
pub(crate) fn in_the_way(dir: &Path, names: &[String]) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let names = listed(names, ", ");
    Err(Error::input(
        dir,
        format!(
            "the results would replace files that no run of sphereburst lists as its own ({names})"
        ),
        "Move them away, or choose another --out",
    ))
}

/// Whether the report's name is taken by a file that we did not write.
pub(crate) fn is_foreign_page(dir: &Path) -> bool {
    let page = fs::read(dir.join(PAGE));
    page.is_ok_and(|page| !String::from_utf8_lossy(&page).contains(PAGE_SIGNATURE))
}

/// Removes our report, which would pass for that of newer results.
pub(crate) fn remove_page(dir: &Path) -> Result<()> {
    match is_foreign_page(dir) {
        true => Ok(()),
        false => remove(dir, PAGE),
    }
}

/// Removes the file `name` if it is there, and its folder if that is then empty.
pub(super) fn remove(dir: &Path, name: &str) -> Result<()> {
    // Records travel, and one must not reach out of its folder.
    if !(Path::new(name).components()).all(|part| matches!(part, Component::Normal(_))) {
        return Ok(());
    }
    let path = dir.join(name);
    match (fs::remove_file(&path), name.split_once('/')) {
        (Err(error), _) if error.kind() != ErrorKind::NotFound => {
            return Err(Error::io("remove", &path)(error));
        }
        (Ok(()), Some((folder, _))) => drop(fs::remove_dir(dir.join(folder))),
        _ => {}
    }
    Ok(())
}

pub(super) fn move_file(from: &Path, to: &Path) -> Result<()> {
    to.parent().map_or(Ok(()), atomic::create_dir)?;
    match fs::rename(from, to) {
        // A folder of large files may be a link to another disk.
        Err(error) if error.kind() == ErrorKind::CrossesDevices => {
            atomic::write(to, fs::read(from).map_err(Error::io("read", from))?)?;
            fs::remove_file(from).map_err(Error::io("remove", from))
        }
        other => other.map_err(Error::io("write", to)),
    }
}
