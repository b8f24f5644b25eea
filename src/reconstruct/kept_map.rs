//! The sky map that a user gets. It is finer than the integral over the sky needs, and is
//! [widened](super::widened).

use super::drift::with_drift;
use super::geometry::Aim;
use super::mixture::{FINE_DRAWS, Mixture, ROUGH_DRAWS};
use super::sky_map::AdaptiveGrid;
use super::widened::{Widened, tempered};
use super::{Geometry, Hypothesis, Location, Segment, SkyMap};
use crate::GpsTime;

/// The fineness of two members' map, for each of its ring's widths in a radian, and its limit.
const RING_FINENESS: f64 = 0.03;
const MOST_FINENESS: f64 = 200.0;
/// Log densities that are this close are those of one peak.
const SAME_HEIGHT: f64 = 0.02;

/// A burst's widened map. It describes the burst, and has no part in judging it: time slides make none.
pub(crate) struct KeptMap {
    /// At its peak.
    pub(crate) best: Hypothesis,
    /// As in [`Location`].
    pub(crate) typical_strain: f64,
    /// The relative standard deviation of that over the map.
    pub(crate) strain_spread: f64,
    pub(crate) map: SkyMap,
}

impl Location {
    /// With `fineness` times the cells that the integral needs. `None` if it has not been located.
    pub(crate) fn kept_map(
        &self,
        segment: &Segment,
        geometry: &Geometry,
        fineness: usize,
    ) -> Option<KeptMap> {
        let time = segment.time_at(self.rivals.first()?.envelope.time_s);
        let drifting = with_drift(&self.rivals, segment, geometry);
        let widened = match &drifting {
            Some(rivals) => Widened::of_rivals(segment, geometry, rivals, time),
            None => {
                let known = self.known.as_ref().map(|known| known.take().into());
                let exact =
                    Mixture::of_probable(segment, geometry, &self.rivals).remembering(known);
                Widened::new(exact, &self.rivals, time, self.peak.clone())
            }
        };
        Some(kept_map(geometry, &[widened], time, fineness))
    }
}

/// The map of a burst at `time` that has these `components`, with `fineness` times the cells that its
/// mean needs. The rest is of the first component, and as if the burst were known to be at the peak.
pub(super) fn kept_map(
    geometry: &Geometry,
    components: &[Widened],
    time: GpsTime,
    fineness: usize,
) -> KeptMap {
    let each = || components.iter();
    let joint = |aims: &[Aim]| {
        let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let all = each().map(|own| own.log_densities(aims));
        all.reduce(add).unwrap_or_default()
    };
    let top_hz = each().map(Widened::top_hz).fold(0.0, f64::max);
    let sharpness = each().map(Widened::sharpness).sum();
    let mut grid = AdaptiveGrid::new(geometry, time, top_hz, sharpness, &joint);
    // A cell has the density of its centre, so cells that are wider than a ring would miss much of it.
    let is_ring = geometry.detector.members().len() == 2 && fineness > 1;
    let thinness = top_hz * geometry.baseline_s * sharpness.sqrt() * f64::from(is_ring);
    grid.refine_by(fineness.max((RING_FINENESS * thinness).min(MOST_FINENESS) as usize));
    let starts: Vec<Aim> = each().flat_map(Widened::peaks).collect();
    let highest = geometry.peak_of(time, &grid, starts.clone(), joint);
    // Most bursts keep their peak, and so need no second fit.
    let ends = [starts[0].clone(), highest];
    let heights = joint(&ends);
    let has_moved = heights[1] > heights[0] + SAME_HEIGHT
        || ends[0].direction.angle_to(ends[1].direction) > grid.densest().1;
    let peak = &ends[usize::from(has_moved)];
    let (first, winner) = components[0].winner(peak);
    let exact = &first.exact;
    let best = exact.fitted(time, winner, peak).0;
    let map = grid.into_map(best.aim.direction);

    let [low, median, high] = exact.strains(winner, &best.aim, &map, ROUGH_DRAWS);
    let is_plain = components.len() == 1 && first.is_plain();
    KeptMap {
        typical_strain: match geometry.detector.members().len() {
            1 => 1.0,
            2 if is_plain => best.steady_strain(exact.segment, geometry, time, first.temperature),
            _ => exact.strains(winner, &best.aim, &map, FINE_DRAWS)[1],
        },
        best,
        strain_spread: 0.5 * (high - low) / median,
        map,
    }
}

impl Hypothesis {
    /// Whether `other`, which has its envelope, is the same in all else.
    pub(crate) fn is_aimed_like(&self, other: &Self) -> bool {
        self.aim.direction == other.aim.direction
            && self.polarisation == other.polarisation
            && self.drift_energy == other.drift_energy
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
