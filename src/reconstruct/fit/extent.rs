//! The times and frequencies that a fitted burst takes up.

use std::f64::consts::PI;

use super::Fit;
use crate::reconstruct::Summary;
use crate::reconstruct::envelope::Outline;
use crate::statistics::{Timing, quantile_places};

/// What a merger and the whitening filter add to the end of a track.
const MERGER_S: f64 = 0.2;
/// A track goes on at most this many times as far as its outer hundredth of energy. An envelope that
/// has it go further has mistaken another shape for a track.
const TRACK_REACH: f64 = 4.0;

impl Fit<'_> {
    /// The median frequency of the whitened energy, and the standard deviation that its quartiles
    /// imply. Unlike the moments, they ignore a second burst that a glitch's fit has taken in.
    pub(crate) fn core_hz(&self) -> [f64; 2] {
        let each = self.normals().iter().zip(&self.strain[self.bins.clone()]);
        let energies: Vec<f64> = each.map(|(normal, &h)| normal.energy(h)).collect();
        let [low, median, high] = quantile_places(&energies, [0.25, 0.5, 0.75])
            .map(|(place, _)| self.segment.frequency_hz(self.bins.start + place));
        [median, (high - low) / 1.35]
    }

    /// How its energy lies in time, given its `extent_s`. A segment is periodic, so the part of a
    /// rising track that comes before its start shows at its end. That must not pass for a late end.
    pub(crate) fn timing(&self, summary: &Summary, extent_s: [f64; 2]) -> Timing {
        match self.hypothesis.envelope.rises() {
            true => summary.timing.ending_by(extent_s[1] - self.mean_s(summary)),
            false => summary.timing,
        }
    }

    fn mean_s(&self, summary: &Summary) -> f64 {
        self.segment.centre_s + (summary.time - self.segment.centre)
    }

    /// The times outside which the burst has about a unit of energy, from the block's start.
    pub(crate) fn extent_s(&self, summary: &Summary) -> [f64; 2] {
        let each = (self.components.iter()).map(|own| own.own_extent_s(&own.summary()));
        each.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
            .unwrap_or_else(|| self.own_extent_s(summary))
    }

    fn own_extent_s(&self, summary: &Summary) -> [f64; 2] {
        let envelope = &self.hypothesis.envelope;
        let deviations = (2.0 * (0.25 * envelope.energy).ln()).max(4.0).sqrt();
        let (mean_s, reach_s) = (self.mean_s(summary), deviations * summary.duration_s);
        let mut extent_s = [mean_s - reach_s, mean_s + reach_s];
        if envelope.outline == Outline::Lorentzian {
            // A ring-down's energy falls as exp(−4πwt), far more slowly than a Gaussian.
            let tail_s = (0.25 * envelope.energy).ln() / (4.0 * PI * envelope.width_hz);
            extent_s[1] = extent_s[1].max(envelope.time_s + tail_s);
        }
        if envelope.track.is_none() {
            return extent_s;
        }
        // A track's slow end reaches much further than its moments say, and may lie outside the
        // segment. Its fast end comes much sooner.
        let each = self.template.iter().zip(self.normals());
        let powers: Vec<f64> = each.map(|(a, n)| a.norm_sqr() * n.trace()).collect();
        let [(lowest, _)] = quantile_places(&powers, [envelope.energy.recip()]);
        let [slow_s, fast_s] = [self.bins.start + lowest, self.bins.end]
            .map(|bin| envelope.time_at(self.segment.frequency_hz(bin)));
        let [early_s, late_s] = summary.timing.ends_s().map(|s| mean_s + TRACK_REACH * s);
        let slow_s = slow_s.max(early_s).min(late_s);
        let margin_s = MERGER_S + deviations * envelope.duration_s();
        match envelope.rises() {
            true => [extent_s[0].min(slow_s), extent_s[1].min(fast_s + margin_s)],
            false => [extent_s[0].max(fast_s - margin_s), extent_s[1].max(slow_s)],
        }
    }
}
