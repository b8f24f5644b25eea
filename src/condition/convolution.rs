//! Filtering piece by piece, with the FFT.

use fearless_simd::{Level, dispatch};
use num_complex::Complex64 as C64;

use crate::transform::fft;

/// Takes a piece's `spectra` through `gains`, which are `[output][input]`, and back to time. Each of
/// `outputs` gets its samples from `first` on.
pub(super) fn mix(
    gains: &[Vec<C64>],
    spectra: &[Vec<C64>],
    first: usize,
    outputs: Vec<&mut [C64]>,
) {
    let mut sum = vec![C64::ZERO; spectra[0].len()];
    for (output, row) in outputs.into_iter().zip(gains.chunks(spectra.len())) {
        sum.fill(C64::ZERO);
        for (gains, spectrum) in row.iter().zip(spectra) {
            add_products(&mut sum, gains, spectrum);
        }
        fft::inverse(sum.len()).process(&mut sum);
        output.copy_from_slice(&sum[first..][..output.len()]);
    }
}

fn add_products(sums: &mut [C64], gains: &[C64], spectrum: &[C64]) {
    dispatch!(Level::new(), _ => for ((sum, gain), value) in sums.iter_mut().zip(gains).zip(spectrum) {
        *sum += gain * value;
    });
}

/// Adds `source` to `sum`, with its first sample at `place`, as far as the two overlap.
pub(super) fn add_shifted(sum: &mut [C64], source: &[C64], place: isize) {
    let sums = sum.iter_mut().skip(place.max(0) as usize);
    let source = source.iter().skip((-place).max(0) as usize);
    sums.zip(source).for_each(|(sum, value)| *sum += value);
}

/// Cuts series of one length into pieces of `len`: `[piece][series]`.
pub(super) fn cut_alike(series: &mut [Vec<C64>], len: usize) -> Vec<Vec<&mut [C64]>> {
    let mut pieces: Vec<Vec<&mut [C64]>> = Vec::new();
    pieces.resize_with(series[0].len().div_ceil(len), Vec::new);
    for one in series {
        let parts = pieces.iter_mut().zip(one.chunks_mut(len));
        parts.for_each(|(piece, part)| piece.push(part));
    }
    pieces
}
