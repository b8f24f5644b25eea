//! A search's keys in `run.json`.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Output;
use super::chosen::{Chosen, OPTIONAL};
use crate::digest::digest;
use crate::search::{Background, Run};
use crate::store::{Differences, InputFile, Record};
use crate::{Backend, GpsTime, LeftOut, Recording, Result, SearchResults, SearchSettings, Span};

/// What was asked for. A reader may take the settings and the detector as types of its own.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Setup<Settings = SearchSettings, Detector = Value> {
    pub(crate) inputs: Vec<InputFile>,
    pub(super) channels: Vec<Value>,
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
    /// The fingerprints of the searches that were combined into it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) pooled: Vec<String>,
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
    /// While files are awaited: the time from which the results may change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) preliminary_from: Option<GpsTime>,
    /// The members or modes that slides shift against each other. Earlier releases did not say.
    #[serde(default)]
    pub(super) slid_streams: usize,
    /// Those that the merge added to the parts'.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) further_slides: Option<Background>,
}

impl Outcome {
    /// For `results` that were not reached in any particular way.
    pub(super) fn new(results: &SearchResults, effort: Effort) -> Self {
        // An empty sum is −0.
        let seconds = |spans: Vec<Span>| spans.into_iter().map(Span::duration_s).sum::<f64>() + 0.0;
        Self {
            backend: Backend::Cpu,
            adapter: "none: this method scans no sky".into(),
            effort,
            events: results.events.len(),
            accepted: results.events.iter().filter(|e| e.is_accepted()).count(),
            background: None,
            p_value: results.p_value,
            warnings: results.warnings.clone(),
            analysed_s: seconds(results.analysed.clone()),
            left_out_s: seconds(results.left_out.iter().map(|item| item.span).collect()),
            analysed: results.analysed.clone(),
            left_out: results.left_out.clone(),
            channels_lost: results.channels_lost.clone(),
            preliminary_from: None,
            slid_streams: 0,
            further_slides: None,
        }
    }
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
#[derive(Clone, Serialize, Deserialize)]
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
    /// The time slides of another search.
    #[serde(rename = "search")]
    Search { path: String, duration_s: f64 },
    #[serde(rename = "time slides")]
    Slides {
        duration_s: f64,
        /// For each set of detectors that was on. Release 0.1.0 kept none apart.
        #[serde(default)]
        detectors: BTreeMap<String, SlidTime>,
    },
}

/// The live time of one set of detectors, without that of confident events.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SlidTime {
    pub(crate) searched_s: f64,
    pub(crate) near_s: f64,
    pub(crate) far_s: f64,
}

impl BackgroundSource {
    pub(crate) fn campaign(dir: &Path, background: &Background) -> Self {
        Self::Campaign {
            path: dir.to_string_lossy().into_owned(),
            duration_s: background.duration_s(),
            lowest_gaussian_rate_hz: background.lowest_weighted_hz(),
        }
    }

    pub(super) fn duration_s(&self) -> f64 {
        let (Self::Campaign { duration_s, .. }
        | Self::Search { duration_s, .. }
        | Self::Slides { duration_s, .. }) = self;
        *duration_s
    }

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
            pooled: Vec::new(),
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
            (
                "pooled",
                json!(Some(&self.pooled).filter(|all| !all.is_empty())),
            ),
        ];
        entries.into_iter().filter(|(_, v)| !v.is_null()).collect()
    }

    /// The same without the data and the choice of time.
    pub(super) fn identity_at_any_time(&self) -> Value {
        let timeless = Self {
            inputs: Vec::new(),
            channels: Vec::new(),
            pooled: Vec::new(),
            settings: SearchSettings {
                segments: None,
                vetoes: Vec::new(),
                ..self.settings.clone()
            },
            ..self.clone()
        };
        timeless.identity()
    }

    pub(super) fn chosen(&self) -> Chosen {
        let first = || Chosen::in_first_release(&self.settings, &self.detector);
        self.chosen.clone().unwrap_or_else(first)
    }

    /// Finds how the search in `record` differs from this one, which is of `recording`, other than by
    /// having fewer files.
    pub(super) fn compare(
        &self,
        record: &Record,
        (recording, output): (&Recording, &Output),
        differences: &mut Differences,
    ) -> Result<()> {
        let stored: Self = record.setup()?;
        let defaults = stored.chosen().with(&self.chosen()).defaults();
        let may_have_grown = self.inputs.len() > stored.inputs.len() || output.watched.is_some();
        if differences.across_releases {
            differences.ignored.extend(defaults);
            differences.optional = OPTIONAL;
        } else if may_have_grown {
            // Some of them follow the data, or the detector.
            differences.ignored.extend(defaults);
            self.compare_with_shorter(&stored, output, differences);
            return Ok(());
        }
        differences.compare("", &stored.identity(), &self.identity());
        let undecided = stored.chosen.is_none() && differences.found.is_empty();
        if undecided && record.is_finished() && !self.has_first_fingerprint(record, recording)? {
            let phrase = "an input's time of change differs, or --save-maps";
            differences.found.push(phrase.into());
        }
        Ok(())
    }

    /// Compares what the `stored` search and this one should have in common, if this has more files.
    fn compare_with_shorter(&self, stored: &Self, output: &Output, differences: &mut Differences) {
        let describe = |file: &InputFile| file.description().to_string();
        let files: HashSet<String> = self.inputs.iter().map(describe).collect();
        // A watched file may have been taken while its writer paused.
        let is_watched = |file: &InputFile| {
            (output.watched.as_ref()).is_some_and(|paths| paths.contains(Path::new(&file.path)))
        };
        let lost = stored
            .inputs
            .iter()
            .filter(|&file| !is_watched(file) && !files.contains(&describe(file)));
        (differences.found)
            .extend(lost.map(|file| format!("{} has changed or is gone", file.path)));

        // Lists for a watched run come in with its data, or later.
        let span = Some(stored.span).filter(|_| output.watched.is_none());
        let clip = |list: &[Span]| span.map_or(Vec::new(), |span| span.clip(list));
        let shared = |own: &Self, other: &Self| {
            let mut own = own.clone();
            own.inputs.clear();
            let settings = &mut own.settings;
            for list in settings.segments.iter_mut().chain([&mut settings.vetoes]) {
                *list = clip(list);
            }
            let names: Vec<_> = other
                .channels
                .iter()
                .map(|channel| &channel["name"])
                .collect();
            own.channels
                .retain(|channel| names.contains(&&channel["name"]));
            for channel in &mut own.channels {
                let vetoes = Vec::deserialize(&channel["vetoes"]).unwrap_or_default();
                (channel["span"], channel["vetoes"]) = (Value::Null, json!(clip(&vetoes)));
            }
            own.identity()
        };
        // The new files may be another detector's.
        let members = |setup: &Self| {
            setup.detector["members"]
                .as_array()
                .cloned()
                .unwrap_or_default()
        };
        let holds =
            |all: &Self, some: &Self| members(some).iter().all(|m| members(all).contains(m));
        if !output.detector_is_given && (holds(self, stored) || holds(stored, self)) {
            differences.ignored.push("detector".into());
        }
        differences.compare("", &shared(stored, self), &shared(self, stored));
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
