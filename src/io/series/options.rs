//! What the user says about a recording's files.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{GpsTime, Span};

/// A file of a recording, or a folder, LAL cache, FFL file or list of paths that stands for many.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Source {
    /// The file.
    pub path: PathBuf,
    /// The detector that recorded it, where the file does not say.
    pub detector: Option<String>,
}

impl Source {
    /// The file at `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            detector: None,
        }
    }
}

/// Parses `FILE` or `H1=FILE`. A file whose name has that form is taken as it is.
impl FromStr for Source {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        let is_name = |name: &str| {
            let is_letter = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
            !name.is_empty() && name.chars().all(is_letter)
        };
        Ok(match text.split_once('=') {
            Some((name, path)) if is_name(name) && !Path::new(text).exists() => Self {
                path: path.into(),
                // Sites are written in capitals.
                detector: Some(match name.len() {
                    2 => name.to_ascii_uppercase(),
                    _ => name.to_owned(),
                }),
            },
            _ => Self::new(text),
        })
    }
}

/// How to read a recording.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// For each name that the search uses, such as `I0` or `H1`, the name in the files.
    pub channels: BTreeMap<String, String>,
    /// Multiplies every sample, as from counts to amperes. It takes the place of the unit, and of
    /// an ADC's slope and bias, that a file states.
    pub gain: Option<f64>,
    /// Replaces `gain` for the named channels.
    pub channel_gains: BTreeMap<String, f64>,
    /// The sample rate of files that state none.
    pub rate_hz: Option<f64>,
    /// The time of the first sample of files that state none.
    pub start: Option<GpsTime>,
    /// Uses data that fail the data-quality mask of a GWOSC file.
    pub ignore_quality: bool,
    /// For a detector, such as `H1`, times at which its channels have [`Flaw::Vetoed`]. A search
    /// goes on with the other detectors.
    ///
    /// [`Flaw::Vetoed`]: crate::Flaw::Vetoed
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub vetoes: BTreeMap<String, Vec<Span>>,
}
