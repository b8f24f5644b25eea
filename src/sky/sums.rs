//! The likelihood summed over a patch of the time-frequency plane, direction by direction.
//!
//! Within a layer the likelihood is linear in d d†. So those products are summed over time first,
//! and what is left for each direction is one dot product with a table.

use std::f64::consts::TAU;
use std::ops::Range;
use std::slice::ChunksExactMut;

use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::reference::orthonormalise;
use super::{MAX_CHANNELS, Peak, SkyResponse};

/// Directions whose entries lie together in the table. A shader takes them as a workgroup.
pub(super) const TILE: usize = 64;

/// One frequency layer: where it is, and its whitening matrix, row by row and of any scale.
pub(crate) struct SumLayer {
    pub(crate) frequency_hz: f64,
    pub(crate) whitener: Vec<C64>,
}

/// The weights K = A (A†A + δ tr A†A)⁻¹ A† of every layer and direction. Each is scaled to unit
/// norm, so that noise gives every direction the same variance.
pub(crate) struct SumTable {
    /// `[tile][layer][feature][direction]`, with zeros for the directions that fill the last tile.
    pub(super) values: Vec<f32>,
    /// Layers times features.
    pub(super) rows: usize,
    features: usize,
    /// The mean of (tr K)²: the polarisations that count, from 1 to 2.
    pub(crate) rank: f64,
}

/// Patches, each as the features of its layers.
#[derive(Default)]
pub(crate) struct Sums {
    pub(super) jobs: Vec<SumJob>,
    pub(super) features: Vec<f32>,
}

/// Twin: `SumJob` in the shaders.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct SumJob {
    pub(super) first_row: u32,
    pub(super) rows: u32,
    pub(super) first_feature: u32,
}

impl SumJob {
    /// For `layers` of `features` each, after the `used` ones, to which it adds its own.
    pub(crate) fn next(layers: Range<usize>, features: usize, used: &mut usize) -> Self {
        let first_feature = *used as u32;
        *used += layers.len() * features;
        Self {
            first_row: (layers.start * features) as u32,
            rows: (layers.len() * features) as u32,
            first_feature,
        }
    }
}

/// The real numbers of a Hermitian matrix, such that tr(K G) is the dot product of those of K and G.
fn features(channels: usize, entry: impl Fn(usize, usize) -> C64, mut push: impl FnMut(f64)) {
    for row in 0..channels {
        push(entry(row, row).re);
        for column in 0..row {
            let value = entry(row, column) * std::f64::consts::SQRT_2;
            push(value.re);
            push(value.im);
        }
    }
}

impl SumTable {
    pub(crate) fn new(response: &SkyResponse, layers: &[SumLayer]) -> Self {
        let (channels, directions) = (response.channels(), response.grid().len());
        let rows = layers.len() * channels * channels;
        let mut values = vec![0.0; rows * directions.next_multiple_of(TILE)];
        let tile = |(tile, values): (usize, &mut [f32])| {
            let mut rank = 0.0;
            for (layer, values) in layers
                .iter()
                .zip(values.chunks_exact_mut(channels * channels * TILE))
            {
                let scale = layer
                    .whitener
                    .iter()
                    .map(|w| w.l1_norm())
                    .fold(f64::MIN_POSITIVE, f64::max);
                for lane in 0..TILE.min(directions - tile * TILE) {
                    let u = polarisations(response, layer, scale, tile * TILE + lane);
                    let (mut numbers, mut count) = ([0.0; MAX_CHANNELS * MAX_CHANNELS], 0);
                    let entry =
                        |r: usize, c: usize| u[r][0] * u[c][0].conj() + u[r][1] * u[c][1].conj();
                    features(channels, entry, |value| {
                        (numbers[count], count) = (value, count + 1)
                    });
                    let norm = numbers[..count]
                        .iter()
                        .map(|x| x * x)
                        .sum::<f64>()
                        .sqrt()
                        .max(1e-6);
                    rank += ((0..channels).map(|c| entry(c, c).re).sum::<f64>() / norm).powi(2);
                    for (row, number) in values.chunks_exact_mut(TILE).zip(numbers) {
                        row[lane] = (number / norm) as f32;
                    }
                }
            }
            rank
        };
        let ranks: Vec<f64> = values
            .par_chunks_mut((rows * TILE).max(1))
            .enumerate()
            .map(tile)
            .collect();
        let rank = ranks.iter().sum::<f64>() / (layers.len() * directions) as f64;
        Self {
            values,
            rows,
            features: channels * channels,
            rank: rank.max(1.0),
        }
    }

