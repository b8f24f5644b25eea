//! Each veto swept on its own over the events that reach the threshold.

use super::{At, Totals, point_columns};
use crate::Result;
use crate::campaign::estimates::{rate, share};
use crate::campaign::part::Found;
use crate::campaign::tables::{self, column::*};
use crate::store::table::Columns;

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
        [NULL_P, WITNESS_P, CORRELATION, DELTA][self as usize]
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
#[derive(Clone, Copy)]
struct Pair {
    waves: At,
    glitches: At,
    test: Test,
}

/// The share of a point's trials that a cut keeps.
fn kept(totals: &Totals, at: At, test: Test, step: usize) -> [f64; 3] {
    share(totals.tally(at).cuts.kept(test, step), totals.trials(at))
}

fn pairs(totals: &Totals) -> Vec<Pair> {
    let (plan, mut pairs) = (totals.plan, Vec::new());
    let rung = |at: At| {
        (
            plan.population(at.point).ladder(),
            plan.points[at.point].amplitude,
            at.method,
        )
    };
    let is_wave = |at: &At| plan.population(at.point).is_wave();
    for waves in totals.each().filter(is_wave) {
        for glitches in (totals.each()).filter(|at| !is_wave(at) && rung(*at) == rung(waves)) {
            let applies = |&test: &Test| totals.tally(waves).cuts.kept(test, 0) > 0;
            let tests = Test::ALL.into_iter().filter(applies);
            pairs.extend(tests.map(|test| Pair {
                waves,
                glitches,
                test,
            }));
        }
    }
    pairs
}

pub(super) fn write(totals: &Totals) -> Result<()> {
    let (plan, pairs) = (totals.plan, pairs(totals));
    let population = |at: At| plan.population(at.point);
    let columns = Columns::<(Pair, usize)>::new()
        .text(WAVES, |(pair, _)| &population(pair.waves).name)
        .text(GLITCHES, |(pair, _)| &population(pair.glitches).name)
        .text(LADDER, |(pair, _)| population(pair.waves).ladder())
        .number(AMPLITUDE, |(pair, _)| {
            plan.points[pair.waves.point].amplitude
        })
        .text(METHOD, |(pair, _)| {
            plan.config.methods[pair.waves.method].name()
        })
        .text(TEST, |(pair, _)| pair.test.name())
        .number(CUT, |&(pair, step)| pair.test.cut(step))
        .bounded(WAVE_EFFICIENCY, |&(pair, step)| {
            kept(totals, pair.waves, pair.test, step)
        })
        .bounded(GLITCH_EFFICIENCY, |&(pair, step)| {
            kept(totals, pair.glitches, pair.test, step)
        });
    let curve = |&pair: &Pair| pair.test.curve_steps().map(move |step| (pair, step));
    totals.write(tables::ROC_GLITCH, &columns, pairs.iter().flat_map(curve))?;
    // The strictest cut that keeps enough waves, where there is one.
    let strictest = |&pair: &Pair| {
        let enough = |&step: &usize| kept(totals, pair.waves, pair.test, step)[0] >= KEPT_WAVES;
        Some((pair, (0..=STEPS).take_while(enough).last()?))
    };
    totals.write(
        tables::GLITCH_REJECTION,
        &columns,
        pairs.iter().filter_map(strictest),
    )?;
    write_over_delta(totals)
}

/// Waves against Gaussian noise, over δ.
fn write_over_delta(totals: &Totals) -> Result<()> {
    let (plan, test) = (totals.plan, Test::Delta);
    let duration_s = |at: At| totals.noise[at.method].duration_s;
    let events = |&(at, step): &(At, usize)| totals.noise_cuts[at.method].kept(test, step);
    let columns = point_columns(plan, |row: &(At, usize)| row.0)
        .number(CUT, |row| test.cut(row.1))
        .count(BACKGROUND_EVENTS, |row| events(row) as usize)
        .bounded(FALSE_ALARM_RATE, |row| rate(events(row), duration_s(row.0)))
        .bounded(EFFICIENCY, |&(at, step)| kept(totals, at, test, step));
    // Of a slide's events only the statistic is known.
    let has_delta = plan.detector.is_papers_kind() && plan.config.search.background_years == 0.0;
    let applies =
        |&at: &At| has_delta && plan.population(at.point).is_wave() && duration_s(at) > 0.0;
    let curve = |at| test.curve_steps().map(move |step| (at, step));
    totals.write(
        tables::ROC_DELTA,
        &columns,
        totals.each().filter(applies).flat_map(curve),
    )
}
