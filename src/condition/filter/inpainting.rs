//! Takes out of whitened data all that any strain within a short hole could have put there, and so a
//! loud burst together with the filter's ringing (Zackay and others, arXiv:1908.05644).
//!
//! For the filter A and the hole's samples P, that is d − AP(P†A†AP)⁻¹P†A†d. Cutting the strain
//! instead would make its lines ring for seconds.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::{Filter, REACH_S};
use crate::condition::convolution::{add_shifted, mix};
use crate::transform::fft;

/// The solution ends when this many steps together have removed less than a unit of energy.
const PATIENCE: usize = 20;
const MAX_STEPS: usize = 600;

/// `[stream][sample]`, or the gains `[row × size + column][bin]` of a circular convolution.
type Rows = Vec<Vec<C64>>;

impl Filter {
    /// The longest hole.
    pub(in crate::condition) const HOLE_S: f64 = 4.0;

    /// `series` are this filter's output, and `hole` counts their samples.
    pub(in crate::condition) fn inpaint(&self, series: &mut [Vec<C64>], hole: Range<usize>) {
        let reach = self.whitener.band.samples(REACH_S);
        let mut rest = series;
        for group in &self.groups {
            let streams = rest.split_off_mut(..group.size).expect("one for each row");
            let (gains, n) = (&group.entries, group.size);
            let (first, len) = (hole.start as isize - reach as isize, hole.len() + 2 * reach);
            let around = |stream: &Vec<C64>| {
                let mut piece = vec![C64::ZERO; len];
                add_shifted(&mut piece, stream, -first);
                piece
            };
            let conjugate = |entry: usize| gains[entry % n * n + entry / n].iter().map(C64::conj);
            let adjoint: Rows = (0..n * n).map(|i| conjugate(i).collect()).collect();
            let data: Rows = streams.iter().map(around).collect();
            let weighted = convolve(&adjoint, &data, reach..reach + hole.len());
            let mut strain = solve(&lags(gains, n), weighted);
            for row in &mut strain {
                row.splice(..0, std::iter::repeat_n(C64::ZERO, reach));
                row.iter_mut().for_each(|value| *value = -*value);
            }
            for (stream, fit) in streams.iter_mut().zip(convolve(gains, &strain, 0..len)) {
                add_shifted(stream, &fit, first);
            }
        }
    }
}

/// The samples `kept` of `inputs` through `gains`.
fn convolve(gains: &[Vec<C64>], inputs: &[Vec<C64>], kept: Range<usize>) -> Rows {
    let len = gains[0].len();
    let spectrum = |input: &Vec<C64>| {
        let mut padded = input.clone();
        padded.resize(len, C64::ZERO);
        fft::forward(len).process(&mut padded);
        padded
    };
    let spectra: Rows = inputs.iter().map(spectrum).collect();
    let mut outputs = vec![vec![C64::ZERO; kept.len()]; inputs.len()];
    let places = outputs.iter_mut().map(Vec::as_mut_slice).collect();
    mix(gains, &spectra, kept.start, places);
    outputs
}

/// The impulse response of A†A, in a circle, for the `n` × `n` filter A with these `gains`.
fn lags(gains: &[Vec<C64>], n: usize) -> Rows {
    let len = gains[0].len();
    let entry = |entry: usize| {
        let product = |bin: usize| {
            let terms = gains.chunks(n);
            let terms = terms.map(|row| row[entry / n][bin].conj() * row[entry % n][bin]);
            terms.sum::<C64>() * len as f64
        };
        let mut values: Vec<C64> = (0..len).map(product).collect();
        fft::inverse(len).process(&mut values);
        values
    };
    (0..n * n).map(entry).collect()
}

/// The gains of a convolution with those `lags` that `samples` can have, each times `weight`.
fn shortened(lags: &[Vec<C64>], samples: usize, weight: impl Fn(usize) -> f64) -> Rows {
    let len = (2 * samples).next_power_of_two();
    let entry = |lags: &Vec<C64>| {
        let mut gains = vec![C64::ZERO; len];
        for lag in 0..samples {
            let scale = weight(lag) / len as f64;
            gains[lag] = lags[lag] * scale;
            gains[(len - lag) % len] = lags[(lags.len() - lag) % lags.len()] * scale;
        }
        fft::forward(len).process(&mut gains);
        gains
    };
    lags.iter().map(entry).collect()
}

/// The solution of the Toeplitz system with these `lags` and this right-hand side, by conjugate
/// gradients with T. Chan's circulant preconditioner (doi:10.1137/0909051).
fn solve(lags: &[Vec<C64>], mut residual: Rows) -> Rows {
    let (n, samples) = (residual.len(), residual[0].len());
    let system = shortened(lags, samples, |_| 1.0);
    let mut inverse = shortened(lags, samples, |lag| 1.0 - lag as f64 / samples as f64);
    for bin in 0..inverse[0].len() {
        let matrix = DMatrix::from_fn(n, n, |row, column| inverse[row * n + column][bin]);
        let matrix = matrix.try_inverse().unwrap_or(DMatrix::zeros(n, n));
        for (entry, gains) in inverse.iter_mut().enumerate() {
            gains[bin] = matrix[(entry / n, entry % n)];
        }
    }
    let dot = |a: &Rows, b: &Rows| -> f64 {
        let pairs = a.iter().flatten().zip(b.iter().flatten());
        pairs.map(|(a, b)| (a.conj() * b).re).sum()
    };
    let add = |sum: &mut Rows, factor: f64, term: &Rows| {
        let pairs = sum.iter_mut().flatten().zip(term.iter().flatten());
        pairs.for_each(|(sum, term)| *sum += term * factor);
    };
    let mut solution = vec![vec![C64::ZERO; samples]; n];
    let (mut direction, mut size, mut removed) = (solution.clone(), 1.0, Vec::new());
    for _ in 0..MAX_STEPS {
        let mut next = convolve(&inverse, &residual, 0..samples);
        let next_size = dot(&residual, &next);
        add(&mut next, next_size / size, &direction);
        (direction, size) = (next, next_size);
        let image = convolve(&system, &direction, 0..samples);
        let step = size / dot(&direction, &image);
        if !(step.is_finite() && step > 0.0) {
            break;
        }
        add(&mut solution, step, &direction);
        add(&mut residual, -step, &image);
        removed.push(step * size);
        if (removed.last_chunk::<PATIENCE>()).is_some_and(|last| last.iter().sum::<f64>() < 1.0) {
            break;
        }
    }
    solution
}
