//! How a map is made: cells are split where the probability is.

use std::collections::BTreeSet;
use std::f64::consts::PI;

use nalgebra::Matrix3;

use super::{SkyCell, SkyMap, log_integral, rotated};
use crate::reconstruct::Geometry;
use crate::reconstruct::geometry::Aim;
use crate::reconstruct::source::log_density;
use crate::sky::{FINEST_DEPTH as MAX_DEPTH, SkyWeights, healpix};
use crate::{Direction, GpsTime};

/// A map starts from cells that each hold at most this share of a prior.
const PRIOR_SHARE: f64 = 1.0 / 64.0;
const MAX_ROUNDS: usize = 48;
/// How far the log density of a cell may lie below the peak for its surroundings to be looked at.
const DENSE: f64 = 5.0;
const MAX_CELLS: usize = 100_000;

/// The log density at many directions of a map's frame.
type Density<'a> = Box<dyn Fn(&[Direction]) -> Vec<f64> + 'a>;

/// A prior, in the frame of a map.
enum Prior<'a> {
    Even,
    Shared(&'a SkyWeights),
    Own(SkyWeights),
}

impl Prior<'_> {
    fn weights(&self) -> Option<&SkyWeights> {
        match self {
            Self::Even => None,
            Self::Shared(weights) => Some(weights),
            Self::Own(weights) => Some(weights),
        }
    }

    fn log_density(&self, depth: u8, index: u64) -> f64 {
        (self.weights()).map_or(0.0, |weights| log_density(weights, depth, index))
    }
}

/// A map in the making, by adaptive refinement of HEALPix cells (Singer and Price, arXiv:1508.03634).
/// Its densities are not normalised.
pub(in crate::reconstruct) struct AdaptiveGrid<'a> {
    cells: Vec<SkyCell>,
    density: Density<'a>,
    prior: Prior<'a>,
    /// How much the root of the log density's drop can change in a radian.
    steepness: f64,
    splits: usize,
    to_search_frame: Option<Matrix3<f64>>,
}

impl<'a> AdaptiveGrid<'a> {
    /// Maps `log_densities` for a burst at `time` that has `energy`, up to about `frequency_hz`.
    pub(in crate::reconstruct) fn new(
        geometry: &'a Geometry,
        time: GpsTime,
        frequency_hz: f64,
        energy: f64,
        log_densities: &'a dyn Fn(&[Aim]) -> Vec<f64>,
    ) -> Self {
        let to_search_frame = geometry.detector.equatorial_axes(time);
        let prior = geometry.source.as_deref().map_or(Prior::Even, |source| {
            let redrawn = source.at(&geometry.detector, time).redrawn(to_search_frame);
            redrawn.map_or(Prior::Shared(&source.weights), Prior::Own)
        });
        let density = move |centres: &[Direction]| {
            let aim = |&centre: &Direction| geometry.aim(rotated(to_search_frame, centre));
            // A few at a time stay in the cache.
            centres
                .chunks(64)
                .flat_map(|centres| log_densities(&centres.iter().map(aim).collect::<Vec<_>>()))
                .collect()
        };
        // A tensor turns twice as fast as its direction. A member with a typical share of the signal
        // also turns its phase against the others.
        let turning = 1.0 + 2.0 * frequency_hz * geometry.baseline_s;
        let steepness = turning * (0.5 * energy).sqrt();
        let depth = geometry.depth_for(frequency_hz);
        Self {
            to_search_frame,
            ..Self::of(
                Box::new(density),
                prior,
                depth,
                geometry.profile.splits,
                steepness,
            )
        }
    }

    fn of(
        density: Density<'a>,
        prior: Prior<'a>,
        depth: u8,
        splits: usize,
        steepness: f64,
    ) -> Self {
        let places = match prior.weights() {
            None => (0..12 << (2 * depth)).map(|index| (depth, index)).collect(),
            Some(weights) => (weights.cells(depth, PRIOR_SHARE).iter())
                .map(|cell| (cell.depth, cell.index))
                .collect(),
        };
        let mut grid = Self {
            cells: Vec::new(),
            density,
            prior,
            steepness,
            splits,
            to_search_frame: None,
        };
        grid.add(places);
        grid.cells
            .chunks_mut(16)
            .for_each(|family| set_neighbour_range(family, None));
        grid.refine();
        grid
    }

    fn add(&mut self, places: Vec<(u8, u64)>) {
        let centres: Vec<_> = places
            .iter()
            .map(|&(depth, index)| healpix::centre(depth, index))
            .collect();
        let cells = places.into_iter().zip((self.density)(&centres));
        self.cells
            .extend(cells.map(|((depth, index), log_likelihood)| {
                let log_density = log_likelihood + self.prior.log_density(depth, index);
                SkyCell {
                    depth,
                    index,
                    log_density,
                    around: [log_density; 2],
                }
            }));
    }

