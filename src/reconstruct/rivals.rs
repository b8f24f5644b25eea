//! A burst as unpolarised and as polarised, each from its own best direction.

use super::envelope::Envelope;
use super::fit::misfit::FAINT;
use super::geometry::Aim;
use super::posterior::Posterior;
use super::{FitProfile, Geometry, Hypothesis, Segment};

/// A loud burst of fewer packets may be one packet, whose spread takes up a wrong delay.
const ONE_PACKET: f64 = 2.0;

impl Envelope {
    pub(super) fn may_be_one_packet(&self) -> bool {
        self.packets() < ONE_PACKET
    }
}

impl Hypothesis {
    /// Both, each with its prior. One packet is polarised by nature, and so has only the twin.
    pub(super) fn with_polarised_twin(&self, segment: &Segment, geometry: &Geometry) -> Vec<Self> {
        let FitProfile {
            priors,
            convergence,
            ..
        } = &geometry.profile;
        let twin = Posterior::new(segment, geometry, self).polarised();
        if self.envelope.spread_s.is_none() {
            return vec![twin.climbed(segment, geometry)];
        }
        let mut twin = twin.optimised(segment, geometry);
        if geometry.has_baseline() && self.envelope.energy > FAINT {
            twin = twin.relocated(segment, geometry);
        }
        // The direction, the polarisation and the envelope of a loud burst take turns to settle.
        for _ in 0..8 {
            let before = twin.log_marginal;
            twin = twin.climbed(segment, geometry);
            if twin.log_marginal < before + convergence.direction_gain
                || twin.log_marginal < 0.97 * self.log_marginal - 4.0 * convergence.negligible
            {
                break;
            }
        }
        let has_fringes = geometry.detector.members().len() > 2 && self.envelope.energy > FAINT;
        let mut both = match has_fringes {
            true => self.on_best_fringes(twin, segment, geometry),
            false => vec![self.clone(), twin],
        };
        let polarised_share = self.envelope.polarised_share(priors);
        both[0].log_prior += (1.0 - polarised_share).ln();
        both[1].log_prior += polarised_share.ln();
        both
    }

    /// This and its `twin`. Three members' fringes cross in many narrow peaks, between which no climb
    /// leads. So the one that is behind gets a second start, before it is given up.
    fn on_best_fringes(&self, mut twin: Self, segment: &Segment, geometry: &Geometry) -> Vec<Self> {
        let settled = |own: Self| own.optimised(segment, geometry).climbed(segment, geometry);
        if twin.log_marginal < self.log_marginal && self.envelope.may_be_one_packet() {
            let envelope = Envelope {
                spread_s: None,
                ..twin.envelope
            };
            let packet = Self {
                envelope,
                ..twin.clone()
            }
            .optimised(segment, geometry);
            let mut moved = packet.at_peak_of_map(segment, geometry);
            moved.envelope.spread_s = twin.envelope.spread_s;
            twin = twin.or_likelier(settled(moved));
        }
        let moved = (twin.log_marginal > self.log_marginal).then(|| {
            settled(Self {
                polarisation: None,
                ..twin.clone()
            })
        });
        // Where it does no better than the twin, it is only the twin over again.
        let needed = twin.log_posterior() + geometry.profile.convergence.negligible;
        let moved = moved.filter(|moved| moved.log_posterior() > needed);
        vec![moved.unwrap_or_else(|| self.clone()), twin]
    }

    fn at_peak_of_map(&self, segment: &Segment, geometry: &Geometry) -> Self {
        let posterior = Posterior::new(segment, geometry, self);
        let densities = |aims: &[Aim]| posterior.log_densities(aims);
        let starts = vec![self.aim.clone()];
        posterior.aimed(self.grid_and_peak(segment, geometry, starts, &densities).1)
    }
}
