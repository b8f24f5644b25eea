//! The integral over all waveforms.
//!
//! Two complex amplitudes wander from one frequency to the next as Gauss-Markov chains. A chain
//! that forgets within 1/(2πτ) Hz is noise whose power falls as 1/(τ² + t²) in time, and one that
//! never forgets is a single wave packet. A Kalman filter integrates over them exactly, with the
//! detector's own response at every frequency, in a time that is linear in the burst's size.
//!
//! At each frequency k, the data give an overlap b_k = F†S⁻¹x (2 complex numbers) and a normal matrix
//! N_k = F†S⁻¹F (2×2). The amplitudes follow g_k = ρ g_{k−1} + w_k, and have the covariance K over all k.
//! Their marginal likelihood ratio against noise (Searle, Sutton and Tinto, arXiv:0809.2809) is
//!
//! ```text
//! ln Λ = ½ b† (K⁻¹ + N)⁻¹ b − ln det(1 + KN)
//! ```
//!
//! It has no unit, as noise has the variance 1 in each real number. The filter sums it from the
//! innovations (Kalman, doi:10.1115/1.3662552; Schweppe, doi:10.1109/TIT.1965.1053737).

use nalgebra::Matrix2;
use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::hermitian::Number;
use super::lanes::{Complex, Hermitian, Measurement, Real};
use super::pair::{Normal, Pair};

/// This many more determinants can multiply a large product without overflow.
const FACTORS: usize = 8;
const LARGE: f64 = 1e100;

/// ln Λ for eight cases.
pub(super) struct Filter {
    pub(super) mean: [Complex; 2],
    pub(super) covariance: Hermitian,
    correlation: [Real; 2],
    process_variance: [Real; 2],
    energy: Real,
    volume: Real,
    factors: usize,
}

impl Filter {
    /// Each chain has a `variance` in its real and imaginary parts, and the `correlation` ρ
    /// between one measurement and the next.
    #[inline(always)]
    pub(super) fn new(variance: [Real; 2], correlation: [Real; 2]) -> Self {
        Self {
            mean: Default::default(),
            covariance: Hermitian {
                plus: variance[0],
                cross: variance[1],
                mixed: Complex::default(),
            },
            correlation,
            process_variance: [0, 1]
                .map(|i| variance[i] - variance[i] * correlation[i] * correlation[i]),
            energy: Real::default(),
            volume: Real::splat(1.0),
            factors: 0,
        }
    }

    #[inline(always)]
    pub(super) fn read(&mut self, Measurement { overlap, normal }: Measurement) {
        let ([first, second], old) = (self.correlation, self.covariance);
        let mean = [self.mean[0] * first, self.mean[1] * second];
        let prior = Hermitian {
            plus: old.plus * first * first + self.process_variance[0],
            cross: old.cross * second * second + self.process_variance[1],
            mixed: old.mixed * (first * second),
        };
        // For 2×2 matrices, (P⁻¹ + N)⁻¹ = (P + det P · adj N) / det(1 + PN).
        let spread = prior.determinant();
        let trace = prior.plus * normal.plus
            + prior.cross * normal.cross
            + prior.mixed.dot(normal.mixed) * 2.0;
        let factor = trace + spread * normal.determinant() + 1.0;
        let sum = Hermitian {
            plus: prior.plus + spread * normal.cross,
            cross: prior.cross + spread * normal.plus,
            mixed: prior.mixed - normal.mixed * spread,
        };
        self.covariance = sum.scaled(factor.recip());
        let expected = normal.times(mean);
        let innovation = [overlap[0] - expected[0], overlap[1] - expected[1]];
        let step = self.covariance.times(innovation);
        for i in 0..2 {
            self.energy =
                self.energy + mean[i].dot(overlap[i] + innovation[i]) + innovation[i].dot(step[i]);
            self.mean[i] = mean[i] + step[i];
        }
        self.grow(factor);
    }

    /// [`Self::read`] for a filter that only ever hears its first chain.
    #[inline(always)]
    pub(super) fn read_first(&mut self, overlap: Complex, normal: Real) {
        let (correlation, mean) = (self.correlation[0], self.mean[0] * self.correlation[0]);
        let prior = self.covariance.plus * correlation * correlation + self.process_variance[0];
        let (factor, innovation) = (prior * normal + 1.0, overlap - mean * normal);
        self.covariance.plus = prior / factor;
        let step = innovation * self.covariance.plus;
        self.energy = self.energy + mean.dot(overlap + innovation) + innovation.dot(step);
        self.mean[0] = mean + step;
        self.grow(factor);
    }

