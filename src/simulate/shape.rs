//! Burst shapes, as Fourier transforms that can be evaluated at any frequency.

use std::f64::consts::TAU;

use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use realfft::RealFftPlanner;

/// A Gaussian is cut off at this many widths, where it has fallen to 1.5e-8.
const REACH: f64 = 6.0;
/// A ring-down is cut off at this many decay times, where it has fallen to 1e-7.
const RING_REACH: f64 = 16.0;

/// Two polarisations Re Σ c_k e^{2πi f_k t} under one envelope, with evenly spaced f_k.
#[derive(Debug)]
pub(super) struct Shape {
    envelope: Envelope,
    first_hz: f64,
    step_hz: f64,
    lines: Vec<[C64; 2]>,
    /// The times outside which it is negligible.
    pub(super) extent_s: [f64; 2],
    /// ∫ h² dt of each polarisation.
    pub(super) energy: [f64; 2],
}

#[derive(Clone, Copy, Debug)]
enum Envelope {
    Gaussian { width_s: f64 },
    Decay { width_s: f64 },
}

impl Shape {
    pub(super) fn windowed(
        width_s: f64,
        first_hz: f64,
        step_hz: f64,
        lines: Vec<[C64; 2]>,
    ) -> Self {
        let mut shape = Self {
            envelope: Envelope::Gaussian { width_s },
            first_hz,
            step_hz,
            lines,
            extent_s: [-REACH * width_s, REACH * width_s],
            energy: [0.0; 2],
        };
        // A spectrum sampled at the inverse of the duration holds the energy exactly.
        let spacing_hz = shape.duration_s().recip();
        let [low, high] = shape.support_hz().map(|f| (f / spacing_hz) as u64);
        for bin in low..=high {
            let spectrum = shape.at((bin as f64 + 0.5) * spacing_hz);
            for (energy, value) in shape.energy.iter_mut().zip(spectrum) {
                *energy += 2.0 * spacing_hz * value.norm_sqr();
            }
        }
        shape
    }

    pub(super) fn ring_down(width_s: f64, frequency_hz: f64, line: [C64; 2]) -> Self {
        let pole = C64::new(width_s.recip(), -TAU * frequency_hz);
        Self {
            envelope: Envelope::Decay { width_s },
            first_hz: frequency_hz,
            step_hz: 1.0,
            lines: vec![line],
            extent_s: [0.0, RING_REACH * width_s],
            energy: line.map(|c| (c.norm_sqr() * width_s + (c * c / pole).re) / 4.0),
        }
    }

    pub(super) fn white_noise(
        width_s: f64,
        middle_hz: f64,
        bandwidth_hz: f64,
        rng: &mut impl Rng,
    ) -> Self {
        // Lines this close do not repeat within the envelope.
        let count = (bandwidth_hz * 2.0 * REACH * width_s).ceil();
        let step_hz = bandwidth_hz / count;
        let mut draw = || C64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
        let lines = (0..count as usize).map(|_| [draw(), draw()]).collect();
        let first_hz = middle_hz - (bandwidth_hz - step_hz) / 2.0;
        let mut shape = Self::windowed(width_s, first_hz, step_hz, lines);
        let balance = (shape.energy[0] / shape.energy[1]).sqrt();
        shape.lines.iter_mut().for_each(|line| line[1] *= balance);
        shape.energy[1] = shape.energy[0];
        shape
    }

    /// Gaussian gridding: the series over a wide Gaussian, padded to four times its length, is a
    /// sum of lines. This width puts its repeats, and the lines left out, both near 1e-8.
    pub(super) fn sampled(rate_hz: f64, samples: &[[f64; 2]], centre: usize) -> Self {
        let span = 2 * centre.max(samples.len() - centre);
        let width = span as f64 / 3.3_f64.sqrt();
        let size = (4 * span).next_power_of_two();
        let fft = RealFftPlanner::new().plan_fft_forward(size);
        let [plus, cross] = [0, 1].map(|p| {
            let (mut padded, mut spectrum) = (fft.make_input_vec(), fft.make_output_vec());
            for (n, sample) in samples.iter().enumerate() {
                let boost = (0.5 * ((n as f64 - centre as f64) / width).powi(2)).exp();
                padded[(n + size - centre) % size] = sample[p] * boost * 2.0 / size as f64;
            }
            fft.process(&mut padded, &mut spectrum)
                .expect("the plan made the buffers");
            spectrum[0] /= 2.0;
            spectrum[size / 2] /= 2.0;
            spectrum
        });
        Self {
            envelope: Envelope::Gaussian {
                width_s: width / rate_hz,
            },
            first_hz: 0.0,
            step_hz: rate_hz / size as f64,
            lines: plus.into_iter().zip(cross).map(Into::into).collect(),
            extent_s: [0, samples.len()].map(|n| (n as f64 - centre as f64) / rate_hz),
            energy: [0, 1].map(|p| samples.iter().map(|s| s[p] * s[p]).sum::<f64>() / rate_hz),
        }
    }

