//! What keeps a candidate's fit off its neighbours.

use super::Site;
use crate::compute::Candidate;

/// A neighbour with less of a burst's energy may be the whitening filter's ringing from it.
const RINGING_SHARE: f64 = 0.1;

/// A bound on a fit, which falls only if the burst turns out to reach the neighbour itself.
#[derive(Clone, Copy)]
pub(super) struct Fence {
    /// The middle of the quiet time between the two.
    pub(super) at_s: f64,
    pub(super) neighbour_s: f64,
}

/// One towards each of `others` that is surely a burst, and has quiet time between it and `own`.
pub(super) fn fences(own: &Candidate, others: &[Candidate]) -> Vec<Fence> {
    let fence = |other: &Candidate| {
        let ([a, b], [c, d]) = (own.times_s, other.times_s);
        let (start_s, end_s) = (b.min(d), a.max(c));
        let rings = other.could_ring_from(2.0 * own.energy, own.times_s)
            || other.energy < RINGING_SHARE * own.energy
                && end_s - start_s < 0.5 * Site::ringing_s(own.energy);
        (other.is_certain && start_s < end_s && !rings).then_some(Fence {
            at_s: 0.5 * (start_s + end_s),
            neighbour_s: other.moments_s.0,
        })
    };
    others.iter().filter_map(fence).collect()
}
