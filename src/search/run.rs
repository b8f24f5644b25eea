//! A recording, divided into chunks that are conditioned independently of each other.
//!
//! A chunk is the unit of noise estimation, of resuming and of sharing out over a cluster.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Noise, Pipeline, SearchSettings, Tuning};
use crate::condition::{
    Baseband, Block, Downconverter, LeftOut, Levels, Live, NoiseCurve, Readout,
    SHORTEST_ESTIMATE_S, Selection, Whitener, estimate_noise, usable_stretches,
};
use crate::detector::Detector;
use crate::monitor::proceed;
use crate::time::union;
use crate::{Channel, Error, GpsTime, Monitor, Recording, Result, Span};

/// The data behind one noise estimate: a chunk and its padding, or as much again near the ends.
const WINDOW_S: f64 = 256.0;
/// Enough for a block's padding, and for the end of the window to have no effect on it.
const CHUNK_PADDING_S: f64 = 6.0;
/// The longest run: thirty years.
const MAX_SPAN_S: f64 = 1e9;
/// Whitened power this far from 1 means that the model is not the data's.
const MODEL_TOLERANCE: f64 = 1.2;

const EDGE: &str = "edge of the data, where the filters settle";
/// Reasons for leaving time out that deserve no warning.
pub(super) const ROUTINE_REASONS: [&str; 3] = [EDGE, Selection::OUTSIDE, Selection::VETOED];

/// What became of a chunk's time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Account {
    pub(crate) analysed: Vec<Span>,
    pub(crate) left_out: Vec<LeftOut>,
    /// Time that was analysed without some channels.
    pub(crate) channels_lost: Vec<LeftOut>,
    /// The lowest and highest ratio of measured to modelled amplitude, if they clearly disagree.
    pub(crate) model_mismatch: Option<[f64; 2]>,
    /// Of the first block.
    pub(crate) noise: Vec<NoiseCurve>,
}

/// What one set of live channels needs.
struct Setup {
    pipeline: Arc<Pipeline>,
    downconverter: Downconverter,
    model: Arc<Whitener>,
}

