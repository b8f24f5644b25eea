//! Each veto swept on its own over the events that reach the threshold.

use super::{POINT_COLUMNS, Table, Totals, count, numbers, point_row, text};
use crate::campaign::estimates::{rate, share};
use crate::campaign::part::Found;
use crate::search::table::Cell;

/// A test's cuts are numbered from 0, the loosest, to this.
const STEPS: usize = 1000;
/// The share of waves at which glitches are compared.
const KEPT_WAVES: f64 = 0.9;

#[derive(Clone, Copy)]
enum Test {
    NullP,
    WitnessP,
    Correlation,
    Delta,
}

impl Test {
    const ALL: [Self; 4] = [Self::NullP, Self::WitnessP, Self::Correlation, Self::Delta];

    fn name(self) -> &'static str {
        ["null_p", "witness_p", "correlation", "delta"][self as usize]
    }

    fn cut(self, step: usize) -> f64 {
        match (self, step) {
            (Self::Delta, _) => 2.0 * (STEPS - step) as f64 / STEPS as f64,
            (Self::Correlation, 0) => -1.0,
            _ => step as f64 / STEPS as f64,
        }
    }

    fn keeps(self, found: &Found, step: usize) -> bool {
        let cut = self.cut(step);
        match self {
            Self::NullP => found.null_p >= Some(cut),
            Self::WitnessP => found.witness_p >= Some(cut),
            Self::Correlation => found.correlation >= Some(cut),
            Self::Delta => found.delta.is_some_and(|delta| delta < cut),
        }
    }

    /// The cuts that a curve is written at: closer together where searches set them.
    fn curve_steps(self) -> impl Iterator<Item = usize> {
        (0..=STEPS).filter(move |&step| match self {
            Self::Delta => match STEPS - step {
                steps @ ..=150 => steps % 5 == 0,
                steps => steps % 50 == 0 && steps <= 800,
            },
            _ => step % 25 == 0 || [1, 2, 5, 10, 20].contains(&step),
        })
    }
}

/// For each test, the events by the strictest cut that keeps them. Empty if it keeps none.
#[derive(Clone, Default)]
pub(super) struct CutCounts([Vec<u32>; 4]);

impl CutCounts {
    pub(super) fn add(&mut self, found: &Found) {
        for (test, counts) in Test::ALL.into_iter().zip(&mut self.0) {
            if let Some(strictest) = (0..=STEPS)
                .take_while(|&step| test.keeps(found, step))
                .last()
            {
                counts.resize(STEPS + 1, 0);
                counts[strictest] += 1;
            }
        }
    }

    fn kept(&self, test: Test, step: usize) -> u32 {
        self.0[test as usize].iter().skip(step).sum()
    }
}

/// A point of waves and one of glitches with the same amplitude, under one method and test.
struct Pair<'a> {
    totals: &'a Totals<'a>,
    points: [usize; 2],
    method: usize,
    test: Test,
}

const PAIR_COLUMNS: &str = "waves,glitches,ladder,amplitude,method,test,cut,\
    wave_efficiency,wave_efficiency_low,wave_efficiency_high,\
    glitch_efficiency,glitch_efficiency_low,glitch_efficiency_high";

impl Pair<'_> {
    fn share(&self, point: usize, step: usize) -> [f64; 3] {
        let tally = &self.totals.tallies[point][self.method];
        share(tally.cuts.kept(self.test, step), tally.counts.trials())
    }

    fn row(&self, step: usize) -> Vec<Cell> {
        let plan = self.totals.plan;
        let mut row = self
            .points
            .map(|point| text(&plan.population(point).name))
            .to_vec();
        row.extend([
            text(plan.population(self.points[0]).ladder()),
            Cell::Number(plan.points[self.points[0]].amplitude),
            text(plan.config.methods[self.method].name()),
            text(self.test.name()),
            Cell::Number(self.test.cut(step)),
        ]);
        row.extend(
            self.points
                .iter()
                .flat_map(|&point| numbers(self.share(point, step))),
        );
        row
    }
}

fn pairs<'a>(totals: &'a Totals<'a>) -> Vec<Pair<'a>> {
    let plan = totals.plan;
    let rung = |point: usize| {
        (
            plan.population(point).ladder(),
            plan.points[point].amplitude,
        )
    };
    let mut pairs = Vec::new();
    for (wave, method, tally) in totals
        .each()
        .filter(|each| plan.population(each.0).is_wave())
    {
        let alike = |&point: &usize| !plan.population(point).is_wave() && rung(point) == rung(wave);
        for glitch in (0..plan.points.len()).filter(alike) {
            let tests = Test::ALL
                .into_iter()
                .filter(|&test| tally.cuts.kept(test, 0) > 0);
            pairs.extend(tests.map(|test| Pair {
                totals,
                points: [wave, glitch],
                method,
                test,
            }));
        }
    }
    pairs
}

pub(super) fn roc_glitch(totals: &Totals) -> Table {
    let pairs = pairs(totals);
    let rows = pairs
        .iter()
        .flat_map(|pair| pair.test.curve_steps().map(|step| pair.row(step)));
    (PAIR_COLUMNS.into(), rows.collect())
}

/// The strictest cut that keeps enough waves, where there is one.
pub(super) fn glitch_rejection(totals: &Totals) -> Table {
    let row = |pair: &Pair| {
        let enough = |&step: &usize| pair.share(pair.points[0], step)[0] >= KEPT_WAVES;
        Some(pair.row((0..=STEPS).take_while(enough).last()?))
    };
    (
        PAIR_COLUMNS.into(),
        pairs(totals).iter().filter_map(row).collect(),
    )
}

/// Waves against Gaussian noise, over δ.
pub(super) fn roc_delta(totals: &Totals) -> Table {
    let (plan, test, mut rows) = (totals.plan, Test::Delta, Vec::new());
    for (point, method, tally) in totals.each() {
        let duration_s = totals.noise[method].duration_s;
        if plan.detector.is_network() || !plan.population(point).is_wave() || duration_s == 0.0 {
            continue;
        }
        rows.extend(test.curve_steps().map(|step| {
            let events = totals.noise_cuts[method].kept(test, step);
            let mut row = point_row(
                plan,
                point,
                method,
                [Cell::Number(test.cut(step)), count(events)],
            );
            row.extend(numbers(rate(events, duration_s)));
            row.extend(numbers(share(
                tally.cuts.kept(test, step),
                tally.counts.trials(),
            )));
            row
        }));
    }
    let header = format!(
        "{POINT_COLUMNS},cut,background_events,false_alarm_rate,false_alarm_rate_low,false_alarm_rate_high,\
         efficiency,efficiency_low,efficiency_high"
    );
    (header, rows)
}
