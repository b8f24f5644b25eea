//! A few complex amplitudes under a round Gaussian prior.

use num_complex::Complex64 as C64;

/// Twice the log likelihood of amplitudes p is 2 Re(p†b) − p†Np.
#[derive(Clone, Copy)]
pub(super) struct System<const N: usize> {
    /// b.
    pub(super) overlap: [C64; N],
    /// The lower triangle of N.
    pub(super) normal: [[C64; N]; N],
}

impl<const N: usize> System<N> {
    /// N + 1/variance = L D L†, with D on the diagonal, and L⁻¹b in place of b.
    fn factorised(mut self, variance: f64) -> Self {
        for i in 0..N {
            let pivot = self.normal[i][i].re.max(0.0) + variance.recip();
            self.normal[i][i] = pivot.into();
            for row in (i + 1..N).rev() {
                let ratio = self.normal[row][i] / pivot;
                for column in i + 1..=row {
                    self.normal[row][column] -= ratio * self.normal[column][i].conj();
                }
                self.overlap[row] -= ratio * self.overlap[i];
                self.normal[row][i] = ratio;
            }
        }
        self
    }

    /// b†(N + 1/variance)⁻¹b, and the Occam factor det(1 + variance·N).
    pub(super) fn integrate(self, variance: f64) -> (f64, f64) {
        let Self { overlap, normal } = self.factorised(variance);
        (0..N).fold((0.0, 1.0), |(energy, volume), i| {
            let pivot = normal[i][i].re;
            (
                energy + overlap[i].norm_sqr() / pivot,
                volume * pivot * variance,
            )
        })
    }

    /// The most probable amplitudes.
    pub(super) fn solve(self, variance: f64) -> [C64; N] {
        let Self {
            overlap: mut x,
            normal,
        } = self.factorised(variance);
        for i in (0..N).rev() {
            let above: C64 = (i + 1..N).map(|k| normal[k][i].conj() * x[k]).sum();
            x[i] = x[i] / normal[i][i].re - above;
        }
        x
    }

    /// p†b and p†Np, for the leading amplitudes `p`.
    pub(super) fn products(&self, p: &[C64]) -> (C64, f64) {
        let row = |i: usize| {
            let below: C64 = (0..i).map(|j| self.normal[i][j] * p[j]).sum();
            (p[i].conj() * (self.normal[i][i] * p[i] + 2.0 * below)).re
        };
        (
            p.iter().zip(self.overlap).map(|(p, b)| p.conj() * b).sum(),
            (0..p.len()).map(row).sum(),
        )
    }
}
