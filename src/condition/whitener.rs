//! The noise as the search sees it: a matrix W(f), with W S W† = 1, on a grid of frequencies.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::target::Target;
use super::{Band, NODE_STEP_HZ};
use crate::transform::wdm;

/// The whitening of channels that belong together: a member's search channels, or its witness.
pub(super) struct Table {
    member: usize,
    pub(super) size: usize,
    /// `[node][row][column]`.
    pub(super) matrices: Vec<C64>,
    /// `[row][node]`.
    pub(super) variances: Vec<Vec<f64>>,
}

impl Table {
    /// `target`, faded out at the ends of `band`.
    pub(super) fn faded(band: &Band, target: &Target) -> Self {
        let fades: Vec<f64> = (0..band.nodes())
            .map(|n| band.fade(band.node_hz(n)))
            .collect();
        let mut matrices = Vec::new();
        for (matrix, fade) in target.matrices.iter().zip(&fades) {
            matrices.extend(matrix.transpose().iter().map(|value| value * fade));
        }
        let variances = |deviations: &Vec<f64>| {
            let pairs = deviations.iter().zip(&fades);
            pairs.map(|(d, fade)| (d * fade).powi(2)).collect()
        };
        Self {
            member: target.member,
            size: target.deviations.len(),
            matrices,
            variances: target.deviations.iter().map(variances).collect(),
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
    /// `[stream][node]`.
    variances: Vec<Vec<f64>>,
}

impl Whitener {
    /// From a table for each member's search channels, and then one for each witness.
    pub(super) fn new(band: Band, tables: Vec<Table>) -> Self {
        let members = tables
            .iter()
            .map(|table| table.member + 1)
            .max()
            .unwrap_or(0);
        let n: usize = tables[..members].iter().map(|table| table.size).sum();
        let mut whitener = Self {
            band,
            members: Vec::new(),
            matrices: vec![C64::ZERO; band.nodes() * n * n],
            weights: Vec::new(),
            witnesses: vec![None; members],
            variances: Vec::new(),
        };
        for (index, mut table) in tables.into_iter().enumerate() {
            whitener.variances.append(&mut table.variances);
            if index >= members {
                let weights = table.matrices.iter().map(|weight| weight.re);
                whitener.witnesses[table.member] = Some(weights.collect());
                continue;
            }
            let first = whitener.channels();
            for (row, values) in table.matrices.chunks_exact(table.size).enumerate() {
                let place = ((row / table.size) * n + first + row % table.size) * n + first;
                whitener.matrices[place..][..table.size].copy_from_slice(values);
            }
            whitener.members.push(first..first + table.size);
        }
        whitener.update_weights();
        whitener
    }

    /// A network of one member from each of several whiteners, which have the same band.
    pub(super) fn gather(sources: &[(&Self, usize)]) -> Self {
        let (mut tables, mut witnesses) = (Vec::new(), Vec::new());
        for (member, &(source, old)) in sources.iter().enumerate() {
            let (n, channels) = (source.channels(), source.members[old].clone());
            let mut matrices = Vec::new();
            for matrix in source.matrices.chunks_exact(n * n) {
                for row in channels.clone() {
                    matrices.extend_from_slice(&matrix[row * n..][channels.clone()]);
                }
            }
            tables.push(Table {
                member,
                size: channels.len(),
                matrices,
                variances: source.variances[channels].to_vec(),
            });
            let stream = n + source.witnesses[..old].iter().flatten().count();
            witnesses.extend(source.witness(old).map(|weights| Table {
                member,
                size: 1,
                matrices: weights.iter().map(C64::from).collect(),
                variances: vec![source.variances[stream].clone()],
            }));
        }
        tables.append(&mut witnesses);
        Self::new(sources[0].0.band, tables)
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

    /// For a lone member with a witness: the same streams, with that as its last search channel.
    /// Its noise is taken to be independent of the others'.
    pub(crate) fn with_witness_searched(&self) -> Option<Self> {
        let witness = self.witness(0).filter(|_| self.members.len() == 1)?;
        let (n, mut matrices) = (self.channels(), Vec::new());
        for (node, &weight) in witness.iter().enumerate() {
            for row in self.matrix(node).chunks_exact(n) {
                matrices.extend(row.iter().chain([&C64::ZERO]));
            }
            matrices.extend(std::iter::repeat_n(C64::ZERO, n).chain([weight.into()]));
        }
        let table = Table {
            member: 0,
            size: n + 1,
            matrices,
            variances: self.variances.clone(),
        };
        Some(Self::new(self.band, vec![table]))
    }

    /// Search channels, over all members.
    pub(crate) fn channels(&self) -> usize {
        self.members.last().map_or(0, |member| member.end)
    }

    pub(crate) fn frequency_hz(&self, node: usize) -> f64 {
        self.band.node_hz(node)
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

    /// The variance that a whitened stream has in noise: 1 where the spectrum is plain, less in a
    /// fade or a notch, and 0 in an empty band. The streams are the search channels and then the
    /// witnesses.
    pub(crate) fn variance(&self, stream: usize, node: usize) -> f64 {
        self.variances[stream][node]
    }

    /// The one-sided amplitude density of a channel with `member`'s mean weight, or `None` where
    /// the band fades or is empty.
    pub(super) fn amplitude(&self, member: usize, node: usize) -> Option<f64> {
        let (mut variance, mut weight) = (0.0, 0.0);
        for channel in self.members[member].clone() {
            variance += self.variance(channel, node);
            weight += self.weight(node)[channel * (self.channels() + 1)].re;
        }
        (variance > 0.0 && self.band.fade(self.frequency_hz(node)) > 0.999)
            .then(|| (2.0 * variance / weight).sqrt())
    }

    /// The mean of W over a time-frequency layer: how a burst that fills the pixel is whitened.
    pub(crate) fn layer_matrix(&self, centre_hz: f64, spacing_hz: f64) -> Vec<C64> {
        let node = |f_hz: f64| ((f_hz - self.band.low_hz) / NODE_STEP_HZ).max(0.0) as usize;
        let last = node(centre_hz + spacing_hz).min(self.band.nodes() - 1);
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

    /// Whitens the Fourier transforms X(f) of `duration_s` of data, given on the band's bins from the
    /// `first` on for each member's channels, and adds the result to `streams`.
    pub(super) fn add_whitened(
        &self,
        spectra: &[&[Vec<C64>]],
        first: usize,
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
                let position = (first + bin) as f64 * nodes_per_bin;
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
                    streams[row][first + bin] += terms.sum::<C64>();
                }
                if let Some((weight, spectrum)) = witness {
                    let weight = weight[node] * below + weight[node + 1] * above;
                    streams[witness_stream][first + bin] += spectrum[bin] * weight;
                }
            }
            witness_stream += usize::from(self.witness(member).is_some());
        }
    }
}
