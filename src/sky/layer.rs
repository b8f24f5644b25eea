//! The pixels of one frequency, as a scan takes them.

use std::f32::consts::FRAC_1_SQRT_2;

use num_complex::{Complex32 as C32, Complex64 as C64};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::SkyResponse;

/// Whitened time-frequency pixels that share a frequency, and so a noise matrix.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub frequency_hz: f64,
    /// W, row-major, block-diagonal by site, of any overall scale.
    pub whitener: Vec<C64>,
    /// The time between a site's taps.
    pub tap_step_s: f64,
    /// Each site has `2 * reach + 1` taps, centred on no delay. The first site has one.
    pub reach: Vec<usize>,
    /// `[pixel][channel][tap of that channel's site]`
    pub pixels: Vec<C32>,
}

impl Layer {
    /// The number of pixels. A layer alone does not say which channels a site has.
    pub(crate) fn len(&self, response: &SkyResponse) -> usize {
        self.pixels.len() / self.stride(response)
    }

    /// The number of values in a pixel.
    pub(crate) fn stride(&self, response: &SkyResponse) -> usize {
        let sites = response.sites().iter().zip(&self.reach);
        sites
            .map(|(site, reach)| site.len() * (2 * reach + 1))
            .sum()
    }

    /// Whether the layer has the shape that `response` asks for.
    pub(super) fn fits(&self, response: &SkyResponse) -> bool {
        self.whitener.len() == response.channels().pow(2)
            && self.reach.len() == response.sites().len()
            && self.reach[0] == 0
            && self.pixels.len().is_multiple_of(self.stride(response))
    }

    /// Replaces the pixels with `count` of Gaussian noise, of unit mean power in each value.
    pub(crate) fn with_noise(mut self, response: &SkyResponse, count: usize, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut part = || rng.sample::<f32, _>(StandardNormal) * FRAC_1_SQRT_2;
        let values = count * self.stride(response);
        self.pixels = (0..values).map(|_| C32::new(part(), part())).collect();
        self
    }

    /// Noise pixels under a well-conditioned whitener that uses every term of the shader.
    pub(super) fn trial(response: &SkyResponse, reach: usize) -> Self {
        let channels = response.channels();
        let mut whitener = vec![C64::ZERO; channels * channels];
        for members in response.sites() {
            for (row, column) in members
                .clone()
                .flat_map(|r| members.clone().map(move |c| (r, c)))
            {
                let size = if row == column { 1.0 } else { 0.1 };
                whitener[row * channels + column] =
                    C64::from_polar(size, (row + 2 * column) as f64);
            }
        }
        let layer = Self {
            frequency_hz: 200.0,
            whitener,
            tap_step_s: 2e-3,
            reach: (0..response.sites().len())
                .map(|site| site.min(1) * reach)
                .collect(),
            pixels: Vec::new(),
        };
        layer.with_noise(response, 8, reach as u64)
    }

    /// The factor that brings the whitener's largest part to one.
    pub(super) fn whitener_scale(&self) -> f64 {
        let parts = self.whitener.iter().map(|w| w.re.abs().max(w.im.abs()));
        parts.fold(f64::MIN_POSITIVE, f64::max).recip()
    }

    /// The whitener in single precision, which its own scale would overflow.
    pub(super) fn unit_whitener(&self) -> impl Iterator<Item = C32> {
        let scale = self.whitener_scale();
        self.whitener
            .iter()
            .map(move |w| C32::new((w.re * scale) as f32, (w.im * scale) as f32))
    }

    pub(super) fn turns_per_tap(&self) -> f32 {
        (self.frequency_hz * self.tap_step_s) as f32
    }

    /// Taps in a second, or zero if the layer has no use for them.
    pub(super) fn tap_rate_hz(&self) -> f32 {
        if self.tap_step_s > 0.0 {
            self.tap_step_s.recip() as f32
        } else {
            0.0
        }
    }

    /// The tap nearest to a delay. Every backend repeats exactly this single-precision arithmetic.
    pub(super) fn tap(&self, site: usize, delay_s: f64) -> isize {
        let reach = self.reach[site] as f32;
        let taps = delay_s as f32 * self.tap_rate_hz();
        taps.round_ties_even().clamp(-reach, reach) as isize
    }
}
