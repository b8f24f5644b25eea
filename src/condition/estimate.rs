//! The noise matrix, measured from the data.
//!
//! Welch's method, made robust and sharpened by iteration. Each round whitens the short spectra
//! with the estimate so far, drops the cells that a burst or glitch lights up, and corrects the
//! estimate by the smoothed covariance of the rest. As only that correction is smoothed, the
//! narrow minima of a sphere's noise are not filled in. Lines and empty bands stay out of the
//! smoothing, and are weighted out at the end.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::filter::Filter;
use super::held::Held;
use super::kaiser::Kaiser;
use super::lines;
use super::model::{Group, LINE_REACH};
use super::robust::{around, median, running_median, runs};
use super::spectrogram::{Covariance, RANGE_SEGMENTS, Segments, Spectrogram, is_measurable};
use super::target::Target;
use super::whitener::hermitian_map;
use super::{Baseband, NoiseModel};

/// Independent samples that each smoothed value should average: for a lone channel, and for each
/// channel of a matrix, whose structure is finer.
const AVERAGES: [f64; 2] = [1200.0, 160.0];
/// The most that the logarithm of the filter's gain may rise in a node: within a hertz of lower
/// gain, and further away.
const STEEPEST: [f64; 2] = [0.05, 0.25];
/// The most that a matrix's floor may stand above the median of 64 Hz, in power.
const HIGHEST_BUMP: f64 = 10.0;

/// Why there is no estimate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NoEstimate {
    TooShort,
    /// Powers overflow or underflow.
    OutOfRange,
}

/// The filter that whitens `stretches`, and the seconds of data behind it.
pub(crate) fn estimate_noise(
    model: &NoiseModel,
    stretches: &[Baseband],
) -> Result<(Filter, f64), NoEstimate> {
    let segments = Segments::new(model.band, stretches).ok_or(NoEstimate::TooShort)?;
    let each = model.groups.par_iter();
    let targets = each.map(|group| estimate(group, model.trusted, &segments));
    let targets = targets.collect::<Option<_>>();
    let filter = Filter::new(model.band, targets.ok_or(NoEstimate::OutOfRange)?);
    Ok((filter, segments.duration_s()))
}

fn estimate(group: &Group, trusted: bool, segments: &Segments) -> Option<Target> {
    let measure = |segments: &Segments, window: Kaiser| {
        let cells = segments.cells(group.member, group.outputs.clone(), window);
        is_measurable(cells.peak).then(|| {
            let held = Held::new(&cells.mean_densities(), &group.densities, trusted);
            (cells, held)
        })
    };
    let (rough, held) = measure(&segments.thinned(RANGE_SEGMENTS), Kaiser::DEEPEST)?;
    let floors = held
        .indices()
        .map(|n| held.ratios[n] * group.least_density(n));
    let window = Kaiser::for_range(rough.peak, floors.fold(rough.peak, f64::min));
    let (mut cells, Held { nodes: held, .. }) = measure(segments, window)?;

    // A sphere's model knows the narrow features that short data cannot show.
    let n = cells.channels;
    let from_model = trusted && n > 1;
    let start = match from_model {
        true => {
            cells.transform(&group.roots);
            group.roots.clone()
        }
        false => vec![DMatrix::identity(n, n); held.len()],
    };
    let mut floor = Floor {
        whitening: start.clone(),
        covariances: Vec::new(),
        plain: held.clone(),
    };
    floor.guess(&mut cells, &held, from_model);
    if cells.level_segments(&held) {
        floor.guess(&mut cells, &held, from_model);
    }
    let rounds = if n == 1 { 2 } else { 3 };
    for round in 0..rounds {
        // Until the channels are decorrelated, one of them may hold nearly all the energy.
        let freedom = if round == 0 { 2.0 } else { 2.0 * n as f64 };
        floor.measure(&cells, &held, freedom);
        let corrections = floor.corrections(&cells, Floor::reach(&cells));
        if round + 1 < rounds {
            cells.transform(&corrections);
        }
        floor.correct(&corrections);
    }
    // A departure that is lost in the chance of a few nodes may be clear over many.
    let reaches = [9, 3].map(|factor| (factor * Floor::reach(&cells)).min(4 * LINE_REACH));
    for reach in reaches.into_iter().filter(|_| n > 1) {
        floor.correct(&floor.corrections(&cells, reach));
    }
    floor.sharpen(&cells);
    floor.make_hermitian();

    let mut target = Target::plain(group.member, &group.outputs, &floor.whitening);
    let unit = vec![1.0; held.len()];
    let lines = lines::find(&floor.covariances, &unit, 2.0 * n as f64);
    for node in lines.into_iter().flatten().filter(|&node| held[node]) {
        lines::notch(&mut target, node, &floor.covariances[node], 1.0);
    }
    let gains = floor.whitening.iter().zip(&start);
    let gains: Vec<f64> = gains
        .map(|(w, start)| mean_gain(w) / mean_gain(start))
        .collect();
    for (node, weight) in gentle_weights(&gains, &held).into_iter().enumerate() {
        target.weigh(node, weight);
    }
    target.window = Some(window);
    Some(target)
}

