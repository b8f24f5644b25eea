//! Efficiency against amplitude and false-alarm rate, and its 50% and 90% points.

use rayon::prelude::*;

use super::selections::{REPLICAS, Ranking, RateCut, Selection};
use super::{At, Totals};
use crate::campaign::curve::{Curve, Rung};
use crate::campaign::estimates::{Moments, share};
use crate::campaign::tables::{self, column::*};
use crate::store::table::{Columns, ERROR};
use crate::{Method, Result};

pub(super) const LEVELS: [f64; 2] = [0.5, 0.9];

fn with_rate<'a, Row>(
    columns: Columns<'a, Row>,
    cut: impl Fn(&Row) -> &'a RateCut + Copy + 'a,
) -> Columns<'a, Row> {
    columns
        .text(RANKING, move |row| cut(row).ranking.name())
        .number(FALSE_ALARM_RATE, move |row| cut(row).rate_hz)
        .count(BACKGROUND_EVENTS, move |row| cut(row).events as usize)
}

/// The columns that end a table of rates. `cut` gives the least certain one of a row.
fn with_certainty<'a, Row>(
    columns: Columns<'a, Row>,
    totals: &'a Totals,
    cut: impl Fn(&Row) -> &'a RateCut + Copy + 'a,
) -> Columns<'a, Row> {
    let columns = columns
        .number(EFFECTIVE_EVENTS, move |row| cut(row).effective_events)
        .number(&format!("{FALSE_ALARM_RATE}{ERROR}"), move |row| {
            cut(row).rate_hz / cut(row).effective_events.sqrt()
        })
        .flag("weighted", move |row| cut(row).is_weighted);
    totals.with_noise(columns)
}

/// The value in the data and its scatter over the replicas, if most of them have one.
pub(super) fn with_error(value: impl Fn(usize) -> f64) -> [f64; 2] {
    let scatter = Moments::of((1..REPLICAS).map(&value));
    let known = value(0).is_finite() && scatter.count as usize >= REPLICAS * 9 / 10;
    [value(0), if known { scatter.deviation() } else { f64::NAN }]
}

/// The trials of one point and method that pass a selection, in each replica.
struct Passed<'a, Kind> {
    at: At,
    selection: Kind,
    counts: &'a [u32; REPLICAS],
}

/// Every point and method, under the selections of which `kind` gives something.
fn passed<'a, Kind>(
    totals: &'a Totals,
    kind: fn(&'a Selection) -> Option<Kind>,
) -> Vec<Passed<'a, Kind>> {
    let mut rows = Vec::new();
    for at in totals.each() {
        for (selection, counts) in
            (totals.selections[at.method].iter()).zip(&totals.tally(at).counts.passed)
        {
            rows.extend(kind(selection).map(|selection| Passed {
                at,
                selection,
                counts,
            }));
        }
    }
    rows
}

fn with_share<'a, Kind>(
    columns: Columns<'a, Passed<'a, Kind>>,
    totals: &'a Totals,
) -> Columns<'a, Passed<'a, Kind>> {
    columns
        .count(TRIALS, |row| totals.trials(row.at) as usize)
        .count("found", |row| row.counts[0] as usize)
        .bounded(EFFICIENCY, |row| {
            share(row.counts[0], totals.trials(row.at))
        })
}