    pub(super) fn duration_s(&self) -> f64 {
        self.extent_s[1] - self.extent_s[0]
    }

    /// The positive frequencies outside which the spectrum is negligible.
    pub(super) fn support_hz(&self) -> [f64; 2] {
        self.band_hz(REACH)
    }

    /// Those within so many `widths` of its lines.
    pub(super) fn band_hz(&self, widths: f64) -> [f64; 2] {
        let reach_hz = match self.envelope {
            Envelope::Gaussian { width_s } => widths / (TAU * width_s),
            Envelope::Decay { .. } => f64::INFINITY,
        };
        let last_hz = self.first_hz + (self.lines.len() - 1) as f64 * self.step_hz;
        [(self.first_hz - reach_hz).max(0.0), last_hz + reach_hz]
    }

    /// ∫ h(t) e^{−2πift} dt of each polarisation.
    pub(super) fn at(&self, f_hz: f64) -> [C64; 2] {
        let (direct, image) = (self.analytic(f_hz), self.analytic(-f_hz));
        [0, 1].map(|p| 0.5 * (direct[p] + image[p].conj()))
    }

    /// [`Self::at`] for `count` frequencies, `step_hz` apart from `first_hz` on.
    pub(super) fn on_grid(&self, first_hz: f64, step_hz: f64, count: usize) -> Vec<[C64; 2]> {
        let (Envelope::Gaussian { width_s }, true) = (self.envelope, self.support_hz()[0] > 0.0)
        else {
            let at = |bin: usize| self.at(first_hz + bin as f64 * step_hz);
            return (0..count).map(at).collect();
        };
        // There is no image, and along the grid each line's weight follows from two products.
        let (step, mut values) = (TAU * width_s * step_hz, vec![[C64::ZERO; 2]; count]);
        let curvature = (-step * step).exp();
        for (index, line) in self.lines.iter().enumerate() {
            let centre = (self.first_hz + index as f64 * self.step_hz - first_hz) / step_hz;
            let first = (centre - REACH / step).ceil() as usize;
            let end = ((centre + REACH / step + 1.0) as usize).min(count);
            let distance = (first as f64 - centre) * step;
            let mut weight = 0.5 * TAU.sqrt() * width_s * (-0.5 * distance * distance).exp();
            let mut ratio = (-step * (distance + 0.5 * step)).exp();
            for value in values.get_mut(first..end).unwrap_or_default() {
                *value = [0, 1].map(|p| value[p] + line[p] * weight);
                (weight, ratio) = (weight * ratio, ratio * curvature);
            }
        }
        values
    }

