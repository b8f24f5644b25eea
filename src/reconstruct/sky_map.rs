//! The posterior over the sky, on HEALPix cells that are split where the probability is.

use std::f64::consts::PI;

use nalgebra::Matrix3;

use super::Fit;
use super::evidence::Evidence;
use crate::sky::healpix;
use crate::{Direction, GpsTime};

const MAX_DEPTH: u8 = 13;
/// The prior on the strain amplitude h goes as h^−slope dh/h. Sources spread evenly in space have 3,
/// and 0, which a sphere takes, prefers no direction.
const NETWORK_SLOPE: f64 = 1.0;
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
    pub(crate) fn sky_map(&self, time: GpsTime) -> SkyMap {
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
        let slope = if detector.is_network() {
            NETWORK_SLOPE
        } else {
            0.0
        };
        let log_posterior = |centre: Direction| {
            let rotated =
                to_search_frame.map(|rotation| Direction::of(rotation * centre.unit_vector()));
            let aim = geometry.aim(rotated.unwrap_or(centre));
            parts
                .iter()
                .map(|part| part.log_posterior(&aim, slope))
                .sum()
        };
        let depth = geometry.depth_for(waveforms.frequency_hz + waveforms.bandwidth_hz);
        // A network's posterior can be a long, thin ring.
        let splits = if detector.is_network() { 256 } else { 48 };
        SkyMap {
            cells: refine(depth, splits, log_posterior),
            to_search_frame,
        }
    }
}

/// Splits the `splits` most probable cells, again and again, until none holds much.
fn refine(depth: u8, splits: usize, log_posterior: impl Fn(Direction) -> f64) -> Vec<Cell> {
    let cell = |depth: u8, index: u64| Cell {
        depth,
        index,
        log_density: log_posterior(healpix::centre(depth, index)),
    };
    let mut cells: Vec<Cell> = (0..12 << (2 * depth))
        .map(|index| cell(depth, index))
        .collect();
    let log_probability = |cell: &Cell| cell.log_density - f64::from(cell.depth) * 4_f64.ln();
    let log_total = |cells: &[Cell]| {
        let peak = cells.iter().map(log_probability).fold(f64::MIN, f64::max);
        let terms = cells
            .iter()
            .map(|cell| log_probability(cell) - peak)
            .filter(|&term| term > -30.0);
        (peak, peak + terms.map(f64::exp).sum::<f64>().ln())
    };
    for _ in 0..3 * MAX_DEPTH {
        let (peak, total) = log_total(&cells);
        if (total - peak).exp() > 2.0 * splits as f64 {
            break;
        }
        cells.select_nth_unstable_by(splits, |a, b| {
            log_probability(b).total_cmp(&log_probability(a))
        });
        for slot in 0..splits {
            let Cell { depth, index, .. } = cells[slot];
            if depth < MAX_DEPTH {
                cells[slot] = cell(depth + 1, 4 * index);
                cells.extend((1..4).map(|child| cell(depth + 1, 4 * index + child)));
            }
        }
    }
    let norm = log_total(&cells).1 + (PI / 3.0).ln();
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
            let cells = refine(3, 48, |direction| {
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
