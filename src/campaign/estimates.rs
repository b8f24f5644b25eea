//! Shares, rates, means and quantiles, gathered in constant memory, with their errors.

use statrs::distribution::{ContinuousCDF, Gamma};

use crate::judge::Tail;

/// Every interval holds the truth 95% of the time.
const Z: f64 = 1.959_963_984_540_054;
const TAIL: f64 = 0.025;

/// The share of `passed` in `trials`, and the ends of its Wilson interval. NaN with no trials.
pub(super) fn share(passed: u32, trials: u32) -> [f64; 3] {
    let (k, n) = (f64::from(passed), f64::from(trials));
    let middle = (k + Z * Z / 2.0) / (n + Z * Z);
    let half = Z * (k * (n - k) / n + Z * Z / 4.0).sqrt() / (n + Z * Z);
    // Rounding must not leave the share outside its interval.
    let low = if passed == 0 { k / n } else { middle - half };
    let high = if passed == trials {
        k / n
    } else {
        middle + half
    };
    [k / n, low, high]
}

/// The rate of `count` events in `duration_s`, and the ends of its exact Poisson interval.
pub(super) fn rate(count: u32, duration_s: f64) -> [f64; 3] {
    poisson(count.into()).map(|events| events / duration_s)
}

/// The same for weighted events, as if so many had been counted as are effective.
pub(super) fn weighted_rate(tail: Tail) -> [f64; 3] {
    poisson(tail.effective_events).map(|events| tail.rate_hz * events / tail.effective_events)
}

fn poisson(k: f64) -> [f64; 3] {
    let quantile =
        |shape: f64, p: f64| Gamma::new(shape, 1.0).map_or(0.0, |gamma| gamma.inverse_cdf(p));
    [k, quantile(k, TAIL), quantile(k + 1.0, 1.0 - TAIL)]
}

/// A running mean and spread, by Welford's method.
#[derive(Clone, Copy, Default)]
pub(super) struct Moments {
    pub(super) count: u32,
    mean: f64,
    squares: f64,
}

impl Moments {
    pub(super) fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut moments = Self::default();
        values
            .into_iter()
            .for_each(|value| moments.add(Some(value)));
        moments
    }

    pub(super) fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.count += 1;
            let step = value - self.mean;
            self.mean += step / f64::from(self.count);
            self.squares += step * (value - self.mean);
        }
    }

    pub(super) fn mean(self) -> f64 {
        if self.count > 0 { self.mean } else { f64::NAN }
    }

    pub(super) fn deviation(self) -> f64 {
        (self.squares / f64::from(self.count.saturating_sub(1))).sqrt()
    }
}

/// Positive values from 1e-5 to 1e5, in bins 2.3% wide.
#[derive(Clone)]
pub(super) struct LogHistogram(Vec<u32>);

impl Default for LogHistogram {
    fn default() -> Self {
        Self(vec![0; 10 * Self::PER_DECADE as usize])
    }
}

impl LogHistogram {
    const PER_DECADE: f64 = 100.0;
    const LOWEST: f64 = 1e-5;

    pub(super) fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value {
            let bin = ((value / Self::LOWEST).log10() * Self::PER_DECADE) as usize;
            let last = self.0.len() - 1;
            self.0[bin.min(last)] += 1;
        }
    }

    pub(super) fn quantile(&self, share: f64) -> f64 {
        let mut left = share * f64::from(self.0.iter().sum::<u32>());
        for (bin, count) in self.0.iter().map(|&count| f64::from(count)).enumerate() {
            if count > 0.0 && left <= count {
                return Self::LOWEST * 10_f64.powf((bin as f64 + left / count) / Self::PER_DECADE);
            }
            left -= count;
        }
        f64::NAN
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(found: [f64; 3], expected: [f64; 3]) {
        let close = found
            .iter()
            .zip(expected)
            .all(|(a, b)| (a - b).abs() < 1e-5);
        assert!(close, "{found:?} is not {expected:?}");
    }

    /// From SciPy: `binomtest(k, n).proportion_ci(method="wilson")` and `gamma.ppf`.
    #[test]
    fn intervals_match_scipy() {
        assert_close(share(37, 50), [0.74, 0.604468, 0.841285]);
        assert_close(share(0, 10), [0.0, 0.0, 0.277533]);
        assert_close(rate(5, 10.0), [0.5, 0.162349, 1.166833]);
        assert_close(rate(0, 1.0), [0.0, 0.0, 3.688879]);
    }

    #[test]
    fn summaries_of_an_even_spread() {
        let values = (1..=999).map(f64::from);
        let (moments, mut histogram) = (Moments::of(values.clone()), LogHistogram::default());
        values.for_each(|value| histogram.add(Some(value)));
        assert!((moments.mean() - 500.0).abs() < 1e-9);
        assert!((moments.deviation().powi(2) - 999.0 * 1000.0 / 12.0).abs() < 1e-6);
        assert!((histogram.quantile(0.9) - 900.0).abs() < 2.0);
    }
}
