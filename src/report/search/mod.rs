//! The page for a search.

mod catalogue;
mod detail;
mod injections;
mod overview;
mod verdict;
mod waveform;

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Deserialize;

use super::files::Record;
use super::model::Description;
use super::page::Page;
use super::text::{duration, number};
use crate::search::stored::FORMAT;
use crate::{LeftOut, Method, Result, Span};
use catalogue::Catalogue;

/// What the page needs of `run.json`.
#[derive(Deserialize)]
struct Search {
    version: String,
    inputs: Vec<Input>,
    settings: Settings,
    detector: Description,
    span: Span,
    adapter: String,
    threads: usize,
    elapsed_s: f64,
    events: usize,
    accepted: usize,
    background: Option<Background>,
    warnings: Vec<String>,
    analysed_s: f64,
    left_out_s: f64,
    analysed: Vec<Span>,
    left_out: Vec<LeftOut>,
    channels_lost: Vec<LeftOut>,
}

#[derive(Deserialize)]
struct Input {
    path: PathBuf,
}

#[derive(Deserialize)]
struct Background {
    source: String,
    duration_s: f64,
}

/// The settings that the page speaks of. A later version may have more.
#[derive(Deserialize)]
struct Settings {
    method: Method,
    noise: crate::Noise,
    band_hz: [f64; 2],
    threshold: f64,
    min_null_p: f64,
    min_witness_p: f64,
    min_correlation: f64,
    min_subnetwork_snr: f64,
    paper: PaperCuts,
}

#[derive(Deserialize)]
struct PaperCuts {
    max_r: f64,
    max_delta_rad: f64,
}

pub(super) fn write(dir: &Path, record: &Record, page: &mut Page) -> Result<()> {
    let search: Search = record.parse(FORMAT)?;
    let catalogue = Catalogue::read(&dir.join("events.csv"), search.events)?;
    let injections = injections::read(dir, &search)?;

    search.write_summary(page);
    page.settings("Settings", &record.value["settings"]);
    injections::write(&injections, &catalogue, &search, page)?;
    catalogue.write(page)?;
    overview::write(dir, &search, &catalogue, page)?;

    let detailed: Vec<_> = catalogue.detailed().collect();
    if !detailed.is_empty() {
        page.heading("The loudest events");
    }
    if detailed.len() < search.events {
        page.paragraph(&format!(
            "These are {} of the {} candidates. The files of all of them are in the folder events.",
            detailed.len(),
            search.events
        ));
    }
    let parts = detailed.par_iter().map(|event| {
        let injection = injections
            .iter()
            .find(|injection| injection.is_found_as(event));
        detail::section(dir, &search, event, injection)
    });
    for part in parts.collect::<Result<Vec<_>>>()? {
        page.append(&part);
    }
    Ok(())
}

impl Search {
    fn write_summary(&self, page: &mut Page) {
        page.title(&format!("Burst search with {}", self.detector.name));
        page.warnings(&self.warnings);
        let ([low_hz, high_hz], Span { start, end }) = (self.settings.band_hz, self.span);
        let noise = match self.settings.noise {
            crate::Noise::Model => "the detector's model",
            crate::Noise::Estimate => "the data",
        };
        let method = self.settings.method.name();
        let background = match &self.background {
            Some(Background { source, duration_s }) => {
                format!("{} ({source})", duration(*duration_s))
            }
            None => "none, so events have no false-alarm rates".into(),
        };
        let (analysed, left_out) = (duration(self.analysed_s), duration(self.left_out_s));
        page.facts(&[
            (
                "Events",
                format!(
                    "{} accepted and {} rejected",
                    self.accepted,
                    self.events.saturating_sub(self.accepted)
                ),
            ),
            (
                "Data",
                format!("GPS {start} to {end}: {analysed} searched, {left_out} left out"),
            ),
            (
                "Method",
                format!("{method}, {low_hz} to {high_hz} Hz, with the noise from {noise}"),
            ),
            ("Background", background),
            (
                "Run",
                format!(
                    "sphereburst {}, {} s, threads: {}, sky scan: {}",
                    self.version,
                    number(self.elapsed_s),
                    self.threads,
                    self.adapter
                ),
            ),
        ]);
        let paths = self
            .inputs
            .iter()
            .map(|input| input.path.display().to_string());
        page.folded(&format!("Input files ({})", self.inputs.len()), paths);
    }
}
