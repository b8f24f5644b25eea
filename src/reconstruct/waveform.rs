//! A fitted burst in the time domain.

use num_complex::Complex64 as C64;

use super::Fit;
use crate::GpsTime;
use crate::transform::fft;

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
    /// For a network, the strain in each search channel, delays included, with the channel's name.
    pub channels: Vec<(String, Vec<f64>)>,
}

impl Fit<'_> {
    pub(crate) fn waveform(&self) -> FittedStrain {
        let segment = self.segment;
        let band = segment.whitener.band;
        let rate_hz = 2_f64.powf((2.5 * band.high_hz).log2().ceil());
        let len = (rate_hz * segment.duration_s) as usize;
        let extent = self.extent(5.0).widened(0.02 + self.geometry.baseline_s);
        let index = |time: GpsTime| {
            (((time - segment.centre) * rate_hz + 0.5 * len as f64) as usize).min(len)
        };
        let kept = index(extent.start)..index(extent.end);
        let series = |spectrum: &mut dyn Iterator<Item = C64>| -> Vec<f64> {
            let mut series = vec![C64::ZERO; len];
            let first = (band.low_hz * segment.duration_s) as usize;
            series[first..]
                .iter_mut()
                .zip(spectrum)
                .for_each(|(bin, value)| *bin = value);
            fft::inverse(len).process(&mut series);
            series.rotate_left(len / 2);
            let scale = (2.0 / segment.duration_s).sqrt();
            series[kept.clone()].iter().map(|z| z.re * scale).collect()
        };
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
            channels,
        }
    }
}
