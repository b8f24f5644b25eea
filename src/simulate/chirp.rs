//! The merger of two black holes without spin: IMRPhenomB (Ajith et al., arXiv:0909.2867).

use std::f64::consts::{PI, TAU};

use num_complex::Complex64 as C64;

use super::series::{MAX_SERIES_S, MAX_SERIES_SAMPLES};
use super::shape::Shape;
use crate::detector::within;
use crate::transform::fft;
use crate::transform::track::SOLAR_MASS_S;
use crate::{Error, Result};

/// The wave fades in from this share of its first frequency, and out over a like ratio above its last.
const FADE: f64 = 0.8;

/// The authors' fits, as a test mass's value and the coefficients of η, η² and η³. These are the
/// phase's terms by their power of v. They cancel so closely that the paper's four digits will not do.
const PHASE: [(i32, [f64; 4]); 6] = [
    (2, [3715.0 / 756.0, -920.91, 6741.9, -13_397.0]),
    (3, [-16.0 * PI, 17_022.0, -121_370.0, 238_590.0]),
    (
        4,
        [15_293_365.0 / 508_032.0, -125_440.0, 873_540.0, -1.6936e6],
    ),
    (6, [0.0, -889_770.0, 5.9808e6, -1.128e7]),
    (7, [0.0, 869_600.0, -5.8379e6, 1.0891e7]),
    (8, [0.0, -366_000.0, 2.4265e6, -4.5524e6]),
];
/// πM times the frequencies of the merger and the ring-down, the latter's width, and the last one.
const FREQUENCIES: [[f64; 4]; 4] = [
    [0.066, 0.6437, -0.05822, -7.092],
    [0.185, 0.1469, -0.0249, 2.325],
    [0.0925, -0.4098, 1.829, -2.87],
    [0.3236, -0.1331, -0.2714, 4.922],
];

pub(super) struct Chirp {
    mass_s: f64,
    /// η = m₁m₂/(m₁ + m₂)².
    ratio: f64,
    pub(super) merger_hz: f64,
    ring_hz: f64,
    ring_width_hz: f64,
    last_hz: f64,
}

fn cubic(coefficients: [f64; 4], x: f64) -> f64 {
    coefficients.iter().rfold(0.0, |sum, c| sum * x + c)
}

impl Chirp {
    pub(super) fn new([first, second]: [f64; 2]) -> Self {
        let (mass_s, ratio) = (
            SOLAR_MASS_S * (first + second),
            first * second / (first + second).powi(2),
        );
        let [merger_hz, ring_hz, ring_width_hz, last_hz] =
            FREQUENCIES.map(|fit| cubic(fit, ratio) / (PI * mass_s));
        Self {
            mass_s,
            ratio,
            merger_hz,
            ring_hz,
            ring_width_hz,
            last_hz,
        }
    }

    pub(super) fn check(masses: [f64; 2], first_hz: f64) -> Result<()> {
        (masses.iter()).try_for_each(|&mass| within("a mass in suns", mass, 1.0, 1000.0))?;
        // The fits hold no further.
        within("the ratio of the masses", masses[0] / masses[1], 0.1, 10.0)?;
        let chirp = Self::new(masses);
        within(
            "the first frequency in Hz",
            first_hz,
            1.0,
            chirp.merger_hz.floor(),
        )?;
        let [first_s, last_s] = chirp.extent_s(first_hz);
        let longest_s = MAX_SERIES_S.min(MAX_SERIES_SAMPLES as f64 / chirp.rate_hz());
        if last_s - first_s > longest_s {
            return Err(Error::invalid(
                format!(
                    "from {first_hz} Hz the chirp lasts {:.0} s, and at most {longest_s} s can be made",
                    last_s - first_s
                ),
                "Start it at a higher `frequency`",
            ));
        }
        Ok(())
    }

    fn speed(&self, f_hz: f64) -> f64 {
        (PI * self.mass_s * f_hz).cbrt()
    }

    fn phase(&self, f_hz: f64) -> f64 {
        let v = self.speed(f_hz);
        let terms = PHASE.map(|(power, fit)| cubic(fit, self.ratio) * v.powi(power));
        3.0 / (128.0 * self.ratio * v.powi(5)) * (1.0 + terms.iter().sum::<f64>())
    }