/// The noise between the lines, as far as it is known.
struct Floor {
    /// At each node.
    whitening: Vec<DMatrix<C64>>,
    /// Of the cells, whitened with that.
    covariances: Vec<Covariance>,
    /// The nodes that are neither empty nor on a line.
    plain: Vec<bool>,
}

impl Floor {
    /// Scales the channels by medians over time and then over frequency: `alike`, or each on its own.
    fn guess(&mut self, cells: &mut Spectrogram, held: &[bool], alike: bool) {
        let n = cells.channels;
        let scatter = 1.44 * (cells.redundancy.segments / cells.segments as f64).sqrt();
        let scales = |densities: Vec<f64>| {
            let mut scales = vec![0.0; held.len()];
            for run in runs(held.len(), |node| held[node]) {
                let logs = smooth_logs(&densities[run.clone()], scatter, n > 1);
                let places = scales[run].iter_mut().zip(logs);
                places.for_each(|(scale, log)| *scale = (-0.5 * log).exp());
            }
            scales
        };
        let scales: Vec<Vec<f64>> = match alike {
            true => vec![scales(cells.mean_densities()); n],
            false => (0..n).map(|c| scales(cells.densities(c))).collect(),
        };
        let diagonal = |node: usize| {
            DMatrix::from_diagonal(&DVector::from_fn(n, |c, _| C64::from(scales[c][node])))
        };
        let matrices: Vec<_> = (0..held.len()).map(diagonal).collect();
        cells.transform(&matrices);
        self.correct(&matrices);
    }

    fn measure(&mut self, cells: &Spectrogram, held: &[bool], freedom: f64) {
        self.covariances = cells.quiet_covariances(freedom);
        let powers: Vec<f64> = self.covariances.iter().map(Covariance::power).collect();
        let mut usual = vec![1.0; held.len()];
        for run in runs(held.len(), |node| held[node]) {
            usual[run.clone()].copy_from_slice(&running_median(&powers[run], LINE_REACH));
        }
        // At an end of the band and among close lines, the median is a line's.
        usual.iter_mut().for_each(|power| *power = power.min(2.0));
        self.plain = held.to_vec();
        for line in lines::find(&self.covariances, &usual, freedom) {
            self.plain[line].fill(false);
        }
    }

    fn correct(&mut self, corrections: &[DMatrix<C64>]) {
        for (whitening, correction) in self.whitening.iter_mut().zip(corrections) {
            *whitening = correction * &*whitening;
        }
        for (covariance, correction) in self.covariances.iter_mut().zip(corrections) {
            covariance.matrix = correction * &covariance.matrix * correction.adjoint();
        }
    }

