//! Shards that run without a shared file system.
//!
//! | in `batch/` | holds |
//! | --- | --- |
//! | `inputs-N/` | what goes to shard N: its [`Manifest`], and links to the program and to its files |
//! | `parts-N/` | what comes back, until the next process that opens the store collects it |

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{BATCH, Jobs, is_ours, quoted, utf8, working_folder, write_script};
use crate::io::{atomic, transfer};
use crate::store::parts::{PARTS, names_in, part_name, read_part};
use crate::store::publish::move_file;
use crate::store::{DRAFTS, FORMAT, InputFile, Record, Store, read_json};
use crate::{Error, Result};

pub(super) const SHARD_SCRIPT: &str = "transferred.sh";
pub(super) const INPUTS: &str = "inputs-";
pub(super) const RETURNED: &str = "parts-";
const MANIFEST: &str = "job.json";
const PROGRAM: &str = "sphereburst";
const COPIES: &str = "root";

/// What a run's jobs need, beyond the files that were read to set it up.
#[derive(Default)]
pub(crate) struct Needs<'a> {
    /// The parts that are to be made.
    pub(crate) lacking: Vec<usize>,
    /// The files of a recording, if a part needs only some.
    pub(crate) inputs: Vec<&'a Path>,
    /// For the first parts, those among `inputs`. The others need all.
    pub(crate) inputs_of_parts: Vec<Vec<usize>>,
    /// What the whole recording has settled, and some of its files might settle otherwise.
    pub(crate) settled: Value,
    /// For temporary files.
    pub(crate) scratch_bytes: u64,
}

/// What goes to one shard.
pub(crate) struct Shipment {
    files: BTreeSet<PathBuf>,
    parts: Vec<String>,
    settled: Value,
}

#[derive(Clone, Serialize, Deserialize)]
struct Manifest {
    format: u32,
    shard: usize,
    /// The fingerprints of the parts to make.
    parts: Vec<String>,
    /// Each file's time of change, by its place.
    changed: BTreeMap<PathBuf, Duration>,
    settled: Value,
}

/// A shard that has arrived on its machine.
#[derive(Clone)]
pub(crate) struct Job {
    manifest: Manifest,
    /// Where its parts go.
    pub(in crate::store) out: PathBuf,
}

impl Job {
    /// Takes up the shipment in `dir`. From here on, the process reads the copies there.
    pub(crate) fn begin(dir: &Path) -> Result<Self> {
        let mut manifest: Manifest = read_json(&dir.join(MANIFEST), FORMAT)?;
        let dir = dir.canonicalize().map_err(Error::io("find", dir))?;
        transfer::use_copies(dir.join(COPIES), std::mem::take(&mut manifest.changed));
        let out = dir.with_file_name(format!("{RETURNED}{}", manifest.shard));
        Ok(Self { manifest, out })
    }

    /// See [`Needs::settled`].
    pub(crate) fn settled(&self) -> &Value {
        &self.manifest.settled
    }

    /// Its parts, as the run that it sees in its files numbers them.
    pub(in crate::store) fn units(&self, claim: &Record) -> Result<Vec<usize>> {
        let all = claim.units();
        let own = self
            .manifest
            .parts
            .iter()
            .map(|part| all.get(part).copied());
        own.collect::<Option<_>>().ok_or_else(|| {
            let cause = "the program or the inputs are not those that this job was written for";
            Error::invalid(cause, "Give the command with --submit again")
        })
    }
}

impl Store {
    /// Shares the work out among `most` shards or fewer. Each gets consecutive parts, and so few files.
    pub(crate) fn shipments(&self, needs: &Needs, most: usize) -> Vec<Shipment> {
        let mut common = transfer::files_read();
        for &path in &needs.inputs {
            common.remove(path);
        }
        let (count, shards) = (needs.lacking.len(), most.min(needs.lacking.len()));
        let shipment = |shard: usize| {
            let units = &needs.lacking[shard * count / shards..(shard + 1) * count / shards];
            let own = units.iter().map(|&unit| needs.inputs_of_parts.get(unit));
            let own: BTreeSet<usize> = match own.collect::<Option<Vec<_>>>() {
                Some(lists) => lists.into_iter().flatten().copied().collect(),
                None => (0..needs.inputs.len()).collect(),
            };
            let own = own.into_iter().map(|index| needs.inputs[index].to_owned());
            Shipment {
                files: common.iter().cloned().chain(own).collect(),
                parts: units
                    .iter()
                    .map(|&u| self.claim.part_fingerprint(u))
                    .collect(),
                settled: needs.settled.clone(),
            }
        };
        (0..shards).map(shipment).collect()
    }
}

