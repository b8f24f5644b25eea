//! Finds and opens a GPU, and turns its failures into errors.

use std::path::Path;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use wgpu::{BufferUsages, DeviceType};

use crate::{Error, Result};

/// A batch is a fraction of a second on hardware, but may queue behind those of other threads.
const PATIENCE: Duration = Duration::from_secs(600);

/// Results that the GPU is still working on.
pub(super) struct Download {
    index: Option<wgpu::SubmissionIndex>,
    buffer: wgpu::Buffer,
    mapped: mpsc::Receiver<std::result::Result<(), wgpu::BufferAsyncError>>,
}

/// A GPU that has not been opened yet.
#[derive(Clone)]
pub(crate) struct Adapter(wgpu::Adapter);

impl Adapter {
    /// Every adapter, from discrete GPUs down to software.
    pub(crate) fn all() -> Vec<Self> {
        let instance =
            wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
        let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        adapters.sort_by_key(|adapter| match adapter.get_info().device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu | DeviceType::Other => 2,
            DeviceType::Cpu => 3,
        });
        adapters.into_iter().map(Self).collect()
    }

    /// The adapters that are not software.
    pub(crate) fn hardware() -> Vec<Self> {
        // Loading the drivers takes longer than a short search. On Linux each needs one of these.
        let nodes = ["dri", "nvidiactl", "dxg", "nvmap", "mali0", "kgsl-3d0"];
        let exists = |node| Path::new("/dev").join(node).exists();
        if cfg!(target_os = "linux") && !nodes.into_iter().any(exists) {
            return Vec::new();
        }
        Self::all()
            .into_iter()
            .filter(|adapter| !adapter.is_software())
            .collect()
    }

    pub(crate) fn is_software(&self) -> bool {
        self.0.get_info().device_type == DeviceType::Cpu
    }

    pub(crate) fn name(&self) -> String {
        let info = self.0.get_info();
        let kind = if self.is_software() { ", software" } else { "" };
        format!("{} [{:?}{kind}]", info.name, info.backend)
    }
}

/// An open GPU.
pub(super) struct Device {
    pub handle: wgpu::Device,
    pub queue: wgpu::Queue,
    pub name: String,
    /// The first thing that went wrong. The device is not trusted after it.
    failure: Arc<OnceLock<String>>,
}

impl Device {
    pub(super) fn open(adapter: &Adapter) -> Result<Self> {
        let name = adapter.name();
        let request = wgpu::DeviceDescriptor {
            required_limits: adapter.0.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (handle, queue) = pollster::block_on(adapter.0.request_device(&request))
            .map_err(|e| Error::Gpu(format!("cannot open the GPU {name}: {e}")))?;
        let failure = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (failure.clone(), failure.clone());
        handle.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| error.to_string());
        }));
        handle.set_device_lost_callback(move |reason, message| {
            on_loss.get_or_init(|| format!("it was lost ({reason:?}) {message}"));
        });
        Ok(Self {
            handle,
            queue,
            name,
            failure,
        })
    }

    /// The error for `cause`, or for an earlier failure that led to it.
    pub(super) fn fail(&self, cause: impl ToString) -> Error {
        let cause = self.failure.get_or_init(|| cause.to_string());
        let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
        Error::Gpu(format!("the GPU {} failed: {cause}", self.name))
    }

    /// Runs `work`, and fails if the device did. wgpu panics on some faults of a driver.
    pub(super) fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let healthy = || {
            self.failure
                .get()
                .map_or(Ok(()), |cause| Err(self.fail(cause)))
        };
        healthy()?;
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        let value = outcome.map_err(|_| self.fail("its driver stopped"))??;
        healthy().map(|()| value)
    }

    pub(super) fn buffer(&self, bytes: usize, usage: BufferUsages) -> wgpu::Buffer {
        self.handle.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage,
            mapped_at_creation: false,
        })
    }

    pub(super) fn upload<T: bytemuck::Pod>(
        &self,
        values: &[T],
        usage: BufferUsages,
    ) -> wgpu::Buffer {
        let buffer = self.buffer(size_of_val(values), usage | BufferUsages::COPY_DST);
        self.queue
            .write_buffer(&buffer, 0, bytemuck::cast_slice(values));
        buffer
    }

    /// A pipeline for each of the `entries` of a shader.
    pub(super) fn compile<const N: usize>(
        &self,
        source: &str,
        entries: [&str; N],
    ) -> [wgpu::ComputePipeline; N] {
        let module = self
            .handle
            .create_shader_module(wgpu::ShaderModuleDescriptor {
                label: None,
                source: wgpu::ShaderSource::Wgsl(source.into()),
            });
        entries.map(|entry| {
            self.handle
                .create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                    label: Some(entry),
                    layout: None,
                    module: &module,
                    entry_point: Some(entry),
                    compilation_options: Default::default(),
                    cache: None,
                })
        })
    }

    /// Queues `encoder`, and after it the copy of its `results`.
    pub(super) fn submit(
        &self,
        mut encoder: wgpu::CommandEncoder,
        results: &wgpu::Buffer,
    ) -> Download {
        let buffer = self.buffer(
            results.size() as usize,
            BufferUsages::MAP_READ | BufferUsages::COPY_DST,
        );
        encoder.copy_buffer_to_buffer(results, 0, &buffer, 0, None);
        let (sender, mapped) = mpsc::channel();
        // Nobody listens once the scan has failed or been interrupted.
        encoder.map_buffer_on_submit(&buffer, wgpu::MapMode::Read, .., move |outcome| {
            let _ = sender.send(outcome);
        });
        Download {
            index: self.queue.submit([encoder.finish()]),
            buffer,
            mapped,
        }
    }

    pub(super) fn receive<T: bytemuck::Pod>(&self, download: Download) -> Result<Vec<T>> {
        let wait = wgpu::PollType::Wait {
            submission_index: download.index,
            timeout: Some(PATIENCE),
        };
        self.handle.poll(wait).map_err(|e| self.fail(e))?;
        // Another thread's poll may be the one that reports the mapping.
        let mapped = download
            .mapped
            .recv_timeout(PATIENCE)
            .map_err(|e| self.fail(e))?;
        mapped.map_err(|e| self.fail(e))?;
        let bytes = download
            .buffer
            .get_mapped_range(..)
            .map_err(|e| self.fail(e))?;
        Ok(bytemuck::pod_collect_to_vec(&bytes))
    }

    /// Binds each resource to its number in group 0.
    pub(super) fn bind<const N: usize>(
        &self,
        pipeline: &wgpu::ComputePipeline,
        resources: [(u32, wgpu::BindingResource); N],
    ) -> wgpu::BindGroup {
        let entries =
            resources.map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource });
        self.handle.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &entries,
        })
    }
}
