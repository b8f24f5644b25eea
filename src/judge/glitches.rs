//! How often one member of a network makes a glitch like a given burst.

use std::sync::Arc;

use crate::{GpsTime, Span};

/// Two bursts are alike within these factors in frequency, bandwidth and duration. That takes in
/// about a twentieth of all bursts, whatever their shape, so it favours none.
const ALIKE: [f64; 3] = [2.0, 3.0, 3.0];
/// A glitch says nothing of bursts that are this many times as loud.
const LOUDER: f64 = 2.5;
/// A few seconds of data say little of a rate.
const SHORTEST_S: f64 = 100.0;

/// The moments of a burst's whitened energy.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) frequency_hz: f64,
    pub(crate) bandwidth_hz: f64,
    pub(crate) duration_s: f64,
}

/// A burst in one member.
#[derive(Clone, Copy)]
pub(crate) struct Glitch {
    pub(crate) time: GpsTime,
    pub(crate) shape: Shape,
    pub(crate) snr: f64,
}

/// What one member saw, and no other, in the minutes around a block.
#[derive(Clone)]
pub(crate) struct Glitches {
    pub(crate) list: Vec<Glitch>,
    pub(crate) live_s: f64,
}

impl Glitches {
    /// Each member's over several `blocks`.
    pub(crate) fn pooled(blocks: Vec<Vec<Self>>) -> Arc<[Self]> {
        let pool = |mut all: Vec<Self>, block: Vec<Self>| {
            for (sum, own) in all.iter_mut().zip(block) {
                sum.list.extend(own.list);
                sum.live_s += own.live_s;
            }
            all
        };
        blocks.into_iter().reduce(pool).unwrap_or_default().into()
    }

    /// The rate of those like `shape` and not far below `snr`, apart from any in the burst's `own` time.
    /// It is a kernel estimate in the logarithms of the four (Epanechnikov, doi:10.1137/1114019).
    pub(crate) fn rate_hz(&self, shape: Shape, snr: f64, own: Span) -> f64 {
        let others = self.list.iter().filter(|other| !own.contains(other.time));
        let weight = |other: &Glitch| {
            likeness(shape, other.shape) * kernel((snr / other.snr).max(1.0), LOUDER)
        };
        let count: f64 = others.map(weight).sum();
        count / self.live_s.max(SHORTEST_S)
    }

    /// For data that are taken `later_s`.
    pub(crate) fn taken_later(&self, later_s: f64) -> Self {
        let earlier = |&own: &Glitch| Glitch {
            time: own.time - later_s,
            ..own
        };
        Self {
            list: self.list.iter().map(earlier).collect(),
            live_s: self.live_s,
        }
    }
}

/// Epanechnikov's, in the logarithm of `ratio`: 1 at 1, and 0 beyond the factor `most`.
fn kernel(ratio: f64, most: f64) -> f64 {
    (1.0 - ratio.log(most).powi(2)).max(0.0)
}

/// 1 for the same shape, and 0 beyond [`ALIKE`].
fn likeness(a: Shape, b: Shape) -> f64 {
    let ratios = [
        a.frequency_hz / b.frequency_hz,
        a.bandwidth_hz / b.bandwidth_hz,
        a.duration_s / b.duration_s,
    ];
    let each = ratios.into_iter().zip(ALIKE);
    each.map(|(ratio, most)| kernel(ratio, most)).product()
}
