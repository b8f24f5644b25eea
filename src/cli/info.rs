//! `sphereburst info`: what a recording holds.

use std::fmt::Write;

use clap::Args;
use rayon::prelude::*;
use serde::Serialize;

use super::read_args::ReadArgs;
use super::terminal::Terminal;
use crate::{Channel, Flaw, GpsTime, Recording, Result, Source, Span};

const FORMAT_VERSION: u32 = 1;
const FLAWS_SHOWN: usize = 10;
const BLOCK: u64 = 1 << 16;

/// Show a recording's channels, rates, spans, gaps and other flaws
#[derive(Args)]
#[command(after_help = "Examples:
  sphereburst info run/*.h5
  sphereburst info H1=hanford.gwf L1=livingston.gwf --json
  sphereburst info counts.npy --sample-rate 10000 --data-start 1126259640.413 --gain 2.5e-12")]
pub(super) struct InfoArgs {
    /// HDF5, GWF, NumPy or text files of one run, in any order. H1=FILE names a detector
    #[arg(required = true, value_name = "FILE")]
    files: Vec<Source>,

    /// Print JSON, with every flaw and with statistics of the samples
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    read: ReadArgs,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    channel: &'a Channel,
    flaws: Vec<Stretch>,
    statistics: Option<Statistics>,
}

#[derive(Serialize)]
struct Stretch {
    #[serde(flatten)]
    span: Span,
    flaw: Flaw,
}

/// Of the finite samples.
#[derive(Serialize)]
struct Statistics {
    count: u64,
    mean: f64,
    rms: f64,
    min: f64,
    max: f64,
    first: f64,
    last: f64,
}

impl InfoArgs {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let recording = Recording::open(&self.files, &self.read.options(), terminal)?;
        let summarise = |(index, channel): (usize, _)| {
            let channel: &Channel = channel;
            let flaws = recording.survey(index, channel.span)?;
            Ok(Summary {
                channel,
                statistics: (self.json.then(|| statistics(&recording, index, &flaws)))
                    .transpose()?,
                flaws: flaws
                    .into_iter()
                    .map(|(span, flaw)| Stretch { span, flaw })
                    .collect(),
            })
        };
        let channels = recording.channels().par_iter().enumerate().map(summarise);
        // One channel that cannot be read should not hide the others.
        let (mut summaries, mut outcome) = (Vec::new(), Ok(()));
        for summary in channels.collect::<Vec<Result<Summary>>>() {
            outcome = outcome.and(summary.map(|summary| summaries.push(summary)));
        }
        if self.json {
            let report = serde_json::json!({
                "format_version": FORMAT_VERSION,
                "inputs": recording.inputs(),
                "channels": summaries,
            });
            terminal.print(format_args!("{report:#}"));
        } else if !summaries.is_empty() {
            terminal.print(table(&summaries));
        }
        outcome
    }
}

fn statistics(recording: &Recording, index: usize, flaws: &[(Span, Flaw)]) -> Result<Statistics> {
    let channel = &recording.channels()[index];
    let gaps = flaws.iter().filter(|(_, flaw)| *flaw == Flaw::Gap);
    let sample_at = |time: GpsTime| ((time - channel.start) * channel.rate_hz).round() as u64;
    let (mut count, mut sum, mut squares) = (0, 0.0, 0.0);
    let [mut min, mut max, mut first, mut last] = [f64::NAN; 4];
    let mut block = Vec::new();
    for span in channel.span.without(gaps.map(|&(gap, _)| gap)) {
        let end = sample_at(span.end);
        for start in (sample_at(span.start)..end).step_by(BLOCK as usize) {
            block.resize(BLOCK.min(end - start) as usize, 0.0);
            recording.read(index, start as i64, &mut block)?;
            for &x in block.iter().filter(|x| x.is_finite()) {
                first = if count == 0 { x } else { first };
                (count, sum, squares) = (count + 1, sum + x, squares + x * x);
                (min, max, last) = (min.min(x), max.max(x), x);
            }
        }
    }
    Ok(Statistics {
        count,
        mean: sum / count as f64,
        rms: (squares / count as f64).sqrt(),
        min,
        max,
        first,
        last,
    })
}

fn table(summaries: &[Summary]) -> String {
    let header = [
        "channel",
        "rate/Hz",
        "start/GPS",
        "end/GPS",
        "span/s",
        "usable/s",
        "files",
    ];
    let seconds = |seconds: f64| ((seconds * 1e6).round() / 1e6 + 0.0).to_string();
    let mut rows = vec![header.map(String::from)];
    let mut notes = String::new();
    for Summary { channel, flaws, .. } in summaries {
        let lost_s: f64 = flaws.iter().map(|flaw| flaw.span.duration_s()).sum();
        rows.push([
            channel.name.clone(),
            channel.rate_hz.to_string(),
            channel.span.start.to_string(),
            channel.span.end.to_string(),
            seconds(channel.span.duration_s()),
            seconds(channel.span.duration_s() - lost_s),
            channel.files.len().to_string(),
        ]);
        for Stretch { span, flaw } in flaws.iter().take(FLAWS_SHOWN) {
            let (name, reason, length) = (&channel.name, flaw.reason(), seconds(span.duration_s()));
            let _ = write!(
                notes,
                "\n{name}: {reason} from {} to {} ({length} s)",
                span.start, span.end
            );
        }
        if flaws.len() > FLAWS_SHOWN {
            let more = flaws.len() - FLAWS_SHOWN;
            let _ = write!(notes, "\n{}: {more} more, which --json lists", channel.name);
        }
    }
    let widths: Vec<usize> = (0..header.len())
        .map(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0))
        .collect();
    let mut text = String::new();
    for row in &rows {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:width$}  "));
        text.extend([cells.collect::<String>().trim_end(), "\n"]);
    }
    text + if notes.is_empty() {
        "\nNo gaps or other flaws."
    } else {
        &notes
    }
}
