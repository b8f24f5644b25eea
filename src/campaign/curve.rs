//! A smooth curve through efficiencies, and the amplitudes at which it reaches 50% and 90%.
//!
//! The curve is c / (1 + exp(−s·x)) with x = ((a/m)^λ − 1)/λ. The ceiling c allows for the waves
//! that vetoes cost at any amplitude, and λ for the skew: it is near 1 for a ladder in SNR, and
//! below 0 for a network's in hrss, where blind directions leave a long tail.

use nalgebra::{Matrix4, Vector4};

/// Weak Gaussian priors on logit c and λ, which decide them only where the ladder cannot.
const PRIOR_MEAN: [f64; 4] = [0.0, 0.0, 4.0, 0.0];
const PRIOR_WEIGHT: [f64; 4] = [0.0, 0.0, 0.25, 1.0];
/// Keeps a chance match at a tiny amplitude from pulling the curve.
const LEAST: f64 = 1e-4;

/// The trials at one amplitude.
#[derive(Clone, Copy)]
pub(super) struct Rung {
    pub(super) amplitude: f64,
    pub(super) passed: f64,
    pub(super) trials: f64,
}

/// ln m, ln s, logit c and λ.
#[derive(Clone, Copy)]
pub(super) struct Curve(Vector4<f64>);

impl Curve {
    /// `None` unless two rungs lie on the slope, without which its place is unknown.
    pub(super) fn fit(rungs: &[Rung]) -> Option<Self> {
        let partial = |rung: &&Rung| rung.passed > 0.0 && rung.passed < rung.trials;
        rungs.iter().filter(partial).nth(1)?;
        let starts = rungs.iter().flat_map(|rung| {
            [0.5, 1.5, 2.5]
                .map(|steepness| Self(Vector4::new(rung.amplitude.ln(), steepness, 4.0, 0.0)))
        });
        let scored = starts.map(|start| (start.misfit(rungs), start));
        Some(scored.min_by(|a, b| a.0.total_cmp(&b.0))?.1.refit(rungs))
    }

    /// The likeliest curve near this one, by damped Fisher scoring.
    pub(super) fn refit(mut self, rungs: &[Rung]) -> Self {
        let (mut misfit, mut damping) = (self.misfit(rungs), 1e-3);
        for _ in 0..100 {
            let weights = Vector4::from(PRIOR_WEIGHT);
            let mut information = Matrix4::from_diagonal(&weights);
            let mut score = weights.component_mul(&(Vector4::from(PRIOR_MEAN) - self.0));
            for rung in rungs {
                let p = self.efficiency(rung.amplitude);
                let moved =
                    |i: usize| Self(self.0 + Vector4::ith(i, 1e-6)).efficiency(rung.amplitude);
                let slope = Vector4::from_fn(|i, _| (moved(i) - p) / 1e-6);
                information += slope * slope.transpose() * (rung.trials / (p * (1.0 - p)));
                score += slope * ((rung.passed - rung.trials * p) / (p * (1.0 - p)));
            }
            let damped = information
                + Matrix4::from_diagonal(&information.diagonal().add_scalar(1.0)) * damping;
            let Some(step) = damped.cholesky().map(|factors| factors.solve(&score)) else {
                break;
            };
            let next = Self(self.0 + step);
            let gain = misfit - next.misfit(rungs);
            if gain > 0.0 {
                (self, misfit, damping) = (next, misfit - gain, damping / 10.0);
            } else {
                damping *= 10.0;
            }
            if gain.abs() < 1e-4 {
                break;
            }
        }
        self
    }

    pub(super) fn ceiling(self) -> f64 {
        logistic(self.0[2])
    }

    pub(super) fn efficiency(self, amplitude: f64) -> f64 {
        let (log, skew) = (amplitude.ln() - self.0[0], self.0[3]);
        let x = if skew == 0.0 {
            log
        } else {
            (skew * log).exp_m1() / skew
        };
        LEAST + (1.0 - 2.0 * LEAST) * self.ceiling() * logistic(self.0[1].exp() * x)
    }

    /// The amplitude at which the efficiency is `level`. NaN if it never is.
    pub(super) fn amplitude(self, level: f64) -> f64 {
        let rise = (level - LEAST) / (1.0 - 2.0 * LEAST) / self.ceiling();
        let (x, skew) = ((rise / (1.0 - rise)).ln() / self.0[1].exp(), self.0[3]);
        (self.0[0]
            + if skew == 0.0 {
                x
            } else {
                (skew * x).ln_1p() / skew
            })
        .exp()
    }

    /// Twice the log likelihood ratio to a curve through every rung: like χ² if the curve fits.
    pub(super) fn deviance(self, rungs: &[Rung]) -> f64 {
        let term = |seen: f64, expected: f64| {
            if seen > 0.0 {
                2.0 * seen * (seen / expected).ln()
            } else {
                0.0
            }
        };
        let of_rung = |rung: &Rung| {
            let expected = rung.trials * self.efficiency(rung.amplitude);
            term(rung.passed, expected) + term(rung.trials - rung.passed, rung.trials - expected)
        };
        rungs.iter().map(of_rung).sum()
    }

    fn misfit(self, rungs: &[Rung]) -> f64 {
        let penalty = |i: usize| PRIOR_WEIGHT[i] * (self.0[i] - PRIOR_MEAN[i]).powi(2);
        self.deviance(rungs) + (0..4).map(penalty).sum::<f64>()
    }
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;

    fn rungs(amplitudes: &[f64], efficiency: impl Fn(f64) -> f64) -> Vec<Rung> {
        let rung = |&amplitude: &f64| Rung {
            amplitude,
            passed: (1e4 * efficiency(amplitude)).round(),
            trials: 1e4,
        };
        amplitudes.iter().map(rung).collect()
    }

    /// A matched filter with a threshold of 6.5, and a veto that costs 3%: not the fitted shape.
    #[test]
    fn finds_the_points_of_a_matched_filter() {
        let normal = Normal::standard();
        for unit in [1.0, 2e-22] {
            let amplitudes = [4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 12.0].map(|snr| snr * unit);
            let curve =
                Curve::fit(&rungs(&amplitudes, |a| 0.97 * normal.cdf(a / unit - 6.5))).unwrap();
            for level in [0.5, 0.9] {
                let ratio =
                    curve.amplitude(level) / unit / (6.5 + normal.inverse_cdf(level / 0.97));
                assert!((ratio - 1.0).abs() < 0.01, "{level}: {ratio}");
            }
        }
    }

    #[test]
    fn a_step_has_no_curve_and_a_low_ceiling_no_upper_point() {
        assert!(Curve::fit(&rungs(&[1.0, 2.0, 8.0, 9.0], |a| f64::from(a > 5.0))).is_none());
        let capped = rungs(&[2.0, 4.0, 5.0, 6.0, 10.0, 20.0], |a| {
            0.7 * logistic(2.0 * (a - 5.0))
        });
        assert!(Curve::fit(&capped).unwrap().amplitude(0.9).is_nan());
    }
}
