//! What events are ranked by: the Bayes factor for a burst, on the scale of an SNR.

use super::Judge;
use crate::reconstruct::Fit;

/// Twice the logarithm of the places, shapes and directions that a compact burst is sought in,
/// each second. With it, the statistic of such a burst is close to its SNR.
const SEARCHED: f64 = 52.0;
/// Likewise, what the other members of a network pay for their own delay, phase and amplitude.
const SUBNETWORK_SEARCHED: f64 = 8.0;
/// A network's statistic is at most this many times its SNR without the loudest member. A wave that
/// two members share evenly has 1.4, so only lopsided events feel it.
const SUBNETWORK_WEIGHT: f64 = 1.9;

impl Judge {
    /// The statistic of `fit`, whose Bayes factor against noise in one second is given.
    ///
    /// A relative error ε in the noise level moves the log evidence by ε·freedom/2. Noise alone
    /// scatters it by √(2·evidence). The two add in quadrature, which only a faint burst that fills
    /// thousands of pixels notices.
    pub(crate) fn rank(&self, fit: &Fit, log_bayes: f64) -> f64 {
        let evidence = fit.log_evidence().max(1.0);
        let doubt = (0.5 * self.level_uncertainty * fit.freedom).powi(2) / (2.0 * evidence);
        (2.0 * (log_bayes - evidence * doubt / (1.0 + doubt)) + SEARCHED)
            .max(0.0)
            .sqrt()
    }

    /// The least that an event of this `statistic` has.
    pub(crate) fn log_bayes_at(&self, statistic: f64) -> f64 {
        0.5 * (statistic * statistic - SEARCHED)
    }
}

/// The SNR without the loudest member, from the odds of a wave against a glitch in that member.
pub(super) fn subnetwork_snr(log_odds: f64) -> f64 {
    (2.0 * log_odds + SUBNETWORK_SEARCHED).max(0.0).sqrt()
}

/// However loud a glitch is, it ranks only by what the other members confirm.
pub(super) fn capped(statistic: f64, subnetwork_snr: f64) -> f64 {
    statistic.min(SUBNETWORK_WEIGHT * subnetwork_snr)
}
