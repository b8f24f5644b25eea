//! Efficiency against amplitude and false-alarm rate, and its 50% and 90% points.

use rayon::prelude::*;

use super::selections::{REPLICAS, RateCut, Selection};
use super::{POINT_COLUMNS, Table, Totals, count, numbers, point_row, text};
use crate::Method;
use crate::campaign::curve::{Curve, Rung};
use crate::campaign::estimates::{Moments, share};
use crate::search::table::Cell;

const LEVELS: [f64; 2] = [0.5, 0.9];
const SHARE_COLUMNS: &str = "trials,found,efficiency,efficiency_low,efficiency_high";
const RATE_COLUMNS: &str = "ranking,false_alarm_rate,background_events";
const FIT_COLUMNS: &str =
    "amplitude_50,amplitude_50_error,amplitude_90,amplitude_90_error,ceiling,deviance,rungs";

fn share_cells(passed: u32, trials: u32) -> impl Iterator<Item = Cell> {
    [count(trials), count(passed)]
        .into_iter()
        .chain(numbers(share(passed, trials)))
}

fn rate_cells(cut: &RateCut) -> [Cell; 3] {
    [
        text(cut.ranking.name()),
        Cell::Number(cut.rate_hz),
        count(cut.events),
    ]
}

/// The value in the data and its scatter over the replicas, if most of them have one.
fn with_error(value: impl Fn(usize) -> f64) -> [f64; 2] {
    let scatter = Moments::of((1..REPLICAS).map(&value));
    let known = value(0).is_finite() && scatter.count as usize >= REPLICAS * 9 / 10;
    [value(0), if known { scatter.deviation() } else { f64::NAN }]
}

pub(super) fn efficiency(totals: &Totals) -> Table {
    let mut rows = Vec::new();
    for (point, method, tally) in totals.each() {
        for (selection, passed) in totals.selections[method].iter().zip(&tally.counts.passed) {
            if let Some(stage) = selection.stage() {
                let mut row = point_row(totals.plan, point, method, [text(stage)]);
                row.extend(share_cells(passed[0], tally.counts.trials()));
                rows.push(row);
            }
        }
    }
    (format!("{POINT_COLUMNS},stage,{SHARE_COLUMNS}"), rows)
}

pub(super) fn roc(totals: &Totals) -> Table {
    let mut rows = Vec::new();
    for (point, method, tally) in totals.each() {
        let counts = &tally.counts;
        for (selection, passed) in totals.selections[method].iter().zip(&counts.passed) {
            if let Some(cut) = selection.rate_cut() {
                let [_, error] = with_error(|replica| {
                    f64::from(passed[replica]) / f64::from(counts.all[replica])
                });
                let mut row = point_row(totals.plan, point, method, rate_cells(cut));
                row.push(Cell::Number(cut.thresholds[0]));
                row.extend(share_cells(passed[0], counts.trials()));
                row.push(Cell::Number(error));
                rows.push(row);
            }
        }
    }
    (
        format!("{POINT_COLUMNS},{RATE_COLUMNS},threshold,{SHARE_COLUMNS},efficiency_error"),
        rows,
    )
}

/// The curve of one population of waves, under one selection of one method.
struct Fit<'a> {
    first_point: usize,
    method: usize,
    selection: &'a Selection,
    rungs: Vec<Rung>,
    /// For each replica, or none at all.
    curves: Vec<Curve>,
}

impl Fit<'_> {
    /// NaN unless the ladder has efficiencies on both sides of `level`: nothing is extrapolated.
    fn amplitude(&self, level: f64, replica: usize) -> f64 {
        let above = |rung: &Rung| rung.passed >= level * rung.trials;
        let bracketed = self.rungs.iter().any(above) && !self.rungs.iter().all(above);
        let within = |curve: &Curve| {
            let amplitude = curve.amplitude(level);
            let sides = || self.rungs.iter().map(|rung| rung.amplitude < amplitude);
            sides().any(|below| below) && sides().any(|below| !below)
        };
        match bracketed && self.curves.first().is_some_and(within) {
            true => self.curves[replica].amplitude(level),
            false => f64::NAN,
        }
    }

    fn points(&self) -> [[f64; 2]; 2] {
        LEVELS.map(|level| with_error(|replica| self.amplitude(level, replica)))
    }

    fn cells(&self) -> impl Iterator<Item = Cell> {
        let quality = self.curves.first().map_or([f64::NAN; 2], |curve| {
            [curve.ceiling(), curve.deviance(&self.rungs)]
        });
        let values = self.points().into_iter().chain([quality]);
        values
            .flat_map(numbers)
            .chain([Cell::Count(self.rungs.len())])
    }
}

pub(super) struct Fits<'a> {
    totals: &'a Totals<'a>,
    fits: Vec<Fit<'a>>,
}

