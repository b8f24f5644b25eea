//! A campaign's keys in `run.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::config::Reach;
use super::folder::Campaign;
use super::plan::{Plan, Unit};
use crate::search::Tuning;
use crate::search::stored::chosen::{Chosen, OPTIONAL, deciding};
use crate::store::{Differences, InputFile, Record};
use crate::{Backend, Method, Recording, Result, SearchSettings};

pub(crate) const KIND: &str = "campaign";

/// What was asked for. A reader may take the settings and the detector as types of its own.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Setup<Settings = SearchSettings, Detector = Value> {
    /// A [`Config`](super::config::Config).
    pub(crate) config: Value,
    pub(crate) detector: Detector,
    /// For each point of a scan, what made the data if that was another detector.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    true_detectors: Vec<Value>,
    pub(crate) methods: BTreeMap<Method, MethodSetup<Settings>>,
    /// Release 0.1.0 did not store this.
    chosen: Option<Chosen>,
    pub(super) inputs: Vec<InputFile>,
    pub(super) channels: Vec<String>,
    waveform_files_sha256: Vec<String>,
    /// The detector and the methods of each point of a scan. Those above are the first one's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) scan: Vec<Value>,
    /// Those of the campaigns that were combined into it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) seeds: Vec<u64>,
    /// Releases before 0.3.0 stored neither of these.
    #[serde(default)]
    pub(crate) sections: Vec<Section>,
    #[serde(default)]
    pub(super) reach: Reach,
}

/// The parts of one point of a scan, or all parts, and what their tables need to know.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Section {
    /// Each key that is scanned, and its value.
    pub(crate) scan: Vec<(String, String)>,
    /// These come first.
    pub(super) noise_parts: usize,
    pub(super) trial_parts: usize,
    pub(super) tilted_blocks: usize,
    pub(crate) noise: NoiseKind,
    /// For each method.
    pub(super) thresholds: Vec<f64>,
    pub(super) is_papers_kind: bool,
    /// Whether its background is made of deep slides.
    pub(super) is_deep: bool,
    /// Those of its settings.
    pub(super) warnings: Vec<String>,
}

impl Section {
    pub(super) fn parts(&self) -> usize {
        self.noise_parts + self.trial_parts
    }
}

/// The noise for which a campaign's rates hold.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NoiseKind {
    Gaussian,
    Glitchy,
    Recorded,
}

impl NoiseKind {
    pub(super) fn name(self) -> &'static str {
        ["gaussian", "glitchy", "recorded"][self as usize]
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MethodSetup<Settings> {
    /// The statistic from which events are kept.
    pub(super) floor: f64,
    /// With every default filled in.
    pub(crate) settings: Settings,
}

/// What came of it.
#[derive(Default, Serialize, Deserialize)]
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
    #[serde(default)]
    pub(crate) tilted_blocks: usize,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ScannerUsed {
    pub(super) backend: Backend,
    pub(super) adapter: String,
}

impl Plan {
    fn methods(&self) -> BTreeMap<Method, MethodSetup<SearchSettings>> {
        let method = |tuning: &Tuning| {
            let (floor, settings) = (self.floor(tuning), deciding(&tuning.settings));
            (settings.method, MethodSetup { floor, settings })
        };
        self.tunings.iter().map(method).collect()
    }

    fn section(&self) -> Section {
        let noise_parts = (self.units).partition_point(|unit| !matches!(unit, Unit::Trials { .. }));
        Section {
            scan: self.scan_point.cells(),
            noise_parts,
            trial_parts: self.units.len() - noise_parts,
            tilted_blocks: self.config.tilted_blocks(),
            noise: match self.recording {
                Some(_) => NoiseKind::Recorded,
                None if self.config.is_glitchy() => NoiseKind::Glitchy,
                None => NoiseKind::Gaussian,
            },
            thresholds: self.tunings.iter().map(|tuning| tuning.threshold).collect(),
            is_papers_kind: self.detector.is_papers_kind(),
            is_deep: self.config.search.background_years > 0.0,
            warnings: self.config.search.warnings(),
        }
    }
}

impl Campaign {
    pub(super) fn setup(&self) -> Result<Setup> {
        let first = &self.0[0];
        let inputs = first
            .recording
            .as_ref()
            .map(InputFile::all_of)
            .transpose()?;
        let channels = first.recording.iter().flat_map(Recording::channels);
        let scanned = self.0.iter().filter(|plan| !plan.scan_point.0.is_empty());
        Ok(Setup {
            config: json!(first.config),
            detector: first.detector.describe(),
            true_detectors: self.0.iter().filter_map(|plan| Some(plan.true_detector.as_ref()?.describe())).collect(),
            methods: first.methods(),
            chosen: Some(first.chosen.clone()),
            inputs: inputs.unwrap_or_default(),
            channels: channels.map(|channel| channel.name.clone()).collect(),
            waveform_files_sha256: first.waveform_files_sha256.clone(),
            scan: scanned.map(|plan| json!({ "detector": plan.detector.describe(), "methods": plan.methods() })).collect(),
            seeds: Vec::new(),
            sections: self.0.iter().map(Plan::section).collect(),
            reach: first.config.reach.clone(),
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
        let mut identity = json!({
            "config": self.config,
            "detector": self.detector,
            "methods": self.methods,
            "inputs": InputFile::identity(&self.inputs),
            "channels": self.channels,
            "waveform_files_sha256": self.waveform_files_sha256,
            "scan": self.scan,
            "seeds": self.seeds,
        });
        if !self.true_detectors.is_empty() {
            identity["true_detectors"] = json!(self.true_detectors);
        }
        identity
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
