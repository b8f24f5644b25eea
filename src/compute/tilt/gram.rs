//! Gaussian values z of the covariance Γ, tilted by exp(λ|z|²).
//!
//! They then have the covariance Γ(1 − λΓ)⁻¹, which plain ones get by adding Γa, with amplitudes a of
//! the covariance (1/λ − Γ)⁻¹. The ratio of the two densities is exp(λ|z|²) det(1 − λΓ).

use num_complex::Complex32 as C32;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::compute::cpu::inner;
use crate::statistics::log_sum_exp;

/// The lower half of a Hermitian band matrix, or its Cholesky factor.
#[derive(Clone)]
pub(super) struct Gram {
    /// The entries before the diagonal in a row.
    width: usize,
    /// Each row ends with its diagonal.
    entries: Vec<C32>,
}

impl Gram {
    pub(super) fn zeros(size: usize, width: usize) -> Self {
        let width = width.min(size - 1);
        Self {
            width,
            entries: vec![C32::ZERO; size * (width + 1)],
        }
    }

    fn size(&self) -> usize {
        self.entries.len() / (self.width + 1)
    }

    fn place(&self, row: usize, column: usize) -> usize {
        (row + 1) * self.width + column
    }

    pub(super) fn set(&mut self, row: usize, column: usize, value: C32) {
        let place = self.place(row, column);
        self.entries[place] = value;
    }

    /// The first column of `row`, its entries from there up to the diagonal, and that.
    fn row(&self, row: usize) -> (usize, &[C32], f32) {
        let (first, end) = (row.saturating_sub(self.width), self.place(row, row));
        (
            first,
            &self.entries[self.place(row, first)..end],
            self.entries[end].re,
        )
    }

    /// tr Γ and tr Γ².
    fn traces(&self) -> [f64; 2] {
        (0..self.size()).fold([0.0; 2], |[sum, squares], row| {
            let (_, before, own) = self.row(row);
            let more = own * own + 2.0 * inner(before, before).re;
            [sum + f64::from(own), squares + f64::from(more)]
        })
    }

    /// Somewhat less than the greatest eigenvalue, by the power method.
    fn greatest(&self, rng: &mut impl Rng) -> f64 {
        let (mut vector, mut norm) = (normals(self.size(), rng), 0.0);
        // A small matrix is tilted to near its limit, and so needs it more closely.
        for _ in 0..(10 + 4000 / self.size()).min(40) {
            let mut product = vec![C32::ZERO; vector.len()];
            for row in 0..vector.len() {
                let (first, before, own) = self.row(row);
                product[row] += vector[row] * own;
                for (column, entry) in (first..).zip(before) {
                    product[row] += entry * vector[column];
                    product[column] += entry.conj() * vector[row];
                }
            }
            norm = inner(&product, &product).re.sqrt().max(f32::MIN_POSITIVE);
            vector = product.into_iter().map(|value| value / norm).collect();
        }
        norm.into()
    }

    /// That of 1 − λΓ, if it is positive.
    fn cholesky(&self, lambda: f32) -> Option<Self> {
        let mut factor = self.clone();
        for row in 0..self.size() {
            let first = row.saturating_sub(self.width);
            let start = self.place(row, first);
            for column in first..=row {
                let (place, done) = (start + column - first, column - first);
                let other = &factor.entries[self.place(column, first)..][..=done];
                let rest = -lambda * self.entries[place]
                    - inner(&factor.entries[start..place], &other[..done]);
                factor.entries[place] = match column < row {
                    true => rest / other[done].re,
                    false if 1.0 + rest.re > 1e-4 => (1.0 + rest.re).sqrt().into(),
                    false => return None,
                };
            }
        }
        Some(factor)
    }

    /// That of the matrix whose factor this is.
    fn log_determinant(&self) -> f64 {
        (0..self.size())
            .map(|row| 2.0 * f64::from(self.row(row).2).ln())
            .sum()
    }
}

/// Of unit variance.
fn normals(count: usize, rng: &mut impl Rng) -> Vec<C32> {
    let mut part = || rng.sample::<f32, _>(StandardNormal) * std::f32::consts::FRAC_1_SQRT_2;
    (0..count).map(|_| C32::new(part(), part())).collect()
}

/// About the λ whose mean log ratio is `level`, for eigenvalues with this `sum`, this `typical` size
/// tr Γ²/tr Γ and this `greatest`. The kth is taken to be greatest·(1 − (k/K)^p), which has both traces.
fn strength([sum, typical, greatest]: [f64; 3], level: f64) -> f64 {
    let power = (0.5 * typical / (greatest - typical)).min(50.0);
    let count = sum / greatest * (1.0 + power.recip());
    let steps = count.round().clamp(1.0, 64.0);
    let sizes: Vec<f64> = (0..steps as u32)
        .map(|k| 1.0 - (f64::from(k) / steps).powf(power))
        .collect();
    let halve = |[low, high]: [f64; 2], _| {
        let middle = 0.5 * (low + high);
        let each = sizes
            .iter()
            .map(|size| 1.0 - middle * size)
            .map(|rest| rest.recip() - 1.0 + rest.ln());
        match each.sum::<f64>() * count / steps < level {
            true => [middle, high],
            false => [low, middle],
        }
    };
    (0..20).fold([0.0, 1.0], halve)[0] / greatest
}

