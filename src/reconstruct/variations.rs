//! The search among kinds of envelope. A change is kept if it pays for its further parameters.

use std::f64::consts::TAU;

use num_complex::Complex64 as C64;

use super::envelope::{Envelope, Outline};
use super::fit::misfit::FAINT;
use super::lagged::lagged_track;
use super::pair::Normal;
use super::strip::Strip;
use super::{Geometry, Hypothesis, Segment};
use crate::statistics::moments;
use crate::transform::fft;
use crate::transform::track::Track;

/// Tracks tried on each side of the present one, and the phase between them, as an rms in radians.
const TRACKS: i32 = 12;
const TRACK_STEP: f64 = 0.4;
/// A piece of a long inspiral has more than this, until its track is taken out.
const MANY_PACKETS: f64 = 30.0;

impl Hypothesis {
    /// The best hypothesis that simple changes lead to.
    pub(crate) fn with_best_kind(mut self, segment: &Segment, geometry: &Geometry) -> Self {
        for _ in 0..4 {
            let before = self.log_posterior();
            let attempt = |best: Self, envelope: Option<Envelope>| {
                let trial = envelope.map(|envelope| {
                    Self {
                        envelope,
                        ..best.clone()
                    }
                    .optimised(segment, geometry)
                });
                trial
                    .filter(|trial| trial.log_posterior() > best.log_posterior())
                    .unwrap_or(best)
            };
            let inspiral = self.on_lagged_track(segment);
            self = attempt(self, inspiral);
            let spread = self.with_spread();
            self = attempt(self, spread);
            let tracked = self.on_best_track(segment);
            self = attempt(self, tracked);
            let (base, rises) = (self.envelope, self.envelope.rises());
            for outline in Outline::ALL {
                let worth_trying = outline != base.outline && outline.is_possible(rises);
                self = attempt(self, worth_trying.then(|| base.with_outline(outline)));
            }
            let changes = [
                Self::with_other_bend,
                Self::without_track,
                Self::without_spread,
            ];
            for change in changes {
                let changed = change(&self);
                self = attempt(self, changed);
            }
            self = self.climbed(segment, geometry);
            if self.log_posterior() - before < geometry.profile.convergence.kind_gain {
                break;
            }
        }
        self
    }

    /// Whether what has been fitted as many packets rises as an inspiral does. A member that hears all
    /// of that well, on its track, may hear next to nothing of a piece that is taken for noise.
    pub(crate) fn may_be_inspiral(&self, segment: &Segment, geometry: &Geometry) -> bool {
        let drifts = |envelope: Envelope| {
            let bent = Self {
                envelope,
                ..self.clone()
            };
            let bent = bent.optimised(segment, geometry);
            bent.log_posterior() > self.log_posterior() && bent.envelope.as_inspiral().is_some()
        };
        self.envelope.as_inspiral().is_some()
            || self.envelope.packets() > MANY_PACKETS
                && (self.on_lagged_track(segment).is_some()
                    || self.with_other_bend().is_some_and(drifts))
    }

    /// The same on another segment, where the burst may turn out to be longer.
    pub(crate) fn resumed(self, segment: &Segment, geometry: &Geometry, more_data: bool) -> Self {
        let optimised = self.optimised(segment, geometry);
        if more_data {
            optimised.with_best_kind(segment, geometry)
        } else {
            optimised
        }
    }

    fn with_spread(&self) -> Option<Envelope> {
        let envelope = self.envelope;
        let spread_s = Some((TAU * envelope.bandwidth_hz).recip());
        let wider = Envelope {
            spread_s,
            width_hz: 1.2 * envelope.width_hz,
            ..envelope
        };
        envelope.spread_s.is_none().then_some(wider)
    }

    fn without_spread(&self) -> Option<Envelope> {
        let few_packets = self.envelope.spread_s? * self.envelope.bandwidth_hz < 1.0;
        few_packets.then_some(Envelope {
            spread_s: None,
            ..self.envelope
        })
    }

    fn without_track(&self) -> Option<Envelope> {
        let straight = Envelope {
            track: None,
            ..self.envelope
        };
        (self.envelope.track.is_some() && straight.outline != Outline::Merger).then_some(straight)
    }

