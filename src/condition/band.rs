//! The searched frequencies, and the complex series that carries them.

use num_complex::Complex64 as C64;

use super::kaiser::{Kaiser, shortened};
use super::smooth_step;
use crate::{Error, Result};

/// The step of the grid of *nodes* on which the noise is described.
pub(crate) const NODE_STEP_HZ: f64 = 0.25;

pub(super) const NODES_PER_HZ: usize = NODE_STEP_HZ.recip() as usize;

/// Room on each side of the band for the anti-alias filter to fall.
const MARGIN_HZ: f64 = 12.0;
/// The whitened data fade out over this much inside each end, so that the ends do not ring.
pub(crate) const FADE_HZ: f64 = 4.0;
const WIDTH_HZ: std::ops::RangeInclusive<f64> = 32.0..=16_384.0;

/// A frequency band, shifted down by `base_hz` and sampled as a complex series at `rate_hz`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Band {
    pub(crate) low_hz: f64,
    pub(crate) high_hz: f64,
    /// A multiple of 4 Hz, so that the shift has no phase at any quarter of a GPS second.
    pub(crate) base_hz: f64,
    /// A multiple of 64 Hz.
    pub(crate) rate_hz: f64,
}

impl Band {
    /// The band from `low_hz` to `high_hz`, widened to whole hertz.
    pub(crate) fn new([low_hz, high_hz]: [f64; 2]) -> Result<Self> {
        if !(low_hz >= 4.0 && high_hz <= 1e6 && WIDTH_HZ.contains(&(high_hz - low_hz))) {
            return Err(Error::invalid(
                format!("the band from {low_hz} to {high_hz} Hz cannot be searched"),
                format!(
                    "Give a band from 4 Hz up that is {} to {} Hz wide",
                    WIDTH_HZ.start(),
                    WIDTH_HZ.end()
                ),
            ));
        }
        let (low_hz, high_hz) = (low_hz.floor(), high_hz.ceil());
        let base_hz = 4.0 * ((low_hz - MARGIN_HZ).max(0.0) / 4.0).floor();
        Ok(Self {
            low_hz,
            high_hz,
            base_hz,
            rate_hz: 64.0 * ((high_hz + MARGIN_HZ - base_hz) / 64.0).ceil(),
        })
    }

    pub(crate) fn width_hz(&self) -> f64 {
        self.high_hz - self.low_hz
    }

    /// Samples in `duration_s` of the complex series.
    pub(crate) fn samples(&self, duration_s: f64) -> usize {
        (duration_s * self.rate_hz).round() as usize
    }

    /// Where the band lies in the FFT of `duration_s` of the complex series.
    pub(crate) fn bins(&self, duration_s: f64) -> std::ops::Range<usize> {
        let bin = |f_hz: f64| ((f_hz - self.base_hz) * duration_s).round() as usize;
        bin(self.low_hz)..bin(self.high_hz)
    }

    /// The number of frequencies at which the noise is tabulated, both ends included.
    pub(crate) fn nodes(&self) -> usize {
        (self.width_hz() / NODE_STEP_HZ) as usize + 1
    }

    pub(crate) fn node_hz(&self, node: usize) -> f64 {
        self.low_hz + node as f64 * NODE_STEP_HZ
    }

    /// The anti-alias filter on the bins of `duration_s`, with a response that ends after
    /// `reach_s`. With a reach of a second, it falls from 1 to rounding within each margin.
    pub(super) fn passband(&self, duration_s: f64, reach_s: f64) -> Vec<f64> {
        let bins = self.samples(duration_s);
        let low_hz = self.low_hz.max(MARGIN_HZ) - 0.5 * MARGIN_HZ;
        let open = low_hz..self.high_hz + 0.5 * MARGIN_HZ;
        let ideal = |bin: usize| open.contains(&(self.base_hz + bin as f64 / duration_s));
        let ideal: Vec<C64> = (0..bins).map(|bin| f64::from(ideal(bin)).into()).collect();
        let window = Kaiser::DEEPEST.samples(self.samples(2.0 * reach_s));
        let response = shortened(&ideal, &window, bins);
        response.iter().map(|gain| gain.re).collect()
    }

    /// The weight of the whitened data: 0 at the ends of the band.
    pub(super) fn fade(&self, f_hz: f64) -> f64 {
        smooth_step((f_hz - self.low_hz) / FADE_HZ) * smooth_step((self.high_hz - f_hz) / FADE_HZ)
    }
}
