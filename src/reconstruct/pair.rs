//! Algebra in the plane of the two polarisations.

use nalgebra::{Matrix2, Vector2};
use num_complex::Complex64 as C64;

use super::hermitian::Hermitian;

/// Plus and cross.
pub(super) type Pair = Vector2<C64>;

/// The normal matrix F†S⁻¹F at one frequency, or a sum of outer products.
pub(super) type Normal = Hermitian<C64>;

impl Normal {
    /// Fᵀ M F, for a Hermitian `weight` M given row by row.
    pub(super) fn of(patterns: &[[f64; 2]], weight: &[C64]) -> Self {
        let [plus, _, mixed, cross] = sandwich(patterns, weight);
        Self {
            plus: plus.re,
            cross: cross.re,
            mixed,
        }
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

    pub(super) fn add_scaled(&mut self, other: Self, factor: f64) {
        *self = *self + other.scaled(factor);
    }

    /// With `share` of the trace added to the diagonal, which damps a polarisation that the
    /// detector hardly sees.
    pub(super) fn regulated(self, share: f64) -> Self {
        self.with_ridge(share * self.trace() + 1e-100)
    }

    /// N⁻¹ x.
    pub(super) fn solve(self, x: Pair) -> Pair {
        self.adjugate().times(x).unscale(self.determinant())
    }

    /// The Hermitian square root.
    pub(super) fn root(self) -> Self {
        let det = self.determinant().max(0.0).sqrt();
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
            let (unit, turn) = (x.normalize(), normal.across(x.normalize()));
            prop_assert!(unit.dotc(&normal.times(turn)).norm() < 1e-9);
            prop_assert!(((unit[0] * turn[1] - unit[1] * turn[0]).norm() - 1.0).abs() < 1e-9);
            for (value, vector) in normal.eigen() {
                prop_assert!((normal.times(vector) - vector.scale(value)).norm() < 1e-10);
            }
        }
    }
}
