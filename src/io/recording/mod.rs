//! Recordings: any number of files, in any format and order, read as one run.
//!
//! Opening reads what each file holds and joins the pieces of each channel on one grid of samples.
//! The samples themselves stay on the disk until they are asked for.

mod arrivals;
mod format;
mod hardware;
mod lane;
mod lists;
mod open;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod track;

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use super::gwf::Catalogue;
use super::text::advice;
use crate::io::series::calibration::Calibration;
use crate::io::series::masks::Role;
use crate::io::series::naming::{self, detector_of};
pub use crate::io::series::options::{ReadOptions, Source};
use crate::io::series::scan::Scan;
use crate::io::series::store::{Caches, Piece, UNPACKED_FILES};
use crate::monitor::proceed;
use crate::threads::lock;
use crate::{Error, GpsTime, Monitor, Result, Silent, Span};
pub(crate) use arrivals::Arrivals;
use lane::{Lane, Supply};
pub use survey::Flaw;
use track::{Track, Values};

/// One channel's samples in memory.
#[derive(Clone, Debug)]
pub struct Series {
    /// Such as `I0`, or with a detector `H1:strain` or just `H1`.
    pub name: String,
    /// The time of the first sample.
    pub start: GpsTime,
    /// Samples in a second.
    pub rate_hz: f64,
    /// NaN marks a missing sample.
    pub samples: Vec<f64>,
}

/// A channel of a [`Recording`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Channel {
    /// Its name, after [`ReadOptions::channels`] was applied.
    pub name: String,
    /// The detector that recorded it, if that is known.
    pub detector: Option<String>,
    /// Samples in a second.
    pub rate_hz: f64,
    /// The time of sample 0, the earliest.
    pub start: GpsTime,
    /// From the first sample to the end of the last, gaps included.
    pub span: Span,
    /// The number of samples in `span`.
    pub samples: u64,
    /// What the stored values are multiplied by: the gain that was given, or else what its first
    /// file states by a unit or an ADC's slope.
    pub gain: f64,
    /// The files that it is read from, in order of time. Where all channels together have over
    /// 200,000, those that no search uses name only their first.
    pub files: Vec<PathBuf>,
}

/// A file of a [`Recording`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Input {
    /// As it was given, or as its folder or list names it.
    pub path: PathBuf,
    /// `hdf5`, `gwf`, `npy`, `npz` or `text`.
    pub format: &'static str,
    /// Its size on the disk.
    pub size_bytes: u64,
}

/// Time series from files or from memory, which several threads can read at once.
pub struct Recording {
    channels: Vec<Channel>,
    /// One for each channel.
    signals: Vec<Signal>,
    masks: Vec<Lane>,
    /// Channels that no search uses, and that could not even be listed.
    unreadable: Vec<(String, Error)>,
    inputs: Vec<Input>,
    caches: Caches,
    /// What its tables and packed arrays take in a temporary file.
    spooled_bytes: u64,
}

struct Signal {
    lane: Lane,
    /// The options name it, or a search would find it by its name.
    is_wanted: bool,
    /// From the options.
    gain: Option<f64>,
    vetoes: Vec<Span>,
}

impl Recording {
    /// Opens `sources`, given in any order, as one run. Where they overlap, they must agree.
    /// For a channel in frames, that is checked when it is first read.
    pub fn open(sources: &[Source], options: &ReadOptions, monitor: &dyn Monitor) -> Result<Self> {
        let (caches, files) = (Caches::default(), lists::expand(sources, monitor)?);
        let mut scan = Scan::new(options, monitor, &caches);
        let mut frames = Catalogue::default();
        let (mut inputs, mut pieces, count) = (Vec::new(), Vec::new(), files.len() as u64);
        for ((source, format), done) in files.into_iter().zip(1..) {
            proceed(monitor)?;
            let metadata = source.path.metadata();
            let size_bytes = metadata.map_err(Error::io("read", &source.path))?.len();
            pieces.extend(format::read(
                &mut scan,
                &mut frames,
                &source,
                format,
                size_bytes,
            )?);
            inputs.push(Input {
                path: source.path,
                format: format.name(),
                size_bytes,
            });
            monitor.progress("Opening files", done, count);
        }
        scan.warn_of_unused_options();
        inputs.sort_by(|a, b| a.path.cmp(&b.path));
        inputs.dedup();
        let spooled = scan.spool.and_then(|spool| lock(&spool).metadata().ok());
        let frames = frames.channels();
        Ok(Self {
            spooled_bytes: spooled.map_or(0, |metadata| metadata.len()),
            ..Self::join(Supply { pieces, frames }, inputs, caches, options, monitor)?
        })
    }

