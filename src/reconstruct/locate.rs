//! The integral over the sky: the map, its peak, and the evidence for a burst from anywhere.

use super::coherency::Coherency;
use super::envelope::Envelope;
use super::fit::misfit::FAINT;
use super::geometry::{Aim, CLOSELY, ROUGHLY};
use super::leaks::Leaks;
use super::posterior::Posterior;
use super::sky_map::Survey;
use super::{Fit, Geometry, Hypothesis, Segment, SkyMap};
use crate::GpsTime;
use crate::detector::Instrument;
use crate::statistics::highest;

/// A hypothesis this far behind the best adds nothing to a map.
const NEGLIGIBLE: f64 = 5.0;
/// A peak this far above the direction of the fit is worth a new envelope.
const SURPRISE: f64 = 2.0;

/// A burst of this many packets is half as likely to be polarised as one of two or three.
const FEW_PACKETS: f64 = 8.0;

/// With this many wavelengths between two antennas, their map is a mean over its fringes.
const MANY_WAVELENGTHS: f64 = 10.0;

/// The directions over which a median is taken: to within 4%, and for a map that is kept, 0.5%.
const DRAWS: [u32; 2] = [62, 2046];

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
    /// Its relative standard deviation over a map that is kept.
    pub(crate) strain_spread: f64,
    pub(crate) map: Option<SkyMap>,
}

/// What decides whether a burst is worth a map.
pub(crate) struct Glance {
    /// As in [`Location`].
    pub(crate) log_bayes: f64,
    /// Of a wave from anywhere, against the same burst as a glitch in one member.
    pub(crate) log_odds: f64,
}

impl Hypothesis {
    /// The integral over the sky, roughly, from a coarse grid and this direction.
    pub(crate) fn glance(&self, segment: &Segment, geometry: &Geometry) -> Glance {
        let posterior = Posterior::new(segment, geometry, self);
        let depth = geometry.rough_depth(self.envelope.pivot_hz);
        let densities = |aims: &[Aim]| posterior.log_densities(aims);
        let log_mean = (geometry.sky(segment.centre)).log_mean(depth, &self.aim, densities);
        Glance {
            log_bayes: log_mean + self.log_prior,
            log_odds: log_mean - posterior.log_evidence_alone(),
        }
    }

    /// For a burst that is not worth a map. Its evidence is an upper bound.
    pub(crate) fn unlocated(self) -> Location {
        Location {
            log_bayes: self.merit(),
            log_sky_share: 0.0,
            typical_strain: 1.0,
            strain_spread: 0.0,
            map: None,
            best: self,
        }
    }

    /// For one channel, which knows no direction. The burst is put where that channel records h₊
    /// in full.
    pub(crate) fn overhead(self, segment: &Segment, geometry: &Geometry) -> Location {
        let response = |aims: &[Aim]| aims.iter().map(|aim| 1e3 * aim.patterns[0][0]).collect();
        let aim = geometry.summit(2, response);
        Posterior::new(segment, geometry, &self)
            .aimed(aim)
            .unlocated()
    }

