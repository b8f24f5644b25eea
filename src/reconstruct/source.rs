//! What is known of a source's place before the data are seen, and the sky that this leaves.

use nalgebra::Matrix3;

use super::geometry::{Aim, Geometry, ROUGHLY};
use super::sky_map::log_integral;
use crate::sky::{FINEST_DEPTH, SkyWeights, healpix};
use crate::statistics::highest;
use crate::{Detector, Direction, GpsTime};

/// A first look tries directions that each stand for at most this share of a prior, and none that
/// stands for less than that.
const SAMPLE_SHARES: [f64; 2] = [1.0 / 16.0, 1e-6];
/// The log density where a prior has none.
const NOWHERE: f64 = -1e30;

/// A prior over the sky.
#[derive(Debug)]
pub(crate) struct SkyPrior {
    pub(crate) weights: SkyWeights,
    /// The centre and radius of a patch, or `None` for a map.
    disc: Option<(Direction, f64)>,
    /// It is fixed to the stars, and not to the frame of the search. The detector then has a site.
    equatorial: bool,
}

impl SkyPrior {
    pub(crate) fn disc(centre: Direction, radius: f64, equatorial: bool) -> Self {
        Self {
            weights: SkyWeights::disc(centre, radius),
            disc: Some((centre, radius)),
            equatorial,
        }
    }

    /// A map is equatorial if, and only if, the detector has a site.
    pub(crate) fn map(weights: SkyWeights, equatorial: bool) -> Self {
        Self {
            weights,
            disc: None,
            equatorial,
        }
    }

    /// As `detector` sees it at `time`.
    pub(crate) fn at(&self, detector: &Detector, time: GpsTime) -> TurnedPrior<'_> {
        let axes = self.equatorial.then(|| detector.equatorial_axes(time));
        TurnedPrior {
            prior: self,
            axes: axes.flatten().unwrap_or_else(Matrix3::identity),
        }
    }
}

/// A prior in the frame of the search.
#[derive(Clone, Copy)]
pub(crate) struct TurnedPrior<'a> {
    prior: &'a SkyPrior,
    /// From the prior's own frame.
    axes: Matrix3<f64>,
}

impl TurnedPrior<'_> {
    fn turned(&self, own: Direction) -> Direction {
        Direction::of(self.axes * own.unit_vector())
    }

    /// The direction for a `share` from 0 to 1. A uniform one draws from the prior.
    pub(crate) fn quantile(&self, share: f64) -> Direction {
        self.confined(self.turned(self.prior.weights.quantile(share)))
    }

    /// Directions no further apart than cells of `depth`, each with the probability that it stands for.
    pub(crate) fn samples(&self, depth: u8) -> impl Iterator<Item = (Direction, f64)> {
        let [most, least] = SAMPLE_SHARES;
        let cells = self.prior.weights.cells(depth, most).into_iter();
        (cells.filter(move |cell| cell.share > least))
            .map(|cell| (self.confined(self.turned(cell.centre())), cell.share))
    }

    /// The nearest direction that the prior allows.
    fn confined(&self, direction: Direction) -> Direction {
        let Some((centre, radius)) = self.prior.disc else {
            let own = Direction::of(self.axes.transpose() * direction.unit_vector());
            return moved_inside(&self.prior.weights, own)
                .map_or(direction, |own| self.turned(own));
        };
        let centre = self.turned(centre);
        if direction.angle_to(centre) <= radius {
            return direction;
        }
        let ([south, _, middle], own) = (centre.frame(), direction.unit_vector());
        let outwards = (own - middle * own.dot(&middle)).try_normalize(1e-12);
        Direction::of(middle * radius.cos() + outwards.unwrap_or(south) * radius.sin())
    }

    /// Up to a constant, for a direction that is [`Self::confined`].
    fn log_density(&self, direction: Direction) -> f64 {
        if self.prior.disc.is_some() {
            return 0.0;
        }
        let own = Direction::of(self.axes.transpose() * direction.unit_vector());
        let cell = healpix::index(FINEST_DEPTH, own);
        log_density(&self.prior.weights, FINEST_DEPTH, cell)
    }

    /// The prior on the cells of an event's map, if those are not its own: a patch that is fixed
    /// to a detector with a site. `map_axes` lead from the map's frame to that of the search.
    pub(super) fn redrawn(&self, map_axes: Option<Matrix3<f64>>) -> Option<SkyWeights> {
        let (centre, radius) = self.prior.disc.filter(|_| !self.prior.equatorial)?;
        let centre = Direction::of(map_axes?.transpose() * centre.unit_vector());
        Some(SkyWeights::disc(centre, radius))
    }
}

/// A direction near `direction` at which `weights` are not zero, even once it is rounded for a
/// table; `None` if it is one itself.
fn moved_inside(weights: &SkyWeights, direction: Direction) -> Option<Direction> {
    let finest = healpix::index(FINEST_DEPTH, direction);
    let around = |depth: u8| finest >> (2 * (FINEST_DEPTH - depth));
    let holds = |depth: u8, index: u64| weights.density(depth, index) > 0.0;
    let (first, mut cells) = match (0..=FINEST_DEPTH).rfind(|&depth| holds(depth, around(depth))) {
        Some(FINEST_DEPTH) => {
            let mut neighbours = healpix::neighbours(FINEST_DEPTH, finest).into_iter();
            let is_edge = neighbours.any(|index| !holds(FINEST_DEPTH, index));
            return is_edge.then(|| healpix::centre(FINEST_DEPTH, finest));
        }
        Some(depth) => (depth + 1, 4 * around(depth)..4 * around(depth) + 4),
        None => (0, 0..12),
    };
    let mut nearest = None;
    for depth in first..=FINEST_DEPTH {
        let angle = |index: &u64| healpix::centre(depth, *index).angle_to(direction);
        let held = cells.filter(|&index| holds(depth, index));
        let index = held.min_by(|a, b| angle(a).total_cmp(&angle(b)))?;
        (nearest, cells) = (
            Some(healpix::centre(depth, index)),
            4 * index..4 * index + 4,
        );
    }
    nearest
}

