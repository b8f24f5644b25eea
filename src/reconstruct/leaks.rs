//! What errors of calibration may add to a fitted burst's signal.
//!
//! The data are x = F h + Σ εₖ eₖ + noise, where each εₖ has unit variance and the *leak* eₖ is
//! what one error of the response makes of the fitted signal. That signal is what the channels
//! show, and so is the same for every direction that fits. The null tests, the sky map and the error
//! of hrss each integrate the εₖ out.

use fearless_simd::{Level, dispatch};
use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::chain::Filter;
use super::hermitian::Number;
use super::lanes::{Complex, Measurement, Real};
use super::pair::Pair;
use super::projection::Projection;
use super::strip::Strip;
use super::{Fit, Segment};

/// A leak with less whitened energy adds under 2% to any variance.
const NEGLIGIBLE: f64 = 0.02;

/// The leaks of one fit. There are none for a faint burst, or if no uncertainty is stated.
pub(super) struct Leaks<'a> {
    /// Each as if it were the data.
    pub(super) segments: Vec<Segment<'a>>,
}

impl<'a> Leaks<'a> {
    pub(super) fn new(fit: &Fit<'a>) -> Self {
        let (segment, bins) = (fit.segment, fit.bins.clone());
        let mut segments = Vec::new();
        let Some(parts) = whitened_parts(fit) else {
            return Self { segments };
        };
        let eigen = (parts.transpose() * &parts).symmetric_eigen();
        for (&energy, mix) in eigen
            .eigenvalues
            .iter()
            .zip(eigen.eigenvectors.column_iter())
        {
            if energy < NEGLIGIBLE {
                continue;
            }
            let leak = &parts * mix;
            let values = bytemuck::cast_slice::<f64, C64>(leak.as_slice()).chunks(bins.len());
            let mut streams = vec![vec![C64::ZERO; segment.bins()]; segment.streams.len()];
            for (stream, values) in streams.iter_mut().zip(values) {
                stream[bins.clone()].copy_from_slice(values);
            }
            segments.push(segment.holding(segment.whitener, streams));
        }
        Self { segments }
    }

    /// `data`, and then each leak.
    pub(super) fn after<'b>(&'b self, data: &'b Segment) -> Vec<&'b Segment<'b>> {
        std::iter::once(data).chain(&self.segments).collect()
    }
}

/// What the leaks add to the log evidence of each direction.
pub(super) struct Allowance {
    /// One for each leak.
    pub(super) strips: Vec<Strip>,
    /// 1 + aᵀb over the search channels, for every two of the data and the leaks.
    products: Vec<Real>,
}

impl Allowance {
    /// `strip` reduces a leak as it did the `data`.
    pub(super) fn new(leaks: &Leaks, data: &Segment, strip: impl Fn(&Segment) -> Strip) -> Self {
        let all = leaks.after(data);
        let product = |place: usize| {
            let (a, b) = (place / all.len(), place % all.len());
            let values = |k: usize| all[k].streams[..data.channels].iter().flatten();
            let sum: f64 = values(a)
                .zip(values(b))
                .map(|(a, b)| (a.conj() * b).re)
                .sum();
            Real::splat(sum + f64::from(a == b))
        };
        Self {
            strips: leaks.segments.iter().map(strip).collect(),
            products: (0..all.len().pow(2)).map(product).collect(),
        }
    }

    /// ½ gᵀ(1 + H)⁻¹g − ½ ln det(1 + H), with gₖ = eₖᵀ(1 − P)x and Hₖₗ = eₖᵀ(1 − P)eₗ. Here P is the
    /// fit of a [`Filter`] with `variance` and `correlation`. The `measurements` are the data's, and then each
    /// leak's.
    pub(super) fn log_gain(
        &self,
        measurements: &[Measurement],
        variance: [Real; 2],
        correlation: [Real; 2],
    ) -> Real {
        let (count, mut left) = (self.strips.len() + 1, self.products.clone());
        let mut filters: Vec<_> = (0..count)
            .map(|_| Filter::new(variance, correlation))
            .collect();
        dispatch!(Level::new(), _ => {
            take_out_fits(&mut filters, correlation, measurements, &mut left);
            eliminate(&mut left, count)
        })
    }
}

