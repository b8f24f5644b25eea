//! The stored parts of a run, and the files that belong to them.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::Path;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use rayon::prelude::*;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::batch::Shard;
use super::differences::listed;
use super::publish::move_file;
use super::record::{Files, checksum};
use super::{Record, Store, Task};
use crate::digest::digest;
use crate::io::atomic;
use crate::threads::lock;
use crate::{Error, Monitor, Result};

pub(super) const PARTS: &str = "parts";
/// Parts of releases 0.1.0 and 0.2.0, in the formats 1 and 2, have other rankings and are made again.
/// Those of format 2 are still read for the list of their files.
const PART_FORMAT: u32 = 3;
/// Far more than a part can hold.
const MAX_PART_BYTES: u64 = 1 << 30;

/// Stored with gzip, after a line with its SHA-256.
#[derive(Serialize, Deserialize)]
pub(super) struct PartFile<T> {
    format: u32,
    pub(super) fingerprint: String,
    pub(super) files: Files,
    part: T,
}

/// Why a file does not serve as a part.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fault {
    Missing,
    Damaged,
    /// One of its files is missing or damaged.
    Incomplete,
    /// It holds another part of this run.
    Repeated,
    Foreign,
}

/// Parts that a process has read, by their fingerprints. They serve each later state of its run.
pub(crate) struct Known<T>(HashMap<String, (T, Files)>);

impl<T> Default for Known<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl Store {
    /// The parts that this process has to make. A merge makes none, and fails if any is lacking.
    pub(crate) fn lacking<T: DeserializeOwned>(&self, monitor: &dyn Monitor) -> Result<Vec<usize>> {
        let own: Vec<usize> = match &self.task {
            Task::Shard(Shard { index, count }) => (*index..self.parts()).step_by(*count).collect(),
            Task::Job(job) => job.units(&self.claim)?,
            _ => (0..self.parts()).collect(),
        };
        let read = lock(&self.part_files);
        let unread = own.iter().filter(|unit| !read.contains_key(unit));
        let unread: Vec<usize> = unread.copied().collect();
        drop(read);
        let fault = |&unit: &usize| Some((unit, self.check::<T>(unit).err()?));
        let faults: Vec<(usize, Fault)> = unread.par_iter().filter_map(fault).collect();
        // Nobody is going to repeat the shards that ran under another release.
        if matches!(self.task, Task::Merge) && !self.is_carried_over() {
            let named = faults.iter().map(|&(unit, fault)| (part_name(unit), fault));
            let faults: Vec<_> = named.chain(self.strays()).collect();
            if !faults.is_empty() {
                return Err(self.refusal(&faults));
            }
        } else if faults.len() < own.len() {
            let (finished, all) = (own.len() - faults.len(), own.len());
            monitor.note(&format!("Resuming: {finished} of {all} parts are finished"));
        }
        let is_harmed = |(_, fault): &&(usize, Fault)| *fault != Fault::Missing;
        let harmed = faults.iter().filter(is_harmed);
        let harmed: Vec<_> = harmed
            .map(|&(unit, fault)| (part_name(unit), fault))
            .collect();
        if !harmed.is_empty() {
            let phrase = self.describe(&harmed);
            monitor.warn(&format!("some parts are made again ({phrase})"));
        }
        Ok(faults.into_iter().map(|(unit, _)| unit).collect())
    }

    /// Stores a finished part, whose `files` have been written to their [drafts](Store::draft).
    pub(crate) fn put(&self, unit: usize, part: &impl Serialize, files: &[String]) -> Result<()> {
        let sum = |name: &String| {
            // A second process that makes the same part may have moved it already.
            let sum = checksum(&self.draft(unit, name)).or_else(|_| checksum(&self.dir.join(name)));
            Ok((name.clone(), Some(sum?)))
        };
        let file = PartFile {
            format: PART_FORMAT,
            fingerprint: self.claim.part_fingerprint(unit),
            files: files.iter().map(sum).collect::<Result<_>>()?,
            part,
        };
        atomic::write_with(&self.dir.join(part_name(unit)), |out| {
            let json = serde_json::to_string(&file)?;
            let mut packed = GzEncoder::new(out, Compression::fast());
            std::io::Write::write_fmt(&mut packed, format_args!("{}\n{json}", digest(&json)))?;
            packed.try_finish()
        })?;
        // A long run shows its files as they come, unless finished results are there.
        let shows = !self.shown.is_finished() && !matches!(self.task, Task::Job(_));
        for name in files.iter().filter(|_| shows) {
            if !self.dir.join(name).exists() {
                // One that stays behind is published with the results.
                let _ = move_file(&self.draft(unit, name), &self.dir.join(name));
            }
        }
        Ok(())
    }

    /// A finished part. Only the files of parts that were read can be published.
    pub(crate) fn get<T: DeserializeOwned>(&self, unit: usize) -> Result<T> {
        let file = self.read(unit);
        let file = file.map_err(|fault| self.refusal(&[(part_name(unit), fault)]))?;
        let mut files = lock(&self.part_files);
        files.insert(unit, file.files);
        Ok(file.part)
    }

    /// Takes the `known` parts of this run as read, and forgets all others.
    pub(crate) fn recall<T>(&self, known: &mut Known<T>) {
        let units = self.claim.units();
        (known.0).retain(|fingerprint, _| units.contains_key(fingerprint));
        let each = (known.0.iter()).map(|(key, (_, files))| (units[key], files.clone()));
        lock(&self.part_files).extend(each);
    }

