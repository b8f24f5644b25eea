//! The fitted values with their covariance, and the one thing that noise cannot tell.
//!
//! To multiply every gain by c and every temperature by 1/c² leaves the noise as it is. Pulses
//! measure c. Without them, the median gain keeps its starting value.

use nalgebra::{DMatrix, DVector};

use super::FittedValue;
use super::parameters::Parameter;
use super::pulses::{self, Pulse};
use super::stages::Outcome;
use crate::condition::robust::median;
use crate::detector::{Sphere, Uncertainty};
use crate::statistics::moments;
use crate::{Error, Result};

/// Noise this many times the model's amplitude, or as many times less, is in another unit.
const OTHER_UNIT: f64 = 200.0;

/// Whether `parameters` hold every gain and every temperature of `sphere`.
pub(super) fn is_free(sphere: &Sphere, parameters: &[Parameter]) -> bool {
    parameters.iter().filter(|own| own.scaling() != 0.0).count() == 2 * sphere.transducers() + 1
}

pub(super) struct Estimate<'a> {
    outcome: &'a Outcome<'a>,
    values: Vec<f64>,
    /// In widths of the priors.
    covariance: DMatrix<f64>,
    pub(super) scale_error: f64,
}

#[derive(Default)]
pub(super) struct Remarks {
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

impl<'a> Estimate<'a> {
    pub(super) fn new(outcome: &'a Outcome) -> Result<Self> {
        let covariance = outcome
            .slopes
            .covariance()
            .filter(|own| own.norm().is_finite());
        let covariance = covariance.ok_or_else(|| {
            Error::invalid(
                "the data hold no noise that a model could be fitted to",
                "Check them with `sphereburst info`",
            )
        })?;
        let each = outcome.fit.parameters.iter().zip(&outcome.fit.offsets);
        Ok(Self {
            values: each.map(|(own, &offset)| own.value(offset)).collect(),
            covariance: covariance.scale(outcome.misfit.reduced_chi_squared.max(1.0)),
            scale_error: 0.0,
            outcome,
        })
    }

    fn each(&self) -> impl Iterator<Item = (&Parameter, f64)> {
        self.outcome
            .fit
            .parameters
            .iter()
            .zip(self.values.iter().copied())
    }

    /// Settles c, and takes it out of the covariance. The `pulses` were measured with the fit's own.
    pub(super) fn set_scale(&mut self, start: &Sphere, pulses: &mut [Pulse]) -> Result<Remarks> {
        let mut remarks = Remarks::default();
        if !is_free(start, &self.outcome.fit.parameters) {
            remarks.notes.push(
                "The strain's scale rests on the gains or temperatures that were held".into(),
            );
            return Ok(remarks);
        }
        let changes = |power: f64| -> Result<Vec<f64>> {
            let own = self.each().filter(|(own, _)| own.scaling() == power);
            own.map(|(own, value)| Ok((value / start.value(&own.key)?).abs().ln()))
                .collect()
        };
        let mut gains = changes(1.0)?;
        let (gain, spread) = (
            median(&mut gains),
            moments(gains.iter().map(|&gain| (gain, 1.0))).1,
        );
        // The change in the noise's amplitude, of which any part may belong to the gains.
        let level = gain + 0.5 * median(&mut changes(-2.0)?);
        let (factor, error) = if let Some((factor, error)) = pulses::scale(pulses) {
            pulses.iter_mut().for_each(|pulse| pulse.ratio /= factor);
            let used = pulses.iter().filter(|pulse| pulse.is_used).count();
            remarks.notes.push(format!(
                "{used} pulses give the strain's scale to {:.2}%",
                100.0 * error
            ));
            if used < pulses.len() {
                remarks.warnings.push(format!(
                    "{} of {} pulses were too faint, unlike the others or outside usable data; the report lists them",
                    pulses.len() - used,
                    pulses.len()
                ));
            }
            (factor, error)
        } else if !pulses.is_empty() {
            return Err(Error::invalid(
                "none of the pulses is seen in the recording",
                "Check their times and transducers. Each needs an SNR of 7, and 3 s of usable data on each side",
            ));
        } else if level.abs() > OTHER_UNIT.ln() {
            remarks.warnings.push(format!(
                "the noise is {:.1e} times the model's amplitude, which is taken for another unit, so the \
                 strain's scale rests on the model's temperatures; give --gain or --pulses",
                level.exp()
            ));
            ((level - gain).exp(), 1.0)
        } else {
            let error = level.hypot(spread / (gains.len() as f64).sqrt());
            remarks.notes.push(format!(
                "Noise cannot tell a common gain from the temperatures, so the median gain is kept. The \
                 changes suggest an error of {:.1}% in the strain's scale, which --pulses would measure",
                100.0 * error
            ));
            ((-gain).exp(), error)
        };
        // Along this direction ln c grows by 1, and this is the mean logarithm of the gains.
        let count = self.values.len();
        let along = DVector::from_iterator(
            count,
            self.each().map(|(own, _)| own.scaling() / own.slope(1.0)),
        );
        let share = |(own, _): (&Parameter, f64)| {
            f64::from(own.is_gain()) * own.slope(1.0) / gains.len() as f64
        };
        let mean = DVector::from_iterator(count, self.each().map(share));
        let projection = DMatrix::identity(count, count) - along * mean.transpose();
        self.covariance = &projection * &self.covariance * projection.transpose();
        self.values = self
            .each()
            .map(|(own, value)| value * factor.powf(own.scaling()))
            .collect();
        self.scale_error = error;
        Ok(remarks)
    }

    pub(super) fn sphere(&self) -> Result<Sphere> {
        let values = self.each().map(|(own, value)| (&*own.key, value));
        self.outcome.fit.sphere.with_values(values)
    }

    fn errors(&self) -> Vec<f64> {
        let each = self.each().enumerate();
        each.map(|(k, (own, value))| own.slope(value) * self.covariance[(k, k)].sqrt())
            .collect()
    }

    pub(super) fn values(&self, start: &Sphere) -> Result<Vec<FittedValue>> {
        let value = |((own, value), error): ((&Parameter, f64), f64)| {
            Ok(FittedValue {
                key: own.key.clone(),
                start: start.value(&own.key)?,
                is_measured: error / own.slope(value) < 0.5,
                error: error.abs(),
                value,
            })
        };
        self.each().zip(self.errors()).map(value).collect()
    }

    /// `stated`, with the fit's errors in place of any earlier ones.
    pub(super) fn uncertainty(&self, mut stated: Uncertainty) -> Uncertainty {
        let (errors, matrix) = (self.errors(), &self.covariance);
        let correlation = |a: usize, b: usize| {
            let mean = 0.5 * (matrix[(a, b)] + matrix[(b, a)]);
            // A negative gain falls as its offset grows.
            mean / (matrix[(a, a)] * matrix[(b, b)]).sqrt() * (errors[a] * errors[b]).signum()
        };
        let row = |a: usize| (0..errors.len()).map(|b| correlation(a, b)).collect();
        stated.correlations = (0..errors.len()).map(row).collect();
        stated.parameters = self.each().map(|(own, _)| own.key.clone()).collect();
        stated.errors = errors.iter().map(|error| error.abs()).collect();
        if self.scale_error > 0.0 {
            stated.scale = self.scale_error;
        }
        stated
    }
}