    pub(super) fn tiles(&self) -> usize {
        self.values.len() / (self.rows * TILE)
    }

    /// One patch's sum for one direction, in double precision.
    pub(super) fn sum(&self, sums: &Sums, patch: usize, direction: usize) -> f64 {
        let job = sums.jobs[patch];
        let first =
            (direction / TILE * self.rows + job.first_row as usize) * TILE + direction % TILE;
        let weights = self.values[first..].iter().step_by(TILE);
        sums.of(job)
            .iter()
            .zip(weights)
            .map(|(&x, &w)| f64::from(x) * f64::from(w))
            .sum()
    }

    /// The greatest relative error of `peaks`, against a plain search of every direction: in their
    /// sums, or in the true sums of their directions.
    pub(super) fn worst_error(&self, sums: &Sums, peaks: &[Peak]) -> f64 {
        let directions = 0..self.tiles() * TILE;
        let error = |patch: usize| {
            let sum = |direction: usize| self.sum(sums, patch, direction);
            let peak = peaks
                .get(patch)
                .filter(|peak| directions.contains(&(peak.direction as usize)))?;
            let truth = directions.clone().map(sum).fold(0.0, f64::max);
            let errors = [
                peak.likelihood.into(),
                sum(peak.direction as usize).max(0.0),
            ]
            .map(|value| (value - truth).abs());
            Some((errors[0] + errors[1]) / truth.max(1.0)).filter(|error| error.is_finite())
        };
        (0..sums.len())
            .map(|patch| error(patch).unwrap_or(f64::INFINITY))
            .fold(0.0, f64::max)
    }
}

/// Two columns u, with K ∝ u u†.
fn polarisations(
    response: &SkyResponse,
    layer: &SumLayer,
    scale: f64,
    direction: usize,
) -> [[C64; 2]; MAX_CHANNELS] {
    let (channels, patterns) = (response.channels(), response.patterns(direction));
    let mut rows = [[C64::ZERO; 2]; MAX_CHANNELS];
    for (site, &delay_s) in response.sites().iter().zip(response.delays_s(direction)) {
        let phase = match delay_s {
            0.0 => scale.recip().into(),
            _ => C64::from_polar(scale.recip(), -TAU * layer.frequency_hz * delay_s),
        };
        for row in site.clone() {
            let seen = |i: usize| {
                site.clone()
                    .map(|c| layer.whitener[row * channels + c] * patterns[c][i])
                    .sum::<C64>()
            };
            rows[row] = [seen(0) * phase, seen(1) * phase];
        }
    }
    orthonormalise(&mut rows[..channels], response.regulator());
    rows
}

impl Sums {
    /// Adds a patch of `layers`, and returns the place for each layer's [`features`]. They are those
    /// of Σ d d† over the patch's time, less its mean in noise.
    pub(crate) fn add(
        &mut self,
        table: &SumTable,
        layers: Range<usize>,
    ) -> ChunksExactMut<'_, f32> {
        let (first, mut used) = (self.features.len(), self.features.len());
        self.jobs
            .push(SumJob::next(layers, table.features, &mut used));
        self.features.resize(used, 0.0);
        self.features[first..].chunks_exact_mut(table.features)
    }

    /// [`Self::add`] from that matrix's `excess(layer, row, column)`.
    pub(crate) fn push(
        &mut self,
        table: &SumTable,
        layers: Range<usize>,
        excess: impl Fn(usize, usize, usize) -> C64,
    ) {
        for (layer, places) in layers.clone().zip(self.add(table, layers)) {
            let (entry, mut count) = (|row, column| excess(layer, row, column), 0);
            features(table.features.isqrt(), entry, |value| {
                (places[count], count) = (value as f32, count + 1)
            });
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.jobs.len()
    }

    pub(super) fn of(&self, job: SumJob) -> &[f32] {
        &self.features[job.first_feature as usize..][..job.rows as usize]
    }
}
