//! The exhaustive scan: the greatest likelihood of every WDM pixel over a dense grid.

use std::sync::Arc;

use num_complex::Complex32 as C32;

use super::sky_response;
use crate::condition::Block;
use crate::detector::Detector;
use crate::sky::{Effort, Layer, Scanner, SkyResponse};
use crate::transform::{narrow, wdm};
use crate::{GpsTime, Monitor, Result};

/// Taps for each pixel, where a delay is more than a quarter of one. The envelope's rounding to a
/// tap then costs 3% of the energy on average; the carrier's phase is exact.
const OVERSAMPLING: usize = 2;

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

/// The grid and the resolutions of an exhaustive scan.
pub(crate) struct DenseScan {
    pub(super) response: Arc<SkyResponse>,
    spacings_hz: Vec<f64>,
    /// The longest that a wave takes from the first member to each.
    delays_s: Vec<f64>,
}

impl DenseScan {
    pub(crate) fn new(
        detector: &Detector,
        nside: u32,
        regulator: f64,
        spacings_hz: &[f64],
    ) -> Result<Self> {
        let members = 0..detector.members().len();
        Ok(Self {
            response: Arc::new(sky_response(detector, nside, regulator)?),
            spacings_hz: spacings_hz.to_vec(),
            delays_s: members
                .map(|member| detector.max_delay_s(0, member))
                .collect(),
        })
    }

    /// A map for each resolution that has a pixel in the core of `block`.
    pub(super) fn maps(
        &self,
        scanner: &Scanner,
        block: &Block,
        monitor: &dyn Monitor,
    ) -> Result<Vec<PixelMap>> {
        let streams = &block.spectra.streams()[..self.response.channels()];
        let narrowed = |stream: &Vec<_>| stream.iter().copied().map(narrow).collect();
        let (spectra, mut maps): (Vec<Vec<C32>>, _) =
            (streams.iter().map(narrowed).collect(), Vec::new());
        for &spacing_hz in &self.spacings_hz {
            let step_s = wdm::step_s(spacing_hz);
            let pixel = |time: GpsTime| ((time - block.spectra.start) / step_s).ceil() as usize;
            let times = pixel(block.core.start)..pixel(block.core.end);
            let layers = self.layers(block, &spectra, spacing_hz, times.clone());
            let peaks = scanner.scan(&layers, Effort::Exhaustive, monitor)?;
            maps.extend(
                layers
                    .first()
                    .filter(|_| !times.is_empty())
                    .map(|first| PixelMap {
                        start: block.spectra.start + times.start as f64 * step_s,
                        first_hz: first.frequency_hz,
                        spacing_hz,
                        layers: layers.len(),
                        likelihood: peaks.iter().map(|peak| peak.likelihood).collect(),
                        direction: peaks.iter().map(|peak| peak.direction).collect(),
                    }),
            );
        }
        Ok(maps)
    }

    fn layers(
        &self,
        block: &Block,
        spectra: &[Vec<C32>],
        spacing_hz: f64,
        times: std::ops::Range<usize>,
    ) -> Vec<Layer> {
        let (whitener, tap_step_s) = (
            &block.spectra.whitener,
            wdm::step_s(spacing_hz) / OVERSAMPLING as f64,
        );
        let reach: Vec<usize> = self
            .delays_s
            .iter()
            .map(|s| (s / tap_step_s).round() as usize)
            .collect();
        let oversampling = if reach.iter().any(|&reach| reach > 0) {
            OVERSAMPLING
        } else {
            1
        };
        let bank = wdm::bank(spacing_hz, block.spectra.duration_s, oversampling);
        let mut points = vec![Vec::new(); spectra.len()];
        let layer = |number: usize| {
            for (spectrum, points) in spectra.iter().zip(&mut points) {
                bank.transform(spectrum, whitener.band.low_hz, number..=number, points);
            }
            let mut pixels = Vec::with_capacity(times.len() * spectra.len());
            for point in times.clone().map(|time| time * oversampling) {
                for (channels, &reach) in whitener.members.iter().zip(&reach) {
                    for points in &points[channels.clone()] {
                        pixels.extend(points[point - reach..=point + reach].iter().copied());
                    }
                }
            }
            let frequency_hz = number as f64 * spacing_hz;
            Layer {
                frequency_hz,
                whitener: whitener.layer_matrix(frequency_hz, spacing_hz),
                tap_step_s,
                reach: reach.clone(),
                pixels,
            }
        };
        bank.layers(whitener.band.low_hz, whitener.band.high_hz)
            .map(layer)
            .collect()
    }
}