    /// Mixes this hypothesis with its polarised twin, and maps them. A map that is to be kept gets
    /// `fineness` times the cells that the integral needs, and allows for misfit and the errors of
    /// calibration. The Bayes factor stays the same.
    pub(crate) fn located(
        mut self,
        segment: &Segment,
        geometry: &Geometry,
        fineness: usize,
    ) -> Location {
        for rounds_left in (0..3).rev() {
            let rivals = self.with_polarised_twin(segment, geometry);
            let exact = Mixture::of(geometry, &rivals, |h| Posterior::new(segment, geometry, h));
            let envelope = self.envelope;
            let time = segment.centre + (envelope.time_s - segment.centre_s);
            let top_hz = geometry.finest_hz(&envelope);
            let mixed = |aims: &[Aim]| exact.log_densities(aims);
            let survey = Survey::new(geometry, time, top_hz, envelope.energy, &mixed);
            let log_bayes = survey.log_mean();
            let starts = rivals.iter().map(|h| h.aim.clone()).collect();
            let mut peak = geometry.peak_of(time, &survey, starts, mixed);
            let winner = exact.winner(&peak);
            if rounds_left > 0 && exact.at(&peak) > exact.at(&rivals[winner].aim) + SURPRISE {
                let moved = Self {
                    polarisation: None,
                    ..exact.fitted(time, winner, &peak).0
                };
                self = moved.polished(segment, geometry).varied(segment, geometry);
                continue;
            }
            let is_loud = envelope.energy > FAINT;
            let fit = (fineness > 1 && (is_loud || geometry.detector.states_errors()))
                .then(|| Fit::new(segment, geometry, exact.fitted(time, winner, &peak).0));
            let (leaks, loud) = (
                fit.as_ref().map(Leaks::new),
                fit.as_ref().filter(|_| is_loud),
            );
            let temperature = loud.map_or(1.0, Fit::temperature);
            let coherency = loud.and_then(Coherency::new);
            let allowing = (leaks.filter(|leaks| !leaks.segments.is_empty())).map(|leaks| {
                Mixture::of(geometry, &rivals, |h| {
                    Posterior::allowing(&leaks, segment, geometry, h)
                })
            });
            let mixture = allowing.as_ref().unwrap_or(&exact);
            let widened = |aims: &[Aim]| match &coherency {
                Some(coherency) => coherency.log_densities(aims),
                None => tempered(mixture.log_densities(aims), temperature),
            };
            let sharpness =
                (coherency.as_ref()).map_or(envelope.energy / temperature, |own| own.sharpness);
            let mut survey = match allowing.is_some() || coherency.is_some() || temperature > 1.0 {
                true => Survey::new(geometry, time, top_hz, sharpness, &widened),
                false => survey,
            };
            if fineness > 1 {
                survey.refine_by(fineness);
                peak = geometry.peak_of(time, &survey, vec![peak], widened);
            }
            let winner = mixture.winner(&peak);
            let (best, height) = exact.fitted(time, winner, &peak);
            let map = survey.into_map(best.aim.direction);
            let over_map =
                |draws| strains(&exact.posteriors[winner], &best.aim, &map, geometry, draws);
            let typical_strain = match geometry.has_baseline() {
                false => 1.0,
                true if coherency.is_some() => over_map(DRAWS[1])[1],
                true if fineness > 1 => best.steady_strain(segment, geometry, time, temperature),
                true => over_map(DRAWS[0])[1],
            };
            let [low, median, high] = match fineness > 1 {
                true => over_map(DRAWS[0]),
                false => [1.0; 3],
            };
            return Location {
                best,
                log_bayes,
                log_sky_share: log_bayes - height,
                typical_strain,
                strain_spread: 0.5 * (high - low) / median,
                map: Some(map),
            };
        }
        unreachable!("the last round returns")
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
        let (posterior, envelope) = (Posterior::new(segment, geometry, self), &self.envelope);
        let densities = |aims: &[Aim]| tempered(geometry.mapped(&posterior, aims), temperature);
        let top_hz = geometry.finest_hz(envelope);
        let mut survey = Survey::new(
            geometry,
            time,
            top_hz,
            envelope.energy / temperature,
            &densities,
        );
        survey.refine_by(4);
        let map = survey.into_map(self.aim.direction);
        strains(&posterior, &self.aim, &map, geometry, DRAWS[1])[1]
    }

    /// Those of the two that matter. One packet is polarised by nature. For a few the odds are even,
    /// and the more there are, the less likely it is that they all share a polarisation.
    fn with_polarised_twin(&self, segment: &Segment, geometry: &Geometry) -> Vec<Self> {
        let twin = Posterior::new(segment, geometry, self).polarised();
        if self.envelope.spread_s.is_none() {
            return vec![twin.climbed(segment, geometry)];
        }
        let mut twin = twin.polished(segment, geometry);
        if geometry.has_baseline() && self.envelope.energy > 4.0 * FAINT {
            twin = twin.relocated(segment, geometry);
        }
        // The direction, the polarisation and the envelope of a loud burst take turns to settle.
        for _ in 0..8 {
            let before = twin.log_evidence;
            twin = twin.climbed(segment, geometry);
            if twin.log_evidence < before + SURPRISE
                || twin.log_evidence < 0.97 * self.log_evidence - 4.0 * NEGLIGIBLE
            {
                break;
            }
        }
        let mut both = vec![self.clone(), twin];
        let polarised_share = 0.5 / (1.0 + self.envelope.packets() / FEW_PACKETS);
        both[0].log_prior += (1.0 - polarised_share).ln();
        both[1].log_prior += polarised_share.ln();
        let merits: Vec<f64> = both
            .iter()
            .map(|h| {
                Posterior::new(segment, geometry, h).log_densities(std::slice::from_ref(&h.aim))[0]
                    + h.log_prior
            })
            .collect();
        let best = highest(&merits);
        if (merits[0] - merits[1]).abs() > NEGLIGIBLE {
            return vec![both.swap_remove(best)];
        }
        both
    }
}

