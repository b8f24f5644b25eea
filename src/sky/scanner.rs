//! The backends behind one interface.

use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::cpu::Cpu;
use super::gpu::{Gpu, Limits};
use super::{Adapter, InstructionSet, Layer, SkyResponse, SumLayer, SumTable, Sums, reference};
use crate::monitor::proceed;
use crate::threads::lock;
use crate::{Error, Monitor, Result, Silent};

/// How far a GPU may stray from the CPU in its first check. Rounding stays a hundred times lower.
const GPU_TOLERANCE: f64 = 1e-3;

/// Where the sky is scanned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU if one works, else the CPU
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
    pub pixels: u64,
    /// Pixels times the size of the grid, whether a direction was evaluated or ruled out.
    pub pixel_directions: u64,
    /// Summed over threads on the CPU; the time from upload to read-back on a GPU.
    pub kernel_s: f64,
    pub gpu_dispatches: u64,
    pub bytes_uploaded: u64,
    pub bytes_downloaded: u64,
}

impl ScanReport {
    fn add_traffic(&mut self, other: &Self) {
        self.gpu_dispatches += other.gpu_dispatches;
        self.bytes_uploaded += other.bytes_uploaded;
        self.bytes_downloaded += other.bytes_downloaded;
    }
}

/// Maximises the likelihood of pixels, and of patches, over a grid. Several threads may use it at once.
pub(crate) struct Scanner {
    response: Arc<SkyResponse>,
    cpu: Cpu,
    pub(super) gpu: Option<Gpu>,
    /// Whether the CPU takes over from a GPU that fails.
    may_fall_back: bool,
    has_fallen_back: AtomicBool,
    /// Locked only to add to it, never around parallel work.
    totals: Mutex<ScanReport>,
}

impl Scanner {
    pub(crate) fn new(
        response: Arc<SkyResponse>,
        backend: Backend,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let adapters = match backend {
            Backend::Auto => Adapter::hardware(),
            Backend::Gpu => Adapter::all(),
            Backend::Cpu => Vec::new(),
        };
        Self::choose(response, backend, &adapters, Limits::default(), monitor)
    }

    pub(crate) fn on_cpu(response: Arc<SkyResponse>, instructions: InstructionSet) -> Self {
        Self {
            cpu: Cpu::new(response.clone(), instructions),
            response,
            gpu: None,
            may_fall_back: false,
            has_fallen_back: AtomicBool::new(false),
            totals: Mutex::default(),
        }
    }

    pub(crate) fn on_gpu(response: Arc<SkyResponse>, adapter: &Adapter) -> Result<Self> {
        let adapters = std::slice::from_ref(adapter);
        Self::choose(response, Backend::Gpu, adapters, Limits::default(), &Silent)
    }

    /// Takes the first of `adapters` that passes its check. `Backend::Gpu` tries only the first.
    pub(super) fn choose(
        response: Arc<SkyResponse>,
        backend: Backend,
        adapters: &[Adapter],
        limits: Limits,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut scanner = Self::on_cpu(response, InstructionSet::best());
        scanner.may_fall_back = backend != Backend::Gpu;
        for adapter in adapters {
            let gpu = Gpu::new(adapter, &scanner.response, limits);
            match gpu.and_then(|gpu| scanner.checked(gpu)) {
                Ok(gpu) => {
                    monitor.note(&format!("Scanning the sky on the GPU {}", gpu.name()));
                    scanner.gpu = Some(gpu);
                    return Ok(scanner);
                }
                Err(Error::Gpu(cause)) if scanner.may_fall_back => {
                    monitor.warn(&format!("{cause}. Going on without it."));
                }
                Err(error) => return Err(error),
            }
        }
        if backend == Backend::Gpu {
            return Err(Error::Gpu(
                "no GPU with Vulkan, Metal or DirectX 12 was found".into(),
            ));
        }
        monitor.note(&format!(
            "Scanning the sky on the CPU ({})",
            scanner.cpu.name()
        ));
        Ok(scanner)
    }

