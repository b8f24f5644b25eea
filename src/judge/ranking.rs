//! What events are ranked by: the Bayes factor for a burst, on the scale of an SNR.

use super::Judge;
use crate::reconstruct::Fit;

/// Twice the logarithm of the places, shapes and directions that a compact burst is sought in,
/// each second. With it, the statistic of such a burst is close to its SNR.
const SEARCHED: f64 = 52.0;
/// Likewise, what the other members of a network pay for their own delay, phase and amplitude.
const SUBNETWORK_SEARCHED: f64 = 8.0;
/// The prior odds of a glitch in one member against a wave, for a shape that the member has not been
/// seen to make. With this, real LIGO glitches add about as many false alarms as Gaussian noise gives.
const GLITCH_ODDS: f64 = 1.0;
/// A glitch of the same shape in each this many seconds adds 1 to those odds.
const GLITCH_INTERVAL_S: f64 = 1000.0;

impl Judge {
    /// The statistic of `fit`, whose Bayes factor against noise in one second is given.
    ///
    /// A relative error ε in the noise level moves the log evidence by ε·freedom/2. Noise alone
    /// scatters it by √(2·evidence). The two add in quadrature, which only a faint burst that fills
    /// thousands of pixels notices.
    pub(crate) fn rank(&self, fit: &Fit, log_bayes: f64) -> f64 {
        let evidence = fit.log_evidence().max(1.0);
        let doubt = (0.5 * self.level_uncertainty * fit.freedom).powi(2) / (2.0 * evidence);
        self.statistic_at(log_bayes - evidence * doubt / (1.0 + doubt))
    }

    /// The least that an event of this `statistic` has.
    pub(crate) fn log_bayes_at(&self, statistic: f64) -> f64 {
        0.5 * (statistic * statistic - SEARCHED) + self.sky_saving
    }

    pub(super) fn statistic_at(&self, log_bayes: f64) -> f64 {
        (2.0 * (log_bayes - self.sky_saving) + SEARCHED)
            .max(0.0)
            .sqrt()
    }
}

/// The SNR without the loudest member, from the odds of a wave against a glitch in that member.
pub(super) fn subnetwork_snr(log_odds: f64) -> f64 {
    (2.0 * log_odds + SUBNETWORK_SEARCHED).max(0.0).sqrt()
}

/// The log odds of a wave against all that a network's noise does: nothing, a glitch in one member,
/// or one in each of two. For each member, `rivals` has the wave's log odds against a glitch there,
/// and the rate of such glitches. However loud a glitch is, it ranks by what the others confirm.
pub(super) fn against_glitches(log_bayes: f64, rivals: &[(f64, f64)]) -> f64 {
    let mut terms = vec![-log_bayes];
    for (member, &(log_odds, rate_hz)) in rivals.iter().enumerate() {
        let seen = GLITCH_INTERVAL_S * rate_hz;
        terms.push((GLITCH_ODDS + seen).ln() - log_odds);
        for &(other_odds, other_hz) in &rivals[..member] {
            let both = seen * GLITCH_INTERVAL_S * other_hz;
            terms.push(both.ln() + log_bayes - log_odds - other_odds);
        }
    }
    let most = terms.iter().copied().fold(f64::MIN, f64::max);
    let sum: f64 = terms.iter().map(|term| (term - most).exp()).sum();
    -most - sum.ln()
}
