//! The best linear estimate of some strains from channels that mix them, at one frequency.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;

use super::matrices::product;
use super::strain::ModeChannels;

/// A correlation matrix with a smaller eigenvalue is singular, as far as doubles can tell.
const SINGULAR: f64 = 1e-14;
/// Strains whose signals are more alike than this, in power, cannot be told apart.
const ALIKE: f64 = 1e-10;

/// New channels, as many as were recorded: the strains, and then combinations that no strain reaches.
#[derive(Clone, Debug)]
pub(super) struct Separation {
    /// A row for each new channel.
    pub(super) unmix: DMatrix<C64>,
    /// The strains' covariance. The other channels are independent, and have unit variance.
    pub(super) noise: DMatrix<C64>,
}

impl Separation {
    /// From the `response` of each channel (row) to each strain, and a `whitener` of the channels.
    /// `None` if they cannot tell the strains apart.
    pub(super) fn new(response: &DMatrix<C64>, whitener: &DMatrix<C64>) -> Option<Self> {
        let (channels, strains) = response.shape();
        let spare = channels.checked_sub(strains)?;
        let signals = product(whitener, response);
        let root = whitening(&product(&signals.adjoint(), &signals), ALIKE)?;
        let noise = product(&root.adjoint(), &root);
        let fit = product(&noise, &signals.adjoint());
        let mut rows = fit.clone().resize_vertically(channels, C64::ZERO);
        let mut left = DMatrix::identity(channels, channels) - product(&signals, &fit);
        for row in 0..spare {
            let column = left.column(left.map_diagonal(|x| x.re).imax()).normalize();
            left -= &column * column.adjoint();
            rows.set_row(strains + row, &column.adjoint());
        }
        Some(Self {
            unmix: product(&rows, whitener),
            noise,
        })
    }

    /// The covariance of all new channels.
    pub(super) fn covariance(&self) -> DMatrix<C64> {
        let mut all = DMatrix::identity(self.unmix.nrows(), self.unmix.nrows());
        all.view_mut((0, 0), self.noise.shape())
            .copy_from(&self.noise);
        all
    }

    /// The `searched` strains and one witness, which is the next strain if there is one. A witness
    /// that is no strain is scaled to the noise of those that are.
    pub(super) fn strain_channels(&self, searched: usize) -> ModeChannels {
        let count = self.unmix.nrows().min(searched + 1);
        let mut unmix = self.unmix.rows(0, count).into_owned();
        let mut noise = self.covariance().resize(count, count, C64::ZERO);
        if count > self.noise.nrows() {
            let density = self.noise.trace().re / searched as f64;
            unmix.row_mut(searched).scale_mut(density.sqrt());
            noise[(searched, searched)] = density.into();
        }
        ModeChannels { unmix, noise }
    }
}

/// A matrix W with W `noise` W† = 1, or `None` if some combination of channels has no noise.
pub(super) fn whitener(noise: &DMatrix<C64>) -> Option<DMatrix<C64>> {
    whitening(noise, SINGULAR)
}

fn whitening(matrix: &DMatrix<C64>, least: f64) -> Option<DMatrix<C64>> {
    let scales = matrix.map_diagonal(|power| power.re.sqrt().recip());
    let balanced = matrix.map_with_location(|j, k, value| value * scales[j] * scales[k]);
    if !balanced.iter().all(|value| value.is_finite()) {
        return None;
    }
    let eigen = balanced.try_symmetric_eigen(f64::EPSILON, 1000)?;
    let entry = |j: usize, k: usize, value: C64| value * scales[k] / eigen.eigenvalues[j].sqrt();
    (eigen.eigenvalues.min() > least).then(|| eigen.eigenvectors.adjoint().map_with_location(entry))
}

/// Orthonormal columns that span the eigenvectors of `gram` with more than the share `least` of its
/// largest eigenvalue. They are as near to the axes as they can be.
pub(super) fn span(gram: DMatrix<f64>, least: f64) -> DMatrix<f64> {
    let (size, eigen) = (gram.nrows(), gram.symmetric_eigen());
    let floor = least * eigen.eigenvalues.max();
    let kept = eigen.eigenvalues.map(|value| f64::from(value > floor));
    if kept.min() > 0.0 {
        return DMatrix::identity(size, size);
    }
    let vectors = &eigen.eigenvectors;
    let mut left = vectors * DMatrix::from_diagonal(&kept) * vectors.transpose();
    let mut columns: Vec<DVector<f64>> = Vec::new();
    for axis in 0..size {
        if let Some(column) = left.column(axis).try_normalize(0.1) {
            left -= &column * column.transpose();
            columns.push(column);
        }
    }
    DMatrix::from_fn(size, columns.len(), |row, column| columns[column][row])
}
