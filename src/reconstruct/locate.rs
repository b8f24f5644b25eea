//! The integral over the sky: its peak, and the evidence for a burst from anywhere.

use super::fit::misfit::FAINT;
use super::geometry::Aim;
use super::mixture::{Known, Mixture, ROUGH_DRAWS};
use super::posterior::Posterior;
use super::sky_map::AdaptiveGrid;
use super::{Geometry, Hypothesis, Segment};

/// A burst, wherever it came from.
pub(crate) struct Location {
    /// At the map's peak.
    pub(crate) best: Hypothesis,
    /// The Bayes factor for a burst in one second, against noise.
    pub(crate) log_bayes: f64,
    /// The evidence on average over the sky, relative to that at the peak.
    pub(crate) log_sky_share: f64,
    /// The median hrss over the map, relative to that at the peak. A network's ring runs through
    /// places where it hears well and badly, and its peak may lie in either.
    pub(crate) typical_strain: f64,
    /// The hypotheses that were added up, unless it has no map.
    pub(super) rivals: Vec<Hypothesis>,
    /// The map's. It is not that of `best` if the map is a mean over fringes.
    pub(super) peak: Aim,
    /// What the integral has learnt of the rivals' mixture, for the map that is kept.
    pub(super) known: Option<Known>,
}

/// The integral over a coarse grid, which decides whether a burst is worth a map.
pub(crate) struct CoarseIntegral {
    /// As in [`Location`].
    pub(crate) log_bayes: f64,
    /// Of a wave from anywhere, against the same burst as a glitch in one member.
    pub(crate) log_odds: f64,
}

impl Hypothesis {
    /// The integral over the sky, roughly, from a coarse grid and this direction.
    pub(crate) fn coarse_integral(&self, segment: &Segment, geometry: &Geometry) -> CoarseIntegral {
        let posterior = Posterior::new(segment, geometry, self);
        let depth = geometry.rough_depth(self.envelope.pivot_hz);
        let densities = |aims: &[Aim]| posterior.log_densities(aims);
        let log_mean = (geometry.sky(segment.centre)).log_mean(depth, &self.aim, densities);
        CoarseIntegral {
            log_bayes: log_mean + self.log_prior,
            log_odds: log_mean - posterior.log_marginal_alone(),
        }
    }

    /// [`CoarseIntegral::log_odds`] with one polarisation, for a loud burst of several packets. Where
    /// members are not aligned, two independent ones would leave their data nearly unrelated.
    pub(crate) fn polarised_log_odds(&self, segment: &Segment, geometry: &Geometry) -> Option<f64> {
        (self.envelope.spread_s.is_some() && self.envelope.energy > FAINT).then(|| {
            let twin = Posterior::new(segment, geometry, self).polarised();
            let twin = twin.relocated(segment, geometry);
            twin.coarse_integral(segment, geometry).log_odds
        })
    }

    /// For a burst that is not worth a map. Its evidence is an upper bound.
    pub(crate) fn unlocated(self) -> Location {
        Location {
            log_bayes: self.log_posterior(),
            log_sky_share: 0.0,
            typical_strain: 1.0,
            rivals: Vec::new(),
            peak: self.aim.clone(),
            known: None,
            best: self,
        }
    }

    /// For one channel, which knows no direction. The burst is put where that channel records h₊
    /// in full.
    pub(crate) fn overhead(self, segment: &Segment, geometry: &Geometry) -> Location {
        let response = |aims: &[Aim]| aims.iter().map(|aim| 1e3 * aim.patterns[0][0]).collect();
        let aim = geometry.global_maximum(2, response);
        Posterior::new(segment, geometry, &self)
            .aimed(aim)
            .unlocated()
    }

    /// The Bayes factor for a burst in one second, and its best direction:
    ///
    /// ```text
    /// B = Σ_k π_k ∫ Λ_k(n) p(n) d²n
    /// ```
    ///
    /// Here k is this hypothesis or its polarised twin, π_k its prior with its envelope's Occam factor,
    /// Λ_k the marginal likelihood from the direction n, and p the prior over the sky, per steradian.
    pub(crate) fn located(
        mut self,
        segment: &Segment,
        geometry: &Geometry,
        keeps_map: bool,
    ) -> Location {
        for rounds_left in (0..3).rev() {
            let rivals = self.with_polarised_twin(segment, geometry);
            // A map starts from its integral's directions, of which three members have thousands.
            let known = (keeps_map && geometry.detector.members().len() > 2).then(Known::default);
            let exact = Mixture::of_probable(segment, geometry, &rivals).remembering(known);
            let mixed = |aims: &[Aim]| exact.log_densities(aims);
            let (grid, peak) = self.grid_and_peak(segment, geometry, exact.aims(), &mixed);
            let (time, log_bayes) = (segment.time_at(self.envelope.time_s), grid.log_mean());
            let winner = exact.winner(&peak);
            if rounds_left > 0 && self.needs_refit(&rivals, &exact, winner, &peak) {
                let moved = Self {
                    polarisation: None,
                    ..exact.fitted(time, winner, &peak).0
                };
                self = moved
                    .optimised(segment, geometry)
                    .with_best_kind(segment, geometry);
                continue;
            }
            let (best, height) = exact.fitted(time, winner, &peak);
            let grid = geometry.has_baseline().then_some(grid);
            let typical_strain = grid.map_or(1.0, |grid| {
                let map = grid.into_map(best.aim.direction);
                exact.strains(winner, &best.aim, &map, ROUGH_DRAWS)[1]
            });
            return Location {
                best,
                log_bayes,
                log_sky_share: log_bayes - height,
                typical_strain,
                known: exact.known.as_ref().map(|known| known.take().into()),
                rivals,
                peak,
            };
        }
        unreachable!("the last round returns")
    }

    /// Whether its envelope was chosen at the wrong place: the `winner` in `exact` gains by moving to
    /// the `peak`, or one packet has found another fringe, where it needs no spread and no track.
    fn needs_refit(&self, rivals: &[Self], exact: &Mixture, winner: usize, peak: &Aim) -> bool {
        let gain = exact.geometry.profile.convergence.direction_gain;
        let on_other_fringe =
            matches!(rivals, [free, _] if free.log_marginal > self.log_marginal + gain);
        (on_other_fringe && self.envelope.may_be_one_packet())
            || exact.at(peak) > exact.at(&exact.rivals[winner].aim) + gain
    }

    /// The grid of `densities` that are as sharp as this burst's, and their peak from it or `starts`.
    pub(super) fn grid_and_peak<'a>(
        &self,
        segment: &Segment,
        geometry: &'a Geometry,
        starts: Vec<Aim>,
        densities: &'a dyn Fn(&[Aim]) -> Vec<f64>,
    ) -> (AdaptiveGrid<'a>, Aim) {
        let envelope = &self.envelope;
        let (time, top_hz) = (
            segment.time_at(envelope.time_s),
            geometry.finest_hz(envelope),
        );
        let grid = AdaptiveGrid::new(geometry, time, top_hz, envelope.energy, densities);
        let peak = geometry.peak_of(time, &grid, starts, densities);
        (grid, peak)
    }
}
