//! Where injections go in a block: as close as they can be without disturbing each other.

use rand::{Rng, RngExt};

use crate::search::Profile;
use crate::{Burst, Error, GpsTime, Result, Span};

/// The step of the longest pixels. A random delay of up to this puts a burst anywhere in a pixel.
const PIXEL_S: f64 = 0.5;
/// How far outside a burst the centre of its event may lie: the error of a faint event's time.
const MATCH_MARGIN_S: f64 = 0.1;

/// A burst of this SNR is followed up by itself, or is so long that its tails keep others away.
const LOUD_SNR: f64 = 15.0;

/// An event whose time lies in here is taken for `burst`.
pub(super) fn window(burst: &Burst) -> Span {
    burst.extent().widened(MATCH_MARGIN_S)
}

pub(super) fn check_length(burst: &Burst, core_s: f64) -> Result<()> {
    let (length_s, room_s) = (burst.extent().duration_s(), core_s - 2.0 * PIXEL_S);
    if length_s <= room_s {
        return Ok(());
    }
    Err(Error::invalid(
        format!(
            "a burst lasts {length_s:.1} s with its tails, and a block has room for {room_s} s"
        ),
        "Use a shorter waveform",
    ))
}

/// The free time of one block, filled from its start.
pub(super) struct Layout {
    /// In reverse order.
    free: Vec<Span>,
    /// The end of the last burst's surroundings.
    taken_until: Option<GpsTime>,
    least_clearance_s: f64,
    /// Faint bursts that share a patch would be taken for a single long burst.
    longest_patch_s: f64,
}

impl Layout {
    pub(super) fn new(mut free: Vec<Span>, gap_s: f64, profile: &Profile) -> Self {
        free.reverse();
        Self {
            free,
            taken_until: None,
            least_clearance_s: (0.5 * gap_s).max(profile.ringing_s),
            longest_patch_s: profile.longest_patch_s(),
        }
    }

    /// The time on each side that belongs to `burst`. A pixel's window falls as the cube of the
    /// distance, and by then has brought it down to the noise.
    pub(super) fn clearance_s(&self, burst: &Burst) -> f64 {
        // Its energy lies in the middle half of its extent.
        let alone_s = 0.5 * (self.longest_patch_s - 0.5 * burst.extent().duration_s());
        let leaking_s = PIXEL_S * (burst.snr.cbrt() - 1.0);
        (leaking_s.max(self.least_clearance_s)).max(alone_s * f64::from(burst.snr < LOUD_SNR))
    }

    /// Moves `burst` to the next free place. False if the block is full.
    pub(super) fn place(&mut self, burst: &mut Burst, rng: &mut impl Rng) -> bool {
        let (clearance_s, window) = (self.clearance_s(burst), window(burst));
        while let Some(free) = self.free.last() {
            let clear = self
                .taken_until
                .map(|end| end + (clearance_s - MATCH_MARGIN_S));
            let earliest = clear.map_or(free.start, |clear| clear.max(free.start));
            if free.end - earliest >= window.duration_s() + PIXEL_S {
                burst.time =
                    earliest + (burst.time - window.start + rng.random_range(0.0..PIXEL_S));
                self.taken_until = Some(burst.extent().end + clearance_s);
                return true;
            }
            self.free.pop();
        }
        false
    }
}
