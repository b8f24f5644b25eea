//! Products of small complex matrices, by plain loops over their columns.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

pub(super) fn add_scaled(sum: &mut [C64], factor: C64, values: &[C64]) {
    sum.iter_mut()
        .zip(values)
        .for_each(|(s, v)| *s += factor * v);
}

pub(crate) fn product(left: &DMatrix<C64>, right: &DMatrix<C64>) -> DMatrix<C64> {
    let rows = left.nrows();
    let mut result = DMatrix::zeros(rows, right.ncols());
    let columns = result.as_mut_slice().chunks_mut(rows);
    for (sum, factors) in columns.zip(right.as_slice().chunks(right.nrows())) {
        for (values, &factor) in left.as_slice().chunks(rows).zip(factors) {
            add_scaled(sum, factor, values);
        }
    }
    result
}

/// `gains · gains†`.
pub(super) fn covariance(gains: &DMatrix<C64>) -> DMatrix<C64> {
    let rows = gains.nrows();
    let mut result = DMatrix::zeros(rows, rows);
    for source in gains.as_slice().chunks(rows) {
        for (sum, gain) in result.as_mut_slice().chunks_mut(rows).zip(source) {
            add_scaled(sum, gain.conj(), source);
        }
    }
    result
}

/// Not a number where there is none, as for the response at zero frequency.
pub(super) fn inverse(matrix: DMatrix<C64>) -> DMatrix<C64> {
    let size = matrix.nrows();
    let inverse = matrix.lu().try_inverse();
    inverse.unwrap_or_else(|| DMatrix::from_element(size, size, f64::NAN.into()))
}
