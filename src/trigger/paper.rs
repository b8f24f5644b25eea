//! The published trigger: the five modes' energy in Symlet wavelet packets, selected and clustered
//! in the manner of WaveBurst.

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector};
use num_complex::{Complex32 as C32, Complex64 as C64};
use serde::{Deserialize, Serialize};

use crate::compute::{Candidate, ModePixel, Seed, Start};
use crate::condition::{Block, NODE_STEP_HZ};
use crate::statistics::{chi_squared_log_tail, chi_squared_quantile, moments};
use crate::transform::symlet::Symlet;
use crate::transform::{fft, narrow, wdm};

/// A pixel this strong is a burst on its own, or a part of a loud one.
const LOUD_PIXEL: f64 = 50.0;
/// Only the strongest pixels are clustered when the data are nothing like the noise model.
const MAX_PIXELS: usize = 30_000;
/// Likewise, only so many of a cluster's give its directions.
const MAX_CLUSTER_PIXELS: usize = 1000;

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
    /// The determinant direction leaves out pixels with less than this share of the loudest one's energy.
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

/// A selected pixel.
#[derive(Clone, Copy)]
struct Pixel {
    layer: usize,
    time: usize,
    energy: f64,
}

impl Paper {
    /// One for each cluster, with the strongest pixel first.
    pub(crate) fn candidates(&self, block: &Block) -> Vec<Candidate> {
        let whitener = &block.spectra.whitener;
        let streams = &block.spectra.streams()[..whitener.channels()];
        let clusters = clusters(self.select(block, &self.packets(block, streams)));
        let colourings: Vec<_> = (0..whitener.band.nodes())
            .map(|node| colouring(whitener.matrix(node)))
            .collect();
        let nodes = (self.1.resolution_hz / NODE_STEP_HZ) as usize;
        let modes = Modes {
            packets: self.packets(block, &coloured(block, &colourings)),
            whiteners: colourings.chunks(nodes.max(1)).map(real_whitener).collect(),
        };
        let candidate = |cluster: &Vec<Pixel>| self.candidate(block, &modes, cluster);
        clusters.iter().map(candidate).collect()
    }

    /// `[mode][layer][time]`
    fn packets(&self, block: &Block, streams: &[Vec<C64>]) -> Vec<Vec<Vec<f32>>> {
        let (band, spacing_hz) = (block.spectra.whitener.band, self.1.resolution_hz);
        let level = (band.width_hz() / spacing_hz).log2().ceil() as u32;
        let bins = (f64::from(1 << level) * spacing_hz * block.spectra.duration_s) as usize;
        // The band is moved down to zero, as a real series of unit variance.
        let packets = |stream: &Vec<C64>| {
            let mut spectrum: Vec<C32> = stream.iter().copied().map(narrow).collect();
            spectrum.resize(2 * bins, C32::ZERO);
            fft::inverse(2 * bins).process(&mut spectrum);
            let series = spectrum.iter().map(|z| z.re / (bins as f32).sqrt());
            self.0.packets(&series.collect::<Vec<_>>(), level)
        };
        streams.iter().map(packets).collect()
    }

    /// The pixels that are among the loudest `pixel_fraction` of Gaussian noise, strongest first.
    fn select(&self, block: &Block, modes: &[Vec<Vec<f32>>]) -> Vec<Pixel> {
        let threshold = chi_squared_quantile(self.1.pixel_fraction, modes.len() as f64);
        let layers = (block.spectra.whitener.band.width_hz() / self.1.resolution_hz) as usize;
        let mut pixels = Vec::new();
        for (layer, time) in (0..layers).flat_map(|l| (0..modes[0][l].len()).map(move |t| (l, t))) {
            let energy = modes
                .iter()
                .map(|mode| mode[layer][time].powi(2))
                .sum::<f32>()
                .into();
            pixels.extend((energy >= threshold).then_some(Pixel {
                layer,
                time,
                energy,
            }));
        }
        pixels.sort_by(|a, b| b.energy.total_cmp(&a.energy));
        pixels.truncate(MAX_PIXELS);
        pixels
    }

