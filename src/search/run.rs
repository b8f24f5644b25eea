//! A recording, divided into chunks that are conditioned independently of each other.
//!
//! A chunk is the unit of noise estimation, of resuming and of sharing out over a cluster.

mod account;
mod chunk;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use super::slides::DeepSlides;
use super::{Noise, Pipeline, SearchSettings, Tuning, window};
use crate::condition::{
    Band, Block, Downconverter, Filter, Live, NoiseModel, Probe, Readout, Selection, Subject,
};
use crate::detector::{Detector, Instrument};
use crate::io::series::masks::HardwareInjection;
use crate::threads::lock;
use crate::time::union;
use crate::{Channel, Error, GpsTime, Monitor, Recording, Result, Span};
pub(crate) use account::Account;

/// The data behind one noise estimate: a chunk and its padding, or as much again near the ends.
const WINDOW_S: f64 = 256.0;
/// Enough for a block's padding, and for the end of the window to have no effect on it.
const CHUNK_PADDING_S: f64 = 8.0;
/// Chunks are counted from here, so that earlier data do not move them. Simulations begin here.
const CHUNK_ORIGIN: GpsTime = GpsTime::from_seconds(900_000_000);
/// The longest run: thirty years.
const MAX_SPAN_S: f64 = 1e9;
/// A default band that starts between these is an interferometer's, and ends at its seismic wall.
/// It may be lowered to the first.
const WALL_HZ: std::ops::RangeInclusive<f64> = 16.0..=32.0;
/// An estimate from less data than this is rough.
const FAIR_ESTIMATE_S: f64 = 12.0;

/// What one set of live channels needs.
struct Setup {
    pipeline: Arc<Pipeline>,
    downconverter: Downconverter,
    model: NoiseModel,
    model_filter: Filter,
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
    /// What the first look at the data found wrong.
    pub(super) warnings: Vec<String>,
    /// Those that imitate a transient.
    hardware_injections: Vec<HardwareInjection>,
    pub(super) miswired: bool,
    /// The chunks from this one on are still waiting for data.
    pub(super) first_preliminary: usize,
    readout: Readout,
    /// With every member on.
    pub(crate) pipeline: Arc<Pipeline>,
    setups: Mutex<BTreeMap<Live, Arc<Setup>>>,
    pub(super) deep_slides: DeepSlides,
}

impl<'a> Run<'a> {
    /// Also settles what `settings` leave to the data: the band, and the source of the noise.
    pub(crate) fn new(
        recording: &'a Recording,
        detector: &'a Detector,
        settings: &SearchSettings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let usual = Tuning::new(&settings.clone().without_source(), detector)?;
        let readout = Readout::new(&detector.searching_for(settings.polarisation)?, recording)?;
        readout.renumberings().for_each(|note| monitor.note(&note));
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
        let mut settings = settings.clone();
        // Published lists cover years, and the rest of them is of no concern to this run.
        for list in settings.segments.iter_mut().chain([&mut settings.vetoes]) {
            *list = span.clip(list);
        }
        let subject = Subject {
            recording,
            readout: &readout,
            band: widest_band(&settings, usual.band, readout.nyquist_hz(recording)),
            usual_low_hz: usual.band.low_hz,
        };
        readout.check_rates(recording, subject.band.high_hz)?;
        let probe = Probe::new(&subject, &present, &selection(&settings))?;
        if settings.band_hz.is_none() {
            let sampled_hz = [subject.usual_low_hz, subject.band.high_hz];
            let band_hz = probe.band_hz().unwrap_or(sampled_hz);
            if let Some(note) = band_note(band_hz, usual.band) {
                monitor.note(&note);
            }
            settings.band_hz = Some(band_hz);
        }
        let mut warnings = probe.warnings();
        if settings.noise.is_none() && usual.noise == Noise::Model {
            let other_noise = (probe.other_noise).filter(|_| probe.longest_s >= FAIR_ESTIMATE_S);
            // Someone else's calibration says nothing for our model of the noise.
            if readout.has_foreign_noise() || other_noise.is_some() {
                settings.noise = Some(Noise::Estimate);
            }
            if let Some(ratios) = other_noise.filter(|_| warnings.is_empty()) {
                let is_model = |member: &Instrument| matches!(member, Instrument::Sphere(_));
                let remedy = match detector.members().iter().any(is_model) {
                    true => "; `sphereburst calibrate` fits the model to the data",
                    false => "",
                };
                warnings.push(format!(
                    "{}, so it is measured from the data instead, as with --noise estimate{remedy}",
                    account::mismatch(ratios)
                ));
            }
        }
        warnings.extend(settings.warnings());
        warnings.iter().for_each(|warning| monitor.warn(warning));
        let tuning = Tuning::new(&settings, detector)?;
        let mut hardware_injections = recording.hardware_injections()?;
        hardware_injections.retain(|injection| injection.kind.is_transient());
        let chunks = chunks(span, &present, tuning.block_s - 2.0 * Block::PADDING_S);
        let unwanted =
            (settings.segments.iter()).flat_map(|list| span.without(list.iter().copied()));
        let unusable = unwanted
            .chain(span.without(present))
            .chain(settings.vetoes.clone());
        let usable = span.without(union(unusable));
        let run = Self {
            deep_slides: DeepSlides::new(detector, &tuning, &chunks, &usable),
            pipeline: Arc::new(Pipeline::new(detector, &tuning, monitor)?),
            first_preliminary: chunks.len(),
            chunks,
            setups: Mutex::default(),
            recording,
            detector,
            tuning,
            span,
            warnings,
            hardware_injections,
            miswired: probe.is_miswired(),
            readout,
        };
        window::check_usable(&run, &usable)?;
        if let Some(live) = run.readout.all_live() {
            run.setup(&live)?;
        }
        Ok(run)
    }

