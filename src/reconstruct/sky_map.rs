//! The posterior over the sky, on HEALPix cells that are split where the probability is.

use std::f64::consts::PI;

use nalgebra::Matrix3;

use super::Fit;
use super::evidence::Evidence;
use crate::sky::healpix;
use crate::{Direction, GpsTime};

const MAX_DEPTH: u8 = 13;
const MAX_ROUNDS: usize = 48;
const SQUARE_DEGREES: f64 = (180.0 / PI) * (180.0 / PI);

#[derive(Clone, Copy, Debug)]
struct Cell {
    depth: u8,
    index: u64,
    /// The logarithm of the probability per steradian.
    log_density: f64,
}

impl Cell {
    fn area_sr(self) -> f64 {
        PI / 3.0 / (1_u64 << (2 * self.depth)) as f64
    }

    fn probability(self) -> f64 {
        self.log_density.exp() * self.area_sr()
    }
}

/// Where an event came from, as a probability over the whole sky. A lone sphere's map has two equal,
/// opposite lobes.
#[derive(Clone, Debug)]
pub struct SkyMap {
    /// Densest first.
    cells: Vec<Cell>,
    /// From the equatorial frame of the cells to that of the search, if the detector has a site.
    to_search_frame: Option<Matrix3<f64>>,
}

impl Fit<'_> {
    /// A map that is to be drawn can be made `fine` also where there is little probability.
    pub(crate) fn sky_map(&self, time: GpsTime, fine: bool) -> SkyMap {
        let (geometry, detector) = (self.geometry, &self.geometry.detector);
        let axis = |ra: f64, dec: f64| Some(detector.from_equatorial(ra, dec, time)?.unit_vector());
        let axes = || {
            Some(Matrix3::from_columns(&[
                axis(0.0, 0.0)?,
                axis(0.5 * PI, 0.0)?,
                axis(0.0, 0.5 * PI)?,
            ]))
        };
        let to_search_frame = axes();
        let waveforms = self.waveforms();
        let evidence = |part| Evidence::new(self.segment, geometry, part, &self.shares);
        let parts = self.waveforms_in_parts();
        let parts: Vec<Evidence> = parts.iter().map(evidence).collect();
        let (priors, slope) = (&geometry.priors, geometry.priors.amplitude_slope);
        let temperature = priors.temperature[0] + priors.temperature[1] * waveforms.second_share;
        let log_posterior = |centre: Direction| {
            let rotated =
                to_search_frame.map(|rotation| Direction::of(rotation * centre.unit_vector()));
            let aim = geometry.aim(rotated.unwrap_or(centre));
            parts
                .iter()
                .map(|part| part.log_posterior(&aim, slope))
                .sum::<f64>()
                / temperature
        };
        let depth = geometry.depth_for(waveforms.frequency_hz + waveforms.bandwidth_hz);
        let splits = priors.splits * if fine { 8 } else { 1 };
        // A tensor turns twice as fast as its direction. A member with a typical share of the signal
        // also turns its phase against the others.
        let turning = 1.0 + 2.0 * waveforms.frequency_hz * geometry.baseline_s;
        let steepness = turning * (0.5 * waveforms.energy).sqrt();
        SkyMap {
            cells: refine(depth, splits, steepness, log_posterior),
            to_search_frame,
        }
    }
}

