//! The numbers that describe a fitted burst.

use num_complex::Complex64 as C64;

use super::Fit;
use super::pair::Normal;
use crate::GpsTime;
use crate::statistics::{Timing, moments};
use crate::transform::fft;

/// Centres and widths are moments of the whitened signal's energy.
pub(crate) struct Summary {
    pub(crate) time: GpsTime,
    pub(crate) duration_s: f64,
    pub(crate) timing: Timing,
    pub(crate) frequency_hz: f64,
    pub(crate) bandwidth_hz: f64,
    pub(crate) hrss: f64,
    /// The polarisation ellipse's minor over major axis, signed by its handedness.
    pub(crate) ellipticity: f64,
    /// The angle of the major axis, from θ̂ towards φ̂, within ±π/4, or ±π/2 for a wave that is no tensor.
    pub(crate) psi: f64,
}

impl Fit<'_> {
    pub(crate) fn summary(&self) -> Summary {
        let (segment, len) = (self.segment, self.bins.len().max(32).next_power_of_two());
        let mut whitened = vec![C64::ZERO; 2 * len];
        let mut stokes = Normal::default();
        for (place, (&strain, normal)) in self.strain[self.bins.clone()]
            .iter()
            .zip(self.normals())
            .enumerate()
        {
            let white = normal.root().times(strain);
            (whitened[place], whitened[len + place]) = (white[0], white[1]);
            stokes.add_scaled(Normal::outer(strain), normal.trace());
        }
        let power = |series: &[C64], place: usize| {
            series[place].norm_sqr() + series[len + place].norm_sqr()
        };
        let spectrum = self
            .bins
            .clone()
            .enumerate()
            .map(|(place, bin)| (segment.frequency_hz(bin), power(&whitened, place)));
        let (frequency_hz, bandwidth_hz) = moments(spectrum);
        fft::inverse(len).process(&mut whitened);
        let in_time = (0..len).map(|place| power(&whitened, (place + len / 2) % len));
        let (in_time, step_s): (Vec<f64>, _) = (in_time.collect(), segment.duration_s / len as f64);
        let times_s = (0..len).map(|place| place as f64 * step_s - 0.5 * segment.duration_s);
        let (mean_s, duration_s) = moments(times_s.zip(in_time.iter().copied()));
        // The mean of a faint, extended burst has only a part of its energy.
        let whole = (self.snr() / self.fitted_energy().sqrt()).max(1.0);
        let circular = -2.0 * stokes.mixed.im / stokes.trace().max(f64::MIN_POSITIVE);
        Summary {
            time: self.segment.centre + mean_s,
            duration_s,
            timing: Timing::of(&in_time, -0.5 * segment.duration_s - mean_s, step_s),
            frequency_hz,
            bandwidth_hz,
            hrss: whole
                * self
                    .strain
                    .iter()
                    .map(|h| h.norm_squared())
                    .sum::<f64>()
                    .sqrt(),
            ellipticity: (0.5 * circular.clamp(-1.0, 1.0).asin()).tan(),
            psi: 0.5 / self.geometry.detector.polarisation().turns()
                * (2.0 * stokes.mixed.re).atan2(stokes.plus - stokes.cross),
        }
    }
}
