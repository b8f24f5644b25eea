//! From white noise to what a whitener makes of the model's noise. An estimate leaves some colour.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use crate::condition::{Band, NODE_STEP_HZ, Whitener};
use crate::detector::Detector;

/// A matrix C for each node of a band, and linear between them. White noise ξ becomes Cξ.
pub(crate) struct Colouring {
    channels: usize,
    /// `[node][row][column]`
    matrices: Vec<C64>,
}

impl Colouring {
    /// For the model's own `whitener`, which only fades the band's ends.
    pub(crate) fn of_model(whitener: &Whitener) -> Self {
        let channels = whitener.channels();
        let entry = |place: usize| {
            let (node, row, column) = (
                place / channels.pow(2),
                place / channels % channels,
                place % channels,
            );
            C64::from(f64::from(row == column) * whitener.variance(row, node).sqrt())
        };
        Self {
            matrices: (0..whitener.band.nodes() * channels.pow(2))
                .map(entry)
                .collect(),
            channels,
        }
    }

    /// The Cholesky factor of the noise of `detector`'s search channels.
    pub(crate) fn of_strain(detector: &Detector, band: Band) -> Self {
        let (channels, mut matrices) = (detector.channels(), Vec::new());
        for node in 0..band.nodes() {
            let (mut whole, mut first) = (DMatrix::zeros(channels, channels), 0);
            for (member, size) in detector.members().iter().zip(detector.member_channels()) {
                let noise = member.strain_noise(band.node_hz(node));
                let factor = noise.view((0, 0), (size, size)).into_owned().cholesky();
                // No whitener lets anything through where the noise is not known.
                if let Some(root) = factor
                    .map(|f| f.unpack())
                    .filter(|root| root.norm().is_finite())
                {
                    whole
                        .view_mut((first, first), (size, size))
                        .copy_from(&root);
                }
                first += size;
            }
            matrices.extend(whole.transpose().iter());
        }
        Self { channels, matrices }
    }

    /// This noise after `whitener`.
    pub(crate) fn whitened(&self, whitener: &Whitener) -> Self {
        let n = self.channels;
        let entry = |place: usize| {
            let (node, row, column) = (place / (n * n), place / n % n, place % n);
            let terms = (0..n)
                .map(|k| whitener.matrix(node)[row * n + k] * self.matrix(node)[k * n + column]);
            terms.sum()
        };
        Self {
            channels: n,
            matrices: (0..self.matrices.len()).map(entry).collect(),
        }
    }

    pub(super) fn matrix(&self, node: usize) -> &[C64] {
        &self.matrices[node * self.channels.pow(2)..][..self.channels.pow(2)]
    }

    /// Whether the channels stay independent.
    pub(super) fn is_diagonal(&self) -> bool {
        let n = self.channels;
        let mut entries = self.matrices.iter().enumerate();
        entries.all(|(place, &value)| place / n % n == place % n || value == C64::ZERO)
    }

    /// `white` is `[channel][bin]`, for a block of `block_s`.
    pub(super) fn apply(&self, white: &[Vec<C64>], block_s: f64) -> Vec<Vec<C64>> {
        let (n, bins_per_node) = (self.channels, (block_s * NODE_STEP_HZ) as usize);
        let mut coloured = vec![vec![C64::ZERO; white[0].len()]; n];
        for (place, (row, column)) in (0..n * n).map(|place| (place, (place / n, place % n))) {
            let runs = coloured[row]
                .chunks_mut(bins_per_node)
                .zip(white[column].chunks(bins_per_node));
            for (node, (sums, values)) in runs.enumerate() {
                let (lower, upper) = (self.matrix(node)[place], self.matrix(node + 1)[place]);
                if lower == C64::ZERO && upper == C64::ZERO {
                    continue;
                }
                let slope = (upper - lower) / bins_per_node as f64;
                for (bin, (sum, value)) in sums.iter_mut().zip(values).enumerate() {
                    *sum += (lower + slope * bin as f64) * value;
                }
            }
        }
        coloured
    }
}
