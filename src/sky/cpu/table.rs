//! A response in single precision, laid out for vector loads.

use bytemuck::{Pod, Zeroable};

use crate::sky::SkyResponse;

/// Directions in a block: one 512-bit vector, and a HEALPix cell of 4 × 4 pixels.
pub(crate) const LANES: usize = 16;

/// Tables are padded with blind directions to a multiple of this many blocks.
pub(super) const BLOCKS_PER_TILE: usize = 4;

/// One quantity for each direction of a block.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Row(pub [f32; LANES]);

/// Blocks of equally many rows.
pub(super) struct Table {
    rows: Vec<Row>,
    rows_per_block: usize,
}

impl Table {
    /// `values` gives the rows of one of `len` lanes.
    pub(super) fn new<I: IntoIterator<Item = f64>>(
        len: usize,
        rows_per_block: usize,
        values: impl Fn(usize) -> I,
    ) -> Self {
        let blocks = len.div_ceil(LANES).next_multiple_of(BLOCKS_PER_TILE);
        let mut rows = vec![Row::zeroed(); blocks * rows_per_block];
        for index in 0..len {
            let block = &mut rows[index / LANES * rows_per_block..][..rows_per_block];
            for (row, value) in block.iter_mut().zip(values(index)) {
                row.0[index % LANES] = value as f32;
            }
        }
        Self {
            rows,
            rows_per_block,
        }
    }

    pub(super) fn of(response: &SkyResponse) -> Self {
        Self::new(response.grid().len(), response.row_count(), |direction| {
            response.rows(direction)
        })
    }

    pub(super) fn blocks(&self) -> usize {
        self.rows.len() / self.rows_per_block
    }

    #[inline(always)]
    pub(super) fn block(&self, index: usize) -> &[Row] {
        &self.rows[index * self.rows_per_block..][..self.rows_per_block]
    }
}
