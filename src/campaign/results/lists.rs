//! `trials.csv`, `background.csv` and `tilted.csv`: a row for everything that happened.

use super::{At, Drafts};
use crate::campaign::part::{Found, Outcome, Trial, Truth, Weighted};
use crate::campaign::tables::column::*;
use crate::search::table::with_polarisations;
use crate::store::table::Columns;

/// What one method made of one trial.
pub(super) struct TrialRow {
    at: At,
    seed: u64,
    number: usize,
    truth: Truth,
    outcome: Outcome,
}

pub(super) fn trial_rows(
    point: usize,
    seed: u64,
    number: usize,
    trial: Trial,
) -> impl Iterator<Item = TrialRow> {
    let row = move |(method, outcome)| TrialRow {
        at: At { point, method },
        seed,
        number,
        truth: trial.truth.clone(),
        outcome,
    };
    trial.outcomes.into_iter().enumerate().map(row)
}

pub(super) fn trials(drafts: Drafts<'_>) -> Columns<'_, TrialRow> {
    fn found(row: &TrialRow) -> Option<&Found> {
        row.outcome.found.as_ref()
    }
    let columns = drafts
        .point_columns(|row: &TrialRow| row.at)
        .count("trial", |row| row.number)
        .time("true_time", |row| row.truth.time)
        .number("true_snr", |row| row.truth.snr)
        .number("true_hrss", |row| row.truth.hrss)
        .number("true_frequency", |row| row.truth.frequency_hz)
        .number("true_width", |row| row.truth.width_s)
        .number("true_theta", |row| Some(row.truth.direction?.theta))
        .number("true_phi", |row| Some(row.truth.direction?.phi))
        .number("true_psi", |row| row.truth.psi)
        .number("true_ellipticity", |row| row.truth.ellipticity)
        .number("true_transducer", |row| row.truth.transducer.map(f64::from))
        .text("true_detector", |row| {
            row.truth.detector.clone().unwrap_or_default()
        });
    let columns = with_verdict(columns, found, move |row| {
        drafts.section.thresholds[row.at.method]
    })
    .count("events", |row| row.outcome.events);
    let columns = with_event(columns, found)
        .number("time_error", |row| found(row)?.time_error_s)
        .number(DIRECTION_ERROR, |row| found(row)?.direction_error)
        .number(DETERMINANT_ERROR, |row| found(row)?.determinant_error)
        .number(CREDIBLE_LEVEL, |row| found(row)?.credible_level)
        .number(AREA_50, |row| found(row)?.area_50_deg2)
        .number(AREA_90, |row| found(row)?.area_90_deg2);
    with_polarisations(columns, |row| found(row)?.polarisations)
        .number("searched_area", |row| found(row)?.searched_area_deg2)
        .number(LOG_EVIDENCE, |row| row.outcome.log_evidence)
        .count("seed", |row| row.seed as usize)
        .number("overlap", |row| found(row)?.overlap)
        .number("band_90_coverage", |row| found(row)?.band_coverage)
}

/// A row is a method's index and an event of noise alone.
pub(super) fn background(drafts: Drafts<'_>) -> Columns<'_, (usize, Found)> {
    fn found(row: &(usize, Found)) -> Option<&Found> {
        Some(&row.1)
    }
    let columns = Columns::<(usize, Found)>::new()
        .text(METHOD, move |row| drafts.config.methods[row.0].name());
    let columns = with_verdict(columns, found, move |row| drafts.section.thresholds[row.0]);
    with_event(columns, found)
        .flag(ECHOED, |row| row.1.echoed)
        .number(LOG_EVIDENCE, |row| row.1.log_evidence)
}

/// A row is a method's index and a candidate of tilted noise.
pub(super) fn tilted(drafts: Drafts<'_>) -> Columns<'_, (usize, Weighted)> {
    fn found(row: &(usize, Weighted)) -> Option<&Found> {
        row.1.found.as_ref()
    }
    let columns = Columns::<(usize, Weighted)>::new()
        .text(METHOD, move |row| drafts.config.methods[row.0].name())
        .count(BLOCK, |row| row.1.block)
        .number(RATE, |row| row.1.rate_hz)
        .number(LOG_EVIDENCE, |row| row.1.log_evidence);
    with_event(
        with_verdict(columns, found, move |row| drafts.section.thresholds[row.0]),
        found,
    )
}

fn with_verdict<'a, Row: 'a>(
    columns: Columns<'a, Row>,
    found: fn(&Row) -> Option<&Found>,
    threshold: impl Fn(&Row) -> f64 + 'a,
) -> Columns<'a, Row> {
    columns
        .text("verdict", move |row| {
            match found(row).map(|found| found.rejection) {
                None => "missed".into(),
                Some(None) => ACCEPTED.into(),
                Some(Some(reason)) => reason.to_string(),
            }
        })
        .flag(TRIGGERED, move |row| {
            found(row).is_some_and(|found| found.statistic >= threshold(row))
        })
        .flag(PASSES_VETOES, move |row| {
            found(row).is_some_and(Found::passes_vetoes)
        })
        .flag(ACCEPTED, move |row| {
            found(row).is_some_and(Found::is_accepted)
        })
}

fn with_event<'a, Row: 'a>(
    columns: Columns<'a, Row>,
    found: fn(&Row) -> Option<&Found>,
) -> Columns<'a, Row> {
    columns
        .number(STATISTIC, move |row| Some(found(row)?.statistic))
        .number(PEAK_PIXEL, move |row| found(row)?.peak_pixel)
        .number(FREQUENCY, move |row| found(row)?.frequency_hz)
        .number(SNR, move |row| found(row)?.snr)
        .number(HRSS, move |row| found(row)?.hrss)
        .number(SIGNAL_ENERGY, move |row| found(row)?.signal_energy)
        .number(THETA, move |row| found(row)?.theta)
        .number(PHI, move |row| found(row)?.phi)
        .number(R, move |row| found(row)?.r)
        .number(DELTA, move |row| found(row)?.delta)
        .number(NULL_P, move |row| found(row)?.null_p)
        .number(WITNESS_P, move |row| found(row)?.witness_p)
        .number(CORRELATION, move |row| found(row)?.correlation)
}
