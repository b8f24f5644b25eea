//! One account of a burst: an envelope, a direction and perhaps a polarisation.

use std::f64::consts::TAU;

use num_complex::Complex64 as C64;

use super::envelope::{Envelope, Outline};
use super::geometry::{Aim, ROUGHLY};
use super::lanes::LANES;
use super::marginal::Marginal;
use super::newton::maximise;
use super::pair::Pair;
use super::posterior::Posterior;
use super::projection::relative_delays;
use super::strip::{Strip, Subband};
use super::{FitProfile, Geometry, Segment};
use crate::compute::Seed;
use crate::statistics::{highest, moments};

#[derive(Clone)]
pub(crate) struct Hypothesis {
    pub(super) envelope: Envelope,
    pub(super) aim: Aim,
    /// The envelope's time is the mean of the members' arrival times with these weights. Weighted
    /// by signal energy, it is the time that the data fix whatever the direction.
    pub(super) shares: Vec<f64>,
    /// A unit vector, or `None` if the two polarisations have independent waveforms.
    pub(super) polarisation: Option<Pair>,
    /// The size of that polarisation's [drift](super::drift). Only the map that is kept and its waveform allow for it.
    pub(super) drift_energy: Option<f64>,
    /// ln Λ: the likelihood ratio against noise, with the waveform integrated out and all of the above
    /// held fixed.
    pub(super) log_marginal: f64,
    /// The prior chance, in one second, of an envelope that fits as well.
    pub(super) log_prior: f64,
    /// It has lost the burst. It then fits as well anywhere, and so pays nothing for its parameters.
    pub(super) is_lost: bool,
}

impl Hypothesis {
    /// The best direction for `seed`, and then the best envelope near it.
    pub(crate) fn from_seed(segment: &Segment, geometry: &Geometry, seed: &Seed) -> Self {
        let width_hz = 0.5 * seed.height_hz;
        let blind = Self {
            envelope: Envelope {
                outline: Outline::Gaussian,
                centre_hz: seed.frequency_hz,
                width_hz,
                energy: seed.energy.max(25.0),
                time_s: seed.time_s,
                pivot_hz: seed.frequency_hz,
                bandwidth_hz: 0.7 * width_hz,
                spread_s: seed.length_s.map(|length_s| 0.3 * length_s),
                track: seed.track,
                bend_s_per_hz: None,
                limits_hz: [0.0, f64::INFINITY],
            },
            aim: Aim::nowhere(),
            shares: shares_of_one(segment, 0),
            polarisation: None,
            drift_energy: None,
            log_marginal: 0.0,
            log_prior: 0.0,
            is_lost: true,
        };
        blind.at_best_direction(segment, geometry)
    }

    /// At the best direction of all.
    fn at_best_direction(&self, segment: &Segment, geometry: &Geometry) -> Self {
        let posterior = Posterior::new(segment, geometry, self);
        let depth = geometry.rough_depth(self.envelope.pivot_hz);
        let aim = geometry
            .sky(segment.centre)
            .global_maximum(depth, |aims| posterior.log_densities(aims));
        posterior.aimed(aim).optimised(segment, geometry)
    }

    /// The same, if that is better. Two polarisations can fit a loud burst at wrong delays, from which
    /// one polarisation would not climb back.
    pub(super) fn relocated(self, segment: &Segment, geometry: &Geometry) -> Self {
        // At a wrong delay only one member is matched, and a new delay must not move the burst there.
        let here = Posterior::new(segment, geometry, &self).aimed(self.aim.clone());
        let shares = shares_of_one(segment, highest(&here.shares));
        let moved = here.timed_by(shares).at_best_direction(segment, geometry);
        self.or_likelier(moved)
    }

    pub(super) fn or_likelier(self, other: Self) -> Self {
        match other.log_marginal > self.log_marginal {
            true => other,
            false => self,
        }
    }

    /// What hypotheses are compared by: ln Λ, and the logarithm of the prior.
    pub(crate) fn log_posterior(&self) -> f64 {
        match self.is_lost {
            true => f64::NEG_INFINITY,
            false => self.log_marginal + self.log_prior,
        }
    }

    /// Those of the envelope and the direction that the chain's prior has not counted.
    pub(super) fn fitted_numbers(&self, segment: &Segment) -> f64 {
        self.envelope.axes(segment).len() as f64 + 1.0
    }