pub(super) fn write(totals: &Totals) -> Result<()> {
    let staged = totals
        .drafts
        .point_columns(|row: &Passed<&str>| row.at)
        .text(STAGE, |row| row.selection);
    let rows = passed(totals, Selection::stage);
    totals.write(tables::EFFICIENCY, &with_share(staged, totals), rows)?;

    let points = totals.drafts.point_columns(|row: &Passed<&RateCut>| row.at);
    let cuts =
        with_rate(points, |row| row.selection).number(THRESHOLD, |row| row.selection.thresholds[0]);
    let roc = with_share(cuts, totals).number(&format!("{EFFICIENCY}{ERROR}"), |row| {
        let all = &totals.tally(row.at).counts.all;
        with_error(|replica| f64::from(row.counts[replica]) / f64::from(all[replica]))[1]
    });
    let roc = roc.number("rate_limit_per_year", |row| {
        let limit = super::reach::loud_rate_limit_per_year(&totals.config.reach);
        let seen = totals.population(row.at.point).is_wave() && row.counts[0] > 0;
        seen.then(|| limit * f64::from(totals.trials(row.at)) / f64::from(row.counts[0]))
    });
    let roc = with_certainty(roc, totals, |row| row.selection);
    totals.write(tables::ROC, &roc, passed(totals, Selection::rate_cut))
}

/// The curve of one population of waves, under one selection of one method.
pub(super) struct Fit<'a> {
    pub(super) first_point: usize,
    pub(super) method: usize,
    pub(super) selection: &'a Selection,
    pub(super) rungs: Vec<Rung>,
    /// For each replica, or none at all.
    pub(super) curves: Vec<Curve>,
}

impl Fit<'_> {
    fn rungs_reaching(&self, level: f64) -> usize {
        let reaches = |rung: &&Rung| rung.passed >= level * rung.trials;
        self.rungs.iter().filter(reaches).count()
    }

    /// NaN unless the ladder has efficiencies on both sides of `level`: nothing is extrapolated.
    pub(super) fn amplitude(&self, level: f64, replica: usize) -> f64 {
        let bracketed = (1..self.rungs.len()).contains(&self.rungs_reaching(level));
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

    /// The amplitude for `level`, and its error.
    pub(super) fn point(&self, level: f64) -> [f64; 2] {
        with_error(|replica| self.amplitude(level, replica))
    }

    /// Why there is no amplitude for `level`.
    fn obstacle(&self, level: f64) -> &'static str {
        match self.rungs_reaching(level) {
            0 => "above the ladder",
            count if count == self.rungs.len() => "below the ladder",
            _ => "needs more amplitudes near it",
        }
    }
}

/// A row is a fit, and what it is picked by.
fn with_fit<'a, T>(columns: Columns<'a, (&'a Fit<'a>, T)>) -> Columns<'a, (&'a Fit<'a>, T)> {
    columns
        .measured(AMPLITUDE_50, |(fit, _)| fit.point(LEVELS[0]))
        .measured(AMPLITUDE_90, |(fit, _)| fit.point(LEVELS[1]))
        .number("ceiling", |(fit, _)| Some(fit.curves.first()?.ceiling()))
        .number("deviance", |(fit, _)| {
            Some(fit.curves.first()?.deviance(&fit.rungs))
        })
        .count("rungs", |(fit, _)| fit.rungs.len())
}

pub(super) struct Fits<'a> {
    totals: &'a Totals<'a>,
    pub(super) fits: Vec<Fit<'a>>,
}

impl<'a> Fits<'a> {
    pub(super) fn new(totals: &'a Totals<'a>) -> Self {
        let (all, mut wanted) = (totals.drafts.points, Vec::new());
        let firsts = (0..all.len())
            .filter(|&point| all[point].rung == 0 && totals.population(point).is_wave());
        for points in firsts.map(|first| first..first + totals.population(first).amplitudes().len())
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
                        amplitude: all[point].amplitude,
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
        self.totals.config.methods[fit.method]
    }

