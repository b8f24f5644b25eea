//! How strongly a burst of two polarisations is polarised, which a loud burst's map must not presume.
//!
//! The wave's coherency matrix Σ = ⟨h h†⟩ has the prior det(Σ)^(m−2) / tr(Σ)^(2m). That is polarised
//! for m → 1, and unpolarised for a large m. Where the data fix Σ for each direction, it leaves the
//! factor
//!
//! ```text
//! Γ(2m)/(Γ(m) Γ(m−1)) · [det Σ / (tr Σ)²]^m
//! ```
//!
//! in which m also takes in the sampling error of Σ.

use std::f64::consts::FRAC_2_PI;

use libm::lgamma;

use super::hermitian::Number;
use super::lanes::{Hermitian, Measurement, Real};
use super::pair::Pair;
use crate::statistics::log_sum_exp;

/// The prior's values of m, each with its share. For the last three, the weaker polarisation has
/// about a third, a fifth and a hundredth of the energy.
const DEGREES: [(f64, f64); 4] = [(1e9, 0.3), (8.0, 0.2), (2.5, 0.3), (1.1, 0.2)];
/// The fewest samples that measure a coherency matrix.
pub(super) const FEW_SAMPLES: f64 = 2.0;

/// Each m, with the logarithm of its share and of its normalisation.
#[derive(Clone)]
pub(super) struct DegreePrior(Vec<(f64, f64)>);

impl DegreePrior {
    /// For a Σ that is measured from so many `samples`.
    pub(super) fn new(samples: f64) -> Self {
        Self::of(&DEGREES, samples)
    }

    /// For a burst that has next to nothing in its second polarisation.
    pub(super) fn nearly_polarised() -> Self {
        Self::of(&DEGREES[3..], FEW_SAMPLES)
    }

    fn of(degrees: &[(f64, f64)], samples: f64) -> Self {
        let degree = |&(m, share): &(f64, f64)| {
            let m = 1.0 + ((samples.max(FEW_SAMPLES) - 1.0).recip() + (m - 1.0).recip()).recip();
            let log_norm = lgamma(2.0 * m) - lgamma(m) - lgamma(m - 1.0);
            (m, share.ln() + log_norm)
        };
        Self(degrees.iter().map(degree).collect())
    }

    /// The logarithm of the factor, for this `likeness` det Σ / (tr Σ)², which is at most ¼.
    pub(super) fn log_factor(&self, likeness: f64) -> f64 {
        let log_likeness = likeness.ln();
        log_sum_exp((self.0.iter()).map(|(m, log_share)| log_share + m * log_likeness))
    }
}

/// The evidence that a measured unit `polarisation` is linear, over that for any. Each part of its
/// relative error has this `variance`.
///
/// The even prior has the density ½ in the Stokes parameter V, and the linear one is δ(V). With the
/// error σ of V, the ratio is √(2/π) exp(−V²/2σ²) / σ, or 1 where σ is large.
pub(super) fn linear_bayes_factor(polarisation: Pair, variance: f64) -> f64 {
    let stokes_v = 2.0 * (polarisation[0].conj() * polarisation[1]).im;
    let variance = 4.0 * variance + 1e-30;
    (-0.5 * stokes_v * stokes_v / variance).exp() * (1.0 + FRAC_2_PI / variance).sqrt()
}

/// det Σ / (tr Σ)², for Σ = C⁻¹B. B is the sum of b b† over `measurements`, and C is what an
/// unpolarised wave of this `energy` gives on average, with the noise. Without that, the noise in a
/// polarisation that is hardly heard would pass for a huge strain.
#[inline(always)]
pub(super) fn likeness(measurements: &[Measurement], energy: f64) -> Real {
    let [mut heard, mut squared, mut measured] = [Hermitian::default(); 3];
    for &Measurement { overlap, normal } in measurements {
        let shared = normal.mixed.dot(normal.mixed);
        heard = heard + normal;
        squared = squared
            + Hermitian {
                plus: normal.plus * normal.plus + shared,
                cross: normal.cross * normal.cross + shared,
                mixed: normal.mixed * normal.trace(),
            };
        measured = measured + Hermitian::outer(overlap);
    }
    let expected = heard + squared.scaled(Real::splat(0.5 * energy) / heard.trace());
    let [c, b] = [expected, measured].map(|sum| sum.scaled(sum.trace().recip()));
    b.likeness_to(c)
}

