//! The density over the sky of a burst that may be polarised or not.

use std::cell::RefCell;
use std::collections::HashMap;

use super::degree::DegreePrior;
use super::envelope::Envelope;
use super::fit::misfit::FAINT;
use super::geometry::{Aim, CLOSELY, ROUGHLY};
use super::leaks::Leaks;
use super::posterior::Posterior;
use super::sky_map::AdaptiveGrid;
use super::{Geometry, Hypothesis, Segment, SkyMap};
use crate::GpsTime;
use crate::detector::Instrument;
use crate::statistics::highest;

/// The directions that give a median to within 4%, and to within 0.5%.
pub(super) const ROUGH_DRAWS: u32 = 62;
pub(super) const FINE_DRAWS: u32 = 2046;

impl Geometry {
    /// Two distant antennas hear a narrow band at kilohertz, and so rule the sky with a hundred rings
    /// or more that fit alike. Those are too fine to point at, and take a hundred times the cells.
    fn averages_fringes(&self) -> bool {
        let has_fringes = |member: &Instrument| {
            member.is_antenna()
                && member.band_hz()[0] * self.baseline_s > self.profile.fringe_wavelengths
        };
        matches!(self.detector.members(), [a, b] if has_fringes(a) && has_fringes(b))
    }

    /// The peak of `densities`. It is sought from `starts` and from their `grid`.
    pub(super) fn peak_of(
        &self,
        time: GpsTime,
        grid: &AdaptiveGrid,
        mut starts: Vec<Aim>,
        densities: impl Fn(&[Aim]) -> Vec<f64>,
    ) -> Aim {
        let (densest, cell_radius) = grid.densest();
        starts.push(self.aim(densest));
        let start = &starts[highest(&densities(&starts))];
        self.sky(time).climb(start, cell_radius, CLOSELY, densities)
    }

    /// The log densities of a map.
    pub(super) fn mapped(&self, posterior: &Posterior, aims: &[Aim]) -> Vec<f64> {
        match self.averages_fringes() {
            true => posterior.log_densities_over_fringes(aims),
            false => posterior.log_densities(aims),
        }
    }

    /// The highest frequency with which those change with the delays.
    pub(super) fn finest_hz(&self, envelope: &Envelope) -> f64 {
        envelope.bandwidth_hz + envelope.pivot_hz * f64::from(!self.averages_fringes())
    }
}

/// The logarithm of the sum of some densities, from the logarithm of each.
pub(super) fn log_added(each: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    let add = |a: Vec<f64>, b: Vec<f64>| {
        let pairs = a.into_iter().zip(b);
        pairs
            .map(|(a, b)| a.max(b) + (-(a - b).abs()).exp().ln_1p())
            .collect()
    };
    each.reduce(add).unwrap_or_default()
}

/// A mixture's log density at each direction so far.
pub(super) type Known = RefCell<HashMap<[u64; 2], f64>>;

/// Rival hypotheses, added up with their priors.
pub(super) struct Mixture<'a> {
    pub(super) segment: &'a Segment<'a>,
    pub(super) geometry: &'a Geometry,
    pub(super) rivals: &'a [Hypothesis],
    posteriors: Vec<Posterior<'a>>,
    /// Each one's prior, and what its posterior's cells lose. That is alike from every direction, but
    /// not for every rival.
    log_weights: Vec<f64>,
    /// If a second map will ask for most of the same directions.
    pub(super) known: Option<Known>,
}

impl<'a> Mixture<'a> {
    pub(super) fn new(
        segment: &'a Segment,
        geometry: &'a Geometry,
        rivals: &'a [Hypothesis],
    ) -> Self {
        let posterior = |rival| Posterior::new(segment, geometry, rival);
        let posteriors: Vec<Posterior> = rivals.iter().map(posterior).collect();
        let log_weight =
            |(rival, own): (&Hypothesis, &Posterior)| match rival.envelope.energy > FAINT {
                true => rival.log_prior + own.log_loss(segment),
                false => rival.log_prior,
            };
        Self {
            log_weights: rivals.iter().zip(&posteriors).map(log_weight).collect(),
            posteriors,
            segment,
            geometry,
            rivals,
            known: None,
        }
    }

    /// Those of `rivals` that matter, by their densities at their own directions.
    pub(super) fn of_probable(
        segment: &'a Segment,
        geometry: &'a Geometry,
        rivals: &'a [Hypothesis],
    ) -> Self {
        let mut all = Self::new(segment, geometry, rivals);
        if rivals.len() == 2 {
            let heights = [0, 1].map(|i| all.log_density_of(i, &rivals[i].aim));
            if (heights[0] - heights[1]).abs() > geometry.profile.convergence.negligible {
                let best = highest(&heights);
                all.posteriors.remove(1 - best);
                all.log_weights.remove(1 - best);
                all.rivals = &rivals[best..=best];
            }
        }
        all
    }

    /// It starts from what a mixture of the same rivals has `known`, and adds to that.
    pub(super) fn remembering(self, known: Option<Known>) -> Self {
        Self { known, ..self }
    }