    /// The plain nodes within `reach` of `node`, each with its samples times a triangle.
    fn neighbours(&self, node: usize, reach: usize) -> impl Iterator<Item = (usize, f64)> {
        let near = around(node, reach, self.plain.len()).filter(|&other| self.plain[other]);
        near.map(move |other| {
            let triangle = 1.0 - node.abs_diff(other) as f64 / (reach + 1) as f64;
            (other, triangle * self.covariances[other].samples)
        })
    }

    /// The reach of the triangle that averages enough samples. It spans 1.5 times that.
    fn reach(cells: &Spectrogram) -> usize {
        let wanted = match cells.channels {
            1 => AVERAGES[0],
            channels => AVERAGES[1] * channels as f64,
        };
        let redundancy = cells.redundancy.segments * cells.redundancy.bins;
        let reach = wanted * redundancy / (1.5 * cells.segments as f64);
        (reach.ceil() as usize).clamp(4, 2 * LINE_REACH)
    }

    /// The inverse Cholesky factor of the covariance, smoothed over `reach` nodes.
    fn corrections(&self, cells: &Spectrogram, reach: usize) -> Vec<DMatrix<C64>> {
        let n = cells.channels;
        let enough = 0.3 * (reach * cells.segments) as f64 / cells.redundancy.segments;
        let correction = |node: usize| {
            let mut sum = DMatrix::<C64>::zeros(n, n);
            let mut total = 0.0;
            // Under a wide line, look further, until there is as much floor as elsewhere.
            for reach in [reach, 4 * reach] {
                for (other, weight) in self.neighbours(node, reach) {
                    let values = self.covariances[other].matrix.as_slice();
                    let sums = sum.as_mut_slice().iter_mut().zip(values);
                    sums.for_each(|(sum, value)| *sum += value * weight);
                    total += weight;
                }
                if total >= enough {
                    break;
                }
            }
            // What departs from a multiple of the identity is believed as far as it exceeds chance
            // (James and Stein). The last trace of the identity keeps the factor finite when
            // channels repeat one another.
            let power = sum.trace().re / n as f64;
            let level = DMatrix::identity(n, n).scale(power);
            let departure = sum - &level;
            let chance = (n * n - 1) as f64 * cells.redundancy.bins / (1.5 * total);
            let seen = (departure.norm() / power).powi(2);
            let share = match seen > chance {
                true => (1.0 - (chance / seen).powi(2)).min(1.0 - 1e-10),
                false => 0.0,
            };
            let believed = (level + departure.scale(share)).unscale(total);
            let factor = believed.cholesky().map(|c| c.unpack());
            let inverse = factor.and_then(|l| l.solve_lower_triangular(&DMatrix::identity(n, n)));
            inverse
                .filter(|m| m.iter().all(|z| z.is_finite()))
                .unwrap_or_else(|| DMatrix::identity(n, n))
        };
        let nodes = (0..self.plain.len()).into_par_iter();
        nodes.map(correction).collect()
    }

    /// Follows the power on ever finer scales, wherever the data clearly demand it.
    fn sharpen(&mut self, cells: &Spectrogram) {
        let mut reach = Self::reach(cells);
        while reach >= 4 {
            let powers: Vec<f64> = self.covariances.iter().map(Covariance::power).collect();
            let gain = |node: usize| {
                let (mut sum, mut total) = (0.0, 0.0);
                for (other, weight) in self.neighbours(node, reach) {
                    (sum, total) = (sum + weight * powers[other], total + weight);
                }
                let samples = 1.5 * total * cells.channels as f64 / cells.redundancy.bins;
                let log = (sum / total).ln();
                let share = (log.abs() * samples.sqrt() - 3.0).clamp(0.0, 1.0);
                Some((-0.5 * share * log).exp()).filter(|gain| gain.is_normal())
            };
            let gains: Vec<f64> = (0..powers.len()).map(|n| gain(n).unwrap_or(1.0)).collect();
            for (node, gain) in gains.into_iter().enumerate() {
                self.whitening[node].scale_mut(gain);
                self.covariances[node].matrix.scale_mut(gain * gain);
            }
            reach /= 2;
        }
    }