/// An even mixture of tilts of independent groups of values, and the one that is drawn from.
pub(super) struct Tilts {
    /// λ and ln det(1 − λΓ).
    each: Vec<[f64; 2]>,
    lambda: f32,
    factors: Vec<Gram>,
}

impl Tilts {
    /// Each tilt's mean log ratio is about one of `levels`, which rise.
    pub(super) fn new<const N: usize>(
        grams: Vec<Gram>,
        levels: [f64; N],
        rng: &mut impl Rng,
    ) -> Self {
        let [sum, squares] =
            (grams.iter().map(Gram::traces)).fold([1e-30; 2], |a, b| [a[0] + b[0], a[1] + b[1]]);
        let typical = squares / sum;
        let mut greatest = (grams.iter().map(|gram| gram.greatest(rng))).fold(typical, f64::max);
        let drawn = rng.random_range(0..N);
        loop {
            let mut tilts = Self {
                each: Vec::new(),
                lambda: 0.0,
                factors: Vec::new(),
            };
            for (index, level) in levels.into_iter().enumerate().rev() {
                let lambda = strength([sum, typical, greatest], level) as f32;
                let Some(factors) = grams
                    .iter()
                    .map(|gram| gram.cholesky(lambda))
                    .collect::<Option<Vec<_>>>()
                else {
                    break;
                };
                tilts.each.push([
                    lambda.into(),
                    factors.iter().map(Gram::log_determinant).sum(),
                ]);
                if index == drawn {
                    (tilts.lambda, tilts.factors) = (lambda, factors);
                }
            }
            if tilts.each.len() == N {
                return tilts;
            }
            greatest *= 1.03;
        }
    }

    /// A draw of a for one group.
    pub(super) fn amplitudes(&self, group: usize, rng: &mut impl Rng) -> Vec<C32> {
        let factor = &self.factors[group];
        let mut values = normals(factor.size(), rng);
        // Solves L†a = √λ η.
        for row in (0..values.len()).rev() {
            let (first, before, own) = factor.row(row);
            let solved = values[row] / own;
            values[row] = solved * self.lambda.sqrt();
            for (value, entry) in values[first..].iter_mut().zip(before) {
                *value -= entry.conj() * solved;
            }
        }
        values
    }

    /// The logarithm of the mixture's density over the plain one, for values with this |z|².
    pub(super) fn log_ratio(&self, energy: f64) -> f64 {
        let each = self
            .each
            .iter()
            .map(|[lambda, log_determinant]| lambda * energy + log_determinant);
        log_sum_exp(each) - (self.each.len() as f64).ln()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::simulate::stream_rng;

    /// The energy is a sum of exponentials, whose means μ are the eigenvalues. Its tail is then
    /// Σ exp(−x/μᵢ) Π μᵢ/(μᵢ − μⱼ).
    #[test]
    fn weights_give_the_exact_tail_of_correlated_values() {
        let (mut gram, mut dense) = (Gram::zeros(6, 2), DMatrix::<C32>::zeros(6, 6));
        for (row, column) in (0..6_usize)
            .flat_map(|row| (row.saturating_sub(2)..=row).map(move |column| (row, column)))
        {
            let value = [C32::ONE, C32::new(0.3, 0.2), C32::new(0.0, -0.1)][row - column];
            gram.set(row, column, value);
            (dense[(row, column)], dense[(column, row)]) = (value, value.conj());
        }
        let means: Vec<f64> = dense
            .symmetric_eigenvalues()
            .iter()
            .map(|&mean| mean.into())
            .collect();
        let (root, mut rng) = (
            dense.clone().cholesky().unwrap().unpack(),
            stream_rng(1, []),
        );
        let draw = |_| {
            let tilts = Tilts::new(vec![gram.clone()], [5.0, 15.0, 25.0], &mut rng);
            let shift = &dense * DVector::from_vec(tilts.amplitudes(0, &mut rng));
            let energy =
                f64::from((&root * DVector::from_vec(normals(6, &mut rng)) + shift).norm_squared());
            (energy, (-tilts.log_ratio(energy)).exp())
        };
        let draws: Vec<_> = (0..40_000).map(draw).collect();
        for least in [15.0, 30.0, 60.0] {
            let term = |&own: &f64| {
                let others = means.iter().filter(|&&other| other != own);
                (-least / own).exp() * others.map(|other| own / (own - other)).product::<f64>()
            };
            let truth: f64 = means.iter().map(term).sum();
            let weights = || {
                draws
                    .iter()
                    .filter(|draw| draw.0 > least)
                    .map(|draw| draw.1 / 40_000.0)
            };
            let (found, error) = (
                weights().sum::<f64>(),
                weights().map(|w| w * w).sum::<f64>().sqrt(),
            );
            assert!(
                error < 0.05 * truth && (found - truth).abs() < 3.5 * error,
                "{found} ± {error}, {truth}"
            );
        }
    }
}
