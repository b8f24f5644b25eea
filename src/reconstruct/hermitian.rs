//! Hermitian 2×2 matrices in the plane of the two polarisations, for one case or for eight at once.

use std::ops::{Add, Div, Mul, Sub};

use num_complex::Complex64 as C64;

/// A complex number, or one in each lane of a vector.
pub(super) trait Number:
    Copy
    + Default
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<Self::Real, Output = Self>
{
    type Real: Copy
        + Default
        + Add<Output = Self::Real>
        + Sub<Output = Self::Real>
        + Mul<Output = Self::Real>
        + Div<Output = Self::Real>;

    fn real(value: f64) -> Self::Real;

    fn conjugate(self) -> Self;

    /// Re(self* · other).
    fn dot(self, other: Self) -> Self::Real;
}

impl Number for C64 {
    type Real = f64;

    fn real(value: f64) -> f64 {
        value
    }

    fn conjugate(self) -> Self {
        self.conj()
    }

    fn dot(self, other: Self) -> f64 {
        self.re * other.re + self.im * other.im
    }
}

/// A positive one, such as the normal matrix F†S⁻¹F of the two polarisations.
#[derive(Clone, Copy, Default)]
pub(super) struct Hermitian<C: Number> {
    pub(super) plus: C::Real,
    pub(super) cross: C::Real,
    /// The upper right element.
    pub(super) mixed: C,
}

impl<C: Number> Hermitian<C> {
    /// x x†.
    #[inline(always)]
    pub(super) fn outer(x: impl Into<[C; 2]>) -> Self {
        let [a, b] = x.into();
        Self {
            plus: a.dot(a),
            cross: b.dot(b),
            mixed: a * b.conjugate(),
        }
    }

    #[inline(always)]
    pub(super) fn trace(self) -> C::Real {
        self.plus + self.cross
    }

    #[inline(always)]
    pub(super) fn determinant(self) -> C::Real {
        self.plus * self.cross - self.mixed.dot(self.mixed)
    }

    #[inline(always)]
    pub(super) fn scaled(self, factor: C::Real) -> Self {
        Self {
            plus: self.plus * factor,
            cross: self.cross * factor,
            mixed: self.mixed * factor,
        }
    }

    /// N + `ridge`·1.
    #[inline(always)]
    pub(super) fn with_ridge(self, ridge: C::Real) -> Self {
        Self {
            plus: self.plus + ridge,
            cross: self.cross + ridge,
            mixed: self.mixed,
        }
    }

    /// N⁻¹, times its determinant.
    #[inline(always)]
    pub(super) fn adjugate(self) -> Self {
        Self {
            plus: self.cross,
            cross: self.plus,
            mixed: self.mixed * C::real(-1.0),
        }
    }

    /// det Σ / (tr Σ)² for Σ = `expected`⁻¹ N: ¼ if the two are in proportion, and 0 if N has one axis.
    #[inline(always)]
    pub(super) fn likeness_to(self, expected: Self) -> C::Real {
        let shared = expected.mixed.dot(self.mixed) * C::real(2.0);
        let trace = expected.cross * self.plus + expected.plus * self.cross - shared;
        expected.determinant() * self.determinant() / (trace * trace)
    }

    /// N x.
    #[inline(always)]
    pub(super) fn times<V: Into<[C; 2]> + From<[C; 2]>>(self, x: V) -> V {
        let [a, b] = x.into();
        V::from([
            a * self.plus + self.mixed * b,
            self.mixed.conjugate() * a + b * self.cross,
        ])
    }

    /// x† N x.
    #[inline(always)]
    pub(super) fn energy(self, x: impl Into<[C; 2]>) -> C::Real {
        let x = x.into();
        let kept = self.times(x);
        x[0].dot(kept[0]) + x[1].dot(kept[1])
    }

    /// The change in the unit `polarisation` that turns it by a radian, and whose signal is at right
    /// angles to its own under this normal matrix. What merely scales the signal is left out,
    /// because a waveform that was fitted to the data would then fit them again, free of its prior.
    #[inline(always)]
    pub(super) fn across<V: Into<[C; 2]> + From<[C; 2]>>(self, polarisation: V) -> V {
        let unit = polarisation.into();
        let other = [unit[1].conjugate() * C::real(-1.0), unit[0].conjugate()];
        let own = self.energy(unit) + self.trace() * C::real(1e-12) + C::real(1e-200);
        let shared = inner(unit, self.times(other)) * (C::real(1.0) / own);
        V::from([other[0] - unit[0] * shared, other[1] - unit[1] * shared])
    }
}

impl<C: Number> Add for Hermitian<C> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            plus: self.plus + other.plus,
            cross: self.cross + other.cross,
            mixed: self.mixed + other.mixed,
        }
    }
}

/// a†b.
#[inline(always)]
pub(super) fn inner<C: Number>(a: [C; 2], b: [C; 2]) -> C {
    a[0].conjugate() * b[0] + a[1].conjugate() * b[1]
}
