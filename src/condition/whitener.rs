//! The noise as the search sees it: a matrix W(f), with W S W† = 1, on a grid of frequencies.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::Band;
use crate::transform::wdm;

/// The grid's step. W is linear in between.
pub(crate) const NODE_STEP_HZ: f64 = 0.25;

/// One member's whitening at one frequency.
pub(super) struct Node {
    pub(super) matrix: DMatrix<C64>,
    /// S^{-1/2} of the witness channel.
    pub(super) witness: Option<f64>,
    /// A narrow line is weighted down here.
    pub(super) notched: bool,
}

impl Node {
    /// From the two-sided noise matrix of `channels` search channels and perhaps a witness.
    ///
    /// The Hermitian root turns least with frequency, so one matrix describes a pixel best.
    pub(super) fn from_noise(noise: &DMatrix<C64>, channels: usize) -> Self {
        let search = noise.view((0, 0), (channels, channels)).into_owned();
        Self {
            matrix: hermitian_map(search, |power| power.sqrt().recip()),
            witness: noise
                .get((channels, channels))
                .map(|power| power.re.sqrt().recip()),
            notched: false,
        }
    }
}

/// Applies `function` to the eigenvalues of a Hermitian matrix, which are taken to be positive.
pub(super) fn hermitian_map(matrix: DMatrix<C64>, function: impl Fn(f64) -> f64) -> DMatrix<C64> {
    let scale = matrix.trace().re.max(f64::MIN_POSITIVE);
    let eigen = matrix.unscale(scale).symmetric_eigen();
    let values = eigen
        .eigenvalues
        .map(|v| C64::from(function(v.max(1e-15) * scale)));
    &eigen.eigenvectors * DMatrix::from_diagonal(&values) * eigen.eigenvectors.adjoint()
}

/// W(f) for a whole detector, faded out at the ends of the band.
#[derive(Clone)]
pub(crate) struct Whitener {
    pub(crate) band: Band,
    /// The search channels of each member.
    pub(crate) members: Vec<Range<usize>>,
    /// `[node][row][column]`.
    matrices: Vec<C64>,
    /// W†W, the inverse noise matrix, laid out likewise.
    weights: Vec<C64>,
    /// For each member that has a witness channel, its weight at each node.
    witnesses: Vec<Option<Vec<f64>>>,
    /// `[member][node]`.
    notched: Vec<Vec<bool>>,
}

impl Whitener {
    pub(super) fn node_count(band: &Band) -> usize {
        (band.width_hz() / NODE_STEP_HZ) as usize + 1
    }

    /// From each member's number of search channels and its noise matrix at any frequency.
    pub(crate) fn from_model(
        band: Band,
        channels: &[usize],
        noise: impl Fn(usize, f64) -> DMatrix<C64> + Sync,
    ) -> Self {
        let nodes = |(member, &channels): (usize, &usize)| {
            (0..Self::node_count(&band))
                .into_par_iter()
                .map(|node| band.low_hz + node as f64 * NODE_STEP_HZ)
                .map(|f_hz| Node::from_noise(&noise(member, f_hz), channels))
                .collect()
        };
        Self::new(
            band,
            &channels.iter().enumerate().map(nodes).collect::<Vec<_>>(),
        )
    }

    pub(super) fn new(band: Band, members: &[Vec<Node>]) -> Self {
        let channels: usize = members.iter().map(|nodes| nodes[0].matrix.nrows()).sum();
        let fade = |node: usize| band.fade(band.low_hz + node as f64 * NODE_STEP_HZ);
        let mut whitener = Self {
            band,
            members: Vec::new(),
            matrices: vec![C64::ZERO; Self::node_count(&band) * channels * channels],
            weights: Vec::new(),
            witnesses: Vec::new(),
            notched: Vec::new(),
        };
        let mut first = 0;
        for nodes in members {
            let size = nodes[0].matrix.nrows();
            let matrices = whitener.matrices.chunks_exact_mut(channels * channels);
            for (index, (node, matrix)) in nodes.iter().zip(matrices).enumerate() {
                for (i, value) in node.matrix.iter().enumerate() {
                    matrix[(first + i % size) * channels + first + i / size] = value * fade(index);
                }
            }
            let witness = nodes
                .iter()
                .enumerate()
                .map(|(i, node)| Some(node.witness? * fade(i)));
            whitener.witnesses.push(witness.collect());
            whitener
                .notched
                .push(nodes.iter().map(|node| node.notched).collect());
            whitener.members.push(first..first + size);
            first += size;
        }
        whitener.update_weights();
        whitener
    }

    fn update_weights(&mut self) {
        let n = self.channels();
        let product = |w: &[C64], i: usize| {
            (0..n)
                .map(|k| w[k * n + i / n].conj() * w[k * n + i % n])
                .sum::<C64>()
        };
        let matrices = self.matrices.chunks_exact(n * n);
        self.weights = matrices
            .flat_map(|w| (0..n * n).map(move |i| product(w, i)))
            .collect();
    }

    /// Search channels, over all members.
    pub(crate) fn channels(&self) -> usize {
        self.members.last().map_or(0, |member| member.end)
    }

    pub(crate) fn frequency_hz(&self, node: usize) -> f64 {
        self.band.low_hz + node as f64 * NODE_STEP_HZ
    }

    /// W at `node`, row by row.
    pub(crate) fn matrix(&self, node: usize) -> &[C64] {
        let size = self.channels().pow(2);
        &self.matrices[node * size..][..size]
    }

    /// W†W at `node`, row by row.
    pub(crate) fn weight(&self, node: usize) -> &[C64] {
        let size = self.channels().pow(2);
        &self.weights[node * size..][..size]
    }