    #[inline(always)]
    fn grow(&mut self, factor: Real) {
        self.volume = self.volume * factor;
        self.factors += 1;
        if self.factors.is_multiple_of(FACTORS)
            && self.volume.0.iter().any(|&volume| volume > LARGE)
        {
            self.energy = self.log_marginal() * 2.0;
            self.volume = Real::splat(1.0);
        }
    }

    /// Against noise alone.
    #[inline(always)]
    pub(super) fn log_marginal(&self) -> Real {
        self.energy * 0.5 - self.volume.map(f64::ln)
    }
}

pub(super) type Matrix = Matrix2<C64>;

struct Step {
    /// From the two amplitudes to the strain.
    template: Matrix,
    normal: Matrix,
    /// The amplitudes' covariance P before this measurement, and (1 + PN)⁻¹.
    prior: Matrix,
    kept: Matrix,
}

/// The posterior of the strain, for chains of unit variance. It is the plain twin of [`Filter`].
pub(super) struct Smoother {
    steps: Vec<Step>,
    correlation: Matrix,
    log_volume: f64,
}

impl Smoother {
    /// `measurements` has the template, and the detector's sensitivity to strain, at each frequency.
    pub(super) fn new(
        measurements: impl Iterator<Item = (Matrix, Normal)>,
        correlation: [f64; 2],
    ) -> Self {
        let correlation = Matrix::from_diagonal(&correlation.map(C64::from).into());
        let (one, mut log_volume) = (Matrix::identity(), 0.0);
        let mut prior = one;
        let step = |(template, normal): (Matrix, Normal)| {
            let normal = template.ad_mul(&(normal.matrix() * template));
            let growth = one + prior * normal;
            log_volume += growth.determinant().re.ln();
            let kept = growth.try_inverse().unwrap_or(one);
            let step = Step {
                template,
                normal,
                prior,
                kept,
            };
            prior = correlation * (kept * prior - one) * correlation + one;
            step
        };
        Self {
            steps: measurements.map(step).collect(),
            correlation,
            log_volume,
        }
    }

    /// The mean strain, given the data's `overlaps` with strain.
    pub(super) fn strain(&self, overlaps: &[Pair]) -> Vec<Pair> {
        let pulls = self
            .steps
            .iter()
            .zip(overlaps)
            .map(|(step, overlap)| step.template.ad_mul(overlap));
        let amplitudes = self.steps.iter().zip(self.amplitudes(pulls));
        amplitudes.map(|(step, g)| step.template * g).collect()
    }

    /// Against noise alone, where `strain` is the mean for `overlaps`.
    pub(super) fn log_marginal(&self, overlaps: &[Pair], strain: &[Pair]) -> f64 {
        0.5 * strain
            .iter()
            .zip(overlaps)
            .map(|(h, b)| h.dotc(b).re)
            .sum::<f64>()
            - self.log_volume
    }

    /// The Bryson-Frazier smoother, which inverts no covariance, so that a chain may be constant.
    fn amplitudes(&self, pulls: impl Iterator<Item = Pair>) -> Vec<Pair> {
        let mut mean = Pair::zeros();
        let forward = self.steps.iter().zip(pulls).map(|(step, pull)| {
            let (before, innovation) = (mean, step.kept.ad_mul(&(pull - step.normal * mean)));
            mean = self.correlation * (before + step.prior * innovation);
            (before, innovation)
        });
        let (mut means, innovations): (Vec<Pair>, Vec<Pair>) = forward.unzip();
        let mut later = Pair::zeros();
        for ((mean, innovation), step) in means.iter_mut().zip(innovations).zip(&self.steps).rev() {
            later = innovation + step.kept.ad_mul(&(self.correlation * later));
            *mean += step.prior * later;
        }
        means
    }

