//! The options of every command that reads a recording.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::io::segments::{self, List, extent};
use crate::{GpsTime, Monitor, ReadOptions, Recording, Result, Source, Span};

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(super) struct ReadArgs {
    /// Use the files' channel STORED as NAME, as in I0=X1:ADC-0 or H1=H1:GDS-CALIB_STRAIN
    #[arg(long, value_name = "NAME=STORED", value_delimiter = ',', value_parser = mapping)]
    channel: Vec<(String, String)>,

    /// Multiply all samples, or one channel's, as from counts to amperes; replaces the files' units
    #[arg(long, value_name = "[NAME=]FACTOR", value_delimiter = ',', value_parser = gain, allow_hyphen_values = true)]
    gain: Vec<(Option<String>, f64)>,

    /// Sample rate of files that state no times
    #[arg(long, value_name = "HZ")]
    sample_rate: Option<f64>,

    /// GPS time or UTC date of the first sample of files that state no times [default: 0]
    #[arg(long, value_name = "GPS", allow_negative_numbers = true)]
    data_start: Option<GpsTime>,

    /// Keep data that fail the data-quality mask of a GWOSC file
    #[arg(long)]
    ignore_quality: bool,
}

impl ReadArgs {
    pub(super) fn options(&self) -> ReadOptions {
        let gains = || self.gain.iter().cloned();
        ReadOptions {
            channels: self.channel.iter().cloned().collect(),
            gain: gains()
                .rfind(|(name, _)| name.is_none())
                .map(|(_, gain)| gain),
            channel_gains: gains()
                .filter_map(|(name, gain)| Some((name?, gain)))
                .collect(),
            rate_hz: self.sample_rate,
            start: self.data_start,
            ignore_quality: self.ignore_quality,
            ..ReadOptions::default()
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Choosing times")]
pub(super) struct ListArgs {
    /// Use only the times in this list; FILE#FLAG chooses one of several flags
    #[arg(long, value_name = "FILE")]
    segments: Vec<PathBuf>,

    /// Leave out the times in this list; H1=FILE does so for one detector
    #[arg(long, value_name = "[NAME=]FILE", alias = "vetoes")]
    veto: Vec<Source>,
}

/// A recording, and what the lists say about all of its detectors.
pub(super) struct Selected {
    pub(super) recording: Recording,
    pub(super) segments: Option<Vec<Span>>,
    pub(super) vetoes: Vec<Span>,
}

impl ListArgs {
    /// Reads the lists and opens `files`. A list that touches none of the data gets a warning.
    pub(super) fn open(
        &self,
        files: &[Source],
        options: ReadOptions,
        monitor: &dyn Monitor,
    ) -> Result<Selected> {
        self.open_with(
            |options| Recording::open(files, options, monitor),
            options,
            monitor,
        )
    }

    /// The same with the recording that `open` gives.
    pub(super) fn open_with(
        &self,
        open: impl FnOnce(&ReadOptions) -> Result<Recording>,
        mut options: ReadOptions,
        monitor: &dyn Monitor,
    ) -> Result<Selected> {
        let mut chosen = Vec::new();
        for path in &self.segments {
            chosen.push((path, segments::read(path, None, monitor)?));
        }
        let mut vetoing = Vec::new();
        for Source { path, detector } in &self.veto {
            let list = segments::read(path, detector.as_deref(), monitor)?;
            if let Some(name) = detector {
                (options.vetoes.entry(name.clone()).or_default()).extend(list.of(name));
            }
            vetoing.push((path, detector.as_deref(), list));
        }
        let mut recording = open(&options)?;
        let (detectors, mut vetoes) = (recording.detectors(), Vec::new());
        for (path, detector, mut list) in vetoing {
            if let Some(name) = detector {
                let data = recording.coverage(detector);
                segments::warn_if_apart(path, &list.of(name), &data, monitor);
                continue;
            }
            check(path, &mut list, &recording, monitor);
            vetoes.extend(list.common);
            (list.own.iter()).for_each(|(name, spans)| recording.veto(name, spans));
        }
        let mut all = List::default();
        for (path, mut list) in chosen {
            check(path, &mut list, &recording, monitor);
            all.common.extend(list.common);
            for (name, spans) in list.own {
                all.own.entry(name).or_default().extend(spans);
            }
        }
        // Each detector sits out the time that is listed only for others.
        let segments = all.all();
        for name in detectors.iter().filter(|_| !all.own.is_empty()) {
            let whole = extent(&segments).map(|whole| whole.without(all.of(name)));
            recording.veto(name, &whole.unwrap_or_default());
        }
        Ok(Selected {
            recording,
            segments: (!self.segments.is_empty()).then_some(segments),
            vetoes,
        })
    }
}

/// Drops the intervals of detectors that `recording` lacks, and warns of what will have no effect.
fn check(path: &Path, list: &mut List, recording: &Recording, monitor: &dyn Monitor) {
    // A lone antenna's channels do not say whose they are.
    if recording.detectors().is_empty() && list.own.len() == 1 {
        list.common.extend(
            list.own
                .pop_first()
                .into_iter()
                .flat_map(|(_, spans)| spans),
        );
    }
    let is_absent = |name: &String, _: &mut Vec<Span>| recording.channels_of(name).is_empty();
    let absent: Vec<String> = list
        .own
        .extract_if(.., is_absent)
        .map(|(name, _)| name)
        .collect();
    if !absent.is_empty() {
        monitor.warn(&format!(
            "{}: the times of {} are not used, as no channel belongs there.",
            path.display(),
            absent[..absent.len().min(10)].join(", "),
        ));
    }
    if absent.is_empty() || !list.all().is_empty() {
        segments::warn_if_apart(path, &list.all(), &recording.coverage(None), monitor);
    }
}

fn mapping(text: &str) -> std::result::Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, stored)) if !name.is_empty() => Ok((name.into(), stored.into())),
        _ => Err("write the search's name first, as in I0=X1:ADC-0"),
    }
}

fn gain(text: &str) -> std::result::Result<(Option<String>, f64), &'static str> {
    let (name, factor) = text.rsplit_once('=').unzip();
    match factor.unwrap_or(text).parse() {
        Ok(factor) => Ok((name.map(str::to_owned), factor)),
        Err(_) => Err("write a number such as 2.5e-12, or I0=2.5e-12 for one channel"),
    }
}