impl Geometry {
    /// Two distant antennas hear a narrow band at kilohertz, and so rule the sky with a hundred rings
    /// or more that fit alike. Those are too fine to point at, and take a hundred times the cells.
    fn averages_fringes(&self) -> bool {
        let has_fringes = |member: &Instrument| {
            member.is_antenna() && member.band_hz()[0] * self.baseline_s > MANY_WAVELENGTHS
        };
        matches!(self.detector.members(), [a, b] if has_fringes(a) && has_fringes(b))
    }

    /// The peak of `densities`. It is sought from `starts` and from their `survey`.
    fn peak_of(
        &self,
        time: GpsTime,
        survey: &Survey,
        mut starts: Vec<Aim>,
        densities: impl Fn(&[Aim]) -> Vec<f64>,
    ) -> Aim {
        let (densest, cell_radius) = survey.densest();
        starts.push(self.aim(densest));
        let start = &starts[highest(&densities(&starts))];
        self.sky(time).climb(start, cell_radius, CLOSELY, densities)
    }

    /// The log densities of a map.
    fn mapped(&self, posterior: &Posterior, aims: &[Aim]) -> Vec<f64> {
        match self.averages_fringes() {
            true => posterior.log_densities_over_fringes(aims),
            false => posterior.log_densities(aims),
        }
    }

    /// The highest frequency with which those change with the delays.
    fn finest_hz(&self, envelope: &Envelope) -> f64 {
        envelope.bandwidth_hz + envelope.pivot_hz * f64::from(!self.averages_fringes())
    }
}

fn tempered(mut log_densities: Vec<f64>, temperature: f64) -> Vec<f64> {
    (log_densities.iter_mut()).for_each(|value| *value /= temperature);
    log_densities
}

/// Rival hypotheses, added up with their priors.
struct Mixture<'a> {
    geometry: &'a Geometry,
    rivals: &'a [Hypothesis],
    posteriors: Vec<Posterior<'a>>,
}

impl<'a> Mixture<'a> {
    fn of(
        geometry: &'a Geometry,
        rivals: &'a [Hypothesis],
        posterior: impl Fn(&'a Hypothesis) -> Posterior<'a>,
    ) -> Self {
        let posteriors = rivals.iter().map(posterior).collect();
        Self {
            geometry,
            rivals,
            posteriors,
        }
    }

    fn each(&self, aims: &[Aim]) -> impl Iterator<Item = Vec<f64>> {
        self.posteriors
            .iter()
            .zip(self.rivals)
            .map(|(posterior, h)| {
                let densities = self.geometry.mapped(posterior, aims).into_iter();
                densities.map(|density| density + h.log_prior).collect()
            })
    }

    fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        let add = |a: Vec<f64>, b: Vec<f64>| {
            let pairs = a.into_iter().zip(b);
            pairs
                .map(|(a, b)| a.max(b) + (-(a - b).abs()).exp().ln_1p())
                .collect()
        };
        self.each(aims).reduce(add).unwrap_or_default()
    }

    fn at(&self, aim: &Aim) -> f64 {
        self.log_densities(std::slice::from_ref(aim))[0]
    }

    /// The best rival at `aim`.
    fn winner(&self, aim: &Aim) -> usize {
        highest(&Vec::from_iter(
            self.each(std::slice::from_ref(aim)).flatten(),
        ))
    }

    /// The rival `winner` at the map's `peak`, or on the nearest fringe, and the log density there.
    fn fitted(&self, time: GpsTime, winner: usize, peak: &Aim) -> (Hypothesis, f64) {
        let (geometry, posterior) = (self.geometry, &self.posteriors[winner]);
        if !geometry.averages_fringes() {
            return (posterior.aimed(peak.clone()), self.at(peak));
        }
        let (own, densities) = (&self.rivals[winner], |aims: &[Aim]| {
            posterior.log_densities(aims)
        });
        let step = 0.25 / (own.envelope.pivot_hz * geometry.baseline_s);
        let aim = geometry.sky(time).climb(peak, step, ROUGHLY, densities);
        let height = densities(std::slice::from_ref(&aim))[0] + own.log_prior;
        (posterior.aimed(aim), height)
    }
}

/// The quantiles 16%, 50% and 84% of the hrss over `draws` directions from `map`, relative to that
/// at `peak`.
fn strains(
    posterior: &Posterior,
    peak: &Aim,
    map: &SkyMap,
    geometry: &Geometry,
    draws: u32,
) -> [f64; 3] {
    let aims: Vec<Aim> = std::iter::once(peak.clone())
        .chain(map.quantiles(draws).map(|draw| geometry.aim(draw)))
        .collect();
    let mut strains = posterior.strains_needed(&aims);
    let at_peak = strains[0];
    strains.sort_by(f64::total_cmp);
    [0.16, 0.5, 0.84]
        .map(|share| (strains[(share * strains.len() as f64) as usize] / at_peak).sqrt())
}
