//! A tile's exponent Q as the energy of a few linear functions of white noise.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::{Complex32 as C32, Complex64 as C64};

use super::gram::Gram;
use super::{Colouring, Target};
use crate::compute::tiling::VARIANCES;
use crate::compute::{Engine, Task, Tile};
use crate::condition::NODE_STEP_HZ;
use crate::sky::LANES;
use crate::transform::{fft, narrow, widen};

/// Pixels that are further apart than this overlap by less than 1e-4.
const REACH_COLUMNS: usize = 16;

/// `[channel][bin]`
type Function = Vec<Vec<C32>>;

/// One function r for each layer and polarisation. In the column t it has the value
/// Σ r(k)·ξ(k) exp(2πikt/len), over the channels and the bins k. Values are laid out
/// `[layer][column][polarisation]`.
pub(super) struct Rows {
    channels: Range<usize>,
    /// For each layer: its bins, and a function for each polarisation.
    layers: Vec<(Range<usize>, Vec<Function>)>,
    /// The columns of a layer, and those of the tile.
    len: usize,
    length: usize,
}

impl Rows {
    /// In groups that share no channel, and so are independent.
    pub(super) fn of(
        engine: &Engine,
        task: &Task,
        tile: Tile,
        target: &Target,
        colouring: &Colouring,
    ) -> Vec<Self> {
        let tiling = &engine.cpu.tiling;
        let (plane, n) = (&tiling.planes[tile.plane as usize], tiling.channels());
        let (shape, bank) = (&plane.shapes[tile.shape as usize], &plane.bank);
        let groups: Vec<Range<usize>> = match target {
            Target::Wave(_) => std::iter::once(0..n).collect(),
            Target::Energy(_) if plane.packets_hz.is_none() && colouring.is_diagonal() => {
                (0..n).map(|channel| channel..channel + 1).collect()
            }
            Target::Energy(_) => tiling.members.clone(),
        };
        let (block_s, phases) = (
            task.spectra.duration_s,
            &plane.sheets[tile.sheet as usize].phases,
        );
        let (bins_per_node, window) = (
            (block_s * NODE_STEP_HZ) as usize,
            Vec::from_iter(bank.window()),
        );
        let mut all: Vec<_> = (groups.into_iter())
            .map(|channels| Self {
                channels,
                layers: Vec::new(),
                len: bank.len(),
                length: shape.length as usize,
            })
            .collect();
        for layer in shape.layers() {
            let (weights, shifts) = weights(engine, task, tile, layer, target);
            let first = bank.centre(plane.layers.start + layer, tiling.band.low_hz)
                - window.len() as isize / 2;
            let count = if phases.is_empty() {
                usize::MAX
            } else {
                phases.len()
            };
            let end = (first + window.len() as isize) as usize;
            let bins = first.max(0) as usize..end.min(count).min(task.spectra.streams()[0].len());
            let nodes = bins.start / bins_per_node..=bins.end.div_ceil(bins_per_node);
            let at_node = |node: usize| {
                let colour = DMatrix::from_row_slice(n, n, colouring.matrix(node));
                let whitener = task.noise.whiteners[node * n * n..][..n * n]
                    .iter()
                    .copied();
                match plane.packets_hz {
                    // Read by columns, the rows of W give its transpose.
                    Some(_) => {
                        &weights
                            * DMatrix::from_iterator(n, n, whitener.map(|w| widen(w).conj()))
                            * colour
                    }
                    None => &weights * colour,
                }
            };
            let matrices: Vec<_> = nodes.clone().map(at_node).collect();
            // For each member: the window, the track's phase and the delay.
            let factors = |&shift: &isize| -> Vec<C64> {
                let turn =
                    |f_hz: f64| C64::cis(TAU * (f_hz * shift as f64 * bank.step_s()).fract());
                let mut delay = turn(tiling.band.low_hz + bins.start as f64 / block_s);
                let step = turn(block_s.recip());
                let factor = |bin: usize| {
                    let own = delay * f64::from(window[(bin as isize - first) as usize]);
                    delay *= step;
                    phases.get(bin).map_or(own, |&phase| own * widen(phase))
                };
                bins.clone().map(factor).collect()
            };
            let factors: Vec<_> = shifts.iter().map(factors).collect();
            let function = |row: usize, channel: usize| -> Vec<C32> {
                let member = tiling.members.partition_point(|own| own.end <= channel);
                let value = |(bin, factor): (usize, &C64)| {
                    let (node, above) = (bin / bins_per_node - nodes.start(), bin % bins_per_node);
                    let [lower, upper] =
                        [node, node + 1].map(|node| matrices[node][(row, channel)]);
                    narrow(
                        (lower + (upper - lower) * (above as f64 / bins_per_node as f64)) * factor,
                    )
                };
                bins.clone().zip(&factors[member]).map(value).collect()
            };
            for group in &mut all {
                let rows = match target {
                    Target::Wave(_) => 0..2,
                    Target::Energy(_) => group.channels.clone(),
                };
                let row = |row| {
                    group
                        .channels
                        .clone()
                        .map(|channel| function(row, channel))
                        .collect()
                };
                let functions = rows.map(row).collect();
                group.layers.push((bins.clone(), functions));
            }
        }
        all
    }

    fn rank(&self) -> usize {
        self.layers[0].1.len()
    }

    /// Σ `value(k)` exp(2πikt/len) over `bins`, for every column t.
    fn to_columns(&self, bins: Range<usize>, value: impl Fn(usize) -> C32) -> Vec<C32> {
        let mut columns = vec![C32::ZERO; self.len];
        bins.for_each(|bin| columns[bin % self.len] = value(bin));
        fft::inverse(self.len).process(&mut columns);
        columns
    }

