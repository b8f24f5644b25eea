//! `trials.csv` and `background.csv`: a row for everything that happened.

use super::{POINT_COLUMNS, point_row, text};
use crate::campaign::part::{Found, Part, Trial, Truth};
use crate::campaign::plan::Plan;
use crate::search::table::Cell;

type Column<T> = (&'static str, fn(&T) -> Option<f64>);

const TRUTH: [Column<Truth>; 9] = [
    ("true_snr", |truth| Some(truth.snr)),
    ("true_hrss", |truth| Some(truth.hrss)),
    ("true_frequency", |truth| truth.frequency_hz),
    ("true_width", |truth| truth.width_s),
    ("true_theta", |truth| Some(truth.direction?.theta)),
    ("true_phi", |truth| Some(truth.direction?.phi)),
    ("true_psi", |truth| truth.psi),
    ("true_ellipticity", |truth| truth.ellipticity),
    ("true_transducer", |truth| truth.transducer.map(f64::from)),
];

const EVENT: [Column<Found>; 13] = [
    ("statistic", |found| Some(found.statistic)),
    ("peak_pixel", |found| found.peak_pixel),
    ("frequency", |found| found.frequency_hz),
    ("snr", |found| found.snr),
    ("hrss", |found| found.hrss),
    ("signal_energy", |found| found.signal_energy),
    ("theta", |found| found.theta),
    ("phi", |found| found.phi),
    ("r", |found| found.r),
    ("delta", |found| found.delta),
    ("null_p", |found| found.null_p),
    ("witness_p", |found| found.witness_p),
    ("correlation", |found| found.correlation),
];

const MATCH: [Column<Found>; 6] = [
    ("time_error", |found| found.time_error_s),
    ("direction_error", |found| found.direction_error),
    ("determinant_error", |found| found.determinant_error),
    ("credible_level", |found| found.credible_level),
    ("area_50", |found| found.area_50_deg2),
    ("area_90", |found| found.area_90_deg2),
];

const VERDICT_COLUMNS: &str = "verdict,triggered,passes_vetoes,accepted";

fn names<T>(columns: &[Column<T>]) -> String {
    columns
        .iter()
        .map(|column| column.0)
        .collect::<Vec<_>>()
        .join(",")
}

fn cells<T>(columns: &[Column<T>], of: Option<&T>) -> impl Iterator<Item = Cell> {
    columns
        .iter()
        .map(move |(_, value)| Cell::Number(of.and_then(value).unwrap_or(f64::NAN)))
}

fn verdict(found: Option<&Found>, threshold: f64) -> [Cell; 4] {
    [
        Cell::Text(match found.map(|found| found.rejection) {
            None => "missed".into(),
            Some(None) => "accepted".into(),
            Some(Some(reason)) => reason.to_string(),
        }),
        Cell::Flag(found.is_some_and(|found| found.statistic >= threshold)),
        Cell::Flag(found.is_some_and(Found::passes_vetoes)),
        Cell::Flag(found.is_some_and(Found::is_accepted)),
    ]
}

pub(super) fn trials_header() -> String {
    let (truth, event, errors) = (names(&TRUTH), names(&EVENT), names(&MATCH));
    format!(
        "{POINT_COLUMNS},trial,true_time,{truth},true_detector,{VERDICT_COLUMNS},events,{event},{errors}"
    )
}

pub(super) fn trial_rows(
    plan: &Plan,
    point: usize,
    number: usize,
    trial: &Trial,
) -> impl Iterator<Item = Vec<Cell>> {
    let truth = &trial.truth;
    trial
        .outcomes
        .iter()
        .enumerate()
        .map(move |(method, outcome)| {
            let found = outcome.found.as_ref();
            let mut row = point_row(
                plan,
                point,
                method,
                [Cell::Count(number), Cell::Time(truth.time)],
            );
            row.extend(cells(&TRUTH, Some(truth)));
            row.push(text(truth.detector.as_deref().unwrap_or_default()));
            row.extend(verdict(found, plan.tunings[method].threshold));
            row.push(Cell::Count(outcome.events));
            row.extend(cells(&EVENT, found).chain(cells(&MATCH, found)));
            row
        })
}

pub(super) fn background_header() -> String {
    format!("method,{VERDICT_COLUMNS},{}", names(&EVENT))
}

pub(super) fn background_rows(plan: &Plan, part: &Part) -> Vec<Vec<Cell>> {
    let mut rows = Vec::new();
    for (tuning, searched) in plan.tunings.iter().zip(&part.searches) {
        for (_, found) in &searched.background {
            let mut row = vec![text(tuning.settings.method.name())];
            row.extend(verdict(Some(found), tuning.threshold));
            row.extend(cells(&EVENT, Some(found)));
            rows.push(row);
        }
    }
    rows
}
