//! The Whittle likelihood of a sphere's noise, and its peak.
//!
//! With A(f) the model's whitening of the currents x, −ln L = Σ |A x|² − 2 ln |det A| over all
//! independent cells. A is nearly linear in the squared frequencies and the inverse gains, so the
//! peak is found from far away, although the resonances are only millihertz wide.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::parameters::Parameter;
use crate::condition::{Currents, Moments, Whitening};
use crate::detector::{Sphere, product};
use crate::monitor::proceed;
use crate::{Error, Monitor, Result};

/// Beyond this power of its residuals, a strip's cost grows only as the logarithm (Huber).
const ROBUST: f64 = 2.0;
/// The step of the derivatives, in widths of the prior.
const STEP: f64 = 1e-5;
const MAX_STEPS: usize = 60;
/// The strips whose derivatives are summed together.
const BATCH: usize = 16;

/// A model on its way to the peak.
#[derive(Clone)]
pub(super) struct Fit<'a> {
    currents: &'a Currents<'a>,
    pub(super) parameters: Vec<Parameter>,
    pub(super) offsets: DVector<f64>,
    pub(super) sphere: Sphere,
    pub(super) whitenings: Vec<Whitening>,
}

/// The derivatives of the cost in the offsets, the prior's included.
pub(super) struct Slopes {
    pub(super) gradient: DVector<f64>,
    pub(super) curvature: DMatrix<f64>,
    /// The part of that which is positive for any model.
    positive: DMatrix<f64>,
}

impl<'a> Fit<'a> {
    pub(super) fn new(
        currents: &'a Currents,
        sphere: &Sphere,
        parameters: Vec<Parameter>,
    ) -> Result<Self> {
        let offsets = DVector::zeros(parameters.len());
        let unfitted = Self {
            currents,
            parameters,
            offsets,
            sphere: sphere.clone(),
            whitenings: Vec::new(),
        };
        unfitted.at(unfitted.offsets.clone())
    }

    fn at(&self, offsets: DVector<f64>) -> Result<Self> {
        let each = self.parameters.iter().zip(&offsets);
        let sphere =
            (self.sphere).with_values(each.map(|(own, &offset)| (&*own.key, own.value(offset))))?;
        Ok(Self {
            whitenings: self.currents.whitenings(&sphere),
            currents: self.currents,
            parameters: self.parameters.clone(),
            offsets,
            sphere,
        })
    }

    /// With `more` parameters, which start where they are.
    pub(super) fn freeing(&self, more: impl IntoIterator<Item = Parameter>) -> Self {
        let mut wider = self.clone();
        wider.parameters.extend(more);
        wider
            .offsets
            .resize_vertically_mut(wider.parameters.len(), 0.0);
        wider
    }

    /// For each strip, the covariance of the residuals and its samples.
    pub(super) fn residuals(&self, moments: &[Moments]) -> Vec<(DMatrix<C64>, f64)> {
        let each = self.whitenings.par_iter().zip(moments);
        each.map(|(own, moments)| (own.residuals(moments), moments.samples))
            .collect()
    }

    /// Minus the logarithm of the posterior.
    pub(super) fn cost(&self, moments: &[Moments]) -> f64 {
        let of_strip = |((residuals, samples), own): ((DMatrix<C64>, f64), &Whitening)| {
            let n = residuals.nrows() as f64;
            let power = residuals.trace().re / n;
            let loss = power.min(ROBUST) + ROBUST * (power / ROBUST).max(1.0).ln();
            let pivots = own.damped().lu().u().diagonal();
            samples
                * (n * loss
                    - pivots
                        .iter()
                        .map(|pivot| pivot.norm_sqr().ln())
                        .sum::<f64>())
        };
        let strips = self.residuals(moments).into_iter().zip(&self.whitenings);
        strips.map(of_strip).sum::<f64>() + 0.5 * self.offsets.norm_squared()
    }

