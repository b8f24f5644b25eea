//! The directions that a scan tries.

use std::f64::consts::{PI, TAU};

use super::healpix;
use crate::{Direction, Error, Result};

/// The finest grid: its pixels are 2 mrad wide, and a sphere's tables take about 100 MB.
const MAX_NSIDE: u32 = 512;

/// HEALPix pixel centres in NESTED order, so each aligned run of 4ᵏ directions is a compact cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SkyGrid {
    depth: u8,
    base_cells: usize,
}

impl SkyGrid {
    /// One direction of each antipodal pair. These are the first six base cells, two of which
    /// straddle the equator: use [`Direction::upper`] to report a direction with z ≥ 0.
    pub(crate) fn hemisphere(nside: u32) -> Result<Self> {
        Self::new(nside, 6)
    }

    pub(crate) fn full(nside: u32) -> Result<Self> {
        Self::new(nside, 12)
    }

    fn new(nside: u32, base_cells: usize) -> Result<Self> {
        if !nside.is_power_of_two() || nside > MAX_NSIDE {
            return Err(Error::invalid(
                format!("there is no sky grid of nside {nside}"),
                format!("Use a power of two from 1 to {MAX_NSIDE}"),
            ));
        }
        let depth = nside.ilog2() as u8;
        Ok(Self { depth, base_cells })
    }

    pub(crate) fn len(&self) -> usize {
        self.base_cells << (2 * self.depth)
    }

    /// `values` for its directions, on the whole sphere. A hemisphere's hold for their opposites too.
    pub(crate) fn on_sphere(&self, values: &[f64]) -> Vec<f64> {
        let value = |index: usize| {
            let Direction { theta, phi } = self.direction(index);
            let opposite = Direction {
                theta: PI - theta,
                phi: (phi + PI) % TAU,
            };
            values[if index < self.len() {
                index
            } else {
                healpix::index(self.depth, opposite) as usize
            }]
        };
        (0..12 << (2 * self.depth)).map(value).collect()
    }

    pub(crate) fn nside(&self) -> u32 {
        1 << self.depth
    }

    /// `index` is also its NESTED number.
    pub(crate) fn direction(&self, index: usize) -> Direction {
        healpix::centre(self.depth, index as u64)
    }
}
