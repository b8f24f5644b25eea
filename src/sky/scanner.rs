//! The backends behind one interface.

use std::str::FromStr;
use std::sync::{Arc, Mutex};

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::cpu::Cpu;
use super::gpu::{GpuSky, Limits, TOLERANCE};
use super::{InstructionSet, Layer, SkyResponse, SumLayer, SumTable, Sums, reference};
use crate::gpu::{Device, Traffic};
use crate::monitor::proceed;
use crate::threads::lock;
use crate::{Error, Monitor, Result, Silent};

/// Where the full-sky method finds its triggers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// The CPU, until a hardware GPU proves faster on enough work
    #[default]
    Auto,
    /// A GPU, even one emulated in software
    Gpu,
    /// The CPU's vector units
    Cpu,
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        serde_json::from_value(name.to_lowercase().into()).map_err(|_| {
            Error::invalid(
                format!("there is no backend `{name}`"),
                "Use auto, gpu or cpu",
            )
        })
    }
}

/// How much of the sky a scan must look at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effort {
    /// Every direction for every pixel: the check on the others.
    BruteForce,
    /// Enough to find every pixel's maximum.
    Exhaustive,
    /// Enough to find each maximum that reaches this floor. Other pixels get some lower value.
    Above(f32),
}

/// The best direction of a pixel. Twin: `Peak` in the shader.
#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Peak {
    pub likelihood: f32,
    /// An index into the grid.
    pub direction: u32,
}

/// What a scanner has done so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ScanReport {
    /// `gpu` or `cpu`: the one in use at the end.
    pub backend: Backend,
    /// The GPU's name, or the CPU's instruction set.
    pub adapter: String,
    /// A GPU does not count the pixels that fail, unless the scan is exhaustive.
    pub pixels: u64,
    /// Pixels times the size of the grid, whether a direction was evaluated or ruled out.
    pub pixel_directions: u64,
    /// Summed over threads on the CPU; for a GPU, the time that they waited for it.
    pub kernel_s: f64,
    pub gpu_dispatches: u64,
    pub bytes_uploaded: u64,
    pub bytes_downloaded: u64,
    /// Blocks with more triggers than the GPU had room for, which the CPU did again.
    #[serde(default)]
    pub gpu_overflows: u64,
}

impl ScanReport {
    /// With the work of a GPU that has had this `traffic`.
    pub(crate) fn with(self, traffic: Traffic) -> Self {
        Self {
            gpu_dispatches: traffic.dispatches,
            bytes_uploaded: traffic.bytes_up,
            bytes_downloaded: traffic.bytes_down,
            ..self
        }
    }
}

/// Maximises the likelihood of pixels, and of patches, over a grid. Several threads may use it at once.
pub(crate) struct Scanner {
    response: Arc<SkyResponse>,
    cpu: Cpu,
    /// Takes the CPU's place in checks and benchmarks. A search gives a GPU whole blocks instead.
    pub(super) gpu: Option<GpuSky>,
    /// The pixels so far and their time. Locked only to add to it, never around parallel work.
    totals: Mutex<(u64, f64)>,
}

impl Scanner {
    pub(crate) fn on_cpu(response: Arc<SkyResponse>, instructions: InstructionSet) -> Self {
        Self {
            cpu: Cpu::new(response.clone(), instructions),
            response,
            gpu: None,
            totals: Mutex::default(),
        }
    }

    pub(crate) fn on_gpu(
        response: Arc<SkyResponse>,
        device: Arc<Device>,
        limits: Limits,
    ) -> Result<Self> {
        let mut scanner = Self::on_cpu(response, InstructionSet::best());
        scanner.gpu = Some(scanner.twin_on(device, limits)?);
        Ok(scanner)
    }

    /// The same sky on `device`, if that passes its check.
    pub(crate) fn twin_on(&self, device: Arc<Device>, limits: Limits) -> Result<GpuSky> {
        self.checked(GpuSky::new(device, self.response.clone(), limits)?)
    }