    /// The covariance of a tile's values in noise that has unit variance in each part of a bin.
    pub(super) fn gram(&self) -> Gram {
        let (rank, length) = (self.rank(), self.length);
        let reach = REACH_COLUMNS.min(length - 1);
        let apart = reach + if self.layers.len() > 1 { length } else { 0 };
        let mut gram = Gram::zeros(self.layers.len() * length * rank, (apart + 1) * rank - 1);
        let pairs = (0..self.layers.len())
            .flat_map(|own| (own.saturating_sub(1)..=own).map(move |other| (own, other)));
        for (own, other) in pairs {
            let ((upper, a), (lower, b)) = (&self.layers[own], &self.layers[other]);
            for (p, q) in (0..rank * rank).map(|place| (place / rank, place % rank)) {
                let product = |bin: usize| {
                    let each = a[p].iter().zip(&b[q]);
                    2.0 * each
                        .map(|(a, b)| a[bin - upper.start] * b[bin - lower.start].conj())
                        .sum::<C32>()
                };
                let lags = self.to_columns(upper.start..lower.end, product);
                for t in 0..length {
                    for u in t.saturating_sub(reach)..length.min(t + reach + 1) {
                        let (row, column) = (
                            (own * length + t) * rank + p,
                            (other * length + u) * rank + q,
                        );
                        if column <= row {
                            gram.set(row, column, lags[(self.len + t - u) % self.len]);
                        }
                    }
                }
            }
        }
        gram
    }

    /// Adds to `white` what changes the values of the tiles that start in the columns `firsts` by
    /// their Gram matrix times their `amplitudes`.
    pub(super) fn add(&self, firsts: &[usize], amplitudes: &[Vec<C32>], white: &mut [Vec<C64>]) {
        for (layer, (bins, functions)) in self.layers.iter().enumerate() {
            for (p, function) in functions.iter().enumerate() {
                let mut spectrum = vec![C32::ZERO; self.len];
                for (first, amplitudes) in firsts.iter().zip(amplitudes) {
                    for t in 0..self.length {
                        spectrum[first + t] =
                            2.0 * amplitudes[(layer * self.length + t) * self.rank() + p];
                    }
                }
                fft::forward(self.len).process(&mut spectrum);
                for (stream, own) in white[self.channels.clone()].iter_mut().zip(function) {
                    for (bin, weight) in bins.clone().zip(own) {
                        stream[bin] += widen(weight.conj() * spectrum[bin % self.len]);
                    }
                }
            }
        }
    }

    /// Adds the energy of each of those tiles' values to `energies`.
    pub(super) fn add_energies(&self, firsts: &[usize], white: &[Vec<C64>], energies: &mut [f64]) {
        for (bins, functions) in &self.layers {
            for function in functions {
                let value = |bin: usize| {
                    let each = function.iter().zip(&white[self.channels.clone()]);
                    each.map(|(own, stream)| own[bin - bins.start] * narrow(stream[bin]))
                        .sum()
                };
                let columns = self.to_columns(bins.clone(), value);
                for (energy, &first) in energies.iter_mut().zip(firsts) {
                    let own = columns[first..][..self.length].iter();
                    *energy += own.map(|value| f64::from(value.norm_sqr())).sum::<f64>();
                }
            }
        }
    }
}

/// The matrix B for which Q = |Bv|², where v is a pixel of the transform, and the columns by which
/// each member's is delayed. Twin: `scan` in compute/cpu/scan.rs.
fn weights(
    engine: &Engine,
    task: &Task,
    tile: Tile,
    layer: usize,
    target: &Target,
) -> (DMatrix<C64>, Vec<isize>) {
    let tiling = &engine.cpu.tiling;
    let (plane, n) = (&tiling.planes[tile.plane as usize], tiling.channels());
    let noise = task.noise.layer(tile.plane as usize, layer);
    let [whitening, weighting, covariance] = [noise.whitening, noise.weighting, noise.covariance]
        .map(|matrix| DMatrix::from_row_iterator(n, n, matrix.iter().copied().map(widen)));
    let entry = match target {
        Target::Energy(delays) => return (whitening, delays.clone()),
        Target::Wave(entry) => *entry,
    };
    let (grid, members, step_s) = (
        &task.sky.grids[tile.plane as usize],
        tiling.members.len(),
        plane.bank.step_s(),
    );
    let table = |row: usize| {
        f64::from(grid.table[entry / LANES * grid.rows_per_group + row].0[entry % LANES])
    };
    let shift = |member: usize| {
        let reach = plane.reach[member] as f64;
        (table(1 + members + member) / step_s)
            .round_ties_even()
            .clamp(-reach, reach)
    };
    let mut patterns = vec![[0.0; 2]; n];
    engine
        .detector
        .patterns(grid.directions[entry], &mut patterns);
    let response = DMatrix::from_fn(n, 2, |channel, polarisation| {
        let member = tiling.members.partition_point(|own| own.end <= channel);
        let rest_s = table(1 + member) - shift(member) * step_s;
        C64::from_polar(
            patterns[channel][polarisation],
            -TAU * plane.frequency_hz(layer) * rest_s,
        )
    });
    let normal = response.adjoint() * covariance * &response;
    let scale = 2.0 / (normal.trace().re + 1e-30);
    let variance = f64::from(VARIANCES[0] * plane.shapes[tile.shape as usize].variance);
    let regulated = normal.scale(scale) + DMatrix::identity(2, 2).unscale(variance);
    let root = regulated
        .cholesky()
        .expect("the prior makes it positive")
        .unpack();
    let overlaps = (response.adjoint() * weighting).scale(scale.sqrt());
    let weights = root.solve_lower_triangular_unchecked(&overlaps);
    (
        weights,
        (0..members).map(|member| shift(member) as isize).collect(),
    )
}
