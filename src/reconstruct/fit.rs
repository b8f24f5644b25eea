//! A hypothesis worked out at every frequency: the waveform, and what follows from it.

mod errors;
mod extent;
pub(super) mod misfit;

use std::ops::Range;

use num_complex::Complex64 as C64;

use super::chain::{Matrix, Smoother};
use super::drift::drift_correlation;
use super::envelope::Envelope;
use super::pair::{Normal, Pair};
use super::posterior::POLARISATION_VARIANCE;
use super::projection::Projection;
use super::{Geometry, Hypothesis, Segment};
use crate::Direction;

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
    /// Empty, unless this is their [sum](Self::sum).
    components: Vec<Self>,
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
            components: Vec::new(),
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

    /// The burst in `segment` whose `components` share a direction and a reference time. It has the
    /// hypothesis of the first, and so describes the burst but cannot be judged.
    pub(super) fn sum(segment: &'a Segment<'a>, components: Vec<Self>) -> Self {
        let Self {
            geometry,
            hypothesis,
            ..
        } = &components[0];
        let hull = |a: Range<usize>, b: Range<usize>| a.start.min(b.start)..a.end.max(b.end);
        let each = components.iter().map(|own| own.bins.clone());
        let strain = |bin: usize| components.iter().map(|own| own.strain[bin]).sum();
        Self {
            segment,
            geometry,
            projection: Projection::new(segment, &hypothesis.aim, &hypothesis.shares),
            hypothesis: hypothesis.clone(),
            bins: each.reduce(hull).unwrap_or_default(),
            template: Vec::new(),
            strain: (0..segment.bins()).map(strain).collect(),
            freedom: components.iter().map(|own| own.freedom).sum(),
            components,
        }
    }

    /// Those with one envelope that it is made of.
    fn parts(&self) -> &[Self] {
        match self.components.is_empty() {
            true => std::slice::from_ref(self),
            false => &self.components,
        }
    }

    /// What it leaves in the whitened search channels: `[channel][bin]`.
    pub(super) fn whitened_signal(&self) -> Vec<Vec<C64>> {
        (self.projection).whitened_response(self.segment, &self.strain)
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
        let each = measurements().zip(&self.strain[self.bins.clone()]);
        let each = each.map(measurement);
        let step_hz = self.segment.duration_s.recip();
        let first = envelope.correlation(step_hz);
        let second = match (polarisation, self.hypothesis.drift_energy) {
            (None, _) => first,
            (Some(_), None) => 1.0,
            (Some(_), Some(energy)) => {
                let heard =
                    |(own, normal): (Matrix, Normal)| normal.energy(Pair::from(own.column(1)));
                let most = 2.0 * each.clone().map(heard).sum::<f64>() + 1e-200;
                drift_correlation(energy / most, step_hz, envelope.bandwidth_hz)
            }
        };
        Smoother::new(each, [first, second])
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

    /// The whitened energy of the mean waveform, in each of its bins.
    pub(super) fn energies(&self) -> impl Iterator<Item = f64> {
        let each = self.normals().iter().zip(&self.strain[self.bins.clone()]);
        each.map(|(normal, &h)| normal.energy(h))
    }

    pub(super) fn fitted_energy(&self) -> f64 {
        self.energies().sum()
    }

    /// The hrss that its hypothesis's own polarisation would need, over its hrss. A network's map
    /// reckons with the former. The correction to that polarisation is nearly all noise where a map
    /// peaks, as the members are there all but deaf to the other one.
    pub(crate) fn uncorrected_strain(&self) -> f64 {
        let first = &self.parts()[0];
        let polarisation = (first.hypothesis.polarisation).filter(|_| self.geometry.has_baseline());
        polarisation.map_or(1.0, |p| {
            let each = first
                .normals()
                .iter()
                .zip(&first.strain[first.bins.clone()]);
            let heard: f64 = each.map(|(own, h)| own.energy(p) * h.norm_squared()).sum();
            ((first.fitted_energy() + 1e-200) / (heard + 1e-200)).sqrt()
        })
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
        let each = self.parts().iter();
        each.map(|own| own.hypothesis.fitted_numbers(own.segment))
            .sum()
    }

    /// The root of the energy that the posterior expects, which counts the part of a faint, extended
    /// burst that the mean leaves out. The envelope and the direction have fitted some noise.
    pub(crate) fn snr(&self) -> f64 {
        (self.fitted_energy() + self.freedom - self.fitted_numbers())
            .max(0.0)
            .sqrt()
    }
}