    /// Replaces the cells in `slots` with their quarters.
    fn split(&mut self, mut slots: Vec<usize>) {
        slots.sort_unstable();
        let parents: Vec<SkyCell> = slots
            .into_iter()
            .rev()
            .map(|slot| self.cells.swap_remove(slot))
            .collect();
        let (first, quarters) = (self.cells.len(), |cell: &SkyCell| {
            [0, 1, 2, 3].map(|child| (cell.depth + 1, 4 * cell.index + child))
        });
        self.add(parents.iter().flat_map(quarters).collect());
        for (family, parent) in self.cells[first..].chunks_mut(4).zip(&parents) {
            set_neighbour_range(family, Some(parent.log_density));
        }
    }

    fn highest(&self) -> &SkyCell {
        let cells = self.cells.iter();
        cells.fold(&self.cells[0], |best, cell| {
            if cell.log_density > best.log_density {
                cell
            } else {
                best
            }
        })
    }

    /// The logarithm of the mean density.
    pub(in crate::reconstruct) fn log_mean(&self) -> f64 {
        log_integral(
            (self.cells.iter()).map(|cell| (cell.log_density, cell.area_sr() / (4.0 * PI))),
        )
    }

    /// The centre, in the frame of the search, and the radius of the densest cell.
    pub(in crate::reconstruct) fn densest(&self) -> (Direction, f64) {
        let cell = self.highest();
        (
            rotated(
                self.to_search_frame,
                healpix::centre(cell.depth, cell.index),
            ),
            cell.radius(),
        )
    }

    /// Splits the cells that may hold most probability, again and again, until none holds much.
    ///
    /// A peak can hide between the centres of coarse cells. So a cell is judged by the best that it
    /// may hold. The root of the drop from a peak is about linear in the distance, and is no steeper
    /// than the burst allows or than the neighbours show.
    fn refine(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let peak = self.highest().log_density;
            let enough = self.log_mean() - peak + (12.0 / (2 * self.splits) as f64).ln();
            let log_bound = |(slot, cell): (usize, &SkyCell)| {
                let root = |log_density: f64| (peak - log_density).max(0.0).sqrt();
                let slack = (self.steepness * cell.radius())
                    .min(0.8 * (root(cell.around[0]) - root(cell.around[1])));
                let drop = (root(cell.log_density) - slack).max(0.0).powi(2);
                (-f64::from(cell.depth) * 4_f64.ln() - drop, slot)
            };
            let open = |&(log_bound, slot): &(f64, usize)| {
                log_bound > enough && self.cells[slot].depth < MAX_DEPTH
            };
            let mut log_bounds: Vec<_> = self
                .cells
                .iter()
                .enumerate()
                .map(log_bound)
                .filter(open)
                .collect();
            if log_bounds.is_empty() {
                break;
            }
            // Among equals, as when all may hold the peak, the densest go first.
            let density = |slot: usize| self.cells[slot].log_density;
            log_bounds.sort_by(|a, b| {
                b.0.total_cmp(&a.0)
                    .then(density(b.1).total_cmp(&density(a.1)))
            });
            self.split(
                log_bounds
                    .iter()
                    .take((4 * self.splits).max(256))
                    .map(|log_bound| log_bound.1)
                    .collect(),
            );
        }
    }

    /// Goes on until the cells hold `factor` times less.
    pub(in crate::reconstruct) fn refine_by(&mut self, factor: usize) {
        self.splits *= factor;
        self.refine();
        // A ridge can run on into a coarse cell, and miss its centre by far.
        for _ in 0..MAX_ROUNDS {
            if !self.split_coarse_neighbours() {
                break;
            }
            self.refine();
        }
    }

    /// Splits cells until none that touches a dense one is more than twice as wide. Returns whether
    /// there were any.
    fn split_coarse_neighbours(&mut self) -> bool {
        let (before, least) = (self.cells.len(), self.highest().log_density - DENSE);
        while self.cells.len() < MAX_CELLS {
            // Only a cell that is two levels above a dense one can be too wide.
            let dense = || self.cells.iter().filter(|cell| cell.log_density > least);
            let deepest = dense().map(|cell| cell.depth).max().unwrap_or(0);
            let first = |depth: u8, index: u64| index << (2 * (MAX_DEPTH - depth));
            let wide = self
                .cells
                .iter()
                .zip(0..)
                .filter(|(cell, _)| cell.depth + 2 <= deepest);
            let mut wide: Vec<(u64, usize)> = wide
                .map(|(cell, slot)| (first(cell.depth, cell.index), slot))
                .collect();
            wide.sort_unstable();
            let mut coarse = BTreeSet::new();
            // The middle four of sixteen touch no other family.
            for cell in dense().filter(|cell| ![3, 6, 9, 12].contains(&(cell.index % 16))) {
                let others = healpix::neighbours(cell.depth, cell.index).into_iter();
                for other in others.filter(|other| other >> 4 != cell.index >> 4) {
                    let place = first(cell.depth, other);
                    let before = wide[..wide.partition_point(|&(first, _)| first <= place)].last();
                    coarse.extend(before.map(|&(_, slot)| slot).filter(|&slot| {
                        self.cells[slot].depth + 2 <= cell.depth && self.cells[slot].holds(place)
                    }));
                }
            }
            if coarse.is_empty() {
                break;
            }
            self.split(coarse.into_iter().collect());
        }
        self.cells.len() > before
    }

    /// The cell that holds the `peak` is made as fine as a pixel of the stored map, and is sampled
    /// there. So the densest pixel is the event's direction even along a level ring.
    pub(in crate::reconstruct) fn into_map(mut self, peak: Direction) -> SkyMap {
        let peak = rotated(
            self.to_search_frame.map(|rotation| rotation.transpose()),
            peak,
        );
        let (finest, depth) = (
            healpix::index(MAX_DEPTH, peak),
            self.highest().stored_depth(),
        );
        while let Some(slot) = self.cells.iter().position(|cell| cell.holds(finest)) {
            if self.cells[slot].depth >= depth {
                let cell = &mut self.cells[slot];
                let log_prior = self.prior.log_density(cell.depth, cell.index);
                cell.log_density = (self.density)(&[peak])[0] + log_prior;
                break;
            }
            self.split(vec![slot]);
        }
        let norm = self.log_mean() + (4.0 * PI).ln();
        self.cells
            .iter_mut()
            .for_each(|cell| cell.log_density -= norm);
        self.cells
            .sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
        SkyMap {
            cells: self.cells,
            to_search_frame: self.to_search_frame,
        }
    }
}

