//! How far a block's whitened noise is from unit power: a check of the model, or a drift.

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::{Block, NODE_STEP_HZ, Whitener, median};
use crate::Span;
use crate::detector::Detector;
use crate::transform::fft;

const SUBBAND_HZ: usize = 32;
const CURVE_STEP_HZ: usize = 2;
const NODES_PER_HZ: usize = NODE_STEP_HZ.recip() as usize;
/// A level counts as a drift when it is this many standard errors from 1.
const SIGNIFICANCE: f64 = 3.5;

/// A power that should be 1, and the standard error of its logarithm.
#[derive(Clone, Copy)]
struct Level {
    power: f64,
    error: f64,
}

impl Level {
    /// From the sum over `bins` bins in each second. The median over seconds ignores bursts.
    fn new(mut sums: Vec<f64>, bins: usize) -> Self {
        // The median of fewer than three would follow a burst.
        if bins == 0 || sums.len() < 3 {
            return Self {
                power: 1.0,
                error: f64::INFINITY,
            };
        }
        let bins = bins as f64;
        // The median of χ²(2n) is 2n − 2/3, and a median scatters √(π/2) more than a mean.
        Self {
            error: 1.2533 / (bins * sums.len() as f64).sqrt(),
            power: median(&mut sums) / (2.0 * bins - 2.0 / 3.0),
        }
    }

    fn if_significant(self, against: f64) -> f64 {
        let significant = (self.power / against).ln().abs() > SIGNIFICANCE * self.error;
        if significant && self.power > 0.0 {
            self.power
        } else {
            against
        }
    }
}

/// The whitened power of each stream, in sub-bands.
pub(crate) struct Levels {
    low_hz: f64,
    /// `[stream][sub-band]`; exactly 1 unless the data say otherwise.
    powers: Vec<Vec<f64>>,
    /// `[member][step of a noise curve][second]`: the energy of the search channels.
    energies: Vec<Vec<Vec<f64>>>,
}

impl Levels {
    pub(super) fn measure(block: &Block, settled: Span) -> Self {
        let whitener = &block.spectra.whitener;
        let band = whitener.band;
        let rate = band.samples(1.0);
        let first = (settled.start - block.spectra.start).ceil() as usize;
        let last = ((settled.end - block.spectra.start) as usize).max(first);
        let subbands = (band.width_hz() as usize).div_ceil(SUBBAND_HZ);
        let mut levels = Self {
            low_hz: band.low_hz,
            powers: Vec::new(),
            energies: vec![
                vec![vec![0.0; last - first]; band.width_hz() as usize / CURVE_STEP_HZ];
                whitener.members.len()
            ],
        };
        for (stream, member) in whitener.stream_members().into_iter().enumerate() {
            let series = block.series[stream].get(first * rate..last * rate);
            let mut seconds = series.unwrap_or_default().to_vec();
            if !seconds.is_empty() {
                fft::forward(rate).process(&mut seconds);
            }
            let plain: Vec<usize> = (0..band.width_hz() as usize)
                .filter(|hz| whitener.is_plain(member, hz * NODES_PER_HZ))
                .collect();
            let level = |bins: &[usize]| {
                let sum = |second: &[C64]| {
                    let second = &second[band.bins(1.0)];
                    bins.iter().map(|&hz| second[hz].norm_sqr()).sum::<f64>() / rate as f64
                };
                Level::new(seconds.chunks_exact(rate).map(sum).collect(), bins.len())
            };
            let overall = level(&plain).if_significant(1.0);
            let from = |subband: usize| plain.partition_point(|&hz| hz < subband * SUBBAND_HZ);
            let each: Vec<Level> = (0..subbands)
                .map(|s| level(&plain[from(s)..from(s + 1)]))
                .collect();
            levels
                .powers
                .push(each.iter().map(|l| l.if_significant(overall)).collect());
            if stream < whitener.channels() {
                for (second, spectrum) in seconds.chunks_exact(rate).enumerate() {
                    let steps = spectrum[band.bins(1.0)].chunks_exact(CURVE_STEP_HZ);
                    for (sums, bins) in levels.energies[member].iter_mut().zip(steps) {
                        sums[second] += bins.iter().map(C64::norm_sqr).sum::<f64>() / rate as f64;
                    }
                }
            }
        }
        levels
    }

