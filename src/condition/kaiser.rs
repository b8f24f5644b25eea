//! Kaiser's window, which gives the least leakage for a given length.

use num_complex::Complex64 as C64;

use crate::transform::fft;

/// A window whose side lobes are about e^−β of its main lobe, which widens only as √β.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct Kaiser {
    beta: f64,
}

impl Kaiser {
    /// Leaks no more than double precision rounds.
    pub(super) const DEEPEST: Self = Self { beta: 38.0 };

    /// The narrowest window with which the power `peak` leaks less than a hundredth of `floor`.
    pub(super) fn for_range(peak: f64, floor: f64) -> Self {
        let beta = 0.5 * (peak.ln() - floor.ln()) + 5.0;
        Self {
            beta: beta.clamp(8.0, Self::DEEPEST.beta),
        }
    }

    /// `len` samples, of which sample `len / 2` is the peak of 1.
    pub(super) fn samples(self, len: usize) -> Vec<f64> {
        let peak = bessel_i0(self.beta);
        let at = |index: usize| {
            let root = 2.0 * ((index * (len - index)) as f64).sqrt() / len as f64;
            bessel_i0(self.beta * root) / peak
        };
        (0..len).map(at).collect()
    }
}

/// The modified Bessel function, by its series of positive terms.
fn bessel_i0(x: f64) -> f64 {
    let (mut sum, mut term, mut k) = (1.0, 1.0, 0.0);
    while term > 1e-17 * sum {
        k += 1.0;
        term *= 0.25 * x * x / (k * k);
        sum += term;
    }
    sum
}

/// The frequency response, at `bins` points, of the filter that has `response` and is then cut to
/// `window`, which is centred on zero lag.
pub(super) fn shortened(response: &[C64], window: &[f64], bins: usize) -> Vec<C64> {
    let len = response.len();
    let mut kernel = response.to_vec();
    fft::inverse(len).process(&mut kernel);
    let mut short = vec![C64::ZERO; bins];
    let centre = window.len() / 2;
    // Both ends have the first sample's weight, shared so that the filter stays symmetric.
    for (index, weight) in window.iter().chain(&window[..1]).enumerate() {
        let share = if index % window.len() == 0 { 0.5 } else { 1.0 };
        short[(index + bins - centre) % bins] +=
            kernel[(index + len - centre) % len] * (share * weight / len as f64);
    }
    fft::forward(bins).process(&mut short);
    short
}

/// How far the powers in a windowed spectrogram repeat one another.
#[derive(Clone, Copy)]
pub(super) struct Redundancy {
    /// Consecutive segments that count as one.
    pub(super) segments: f64,
    /// Neighbouring bins that count as one.
    pub(super) bins: f64,
}

impl Redundancy {
    /// For segments that start `hop` samples apart.
    pub(super) fn of(window: &[f64], hop: usize) -> Self {
        let overlap = |lag: usize| -> f64 {
            let pairs = window.iter().zip(&window[lag..]);
            pairs.map(|(a, b)| a * b).sum()
        };
        let energy = overlap(0);
        let lags = (hop..window.len()).step_by(hop);
        let shared: f64 = lags.map(|lag| (overlap(lag) / energy).powi(2)).sum();
        let fourth: f64 = window.iter().map(|w| w.powi(4)).sum();
        Self {
            segments: 1.0 + 2.0 * shared,
            bins: window.len() as f64 * fourth / (energy * energy),
        }
    }
}
