//! A campaign's folder: finished units are stored as they come, and the results are made from them.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::engine::Engine;
use super::part::Part;
use super::plan::Plan;
use super::record::{self, FORMAT, differences, listed};
use super::{CampaignSummary, results};
use crate::batch::Shard;
use crate::digest::digest;
use crate::io::atomic;
use crate::threads::run_on;
use crate::{Error, Monitor, Result};

const PARTS: &str = "parts";
const EXTENSION: &str = ".json.gz";
/// Far more than a unit can give.
const MAX_PART_BYTES: u64 = 1 << 28;

/// Stored with gzip, whose checksum covers all of it.
#[derive(Serialize, Deserialize)]
struct PartFile {
    format: u32,
    fingerprint: String,
    unit: usize,
    part: Part,
}

/// Why a file does not serve as a unit's part.
#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Missing,
    Damaged,
    Foreign,
    /// It holds another unit.
    Repeated,
}

pub(crate) struct Folder<'a> {
    plan: &'a Plan,
    dir: &'a Path,
    fingerprint: String,
}

impl<'a> Folder<'a> {
    /// Claims `dir` for `plan`. It must be new, empty of results, or from the same campaign.
    pub(crate) fn open(plan: &'a Plan, dir: &'a Path, overwrite: bool) -> Result<Self> {
        let folder = Self {
            fingerprint: digest(json!(plan.description).to_string()),
            plan,
            dir,
        };
        // The record is written first and read last, so shards that start together agree.
        let names = results::FILES
            .iter()
            .chain(&[PARTS, "report.html", record::FILE]);
        let present: Vec<_> = names
            .map(|name| dir.join(name))
            .filter(|path| path.exists())
            .collect();
        if !present.is_empty() {
            let previous = record::read(dir);
            if previous
                .as_ref()
                .is_ok_and(|record| record["fingerprint"] == folder.fingerprint.as_str())
            {
                return Ok(folder);
            }
            let of_search = previous.is_err() && dir.join("events.csv").exists();
            if of_search {
                return Err(Error::input(
                    dir,
                    "the folder holds a search",
                    "Choose another --out",
                ));
            }
            if !overwrite {
                return Err(folder.refusal(previous));
            }
        }
        for path in present {
            let remove = if path.is_dir() {
                fs::remove_dir_all
            } else {
                fs::remove_file
            };
            remove(path.clone()).map_err(Error::io("remove", &path))?;
        }
        folder.write_record("running", json!({}))?;
        Ok(folder)
    }

    fn refusal(&self, previous: Result<Value>) -> Error {
        let cause = match previous {
            Ok(record) => {
                let mut found = Vec::new();
                for (key, here) in &self.plan.description {
                    differences(key, &record[key], here, &mut found);
                }
                format!(
                    "the folder holds a campaign with another configuration: {}",
                    listed(&found, "; ")
                )
            }
            Err(Error::Input { cause, .. }) => {
                format!("the folder holds other results ({}: {cause})", record::FILE)
            }
            Err(_) => format!("the folder holds results with no readable {}", record::FILE),
        };
        Error::input(
            self.dir,
            cause,
            "Choose another --out, or add --overwrite to replace them",
        )
    }

    /// Does whatever has not been done yet, and writes the results.
    pub(crate) fn run(&self, monitor: &dyn Monitor) -> Result<CampaignSummary> {
        self.run_shard(Shard::WHOLE, monitor)?;
        self.assemble(monitor)
    }

