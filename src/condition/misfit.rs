//! Whether a sphere's model turns its currents into white noise, hertz by hertz.
//!
//! Bursts and foreign lines can only add power. A wrong model also takes some away, as it moves
//! power between frequencies and channels. So the test is for a combination that is too quiet, and
//! for lines only where the model's own should have cancelled.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::residuals::{Currents, Whitening, pooled};
use super::robust::{median, running_median, runs};
use crate::detector::Sphere;
use crate::statistics::chi_squared_quantile;

/// The strips that are pooled.
const POOLS: [usize; 3] = [4, 12, 40];
/// The chance that one pool fails in the model's noise is below this.
const CHANCE: f64 = 1e-7;
/// A smaller lack of power is of no consequence.
const TOLERANCE: f64 = 1.05;
/// A strip has a line if its power stands so far above that of the surrounding 8 Hz on each side.
const LINE: f64 = 1.7;
/// Fewer lines may have fallen on resonances by chance.
const FEWEST_LINES: usize = 3;

/// A frequency at which the `currents` clearly are not those of `sphere`.
pub(super) fn worst_hz(currents: &Currents, sphere: &Sphere) -> Option<f64> {
    let whitenings = currents.whitenings(sphere);
    let each = whitenings.iter().zip(currents.moments(|_, _| true));
    let strips: Vec<_> = each
        .map(|(own, moments)| (own.residuals(&moments), moments.samples))
        .collect();
    if !strips.iter().all(|strip| strip.0.norm().is_normal()) {
        return None;
    }
    let strip = too_quiet(&strips).or_else(|| uncancelled(&strips, &whitenings));
    strip.map(|strip| currents.frequency_hz(strip))
}

fn too_quiet(strips: &[(DMatrix<C64>, f64)]) -> Option<usize> {
    // The likelihood ratio of n channels has n² degrees of freedom, and half of the eigenvalues count.
    let n = strips[0].0.nrows() as f64;
    let mut worst = (chi_squared_quantile(CHANCE, 0.5 * n * (n + 1.0)), None);
    for width in POOLS {
        for (first, pool) in strips.windows(width).enumerate().step_by(width / 2) {
            let (covariance, samples) = pooled(pool);
            let mut powers = covariance.symmetric_eigenvalues();
            // A filter or another temperature lowers them all.
            let level = median(powers.as_mut_slice()).min(1.0) / TOLERANCE;
            let lacks = powers.iter().map(|power| (power / level).clamp(1e-12, 1.0));
            let ratio = 2.0 * samples * lacks.map(|x| x - 1.0 - x.ln()).sum::<f64>();
            if ratio > worst.0 {
                worst = (ratio, Some(first + width / 2));
            }
        }
    }
    worst.1
}

fn uncancelled(strips: &[(DMatrix<C64>, f64)], whitenings: &[Whitening]) -> Option<usize> {
    let powers: Vec<f64> = strips.iter().map(|strip| strip.0.trace().re).collect();
    let (usual, resonances) = (
        running_median(&powers, 8),
        Whitening::resonances(whitenings),
    );
    let lines = runs(powers.len(), |strip| powers[strip] > LINE * usual[strip]);
    let peak = |line: &std::ops::Range<usize>| {
        line.start + crate::statistics::highest(&powers[line.clone()])
    };
    let own: Vec<usize> = lines
        .iter()
        .map(peak)
        .filter(|&strip| resonances[strip])
        .collect();
    (own.len() >= FEWEST_LINES && 2 * own.len() > lines.len()).then(|| own[0])
}