    /// When it reaches each member, after the envelope's time.
    pub(super) fn delays_s(&self) -> Vec<f64> {
        relative_delays(&self.aim, &self.shares).collect()
    }

    /// The same burst, with its time as the mean of the arrivals by other `shares`.
    pub(super) fn timed_by(mut self, shares: Vec<f64>) -> Self {
        let each = self
            .aim
            .delays_s
            .iter()
            .zip(shares.iter().zip(&self.shares));
        let later_s: f64 = each
            .map(|(delay_s, (new, old))| delay_s * (new - old))
            .sum();
        self.envelope.time_s += later_s;
        Self { shares, ..self }
    }

    /// The cells of `strip`, in the amplitudes that are free.
    pub(super) fn cells(&self, strip: &Strip) -> Vec<Subband> {
        let cells = strip.project(&self.aim).into_iter();
        cells
            .map(|cell| self.polarisation.map_or(cell, |p| cell.along(p)))
            .collect()
    }

    /// At the nearest peak over the sky.
    pub(super) fn climbed(&self, segment: &Segment, geometry: &Geometry) -> Self {
        let posterior = Posterior::new(segment, geometry, self);
        // A loud burst's steps are no shorter, as it may have far to go along a ring.
        let step = self.envelope.energy.sqrt().recip().clamp(0.02, 0.05);
        let aim = geometry
            .sky(segment.centre)
            .climb(&self.aim, step, ROUGHLY, |aims| {
                posterior.log_densities(aims)
            });
        posterior.aimed(aim).optimised(segment, geometry)
    }

    /// With the best envelope of its kind near this one.
    pub(super) fn optimised(mut self, segment: &Segment, geometry: &Geometry) -> Self {
        let FitProfile {
            priors,
            convergence,
            ..
        } = &geometry.profile;
        for _ in 0..5 {
            let (strip, start) = (
                Strip::for_envelopes(segment, &self.envelope, self.delays_s()),
                self.envelope,
            );
            let cells = self.cells(&strip);
            let mut marginal = Marginal::new(&strip, &cells, segment.centre_s);
            let mut first = None;
            let peak = maximise(&start.axes(segment), |points| {
                let envelopes: Vec<_> = points
                    .map(|point| start.at(point, segment, priors))
                    .collect();
                let heights = envelopes.chunks(LANES).flat_map(|envelopes| {
                    let [log_marginal, log_strain] = marginal.of(envelopes);
                    (log_marginal - log_strain * priors.strain_index)
                        .0
                        .into_iter()
                        .take(envelopes.len())
                });
                let heights: Vec<f64> = heights.collect();
                first.get_or_insert(heights[0]);
                heights
            });
            let found = start.at(peak.point.as_slice(), segment, priors);
            self.log_marginal = marginal.of(&[found])[0].0[0];
            self.log_prior = peak.log_share + found.log_prior(priors);
            self.is_lost =
                self.log_marginal.is_nan() || self.log_marginal <= convergence.least_log_marginal;
            self.envelope = measured(found, &cells);
            let gain = peak.height - first.unwrap_or(0.0);
            let bent = found.track.is_some() || found.bend_s_per_hz.is_some();
            let settled = gain < convergence.newton_gains[usize::from(!bent)];
            if settled && strip.suits(segment, &found, found.time_s - start.time_s) {
                break;
            }
        }
        self
    }
}

/// The [`Hypothesis::shares`] that time a burst by its arrival at `member`.
pub(super) fn shares_of_one(segment: &Segment, member: usize) -> Vec<f64> {
    let members = 0..segment.whitener.members.len();
    members.map(|other| f64::from(other == member)).collect()
}

/// `envelope` with the mean frequency and bandwidth that it has in `cells`.
fn measured(envelope: Envelope, cells: &[Subband]) -> Envelope {
    let amplitudes = envelope.amplitudes(cells.iter().map(|cell| cell.frequency_hz));
    let power =
        |(cell, a): (&Subband, C64)| (cell.frequency_hz, a.norm_sqr() * cell.normal.trace());
    let (pivot_hz, bandwidth_hz) = moments(cells.iter().zip(amplitudes).map(power));
    if pivot_hz == 0.0 {
        return envelope;
    }
    Envelope {
        time_s: envelope.time_at(pivot_hz),
        pivot_hz,
        bandwidth_hz: bandwidth_hz.max((0.1 * envelope.width_hz).min(1.0 / TAU)),
        ..envelope
    }
}