    /// The kind of hardware injection that the data announce at `time`, if any.
    pub(super) fn hardware_injection(&self, time: GpsTime) -> Option<String> {
        let during = self
            .hardware_injections
            .iter()
            .find(|injection| injection.span.contains(time));
        during.map(|injection| injection.kind.name().to_owned())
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
            let mut entry = serde_json::json!({ "name": name, "stored_name": stored_name, "rate_hz": rate_hz, "span": span, "gain": gain });
            if let vetoes @ [_, ..] = self.recording.vetoes(index) {
                entry["vetoes"] = serde_json::json!(vetoes);
            }
            entry
        };
        self.readout.channels().map(describe).collect()
    }

    /// The members of a network, or the channels of a sphere.
    pub(super) fn slid_streams(&self) -> usize {
        match self.detector.members() {
            [lone] => lone.strain_channels(),
            members => members.len(),
        }
    }

    /// Takes the recording to be growing. The chunks that more data will change are preliminary.
    pub(crate) fn expect_more_data(&mut self) {
        let channels = self.channels_in_use();
        let ends = channels
            .iter()
            .map(|&c| self.recording.channels()[c].span.end);
        // A detector that is further behind is off, and not late.
        let all_until = ends.filter(|&end| self.span.end - end < WINDOW_S).min();
        let settled = all_until.unwrap_or(self.span.end) - self.recording.survey_reach_s(&channels);
        self.first_preliminary = (self.chunks).partition_point(|&c| self.window(c).end < settled);
    }

    /// Where the preliminary chunks begin.
    pub(crate) fn preliminary_from(&self) -> Option<GpsTime> {
        Some(self.chunks.get(self.first_preliminary)?.start)
    }

    pub(super) fn channels_in_use(&self) -> Vec<usize> {
        self.readout
            .channels()
            .map(|(.., channel)| channel)
            .collect()
    }

    fn setups(&self) -> MutexGuard<'_, BTreeMap<Live, Arc<Setup>>> {
        lock(&self.setups)
    }

    fn setup(&self, live: &Live) -> Result<Arc<Setup>> {
        if let Some(setup) = self.setups().get(live) {
            return Ok(setup.clone());
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another chunk.
        let members: Vec<_> = live.members().collect();
        let pipeline = if members.len() == self.detector.members().len() {
            self.pipeline.clone()
        } else {
            let indices: Vec<usize> = members.iter().map(|member| member.0).collect();
            self.pipeline.subset(&indices)?
        };
        let noise = |index: usize, f_hz: f64| {
            self.readout
                .model_noise(members[index].0, members[index].1, f_hz)
        };
        let (band, channels) = (self.tuning.band, pipeline.detector().member_channels());
        let model = NoiseModel::new(band, &channels, !self.readout.has_foreign_noise(), noise);
        let setup = Setup {
            model_filter: model.filter(),
            model,
            downconverter: Downconverter::new(band, self.recording, &self.readout, live),
            pipeline,
        };
        Ok(self
            .setups()
            .entry(live.clone())
            .or_insert(Arc::new(setup))
            .clone())
    }
}

fn selection(settings: &SearchSettings) -> Selection<'_> {
    Selection {
        segments: settings.segments.as_deref(),
        vetoes: &settings.vetoes,
    }
}

/// The band that was asked for, or else the most that the data could hold around the `usual` one.
fn widest_band(settings: &SearchSettings, usual: Band, nyquist_hz: f64) -> Band {
    let high_hz = usual.high_hz.min(nyquist_hz);
    if settings.band_hz.is_some() || Band::new([usual.low_hz, high_hz]).is_err() {
        return usual;
    }
    let low_hz = match WALL_HZ.contains(&usual.low_hz) {
        true => *WALL_HZ.start(),
        false => usual.low_hz,
    };
    Band::new([low_hz, high_hz]).unwrap_or(usual)
}

/// Why the band is not the `usual` one, if it is not.
fn band_note([low_hz, high_hz]: [f64; 2], usual: Band) -> Option<String> {
    let mut reasons = Vec::new();
    if low_hz < usual.low_hz {
        let usual_hz = usual.low_hz;
        reasons.push(format!("the noise is low enough to go below {usual_hz} Hz"));
    }
    if low_hz > usual.low_hz || high_hz < usual.high_hz {
        reasons.push(format!(
            "the data hold no more of the usual {} to {} Hz",
            usual.low_hz, usual.high_hz
        ));
    }
    let reasons = reasons.join(", and ");
    (!reasons.is_empty()).then(|| format!("Searching the band {low_hz} to {high_hz} Hz: {reasons}"))
}

/// Whole numbers of block cores, wherever data are `present`. A run that fits into one is not cut.
fn chunks(span: Span, present: &[Span], core_s: f64) -> Vec<Span> {
    let length_s = core_s * ((WINDOW_S - 2.0 * CHUNK_PADDING_S) / core_s).floor();
    if span.end - GpsTime::from_seconds(span.start.floor_seconds()) <= length_s {
        return vec![span];
    }
    let place = |time: GpsTime| (time - CHUNK_ORIGIN) / length_s;
    let indices = |part: &Span| place(part.start).floor() as i64..place(part.end).ceil() as i64;
    let mut indices: Vec<i64> = present.iter().flat_map(indices).collect();
    indices.dedup();
    let start = |index: i64| CHUNK_ORIGIN + index as f64 * length_s;
    indices
        .into_iter()
        .filter_map(|index| Span::new(start(index), start(index + 1)).intersection(span))
        .collect()
}
