//! Algebra in the plane of the two polarisations.

use nalgebra::{Matrix2, Vector2};
use num_complex::Complex64 as C64;

/// Plus and cross.
pub(super) type Pair = Vector2<C64>;

/// A positive Hermitian 2×2 matrix, such as the sensitivity F†S⁻¹F to the two polarisations.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Normal {
    pub(super) plus: f64,
    pub(super) cross: f64,
    /// The upper right element.
    pub(super) mixed: C64,
}

impl Normal {
    /// x x†.
    pub(super) fn outer(x: Pair) -> Self {
        Self {
            plus: x[0].norm_sqr(),
            cross: x[1].norm_sqr(),
            mixed: x[0] * x[1].conj(),
        }
    }

    /// Fᵀ M F, for a Hermitian `weight` M given row by row.
    pub(super) fn of(patterns: &[[f64; 2]], weight: &[C64]) -> Self {
        let [plus, _, mixed, cross] = sandwich(patterns, weight);
        Self {
            plus: plus.re,
            cross: cross.re,
            mixed,
        }
    }

    pub(super) fn trace(self) -> f64 {
        self.plus + self.cross
    }

    pub(super) fn matrix(self) -> Matrix2<C64> {
        Matrix2::new(
            self.plus.into(),
            self.mixed,
            self.mixed.conj(),
            self.cross.into(),
        )
    }

    pub(super) fn from_matrix(matrix: Matrix2<C64>) -> Self {
        Self {
            plus: matrix.m11.re,
            cross: matrix.m22.re,
            mixed: matrix.m12,
        }
    }

    pub(super) fn scaled(self, factor: f64) -> Self {
        Self {
            plus: self.plus * factor,
            cross: self.cross * factor,
            mixed: self.mixed * factor,
        }
    }

    pub(super) fn add_scaled(&mut self, other: Self, factor: f64) {
        self.plus += other.plus * factor;
        self.cross += other.cross * factor;
        self.mixed += other.mixed * factor;
    }

    /// With `share` of the trace added to the diagonal, which damps a polarisation that the
    /// detector hardly sees.
    pub(super) fn regulated(self, share: f64) -> Self {
        let ridge = share * self.trace() + 1e-100;
        Self {
            plus: self.plus + ridge,
            cross: self.cross + ridge,
            mixed: self.mixed,
        }
    }

    pub(super) fn times(self, x: Pair) -> Pair {
        Pair::new(
            x[0] * self.plus + self.mixed * x[1],
            self.mixed.conj() * x[0] + x[1] * self.cross,
        )
    }

    /// x† N x.
    pub(super) fn energy(self, x: Pair) -> f64 {
        x.dotc(&self.times(x)).re
    }

    /// N⁻¹, times its determinant.
    pub(super) fn adjugate(self) -> Self {
        Self {
            plus: self.cross,
            cross: self.plus,
            mixed: -self.mixed,
        }
    }

    /// N⁻¹ x.
    pub(super) fn solve(self, x: Pair) -> Pair {
        self.adjugate()
            .times(x)
            .unscale(self.plus * self.cross - self.mixed.norm_sqr())
    }

    /// The Hermitian square root.
    pub(super) fn root(self) -> Self {
        let det = (self.plus * self.cross - self.mixed.norm_sqr())
            .max(0.0)
            .sqrt();
        let norm = (self.trace() + 2.0 * det).sqrt().max(1e-150);
        Self {
            plus: (self.plus + det) / norm,
            cross: (self.cross + det) / norm,
            mixed: self.mixed / norm,
        }
    }

    /// The eigenvalues and unit eigenvectors, largest first.
    pub(super) fn eigen(self) -> [(f64, Pair); 2] {
        let half_gap = 0.5 * (self.plus - self.cross);
        let radius = half_gap.hypot(self.mixed.norm());
        let (sin, cos) = (0.5 * self.mixed.norm().atan2(half_gap)).sin_cos();
        let phase = C64::cis(self.mixed.arg());
        let vectors = Matrix2::new(phase * cos, -phase * sin, sin.into(), cos.into());
        let middle = 0.5 * self.trace();
        [
            (middle + radius, vectors.column(0).into()),
            (middle - radius, vectors.column(1).into()),
        ]
    }
}

/// The change in the unit `polarisation` that turns it by a radian, and whose signal is at right
/// angles to its own where the sensitivity is `heard`. What merely scales the signal is left out,
/// because a waveform that was fitted to the data would then fit them again, free of its prior.
pub(super) fn across(polarisation: Pair, heard: Normal) -> Pair {
    let other = Pair::new(-polarisation[1].conj(), polarisation[0].conj());
    let own = heard.energy(polarisation) + 1e-12 * heard.trace() + 1e-200;
    other - polarisation * (polarisation.dotc(&heard.times(other)) / own)
}

/// The unit polarisation and the one waveform that carry most of the whitened energy of `strain`.
pub(super) fn principal(strain: &[Pair], normals: &[Normal]) -> (Pair, Vec<C64>) {
    let (mut heard, mut spread) = (Normal::default(), Normal::default());
    for (&h, &normal) in strain.iter().zip(normals) {
        heard.add_scaled(normal, h.norm_squared());
        spread.add_scaled(Normal::outer(h), normal.trace());
    }
    let (balance, spread) = (heard.regulated(1e-9).root().matrix(), spread.matrix());
    let probe = balance * Normal::from_matrix(balance * spread * balance).eigen()[0].1;
    let polarisation = (spread * probe).try_normalize(0.0).unwrap_or(Pair::x());
    let probe = probe.unscale(probe.dotc(&polarisation).norm());
    (polarisation, strain.iter().map(|h| probe.dotc(h)).collect())
}

/// Fᵀ M F for any `matrix` M, column by column.
fn sandwich(patterns: &[[f64; 2]], matrix: &[C64]) -> [C64; 4] {
    let mut out = [C64::ZERO; 4];
    for (left, row) in patterns.iter().zip(matrix.chunks_exact(patterns.len())) {
        let mut right = [C64::ZERO; 2];
        for (pattern, value) in patterns.iter().zip(row) {
            right[0] += value * pattern[0];
            right[1] += value * pattern[1];
        }
        for (i, sum) in out.iter_mut().enumerate() {
            *sum += right[i / 2] * left[i % 2];
        }
    }
    out
}

/// One channel's response to the polarisations `h`.
pub(super) fn respond(pattern: [f64; 2], h: Pair) -> C64 {
    h[0] * pattern[0] + h[1] * pattern[1]
}

/// The adjoint of [`respond`].
pub(super) fn collect(pattern: [f64; 2], value: C64) -> Pair {
    Pair::new(value * pattern[0], value * pattern[1])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]

        #[test]
        fn inverse_root_and_eigenvectors_satisfy_their_definitions(v in prop::array::uniform8(-1.0..1.0_f64)) {
            let pair = |v: &[f64]| Pair::new(C64::new(v[0], v[1]), C64::new(v[2], v[3]));
            let (normal, x) = (Normal::outer(pair(&v[..4])).regulated(0.1), pair(&v[4..]));
            prop_assert!((normal.times(normal.solve(x)) - x).norm() < 1e-10);
            prop_assert!((normal.root().times(normal.root().times(x)) - normal.times(x)).norm() < 1e-10);
            for (value, vector) in normal.eigen() {
                prop_assert!((normal.times(vector) - vector.scale(value)).norm() < 1e-10);
            }
        }
    }
}
