//! Where injections go in a block: as close as they can be without disturbing each other.

use rand::{Rng, RngExt};

use crate::compute::{Job, could_be_within};
use crate::condition::{Band, Block};
use crate::search::Profile;
use crate::simulate::placement::{MATCH_MARGIN_S, PIXEL_S, clearance_s};
use crate::{Burst, Error, GpsTime, Result, Span};

/// From this SNR on, a burst's far flanks in frequency may matter.
const LOUD_SNR: f64 = 15.0;

/// A burst in its place, and what is taken for it.
pub(super) struct Placed {
    pub(super) burst: Burst,
    /// The time that belongs to it.
    pub(super) around: Span,
    /// What lies wholly outside this is noise, or another burst.
    pub(super) band_hz: [f64; 2],
}

impl Placed {
    /// Whether something at `time` that covers `band_hz` is taken for the burst.
    pub(super) fn matches(&self, time: GpsTime, band_hz: [f64; 2]) -> bool {
        self.burst.match_window().contains(time) && self.shares_band(band_hz)
    }

    pub(super) fn shares_band(&self, band_hz: [f64; 2]) -> bool {
        could_be_within(band_hz, self.band_hz)
    }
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
}

impl Layout {
    pub(super) fn new(mut free: Vec<Span>, gap_s: f64, profile: &Profile) -> Self {
        free.reverse();
        Self {
            free,
            taken_until: None,
            least_clearance_s: (0.5 * gap_s).max(profile.ringing_s),
        }
    }

    fn clearance_s(&self, burst: &Burst) -> f64 {
        clearance_s(burst.snr, self.least_clearance_s)
    }

    /// `burst` has been placed, for a search of the band `searched`.
    pub(super) fn placed(&self, burst: Burst, searched: Band) -> Placed {
        let band_hz @ [low_hz, high_hz] = burst.band_hz();
        // Of a loud burst, or one beyond the band's end, the far flanks can be found too.
        let is_narrow =
            burst.snr < LOUD_SNR && low_hz > searched.low_hz && high_hz < searched.high_hz;
        Placed {
            around: burst.extent().widened(self.clearance_s(&burst)),
            band_hz: if is_narrow { band_hz } else { Job::ALL_HZ },
            burst,
        }
    }

    /// In a recording the train of `bursts` would go on beyond the `core`, and the block would hold
    /// its next ones in its padding. These stand for them: copies of the first and the last.
    pub(super) fn neighbours(&self, bursts: &[Burst], core: Span, live: &[Span]) -> Vec<Burst> {
        let data = core.widened(Block::PADDING_S - PIXEL_S);
        let is_open = |end: GpsTime| live.iter().any(|span| span.start == end || span.end == end);
        let copy = |(burst, side, end): (Option<&Burst>, f64, GpsTime)| {
            let mut burst = burst.filter(|_| is_open(end))?.clone();
            let step_s = burst.extent().duration_s() + 2.0 * self.clearance_s(&burst);
            burst.time = burst.time + side * (step_s + 0.5 * PIXEL_S);
            let extent = burst.extent();
            (data.contains(extent.start) && data.contains(extent.end)).then_some(burst)
        };
        let ends = [
            (bursts.first(), -1.0, core.start),
            (bursts.last(), 1.0, core.end),
        ];
        ends.into_iter().filter_map(copy).collect()
    }

    /// Moves `burst` to the next free place, at `offset_s` within a pixel or else anywhere. False if
    /// the block is full.
    pub(super) fn place(
        &mut self,
        burst: &mut Burst,
        offset_s: Option<f64>,
        rng: &mut impl Rng,
    ) -> bool {
        let (clearance_s, window) = (self.clearance_s(burst), burst.match_window());
        while let Some(free) = self.free.last() {
            let clear = self
                .taken_until
                .map(|end| end + (clearance_s - MATCH_MARGIN_S));
            let earliest = clear.map_or(free.start, |clear| clear.max(free.start));
            if free.end - earliest >= window.duration_s() + PIXEL_S {
                let (first, delay_s) = (
                    earliest + (burst.time - window.start),
                    rng.random_range(0.0..PIXEL_S),
                );
                let within_s = first - GpsTime::from_seconds(first.floor_seconds());
                burst.time = first
                    + offset_s.map_or(delay_s, |own_s| (own_s - within_s).rem_euclid(PIXEL_S));
                self.taken_until = Some(burst.extent().end + clearance_s);
                return true;
            }
            self.free.pop();
        }
        false
    }
}