    /// Refuses a GPU that disagrees with the CPU on a few pixels of noise.
    pub(super) fn checked(&self, mut gpu: GpuSky) -> Result<GpuSky> {
        let layers = [0, 3].map(|reach| Layer::trial(&self.response, reach));
        let mut truth = vec![Peak::default(); 2 * layers[0].len(&self.response)];
        (self.cpu).scan(&layers, Effort::BruteForce, &mut truth, &Silent)?;
        let (table, sums) = trial_sums(&self.response, &layers[0]);
        let mut error = table.worst_error(&sums, &gpu.sum(&table, &sums, &Silent)?);
        // The longest slabs, because a driver may cut long loops short.
        let usual = std::mem::replace(&mut gpu.limits.busy_workgroups, 1);
        for effort in [Effort::BruteForce, Effort::Above(0.0)] {
            let found = gpu.scan(&layers, effort, &Silent)?;
            error = error.max(reference::worst_error(
                &self.response,
                &layers,
                &found,
                &truth,
            ));
        }
        gpu.limits.busy_workgroups = usual;
        match error <= TOLERANCE {
            true => Ok(gpu),
            false => Err((gpu.device).fail(format!(
                "it gives wrong likelihoods (relative error {error:.1e})"
            ))),
        }
    }

    /// One peak for each pixel, layer after layer.
    ///
    /// # Panics
    /// If a layer does not have the shape that the response asks for.
    pub(crate) fn scan(
        &self,
        layers: &[Layer],
        effort: Effort,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        assert!(layers.iter().all(|layer| layer.fits(&self.response)));
        proceed(monitor)?;
        if let Some(gpu) = &self.gpu {
            return gpu.scan(layers, effort, monitor);
        }
        let pixels = layers.iter().map(|layer| layer.len(&self.response)).sum();
        let mut peaks = vec![Peak::default(); pixels];
        let spent = self.cpu.scan(layers, effort, &mut peaks, monitor)?;
        self.count(pixels, spent.as_secs_f64());
        Ok(peaks)
    }

    /// One peak for each patch. The table has a grid of its own.
    pub(crate) fn sum(
        &self,
        table: &SumTable,
        sums: &Sums,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        proceed(monitor)?;
        match &self.gpu {
            Some(gpu) => gpu.sum(table, sums, monitor),
            None => Ok(self.cpu.sum(table, sums)),
        }
    }

    /// Adds to the [`Self::report`].
    pub(crate) fn count(&self, pixels: usize, spent_s: f64) {
        let mut totals = lock(&self.totals);
        *totals = (totals.0 + pixels as u64, totals.1 + spent_s);
    }

    /// The dispatches and bytes that scanning `layers` would take, if a GPU is in use.
    pub(crate) fn gpu_traffic(&self, layers: &[Layer], effort: Effort) -> Option<Traffic> {
        Some(self.gpu.as_ref()?.expected_traffic(layers, effort))
    }

    pub(crate) fn response(&self) -> &SkyResponse {
        &self.response
    }

    pub(crate) fn report(&self) -> ScanReport {
        let (pixels, kernel_s) = *lock(&self.totals);
        let report = ScanReport {
            backend: Backend::Cpu,
            adapter: self.cpu.name().into(),
            pixel_directions: pixels * self.response.grid().len() as u64,
            pixels,
            kernel_s,
            ..ScanReport::default()
        };
        match &self.gpu {
            Some(gpu) => ScanReport {
                backend: Backend::Gpu,
                adapter: gpu.device.name.clone(),
                ..report.with(gpu.traffic())
            },
            None => report,
        }
    }
}

/// Each pixel of a `layer` without taps, as a patch. A coarse grid keeps the check short.
fn trial_sums(response: &SkyResponse, layer: &Layer) -> (SumTable, Sums) {
    let (frequency_hz, whitener) = (layer.frequency_hz, layer.whitener.clone());
    let table = SumTable::new(
        &response.thinned(),
        &[SumLayer {
            frequency_hz,
            whitener,
        }],
    );
    let mut sums = Sums::default();
    for pixel in layer.pixels.chunks_exact(response.channels()) {
        let product = |row: usize, column: usize| pixel[row] * pixel[column].conj();
        sums.push(&table, 0..1, |_, r, c| {
            C64::new(product(r, c).re.into(), product(r, c).im.into())
        });
    }
    (table, sums)
}