/// Splits the `splits` cells that may hold most probability, again and again, until none holds much.
///
/// A peak can hide between the centres of coarse cells. So a cell is judged by the best that it may
/// hold, if the root of the log posterior's drop changes by `steepness` in a radian.
fn refine(
    depth: u8,
    splits: usize,
    steepness: f64,
    log_posterior: impl Fn(Direction) -> f64,
) -> Vec<Cell> {
    let cell = |depth: u8, index: u64| Cell {
        depth,
        index,
        log_density: log_posterior(healpix::centre(depth, index)),
    };
    let mut cells: Vec<Cell> = (0..12 << (2 * depth))
        .map(|index| cell(depth, index))
        .collect();
    let log_area = |cell: &Cell| -f64::from(cell.depth) * 4_f64.ln();
    // The highest log density, and the log of the sum over cells relative to it.
    let totals = |cells: &[Cell]| {
        let peak = cells
            .iter()
            .map(|cell| cell.log_density)
            .fold(f64::MIN, f64::max);
        let terms = cells.iter().filter(|cell| cell.log_density > peak - 40.0);
        (
            peak,
            terms
                .map(|cell| (cell.log_density - peak + log_area(cell)).exp())
                .sum::<f64>()
                .ln(),
        )
    };
    for _ in 0..MAX_ROUNDS {
        let (peak, total) = totals(&cells);
        let hope = |(slot, cell): (usize, &Cell)| {
            let radius = 0.5 / f64::from(1_u32 << cell.depth);
            let drop = ((peak - cell.log_density).sqrt() - steepness * radius)
                .max(0.0)
                .powi(2);
            (log_area(cell) - drop - total, slot)
        };
        let enough = -(2.0 * splits as f64).ln();
        let open = |&(hope, slot): &(f64, usize)| hope > enough && cells[slot].depth < MAX_DEPTH;
        let mut hopes: Vec<_> = cells.iter().enumerate().map(hope).filter(open).collect();
        if hopes.is_empty() {
            break;
        }
        // Among equals, as when all may hold the peak, the densest go first.
        hopes.sort_by(|a, b| {
            b.0.total_cmp(&a.0)
                .then(cells[b.1].log_density.total_cmp(&cells[a.1].log_density))
        });
        for &(_, slot) in hopes.iter().take(4 * splits) {
            let Cell { depth, index, .. } = cells[slot];
            cells[slot] = cell(depth + 1, 4 * index);
            cells.extend((1..4).map(|child| cell(depth + 1, 4 * index + child)));
        }
    }
    let (peak, total) = totals(&cells);
    let norm = peak + total + (PI / 3.0).ln();
    cells.iter_mut().for_each(|cell| cell.log_density -= norm);
    cells.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    cells
}

impl SkyMap {
    /// Whether the map's longitude and latitude are right ascension and declination. If not, they
    /// are the antenna's.
    pub fn is_equatorial(&self) -> bool {
        self.to_search_frame.is_some()
    }

    /// The most probable direction, in the frame of the search.
    pub(super) fn peak(&self) -> Direction {
        let centre = healpix::centre(self.cells[0].depth, self.cells[0].index);
        Direction::of(self.to_search_frame.unwrap_or_else(Matrix3::identity) * centre.unit_vector())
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
        let rotated = self
            .to_search_frame
            .map(|r| Direction::of(r.transpose() * direction.unit_vector()));
        let finest = healpix::index(MAX_DEPTH, rotated.unwrap_or(direction));
        let mut level = 0.0;
        for cell in &self.cells {
            if finest >> (2 * (MAX_DEPTH - cell.depth)) == cell.index {
                return (level + 0.5 * cell.probability()).min(1.0);
            }
            level += cell.probability();
        }
        1.0
    }

    /// The HEALPix `nside` of [`SkyMap::probabilities`]: from 32 to 256, as fine as the map needs.
    pub fn nside(&self) -> u32 {
        1 << self.cells[0].depth.clamp(5, 8)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaussians_of_any_width_have_their_analytic_areas() {
        let centre = Direction {
            theta: 1.1,
            phi: 4.0,
        };
        for sigma in [0.1, 0.02, 0.001] {
            let cells = refine(3, 96, 0.5 / sigma, |direction| {
                -0.5 * (direction.angle_to(centre) / sigma).powi(2)
            });
            let map = SkyMap {
                cells,
                to_search_frame: None,
            };
            for level in [0.5_f64, 0.9] {
                let expected = -2.0 * PI * sigma * sigma * (1.0 - level).ln() * SQUARE_DEGREES;
                assert!(
                    (map.area_deg2(level) / expected - 1.0).abs() < 0.04,
                    "{sigma} {level}"
                );
            }
            let off = Direction {
                theta: 1.1 + 1.5 * sigma,
                ..centre
            };
            assert!((map.credible_level(off) - (1.0 - (-1.125_f64).exp())).abs() < 0.1);
            assert!((map.probabilities().iter().sum::<f32>() - 1.0).abs() < 1e-3);
        }
    }
}
