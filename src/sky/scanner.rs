//! The backends behind one interface.

use std::str::FromStr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::cpu::Cpu;
use super::gpu::{GpuSky, Limits, TOLERANCE};
use super::{InstructionSet, Layer, SkyResponse, reference};
use crate::gpu::{Device, Traffic};
use crate::monitor::proceed;
use crate::threads::lock;
use crate::{Error, Monitor, Result, Silent};

/// Where the evidence is summed.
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
    /// Those of the tiles that add to the evidence, and those of an exhaustive scan.
    pub pixels: u64,
    /// Pixels times the size of the grid, whether a direction was evaluated or ruled out.
    pub pixel_directions: u64,
    /// Summed over threads on the CPU; for a GPU, the time that they waited for it.
    pub kernel_s: f64,
    pub gpu_dispatches: u64,
    pub bytes_uploaded: u64,
    pub bytes_downloaded: u64,
    /// Blocks with more tiles than the GPU had room for, which the CPU did again.
    #[serde(default)]
    pub gpu_overflows: u64,
}

impl ScanReport {
    /// Adds the counts of `other`.
    pub(crate) fn add(&mut self, other: &Self) {
        self.pixels += other.pixels;
        self.pixel_directions += other.pixel_directions;
        self.kernel_s += other.kernel_s;
        self.gpu_dispatches += other.gpu_dispatches;
        self.bytes_uploaded += other.bytes_uploaded;
        self.bytes_downloaded += other.bytes_downloaded;
    }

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

/// Maximises the likelihood of pixels over a grid. Several threads may use it at once.
pub(crate) struct Scanner {
    response: Arc<SkyResponse>,
    cpu: Cpu,
    /// Takes the CPU's place.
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
        let gpu = GpuSky::new(device, scanner.response.clone(), limits)?;
        scanner.gpu = Some(scanner.checked(gpu)?);
        Ok(scanner)
    }

    /// Refuses a GPU that disagrees with the CPU on a few pixels of noise.
    pub(super) fn checked(&self, mut gpu: GpuSky) -> Result<GpuSky> {
        let layers = [0, 3].map(|reach| Layer::trial(&self.response, reach));
        let mut truth = vec![Peak::default(); 2 * layers[0].len(&self.response)];
        (self.cpu).scan(&layers, Effort::BruteForce, &mut truth, &Silent)?;
        // The longest slabs, because a driver may cut long loops short.
        let usual = std::mem::replace(&mut gpu.limits.busy_workgroups, 1);
        let found = gpu.scan(&layers, &Silent)?;
        let error = reference::worst_error(&self.response, &layers, &found, &truth);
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
        let (start, pixels) = (
            Instant::now(),
            layers.iter().map(|layer| layer.len(&self.response)).sum(),
        );
        let (peaks, spent) = match &self.gpu {
            Some(gpu) => (gpu.scan(layers, monitor)?, start.elapsed()),
            None => {
                let mut peaks = vec![Peak::default(); pixels];
                let spent = self.cpu.scan(layers, effort, &mut peaks, monitor)?;
                (peaks, spent)
            }
        };
        let mut totals = lock(&self.totals);
        *totals = (totals.0 + pixels as u64, totals.1 + spent.as_secs_f64());
        Ok(peaks)
    }

    /// Each direction's likelihood, summed over all pixels.
    pub(crate) fn totals(&self, layers: &[Layer], monitor: &dyn Monitor) -> Result<Vec<f64>> {
        if let Some(gpu) = &self.gpu {
            return Ok(gpu
                .totals(layers, monitor)?
                .into_iter()
                .map(f64::from)
                .collect());
        }
        let mut sums = vec![0.0; self.response.grid().len()];
        for layer in layers {
            proceed(monitor)?;
            let each = sums
                .iter_mut()
                .zip(reference::totals(&self.response, layer));
            each.for_each(|(sum, own)| *sum += own);
        }
        Ok(sums)
    }

    /// The dispatches and bytes that scanning `layers` would take, if a GPU is in use.
    pub(crate) fn gpu_traffic(&self, layers: &[Layer]) -> Option<Traffic> {
        Some(self.gpu.as_ref()?.expected_traffic(layers))
    }

    pub(crate) fn response(&self) -> &Arc<SkyResponse> {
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
