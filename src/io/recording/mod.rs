//! Recordings: any number of files, in any format and order, read as one run.
//!
//! Opening reads what each file holds and joins the pieces of each channel on one grid of samples.
//! The samples themselves stay on the disk until they are asked for.

pub(super) mod cache;
pub(super) mod clock;
pub(super) mod naming;
mod options;
pub(super) mod scan;
pub(super) mod store;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod track;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use super::text::advice;
use crate::monitor::proceed;
use crate::{Error, GpsTime, Monitor, Result, Span};
pub use options::{ReadOptions, Source};
use scan::Scan;
use store::{Caches, Piece, Role};
pub use survey::Flaw;
use track::Track;

pub(super) const MAX_CHANNELS: usize = 10_000;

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
    /// What the stored values are multiplied by.
    pub gain: f64,
    /// The files that it is read from, in order of time.
    pub files: Vec<PathBuf>,
}

/// A file of a [`Recording`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Input {
    /// As it was given.
    pub path: PathBuf,
    /// `hdf5`, `gwf`, `npy` or `text`.
    pub format: &'static str,
    /// Its size on the disk.
    pub size_bytes: u64,
}

/// Time series from files or from memory, which several threads can read at once.
pub struct Recording {
    channels: Vec<Channel>,
    /// One for each channel.
    tracks: Vec<Track>,
    masks: Vec<QualityMask>,
    inputs: Vec<Input>,
    caches: Caches,
}

struct QualityMask {
    detector: Option<String>,
    required_bits: u32,
    track: Track,
}

impl Recording {
    /// Opens `sources`, given in any order, as one run. Where they overlap, they must agree.
    pub fn open(sources: &[Source], options: &ReadOptions, monitor: &dyn Monitor) -> Result<Self> {
        let caches = Caches::default();
        let mut scan = Scan::new(options, monitor, &caches);
        let (mut inputs, mut pieces) = (Vec::new(), Vec::new());
        for (source, done) in sources.iter().zip(1..) {
            proceed(monitor)?;
            let (input, found) = scan.file(source)?;
            inputs.push(input);
            pieces.extend(found);
            monitor.progress("Opening files", done, sources.len() as u64);
        }
        scan.warn_of_unused_options();
        inputs.sort_by(|a, b| a.path.cmp(&b.path));
        inputs.dedup();
        let mut recording = Self::join(pieces, inputs, caches)?;
        recording.apply(options)?;
        Ok(recording)
    }

    /// A recording of data in memory. Series with the same name are joined.
    pub fn from_series(series: Vec<Series>) -> Result<Self> {
        let piece = |series: Series| Piece {
            name: series.name,
            role: Role::Signal,
            path: Path::new("").into(),
            start: series.start,
            rate_hz: series.rate_hz,
            len: series.samples.len() as u64,
            full_scale: None,
            store: Arc::new(series.samples),
            offset: 0,
        };
        let pieces = series.into_iter().map(piece).filter(|p| p.len > 0);
        Self::join(pieces.collect(), Vec::new(), Caches::default())
    }

    fn join(pieces: Vec<Piece>, inputs: Vec<Input>, caches: Caches) -> Result<Self> {
        let mut groups: BTreeMap<(String, Role), Vec<Piece>> = BTreeMap::new();
        for piece in pieces {
            let key = (piece.name.to_ascii_uppercase(), piece.role);
            groups.entry(key).or_default().push(piece);
        }
        if groups.len() > MAX_CHANNELS {
            return Err(too_many_channels());
        }
        let (mut channels, mut tracks, mut masks) = (Vec::new(), Vec::new(), Vec::new());
        for ((_, role), pieces) in groups {
            let track = Track::join(pieces, &caches)?;
            let channel = Channel::of(&track);
            match role {
                Role::Signal => {
                    channels.push(channel);
                    tracks.push(track);
                }
                Role::Quality(required_bits) => masks.push(QualityMask {
                    detector: channel.detector,
                    required_bits,
                    track,
                }),
            }
        }
        if channels.is_empty() {
            let remedy = "Give at least one file or series with samples";
            return Err(Error::invalid("the recording is empty", remedy));
        }
        Ok(Self {
            channels,
            tracks,
            masks,
            inputs,
            caches,
        })
    }

