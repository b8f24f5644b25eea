//! The exhaustive scan: the energy of every WDM pixel, and its likelihood over a dense grid.

use std::ops::{Range, RangeInclusive};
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

/// Every pixel of one resolution in a block's core.
pub(crate) struct PixelMap {
    pub(crate) start: GpsTime,
    pub(crate) first_hz: f64,
    pub(crate) spacing_hz: f64,
    pub(crate) layers: usize,
    /// `[layer][time]`: that of all channels, at each member's best delay.
    pub(crate) energy: Vec<f32>,
    /// The greatest, laid out likewise. Empty if no sky was scanned.
    pub(crate) likelihood: Vec<f32>,
    /// Its NESTED HEALPix index.
    pub(crate) direction: Vec<u32>,
}

/// Sums over some pixels.
pub(crate) struct PixelSum {
    /// For each NESTED HEALPix index of the whole sphere. Empty if there is no sky to scan.
    pub(crate) likelihood: Vec<f64>,
    pub(crate) energy: f64,
}

/// The grid and the resolutions of an exhaustive scan.
pub(crate) struct DenseScan {
    /// `None` for the energy alone.
    pub(super) response: Option<Arc<SkyResponse>>,
    spacings_hz: Vec<f64>,
    /// The longest that a wave takes from the first member to each.
    delays_s: Vec<f64>,
}

impl DenseScan {
    /// `sky` has the grid's nside and the regulator.
    pub(crate) fn new(
        detector: &Detector,
        sky: Option<(u32, f64)>,
        spacings_hz: &[f64],
    ) -> Result<Self> {
        let members = 0..detector.members().len();
        let response = |(nside, regulator)| sky_response(detector, nside, regulator).map(Arc::new);
        Ok(Self {
            response: sky.map(response).transpose()?,
            spacings_hz: spacings_hz.to_vec(),
            delays_s: members
                .map(|member| detector.max_delay_s(0, member))
                .collect(),
        })
    }

    /// A map for each resolution that has a pixel in the core of `block`.
    pub(super) fn maps(
        &self,
        scanner: Option<&Scanner>,
        block: &Block,
        monitor: &dyn Monitor,
    ) -> Result<Vec<PixelMap>> {
        let (spectra, mut maps) = (narrowed(block), Vec::new());
        for &spacing_hz in &self.spacings_hz {
            let (times, band) = (columns(block, spacing_hz), block.spectra.whitener.band);
            let layers = self.layers(
                block,
                &spectra,
                spacing_hz,
                times.clone(),
                band.low_hz..=band.high_hz,
            );
            let Some(first) = layers.first().filter(|_| !times.is_empty()) else {
                continue;
            };
            let peaks = scanner.map(|scanner| scanner.scan(&layers, Effort::Exhaustive, monitor));
            let peaks = peaks.transpose()?.unwrap_or_default();
            maps.push(PixelMap {
                start: block.spectra.start + times.start as f64 * wdm::step_s(spacing_hz),
                first_hz: first.frequency_hz,
                spacing_hz,
                layers: layers.len(),
                energy: energies(block, &layers),
                likelihood: peaks.iter().map(|peak| peak.likelihood).collect(),
                direction: peaks.iter().map(|peak| peak.direction).collect(),
            });
        }
        Ok(maps)
    }

    /// Over the pixels of the first resolution that lie in `band_hz` and in the core of `block`.
    pub(super) fn sum(
        &self,
        scanner: Option<&Scanner>,
        block: &Block,
        band_hz: RangeInclusive<f64>,
        monitor: &dyn Monitor,
    ) -> Result<PixelSum> {
        let spacing_hz = self.spacings_hz[0];
        let layers = self.layers(
            block,
            &narrowed(block),
            spacing_hz,
            columns(block, spacing_hz),
            band_hz,
        );
        let totals = |scanner: &Scanner| -> Result<_> {
            Ok(scanner
                .response()
                .grid()
                .on_sphere(&scanner.totals(&layers, monitor)?))
        };
        Ok(PixelSum {
            likelihood: scanner.map(totals).transpose()?.unwrap_or_default(),
            energy: energies(block, &layers).into_iter().map(f64::from).sum(),
        })
    }

    fn layers(
        &self,
        block: &Block,
        spectra: &[Vec<C32>],
        spacing_hz: f64,
        times: Range<usize>,
        band_hz: RangeInclusive<f64>,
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
        bank.layers(*band_hz.start(), *band_hz.end())
            .map(layer)
            .collect()
    }
}

fn narrowed(block: &Block) -> Vec<Vec<C32>> {
    let streams = &block.spectra.streams()[..block.spectra.whitener.channels()];
    let narrowed = |stream: &Vec<_>| stream.iter().copied().map(narrow).collect();
    streams.iter().map(narrowed).collect()
}

/// Those in the block's core.
fn columns(block: &Block, spacing_hz: f64) -> Range<usize> {
    let column =
        |time: GpsTime| ((time - block.spectra.start) / wdm::step_s(spacing_hz)).ceil() as usize;
    column(block.core.start)..column(block.core.end)
}

fn energies(block: &Block, layers: &[Layer]) -> Vec<f32> {
    let (members, mut energies) = (&block.spectra.whitener.members, Vec::new());
    for layer in layers {
        let sizes = || {
            (members.iter().zip(&layer.reach))
                .map(|(channels, reach)| (channels.len(), 2 * reach + 1))
        };
        let stride = sizes().map(|(channels, taps)| channels * taps).sum();
        for mut pixel in layer.pixels.chunks_exact(stride) {
            let best = |(channels, taps): (usize, usize)| {
                let own: &[C32];
                (own, pixel) = pixel.split_at(channels * taps);
                let at = |tap: usize| {
                    (0..channels)
                        .map(|channel| own[channel * taps + tap].norm_sqr())
                        .sum()
                };
                (0..taps).map(at).fold(0.0, f32::max)
            };
            energies.push(sizes().map(best).sum());
        }
    }
    energies
}
