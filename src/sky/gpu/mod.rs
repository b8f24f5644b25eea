//! The scan and the sums as compute shaders. The table of directions stays on the device.

mod batch;
pub(crate) mod shader;
pub(crate) mod sums;
mod table;
mod tasks;

use std::sync::{Arc, Mutex};

use bytemuck::{Pod, Zeroable};

use super::{Effort, Layer, Peak, SkyResponse};
use crate::gpu::{Buffer, Commands, Device, Kernel, Traffic, WORKGROUP};
use crate::threads::lock;
use crate::{Monitor, Result};
use batch::KnownAnswer;
pub(crate) use batch::{Batch, Receipt};
pub(crate) use sums::DeviceTable;
use table::Segment;
use tasks::Packed;
pub(crate) use tasks::{DENSE_TASKS, Eight, TASK_PIXELS, Task, push_layer};

/// How far a GPU may stray from the CPU in a check. Rounding stays a hundred times lower.
pub(crate) const TOLERANCE: f64 = 1e-3;

/// The most directions that a workgroup takes. The dense scan loops over each, and lavapipe silently
/// stops at 65,535.
const MAX_SLAB: usize = 128 * WORKGROUP;
/// The fewest, unless the grid is smaller: the closing reduction costs about four directions.
const MIN_SLAB: usize = 8 * WORKGROUP;
/// The most channels whose matrices, for a workgroup's directions, fit any device's shared memory.
const DENSE_CHANNELS: usize = 6;

/// How work is cut up. The device's own limits apply as well.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) buffer_bytes: usize,
    /// Tasks in a dispatch. That many pixels still make one row of workgroups.
    pub(crate) tasks: usize,
    /// Pixels × directions × channels in a submission. Drivers reset a GPU that is busy for 2 s.
    pub(crate) work: usize,
    /// Slabs are shortened until a dispatch has this many workgroups.
    pub(crate) busy_workgroups: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            buffer_bytes: 64 << 20,
            tasks: 32_768,
            // About 30 GFLOP: 0.3 s on a weak integrated GPU of 100 GFLOP/s.
            work: 1 << 30,
            busy_workgroups: 4096,
        }
    }
}

/// Twin: `Dispatch` in the shaders.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Dispatch {
    first_direction: u32,
    directions: u32,
    slab_len: u32,
    first_slab: u32,
    slabs: u32,
    tasks: u32,
    regulator: f32,
}

/// Tasks on the device.
pub(crate) struct Scan<'a> {
    pub(crate) layers: &'a Buffer,
    pub(crate) tasks: &'a Buffer,
    pub(crate) pixels: &'a Buffer,
    pub(crate) live_tasks: &'a Buffer,
    pub(crate) capacity: usize,
    /// Whether they are all live, and come [`DENSE_TASKS`] to a layer. See [`GpuSky::has_dense`].
    pub(crate) dense: bool,
    /// Whether few are expected to be live, so that each slab would add many idle workgroups.
    pub(crate) scattered: bool,
}

/// One detector's sky on one device.
pub(crate) struct GpuSky {
    pub(crate) device: Arc<Device>,
    pub(crate) response: Arc<SkyResponse>,
    pub(crate) limits: Limits,
    scan: Kernel,
    dense: Option<Kernel>,
    reduce: Kernel,
    sums: [Kernel; 2],
    segments: Vec<Segment>,
    known: KnownAnswer,
    traffic: Mutex<Traffic>,
}

impl GpuSky {
    pub(super) fn new(
        device: Arc<Device>,
        response: Arc<SkyResponse>,
        mut limits: Limits,
    ) -> Result<Self> {
        let own = device.handle.limits();
        let binding = own.max_storage_buffer_binding_size.min(own.max_buffer_size);
        limits.buffer_bytes = binding.min(limits.buffer_bytes as u64) as usize;
        device.clone().guard(|| {
            let [scan, dense] =
                [shader::SCAN, shader::DENSE].map(|text| shader::fitted(text, response.sites()));
            let is_dense = response.sites().len() == 1 && response.channels() <= DENSE_CHANNELS;
            let segments = Segment::upload_all(&device, &response, limits.buffer_bytes);
            Ok(Self {
                scan: device.kernel(&scan, "scan"),
                dense: is_dense.then(|| device.kernel(&dense, "dense")),
                reduce: device.kernel(&scan, "reduce"),
                sums: ["sum", "reduce"].map(|entry| device.kernel(sums::SOURCE, entry)),
                known: KnownAnswer::new(&device, &response, segments[0].directions),
                traffic: Mutex::default(),
                segments,
                device,
                response,
                limits,
            })
        })
    }

    pub(crate) fn batch<'a>(&'a self, monitor: &'a dyn Monitor) -> Batch<'a> {
        Batch::new(self, monitor)
    }

    /// Whether there is a faster scan for whole layers.
    pub(crate) fn has_dense(&self) -> bool {
        self.dense.is_some()
    }

    /// What one task adds to a submission's work.
    pub(crate) fn task_work(&self) -> usize {
        TASK_PIXELS * self.response.grid().len() * self.response.channels()
    }

    /// The most tasks that the buffers hold, with `stride` values in a pixel.
    pub(crate) fn most_tasks(&self, stride: usize) -> usize {
        let slabs = self.response.grid().len() / MAX_SLAB + self.segments.len();
        let bytes = (stride * size_of::<Eight>()).max(slabs * TASK_PIXELS * size_of::<Peak>());
        self.limits
            .tasks
            .min(self.limits.buffer_bytes / bytes)
            .max(1)
    }

