//! What to inject, before any detector is involved.

use std::f64::consts::{FRAC_PI_2, PI};

use super::Waveform;
use crate::detector::within;
use crate::{Direction, GpsTime, Polarisation, Result};

/// A full turn, with room for rounding. Anything beyond is probably in degrees.
const MAX_ANGLE: f64 = 6.3;

/// What a burst acts on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InjectionKind {
    /// A gravitational wave.
    Wave,
    /// Five random real amplitudes in a sphere's quadrupole modes, with a wave's Σ h_N².
    ModeGlitch,
    /// A force between a sphere and one of its transducers.
    TransducerGlitch,
    /// Strain in one interferometer alone.
    InterferometerGlitch,
}

/// How strong a burst is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Amplitude {
    /// The optimal signal-to-noise ratio, over every channel of every member.
    Snr(f64),
    /// √∫(h₊² + h×²) dt, in Hz^-1/2.
    Hrss(f64),
    /// The waveform's own values: for a [`Waveform::Series`] in units of strain.
    Unscaled,
    /// For a transducer glitch: the peak of the force's envelope in newtons, or the newtons in a unit
    /// of a [`Waveform::Series`].
    Force(f64),
}

/// Where a wave comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum SkyPosition {
    /// Drawn evenly over the sky.
    Random,
    /// In the detector's frame.
    Local(Direction),
    /// On the celestial sphere. The detector needs a site.
    Equatorial {
        /// Right ascension, in radians.
        ra: f64,
        /// Declination, in radians.
        dec: f64,
    },
}

/// A wave or a glitch to be added to a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Injection {
    /// A wave, or which glitch.
    pub kind: InjectionKind,
    /// The shape. A glitch uses the first polarisation only.
    pub waveform: Waveform,
    /// The waveform's t = 0. For a wave in a network, at the centre of the Earth.
    pub time: GpsTime,
    /// The strength.
    pub amplitude: Amplitude,
    /// The source of a wave.
    pub position: SkyPosition,
    /// The family that a wave's two polarisations belong to.
    pub polarisation: Polarisation,
    /// The angle from θ̂ towards φ̂ of the first polarisation's axis, in radians. For a scalar wave,
    /// 0 puts the first into breathing and π/2 into the longitudinal polarisation.
    pub psi: f64,
    /// For sine-Gaussians, ring-downs and chirps, the second polarisation over the first: 0 is linear and
    /// ±1 circular.
    pub ellipticity: f64,
    /// The phase of a sine-Gaussian or ring-down at t = 0, or one added to a chirp's, in radians.
    pub phase: f64,
    /// The member that a glitch hits; `None` draws one of those that it can hit.
    pub detector: Option<String>,
    /// The number of the transducer that a glitch hits; `None` draws one.
    pub transducer: Option<u8>,
    /// Fixes everything that is drawn; `None` leaves it to the simulation's seed.
    pub seed: Option<u64>,
}

impl Injection {
    /// A plus-polarised burst with zero phase, from a random direction or on a random target.
    pub fn new(
        kind: InjectionKind,
        waveform: Waveform,
        time: GpsTime,
        amplitude: Amplitude,
    ) -> Self {
        Self {
            kind,
            waveform,
            time,
            amplitude,
            position: SkyPosition::Random,
            polarisation: Polarisation::Tensor,
            psi: 0.0,
            ellipticity: 0.0,
            phase: 0.0,
            detector: None,
            transducer: None,
            seed: None,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        let angle = |name: &str, value: f64, low: f64, high: f64| {
            within(&format!("{name} in radians"), value, low, high)
        };
        let rounded_up = |limit: f64| (limit * 100.0 + 1.0).floor() / 100.0;
        self.waveform.check()?;
        match self.amplitude {
            Amplitude::Snr(snr) => within("the snr", snr, 0.0, 1e9)?,
            Amplitude::Hrss(hrss) => within("the hrss", hrss, 0.0, 1e-6)?,
            Amplitude::Force(force_n) => within("the force in newtons", force_n, 0.0, 1e3)?,
            Amplitude::Unscaled => {
                if let Waveform::Series(series) = &self.waveform {
                    series.check_strain()?;
                }
            }
        }
        match self.position {
            SkyPosition::Random => {}
            SkyPosition::Local(Direction { theta, phi }) => {
                angle("theta", theta, 0.0, rounded_up(PI))?;
                angle("phi", phi, -MAX_ANGLE, MAX_ANGLE)?;
            }
            SkyPosition::Equatorial { ra, dec } => {
                angle("ra", ra, -MAX_ANGLE, MAX_ANGLE)?;
                angle("dec", dec, -rounded_up(FRAC_PI_2), rounded_up(FRAC_PI_2))?;
            }
        }
        angle("psi", self.psi, -MAX_ANGLE, MAX_ANGLE)?;
        angle("phase", self.phase, -MAX_ANGLE, MAX_ANGLE)?;
        within("the ellipticity", self.ellipticity, -1.0, 1.0)
    }
}
