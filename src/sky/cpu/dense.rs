//! Many pixels without taps: a matrix product with an argmax.
//!
//! L = d† P d is linear in the N² real numbers of d d†. The matching table of P is built for one
//! tile of directions at a time, and never leaves the first-level cache.

use fearless_simd::prelude::*;
use num_complex::Complex32 as C32;

use super::basis::{Basis, Weights};
use super::lanes::{Best, Complex, Real, is_wide};
use super::table::{BLOCKS_PER_TILE, Table};
use crate::sky::Peak;

/// Six pixels fill the registers: 24 of 32 with AVX-512 and NEON, and 12 of 16 with AVX2.
const GROUP: usize = 6;

/// A Hermitian matrix as real numbers: real parts on and above the diagonal, imaginary ones below.
type Features<T, const N: usize> = [[T; N]; N];

#[inline(always)]
pub(super) fn scan<S: Simd, const N: usize>(
    simd: S,
    table: &Table,
    weights: &Weights<N>,
    pixels: &[C32],
    peaks: &mut [Peak],
) {
    let groups = pixel_features::<N>(pixels);
    let mut best = vec![[Best::new(simd); GROUP]; groups.len()];
    let mut tile = [[[Real::splat(simd, 0.0); N]; N]; BLOCKS_PER_TILE];
    for first in (0..table.blocks()).step_by(BLOCKS_PER_TILE) {
        for (block, features) in (first..).zip(&mut tile) {
            let block = table.block(block);
            if weights.site[N - 1] == 0 {
                let basis = Basis::of_site(simd, block, &weights.whitener, weights.regulator);
                projector_features(simd, &basis, features);
            } else {
                projector_features(simd, &Basis::of_network(simd, block, weights), features);
            }
        }
        for (group, best) in groups.iter().zip(&mut best) {
            if is_wide::<S>() {
                multiply(simd, &tile, first, group, best);
            } else {
                for (block, features) in (first..).zip(&tile) {
                    multiply(simd, std::array::from_ref(features), block, group, best);
                }
            }
        }
    }
    for (peak, best) in peaks.iter_mut().zip(best.as_flattened()) {
        *peak = best.peak(simd);
    }
}

/// Off the diagonal they are doubled, to count both halves of the matrix.
fn pixel_features<const N: usize>(pixels: &[C32]) -> Vec<Features<[f32; GROUP], N>> {
    let (pixels, _) = pixels.as_chunks::<N>();
    let mut groups = vec![[[[0.0; GROUP]; N]; N]; pixels.len().div_ceil(GROUP)];
    for (features, pixels) in groups.iter_mut().zip(pixels.chunks(GROUP)) {
        for (member, d) in pixels.iter().enumerate() {
            for i in 0..N {
                features[i][i][member] = d[i].norm_sqr();
                for j in i + 1..N {
                    let product = 2.0 * d[i].conj() * d[j];
                    features[i][j][member] = product.re;
                    features[j][i][member] = product.im;
                }
            }
        }
    }
    groups
}

#[inline(always)]
#[expect(
    clippy::needless_range_loop,
    reason = "the indices are also used transposed"
)]
fn projector_features<S: Simd, const N: usize>(
    simd: S,
    basis: &Basis<S, N>,
    features: &mut Features<Real<S>, N>,
) {
    for i in 0..N {
        let [plus, cross] = basis.columns[i];
        let (plus, cross) = (plus.scaled(basis.gains[0]), cross.scaled(basis.gains[1]));
        for j in i..N {
            let [other_plus, other_cross] = basis.columns[j];
            let sum = Complex::zero(simd)
                .add_inner(plus, other_plus)
                .add_inner(cross, other_cross);
            // On the diagonal the real part overwrites the imaginary one.
            features[j][i] = sum.im;
            features[i][j] = sum.re;
        }
    }
}

/// The inner loop: a group of pixels against `BLOCKS` blocks of directions.
#[inline(always)]
fn multiply<S: Simd, const N: usize, const BLOCKS: usize>(
    simd: S,
    tile: &[Features<Real<S>, N>; BLOCKS],
    first_block: usize,
    group: &Features<[f32; GROUP], N>,
    best: &mut [Best<S>; GROUP],
) {
    let mut sums = [[Real::splat(simd, 0.0); BLOCKS]; GROUP];
    for (feature, values) in group.as_flattened().iter().enumerate() {
        for (sums, &value) in sums.iter_mut().zip(values) {
            for (sum, block) in sums.iter_mut().zip(tile) {
                *sum = block.as_flattened()[feature].mul_add(value, *sum);
            }
        }
    }
    for member in 0..GROUP {
        let mut running = best[member];
        for (block, &sum) in sums[member].iter().enumerate() {
            running.update(simd, sum, first_block + block);
        }
        best[member] = running;
    }
}