    /// Refuses a GPU that disagrees with the CPU on a few pixels of noise.
    pub(super) fn checked(&self, mut gpu: Gpu) -> Result<Gpu> {
        let layers = [
            trial_layer(&self.response, 0),
            trial_layer(&self.response, 3),
        ];
        // The longest slabs, because a driver may cut long loops short.
        let usual = std::mem::replace(&mut gpu.limits.busy_workgroups, 1);
        let found = gpu.scan(&self.response, &layers, &mut ScanReport::default(), &Silent)?;
        gpu.limits.busy_workgroups = usual;
        let (truth, _) = self.scan_on_cpu(&layers, Effort::Exhaustive, &Silent)?;
        let error = reference::worst_error(&self.response, &layers, &found, &truth);
        let (table, sums) = trial_sums(&self.response, &layers[0]);
        let found = gpu.sum(&table, &sums, &mut ScanReport::default())?;
        let error = error.max(table.worst_error(&sums, &found));
        if error > GPU_TOLERANCE {
            let name = gpu.name();
            return Err(Error::Gpu(format!(
                "the GPU {name} gives wrong likelihoods (relative error {error:.1e})"
            )));
        }
        Ok(gpu)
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
        let on_gpu =
            |gpu: &Gpu, cost: &mut ScanReport| gpu.scan(&self.response, layers, cost, monitor);
        let (peaks, cost) = match self.try_gpu(on_gpu, monitor)? {
            Some(done) => done,
            None => self.scan_on_cpu(layers, effort, monitor)?,
        };
        let mut totals = self.totals();
        totals.pixels += peaks.len() as u64;
        totals.pixel_directions += peaks.len() as u64 * self.response.grid().len() as u64;
        totals.kernel_s += cost.kernel_s;
        totals.add_traffic(&cost);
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
        let Some((peaks, cost)) = self.try_gpu(|gpu, cost| gpu.sum(table, sums, cost), monitor)?
        else {
            return Ok(self.cpu.sum(table, sums));
        };
        self.totals().add_traffic(&cost);
        Ok(peaks)
    }

    fn scan_on_cpu(
        &self,
        layers: &[Layer],
        effort: Effort,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Peak>, ScanReport)> {
        let pixels = layers.iter().map(|layer| layer.len(&self.response)).sum();
        let mut peaks = vec![Peak::default(); pixels];
        let cost = ScanReport {
            kernel_s: self
                .cpu
                .scan(layers, effort, &mut peaks, monitor)?
                .as_secs_f64(),
            ..ScanReport::default()
        };
        Ok((peaks, cost))
    }

    /// `None` leaves the work to the CPU.
    fn try_gpu(
        &self,
        work: impl FnOnce(&Gpu, &mut ScanReport) -> Result<Vec<Peak>>,
        monitor: &dyn Monitor,
    ) -> Result<Option<(Vec<Peak>, ScanReport)>> {
        let Some(gpu) = self.working_gpu() else {
            return Ok(None);
        };
        let (start, mut cost) = (Instant::now(), ScanReport::default());
        match work(gpu, &mut cost) {
            Ok(peaks) => {
                cost.kernel_s = start.elapsed().as_secs_f64();
                Ok(Some((peaks, cost)))
            }
            Err(Error::Gpu(cause)) if self.may_fall_back => {
                if !self.has_fallen_back.swap(true, Ordering::Relaxed) {
                    monitor.warn(&format!(
                        "{cause}. Going on with the CPU ({}).",
                        self.cpu.name()
                    ));
                }
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// The dispatches and bytes that scanning `layers` would take, if a GPU is in use.
    pub(crate) fn gpu_traffic(&self, layers: &[Layer]) -> Option<ScanReport> {
        Some(self.working_gpu()?.traffic(&self.response, layers))
    }

    pub(crate) fn response(&self) -> &SkyResponse {
        &self.response
    }

    fn working_gpu(&self) -> Option<&Gpu> {
        self.gpu
            .as_ref()
            .filter(|_| !self.has_fallen_back.load(Ordering::Relaxed))
    }

    fn totals(&self) -> MutexGuard<'_, ScanReport> {
        lock(&self.totals)
    }

    pub(crate) fn report(&self) -> ScanReport {
        let (backend, adapter) = match self.working_gpu() {
            Some(gpu) => (Backend::Gpu, gpu.name()),
            None => (Backend::Cpu, self.cpu.name()),
        };
        ScanReport {
            backend,
            adapter: adapter.into(),
            ..self.totals().clone()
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

/// Noise pixels under a well-conditioned whitener that uses every term of the shader.
fn trial_layer(response: &SkyResponse, reach: usize) -> Layer {
    let channels = response.channels();
    let mut whitener = vec![C64::ZERO; channels * channels];
    for members in response.sites() {
        for (row, column) in members
            .clone()
            .flat_map(|r| members.clone().map(move |c| (r, c)))
        {
            let size = if row == column { 1.0 } else { 0.1 };
            whitener[row * channels + column] = C64::from_polar(size, (row + 2 * column) as f64);
        }
    }
    let layer = Layer {
        frequency_hz: 200.0,
        whitener,
        tap_step_s: 2e-3,
        reach: (0..response.sites().len())
            .map(|site| site.min(1) * reach)
            .collect(),
        pixels: Vec::new(),
    };
    layer.with_noise(response, 7, reach as u64)
}
