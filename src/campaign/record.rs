//! A campaign's keys in `run.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::plan::Plan;
use crate::search::Tuning;
use crate::search::stored::chosen::{Chosen, OPTIONAL, deciding};
use crate::store::{Differences, InputFile, Record};
use crate::{Backend, Method, Recording, Result, SearchSettings};

pub(crate) const KIND: &str = "campaign";

/// What was asked for. A reader may take the settings and the detector as types of its own.
#[derive(Serialize, Deserialize)]
pub(crate) struct Setup<Settings = SearchSettings, Detector = Value> {
    /// A [`Config`](super::config::Config).
    pub(crate) config: Value,
    pub(crate) detector: Detector,
    pub(crate) methods: BTreeMap<Method, MethodSetup<Settings>>,
    /// Release 0.1.0 did not store this.
    chosen: Option<Chosen>,
    pub(super) inputs: Vec<InputFile>,
    pub(super) channels: Vec<String>,
    waveform_files_sha256: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MethodSetup<Settings> {
    /// The statistic from which events are kept.
    pub(super) floor: f64,
    /// With every default filled in.
    pub(crate) settings: Settings,
}

/// What came of it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) trials: usize,
    pub(crate) background: BTreeMap<Method, NoiseSearched>,
    pub(super) scanners: Vec<ScannerUsed>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct NoiseSearched {
    pub(crate) duration_s: f64,
    /// The time in which events that are not `echoed` were sought. Release 0.1.0 had no others.
    pub(crate) thorough_s: Option<f64>,
    /// Those that pass the vetoes.
    pub(crate) events: usize,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ScannerUsed {
    pub(super) backend: Backend,
    pub(super) adapter: String,
}

impl Plan {
    pub(super) fn setup(&self) -> Result<Setup> {
        let method = |tuning: &Tuning| {
            let (floor, settings) = (self.floor(tuning), deciding(&tuning.settings));
            (settings.method, MethodSetup { floor, settings })
        };
        let inputs = self.recording.as_ref().map(InputFile::all_of).transpose()?;
        let channels = self.recording.iter().flat_map(Recording::channels);
        Ok(Setup {
            config: json!(self.config),
            detector: self.detector.describe(),
            methods: self.tunings.iter().map(method).collect(),
            chosen: Some(self.chosen.clone()),
            inputs: inputs.unwrap_or_default(),
            channels: channels.map(|channel| channel.name.clone()).collect(),
            waveform_files_sha256: self.waveform_files_sha256.clone(),
        })
    }
}

impl Setup {
    pub(super) fn chosen(&self) -> Chosen {
        let of_method =
            |method: &MethodSetup<_>| Chosen::in_first_release(&method.settings, &self.detector);
        let all =
            || (self.methods.values()).fold(Chosen::default(), |all, m| all.with(&of_method(m)));
        self.chosen.clone().unwrap_or_else(all)
    }

    /// All that changes the parts, and nothing else.
    pub(super) fn identity(&self) -> Value {
        json!({
            "config": self.config,
            "detector": self.detector,
            "methods": self.methods,
            "inputs": InputFile::identity(&self.inputs),
            "channels": self.channels,
            "waveform_files_sha256": self.waveform_files_sha256,
        })
    }

    /// Finds how the campaign in `record` differs from this one.
    pub(super) fn compare(&self, record: &Record, differences: &mut Differences) -> Result<()> {
        let stored: Self = record.setup()?;
        // It follows from the threshold.
        differences.ignored.push(".floor".into());
        if differences.across_releases {
            let either = stored.chosen().with(&self.chosen());
            differences.ignored.extend(either.defaults());
            differences.optional = OPTIONAL;
        }
        differences.compare("", &stored.identity(), &self.identity());
        Ok(())
    }
}