    /// A recording of data in memory. Series with the same name are joined.
    pub fn from_series(series: Vec<Series>) -> Result<Self> {
        Self::from_series_in(series.into_iter().map(|series| (series, String::new())))
    }

    /// Like [`Recording::from_series`], with each one's unit as a file would state it.
    pub(crate) fn from_series_in(
        series: impl IntoIterator<Item = (Series, String)>,
    ) -> Result<Self> {
        let piece = |(series, unit): (Series, String)| Piece {
            name: series.name,
            role: Role::Signal,
            path: Path::new("").into(),
            start: series.start,
            rate_hz: series.rate_hz,
            len: series.samples.len() as u64,
            full_scale: None,
            calibration: Calibration::of_unit(&unit),
            store: Arc::new(series.samples),
            offset: 0,
        };
        let pieces = series.into_iter().map(piece).filter(|p| p.len > 0);
        let (pieces, frames) = (pieces.collect(), Vec::new());
        let (caches, options) = (Caches::default(), ReadOptions::default());
        let supply = Supply { pieces, frames };
        let mut recording = Self::join(supply, Vec::new(), caches, &options, &Silent)?;
        // Nobody hears a warning here.
        (recording.unreadable.pop()).map_or(Ok(recording), |(_, error)| Err(error))
    }

    /// The channels. Quality and injection masks are not among them.
    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// The files, sorted by path.
    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    /// The detectors that the channels belong to, sorted. Beside strain or currents, frames have
    /// auxiliary channels with prefixes such as `H0`, which are no detectors.
    pub fn detectors(&self) -> Vec<String> {
        let any_wanted = self.signals.iter().any(|signal| signal.is_wanted);
        let detector = |(channel, signal): (&Channel, &Signal)| {
            let is_auxiliary = any_wanted && !signal.is_wanted && signal.lane.has_frames();
            (channel.detector.clone())
                .filter(|name| !is_auxiliary || naming::SITES.contains(&&**name))
        };
        let detectors = self.channels.iter().zip(&self.signals).filter_map(detector);
        detectors.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The channels that belong to `detector`, or are named after it.
    pub(crate) fn channels_of(&self, detector: &str) -> Vec<usize> {
        let is_own = |&index: &usize| {
            let channel = &self.channels[index];
            let mut names = channel.detector.iter().chain([&channel.name]);
            names.any(|name| name.eq_ignore_ascii_case(detector))
        };
        (0..self.channels.len()).filter(is_own).collect()
    }

    /// The one channel called `name`, in any letter case. `I0` also finds `X1:I0`.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.require(name).ok()
    }

    /// Like [`Recording::find`], with an error that lists the choices.
    pub(crate) fn require(&self, name: &str) -> Result<usize> {
        let names: Vec<&str> = self.channels.iter().map(|c| c.name.as_str()).collect();
        let cause = match naming::matches(&names, name)[..] {
            [index] => return Ok(index),
            [] => format!("the recording has no channel `{name}`"),
            _ => format!("several channels are called `{name}`"),
        };
        Err(Error::invalid(cause, advice(name, names)))
    }

