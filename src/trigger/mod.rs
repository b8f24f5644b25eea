//! From a whitened block to the places that are worth a reconstruction. Each method is one
//! [`Trigger`].

mod cluster;
mod full_sky;
mod gate;
mod paper;
mod patches;
mod pixels;
mod slides;
#[cfg(test)]
mod tests;
mod tiling;

pub(crate) use cluster::{Cluster, MAX_PIXELS};
pub(crate) use full_sky::{FullSky, PixelMap, sky_response};
pub(crate) use paper::Paper;
pub use paper::PaperSettings;
pub(crate) use patches::{Patch, Patches};
pub(crate) use pixels::{Pixel, Pixels, Scalar};
pub(crate) use slides::{SHORTEST_SHIFT_S, Slides};
pub(crate) use tiling::{Boxes, Sweeps};

use crate::condition::Block;
use crate::sky::ScanReport;
use crate::{Monitor, Result};

/// One method of finding triggers.
pub(crate) trait Trigger: Send + Sync {
    /// The pixels of every slide that pass, with the method's statistic.
    fn pixels(&self, block: &Block, slides: &Slides, monitor: &dyn Monitor) -> Result<Pixels>;

    /// The groups of one slide's `pixels` that may rank above `floor`, strongest first.
    fn clusters(&self, pixels: Vec<Pixel>, floor: f64) -> Vec<Cluster>;

    /// The patches that pass, by slide, and most significant first.
    fn patches(&self, block: &Block, slides: &Slides, monitor: &dyn Monitor) -> Result<Vec<Patch>>;

    /// What the sky scan has done so far, if the method has one.
    fn scan_report(&self) -> Option<ScanReport> {
        None
    }
}
