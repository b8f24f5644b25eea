//! `sphereburst info`: what a recording holds.

use std::fmt::Write;

use clap::Args;
use rayon::prelude::*;
use serde::Serialize;

use super::read_args::{ListArgs, ReadArgs, Selected};
use super::terminal::Terminal;
use crate::io::is_damage;
use crate::io::series::masks::HardwareInjection;
use crate::{Channel, Flaw, GpsTime, Monitor, Recording, Result, Source, Span};

const FORMAT_VERSION: u32 = 1;
const FLAWS_SHOWN: usize = 10;
const PAGE: u64 = 1 << 16;

/// Show a recording's channels, rates, spans, gaps and other flaws
#[derive(Args)]
#[command(after_help = "Examples:
  sphereburst info run/*.h5
  sphereburst info frames.lcf --veto H1=glitches.xml
  sphereburst info H1=hanford.gwf L1=livingston.gwf --json
  sphereburst info counts.npy --sample-rate 10000 --data-start 1126259640.413 --gain 2.5e-12")]
pub(super) struct InfoArgs {
    /// HDF5, GWF, MATLAB, NumPy or text files of one run, or folders or lists of them. H1=FILE
    /// names a detector
    #[arg(required = true, value_name = "FILE")]
    files: Vec<Source>,

    /// Print JSON, with every flaw and with statistics of the samples
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    read: ReadArgs,

    #[command(flatten)]
    lists: ListArgs,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    channel: &'a Channel,
    unit: Option<&'a str>,
    #[serde(skip)]
    file_count: usize,
    /// What neither a flaw nor a list takes away.
    usable_s: f64,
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
        let selected = self
            .lists
            .open(&self.files, self.read.options(), terminal)?;
        let recording = &selected.recording;
        let summarise = |index| Summary::of(&selected, index, self.json);
        let channels = (0..recording.channels().len())
            .into_par_iter()
            .map(summarise);
        // One channel that cannot be read should not hide the others.
        let (mut summaries, mut faults) = (Vec::new(), Vec::new());
        for (index, summary) in channels.collect::<Vec<_>>().into_iter().enumerate() {
            match summary {
                Ok(summary) => summaries.push(summary),
                Err(error) => faults.push((recording.is_wanted(index), error)),
            }
        }
        let injections = recording.hardware_injections().unwrap_or_else(|error| {
            faults.push((true, error));
            Vec::new()
        });
        if self.json {
            let report = serde_json::json!({
                "format_version": FORMAT_VERSION,
                "inputs": recording.inputs(),
                "channels": summaries,
                "hardware_injections": injections,
            });
            terminal.print(format_args!("{report:#}"));
        } else if !summaries.is_empty() {
            terminal.print(table(&summaries) + &announcements(&injections));
        }
        let mut failure = None;
        for (is_wanted, error) in faults {
            match failure {
                None if is_wanted || summaries.is_empty() || is_damage(&error) => {
                    failure = Some(error);
                }
                _ => terminal.warn(&format!("a channel is not shown: {error}")),
            }
        }
        let damage = || selected.recording.into_unreadable().find(is_damage);
        failure.or_else(damage).map_or(Ok(()), Err)
    }
}

impl<'a> Summary<'a> {
    fn of(selected: &'a Selected, index: usize, with_statistics: bool) -> Result<Self> {
        let recording = &selected.recording;
        let channel = &recording.channels()[index];
        let flaws = recording.survey(index, channel.span)?;
        let unchosen = (selected.segments.iter()).flat_map(|s| channel.span.without(s.clone()));
        let lost = flaws.iter().map(|&(span, _)| span).chain(unchosen);
        let usable = (channel.span).without(lost.chain(selected.vetoes.iter().copied()));
        Ok(Self {
            channel,
            unit: recording.unit(index),
            file_count: recording.file_count(index),
            usable_s: usable.iter().fold(0.0, |sum, span| sum + span.duration_s()),
            statistics: (with_statistics.then(|| statistics(recording, index, &flaws)))
                .transpose()?,
            flaws: (flaws.into_iter().map(|(span, flaw)| Stretch { span, flaw })).collect(),
        })
    }
}

/// A line for each hardware injection. Those that can pass for a burst come first.
fn announcements(injections: &[HardwareInjection]) -> String {
    let mut sorted: Vec<&HardwareInjection> = injections.iter().collect();
    sorted.sort_by_key(|injection| !injection.kind.is_transient());
    let mut text = String::new();
    for HardwareInjection {
        span,
        detector,
        kind,
    } in sorted.iter().take(FLAWS_SHOWN)
    {
        let (name, kind) = (detector.as_deref().unwrap_or("The mask"), kind.name());
        let (start, end) = (span.start, span.end);
        let _ = write!(
            text,
            "\n{name}: {kind} hardware injection from {start} to {end}"
        );
    }
    if let Some(more @ 1..) = injections.len().checked_sub(FLAWS_SHOWN) {
        let _ = write!(
            text,
            "\n{more} more hardware injections, which --json lists"
        );
    }
    text
}

fn statistics(recording: &Recording, index: usize, flaws: &[(Span, Flaw)]) -> Result<Statistics> {
    let channel = &recording.channels()[index];
    let gaps = flaws.iter().filter(|(_, flaw)| *flaw == Flaw::Gap);
    let sample_at = |time: GpsTime| ((time - channel.start) * channel.rate_hz).round() as u64;
    let (mut count, mut sum, mut squares) = (0, 0.0, 0.0);
    let [mut min, mut max, mut first, mut last] = [f64::NAN; 4];
    let mut page = Vec::new();
    for span in channel.span.without(gaps.map(|&(gap, _)| gap)) {
        let end = sample_at(span.end);
        for start in (sample_at(span.start)..end).step_by(PAGE as usize) {
            page.resize(PAGE.min(end - start) as usize, 0.0);
            recording.read(index, start as i64, &mut page)?;
            for &x in page.iter().filter(|x| x.is_finite()) {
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
    for summary in summaries {
        let Summary { channel, flaws, .. } = summary;
        rows.push([
            channel.name.clone(),
            channel.rate_hz.to_string(),
            channel.span.start.to_string(),
            channel.span.end.to_string(),
            seconds(channel.span.duration_s()),
            seconds(summary.usable_s),
            summary.file_count.to_string(),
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
