//! From whitened blocks to candidates: the evidence for a burst, summed over pixels and the sky.
//!
//! The time-frequency plane is covered with [tiles](tiling): wave packets of several resolutions,
//! boxes of pixels, and boxes along the tracks of chirps. A tile has ν complex amplitudes in each
//! polarisation. If a wave gives them a Gaussian prior, its Bayes factor from one direction is
//!
//! ```text
//! ln B = o† (N + 1/s)⁻¹ o − ν ln det(1 + sN),    o = F†y,    N = F†MF
//! ```
//!
//! (Searle, Sutton and Tinto, arXiv:0809.2809). Here y is the tile's noise-weighted data, M their
//! covariance, F the direction's response scaled so that tr N = 2, and s the prior variance. The
//! shortcut has `ln B = E s/(1 + s) − mν ln(1 + s)` for the energy E of all m channels instead.
//!
//! A tile's [`Term`] is the mean of B over directions and over three s, times its prior chance in
//! one second. A [`Candidate`]'s evidence is the sum of the terms around it. Everything here is in
//! single precision, and counts noise as 1 in each complex number: an energy is half an SNR².

mod candidate;
mod choice;
mod cpu;
mod directions;
mod engine;
pub(crate) mod gpu;
mod grouping;
mod maps;
mod noise;
mod per_whitener;
mod placed;
#[cfg(test)]
mod reference;
mod slides;
#[cfg(test)]
mod tests;
mod thinning;
mod tiling;
mod tilt;

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32 as C32;

pub(crate) use candidate::{Candidate, ModePixel, Seed, Start, could_be_within};
pub(crate) use choice::Choice;
pub(crate) use directions::{KnownDirections, sky_response};
pub(crate) use engine::{Engine, Found, Job, Ticket};
pub(crate) use maps::{DenseScan, PixelMap, PixelSum};
pub(crate) use slides::{SHORTEST_SHIFT_S, Slides};
pub(crate) use tiling::{Boxes, Prior, Sweeps};
pub(crate) use tilt::{Colouring, Tilted, Tilting};

use crate::condition::Spectra;
use crate::sky::Scanner;
use crate::{Monitor, Result};

/// The most channels of which a [`Term`] keeps the pixel: a sphere's, with its scalar mode.
const KEPT_CHANNELS: usize = 6;

/// What one tile adds to the evidence. Twin: `Term` in the shaders.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct Term {
    tile: Tile,
    log_evidence: f32,
    /// The greatest likelihood over the sky, or the shortcut's energy.
    likelihood: f32,
    /// The most probable one, as an index into its plane's grid.
    direction: u32,
    /// y at the tile's first layer and its own time.
    pixel: [C32; KEPT_CHANNELS],
}

impl Term {
    /// With all that its energy alone says.
    fn unscanned(tile: Tile, log_evidence: f32) -> Self {
        Self {
            tile,
            log_evidence,
            likelihood: tile.energy,
            direction: 0,
            pixel: [C32::ZERO; KEPT_CHANNELS],
        }
    }
}

/// A tile with enough energy for a scan of the sky. Twin: `Tile` in the shaders.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct Tile {
    plane: u32,
    sheet: u32,
    /// An index into its plane's shapes.
    shape: u32,
    /// Its time at the first member.
    column: u32,
    slide: u32,
    /// Of all its pixels and channels, at each member's best delay.
    energy: f32,
    /// Its block's place in a batch on a GPU.
    block: u32,
}

impl Tile {
    /// The order in which the CPU comes to them.
    fn place(&self) -> [u32; 4] {
        [self.plane, self.sheet, self.shape, self.column]
    }
}

/// One block, with all that a backend needs to know of it.
struct Task<'a> {
    spectra: &'a Spectra,
    slides: &'a Slides,
    band_hz: [f64; 2],
    noise: Arc<noise::Noise>,
    sky: Arc<directions::Sky>,
}

/// Where the terms are worked out: the CPU's vector units, or a GPU.
trait Compute: Send + Sync {
    /// Starts on a batch, if that leaves the caller free for other work meanwhile.
    fn submit(&self, _tasks: &[Task]) -> Result<Vec<gpu::Submission>> {
        Ok(Vec::new())
    }

    /// The terms of each task that reach the floor and are left after [`thinning`], in any order.
    /// `None` for one that has more
    /// than the backend has room for.
    fn collect(
        &self,
        tasks: &[Task],
        submitted: Vec<gpu::Submission>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Option<Vec<Term>>>>;

    /// For an exhaustive search.
    fn scanner(&self) -> Option<&Scanner>;
}
