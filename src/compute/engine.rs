//! Takes batches of blocks to candidates, on whichever backend has the search.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::cpu::Cpu;
use super::directions::Sky;
use super::gpu::{Gpu, Limits, Submission};
use super::noise::Noise;
use super::per_whitener::PerWhitener;
use super::tiling::Tiling;
use super::{
    Candidate, Choice, Compute, DenseScan, KnownDirections, PixelMap, PixelSum, Prior, Slides,
    Task, Term, grouping,
};
use crate::condition::{Band, Block};
use crate::detector::Detector;
use crate::gpu::Device;
use crate::sky::{InstructionSet, ScanReport, Scanner};
use crate::threads::lock;
use crate::{Backend, GpsTime, Monitor, Result};

/// A block to be searched.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) block: &'a Block,
    pub(crate) slides: &'a Slides,
    /// Whether it is recorded or injected data, which an exhaustive search scans densely too.
    pub(crate) is_foreground: bool,
    /// Only the tiles that [could be](super::could_be_within) a burst within this are wanted.
    pub(crate) band_hz: [f64; 2],
}

impl<'a> Job<'a> {
    pub(crate) const ALL_HZ: [f64; 2] = [0.0, f64::INFINITY];

    /// For all of a block that is not foreground.
    pub(crate) fn new(block: &'a Block, slides: &'a Slides) -> Self {
        Self {
            block,
            slides,
            is_foreground: false,
            band_hz: Self::ALL_HZ,
        }
    }
}

/// What a block holds.
#[derive(Default)]
pub(crate) struct Found {
    /// By slide, and strongest first.
    pub(crate) candidates: Vec<Candidate>,
    /// From an exhaustive scan.
    pub(crate) maps: Vec<PixelMap>,
}

/// A batch that may be under way on a GPU.
#[derive(Default)]
pub(crate) struct Ticket(Option<(Arc<Gpu>, Vec<Submission>)>);

/// The evidence for one detector and method.
pub(crate) struct Engine {
    pub(super) detector: Detector,
    pub(super) cpu: Cpu,
    dense: Option<DenseScan>,
    source: Option<KnownDirections>,
    /// The latest, with its time if the source is known.
    sky: Mutex<(Option<GpsTime>, Arc<Sky>)>,
    noises: PerWhitener<Noise>,
    choice: Arc<Choice>,
    pub(super) gpu: Mutex<Option<Arc<Gpu>>>,
    /// Whether the GPU has given the CPU's terms for a whole block.
    is_proven: AtomicBool,
    report: Mutex<ScanReport>,
}

impl Engine {
    /// For blocks of `block_s` in `band`.
    pub(crate) fn new(
        detector: &Detector,
        prior: &Prior,
        source: Option<KnownDirections>,
        band: Band,
        block_s: f64,
        dense: Option<DenseScan>,
        choice: Arc<Choice>,
    ) -> Result<Self> {
        let (tiling, instructions) = (
            Tiling::new(detector, prior, band, block_s),
            InstructionSet::best(),
        );
        Ok(Self {
            detector: detector.clone(),
            sky: Mutex::new((None, Arc::new(Sky::new(detector, &tiling, None)?))),
            cpu: Cpu {
                scanner: (dense.as_ref().and_then(|dense| dense.response.clone()))
                    .map(|response| Scanner::on_cpu(response, instructions)),
                tiling: Arc::new(tiling),
                instructions,
            },
            dense,
            source,
            noises: PerWhitener::default(),
            choice,
            gpu: Mutex::default(),
            is_proven: AtomicBool::new(false),
            report: Mutex::default(),
        })
    }

    /// Hands `jobs` to a GPU, if one is in use, so that the caller can do other work meanwhile.
    pub(crate) fn submit(&self, jobs: &[Job], monitor: &dyn Monitor) -> Result<Ticket> {
        let Some(device) = self.choice.device() else {
            return Ok(Ticket::default());
        };
        let submit = || {
            let gpu = self.gpu_on(device)?;
            let submitted = gpu.submit(&self.tasks(jobs)?)?;
            Ok((gpu, submitted))
        };
        self.choice.or_cpu(submit(), monitor).map(Ticket)
    }

