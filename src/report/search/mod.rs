//! The page for a search.

mod catalogue;
mod detail;
mod injections;
mod overview;
mod significance;
mod traces;
mod verdict;
mod waveform;

use std::path::Path;

use rayon::prelude::*;
use serde::Deserialize;

use super::model::Description;
use super::page::Page;
use super::text::{duration, number};
use crate::search::stored::record::{BackgroundSource, Outcome, Setup};
use crate::search::table::EVENTS;
use crate::store::Record;
use crate::{Method, Polarisation, Result, Span};
use catalogue::Catalogue;

/// A finished search's `run.json`.
struct Search<'a> {
    record: &'a Record,
    setup: Setup<Settings, Description>,
    outcome: Outcome,
}

/// The settings that the page speaks of. A later version may have more.
#[derive(Deserialize)]
struct Settings {
    method: Method,
    #[serde(default)]
    follow_up: crate::FollowUp,
    noise: crate::Noise,
    band_hz: [f64; 2],
    threshold: f64,
    min_null_p: f64,
    min_witness_p: f64,
    min_correlation: f64,
    min_subnetwork_snr: f64,
    paper: PaperCuts,
    window: Option<Span>,
    #[serde(default)]
    polarisation: Polarisation,
}

#[derive(Deserialize)]
struct PaperCuts {
    max_r: f64,
    max_delta_rad: f64,
}

pub(super) fn write(dir: &Path, record: &Record, page: &mut Page) -> Result<()> {
    let search = Search {
        record,
        outcome: record.outcome()?,
        setup: record.setup()?,
    };
    let catalogue = Catalogue::read(&dir.join(EVENTS), search.outcome.events)?;
    let injections = injections::read(dir, &search)?;

    search.write_summary(page);
    page.settings("Settings", &record.body["settings"]);
    injections::write(&injections, &catalogue, &search, page)?;
    significance::write_window(dir, &search, page)?;
    catalogue.write(page)?;
    overview::write(dir, &search, &catalogue, page)?;
    significance::write(dir, &search, &catalogue, page)?;

    let detailed: Vec<_> = catalogue.detailed().collect();
    if !detailed.is_empty() {
        page.heading("The loudest events");
    }
    if detailed.len() < search.outcome.events {
        page.paragraph(&format!(
            "These are {} of the {} candidates. The files of all of them are in the folder events.",
            detailed.len(),
            search.outcome.events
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

impl Search<'_> {
    fn write_summary(&self, page: &mut Page) {
        page.title(&format!("Burst search with {}", self.setup.detector.name));
        page.warnings(&self.outcome.warnings);
        let ([low_hz, high_hz], Span { start, end }) =
            (self.setup.settings.band_hz, self.setup.span);
        let noise = match self.setup.settings.noise {
            crate::Noise::Model => "the detector's model",
            crate::Noise::Estimate => "the data",
        };
        let method = self.setup.settings.method.name();
        let background = match &self.outcome.background {
            Some(BackgroundSource::Campaign {
                lowest_gaussian_rate_hz: Some(hz),
                ..
            }) => {
                format!(
                    "down to {} Hz, for Gaussian noise only (campaign)",
                    super::text::number(*hz)
                )
            }
            Some(BackgroundSource::Campaign { duration_s, .. }) => {
                format!("{} (campaign)", duration(*duration_s))
            }
            Some(BackgroundSource::Search { duration_s, .. }) => {
                format!("{} (time slides of another search)", duration(*duration_s))
            }
            Some(BackgroundSource::Slides { duration_s, .. }) => {
                format!("{} (time slides)", duration(*duration_s))
            }
            None => "none, so events have no false-alarm rates".into(),
        };
        let (analysed, left_out) = (
            duration(self.outcome.analysed_s),
            duration(self.outcome.left_out_s),
        );
        page.facts(&[
            (
                "Events",
                format!(
                    "{} accepted and {} rejected",
                    self.outcome.accepted,
                    self.outcome.events.saturating_sub(self.outcome.accepted)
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
            (
                "Preliminary",
                (self.outcome.preliminary_from).map_or_else(String::new, |time| {
                    format!("from GPS {time} on, where more data are awaited")
                }),
            ),
            ("Background", background),
            (
                "Significance",
                self.outcome.p_value.map_or_else(String::new, |p| {
                    format!(
                        "noise alone gives a run with so rare an event with p = {}",
                        number(p)
                    )
                }),
            ),
            (
                "Run",
                format!(
                    "sphereburst {}, {} s, threads: {}, sky scan: {}",
                    self.record.version,
                    number(self.outcome.effort.elapsed_s),
                    self.outcome.effort.threads,
                    self.outcome.adapter
                ),
            ),
        ]);
        let paths = self.setup.inputs.iter().map(|input| input.path.clone());
        page.folded(&format!("Input files ({})", self.setup.inputs.len()), paths);
    }
}
