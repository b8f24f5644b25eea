//! How well the injections that reach the threshold are measured.

use super::{POINT_COLUMNS, Table, Totals, count, numbers, point_row};
use crate::campaign::estimates::{LogHistogram, Moments, share};
use crate::campaign::part::{Found, Truth};
use crate::search::table::Cell;

const CREDIBLE_LEVELS: [f64; 11] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99];

#[derive(Default)]
pub(super) struct Reconstruction {
    triggered: u32,
    accepted: u32,
    split: u32,
    likelihood: Moments,
    snr_ratio: Moments,
    hrss_ratio: Moments,
    direction_error: Moments,
    direction_errors: LogHistogram,
    areas_90: LogHistogram,
    /// Over the events with a determinant direction: the paper's i-l, i-d and l-d.
    distances: [Moments; 3],
    maps: u32,
    /// The maps whose region of each credible level holds the truth.
    covered: [u32; CREDIBLE_LEVELS.len()],
}

impl Reconstruction {
    pub(super) fn add(&mut self, truth: &Truth, found: &Found, events: usize) {
        self.triggered += 1;
        self.accepted += u32::from(found.is_accepted());
        self.split += u32::from(events > 1);
        self.likelihood
            .add(found.signal_energy.map(|energy| energy / 2.0));
        self.snr_ratio.add(found.snr.map(|snr| snr / truth.snr));
        self.hrss_ratio
            .add(found.hrss.map(|hrss| hrss / truth.hrss));
        self.direction_error.add(found.direction_error);
        self.direction_errors.add(found.direction_error);
        self.areas_90.add(found.area_90_deg2);
        if found.delta.is_some() {
            let distances = [found.direction_error, found.determinant_error, found.delta];
            self.distances
                .iter_mut()
                .zip(distances)
                .for_each(|(moments, distance)| moments.add(distance));
        }
        if let Some(needed) = found.credible_level {
            self.maps += 1;
            for (covered, level) in self.covered.iter_mut().zip(CREDIBLE_LEVELS) {
                *covered += u32::from(needed <= level);
            }
        }
    }
}

fn spread(moments: Moments) -> [Cell; 2] {
    numbers([moments.mean(), moments.deviation()])
}

pub(super) fn errors(totals: &Totals) -> Table {
    let rows = totals.each().map(|(point, method, tally)| {
        let of = &tally.reconstruction;
        let mut row = point_row(
            totals.plan,
            point,
            method,
            [tally.counts.trials(), of.triggered, of.split].map(count),
        );
        row.extend(
            [of.snr_ratio, of.hrss_ratio, of.direction_error]
                .into_iter()
                .flat_map(spread),
        );
        let errors = &of.direction_errors;
        row.extend(numbers([
            errors.quantile(0.5),
            errors.quantile(0.9),
            of.areas_90.quantile(0.5),
        ]));
        row
    });
    let header = format!(
        "{POINT_COLUMNS},trials,triggered,split,snr_ratio_mean,snr_ratio_std,hrss_ratio_mean,hrss_ratio_std,\
         direction_error_mean,direction_error_std,direction_error_median,direction_error_90,area_90_median"
    );
    (header, rows.collect())
}

/// The numbers in the three tables of Foffa and Sturani.
pub(super) fn paper_tables(totals: &Totals) -> Table {
    let each = totals.each().filter(|_| !totals.plan.detector.is_network());
    let rows = each.map(|(point, method, tally)| {
        let of = &tally.reconstruction;
        let counts = [
            tally.counts.trials(),
            of.triggered,
            of.distances[2].count,
            of.accepted,
        ];
        let mut row = point_row(totals.plan, point, method, counts.map(count));
        row.extend(
            [of.likelihood]
                .into_iter()
                .chain(of.distances)
                .flat_map(spread),
        );
        row
    });
    let header = format!(
        "{POINT_COLUMNS},trials,triggered,with_determinant,accepted,likelihood_mean,likelihood_std,\
         direction_error_mean,direction_error_std,determinant_error_mean,determinant_error_std,delta_mean,delta_std"
    );
    (header, rows.collect())
}

pub(super) fn coverage(totals: &Totals) -> Table {
    let mut rows = Vec::new();
    for (point, method, tally) in totals.each().filter(|each| each.2.reconstruction.maps > 0) {
        let of = &tally.reconstruction;
        for (level, covered) in CREDIBLE_LEVELS.into_iter().zip(of.covered) {
            let mut row = point_row(
                totals.plan,
                point,
                method,
                [Cell::Number(level), count(of.maps), count(covered)],
            );
            row.extend(numbers(share(covered, of.maps)));
            rows.push(row);
        }
    }
    (
        format!("{POINT_COLUMNS},credible_level,maps,covered,coverage,coverage_low,coverage_high"),
        rows,
    )
}