    /// What each of the `jobs` that were submitted holds. It waits for a GPU, or does its work.
    pub(crate) fn collect(
        &self,
        jobs: &[Job],
        ticket: Ticket,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Found>> {
        if let Some((gpu, submitted)) = ticket.0
            && let Some(found) =
                (self.choice).or_cpu(self.run(Some(&gpu), jobs, submitted, monitor), monitor)?
        {
            return Ok(found);
        }
        let mut all = Vec::new();
        for job in jobs.chunks(1) {
            let start = Instant::now();
            all.append(&mut self.run(None, job, Vec::new(), monitor)?);
            let data_s = job[0].block.core.duration_s() * f64::from(job[0].is_foreground);
            let race = |device| self.race(device, job, monitor);
            (self.choice).after_cpu(data_s, start.elapsed().as_secs_f64(), race, monitor)?;
        }
        Ok(all)
    }

    fn run(
        &self,
        gpu: Option<&Gpu>,
        jobs: &[Job],
        submitted: Vec<Submission>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Found>> {
        let backend = gpu.map_or(&self.cpu as &dyn Compute, |gpu| gpu);
        let (tiling, tasks, start) = (&self.cpu.tiling, self.tasks(jobs)?, Instant::now());
        let (each, mut all) = (backend.collect(&tasks, submitted, monitor)?, Vec::new());
        lock(&self.report).kernel_s += start.elapsed().as_secs_f64();
        for ((job, task), terms) in jobs.iter().zip(&tasks).zip(each) {
            if let Some((gpu, terms)) = gpu.zip(terms.as_ref()) {
                self.prove(gpu, task, terms, monitor)?;
            }
            lock(&self.report).gpu_overflows += u64::from(terms.is_none());
            let terms = terms.map_or_else(|| self.cpu.terms(task, monitor), Ok)?;
            self.count(task, &terms);
            let dense = self.dense.as_ref().filter(|_| job.is_foreground);
            let maps = dense.map(|dense| dense.maps(backend.scanner(), job.block, monitor));
            all.push(Found {
                candidates: grouping::candidates(tiling, task, terms),
                maps: maps.transpose()?.unwrap_or_default(),
            });
        }
        Ok(all)
    }

    /// See [`DenseScan::sum`]. `None` unless the search is exhaustive.
    pub(crate) fn sum(
        &self,
        block: &Block,
        band_hz: RangeInclusive<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Option<PixelSum>> {
        let gpu = self
            .choice
            .device()
            .map(|device| self.gpu_on(device))
            .transpose()?;
        let scanner = gpu.as_deref().map_or(self.cpu.scanner(), Gpu::scanner);
        let sum = |dense: &DenseScan| dense.sum(scanner, block, band_hz, monitor);
        self.dense.as_ref().map(sum).transpose()
    }

    pub(super) fn tasks<'a>(&self, jobs: &[Job<'a>]) -> Result<Vec<Task<'a>>> {
        let task = |&Job {
                        block,
                        slides,
                        band_hz,
                        ..
                    }: &Job<'a>| {
            let whitener = &block.spectra.whitener;
            Ok(Task {
                spectra: &block.spectra,
                slides,
                band_hz,
                noise: self
                    .noises
                    .get(whitener, || Noise::new(&self.cpu.tiling, whitener)),
                sky: self.sky_at(block.core.start + 0.5 * block.core.duration_s())?,
            })
        };
        jobs.iter().map(task).collect()
    }

    fn sky_at(&self, time: GpsTime) -> Result<Arc<Sky>> {
        let (made_for, sky) = lock(&self.sky).clone();
        let Some(source) = self.source.as_ref().filter(|_| made_for != Some(time)) else {
            return Ok(sky);
        };
        let sky = Arc::new(Sky::new(
            &self.detector,
            &self.cpu.tiling,
            Some(&|depth| source(time, depth)),
        )?);
        *lock(&self.sky) = (Some(time), sky.clone());
        Ok(sky)
    }

    fn gpu_on(&self, device: Arc<Device>) -> Result<Arc<Gpu>> {
        if let Some(gpu) = &*lock(&self.gpu) {
            return Ok(gpu.clone());
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another block.
        let gpu = Gpu::new(device, &self.cpu, Limits::default())?;
        Ok(lock(&self.gpu).get_or_insert(gpu).clone())
    }

    /// Holds a GPU's first block to the CPU.
    fn prove(&self, gpu: &Gpu, task: &Task, terms: &[Term], monitor: &dyn Monitor) -> Result<()> {
        if self.is_proven.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        // Rounding can decide a gate or the floor, but that hardly shows in this sum.
        let floor = self.cpu.tiling.term_floor;
        let weight = |terms: &[Term]| {
            terms
                .iter()
                .map(|t| f64::from(t.log_evidence - floor))
                .sum::<f64>()
        };
        let (found, truth) = (weight(terms), weight(&self.cpu.terms(task, monitor)?));
        match (found - truth).abs() < 5.0 + 0.02 * truth {
            true => Ok(()),
            false => Err(gpu
                .device
                .fail("its first block's evidence is not the CPU's")),
        }
    }

    /// The time that `device` takes for a block, once it has its tables.
    fn race(&self, device: Arc<Device>, job: &[Job], monitor: &dyn Monitor) -> Result<f64> {
        let gpu = self.gpu_on(device)?;
        let lap = || -> Result<f64> {
            let start = Instant::now();
            self.run(Some(&gpu), job, gpu.submit(&self.tasks(job)?)?, monitor)?;
            Ok(start.elapsed().as_secs_f64())
        };
        lap().and_then(|_| lap())
    }

    fn count(&self, task: &Task, terms: &[Term]) {
        let mut report = lock(&self.report);
        for Term { tile, .. } in terms {
            let pixels = self.cpu.tiling.planes[tile.plane as usize].shapes[tile.shape as usize]
                .pixels() as u64;
            report.pixels += pixels;
            report.pixel_directions +=
                pixels * task.sky.grids[tile.plane as usize].directions.len() as u64;
        }
    }

    /// What has been done so far.
    pub(crate) fn report(&self) -> ScanReport {
        let (mut report, gpu) = (lock(&self.report).clone(), lock(&self.gpu).clone());
        let scanners = self
            .cpu
            .scanner()
            .into_iter()
            .chain(gpu.as_deref().and_then(Gpu::scanner));
        scanners.for_each(|scanner| report.add(&scanner.report()));
        report.add(&ScanReport::default().with(gpu.map(|gpu| gpu.traffic()).unwrap_or_default()));
        (report.backend, report.adapter) = match self.choice.device() {
            Some(device) => (Backend::Gpu, device.name.clone()),
            None => (Backend::Cpu, self.cpu.instructions.name().into()),
        };
        report
    }
}
