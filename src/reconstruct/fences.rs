//! What keeps a candidate's fit off its neighbours.

use super::OnSource;
use super::envelope::Envelope;
use crate::compute::Candidate;

/// A neighbour with less of a burst's energy may be the whitening filter's ringing from it.
const RINGING_SHARE: f64 = 0.1;

/// A bound on a fit, which falls only if the burst turns out to reach the neighbour itself.
#[derive(Clone, Copy)]
pub(super) struct Fence {
    /// The middle of the quiet time between the two.
    pub(super) at_s: f64,
    pub(super) neighbour_s: f64,
    /// The neighbour's highest frequency.
    top_hz: f64,
}

impl Fence {
    /// Whether the neighbour may be a piece of `inspiral`, which ends at `merger_s`. A tile's band is
    /// coarse, and a piece foretells the rest only roughly.
    pub(super) fn is_on(&self, inspiral: &Envelope, merger_s: f64) -> bool {
        let lead_s = merger_s - inspiral.time_at(self.top_hz);
        let slack_s = 0.5 + 0.3 * (merger_s - inspiral.time_s);
        (-slack_s..4.0 * lead_s + slack_s).contains(&(merger_s - self.neighbour_s))
    }
}

/// One towards each of `others` that is surely a burst, and has quiet time between it and `own`.
pub(super) fn fences(own: &Candidate, others: &[Candidate]) -> Vec<Fence> {
    let fence = |other: &Candidate| {
        let ([a, b], [c, d]) = (own.times_s, other.times_s);
        let (start_s, end_s) = (b.min(d), a.max(c));
        let rings = other.could_ring_from(2.0 * own.energy, own.times_s)
            || other.energy < RINGING_SHARE * own.energy
                && end_s - start_s < 0.5 * OnSource::ringing_s(own.energy);
        (other.is_certain && start_s < end_s && !rings).then_some(Fence {
            at_s: 0.5 * (start_s + end_s),
            neighbour_s: other.mean_time_s,
            top_hz: other.band_hz[1],
        })
    };
    others.iter().filter_map(fence).collect()
}
