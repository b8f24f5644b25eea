//! A hypothesis worked out at every frequency: the waveform, and what follows from it.

pub(super) mod misfit;

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex64 as C64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::chain::{Matrix, Smoother};
use super::envelope::{Envelope, Outline};
use super::pair::{Normal, Pair};
use super::posterior::POLARISATION_VARIANCE;
use super::projection::Projection;
use super::{Geometry, Hypothesis, Segment, Summary};
use crate::Direction;
use crate::statistics::Timing;

/// What a merger and the whitening filter add to the end of a track.
const MERGER_S: f64 = 0.2;
/// A track goes on at most this many times as far as its outer hundredth of energy. An envelope that
/// has it go further has mistaken another shape for a track.
const TRACK_REACH: f64 = 4.0;

/// A burst fitted to a segment.
pub(crate) struct Fit<'a> {
    pub(super) segment: &'a Segment<'a>,
    pub(crate) geometry: &'a Geometry,
    pub(crate) hypothesis: Hypothesis,
    pub(super) projection: Projection,
    /// The bins that the envelope reaches.
    pub(super) bins: Range<usize>,
    /// The envelope's outline and phase on those bins.
    pub(super) template: Vec<C64>,
    /// The posterior mean on every bin, scaled so that Σ|h|² = hrss².
    pub(super) strain: Vec<Pair>,
    /// The real numbers in the waveform that the data fix, in effect.
    pub(crate) freedom: f64,
}

impl<'a> Fit<'a> {
    pub(crate) fn new(
        segment: &'a Segment<'a>,
        geometry: &'a Geometry,
        hypothesis: Hypothesis,
    ) -> Self {
        let envelope = hypothesis.envelope;
        let bins = segment.bins_in(envelope.reach_hz());
        let phases = segment.phases(bins.clone(), envelope.phase_terms(segment.centre_s));
        let amplitudes = envelope.amplitudes(bins.clone().map(|bin| segment.frequency_hz(bin)));
        let mut fit = Self {
            segment,
            geometry,
            projection: Projection::new(segment, &hypothesis.aim, &hypothesis.shares),
            hypothesis,
            template: amplitudes
                .into_iter()
                .zip(phases)
                .map(|(a, phase)| a * phase.conj())
                .collect(),
            bins,
            strain: vec![Pair::zeros(); segment.bins()],
            freedom: 0.0,
        };
        // A polarised burst's second pass also corrects the polarisation.
        for _ in 0..=usize::from(fit.hypothesis.polarisation.is_some()) {
            let smoother = fit.smoother(&envelope);
            let strain = smoother.strain(fit.overlaps());
            fit.strain[fit.bins.clone()].copy_from_slice(&strain);
            fit.freedom = smoother.freedom();
        }
        fit
    }

    pub(super) fn overlaps(&self) -> &[Pair] {
        &self.projection.overlaps[self.bins.clone()]
    }

    pub(super) fn normals(&self) -> &[Normal] {
        &self.projection.normals[self.bins.clone()]
    }

    /// The posterior of the hypothesis under `envelope`, with the error in its polarisation.
    pub(super) fn smoother(&self, envelope: &Envelope) -> Smoother {
        self.smoother_for(
            envelope,
            self.hypothesis.polarisation,
            POLARISATION_VARIANCE,
        )
    }

    /// The same for any `polarisation`, whose relative error has the prior `variance`.
    pub(super) fn smoother_for(
        &self,
        envelope: &Envelope,
        polarisation: Option<Pair>,
        variance: f64,
    ) -> Smoother {
        self.smoother_under(&self.template, envelope, polarisation, variance)
    }

    fn smoother_under(
        &self,
        template: &[C64],
        envelope: &Envelope,
        polarisation: Option<Pair>,
        variance: f64,
    ) -> Smoother {
        let measurements = || template.iter().zip(self.normals());
        let mut typical = Normal::default();
        measurements().for_each(|(a, &normal)| typical.add_scaled(normal, a.norm_sqr()));
        let heard = polarisation.map_or(typical.trace(), |p| typical.energy(p));
        let scale = (0.5 * envelope.energy / (heard + 1e-200)).sqrt();
        let other = polarisation.map(|p| typical.across(p));
        let measurement = |((a, normal), h): ((&C64, &Normal), &Pair)| {
            let template = match polarisation {
                None => Matrix::identity() * (a * scale),
                Some(p) => Matrix::from_columns(&[
                    p * (a * scale),
                    other.unwrap_or(p) * (p.dotc(h) * variance.sqrt()),
                ]),
            };
            (template, *normal)
        };
        let correlation = envelope.correlation(self.segment.duration_s.recip());
        let correlation = [
            correlation,
            if polarisation.is_some() {
                1.0
            } else {
                correlation
            },
        ];
        Smoother::new(
            measurements()
                .zip(&self.strain[self.bins.clone()])
                .map(measurement),
            correlation,
        )
    }