    /// The strain channel of `detector`: the one named after it, its only one, or its only one
    /// with `strain` in the name.
    pub fn strain(&self, detector: &str) -> Result<usize> {
        let name = |index: usize| self.channels[index].name.as_str();
        let own = self.channels_of(detector);
        if let Some(&index) = own
            .iter()
            .find(|&&i| name(i).eq_ignore_ascii_case(detector))
        {
            return Ok(index);
        }
        let mut unreadable = self.unreadable.iter().map(|(name, _)| detector_of(name));
        let has_more = unreadable.any(|own| own.is_some_and(|d| d.eq_ignore_ascii_case(detector)));
        let is_strain = |&i: &usize| name(i).to_ascii_lowercase().contains("strain");
        let strains: Vec<usize> = own.iter().copied().filter(is_strain).collect();
        match (&own[..], &strains[..]) {
            (_, &[index]) => Ok(index),
            (&[index], _) if !has_more => Ok(index),
            ([], _) => Err(Error::invalid(
                format!("no channel belongs to {detector}"),
                format!("Give its file as {detector}=FILE, or use --channel {detector}=NAME"),
            )),
            _ => {
                let names: Vec<&str> = own.iter().take(20).map(|&i| name(i)).collect();
                Err(Error::invalid(
                    format!("{detector} has several channels ({})", names.join(", ")),
                    format!("Choose the strain with --channel {detector}=NAME"),
                ))
            }
        }
    }

    /// Fills `out` with `channel`'s samples from index `first` on: times the gain that was given,
    /// or else in the SI unit that its files state. Where there are no data, before the start and
    /// after the end too, they are NaN. Samples that resume off the grid after a gap have the
    /// nearest index.
    ///
    /// # Panics
    /// If `channel` is not an index of [`Recording::channels`].
    pub fn read(&self, channel: usize, first: i64, out: &mut [f64]) -> Result<()> {
        let track = self.track(channel)?;
        let Some(gain) = self.signals[channel].gain else {
            return track.read(first, out, Values::Calibrated, &self.caches);
        };
        track.read(first, out, Values::Stored, &self.caches)?;
        out.iter_mut().for_each(|sample| *sample *= gain);
        Ok(())
    }

    /// How much later than their indices say `channel`'s samples around `time` were taken.
    pub(crate) fn lag_s(&self, channel: usize, time: GpsTime) -> Result<f64> {
        Ok(self.track(channel)?.lag_s(time))
    }

    fn track(&self, channel: usize) -> Result<&Track> {
        let Signal {
            lane,
            is_wanted,
            gain,
            ..
        } = &self.signals[channel];
        let track = lane.track(&self.caches)?;
        match &track.unknown_unit {
            Some(unit) if *is_wanted && gain.is_none() => Err(lane.error(
                format!(
                    "`{}` is in `{unit:.60}`, which is not a known unit",
                    lane.name
                ),
                match self.inputs.is_empty() {
                    true => "Convert it to strain or amperes",
                    false => "Give the factor that leads to strain or amperes with --gain, which may be 1",
                },
            )),
            _ => Ok(track),
        }
    }

    /// When `channel` has samples, usable or not. If its pieces do not fit together, that is all of
    /// its span, and reading it gives the error.
    pub(crate) fn present(&self, channel: usize) -> impl Iterator<Item = Span> {
        let lane = &self.signals[channel].lane;
        let all = 0..lane.grid.len;
        let stretches = match lane.track(&self.caches) {
            Ok(track) => track.present(all),
            Err(_) => vec![all],
        };
        stretches.into_iter().map(|samples| lane.grid.span(samples))
    }

    /// When `detector`, or else any, has samples that a search may use.
    pub(crate) fn coverage(&self, detector: Option<&str>) -> Vec<Span> {
        let all = || (0..self.channels.len()).collect();
        let mut channels: Vec<usize> = detector.map_or_else(all, |name| self.channels_of(name));
        if !channels.iter().any(|&index| self.is_wanted(index)) {
            return channels.iter().map(|&i| self.channels[i].span).collect();
        }
        channels.retain(|&index| self.is_wanted(index));
        channels.into_iter().flat_map(|i| self.present(i)).collect()
    }