    fn candidate(&self, block: &Block, modes: &Modes, cluster: &[Pixel]) -> Candidate {
        let (whitener, spacing_hz) = (&block.spectra.whitener, self.1.resolution_hz);
        let (step_s, strongest) = (wdm::step_s(spacing_hz), cluster[0]);
        let time_s = |pixel: &Pixel| pixel.time as f64 * step_s;
        let frequency_hz =
            |pixel: &Pixel| whitener.band.low_hz + (pixel.layer as f64 + 0.5) * spacing_hz;
        let spread =
            |of: &dyn Fn(&Pixel) -> f64| moments(cluster.iter().map(|p| (of(p), p.energy)));
        let extent = |of: &dyn Fn(&Pixel) -> f64, half: f64| {
            (cluster.iter().map(of)).fold([f64::MAX, f64::MIN], |[a, b], x| {
                [a.min(x - half), b.max(x + half)]
            })
        };
        // A packet's strongest coefficient can lie beside the burst, and the mean does not.
        let seed = Seed {
            time_s: spread(&time_s).0,
            frequency_hz: spread(&frequency_hz).0,
            height_hz: spacing_hz,
            length_s: None,
            track: None,
            energy: strongest.energy,
        };
        Candidate {
            anchor_s: time_s(&strongest),
            statistic: Some(significance(cluster, &self.1)),
            is_certain: strongest.energy >= LOUD_PIXEL,
            times_s: extent(&time_s, 0.5 * step_s),
            band_hz: extent(&frequency_hz, 0.5 * spacing_hz),
            mean_time_s: seed.time_s,
            duration_s: spread(&time_s).1,
            energy: strongest.energy,
            starts: vec![Start {
                seed,
                times_s: extent(&time_s, 2.0 * step_s),
            }],
            peak_pixel: strongest.energy,
            pixels: cluster.len(),
            mode_pixels: cluster
                .iter()
                .take(MAX_CLUSTER_PIXELS)
                .filter_map(|pixel| modes.at(pixel))
                .collect(),
            ringing_s: Some(step_s),
            ..Candidate::default()
        }
    }
}

/// The packets of the modes themselves. Those of whitened data would bias a direction: a packet has
/// aliases several layers away, where the whitening mixes the modes differently.
struct Modes {
    packets: Vec<Vec<Vec<f32>>>,
    /// For each layer that has data.
    whiteners: Vec<Option<DMatrix<f64>>>,
}

impl Modes {
    fn at(&self, &Pixel { layer, time, .. }: &Pixel) -> Option<ModePixel> {
        let whitener = self.whiteners.get(layer)?.as_ref()?;
        let values = self.packets.iter().map(|mode| mode[layer][time].into());
        let amplitudes = whitener * DVector::from_iterator(self.packets.len(), values);
        Some(ModePixel {
            whitener: whitener.transpose().iter().map(C64::from).collect(),
            amplitudes: amplitudes.iter().map(C64::from).collect(),
        })
    }
}

/// Undoes a `whitener` but for a common factor, which leaves the modes about as loud at each frequency.
fn colouring(whitener: &[C64]) -> DMatrix<C64> {
    let n = whitener.len().isqrt();
    let matrix = DMatrix::from_row_slice(n, n, whitener);
    let inverse = (matrix.try_normalize(0.0)).and_then(DMatrix::try_inverse);
    inverse.unwrap_or_else(|| DMatrix::zeros(n, n))
}

/// The spectra of the modes, from the `colourings` at the nodes.
fn coloured(block: &Block, colourings: &[DMatrix<C64>]) -> Vec<Vec<C64>> {
    let streams = &block.spectra.streams()[..block.spectra.whitener.channels()];
    let bins_per_node = block.spectra.duration_s * NODE_STEP_HZ;
    let value = |mode: usize, bin: usize| -> C64 {
        let node = (bin as f64 / bins_per_node).round() as usize;
        let row = colourings[node.min(colourings.len() - 1)].row(mode);
        let terms = row.iter().zip(streams);
        terms.map(|(weight, stream)| weight * stream[bin]).sum()
    };
    let mode = |mode: usize| (0..streams[0].len()).map(|bin| value(mode, bin)).collect();
    (0..streams.len()).map(mode).collect()
}

/// That of a layer's real coefficients, whose covariance is the real part of the modes'.
fn real_whitener(colourings: &[DMatrix<C64>]) -> Option<DMatrix<f64>> {
    let each = colourings
        .iter()
        .map(|own| (own * own.adjoint()).map(|entry| entry.re));
    let covariance = each.reduce(|sum, own| sum + own)? / colourings.len() as f64;
    covariance.cholesky()?.unpack().try_inverse()
}

/// Groups the `pixels` that touch at a side or a corner. Each cluster starts with its strongest.
fn clusters(pixels: Vec<Pixel>) -> Vec<Vec<Pixel>> {
    let cell = |pixel: &Pixel| (pixel.layer as i64, pixel.time as i64);
    let mut free: HashMap<_, _> = pixels.iter().map(|pixel| (cell(pixel), *pixel)).collect();
    let grow = |seed: &Pixel| {
        let (mut cluster, mut visited) = (vec![free.remove(&cell(seed))?], 0);
        while let Some((layer, time)) = cluster.get(visited).map(cell) {
            let around = (0..9).map(|i| (layer + i / 3 - 1, time + i % 3 - 1));
            cluster.extend(around.filter_map(|cell| free.remove(&cell)));
            visited += 1;
        }
        Some(cluster)
    };
    pixels.iter().filter_map(grow).collect()
}

/// −ln of the chance that a noise cluster of this size is as strong.
///
/// Each selected pixel's −ln(p/fraction) is exponential, so their sum has a gamma distribution.
fn significance(cluster: &[Pixel], settings: &PaperSettings) -> f64 {
    let excess =
        |pixel: &Pixel| settings.pixel_fraction.ln() - chi_squared_log_tail(pixel.energy, 5.0);
    let sum: f64 = cluster.iter().map(excess).sum();
    -chi_squared_log_tail(2.0 * sum, 2.0 * cluster.len() as f64)
}
