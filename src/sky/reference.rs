//! The likelihood in plain double precision: the definition that the fast paths are held to.

use std::f64::consts::TAU;

use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::{Layer, MAX_CHANNELS, Peak, SkyResponse};

/// Added to the normal matrix, so that a blind direction gives zero. It is a normal `f32`.
pub(super) const BLIND: f64 = 1e-30;

/// L = (1 + δ) a† (N + δ tr N)⁻¹ a, with A = W F, a = A† d and N = A† A.
pub(crate) fn likelihood(
    response: &SkyResponse,
    layer: &Layer,
    pixel: usize,
    direction: usize,
) -> f64 {
    Projector::new(response, layer, direction).likelihood(pixel)
}

/// The best direction of each pixel, by trying them all.
pub(crate) fn scan(response: &SkyResponse, layers: &[Layer]) -> Vec<Peak> {
    let mut peaks = Vec::new();
    for layer in layers {
        let mut best = vec![(0.0, 0); layer.len(response)];
        for direction in 0..response.grid().len() {
            let projector = Projector::new(response, layer, direction);
            for (pixel, best) in best.iter_mut().enumerate() {
                let likelihood = projector.likelihood(pixel);
                if likelihood > best.0 {
                    *best = (likelihood, direction);
                }
            }
        }
        peaks.extend(best.into_iter().map(|(likelihood, direction)| Peak {
            likelihood: likelihood as f32,
            direction: direction as u32,
        }));
    }
    peaks
}

/// Each direction's likelihood, summed over the pixels of `layer`.
pub(super) fn totals(response: &SkyResponse, layer: &Layer) -> Vec<f64> {
    let total = |direction: usize| {
        let projector = Projector::new(response, layer, direction);
        (0..layer.len(response))
            .map(|pixel| projector.likelihood(pixel))
            .sum()
    };
    (0..response.grid().len())
        .into_par_iter()
        .map(total)
        .collect()
}

/// The greatest relative error of `peaks`, given the true ones: in their likelihoods, or in the
/// true likelihoods of their directions. Directions that tie are equally right.
pub(crate) fn worst_error(
    response: &SkyResponse,
    layers: &[Layer],
    peaks: &[Peak],
    truth: &[Peak],
) -> f64 {
    let pixels = layers
        .iter()
        .flat_map(|layer| (0..layer.len(response)).map(move |p| (layer, p)));
    let errors = pixels
        .zip(peaks)
        .zip(truth)
        .flat_map(|(((layer, pixel), peak), truth)| {
            let (direction, truth) = (peak.direction as usize, f64::from(truth.likelihood));
            let there = if direction < response.grid().len() {
                likelihood(response, layer, pixel, direction)
            } else {
                f64::INFINITY
            };
            [peak.likelihood.into(), there].map(|value| (value - truth).abs() / truth.max(BLIND))
        });
    let worst = errors.max_by(f64::total_cmp).unwrap_or(0.0);
    if worst.is_nan() || peaks.len() != truth.len() {
        f64::INFINITY
    } else {
        worst
    }
}

/// One direction of one layer, as two rows u with L = |u₀·d|² + |u₁·d|².
struct Projector<'a> {
    layer: &'a Layer,
    stride: usize,
    channels: usize,
    rows: [[C64; 2]; MAX_CHANNELS],
    /// Where in a pixel each channel's tap is.
    offsets: [usize; MAX_CHANNELS],
}

impl<'a> Projector<'a> {
    fn new(response: &SkyResponse, layer: &'a Layer, direction: usize) -> Self {
        let channels = response.channels();
        let (patterns, scale) = (response.patterns(direction), layer.whitener_scale());
        let mut rows = [[C64::ZERO; 2]; MAX_CHANNELS];
        let mut offsets = [0; MAX_CHANNELS];
        let mut start = 0;
        for (site, members) in response.sites().iter().enumerate() {
            let delay_s = response.delays_s(direction)[site];
            let (tap, reach) = (layer.tap(site, delay_s), layer.reach[site]);
            let rest_s = delay_s - tap as f64 * layer.tap_step_s;
            let phase = C64::from_polar(scale, TAU * layer.frequency_hz * rest_s);
            for row in members.clone() {
                for column in members.clone() {
                    let weight = layer.whitener[row * channels + column].conj() * phase;
                    rows[row][0] += weight * patterns[column][0];
                    rows[row][1] += weight * patterns[column][1];
                }
                offsets[row] = start + reach.saturating_add_signed(tap);
                start += 2 * reach + 1;
            }
        }
        orthonormalise(&mut rows[..channels], response.regulator());
        Self {
            layer,
            stride: start,
            channels,
            rows,
            offsets,
        }
    }

    fn likelihood(&self, pixel: usize) -> f64 {
        let values = &self.layer.pixels[pixel * self.stride..][..self.stride];
        let mut sums = [C64::ZERO; 2];
        for (row, &offset) in self.rows[..self.channels].iter().zip(&self.offsets) {
            let value = C64::new(values[offset].re.into(), values[offset].im.into());
            sums[0] += row[0] * value;
            sums[1] += row[1] * value;
        }
        sums[0].norm_sqr() + sums[1].norm_sqr()
    }
}

/// Gram-Schmidt on the two polarisations. This is the Cholesky factor of N + δ tr N, without the
/// cancellation in its determinant.
pub(super) fn orthonormalise(rows: &mut [[C64; 2]], regulator: f64) {
    let power = |rows: &[[C64; 2]], k: usize| rows.iter().map(|r| r[k].norm_sqr()).sum::<f64>();
    let ridge = regulator * (power(rows, 0) + power(rows, 1)) + BLIND;
    let first = power(rows, 0) + ridge;
    let overlap = rows.iter().map(|r| r[0].conj() * r[1]).sum::<C64>() / first;
    for row in rows.iter_mut() {
        row[1] -= overlap * row[0];
    }
    let second = power(rows, 1) + ridge * (1.0 + overlap.norm_sqr());
    let scales = [first, second].map(|power| ((1.0 + regulator) / power).sqrt());
    for row in rows {
        *row = [row[0] * scales[0], row[1] * scales[1]];
    }
}
