//! Many pixels without taps: a matrix product with an argmax.
//!
//! L = d† P d is linear in the N² real numbers of d d†. The matching table of P is built for one
//! tile of directions at a time, and never leaves the first-level cache.

use fearless_simd::prelude::*;
use num_complex::Complex32 as C32;

use super::basis::{Basis, Weights};
use super::lanes::{Best, Complex, Real, is_wide};
use super::table::{PATCHES_PER_TILE, Row, Table};
use crate::sky::Peak;

/// Six pixels fill the registers: 24 of 32 with AVX-512 and NEON, and 12 of 16 with AVX2.
pub(super) const GROUP: usize = 6;

/// A Hermitian matrix as real numbers: real parts on and above the diagonal, imaginary ones below.
pub(super) type Features<T, const N: usize> = [[T; N]; N];

#[inline(always)]
pub(super) fn scan<S: Simd, const N: usize>(
    simd: S,
    table: &Table,
    weights: &Weights<N>,
    pixels: &[C32],
    peaks: &mut [Peak],
) {
    let mut features = pixel_features::<N>(pixels);
    features.resize(peaks.len().next_multiple_of(GROUP), [[0.0; N]; N]);
    let mut best = vec![Best::new(simd); features.len()];
    let mut highest = vec![[0.0; GROUP]; features.len() / GROUP];
    let mut tile = [[[Real::splat(simd, 0.0); N]; N]; PATCHES_PER_TILE];
    for first in (0..table.patches()).step_by(PATCHES_PER_TILE) {
        for (patch, features) in (first..).zip(&mut tile) {
            projectors(simd, table.patch(patch), weights, features);
        }
        let groups = features.as_chunks::<GROUP>().0.iter().zip(&mut highest);
        for ((group, highest), best) in groups.zip(best.as_chunks_mut::<GROUP>().0) {
            if is_wide::<S>() {
                let sums = products(simd, &tile, group.each_ref());
                for (best, sums) in best.iter_mut().zip(sums) {
                    best.update_with_all(simd, sums, first);
                }
            } else {
                let mut sums = [[Real::splat(simd, 0.0); PATCHES_PER_TILE]; GROUP];
                for (patch, features) in tile.iter().enumerate() {
                    let each = products(simd, std::array::from_ref(features), group.each_ref());
                    for (sums, [sum]) in sums.iter_mut().zip(each) {
                        sums[patch] = sum;
                    }
                }
                // Without mask registers an update is dear, and most would change nothing.
                for pixel in 0..GROUP {
                    let [a, b, c, d] = &sums[pixel];
                    let most = a.max(*b).max(c.max(*d));
                    if most.simd_gt(highest[pixel]).any_true() {
                        highest[pixel] = most.reduce_max();
                        best[pixel].update_with_all(simd, sums[pixel], first);
                    }
                }
            }
        }
    }
    for (peak, best) in peaks.iter_mut().zip(best) {
        *peak = best.peak(simd);
    }
}

/// Off the diagonal they are doubled, to count both halves of the matrix. Inlined, it would be compiled to
/// slow scatters.
#[inline(never)]
pub(super) fn pixel_features<const N: usize>(pixels: &[C32]) -> Vec<Features<f32, N>> {
    let (pixels, _) = pixels.as_chunks::<N>();
    let mut all = vec![[[0.0; N]; N]; pixels.len()];
    for (features, d) in all.iter_mut().zip(pixels) {
        for i in 0..N {
            features[i][i] = d[i].norm_sqr();
            for j in i + 1..N {
                let product = 2.0 * d[i].conj() * d[j];
                (features[i][j], features[j][i]) = (product.re, product.im);
            }
        }
    }
    all
}

/// P for each direction of a `patch`. It has a stack frame of its own, which in an unoptimised build
/// is too large to repeat in each caller.
#[inline(always)]
pub(super) fn projectors<S: Simd, const N: usize>(
    simd: S,
    patch: &[Row],
    weights: &Weights<N>,
    features: &mut Features<Real<S>, N>,
) {
    if weights.site[N - 1] == 0 {
        simd.vectorize(
            #[inline(always)]
            || {
                let basis = Basis::of_site(simd, patch, &weights.whitener, weights.regulator);
                projector_features(simd, &basis, features);
            },
        );
    } else {
        simd.vectorize(
            #[inline(always)]
            || projector_features(simd, &Basis::of_network(simd, patch, weights), features),
        );
    }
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

/// The inner loop: the likelihoods of a group of pixels in `PATCHES` patches of directions, or the
/// other way round.
#[inline(always)]
pub(super) fn products<S: Simd, const N: usize, const PATCHES: usize>(
    simd: S,
    tile: &[Features<Real<S>, N>; PATCHES],
    group: [&Features<f32, N>; GROUP],
) -> [[Real<S>; PATCHES]; GROUP] {
    let mut sums = [[Real::splat(simd, 0.0); PATCHES]; GROUP];
    for feature in 0..N * N {
        for (sums, pixel) in sums.iter_mut().zip(group) {
            let value = pixel.as_flattened()[feature];
            for (sum, patch) in sums.iter_mut().zip(tile) {
                *sum = patch.as_flattened()[feature].mul_add(value, *sum);
            }
        }
    }
    sums
}
