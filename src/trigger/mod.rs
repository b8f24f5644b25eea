//! From a whitened block to the places that are worth a reconstruction. Each method is one
//! [`Trigger`].

mod choice;
mod cluster;
mod full_sky;
mod gate;
pub(crate) mod gpu;
mod maps;
mod paper;
mod patches;
mod per_whitener;
mod pixels;
mod products;
mod slides;
#[cfg(test)]
mod tests;
mod tiling;

pub(crate) use choice::Choice;
pub(crate) use cluster::{Cluster, MAX_PIXELS};
pub(crate) use full_sky::{FullSky, Started, sky_response};
pub(crate) use maps::PixelMap;
pub(crate) use paper::Paper;
pub use paper::PaperSettings;
pub(crate) use patches::{Patch, Patches};
pub(crate) use pixels::{Pixel, Pixels, Resolution, Scalar};
pub(crate) use slides::{SHORTEST_SHIFT_S, Slides};
pub(crate) use tiling::{Boxes, Sweeps};

use crate::condition::Block;
use crate::sky::ScanReport;
use crate::{Monitor, Result};

/// What passes in the slides of a block.
pub(crate) struct Triggers {
    /// With the method's statistic.
    pub(crate) pixels: Pixels,
    /// By slide, and most significant first.
    pub(crate) patches: Vec<Patch>,
}

/// One method of finding triggers.
pub(crate) trait Trigger: Send + Sync {
    /// Hands `blocks` to a GPU, if one is in use, so that the caller can do other work meanwhile.
    /// With `maps`, an exhaustive scan keeps every pixel's peak.
    fn start(
        &self,
        blocks: &[(&Block, &Slides)],
        _maps: bool,
        _: &dyn Monitor,
    ) -> Result<Vec<Started>> {
        Ok(blocks.iter().map(|_| Started::default()).collect())
    }

    /// `started` is the default for a block that has not been through [`Self::start`].
    fn find(
        &self,
        block: &Block,
        slides: &Slides,
        started: Started,
        monitor: &dyn Monitor,
    ) -> Result<Triggers>;

    /// The groups of one slide's `pixels` that may rank above `floor`, strongest first.
    fn clusters(&self, pixels: Vec<Pixel>, floor: f64) -> Vec<Cluster>;

    /// What the sky scan has done so far, if the method has one.
    fn scan_report(&self) -> Option<ScanReport> {
        None
    }
}
