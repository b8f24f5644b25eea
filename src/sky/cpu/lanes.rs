//! Arithmetic on sixteen directions at once.
//!
//! Everything here is inlined into a function compiled for one instruction set. Closures may not
//! be, which is why the kernels use plain loops.

use std::f32::consts::{LN_2, LOG2_E, PI};

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u32x16};
use num_complex::Complex32 as C32;

use super::table::{LANES, Row};
use crate::sky::Peak;

pub(crate) type Real<S> = f32x16<S>;

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, row: &Row) -> Real<S> {
    Real::load_array_ref(simd, &row.0)
}

/// Whether sixteen lanes are a single register.
#[inline(always)]
pub(crate) fn is_wide<S: Simd>() -> bool {
    S::f32s::LEN == LANES
}

#[derive(Clone, Copy)]
pub(crate) struct Complex<S: Simd> {
    pub re: Real<S>,
    pub im: Real<S>,
}

impl<S: Simd> Complex<S> {
    #[inline(always)]
    pub(crate) fn splat(simd: S, value: C32) -> Self {
        Self {
            re: Real::splat(simd, value.re),
            im: Real::splat(simd, value.im),
        }
    }

    /// Negative zero, which the compiler may drop from a sum.
    #[inline(always)]
    pub(crate) fn zero(simd: S) -> Self {
        Self::splat(simd, C32::new(-0.0, -0.0))
    }

    /// exp(2πi · turns), from the Taylor series of half the angle. It is good to 3e-7.
    #[inline(always)]
    pub(crate) fn phasor(simd: S, turns: Real<S>) -> Self {
        let x = (turns - turns.round_ties_even()) * PI;
        let square = x * x;
        let (mut sin, mut cos) = (
            Real::splat(simd, 0.0),
            Real::splat(simd, 1.0 / 479_001_600.0),
        );
        for (odd, even) in [
            (-1.0 / 39_916_800.0, -1.0 / 3_628_800.0),
            (1.0 / 362_880.0, 1.0 / 40_320.0),
            (-1.0 / 5040.0, -1.0 / 720.0),
            (1.0 / 120.0, 1.0 / 24.0),
            (-1.0 / 6.0, -0.5),
            (1.0, 1.0),
        ] {
            sin = sin.mul_add(square, odd);
            cos = cos.mul_add(square, even);
        }
        sin *= x;
        Self {
            re: cos.mul_sub(cos, sin * sin),
            im: (sin + sin) * cos,
        }
    }

    #[inline(always)]
    pub(crate) fn scaled(self, factor: Real<S>) -> Self {
        Self {
            re: self.re * factor,
            im: self.im * factor,
        }
    }

    /// self + a · b
    #[inline(always)]
    pub(crate) fn add_scaled(self, a: Self, b: Real<S>) -> Self {
        Self {
            re: a.re.mul_add(b, self.re),
            im: a.im.mul_add(b, self.im),
        }
    }

    /// self + a · b
    #[inline(always)]
    pub(crate) fn add_product(self, a: Self, b: Self) -> Self {
        Self {
            re: (-a.im).mul_add(b.im, a.re.mul_add(b.re, self.re)),
            im: a.im.mul_add(b.re, a.re.mul_add(b.im, self.im)),
        }
    }

    /// self − a · b
    #[inline(always)]
    pub(crate) fn sub_product(self, a: Self, b: Self) -> Self {
        Self {
            re: a.im.mul_add(b.im, (-a.re).mul_add(b.re, self.re)),
            im: (-a.im).mul_add(b.re, (-a.re).mul_add(b.im, self.im)),
        }
    }

    /// self + a* · b
    #[inline(always)]
    pub(crate) fn add_inner(self, a: Self, b: Self) -> Self {
        Self {
            re: a.im.mul_add(b.im, a.re.mul_add(b.re, self.re)),
            im: (-a.im).mul_add(b.re, a.re.mul_add(b.im, self.im)),
        }
    }

    #[inline(always)]
    pub(crate) fn power(self) -> Real<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }
}

/// Each lane's greatest likelihood so far, and the patch that it came from.
#[derive(Clone, Copy)]
pub(crate) struct Best<S: Simd> {
    likelihood: Real<S>,
    patch: u32x16<S>,
}

impl<S: Simd> Best<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S) -> Self {
        Self::below(simd, 0.0)
    }

    /// For values that are no less than `least`.
    #[inline(always)]
    pub(crate) fn below(simd: S, least: f32) -> Self {
        Self {
            likelihood: Real::splat(simd, least),
            patch: u32x16::splat(simd, 0),
        }
    }

    #[inline(always)]
    pub(crate) fn update(&mut self, simd: S, likelihood: Real<S>, patch: usize) {
        let better = likelihood.simd_gt(self.likelihood);
        self.likelihood = better.select(likelihood, self.likelihood);
        self.patch = better.select(u32x16::splat(simd, patch as u32), self.patch);
    }

    /// [`Self::update`] with the patches from `first` on.
    #[inline(always)]
    pub(crate) fn update_with_all<const PATCHES: usize>(
        &mut self,
        simd: S,
        likelihoods: [Real<S>; PATCHES],
        first: usize,
    ) {
        let mut running = *self;
        for (patch, likelihood) in (first..).zip(likelihoods) {
            running.update(simd, likelihood, patch);
        }
        *self = running;
    }

    /// The best of the lanes. A tie goes to the first direction.
    #[inline(always)]
    pub(crate) fn peak(self, simd: S) -> Peak {
        let lanes =
            u32x16::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
        let likelihood = self.likelihood.reduce_max();
        let winners = self.likelihood.simd_eq(likelihood);
        let directions = self.patch * LANES as u32 + lanes;
        Peak {
            likelihood,
            direction: winners
                .select(directions, u32x16::splat(simd, u32::MAX))
                .reduce_min(),
        }
    }
}

/// Of positive numbers, to 2e-7: the exponent, and the series of 2 artanh((m − 1)/(m + 1)) for the
/// mantissa m.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: Real<S>) -> Real<S> {
    const ROOT_HALF: i32 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32;
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - ROOT_HALF) >> 23;
    let mantissa: Real<S> = (bits - (exponent << 23)).bitcast();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = square
        .mul_add(2.0 / 7.0, 2.0 / 5.0)
        .mul_add(square, 2.0 / 3.0);
    let exponent: Real<S> = exponent.to_float();
    exponent.mul_add(LN_2, series.mul_add(square, 2.0) * ratio)
}

/// Of numbers up to 0, to 5e-5.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Real<S>) -> Real<S> {
    let power = x.max(-80.0) * LOG2_E;
    let whole = power.round_ties_even();
    let rest = (power - whole) * LN_2;
    let series = rest.mul_add(1.0 / 24.0, 1.0 / 6.0).mul_add(rest, 0.5);
    let exponent: u32x16<S> = (whole + 127.0).to_int::<i32x16<S>>().bitcast();
    series.mul_add(rest, 1.0).mul_add(rest, 1.0) * (exponent << 23).bitcast::<Real<S>>()
}
