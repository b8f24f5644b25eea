//! The tests that tell a wave from a glitch.

use super::ranking::{Rival, against_glitches, against_pair, subnetwork_snr};
use super::{MemberArrival, NetworkTests, Rejection, SphereTests, Verdict};
use crate::compute::ModePixel;
use crate::reconstruct::{
    Fit, NetworkEnergies, NullTests, determinant_direction, likeliest_direction,
};
use crate::statistics::highest;

/// What a first fit may lack in log odds. The screen then costs about 1% of the waves at threshold.
const SCREEN_ALLOWANCE: f64 = 2.5;
/// The SNR beyond `min_subnetwork_snr` with which the other members confirm most waves.
const CONFIRMING_MARGIN: f64 = 1.0;
/// The others' silence does not contradict a wave if they miss this share of those like it.
const OFTEN_UNHEARD: f64 = 0.2;
/// During a wave, a further component is far more common than a glitch. So the data may favour the
/// glitch by this much.
const LEAST_COMPONENT_LOG_ODDS: f64 = -2.0;

/// The tests that decide.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Vetoes {
    /// A lone sphere's forbidden polarisations and its sixth channel, or a lone triangle's null stream.
    NullStreams,
    /// The paper's two directions must agree.
    Directions,
    /// A network's members must agree.
    Coherence,
    /// One interferometer, or one member of a network, has none.
    Alone,
}

/// The vetoes, with the values of the settings of the same names.
pub(crate) struct Judge {
    pub(crate) vetoes: Vetoes,
    /// The logarithm of the directions that a known source spares the search.
    pub(crate) sky_saving: f64,
    /// That of a candidate's evidence, beside the fit's Bayes factor.
    pub(crate) evidence_weight: f64,
    /// The relative error of the noise power over a large patch.
    pub(crate) level_uncertainty: f64,
    pub(crate) calibration_uncertainty: f64,
    pub(crate) min_null_p: f64,
    pub(crate) min_witness_p: f64,
    pub(crate) min_correlation: f64,
    pub(crate) min_subnetwork_snr: f64,
    pub(crate) min_energy_share: f64,
    pub(crate) max_r: f64,
    pub(crate) max_delta_rad: f64,
}

/// What the sky says of a wave, against a glitch in one member of a network.
pub(crate) struct Odds<'a> {
    /// The evidence on average over the sky, relative to that at the best direction.
    pub(crate) log_sky_share: f64,
    /// From [`Judge::screen`].
    pub(crate) screened_snr: Option<f64>,
    /// How often a member makes a glitch like it, given its SNR there.
    pub(crate) glitch_rate_hz: &'a dyn Fn(usize, f64) -> f64,
}

impl Judge {
    /// The SNR without the loudest member, if a first fit already shows that it is too low. Time
    /// slides meet every glitch again and again, and can stop there. The data themselves are held
    /// to the same test, so that the slides stay true to them.
    pub(crate) fn screen(&self, rough_log_odds: f64) -> Option<f64> {
        let snr = subnetwork_snr(rough_log_odds + SCREEN_ALLOWANCE);
        (self.vetoes == Vetoes::Coherence && snr < self.min_subnetwork_snr).then_some(snr)
    }

    /// Whether `fit` may be a further component of a wave. It has these `log_odds` against a glitch in
    /// one member of a network.
    pub(crate) fn admits(&self, fit: &Fit, log_odds: f64) -> bool {
        match self.vetoes {
            Vetoes::Coherence => log_odds > LEAST_COMPONENT_LOG_ODDS,
            _ => self.sphere(fit, 0.0, Vec::new()).veto.is_none(),
        }
    }

    /// The verdict on `fit`, which ranks at `statistic` so far and was triggered by `pixels`.
    pub(crate) fn verdict(
        &self,
        fit: &Fit,
        statistic: f64,
        odds: Odds,
        pixels: &[ModePixel],
    ) -> Verdict {
        match self.vetoes {
            Vetoes::Coherence => self.network(fit, statistic, odds),
            Vetoes::Alone => Verdict {
                statistic,
                veto: Some(Rejection::Unconfirmed),
                suspect: None,
                direction: fit.direction(),
                null_energy: 0.0,
                sphere: None,
                network: None,
            },
            _ => self.sphere(fit, statistic, pixels.to_vec()),
        }
    }

    /// Gives a `verdict` the direction and the arrivals of the `whole` burst, as its map has them.
    pub(crate) fn describe(&self, verdict: &mut Verdict, whole: &Fit) {
        if self.vetoes != Vetoes::Directions {
            verdict.direction = whole.direction();
        }
        if let Some(network) = &mut verdict.network {
            network.members = arrivals(whole, &whole.member_snrs());
        }
    }

