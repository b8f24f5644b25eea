//! A sphere's sky as a tree of cells, each of sixteen smaller ones.
//!
//! A direction allows a plane of mode amplitudes, spanned by F₊ and F×. A cell keeps one plane near
//! its middle, and the sine of the greatest angle by which a plane of the cell leaves it. Both are
//! measured from the response, so the bounds assume nothing about its shape.

use nalgebra::{Matrix5x2, Vector5};
use rayon::prelude::*;

use super::table::{LANES, Table};
use crate::sky::SkyResponse;

/// The quadrupole modes of a sphere.
pub(super) const MODES: usize = 5;

/// The row of a level's table that holds the sine, after the plane.
pub(super) const SINE_ROW: usize = 2 * MODES;

/// Fewer cells than this are too wide to rule out. Every level is thus whole blocks.
const MIN_CELLS: usize = 96;

/// An orthonormal pair of columns; a column is zero where a polarisation is not seen.
type Plane = Matrix5x2<f64>;

/// The cells of one size.
pub(super) struct Level {
    pub table: Table,
    pub cells: usize,
}

/// The levels from fine to coarse. A coarse grid has none.
pub(super) fn levels(response: &SkyResponse) -> Vec<Level> {
    let directions = response.grid().len();
    let sizes = std::iter::successors(Some(LANES), |size| Some(size * LANES));
    sizes
        .take_while(|size| directions / size >= MIN_CELLS)
        .map(|size| {
            let cells: Vec<_> = (0..directions / size)
                .into_par_iter()
                .map(|cell| summarise(response, cell * size, size))
                .collect();
            let table = Table::new(cells.len(), SINE_ROW + 1, |cell| {
                let (plane, sine) = cells[cell];
                (0..SINE_ROW)
                    .map(move |row| plane[(row / 2, row % 2)])
                    .chain([sine])
            });
            Level {
                table,
                cells: cells.len(),
            }
        })
        .collect()
}

fn summarise(response: &SkyResponse, first: usize, size: usize) -> (Plane, f64) {
    let planes: Vec<Plane> = (first..first + size)
        .map(|direction| {
            orthonormal(Plane::from_row_slice(
                response.patterns(direction).as_flattened(),
            ))
        })
        .collect();
    // In NESTED order this one touches the middle. Projecting it on all the planes centres it.
    let near = planes[size / 4 - 1];
    let middle = orthonormal(planes.iter().map(|plane| plane * plane.tr_mul(&near)).sum());
    let sines_squared = planes.iter().map(|plane| {
        let outside = plane - middle * middle.tr_mul(plane);
        let gram = outside.tr_mul(&outside);
        let half_gap = (gram.m11 - gram.m22) / 2.0;
        gram.trace() / 2.0 + (half_gap * half_gap + gram.m12 * gram.m12).sqrt()
    });
    (middle, sines_squared.fold(0.0, f64::max).min(1.0).sqrt())
}

fn orthonormal(plane: Plane) -> Plane {
    let least = 1e-9 * plane.norm();
    let unit = |column: Vector5<f64>| column.try_normalize(least).unwrap_or_default();
    let first = unit(plane.column(0).into());
    let second = unit(plane.column(1) - first * first.dot(&plane.column(1)));
    Plane::from_columns(&[first, second])
}
