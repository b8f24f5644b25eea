//! The peak of a log likelihood in a few parameters, and Laplace's integral around it.
//!
//! With the curvature H at the peak, and flat priors of the widths wᵢ (Kass and Raftery,
//! doi:10.1080/01621459.1995.10476572),
//!
//! ```text
//! ∫ Λ(θ) p(θ) dⁿθ ≈ Λ(peak) · Π (√2π / wᵢ) / √det(H + diag(2π / wᵢ²))
//! ```
//!
//! The last term keeps a parameter that the data do not fix from gaining anything.

use std::f64::consts::TAU;
use std::slice::ChunksExact;

use nalgebra::{DMatrix, DVector};

use crate::statistics::highest;

/// Derivatives are taken over this many standard deviations.
const STEP: f64 = 0.7;
/// The multiples of Newton's step that are tried.
const STRIDES: [f64; 8] = [1.0, 0.6, 0.3, 0.1, 0.02, 1.6, 3.0, 8.0];
const MAX_ROUNDS: usize = 12;
/// A gain that is not worth another round.
const SETTLED: f64 = 0.1;

/// One parameter.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub(super) start: f64,
    /// A guess at its error.
    pub(super) step: f64,
    /// The width of its flat prior.
    pub(super) range: f64,
}

pub(super) struct Laplace {
    pub(super) point: DVector<f64>,
    pub(super) height: f64,
    /// The logarithm of the share of the prior that the peak takes up: Occam's factor.
    pub(super) log_share: f64,
}

/// Newton's method on finite differences, along axes that turn and stretch to fit the peak.
/// `heights` takes many points at once, one after the other.
pub(super) fn maximise(
    axes: &[Axis],
    mut heights: impl FnMut(ChunksExact<f64>) -> Vec<f64>,
) -> Laplace {
    let n = axes.len();
    let along = |of: fn(&Axis) -> f64| DVector::from_iterator(n, axes.iter().map(of));
    let mut point = along(|axis| axis.start);
    let mut basis = DMatrix::from_diagonal(&along(|axis| axis.step));
    let priors = DMatrix::from_diagonal(&along(|axis| TAU.sqrt() / axis.range));
    let (mut height, mut log_share) = (f64::NEG_INFINITY, 0.0);
    for _ in 0..MAX_ROUNDS {
        let mut points = point.as_slice().to_vec();
        for (i, sign) in (0..n).flat_map(|i| [(i, 1.0), (i, -1.0)]) {
            points.extend((0..n).map(|k| point[k] + sign * basis[(k, i)]));
        }
        let pairs = || (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
        for (i, j) in pairs() {
            points.extend((0..n).map(|k| point[k] + basis[(k, i)] + basis[(k, j)]));
        }
        let mut values = heights(points.chunks_exact(n));
        if !values.iter().all(|value| value.is_finite()) {
            break;
        }
        let (centre, ahead, behind) = (
            values[0],
            |i: usize| values[1 + 2 * i],
            |i: usize| values[2 + 2 * i],
        );
        let slope = DVector::from_fn(n, |i, _| 0.5 * (ahead(i) - behind(i)));
        let mut curvature = DMatrix::from_diagonal(&DVector::from_fn(n, |i, _| {
            2.0 * centre - ahead(i) - behind(i)
        }));
        for ((i, j), both) in pairs().zip(&values[1 + 2 * n..]) {
            curvature[(i, j)] = ahead(i) + ahead(j) - both - centre;
            curvature[(j, i)] = curvature[(i, j)];
        }
        // The prior bounds a flat direction, and a saddle is left as fast as it curves.
        let mut eigen = curvature.symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = value.abs());
        let relative = &priors * &basis;
        let eigen = (eigen.recompose() + relative.tr_mul(&relative)).symmetric_eigen();
        let precisions = eigen.eigenvalues.map(|value| value.max(1e-12));
        log_share = relative.determinant().abs().ln() - 0.5 * precisions.map(f64::ln).sum();

        basis *= &eigen.eigenvectors;
        let newton = &basis * eigen.eigenvectors.tr_mul(&slope).component_div(&precisions);
        for stride in STRIDES {
            points.extend((0..n).map(|k| point[k] + newton[k] * stride));
        }
        values.extend(heights(points[n * values.len()..].chunks_exact(n)));
        let best = highest(&values);
        point.copy_from_slice(&points[n * best..][..n]);
        height = values[best];

        let stretches = precisions.map(|precision| (STEP / precision.sqrt()).clamp(0.03, 4.0));
        if height - centre < SETTLED && stretches.iter().all(|s| (0.4..2.5).contains(s)) {
            break;
        }
        basis *= DMatrix::from_diagonal(&stretches);
    }
    Laplace {
        point,
        height,
        log_share,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_tilted_gaussian_has_its_analytic_peak_and_volume() {
        let axis = Axis {
            start: 0.0,
            step: 1.0,
            range: 100.0,
        };
        // Widths of 0.01 and 0.5, along the diagonals through (3, 1).
        let height = |p: &[f64]| {
            let (x, y) = (p[0] - 3.0, p[1] - 1.0);
            7.0 - 0.25 * ((x + y) / 0.01).powi(2) - 0.25 * ((x - y) / 0.5).powi(2)
        };
        let peak = maximise(&[axis; 2], |points| points.map(height).collect());
        assert!((peak.height - 7.0).abs() < 1e-3 && (peak.point[0] - 3.0).abs() < 0.02);
        assert!((peak.log_share - (TAU * 0.01 * 0.5 / 1e4).ln()).abs() < 1e-3);
    }
}