    /// Gauss and Newton's curvature, in which A is linear in the offsets.
    pub(super) fn slopes(&self, moments: &[Moments]) -> Result<Slopes> {
        let count = self.parameters.len();
        let moved = |k: usize| {
            let by = |step: f64| {
                let mut offsets = self.offsets.clone();
                offsets[k] += step;
                Ok((self.at(offsets)?.whitenings, step))
            };
            // A value may be at an end of its range.
            by(STEP).or_else(|_: Error| by(-STEP))
        };
        let moved: Vec<_> = (0..count)
            .into_par_iter()
            .map(moved)
            .collect::<Result<_>>()?;
        let of_strip = |strip: usize, sum: &mut Slopes| {
            let (
                own,
                Moments {
                    covariance,
                    samples,
                },
            ) = (&self.whitenings[strip], &moments[strip]);
            let (n, size) = (own.0.nrows(), 2 * own.0.len());
            let power = own.residuals(&moments[strip]).trace().re / n as f64;
            let (weight, inverse) = ((ROBUST / power).min(1.0), own.damped().lu().try_inverse());
            let Some(inverse) = inverse.filter(|_| *samples > 0.0) else {
                return;
            };
            // A column for each parameter: dA and dA·C, and G = dA·A⁻¹ and G†.
            let mut flat =
                [size, size, 2 * n * n, 2 * n * n].map(|rows| DMatrix::zeros(rows, count));
            for (k, (other, step)) in moved.iter().enumerate() {
                let change = Whitening((&other[strip].0 - &own.0).unscale(*step));
                let (weighted, growth) = (
                    product(&change.0, covariance),
                    product(&change.damped(), &inverse),
                );
                sum.gradient[k] +=
                    2.0 * samples * (weight * own.0.dotc(&weighted) - growth.trace()).re;
                for (flat, matrix) in
                    flat.iter_mut()
                        .zip([&change.0, &weighted, &growth, &growth.adjoint()])
                {
                    flat.column_mut(k)
                        .copy_from_slice(bytemuck::cast_slice(matrix.as_slice()));
                }
            }
            (sum.positive).gemm(2.0 * samples * weight, &flat[0].transpose(), &flat[1], 1.0);
            (sum.curvature).gemm(2.0 * samples, &flat[2].transpose(), &flat[3], 1.0);
        };
        let zero = || Slopes {
            gradient: DVector::zeros(count),
            curvature: DMatrix::zeros(count, count),
            positive: DMatrix::zeros(count, count),
        };
        let of_batch = |first: usize| {
            let mut sum = zero();
            (first..moments.len().min(first + BATCH)).for_each(|strip| of_strip(strip, &mut sum));
            sum
        };
        let batches: Vec<_> = (0..moments.len())
            .into_par_iter()
            .step_by(BATCH)
            .map(of_batch)
            .collect();
        let mut all = zero();
        (all.gradient, all.positive) = (self.offsets.clone(), DMatrix::identity(count, count));
        for batch in batches {
            all.gradient += batch.gradient;
            all.curvature += batch.curvature;
            all.positive += batch.positive;
        }
        all.curvature += &all.positive;
        Ok(all)
    }

    /// Climbs until the next step promises less than `tolerance`, by Levenberg and Marquardt's
    /// method. Returns the slopes there.
    pub(super) fn climb(
        &mut self,
        moments: &[Moments],
        tolerance: f64,
        monitor: &dyn Monitor,
    ) -> Result<Slopes> {
        let mut cost = self.cost(moments);
        for _ in 0..MAX_STEPS {
            proceed(monitor)?;
            let slopes = self.slopes(moments)?;
            if slopes.promise() < tolerance {
                return Ok(slopes);
            }
            let tried = [0.0, 0.3, 1.0, 3.0, 10.0, 100.0]
                .into_iter()
                .filter_map(|damping| {
                    let trial = self.at(&self.offsets + slopes.step(damping)?).ok()?;
                    Some((trial.cost(moments), trial))
                });
            let Some(better) = { tried }.find(|trial| trial.0 < cost) else {
                return Ok(slopes);
            };
            (cost, *self) = better;
        }
        self.slopes(moments)
    }
}

impl Slopes {
    fn step(&self, damping: f64) -> Option<DVector<f64>> {
        let curvature = &self.curvature + self.positive.scale(damping);
        Some(-curvature.cholesky()?.solve(&self.gradient))
    }

    /// How far the cost would fall in a parabola.
    pub(super) fn promise(&self) -> f64 {
        self.step(0.0)
            .map_or(f64::INFINITY, |step| -0.5 * step.dot(&self.gradient))
    }

    /// For some of the parameters, with the others held.
    pub(super) fn of(&self, places: &[usize]) -> Self {
        let among = |matrix: &DMatrix<f64>| matrix.select_rows(places).select_columns(places);
        Self {
            gradient: self.gradient.select_rows(places),
            curvature: among(&self.curvature),
            positive: among(&self.positive),
        }
    }

    /// Of the offsets.
    pub(super) fn covariance(&self) -> Option<DMatrix<f64>> {
        let root = [&self.curvature, &self.positive]
            .into_iter()
            .find_map(|own| own.clone().cholesky());
        root.map(|root| root.inverse())
    }
}
