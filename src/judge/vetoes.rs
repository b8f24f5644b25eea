//! The tests that tell a wave from a glitch.

use super::{MemberArrival, NetworkTests, Rejection, SphereTests, Verdict};
use crate::reconstruct::{
    Coherence, Fit, ModePixel, NullTests, determinant_direction, likeliest_direction,
};

/// The tests that decide.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Vetoes {
    /// A lone sphere's forbidden polarisations and its sixth channel.
    NullStreams,
    /// The paper's two directions must agree.
    Directions,
    /// A network's members must agree.
    Coherence,
}

/// The vetoes, with the values of the settings of the same names.
pub(crate) struct Judge {
    pub(crate) vetoes: Vetoes,
    pub(crate) calibration_uncertainty: f64,
    pub(crate) min_null_p: f64,
    pub(crate) min_witness_p: f64,
    pub(crate) min_correlation: f64,
    pub(crate) min_subnetwork_snr: f64,
    pub(crate) max_r: f64,
    pub(crate) max_delta_rad: f64,
}

impl Judge {
    /// The verdict on `fit`, which ranks at `statistic` so far and was triggered by `pixels`.
    pub(crate) fn verdict(
        &self,
        fit: &Fit,
        statistic: f64,
        pixels: impl FnOnce() -> Vec<ModePixel>,
    ) -> Verdict {
        match self.vetoes {
            Vetoes::Coherence => self.network(fit, statistic),
            _ => self.sphere(fit, statistic, &pixels()),
        }
    }

    fn sphere(&self, fit: &Fit, statistic: f64, pixels: &[ModePixel]) -> Verdict {
        let direction = match self.vetoes {
            Vetoes::Directions => likeliest_direction(fit.geometry, pixels),
            _ => fit.direction(),
        };
        let (r, determinant_direction) = determinant_direction(fit.geometry, pixels, self.max_r);
        let delta = determinant_direction.map(|other| other.axis_angle_to(direction));
        let NullTests { modes, witness } = NullTests::new(fit, self.calibration_uncertainty);
        let veto = match (self.vetoes, delta) {
            (Vetoes::Directions, None) => Some(Rejection::NoDeterminantDirection),
            (Vetoes::Directions, Some(delta)) => {
                (delta >= self.max_delta_rad).then_some(Rejection::DirectionsDisagree)
            }
            _ if witness.is_some_and(|test| test.p_value < self.min_witness_p) => {
                Some(Rejection::TransducerGlitch)
            }
            _ => (modes.p_value < self.min_null_p).then_some(Rejection::ModeGlitch),
        };
        Verdict {
            statistic,
            veto,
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

    fn network(&self, fit: &Fit, statistic: f64) -> Verdict {
        let coherence = Coherence::new(fit);
        let members = fit.geometry.detector.members().iter().zip(fit.delays_s());
        let members = members.zip(&coherence.member_snrs);
        let coherent = coherence.correlation() >= self.min_correlation
            && coherence.subnetwork_snr() >= self.min_subnetwork_snr;
        Verdict {
            statistic: statistic * coherence.coherent_share.sqrt(),
            veto: (!coherent).then_some(Rejection::Incoherent),
            direction: fit.direction(),
            null_energy: coherence.null_energy,
            sphere: None,
            network: Some(NetworkTests {
                coherent_energy: coherence.coherent_energy,
                correlation: coherence.correlation(),
                members: members
                    .map(|((member, &delay_s), &snr)| MemberArrival {
                        name: member.name().to_owned(),
                        delay_s,
                        snr,
                    })
                    .collect(),
            }),
        }
    }
}
