//! The dispatches of one submission, and the results that come back from it.

use std::ops::Range;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use bytemuck::Pod;
use num_complex::{Complex32 as C32, Complex64 as C64};
use wgpu::{Buffer, BufferUsages as Usage};

use super::{Device, Kernel};
use crate::Result;

/// Twin: `WORKGROUP` in the shaders.
pub(crate) const WORKGROUP: usize = 64;
/// The workgroups in a row of a flat dispatch. Every device allows 65,535.
const ROW: usize = 4096;
/// The parameters of all dispatches share buffers of this size, at offsets that any device takes.
const ARENA_BYTES: usize = 64 << 10;
const ALIGNMENT: usize = 256;
/// A submission is a fraction of a second on hardware, but may queue behind those of other threads.
const PATIENCE: Duration = Duration::from_secs(600);

/// What passes between the host and the device.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub(crate) dispatches: u64,
    pub(crate) bytes_up: u64,
    pub(crate) bytes_down: u64,
}

impl Traffic {
    pub(crate) fn add(&mut self, more: Self) {
        self.dispatches += more.dispatches;
        self.bytes_up += more.bytes_up;
        self.bytes_down += more.bytes_down;
    }
}

/// Results that the GPU is still working on.
pub(crate) struct Download {
    index: Arc<OnceLock<wgpu::SubmissionIndex>>,
    buffer: Buffer,
    /// The words in each part.
    lens: Vec<usize>,
    mapped: mpsc::Receiver<std::result::Result<(), wgpu::BufferAsyncError>>,
}

pub(crate) struct Commands<'a> {
    pub(crate) device: &'a Device,
    traffic: Traffic,
    // Before its encoder, so that it ends first.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: wgpu::CommandEncoder,
    arenas: Vec<(Buffer, Vec<u8>)>,
    index: Arc<OnceLock<wgpu::SubmissionIndex>>,
}

impl<'a> Commands<'a> {
    pub(crate) fn new(device: &'a Device) -> Self {
        Self {
            encoder: device.handle.create_command_encoder(&Default::default()),
            device,
            traffic: Traffic::default(),
            pass: None,
            arenas: Vec::new(),
            index: Arc::default(),
        }
    }

    pub(crate) fn upload<T: Pod>(&mut self, values: &[T]) -> Buffer {
        self.traffic.bytes_up += size_of_val(values) as u64;
        self.device.upload(values)
    }

    /// [`Self::upload`] for `rows` of one length, in single precision and without a copy between.
    pub(crate) fn upload_narrowed(&mut self, rows: &[&[C64]]) -> Buffer {
        let row_bytes = rows[0].len() * size_of::<C32>();
        let bytes = (rows.len() * row_bytes) as u64;
        let (buffer, size) = (
            self.device.buffer(bytes as usize),
            wgpu::BufferSize::new(bytes),
        );
        self.traffic.bytes_up += bytes;
        // If there is no view, the device has reported why.
        if let Some(mut view) =
            size.and_then(|size| self.device.queue.write_buffer_with(&buffer, 0, size))
        {
            for (index, row) in rows.iter().enumerate() {
                let (places, _) = view
                    .slice(index * row_bytes..(index + 1) * row_bytes)
                    .into_chunks::<8>();
                places.write_iter(
                    row.iter()
                        .map(|z| bytemuck::cast([z.re as f32, z.im as f32])),
                );
            }
        }
        buffer
    }

    /// Runs `kernel` on a grid of workgroups. `job` is its binding 0, and `buffers` are the others.
    pub(crate) fn dispatch(
        &mut self,
        kernel: &Kernel,
        job: &impl Pod,
        buffers: &[(u32, &Buffer)],
        [x, y]: [usize; 2],
    ) {
        (self.bind(kernel, job, buffers)).dispatch_workgroups(x as u32, y as u32, 1);
    }

    /// [`Self::dispatch`] with the workgroups that an earlier dispatch has counted, in this entry of
    /// a buffer from [`Device::upload_workgroup_counts`].
    pub(crate) fn dispatch_counted(
        &mut self,
        kernel: &Kernel,
        job: &impl Pod,
        buffers: &[(u32, &Buffer)],
        (counts, entry): (&Buffer, usize),
    ) {
        let offset = entry * size_of::<[u32; 4]>();
        (self.bind(kernel, job, buffers)).dispatch_workgroups_indirect(counts, offset as u64);
    }

