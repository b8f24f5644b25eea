//! A sphere's lone pixels: branch and bound over the tree of cells.
//!
//! Split the pixel into the fit p at a cell's middle and the residual r. A unit signal W h from
//! anywhere in the cell has |r† W h| ≤ sine · |W† r| · |h|, because W† r is normal to the middle's
//! plane, and |h| ≤ 1/σ, where σ is the least gain of W in the cell. So the signal leans towards r
//! by at most an angle θ, and √L ≤ |p| cos θ + |r| sin θ. `docs/sky-scan.md` derives σ.

use std::ops::Range;

use fearless_simd::prelude::*;
use nalgebra::Matrix5;
use num_complex::{Complex32 as C32, Complex64 as C64};

use super::basis::{Basis, Weights};
use super::cells::{Level, MODES, SINE_ROW};
use super::lanes::{Best, Complex, Real, load};
use super::table::{LANES, Row, Table};
use crate::sky::Peak;

/// Allows for rounding in W† r, relative to ‖W‖ |d|. It is some thirty units in the last place.
const RESIDUAL_SLACK: f32 = 4e-6;

/// Allows for rounding in a bound and in the likelihoods that it is held against, relative to |d|².
const ENERGY_SLACK: f32 = 2e-4;

#[inline(always)]
pub(super) fn scan<S: Simd>(
    simd: S,
    (table, levels): (&Table, &[Level]),
    weights: &Weights<MODES>,
    floor: f32,
    pixels: &[C32],
    peaks: &mut [Peak],
) {
    let gains = Gains::of(&weights.whitener);
    let top = levels.len() - 1;
    let mut pending = Vec::with_capacity(levels[top].cells + LANES * top);
    for (values, peak) in pixels.as_chunks().0.iter().zip(peaks) {
        let pixel = Pixel::new(values, weights, gains);
        *peak = Peak::default();
        if pixel.energy * (1.0 + ENERGY_SLACK) < floor {
            continue;
        }
        let mut opened = Some((top, 0..levels[top].cells / LANES));
        loop {
            let needed = floor.max(peak.likelihood);
            if let Some((level, blocks)) = opened.take() {
                pixel.push_cells(simd, levels, level, blocks, needed, &mut pending);
            }
            let Some(cell) = pending.pop() else { break };
            let block = cell.index as usize;
            if cell.bound < needed {
                continue;
            } else if cell.level > 0 {
                opened = Some((cell.level as usize - 1, block..block + 1));
            } else {
                pixel.improve(simd, table, block, peak);
            }
        }
    }
}

/// A cell that may still hold the maximum.
struct Cell {
    bound: f32,
    index: u32,
    level: u32,
}

/// Bounds on the squared singular values of a whitener.
#[derive(Clone, Copy)]
struct Gains {
    least: f32,
    greatest: f32,
}

impl Gains {
    fn of(whitener: &[[C32; MODES]; MODES]) -> Self {
        let whitener =
            Matrix5::from_fn(|i, j| C64::new(whitener[i][j].re.into(), whitener[i][j].im.into()));
        // (Σ σ¹⁶)^⅛ is at most 22% above the greatest σ², and far cheaper than eigenvalues.
        let greatest = |matrix: Matrix5<C64>| {
            let power = (0..3).fold(matrix, |power, _| power.ad_mul(&power));
            power.norm().sqrt().sqrt()
        };
        let least = whitener
            .try_inverse()
            .map_or(0.0, |inverse| greatest(inverse).recip());
        Self {
            // `max` also turns the NaN of an overflow into zero.
            least: (0.999 * least as f32).max(0.0),
            greatest: 1.001 * greatest(whitener) as f32,
        }
    }
}

struct Pixel<'a> {
    values: &'a [C32; MODES],
    energy: f32,
    weights: &'a Weights<MODES>,
    gains: Gains,
}

impl<'a> Pixel<'a> {
    fn new(values: &'a [C32; MODES], weights: &'a Weights<MODES>, gains: Gains) -> Self {
        Self {
            values,
            energy: values.iter().map(C32::norm_sqr).sum(),
            weights,
            gains,
        }
    }

    /// Tries the sixteen directions of a block.
    #[inline(always)]
    fn improve<S: Simd>(&self, simd: S, table: &Table, block: usize, peak: &mut Peak) {
        let Weights {
            whitener,
            regulator,
            ..
        } = self.weights;
        let basis = Basis::of_site(simd, table.block(block), whitener, *regulator);
        let likelihood = basis.likelihood(basis.amplitudes(simd, self.values));
        if likelihood.simd_ge(peak.likelihood).any_true() {
            let mut best = Best::new(simd);
            best.update(simd, likelihood, block);
            let found = best.peak(simd);
            if found.likelihood > peak.likelihood || found.direction < peak.direction {
                *peak = found;
            }
        }
    }

