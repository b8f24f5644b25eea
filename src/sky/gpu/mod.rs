//! The scan as a compute shader. The direction table stays on the device, pixels go up in large
//! batches, and only their peaks come back. No lock is held, so threads can share the device.

mod batch;
mod device;
mod segment;
mod shader;
mod sums;

use bytemuck::{Pod, Zeroable};
use wgpu::BufferUsages as Usage;

use super::{Layer, Peak, ScanReport, SkyResponse};
use crate::monitor::proceed;
use crate::{Monitor, Result};
use batch::{Batch, TASK_PIXELS};
pub(crate) use device::Adapter;
use device::{Device, Download};
use segment::Segment;

/// Twin: `WORKGROUP` in the shader.
const WORKGROUP: usize = 64;

/// The most directions that a workgroup takes. An invocation then loops 128 times, where lavapipe
/// silently stops at 65,535.
const MAX_SLAB: usize = 128 * WORKGROUP;

/// The fewest, unless the grid is smaller: the closing reduction costs about four directions.
const MIN_SLAB: usize = 8 * WORKGROUP;

/// How work is cut up. The device's own limits apply as well.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub buffer_bytes: usize,
    /// Tasks in a dispatch, which is its size in one dimension.
    pub tasks: usize,
    /// Pixels × directions × channels in a submission. Drivers reset a GPU that is busy for 2 s.
    pub work: usize,
    /// Slabs are shortened until a dispatch has this many workgroups.
    pub busy_workgroups: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            buffer_bytes: 64 << 20,
            tasks: 65_535,
            // About 30 GFLOP: 0.3 s on a weak integrated GPU of 100 GFLOP/s.
            work: 1 << 30,
            busy_workgroups: 4096,
        }
    }
}

/// Twin: `Dispatch` in the shader.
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
    padding: u32,
}

/// A batch that the GPU is working on.
struct Submission {
    batch: Batch,
    peaks: Download,
}

pub(super) struct Gpu {
    device: Device,
    scan: wgpu::ComputePipeline,
    reduce: wgpu::ComputePipeline,
    sum: wgpu::ComputePipeline,
    segments: Vec<Segment>,
    pub limits: Limits,
}

impl Gpu {
    pub(super) fn new(
        adapter: &Adapter,
        response: &SkyResponse,
        mut limits: Limits,
    ) -> Result<Self> {
        let device = Device::open(adapter)?;
        let own = device.handle.limits();
        let binding = own.max_storage_buffer_binding_size.min(own.max_buffer_size);
        limits.buffer_bytes = binding.min(limits.buffer_bytes as u64) as usize;
        limits.tasks = limits
            .tasks
            .min(own.max_compute_workgroups_per_dimension as usize);

        let ([scan, reduce, sum], segments) = device.guard(|| {
            let [scan, reduce] = device.compile(
                &shader::source(response.sites(), response.row_count()),
                ["scan", "reduce"],
            );
            let [sum] = device.compile(sums::SOURCE, ["sum"]);
            let pipelines = [scan, reduce, sum];
            Ok((
                pipelines,
                Segment::upload_all(&device, response, limits.buffer_bytes),
            ))
        })?;
        Ok(Self {
            device,
            scan,
            reduce,
            sum,
            segments,
            limits,
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.device.name
    }

    /// Loses the device, as a driver's reset would.
    #[cfg(test)]
    pub(super) fn destroy(&self) {
        self.device.handle.destroy();
    }

    fn batches<'a>(
        &self,
        response: &'a SkyResponse,
        layers: &'a [Layer],
    ) -> impl Iterator<Item = Batch> + 'a {
        let directions = response.grid().len();
        let by_time = self.limits.work / (TASK_PIXELS * directions * response.channels());
        let most_slabs = directions / MIN_SLAB + self.segments.len();
        let by_size = self.limits.buffer_bytes / (most_slabs * TASK_PIXELS * size_of::<Peak>());
        let max_tasks = self.limits.tasks.min(by_time).min(by_size);
        Batch::split(response, layers, max_tasks, self.limits.buffer_bytes)
    }

    fn count(&self, batch: &Batch, report: &mut ScanReport) {
        let scans = self.segments.len();
        report.gpu_dispatches += scans as u64 + 1;
        report.bytes_uploaded += (batch.bytes() + scans * size_of::<Dispatch>()) as u64;
        report.bytes_downloaded += (batch.tasks.len() * TASK_PIXELS * size_of::<Peak>()) as u64;
    }