    fn apply(&mut self, options: &ReadOptions) -> Result<()> {
        let mut renamed = BTreeMap::new();
        for (name, stored) in &options.channels {
            if renamed.insert(self.require(stored)?, name).is_some() {
                let cause = format!("--channel gives `{stored}` two names");
                return Err(Error::invalid(cause, "Use each channel once"));
            }
        }
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if let Some(&name) = renamed.get(&index) {
                channel.name.clone_from(name);
                channel.detector = detector_of(name).or(channel.detector.take());
            } else if renamed
                .values()
                .any(|n| n.eq_ignore_ascii_case(&channel.name))
            {
                channel.name.push_str(" (replaced)");
            }
            channel.gain = options.gain.unwrap_or(1.0);
        }
        for (name, &gain) in &options.channel_gains {
            let index = self.require(name)?;
            self.channels[index].gain = gain;
        }
        match self.channels.iter().find(|c| !c.gain.is_normal()) {
            Some(channel) => Err(Error::invalid(
                format!("the gain of `{}` is {}", channel.name, channel.gain),
                "Give --gain a finite number other than 0",
            )),
            None => Ok(()),
        }
    }

    /// The channels. Quality and injection masks are not among them.
    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// The files, sorted by path.
    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    /// The detectors that the channels belong to, sorted.
    pub fn detectors(&self) -> Vec<String> {
        let detectors = self.channels.iter().filter_map(|c| c.detector.clone());
        detectors.collect::<BTreeSet<_>>().into_iter().collect()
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
        let all = || 0..self.channels.len();
        if let Some(index) = all().find(|&i| name(i).eq_ignore_ascii_case(detector)) {
            return Ok(index);
        }
        let is_own = |&i: &usize| {
            let own = self.channels[i].detector.as_ref();
            own.is_some_and(|own| own.eq_ignore_ascii_case(detector))
        };
        let is_strain = |&i: &usize| name(i).to_ascii_lowercase().contains("strain");
        let own: Vec<usize> = all().filter(is_own).collect();
        let strains: Vec<usize> = own.iter().copied().filter(is_strain).collect();
        match (&own[..], &strains[..]) {
            (&[index], _) | (_, &[index]) => Ok(index),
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

    /// Fills `out` with `channel`'s samples from index `first` on, times its gain.
    /// Where there are no data, before the start and after the end too, they are NaN.
    ///
    /// # Panics
    /// If `channel` is not an index of [`Recording::channels`].
    pub fn read(&self, channel: usize, first: i64, out: &mut [f64]) -> Result<()> {
        self.tracks[channel].read(first, out, &self.caches)?;
        let gain = self.channels[channel].gain;
        if gain != 1.0 {
            out.iter_mut().for_each(|sample| *sample *= gain);
        }
        Ok(())
    }

    /// When `channel` has samples, usable or not.
    pub(crate) fn present(&self, channel: usize) -> impl Iterator<Item = Span> {
        let track = &self.tracks[channel];
        track
            .pieces
            .iter()
            .map(|(first, piece)| track.span(*first..first + piece.len as i64))
    }

    /// The name of `channel` in its files.
    pub(crate) fn stored_name(&self, channel: usize) -> &str {
        &self.tracks[channel].pieces[0].1.name
    }

    /// The unusable stretches of `channel` inside `span`, in order and without overlap.
    ///
    /// # Panics
    /// If `channel` is not an index of [`Recording::channels`].
    pub fn survey(&self, channel: usize, span: Span) -> Result<Vec<(Span, Flaw)>> {
        let track = &self.tracks[channel];
        // By the stored name, which a mapping does not change.
        let detector = detector_of(&track.pieces[0].1.name);
        let masks = self.masks.iter().filter(|mask| mask.detector == detector);
        let masks = masks.map(|mask| (&mask.track, mask.required_bits));
        survey::survey(track, masks, span, &self.caches)
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Recording");
        out.field("channels", &self.channels)
            .finish_non_exhaustive()
    }
}

impl Channel {
    fn of(track: &Track) -> Self {
        let name = &track.pieces[0].1.name;
        let mut files: Vec<PathBuf> = (track.pieces.iter())
            .map(|(_, piece)| piece.path.to_path_buf())
            .filter(|path| !path.as_os_str().is_empty())
            .collect();
        files.dedup();
        Self {
            name: name.clone(),
            detector: detector_of(name),
            rate_hz: track.rate_hz,
            start: track.start,
            span: track.span(0..track.len()),
            samples: track.len() as u64,
            gain: 1.0,
            files,
        }
    }
}

fn detector_of(name: &str) -> Option<String> {
    let detector = naming::split(name).0;
    (detector.or(naming::SITES.contains(&name).then_some(name))).map(str::to_owned)
}

pub(super) fn too_many_channels() -> Error {
    Error::invalid(
        format!("there are more channels than the limit of {MAX_CHANNELS}"),
        "Copy the channels to search into a file of their own, one column or dataset for each",
    )
}
