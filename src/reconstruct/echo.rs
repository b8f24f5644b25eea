//! A burst in one member of a network, as a matched filter for the others.

use num_complex::Complex64 as C64;

use super::pair::principal;
use super::{Fit, Summary};
use crate::compute::Seed;
use crate::condition::{NODE_STEP_HZ, Whitener};
use crate::transform::fft;

/// The share of a template's energy that is left off at each end.
const TAIL: f64 = 0.01;
/// Delays are tried this far apart, times the bandwidth. That loses at most 6% of the energy.
const DELAY_STEP: f64 = 0.08;

/// The waveform that a wave would leave in any member, up to a delay, a phase and an amplitude.
#[derive(Clone, Debug)]
pub(crate) struct Echo {
    /// From which a fit finds the burst again.
    pub(crate) seed: Seed,
    /// The segment, from the block's start.
    centre_s: f64,
    duration_s: f64,
    first_hz: f64,
    spectrum: Vec<C64>,
    bandwidth_hz: f64,
}

/// An [`Echo`] as one channel whitens it, with unit energy.
pub(crate) struct Template {
    /// The place of its first sample in the echo's own block.
    first: isize,
    samples: Vec<C64>,
    /// Samples between the delays that are tried.
    stride: isize,
}

impl Fit<'_> {
    pub(crate) fn echo(&self, summary: &Summary) -> Echo {
        let envelope = &self.hypothesis.envelope;
        Echo {
            seed: Seed {
                time_s: envelope.time_s,
                frequency_hz: envelope.pivot_hz,
                height_hz: 2.8 * envelope.bandwidth_hz,
                length_s: envelope.spread_s.map(|spread_s| spread_s / 0.3),
                track: envelope.track,
                energy: envelope.energy,
            },
            centre_s: self.segment.centre_s,
            duration_s: self.segment.duration_s,
            first_hz: self.segment.frequency_hz(self.bins.start),
            spectrum: principal(&self.strain[self.bins.clone()], self.normals()).1,
            bandwidth_hz: summary.bandwidth_hz,
        }
    }
}

impl Echo {
    pub(crate) fn template(&self, whitener: &Whitener, channel: usize) -> Template {
        let band = whitener.band;
        let len = band.samples(self.duration_s);
        let mut samples = vec![C64::ZERO; len];
        let first_bin = ((self.first_hz - band.base_hz) * self.duration_s).round() as usize;
        for (bin, (sample, h)) in samples[first_bin..]
            .iter_mut()
            .zip(&self.spectrum)
            .enumerate()
        {
            let node = (self.first_hz + bin as f64 / self.duration_s - band.low_hz) / NODE_STEP_HZ;
            let weight = whitener.weight(node as usize)[channel * (whitener.channels() + 1)];
            *sample = h * weight.re.sqrt();
        }
        fft::inverse(len).process(&mut samples);
        samples.rotate_left(len / 2);
        let energy = samples.iter().map(C64::norm_sqr).sum::<f64>() + 1e-200;
        let faint = |samples: &mut dyn Iterator<Item = &C64>| {
            let mut left = TAIL * energy;
            let inside = samples.take_while(|z| {
                left -= z.norm_sqr();
                left > 0.0
            });
            inside.count()
        };
        let first = faint(&mut samples.iter());
        let kept = first..first.max(len - faint(&mut samples.iter().rev()));
        let first_s = self.centre_s - 0.5 * self.duration_s;
        Template {
            first: (first_s * band.rate_hz).round() as isize + kept.start as isize,
            samples: samples[kept].iter().map(|z| z / energy.sqrt()).collect(),
            stride: ((DELAY_STEP * band.rate_hz / self.bandwidth_hz) as isize).clamp(1, 1024),
        }
    }
}

impl Template {
    /// The highest SNR² in a whitened `series`, within `reach` samples of the place `later` than
    /// the echo's own, and that delay. At one delay it is χ² with two degrees of freedom in noise.
    pub(crate) fn best_match(&self, series: &[C64], later: isize, reach: isize) -> (f64, isize) {
        let steps = (reach + self.stride / 2) / self.stride;
        let energy = |delay: isize| {
            let first = self.first + later + delay;
            let samples = self
                .samples
                .get((-first).max(0) as usize..)
                .unwrap_or_default();
            let data = series.get(first.max(0) as usize..).unwrap_or_default();
            let len = samples.len().min(data.len());
            // Separate sums do not wait for each other.
            let mut sums = [C64::ZERO; 4];
            for (samples, data) in samples[..len].chunks(4).zip(data[..len].chunks(4)) {
                for ((sum, a), b) in sums.iter_mut().zip(samples).zip(data) {
                    *sum += a.conj() * b;
                }
            }
            (
                sums.iter().sum::<C64>().norm_sqr(),
                delay.clamp(-reach, reach),
            )
        };
        let each = (-steps..=steps).map(|step| energy(step * self.stride));
        each.fold(
            (0.0, 0),
            |best, next| if next.0 > best.0 { next } else { best },
        )
    }
}