/// In the basis in which its normal matrix is `weight` times the identity. Equal chains in that basis
/// have the prior K ∝ N⁻¹ (Zellner's g-prior), whose ln det(1 + KN) is the same in every direction.
#[inline(always)]
pub(super) fn orthonormalised(measurement: Measurement, weight: f64) -> Measurement {
    let Measurement { overlap, normal } = measurement;
    let (trace, weight) = (normal.plus + normal.cross + 1e-200, Real::splat(weight));
    let unit = normal.scaled(trace.recip()).with_ridge(Real::splat(1e-9));
    // For a 2×2 matrix of trace 1 and determinant d², the inverse root is (adj + d) / (d √(1 + 2d)).
    let root = unit.determinant().sqrt();
    let scale = (weight / trace / (root * 2.0 + 1.0)).sqrt() / root;
    Measurement {
        overlap: unit
            .adjugate()
            .with_ridge(root)
            .scaled(scale)
            .times(overlap),
        normal: Hermitian::default().with_ridge(weight),
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64 as C64;

    use super::super::lanes::Complex;
    use super::super::pair::Normal;
    use super::*;

    const NORMAL: Normal = Normal {
        plus: 3.0,
        cross: 0.5,
        mixed: C64::new(0.8, -0.3),
    };

    /// Of a strain without noise.
    fn measured(strain: Pair) -> Measurement {
        let overlap = NORMAL.times(strain);
        Measurement {
            overlap: [overlap[0], overlap[1]].map(Complex::splat),
            normal: Hermitian {
                plus: Real::splat(NORMAL.plus),
                cross: Real::splat(NORMAL.cross),
                mixed: Complex::splat(NORMAL.mixed),
            },
        }
    }

    #[test]
    fn the_likeness_is_the_waves_own_whatever_the_detector() {
        // Two orthogonal polarisations, with the energies 2 and 18.
        let strains = [[C64::ONE, C64::I], [C64::I * 3.0, C64::ONE * 3.0]];
        let found = likeness(&strains.map(|strain| measured(strain.into())), 1e18).0[0];
        assert!((found - 2.0 * 18.0 / 400.0).abs() < 1e-12, "{found}");
    }

    /// Such noise has b b† = 2N on average.
    #[test]
    fn noise_does_not_pass_for_a_polarisation() {
        let whitening = NORMAL.root().matrix().try_inverse().unwrap();
        let strains = [Pair::x(), Pair::y()].map(|unit| measured(whitening * unit));
        assert!((likeness(&strains, 0.0).0[0] - 0.25).abs() < 1e-12);
    }

    #[test]
    fn an_orthonormal_basis_keeps_the_energy() {
        let strain = Pair::new(C64::new(1.0, 2.0), C64::new(-0.5, 0.7));
        let [a, b] = orthonormalised(measured(strain), 7.0).overlap;
        let energy = (a.dot(a) + b.dot(b)).0[0] / 7.0;
        assert!(
            (energy / NORMAL.energy(strain) - 1.0).abs() < 1e-6,
            "{energy}"
        );
    }

    /// A Bayes factor has the mean 1 where its second hypothesis holds.
    #[test]
    fn an_even_spread_of_polarisations_is_not_taken_for_linear() {
        let elliptical = |stokes_v: f64| {
            let (sin, cos) = (0.5 * stokes_v.asin()).sin_cos();
            Pair::new(cos.into(), C64::I * sin)
        };
        for variance in [1e-4, 1e-2, 1e2] {
            let each = (0..1000).map(|k| elliptical((f64::from(k) + 0.5) / 500.0 - 1.0));
            let mean = each
                .map(|own| linear_bayes_factor(own, variance))
                .sum::<f64>()
                / 1e3;
            assert!((mean - 1.0).abs() < 0.04, "{variance} {mean}");
        }
    }

    /// With the share x of the energy in one polarisation, the invariant measure of Σ is
    /// (1 − 2x)² dx / [x(1 − x)]².
    #[test]
    fn every_degree_has_the_same_total_weight() {
        let total = |m: f64| -> f64 {
            let prior = DegreePrior::of(&[(m, 1.0)], 1e12);
            let likenesses = (0..10_000)
                .map(|k| (f64::from(k) + 0.5) * 1e-4)
                .map(|x| x * (1.0 - x));
            let terms =
                likenesses.map(|own| prior.log_factor(own).exp() * (1.0 - 4.0 * own) / (own * own));
            1e-4 * terms.sum::<f64>()
        };
        for m in [2.5, 8.0, 50.0] {
            assert!((total(m) - 2.0).abs() < 1e-3, "{m} {}", total(m));
        }
    }
}
