//! A fitted burst in the time domain.

use num_complex::Complex64 as C64;

use super::pair::Pair;
use super::{Fit, Summary};
use crate::GpsTime;
use crate::transform::fft;

/// Draws from the posterior that measure the error band, to a tenth of its width.
const DRAWS: u32 = 24;

/// The reconstructed strain, within the searched band.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FittedStrain {
    /// The time of the first sample. In a network, `plus` and `cross` are the wave as it passes the
    /// mean of the members' places, weighted by their SNR², like the event's `time`.
    pub start: GpsTime,
    /// Samples in a second.
    pub rate_hz: f64,
    /// h₊(t), in the frame θ̂, φ̂ of the event's direction.
    pub plus: Vec<f64>,
    /// h×(t).
    pub cross: Vec<f64>,
    /// The standard deviation of `plus`, if the direction is right.
    pub plus_error: Vec<f64>,
    /// The same for `cross`.
    pub cross_error: Vec<f64>,
    /// For a network, the strain in each search channel, delays included, with the channel's name.
    pub channels: Vec<(String, Vec<f64>)>,
    /// The standard deviation of each of `channels`.
    pub channel_errors: Vec<Vec<f64>>,
}

impl Fit<'_> {
    pub(crate) fn waveform(&self, summary: &Summary) -> FittedStrain {
        let segment = self.segment;
        let rate_hz = 2_f64.powf((2.5 * segment.whitener.band.high_hz).log2().ceil());
        let len = (rate_hz * segment.duration_s) as usize;
        let index = |time_s: f64| {
            (((time_s - segment.centre_s) * rate_hz + 0.5 * len as f64) as usize).min(len)
        };
        let [first_s, last_s] = self.extent_s(summary);
        let margin_s = 2.0 * summary.duration_s + 0.02 + self.geometry.baseline_s;
        let kept = index(first_s - margin_s)..index(last_s + margin_s);
        // The real part is the strain.
        let analytic = |mut spectrum: Vec<C64>| {
            // The trapezoidal rule: the first bin is on the band's start, and the last a step before its end.
            spectrum[0] *= 0.5;
            spectrum[segment.bins() - 1] *= 1.5;
            let mut series = vec![C64::ZERO; len];
            let bins =
                &mut series[(segment.frequency_hz(0) * segment.duration_s).round() as usize..];
            let scale = (2.0 / segment.duration_s).sqrt();
            bins.iter_mut()
                .zip(spectrum)
                .for_each(|(bin, value)| *bin = value * scale);
            fft::inverse(len).process(&mut series);
            series.rotate_left(len / 2);
            series[kept.clone()].to_vec()
        };
        // The two polarisations, and then a network's channels.
        let signals = |strain: &[Pair]| {
            let polarisations = [0, 1].map(|i| strain.iter().map(|h| h[i]).collect());
            let channels =
                (self.geometry.has_baseline()).then(|| self.projection.response(segment, strain));
            (polarisations
                .into_iter()
                .chain(channels.unwrap_or_default()))
            .map(analytic)
        };
        let real = |signal: Vec<C64>| signal.iter().map(|z| z.re).collect();
        let mut strains: Vec<Vec<f64>> = signals(&self.strain).map(real).collect();
        let mut errors = vec![vec![0.0; kept.len()]; strains.len()];
        let mut error = vec![Pair::zeros(); segment.bins()];
        for draw in self.draw_errors(DRAWS) {
            error[self.bins.clone()].copy_from_slice(&draw);
            for (sums, signal) in errors.iter_mut().zip(signals(&error)) {
                (sums.iter_mut().zip(signal))
                    .for_each(|(sum, z)| *sum += 0.5 * z.norm_sqr() / f64::from(DRAWS));
            }
        }
        errors
            .iter_mut()
            .flatten()
            .for_each(|sum| *sum = sum.sqrt());
        let detector = &self.geometry.detector;
        let names = detector.members().iter().flat_map(|member| {
            (0..member.channels()).map(|mode| match member.channels() {
                1 => member.name().to_owned(),
                _ => format!("{}:h{mode}", member.name()),
            })
        });
        FittedStrain {
            start: segment.centre + (kept.start as f64 / rate_hz - 0.5 * segment.duration_s),
            rate_hz,
            plus: strains.remove(0),
            cross: strains.remove(0),
            plus_error: errors.remove(0),
            cross_error: errors.remove(0),
            channels: names.zip(strains).collect(),
            channel_errors: errors,
        }
    }
}