/// A recording matched with a detector and checked settings.
pub(crate) struct Run<'a> {
    pub(crate) recording: &'a Recording,
    pub(crate) detector: &'a Detector,
    pub(crate) tuning: Tuning,
    /// From the first sample of any channel in use to the last.
    pub(crate) span: Span,
    /// The chunks in which some channel has data.
    pub(crate) chunks: Vec<Span>,
    readout: Readout,
    /// With every member on.
    pub(crate) pipeline: Arc<Pipeline>,
    setups: Mutex<BTreeMap<Live, Arc<Setup>>>,
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        recording: &'a Recording,
        detector: &'a Detector,
        settings: &SearchSettings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut tuning = Tuning::new(settings, detector)?;
        let readout = Readout::new(detector, recording, tuning.band.high_hz)?;
        if readout.has_mode_channels() && settings.noise.is_none() {
            // Someone else's calibration says nothing for our model of the noise.
            tuning = Tuning::new(
                &SearchSettings {
                    noise: Some(Noise::Estimate),
                    ..settings.clone()
                },
                detector,
            )?;
        }
        for name in readout.absent_currents() {
            monitor.warn(&format!(
                "the recording has no channel {name}, so the search goes on without it"
            ));
        }
        let present = union(
            readout
                .channels()
                .flat_map(|(_, _, c)| recording.present(c)),
        );
        let span = present
            .first()
            .zip(present.last())
            .map(|(first, last)| Span::new(first.start, last.end));
        let span = span
            .filter(|span| span.duration_s() < MAX_SPAN_S)
            .ok_or_else(|| {
                Error::invalid(
                    "the recording is empty, or spans more than thirty years",
                    "Check the files' start times",
                )
            })?;
        // Published lists cover years, and the rest of them is of no concern to this run.
        let settings = &mut tuning.settings;
        for list in settings.segments.iter_mut().chain([&mut settings.vetoes]) {
            *list = union(list.iter().filter_map(|item| item.intersection(span)));
        }
        let run = Self {
            pipeline: Arc::new(Pipeline::new(detector, &tuning, monitor)?),
            chunks: chunks(span, &present, tuning.block_s - 2.0 * Block::PADDING_S),
            setups: Mutex::default(),
            recording,
            detector,
            tuning,
            span,
            readout,
        };
        if let Some(live) = run.readout.all_live() {
            run.setup(&live, monitor)?;
        }
        Ok(run)
    }

    /// What is known of the channels in use, apart from their files.
    pub(super) fn channels(&self) -> Vec<serde_json::Value> {
        let describe = |(_, _, index): (usize, usize, usize)| {
            let Channel {
                name,
                rate_hz,
                span,
                gain,
                ..
            } = &self.recording.channels()[index];
            let stored_name = self.recording.stored_name(index);
            serde_json::json!({ "name": name, "stored_name": stored_name, "rate_hz": rate_hz, "span": span, "gain": gain })
        };
        self.readout.channels().map(describe).collect()
    }

    fn setups(&self) -> MutexGuard<'_, BTreeMap<Live, Arc<Setup>>> {
        self.setups.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn setup(&self, live: &Live, monitor: &dyn Monitor) -> Result<Arc<Setup>> {
        if let Some(setup) = self.setups().get(live) {
            return Ok(setup.clone());
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another chunk.
        let members: Vec<_> = live.members().collect();
        let pipeline = if members.len() == self.detector.members().len() {
            self.pipeline.clone()
        } else {
            let subset = self
                .detector
                .subset(&members.iter().map(|member| member.0).collect::<Vec<_>>());
            Arc::new(Pipeline::new(&subset, &self.tuning, monitor)?)
        };
        let noise = |index: usize, f_hz: f64| {
            self.readout
                .model_noise(members[index].0, members[index].1, f_hz)
        };
        let setup = Setup {
            model: Arc::new(Whitener::from_model(
                self.tuning.band,
                &pipeline.detector().member_channels(),
                noise,
            )),
            downconverter: Downconverter::new(
                self.tuning.band,
                self.recording,
                &self.readout,
                live,
            ),
            pipeline,
        };
        Ok(self
            .setups()
            .entry(live.clone())
            .or_insert(Arc::new(setup))
            .clone())
    }

    /// Conditions `chunk`, and hands each of its blocks, in parallel, to `work`.
    pub(crate) fn for_each_block<T: Send>(
        &self,
        chunk: Span,
        monitor: &dyn Monitor,
        work: impl Fn(&Pipeline, &Block) -> Result<T> + Sync,
    ) -> Result<(Vec<T>, Account)> {
        proceed(monitor)?;
        let settings = &self.tuning.settings;
        let selection = Selection {
            segments: settings.segments.as_deref(),
            vetoes: &settings.vetoes,
        };
        let (stretches, left_out) = usable_stretches(
            self.recording,
            &self.readout,
            &selection,
            self.window(chunk),
        )?;
        let mut account = Account {
            left_out: LeftOut::within(&left_out, chunk).collect(),
            ..Account::default()
        };
        let mut groups: BTreeMap<&Live, Vec<Span>> = BTreeMap::new();
        for stretch in &stretches {
            groups.entry(&stretch.live).or_default().push(stretch.span);
            if let Some((span, reason)) =
                stretch.span.intersection(chunk).zip(stretch.lost.as_ref())
            {
                account.channels_lost.push(LeftOut::new(span, reason));
            }
        }
        groups.retain(|_, spans| spans.iter().any(|span| span.intersection(chunk).is_some()));

        let mut results = Vec::new();
        for (live, spans) in groups {
            let setup = self.setup(live, monitor)?;
            let convert = |&span: &Span| setup.downconverter.convert(self.recording, span);
            let data: Vec<Baseband> = spans.par_iter().map(convert).collect::<Result<_>>()?;
            let whitener = match self.tuning.noise {
                Noise::Model => Some(setup.model.clone()),
                Noise::Estimate => {
                    let channels = setup.pipeline.detector().member_channels();
                    estimate_noise(self.tuning.band, &data, &channels).map(Arc::new)
                }
            };
            let cores = data.iter().flat_map(|data| {
                self.cores(data.span, chunk)
                    .into_iter()
                    .map(move |core| (data, core))
            });
            let Some(whitener) = whitener else {
                let reason = format!(
                    "less than {SHORTEST_ESTIMATE_S} s of unbroken data to estimate the noise from"
                );
                account
                    .left_out
                    .extend(cores.map(|(_, core)| LeftOut::new(core, &reason)));
                continue;
            };
            let each = cores.collect::<Vec<_>>().into_par_iter().enumerate().map(
                |(index, (data, core))| {
                    proceed(monitor)?;
                    let (block, levels) = self.whiten(data, &whitener, core);
                    if !block.is_finite() {
                        let left_out = vec![LeftOut::new(
                            core,
                            "values too large or small to whiten; check --gain",
                        )];
                        return Ok((
                            None,
                            Account {
                                left_out,
                                ..Account::default()
                            },
                        ));
                    }
                    let mut account = self.account(&block, &levels);
                    if index == 0 {
                        account.noise =
                            levels.noise_curves(setup.pipeline.detector(), &whitener, &setup.model);
                    }
                    let result = (!block.live.is_empty()).then(|| work(&setup.pipeline, &block));
                    Ok((result.transpose()?, account))
                },
            );
            for (result, part) in each.collect::<Result<Vec<_>>>()? {
                results.extend(result);
                account.absorb(part);
            }
        }
        Ok((results, account))
    }

    /// The data that `chunk` needs.
    fn window(&self, chunk: Span) -> Span {
        let mut window = chunk.widened(CHUNK_PADDING_S);
        if self.tuning.noise == Noise::Estimate {
            window.end = window
                .end
                .max(window.start.max(self.span.start) + WINDOW_S)
                .min(self.span.end);
            window.start = window.start.min(window.end - WINDOW_S);
        }
        window.intersection(self.span).unwrap_or(chunk)
    }

    /// The part of `stretch` in `chunk`, cut at whole seconds into equal cores that fit a block.
    fn cores(&self, stretch: Span, chunk: Span) -> Vec<Span> {
        let Some(span) = stretch.intersection(chunk) else {
            return Vec::new();
        };
        let origin = GpsTime::from_seconds(span.start.floor_seconds());
        let seconds = (span.end - origin).ceil();
        let count = (seconds / (self.tuning.block_s - 2.0 * Block::PADDING_S)).ceil();
        let boundary = |index: usize| origin + (index as f64 * seconds / count).round();
        (0..count as usize)
            .filter_map(|i| Span::new(boundary(i), boundary(i + 1)).intersection(span))
            .collect()
    }

    /// Whitens a block, and again if an estimated noise has drifted there.
    fn whiten(&self, data: &Baseband, whitener: &Arc<Whitener>, core: Span) -> (Block, Levels) {
        let whiten = |whitener| {
            Block::whiten(
                data,
                whitener,
                core,
                self.tuning.block_s,
                self.tuning.gate_snr,
            )
        };
        let (block, levels) = whiten(whitener);
        let drifted = (self.tuning.noise == Noise::Estimate).then(|| levels.correct(whitener));
        match drifted.flatten().map(Arc::new) {
            Some(corrected) => (whiten(&corrected).0, levels),
            None => (block, levels),
        }
    }

    fn account(&self, block: &Block, levels: &Levels) -> Account {
        let gates = union(
            block
                .gates
                .iter()
                .filter_map(|gate| gate.intersection(block.core)),
        );
        let edges = block.core.without(block.live.iter().chain(&gates).copied());
        let gated = format!("gated: louder than SNR {}", self.tuning.gate_snr);
        let left_out = gates.iter().map(|&gate| LeftOut::new(gate, &gated));
        let edges = edges.into_iter().map(|edge| LeftOut::new(edge, EDGE));
        let mismatch = self.tuning.noise == Noise::Model && levels.differs_by(MODEL_TOLERANCE);
        Account {
            analysed: block.live.clone(),
            left_out: left_out.chain(edges).collect(),
            model_mismatch: mismatch.then(|| levels.amplitude_range()),
            ..Account::default()
        }
    }
}

impl Account {
    pub(super) fn absorb(&mut self, other: Self) {
        self.analysed.extend(other.analysed);
        self.left_out.extend(other.left_out);
        self.channels_lost.extend(other.channels_lost);
        self.model_mismatch = self.model_mismatch.or(other.model_mismatch);
        if self.noise.is_empty() {
            self.noise = other.noise;
        }
    }
}

/// Whole numbers of block cores, counted from the run's first second, wherever data are `present`.
fn chunks(span: Span, present: &[Span], core_s: f64) -> Vec<Span> {
    let length_s = core_s * ((WINDOW_S - 2.0 * CHUNK_PADDING_S) / core_s).floor();
    let origin = GpsTime::from_seconds(span.start.floor_seconds());
    let indices = |part: &Span| {
        ((part.start - origin) / length_s) as u64..((part.end - origin) / length_s).ceil() as u64
    };
    let mut indices: Vec<u64> = present.iter().flat_map(indices).collect();
    indices.dedup();
    let start = |index: u64| origin + index as f64 * length_s;
    indices
        .into_iter()
        .filter_map(|index| Span::new(start(index), start(index + 1)).intersection(span))
        .collect()
}
