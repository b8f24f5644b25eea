//! The sky map that a user gets. It is finer than the integral over the sky needs, and allows for
//! what that integral takes as known: the envelope, the model and the calibration.

use super::coherency::Coherency;
use super::fit::misfit::FAINT;
use super::geometry::Aim;
use super::leaks::Leaks;
use super::mixture::{FINE_DRAWS, Mixture, ROUGH_DRAWS};
use super::sky_map::AdaptiveGrid;
use super::{Fit, Geometry, Hypothesis, Location, Segment};
use crate::GpsTime;

impl Mixture<'_> {
    /// For a burst at `time`, whose own density is highest at `peak` and has the mean `log_bayes`.
    /// The map gets `fineness` times the cells that this mean needs.
    pub(super) fn kept_map(
        &self,
        time: GpsTime,
        peak: Aim,
        log_bayes: f64,
        fineness: usize,
    ) -> Location {
        let (segment, geometry) = (self.segment, self.geometry);
        let rough = self.fitted(time, self.winner(&peak), &peak).0;
        let (envelope, overfit) = (rough.envelope, rough.overfit(segment));
        let is_loud = envelope.energy > FAINT;
        let fit = (is_loud || geometry.detector.states_errors())
            .then(|| Fit::new(segment, geometry, rough));
        let loud = fit.as_ref().filter(|_| is_loud);
        let coherency = loud.and_then(Coherency::new);
        let leaks = fit.as_ref().filter(|_| coherency.is_none()).map(Leaks::new);
        let allowing =
            (leaks.filter(|leaks| !leaks.segments.is_empty())).map(|leaks| self.allowing(&leaks));
        let mixture = allowing.as_ref().unwrap_or(self);
        let temperature = overfit
            + loud
                .filter(|_| coherency.is_none())
                .map_or(1.0, Fit::temperature);

        let widened = |aims: &[Aim]| match &coherency {
            Some(coherency) => coherency.log_densities(aims),
            None => tempered(mixture.log_densities(aims), temperature),
        };
        let sharpness =
            (coherency.as_ref()).map_or(envelope.energy / temperature, |own| own.sharpness);
        let top_hz = geometry.finest_hz(&envelope);
        let mut grid = AdaptiveGrid::new(geometry, time, top_hz, sharpness, &widened);
        grid.refine_by(fineness);
        let peak = geometry.peak_of(time, &grid, vec![peak], widened);
        let winner = mixture.winner(&peak);
        let (best, height) = self.fitted(time, winner, &peak);
        let map = grid.into_map(best.aim.direction);

        let [low, median, high] = self.strains(winner, &best.aim, &map, ROUGH_DRAWS);
        Location {
            typical_strain: match (geometry.has_baseline(), &coherency) {
                (false, _) => 1.0,
                (true, Some(_)) => self.strains(winner, &best.aim, &map, FINE_DRAWS)[1],
                (true, None) => best.steady_strain(segment, geometry, time, temperature),
            },
            best,
            log_bayes,
            log_sky_share: log_bayes - height,
            strain_spread: 0.5 * (high - low) / median,
            map: Some(map),
        }
    }
}

impl Hypothesis {
    /// What a map's temperature gains because the envelope was fitted at its peak. Its k numbers have
    /// fitted noise there, so the log marginal likelihood L, and its fall from the peak, are too large
    /// by about k/L (Akaike, doi:10.1109/TAC.1974.1100705). That matters only near the threshold.
    fn overfit(&self, segment: &Segment) -> f64 {
        let numbers = self.fitted_numbers(segment);
        numbers / self.log_marginal.max(numbers)
    }

    /// [`Location::typical_strain`] over a map from this hypothesis alone. The kept map also depends on
    /// where along a ring the climbs ended, and so on the rounding of the data.
    fn steady_strain(
        &self,
        segment: &Segment,
        geometry: &Geometry,
        time: GpsTime,
        temperature: f64,
    ) -> f64 {
        let alone = Mixture::new(segment, geometry, std::slice::from_ref(self));
        let densities = |aims: &[Aim]| tempered(alone.log_densities(aims), temperature);
        let (top_hz, sharpness) = (
            geometry.finest_hz(&self.envelope),
            self.envelope.energy / temperature,
        );
        let mut grid = AdaptiveGrid::new(geometry, time, top_hz, sharpness, &densities);
        grid.refine_by(4);
        let map = grid.into_map(self.aim.direction);
        alone.strains(0, &self.aim, &map, FINE_DRAWS)[1]
    }
}

fn tempered(mut log_densities: Vec<f64>, temperature: f64) -> Vec<f64> {
    (log_densities.iter_mut()).for_each(|value| *value /= temperature);
    log_densities
}
