//! Time slides: the members of a network shifted against each other, so that no wave is coherent.

use crate::Span;
use crate::condition::Block;

/// Shifts are multiples of this, or of the longest pixel. It is far above any light travel time.
const SHORTEST_SHIFT_S: f64 = 0.25;

/// Circular shifts within one span of a block.
pub(crate) struct Slides {
    /// In seconds from the block's start, on the grid of every resolution.
    pub(crate) first_s: f64,
    pub(crate) length_s: f64,
    /// `[slide][member]`: how much later each member's data are taken.
    pub(crate) shifts_s: Vec<Vec<f64>>,
    /// Times that no member contributes, in seconds from the block's start.
    pub(crate) removed_s: Vec<[f64; 2]>,
}

impl Slides {
    /// No shift, over the block's core and `margin_s` on each side.
    pub(crate) fn zero_lag(block: &Block, margin_s: f64) -> Self {
        let first_s = (block.core.start - block.spectra.start - margin_s)
            .floor()
            .max(0.0);
        let last_s = (block.core.end - block.spectra.start + margin_s)
            .ceil()
            .min(block.spectra.duration_s);
        Self {
            first_s,
            length_s: last_s - first_s,
            shifts_s: vec![vec![0.0; block.spectra.whitener.members.len()]],
            removed_s: Vec::new(),
        }
    }

    /// Up to `most` slides of the block's live time without `events`, in none of which two members
    /// have the same shift.
    pub(crate) fn new(
        block: &Block,
        most: usize,
        longest_pixel_s: f64,
        events: &[Span],
    ) -> Option<Self> {
        let members = block.spectra.whitener.members.len();
        let unit_s = SHORTEST_SHIFT_S.max(longest_pixel_s);
        let seconds = |span: &Span| {
            [
                span.start - block.spectra.start,
                span.end - block.spectra.start,
            ]
        };
        let first = (seconds(block.live.first()?)[0] / unit_s).ceil();
        let units = (seconds(block.live.last()?)[1] / unit_s).floor() - first;
        // With a prime number of positions, k·i and k·j differ for all members i ≠ j.
        let is_prime = |n: &usize| (2..*n).all(|divisor| !n.is_multiple_of(divisor));
        let positions = (members..=(units as usize).min(most + 1))
            .rev()
            .find(is_prime)?;
        let step_s = (units / positions as f64).floor() * unit_s;
        let shifts = |slide: usize| {
            (0..members)
                .map(|m| (slide * m % positions) as f64 * step_s)
                .collect()
        };
        let removed = crate::time::union(events.iter().chain(&block.gates).copied());
        Some(Self {
            first_s: first * unit_s,
            length_s: units * unit_s,
            shifts_s: (1..positions).map(shifts).collect(),
            removed_s: removed.iter().map(seconds).collect(),
        })
    }

    /// How much later than `time_s` each member's data are taken, the wrap-around included.
    pub(crate) fn offsets_s(&self, slide: usize, time_s: f64) -> Vec<f64> {
        let wraps =
            |shift_s: f64| shift_s > 0.0 && time_s + shift_s >= self.first_s + self.length_s;
        let offset = |&shift_s: &f64| {
            if wraps(shift_s) {
                shift_s - self.length_s
            } else {
                shift_s
            }
        };
        self.shifts_s[slide].iter().map(offset).collect()
    }

    pub(crate) fn is_zero_lag(&self) -> bool {
        self.shifts_s[0].iter().all(|&shift_s| shift_s == 0.0)
    }

    pub(crate) fn is_removed(&self, time_s: f64) -> bool {
        self.removed_s
            .iter()
            .any(|&[start_s, end_s]| (start_s..end_s).contains(&time_s))
    }

    /// Whether some member's part of `times_s` is removed, with the offsets that hold at `time_s`.
    pub(crate) fn touches_removed(&self, slide: usize, time_s: f64, times_s: [f64; 2]) -> bool {
        let touches = |&[start_s, end_s]: &[f64; 2]| {
            let offsets_s = self.offsets_s(slide, time_s);
            offsets_s
                .iter()
                .any(|offset_s| times_s[0] + offset_s < end_s && start_s < times_s[1] + offset_s)
        };
        self.removed_s.iter().any(touches)
    }

    /// The time, over all slides, in which every member contributes.
    pub(crate) fn live_s(&self) -> f64 {
        let steps = (self.length_s / SHORTEST_SHIFT_S) as usize;
        let kept =
            |step: usize| !self.is_removed(self.first_s + (step as f64 + 0.5) * SHORTEST_SHIFT_S);
        let kept: Vec<bool> = (0..steps).map(kept).collect();
        let live_steps = |shifts_s: &Vec<f64>| {
            let live = |step: &usize| {
                shifts_s
                    .iter()
                    .all(|s| kept[(step + (s / SHORTEST_SHIFT_S) as usize) % steps])
            };
            (0..steps).filter(live).count()
        };
        self.shifts_s.iter().map(live_steps).sum::<usize>() as f64 * SHORTEST_SHIFT_S
    }
}