/// Subtracts aᵀPb from the lower triangle `left`, for every two sets of `measurements`. It is the energy
/// of [`Filter::read`], made bilinear.
#[inline(always)]
fn take_out_fits(
    filters: &mut [Filter],
    correlation: [Real; 2],
    measurements: &[Measurement],
    left: &mut [Real],
) {
    let (count, cells) = (filters.len(), measurements.len() / filters.len());
    // The mean before the measurement, the innovation, and the step that it causes.
    let mut terms = vec![[[Complex::default(); 3]; 2]; count];
    for cell in 0..cells {
        for (a, filter) in filters.iter_mut().enumerate() {
            let measurement = measurements[a * cells + cell];
            let before = [
                filter.mean[0] * correlation[0],
                filter.mean[1] * correlation[1],
            ];
            let expected = measurement.normal.times(before);
            filter.read(measurement);
            for i in 0..2 {
                let (overlap, mean) = (measurement.overlap[i], before[i]);
                let innovation = overlap - expected[i];
                terms[a][i] = [mean, innovation, filter.mean[i] - mean];
                for (sum, other) in left[a * count..=a * count + a].iter_mut().zip(&terms) {
                    let [other_mean, other_innovation, other_step] = other[i];
                    *sum = *sum
                        - overlap.dot(other_mean)
                        - mean.dot(other_innovation)
                        - innovation.dot(other_step);
                }
            }
        }
    }
}

/// Gaussian elimination on the lower triangle `left`, of all but its first row and column.
#[inline(always)]
fn eliminate(left: &mut [Real], count: usize) -> Real {
    let mut gain = Real::default();
    for k in (1..count).rev() {
        let pivot = left[k * count + k].clamp(1.0, f64::MAX);
        gain = gain + (left[k * count] * left[k * count] / pivot - pivot.map(f64::ln)) * 0.5;
        for row in 1..k {
            let ratio = left[k * count + row] / pivot;
            for column in 0..=row {
                left[row * count + column] =
                    left[row * count + column] - ratio * left[k * count + column];
            }
        }
    }
    gain
}

/// A column for each of the detector's errors: `[stream][bin of the fit][real, imaginary]`.
fn whitened_parts(fit: &Fit) -> Option<DMatrix<f64>> {
    let (segment, whitener, detector) = (fit.segment, fit.segment.whitener, &fit.geometry.detector);
    let band_hz = [whitener.band.low_hz, whitener.band.high_hz];
    let errors = detector
        .states_errors()
        .then(|| detector.response_errors(band_hz));
    let errors = errors.filter(|errors| !errors.is_empty())?;
    let (response, bins) = (
        fit.projection.response(segment, &fit.strain),
        fit.bins.len(),
    );
    let count = errors.iter().map(|own| own.parts).sum();
    let mut parts = DMatrix::<f64>::zeros(2 * bins * segment.streams.len(), count);
    let mut columns = bytemuck::cast_slice_mut::<f64, C64>(parts.as_mut_slice())
        .chunks_mut(bins * segment.streams.len());
    let members = whitener.stream_members();
    for own in errors.iter() {
        let mut columns: Vec<_> = columns.by_ref().take(own.parts).collect();
        let channels = whitener.members[own.member].clone();
        let witness =
            (segment.channels..members.len()).find(|&stream| members[stream] == own.member);
        let witness = witness.zip(whitener.witness(own.member));
        for (place, bin) in fit.bins.clone().enumerate() {
            let signal: Vec<C64> = channels.clone().map(|c| response[c][bin]).collect();
            let leaks = own.of(
                &signal,
                segment.frequency_hz(bin),
                segment.duration_s.recip(),
            );
            for (column, leak) in columns
                .iter_mut()
                .zip(leaks.as_slice().chunks(leaks.len() / own.parts))
            {
                for row in channels.clone() {
                    let weights = &segment.matrix(bin)[row * segment.channels..][channels.clone()];
                    column[row * bins + place] = weights.iter().zip(leak).map(|(w, e)| w * e).sum();
                }
                if let Some((stream, weights)) = witness {
                    column[stream * bins + place] =
                        leak[channels.len()] * weights[segment.node(bin)];
                }
            }
        }
    }
    Some(parts).filter(|parts| parts.norm().is_finite())
}

impl Fit<'_> {
    /// The relative standard error of hrss, from the noise and the calibration. Its relative `spread`
    /// over the sky map is added.
    pub(crate) fn relative_hrss_error(&self, spread: f64) -> f64 {
        let (strain, hypothesis) = (&self.strain[self.bins.clone()], &self.hypothesis);
        let dot = |a: &[Pair], b: &[Pair]| a.iter().zip(b).map(|(a, b)| a.dotc(b).re).sum::<f64>();
        // With C the posterior's covariance, overlaps b move the strain by C b, and hrss² by 2 h†C b.
        let pull = self
            .smoother(&hypothesis.envelope.loosened())
            .strain(strain);
        let mut variance = dot(strain, &pull);
        for leak in &Leaks::new(self).segments {
            let overlaps = Projection::new(leak, &hypothesis.aim, &hypothesis.shares).overlaps;
            variance += dot(&pull, &overlaps[self.bins.clone()]).powi(2);
        }
        let own = variance.sqrt() / dot(strain, strain).max(f64::MIN_POSITIVE);
        own.hypot(spread)
            .hypot(self.geometry.detector.scale_error())
    }
}
