//! The scan as compute shaders. The table of directions stays on the device.

mod batch;
pub(crate) mod shader;
mod table;
mod tasks;

use std::sync::{Arc, Mutex};

use bytemuck::{Pod, Zeroable};

use super::{Layer, Peak, SkyResponse};
use crate::gpu::{Buffer, Commands, Device, Kernel, Traffic, WORKGROUP};
use crate::threads::lock;
use crate::{Monitor, Result};
use batch::Batch;
use batch::KnownAnswer;
use table::Segment;
use tasks::Packed;
use tasks::{DENSE_TASKS, Eight, TASK_PIXELS};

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
struct Scan<'a> {
    layers: &'a Buffer,
    tasks: &'a Buffer,
    pixels: &'a Buffer,
    capacity: usize,
}

/// One detector's sky on one device.
pub(crate) struct GpuSky {
    pub(crate) device: Arc<Device>,
    pub(crate) response: Arc<SkyResponse>,
    pub(crate) limits: Limits,
    /// One site with few channels has a faster one, which takes [`DENSE_TASKS`] of a layer at once.
    scan: Kernel,
    together: usize,
    reduce: Kernel,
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
        limits.buffer_bytes = limits.buffer_bytes.min(device.largest_buffer());
        device.clone().guard(|| {
            let [scan, dense] =
                [shader::SCAN, shader::DENSE].map(|text| shader::fitted(text, response.sites()));
            let is_dense = response.sites().len() == 1 && response.channels() <= DENSE_CHANNELS;
            let together = if is_dense { DENSE_TASKS } else { 1 };
            let segments = Segment::upload_all(&device, &response, limits.buffer_bytes);
            Ok(Self {
                scan: match is_dense {
                    true => device.kernel(&dense, "dense"),
                    false => device.kernel(&scan, "scan"),
                },
                together,
                reduce: device.kernel(&scan, "reduce"),
                known: KnownAnswer::new(&device, &response, segments[0].directions, together),
                traffic: Mutex::default(),
                segments,
                device,
                response,
                limits,
            })
        })
    }

    /// What one task adds to a submission's work.
    fn task_work(&self) -> usize {
        TASK_PIXELS * self.response.grid().len() * self.response.channels()
    }

    /// The most tasks that the buffers hold, with `stride` values in a pixel.
    fn most_tasks(&self, stride: usize) -> usize {
        let slabs = self.response.grid().len() / MAX_SLAB + self.segments.len();
        let bytes = (stride * size_of::<Eight>()).max(slabs * TASK_PIXELS * size_of::<Peak>());
        self.limits
            .tasks
            .min(self.limits.buffer_bytes / bytes)
            .max(1)
    }

    pub(crate) fn traffic(&self) -> Traffic {
        *lock(&self.traffic)
    }

    /// Tries the first `directions` for every pixel. The peaks are in the buffer `scratch`.
    fn scan_first(
        &self,
        commands: &mut Commands,
        scan: &Scan,
        directions: usize,
        scratch: &'static str,
    ) -> Buffer {
        let groups = scan.capacity / self.together;
        let wanted = self.limits.busy_workgroups.div_ceil(groups);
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
            let buffers = [
                (1, &segment.buffer),
                (2, scan.layers),
                (3, scan.tasks),
                (4, scan.pixels),
                (5, &each),
            ];
            commands.dispatch(&self.scan, &job, &buffers, [groups, slabs]);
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

    fn pack(&self, layers: &[Layer]) -> Vec<Packed> {
        let stride = layers
            .iter()
            .map(|layer| layer.stride(&self.response))
            .max();
        let most = (self.most_tasks(stride.unwrap_or(1))).min(self.limits.work / self.task_work());
        Packed::split(&self.response, layers, self.together, most)
    }

    /// Roughly what [`Self::scan`] would take, without running it.
    pub(super) fn expected_traffic(&self, layers: &[Layer]) -> Traffic {
        let parts = self.pack(layers);
        let tasks: usize = parts.iter().map(|part| part.tasks.len()).sum();
        Traffic {
            dispatches: (parts.len() * (self.segments.len() + 3)) as u64,
            bytes_up: parts.iter().map(Packed::bytes).sum::<usize>() as u64,
            bytes_down: (tasks * TASK_PIXELS * size_of::<Peak>()) as u64,
        }
    }

    /// Tries every direction for every pixel.
    pub(super) fn scan(&self, layers: &[Layer], monitor: &dyn Monitor) -> Result<Vec<Peak>> {
        let parts = self.pack(layers);
        self.device.guard(|| {
            let (mut batch, mut receipts) = (Batch::new(self, monitor), Vec::new());
            for part in &parts {
                let capacity = part.tasks.len();
                batch.begin(capacity * self.task_work())?;
                let scan = Scan {
                    layers: &batch.commands.upload(&part.layers),
                    tasks: &batch.commands.upload(&part.tasks),
                    pixels: &batch.commands.upload(&part.pixels),
                    capacity,
                };
                let peaks = self.scan_first(
                    &mut batch.commands,
                    &scan,
                    self.response.grid().len(),
                    "peaks",
                );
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

    /// Each direction's likelihood, summed over all pixels.
    pub(super) fn totals(&self, layers: &[Layer], monitor: &dyn Monitor) -> Result<Vec<f32>> {
        // An invocation goes through all tasks of a dispatch.
        let most = (self.limits.work / self.task_work()).clamp(1, 256);
        let (parts, directions) = (
            Packed::split(&self.response, layers, 1, most),
            self.response.grid().len(),
        );
        self.device.guard(|| {
            let kernel = (self.device).kernel(
                &shader::fitted(shader::SCAN, self.response.sites()),
                "total",
            );
            let (mut batch, totals) = (
                Batch::new(self, monitor),
                self.device.buffer(4 * directions),
            );
            for part in &parts {
                batch.begin(part.tasks.len() * self.task_work())?;
                let commands = &mut batch.commands;
                let inputs = [
                    commands.upload(&part.layers),
                    commands.upload(&part.tasks),
                    commands.upload(&part.pixels),
                ];
                for segment in &self.segments {
                    let job = Dispatch {
                        first_direction: segment.first_direction as u32,
                        directions: segment.directions as u32,
                        tasks: part.tasks.len() as u32,
                        regulator: self.response.regulator() as f32,
                        ..Dispatch::zeroed()
                    };
                    let buffers = [
                        (1, &segment.buffer),
                        (2, &inputs[0]),
                        (3, &inputs[1]),
                        (4, &inputs[2]),
                        (8, &totals),
                    ];
                    commands.each(&kernel, &job, &buffers, segment.directions);
                }
            }
            let receipt = batch.read(&[(&totals, 0..directions)]);
            batch.submit();
            Ok(bytemuck::cast_vec(self.receive(receipt)?.remove(0)))
        })
    }

    /// Spoils the table, as a fault of the device's memory would.
    #[cfg(test)]
    pub(crate) fn spoil(&mut self) {
        self.segments[0].buffer = self.device.buffer(self.segments[0].buffer.size() as usize);
    }
}
