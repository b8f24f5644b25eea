//! Many pixels of a sphere: the likelihood on a coarse lattice rules out most of the sky.
//!
//! Within a square of the lattice, P is a weighted mean of its corners' plus a remainder R. So
//! L ≤ the highest corner + ‖R‖ |d|². The remainder is measured for every direction and layer, so
//! nothing is assumed of its size. It falls as the square of the lattice's step, and depends on
//! the whitener alone, so the next block need not measure it again.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use fearless_simd::prelude::*;
use num_complex::Complex32 as C32;

use super::MODES;
use super::basis::Weights;
use super::dense::{Features, GROUP, pixel_features, products, projectors};
use super::lanes::{Best, Real, load};
use super::table::{LANES, Row, Table};
use crate::sky::{Peak, SkyResponse};
use crate::threads::lock;

/// Allows for rounding in the likelihoods, relative to |d|².
const ENERGY_SLACK: f32 = 2e-5;

/// The vectors of likelihoods on the lattice that are worth keeping: 2 MB.
const KEPT_VECTORS: usize = 1 << 15;
/// The remainders that are worth keeping: 16 MB, or those of a few noise estimates.
const KEPT_REMAINDERS: usize = 1 << 22;
const KEPT_LAYERS: usize = 4096;
/// The direction of a peak that has not been reached.
const NOWHERE: u32 = u32::MAX;

type Matrix<T> = Features<T, MODES>;

/// Every `side`th direction along both axes of each HEALPix base cell, and the last.
pub(super) struct Lattice {
    /// `[base cell][row][column]`
    corners: Table,
    squares: Vec<Square>,
    /// `[square][patch]`. In the grid's own order, the processor would wait for each square.
    insides: Table,
    /// The greatest ‖R‖ in each square, by the bits of a whitener.
    remainders: Mutex<BTreeMap<[u64; MODES * MODES], Arc<[f32]>>>,
    /// Corners in a row, and in all.
    width: usize,
    len: usize,
    /// `[kind of square][patch][corner]`: the weights of the mean.
    shares: [Vec<[Row; 4]>; 4],
}

struct Square {
    first_patch: usize,
    first_corner: usize,
    /// The last square along an axis is a step shorter between its corners.
    kind: usize,
}

/// The place in NESTED order of a column and a row.
fn nested(column: usize, row: usize) -> usize {
    let bit = |k: usize| (column >> k & 1) << (2 * k) | (row >> k & 1) << (2 * k + 1);
    (0..16).map(bit).sum()
}

impl Lattice {
    /// `None` for a grid that is too coarse to gain anything.
    pub(super) fn new(response: &SkyResponse) -> Option<Self> {
        let nside = response.grid().nside() as usize;
        let side = match nside {
            ..32 => return None,
            32 | 64 => 4,
            _ => 8,
        };
        let (count, area) = (nside / side, nside * nside);
        let (mut corners, mut squares) = (Vec::new(), Vec::new());
        for first in (0..response.grid().len()).step_by(area) {
            for (row, column) in (0..=count).flat_map(|r| (0..=count).map(move |c| (r, c))) {
                let [x, y] = [column, row].map(|k| (k * side).min(nside - 1));
                let direction = first + nested(x, y);
                squares.extend((row < count && column < count).then(|| Square {
                    first_patch: direction / LANES,
                    first_corner: corners.len(),
                    kind: usize::from(column + 1 == count) + 2 * usize::from(row + 1 == count),
                }));
                corners.push(direction);
            }
        }
        let shares = |kind: usize| {
            let mut patches = vec![[Row([0.0; LANES]); 4]; side * side / LANES];
            for (row, column) in (0..side).flat_map(|r| (0..side).map(move |c| (r, c))) {
                let x = column as f32 / (side - kind % 2) as f32;
                let y = row as f32 / (side - kind / 2) as f32;
                let each = [(1.0 - x) * (1.0 - y), x * (1.0 - y), (1.0 - x) * y, x * y];
                let place = nested(column, row);
                for (shares, share) in patches[place / LANES].iter_mut().zip(each) {
                    shares.0[place % LANES] = share;
                }
            }
            patches
        };
        Some(Self {
            corners: Table::new(corners.len(), response.row_count(), |corner| {
                response.rows(corners[corner])
            }),
            insides: Table::new(response.grid().len(), response.row_count(), |place| {
                let (square, inside) = (place / (side * side), place % (side * side));
                response.rows(squares[square].first_patch * LANES + inside)
            }),
            remainders: Mutex::default(),
            squares,
            width: count + 1,
            len: corners.len(),
            shares: std::array::from_fn(shares),
        })
    }

