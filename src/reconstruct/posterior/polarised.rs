//! A polarised burst's measurements, in the basis of its own polarisation and the other one.

use num_complex::Complex64 as C64;

use crate::reconstruct::chain::Filter;
use crate::reconstruct::hermitian::{Number, inner};
use crate::reconstruct::lanes::{Complex, Hermitian, Measurement, Real};

/// Its two chains: the waveform, and the polarisation's error.
pub(super) struct Chains<'a> {
    pub(super) measurements: &'a [Measurement],
    pub(super) waveform: &'a [C64],
    pub(super) basis: [[Complex; 2]; 2],
    pub(super) variances: [Real; 2],
}

impl Chains<'_> {
    /// Their filter, once it has read all the measurements.
    #[inline(always)]
    pub(super) fn filter(&self, correlations: [Real; 2]) -> Filter {
        let mut filter = Filter::new(self.variances, correlations);
        for (&measurement, &g) in self.measurements.iter().zip(self.waveform) {
            filter.read(in_polarisation(measurement, self.basis, g));
        }
        filter
    }
}

/// A measurement of the chain `along` a polarisation, and of the waveform `g` in the `other`.
#[inline(always)]
pub(super) fn in_polarisation(
    Measurement { overlap, normal }: Measurement,
    [along, other]: [[Complex; 2]; 2],
    g: C64,
) -> Measurement {
    let (g, kept, turned) = (Complex::splat(g), normal.times(along), normal.times(other));
    Measurement {
        overlap: [inner(along, overlap), inner(other, overlap) * g.conj()],
        normal: Hermitian {
            plus: inner(along, kept).re,
            cross: inner(other, turned).re * g.dot(g),
            mixed: inner(along, turned) * g,
        },
    }
}

/// The likeliest polarisation of a fixed waveform, as a unit vector, and the size that gives it
/// `energy`. The prior d⁴p/|p|⁴ favours no polarisation and no size. It is what regulates aligned
/// detectors: their nearly blind polarisation could fit anything, but only with a huge strain.
#[inline(always)]
pub(super) fn fit_polarisation(
    Measurement { overlap, normal }: Measurement,
    energy: f64,
) -> ([Complex; 2], Real) {
    let (trace, energy) = (normal.plus + normal.cross, Real::splat(energy));
    let (mut unit, mut size_squared) = (overlap, energy * 2.0 / (trace + 1e-200));
    for _ in 0..3 {
        let share = Real::splat(4.0) / (size_squared * trace + 1e-200);
        let ridge = share.clamp(1e-12, f64::MAX) * trace + 1e-100;
        let [mut plus, cross] = normal.with_ridge(ridge).adjugate().times(overlap);
        // Silence has any polarisation.
        plus.re = plus.re + 1e-150;
        let scale = (plus.dot(plus) + cross.dot(cross)).sqrt().recip();
        unit = [plus * scale, cross * scale];
        size_squared = energy / (normal.energy(unit) + trace * 1e-12 + 1e-200);
    }
    (unit, size_squared.sqrt())
}
