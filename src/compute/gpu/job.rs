//! What the shaders know of a plane.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32 as C32;

use crate::compute::SHORTEST_SHIFT_S;
use crate::compute::tiling::{Plane, Tiling};
use crate::condition::NODE_STEP_HZ;
use crate::gpu::{Buffer, Device};
use crate::sky::MAX_CHANNELS;

/// Twin: `Job` in the shaders, where the fields are explained.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Job {
    pub(super) plane: u32,
    pub(super) first_sheet: u32,
    pub(super) sheets: u32,
    pub(super) sheets_per_block: u32,
    pub(super) channels: u32,
    pub(super) members: u32,
    pub(super) pairs: u32,
    pub(super) is_coherent: u32,
    pub(super) is_box: u32,
    pub(super) first_layer: u32,
    pub(super) layers: u32,
    pub(super) len: u32,
    pub(super) shapes: u32,
    pub(super) lengths: u32,
    pub(super) bins: u32,
    pub(super) phase_bins: u32,
    pub(super) bins_per_node: u32,
    pub(super) first_centre: i32,
    pub(super) spacing: i32,
    pub(super) done: u32,
    pub(super) radix: u32,
    pub(super) span_start: u32,
    pub(super) span_len: u32,
    pub(super) shift_unit: u32,
    pub(super) first_slide: u32,
    pub(super) slides: u32,
    pub(super) groups: u32,
    pub(super) rows_per_group: u32,
    pub(super) queue: u32,
    pub(super) most_tiles: u32,
    pub(super) most_entries: u32,
    pub(super) most_terms: u32,
    pub(super) most_work: u32,
    pub(super) stamp: u32,
    pub(super) term_floor: f32,
    pub(super) spacing_hz: f32,
    pub(super) rate_hz: f32,
    pub(super) turns_per_column: f32,
    pub(super) padding: [u32; 2],
    pub(super) sites: [[u32; 4]; MAX_CHANNELS],
}

/// A plane on the device.
pub(super) struct DevicePlane {
    /// With all that is the same for every batch.
    pub(super) job: Job,
    pub(super) shapes: Buffer,
    pub(super) window: Buffer,
    pub(super) phases: Buffer,
}

impl DevicePlane {
    pub(super) fn new(device: &Device, tiling: &Tiling, index: usize) -> Self {
        let plane: &Plane = &tiling.planes[index];
        let (bank, step_s) = (&plane.bank, plane.bank.step_s());
        let block_s = bank.len() as f64 * step_s;
        let mut sites = [[0; 4]; MAX_CHANNELS];
        for (site, (channels, &reach)) in sites
            .iter_mut()
            .zip(tiling.members.iter().zip(&plane.reach))
        {
            *site = [channels.start, channels.end, reach, 0].map(|value| value as u32);
        }
        let phases = plane
            .sheets
            .iter()
            .flat_map(|sheet| sheet.phases.iter().copied());
        Self {
            job: Job {
                plane: index as u32,
                sheets_per_block: plane.sheets.len() as u32,
                channels: tiling.channels() as u32,
                members: tiling.members.len() as u32,
                is_coherent: tiling.coherent.into(),
                is_box: plane.packets_hz.is_none().into(),
                first_layer: plane.layers.start as u32,
                layers: plane.layers.len() as u32,
                len: bank.len() as u32,
                shapes: plane.shapes.len() as u32,
                lengths: plane.lengths as u32,
                bins: tiling.band.bins(block_s).len() as u32,
                phase_bins: plane.sheets[0].phases.len() as u32,
                bins_per_node: (block_s * NODE_STEP_HZ) as u32,
                first_centre: bank.centre(plane.layers.start, tiling.band.low_hz) as i32,
                spacing: (bank.spacing_hz() * block_s) as i32,
                shift_unit: (SHORTEST_SHIFT_S / step_s) as u32,
                term_floor: tiling.term_floor,
                spacing_hz: bank.spacing_hz() as f32,
                rate_hz: step_s.recip() as f32,
                turns_per_column: plane.turns_per_column(),
                sites,
                ..Job::zeroed()
            },
            shapes: device.upload(&plane.shapes),
            window: device.upload(&bank.window().collect::<Vec<_>>()),
            phases: device.upload(&phases.collect::<Vec<C32>>()),
        }
    }
}

impl Job {
    /// The pixels of all channels in a sheet.
    pub(super) fn points(&self) -> usize {
        self.channels as usize * self.layers as usize * self.len as usize
    }

    /// The energies of all members and bands in a sheet.
    pub(super) fn band_sums(&self) -> usize {
        self.members as usize * (self.shapes / self.lengths) as usize * self.len as usize
    }

    /// The most that a sheet takes of one buffer.
    pub(super) fn sheet_bytes(&self) -> usize {
        (size_of::<C32>() * self.points()).max(size_of::<f32>() * self.band_sums())
    }
}