    fn bind(
        &mut self,
        kernel: &Kernel,
        job: &impl Pod,
        buffers: &[(u32, &Buffer)],
    ) -> &mut wgpu::ComputePass<'static> {
        let size = size_of_val(job).next_multiple_of(ALIGNMENT);
        if (self.arenas.last()).is_none_or(|(_, bytes)| bytes.len() + size > ARENA_BYTES) {
            let buffer = self
                .device
                .allocate(ARENA_BYTES, Usage::UNIFORM | Usage::COPY_DST);
            self.arenas.push((buffer, Vec::new()));
        }
        let (arena, bytes) = self.arenas.last_mut().expect("there is room in one");
        let offset = bytes.len();
        bytes.extend(bytemuck::bytes_of(job));
        bytes.resize(offset + size, 0);
        let uniform = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
            buffer: arena,
            offset: offset as u64,
            size: wgpu::BufferSize::new(size as u64),
        });
        let storage = buffers
            .iter()
            .map(|(binding, buffer)| (*binding, buffer.as_entire_binding()));
        let entries = std::iter::once((0, uniform)).chain(storage);
        let entries = entries.map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource });
        let group = (self.device.handle).create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &kernel.layout,
            entries: &entries.collect::<Vec<_>>(),
        });
        let begin = || (self.encoder.begin_compute_pass(&Default::default())).forget_lifetime();
        let pass = self.pass.get_or_insert_with(begin);
        pass.set_pipeline(&kernel.pipeline);
        pass.set_bind_group(0, &group, &[]);
        self.traffic.dispatches += 1;
        pass
    }

    /// [`Self::dispatch`] with at least `count` invocations. Twin: `flat` in the shaders.
    pub(crate) fn each(
        &mut self,
        kernel: &Kernel,
        job: &impl Pod,
        buffers: &[(u32, &Buffer)],
        count: usize,
    ) {
        let groups = count.div_ceil(WORKGROUP).max(1);
        let rows = groups.div_ceil(ROW);
        self.dispatch(kernel, job, buffers, [groups.div_ceil(rows), rows]);
    }

    /// Fetches these 32-bit words of each buffer, as the dispatches so far leave them.
    pub(crate) fn read(&mut self, parts: &[(&Buffer, Range<usize>)]) -> Download {
        self.pass = None;
        let lens: Vec<usize> = parts.iter().map(|(_, words)| words.len()).collect();
        let bytes = 4 * lens.iter().sum::<usize>();
        let buffer = self
            .device
            .allocate(bytes, Usage::MAP_READ | Usage::COPY_DST);
        let mut offset = 0;
        for (source, words) in parts {
            let (first, size) = (4 * words.start as u64, 4 * words.len() as u64);
            (self.encoder).copy_buffer_to_buffer(source, first, &buffer, offset, size);
            offset += size;
        }
        self.traffic.bytes_down += offset;
        let (sender, mapped) = mpsc::channel();
        // Nobody listens once the search has failed or been interrupted.
        (self.encoder).map_buffer_on_submit(&buffer, wgpu::MapMode::Read, .., move |outcome| {
            let _ = sender.send(outcome);
        });
        Download {
            index: self.index.clone(),
            buffer,
            lens,
            mapped,
        }
    }

    pub(crate) fn submit(mut self) -> Traffic {
        self.pass = None;
        for (arena, bytes) in &self.arenas {
            self.device.queue.write_buffer(arena, 0, bytes);
            self.traffic.bytes_up += bytes.len() as u64;
        }
        if let Some(index) = self.device.queue.submit([self.encoder.finish()]) {
            self.index.get_or_init(|| index);
        }
        self.traffic
    }
}

impl Download {
    /// Sleeps until the parts are there. Their commands must have been submitted.
    pub(crate) fn wait(self, device: &Device) -> Result<Vec<Vec<u32>>> {
        self.view(device, |mut rest| {
            let part = |len: &usize| {
                let own;
                (own, rest) = rest.split_at(4 * len);
                bytemuck::pod_collect_to_vec(own)
            };
            self.lens.iter().map(part).collect()
        })
    }

    /// The same without a copy: `read` is shown the parts, one after the other.
    pub(crate) fn view<T>(&self, device: &Device, read: impl FnOnce(&[u8]) -> T) -> Result<T> {
        let wait = wgpu::PollType::Wait {
            submission_index: self.index.get().cloned(),
            timeout: Some(PATIENCE),
        };
        device.handle.poll(wait).map_err(|e| device.fail(e))?;
        // Another thread's poll may be the one that reports the mapping.
        let mapped = self
            .mapped
            .recv_timeout(PATIENCE)
            .map_err(|e| device.fail(e))?;
        mapped.map_err(|e| device.fail(e))?;
        let view = self
            .buffer
            .get_mapped_range(..)
            .map_err(|e| device.fail(e))?;
        Ok(read(&view))
    }
}
