//! A response in single precision, laid out for vector loads.

use bytemuck::{Pod, Zeroable};

use crate::sky::SkyResponse;

/// Directions in a patch: one 512-bit vector, and a HEALPix cell of 4 × 4 pixels.
pub(crate) const LANES: usize = 16;

/// Tables are padded with blind directions to a multiple of this many patches.
pub(super) const PATCHES_PER_TILE: usize = 4;

/// One quantity for each direction of a patch.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Row(pub [f32; LANES]);

/// Patches of equally many rows.
pub(super) struct Table {
    rows: Vec<Row>,
    rows_per_patch: usize,
}

impl Table {
    /// `values` gives the rows of one of `len` lanes.
    pub(super) fn new<I: IntoIterator<Item = f64>>(
        len: usize,
        rows_per_patch: usize,
        values: impl Fn(usize) -> I,
    ) -> Self {
        let patches = len.div_ceil(LANES).next_multiple_of(PATCHES_PER_TILE);
        let mut rows = vec![Row::zeroed(); patches * rows_per_patch];
        for index in 0..len {
            let patch = &mut rows[index / LANES * rows_per_patch..][..rows_per_patch];
            for (row, value) in patch.iter_mut().zip(values(index)) {
                row.0[index % LANES] = value as f32;
            }
        }
        Self {
            rows,
            rows_per_patch,
        }
    }

    pub(super) fn of(response: &SkyResponse) -> Self {
        Self::new(response.grid().len(), response.row_count(), |direction| {
            response.rows(direction)
        })
    }

    pub(super) fn patches(&self) -> usize {
        self.rows.len() / self.rows_per_patch
    }

    #[inline(always)]
    pub(super) fn patch(&self, index: usize) -> &[Row] {
        &self.rows[index * self.rows_per_patch..][..self.rows_per_patch]
    }
}
