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

/// With less of its energy beyond the wave's fit, a component is that fit's own flank, found again.
const LEAST_NEW: f64 = 0.5;

impl Event {
    /// If the `candidates` at its time hold more than its fit: the band to silence, in which the fit
    /// has found what there is.
    fn fitted_band_hz(&self, block: &Block, candidates: &[Candidate]) -> Option<[f64; 2]> {
        let (time_s, energy) = (self.time - block.spectra.start, self.snr.powi(2));
        let times_s = self.claim.extent_s.map(|offset_s| time_s + offset_s);
        let own = (candidates.iter()).filter(|c| c.is_certain && c.overlaps(times_s, Job::ALL_HZ));
        let least = (LACKING * energy).max(LEAST_ENERGY);
        // Tiles hold only a part of each band's energy, so a band that is left out can hide in the sum.
        let is_left_out = |c: &&Candidate| {
            c.energy - energy * self.claim.spectrum.share_within(c.band_hz) > least
        };
        let ([mut low_hz, mut high_hz], middle_hz) = (self.claim.band_hz, self.claim.core_hz[0]);
        let mut lacks = own.clone().map(|c| c.energy).sum::<f64>() - energy > least;
        for [from_hz, to_hz] in own.filter(is_left_out).map(|c| c.band_hz) {
            if from_hz > middle_hz {
                (high_hz, lacks) = (high_hz.min(0.5 * (middle_hz + from_hz)), true);
            } else if to_hz < middle_hz {
                (low_hz, lacks) = (low_hz.max(0.5 * (middle_hz + to_hz)), true);
            }
        }
        lacks.then_some([low_hz, high_hz])
    }
}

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
        let is_wave = |event: &Event| event.is_fitted && event.is_accepted();
        let (mut spans, mut bands_hz) = (Vec::<Span>::new(), Vec::new());
        for event in events.iter() {
            let fitted_hz = is_wave(event)
                .then(|| event.fitted_band_hz(block, candidates))
                .flatten();
            spans.extend(fitted_hz.map(|_| event.footprint().span));
            bands_hz.push(fitted_hz.unwrap_or(event.claim.band_hz));
        }
        if spans.is_empty() {
            return Ok(());
        }
        let waves = events
            .iter()
            .zip(&bands_hz)
            .filter(|(event, _)| is_wave(event));
        let holes = waves.flat_map(|(wave, &[low_hz, high_hz])| {
            let span = wave.footprint().span;
            (0..self.detector().members().len()).map(move |member| (member, span, low_hz..high_hz))
        });
        let rest = self.search_again(&block.silenced(holes), &spans, request, monitor)?;
        for component in rest.iter().filter(|event| is_wave(event)) {
            let mut each = events.iter_mut().zip(&bands_hz);
            if let Some((wave, &[low_hz, high_hz])) =
                each.find(|(wave, _)| wave.continues_in(component))
            {
                // The flank of the wave's outline may have fitted some of it already.
                let [from_hz, to_hz] = component.claim.band_hz;
                let beside_hz = [[from_hz, to_hz.min(low_hz)], [from_hz.max(high_hz), to_hz]];
                let held: f64 = beside_hz
                    .map(|band_hz| wave.claim.spectrum.share_within(band_hz))
                    .iter()
                    .sum();
                let new = 1.0 - held * (wave.snr / component.snr).powi(2);
                if new > LEAST_NEW {
                    wave.add(component, [0.0; 2], new);
                }
            }
        }
        drop_repeats(events);
        Ok(())
    }
}
