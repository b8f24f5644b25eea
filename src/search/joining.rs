//! One source is one event: a burst that was fitted twice is kept once, and its parts are joined.

use super::{Event, Rejection};
use crate::Span;
use crate::statistics::hull;
use crate::transform::track::Track;

/// More than an event can last, as it lies within a block or two.
const LONGEST_REACH_S: f64 = 150.0;
/// Half of a fit's shortest window. One that is this near a network's louder glitch cuts through
/// that, which spreads it over all frequencies, and can pass for the confirmation of a wave.
const GLITCH_FLANK_S: f64 = 0.125;
/// Bursts with less quiet time between them are parts of one.
pub(super) const PAUSE_S: f64 = 0.25;
/// The same as a share of an inspiral's duration. A block's end can cut that much out of it.
const PAUSE_SHARE: f64 = 0.7;
/// A fit cannot reach the start of a merger that has less of its amplitude.
const OUT_OF_REACH: f64 = 0.01;
/// A rejected event beside a wave is its tail, if it has less than this share of the wave's SNR.
const TAIL: f64 = 0.5;
/// How long a tail may go on beyond the last hundredth of the energy.
const TAIL_S: f64 = 1.0;
/// A burst of this duration may have been cut by the end of a block, and go on behind a glitch.
pub(super) const LONG_S: f64 = 0.5;

impl Event {
    pub(super) fn is_same_burst(&self, other: &Self) -> bool {
        self.claims(other) || other.claims(self)
    }

    fn claims(&self, other: &Self) -> bool {
        let is_stronger = self.claim.strength > other.claim.strength;
        if self.outlasts(other) || other.outlasts(self) {
            return false;
        }
        let flank_s = GLITCH_FLANK_S * f64::from(self.is_glitch() && is_stronger);
        // The energy of a chirp, or of several components, ends long before their moments say. A wave
        // beyond it is new.
        let beyond_s = LONG_S * f64::from(!(self.is_accepted() && other.is_accepted()));
        (self.time - other.time).abs() < self.reach_s() + flank_s
            && self.footprint().span.widened(beyond_s).contains(other.time)
            && self.claimed_band_hz().contains(&other.frequency_hz)
    }

    /// Whether this is a wave that goes on far beyond `glitch`, and so is not made of it.
    pub(super) fn outlasts(&self, glitch: &Self) -> bool {
        let [first_s, last_s] = glitch.timing().middle_s();
        self.passes_vetoes()
            && glitch.is_glitch()
            && self.duration_s > LONG_S.max(4.0 * (last_s - first_s))
    }

    /// Whether the weaker `other` goes on where this wave ends, or ends where it begins.
    fn continues_in(&self, other: &Self) -> bool {
        let cut_s = |own: &Self| own.chirp_mass.map_or(0.0, |_| PAUSE_SHARE * own.duration_s);
        let pause_s = PAUSE_S.max(cut_s(self)).max(cut_s(other));
        let is_near = |span: Span| span.widened(pause_s).intersection(other.span()).is_some();
        let is_part = match other.rejection {
            None => true,
            Some(Rejection::Weak) => false,
            Some(_) => other.snr < TAIL * self.snr && !self.outlasts(other),
        };
        // A long wave's flank, beyond its gate, is still loud where its last hundredth is long past.
        let is_flank = other.snr < OUT_OF_REACH * self.snr;
        let tail_s = TAIL_S.max(self.reach_s() * f64::from(is_flank));
        // A track's footprint may reach back much further than the data show it.
        let touches = is_near(self.footprint().span) && is_near(self.span().widened(tail_s));
        self.is_accepted() && is_part && (touches || self.begins_with(other))
    }

    /// Whether the far fainter `other` lies on this merger's track, as roughly as that is known.
    fn begins_with(&self, other: &Self) -> bool {
        let is_on_track = |chirp_mass: f64| {
            let rising = true;
            let track = Track { chirp_mass, rising };
            let lead_s = track.sweep_s([other.frequency_hz, self.frequency_hz]);
            (0.5 * lead_s..3.0 * lead_s + TAIL_S).contains(&(self.time - other.time))
        };
        other.snr < OUT_OF_REACH * self.snr
            && other.frequency_hz < 0.5 * self.frequency_hz
            && self.chirp_mass.is_some_and(is_on_track)
    }

    /// Adds what the weaker `other` has beyond its own times.
    fn absorb(&mut self, other: &Self) {
        let is_cut = self.duration_s.max(other.duration_s) > LONG_S;
        if !(self.is_accepted() && other.is_accepted() && (is_cut || !self.is_same_burst(other))) {
            return;
        }
        let (later_s, mut timing) = (other.time - self.time, self.timing());
        let share = timing.extend(&other.timing(), later_s, (other.snr / self.snr).powi(2));
        let add = |own: &mut f64, its: f64| *own = own.hypot(its * share.sqrt());
        add(&mut self.snr, other.snr);
        add(&mut self.hrss, other.hrss);
        self.signal_energy += share * other.signal_energy;
        if let (Some(own), Some(its)) = (&mut self.network, &other.network) {
            for (own, its) in own.members.iter_mut().zip(&its.members) {
                add(&mut own.snr, its.snr);
            }
        }
        let its_s = other.claim.extent_s.map(|time_s| time_s + later_s);
        self.claim.extent_s = hull(self.claim.extent_s, its_s);
        self.claim.timing = Some(timing);
    }
}

/// Sorts `events` by time, and keeps only the strongest of those that are one burst. Returns the
/// others.
pub(super) fn drop_repeats(events: &mut Vec<Event>) -> Vec<Event> {
    events.sort_by(|a, b| {
        a.time
            .cmp(&b.time)
            .then(a.claim.strength.total_cmp(&b.claim.strength))
    });
    let takes_in = |a: &Event, b: &Event| {
        a.claim.strength >= b.claim.strength && (a.is_same_burst(b) || a.continues_in(b))
    };
    let (mut kept, mut repeats) = (Vec::<Event>::new(), Vec::new());
    for mut event in events.drain(..) {
        let recent = kept.partition_point(|other| event.time - other.time > LONGEST_REACH_S);
        let is_better = |other: &&mut Event| {
            other.claim.strength > event.claim.strength && takes_in(other, &event)
        };
        if let Some(better) = kept[recent..].iter_mut().find(is_better) {
            better.absorb(&event);
            repeats.push(event);
            continue;
        }
        // From the nearest back, as each part may bring it to the next.
        for place in (recent..kept.len()).rev() {
            if takes_in(&event, &kept[place]) {
                event.absorb(&kept[place]);
                repeats.push(kept.remove(place));
            }
        }
        kept.push(event);
    }
    *events = kept;
    repeats
}