    /// The real numbers that the data fix, in effect. It is also the whitened energy of the error.
    pub(super) fn freedom(&self) -> f64 {
        let mut later = Matrix::zeros();
        let share = |step: &Step| {
            let carried = self.correlation * step.kept;
            later = step.normal * step.kept + carried.ad_mul(&(later * carried));
            (step.normal * (step.prior - step.prior * later * step.prior))
                .trace()
                .re
        };
        2.0 * self.steps.iter().rev().map(share).sum::<f64>()
    }

    /// One draw of the strain's error: a burst from the prior, less its own fit in fresh noise.
    pub(super) fn draw_error(&self, rng: &mut impl Rng) -> Vec<Pair> {
        let mut draw = || {
            Pair::from_fn(|_, _| C64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)))
        };
        let process_variance =
            Matrix::from_diagonal(&self.correlation.diagonal().map(|r| (1.0 - r * r).sqrt()));
        let mut g = draw();
        let walk = self.steps.iter().map(|step| {
            g = self.correlation * g + process_variance * draw();
            (
                g,
                step.normal * g + Normal::from_matrix(step.normal).root().times(draw()),
            )
        });
        let (truth, pulls): (Vec<Pair>, Vec<Pair>) = walk.unzip();
        let errors = truth.into_iter().zip(self.amplitudes(pulls.into_iter()));
        (self.steps.iter().zip(errors))
            .map(|(step, (g, fit))| step.template * (g - fit))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use proptest::prelude::*;
    use rand::SeedableRng;

    use super::*;

    const LEN: usize = 30;

    proptest! {
        #![proptest_config(crate::testing::seeded(24))]

        #[test]
        fn both_recursions_match_the_dense_gaussian_integral(
            values in prop::collection::vec(-2.0..2.0_f64, 12 * LEN),
            correlation in [prop_oneof![0.0..1.0, Just(1.0)], prop_oneof![0.0..1.0, Just(1.0)]],
        ) {
            let pairs: Vec<Pair> = values.chunks(4).map(|v| Pair::new(C64::new(v[0], v[1]), C64::new(v[2], v[3]))).collect();
            let overlaps = &pairs[..LEN];
            let normal = |k: usize| Normal::from_matrix((Normal::outer(pairs[LEN + k]).matrix()) + Normal::outer(pairs[2 * LEN + k]).matrix());

            let dense = |entry: &dyn Fn(usize, usize) -> C64| DMatrix::from_fn(2 * LEN, 2 * LEN, entry);
            let prior = dense(&|i, j| (f64::from(i % 2 == j % 2) * f64::powi(correlation[i % 2], (i / 2).abs_diff(j / 2) as i32)).into());
            let normals = dense(&|i, j| normal(i / 2).matrix()[(i % 2, j % 2)] * f64::from(i / 2 == j / 2));
            let data = DVector::from_fn(2 * LEN, |i, _| overlaps[i / 2][i % 2]);
            let growth = DMatrix::identity(2 * LEN, 2 * LEN) + &prior * &normals;
            let posterior = growth.clone().try_inverse().unwrap() * prior;
            let mean = &posterior * &data;
            let log_marginal = 0.5 * data.dotc(&mean).re - growth.determinant().re.ln();
            let freedom = 2.0 * (normals * posterior).trace().re;

            let mut filter = Filter::new([Real::splat(1.0); 2], correlation.map(Real::splat));
            (0..LEN).for_each(|k| filter.read(Measurement::splat(overlaps[k], normal(k))));
            prop_assert!((filter.log_marginal().0[0] - log_marginal).abs() < 1e-8);

            let smoother = Smoother::new((0..LEN).map(|k| (Matrix::identity(), normal(k))), correlation);
            let strain = smoother.strain(overlaps);
            prop_assert!((0..2 * LEN).all(|i| (strain[i / 2][i % 2] - mean[i]).norm() < 1e-8));
            prop_assert!((smoother.log_marginal(overlaps, &strain) - log_marginal).abs() < 1e-8);
            prop_assert!((smoother.freedom() - freedom).abs() < 1e-8);

            let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
            let energy = |_| smoother.draw_error(&mut rng).iter().enumerate().map(|(k, h)| normal(k).energy(*h)).sum::<f64>();
            let mean_energy = (0..200).map(energy).sum::<f64>() / 200.0;
            prop_assert!((mean_energy - freedom).abs() < 4.5 * (2.0 * freedom / 200.0).sqrt());
        }
    }
}