    fn with_other_bend(&self) -> Option<Envelope> {
        let bend_s_per_hz = self.envelope.bend_s_per_hz.xor(Some(0.0));
        Some(Envelope {
            bend_s_per_hz,
            ..self.envelope
        })
    }

    /// A loud inspiral that has been fitted as many packets, put on its track. That may be hundreds
    /// of cycles from the present phase, where neither a climb nor a matched filter would find it.
    fn on_lagged_track(&self, segment: &Segment) -> Option<Envelope> {
        let own = self.envelope;
        // However few the packets that it claims: a loud burst's far tails hold many more.
        if own.energy < FAINT || own.spread_s.is_none() {
            return None;
        }
        let strip = Strip::for_envelopes(segment, &own, self.delays_s());
        let envelope = Envelope {
            track: Some(lagged_track(&own, &strip, &self.cells(&strip))?),
            bend_s_per_hz: None,
            ..own
        };
        let tracked = Self {
            envelope,
            ..self.clone()
        };
        Some(Envelope {
            spread_s: Some((TAU * own.bandwidth_hz).recip()),
            ..tracked.on_best_track(segment)?
        })
    }

    /// One packet on the track, and at the time, that a matched filter finds best. A climb would
    /// stop at one of the many lesser peaks.
    fn on_best_track(&self, segment: &Segment) -> Option<Envelope> {
        let envelope = Envelope {
            bend_s_per_hz: None,
            ..self.envelope
        };
        if envelope.track.is_some() && envelope.spread_s.is_none() {
            return None;
        }
        let strip = Strip::for_envelopes(segment, &envelope, self.delays_s());
        let (cells, bases) = (self.cells(&strip), strip.bases());
        let amplitudes = envelope.amplitudes(cells.iter().map(|cell| cell.frequency_hz));
        let mut heard = Normal::default();
        cells
            .iter()
            .zip(&amplitudes)
            .for_each(|(cell, a)| heard.add_scaled(cell.normal, a.norm_sqr()));
        let heard = heard.regulated(0.03);

        // The phase of a one-second sweep that no change of time or phase can take up.
        let band = segment.whitener.band;
        let band_hz = [band.low_hz, band.high_hz];
        let unit = Track::with_sweep(1.0, band_hz).terms()[0];
        let spread = |of: &dyn Fn(&[f64]) -> f64| {
            let powers = cells.iter().zip(&amplitudes);
            let powers = powers.map(|(cell, a)| a.norm_sqr() * cell.normal.trace());
            moments(bases.iter().map(|basis| of(basis)).zip(powers)).1
        };
        let (turns, hz) = (spread(&|basis| unit * basis[2]), spread(&|basis| basis[0]));
        let step_s =
            TRACK_STEP / (TAU * spread(&|basis| unit * basis[2] / turns + basis[0] / hz) * turns);
        let sweep_s = envelope.track.map_or(0.0, |track| track.sweep_s(band_hz));

        let len = (3 * cells.len()).next_power_of_two();
        let mut best = (0.0, None);
        for index in -TRACKS..=TRACKS {
            let sweep_s = sweep_s + f64::from(index) * step_s;
            let rises_if_it_must = sweep_s > 0.0 || envelope.outline != Outline::Merger;
            let trial = Envelope {
                track: Some(Track::with_sweep(sweep_s, band_hz)),
                spread_s: None,
                ..envelope
            };
            if !(sweep_s.is_normal() && rises_if_it_must) {
                continue;
            }
            let mut series = vec![C64::ZERO; 2 * len];
            let phases = strip.phases_left(trial.phase_terms(segment.centre_s), &bases);
            for (place, (cell, a)) in cells.iter().zip(&amplitudes).enumerate() {
                let matched = cell.overlap * (a.conj() * phases[place]);
                (series[place], series[len + place]) = (matched[0], matched[1]);
            }
            fft::inverse(len).process(&mut series);
            for place in 0..len {
                let energy = heard
                    .adjugate()
                    .energy([series[place], series[len + place]]);
                if energy > best.0 {
                    let later_s =
                        (((place + len / 2) % len) as f64 / len as f64 - 0.5) / strip.step_hz;
                    best = (
                        energy,
                        Some(Envelope {
                            time_s: trial.time_s + later_s,
                            ..trial
                        }),
                    );
                }
            }
        }
        best.1
    }
}
