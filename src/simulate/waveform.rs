//! The waveforms that can be injected.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::sync::Arc;

use num_complex::Complex64 as C64;
use rand::Rng;

use super::chirp::Chirp;
use super::series::StrainSeries;
use super::shape::Shape;
use crate::detector::within;
use crate::{Error, Result};

const MAX_WIDTH_S: f64 = 10.0;
const MAX_FREQUENCY_HZ: f64 = 131_072.0;

/// The shape of a burst in time, with t counted from the injection's time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Waveform {
    /// exp(−t²/2w²) sin(2πft + phase).
    SineGaussian {
        /// f, in Hz.
        frequency_hz: f64,
        /// w, in seconds.
        width_s: f64,
    },
    /// exp(−t²/2w²), linearly polarised.
    Gaussian {
        /// w, in seconds.
        width_s: f64,
    },
    /// exp(−t/w) sin(2πft + phase) from t = 0 on.
    RingDown {
        /// f, in Hz.
        frequency_hz: f64,
        /// w, in seconds.
        width_s: f64,
    },
    /// exp(−t²/2w²) times band-limited noise: independent, and of equal energy, in h₊ and h×.
    WhiteNoise {
        /// The middle of the band, in Hz.
        frequency_hz: f64,
        /// The full width of the band, in Hz.
        bandwidth_hz: f64,
        /// w, in seconds.
        width_s: f64,
    },
    /// Sampled h₊ and h×.
    Series(StrainSeries),
    /// The inspiral, merger and ring-down of two black holes without spin. They merge at t = 0.
    Chirp {
        /// In solar masses, as the detector sees them.
        masses: [f64; 2],
        /// The frequency from which the wave has its full strength, in Hz.
        frequency_hz: f64,
    },
}

/// The ways in which papers give a burst's length. At most one may be given.
pub(crate) struct Length {
    pub(crate) width_s: Option<f64>,
    /// τ in exp(−t²/τ²), or in a ring-down's exp(−t/τ).
    pub(crate) tau_s: Option<f64>,
    /// Q = √2 π f τ, or π f τ for a ring-down.
    pub(crate) q: Option<f64>,
}

impl Length {
    /// The width of a Gaussian envelope. Only a tone, of `frequency_hz`, has a Q.
    pub(crate) fn of_bell(&self, frequency_hz: Option<f64>) -> Result<f64> {
        self.width_s(SQRT_2.recip(), frequency_hz.map(|hz| TAU * hz))
    }

    pub(crate) fn of_decay(&self, frequency_hz: f64) -> Result<f64> {
        self.width_s(1.0, Some(PI * frequency_hz))
    }

    fn width_s(&self, per_tau: f64, q_per_s: Option<f64>) -> Result<f64> {
        let remedy = match q_per_s {
            Some(_) => "Give one of `width`, `tau` and `q`",
            None => "Give one of `width` and `tau`",
        };
        let cause = match (self.width_s, self.tau_s, self.q, q_per_s) {
            (Some(width_s), None, None, _) => return Ok(width_s),
            (None, Some(tau_s), None, _) => return Ok(per_tau * tau_s),
            (None, None, Some(q), Some(q_per_s)) => return Ok(q / q_per_s),
            (None, None, Some(_), None) => "only a sine-Gaussian or a ring-down has a `q`",
            (None, None, None, _) => "there is no `width`",
            _ => "the length is given twice",
        };
        Err(Error::invalid(cause, remedy))
    }
}

impl Waveform {
    /// Unless a frequency is given, it starts at 25 Hz, or lower for heavy black holes.
    pub(crate) fn chirp(masses: [f64; 2], frequency_hz: Option<f64>) -> Self {
        let usual = || (0.5 * Chirp::new(masses).merger_hz).min(25.0);
        Self::Chirp {
            masses,
            frequency_hz: frequency_hz.unwrap_or_else(usual),
        }
    }

    pub(crate) fn frequency_hz(&self) -> Option<f64> {
        match *self {
            Self::SineGaussian { frequency_hz, .. }
            | Self::RingDown { frequency_hz, .. }
            | Self::Chirp { frequency_hz, .. }
            | Self::WhiteNoise { frequency_hz, .. } => Some(frequency_hz),
            Self::Gaussian { .. } | Self::Series(_) => None,
        }
    }

    pub(crate) fn width_s(&self) -> Option<f64> {
        match *self {
            Self::SineGaussian { width_s, .. }
            | Self::Gaussian { width_s }
            | Self::RingDown { width_s, .. }
            | Self::WhiteNoise { width_s, .. } => Some(width_s),
            Self::Series(_) | Self::Chirp { .. } => None,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        if let Self::Chirp {
            masses,
            frequency_hz,
        } = *self
        {
            return Chirp::check(masses, frequency_hz);
        }
        if let Some(width_s) = self.width_s() {
            within("the width in seconds", width_s, 1e-6, MAX_WIDTH_S)?;
        }
        if let Some(frequency_hz) = self.frequency_hz() {
            within("the frequency in Hz", frequency_hz, 1.0, MAX_FREQUENCY_HZ)?;
        }
        if let Self::WhiteNoise {
            frequency_hz,
            bandwidth_hz,
            width_s,
        } = *self
        {
            let widest = (2.0 * frequency_hz).min(1e4 / width_s);
            within("the bandwidth in Hz", bandwidth_hz, 1e-3, widest)?;
        }
        Ok(())
    }

    /// The second polarisation of an oscillating waveform is `ellipticity` times the first, and a
    /// quarter of a cycle ahead of it.
    pub(super) fn shape(&self, ellipticity: f64, phase: f64, rng: &mut impl Rng) -> Arc<Shape> {
        let sine = -C64::I * C64::cis(phase);
        let ellipse = [sine, C64::I * sine * ellipticity];
        Arc::new(match *self {
            Self::SineGaussian {
                frequency_hz,
                width_s,
            } => Shape::windowed(width_s, frequency_hz, 1.0, vec![ellipse]),
            Self::Gaussian { width_s } => {
                Shape::windowed(width_s, 0.0, 1.0, vec![[C64::ONE, C64::ZERO]])
            }
            Self::RingDown {
                frequency_hz,
                width_s,
            } => Shape::ring_down(width_s, frequency_hz, ellipse),
            Self::WhiteNoise {
                frequency_hz,
                bandwidth_hz,
                width_s,
            } => Shape::white_noise(width_s, frequency_hz, bandwidth_hz, rng),
            Self::Chirp {
                masses,
                frequency_hz,
            } => Chirp::new(masses).shape(frequency_hz, ellipse),
            Self::Series(ref series) => return series.shape.clone(),
        })
    }
}
