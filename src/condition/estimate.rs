//! The noise matrix, measured from the data.
//!
//! Welch's method, made robust and sharpened by iteration. Each round whitens the short spectra
//! with the estimate so far, drops the cells that a burst or glitch lights up, and corrects the
//! estimate by the smoothed covariance of the rest. As only that correction is smoothed, the
//! narrow minima of a sphere's noise are not filled in. Lines stay out of the smoothing, and are
//! notched at the end, in the one combination of channels that carries them.

use std::f64::consts::{LN_2, PI};

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::whitener::{Node, hermitian_map};
use super::{Band, Baseband, NODE_STEP_HZ, Whitener, median};
use crate::statistics::chi_squared_quantile;
use crate::transform::fft;

/// The least data that give an estimate.
pub(crate) const SHORTEST_ESTIMATE_S: f64 = 12.0;
const SEGMENT_S: f64 = 1.0 / NODE_STEP_HZ;
/// The recording's taper, left out at the ends of a stretch.
const EDGE_S: f64 = 0.5;
const ROUNDS: usize = 3;
/// The chance that a cell or a bin of plain noise is taken for a transient or a line.
const OUTLIER_CHANCE: f64 = 1e-4;
/// Independent samples that each smoothed value should average, for each channel.
const AVERAGES: f64 = 160.0;
/// A line is compared with the median of this many bins on each side.
const LINE_REACH: usize = 32;
/// Lines wander and breathe, so they count as this much stronger than measured.
const LINE_MARGIN: f64 = 4.0;

/// The whitener for `stretches`, or `None` if they are too short.
pub(crate) fn estimate_noise(
    band: Band,
    stretches: &[Baseband],
    channels: &[usize],
) -> Option<Whitener> {
    let starts = segment_starts(&band, stretches);
    if starts.len() < ((SHORTEST_ESTIMATE_S - 2.0 * EDGE_S) / (SEGMENT_S / 2.0)) as usize - 1 {
        return None;
    }
    let member = |(member, &size): (usize, &usize)| {
        let estimate = |outputs| Cells::new(&band, &starts, member, outputs).estimate();
        let mut nodes = estimate(0..size);
        if stretches[0].members[member].len() > size {
            for (node, witness) in nodes.iter_mut().zip(estimate(size..size + 1)) {
                node.witness = Some(witness.matrix[0].re);
                node.notched |= witness.notched;
            }
        }
        nodes
    };
    let members: Vec<_> = channels.par_iter().enumerate().map(member).collect();
    Some(Whitener::new(band, &members))
}

/// Half-overlapping segments, each as its stretch and first sample.
fn segment_starts<'a>(band: &Band, stretches: &'a [Baseband]) -> Vec<(&'a Baseband, usize)> {
    let within = |data: &'a Baseband| {
        let first = band.samples(data.span.start - data.start + EDGE_S);
        let room_s = data.span.duration_s() - 2.0 * EDGE_S - SEGMENT_S;
        let count = (room_s / (SEGMENT_S / 2.0) + 1.0).max(0.0) as usize;
        let hop = band.samples(SEGMENT_S / 2.0);
        (0..count).map(move |index| (data, first + index * hop))
    };
    stretches.iter().flat_map(within).collect()
}

/// Short spectra of some channels, scaled so that their covariance is the two-sided density.
struct Cells {
    channels: usize,
    segments: usize,
    /// `[node][segment][channel]`.
    values: Vec<C64>,
}

impl Cells {
    fn new(
        band: &Band,
        starts: &[(&Baseband, usize)],
        member: usize,
        outputs: std::ops::Range<usize>,
    ) -> Self {
        let (len, channels, segments) = (band.samples(SEGMENT_S), outputs.len(), starts.len());
        let scale = (band.rate_hz * (0.375 * SEGMENT_S).sqrt()).recip();
        let hann: Vec<f64> = (0..len)
            .map(|i| (PI * i as f64 / len as f64).sin().powi(2) * scale)
            .collect();
        let mut values = vec![C64::ZERO; Whitener::node_count(band) * segments * channels];
        for (segment, &(data, first)) in starts.iter().enumerate() {
            for (channel, series) in data.members[member][outputs.clone()].iter().enumerate() {
                let mut spectrum: Vec<C64> = series[first..][..len]
                    .iter()
                    .zip(&hann)
                    .map(|(z, w)| z * w)
                    .collect();
                fft::forward(len).process(&mut spectrum);
                let cells = values[segment * channels + channel..]
                    .iter_mut()
                    .step_by(segments * channels);
                cells
                    .zip(&spectrum[band.bins(SEGMENT_S).start..])
                    .for_each(|(cell, bin)| *cell = *bin);
            }
        }
        Self {
            channels,
            segments,
            values,
        }
    }

