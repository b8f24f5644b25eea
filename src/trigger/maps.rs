//! What an exhaustive scan can keep of every pixel.

use super::{Resolution, Slides};
use crate::GpsTime;
use crate::condition::Block;
use crate::sky::Peak;
use crate::transform::wdm;

/// The best likelihood and direction of every pixel of one resolution in a block's core.
pub(crate) struct PixelMap {
    pub(crate) start: GpsTime,
    pub(crate) first_hz: f64,
    pub(crate) spacing_hz: f64,
    pub(crate) layers: usize,
    /// `[layer][time]`
    pub(crate) likelihood: Vec<f32>,
    /// NESTED HEALPix indices, laid out likewise.
    pub(crate) direction: Vec<u32>,
}

/// `peaks` are `[resolution][layer][time]`, over the span of `slides`.
pub(super) fn pixel_maps(
    resolutions: &[Resolution],
    block: &Block,
    slides: &Slides,
    mut peaks: &[Peak],
) -> Vec<PixelMap> {
    let mut maps = Vec::new();
    for resolution in resolutions {
        let (times, step_s) = (resolution.times(slides), wdm::step_s(resolution.spacing_hz));
        let pixel = |time: GpsTime| ((time - block.spectra.start) / step_s).ceil() as usize;
        let [first, end] = [block.core.start, block.core.end]
            .map(|time| pixel(time).clamp(times.start, times.end));
        let own;
        (own, peaks) = peaks.split_at(resolution.layers.len() * times.len());
        let core = own
            .chunks_exact(times.len())
            .flat_map(|layer| &layer[first - times.start..end - times.start]);
        let (likelihood, direction): (Vec<_>, _) =
            core.map(|peak| (peak.likelihood, peak.direction)).unzip();
        maps.extend((!likelihood.is_empty()).then(|| PixelMap {
            start: block.spectra.start + first as f64 * step_s,
            first_hz: resolution.layers.start as f64 * resolution.spacing_hz,
            spacing_hz: resolution.spacing_hz,
            layers: resolution.layers.len(),
            likelihood,
            direction,
        }));
    }
    maps
}
