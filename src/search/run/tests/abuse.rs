//! What people and machines do to data before we see them.

use std::f64::consts::TAU;

use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};

use crate::transform::fft;
use crate::{Series, SimulatedRecording};

/// A random choice of faults, all of which spare one range of frequencies.
#[derive(Debug)]
pub(super) struct Abuse {
    /// Each filter's corner, and its order: positive for a low-pass, negative for a high-pass.
    filters: Vec<(f64, f64)>,
    stop_band_hz: Option<[f64; 2]>,
    rate_hz: Option<f64>,
    /// Each line's frequency, and its amplitude over the noise in one hertz.
    lines: Vec<(f64, f64)>,
    gap_s: Option<[f64; 2]>,
    /// The logarithm of the noise's amplitude changes by this much in a second.
    drift: f64,
    /// When the noise jumps, how long that takes, and by what factor.
    jump: Option<[f64; 3]>,
}

impl Abuse {
    pub(super) fn draw(
        rng: &mut impl Rng,
        [low_hz, high_hz]: [f64; 2],
        spared_hz: [f64; 2],
        duration_s: f64,
    ) -> Self {
        let mut maybe = |chance: f64| {
            let values: [f64; 3] = rng.random();
            rng.random_bool(chance).then_some(values)
        };
        let below = |x: f64| low_hz + x * 0.6 * (spared_hz[0] - low_hz);
        let above = |x: f64| high_hz - x * 0.7 * (high_hz - spared_hz[1]);
        // From a fall of 60 dB over the room that is left, to a brick wall.
        let order = |corner_hz: f64, spared_hz: f64, x: f64| {
            7.0 / (corner_hz / spared_hz).ln() * 1e4_f64.powf(x * x)
        };
        let low_pass = maybe(0.5).map(|[x, y, _]| (above(x), order(above(x), spared_hz[1], y)));
        let high_pass = maybe(0.4).map(|[x, y, _]| (below(x), order(below(x), spared_hz[0], y)));
        let stop_band_hz = maybe(0.3).map(|[x, y, _]| [above(x), above(x) + 60.0 * y]);
        // Half of them are rates at which no FFT fits a whole number of seconds.
        let rate_hz = maybe(0.5).map(|[x, y, _]| match 2.0 * above(x) {
            rate_hz if y < 0.5 => rate_hz.round(),
            rate_hz => (rate_hz * duration_s).round() / duration_s,
        });
        let top_hz = rate_hz.map_or(high_hz + 20.0, |rate_hz| 0.5 * rate_hz);
        let mut line = |_| {
            let [x, y, z] = maybe(0.6)?;
            let f_hz = match z {
                ..0.3 => below(x) - 12.0,
                0.3..0.5 => top_hz - 6.0 * x,
                _ => above(x).min(top_hz - 1.0),
            };
            Some((f_hz, 1e10_f64.powf(y)))
        };
        let lines = (0..4).filter_map(&mut line).collect();
        let inside = |x: f64| duration_s * (0.25 + 0.5 * x);
        Self {
            filters: low_pass.into_iter().chain(high_pass).collect(),
            stop_band_hz,
            rate_hz,
            lines,
            gap_s: maybe(0.6).map(|[x, y, _]| [inside(x), inside(x) + 0.01 + 3.0 * y]),
            drift: maybe(0.4).map_or(0.0, |[x, ..]| (2.0 * x - 1.0) / duration_s),
            jump: maybe(0.4).map(|[x, y, z]| [inside(x), 0.5 + 4.0 * y, 9.0_f64.powf(z - 0.5)]),
        }
    }

    /// The factor on the noise's amplitude.
    pub(super) fn level(&self, time_s: f64) -> f64 {
        let jump = self.jump.map_or(1.0, |[start_s, length_s, factor]| {
            let x = ((time_s - start_s) / length_s).clamp(0.0, 1.0);
            1.0 + (factor - 1.0) * x * x * (3.0 - 2.0 * x)
        });
        jump * (self.drift * time_s).exp()
    }