    /// The posterior from which errors are drawn. The envelope of a noise burst is fitted to the few
    /// packets that stand out, and the rest may lie beyond it. So this one is twice as long, and its
    /// outline is the root of the fitted one.
    fn error_smoother(&self) -> Smoother {
        let (own, polarisation) = (self.hypothesis.envelope, self.hypothesis.polarisation);
        let is_noise = own.track.is_none() && own.packets() > 2.0;
        let Some(spread_s) = own.spread_s.filter(|_| is_noise) else {
            return self.smoother(&own.loosened());
        };
        let root = |a: &C64| a / (a.norm() + 1e-100).sqrt();
        let wider: Vec<C64> = self.template.iter().map(root).collect();
        let spread_s = Some(2.0 * spread_s);
        let longer = Envelope { spread_s, ..own }.loosened();
        self.smoother_under(&wider, &longer, polarisation, POLARISATION_VARIANCE)
    }

    /// Draws of the strain's error in each of its bins, the same on every run.
    pub(super) fn draw_errors(&self, draws: u32) -> impl Iterator<Item = Vec<Pair>> {
        let smoother = self.error_smoother();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let scale = C64::from(self.band_widening().sqrt());
        let (bins, last) = (self.bins.clone(), self.segment.bins() - 1);
        let edges = [0, last].map(|bin| (bin, self.strain[bin]));
        (0..draws).map(move |_| {
            let mut error = smoother.draw_error(&mut rng);
            error.iter_mut().for_each(|h| *h *= scale);
            // A loud burst's strain rings from the band's ends for longer than its segment lasts.
            for (bin, strain) in edges.iter().filter(|edge| bins.contains(&edge.0)) {
                let share = C64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
                error[bin - bins.start] += strain * (0.15 * share);
            }
            error
        })
    }

    pub(crate) fn direction(&self) -> Direction {
        self.hypothesis.aim.direction
    }

    /// Each member's arrival time after the geocentre.
    pub(crate) fn delays_s(&self) -> &[f64] {
        &self.hypothesis.aim.delays_s[..self.hypothesis.shares.len()]
    }

    /// The evidence against noise at the best direction, for the best envelope.
    pub(crate) fn log_marginal(&self) -> f64 {
        self.hypothesis.log_marginal
    }

    /// The wave packets that the waveform amounts to. The first has two amplitudes.
    pub(crate) fn packets(&self) -> usize {
        (0.5 * self.freedom - 1.0).round().max(1.0) as usize
    }

    /// In solar masses, if the burst rises along a track that takes at least a quarter of a cycle
    /// more than a pulse would. A shorter one fits any large mass.
    pub(crate) fn chirp_mass(&self) -> Option<f64> {
        let Envelope {
            pivot_hz,
            bandwidth_hz,
            track,
            ..
        } = self.hypothesis.envelope;
        let band_hz = [
            (pivot_hz - bandwidth_hz).max(0.4 * pivot_hz),
            pivot_hz + bandwidth_hz,
        ];
        let measured = track.filter(|track| track.sweep_s(band_hz) * bandwidth_hz > 0.25);
        measured.map(|track| track.chirp_mass)
    }

    /// The whitened energy of the mean waveform.
    pub(super) fn fitted_energy(&self) -> f64 {
        self.bins
            .clone()
            .map(|bin| self.projection.normals[bin].energy(self.strain[bin]))
            .sum()
    }

    /// Twice the log likelihood ratio: the whitened energy that the burst explains.
    pub(crate) fn signal_energy(&self) -> f64 {
        let shared = self
            .bins
            .clone()
            .map(|bin| self.strain[bin].dotc(&self.projection.overlaps[bin]).re);
        (2.0 * shared.sum::<f64>() - self.fitted_energy()).max(0.0)
    }

    pub(super) fn fitted_numbers(&self) -> f64 {
        self.hypothesis.fitted_numbers(self.segment)
    }

    /// The root of the energy that the posterior expects, which counts the part of a faint, extended
    /// burst that the mean leaves out. The envelope and the direction have fitted some noise.
    pub(crate) fn snr(&self) -> f64 {
        (self.fitted_energy() + self.freedom - self.fitted_numbers())
            .max(0.0)
            .sqrt()
    }

    /// How its energy lies in time. A segment is periodic, so the part of a rising track that comes
    /// before its start shows at its end. That must not pass for a late end of the burst.
    pub(crate) fn timing(&self, summary: &Summary) -> Timing {
        let mean_s = self.segment.centre_s + (summary.time - self.segment.centre);
        match self.hypothesis.envelope.rises() {
            true => summary.timing.ending_by(self.extent_s(summary)[1] - mean_s),
            false => summary.timing,
        }
    }

    /// The times outside which the burst has about a unit of energy, from the block's start.
    pub(crate) fn extent_s(&self, summary: &Summary) -> [f64; 2] {
        let envelope = &self.hypothesis.envelope;
        let deviations = (2.0 * (0.25 * envelope.energy).ln()).max(4.0).sqrt();
        let reach_s = deviations * summary.duration_s;
        let mean_s = self.segment.centre_s + (summary.time - self.segment.centre);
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
        let mut left = powers.iter().sum::<f64>() / envelope.energy;
        let lowest = powers.iter().position(|power| {
            left -= power;
            left < 0.0
        });
        let [slow_s, fast_s] = [self.bins.start + lowest.unwrap_or(0), self.bins.end]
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