    fn known_remainders(&self, weights: &Weights<MODES>) -> Option<Arc<[f32]>> {
        let key: [u64; MODES * MODES] = bytemuck::cast(weights.whitener);
        lock(&self.remainders).get(&key).cloned()
    }

    fn keep_remainders(&self, weights: &Weights<MODES>, remainders: Vec<f32>) {
        let mut all = lock(&self.remainders);
        if all.len() >= KEPT_LAYERS.min(KEPT_REMAINDERS / remainders.len()) {
            all.clear();
        }
        all.insert(bytemuck::cast(weights.whitener), remainders.into());
    }

    /// P in each of the `patches` of a square.
    #[inline(always)]
    fn fill<S: Simd>(
        &self,
        simd: S,
        square: usize,
        weights: &Weights<MODES>,
        patches: &mut [Matrix<Real<S>>],
    ) {
        for (index, patch) in (square * patches.len()..).zip(patches) {
            projectors(simd, self.insides.patch(index), weights, patch);
        }
    }

    /// P at each corner, and then zeros to fill a group.
    #[inline(always)]
    fn projectors<S: Simd>(&self, simd: S, weights: &Weights<MODES>) -> Vec<Matrix<f32>> {
        let mut all = vec![Matrix::default(); self.len.next_multiple_of(GROUP)];
        let mut patch = [[Real::splat(simd, 0.0); MODES]; MODES];
        for (index, corners) in all[..self.len].chunks_mut(LANES).enumerate() {
            projectors(simd, self.corners.patch(index), weights, &mut patch);
            for (lane, corner) in corners.iter_mut().enumerate() {
                for (value, lanes) in corner
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(patch.as_flattened())
                {
                    *value = lanes[lane];
                }
            }
        }
        all
    }
}