    /// The same, with the errors of calibration integrated out.
    pub(super) fn allowing(&self, leaks: &Leaks) -> Self {
        self.with_posteriors(|rival| Posterior::allowing(leaks, self.segment, self.geometry, rival))
    }

    /// A copy, whose prior may then be changed.
    pub(super) fn copied(&self) -> Self {
        self.with_posteriors(|rival| Posterior::new(self.segment, self.geometry, rival))
    }

    fn with_posteriors(&self, posterior: impl Fn(&'a Hypothesis) -> Posterior<'a>) -> Self {
        Self {
            posteriors: self.rivals.iter().map(posterior).collect(),
            log_weights: self.log_weights.clone(),
            known: None,
            ..*self
        }
    }

    /// The same, for an unpolarised rival that may have any of these `degrees` of polarisation.
    pub(super) fn partly_polarised(mut self, degrees: DegreePrior) -> Self {
        self.posteriors[0].degrees = Some(degrees);
        self
    }

    /// The same, for a polarised rival with a prior of so much `freedom` in its polarisation.
    pub(super) fn with_polarisation_freedom(mut self, freedom: f64) -> Self {
        self.posteriors[0].polarisation_freedom = freedom;
        self
    }

    /// See [`Posterior::linear_bayes_factor`]. `None` if there are several rivals.
    pub(super) fn linear_bayes_factor(&self) -> Option<f64> {
        (self.rivals.len() == 1).then(|| self.posteriors[0].linear_bayes_factor())?
    }

    /// Of one rival alone, and on its fringe.
    fn log_density_of(&self, rival: usize, aim: &Aim) -> f64 {
        self.posteriors[rival].log_densities(std::slice::from_ref(aim))[0] + self.log_weights[rival]
    }

    fn each(&self, aims: &[Aim]) -> impl Iterator<Item = Vec<f64>> {
        self.posteriors
            .iter()
            .zip(&self.log_weights)
            .map(|(posterior, log_weight)| {
                let densities = self.geometry.mapped(posterior, aims).into_iter();
                densities.map(|density| density + log_weight).collect()
            })
    }

    pub(super) fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        let Some(mut known) = self.known.as_ref().map(RefCell::borrow_mut) else {
            return self.summed(aims);
        };
        let key = |aim: &Aim| [aim.direction.theta, aim.direction.phi].map(f64::to_bits);
        let new = aims.iter().filter(|aim| !known.contains_key(&key(aim)));
        let new: Vec<Aim> = new.cloned().collect();
        known.extend(new.iter().map(key).zip(self.summed(&new)));
        aims.iter().map(|aim| known[&key(aim)]).collect()
    }

    fn summed(&self, aims: &[Aim]) -> Vec<f64> {
        log_added(self.each(aims))
    }

    pub(super) fn at(&self, aim: &Aim) -> f64 {
        self.log_densities(std::slice::from_ref(aim))[0]
    }

    pub(super) fn aims(&self) -> Vec<Aim> {
        self.rivals.iter().map(|own| own.aim.clone()).collect()
    }

    /// The best rival at `aim`.
    pub(super) fn winner(&self, aim: &Aim) -> usize {
        highest(&Vec::from_iter(
            self.each(std::slice::from_ref(aim)).flatten(),
        ))
    }

    /// The rival `winner`, moved to `aim`.
    pub(super) fn aimed(&self, winner: usize, aim: &Aim) -> Hypothesis {
        self.posteriors[winner].aimed(aim.clone())
    }

    /// The rival `winner` at the map's `peak`, or on the nearest fringe, and the log density there.
    pub(super) fn fitted(&self, time: GpsTime, winner: usize, peak: &Aim) -> (Hypothesis, f64) {
        let (geometry, posterior) = (self.geometry, &self.posteriors[winner]);
        if !geometry.averages_fringes() {
            return (self.aimed(winner, peak), self.at(peak));
        }
        let (own, densities) = (&self.rivals[winner], |aims: &[Aim]| {
            posterior.log_densities(aims)
        });
        let step = 0.25 / (own.envelope.pivot_hz * geometry.baseline_s);
        let aim = geometry.sky(time).climb(peak, step, ROUGHLY, densities);
        let height = self.log_density_of(winner, &aim);
        (posterior.aimed(aim), height)
    }

    /// The quantiles 16%, 50% and 84% of the hrss of the rival `winner`, over `draws` directions from
    /// `map`, relative to that at `peak`.
    pub(super) fn strains(&self, winner: usize, peak: &Aim, map: &SkyMap, draws: u32) -> [f64; 3] {
        let aims: Vec<Aim> = std::iter::once(peak.clone())
            .chain(map.quantiles(draws).map(|draw| self.geometry.aim(draw)))
            .collect();
        let mut strains = self.posteriors[winner].strains_needed(&aims);
        let at_peak = strains[0];
        strains.sort_by(f64::total_cmp);
        [0.16, 0.5, 0.84]
            .map(|share| (strains[(share * strains.len() as f64) as usize] / at_peak).sqrt())
    }
}
