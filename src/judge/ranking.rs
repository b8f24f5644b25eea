//! What events are ranked by: the Bayes factor for a burst, on the scale of an SNR.
//!
//! ```text
//! statistic = √(2 (ln B − s) + 52)
//! ```
//!
//! B is the Bayes factor for a burst in one second against noise, which is the optimal ranking for
//! its prior (Searle, arXiv:0804.1161), and s is what a known source saves on the sky.

use super::Judge;
use crate::statistics::log_sum_exp;

/// Twice the logarithm of the places, shapes and directions that a compact burst is sought in,
/// each second. With it, the statistic of such a burst is close to its SNR.
const SEARCHED: f64 = 52.0;
/// What the evidence's logarithm is above the fit's, for noise that is equally rare by both. The
/// fit's prior spreads over far more amplitudes and shapes.
const EVIDENCE_EXCESS: f64 = 3.4;
/// Beyond this difference between the two, the tiles do not fit the burst, and say no more of it.
const MOST_DISAGREEMENT: f64 = 6.0;
/// As [`SEARCHED`], what the other members of a network pay for their own delay, phase and amplitude.
const SUBNETWORK_SEARCHED: f64 = 8.0;
/// The prior odds of a glitch in one member against a wave, for a shape that the member has not been
/// seen to make. With this, real LIGO glitches add about as many false alarms as Gaussian noise gives.
const GLITCH_ODDS: f64 = 1.0;
/// A glitch of the same shape in each this many seconds adds 1 to those odds.
const GLITCH_INTERVAL_S: f64 = 1000.0;

/// What a fit brings to the ranking.
#[derive(Clone, Copy)]
pub(crate) struct FitOdds {
    /// ln B, for a burst in one second from anywhere.
    pub(crate) log_bayes: f64,
    /// ln Λ, for the best envelope and direction.
    pub(crate) log_marginal: f64,
    /// ν: the real numbers in the waveform that the data fix.
    pub(crate) freedom: f64,
}

impl Judge {
    /// The statistic of a `fit`, whose candidate has this evidence.
    pub(crate) fn rank(&self, fit: FitOdds, log_evidence: Option<f64>) -> f64 {
        let own = fit.log_bayes - self.level_penalty(fit);
        self.statistic_at(own + self.pull(own, log_evidence))
    }

    /// What ln B loses because the noise level is not known exactly.
    ///
    /// A relative error ε in the level moves ln Λ by εν/2, and noise alone scatters it by √(2 ln Λ).
    /// The two add in quadrature, which only a faint burst of thousands of pixels notices.
    fn level_penalty(&self, fit: FitOdds) -> f64 {
        let log_marginal = fit.log_marginal.max(1.0);
        let variance_ratio =
            (0.5 * self.level_uncertainty * fit.freedom).powi(2) / (2.0 * log_marginal);
        log_marginal * variance_ratio / (1.0 + variance_ratio)
    }

    /// The two Bayes factors have different priors, and so partly different luck with the noise. Their
    /// weighted geometric mean (Genest and Zidek, doi:10.1214/ss/1177013825) ranks better than either.
    fn pull(&self, log_bayes: f64, log_evidence: Option<f64>) -> f64 {
        let apart = log_evidence.map_or(0.0, |value| value - EVIDENCE_EXCESS - log_bayes);
        self.evidence_weight * apart.clamp(-MOST_DISAGREEMENT, MOST_DISAGREEMENT)
    }

    /// The statistic of a candidate that is not fitted.
    pub(crate) fn rank_unfitted(&self, log_evidence: f64) -> f64 {
        self.statistic_at(log_evidence - EVIDENCE_EXCESS)
    }

    /// The least that the fit of a candidate with `log_evidence` needs for this `statistic`.
    pub(crate) fn least_log_bayes(&self, statistic: f64, log_evidence: Option<f64>) -> f64 {
        let (pooled, most) = (
            self.log_bayes_at(statistic),
            self.evidence_weight * MOST_DISAGREEMENT,
        );
        pooled - (self.pull(pooled, log_evidence) / (1.0 - self.evidence_weight)).clamp(-most, most)
    }

    /// The least that an event of this `statistic` has.
    pub(crate) fn log_bayes_at(&self, statistic: f64) -> f64 {
        0.5 * (statistic * statistic - SEARCHED) + self.sky_saving
    }

    /// The inverse of [`Self::log_bayes_at`].
    pub(crate) fn statistic_at(&self, log_bayes: f64) -> f64 {
        (2.0 * (log_bayes - self.sky_saving) + SEARCHED)
            .max(0.0)
            .sqrt()
    }
}

/// The SNR without the loudest member, from the odds of a wave against a glitch in that member.
pub(super) fn subnetwork_snr(log_odds: f64) -> f64 {
    (2.0 * log_odds + SUBNETWORK_SEARCHED).max(0.0).sqrt()
}

/// A glitch in one member, as another account of a burst.
#[derive(Clone, Copy)]
pub(super) struct Rival {
    /// ln(B/B_m): the wave's Bayes factor over that of the same burst in this member alone.
    pub(super) log_odds: f64,
    /// How often the member makes such a glitch.
    pub(super) rate_hz: f64,
}

impl Rival {
    /// c_m
    fn expected(self) -> f64 {
        GLITCH_INTERVAL_S * self.rate_hz
    }
}

/// The log odds of a wave against all that a network's noise does: nothing, a glitch in one member,
/// or one in each of two (after Veitch and Vecchio, arXiv:0911.3820).
///
/// ```text
/// B / (1 + Σ_m (1 + c_m) B_m + Σ_{m<n} c_m c_n B_m B_n)
/// ```
///
/// So however loud a glitch is, it ranks by what the other members confirm.
pub(super) fn against_glitches(log_bayes: f64, rivals: &[Rival]) -> f64 {
    let mut terms = vec![-log_bayes];
    for (member, own) in rivals.iter().enumerate() {
        terms.push((GLITCH_ODDS + own.expected()).ln() - own.log_odds);
        for other in &rivals[..member] {
            let both = own.expected() * other.expected();
            terms.push(both.ln() + log_bayes - own.log_odds - other.log_odds);
        }
    }
    -log_sum_exp(terms.iter().copied())
}

/// The log odds of a wave against a glitch in each of two members, given the Bayes factor between
/// them: B / Π_m (1 + c_m).
pub(super) fn against_pair(log_bayes: f64, rivals: &[Rival]) -> f64 {
    let prior = |rival: &Rival| (GLITCH_ODDS + rival.expected()).ln();
    log_bayes - rivals.iter().map(prior).sum::<f64>()
}
