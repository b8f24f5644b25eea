//! The noise matrices of every layer, in single precision.
//!
//! A wave packet g(f) is one of *strain*. With x the whitened spectrum and W its whitener, its pixel
//! y = Σ g W†x has the covariance M = Σ g² W†W, however much the noise changes across it. A box is
//! made of pixels of x itself, whose overlaps then do not depend on the noise.

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use num_complex::{Complex32 as C32, Complex64 as C64};

use super::tiling::{Plane, Tiling};
use crate::condition::{NODE_STEP_HZ, Whitener};
use crate::transform::narrow;

/// Where a fade or a notch leaves less noise than this it leaves little signal too, and a box is
/// judged as if there were more.
const LEAST_LEVEL: f64 = 0.7;
/// Keeps a covariance positive, relative to its trace and where a member hears nothing.
const RIDGE: [f64; 2] = [1e-10, 1e-24];

/// One [`Whitener`], scaled so that its greatest entry is one. Matrices are stored row by row.
pub(super) struct Noise {
    channels: usize,
    /// `[node]`: W.
    pub(super) whiteners: Vec<C32>,
    /// `[plane][layer]`: the three matrices of a [`Layer`].
    pub(super) layers: Vec<Vec<C32>>,
}

/// With v the transform's pixel:
pub(super) struct Layer<'a> {
    /// T, which is lower triangular and makes Tv white.
    pub(super) whitening: &'a [C32],
    /// U, which gives y = Uv. It is one for a packet.
    pub(super) weighting: &'a [C32],
    /// M, the covariance of y.
    pub(super) covariance: &'a [C32],
}

impl Noise {
    pub(super) fn new(tiling: &Tiling, whitener: &Whitener) -> Self {
        let entries = || (0..tiling.band.nodes()).flat_map(|node| whitener.matrix(node));
        let greatest = entries()
            .map(C64::norm_sqr)
            .fold(f64::MIN_POSITIVE, f64::max);
        let scale = greatest.sqrt().recip();
        let of_plane = |plane: &Plane| {
            let window = squared_window(plane);
            let mut matrices = Vec::new();
            for layer in 0..plane.layers.len() {
                let frequency_hz = plane.frequency_hz(layer);
                let (nodes, shares) = nodes(whitener, frequency_hz, &window);
                let three = match plane.packets_hz {
                    Some(_) => of_packet(whitener, nodes, shares, scale),
                    None => {
                        let mean = whitener.layer_matrix(frequency_hz, plane.bank.spacing_hz());
                        of_box(
                            whitener,
                            nodes,
                            shares,
                            mean.iter().map(|w| w * scale).collect(),
                        )
                    }
                };
                matrices.extend(three.into_iter().flatten().map(narrow));
            }
            matrices
        };
        Self {
            channels: whitener.channels(),
            whiteners: entries().map(|w| narrow(w * scale)).collect(),
            layers: tiling.planes.iter().map(of_plane).collect(),
        }
    }

    /// `layer` is counted from the plane's first.
    pub(super) fn layer(&self, plane: usize, layer: usize) -> Layer<'_> {
        let size = self.channels * self.channels;
        let three = &self.layers[plane][3 * size * layer..][..3 * size];
        Layer {
            whitening: &three[..size],
            weighting: &three[size..2 * size],
            covariance: &three[2 * size..],
        }
    }
}

/// The share of a layer's power at each node that it reaches.
fn squared_window(plane: &Plane) -> Vec<f64> {
    let bins_per_node = (plane.bank.len() as f64 * plane.bank.step_s() * NODE_STEP_HZ) as usize;
    let share = |value: f32| f64::from(value).powi(2) * bins_per_node as f64;
    plane
        .bank
        .window()
        .step_by(bins_per_node)
        .map(share)
        .collect()
}

/// The nodes of the band under a `window` that is centred on `frequency_hz`, and its part on them.
fn nodes<'a>(
    whitener: &Whitener,
    frequency_hz: f64,
    window: &'a [f64],
) -> (Range<usize>, &'a [f64]) {
    let middle = ((frequency_hz - whitener.band.low_hz) / NODE_STEP_HZ) as usize;
    let (half, count) = (window.len() / 2, whitener.band.nodes());
    let nodes = middle.saturating_sub(half)..count.min(middle + half);
    (nodes.clone(), &window[nodes.start + half - middle..])
}

fn of_packet(
    whitener: &Whitener,
    nodes: Range<usize>,
    window: &[f64],
    scale: f64,
) -> [Vec<C64>; 3] {
    let n = whitener.channels();
    let [mut whitening, mut weighting, mut covariance] = [(); 3].map(|()| vec![C64::ZERO; n * n]);
    dispatch!(Level::new(), _ => for (node, share) in nodes.zip(window) {
        // A whitened bin has unit variance in each of its two parts.
        let factor = 2.0 * share * scale * scale;
        let sums: &mut [f64] = bytemuck::cast_slice_mut(&mut covariance);
        for (sum, weight) in sums.iter_mut().zip(bytemuck::cast_slice::<_, f64>(whitener.weight(node))) {
            *sum += factor * weight;
        }
    });
    for channels in &whitener.members {
        let trace: f64 = channels.clone().map(|c| covariance[c * n + c].re).sum();
        // Gram-Schmidt under the covariance gives the inverse of its Cholesky factor.
        for row in channels.clone() {
            weighting[row * n + row] = C64::ONE;
            whitening[row * n + row] = C64::ONE;
            let mut variance = covariance[row * n + row].re + RIDGE[0] * trace + RIDGE[1];
            for earlier in channels.start..row {
                let entries = (channels.start..=earlier).map(|c| (c, whitening[earlier * n + c]));
                let shared: C64 = entries
                    .map(|(c, t)| covariance[row * n + c] * t.conj())
                    .sum();
                variance -= shared.norm_sqr();
                for column in channels.start..=earlier {
                    let part = shared * whitening[earlier * n + column];
                    whitening[row * n + column] -= part;
                }
            }
            let deviation = variance.max(RIDGE[1]).sqrt();
            whitening[row * n..][..n]
                .iter_mut()
                .for_each(|t| *t /= deviation);
        }
    }
    [whitening, weighting, covariance]
}

/// `mean` is that of W over the layer.
fn of_box(
    whitener: &Whitener,
    nodes: Range<usize>,
    window: &[f64],
    mean: Vec<C64>,
) -> [Vec<C64>; 3] {
    let n = whitener.channels();
    let [mut whitening, mut weighting, mut covariance] = [(); 3].map(|()| vec![C64::ZERO; n * n]);
    for channel in 0..n {
        let shares = nodes.clone().zip(window);
        let level: f64 = shares
            .map(|(node, share)| share * whitener.variance(channel, node))
            .sum();
        let gain = (2.0 * level.max(LEAST_LEVEL)).sqrt().recip();
        whitening[channel * n + channel] = gain.into();
        let response = &mean[channel * n..][..n];
        for (row, left) in response.iter().enumerate() {
            weighting[row * n + channel] = left.conj() * gain;
            for (column, right) in response.iter().enumerate() {
                covariance[row * n + column] += left.conj() * right;
            }
        }
    }
    [whitening, weighting, covariance]
}
