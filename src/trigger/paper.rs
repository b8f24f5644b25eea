//! The published trigger: the five modes' energy in Symlet wavelet packets, selected and clustered
//! in the manner of WaveBurst.

use std::collections::HashMap;

use num_complex::Complex32 as C32;
use serde::{Deserialize, Serialize};

use super::cluster::rank;
use super::{Cluster, Pixel, Pixels, Slides, Started, Trigger, Triggers};
use crate::condition::Block;
use crate::sky::Layer;
use crate::statistics::{chi_squared_log_tail, chi_squared_quantile};
use crate::transform::symlet::Symlet;
use crate::transform::{fft, wdm};
use crate::{Monitor, Result};

/// The settings of the published pipeline.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PaperSettings {
    /// The length of the Symlet filter.
    pub filter_length: usize,
    /// The width of a wavelet packet: a power of two.
    pub resolution_hz: f64,
    /// The share of noise pixels that are selected.
    pub pixel_fraction: f64,
    /// The directions leave out pixels with less than this share of the loudest one's energy.
    pub min_energy_share: f64,
    /// Pixels with a larger r give no determinant direction, with any method.
    pub max_r: f64,
    /// The furthest that the two directions may be apart.
    pub max_delta_rad: f64,
}

impl Default for PaperSettings {
    fn default() -> Self {
        Self {
            filter_length: 60,
            resolution_hz: 8.0,
            pixel_fraction: 0.01,
            min_energy_share: 0.6,
            max_r: 0.05,
            max_delta_rad: 0.2,
        }
    }
}

/// The published trigger.
pub(crate) struct Paper(pub(crate) Symlet, pub(crate) PaperSettings);

impl Trigger for Paper {
    fn find(
        &self,
        block: &Block,
        slides: &Slides,
        _: Started,
        _: &dyn Monitor,
    ) -> Result<Triggers> {
        Ok(Triggers {
            pixels: select(block, &self.0, &self.1, slides),
            patches: Vec::new(),
        })
    }

    fn clusters(&self, pixels: Vec<Pixel>, floor: f64) -> Vec<Cluster> {
        let mut clusters = cluster(pixels);
        for cluster in &mut clusters {
            cluster.statistic = Some(significance(cluster, &self.1));
            // A packet's strongest coefficient can lie beside the burst, and the mean does not.
            cluster.start = cluster.centre();
        }
        clusters.retain(|cluster| cluster.statistic >= Some(floor));
        clusters
    }
}

/// The pixels in `span` that are among the loudest `pixel_fraction` of Gaussian noise.
fn select(block: &Block, symlet: &Symlet, settings: &PaperSettings, span: &Slides) -> Pixels {
    let whitener = &block.spectra.whitener;
    let spacing_hz = settings.resolution_hz;
    let level = (whitener.band.width_hz() / spacing_hz).log2().ceil() as u32;
    let bins = (f64::from(1 << level) * spacing_hz * block.spectra.duration_s) as usize;
    // The band is moved down to zero, as a real series of unit variance.
    let packets = |mut spectrum: Vec<C32>| {
        spectrum.resize(2 * bins, C32::ZERO);
        fft::inverse(2 * bins).process(&mut spectrum);
        let series: Vec<f32> = spectrum
            .iter()
            .map(|z| z.re / (bins as f32).sqrt())
            .collect();
        symlet.packets(&series, level)
    };
    let modes: Vec<Vec<Vec<f32>>> = block.search_spectra().into_iter().map(packets).collect();
    let threshold = chi_squared_quantile(settings.pixel_fraction, modes.len() as f64) as f32;
    let step_s = wdm::step_s(spacing_hz);
    let times =
        (span.first_s / step_s) as usize..((span.first_s + span.length_s) / step_s) as usize;

    let mut pixels = Pixels::default();
    for layer in 0..(whitener.band.width_hz() / spacing_hz) as usize {
        let frequency_hz = whitener.band.low_hz + (layer as f64 + 0.5) * spacing_hz;
        let mut amplitudes = Vec::new();
        for time in times.clone() {
            let coefficients = modes.iter().map(|mode| mode[layer][time]);
            let energy = coefficients.clone().map(|c| c * c).sum();
            if energy >= threshold {
                pixels.list.push(Pixel {
                    time_s: time as f64 * step_s,
                    frequency_hz: frequency_hz as f32,
                    spacing_hz: spacing_hz as f32,
                    statistic: energy,
                    slide: 0,
                    layer: layer as u32,
                    place: (amplitudes.len() / modes.len()) as u32,
                });
                amplitudes.extend(coefficients.map(C32::from));
            }
        }
        pixels.layers.push(Layer {
            frequency_hz,
            whitener: whitener.layer_matrix(frequency_hz, spacing_hz),
            tap_step_s: 0.0,
            reach: vec![0],
            pixels: amplitudes,
        });
    }
    pixels
}

/// Groups the pixels that touch at a side or a corner. The strongest cluster comes first.
fn cluster(mut pixels: Vec<Pixel>) -> Vec<Cluster> {
    rank(&mut pixels);
    let cell = |pixel: &Pixel| {
        (
            i64::from(pixel.layer),
            (pixel.time_s / pixel.step_s()).round() as i64,
        )
    };
    let mut free: HashMap<_, _> = pixels.iter().map(|pixel| (cell(pixel), *pixel)).collect();
    let grow = |seed: &Pixel| {
        let mut cluster = Cluster::new(free.remove(&cell(seed))?);
        let mut visited = 0;
        while let Some((layer, time)) = cluster.pixels.get(visited).map(cell) {
            let around = (0..9).map(|i| (layer + i / 3 - 1, time + i % 3 - 1));
            around
                .filter_map(|cell| free.remove(&cell))
                .for_each(|pixel| cluster.push(pixel));
            visited += 1;
        }
        Some(cluster)
    };
    pixels.iter().filter_map(grow).collect()
}

/// −ln of the chance that a noise cluster of this size is as strong.
///
/// Each selected pixel's −ln(p/fraction) is exponential, so their sum has a gamma distribution.
fn significance(cluster: &Cluster, settings: &PaperSettings) -> f64 {
    let excess = |pixel: &Pixel| {
        settings.pixel_fraction.ln() - chi_squared_log_tail(pixel.statistic.into(), 5.0)
    };
    let sum: f64 = cluster.pixels.iter().map(excess).sum();
    -chi_squared_log_tail(2.0 * sum, 2.0 * cluster.pixels.len() as f64)
}