    fn nodes(&self) -> std::slice::ChunksExact<'_, C64> {
        self.values.chunks_exact(self.segments * self.channels)
    }

    fn estimate(mut self) -> Vec<Node> {
        let n = self.channels;
        let mut whitening = self.first_guess();
        self.whiten(&whitening);
        let (mut covariances, mut lines) = (Vec::new(), Vec::new());
        for round in 0..ROUNDS {
            // Until the channels are decorrelated, one of them may hold nearly all the energy.
            let freedom = if round == 0 { 2.0 } else { 2.0 * n as f64 };
            covariances = self.quiet_covariances(freedom);
            lines = self.find_lines(&covariances, freedom);
            let corrections = self.corrections(&covariances, &lines);
            if round + 1 < ROUNDS {
                self.whiten(&corrections);
            }
            for (node, correction) in corrections.iter().enumerate() {
                whitening[node] = correction * &whitening[node];
                covariances[node] = correction * &covariances[node] * correction.adjoint();
            }
        }
        // The largest eigenvalue that chance gives (the Marchenko-Pastur edge).
        let chance = (1.0 + (n as f64 / self.segments as f64).sqrt()).powi(2);
        let notch = |power: f64| {
            (1.0 + LINE_MARGIN * (power - chance).max(0.0))
                .sqrt()
                .recip()
        };
        let nodes = whitening.into_iter().zip(covariances).zip(lines);
        nodes
            .map(|((mut matrix, covariance), notched)| {
                if notched {
                    matrix = hermitian_map(covariance, notch) * matrix;
                }
                let matrix = hermitian_map(matrix.adjoint() * matrix, f64::sqrt);
                Node {
                    matrix,
                    witness: None,
                    notched,
                }
            })
            .collect()
    }

    /// Each channel on its own, from medians over time and then over frequency.
    fn first_guess(&self) -> Vec<DMatrix<C64>> {
        let n = self.channels;
        let scales = |channel: usize| {
            let power = |cells: &[C64]| {
                let powers = cells[channel..].iter().step_by(n).map(C64::norm_sqr);
                median(&mut powers.collect::<Vec<_>>()) / LN_2
            };
            let floor = running_median(&self.nodes().map(power).collect::<Vec<_>>());
            let logs: Vec<f64> = floor.iter().map(|power| power.max(1e-290).ln()).collect();
            // The corrections are smooth, so they could not undo a ragged start.
            let mean = |node: usize| {
                let reach = LINE_REACH.min(node).min(logs.len() - 1 - node);
                logs[node - reach..=node + reach].iter().sum::<f64>() / (2 * reach + 1) as f64
            };
            (0..logs.len())
                .map(|node| (-0.5 * mean(node)).exp())
                .collect::<Vec<_>>()
        };
        let scales: Vec<_> = (0..n).map(scales).collect();
        let entry = |node: usize, i: usize, j: usize| {
            if i == j {
                scales[i][node].into()
            } else {
                C64::ZERO
            }
        };
        (0..scales[0].len())
            .map(|node| DMatrix::from_fn(n, n, |i, j| entry(node, i, j)))
            .collect()
    }

    /// Multiplies each node's cells by its lower triangular matrix.
    fn whiten(&mut self, matrices: &[DMatrix<C64>]) {
        let n = self.channels;
        for (cells, matrix) in self
            .values
            .chunks_exact_mut(self.segments * n)
            .zip(matrices)
        {
            let matrix = matrix.as_slice();
            for cell in cells.chunks_exact_mut(n) {
                for row in (0..n).rev() {
                    cell[row] = (0..=row)
                        .map(|column| matrix[column * n + row] * cell[column])
                        .sum();
                }
            }
        }
    }

    /// The covariance at each node, without the cells in and beside a transient.
    fn quiet_covariances(&self, freedom: f64) -> Vec<DMatrix<C64>> {
        let n = self.channels;
        let limit =
            chi_squared_quantile(OUTLIER_CHANCE, freedom) / chi_squared_quantile(0.5, freedom);
        let loud_cells = |cells: &[C64]| -> Vec<bool> {
            let energy = |cell: &[C64]| cell.iter().map(C64::norm_sqr).sum::<f64>();
            let energies: Vec<f64> = cells.chunks_exact(n).map(energy).collect();
            let limit = limit * median(&mut energies.clone());
            // A burst also shows, more faintly, in the segments that overlap its own.
            let near = |segment: usize| {
                &energies[segment.saturating_sub(1)..(segment + 2).min(energies.len())]
            };
            (0..energies.len())
                .map(|segment| near(segment).iter().any(|&energy| energy > limit))
                .collect()
        };
        let loud: Vec<Vec<bool>> = self.nodes().map(loud_cells).collect();
        let covariance = |(node, cells): (usize, &[C64])| {
            let near = &loud[node.saturating_sub(3)..(node + 4).min(loud.len())];
            let mut sum = vec![C64::ZERO; n * n];
            let mut count = 0_u32;
            for (segment, cell) in cells.chunks_exact(n).enumerate() {
                if near.iter().any(|loud| loud[segment]) {
                    continue;
                }
                count += 1;
                for (column, sums) in sum.chunks_exact_mut(n).enumerate() {
                    let right = cell[column].conj();
                    sums.iter_mut()
                        .zip(cell)
                        .for_each(|(sum, left)| *sum += left * right);
                }
            }
            match count {
                // The estimate so far stands where no cell is quiet.
                0 => DMatrix::identity(n, n),
                _ => DMatrix::from_vec(n, n, sum).unscale(count.into()),
            }
        };
        self.nodes().enumerate().map(covariance).collect()
    }

    fn find_lines(&self, covariances: &[DMatrix<C64>], freedom: f64) -> Vec<bool> {
        let powers: Vec<f64> = covariances.iter().map(|c| c.trace().re).collect();
        // Half-overlapping Hann segments are nearly independent.
        let freedom = 0.9 * freedom * self.segments as f64;
        let excess = |chance: f64| chi_squared_quantile(chance, freedom) / freedom;
        // Many averages would reveal lines too weak to matter.
        let (peak, skirt) = (excess(0.01 * OUTLIER_CHANCE).max(1.5), excess(0.1));
        let ratios: Vec<f64> = powers
            .iter()
            .zip(running_median(&powers))
            .map(|(p, m)| p / m)
            .collect();
        let mut lines = Vec::with_capacity(ratios.len());
        for run in ratios.chunk_by(|a, b| a.min(*b) > skirt) {
            lines.extend(std::iter::repeat_n(
                run.iter().any(|&ratio| ratio > peak),
                run.len(),
            ));
        }
        let near = |node: usize| {
            lines[node.saturating_sub(1)..(node + 2).min(lines.len())].contains(&true)
        };
        (0..lines.len()).map(near).collect()
    }

    /// The inverse Cholesky factor of the covariance, smoothed with a triangular kernel.
    fn corrections(&self, covariances: &[DMatrix<C64>], lines: &[bool]) -> Vec<DMatrix<C64>> {
        let n = self.channels;
        // Neighbouring bins of a Hann window count about half; a triangle of reach r spans 1.5 r.
        let wanted = AVERAGES * (n as f64).max(2.0) / (0.75 * self.segments as f64);
        let reach = (wanted.ceil() as usize).clamp(4, 2 * LINE_REACH);
        let correction = |node: usize| {
            let mut sum = DMatrix::<C64>::zeros(n, n);
            let mut total = 0.0;
            // Under a wide line, look further, until there is as much floor as elsewhere.
            for reach in [reach, 4 * reach, 16 * reach] {
                let near = node.saturating_sub(reach)..(node + reach + 1).min(lines.len());
                for other in near.filter(|&other| !lines[other]) {
                    let weight = 1.0 - node.abs_diff(other) as f64 / (reach + 1) as f64;
                    sum.zip_apply(&covariances[other], |sum, value| *sum += value * weight);
                    total += weight;
                }
                if total >= 0.4 * wanted {
                    break;
                }
            }
            // The floor keeps the factor finite when channels repeat one another.
            let floor = DMatrix::identity(n, n).scale(1e-10 * sum.trace().re);
            let factor = (sum + floor).unscale(total).cholesky().map(|c| c.unpack());
            let inverse = factor.and_then(|l| l.solve_lower_triangular(&DMatrix::identity(n, n)));
            inverse
                .filter(|m| m.iter().all(|z| z.is_finite()))
                .unwrap_or_else(|| DMatrix::identity(n, n))
        };
        (0..lines.len()).into_par_iter().map(correction).collect()
    }
}

/// The median around each value. The window stays centred, so a slope does not bias it.
fn running_median(values: &[f64]) -> Vec<f64> {
    let around = |index: usize| {
        let reach = LINE_REACH.min(index).min(values.len() - 1 - index).max(4);
        median(
            &mut values[index.saturating_sub(reach)..(index + reach + 1).min(values.len())]
                .to_vec(),
        )
    };
    (0..values.len()).map(around).collect()
}
