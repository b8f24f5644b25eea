//! The detector's response by direction, and the search for the best direction off the grid.

use std::f64::consts::FRAC_PI_4;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{FitProfile, SkyPrior};
use crate::Direction;
use crate::detector::Detector;
use crate::sky::{MAX_CHANNELS, healpix};
use crate::statistics::highest;

/// The finest HEALPix grid on which a search starts: nside 64.
const MAX_DEPTH: u8 = 6;

/// Tolerances of a climb: half a standard deviation, and a tenth.
pub(super) const ROUGHLY: f64 = 0.2;
pub(super) const CLOSELY: f64 = 0.01;

/// The response to one direction.
#[derive(Clone)]
pub(super) struct Aim {
    pub(super) direction: Direction,
    /// For each search channel.
    pub(super) patterns: [[f64; 2]; MAX_CHANNELS],
    /// For each member, after the geocentre.
    pub(super) delays_s: [f64; MAX_CHANNELS],
}

impl Aim {
    /// No response and no delay.
    pub(super) fn nowhere() -> Self {
        Self {
            direction: Direction {
                theta: 0.0,
                phi: 0.0,
            },
            patterns: [[0.0; 2]; MAX_CHANNELS],
            delays_s: [0.0; MAX_CHANNELS],
        }
    }

    /// With only `channels` listening.
    pub(super) fn alone(&self, channels: &Range<usize>) -> Self {
        let mut patterns = [[0.0; 2]; MAX_CHANNELS];
        patterns[channels.clone()].copy_from_slice(&self.patterns[channels.clone()]);
        Self { patterns, ..*self }
    }
}

/// A detector, with its response on the starting grids.
pub(crate) struct Geometry {
    pub(crate) detector: Detector,
    pub(super) profile: FitProfile,
    /// The longest light travel time between two members.
    pub(crate) baseline_s: f64,
    /// Where bursts are known to come from.
    pub(crate) source: Option<Arc<SkyPrior>>,
    grids: [OnceLock<Vec<Aim>>; MAX_DEPTH as usize + 1],
    /// The same for each polarisation, without and with a sphere's scalar mode.
    pub(super) families: [OnceLock<Box<[Geometry; 3]>>; 2],
}

impl Geometry {
    pub(crate) fn new(detector: Detector, profile: FitProfile) -> Self {
        let members = detector.members().len();
        let pairs = (0..members).flat_map(|a| (0..a).map(move |b| (a, b)));
        Self {
            baseline_s: pairs
                .map(|(a, b)| detector.max_delay_s(a, b))
                .fold(0.0, f64::max),
            source: None,
            grids: Default::default(),
            families: Default::default(),
            detector,
            profile,
        }
    }

    pub(crate) fn knowing(self, source: Option<Arc<SkyPrior>>) -> Self {
        Self { source, ..self }
    }

    /// Only delays tell a direction from its opposite.
    pub(crate) fn has_baseline(&self) -> bool {
        self.detector.members().len() > 1
    }

    pub(super) fn aim(&self, direction: Direction) -> Aim {
        let mut aim = Aim {
            direction,
            ..Aim::nowhere()
        };
        self.detector
            .patterns(direction, &mut aim.patterns[..self.detector.channels()]);
        self.detector.delays_s(
            direction,
            &mut aim.delays_s[..self.detector.members().len()],
        );
        aim
    }

    /// The depth at which the phase between two members turns by under a third of a cycle from
    /// one cell to the next.
    pub(super) fn depth_for(&self, frequency_hz: f64) -> u8 {
        let depth = (3.4 * frequency_hz * self.baseline_s).log2().ceil();
        // Two sites give rings, which cross the centres of many coarse cells.
        match self.detector.members().len() {
            1 => 2,
            2 => (depth as u8).clamp(3, 4),
            _ => (depth as u8).clamp(3, MAX_DEPTH),
        }
    }

    /// For a first direction, which need not be on the right fringe of a network's sky.
    pub(super) fn rough_depth(&self, frequency_hz: f64) -> u8 {
        self.depth_for(0.25 * frequency_hz).min(4)
    }

    /// A lone sphere's grid covers the upper hemisphere only.
    pub(super) fn grid(&self, depth: u8) -> &[Aim] {
        self.grids[usize::from(depth)].get_or_init(|| {
            let centres = (0..12 << (2 * depth)).map(|cell| healpix::centre(depth, cell));
            let needed = |centre: &Direction| self.has_baseline() || centre.theta.cos() > -1e-9;
            centres
                .filter(needed)
                .map(|centre| self.aim(centre))
                .collect()
        })
    }

    /// The highest point of `scores` over the sky, climbing from the best cell at `depth`.
    pub(super) fn global_maximum(&self, depth: u8, scores: impl Fn(&[Aim]) -> Vec<f64>) -> Aim {
        let grid = self.grid(depth);
        self.climb(
            &grid[highest(&scores(grid))],
            0.5 / f64::from(1 << depth),
            ROUGHLY,
            scores,
        )
    }

    /// The nearest peak of `scores`, a log likelihood, by a compass search from `step` radians down.
    /// It ends when all around is within `tolerance` of the peak.
    pub(super) fn climb(
        &self,
        from: &Aim,
        step: f64,
        tolerance: f64,
        scores: impl Fn(&[Aim]) -> Vec<f64>,
    ) -> Aim {
        let best = ascend(from.clone(), step, tolerance, |to| self.aim(to), scores);
        if self.has_baseline() {
            best
        } else {
            self.aim(best.direction.upper())
        }
    }
}

/// The compass search of [`Geometry::climb`]. `aim` may move a direction that is not allowed.
pub(super) fn ascend(
    from: Aim,
    mut step: f64,
    tolerance: f64,
    aim: impl Fn(Direction) -> Aim,
    scores: impl Fn(&[Aim]) -> Vec<f64>,
) -> Aim {
    let mut best = (scores(std::slice::from_ref(&from))[0], from);
    for round in 0..120 {
        let (height, [east, north, up]) = (best.0, best.1.direction.frame());
        let around: [Aim; 8] = std::array::from_fn(|point| {
            // The compass turns, so that some point will lie along a narrow ridge.
            let (sin, cos) = ((point as f64 + 0.382 * f64::from(round)) * FRAC_PI_4).sin_cos();
            aim(Direction::of(up + (east * cos + north * sin) * step))
        });
        let values = scores(&around);
        let next = highest(&values);
        if values[next] > height {
            best = (values[next], around[next].clone());
        }
        if best.0 - height < 0.1 * tolerance {
            if values.iter().all(|value| height - value < tolerance) {
                break;
            }
            step /= 2.5;
        }
    }
    best.1
}
