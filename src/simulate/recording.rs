//! A whole simulated recording, in memory or in a file.

use std::path::{Path, PathBuf};

use rand::Rng;
use rayon::prelude::*;

use super::filter::PASSBAND;
use super::stream::{Response, Stream};
use super::table::{located, write_table};
use super::{Amplitude, Burst, Injection, Injector, stream_rng};
use crate::detector::{Instrument, within};
use crate::io::hdf5::RecordingWriter;
use crate::monitor::proceed;
use crate::{Detector, Error, GpsTime, Monitor, Result, Span};

const MAX_DURATION_S: f64 = 1e8;
const MAX_SAMPLES_IN_MEMORY: usize = 1 << 30;
/// The samples of each channel that are made between two writes.
const PIECE: usize = 48 * 1024;
/// Where an SNR integral starts if it is not confined to a sphere's band.
const LOWEST_HZ: f64 = 1.0;

/// What to simulate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulationSettings {
    /// The length, which is rounded to whole samples.
    pub duration_s: f64,
    /// The time of the first sample.
    pub start: GpsTime,
    /// The sample rate; `None` takes the highest in the members' files.
    pub rate_hz: Option<f64>,
    /// Fixes the noise, and whatever the injections leave to chance.
    pub seed: u64,
    /// With `false`, the recording holds the injections alone.
    pub noise: bool,
    /// Times are GPS or, if they all lie between 0 and the duration, counted from the start.
    pub injections: Vec<Injection>,
}

impl SimulationSettings {
    /// The default of [`Self::start`].
    pub const DEFAULT_START: GpsTime = GpsTime::from_seconds(900_000_000);

    /// Noise alone, with seed 0.
    pub fn new(duration_s: f64) -> Self {
        Self {
            duration_s,
            start: Self::DEFAULT_START,
            rate_hz: None,
            seed: 0,
            noise: true,
            injections: Vec::new(),
        }
    }
}

/// A recording in memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedRecording {
    /// The time of the first sample.
    pub start: GpsTime,
    /// The sample rate.
    pub rate_hz: f64,
    /// Each channel's name and samples: amperes for a sphere, strain for an interferometer.
    pub channels: Vec<(String, Vec<f64>)>,
    /// What was injected, in the order given.
    pub bursts: Vec<Burst>,
}

impl SimulatedRecording {
    /// The channels, ready to be searched.
    pub fn into_recording(self) -> Result<crate::Recording> {
        let (start, rate_hz) = (self.start, self.rate_hz);
        let series = |(name, samples)| crate::Series {
            name,
            start,
            rate_hz,
            samples,
        };
        crate::Recording::from_series(self.channels.into_iter().map(series).collect())
    }
}

/// Simulates into memory, up to 2³⁰ samples over all channels.
///
/// ```
/// use sphereburst::{Detector, Silent, SimulationSettings, simulate};
///
/// let detector = Detector::load("minigrail")?;
/// let recording = simulate(&detector, &SimulationSettings::new(2.0), &Silent)?;
/// let (name, current) = &recording.channels[0];
/// assert_eq!((name.as_str(), current.len()), ("I0", 16384));
/// # Ok::<(), sphereburst::Error>(())
/// ```
pub fn simulate(
    detector: &Detector,
    settings: &SimulationSettings,
    monitor: &dyn Monitor,
) -> Result<SimulatedRecording> {
    let plan = Plan::new(detector, settings, monitor)?;
    let names = plan.channel_names();
    if plan.samples.saturating_mul(names.len()) > MAX_SAMPLES_IN_MEMORY {
        return Err(Error::invalid(
            format!("{} s is too long to hold in memory", settings.duration_s),
            "Simulate into a file",
        ));
    }
    let empty = |name| (name, Vec::with_capacity(plan.samples));
    let mut channels: Vec<(String, Vec<f64>)> = names.into_iter().map(empty).collect();
    plan.run(monitor, |piece| {
        for ((_, samples), new) in channels.iter_mut().zip(piece) {
            samples.extend_from_slice(new);
        }
        Ok(())
    })?;
    Ok(SimulatedRecording {
        start: settings.start,
        rate_hz: plan.rate_hz,
        channels,
        bursts: plan.bursts,
    })
}

/// Simulates into the HDF5 file `path`, at any length in bounded memory, and returns what was
/// injected. For `NAME.h5`, that is also written to `NAME.injections.csv`.
pub fn simulate_to_file(
    detector: &Detector,
    settings: &SimulationSettings,
    path: &Path,
    monitor: &dyn Monitor,
) -> Result<Vec<Burst>> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if path.is_dir()
        || !["h5", "hdf5", "hdf"]
            .iter()
            .any(|known| extension == *known)
    {
        let cause = "a recording is written as one HDF5 file";
        return Err(Error::input(path, cause, "Name a file that ends in .h5"));
    }
    let plan = Plan::new(detector, settings, monitor)?;
    let names = plan.channel_names();
    let mut file =
        RecordingWriter::create(path, &names, settings.start, plan.rate_hz, plan.samples)?;
    plan.run(monitor, |piece| file.append(piece))?;
    file.finish()?;
    write_table(&injections_path(path), detector, &plan.bursts)?;
    Ok(plan.bursts)
}

/// Where the table of what is in `recording` goes.
pub(crate) fn injections_path(recording: &Path) -> PathBuf {
    recording.with_extension("injections.csv")
}