impl<'a> Fits<'a> {
    pub(super) fn new(totals: &'a Totals<'a>) -> Self {
        let plan = totals.plan;
        let mut wanted = Vec::new();
        for points in plan
            .ladders()
            .filter(|points| plan.population(points.start).is_wave())
        {
            for (method, selections) in totals.selections.iter().enumerate() {
                wanted.extend(
                    (0..selections.len()).map(|selection| (points.clone(), method, selection)),
                );
            }
        }
        let fits = wanted.into_par_iter().map(|(points, method, selection)| {
            let rungs = |replica: usize| -> Vec<Rung> {
                let rung = |point: usize| {
                    let counts = &totals.tallies[point][method].counts;
                    Rung {
                        amplitude: plan.points[point].amplitude,
                        passed: counts.passed[selection][replica].into(),
                        trials: counts.all[replica].into(),
                    }
                };
                points.clone().map(rung).collect()
            };
            let replicas = |curve: Curve| {
                (0..REPLICAS)
                    .map(|replica| curve.refit(&rungs(replica)))
                    .collect()
            };
            Fit {
                first_point: points.start,
                method,
                selection: &totals.selections[method][selection],
                curves: Curve::fit(&rungs(0)).map(replicas).unwrap_or_default(),
                rungs: rungs(0),
            }
        });
        Self {
            totals,
            fits: fits.collect(),
        }
    }

    fn method(&self, fit: &Fit) -> Method {
        self.totals.plan.config.methods[fit.method]
    }

    fn population_cells(&self, fit: &Fit) -> Vec<Cell> {
        let population = self.totals.plan.population(fit.first_point);
        vec![text(&population.name), text(population.ladder())]
    }

    fn row(&self, fit: &Fit, selection: impl IntoIterator<Item = Cell>) -> Vec<Cell> {
        let mut row = self.population_cells(fit);
        row.push(text(self.method(fit).name()));
        row.extend(selection.into_iter().chain(fit.cells()));
        row
    }

    pub(super) fn at_threshold(&self) -> Table {
        let row = |fit| Some(self.row(fit, [text(fit.selection.stage()?)]));
        (
            format!("population,ladder,method,stage,{FIT_COLUMNS}"),
            self.fits.iter().filter_map(row).collect(),
        )
    }

    pub(super) fn at_rates(&self) -> Table {
        let row = |fit| Some(self.row(fit, rate_cells(fit.selection.rate_cut()?)));
        (
            format!("population,ladder,method,{RATE_COLUMNS},{FIT_COLUMNS}"),
            self.fits.iter().filter_map(row).collect(),
        )
    }

    /// The amplitudes that the full-sky search needs over those that each other method needs.
    pub(super) fn comparison(&self) -> Table {
        let mut rows = Vec::new();
        for fits in self.fits.chunk_by(|a, b| a.first_point == b.first_point) {
            let at_rates = fits
                .iter()
                .filter_map(|fit| Some((fit, fit.selection.rate_cut()?)));
            let (full_sky, others): (Vec<_>, Vec<_>) =
                at_rates.partition(|(fit, _)| self.method(fit) == Method::FullSky);
            for (other, cut) in others {
                let alike = |(_, own): &&(_, &RateCut)| {
                    own.ranking == cut.ranking && own.rate_hz == cut.rate_hz
                };
                let Some((full_sky, _)) = full_sky.iter().find(alike) else {
                    continue;
                };
                let ratio = |level| {
                    with_error(|replica| {
                        full_sky.amplitude(level, replica) / other.amplitude(level, replica)
                    })
                };
                let mut row = self.population_cells(other);
                row.push(text(self.method(other).name()));
                row.extend(rate_cells(cut));
                row.extend(LEVELS.map(ratio).into_iter().flat_map(numbers));
                rows.push(row);
            }
        }
        (
            format!(
                "population,ladder,against,{RATE_COLUMNS},ratio_50,ratio_50_error,ratio_90,ratio_90_error"
            ),
            rows,
        )
    }

    /// Lines for the terminal: the amplitudes at which waves are accepted.
    pub(super) fn overview(&self) -> Vec<String> {
        let accepted = |fit: &&Fit| {
            matches!(fit.selection, Selection::Accepted) && fit.amplitude(LEVELS[0], 0).is_finite()
        };
        let line = |fit: &Fit| {
            let population = self.totals.plan.population(fit.first_point);
            let [half, most] = fit.points().map(|[amplitude, error]| {
                match (population.ladder(), error.is_nan()) {
                    (_, true) => "not measured".to_owned(),
                    ("snr", _) => format!("SNR {amplitude:.2} ± {error:.2}"),
                    _ => format!("hrss {amplitude:.2e} ± {error:.0e}"),
                }
            });
            format!(
                "{:<20}  {:<8}  50%: {half:<22}  90%: {most}",
                population.name,
                self.method(fit).name()
            )
        };
        self.fits.iter().filter(accepted).map(line).collect()
    }
}
