//! `run.json`: what a folder holds, and which of its files are ours.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::fs;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::digest::{digest, digest_stream};
use crate::io::atomic;
use crate::{Error, Result};

/// The version of `run.json` and of the results beside it. New keys and columns do not raise it.
pub(crate) const FORMAT: u32 = 1;
pub(crate) const RECORD: &str = "run.json";
pub(super) const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Paths within the folder, each with its SHA-256 once that is settled.
pub(super) type Files = BTreeMap<String, Option<String>>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Status {
    Running,
    Finished,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    #[serde(skip)]
    pub(super) path: PathBuf,
    pub(super) format: u32,
    /// `search` or `campaign`.
    pub(crate) kind: String,
    pub(crate) version: String,
    #[serde(default = "first_ranking")]
    pub(crate) ranking: u32,
    pub(super) status: Status,
    /// Of the release and of everything else that the results depend on.
    pub(crate) fingerprint: String,
    #[serde(default)]
    pub(crate) parts: usize,
    /// The run began under another release.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) carried_over: bool,
    /// It has not finished, and has more data than the run before it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) grown: bool,
    /// The keys of the kind's `Setup` and, once the run is finished, of its `Outcome`.
    #[serde(flatten)]
    pub(crate) body: Value,
    /// Release 0.1.0 kept no list.
    pub(super) files: Option<Files>,
    /// Only for a run whose parts can serve another.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) part_fingerprints: Vec<String>,
}

fn first_ranking() -> u32 {
    1
}

impl Record {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.to_owned(),
            ..read_json(path, FORMAT)?
        })
    }

    pub(super) fn write(&self, path: &Path) -> Result<()> {
        atomic::write_with(path, |out| {
            serde_json::to_writer_pretty(&mut *out, self)?;
            writeln!(out)
        })
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.status == Status::Finished
    }

    /// Of all that part `unit` depends on.
    pub(super) fn part_fingerprint(&self, unit: usize) -> String {
        let listed = self.part_fingerprints.get(unit).cloned();
        listed.unwrap_or_else(|| short_digest(&format!("{} {unit}", self.fingerprint)))
    }

    /// Each part by its fingerprint.
    pub(super) fn units(&self) -> HashMap<String, usize> {
        let each = (0..self.parts).map(|unit| (self.part_fingerprint(unit), unit));
        each.collect()
    }

    /// Fails unless its events were ranked as ours are.
    pub(crate) fn check_ranking(&self, ours: u32) -> Result<()> {
        if self.ranking == ours {
            return Ok(());
        }
        let Self {
            version,
            ranking,
            kind,
            ..
        } = self;
        Err(Error::input(
            self.path.parent().unwrap_or(&self.path),
            format!(
                "version {version} made it with ranking {ranking}, and this one has ranking {ours}"
            ),
            format!("Run its {kind} again into a new folder, and give that"),
        ))
    }

    /// What the run was asked to do.
    pub(crate) fn setup<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(&self.body).map_err(|error| damaged(&self.path, error))
    }

    /// What came of it.
    pub(crate) fn outcome<T: DeserializeOwned>(&self) -> Result<T> {
        if !self.is_finished() {
            let remedy = "Wait for it, or give its command again to resume or merge it";
            return Err(Error::input(&self.path, "the run has not finished", remedy));
        }
        self.setup()
    }

    /// The results that it lists.
    pub(crate) fn file_names(&self) -> impl Iterator<Item = &String> {
        self.files.iter().flat_map(Files::keys)
    }

    /// Fails if the file `name` is not as it was written.
    pub(crate) fn verify(&self, name: &str) -> Result<()> {
        let path = self.path.with_file_name(name);
        match self.files.as_ref().and_then(|files| files.get(name)) {
            Some(Some(sum)) if checksum(&path)? != *sum => {
                Err(damaged(&path, "its checksum is not the one in run.json"))
            }
            _ => Ok(()),
        }
    }
}

/// Short enough for a file's name.
pub(super) fn short_digest(text: &str) -> String {
    digest(text)[..24].to_owned()
}

pub(super) fn checksum(path: &Path) -> Result<String> {
    let digest = fs::File::open(path).and_then(|file| digest_stream(BufReader::new(file)));
    digest.map_err(Error::io("read", path))
}

/// A JSON file of ours, whose format must be no newer than `known_format`.
pub(crate) fn read_json<T: DeserializeOwned>(path: &Path, known_format: u32) -> Result<T> {
    let bytes = fs::read(path).map_err(Error::io("read", path))?;
    let value: Value = serde_json::from_slice(&bytes).map_err(|error| damaged(path, error))?;
    match value["format"].as_u64() {
        None => Err(damaged(path, "it has no format version")),
        Some(format) if format > known_format.into() => {
            Err(Error::newer_format(format, known_format).in_file(path))
        }
        Some(_) => serde_json::from_value(value).map_err(|error| damaged(path, error)),
    }
}

/// The error for a result file that is not as it was written.
pub(crate) fn damaged(path: &Path, detail: impl Display) -> Error {
    let cause = format!("the file is damaged or cut short ({detail})");
    let remedy = "Copy it again, or repeat the command that wrote it";
    Error::input(path, cause, remedy)
}
