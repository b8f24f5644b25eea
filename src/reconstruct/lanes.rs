//! Arithmetic on eight cases at once: eight directions, or eight envelopes.
//!
//! It is plain array code, inlined into functions that are compiled for each instruction set.
//! Nothing is fused, so every set rounds alike.

use std::f64::consts::FRAC_PI_2;
use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};
use num_complex::Complex64 as C64;

use super::hermitian::Number;
use super::pair::{Normal, Pair};

pub(super) const LANES: usize = 8;

/// The Taylor series of eˣ in x, and of sin(x)/x and cos(x) in x².
const EXPONENTIAL: [f64; 8] = taylor(0, 1, 1.0);
const SINE: [f64; 8] = taylor(1, 2, -1.0);
const COSINE: [f64; 8] = taylor(0, 2, -1.0);

/// signᵏ / (first + k · step)!, where `first` is 0 or 1.
const fn taylor(first: usize, step: usize, sign: f64) -> [f64; 8] {
    let (mut terms, mut k) = ([1.0; 8], 1);
    while k < 8 {
        let order = (first + k * step) as f64;
        terms[k] = sign * terms[k - 1]
            / if step == 1 {
                order
            } else {
                order * (order - 1.0)
            };
        k += 1;
    }
    terms
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Real(pub(super) [f64; LANES]);

macro_rules! lanewise {
    ($($trait:ident $method:ident),+) => {$(
        impl $trait for Real {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..LANES {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }

        impl $trait<f64> for Real {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )+};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl Real {
    #[inline(always)]
    pub(super) fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// A value for each of up to eight `cases`. Spare lanes repeat the last.
    pub(super) fn of<T>(cases: &[T], value: impl Fn(&T) -> f64) -> Self {
        Self(std::array::from_fn(|lane| {
            value(&cases[lane.min(cases.len() - 1)])
        }))
    }

    pub(super) fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self(self.0.map(function))
    }

    /// For the sums of an inner loop. Left to itself, the compiler keeps arrays in memory there,
    /// or takes eight rounds of the loop for its lanes.
    #[inline(always)]
    pub(super) fn in_register<S: Simd>(&self, simd: S) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub(super) fn sqrt(mut self) -> Self {
        for x in &mut self.0 {
            *x = x.sqrt();
        }
        self
    }

    #[inline(always)]
    pub(super) fn recip(self) -> Self {
        Self::splat(1.0) / self
    }

    #[inline(always)]
    pub(super) fn clamp(mut self, low: f64, high: f64) -> Self {
        for x in &mut self.0 {
            *x = if *x < low { low } else { *x };
            *x = if *x > high { high } else { *x };
        }
        self
    }

    /// Σ cₖ xᵏ by Estrin's scheme, whose parts the processor works on side by side.
    #[inline(always)]
    fn series(self, c: &[f64; 8]) -> Self {
        let square = self * self;
        let low = (self * c[1] + c[0]) + square * (self * c[3] + c[2]);
        let high = (self * c[5] + c[4]) + square * (self * c[7] + c[6]);
        low + (square * square) * high
    }

    /// Good to 1e-10 where |x| < 20. Beyond 60 it stays at that value.
    #[inline(always)]
    pub(super) fn exp(self) -> Self {
        let x = self.clamp(-60.0, 60.0) * (1.0 / 256.0);
        let mut power = x.series(&EXPONENTIAL);
        for _ in 0..8 {
            power = power * power;
        }
        power
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Complex {
    pub(super) re: Real,
    pub(super) im: Real,
}

impl Complex {
    #[inline(always)]
    pub(super) fn splat(value: C64) -> Self {
        Self {
            re: Real::splat(value.re),
            im: Real::splat(value.im),
        }
    }

    pub(super) fn lane(self, lane: usize) -> C64 {
        C64::new(self.re.0[lane], self.im.0[lane])
    }

    /// exp(2πi · turns), from the Taylor series of a quarter of the angle. It is good to 1e-12.
    #[inline(always)]
    pub(super) fn phasor(turns: Real) -> Self {
        // Adding this leaves no bits for a fraction.
        const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
        let x = (turns - ((turns + ROUNDER) - ROUNDER)) * FRAC_PI_2;
        let square = x * x;
        let (sin, cos) = (square.series(&SINE), square.series(&COSINE));
        let quarter = Self {
            re: cos,
            im: sin * x,
        };
        let half = quarter * quarter;
        half * half
    }

    #[inline(always)]
    pub(super) fn conj(self) -> Self {
        Self {
            re: self.re,
            im: self.im * -1.0,
        }
    }
}

/// exp(2πi · turns) for each of many `turns`.
pub(super) fn phasors(turns: &[f64]) -> Vec<C64> {
    let mut all = Vec::with_capacity(turns.len());
    dispatch!(Level::new(), _ => for some in turns.chunks(LANES) {
        let phasors = Complex::phasor(Real::of(some, |&turns| turns));
        all.extend((0..some.len()).map(|lane| phasors.lane(lane)));
    });
    all
}

impl Add for Complex {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            re: self.re + other.re,
            im: self.im + other.im,
        }
    }
}

impl Sub for Complex {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self {
            re: self.re - other.re,
            im: self.im - other.im,
        }
    }
}

impl Mul for Complex {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re * other.re - self.im * other.im,
            im: self.re * other.im + self.im * other.re,
        }
    }
}

impl Mul<Real> for Complex {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: Real) -> Self {
        Self {
            re: self.re * factor,
            im: self.im * factor,
        }
    }
}

impl Number for Complex {
    type Real = Real;

    #[inline(always)]
    fn real(value: f64) -> Real {
        Real::splat(value)
    }

    #[inline(always)]
    fn conjugate(self) -> Self {
        self.conj()
    }

    #[inline(always)]
    fn dot(self, other: Self) -> Real {
        self.re * other.re + self.im * other.im
    }
}

/// A [`Normal`] in each lane.
pub(super) type Hermitian = super::hermitian::Hermitian<Complex>;

/// What the data at one frequency say of two amplitudes g: twice the log likelihood is
/// 2 Re(g†·overlap) − g†·normal·g.
#[derive(Clone, Copy, Default)]
pub(super) struct Measurement {
    pub(super) overlap: [Complex; 2],
    pub(super) normal: Hermitian,
}

impl Measurement {
    #[inline(always)]
    pub(super) fn splat(overlap: Pair, normal: Normal) -> Self {
        Self {
            overlap: [Complex::splat(overlap[0]), Complex::splat(overlap[1])],
            normal: Hermitian {
                plus: Real::splat(normal.plus),
                cross: Real::splat(normal.cross),
                mixed: Complex::splat(normal.mixed),
            },
        }
    }

    /// For amplitudes that are first multiplied by `template`.
    #[inline(always)]
    pub(super) fn through(self, template: Complex) -> Self {
        Self {
            overlap: [
                self.overlap[0] * template.conj(),
                self.overlap[1] * template.conj(),
            ],
            normal: self.normal.scaled(template.dot(template)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn the_series_match_the_library_functions(x in -20.0..20.0_f64) {
            prop_assert!((Real::splat(x).exp().0[0] / x.exp() - 1.0).abs() < 1e-10);
            prop_assert!((Complex::phasor(Real::splat(x)).lane(0) - C64::cis(TAU * x)).norm() < 1e-12);
        }
    }
}
