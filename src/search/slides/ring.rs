//! A run's time without its gaps, bent into a circle along which members are slid.

use crate::compute::SHORTEST_SHIFT_S;
use crate::time::union;
use crate::{GpsTime, Span};

/// Whole seconds of one chunk.
#[derive(Clone, Copy)]
pub(super) struct Arc {
    pub(super) chunk: usize,
    pub(super) span: Span,
    /// Where it starts on the ring.
    place_s: f64,
}

pub(super) struct Ring {
    arcs: Vec<Arc>,
    pub(super) length_s: f64,
}

impl Ring {
    pub(super) fn new(chunks: &[Span], usable: &[Span]) -> Self {
        let whole = |span: Span| {
            let start = GpsTime::from_seconds(span.start.floor_seconds());
            Span::new(start, start + (span.end - start).ceil())
        };
        let (mut arcs, mut length_s) = (Vec::new(), 0.0);
        for (chunk, &limits) in chunks.iter().enumerate() {
            let first = usable.partition_point(|span| span.end <= limits.start);
            let inside = usable[first..].iter().map_while(|s| s.intersection(limits));
            for span in union(inside.map(whole)) {
                let place_s = length_s;
                length_s += span.duration_s();
                arcs.push(Arc {
                    chunk,
                    span,
                    place_s,
                });
            }
        }
        Self { arcs, length_s }
    }

    /// The number of different shifts.
    pub(super) fn slides(&self) -> usize {
        ((self.length_s / SHORTEST_SHIFT_S) as usize).saturating_sub(1)
    }

    /// How far slide `number` moves each of `members` from the one before: nearest first, forward
    /// and back in turn. `None` if two of them would come full circle and meet.
    pub(super) fn shift_s(&self, number: usize, members: usize) -> Option<f64> {
        let sign = if number.is_multiple_of(2) { 1.0 } else { -1.0 };
        let shift_s = sign * (number / 2 + 1) as f64 * SHORTEST_SHIFT_S;
        let apart = |steps: usize| steps as f64 * shift_s % self.length_s != 0.0;
        (1..members).all(apart).then_some(shift_s)
    }

    pub(super) fn arcs_of(&self, chunk: usize) -> &[Arc] {
        let first = |chunk: usize| self.arcs.partition_point(|arc| arc.chunk < chunk);
        &self.arcs[first(chunk)..first(chunk + 1)]
    }

    /// The arcs that lie `shift_s` further along than `span` of `own`, each with how much later
    /// its data are.
    pub(super) fn opposite(
        &self,
        own: Arc,
        span: Span,
        shift_s: f64,
    ) -> impl Iterator<Item = (Arc, f64)> {
        let inside_s = span.start - own.span.start;
        let place_s = own.place_s + inside_s + shift_s;
        let mut turns_s = (place_s / self.length_s).floor() * self.length_s;
        let mut index = (self
            .arcs
            .partition_point(|arc| arc.place_s + turns_s <= place_s))
        .max(1)
            - 1;
        std::iter::from_fn(move || {
            if index == self.arcs.len() {
                (index, turns_s) = (0, turns_s + self.length_s);
            }
            let arc = self.arcs[index];
            index += 1;
            let ahead_s = arc.place_s + turns_s - own.place_s - shift_s;
            let later_s = (arc.span.start - own.span.start).round() - ahead_s;
            (ahead_s < inside_s + span.duration_s()).then_some((arc, later_s))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn all_slides_pair_each_time_with_every_other_once_across_chunks_and_gaps() {
        let at = |seconds: f64| GpsTime::from_seconds(1_000_000_000) + seconds;
        let spans = |list: &[[f64; 2]]| -> Vec<Span> {
            list.iter().map(|&[a, b]| Span::new(at(a), at(b))).collect()
        };
        let far = 3e7;
        let chunks = spans(&[[0.0, 4.0], [4.0, 8.0], [far, far + 4.0]]);
        let ring = Ring::new(&chunks, &spans(&[[0.3, 5.0], [6.0, 7.5], [far, far + 2.0]]));
        assert_eq!(ring.length_s, 9.0);
        let mut pairs = Vec::new();
        for shift_s in (0..ring.slides()).filter_map(|number| ring.shift_s(number, 2)) {
            for &own in (0..3).flat_map(|chunk| ring.arcs_of(chunk)) {
                for (arc, later_s) in ring.opposite(own, own.span, shift_s) {
                    let steps = 0..(4.0 * own.span.duration_s()) as u32;
                    let times = steps.map(|step| own.span.start + 0.25 * f64::from(step));
                    let met = times.filter(|&time| arc.span.contains(time + later_s));
                    pairs.extend(met.map(|time| (time, time + later_s)));
                }
            }
        }
        assert!(pairs.iter().all(|(a, b)| a != b));
        assert_eq!(pairs.len(), 36 * 35);
        assert_eq!(pairs.into_iter().collect::<BTreeSet<_>>().len(), 36 * 35);
    }
}
