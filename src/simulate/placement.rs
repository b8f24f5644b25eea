//! How far apart injections must be, and which event is taken for one.

use super::Burst;
use crate::{GpsTime, Span};

/// The step of the longest pixels. A random delay of up to this puts a burst anywhere in a pixel.
pub(crate) const PIXEL_S: f64 = 0.5;
/// How far outside a burst the centre of its event may lie: the error of a faint event's time.
pub(crate) const MATCH_MARGIN_S: f64 = 0.1;
/// The same from a burst's own time, where a table gives no more than that.
const LISTED_MARGIN_S: f64 = 0.25;

/// The time on each side that belongs to a burst of this `snr`, but at least `least_s`. A pixel's
/// window falls as the cube of the distance, and by then has brought it down to the noise.
pub(crate) fn clearance_s(snr: f64, least_s: f64) -> f64 {
    (PIXEL_S * (snr.cbrt() - 1.0)).max(least_s)
}

impl Burst {
    /// An event whose time lies in this is taken for the burst.
    pub(crate) fn match_window(&self) -> Span {
        self.extent().widened(MATCH_MARGIN_S)
    }
}

/// [`Burst::match_window`] for a burst that a table lists at `time`.
pub(crate) fn listed_match_window(time: GpsTime) -> Span {
    Span::new(time, time).widened(LISTED_MARGIN_S)
}