/// Settings that have been checked, with their injections resolved.
struct Plan<'a> {
    detector: &'a Detector,
    settings: &'a SimulationSettings,
    rate_hz: f64,
    samples: usize,
    bursts: Vec<Burst>,
}

impl<'a> Plan<'a> {
    fn new(
        detector: &'a Detector,
        settings: &'a SimulationSettings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let members = detector.members().iter();
        let highest_hz = members
            .clone()
            .map(Instrument::default_rate_hz)
            .fold(0.0, f64::max);
        let rate_hz = settings.rate_hz.unwrap_or(highest_hz);
        within("the sample rate in Hz", rate_hz, 16.0, 262_144.0)?;
        let duration_s = settings.duration_s;
        within(
            "the duration in seconds",
            duration_s,
            2.0 / rate_hz,
            MAX_DURATION_S,
        )?;
        within(
            "the GPS start",
            settings.start.as_f64(),
            -1e9,
            4e9 - duration_s,
        )?;
        for member in members {
            let least_hz = (member.band_hz()[1] / PASSBAND).ceil();
            if member.is_antenna() && rate_hz < least_hz {
                return Err(Error::invalid(
                    format!(
                        "{rate_hz} samples a second cannot hold the band of {}",
                        member.name()
                    ),
                    format!("Use a rate of at least {least_hz} Hz"),
                ));
            }
        }
        let by_snr = |injection: &Injection| matches!(injection.amplitude, Amplitude::Snr(_));
        if settings.noise || settings.injections.iter().any(by_snr) {
            detector.check_noise()?;
        }
        let mut plan = Self {
            detector,
            settings,
            rate_hz,
            samples: (duration_s * rate_hz).round() as usize,
            bursts: Vec::new(),
        };
        if !settings.injections.is_empty() {
            plan.bursts = plan.resolve(monitor)?;
        }
        Ok(plan)
    }

    fn resolve(&self, monitor: &dyn Monitor) -> Result<Vec<Burst>> {
        let settings = self.settings;
        let from = |start: GpsTime| Span::new(start, start + settings.duration_s);
        let all_in = |span: Span| settings.injections.iter().all(|i| span.contains(i.time));
        let (span, zero) = (from(settings.start), GpsTime::default());
        let relative = !all_in(span) && all_in(from(zero));
        if relative {
            monitor.note("the injection times are counted from the start of the recording");
        }
        let top_hz = PASSBAND * self.rate_hz;
        let sphere_band_hz = self.detector.lone_sphere().map(Instrument::band_hz);
        // Without a noise curve there is no SNR, and the written table must not state one.
        let noise = |member: usize, f_hz: f64| {
            let member = &self.detector.members()[member];
            member.strain_noise(f_hz).scale(member.knows_noise().into())
        };
        let band_hz = sphere_band_hz.unwrap_or([LOWEST_HZ, top_hz]);
        let injector = Injector::with_noise(self.detector, band_hz, noise);
        let resolve = |index: usize, mut injection: Injection| {
            proceed(monitor)?;
            if relative {
                injection.time = span.start + (injection.time - zero);
            }
            if !span.contains(injection.time) {
                let (time, Span { start, end }) = (injection.time, span);
                return Err(Error::invalid(
                    format!("the time {time} is outside the recording, GPS {start} to {end}"),
                    "Change the start or the duration. Times are all GPS, or all seconds from \
                     the start",
                ));
            }
            if let Some(f_hz) = injection.waveform.frequency_hz().filter(|&f| f > top_hz) {
                return Err(Error::invalid(
                    format!("{f_hz} Hz is above the {top_hz} Hz that the recording can hold"),
                    "Raise the sample rate",
                ));
            }
            // 48 bits survive a spreadsheet's 15 digits.
            let seed = stream_rng(settings.seed, [u64::MAX, index as u64]).next_u64() >> 16;
            injector.resolve(&injection, seed)
        };
        let injections = settings.injections.iter().cloned().enumerate();
        injections
            .map(|(index, injection)| {
                let place = || format!("injection {}", index + 1);
                resolve(index, injection).map_err(|error| located(error, &place()))
            })
            .collect()
    }

    fn channel_names(&self) -> Vec<String> {
        let members = self.detector.members().iter();
        members.flat_map(Instrument::recorded_channels).collect()
    }

    fn run(
        &self,
        monitor: &dyn Monitor,
        mut sink: impl FnMut(&[Vec<f64>]) -> Result<()>,
    ) -> Result<()> {
        let members = self.detector.members().iter();
        let responses = members.map(|member| Response::new(member, self.rate_hz));
        let responses = responses.collect::<Result<Vec<_>>>()?;
        let (start, seed) = (
            self.settings.start,
            self.settings.noise.then_some(self.settings.seed),
        );
        let stream = |(member, response)| Stream::new(response, member, start, seed, &self.bursts);
        let mut streams: Vec<Stream> = responses.iter().enumerate().map(stream).collect();
        for done in (0..self.samples).step_by(PIECE) {
            proceed(monitor)?;
            let count = PIECE.min(self.samples - done);
            let pieces = streams.par_iter_mut().flat_map_iter(|s| s.take(count));
            sink(&pieces.collect::<Vec<_>>())?;
            monitor.progress("simulating", (done + count) as u64, self.samples as u64);
        }
        Ok(())
    }
}
