//! Directions for one site, taken straight from a candidate's pixels. The paper has two.

use nalgebra::{DMatrix, DVector, Matrix3};
use num_complex::Complex64 as C64;

use super::geometry::{Aim, CLOSELY, Geometry};
use super::pair::{Normal, Pair, collect};
use crate::Direction;
use crate::compute::ModePixel;
use crate::sky::healpix;

/// d†P(n)d, where P projects on the signals that the direction n allows (Foffa and Sturani; Klimenko
/// and others, arXiv:1511.05999). It is twice a log likelihood ratio.
fn likelihood(aim: &Aim, pixel: &ModePixel) -> f64 {
    let (mut normal, mut overlap) = (Normal::default(), Pair::zeros());
    let rows = pixel.whitener.chunks_exact(pixel.amplitudes.len());
    for (row, amplitude) in rows.zip(&pixel.amplitudes) {
        let each = row.iter().zip(aim.patterns);
        let response: Pair = each.map(|(w, f)| collect(f, w.conj())).sum();
        normal.add_scaled(Normal::outer(response), 1.0);
        overlap += response * *amplitude;
    }
    overlap.dotc(&normal.regulated(1e-12).solve(overlap)).re
}

/// The cell of the grid of `nside` where the likelihood of `pixel` has its peak next to `rough`.
pub(crate) fn grid_direction(
    geometry: &Geometry,
    pixel: &ModePixel,
    rough: Direction,
    nside: u32,
) -> Direction {
    /// The evidence has tried this grid.
    const ROUGH_DEPTH: u8 = 2;
    let (finest, mut best) = (nside.ilog2() as u8, rough);
    for depth in (ROUGH_DEPTH + 1).min(finest)..=finest {
        let own = healpix::index(depth, best);
        let cells = healpix::neighbours(depth, own).into_iter().chain([own]);
        let centres = cells.map(|cell| healpix::centre(depth, cell));
        let scored = centres.map(|centre| (likelihood(&geometry.aim(centre), pixel), centre));
        best = scored
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(best, |(_, centre)| centre);
    }
    best
}

/// The direction that maximises the likelihood summed over `pixels`.
pub(crate) fn likeliest_direction(geometry: &Geometry, pixels: &[ModePixel]) -> Direction {
    let sum = |aim: &Aim| {
        0.5 * pixels
            .iter()
            .map(|pixel| likelihood(aim, pixel))
            .sum::<f64>()
    };
    let sums = |aims: &[Aim]| aims.iter().map(sum).collect();
    geometry
        .climb(&geometry.global_maximum(3, sums), 0.02, CLOSELY, sums)
        .direction
}

/// The smallest r among `pixels`, and the direction from those with r below `max_r`, if any.
///
/// A wave's tensor has a null eigenvector, along its direction. With the eigenvalues ordered by
/// size, r = √2|λ₀|/√(λ₁² + λ₂²) says how far a pixel is from that. The eigenvectors are averaged
/// as axes, with weights 1/r.
pub(crate) fn determinant_direction(
    geometry: &Geometry,
    pixels: &[ModePixel],
    max_r: f64,
) -> (f64, Option<Direction>) {
    let mut smallest_r = 1.0_f64;
    let mut axes = Matrix3::zeros();
    for pixel in pixels {
        let n = pixel.amplitudes.len();
        let whitener = DMatrix::from_row_slice(n, n, &pixel.whitener);
        let Some(modes) = whitener
            .lu()
            .solve(&DVector::from_column_slice(&pixel.amplitudes))
        else {
            continue;
        };
        // Of two quadratures, take the phase with most energy: for a linearly polarised wave, the
        // other one is pure noise.
        let turn = C64::cis(-0.5 * pixel.amplitudes.iter().map(|d| d * d).sum::<C64>().arg());
        let terms = geometry.detector.tensors().iter().zip(&modes);
        let tensor: Matrix3<f64> = terms.map(|(tensor, h)| tensor * (h * turn).re).sum();
        let Some(eigen) = tensor.normalize().try_symmetric_eigen(1e-12, 100) else {
            continue;
        };
        let null = eigen.eigenvalues.iamin();
        let size = eigen.eigenvalues[null].abs();
        let r = size * (2.0 / (eigen.eigenvalues.norm_squared() - size * size)).sqrt();
        smallest_r = smallest_r.min(r);
        if r < max_r {
            let axis = eigen.eigenvectors.column(null);
            axes += axis * axis.transpose() / r.max(1e-9);
        }
    }
    let mean_axis = || {
        let eigen = axes.symmetric_eigen();
        Direction::of(eigen.eigenvectors.column(eigen.eigenvalues.imax()).into()).upper()
    };
    (smallest_r, (smallest_r < max_r).then(mean_axis))
}