    /// Like [`Store::get`], but a part is read only once, and then kept as `trim` leaves it.
    pub(crate) fn get_known<'a, T: DeserializeOwned>(
        &self,
        unit: usize,
        known: &'a mut Known<T>,
        trim: impl FnOnce(&mut T),
    ) -> Result<&'a T> {
        let fingerprint = self.claim.part_fingerprint(unit);
        if !known.0.contains_key(&fingerprint) {
            let mut part = self.get(unit)?;
            trim(&mut part);
            let files = lock(&self.part_files)[&unit].clone();
            known.0.insert(fingerprint.clone(), (part, files));
        }
        Ok(&known.0[&fingerprint].0)
    }

    fn read<T: DeserializeOwned>(&self, unit: usize) -> std::result::Result<PartFile<T>, Fault> {
        let file = read_part::<T>(&self.dir.join(part_name(unit)))?;
        match file.fingerprint == self.claim.part_fingerprint(unit) {
            true => Ok(file),
            false => Err(self.misplaced(&file.fingerprint)),
        }
    }

    /// What is wrong with a whole part that lies under another's name.
    fn misplaced(&self, fingerprint: &str) -> Fault {
        match (0..self.parts()).any(|unit| self.claim.part_fingerprint(unit) == fingerprint) {
            true => Fault::Repeated,
            false => Fault::Foreign,
        }
    }

    fn check<T: DeserializeOwned>(&self, unit: usize) -> std::result::Result<(), Fault> {
        let is_whole = |(name, sum): (&String, &Option<String>)| {
            let places = [self.dir.join(name), self.draft(unit, name)];
            places.iter().any(|path| checksum(path).ok() == *sum)
        };
        let whole = self.read::<T>(unit)?.files.iter().all(is_whole);
        whole.then_some(()).ok_or(Fault::Incomplete)
    }

    /// Parts under names that no part has, which tell of a mistake in collecting them.
    fn strays(&self) -> impl Iterator<Item = (String, Fault)> {
        let is_stray = |name: &str| {
            !name.starts_with('.') && unit_of(name).is_none_or(|unit| unit >= self.parts())
        };
        let stray = |name: String| {
            let file = read_part::<IgnoredAny>(&self.dir.join(&name)).ok()?;
            Some((name, self.misplaced(&file.fingerprint)))
        };
        (names_in(&self.dir, PARTS, is_stray).into_iter()).filter_map(stray)
    }

    fn describe(&self, faults: &[(String, Fault)]) -> String {
        let kinds = [
            (Fault::Missing, "missing"),
            (Fault::Damaged, "damaged"),
            (Fault::Incomplete, "with a missing or damaged file"),
            (Fault::Repeated, "repeated"),
            (Fault::Foreign, &format!("from another {}", self.claim.kind)),
        ];
        let phrase = |(kind, words)| {
            let of_kind = faults.iter().filter(|(_, fault)| *fault == kind);
            let names: Vec<_> = of_kind
                .map(|(name, _)| name[PARTS.len() + 1..].into())
                .collect();
            (!names.is_empty()).then(|| format!("{words}: {}", listed(&names, ", ")))
        };
        let phrases: Vec<_> = kinds.into_iter().filter_map(phrase).collect();
        phrases.join("; ")
    }

    fn refusal(&self, faults: &[(String, Fault)]) -> Error {
        let (parts, phrase) = (self.claim.parts, self.describe(faults));
        Error::input(
            &self.dir.join(PARTS),
            format!("the {parts} parts cannot be merged ({phrase})"),
            "Remove any extra parts, and run the shards again, or the command without --merge; \
             only what is lacking is done",
        )
    }
}

impl Record {
    /// A part of the finished run that it records.
    pub(crate) fn part<T: DeserializeOwned>(&self, unit: usize) -> Result<T> {
        let path = self.path.with_file_name(part_name(unit));
        let own = read_part(&path)
            .ok()
            .filter(|file| file.fingerprint == self.part_fingerprint(unit));
        let remedy = "Give that run's command again, which makes what is lacking";
        own.map(|file| file.part).ok_or_else(|| {
            Error::input(
                &path,
                "the part is missing, damaged or another run's",
                remedy,
            )
        })
    }
}

/// Counted from 1 like the shards, so that shard I of N makes parts I, I + N, …
pub(super) fn part_name(unit: usize) -> String {
    format!("{PARTS}/{:06}.json.gz", unit + 1)
}

/// The part that a file of this `name` in the folder of parts should hold.
pub(super) fn unit_of(name: &str) -> Option<usize> {
    let digits = name
        .strip_suffix(".json.gz")
        .filter(|text| text.len() < 8)?;
    digits.parse::<usize>().ok()?.checked_sub(1)
}

pub(super) fn read_part<T: DeserializeOwned>(
    path: &Path,
) -> std::result::Result<PartFile<T>, Fault> {
    let mut text = String::new();
    let unpack = |file| (GzDecoder::new(file).take(MAX_PART_BYTES)).read_to_string(&mut text);
    match File::open(path).and_then(unpack).map_err(|e| e.kind()) {
        Err(ErrorKind::NotFound | ErrorKind::NotADirectory) => Err(Fault::Missing),
        Err(_) => Err(Fault::Damaged),
        Ok(_) => (text.split_once('\n'))
            .filter(|(sum, json)| digest(json) == *sum)
            .and_then(|(_, json)| serde_json::from_str::<PartFile<T>>(json).ok())
            .filter(|file| (2..=PART_FORMAT).contains(&file.format))
            .ok_or(Fault::Damaged),
    }
}

/// The sorted paths, from `dir`, of the entries of its `folder` whose names are `wanted`.
pub(super) fn names_in(dir: &Path, folder: &str, wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let entries = fs::read_dir(dir.join(folder))
        .into_iter()
        .flatten()
        .flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    let mut paths: Vec<_> = (names.filter(|name| wanted(name)))
        .map(|name| format!("{folder}/{name}"))
        .collect();
    paths.sort();
    paths
}
