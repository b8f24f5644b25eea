//! A polarisation that drifts with frequency, as that of a ring-down, a precessing binary or one with
//! higher modes does. A fit with one polarisation takes up much of that drift by a wrong direction.
//!
//! Here the polarisation's error, which is the second [chain](super::chain) of a polarised burst, is a
//! random walk in frequency. Its size is the whitened *energy* that it is expected to have about its
//! mean. That is the same from every direction, and so favours none.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::envelope::Envelope;
use super::fit::misfit::FAINT;
use super::geometry::{Aim, ROUGHLY};
use super::lanes::Real;
use super::posterior::Posterior;
use super::{Geometry, Hypothesis, Segment};
use crate::statistics::{highest, log_sum_exp};

/// The energies that are tried begin where the noise hides a drift, and rise by this factor.
const LEAST_ENERGY: f64 = 8.0;
const STEP: f64 = 4.0;
/// A burst with more of its energy in the second polarisation is unpolarised.
const MOST_SHARE: f64 = 0.1;
/// A drift is allowed for if it raises the log evidence by this much.
const LEAST_LOG_GAIN: f64 = 1.5;

/// What a map averages over, as one burst hardly measures its drift's `energy`.
pub(super) fn likely_energies(energy: f64) -> [f64; 3] {
    [energy / STEP, energy, energy * STEP]
}

/// That average, of the likelihoods whose logarithms are `each`.
pub(super) fn log_mean(each: [Real; 3]) -> Real {
    let mean = |lane: usize| log_sum_exp(each.iter().map(|own| own.0[lane])) - 3_f64.ln();
    Real(std::array::from_fn(mean))
}

/// ρ over `step_hz`, for a drift with this `share` of the energy that its chain would have if it forgot
/// at once.
///
/// A chain that forgets at the rate r strays by 2r|Δf| of its variance, and so by r⟨|Δf|⟩ from its
/// mean. Two frequencies of a Gaussian spectrum are 2/√π bandwidths apart on average.
pub(super) fn drift_correlation(share: f64, step_hz: f64, bandwidth_hz: f64) -> f64 {
    (-share * step_hz / (FRAC_2_SQRT_PI * bandwidth_hz)).exp()
}

impl Envelope {
    /// The drift multiplies the fitted waveform, as if that were known. From a wrong direction it would
    /// so gain the noise in every packet of a burst that has many.
    fn is_known_well(&self) -> bool {
        let is_smooth = self.is_binary() || self.may_be_one_packet();
        is_smooth && self.energy > FAINT * self.packets().max(1.0)
    }
}

impl Hypothesis {
    /// With the likeliest drift, and at the nearest peak. `None` unless it is polarised, its waveform is
    /// known well, and the data show a drift.
    fn drifting(&self, segment: &Segment, geometry: &Geometry) -> Option<Self> {
        self.polarisation
            .filter(|_| self.envelope.is_known_well())?;
        let mut posterior = Posterior::new(segment, geometry, self);
        let at = |posterior: &Posterior, aim: &Aim| {
            posterior.log_densities(std::slice::from_ref(aim))[0]
        };
        let steady = at(&posterior, &self.aim);
        let energies = std::iter::successors(Some(LEAST_ENERGY), |energy| Some(energy * STEP));
        let most = MOST_SHARE * 2.0 * self.log_marginal;
        let energies: Vec<f64> = energies.take_while(|&energy| energy < most).collect();
        let choose = |posterior: &mut Posterior, aim: &Aim| {
            let mut height = |&energy: &f64| {
                posterior.drift_energy = Some(energy);
                at(posterior, aim)
            };
            let heights: Vec<f64> = energies.iter().map(&mut height).collect();
            energies.get(highest(&heights)).map(height)
        };
        choose(&mut posterior, &self.aim).filter(|&height| height > steady)?;
        let densities = |aims: &[Aim]| posterior.log_densities(aims);
        let aim = (geometry.sky(segment.centre)).climb(&self.aim, 0.02, ROUGHLY, densities);
        let gain = choose(&mut posterior, &aim)? - steady;
        (gain > LEAST_LOG_GAIN).then(|| Self {
            drift_energy: posterior.drift_energy,
            log_prior: self.log_prior - gain,
            ..posterior.aimed(aim)
        })
    }
}

/// The `rivals` with a drift for the polarised one, if that is probable and has one.
///
/// Its odds stay as they were. A drift also fits much of an unpolarised burst from a wrong fringe, and
/// would win there.
pub(super) fn with_drift(
    rivals: &[Hypothesis],
    segment: &Segment,
    geometry: &Geometry,
) -> Option<Vec<Hypothesis>> {
    let (twin, others) = rivals.split_last()?;
    let needed = twin.log_posterior() + geometry.profile.convergence.negligible;
    if others.iter().any(|free| free.log_posterior() > needed) {
        return None;
    }
    Some([others, &[twin.drifting(segment, geometry)?]].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For weights w that add up to 1, a chain's variance about its mean is 1 − Σ wᵢ wⱼ ρ^|i − j|.
    #[test]
    fn a_chain_strays_from_its_mean_by_the_share_that_was_asked_for() {
        let (step_hz, bandwidth_hz) = (0.5, 30.0);
        let gaussian = |k: i32| (-0.5 * (f64::from(k) * step_hz / bandwidth_hz).powi(2)).exp();
        let total: f64 = (-400..=400).map(gaussian).sum();
        let pairs = || (-400..=400).flat_map(|i| (-400..=400).map(move |j| (i, j)));
        for share in [1e-5, 1e-2] {
            let rho = drift_correlation(share, step_hz, bandwidth_hz);
            let term = |(i, j): (i32, i32)| gaussian(i) * gaussian(j) * rho.powi((i - j).abs());
            let strayed = 1.0 - pairs().map(term).sum::<f64>() / (total * total);
            assert!((strayed / share - 1.0).abs() < 0.01, "{strayed}");
        }
    }
}
