//! The numbers that describe a fitted burst.

use num_complex::Complex64 as C64;

use super::Fit;
use super::pair::Normal;
use crate::GpsTime;
use crate::transform::fft;

/// Centres and widths are moments of the whitened signal's energy.
pub(crate) struct Summary {
    pub(crate) time: GpsTime,
    pub(crate) duration_s: f64,
    pub(crate) frequency_hz: f64,
    pub(crate) bandwidth_hz: f64,
    pub(crate) hrss: f64,
    /// The polarisation ellipse's minor over major axis, signed by its handedness.
    pub(crate) ellipticity: f64,
    /// The angle of the major axis, from θ̂ towards φ̂, within ±π/4.
    pub(crate) psi: f64,
}

impl Fit<'_> {
    pub(crate) fn summary(&self) -> Summary {
        let waveforms = self.waveforms();
        let len = self.segment.bins().next_power_of_two();
        let mut whitened = vec![C64::ZERO; 2 * len];
        let mut stokes = Normal::default();
        for bin in self.bins() {
            let (normal, strain) = (self.projection.normals[bin], self.strain[bin]);
            let white = normal.root().times(strain);
            (whitened[bin], whitened[len + bin]) = (white[0], white[1]);
            stokes.add_scaled(Normal::outer(strain), normal.trace());
        }
        fft::inverse(len).process(&mut whitened);
        let mut moments = [f64::MIN_POSITIVE, 0.0, 0.0];
        for (index, value) in whitened.iter().enumerate() {
            let time_s =
                (((index + len / 2) % len) as f64 / len as f64 - 0.5) * self.segment.duration_s;
            let powers = [1.0, time_s, time_s * time_s];
            moments
                .iter_mut()
                .zip(powers)
                .for_each(|(sum, x)| *sum += value.norm_sqr() * x);
        }
        let mean_s = moments[1] / moments[0];
        let circular = -2.0 * stokes.mixed.im / stokes.trace().max(f64::MIN_POSITIVE);
        Summary {
            time: self.segment.centre + mean_s,
            duration_s: (moments[2] / moments[0] - mean_s * mean_s).max(0.0).sqrt(),
            frequency_hz: waveforms.frequency_hz,
            bandwidth_hz: waveforms.bandwidth_hz,
            hrss: self
                .strain
                .iter()
                .map(|h| h.norm_squared())
                .sum::<f64>()
                .sqrt(),
            ellipticity: (0.5 * circular.clamp(-1.0, 1.0).asin()).tan(),
            psi: 0.25 * (2.0 * stokes.mixed.re).atan2(stokes.plus - stokes.cross),
        }
    }
}
