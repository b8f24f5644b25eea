//! The posterior over the sky, on HEALPix cells that are split where the probability is.

mod grid;

use std::f64::consts::PI;

use nalgebra::Matrix3;

use crate::Direction;
use crate::sky::{FINEST_DEPTH as MAX_DEPTH, healpix};
pub(super) use grid::AdaptiveGrid;

const SQUARE_DEGREES: f64 = (180.0 / PI) * (180.0 / PI);

#[derive(Clone, Copy, Debug)]
struct SkyCell {
    depth: u8,
    index: u64,
    /// The logarithm of the probability per steradian.
    log_density: f64,
    /// The lowest and the highest among its neighbours, as far as they are known.
    around: [f64; 2],
}

impl SkyCell {
    fn area_sr(self) -> f64 {
        PI / 3.0 / (1_u64 << (2 * self.depth)) as f64
    }

    fn radius(self) -> f64 {
        0.5 / f64::from(1_u32 << self.depth)
    }

    /// Whether it holds the cell `finest` of the greatest depth.
    fn holds(self, finest: u64) -> bool {
        finest >> (2 * (MAX_DEPTH - self.depth)) == self.index
    }

    /// The depth of a flat map in which this is the densest cell.
    fn stored_depth(self) -> u8 {
        self.depth.clamp(5, 8)
    }

    fn probability(self) -> f64 {
        self.log_density.exp() * self.area_sr()
    }
}

/// Where an event came from, as a probability over the whole sky. Unless the source is known, one
/// site's map has two equal, opposite lobes.
#[derive(Clone, Debug)]
pub struct SkyMap {
    /// Densest first.
    cells: Vec<SkyCell>,
    /// From the equatorial frame of the cells to that of the search, if the detector has a site.
    to_search_frame: Option<Matrix3<f64>>,
}

/// ln Σ wᵢ Lᵢ: the integral of a likelihood over the sky, from each ln Lᵢ and the prior share wᵢ that
/// its direction stands for. Every grid is summed here, the coarse one and the adaptive one.
pub(super) fn log_integral(terms: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let peak = terms.clone().fold(f64::MIN, |peak, term| peak.max(term.0));
    let near = terms.filter(|&(log_likelihood, _)| log_likelihood >= peak - 30.0);
    peak + (near.map(|(log_likelihood, share)| (log_likelihood - peak).exp() * share))
        .sum::<f64>()
        .ln()
}

fn rotated(rotation: Option<Matrix3<f64>>, direction: Direction) -> Direction {
    rotation.map_or(direction, |rotation| {
        Direction::of(rotation * direction.unit_vector())
    })
}

impl SkyMap {
    /// Whether the map's longitude and latitude are right ascension and declination. If not, they
    /// are the antenna's.
    pub fn is_equatorial(&self) -> bool {
        self.to_search_frame.is_some()
    }

    /// Directions, in the frame of the search, that each stand for an equal share of the probability.
    pub(super) fn quantiles(&self, count: u32) -> impl Iterator<Item = Direction> {
        // In order of place they are spread evenly, and a change in rounding hardly moves them.
        let mut cells: Vec<&SkyCell> = self.cells.iter().collect();
        cells.sort_unstable_by_key(|cell| cell.index << (2 * (MAX_DEPTH - cell.depth)));
        let mut passed = 0.5;
        cells.into_iter().flat_map(move |cell| {
            let before = passed as usize;
            passed += cell.probability() * f64::from(count);
            (before..passed as usize).map(|_| {
                rotated(
                    self.to_search_frame,
                    healpix::centre(cell.depth, cell.index),
                )
            })
        })
    }

    /// The area of the smallest region that holds `probability`, in square degrees.
    pub fn area_deg2(&self, probability: f64) -> f64 {
        let (mut missing, mut area_sr) = (probability, 0.0);
        for cell in &self.cells {
            if missing <= 0.0 {
                break;
            }
            area_sr += cell.area_sr() * (missing / cell.probability()).min(1.0);
            missing -= cell.probability();
        }
        area_sr * SQUARE_DEGREES
    }

    /// The probability in the smallest credible region that reaches `direction`, which is given
    /// like an event's `theta` and `phi`.
    pub fn credible_level(&self, direction: Direction) -> f64 {
        (self.sum_until(direction, SkyCell::probability)).map_or(1.0, |level| level.min(1.0))
    }

    /// The area of that region.
    pub(crate) fn searched_area_deg2(&self, direction: Direction) -> f64 {
        self.sum_until(direction, SkyCell::area_sr)
            .unwrap_or(4.0 * PI)
            * SQUARE_DEGREES
    }

    /// Adds `of` over the cells that are denser than `direction`, and over half of its own.
    fn sum_until(&self, direction: Direction, of: fn(SkyCell) -> f64) -> Option<f64> {
        let to_map = self.to_search_frame.map(|rotation| rotation.transpose());
        let finest = healpix::index(MAX_DEPTH, rotated(to_map, direction));
        let own = self.cells.iter().position(|cell| cell.holds(finest))?;
        let denser: f64 = self.cells[..own].iter().copied().map(of).sum();
        Some(denser + 0.5 * of(self.cells[own]))
    }

    /// Each cell's depth, index and probability per steradian. Where there is none, that is zero.
    pub(crate) fn densities(&self) -> impl Iterator<Item = (u8, u64, f64)> {
        (self.cells.iter()).map(|cell| (cell.depth, cell.index, cell.log_density.exp()))
    }

    /// The HEALPix `nside` of [`SkyMap::probabilities`]: from 32 to 256, as fine as the map needs.
    pub fn nside(&self) -> u32 {
        1 << self.cells[0].stored_depth()
    }

    /// The probability in each HEALPix pixel, in NESTED order.
    pub fn probabilities(&self) -> Vec<f32> {
        let depth = self.nside().ilog2() as u8;
        let mut pixels = vec![0.0; 12 << (2 * depth)];
        // Zeros compress well, and this much cannot be seen in a sum.
        for cell in self.cells.iter().filter(|cell| cell.probability() > 1e-14) {
            let count = 1_usize << (2 * depth.saturating_sub(cell.depth));
            let first = (cell.index as usize * count) >> (2 * cell.depth.saturating_sub(depth));
            let share = (cell.probability() / count as f64) as f32;
            pixels[first..first + count]
                .iter_mut()
                .for_each(|pixel| *pixel += share);
        }
        pixels
    }
}
