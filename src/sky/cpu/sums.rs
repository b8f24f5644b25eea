//! The sums over patches: a matrix times a vector, with a running argmax.

use fearless_simd::prelude::*;

use super::lanes::{Best, Real};
use super::table::LANES;
use crate::sky::Peak;
use crate::sky::sums::{SumJob, SumTable, Sums, TILE};

const BLOCKS: usize = TILE / LANES;

/// Twin: `sum` in the shader.
#[inline(always)]
pub(super) fn sum<S: Simd>(
    simd: S,
    table: &SumTable,
    sums: &Sums,
    jobs: &[SumJob],
    peaks: &mut [Peak],
) {
    let mut best = vec![Best::new(simd); jobs.len()];
    // A tile of the table stays in the cache while every patch takes its turn.
    for (tile, values) in table.values.chunks_exact(table.rows * TILE).enumerate() {
        let (blocks, _) = values.as_chunks::<LANES>();
        for (&job, best) in jobs.iter().zip(&mut best) {
            let mut totals = [Real::splat(simd, 0.0); BLOCKS];
            let rows = blocks[job.first_row as usize * BLOCKS..].chunks_exact(BLOCKS);
            for (&feature, row) in sums.of(job).iter().zip(rows) {
                for (total, weights) in totals.iter_mut().zip(row) {
                    *total = Real::load_array_ref(simd, weights).mul_add(feature, *total);
                }
            }
            for (block, total) in totals.into_iter().enumerate() {
                best.update(simd, total, tile * BLOCKS + block);
            }
        }
    }
    for (peak, best) in peaks.iter_mut().zip(best) {
        *peak = best.peak(simd);
    }
}