    fn centre_hz(&self, subband: usize) -> f64 {
        self.low_hz + (subband as f64 + 0.5) * SUBBAND_HZ as f64
    }

    /// `whitener` corrected for the drift that was measured, if there is one.
    pub(crate) fn correct(&self, whitener: &Whitener) -> Option<Whitener> {
        self.powers
            .iter()
            .flatten()
            .any(|&power| power != 1.0)
            .then(|| {
                whitener.rescaled(|stream, f_hz| {
                    let powers = &self.powers[stream];
                    let position = ((f_hz - self.centre_hz(0)) / SUBBAND_HZ as f64).max(0.0);
                    let at = |subband: usize| powers[subband.min(powers.len() - 1)];
                    let (below, above) = (at(position as usize), at(position as usize + 1));
                    (below + (above - below) * position.fract()).sqrt().recip()
                })
            })
    }

    /// Whether any stream's power is clearly more than `factor` away from 1.
    pub(crate) fn differs_by(&self, factor: f64) -> bool {
        let far = |powers: &&Vec<f64>| {
            let far = powers.iter().filter(|power| power.ln().abs() > factor.ln());
            // One sub-band in thousands strays by chance, but not far.
            far.map(|power| power.ln().abs()).sum::<f64>() > 4.0 * factor.ln()
        };
        self.powers.iter().any(|powers| far(&powers))
    }

    /// The lowest and highest ratio of measured to expected amplitude.
    pub(crate) fn amplitude_range(&self) -> [f64; 2] {
        let ratios = self.powers.iter().flatten().map(|power| power.sqrt());
        [
            ratios.clone().fold(f64::MAX, f64::min),
            ratios.fold(0.0, f64::max).min(f64::MAX),
        ]
    }

    /// Each member's noise as measured, beside its `model`. The block was whitened with `used`.
    pub(crate) fn noise_curves(
        &self,
        detector: &Detector,
        used: &Whitener,
        model: &Whitener,
    ) -> Vec<NoiseCurve> {
        let curve = |(member, energies): (usize, &Vec<Vec<f64>>)| {
            let bins = CURVE_STEP_HZ * used.members[member].len();
            let point = |(index, sums): (usize, &Vec<f64>)| {
                let nodes =
                    (index * CURVE_STEP_HZ * NODES_PER_HZ..).take(CURVE_STEP_HZ * NODES_PER_HZ);
                let node = nodes.clone().nth(NODES_PER_HZ * CURVE_STEP_HZ / 2)?;
                // An estimate's notches are its measurement of the lines.
                let plain = nodes.clone().all(|node| used.is_plain(member, node));
                let ratio = if plain {
                    Level::new(sums.clone(), bins).power.sqrt()
                } else {
                    1.0
                };
                let peak = nodes
                    .map(|node| used.amplitude(member, node))
                    .collect::<Option<Vec<_>>>()?;
                let amplitude = if plain {
                    used.amplitude(member, node)?
                } else {
                    peak.into_iter().fold(0.0, f64::max)
                };
                Some([
                    used.frequency_hz(node),
                    ratio * amplitude,
                    model.amplitude(member, node)?,
                ])
            };
            NoiseCurve {
                member: detector.members()[member].name().to_owned(),
                points: energies
                    .iter()
                    .enumerate()
                    .filter_map(point)
                    .filter(|point| point.iter().all(|x| x.is_finite()))
                    .collect(),
            }
        };
        self.energies.iter().enumerate().map(curve).collect()
    }
}

/// One member's noise as a one-sided amplitude density; for a sphere, that of its mean mode.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NoiseCurve {
    pub(crate) member: String,
    /// Frequency, measurement and model.
    pub(crate) points: Vec<[f64; 3]>,
}
