//! What a record says of the files that were read.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::io::transfer;
use crate::{Error, Recording, Result};

/// A file's size and time of change stand in for its content, which may be terabytes.
/// Release 0.1.0 stored some of these keys for searches and others for campaigns.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct InputFile {
    pub(crate) path: String,
    name: String,
    format: String,
    pub(crate) size_bytes: u64,
    /// In seconds since 1970.
    modified: Option<f64>,
    /// Those that it supplies, which tell `H1=a L1=b` from `H1=b L1=a`.
    channels: Option<Vec<String>>,
}

impl InputFile {
    pub(crate) fn all_of(recording: &Recording) -> Result<Vec<Self>> {
        let mut supplied = BTreeMap::<&Path, Vec<String>>::new();
        for channel in recording.channels() {
            for file in &channel.files {
                supplied.entry(file).or_default().push(channel.name.clone());
            }
        }
        let describe = |input: &crate::Input| {
            Ok(Self {
                path: input.path.to_string_lossy().into_owned(),
                name: file_name(&input.path),
                format: input.format.into(),
                size_bytes: input.size_bytes,
                modified: Some(Self::time_of_change(&input.path)?.as_secs_f64()),
                channels: Some(supplied.remove(&*input.path).unwrap_or_default()),
            })
        };
        recording.inputs().iter().map(describe).collect()
    }

    /// Since 1970.
    pub(crate) fn time_of_change(path: &Path) -> Result<Duration> {
        if let Some(time) = transfer::original_time_of_change(path) {
            return Ok(time);
        }
        let time = fs::metadata(path).and_then(|metadata| metadata.modified());
        let time = time.map_err(Error::io("read", path))?;
        Ok(time.duration_since(UNIX_EPOCH).unwrap_or_default())
    }

    pub(crate) fn name(&self) -> String {
        match self.name.is_empty() {
            true => file_name(Path::new(&self.path)),
            false => self.name.clone(),
        }
    }

    /// What is known of it apart from its folder, which may move.
    pub(crate) fn description(&self) -> Value {
        let known = [
            ("name", json!(self.name())),
            ("size_bytes", json!(self.size_bytes)),
            ("modified", json!(self.modified)),
            ("channels", json!(self.channels)),
        ];
        known.into_iter().filter(|(_, v)| !v.is_null()).collect()
    }

    /// The descriptions of `files`, in an order of their own.
    pub(crate) fn identity(files: &[Self]) -> Value {
        let mut entries: Vec<Value> = files.iter().map(Self::description).collect();
        entries.sort_by_cached_key(Value::to_string);
        entries.into()
    }
}

fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}
