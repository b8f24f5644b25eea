//! Time slides within a block: its streams shifted against each other, so that no wave is coherent.

use std::ops::Range;

use crate::Span;
use crate::condition::Block;
use crate::time::union;

/// Shifts are multiples of this, and no tiles lie further apart. It is far above any light travel time.
pub(crate) const SHORTEST_SHIFT_S: f64 = 0.25;

/// Circular shifts within one span of a block.
#[derive(PartialEq)]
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
    /// No shift. The padding is searched too, as a burst there must stay out of the core's fits.
    pub(crate) fn zero_lag(block: &Block) -> Self {
        Self {
            first_s: SHORTEST_SHIFT_S,
            length_s: block.spectra.duration_s - 2.0 * SHORTEST_SHIFT_S,
            shifts_s: vec![vec![0.0; block.spectra.whitener.members.len()]],
            removed_s: Vec::new(),
        }
    }

    /// The slides with these `numbers` of the block's live time, as far as it has that many, in none
    /// of which two of the `members` have the same shift. The first `spread` cover the span evenly.
    pub(crate) fn new(
        block: &Block,
        members: usize,
        numbers: Range<usize>,
        spread: usize,
    ) -> Option<Self> {
        let unit_s = SHORTEST_SHIFT_S;
        let seconds = |span: &Span| [span.start, span.end].map(|time| time - block.spectra.start);
        let first = (seconds(block.live.first()?)[0] / unit_s).ceil();
        let units = (seconds(block.live.last()?)[1] / unit_s).floor() - first;
        // With a prime number of positions, k·i and k·j differ for all members i ≠ j.
        let is_prime = |n: &usize| (2..*n).all(|divisor| !n.is_multiple_of(divisor));
        let mut primes = (members.max(2)..=units as usize).filter(is_prime);
        let positions = (primes.clone().find(|&n| n > spread)).or(primes.next_back())?;
        let step_s = (units / positions as f64).floor() * unit_s;
        // Once those are used up, a term in i² gives many more members new combinations.
        let rounds = if members > 3 { positions } else { 1 };
        let shifts = |number: usize| {
            let (round, k) = (number / (positions - 1), 1 + number % (positions - 1));
            let places: Vec<_> = (0..members)
                .map(|i| (k + round * i) * i % positions)
                .collect();
            let distinct = (1..members).all(|i| !places[..i].contains(&places[i]));
            distinct.then(|| places.iter().map(|&place| place as f64 * step_s).collect())
        };
        let numbers = numbers.start..numbers.end.min(rounds * (positions - 1));
        let slides = Self {
            first_s: first * unit_s,
            length_s: units * unit_s,
            shifts_s: numbers.filter_map(shifts).collect(),
            removed_s: union(block.gates.iter().copied())
                .iter()
                .map(seconds)
                .collect(),
        };
        (!slides.shifts_s.is_empty()).then_some(slides)
    }

    /// The time at the first member that meets `member`'s data of `time_s`, if those are slid.
    pub(crate) fn first_time_s(&self, slide: usize, member: usize, time_s: f64) -> Option<f64> {
        let place_s = time_s - self.first_s;
        let back_s = (place_s - self.shifts_s[slide][member]).rem_euclid(self.length_s);
        ((0.0..self.length_s).contains(&place_s)).then_some(self.first_s + back_s)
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

    /// The times of `slide` in which every member contributes.
    pub(crate) fn live_s(&self, slide: usize) -> Vec<[f64; 2]> {
        let mut live: Vec<[f64; 2]> = Vec::new();
        for step in 0..(self.length_s / SHORTEST_SHIFT_S) as usize {
            let start_s = self.first_s + step as f64 * SHORTEST_SHIFT_S;
            let middle_s = start_s + 0.5 * SHORTEST_SHIFT_S;
            if self.touches_removed(slide, middle_s, [middle_s; 2]) {
                continue;
            }
            match live.last_mut() {
                Some([_, end_s]) if *end_s == start_s => *end_s += SHORTEST_SHIFT_S,
                _ => live.push([start_s, start_s + SHORTEST_SHIFT_S]),
            }
        }
        live
    }
}

/// [`Slides`] in the columns of one plane.
pub(super) struct Columns {
    pub(super) span: Range<usize>,
    members: usize,
    /// `[slide][member]`
    shifts: Vec<usize>,
}

impl Columns {
    pub(super) fn new(slides: &Slides, step_s: f64) -> Self {
        let columns = |seconds: f64| (seconds / step_s) as usize;
        Self {
            span: columns(slides.first_s)..columns(slides.first_s + slides.length_s),
            members: slides.shifts_s[0].len(),
            shifts: slides
                .shifts_s
                .iter()
                .flatten()
                .map(|&s| columns(s))
                .collect(),
        }
    }

    pub(super) fn slides(&self) -> usize {
        self.shifts.len() / self.members
    }

    /// The column of `member` that meets this one of the first. Twin: `at_member` in the shaders.
    pub(super) fn at_member(&self, slide: usize, member: usize, column: usize) -> usize {
        self.wrapped(column + self.shifts[slide * self.members + member])
    }

    /// The inverse of [`Self::at_member`].
    pub(super) fn at_first_member(&self, slide: usize, member: usize, column: usize) -> usize {
        self.wrapped(column + self.span.len() - self.shifts[slide * self.members + member])
    }

    fn wrapped(&self, column: usize) -> usize {
        column - self.span.len() * usize::from(column >= self.span.end)
    }
}