    /// When the phase is stationary at `f_hz`.
    fn time_s(&self, f_hz: f64) -> f64 {
        (self.phase(1.001 * f_hz) - self.phase(0.999 * f_hz)) / (TAU * 0.002 * f_hz)
    }

    /// Three pieces, joined without a step.
    fn amplitude(&self, f_hz: f64) -> f64 {
        let inspiral = |hz: f64| {
            let second_order = 451.0 / 168.0 * self.ratio - 323.0 / 224.0;
            hz.powf(-7.0 / 6.0) * (1.0 + second_order * self.speed(hz).powi(2))
        };
        let merger =
            |hz: f64| hz.powf(-2.0 / 3.0) * cubic([1.0, -1.8897, 1.6557, 0.0], self.speed(hz));
        let ring_down =
            |hz: f64| (1.0 + (2.0 * (hz - self.ring_hz) / self.ring_width_hz).powi(2)).recip();
        inspiral(f_hz.min(self.merger_hz))
            * (merger(f_hz.clamp(self.merger_hz, self.ring_hz)) / merger(self.merger_hz))
            * ring_down(f_hz.max(self.ring_hz))
    }

    fn rate_hz(&self) -> f64 {
        (2.2 * self.last_hz / FADE).log2().ceil().exp2()
    }

    /// With room for the ringing of the fade.
    fn extent_s(&self, first_hz: f64) -> [f64; 2] {
        let inspiral_s = self.time_s(self.ring_hz) - self.time_s(FADE * first_hz);
        let ringing_s = 2.0 / ((1.0 - FADE) * first_hz);
        [
            -inspiral_s - ringing_s,
            300.0 * self.mass_s + (ringing_s - 0.5 * inspiral_s).max(0.0),
        ]
    }

    /// The polarisations are Re c z(t), for each c in `ellipse` and the analytic signal z.
    pub(super) fn shape(&self, first_hz: f64, ellipse: [C64; 2]) -> Shape {
        let (rate_hz, merger_s) = (self.rate_hz(), self.time_s(self.ring_hz));
        let [before, after] = self
            .extent_s(first_hz)
            .map(|s| (s.abs() * rate_hz) as usize);
        let len = (before + after).next_power_of_two();
        let rise = |ratio: f64| {
            (0.5 * PI * ((ratio - FADE) / (1.0 - FADE)).clamp(0.0, 1.0))
                .sin()
                .powi(2)
        };
        let mut signal = vec![C64::ZERO; len];
        for (bin, value) in signal.iter_mut().enumerate().take(len / 2).skip(1) {
            let f_hz = bin as f64 * rate_hz / len as f64;
            let height = rise(f_hz / first_hz) * rise(self.last_hz / f_hz) * self.amplitude(f_hz);
            *value = C64::from_polar(height, TAU * f_hz * merger_s - self.phase(f_hz));
        }
        fft::inverse(len).process(&mut signal);
        signal.rotate_right(before);
        let samples = signal[..before + after]
            .iter()
            .map(|z| ellipse.map(|c| (c * z).re));
        Shape::sampled(rate_hz, &samples.collect::<Vec<_>>(), before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Newton's chirp has |h| ∝ f^(−7/6), and reaches f at 5/256 (πf)^(−8/3) M^(−5/3) before its end.
    #[test]
    fn a_light_pair_starts_like_newtons_chirp() {
        let shape = Chirp::new([4.0, 4.0]).shape(25.0, [C64::ONE, C64::ZERO]);
        let at = |f_hz: f64| shape.at(f_hz)[0];
        let slope = (at(60.0).norm() / at(30.0).norm()).log2();
        assert!((slope + 7.0 / 6.0).abs() < 0.02, "{slope}");
        let before_s = (at(30.005) / at(29.995)).arg() / (TAU * 0.01);
        let chirp_mass_s = 8.0 * 0.25_f64.powf(0.6) * SOLAR_MASS_S;
        let newtonian_s =
            5.0 / 256.0 * (PI * 30.0).powf(-8.0 / 3.0) * chirp_mass_s.powf(-5.0 / 3.0);
        assert!(
            (before_s / newtonian_s - 1.0).abs() < 0.08,
            "{before_s} and {newtonian_s}"
        );
        assert!(at(15.0).norm() < 1e-3 * at(30.0).norm());
    }
}
