//! How well the injections that reach the threshold are measured.

use super::{At, Totals};
use crate::Result;
use crate::campaign::estimates::{LogHistogram, Moments, share};
use crate::campaign::part::{Found, Truth};
use crate::campaign::tables::{self, column::*};

const CREDIBLE_LEVELS: [f64; 11] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99];

#[derive(Default)]
pub(super) struct Reconstruction {
    triggered: u32,
    accepted: u32,
    split: u32,
    likelihood: Moments,
    snr_ratio: Moments,
    hrss_ratio: Moments,
    overlap: Moments,
    band_coverage: Moments,
    direction_error: Moments,
    direction_errors: LogHistogram,
    areas_90: LogHistogram,
    searched_areas: LogHistogram,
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
        self.overlap.add(found.overlap);
        self.band_coverage.add(found.band_coverage);
        self.direction_error.add(found.direction_error);
        self.direction_errors.add(found.direction_error);
        self.areas_90.add(found.area_90_deg2);
        self.searched_areas.add(found.searched_area_deg2);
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

pub(super) fn write(totals: &Totals) -> Result<()> {
    const SPREAD: [&str; 2] = [MEAN, STD];
    let spread = |moments: Moments| [moments.mean(), moments.deviation()];
    let of = |&at: &At| &totals.tally(at).reconstruction;
    let counts = || {
        totals
            .drafts
            .point_columns(|&at: &At| at)
            .count(TRIALS, |&at| totals.trials(at) as usize)
            .count(TRIGGERED, |at| of(at).triggered as usize)
    };
    let errors = counts()
        .count("split", |at| of(at).split as usize)
        .numbers("snr_ratio", SPREAD, |at| spread(of(at).snr_ratio))
        .numbers("hrss_ratio", SPREAD, |at| spread(of(at).hrss_ratio))
        .numbers(DIRECTION_ERROR, SPREAD, |at| spread(of(at).direction_error))
        .number(DIRECTION_ERROR_MEDIAN, |at| {
            of(at).direction_errors.quantile(0.5)
        })
        .number(DIRECTION_ERROR_90, |at| {
            of(at).direction_errors.quantile(0.9)
        })
        .number("area_90_median", |at| of(at).areas_90.quantile(0.5))
        .number("searched_area_median", |at| {
            of(at).searched_areas.quantile(0.5)
        })
        .numbers("overlap", SPREAD, |at| spread(of(at).overlap))
        .number("band_90_coverage", |at| of(at).band_coverage.mean());
    totals.write(tables::RECONSTRUCTION, &errors, totals.each())?;

    // The numbers in the three tables of Foffa and Sturani.
    let paper = counts()
        .count(WITH_DETERMINANT, |at| of(at).distances[2].count as usize)
        .count(ACCEPTED, |at| of(at).accepted as usize)
        .numbers("likelihood", SPREAD, |at| spread(of(at).likelihood))
        .numbers(DIRECTION_ERROR, SPREAD, |at| spread(of(at).distances[0]))
        .numbers(DETERMINANT_ERROR, SPREAD, |at| spread(of(at).distances[1]))
        .numbers(DELTA, SPREAD, |at| spread(of(at).distances[2]));
    let of_sphere = totals.each().filter(|_| totals.section.is_papers_kind);
    totals.write(tables::PAPER_TABLES, &paper, of_sphere)?;

    let coverage = totals
        .drafts
        .point_columns(|row: &(At, usize)| row.0)
        .number(CREDIBLE_LEVEL, |&(_, level)| CREDIBLE_LEVELS[level])
        .count(MAPS, |(at, _)| of(at).maps as usize)
        .count("covered", |(at, level)| of(at).covered[*level] as usize)
        .bounded(COVERAGE, |(at, level)| {
            share(of(at).covered[*level], of(at).maps)
        });
    let levels = |at| (0..CREDIBLE_LEVELS.len()).map(move |level| (at, level));
    let mapped = totals.each().filter(|at| of(at).maps > 0);
    totals.write(tables::COVERAGE, &coverage, mapped.flat_map(levels))
}
