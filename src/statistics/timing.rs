//! When a burst has its energy.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal};

use super::{highest, hull, quantile_places};

/// The shares of the energy that [`Timing`] has the times of.
const SHARES: [f64; 11] = [0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99];

/// The distribution of a burst's whitened energy in time. The times count from its centre.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Timing {
    quantiles_s: [f64; SHARES.len()],
    /// Where the power is highest.
    pub(crate) peak_s: f64,
    /// The share of the energy that a second of that power would have.
    peak_hz: f64,
}

impl Timing {
    /// From the `powers` in steps of `step_s`, the first of which is centred on `first_s`.
    pub(crate) fn of(powers: &[f64], first_s: f64, step_s: f64) -> Self {
        let total = powers.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let quantiles_s = quantile_places(powers, SHARES)
            .map(|(place, within)| first_s + (place as f64 - 0.5 + within) * step_s);
        // The vertex of a parabola through the logarithms, which is exact for a Gaussian.
        let peak = highest(powers);
        let [left, middle, right] = [powers.len() - 1, 0, 1]
            .map(|step| (powers[(peak + step) % powers.len()] / total + 1e-30).ln());
        let offset = 0.5 * (left - right) / (left - 2.0 * middle + right).min(-1e-30);
        Self {
            quantiles_s,
            peak_s: first_s + (peak as f64 + offset) * step_s,
            peak_hz: powers[peak] / total / step_s,
        }
    }

    /// For a burst of which only the standard deviation is known.
    pub(crate) fn gaussian(duration_s: f64) -> Self {
        Self {
            quantiles_s: SHARES.map(|share| duration_s * Normal::standard().inverse_cdf(share)),
            peak_s: 0.0,
            peak_hz: (std::f64::consts::TAU.sqrt() * duration_s.max(1e-9)).recip(),
        }
    }

    /// The times that leave out a hundredth of the energy at each end.
    pub(crate) fn ends_s(&self) -> [f64; 2] {
        [self.quantiles_s[0], self.quantiles_s[SHARES.len() - 1]]
    }

    /// Those that leave out a tenth.
    pub(crate) fn middle_s(&self) -> [f64; 2] {
        [self.quantiles_s[1], self.quantiles_s[SHARES.len() - 2]]
    }

    /// The share of the energy before `time_s`. None is taken to lie beyond [`Self::ends_s`].
    fn share_before(&self, time_s: f64) -> f64 {
        let steps = self.quantiles_s.windows(2).zip(SHARES.windows(2));
        let passed = steps.map(|(times_s, shares)| {
            let within = (time_s - times_s[0]) / (times_s[1] - times_s[0]).max(1e-12);
            (shares[1] - shares[0]) * within.clamp(0.0, 1.0)
        });
        passed.sum::<f64>() / (SHARES[SHARES.len() - 1] - SHARES[0])
    }

    /// With whatever comes after `last_s` moved to that time.
    pub(crate) fn ending_by(mut self, last_s: f64) -> Self {
        self.quantiles_s = self.quantiles_s.map(|time_s| time_s.min(last_s));
        self
    }

    /// Takes in what `other`, whose centre is `later_s` and which has `ratio` times the energy,
    /// holds beyond these ends. Returns that share of `other`.
    pub(crate) fn extend(&mut self, other: &Self, later_s: f64, ratio: f64) -> f64 {
        let own_s @ [first_s, last_s] = self.ends_s();
        let its = |time_s: f64| other.share_before(time_s - later_s);
        let new = |time_s: f64| its(time_s.min(first_s)) + its(time_s.max(last_s)) - its(last_s);
        let ends_s = hull(own_s, other.ends_s().map(|time_s| time_s + later_s));
        let (share, total) = (new(ends_s[1]), 1.0 + ratio * new(ends_s[1]));
        let mut quantiles_s = SHARES.map(|wanted| {
            let [mut low_s, mut high_s] = ends_s;
            for _ in 0..32 {
                let middle_s = 0.5 * (low_s + high_s);
                match self.share_before(middle_s) + ratio * new(middle_s) < wanted * total {
                    true => low_s = middle_s,
                    false => high_s = middle_s,
                }
            }
            high_s
        });
        // The outer hundredths have been left out already. A part with less belongs to them.
        let added = [new(first_s), share - new(first_s)].map(|share| ratio * share / total);
        [quantiles_s[0], quantiles_s[SHARES.len() - 1]] = [0, 1].map(|side| {
            if added[side] > SHARES[0] {
                ends_s[side]
            } else {
                own_s[side]
            }
        });
        if ratio * other.peak_hz > self.peak_hz {
            (self.peak_s, self.peak_hz) = (other.peak_s + later_s, ratio * other.peak_hz);
        }
        (self.quantiles_s, self.peak_hz) = (quantiles_s, self.peak_hz / total);
        share
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sampled_gaussian_has_its_quantiles_and_its_peak_between_two_samples() {
        let power = |place| (-0.5 * ((f64::from(place) - 50.3) / 4.0).powi(2)).exp();
        let found = Timing::of(&(0..100).map(power).collect::<Vec<_>>(), -0.503, 0.01);
        let exact = Timing::gaussian(0.04);
        assert!((exact.ends_s()[1] - 0.09305).abs() < 1e-5);
        for (found_s, exact_s) in found.quantiles_s.into_iter().zip(exact.quantiles_s) {
            assert!((found_s - exact_s).abs() < 0.001, "{found:?}");
        }
        assert!(found.peak_s.abs() < 1e-9 && (found.peak_hz / exact.peak_hz - 1.0).abs() < 0.01);
    }

    #[test]
    fn two_parts_that_overlap_count_their_common_time_once() {
        let even = |seconds: usize| Timing::of(&vec![1.0; 100 * seconds], 0.005, 0.01);
        // From 0 to 20 s, and from 15 to 25 s with the same power.
        let mut whole = even(20);
        let share = whole.extend(&even(10), 15.0, 0.5);
        assert!((share - 0.52).abs() < 0.01, "{share}");
        assert!((whole.quantiles_s[5] - 12.5).abs() < 0.15, "{whole:?}");
        assert!((whole.ends_s()[1] - 24.9).abs() < 1e-6);
        assert!(whole.extend(&even(10), 15.0, 0.4) < 1e-9);
    }

    #[test]
    fn a_tail_with_under_a_hundredth_of_the_energy_does_not_move_the_end() {
        let end_s = |ratio: f64| {
            let mut whole = Timing::gaussian(1.0);
            whole.extend(&Timing::gaussian(0.1), 5.0, ratio);
            whole.ends_s()[1]
        };
        assert!((end_s(0.005) - 2.326).abs() < 1e-3 && (end_s(0.05) - 5.233).abs() < 1e-3);
    }
}