    fn sphere(&self, fit: &Fit, statistic: f64, mut pixels: Vec<ModePixel>) -> Verdict {
        let least =
            self.min_energy_share * pixels.iter().map(ModePixel::energy).fold(0.0, f64::max);
        let detector = &fit.geometry.detector;
        let direction = match self.vetoes {
            Vetoes::Directions => likeliest_direction(fit.geometry, &pixels),
            _ => fit.direction(),
        };
        pixels.retain(|pixel| pixel.energy() >= least && detector.is_papers_kind());
        let (r, determinant_direction) = determinant_direction(fit.geometry, &pixels, self.max_r);
        let delta = determinant_direction.map(|other| other.axis_angle_to(direction));
        let NullTests { modes, witness } = NullTests::new(fit, self.calibration_uncertainty);
        let veto = match (self.vetoes, delta) {
            (Vetoes::Directions, None) => Some(Rejection::NoDeterminantDirection),
            (Vetoes::Directions, Some(delta)) => {
                (delta >= self.max_delta_rad).then_some(Rejection::DirectionsDisagree)
            }
            _ if witness.is_some_and(|test| test.p_value < self.min_witness_p) => {
                Some(match detector.lone_sphere() {
                    Some(_) => Rejection::TransducerGlitch,
                    None => Rejection::Incoherent,
                })
            }
            _ => (modes.p_value < self.min_null_p).then_some(Rejection::ModeGlitch),
        };
        Verdict {
            statistic,
            veto,
            suspect: None,
            direction,
            null_energy: modes.energy,
            sphere: Some(SphereTests {
                null_dof: modes.freedom,
                null_p: modes.p_value,
                witness_energy: witness.map(|test| test.energy),
                witness_p: witness.map(|test| test.p_value),
                r,
                determinant_direction,
                delta,
            }),
            network: None,
        }
    }

    fn network(&self, fit: &Fit, statistic: f64, odds: Odds) -> Verdict {
        let energies = NetworkEnergies::new(fit);
        let snrs = energies.member_snrs.iter().enumerate();
        let rates_hz = snrs.map(|(member, &snr)| (odds.glitch_rate_hz)(member, snr));
        let log_odds = (energies.log_odds.iter()).map(|at_peak| at_peak + odds.log_sky_share);
        let rival = |(log_odds, rate_hz)| Rival { log_odds, rate_hz };
        let rivals: Vec<Rival> = log_odds.zip(rates_hz).map(rival).collect();
        let loudest = highest(
            &rivals
                .iter()
                .map(|rival| -rival.log_odds)
                .collect::<Vec<_>>(),
        );
        let subnetwork_snr =
            (odds.screened_snr).unwrap_or(subnetwork_snr(rivals[loudest].log_odds));
        let mut log_bayes = against_glitches(self.log_bayes_at(statistic), &rivals);
        let mut suspect = (subnetwork_snr < self.min_subnetwork_snr).then_some(loudest);
        if suspect.is_none() && energies.correlation() < self.min_correlation {
            // It may yet be an unpolarised wave, and then ranks by the odds of that.
            let log_odds = energies.log_odds_against_two_glitches(fit, odds.log_sky_share);
            let log_odds = log_odds.map(|own| against_pair(own, &rivals));
            match log_odds.filter(|&log_odds| log_odds > 0.0) {
                Some(log_odds) => log_bayes = log_bayes.min(log_odds),
                None => suspect = Some(energies.misfit),
            }
        }
        let null_stream = NullTests::of_null_streams(fit, self.calibration_uncertainty);
        let leaky = null_stream.filter(|(_, test)| test.p_value < self.min_witness_p);
        let needed = (self.min_subnetwork_snr + CONFIRMING_MARGIN) / energies.member_snrs[loudest];
        let is_unconfirmed = subnetwork_snr < self.min_subnetwork_snr
            && leaky.is_none()
            && fit.share_unheard(loudest, needed) >= OFTEN_UNHEARD;
        let suspect = suspect.or(leaky.map(|(member, _)| member));
        let statistic = self.statistic_at(log_bayes);
        // A polarisation that the others hardly see can pass a glitch off as a part of their wave.
        let others = fit.snr().powi(2) - energies.member_snrs[loudest].powi(2);
        let overshadows = Verdict::is_beaten(statistic, others.max(0.0).sqrt());
        Verdict {
            statistic,
            veto: suspect.map(|_| match is_unconfirmed {
                true => Rejection::Unconfirmed,
                false => Rejection::Incoherent,
            }),
            suspect: suspect.or(overshadows.then_some(loudest)),
            direction: fit.direction(),
            null_energy: energies.null_energy,
            sphere: None,
            network: Some(NetworkTests {
                coherent_energy: energies.coherent_energy,
                correlation: energies.correlation(),
                subnetwork_snr,
                witness_p: null_stream.map(|(_, test)| test.p_value),
                members: arrivals(fit, &energies.member_snrs),
            }),
        }
    }
}

fn arrivals(fit: &Fit, snrs: &[f64]) -> Vec<MemberArrival> {
    let members = fit.geometry.detector.members().iter().zip(fit.delays_s());
    (members.zip(snrs))
        .map(|((member, &delay_s), &snr)| MemberArrival {
            name: member.name().to_owned(),
            delay_s,
            snr,
        })
        .collect()
}
