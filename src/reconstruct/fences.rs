//! What keeps a candidate's fit off its neighbours.

use super::OnSource;
use super::envelope::Envelope;
use crate::compute::Candidate;

/// A neighbour with less of a burst's energy may be the whitening filter's ringing from it.
const RINGING_SHARE: f64 = 0.1;
/// The time beyond a neighbour's tiles that holds its tail.
const CLEARANCE_S: f64 = 1.0;

/// A bound on a fit, which falls only if the burst turns out to reach the neighbour itself.
#[derive(Clone, Copy)]
pub(super) struct Fence {
    /// The middle of the quiet time between the two.
    pub(super) at_s: f64,
    pub(super) neighbour_s: f64,
    pub(super) energy: f64,
    /// Its nearer end.
    edge_s: f64,
    /// The geometric middle of its band. Its most probable tile may be a box that is far wider.
    frequency_hz: f64,
}

impl Fence {
    /// Whether the neighbour may be a piece of `inspiral`, which ends at `merger_s`. A tile's band is
    /// coarse, and a piece foretells the rest only roughly.
    pub(super) fn is_on(&self, inspiral: &Envelope, merger_s: f64) -> bool {
        let lead_s = merger_s - inspiral.time_at(self.frequency_hz);
        let slack_s = 0.5 + 0.3 * (merger_s - inspiral.time_s);
        (-slack_s..4.0 * lead_s + slack_s).contains(&(merger_s - self.neighbour_s))
    }

    /// Moved up to the neighbour, for a burst that goes on through the time that seemed quiet.
    pub(super) fn moved_back(self) -> Self {
        let at_s = self.edge_s + (self.at_s - self.edge_s).clamp(-CLEARANCE_S, CLEARANCE_S);
        Self { at_s, ..self }
    }
}

/// One towards each of `others` that is surely a burst, and has quiet time between it and a burst
/// that has this `energy` within `times_s`.
pub(super) fn fences(times_s: [f64; 2], energy: f64, others: &[Candidate]) -> Vec<Fence> {
    let fence = |other: &Candidate| {
        let ([a, b], [c, d]) = (times_s, other.times_s);
        let (start_s, end_s) = (b.min(d), a.max(c));
        let rings = other.could_ring_from(2.0 * energy, times_s)
            || other.energy < RINGING_SHARE * energy
                && end_s - start_s < 0.5 * OnSource::ringing_s(energy);
        (other.is_certain && start_s < end_s && !rings).then_some(Fence {
            at_s: 0.5 * (start_s + end_s),
            neighbour_s: other.mean_time_s,
            energy: other.energy,
            edge_s: if b < c { c } else { d },
            frequency_hz: (other.band_hz[0].max(1.0) * other.band_hz[1]).sqrt(),
        })
    };
    others.iter().filter_map(fence).collect()
}

#[cfg(test)]
mod tests {
    use super::super::envelope::Outline;
    use super::*;
    use crate::compute::{Seed, Start};
    use crate::transform::track::Track;

    #[test]
    fn a_neighbour_lies_where_its_energy_is_however_wide_its_best_tile() {
        let seed = Seed {
            time_s: 8.5,
            frequency_hz: 120.0,
            height_hz: 192.0,
            length_s: Some(0.75),
            track: None,
            energy: 2e4,
        };
        let times_s = [8.0, 9.0];
        let piece = Candidate {
            is_certain: true,
            times_s,
            band_hz: [57.0, 60.0],
            energy: 3e4,
            starts: vec![Start { seed, times_s }],
            ..Candidate::default()
        };
        let frequency_hz = fences([17.0, 18.0], 2e5, &[piece])[0].frequency_hz;
        assert!((57.0..60.0).contains(&frequency_hz), "{frequency_hz}");
    }

    #[test]
    fn a_neighbour_is_a_piece_of_an_inspiral_only_near_its_track() {
        // To leading order, a chirp mass of 1.2 suns has 14.2 s left at 50 Hz, and 0.35 s at 200 Hz.
        let (chirp_mass, rising, merger_s) = (1.2, true, 30.0);
        let inspiral = Envelope {
            outline: Outline::Merger,
            centre_hz: 400.0,
            width_hz: 50.0,
            energy: 1e3,
            time_s: merger_s - 0.35,
            pivot_hz: 200.0,
            bandwidth_hz: 50.0,
            spread_s: None,
            track: Some(Track { chirp_mass, rising }),
            bend_s_per_hz: None,
            limits_hz: [0.0, f64::MAX],
        };
        let is_on = |neighbour_s: f64, frequency_hz: f64| {
            let fence = Fence {
                at_s: 0.5 * (neighbour_s + inspiral.time_s),
                neighbour_s,
                energy: 100.0,
                edge_s: neighbour_s,
                frequency_hz,
            };
            fence.is_on(&inspiral, merger_s)
        };
        assert!(is_on(16.0, 50.0) && is_on(29.9, 300.0));
        assert!(!is_on(16.0, 200.0), "far too high for its time");
        assert!(!is_on(32.0, 50.0), "after the merger");
    }
}