impl Jobs<'_> {
    /// Lays out `shipments` in the jobs' folder `dir`. Returns the disk space that each one needs.
    pub(super) fn pack(&self, dir: &Path, shipments: &[Shipment]) -> Result<Vec<u64>> {
        let program = Path::new(&self.command[0]);
        check_program(program)?;
        let here = quoted(utf8(&transfer::place(&working_folder()?))?);
        let script = format!(
            "export TMPDIR=\"$PWD\"\n\
             inputs=\"$PWD/{INPUTS}$1\"\n\
             mkdir -p \"{RETURNED}$1\" \"$inputs/{COPIES}\"/{here} && cd \"$inputs/{COPIES}\"/{here} || exit\n\
             [ -x \"$inputs/{PROGRAM}\" ] || chmod +x \"$inputs/{PROGRAM}\"\n\
             shift\n\
             set -- --job \"$inputs\" \"$@\"\n\
             exec \"$inputs/{PROGRAM}\" {}\n",
            self.arguments()
        );
        write_script(&dir.join(SHARD_SCRIPT), &script)?;
        for name in numbered(dir, INPUTS) {
            fs::remove_dir_all(&name).map_err(Error::io("remove", &name))?;
        }
        let pack = |(shipment, shard): (&Shipment, usize)| {
            let dir = dir.join(format!("{INPUTS}{shard}"));
            let (mut bytes, mut changed) = (link(program, &dir.join(PROGRAM))?, BTreeMap::new());
            for file in &shipment.files {
                let (place, time) = (transfer::place(file), InputFile::time_of_change(file)?);
                utf8(&place)?;
                if changed.insert(place.clone(), time).is_none() {
                    bytes += link(file, &dir.join(COPIES).join(place))?;
                }
            }
            let manifest = Manifest {
                format: FORMAT,
                shard,
                parts: shipment.parts.clone(),
                changed,
                settled: shipment.settled.clone(),
            };
            let write = |out: &mut dyn std::io::Write| Ok(serde_json::to_writer(out, &manifest)?);
            atomic::write_with(&dir.join(MANIFEST), write).map(|()| bytes)
        };
        shipments.iter().zip(1..).map(pack).collect()
    }
}

/// The Python package's command is a script, which is of no use without its installation.
fn check_program(program: &Path) -> Result<()> {
    let mut head = [0; 2];
    let read = File::open(program).and_then(|mut file| file.read_exact(&mut head));
    read.map_err(Error::io("read", program))?;
    if &head != b"#!" {
        return Ok(());
    }
    let remedy = "Submit with the program that `cargo install` builds";
    Err(Error::input(
        program,
        "a script cannot be transferred to a job",
        remedy,
    ))
}

/// HTCondor transfers the file that a link leads to. Returns the disk space that its copy takes.
fn link(file: &Path, place: &Path) -> Result<u64> {
    let target = file.canonicalize().map_err(Error::io("find", file))?;
    place.parent().map_or(Ok(()), atomic::create_dir)?;
    #[cfg(unix)]
    let linked = std::os::unix::fs::symlink(&target, place);
    #[cfg(not(unix))]
    let linked = fs::hard_link(&target, place);
    linked.map_err(Error::io("create", place))?;
    Ok(target.metadata().map_err(Error::io("read", file))?.len())
}

/// The entries of `dir` that are called `prefix` and a number.
pub(super) fn numbered(dir: &Path, prefix: &str) -> Vec<PathBuf> {
    let is_one = |name: &str| {
        name.strip_prefix(prefix)
            .is_some_and(|n| n.parse::<u32>().is_ok())
    };
    names_in(dir, ".", is_one)
        .iter()
        .map(|name| dir.join(name))
        .collect()
}

/// Moves the parts of `claim` that jobs have sent back into the folder `dir`.
pub(in crate::store) fn collect_parts(dir: &Path, claim: &Record) -> Result<()> {
    let batch = dir.join(BATCH);
    let returned = numbered(&batch, RETURNED);
    if returned.is_empty() || !is_ours(&batch) {
        return Ok(());
    }
    let units = claim.units();
    for folder in returned {
        for name in names_in(&folder, DRAFTS, |_| true) {
            move_file(&folder.join(&name), &dir.join(&name))?;
        }
        for name in names_in(&folder, PARTS, |_| true) {
            let part = read_part::<IgnoredAny>(&folder.join(&name)).ok();
            if let Some(&unit) = part.and_then(|part| units.get(&part.fingerprint)) {
                move_file(&folder.join(name), &dir.join(part_name(unit)))?;
            }
        }
        fs::remove_dir_all(&folder).map_err(Error::io("remove", &folder))?;
    }
    Ok(())
}