    /// The name of `channel` in its files.
    pub(crate) fn stored_name(&self, channel: usize) -> &str {
        &self.signals[channel].lane.name
    }

    /// The unit of what [`Recording::read`] gives, if the files state one and no gain replaces it.
    pub(crate) fn unit(&self, channel: usize) -> Option<&str> {
        let signal = &self.signals[channel];
        (signal.lane.calibration.unit.name()).filter(|_| signal.gain.is_none())
    }

    /// The times that are vetoed for the detector of `channel`.
    pub(crate) fn vetoes(&self, channel: usize) -> &[Span] {
        &self.signals[channel].vetoes
    }

    pub(crate) fn file_count(&self, channel: usize) -> usize {
        self.signals[channel].lane.file_count()
    }

    /// For each input, the time in which it bears on what is read of `channels`, if it does.
    pub(crate) fn input_spans(&self, channels: &[usize]) -> Vec<Option<Span>> {
        let mut spans: Vec<Option<Span>> = vec![None; self.inputs.len()];
        let signals = channels.iter().map(|&index| &self.signals[index].lane);
        for (own, path) in signals.chain(&self.masks).flat_map(Lane::file_spans) {
            if let Ok(index) =
                (self.inputs).binary_search_by(|input| input.path.as_path().cmp(path))
            {
                spans[index] = Some(spans[index].map_or(own, |span| span.hull(own)));
            }
        }
        let reach_s = self.survey_reach_s(channels);
        let widened = |span: Option<Span>| Some(span?.widened(reach_s));
        spans.into_iter().map(widened).collect()
    }

    /// How far from a flaw in one of `channels` the samples may lie that show it.
    pub(crate) fn survey_reach_s(&self, channels: &[usize]) -> f64 {
        let each = channels.iter().map(|&index| self.channels[index].rate_hz);
        each.map(survey::reach_s).fold(0.0, f64::max)
    }

    /// The most that its temporary files take: its tables, and the long frames that are being read.
    pub(crate) fn scratch_bytes(&self) -> u64 {
        let wanted = self.signals.iter().filter(|signal| signal.is_wanted);
        let mut lens: Vec<u64> = wanted.flat_map(|s| s.lane.long_frames()).collect();
        lens.sort_unstable();
        let frames = lens.iter().rev().take(UNPACKED_FILES as usize);
        8 * frames.sum::<u64>() + self.spooled_bytes
    }

    /// Whether a search may use `channel`, because the options name it or its name is a usual one.
    pub(crate) fn is_wanted(&self, channel: usize) -> bool {
        self.signals[channel].is_wanted
    }

    /// What is wrong with the channels that are in the files, and not among the channels.
    pub(crate) fn into_unreadable(self) -> impl Iterator<Item = Error> {
        self.unreadable.into_iter().map(|(_, error)| error)
    }

    /// The unusable stretches of `channel` inside `span`, in order and without overlap.
    ///
    /// # Panics
    /// If `channel` is not an index of [`Recording::channels`].
    pub fn survey(&self, channel: usize, span: Span) -> Result<Vec<(Span, Flaw)>> {
        let (signal, caches) = (&self.signals[channel], &self.caches);
        // By the stored name, which a mapping does not change.
        let detector = detector_of(&signal.lane.name);
        let mut announced = Vec::new();
        for mask in self
            .masks
            .iter()
            .filter(|m| detector_of(&m.name) == detector)
        {
            if let Role::Quality(required) = mask.role {
                let fails = |bits: f64| bits as u32 & required != required;
                let failing = survey::marked(mask.track(caches)?, span, caches, fails)?;
                announced.push((Flaw::DataQuality, failing));
            }
        }
        let vetoes = signal
            .vetoes
            .iter()
            .filter_map(|veto| veto.intersection(span));
        announced.push((Flaw::Vetoed, vetoes.collect()));
        survey::survey(self.track(channel)?, announced, span, caches)
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Recording");
        out.field("channels", &self.channels)
            .finish_non_exhaustive()
    }
}