    /// The weight at each node of `member`'s witness channel.
    pub(crate) fn witness(&self, member: usize) -> Option<&[f64]> {
        self.witnesses[member].as_deref()
    }

    /// The variance of a whitened stream in noise, as a share of its plain value. In a notch it is
    /// an upper bound.
    pub(crate) fn variance(&self, _stream: usize, node: usize) -> f64 {
        self.band.fade(self.frequency_hz(node)).powi(2)
    }

    pub(super) fn has_notches(&self) -> bool {
        self.notched.iter().flatten().any(|&notched| notched)
    }

    /// Whether `member`'s whitened noise should have unit variance at `node`.
    pub(super) fn is_plain(&self, member: usize, node: usize) -> bool {
        !self.notched[member][node] && self.variance(self.members[member].start, node) > 0.998
    }

    /// The one-sided amplitude density of a channel with `member`'s mean weight, or `None` where
    /// the band fades.
    pub(super) fn amplitude(&self, member: usize, node: usize) -> Option<f64> {
        let channels = self.members[member].clone();
        let total: f64 = channels
            .clone()
            .map(|c| self.weight(node)[c * (self.channels() + 1)].re)
            .sum();
        (self.band.fade(self.frequency_hz(node)) > 0.999)
            .then(|| (2.0 * channels.len() as f64 / total).sqrt())
    }

    /// The mean of W over a time-frequency layer: how a burst that fills the pixel is whitened.
    pub(crate) fn layer_matrix(&self, centre_hz: f64, spacing_hz: f64) -> Vec<C64> {
        let node = |f_hz: f64| ((f_hz - self.band.low_hz) / NODE_STEP_HZ).max(0.0) as usize;
        let last = node(centre_hz + spacing_hz).min(Self::node_count(&self.band) - 1);
        // Thirty-odd points are plenty for a mean.
        let stride = (spacing_hz / NODE_STEP_HZ / 16.0).max(1.0) as usize;
        let mut mean = vec![C64::ZERO; self.channels().pow(2)];
        let mut total = 0.0;
        for node in (node(centre_hz - spacing_hz)..=last).step_by(stride) {
            let power = wdm::window((self.frequency_hz(node) - centre_hz) / spacing_hz).powi(2);
            mean.iter_mut()
                .zip(self.matrix(node))
                .for_each(|(m, w)| *m += w * power);
            total += power;
        }
        mean.iter().map(|m| m / total).collect()
    }

    /// Multiplies each whitened stream by `gain(stream, f_hz)`. The streams are the search
    /// channels and then the witnesses.
    pub(super) fn rescaled(&self, gain: impl Fn(usize, f64) -> f64) -> Self {
        let (n, mut scaled) = (self.channels(), self.clone());
        for (index, row) in scaled.matrices.chunks_exact_mut(n).enumerate() {
            let gain = gain(index % n, self.frequency_hz(index / n));
            row.iter_mut().for_each(|value| *value *= gain);
        }
        for (index, witness) in scaled.witnesses.iter_mut().flatten().enumerate() {
            for (node, value) in witness.iter_mut().enumerate() {
                *value *= gain(n + index, self.frequency_hz(node));
            }
        }
        scaled.update_weights();
        scaled
    }

    /// The member that each whitened stream belongs to.
    pub(crate) fn stream_members(&self) -> Vec<usize> {
        let members = self.members.iter().enumerate();
        let search = members.flat_map(|(member, channels)| channels.clone().map(move |_| member));
        let witnesses = (0..self.members.len()).filter(|&member| self.witness(member).is_some());
        search.chain(witnesses).collect()
    }

    /// Whitens the Fourier transforms X(f) of `duration_s` of data, given on the band's bins
    /// for each member's channels, and adds the result to `streams`.
    pub(super) fn add_whitened(
        &self,
        spectra: &[&[Vec<C64>]],
        duration_s: f64,
        streams: &mut [Vec<C64>],
    ) {
        let n = self.channels();
        let scale = (2.0 / duration_s).sqrt();
        let nodes_per_bin = 1.0 / (duration_s * NODE_STEP_HZ);
        let mut witness_stream = n;
        for (member, (channels, spectra)) in self.members.iter().zip(spectra).enumerate() {
            let witness = self.witness(member).zip(spectra.get(channels.len()));
            let mut strain = vec![C64::ZERO; spectra.len()];
            for bin in 0..spectra[0].len() {
                strain
                    .iter_mut()
                    .zip(*spectra)
                    .for_each(|(x, spectrum)| *x = spectrum[bin]);
                // An injection touches few bins.
                if strain.iter().all(|x| *x == C64::ZERO) {
                    continue;
                }
                let position = bin as f64 * nodes_per_bin;
                let node = position as usize;
                let above = (position - node as f64) * scale;
                let below = scale - above;
                let (lower, upper) = (self.matrix(node), self.matrix(node + 1));
                for row in channels.clone() {
                    let cells = row * n + channels.start..row * n + channels.end;
                    let pairs = lower[cells.clone()].iter().zip(&upper[cells]);
                    let terms = pairs
                        .zip(&strain)
                        .map(|((l, u), x)| (l * below + u * above) * x);
                    streams[row][bin] += terms.sum::<C64>();
                }
                if let Some((weight, spectrum)) = witness {
                    let weight = weight[node] * below + weight[node + 1] * above;
                    streams[witness_stream][bin] += spectrum[bin] * weight;
                }
            }
            witness_stream += usize::from(self.witness(member).is_some());
        }
    }
}
