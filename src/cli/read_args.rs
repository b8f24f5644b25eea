//! The options of every command that reads a recording.

use clap::Args;

use crate::{GpsTime, ReadOptions};

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(super) struct ReadArgs {
    /// Use the files' channel STORED as NAME, as in I0=X1:ADC-0 or H1=H1:GDS-CALIB_STRAIN
    #[arg(long, value_name = "NAME=STORED", value_delimiter = ',', value_parser = mapping)]
    channel: Vec<(String, String)>,

    /// Multiply all samples, or one channel's, as from counts to amperes
    #[arg(long, value_name = "[NAME=]FACTOR", value_delimiter = ',', value_parser = gain, allow_hyphen_values = true)]
    gain: Vec<(Option<String>, f64)>,

    /// Sample rate of files that state no times
    #[arg(long, value_name = "HZ")]
    sample_rate: Option<f64>,

    /// Time of the first sample of files that state no times [default: 0]
    #[arg(long, value_name = "GPS")]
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
        }
    }
}

fn mapping(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, stored)) if !name.is_empty() => Ok((name.into(), stored.into())),
        _ => Err("write the search's name first, as in I0=X1:ADC-0"),
    }
}

fn gain(text: &str) -> Result<(Option<String>, f64), &'static str> {
    let (name, factor) = text.rsplit_once('=').unzip();
    match factor.unwrap_or(text).parse() {
        Ok(factor) => Ok((name.map(str::to_owned), factor)),
        Err(_) => Err("write a number such as 2.5e-12, or I0=2.5e-12 for one channel"),
    }
}