    /// Turns the whitening into the Hermitian root, which changes least with frequency.
    fn make_hermitian(&mut self) {
        let turn = |w: &DMatrix<C64>| match w.norm() {
            norm if norm > 0.0 && w.nrows() > 1 => {
                let w = w.unscale(norm);
                hermitian_map(w.adjoint() * &w, |power| power.sqrt().recip()) * w.adjoint()
            }
            _ => DMatrix::identity(w.nrows(), w.nrows()),
        };
        let turns: Vec<_> = self.whitening.par_iter().map(turn).collect();
        self.correct(&turns);
    }
}

/// The logarithm of the floor under `densities`, whose own logarithms `scatter`. In a `matrix`, a
/// line that passed for floor would be whitened in the wrong direction, so its floor has no peaks.
fn smooth_logs(densities: &[f64], scatter: f64, matrix: bool) -> Vec<f64> {
    let len = densities.len();
    let mut floor = running_median(densities, LINE_REACH);
    for (index, part) in floor.chunks_mut(LINE_REACH).enumerate().filter(|_| matrix) {
        let end = (index * LINE_REACH + 4 * LINE_REACH)
            .max(8 * LINE_REACH)
            .min(len);
        let wide = median(&mut densities[end.saturating_sub(8 * LINE_REACH)..end].to_vec());
        part.iter_mut()
            .for_each(|p| *p = p.min(HIGHEST_BUMP * wide));
    }
    let logs: Vec<f64> = floor.iter().map(|power| power.max(1e-250).ln()).collect();
    // The corrections are smooth, so they could undo neither a ragged start nor the rounding of a
    // filter's edge.
    let smooth = |index: usize| {
        let reach = LINE_REACH.min(index).min(len - 1 - index).max(4);
        let near = &logs[around(index, reach, len)];
        let mean = near.iter().sum::<f64>() / near.len() as f64;
        mean.max(logs[index] - scatter).min(logs[index] + scatter)
    };
    (0..len).map(smooth).collect()
}

/// The geometric mean of a matrix's gains. A filter moves it, and one narrow minimum hardly does.
fn mean_gain(matrix: &DMatrix<C64>) -> f64 {
    let norm = matrix.norm().max(f64::MIN_POSITIVE);
    let volume = matrix.unscale(norm).determinant().norm();
    norm * volume.powf(1.0 / matrix.nrows() as f64).max(1e-8)
}

/// Weights up to 1 that keep `gains` from rising steeply, and 0 where nothing is `held`. The filter
/// resolves about half a hertz, so a steep gain would spill on to the louder noise beside it.
fn gentle_weights(gains: &[f64], held: &[bool]) -> Vec<f64> {
    let log = |node: usize| match held[node] {
        true => gains[node].ln(),
        false => f64::INFINITY,
    };
    let logs: Vec<f64> = (0..gains.len()).map(log).collect();
    let limit = |node: usize| {
        let near = around(node, 4, logs.len());
        let limits = near.map(|other| logs[other] + STEEPEST[0] * node.abs_diff(other) as f64);
        limits.fold(f64::INFINITY, f64::min)
    };
    let mut limits: Vec<f64> = (0..logs.len()).map(limit).collect();
    for node in 1..limits.len() {
        limits[node] = limits[node].min(limits[node - 1] + STEEPEST[1]);
    }
    for node in (1..limits.len()).rev() {
        limits[node - 1] = limits[node - 1].min(limits[node] + STEEPEST[1]);
    }
    let weight = |node: usize| match held[node] {
        true => (limits[node] - logs[node]).exp(),
        false => 0.0,
    };
    (0..logs.len()).map(weight).collect()
}