    /// Whether `time_s` is 4 s clear of the gap and the jump.
    pub(super) fn is_calm_at(&self, time_s: f64) -> bool {
        let jump_s = (self.jump).map(|[start_s, length_s, _]| [start_s, start_s + length_s]);
        let mut troubles = self.gap_s.into_iter().chain(jump_s);
        troubles.all(|[start_s, end_s]| time_s < start_s - 4.0 || time_s > end_s + 4.0)
    }

    fn gain(&self, f_hz: f64) -> f64 {
        let stopped = (self.stop_band_hz).is_some_and(|[low, high]| (low..high).contains(&f_hz));
        let filters = self.filters.iter();
        let gains = filters.map(|&(corner_hz, order)| 1.0 / (1.0 + (f_hz / corner_hz).powf(order)));
        gains.product::<f64>() * f64::from(!stopped)
    }

    /// The channels of `noise` and `wave` together, abused.
    pub(super) fn apply(
        &self,
        rng: &mut impl Rng,
        noise: &SimulatedRecording,
        wave: &SimulatedRecording,
    ) -> Vec<Series> {
        let rate_hz = self.rate_hz.unwrap_or(noise.rate_hz);
        let mut channel = |((name, samples), (_, wave)): (&(String, Vec<f64>), &(_, Vec<f64>))| {
            let duration_s = samples.len() as f64 / noise.rate_hz;
            // The filters treat the data as periodic, so the two ends have to meet smoothly.
            let sum = |index: usize| {
                let time_s = index as f64 / noise.rate_hz;
                let fade = fade(time_s.min(duration_s - time_s));
                C64::from(fade * (samples[index] * self.level(time_s) + wave[index]))
            };
            let mut spectrum: Vec<C64> = (0..samples.len()).map(sum).collect();
            fft::forward(samples.len()).process(&mut spectrum);
            let floor = |f_hz: f64| {
                let bins = &spectrum[(f_hz * duration_s) as usize..][..duration_s as usize];
                let power: f64 = bins.iter().map(C64::norm_sqr).sum();
                power.sqrt() / samples.len() as f64
            };
            let line = |&(f_hz, size): &(f64, f64)| (f_hz, size * floor(f_hz), rng.random::<f64>());
            let lines: Vec<_> = self.lines.iter().map(line).collect();
            let len = (rate_hz * duration_s).round() as usize;
            spectrum.truncate(len.div_ceil(2));
            for (bin, value) in spectrum.iter_mut().enumerate() {
                *value *= 2.0 * self.gain(bin as f64 / duration_s) / samples.len() as f64;
            }
            spectrum.resize(len, C64::ZERO);
            fft::inverse(len).process(&mut spectrum);
            let sample = |(index, value): (usize, &C64)| {
                let time_s = index as f64 / rate_hz;
                let in_gap = (self.gap_s).is_some_and(|[from, to]| (from..to).contains(&time_s));
                if in_gap || time_s.min(duration_s - time_s) < 1.0 {
                    return f64::NAN;
                }
                let tones = lines.iter().map(|&(f_hz, size, phase)| {
                    // With few enough digits, the product is exact, and so is a strong line.
                    let step = f64::from((f_hz / rate_hz) as f32);
                    size * (TAU * ((step * index as f64).fract() + phase)).cos()
                });
                value.re + tones.sum::<f64>()
            };
            Series {
                name: name.clone(),
                start: noise.start,
                rate_hz,
                samples: spectrum.iter().enumerate().map(sample).collect(),
            }
        };
        let pairs = noise.channels.iter().zip(&wave.channels);
        pairs.map(&mut channel).collect()
    }
}

/// Rises from 0 to 1 within a second.
fn fade(time_s: f64) -> f64 {
    match time_s {
        1.0.. => 1.0,
        _ => 0.5 * libm::erfc(10.0 * (0.5 - time_s)),
    }
}