    /// The columns that tell which fit a row starts with. That of its method is called `method`.
    pub(super) fn columns<T>(&'a self, method: &str) -> Columns<'a, (&'a Fit<'a>, T)> {
        let population = |fit: &Fit| self.totals.population(fit.first_point);
        Columns::<(&Fit, T)>::new()
            .text(POPULATION, move |(fit, _)| &population(fit).name)
            .text(LADDER, move |(fit, _)| population(fit).ladder())
            .text(method, |(fit, _)| self.method(fit).name())
    }

    pub(super) fn write(&'a self) -> Result<()> {
        let columns = with_fit(self.columns::<&str>(METHOD).text(STAGE, |row| row.1));
        let staged = (self.fits.iter()).filter_map(|fit| Some((fit, fit.selection.stage()?)));
        self.totals.write(tables::SENSITIVITY, &columns, staged)?;

        let at_rates = |fits: &'a [Fit<'a>]| {
            (fits.iter()).filter_map(|fit| Some((fit, fit.selection.rate_cut()?)))
        };
        let columns = with_fit(with_rate(self.columns::<&RateCut>(METHOD), |row| row.1));
        let columns = with_certainty(columns, self.totals, |row| row.1);
        (self.totals).write(tables::ROC_SENSITIVITY, &columns, at_rates(&self.fits))?;

        // The amplitudes that the full-sky search needs over those that each other method needs.
        let mut rows = Vec::new();
        for fits in self.fits.chunk_by(|a, b| a.first_point == b.first_point) {
            let (full_sky, others): (Vec<_>, Vec<_>) =
                at_rates(fits).partition(|(fit, _)| self.method(fit) == Method::FullSky);
            for (other, cut) in others {
                let alike = |(_, own): &&(_, &RateCut)| {
                    own.ranking == cut.ranking && own.rate_hz == cut.rate_hz
                };
                rows.extend((full_sky.iter().find(alike)).map(|&(fit, _)| (other, (cut, fit))));
            }
        }
        let ratio = |level, &(other, (_, full_sky)): &(&Fit, (&RateCut, &Fit))| {
            with_error(|replica| {
                full_sky.amplitude(level, replica) / other.amplitude(level, replica)
            })
        };
        let columns = with_rate(self.columns::<(&RateCut, &Fit)>(AGAINST), |row| row.1.0)
            .measured(RATIO_50, move |row| ratio(LEVELS[0], row))
            .measured(RATIO_90, move |row| ratio(LEVELS[1], row));
        let columns = with_certainty(columns, self.totals, |&(_, (cut, full_sky))| {
            let own = full_sky.selection.rate_cut();
            own.filter(|own| own.effective_events < cut.effective_events)
                .unwrap_or(cut)
        });
        self.totals.write(tables::COMPARISON, &columns, rows)
    }

    /// Lines for the terminal: the amplitudes at which waves are accepted, and those at the lowest rate.
    pub(super) fn overview(&self) -> Vec<String> {
        let lowest_hz = self.totals.config.lowest_false_alarm_rate;
        let accepted = |fit: &&Fit| matches!(fit.selection, Selection::Accepted);
        let rarest = |fit: &&Fit| {
            let cut = fit.selection.rate_cut();
            cut.is_some_and(|cut| {
                cut.ranking == Ranking::Statistic && Some(cut.rate_hz) == lowest_hz
            })
        };
        let line = |fit: &Fit| {
            let population = self.totals.population(fit.first_point);
            let [half, most] = LEVELS.map(|level| match (population.ladder(), fit.point(level)) {
                (_, [_, error]) if error.is_nan() => fit.obstacle(level).to_owned(),
                ("snr", [snr, error]) => format!("SNR {snr:.2} ± {error:.2}"),
                (_, [hrss, error]) => format!("hrss {hrss:.2e} ± {error:.0e}"),
            });
            format!(
                "{:<20}  {:<8}  50%: {half:<22}  90%: {most}",
                population.name,
                self.method(fit).name()
            )
        };
        let heading = lowest_hz.filter(|_| self.fits.iter().any(|fit| rarest(&fit)));
        let heading =
            heading.map(|hz| format!("At {hz:e} false alarms a second, in Gaussian noise only:"));
        let lines = self.fits.iter().filter(accepted).map(line).chain(heading);
        lines
            .chain(self.fits.iter().filter(rarest).map(line))
            .collect()
    }
}