/// The mean density in a cell, relative to that of an even sky.
pub(super) fn log_density(weights: &SkyWeights, depth: u8, index: u64) -> f64 {
    weights.density(depth, index).ln().max(NOWHERE)
}

/// The directions that a burst at one time may come from.
pub(super) struct Sky<'a> {
    geometry: &'a Geometry,
    prior: Option<TurnedPrior<'a>>,
}

impl Geometry {
    pub(super) fn sky(&self, time: GpsTime) -> Sky<'_> {
        Sky {
            geometry: self,
            prior: (self.source.as_deref()).map(|prior| prior.at(&self.detector, time)),
        }
    }
}

impl Sky<'_> {
    /// Directions that cover a prior, and the probability that each stands for.
    fn samples(&self, depth: u8) -> Option<(Vec<Aim>, Vec<f64>)> {
        let aimed = |(direction, share)| (self.geometry.aim(direction), share);
        Some(self.prior?.samples(depth).map(aimed).unzip())
    }

    /// The cells of `depth` or a prior's samples, each with its probability up to a common factor.
    pub(super) fn weighted(&self, depth: u8) -> (Vec<Aim>, Vec<f64>) {
        let grid = self.geometry.grid(depth);
        (self.samples(depth)).unwrap_or_else(|| (grid.to_vec(), vec![1.0; grid.len()]))
    }

    /// The mean of e^`scores` over the cells of `depth` and the direction `own`, roughly, as its
    /// logarithm.
    pub(super) fn log_mean(
        &self,
        depth: u8,
        own: &Aim,
        scores: impl Fn(&[Aim]) -> Vec<f64>,
    ) -> f64 {
        let (mut heights, mut shares) = match self.samples(depth) {
            Some((aims, shares)) => (scores(&aims), shares),
            None => {
                let grid = self.geometry.grid(depth);
                (scores(grid), vec![(grid.len() as f64).recip(); grid.len()])
            }
        };
        // `own` counts as one more of them.
        let own_share = (shares.len() as f64 + 1.0).recip();
        shares
            .iter_mut()
            .for_each(|share| *share *= 1.0 - own_share);
        heights.extend(scores(std::slice::from_ref(own)));
        shares.push(own_share);
        log_integral(heights.into_iter().zip(shares))
    }

    /// As [`Geometry::global_maximum`], of the posterior.
    pub(super) fn global_maximum(&self, depth: u8, scores: impl Fn(&[Aim]) -> Vec<f64>) -> Aim {
        let Some((aims, _)) = self.samples(depth) else {
            return self.geometry.global_maximum(depth, scores);
        };
        let best = &aims[highest(&self.posterior(&aims, &scores))];
        self.climb(best, 0.5 / f64::from(1 << depth), ROUGHLY, scores)
    }

    /// As [`Geometry::climb`], on the posterior.
    pub(super) fn climb(
        &self,
        from: &Aim,
        step: f64,
        tolerance: f64,
        scores: impl Fn(&[Aim]) -> Vec<f64>,
    ) -> Aim {
        let Some(prior) = self.prior else {
            return self.geometry.climb(from, step, tolerance, scores);
        };
        let aim = |direction| self.geometry.aim(prior.confined(direction));
        let posterior = |aims: &[Aim]| self.posterior(aims, &scores);
        super::geometry::ascend(aim(from.direction), step, tolerance, aim, posterior)
    }

    fn posterior(&self, aims: &[Aim], scores: impl Fn(&[Aim]) -> Vec<f64>) -> Vec<f64> {
        let log_prior = |aim: &Aim| self.prior.map_or(0.0, |p| p.log_density(aim.direction));
        let each = scores(aims).into_iter().zip(aims);
        each.map(|(score, aim)| score + log_prior(aim)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sky::WeightedCell;

    #[test]
    fn a_direction_stays_within_its_map_when_it_is_rounded() {
        let cell = WeightedCell {
            depth: 3,
            index: 300,
            share: 1.0,
        };
        let (weights, centre) = (SkyWeights::new([cell].into_iter()).unwrap(), cell.centre());
        // Through the cell's edge, and well beyond it.
        for step in 0..40_000 {
            let offset = 5e-6 * f64::from(step);
            let (theta, phi) = (centre.theta + 0.3 * offset, centre.phi + offset);
            let Direction { theta, phi } = moved_inside(&weights, Direction { theta, phi })
                .unwrap_or(Direction { theta, phi });
            for error in [-1e-5, 1e-5] {
                let rounded = Direction {
                    theta: theta + error,
                    phi: phi + error,
                };
                assert_eq!(healpix::index(3, rounded), 300, "{offset}");
            }
        }
    }
}
