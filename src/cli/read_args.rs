//! The options of every command that reads a recording.

use std::path::PathBuf;

use clap::Args;

use crate::io::segments;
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
    /// Use only the times in this list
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
        mut options: ReadOptions,
        monitor: &dyn Monitor,
    ) -> Result<Selected> {
        let (mut chosen, mut vetoes, mut lists) = (None::<Vec<Span>>, Vec::new(), Vec::new());
        for path in &self.segments {
            let spans = segments::read(path, monitor)?;
            chosen.get_or_insert_default().extend(&spans);
            lists.push((path, None, spans));
        }
        for Source { path, detector } in &self.veto {
            let spans = segments::read_for(path, detector.as_deref(), monitor)?;
            match detector {
                Some(name) => options.vetoes.entry(name.clone()).or_default(),
                None => &mut vetoes,
            }
            .extend(&spans);
            lists.push((path, detector.as_deref(), spans));
        }
        let recording = Recording::open(files, &options, monitor)?;
        for (path, detector, spans) in lists {
            segments::warn_if_apart(path, &spans, &recording.coverage(detector), monitor);
        }
        Ok(Selected {
            recording,
            segments: chosen,
            vetoes,
        })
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
