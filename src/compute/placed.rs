//! Where a term's tile lies, in seconds and hertz.

use super::candidate::gap;
use super::tiling::{Plane, Shape, Tiling};
use super::{Seed, Term};
use crate::transform::gabor;
use crate::transform::track::Track;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Packet,
    Box,
    Track,
}

/// A term, with its place in time and frequency.
#[derive(Clone)]
pub(super) struct Placed<'a> {
    pub(super) term: Term,
    pub(super) plane: &'a Plane,
    pub(super) shape: &'a Shape,
    pub(super) log_evidence: f64,
    pub(super) seed: Seed,
    pub(super) times_s: [f64; 2],
    pub(super) band_hz: [f64; 2],
    /// The standard deviation of its amplitude in time, or that of a burst which fills it.
    pub(super) width_s: f64,
}

impl<'a> Placed<'a> {
    pub(super) fn new(tiling: &'a Tiling, term: Term) -> Self {
        let plane = &tiling.planes[term.tile.plane as usize];
        let (shape, sheet) = (
            &plane.shapes[term.tile.shape as usize],
            &plane.sheets[term.tile.sheet as usize],
        );
        let (step_s, spacing_hz) = (plane.bank.step_s(), plane.bank.spacing_hz());
        let frequency_hz = plane.frequency_hz(shape.layers().start)
            + 0.5 * f64::from(shape.height - 1) * spacing_hz;
        let middle_s = (f64::from(term.tile.column) - f64::from(shape.lead)
            + 0.5 * f64::from(shape.length - 1))
            * step_s;
        let excess =
            f64::from(term.tile.energy - tiling.channels() as f32 * shape.pixels()).max(1.0);
        // The pixels of a box cover the data twice.
        let (height_hz, length_s, energy) = match plane.packets_hz {
            Some(hz) => (
                2.0 * gabor::width_hz(hz),
                2.0 * gabor::width_s(hz),
                2.0 * excess,
            ),
            None => (
                f64::from(shape.height) * spacing_hz,
                f64::from(shape.length) * step_s,
                excess,
            ),
        };
        let band_hz = [-0.5, 0.5].map(|side| frequency_hz + side * height_hz);
        let [low_s, high_s] = band_hz.map(|f_hz| middle_s + sheet.lag_s(f_hz));
        let times_s = [
            low_s.min(high_s) - 0.5 * length_s,
            low_s.max(high_s) + 0.5 * length_s,
        ];
        Self {
            log_evidence: tiling.bounded(&term.tile, term.log_evidence).into(),
            seed: Seed {
                time_s: middle_s + sheet.lag_s(frequency_hz),
                frequency_hz,
                height_hz,
                length_s: plane.packets_hz.is_none().then_some(length_s),
                track: sheet.track,
                energy,
            },
            width_s: plane
                .packets_hz
                .map_or(0.25 * (times_s[1] - times_s[0]), gabor::width_s),
            times_s,
            band_hz,
            term,
            plane,
            shape,
        }
    }

    pub(super) fn kind(&self) -> Kind {
        match (self.seed.length_s, self.seed.track) {
            (None, _) => Kind::Packet,
            (_, None) => Kind::Box,
            _ => Kind::Track,
        }
    }

    /// Whether it is worth a start of the fit, beside a term with this log evidence. A track gains
    /// most from a fit of its phase.
    pub(super) fn could_start_beside(&self, best: f64) -> bool {
        let (share, allowance) = if self.kind() == Kind::Track {
            (0.6, 5.0)
        } else {
            (0.7, 4.0)
        };
        self.log_evidence >= (share * best).min(best) - allowance
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        gap(self.times_s, other.times_s) <= 0.0 && gap(self.band_hz, other.band_hz) <= 0.0
    }

    pub(super) fn holds_middle_of(&self, other: &Self) -> bool {
        let Seed {
            time_s,
            frequency_hz,
            ..
        } = other.seed;
        let holds = |[low, high]: [f64; 2], value: f64| (low..=high).contains(&value);
        let is_on_track = |(track, length_s): (Track, f64)| {
            let own_s = self.seed.time_s + track.time_s(frequency_hz)
                - track.time_s(self.seed.frequency_hz);
            (time_s - own_s).abs() <= 0.5 * length_s
        };
        holds(self.times_s, time_s)
            && holds(self.band_hz, frequency_hz)
            && self
                .seed
                .track
                .zip(self.seed.length_s)
                .is_none_or(is_on_track)
    }

    pub(super) fn anchor_s(&self) -> f64 {
        f64::from(self.term.tile.column) * self.plane.bank.step_s()
    }
}
