//! The integral over the sky: the map, its peak, and the evidence for a burst from anywhere.

use super::geometry::{Aim, CLOSELY};
use super::posterior::Posterior;
use super::sky_map::Survey;
use super::{Geometry, Hypothesis, Segment, SkyMap};
use crate::GpsTime;
use crate::statistics::highest;

/// A hypothesis this far behind the best adds nothing to a map.
const NEGLIGIBLE: f64 = 5.0;
/// A peak this far above the direction of the fit is worth a new envelope.
const SURPRISE: f64 = 2.0;

/// A burst of this many packets is half as likely to be polarised as one of two or three.
const FEW_PACKETS: f64 = 8.0;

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
    /// `fineness` times the cells that the integral needs. The Bayes factor stays the same.
    pub(crate) fn located(
        mut self,
        segment: &Segment,
        geometry: &Geometry,
        fineness: usize,
    ) -> Location {
        for rounds_left in (0..3).rev() {
            let rivals = self.with_polarised_twin(segment, geometry);
            let posteriors: Vec<_> = rivals
                .iter()
                .map(|h| Posterior::new(segment, geometry, h))
                .collect();
            let each = |aims: &[Aim]| -> Vec<Vec<f64>> {
                let weighted = |(posterior, h): (&Posterior, &Hypothesis)| {
                    posterior
                        .log_densities(aims)
                        .into_iter()
                        .map(|density| density + h.log_prior)
                        .collect()
                };
                posteriors.iter().zip(&rivals).map(weighted).collect()
            };
            let mixed = |aims: &[Aim]| {
                let add = |a: Vec<f64>, b: Vec<f64>| {
                    a.into_iter()
                        .zip(b)
                        .map(|(a, b)| a.max(b) + (-(a - b).abs()).exp().ln_1p())
                        .collect()
                };
                each(aims).into_iter().reduce(add).unwrap_or_default()
            };
            let envelope = &self.envelope;
            let time = segment.centre + (envelope.time_s - segment.centre_s);
            let mut survey = Survey::new(
                geometry,
                time,
                envelope.pivot_hz + envelope.bandwidth_hz,
                envelope.energy,
                &mixed,
            );
            let log_bayes = survey.log_mean();

            let summit = |survey: &Survey, others: Vec<Aim>| {
                let (densest, cell_radius) = survey.densest();
                let starts = [others, vec![geometry.aim(densest)]].concat();
                let peak = geometry.sky(time).climb(
                    &starts[highest(&mixed(&starts))],
                    cell_radius,
                    CLOSELY,
                    mixed,
                );
                let at_peak = std::slice::from_ref(&peak);
                (
                    mixed(at_peak)[0],
                    highest(&each(at_peak).concat()),
                    peak.clone(),
                )
            };
            let (mut height, mut winner, mut peak) =
                summit(&survey, rivals.iter().map(|h| h.aim.clone()).collect());
            if rounds_left > 0
                && height > mixed(std::slice::from_ref(&rivals[winner].aim))[0] + SURPRISE
            {
                let moved = Self {
                    polarisation: None,
                    ..posteriors[winner].aimed(peak)
                };
                self = moved.polished(segment, geometry).varied(segment, geometry);
                continue;
            }
            if fineness > 1 {
                survey.refine_by(fineness);
                (height, winner, peak) = summit(&survey, vec![peak]);
            }
            let map = survey.into_map(peak.direction);
            let best = posteriors[winner].aimed(peak);
            let typical_strain = match geometry.has_baseline() {
                false => 1.0,
                true if fineness > 1 => best.steady_strain(segment, geometry, time),
                true => median_strain(&posteriors[winner], &best.aim, &map, geometry, DRAWS[0]),
            };
            return Location {
                best,
                log_bayes,
                log_sky_share: log_bayes - height,
                typical_strain,
                map: Some(map),
            };
        }
        unreachable!("the last round returns")
    }

    /// [`Location::typical_strain`] over a map from this hypothesis alone. The kept map also depends on
    /// where along a ring the climbs ended, and so on the rounding of the data.
    fn steady_strain(&self, segment: &Segment, geometry: &Geometry, time: GpsTime) -> f64 {
        let (posterior, envelope) = (Posterior::new(segment, geometry, self), &self.envelope);
        let densities = |aims: &[Aim]| posterior.log_densities(aims);
        let top_hz = envelope.pivot_hz + envelope.bandwidth_hz;
        let mut survey = Survey::new(geometry, time, top_hz, envelope.energy, &densities);
        survey.refine_by(4);
        let map = survey.into_map(self.aim.direction);
        median_strain(&posterior, &self.aim, &map, geometry, DRAWS[1])
    }

    /// Those of the two that matter. One packet is polarised by nature. For a few the odds are even,
    /// and the more there are, the less likely it is that they all share a polarisation.
    fn with_polarised_twin(&self, segment: &Segment, geometry: &Geometry) -> Vec<Self> {
        let twin = Posterior::new(segment, geometry, self).polarised();
        if self.envelope.spread_s.is_none() {
            return vec![twin.climbed(segment, geometry)];
        }
        let mut twin = twin.polished(segment, geometry);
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

/// The median hrss over `draws` directions from `map`, relative to that at `peak`.
fn median_strain(
    posterior: &Posterior,
    peak: &Aim,
    map: &SkyMap,
    geometry: &Geometry,
    draws: u32,
) -> f64 {
    let aims: Vec<Aim> = std::iter::once(peak.clone())
        .chain(map.quantiles(draws).map(|draw| geometry.aim(draw)))
        .collect();
    let mut strains = posterior.strains_needed(&aims);
    let at_peak = strains[0];
    strains.sort_by(f64::total_cmp);
    (strains[strains.len() / 2] / at_peak).sqrt()
}
