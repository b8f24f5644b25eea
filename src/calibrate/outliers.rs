//! What is not the antenna's own noise, and whether the rest fits a model.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use crate::condition::robust::{around, lower_quartile, power_at, running_median};
use crate::condition::{Currents, Moments, Whitening, pooled};
use crate::statistics::chi_squared_tail;

/// In standard deviations. To drop the noise above it biases a power by less than 0.1%.
const LOUD: f64 = 4.3;
/// The strips over which a transient's energy is summed.
const WIDTHS: [usize; 4] = [2, 8, 32, 128];
/// The degrees of freedom of one channel's energy in a strip of one segment, at least. Hann's window
/// makes its four cells alike.
const FREEDOM: f64 = 4.1;
/// A line stands out from so many strips on each side.
const LINE_REACH: usize = 16;
/// The strips that are pooled to test a model.
const POOL: usize = 16;
/// A model that leaves less likely residuals does not fit.
const LEAST_P: f64 = 1e-3;

/// The moments of the `currents`, without the times at which a transient stands out of a strip.
pub(super) fn without_transients(currents: &Currents, whitenings: &[Whitening]) -> Vec<Moments> {
    let mut energies = currents.energies(whitenings);
    let (segments, strips) = (energies.len(), whitenings.len());
    let freedom = FREEDOM * whitenings[0].0.nrows() as f64;
    // Transients may touch most of the segments.
    let usual =
        |mut all: Vec<f64>, freedom: f64| lower_quartile(&mut all) / power_at(-0.674, freedom);
    for strip in 0..strips {
        let usual = usual(energies.iter().map(|own| own[strip]).collect(), freedom);
        energies.iter_mut().for_each(|own| own[strip] /= usual);
    }
    let mut is_loud = vec![vec![false; strips]; segments];
    for width in WIDTHS {
        for first in (0..strips - 1).step_by(width / 2) {
            let pool = first..strips.min(first + width);
            let freedom = freedom * pool.len() as f64;
            // What one strip shows by itself is left to the narrowest sum.
            let most = if width == WIDTHS[0] {
                f64::MAX
            } else {
                power_at(LOUD, freedom / pool.len() as f64)
            };
            let sum = |own: &Vec<f64>| own[pool.clone()].iter().map(|x| x.min(most)).sum();
            let sums: Vec<f64> = energies.iter().map(sum).collect();
            let limit = usual(sums.clone(), freedom) * power_at(LOUD, freedom);
            let wider = first.saturating_sub(width / 2)..strips.min(pool.end + width / 2);
            for segment in (0..segments).filter(|&segment| sums[segment] > limit) {
                for own in &mut is_loud[around(segment, 1, segments)] {
                    own[wider.clone()].fill(true);
                }
            }
        }
    }
    currents.moments(|segment, strip| !is_loud[segment][strip])
}

/// The strips whose `residuals` stand out from those around them, with their neighbours.
pub(super) fn lines(residuals: &[(DMatrix<C64>, f64)]) -> Vec<bool> {
    let powers: Vec<f64> = residuals.iter().map(|own| own.0.trace().re).collect();
    let usual = running_median(&powers, LINE_REACH);
    let stands_out = |strip: usize| {
        let (matrix, samples) = &residuals[strip];
        *samples > 0.0
            && powers[strip] > usual[strip] * power_at(LOUD, 2.0 * samples * matrix.nrows() as f64)
    };
    (0..powers.len())
        .map(|strip| around(strip, 1, powers.len()).any(stands_out))
        .collect()
}

/// How far the residuals of a model are from white noise.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Misfit {
    /// χ² for each degree of freedom, of the residuals' covariance matrix in each 16 Hz.
    pub reduced_chi_squared: f64,
    /// The chance of as much in the model's own noise.
    pub p_value: f64,
    /// The model's resonances at which a line is left.
    pub uncancelled_lines: usize,
}

impl Misfit {
    /// For a model with so many `fitted` parameters. The `lines` are left out.
    pub(super) fn new(whitenings: &[Whitening], moments: &[Moments], fitted: usize) -> Self {
        let each = whitenings.iter().zip(moments);
        let mut strips: Vec<_> = each
            .map(|(own, moments)| (own.residuals(moments), moments.samples))
            .collect();
        let (lines, resonances) = (lines(&strips), Whitening::resonances(whitenings));
        for (strip, _) in strips
            .iter_mut()
            .zip(&lines)
            .filter(|(_, is_line)| **is_line)
        {
            strip.1 = 0.0;
        }
        let (mut chi_squared, mut freedom) = (0.0, -(fitted as f64));
        for (matrix, samples) in strips.chunks(POOL).map(pooled).filter(|pool| pool.1 > 0.0) {
            chi_squared += samples
                * (&matrix - DMatrix::identity(matrix.nrows(), matrix.nrows())).norm_squared();
            freedom += matrix.len() as f64;
        }
        let runs = crate::condition::robust::runs(lines.len(), |strip| resonances[strip]);
        Self {
            reduced_chi_squared: chi_squared / freedom.max(1.0),
            p_value: chi_squared_tail(chi_squared, freedom.max(1.0)),
            uncancelled_lines: runs
                .into_iter()
                .filter(|run| lines[run.clone()].iter().all(|&line| line))
                .count(),
        }
    }

    /// Whether the model describes the data. A foreign line or two may lie on resonances.
    pub fn fits(&self) -> bool {
        self.p_value >= LEAST_P && self.uncancelled_lines <= 2
    }
}
