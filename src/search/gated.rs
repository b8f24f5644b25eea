//! The bursts that gates have taken out of a block.
//!
//! Each is searched like any other, as if the noise were so much louder that it has a moderate SNR.
//! That bounds the cost and the range of the numbers. No detector is calibrated well enough to make
//! use of more.

use super::{Event, Pipeline, Request};
use crate::condition::{Block, Whitened};
use crate::{Monitor, Result, Span};

/// The SNR at which a gated burst is fitted.
const FITTED_SNR: f64 = 500.0;
/// How far a short burst's flank goes on beyond its gate.
const FLANK_S: f64 = 1.0;

impl Pipeline {
    /// The events within the gates of `block`.
    pub(super) fn gated_events(
        &self,
        block: &Block,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Event>> {
        let mut all = Vec::new();
        for (whole, gate) in block.opened_gates() {
            let gain = (FITTED_SNR / whole.energy_within(gate).sqrt()).min(1.0);
            let quiet = whole.scaled(gain);
            let mut events = self.search_again(&quiet, &[gate], request, monitor)?;
            events.retain(|event| gate.intersection(event.span()).is_some());
            let burst = gate.widened(-Whitened::GATE_MARGIN_S);
            (events.iter_mut()).for_each(|event| self.restore(event, gain, burst));
            self.look_behind_glitches(&whole, &mut events, request, monitor)?;
            all.append(&mut events);
        }
        Ok(all)
    }

    /// Gives an `event` of data that were multiplied by `gain` its true loudness, at which it takes
    /// up all of `span`.
    fn restore(&self, event: &mut Event, gain: f64, span: Span) {
        let (judge, power) = (&self.judge, gain.powi(-2));
        let rank = |statistic: f64| judge.statistic_at(power * judge.log_bayes_at(statistic));
        // A glitch in one member ranks by what the others confirm, which is nothing.
        let is_confirmed = event.claim.suspect.is_none();
        if is_confirmed {
            event.statistic = rank(event.statistic);
        }
        event.claim.strength = rank(event.claim.strength);
        event.snr /= gain;
        event.signal_energy *= power;
        event.peak_pixel *= power;
        event.log_evidence = event.log_evidence.map(|value| value * power);
        if let Some(network) = &mut event.network {
            network.coherent_energy *= power;
            event.null_energy *= power;
            network.subnetwork_snr /= if is_confirmed { gain } else { 1.0 };
            (network.members.iter_mut()).for_each(|member| member.snr /= gain);
        }
        let [first_s, last_s] = event.claim.extent_s;
        let [start_s, end_s] = [span.start, span.end].map(|time| time - event.time);
        // The gain has made its neighbours faint, so a weak part that it has joined may have taken
        // them in. Only a track foretells energy far from the gate.
        let beyond_s = event
            .chirp_mass
            .map_or(FLANK_S + event.reach_s(), |_| f64::INFINITY);
        event.claim.extent_s = [
            first_s.min(start_s).max(start_s - beyond_s),
            last_s.max(end_s).min(end_s + beyond_s),
        ];
    }
}
