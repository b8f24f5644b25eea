//! The times and frequencies that a fitted burst takes up.

use std::f64::consts::PI;

use super::Fit;
use crate::reconstruct::Summary;
use crate::reconstruct::envelope::Outline;
use crate::statistics::{Timing, hull, quantile_places};

/// What a merger and the whitening filter add to the end of a track.
const MERGER_S: f64 = 0.2;
/// A track goes on at most this many times as far as its outer hundredth of energy. An envelope that
/// has it go further has mistaken another shape for a track.
const TRACK_REACH: f64 = 4.0;
/// The most of a track's fitted noise that lies below its start.
const NOISE_BELOW_START: f64 = 0.05;
/// A track that begins within this share of its segment from an end may go on beyond it.
const EDGE_SHARE: f64 = 0.1;

impl Fit<'_> {
    /// The median frequency of the whitened energy, and the standard deviation that its quartiles
    /// imply. Unlike the moments, they ignore a second burst that a glitch's fit has taken in.
    pub(crate) fn core_hz(&self) -> [f64; 2] {
        let [low, median, high] = self.quantiles_hz([0.25, 0.5, 0.75]);
        [median, (high - low) / 1.35]
    }

    /// The frequencies below which it has these `shares` of its whitened energy.
    fn quantiles_hz<const N: usize>(&self, shares: [f64; N]) -> [f64; N] {
        quantile_places(&Vec::from_iter(self.energies()), shares)
            .map(|(place, _)| self.segment.frequency_hz(self.bins.start + place))
    }

    /// The slow end of its track, if the segment holds that with quiet time beyond it.
    fn seen_slow_end_s(&self) -> Option<f64> {
        let share = (1.0 + NOISE_BELOW_START * self.freedom) / self.fitted_energy();
        let [lowest_hz] = self.quantiles_hz([share.min(0.01)]);
        let time_s = self.hypothesis.envelope.time_at(lowest_hz);
        let inner_s = (0.5 - EDGE_SHARE) * self.segment.duration_s;
        ((time_s - self.segment.centre_s).abs() < inner_s).then_some(time_s)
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
        each.reduce(hull)
            .unwrap_or_else(|| self.own_extent_s(summary))
    }

    /// The part of that within its segment.
    pub(crate) fn seen_extent_s(&self, summary: &Summary) -> [f64; 2] {
        let (centre_s, reach_s) = (self.segment.centre_s, 0.5 * self.segment.duration_s);
        (self.extent_s(summary)).map(|s| s.clamp(centre_s - reach_s, centre_s + reach_s))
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
        let slow_s = (self.seen_slow_end_s().unwrap_or(slow_s).max(early_s)).min(late_s);
        let margin_s = MERGER_S + deviations * envelope.duration_s();
        match envelope.rises() {
            true => [extent_s[0].min(slow_s), extent_s[1].min(fast_s + margin_s)],
            false => [extent_s[0].max(fast_s - margin_s), extent_s[1].max(slow_s)],
        }
    }
}
