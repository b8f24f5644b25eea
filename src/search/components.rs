//! One source may sound in several bands at once, as a supernova does. A fit has one outline, and may
//! take only the strongest of them.

use super::event::drop_repeats;
use super::{Event, Pipeline, Request};
use crate::compute::{Candidate, Job};
use crate::condition::Block;
use crate::{Monitor, Result, Span};

/// A wave is searched again if its candidates have this share more energy than its fit, and enough
/// for an event.
const LACKING: f64 = 0.15;
const LEAST_ENERGY: f64 = 80.0;

impl Pipeline {
    /// Where `candidates` hold more than a wave among `events` explains, the block is searched again
    /// with the waves silenced, each in its own band. What is accepted there is added to that wave.
    /// No verdict and no statistic changes, so time slides need none of this.
    pub(super) fn add_components(
        &self,
        block: &Block,
        candidates: &[Candidate],
        events: &mut Vec<Event>,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let is_wave = |event: &&Event| event.is_fitted && event.is_accepted();
        let lacks_energy = |wave: &&Event| {
            let time_s = wave.time - block.spectra.start;
            let times_s = wave.claim.extent_s.map(|offset_s| time_s + offset_s);
            let own = |c: &&Candidate| c.is_certain && c.overlaps(times_s, Job::ALL_HZ);
            let found: f64 = candidates.iter().filter(own).map(|c| c.energy).sum();
            found - wave.snr.powi(2) > (LACKING * wave.snr.powi(2)).max(LEAST_ENERGY)
        };
        let lacking = events.iter().filter(is_wave).filter(lacks_energy);
        let spans: Vec<Span> = lacking.map(|wave| wave.footprint().span).collect();
        if spans.is_empty() {
            return Ok(());
        }
        let holes = events.iter().filter(is_wave).flat_map(|wave| {
            let (span, [low_hz, high_hz]) = (wave.footprint().span, wave.claim.band_hz);
            (0..self.detector().members().len()).map(move |member| (member, span, low_hz..high_hz))
        });
        let rest = self.search_again(&block.silenced(holes), &spans, request, monitor)?;
        for component in rest.iter().filter(is_wave) {
            if let Some(wave) = events.iter_mut().find(|wave| wave.continues_in(component)) {
                wave.add(component, [0.0; 2]);
            }
        }
        drop_repeats(events);
        Ok(())
    }
}
