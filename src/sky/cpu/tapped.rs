//! Pixels whose channels have taps, so that the data depend on the direction.
//!
//! A patch's directions are neighbours and need only a few adjacent taps. One load and a shuffle
//! therefore do the work of a gather.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, u8x64, u32x16};
use num_complex::Complex32 as C32;

use super::basis::{Basis, Weights};
use super::lanes::{Best, Complex, Real, is_wide};
use super::table::{LANES, Table};
use crate::sky::Peak;

/// Pixels that share each load of the basis, where there are registers for it.
const GROUP: usize = 4;

#[inline(always)]
pub(super) fn scan<S: Simd, const N: usize>(
    simd: S,
    table: &Table,
    weights: &Weights<N>,
    pixels: &[C32],
    peaks: &mut [Peak],
) {
    let channels = weights.channels();
    let planes = Planes::new(pixels, peaks.len());
    let mut best = vec![Best::new(simd); peaks.len()];
    let mut lookups = [Lookup::fixed(simd, 0); N];
    for index in 0..table.patches() {
        let patch = table.patch(index);
        let basis = Basis::of_network(simd, patch, weights);
        let mut start = 0;
        for (channel, lookup) in lookups[..channels].iter_mut().enumerate() {
            let reach = weights.reach[channel];
            if reach == 0 {
                lookup.first = start;
            } else {
                let (_, tap) = weights.delay_and_tap(simd, patch, channel);
                *lookup = Lookup::new(start, tap + reach as f32);
            }
            start += 2 * reach + 1;
        }
        let lookups = &lookups[..channels];
        let grouped = if is_wide::<S>() {
            best.len() / GROUP * GROUP
        } else {
            0
        };
        for first in (0..grouped).step_by(GROUP) {
            let group = likelihoods::<S, N, GROUP>(simd, &basis, lookups, &planes, first);
            for (best, likelihood) in best[first..][..GROUP].iter_mut().zip(group) {
                best.update(simd, likelihood, index);
            }
        }
        for (pixel, best) in best.iter_mut().enumerate().skip(grouped) {
            let [likelihood] = likelihoods(simd, &basis, lookups, &planes, pixel);
            best.update(simd, likelihood, index);
        }
    }
    for (peak, best) in peaks.iter_mut().zip(best) {
        *peak = best.peak(simd);
    }
}

#[inline(always)]
fn likelihoods<S: Simd, const N: usize, const PIXELS: usize>(
    simd: S,
    basis: &Basis<S, N>,
    lookups: &[Lookup<S>],
    planes: &Planes,
    first_pixel: usize,
) -> [Real<S>; PIXELS] {
    let mut sums = [[Complex::zero(simd); 2]; PIXELS];
    for (pair, lookup) in basis.columns.iter().zip(lookups) {
        for (member, sums) in sums.iter_mut().enumerate() {
            let value = lookup.read(simd, planes, first_pixel + member);
            *sums = [
                sums[0].add_inner(pair[0], value),
                sums[1].add_inner(pair[1], value),
            ];
        }
    }
    let mut likelihoods = [Real::splat(simd, 0.0); PIXELS];
    for (likelihood, sums) in likelihoods.iter_mut().zip(sums) {
        *likelihood = basis.likelihood(sums);
    }
    likelihoods
}

/// The real and imaginary parts of pixels, padded so that a window may start at any tap.
struct Planes {
    re: Vec<f32>,
    im: Vec<f32>,
    stride: usize,
}

impl Planes {
    fn new(pixels: &[C32], count: usize) -> Self {
        let padded = pixels.iter().chain(&[C32::ZERO; LANES]);
        let (re, im) = padded.map(|value| (value.re, value.im)).unzip();
        let stride = pixels.len() / count;
        Self { re, im, stride }
    }
}

/// Where each direction of a patch finds one channel in a pixel.
#[derive(Clone, Copy)]
struct Lookup<S: Simd> {
    first: usize,
    /// The greatest of `offsets`.
    spread: usize,
    /// Each lane's tap, counted from `first`.
    offsets: u32x16<S>,
    /// The bytes of each lane's tap in its window.
    shuffle: u8x64<S>,
}

impl<S: Simd> Lookup<S> {
    /// The number of taps that one cheap shuffle chooses from.
    #[inline(always)]
    fn window() -> usize {
        if is_wide::<S>() { LANES } else { 4 }
    }

    #[inline(always)]
    fn fixed(simd: S, first: usize) -> Self {
        Self::new(first, Real::splat(simd, 0.0))
    }

    #[inline(always)]
    fn new(start: usize, taps: Real<S>) -> Self {
        let taps: u32x16<S> = taps.to_int();
        let least = taps.reduce_min();
        let offsets = taps - least;
        let in_window = offsets & (Self::window() as u32 - 1);
        Self {
            first: start + least as usize,
            spread: offsets.reduce_max() as usize,
            offsets,
            shuffle: (in_window * 0x0404_0404 + u32::from_ne_bytes([0, 1, 2, 3])).to_bytes(),
        }
    }

    #[inline(always)]
    fn read(&self, simd: S, planes: &Planes, pixel: usize) -> Complex<S> {
        let at = pixel * planes.stride + self.first;
        if self.spread == 0 {
            return Complex::splat(simd, C32::new(planes.re[at], planes.im[at]));
        }
        let mut re = self.pick(simd, &planes.re, at);
        let mut im = self.pick(simd, &planes.im, at);
        let mut skip = Self::window();
        while skip <= self.spread {
            let beyond = self.offsets.simd_ge(skip as u32);
            re = beyond.select(self.pick(simd, &planes.re, at + skip), re);
            im = beyond.select(self.pick(simd, &planes.im, at + skip), im);
            skip += Self::window();
        }
        Complex { re, im }
    }

    #[inline(always)]
    fn pick(&self, simd: S, plane: &[f32], at: usize) -> Real<S> {
        let window = &plane[at..at + Self::window()];
        if is_wide::<S>() {
            Real::from_slice(simd, window).swizzle_dyn(self.shuffle)
        } else {
            Real::block_splat(f32x4::from_slice(simd, window))
                .swizzle_dyn_within_blocks(self.shuffle)
        }
    }
}
