//! The detector's response by direction, and the search for the best direction off the grid.

use std::f64::consts::FRAC_PI_4;
use std::sync::OnceLock;

use crate::Direction;
use crate::detector::Detector;
use crate::sky::{MAX_CHANNELS, healpix};

/// The HEALPix depths on which a search starts: nside 8 to 64.
const DEPTHS: std::ops::RangeInclusive<u8> = 3..=6;

/// The response to one direction.
#[derive(Clone)]
pub(super) struct Aim {
    pub(super) direction: Direction,
    /// For each search channel.
    pub(super) patterns: [[f64; 2]; MAX_CHANNELS],
    /// For each member, after the geocentre.
    pub(super) delays_s: [f64; MAX_CHANNELS],
}

/// What is assumed of a burst before the data are seen.
pub(crate) struct Priors {
    /// Bounds the time spent on a very loud burst. The vetoes hold whatever is left over.
    pub(crate) max_atoms: usize,
    /// Mergers chirp. In a sphere's narrow band, the freedom would only raise the threshold.
    pub(crate) chirps: bool,
    /// Atoms this many widths apart in frequency belong to different bursts.
    pub(crate) reach_widths: f64,
    /// The most parts of the band that have their own amplitudes in a sky map.
    pub(crate) max_parts: usize,
    /// The prior on the amplitude h goes as h^−slope dh/h. Sources spread evenly in space have 3.
    pub(crate) amplitude_slope: f64,
    /// The factor on a map's variance that restores its coverage, and what a second waveform adds.
    pub(crate) temperature: [f64; 2],
    /// The cells of a map that are split in each round. A long, thin ring needs many.
    pub(crate) splits: usize,
    /// Damps a polarisation that the detector hardly sees, in pictures.
    pub(crate) regulator: f64,
}

/// A detector, with its response on the starting grids.
pub(crate) struct Geometry {
    pub(crate) detector: Detector,
    pub(super) priors: Priors,
    /// The longest light travel time between two members.
    pub(crate) baseline_s: f64,
    /// The sky average of F₊² + F×² for each channel.
    pub(super) mean_square_patterns: Vec<f64>,
    grids: [OnceLock<Vec<Aim>>; *DEPTHS.end() as usize + 1],
}

impl Geometry {
    pub(crate) fn new(detector: Detector, priors: Priors) -> Self {
        let members = detector.members().len();
        let pairs = (0..members).flat_map(|a| (0..a).map(move |b| (a, b)));
        let mut geometry = Self {
            baseline_s: pairs
                .map(|(a, b)| detector.max_delay_s(a, b))
                .fold(0.0, f64::max),
            mean_square_patterns: Vec::new(),
            grids: Default::default(),
            detector,
            priors,
        };
        let grid = geometry.grid(*DEPTHS.start());
        let mean = |channel: usize| {
            let squares = grid
                .iter()
                .flat_map(|aim| aim.patterns[channel])
                .map(|f| f * f);
            squares.sum::<f64>() / grid.len() as f64
        };
        geometry.mean_square_patterns = (0..geometry.detector.channels()).map(mean).collect();
        geometry
    }

    /// Only delays tell a direction from its opposite.
    pub(crate) fn has_baseline(&self) -> bool {
        self.detector.members().len() > 1
    }

    pub(super) fn aim(&self, direction: Direction) -> Aim {
        let mut aim = Aim {
            direction,
            patterns: [[0.0; 2]; MAX_CHANNELS],
            delays_s: [0.0; MAX_CHANNELS],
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
        (depth as u8).clamp(*DEPTHS.start(), *DEPTHS.end())
    }

    /// A lone sphere's grid covers the upper hemisphere only.
    fn grid(&self, depth: u8) -> &[Aim] {
        self.grids[usize::from(depth)].get_or_init(|| {
            let centres = (0..12 << (2 * depth)).map(|cell| healpix::centre(depth, cell));
            let needed = |centre: &Direction| self.has_baseline() || centre.theta.cos() > -1e-9;
            centres
                .filter(needed)
                .map(|centre| self.aim(centre))
                .collect()
        })
    }

    /// The highest point of `score` over the sky, climbing from the best cell at `depth`.
    pub(super) fn summit(&self, depth: u8, score: impl Fn(&Aim) -> f64) -> Aim {
        let grid = self.grid(depth);
        let scored = grid.iter().map(|aim| (score(aim), aim));
        let best = scored
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(&grid[0], |best| best.1);
        self.climb(best, 0.5 / f64::from(1 << depth), score)
    }

    /// The nearest peak of `score`, a log likelihood, by a compass search from `step` radians down.
    pub(super) fn climb(&self, from: &Aim, mut step: f64, score: impl Fn(&Aim) -> f64) -> Aim {
        let mut best = (score(from), from.clone());
        for _ in 0..120 {
            let (height, [east, north, up]) = (best.0, best.1.direction.frame());
            let mut lowest = height;
            for (sin, cos) in (0..8).map(|point| (f64::from(point) * FRAC_PI_4).sin_cos()) {
                let aim = self.aim(Direction::of(up + (east * cos + north * sin) * step));
                let value = score(&aim);
                lowest = lowest.min(value);
                if value > best.0 {
                    best = (value, aim);
                }
            }
            if best.0 - height < 1e-4 {
                // All around is within a tenth of a standard deviation.
                if height - lowest < 0.005 {
                    break;
                }
                step /= 3.0;
            }
        }
        if self.has_baseline() {
            best.1
        } else {
            self.aim(best.1.direction.upper())
        }
    }
}