/// Gives each cell of a `family` the range of their densities, and of that in their `middle`.
fn set_neighbour_range(family: &mut [SkyCell], middle: Option<f64>) {
    let all = || family.iter().map(|cell| cell.log_density).chain(middle);
    let around = [
        all().fold(f64::MAX, f64::min),
        all().fold(f64::MIN, f64::max),
    ];
    family.iter_mut().for_each(|cell| cell.around = around);
}

#[cfg(test)]
mod tests {
    use super::super::SQUARE_DEGREES;
    use super::*;

    #[test]
    fn a_patch_has_the_mean_likelihood_within_it_as_its_evidence() {
        let (centre, sigma) = (
            Direction {
                theta: 2.0,
                phi: 0.4,
            },
            0.03,
        );
        for radius in [0.0, 0.02, 0.3] {
            let height = move |to: &Direction| -0.5 * (to.angle_to(centre) / sigma).powi(2);
            let density = Box::new(move |all: &[Direction]| all.iter().map(height).collect());
            let prior = Prior::Own(SkyWeights::disc(centre, radius));
            let grid = AdaptiveGrid::of(density, prior, 2, 24, 0.5 / sigma);
            let drop = 0.5 * (radius / sigma).powi(2) + 1e-9;
            assert!(
                (grid.log_mean() - (-(-drop).exp_m1() / drop).ln()).abs() < 0.06,
                "{radius}"
            );
            let map = grid.into_map(centre);
            assert!(map.area_deg2(0.99) < (1.5 * PI * radius * radius + 1e-7) * SQUARE_DEGREES);
        }
    }

    #[test]
    fn a_thin_ring_is_followed_all_the_way_round() {
        let (axis, radius, sigma) = (
            Direction {
                theta: 1.1,
                phi: 4.0,
            },
            0.9_f64,
            1e-3,
        );
        // Far from the ring, the density gives no hint of it.
        let height = move |to: &Direction| {
            (-0.5 * ((to.angle_to(axis) - radius) / sigma).powi(2)).max(-200.0)
        };
        let density = Box::new(move |all: &[Direction]| all.iter().map(height).collect());
        let mut grid = AdaptiveGrid::of(density, Prior::Even, 3, 20, 0.5 / sigma);
        grid.refine_by(32);
        let expected = 0.5 * radius.sin() * sigma * (2.0 * PI).sqrt();
        assert!(
            (grid.log_mean() - expected.ln()).abs() < 0.1,
            "{}",
            grid.log_mean() - expected.ln()
        );
    }

    #[test]
    fn gaussians_of_any_width_have_their_analytic_areas() {
        let centre = Direction {
            theta: 1.1,
            phi: 4.0,
        };
        for sigma in [0.1, 0.02, 0.001] {
            let height =
                move |direction: &Direction| -0.5 * (direction.angle_to(centre) / sigma).powi(2);
            let grid = AdaptiveGrid::of(
                Box::new(move |all| all.iter().map(height).collect()),
                Prior::Even,
                3,
                96,
                0.5 / sigma,
            );
            assert!((grid.log_mean() - (0.5 * sigma * sigma).ln()).abs() < 0.02);
            let map = grid.into_map(centre);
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
