//! A search's keys in `run.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Output;
use super::chosen::{Chosen, OPTIONAL};
use crate::digest::digest;
use crate::search::{Background, Run};
use crate::store::{Differences, InputFile, Record};
use crate::{Backend, LeftOut, Recording, Result, SearchSettings, Span};

/// What was asked for. A reader may take the settings and the detector as types of its own.
#[derive(Serialize, Deserialize)]
pub(crate) struct Setup<Settings = SearchSettings, Detector = Value> {
    pub(crate) inputs: Vec<InputFile>,
    channels: Vec<Value>,
    /// With every default filled in.
    pub(crate) settings: Settings,
    /// Release 0.1.0 stored none of these three.
    chosen: Option<Chosen>,
    ignore_quality: Option<bool>,
    save_maps: Option<bool>,
    /// True, or else absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    multi_order: Option<bool>,
    pub(crate) detector: Detector,
    pub(crate) span: Span,
}

/// What came of it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    /// Of the last chunk.
    pub(super) backend: Backend,
    pub(crate) adapter: String,
    #[serde(flatten)]
    pub(crate) effort: Effort,
    pub(crate) events: usize,
    pub(crate) accepted: usize,
    pub(crate) background: Option<BackgroundSource>,
    /// Release 0.1.0 gave none.
    pub(crate) p_value: Option<f64>,
    pub(crate) warnings: Vec<String>,
    pub(crate) analysed_s: f64,
    pub(crate) left_out_s: f64,
    pub(crate) analysed: Vec<Span>,
    pub(crate) left_out: Vec<LeftOut>,
    pub(crate) channels_lost: Vec<LeftOut>,
}

/// Of the process that finished the search.
#[derive(Serialize, Deserialize)]
pub(crate) struct Effort {
    /// The scanner's counters, which differ from release to release.
    pub(super) scan: Value,
    pub(crate) threads: usize,
    pub(crate) elapsed_s: f64,
}

/// Where the false-alarm rates come from.
#[derive(Serialize, Deserialize)]
#[serde(tag = "source")]
pub(crate) enum BackgroundSource {
    #[serde(rename = "campaign")]
    Campaign {
        path: String,
        duration_s: f64,
        /// How far its importance sampling reaches.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        lowest_gaussian_rate_hz: Option<f64>,
    },
    #[serde(rename = "time slides")]
    Slides {
        duration_s: f64,
        /// For each set of detectors that was on. Release 0.1.0 kept none apart.
        #[serde(default)]
        detectors: BTreeMap<String, SlidTime>,
    },
}

/// The live time of one set of detectors, without that of confident events.
#[derive(Serialize, Deserialize)]
pub(crate) struct SlidTime {
    pub(crate) searched_s: f64,
    pub(crate) near_s: f64,
    pub(crate) far_s: f64,
}

impl BackgroundSource {
    pub(super) fn slides(background: &Background) -> Self {
        let each = background.strata.iter().map(|(members, stratum)| {
            let time = SlidTime {
                searched_s: stratum.searched_s,
                near_s: stratum.near.duration_s,
                far_s: stratum.far.duration_s,
            };
            (members.clone(), time)
        });
        Self::Slides {
            duration_s: background.duration_s(),
            detectors: each.collect(),
        }
    }
}

impl Setup {
    pub(super) fn of(run: &Run, output: &Output) -> Result<Self> {
        Ok(Self {
            inputs: InputFile::all_of(run.recording)?,
            channels: run.channels(),
            settings: SearchSettings {
                // A merge takes the CPU, whatever its shards were asked to take.
                backend: output.given.backend,
                ..run.tuning.settings.clone()
            },
            chosen: Some(Chosen::of(output.given)),
            ignore_quality: Some(output.ignore_quality),
            save_maps: Some(output.save_maps),
            multi_order: output.multi_order.then_some(true),
            detector: run.detector.describe(),
            span: run.span,
        })
    }

    /// All that changes the results, and nothing else.
    pub(super) fn identity(&self) -> Value {
        let entries = [
            ("inputs", InputFile::identity(&self.inputs)),
            ("channels", json!(self.channels)),
            ("settings", json!(super::chosen::deciding(&self.settings))),
            ("ignore_quality", json!(self.ignore_quality)),
            ("save_maps", json!(self.save_maps)),
            ("multi_order", json!(self.multi_order)),
            ("detector", self.detector.clone()),
        ];
        entries.into_iter().filter(|(_, v)| !v.is_null()).collect()
    }

    /// Finds how the search in `record` differs from this one, which is of `recording`.
    pub(super) fn compare(
        &self,
        record: &Record,
        recording: &Recording,
        differences: &mut Differences,
    ) -> Result<()> {
        let stored: Self = record.setup()?;
        if differences.across_releases {
            let first = || Chosen::in_first_release(&stored.settings, &stored.detector);
            let theirs = stored.chosen.clone().unwrap_or_else(first);
            let either = theirs.with(&self.chosen.clone().unwrap_or_default());
            differences.ignored.extend(either.defaults());
            differences.optional = OPTIONAL;
        }
        differences.compare("", &stored.identity(), &self.identity());
        let undecided = stored.chosen.is_none() && differences.found.is_empty();
        if undecided && record.is_finished() && !self.has_first_fingerprint(record, recording)? {
            let phrase = "an input's time of change differs, or --save-maps";
            differences.found.push(phrase.into());
        }
        Ok(())
    }

    /// Release 0.1.0 kept the inputs' times of change, and `save_maps`, in its fingerprint alone.
    fn has_first_fingerprint(&self, record: &Record, recording: &Recording) -> Result<bool> {
        let mut files = Vec::new();
        for (file, input) in self.inputs.iter().zip(recording.inputs()) {
            let changed = InputFile::time_of_change(&input.path)?;
            files.push((file.name(), file.size_bytes, changed));
        }
        files.sort();
        let [channels, settings, detector] =
            ["channels", "settings", "detector"].map(|key| &record.body[key]);
        let all = json!([files, channels, settings, detector, self.save_maps]);
        Ok(digest(all.to_string()) == record.fingerprint)
    }
}