    /// Pushes the cells of `blocks` that may reach `needed`, with the most promising on top.
    #[inline(always)]
    fn push_cells<S: Simd>(
        &self,
        simd: S,
        levels: &[Level],
        level: usize,
        blocks: Range<usize>,
        needed: f32,
        pending: &mut Vec<Cell>,
    ) {
        let mut favourite = None;
        let mut favourite_fit = 0.0;
        for block in blocks {
            let (fits, bounds) = self.bound(simd, levels[level].table.block(block));
            let mut open = bounds.simd_ge(needed).to_bitmask();
            while open != 0 {
                let lane = open.trailing_zeros() as usize;
                open &= open - 1;
                if fits[lane] > favourite_fit {
                    (favourite, favourite_fit) = (Some(pending.len()), fits[lane]);
                }
                pending.push(Cell {
                    bound: bounds[lane],
                    index: (block * LANES + lane) as u32,
                    level: level as u32,
                });
            }
        }
        if let Some(favourite) = favourite {
            let last = pending.len() - 1;
            pending.swap(favourite, last);
        }
    }

    /// The likelihood at the middle of sixteen cells, and the most that it can be inside them.
    #[inline(always)]
    fn bound<S: Simd>(&self, simd: S, cells: &[Row]) -> (Real<S>, Real<S>) {
        let whitener = &self.weights.whitener;
        // A regulator only lowers the likelihood, so the bound leaves it out.
        let basis = Basis::of_site(simd, cells, whitener, 0.0);
        let amplitudes = basis.amplitudes(simd, self.values);
        let fit = basis.likelihood(amplitudes);
        let plus = amplitudes[0].scaled(basis.gains[0]);
        let cross = amplitudes[1].scaled(basis.gains[1]);

        let mut null = Real::splat(simd, -0.0);
        let mut pull = [Complex::zero(simd); MODES];
        for ((pair, &value), row) in basis.columns.iter().zip(self.values).zip(whitener) {
            let residual = Complex::splat(simd, value)
                .sub_product(plus, pair[0])
                .sub_product(cross, pair[1]);
            null += residual.power();
            for (pull, &weight) in pull.iter_mut().zip(row) {
                *pull = pull.add_inner(Complex::splat(simd, weight), residual);
            }
        }
        let mut pull_power = Real::splat(simd, -0.0);
        for pull in pull {
            pull_power += pull.power();
        }

        let sine = load(simd, &cells[SINE_ROW]);
        let slack = RESIDUAL_SLACK * (self.gains.greatest * self.energy).sqrt();
        // |r| sin θ, squared.
        let lean = pull_power.sqrt().mul_add(sine, slack);
        let lean = lean * lean / self.least_gain(simd, basis.invariants, sine);
        let sin_squared = lean / null;
        let reach = (fit * (-sin_squared + 1.0)).sqrt() + lean.sqrt();
        // Once θ passes the angle between d and the fit, or is NaN, only the energy bounds L.
        let limited = (sin_squared * self.energy).simd_lt(null);
        let bound = limited.select(reach * reach, Real::splat(simd, self.energy));
        (fit, bound + ENERGY_SLACK * self.energy)
    }

    /// A lower bound on |W h|² for unit h in any plane of the cell.
    #[inline(always)]
    fn least_gain<S: Simd>(&self, simd: S, invariants: [Real<S>; 2], sine: Real<S>) -> Real<S> {
        let Gains { least, greatest } = self.gains;
        let zero = Real::splat(simd, 0.0);
        let [trace, determinant] = invariants;
        let gap = trace.mul_sub(trace, determinant * 4.0).max(zero).sqrt();
        // The normal matrix's smaller eigenvalue, less the rounding error of `gap`.
        let at_middle = determinant * 1.996 / (trace + gap + f32::MIN_POSITIVE);
        let kept = ((at_middle - least).max(zero) * (-sine).mul_add(sine, 1.0)).sqrt();
        let excess = (kept - sine * (greatest - least).sqrt()).max(zero);
        excess.mul_add(excess, least)
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;

    use super::*;
    use crate::bench::problem::Sky;
    use crate::sky::cpu::cells;
    use crate::sky::reference;

    #[test]
    fn every_cell_is_bounded_and_most_are_ruled_out() {
        let sky = Sky::new("minigrail", 64).unwrap();
        let levels = cells::levels(&sky.response);
        for (seed, frequency_hz) in (0..).zip([2600.0, 2735.0, 2780.0, 2825.0, 2950.0]) {
            let layer = sky.layer(frequency_hz, 1.0, 1, seed);
            let truth: Vec<f64> = (0..sky.response.grid().len())
                .map(|direction| reference::likelihood(&sky.response, &layer, 0, direction))
                .collect();
            let greatest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max) as f32;
            let weights = Weights::new(&sky.response, &layer);
            let values = layer.pixels.first_chunk().unwrap();
            let pixel = Pixel::new(values, &weights, Gains::of(&weights.whitener));
            let bounds = |level: &Level| -> Vec<f32> {
                let blocks = (0..level.cells / LANES).map(|block| level.table.block(block));
                let baseline = fearless_simd::Level::baseline();
                blocks
                    .flat_map(|cells| dispatch!(baseline, simd => *pixel.bound(simd, cells).1))
                    .collect()
            };
            for level in &levels {
                for (bound, cell) in bounds(level)
                    .into_iter()
                    .zip(truth.chunks(truth.len() / level.cells))
                {
                    assert!(bound >= greatest(cell), "{frequency_hz} Hz");
                }
            }
            let maximum = greatest(&truth);
            let open = bounds(&levels[0])
                .into_iter()
                .filter(|&bound| bound >= maximum)
                .count();
            assert!(
                open < levels[0].cells / 2,
                "{open} cells at {frequency_hz} Hz"
            );
        }
    }
}
