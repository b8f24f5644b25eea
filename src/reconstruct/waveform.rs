//! A fitted burst in the time domain.

use num_complex::Complex64 as C64;

use super::{Fit, Summary};
use crate::GpsTime;
use crate::transform::fft;

/// Draws from the posterior that measure the error band, to a tenth of its width.
const DRAWS: u32 = 24;

/// The reconstructed strain, within the searched band.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FittedStrain {
    /// The time of the first sample.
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
        // The real part is the strain. The spectrum begins at the bin `first`.
        let analytic = |first: usize, spectrum: &mut dyn Iterator<Item = C64>| {
            let mut series = vec![C64::ZERO; len];
            let bins =
                &mut series[(segment.frequency_hz(first) * segment.duration_s).round() as usize..];
            let scale = (2.0 / segment.duration_s).sqrt();
            bins.iter_mut()
                .zip(spectrum)
                .for_each(|(bin, value)| *bin = value * scale);
            fft::inverse(len).process(&mut series);
            series.rotate_left(len / 2);
            series[kept.clone()].to_vec()
        };
        let series = |spectrum: &mut dyn Iterator<Item = C64>| -> Vec<f64> {
            analytic(0, spectrum).iter().map(|z| z.re).collect()
        };
        let mut variances = [vec![0.0; kept.len()], vec![0.0; kept.len()]];
        for error in self.draw_errors(DRAWS) {
            for (i, sums) in variances.iter_mut().enumerate() {
                let draw = analytic(self.bins.start, &mut error.iter().map(|h| h[i]));
                sums.iter_mut()
                    .zip(draw)
                    .for_each(|(sum, z)| *sum += 0.5 * z.norm_sqr() / f64::from(DRAWS));
            }
        }
        let [plus_error, cross_error] =
            variances.map(|all| all.into_iter().map(f64::sqrt).collect());
        let detector = &self.geometry.detector;
        let names = detector.members().iter().flat_map(|member| {
            (0..member.channels()).map(|mode| match member.channels() {
                1 => member.name().to_owned(),
                _ => format!("{}:h{mode}", member.name()),
            })
        });
        let mut channels = Vec::new();
        if self.geometry.has_baseline() {
            let responses = self.projection.response(segment, &self.strain).into_iter();
            channels.extend(names.zip(responses.map(|spectrum| series(&mut spectrum.into_iter()))));
        }
        FittedStrain {
            start: segment.centre + (kept.start as f64 / rate_hz - 0.5 * segment.duration_s),
            rate_hz,
            plus: series(&mut self.strain.iter().map(|h| h[0])),
            cross: series(&mut self.strain.iter().map(|h| h[1])),
            plus_error,
            cross_error,
            channels,
        }
    }
}
