//! The coherent likelihood, maximised over the sky.

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Cluster, Patch, Pixel, Pixels, Scalar, Slides, Trigger};
use crate::condition::Block;
use crate::detector::Detector;
use crate::reconstruct::SkyPrior;
use crate::sky::{Effort, Peak, ScanReport, Scanner, SkyGrid, SkyResponse, healpix, reference};
use crate::{Direction, GpsTime, Monitor, Result};

/// Single precision may put a pixel this far below a threshold that it reaches.
const ROUNDING: f64 = 1e-3;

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

/// Scans the sky for the pixels that have enough energy.
pub(crate) struct FullSky {
    pub(crate) energy: Scalar,
    pub(crate) scanner: Scanner,
    /// Scan every pixel of the unslid data.
    pub(crate) exhaustive: bool,
    /// A pixel counts only by its likelihood in these directions.
    pub(crate) source: Option<Arc<SkyPrior>>,
}

impl FullSky {
    /// The directions of the grid that the source may have during `block`.
    fn source_directions(&self, block: &Block) -> Option<Vec<usize>> {
        let (grid, core) = (self.scanner.response().grid(), block.core);
        let (depth, middle) = (
            grid.nside().ilog2() as u8,
            core.start + 0.5 * core.duration_s(),
        );
        let prior = self.source.as_ref()?.at(&self.energy.detector, middle);
        let index = |(Direction { theta, phi }, _)| {
            let both = [(theta, phi), (PI - theta, phi + PI)].into_iter();
            let mut both = both.map(|(theta, phi)| healpix::index(depth, Direction { theta, phi }));
            both.find(|&index| index < grid.len() as u64)
                .map(|index| index as usize)
        };
        let mut indices: Vec<usize> = prior.samples(depth).filter_map(index).collect();
        indices.sort_unstable();
        indices.dedup();
        Some(indices).filter(|indices| !indices.is_empty())
    }
}

/// How `detector` sees a grid. One site cannot tell a direction from its opposite.
pub(crate) fn sky_response(detector: &Detector, nside: u32, regulator: f64) -> Result<SkyResponse> {
    let sites = detector.member_channels();
    let grid = match sites.len() {
        1 => SkyGrid::hemisphere(nside)?,
        _ => SkyGrid::full(nside)?,
    };
    let fill = |direction, patterns: &mut [[f64; 2]], delays_s: &mut [f64]| {
        detector.patterns(direction, patterns);
        detector.delays_s(direction, delays_s);
        let first_s = delays_s[0];
        delays_s.iter_mut().for_each(|delay_s| *delay_s -= first_s);
    };
    Ok(SkyResponse::new(grid, &sites, regulator, fill))
}

impl Trigger for FullSky {
    fn pixels(&self, block: &Block, slides: &Slides, monitor: &dyn Monitor) -> Result<Pixels> {
        let (response, threshold) = (self.scanner.response(), self.energy.pixel_threshold);
        // The likelihood never exceeds the energy, so skipping is exact.
        let floor = threshold * (1.0 - ROUNDING);
        let (least_energy, effort) = match self.exhaustive && slides.is_zero_lag() {
            true => (0.0, Effort::Exhaustive),
            false => (floor, Effort::Above(floor as f32)),
        };
        let mut pixels = self.energy.select(block, slides, least_energy);
        let peaks = self.scanner.scan(&pixels.layers, effort, monitor)?;
        if effort == Effort::Exhaustive {
            pixels.maps = pixel_maps(block, &pixels.list, &peaks);
        }
        // Scoring each winner again in double precision makes every backend select the same pixels.
        let near = (pixels.list.iter().zip(&peaks))
            .filter(|(_, peak)| f64::from(peak.likelihood) >= floor);
        let allowed = self.source_directions(block);
        let rescored = near.filter_map(|(pixel, peak)| {
            let (layer, place) = (&pixels.layers[pixel.layer as usize], pixel.place as usize);
            let at = |&direction: &usize| reference::likelihood(response, layer, place, direction);
            let likelihood = match &allowed {
                Some(allowed) => allowed.iter().map(at).fold(0.0, f64::max),
                None => at(&(peak.direction as usize)),
            };
            let statistic = likelihood as f32;
            (likelihood >= threshold).then_some(Pixel {
                statistic,
                ..*pixel
            })
        });
        pixels.list = rescored.collect();
        Ok(pixels)
    }

    fn clusters(&self, pixels: Vec<Pixel>, floor: f64) -> Vec<Cluster> {
        self.energy.clusters(pixels, floor)
    }

    fn patches(&self, block: &Block, slides: &Slides, monitor: &dyn Monitor) -> Result<Vec<Patch>> {
        self.energy
            .patches
            .find(block, slides, Some(&self.scanner), monitor)
    }

    fn scan_report(&self) -> Option<ScanReport> {
        Some(self.scanner.report())
    }
}

fn pixel_maps(block: &Block, pixels: &[Pixel], peaks: &[Peak]) -> Vec<PixelMap> {
    let start = block.spectra.start;
    let core_s = block.core.start - start..block.core.end - start;
    let mut maps: Vec<PixelMap> = Vec::new();
    for (pixel, peak) in pixels
        .iter()
        .zip(peaks)
        .filter(|(pixel, _)| core_s.contains(&pixel.time_s))
    {
        let (frequency_hz, spacing_hz) =
            (f64::from(pixel.frequency_hz), f64::from(pixel.spacing_hz));
        if maps.last().is_none_or(|map| map.spacing_hz != spacing_hz) {
            let (likelihood, direction) = (Vec::new(), Vec::new());
            maps.push(PixelMap {
                start: start + pixel.time_s,
                first_hz: frequency_hz,
                spacing_hz,
                layers: 0,
                likelihood,
                direction,
            });
        }
        if let Some(map) = maps.last_mut() {
            map.layers = ((frequency_hz - map.first_hz) / spacing_hz) as usize + 1;
            map.likelihood.push(peak.likelihood);
            map.direction.push(peak.direction);
        }
    }
    maps
}
