//! Each veto swept on its own over the events that reach the threshold.

use std::collections::HashSet;

use super::{At, Totals};
use crate::Result;
use crate::campaign::estimates::{rate, share, weighted_rate};
use crate::campaign::part::{Found, Weighted};
use crate::campaign::tables::{self, column::*};
use crate::judge::{FEWEST_EFFECTIVE_EVENTS, WeightedEvent, WeightedRates};
use crate::store::table::Columns;

/// A test's cuts are numbered from 0, the loosest, to this.
const STEPS: usize = 1000;
/// The share of waves at which glitches are compared.
const KEPT_WAVES: f64 = 0.9;
/// Up to so many pairs of a population of waves and one of glitches, each pair has its curves.
const MOST_PAIRS: usize = 100;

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

/// The δ, the block and the rate of each weighted event that reaches the threshold and has a δ.
#[derive(Clone, Default)]
pub(super) struct WeightedDeltas(Vec<(f64, usize, f64)>);

impl WeightedDeltas {
    pub(super) fn add(&mut self, own: &Weighted, threshold: f64) {
        let triggered = own
            .found
            .as_ref()
            .filter(|found| found.statistic >= threshold);
        let delta = triggered.and_then(|found| found.delta);
        self.0
            .extend(delta.map(|delta| (delta, own.block, own.rate_hz)));
    }

    /// Ranked by −δ.
    fn rates(&self) -> WeightedRates {
        WeightedRates::new(self.0.iter().map(|&(delta, block, rate_hz)| WeightedEvent {
            rank: -delta,
            block,
            rate_hz,
        }))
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
    let mut pairs = Vec::new();
    let rung = |at: At| {
        (
            totals.population(at.point).ladder(),
            totals.drafts.points[at.point].amplitude,
            at.method,
        )
    };
    let is_wave = |at: &At| totals.population(at.point).is_wave();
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

/// Those of `pairs` that get a curve. Where all would be too many, each point is paired with the first
/// one of the other kind. That loses nothing, as each side's share depends on that side alone.
fn with_curves(totals: &Totals, pairs: &[Pair]) -> Vec<Pair> {
    let ladders = || {
        totals
            .config
            .populations
            .iter()
            .filter(|own| !own.amplitudes().is_empty())
    };
    let waves = ladders().filter(|own| own.is_wave()).count();
    let (are_few, mut seen) = (
        waves * (ladders().count() - waves) <= MOST_PAIRS,
        HashSet::new(),
    );
    let is_wanted = |pair: &&Pair| {
        let is_new = [pair.waves, pair.glitches]
            .map(|at| seen.insert((at.point, at.method, pair.test as usize)));
        are_few || is_new.contains(&true)
    };
    pairs.iter().filter(is_wanted).copied().collect()
}

pub(super) fn write(totals: &Totals) -> Result<()> {
    let pairs = pairs(totals);
    let population = |at: At| totals.population(at.point);
    let columns = Columns::<(Pair, usize)>::new()
        .text(WAVES, |(pair, _)| &population(pair.waves).name)
        .text(GLITCHES, |(pair, _)| &population(pair.glitches).name)
        .text(LADDER, |(pair, _)| population(pair.waves).ladder())
        .number(AMPLITUDE, |(pair, _)| {
            totals.drafts.points[pair.waves.point].amplitude
        })
        .text(METHOD, |(pair, _)| {
            totals.config.methods[pair.waves.method].name()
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
    totals.write(
        tables::ROC_GLITCH,
        &columns,
        with_curves(totals, &pairs).iter().flat_map(curve),
    )?;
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
    let (test, duration_s) = (Test::Delta, |at: At| totals.noise[at.method].duration_s);
    let rates: Vec<_> = totals
        .noise_cuts
        .iter()
        .map(|cuts| cuts.1.rates())
        .collect();
    let events = |&(at, step): &(At, usize)| totals.noise_cuts[at.method].0.kept(test, step);
    let weighted = |row: &(At, usize)| {
        let tail = rates[row.0.method].above(-test.cut(row.1));
        (tail.effective_events >= FEWEST_EFFECTIVE_EVENTS.max(events(row).into())).then_some(tail)
    };
    let columns = (totals.drafts.point_columns(|row: &(At, usize)| row.0))
        .number(CUT, |row| test.cut(row.1))
        .count(BACKGROUND_EVENTS, |row| events(row) as usize)
        .bounded(FALSE_ALARM_RATE, |row| {
            weighted(row).map_or_else(|| rate(events(row), duration_s(row.0)), weighted_rate)
        })
        .bounded(EFFICIENCY, |&(at, step)| kept(totals, at, test, step))
        .number(EFFECTIVE_EVENTS, |row| {
            weighted(row).map_or(events(row).into(), |tail| tail.effective_events)
        });
    // Of a slide's events only the statistic is known.
    let has_delta = totals.section.is_papers_kind && !totals.section.is_deep;
    let applies = |&at: &At| has_delta && totals.population(at.point).is_wave();
    let is_known = |row: &(At, usize)| duration_s(row.0) > 0.0 || weighted(row).is_some();
    let curve = |at| test.curve_steps().map(move |step| (at, step));
    totals.write(
        tables::ROC_DELTA,
        &totals.with_noise(columns),
        totals
            .each()
            .filter(applies)
            .flat_map(curve)
            .filter(is_known),
    )
}