    /// Does the units of `shard`, for [`Folder::merge`] to collect.
    pub(crate) fn run_shard(&self, shard: Shard, monitor: &dyn Monitor) -> Result<()> {
        let own: Vec<usize> = (shard.index..self.plan.parts())
            .step_by(shard.count)
            .collect();
        let missing: Vec<usize> = own
            .par_iter()
            .copied()
            .filter(|&unit| self.read_part(unit).is_err())
            .collect();
        if missing.len() < own.len() {
            let finished = own.len() - missing.len();
            monitor.note(&format!(
                "Resuming: {finished} of {} parts are finished",
                own.len()
            ));
        }
        if missing.is_empty() {
            return Ok(());
        }
        let engine = Engine::new(self.plan, monitor)?;
        let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let work = || {
            while let Some(&unit) = missing.get(next.fetch_add(1, Ordering::Relaxed)) {
                let stored = engine
                    .run(&self.plan.units[unit])
                    .and_then(|part| self.write_part(unit, part));
                // The other workers finish and store what they have begun.
                stored.inspect_err(|_| next.store(missing.len(), Ordering::Relaxed))?;
                let done = done.fetch_add(1, Ordering::Relaxed) + 1;
                monitor.progress("Running the campaign", done as u64, missing.len() as u64);
            }
            Ok(())
        };
        // Each worker has a pool of one thread, so that its clock counts its own unit and no other.
        let workers = rayon::current_num_threads().min(missing.len());
        thread::scope(|scope| {
            let workers: Vec<_> = (0..workers)
                .map(|_| scope.spawn(|| run_on(Some(1), work)))
                .collect();
            workers.into_iter().try_for_each(|worker| {
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    /// Writes the results of the shards, which must all be finished.
    pub(crate) fn merge(&self, monitor: &dyn Monitor) -> Result<CampaignSummary> {
        let fault = |unit| Some((part_name(unit), self.read_part(unit).err()?));
        let mut faults: Vec<_> = (0..self.plan.parts())
            .into_par_iter()
            .filter_map(fault)
            .collect();
        faults.extend(self.strays());
        match faults.is_empty() {
            true => self.assemble(monitor),
            false => Err(self.incomplete(&faults)),
        }
    }

    /// Parts under names that no unit has.
    fn strays(&self) -> Vec<(String, Fault)> {
        let entries = fs::read_dir(self.dir.join(PARTS))
            .into_iter()
            .flatten()
            .flatten();
        let mut names: Vec<_> = entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        names.retain(|name| {
            let number = name
                .strip_suffix(EXTENSION)
                .and_then(|stem| stem.parse::<usize>().ok());
            let expected =
                |n: usize| (1..=self.plan.parts()).contains(&n) && part_name(n - 1) == *name;
            name.contains(EXTENSION) && !name.starts_with('.') && !number.is_some_and(expected)
        });
        names.sort();
        let fault = |name: String| {
            let fault = self.read_file(&name).err().unwrap_or(Fault::Repeated);
            (name, fault)
        };
        names.into_iter().map(fault).collect()
    }

    fn incomplete(&self, faults: &[(String, Fault)]) -> Error {
        let kinds = [
            (Fault::Missing, "missing"),
            (Fault::Damaged, "damaged"),
            (Fault::Repeated, "repeated"),
            (Fault::Foreign, "from another campaign"),
        ];
        let phrase = |(kind, word)| {
            let of_kind = faults.iter().filter(|(_, fault)| *fault == kind);
            let names: Vec<_> = of_kind.map(|(name, _)| name.clone()).collect();
            (!names.is_empty()).then(|| format!("{word}: {}", listed(&names, ", ")))
        };
        let phrases: Vec<_> = kinds.into_iter().filter_map(phrase).collect();
        Error::input(
            &self.dir.join(PARTS),
            format!(
                "the {} parts cannot be merged ({})",
                self.plan.parts(),
                phrases.join("; ")
            ),
            "Remove any extra files, and run the shards again, or the command without --merge; \
             only what is lacking is done",
        )
    }

    /// Results always come from the stored parts, so they do not depend on who ran them when.
    fn assemble(&self, monitor: &dyn Monitor) -> Result<CampaignSummary> {
        let read = |unit| {
            self.read_part(unit)
                .map_err(|fault| self.incomplete(&[(part_name(unit), fault)]))
        };
        let (summary, outcome) = results::write(self.plan, self.dir, &read, monitor)?;
        self.write_record("finished", outcome)?;
        summary
            .warnings
            .iter()
            .for_each(|warning| monitor.warn(warning));
        Ok(summary)
    }

    fn write_record(&self, status: &str, outcome: Value) -> Result<()> {
        let mut record = json!({
            "format": FORMAT,
            "kind": "campaign",
            "status": status,
            "fingerprint": self.fingerprint,
            "parts": self.plan.parts(),
        });
        let entries = outcome.as_object().into_iter().flatten();
        for (key, value) in entries.chain(&self.plan.description) {
            record[key] = value.clone();
        }
        atomic::write(&self.dir.join(record::FILE), format!("{record:#}\n"))
    }

    fn write_part(&self, unit: usize, part: Part) -> Result<()> {
        let file = PartFile {
            format: FORMAT,
            fingerprint: self.fingerprint.clone(),
            unit,
            part,
        };
        atomic::write_with(&self.part_path(&part_name(unit)), |out| {
            let mut packed = GzEncoder::new(out, Compression::default());
            packed.write_all(&serde_json::to_vec(&file)?)?;
            packed.try_finish()
        })
    }

    fn read_part(&self, unit: usize) -> std::result::Result<Part, Fault> {
        let file = self.read_file(&part_name(unit))?;
        (file.unit == unit)
            .then_some(file.part)
            .ok_or(Fault::Repeated)
    }

    fn read_file(&self, name: &str) -> std::result::Result<PartFile, Fault> {
        let mut bytes = Vec::new();
        fs::File::open(self.part_path(name))
            .and_then(|file| {
                GzDecoder::new(file)
                    .take(MAX_PART_BYTES)
                    .read_to_end(&mut bytes)
            })
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => Fault::Missing,
                _ => Fault::Damaged,
            })?;
        let file: PartFile = serde_json::from_slice(&bytes).map_err(|_| Fault::Damaged)?;
        let ours = file.format == FORMAT && file.fingerprint == self.fingerprint;
        ours.then_some(file).ok_or(Fault::Foreign)
    }

    fn part_path(&self, name: &str) -> PathBuf {
        self.dir.join(PARTS).join(name)
    }
}

/// Counted from 1 like the shards, so that shard I of N makes parts I, I + N, …
fn part_name(unit: usize) -> String {
    format!("{:06}{EXTENSION}", unit + 1)
}
