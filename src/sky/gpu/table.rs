//! The table of patterns and delays, which stays on the device.

use bytemuck::Zeroable;

use crate::gpu::{Buffer, Device, WORKGROUP};
use crate::sky::SkyResponse;

/// Four rows, for the directions of a workgroup.
type Quads = [[f32; 4]; WORKGROUP];

/// As much of the table as one binding holds. Blind directions fill its last workgroup.
pub(super) struct Segment {
    pub(super) buffer: Buffer,
    pub(super) first_direction: usize,
    pub(super) directions: usize,
}

impl Segment {
    pub(super) fn upload_all(
        device: &Device,
        response: &SkyResponse,
        max_bytes: usize,
    ) -> Vec<Self> {
        let (quads, total) = (response.row_count().div_ceil(4), response.grid().len());
        let len = WORKGROUP * (max_bytes / (quads * size_of::<Quads>())).max(1);
        let upload = |first_direction: usize| {
            let directions = len.min(total - first_direction);
            let mut table = vec![Quads::zeroed(); directions.div_ceil(WORKGROUP) * quads];
            for index in 0..directions {
                for (row, value) in response.rows(first_direction + index).enumerate() {
                    table[index / WORKGROUP * quads + row / 4][index % WORKGROUP][row % 4] =
                        value as f32;
                }
            }
            Self {
                buffer: device.upload(&table),
                first_direction,
                directions,
            }
        };
        (0..total).step_by(len).map(upload).collect()
    }
}
