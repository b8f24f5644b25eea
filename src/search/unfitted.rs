//! From a candidate to an event without a fit: all that the evidence itself can say.

use super::event::Claim;
use super::follow_up::SlideData;
use super::{Event, Rejection};
use crate::compute::Candidate;
use crate::condition::{NODE_STEP_HZ, Whitener};
use crate::judge::{Shape, Vetoes};
use crate::reconstruct::grid_direction;
use crate::sky::MAX_CHANNELS;
use crate::statistics::moments;
use crate::{Detector, Direction};

/// The frequencies at which a candidate's band is sampled.
const SAMPLES: usize = 9;

impl SlideData<'_> {
    /// `None` below the floor.
    pub(super) fn unfitted_event(&self, candidate: &Candidate) -> Option<Event> {
        let (pipeline, spectra) = (self.pipeline, &self.block.spectra);
        let (tuning, geometry) = (&pipeline.tuning, &pipeline.geometry);
        let statistic = pipeline.judge.rank_unfitted(candidate.log_evidence?);
        if statistic < self.request.floor {
            return None;
        }
        // A single pixel has few enough numbers for the finer grid.
        let is_one_pixel = candidate.starts[0].seed.length_s.is_none() && geometry.source.is_none();
        let direction = match (candidate.direction, candidate.mode_pixels.first()) {
            (Some(rough), Some(pixel)) if is_one_pixel => {
                grid_direction(geometry, pixel, rough, tuning.settings.nside)
            }
            (direction, _) => direction.unwrap_or(Direction {
                theta: 0.0,
                phi: 0.0,
            }),
        };
        let direction = match geometry.has_baseline() || geometry.source.is_some() {
            true => direction,
            false => direction.upper(),
        };
        let alone = pipeline.judge.vetoes == Vetoes::Alone;
        let weights = weights(
            &geometry.detector,
            &spectra.whitener,
            candidate.band_hz,
            (!alone).then_some(direction),
        );
        let (frequency_hz, bandwidth_hz) = moments(weights.into_iter());
        let mean_weight = weights.iter().map(|(_, weight)| weight).sum::<f64>() / SAMPLES as f64;
        let time_s = candidate.mean_time_s;
        let time = (spectra.start + time_s).to_microsecond();
        let weak = (statistic < tuning.threshold).then_some(Rejection::Weak);
        let shape = Shape {
            frequency_hz,
            bandwidth_hz,
            duration_s: candidate.duration_s,
        };
        Some(Event {
            snr: candidate.energy.sqrt(),
            hrss: (candidate.energy / (2.0 * mean_weight).max(f64::MIN_POSITIVE)).sqrt(),
            statistic,
            rejection: alone.then_some(Rejection::Unconfirmed).or(weak),
            signal_energy: candidate.energy,
            claim: Claim {
                extent_s: candidate.times_s.map(|end_s| end_s - time_s),
                core_hz: [frequency_hz, bandwidth_hz],
                strength: statistic,
                ..Claim::default()
            },
            ..self.bare_event(candidate, time, shape, direction)
        })
    }
}

/// Frequencies across `band_hz`, each with the weight F†S⁻¹F, for the one-sided noise S, that an
/// unpolarised wave from `direction` has there. Without one, that of the channel's own strain.
fn weights(
    detector: &Detector,
    whitener: &Whitener,
    band_hz: [f64; 2],
    direction: Option<Direction>,
) -> [(f64, f64); SAMPLES] {
    let (n, band, mut patterns) = (detector.channels(), whitener.band, [[1.0; 2]; MAX_CHANNELS]);
    if let Some(direction) = direction {
        detector.patterns(direction, &mut patterns[..n]);
    }
    let [low_hz, high_hz] = band_hz.map(|f_hz| f_hz.clamp(band.low_hz, band.high_hz));
    std::array::from_fn(|sample| {
        let f_hz = low_hz + (sample as f64 + 0.5) * (high_hz - low_hz) / SAMPLES as f64;
        let matrix = whitener.weight(((f_hz - band.low_hz) / NODE_STEP_HZ).round() as usize);
        let terms = matrix.iter().enumerate().map(|(place, weight)| {
            let (a, b) = (patterns[place / n], patterns[place % n]);
            weight.re * (a[0] * b[0] + a[1] * b[1])
        });
        (f_hz, 0.25 * terms.sum::<f64>())
    })
}