    fn analytic(&self, f_hz: f64) -> [C64; 2] {
        let offset_hz = f_hz - self.first_hz;
        let width_s = match self.envelope {
            Envelope::Gaussian { width_s } => width_s,
            Envelope::Decay { width_s } => {
                let envelope = C64::new(width_s.recip(), TAU * offset_hz).inv();
                return self.lines[0].map(|line| line * envelope);
            }
        };
        // In units of the envelope's width in frequency.
        let (offset, step) = (TAU * width_s * offset_hz, TAU * width_s * self.step_hz);
        let first = ((offset - REACH) / step).ceil() as usize;
        let end = (((offset + REACH) / step + 1.0) as usize).min(self.lines.len());
        let mut sum = [C64::ZERO; 2];
        for index in first..end {
            let distance = offset - index as f64 * step;
            let weight = (-0.5 * distance * distance).exp();
            sum = [0, 1].map(|p| sum[p] + self.lines[index][p] * weight);
        }
        sum.map(|value| value * (TAU.sqrt() * width_s))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::simulate::{StrainSeries, Waveform, stream_rng};

    /// Compares `shape` with the transform of `signal` by the midpoint rule.
    fn assert_transform(shape: &Shape, step_s: f64, f_hz: f64, signal: impl Fn(f64) -> [f64; 2]) {
        let (mut spectrum, mut energy) = ([C64::ZERO; 2], [0.0; 2]);
        for n in 0..(shape.duration_s() / step_s) as usize {
            let t = shape.extent_s[0] + (n as f64 + 0.5) * step_s;
            for (p, h) in signal(t).into_iter().enumerate() {
                spectrum[p] += h * step_s * C64::cis(-TAU * f_hz * t);
                energy[p] += h * h * step_s;
            }
        }
        let scale = energy[0] + energy[1];
        for p in 0..2 {
            let error = (shape.at(f_hz)[p] - spectrum[p]).norm();
            assert!(
                error < 1e-6 * (scale * shape.duration_s()).sqrt(),
                "{error}"
            );
            assert!((shape.energy[p] - energy[p]).abs() < 1e-5 * scale);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(16))]

        #[test]
        fn spectra_are_the_transforms_of_the_formulas(
            frequency_hz in 10.0..100.0, width_s in 0.002..0.02_f64, f_hz in 0.0..120.0,
            ellipticity in -1.0..1.0, phase in 0.0..TAU,
        ) {
            let shape = |waveform: Waveform| waveform.shape(ellipticity, phase, &mut stream_rng(0, []));
            let bell = |t: f64| (-0.5 * t * t / (width_s * width_s)).exp();
            let ellipse = |t: f64, envelope: f64| {
                let (sin, cos) = f64::sin_cos(TAU * frequency_hz * t + phase);
                [envelope * sin, envelope * ellipticity * cos]
            };
            let sine_gaussian = shape(Waveform::SineGaussian { frequency_hz, width_s });
            assert_transform(&sine_gaussian, 1e-4, f_hz, |t| ellipse(t, bell(t)));
            let gaussian = shape(Waveform::Gaussian { width_s });
            assert_transform(&gaussian, 1e-4, f_hz, |t| [bell(t), 0.0]);
            let ring_down = shape(Waveform::RingDown { frequency_hz, width_s });
            assert_transform(&ring_down, 4e-6, f_hz, |t| ellipse(t, (-t / width_s).exp()));

            let samples: Vec<_> = (-300..700).map(|n| f64::from(n) / 2000.0).map(|t| {
                let (sin, cos) = f64::sin_cos(TAU * frequency_hz * t + 1e3 * t * t);
                [bell(t) * sin, bell(t) * cos]
            }).collect();
            let series = StrainSeries::new(2000.0, &samples).unwrap();
            assert_transform(&series.shape, 1e-4, f_hz, |t| {
                let (sin, cos) = f64::sin_cos(TAU * frequency_hz * t + 1e3 * t * t);
                [bell(t) * sin, bell(t) * cos]
            });
        }
    }

    #[test]
    fn a_grid_has_the_values_of_its_frequencies() {
        for (width_s, middle_hz) in [(0.05, 300.0), (0.004, 300.0), (0.001, 100.0), (3.0, 300.0)] {
            let shape = Shape::white_noise(width_s, middle_hz, 40.0, &mut stream_rng(1, []));
            let (first_hz, step_hz) = (middle_hz - 30.0, 1.0 / 32.0);
            let scale = (shape.energy[0] * width_s).sqrt();
            for (bin, value) in shape.on_grid(first_hz, step_hz, 9000).iter().enumerate() {
                let truth = shape.at(first_hz + bin as f64 * step_hz);
                assert!((0..2).all(|p| (value[p] - truth[p]).norm() < 1e-7 * scale));
            }
        }
    }

    #[test]
    fn a_white_noise_burst_fills_its_band_in_both_polarisations() {
        let shape = Shape::white_noise(0.5, 300.0, 200.0, &mut stream_rng(1, []));
        let energy = |p: usize, low_hz: f64| -> f64 {
            let at = |bin: u32| shape.at(low_hz + 0.1 * f64::from(bin))[p].norm_sqr();
            0.2 * (0..1020).map(at).sum::<f64>() / shape.energy[0]
        };
        for p in 0..2 {
            let (lower, upper) = (energy(p, 198.0), energy(p, 300.0));
            assert!((lower + upper - 1.0).abs() < 1e-6);
            // Each half holds about 125 independent complex values.
            assert!((lower - 0.5).abs() < 0.13, "{lower}");
        }
    }
}