/// Finds each maximum. On the lattice, a vector holds pixels, and `VECTORS` of
/// them are taken at once.
#[inline(always)]
pub(super) fn scan<S: Simd, const VECTORS: usize>(
    simd: S,
    lattice: &Lattice,
    weights: &Weights<MODES>,
    pixels: &[C32],
    peaks: &mut [Peak],
) {
    let (features, zero) = (pixel_features::<MODES>(pixels), Real::splat(simd, 0.0));
    let count = features.len().div_ceil(LANES).next_multiple_of(VECTORS);
    let (mut vectors, mut energies) = (vec![[[zero; MODES]; MODES]; count], vec![zero; count]);
    for (pixel, features) in features.iter().enumerate() {
        let lanes = vectors[pixel / LANES].as_flattened_mut().iter_mut();
        lanes
            .zip(features.as_flattened())
            .for_each(|(lanes, x)| lanes[pixel % LANES] = *x);
        energies[pixel / LANES][pixel % LANES] = (0..MODES).map(|i| features[i][i]).sum();
    }
    let (tiles, _) = vectors.as_chunks::<VECTORS>();
    let corners = lattice.projectors(simd, weights);
    let (groups, _) = corners.as_chunks::<GROUP>();

    // On a fine lattice only two rows of the corners' likelihoods are kept, and made a second time.
    let keeps_all = corners.len() * count <= KEPT_VECTORS;
    let kept = if keeps_all {
        corners.len()
    } else {
        lattice.width + 1 + GROUP
    };
    let ring = kept.next_power_of_two();
    let (mut values, mut made) = (vec![zero; ring * count], 0);
    let mut needed = vec![zero; count];
    for (index, (tile, needed)) in tiles
        .iter()
        .zip(needed.as_chunks_mut::<VECTORS>().0)
        .enumerate()
    {
        let mut highest = *needed;
        for (first, group) in (0..).step_by(GROUP).zip(groups) {
            for (corner, sums) in (first..).zip(products(simd, tile, group.each_ref())) {
                for (highest, sum) in highest.iter_mut().zip(sums) {
                    *highest = highest.max(sum);
                }
                if keeps_all {
                    values[corner * count + index * VECTORS..][..VECTORS].copy_from_slice(&sums);
                    made = corners.len();
                }
            }
        }
        *needed = highest;
    }
    // Starting just below the best corner, few directions raise a peak.
    for (pixel, peak) in peaks.iter_mut().enumerate() {
        *peak = Peak {
            likelihood: needed[pixel / LANES][pixel % LANES] * (1.0 - ENERGY_SLACK),
            direction: NOWHERE,
        };
    }

    let mut patches = vec![[[zero; MODES]; MODES]; lattice.shares[0].len()];
    let (mut masks, mut open) = (
        vec![0_u64; count.div_ceil(4)],
        Vec::with_capacity(peaks.len()),
    );
    let (known, mut measured) = (lattice.known_remainders(weights), Vec::new());
    for (place, square) in lattice.squares.iter().enumerate() {
        let (first, width) = (square.first_corner, lattice.width);
        let own = [first, first + 1, first + width, first + width + 1];
        while made <= own[3] {
            for (index, tile) in tiles.iter().enumerate() {
                let sums = products(simd, tile, groups[made / GROUP].each_ref());
                for (corner, sums) in (made..).zip(sums) {
                    let place = (corner & (ring - 1)) * count + index * VECTORS;
                    values[place..][..VECTORS].copy_from_slice(&sums);
                }
            }
            made += GROUP;
        }

        if known.is_none() {
            lattice.fill(simd, place, weights, &mut patches);
            let (shares, matrices) = (&lattice.shares[square.kind], own.map(|k| &corners[k]));
            measured.push(match patches.len() {
                1 => remainder::<S, 1>(simd, &patches, matrices, shares),
                _ => remainder::<S, 4>(simd, &patches, matrices, shares),
            });
        }
        let slack = known.as_deref().unwrap_or(&measured)[place] + ENERGY_SLACK;
        let [a, b, c, d] = own.map(|corner| (corner & (ring - 1)) * count);
        let (a, b, c, d) = (
            &values[a..][..count],
            &values[b..][..count],
            &values[c..][..count],
            &values[d..][..count],
        );
        let (energies, needed) = (&energies[..count], &needed[..count]);
        let each: &mut [u16] = &mut bytemuck::cast_slice_mut(&mut masks)[..count];
        for k in 0..count {
            let bound = energies[k].mul_add(slack, a[k].max(b[k]).max(c[k].max(d[k])));
            each[k] = (bound.simd_gt(needed[k]).to_bitmask() as u16).to_le();
        }
        open.clear();
        for (first, &mask) in (0..).step_by(64).zip(&masks) {
            let mut mask = u64::from_le(mask);
            while mask != 0 {
                open.push(first + mask.trailing_zeros() as usize);
                mask &= mask - 1;
            }
        }

        if known.is_some() && !open.is_empty() {
            lattice.fill(simd, place, weights, &mut patches);
        }
        for some in open.chunks(GROUP) {
            let group = std::array::from_fn(|k| &features[some[k.min(some.len() - 1)]]);
            for (index, patch) in (square.first_patch..).zip(&patches) {
                let sums = products(simd, std::array::from_ref(patch), group);
                for (&pixel, [sum]) in some.iter().zip(sums) {
                    if sum.simd_gt(peaks[pixel].likelihood).any_true() {
                        let mut best = Best::new(simd);
                        best.update(simd, sum, index);
                        peaks[pixel] = best.peak(simd);
                    }
                }
            }
        }
    }
    if known.is_none() {
        lattice.keep_remainders(weights, measured);
    }
    for peak in peaks.iter_mut().filter(|peak| peak.direction == NOWHERE) {
        *peak = Peak::default();
    }
}

/// The greatest Frobenius norm of R in the `PATCHES` patches of a square.
#[inline(always)]
fn remainder<S: Simd, const PATCHES: usize>(
    simd: S,
    patches: &[Matrix<Real<S>>],
    corners: [&Matrix<f32>; 4],
    shares: &[[Row; 4]],
) -> f32 {
    let (patches, shares, zero) = (
        &patches[..PATCHES],
        &shares[..PATCHES],
        Real::splat(simd, 0.0),
    );
    let mut sums = [zero; PATCHES];
    for feature in 0..MODES * MODES {
        // Each entry off the diagonal stands for two.
        let entries = if feature % (MODES + 1) == 0 { 1.0 } else { 2.0 };
        for (sum, (patch, shares)) in sums.iter_mut().zip(patches.iter().zip(shares)) {
            let mut error = -patch.as_flattened()[feature];
            for (share, corner) in shares.iter().zip(corners) {
                error = load(simd, share).mul_add(corner.as_flattened()[feature], error);
            }
            *sum = error.mul_add(error * entries, *sum);
        }
    }
    let mut worst = zero;
    for sum in sums {
        worst = worst.max(sum);
    }
    worst.reduce_max().sqrt()
}