    /// The dispatches and bytes that a scan would take, without running it.
    pub(super) fn traffic(&self, response: &SkyResponse, layers: &[Layer]) -> ScanReport {
        let mut report = ScanReport::default();
        for batch in self.batches(response, layers) {
            self.count(&batch, &mut report);
        }
        report
    }

    /// Tries every direction for every pixel, and adds its traffic to `report`.
    pub(super) fn scan(
        &self,
        response: &SkyResponse,
        layers: &[Layer],
        report: &mut ScanReport,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        self.device.guard(|| {
            let mut peaks = Vec::new();
            let mut running = None;
            // Each batch is packed and queued while the one before it runs.
            for batch in self.batches(response, layers) {
                proceed(monitor)?;
                self.count(&batch, report);
                if let Some(earlier) = running.replace(self.submit(response, batch)) {
                    self.collect(earlier, &mut peaks)?;
                }
            }
            if let Some(last) = running {
                self.collect(last, &mut peaks)?;
            }
            Ok(peaks)
        })
    }

    /// One dispatch for each segment of the table.
    fn plan(&self, response: &SkyResponse, tasks: usize) -> Vec<Dispatch> {
        let wanted_slabs = self.limits.busy_workgroups.div_ceil(tasks);
        let slab_len = response.grid().len().div_ceil(wanted_slabs);
        let slab_len = slab_len
            .next_multiple_of(WORKGROUP)
            .clamp(MIN_SLAB, MAX_SLAB);
        let slabs_of = |segments: &[Segment]| -> usize {
            segments
                .iter()
                .map(|segment| segment.directions.div_ceil(slab_len))
                .sum()
        };
        let dispatches = self
            .segments
            .iter()
            .enumerate()
            .map(|(index, segment)| Dispatch {
                first_direction: segment.first_direction as u32,
                directions: segment.directions as u32,
                slab_len: slab_len as u32,
                first_slab: slabs_of(&self.segments[..index]) as u32,
                slabs: slabs_of(&self.segments) as u32,
                tasks: tasks as u32,
                regulator: response.regulator() as f32,
                padding: 0,
            });
        dispatches.collect()
    }

    fn submit(&self, response: &SkyResponse, batch: Batch) -> Submission {
        let device = &self.device;
        let plan = self.plan(response, batch.tasks.len());
        let padded_pixels = batch.tasks.len() * TASK_PIXELS;
        let peak_bytes = padded_pixels * size_of::<Peak>();
        let jobs: Vec<_> = plan
            .iter()
            .map(|&job| device.upload(&[job], Usage::UNIFORM))
            .collect();
        let layers = device.upload(&batch.layers, Usage::STORAGE);
        let tasks = device.upload(&batch.tasks, Usage::STORAGE);
        let pixels = device.upload(&batch.pixels, Usage::STORAGE);
        let slab_peaks = device.buffer(peak_bytes * plan[0].slabs as usize, Usage::STORAGE);
        let reduced = device.buffer(peak_bytes, Usage::STORAGE | Usage::COPY_SRC);

        let mut encoder = device.handle.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&self.scan);
        for ((dispatch, job), segment) in plan.iter().zip(&jobs).zip(&self.segments) {
            let resources = [
                (0, job.as_entire_binding()),
                (1, wgpu::BindingResource::TextureView(&segment.view)),
                (2, layers.as_entire_binding()),
                (3, tasks.as_entire_binding()),
                (4, pixels.as_entire_binding()),
                (5, slab_peaks.as_entire_binding()),
            ];
            pass.set_bind_group(0, &device.bind(&self.scan, resources), &[]);
            pass.dispatch_workgroups(
                dispatch.tasks,
                dispatch.directions.div_ceil(dispatch.slab_len),
                1,
            );
        }
        pass.set_pipeline(&self.reduce);
        let buffers = [(0, &jobs[0]), (5, &slab_peaks), (6, &reduced)];
        let resources = buffers.map(|(binding, buffer)| (binding, buffer.as_entire_binding()));
        pass.set_bind_group(0, &device.bind(&self.reduce, resources), &[]);
        pass.dispatch_workgroups(padded_pixels.div_ceil(WORKGROUP) as u32, 1, 1);
        drop(pass);
        Submission {
            batch,
            peaks: device.submit(encoder, &reduced),
        }
    }

    fn collect(&self, submission: Submission, peaks: &mut Vec<Peak>) -> Result<()> {
        peaks.extend(
            submission
                .batch
                .unpad(&self.device.receive(submission.peaks)?),
        );
        Ok(())
    }
}