    fn count(&self, more: Traffic) {
        let mut traffic = lock(&self.traffic);
        traffic.dispatches += more.dispatches;
        traffic.bytes_up += more.bytes_up;
        traffic.bytes_down += more.bytes_down;
    }

    pub(crate) fn traffic(&self) -> Traffic {
        *lock(&self.traffic)
    }

    /// Tries every direction for every pixel. The peaks are in a scratch buffer.
    pub(crate) fn scan_tasks(&self, commands: &mut Commands, scan: &Scan) -> Buffer {
        self.scan_first(commands, scan, self.response.grid().len(), "peaks")
    }

    fn scan_first(
        &self,
        commands: &mut Commands,
        scan: &Scan,
        directions: usize,
        scratch: &'static str,
    ) -> Buffer {
        let (kernel, groups) = match self.dense.as_ref().filter(|_| scan.dense) {
            Some(dense) => (dense, scan.capacity / DENSE_TASKS),
            None => (&self.scan, scan.capacity),
        };
        let wanted = if scan.scattered {
            1
        } else {
            self.limits.busy_workgroups.div_ceil(groups)
        };
        let slab_len =
            (directions.div_ceil(wanted).next_multiple_of(WORKGROUP)).clamp(MIN_SLAB, MAX_SLAB);
        let parts = self.segments.iter().map(|segment| {
            let own = directions
                .saturating_sub(segment.first_direction)
                .min(segment.directions);
            (segment, own, own.div_ceil(slab_len))
        });
        let mut job = Dispatch {
            slab_len: slab_len as u32,
            slabs: parts.clone().map(|(_, _, slabs)| slabs as u32).sum(),
            tasks: scan.capacity as u32,
            regulator: self.response.regulator() as f32,
            ..Dispatch::zeroed()
        };
        let bytes = scan.capacity * TASK_PIXELS * size_of::<Peak>();
        let each = self
            .device
            .scratch("slab peaks", bytes * job.slabs as usize);
        for (segment, own, slabs) in parts.filter(|&(_, own, _)| own > 0) {
            (job.first_direction, job.directions) = (segment.first_direction as u32, own as u32);
            let mut buffers = vec![
                (1, &segment.buffer),
                (2, scan.layers),
                (3, scan.tasks),
                (4, scan.pixels),
                (5, &each),
            ];
            buffers.extend((!scan.dense).then_some((6, scan.live_tasks)));
            commands.dispatch(kernel, &job, &buffers, [groups, slabs]);
            job.first_slab += slabs as u32;
        }
        let peaks = self.device.scratch(scratch, bytes);
        commands.each(
            &self.reduce,
            &job,
            &[(5, &each), (7, &peaks)],
            scan.capacity * TASK_PIXELS,
        );
        peaks
    }

    /// Whether `layers` go to the dense scan, and their tasks.
    fn pack(&self, layers: &[Layer], effort: Effort) -> (bool, Vec<Packed>) {
        let dense = self.has_dense() && !matches!(effort, Effort::Above(_));
        let stride = layers
            .iter()
            .map(|layer| layer.stride(&self.response))
            .max();
        let most = (self.most_tasks(stride.unwrap_or(1))).min(self.limits.work / self.task_work());
        let together = if dense { DENSE_TASKS } else { 1 };
        (dense, Packed::split(&self.response, layers, together, most))
    }

    /// Roughly what [`Self::scan`] would take, without running it.
    pub(super) fn expected_traffic(&self, layers: &[Layer], effort: Effort) -> Traffic {
        let (_, parts) = self.pack(layers, effort);
        let tasks: usize = parts.iter().map(|part| part.tasks.len()).sum();
        Traffic {
            dispatches: (parts.len() * (self.segments.len() + 3)) as u64,
            bytes_up: parts.iter().map(Packed::bytes).sum::<usize>() as u64,
            bytes_down: (tasks * TASK_PIXELS * size_of::<Peak>()) as u64,
        }
    }

    /// [`Self::scan_tasks`] for pixels that the host has made.
    pub(super) fn scan(
        &self,
        layers: &[Layer],
        effort: Effort,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        let (dense, parts) = self.pack(layers, effort);
        self.device.guard(|| {
            let (mut batch, mut receipts) = (self.batch(monitor), Vec::new());
            for part in &parts {
                let capacity = part.tasks.len();
                batch.begin(capacity * self.task_work())?;
                let scan = Scan {
                    layers: &batch.commands.upload(&part.layers),
                    tasks: &batch.commands.upload(&part.tasks),
                    pixels: &batch.commands.upload(&part.pixels),
                    live_tasks: &batch.commands.upload(&[capacity as u32]),
                    capacity,
                    dense,
                    scattered: false,
                };
                let peaks = self.scan_tasks(&mut batch.commands, &scan);
                receipts.push(batch.read(&[(&peaks, 0..2 * capacity * TASK_PIXELS)]));
            }
            batch.submit();
            let mut peaks = Vec::new();
            for (part, receipt) in parts.iter().zip(receipts) {
                peaks.extend(part.unpad(bytemuck::cast_slice(&self.receive(receipt)?[0])));
            }
            Ok(peaks)
        })
    }

    /// Spoils the table, as a fault of the device's memory would.
    #[cfg(test)]
    pub(crate) fn spoil(&mut self) {
        self.segments[0].buffer = self.device.buffer(self.segments[0].buffer.size() as usize);
    }
}
