//! The sky map that a user gets. It is finer than the integral over the sky needs, and is
//! [widened](super::widened).

use super::geometry::Aim;
use super::mixture::{FINE_DRAWS, Mixture, ROUGH_DRAWS};
use super::sky_map::AdaptiveGrid;
use super::widened::{Widened, tempered};
use super::{Geometry, Hypothesis, Location, Segment};
use crate::GpsTime;

/// The map of a burst at `time` that has these `components`, with `fineness` times the cells that its
/// mean needs. The rest is of the first component, and as if the burst were known to be at the peak.
pub(super) fn kept_map(
    geometry: &Geometry,
    components: &[Widened],
    time: GpsTime,
    fineness: usize,
) -> Location {
    let each = || components.iter();
    let joint = |aims: &[Aim]| {
        let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let all = each().map(|own| own.log_densities(aims));
        all.reduce(add).unwrap_or_default()
    };
    let top_hz = each().map(Widened::top_hz).fold(0.0, f64::max);
    let sharpness = each().map(Widened::sharpness).sum();
    let mut grid = AdaptiveGrid::new(geometry, time, top_hz, sharpness, &joint);
    grid.refine_by(fineness);
    let peak = geometry.peak_of(
        time,
        &grid,
        each().flat_map(Widened::peaks).collect(),
        joint,
    );
    let (first, winner) = components[0].winner(&peak);
    let exact = &first.exact;
    let (best, height) = exact.fitted(time, winner, &peak);
    let map = grid.into_map(best.aim.direction);

    let [low, median, high] = exact.strains(winner, &best.aim, &map, ROUGH_DRAWS);
    let is_plain = components.len() == 1 && first.is_plain();
    Location {
        typical_strain: match geometry.detector.members().len() {
            1 => 1.0,
            2 if is_plain => best.steady_strain(exact.segment, geometry, time, first.temperature),
            _ => exact.strains(winner, &best.aim, &map, FINE_DRAWS)[1],
        },
        best,
        log_bayes: height,
        log_sky_share: 0.0,
        strain_spread: 0.5 * (high - low) / median,
        map: Some(map),
    }
}

impl Hypothesis {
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
