//! An open GPU, whose failures become errors. Threads share it, and hold no lock while it works.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::{Buffer, BufferUsages as Usage};

use super::Adapter;
use crate::threads::lock;
use crate::{Error, Result};

/// One entry point of a shader, compiled.
#[derive(Clone)]
pub(crate) struct Kernel {
    pub(super) pipeline: wgpu::ComputePipeline,
    pub(super) layout: wgpu::BindGroupLayout,
}

pub(crate) struct Device {
    pub(crate) handle: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(crate) name: String,
    /// The first thing that went wrong. The device is not trusted after it.
    failure: Arc<OnceLock<String>>,
    /// By the shader's text and the entry point.
    kernels: Mutex<HashMap<(String, &'static str), Kernel>>,
    scratch: Mutex<HashMap<&'static str, Buffer>>,
}

impl Device {
    /// A device of its own. [`Adapter::open`] shares one.
    pub(crate) fn open(adapter: &Adapter) -> Result<Arc<Self>> {
        let name = adapter.name();
        let request = wgpu::DeviceDescriptor {
            required_limits: adapter.handle.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (handle, queue) = pollster::block_on(adapter.handle.request_device(&request))
            .map_err(|e| Error::Gpu(format!("cannot open the GPU {name}: {e}")))?;
        let failure = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (failure.clone(), failure.clone());
        handle.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| error.to_string());
        }));
        handle.set_device_lost_callback(move |reason, message| {
            on_loss.get_or_init(|| format!("it was lost ({reason:?}) {message}"));
        });
        Ok(Arc::new(Self {
            handle,
            queue,
            name,
            failure,
            kernels: Mutex::default(),
            scratch: Mutex::default(),
        }))
    }

    /// The error for `cause`, or for an earlier failure that led to it.
    pub(crate) fn fail(&self, cause: impl ToString) -> Error {
        let cause = self.failure.get_or_init(|| cause.to_string());
        let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
        Error::Gpu(format!("the GPU {} failed: {cause}", self.name))
    }

    pub(super) fn check(&self) -> Result<()> {
        (self.failure.get()).map_or(Ok(()), |cause| Err(self.fail(cause)))
    }

    /// Runs `work`, and fails if the device did. wgpu panics on some faults of a driver.
    pub(crate) fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        let value = outcome.map_err(|_| self.fail("its driver stopped"))??;
        self.check().map(|()| value)
    }

    pub(super) fn allocate(&self, bytes: usize, usage: Usage) -> Buffer {
        self.handle.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            // No binding may be empty, or shorter than its type.
            size: bytes.max(128) as u64,
            usage,
            mapped_at_creation: false,
        })
    }

    /// The most bytes that a shader can have in one buffer.
    pub(crate) fn largest_buffer(&self) -> usize {
        let limits = self.handle.limits();
        let most = (limits.max_storage_buffer_binding_size).min(limits.max_buffer_size);
        usize::try_from(most).unwrap_or(usize::MAX)
    }

    /// A buffer of zeros.
    pub(crate) fn buffer(&self, bytes: usize) -> Buffer {
        self.allocate(bytes, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST)
    }

    /// The buffer of this `name` that all threads share. Submissions run in turn, so what one writes
    /// there lasts until its end, and no longer.
    pub(crate) fn scratch(&self, name: &'static str, bytes: usize) -> Buffer {
        // A buffer that is outgrown lives on until its submission ends, so it must not grow often.
        let size = bytes
            .next_power_of_two()
            .min(self.largest_buffer())
            .max(bytes);
        let mut all = lock(&self.scratch);
        let buffer = all.entry(name).or_insert_with(|| self.buffer(size));
        if buffer.size() < bytes as u64 {
            *buffer = self.buffer(size);
        }
        buffer.clone()
    }

    pub(crate) fn upload<T: bytemuck::Pod>(&self, values: &[T]) -> Buffer {
        let buffer = self.buffer(size_of_val(values));
        (self.queue).write_buffer(&buffer, 0, bytemuck::cast_slice(values));
        buffer
    }

    /// Each entry starts with the three sizes of a grid of workgroups. Shaders can change them.
    pub(crate) fn upload_workgroup_counts(&self, entries: &[[u32; 4]]) -> Buffer {
        let buffer = self.allocate(
            size_of_val(entries),
            Usage::STORAGE | Usage::INDIRECT | Usage::COPY_DST,
        );
        (self.queue).write_buffer(&buffer, 0, bytemuck::cast_slice(entries));
        buffer
    }

    /// Each is compiled once, however many searches use it.
    pub(crate) fn kernel(&self, source: &str, entry: &'static str) -> Kernel {
        let compile = || {
            let module = (self.handle).create_shader_module(wgpu::ShaderModuleDescriptor {
                label: None,
                source: wgpu::ShaderSource::Wgsl(source.into()),
            });
            let pipeline =
                (self.handle).create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                    label: Some(entry),
                    layout: None,
                    module: &module,
                    entry_point: Some(entry),
                    compilation_options: wgpu::PipelineCompilationOptions {
                        // Every shader writes its shared memory before it reads it.
                        zero_initialize_workgroup_memory: false,
                        ..Default::default()
                    },
                    cache: None,
                });
            Kernel {
                layout: pipeline.get_bind_group_layout(0),
                pipeline,
            }
        };
        let mut all = lock(&self.kernels);
        let kernel = all.entry((source.into(), entry)).or_insert_with(compile);
        kernel.clone()
    }
}
