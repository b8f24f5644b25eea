//! The distributions behind thresholds and vetoes.

mod timing;

use statrs::distribution::{ChiSquared, ContinuousCDF};

pub(crate) use timing::Timing;

/// The chance that χ² with `freedom` degrees of freedom exceeds `value`; 1 if there are none.
pub(crate) fn chi_squared_tail(value: f64, freedom: f64) -> f64 {
    ChiSquared::new(freedom).map_or(1.0, |distribution| distribution.sf(value))
}

/// The logarithm of [`chi_squared_tail`], also where that underflows.
pub(crate) fn chi_squared_log_tail(value: f64, freedom: f64) -> f64 {
    let tail = chi_squared_tail(value, freedom);
    if tail > 1e-200 {
        return tail.ln();
    }
    // The leading term of the incomplete gamma function's continued fraction.
    let (x, a) = (0.5 * value, 0.5 * freedom);
    a * x.ln() - x - (x + 1.0 - a).ln() - statrs::function::gamma::ln_gamma(a)
}

/// The value that χ² exceeds with probability `chance`.
pub(crate) fn chi_squared_quantile(chance: f64, freedom: f64) -> f64 {
    // Bisection on the tail keeps its precision where 1 − chance rounds to 1.
    let (mut low, mut high) = (0.0, 4.0 * freedom + 400.0);
    for _ in 0..50 {
        let middle = 0.5 * (low + high);
        if chi_squared_tail(middle, freedom) > chance {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// The mean and standard deviation of values with weights, or zeros if there is no weight.
pub(crate) fn moments(weighted: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let (mut total, mut mean, mut scatter) = (f64::MIN_POSITIVE, 0.0, 0.0);
    for (value, weight) in weighted {
        total += weight;
        let offset = value - mean;
        mean += offset * (weight / total);
        scatter += weight * offset * (value - mean);
    }
    (mean, (scatter / total).max(0.0).sqrt())
}

/// For each of some rising `shares`: the place at which the sum of `weights` reaches that share of
/// their total, and the part of that place's weight which it takes.
pub(crate) fn quantile_places<const N: usize>(
    weights: &[f64],
    shares: [f64; N],
) -> [(usize, f64); N] {
    let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let (mut place, mut before) = (0, 0.0);
    shares.map(|share| {
        while place + 1 < weights.len() && before + weights[place] < share * total {
            before += weights[place];
            place += 1;
        }
        let part = |weight: &f64| ((share * total - before) / weight).min(1.0);
        (place, weights.get(place).map_or(1.0, part))
    })
}

/// The place of the first of the highest `values`.
pub(crate) fn highest(values: &[f64]) -> usize {
    (0..values.len()).fold(0, |best, i| if values[i] > values[best] { i } else { best })
}

/// The shortest interval that holds both.
pub(crate) fn hull(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// ln Σ exp, without overflow.
pub(crate) fn log_sum_exp(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let most = logs.clone().fold(f64::MIN, f64::max);
    most + logs.map(|log| (log - most).exp()).sum::<f64>().ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_degrees_of_freedom_are_exponential() {
        assert!((chi_squared_tail(6.0, 2.0) - (-3.0_f64).exp()).abs() < 1e-12);
        assert!((chi_squared_log_tail(1e4, 2.0) + 5e3).abs() < 1e-6);
        assert!((chi_squared_quantile(1e-20, 2.0) + 2.0 * 1e-20_f64.ln()).abs() < 1e-6);
    }
}
