//! The coherent likelihood, maximised over the sky.

use std::f64::consts::PI;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::gpu::{GpuTrigger, Pending};
use super::maps::pixel_maps;
use super::{Choice, Cluster, Patch, Pixel, Pixels, Scalar, Slides, Trigger, Triggers};
use crate::condition::Block;
use crate::detector::Detector;
use crate::gpu::Device;
use crate::reconstruct::SkyPrior;
use crate::sky::{
    Effort, InstructionSet, Limits, Peak, ScanReport, Scanner, SkyGrid, SkyResponse, healpix,
    reference,
};
use crate::threads::lock;
use crate::{Backend, Direction, Monitor, Result};

/// Single precision may put a pixel this far below a threshold that it reaches.
const ROUNDING: f64 = 1e-3;

/// How the pixels of one block are scanned.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// The likelihood that a pixel needs.
    pub(super) floor: f64,
    /// Whether every pixel is scanned, and whether all their peaks are kept.
    pub(super) exhaustive: bool,
    pub(super) maps: bool,
}

impl Plan {
    /// The likelihood never exceeds the energy, so skipping is exact.
    pub(super) fn least_energy(self) -> f64 {
        if self.exhaustive { 0.0 } else { self.floor }
    }
}

/// What a backend's scan gives: at least the pixels that reach the floor, each with its peak.
pub(super) struct Scanned {
    pub(super) pixels: Pixels,
    pub(super) peaks: Vec<Peak>,
    /// `[resolution][layer][time]`, if the plan asks for them.
    pub(super) maps: Vec<Peak>,
}

/// A block whose triggers may be on their way.
#[derive(Default)]
pub(crate) struct Started {
    maps: bool,
    pending: Option<(Arc<GpuTrigger>, Pending)>,
}

/// Scans the sky for the pixels that have enough energy.
pub(crate) struct FullSky {
    energy: Scalar,
    scanner: Scanner,
    /// Scan every pixel of the unslid data.
    exhaustive: bool,
    /// A pixel counts only by its likelihood in these directions.
    source: Option<Arc<SkyPrior>>,
    choice: Arc<Choice>,
    pub(super) gpu: Mutex<Option<Arc<GpuTrigger>>>,
    /// Whether the GPU has given the CPU's triggers for a whole block.
    is_proven: AtomicBool,
}

impl FullSky {
    pub(crate) fn new(
        energy: Scalar,
        response: SkyResponse,
        (exhaustive, source): (bool, Option<Arc<SkyPrior>>),
        choice: Arc<Choice>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let new = Self {
            scanner: Scanner::on_cpu(Arc::new(response), InstructionSet::best()),
            gpu: Mutex::default(),
            is_proven: AtomicBool::new(false),
            energy,
            exhaustive,
            source,
            choice,
        };
        monitor.note(&match new.working_gpu(monitor)? {
            Some(gpu) => format!("Scanning the sky on the GPU {}", gpu.sky.device.name),
            None => format!(
                "Scanning the sky on the CPU ({})",
                new.scanner.report().adapter
            ),
        });
        Ok(new)
    }

    fn plan(&self, slides: &Slides, maps: bool) -> Plan {
        let exhaustive = self.exhaustive && slides.is_zero_lag();
        Plan {
            floor: self.energy.pixel_threshold * (1.0 - ROUNDING),
            maps: maps && exhaustive,
            exhaustive,
        }
    }

    pub(super) fn twin_on(&self, device: Arc<Device>, limits: Limits) -> Result<Arc<GpuTrigger>> {
        if let Some(gpu) = &*lock(&self.gpu) {
            return Ok(gpu.clone());
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another block.
        let gpu = GpuTrigger::new(device, &self.energy, &self.scanner, limits)?;
        Ok(lock(&self.gpu).get_or_insert(Arc::new(gpu)).clone())
    }

    fn working_gpu(&self, monitor: &dyn Monitor) -> Result<Option<Arc<GpuTrigger>>> {
        match self.choice.device() {
            Some(device) => self
                .choice
                .or_cpu(self.twin_on(device, Limits::default()), monitor),
            None => Ok(None),
        }
    }

    pub(super) fn on_cpu(
        &self,
        block: &Block,
        slides: &Slides,
        plan: Plan,
        monitor: &dyn Monitor,
    ) -> Result<Triggers> {
        let spectra = block.search_spectra();
        let pixels = self
            .energy
            .select(block, &spectra, slides, plan.least_energy());
        let effort = match plan.exhaustive {
            true => Effort::Exhaustive,
            false => Effort::Above(plan.floor as f32),
        };
        let peaks = self.scanner.scan(&pixels.layers, effort, monitor)?;
        let maps = if plan.maps { peaks.clone() } else { Vec::new() };
        let patches =
            (self.energy.patches).find(block, &spectra, slides, Some(&self.scanner), monitor)?;
        Ok(self.triggers(
            block,
            slides,
            plan,
            (
                Scanned {
                    pixels,
                    peaks,
                    maps,
                },
                patches,
            ),
        ))
    }

    /// `None` leaves a block with too many triggers to the CPU.
    fn on_gpu(
        &self,
        (gpu, pending): (Arc<GpuTrigger>, Pending),
        (block, slides, plan): (&Block, &Slides, Plan),
        monitor: &dyn Monitor,
    ) -> Result<Option<Triggers>> {
        let start = Instant::now();
        let Some(mut found) = gpu.finish(&self.energy, (block, slides), pending, monitor)? else {
            return Ok(None);
        };
        let every = self
            .energy
            .resolutions
            .iter()
            .map(|each| each.layers.len() * each.times(slides).len());
        let pixels = if plan.exhaustive {
            every.sum()
        } else {
            found.0.peaks.len()
        };
        self.scanner.count(pixels, start.elapsed().as_secs_f64());
        if slides.is_zero_lag() {
            self.energy.repeat_values(block, &mut found.0.pixels);
        }
        let triggers = self.triggers(block, slides, plan, found);
        if !self.is_proven.swap(true, Ordering::Relaxed) {
            let plain = Plan {
                exhaustive: false,
                maps: false,
                ..plan
            };
            let [found, truth] = [&triggers, &self.on_cpu(block, slides, plain, monitor)?]
                .map(|each| self.weight(each));
            if !(found.iter().zip(truth))
                .all(|(found, truth)| (found - truth).abs() < 0.5 + 0.01 * truth)
            {
                return Err(gpu
                    .sky
                    .device
                    .fail("its first block's triggers are not the CPU's"));
            }
        }
        Ok(Some(triggers))
    }

    /// By how much the pixels pass together, and the best patch. Rounding cannot make these jump.
    fn weight(&self, Triggers { pixels, patches }: &Triggers) -> [f64; 2] {
        let pixels = pixels
            .list
            .iter()
            .map(|pixel| f64::from(pixel.statistic) - self.energy.pixel_threshold);
        let patches = patches
            .iter()
            .map(|patch| patch.significance - self.energy.patches.threshold);
        [pixels.sum(), patches.fold(0.0, f64::max)]
    }

    /// The time that `device` takes for a block, once it has its tables.
    fn race(
        &self,
        device: Arc<Device>,
        job: (&Block, &Slides, Plan),
        monitor: &dyn Monitor,
    ) -> Result<f64> {
        let gpu = self.twin_on(device, Limits::default())?;
        let lap = || -> Result<f64> {
            let start = Instant::now();
            let pending = gpu.start(&self.energy, &[job], monitor)?.remove(0);
            self.on_gpu((gpu.clone(), pending), job, monitor)?;
            Ok(start.elapsed().as_secs_f64())
        };
        lap().and_then(|_| lap())
    }

    /// Scores each winner again in double precision, in the source's directions if it is known.
    fn triggers(
        &self,
        block: &Block,
        slides: &Slides,
        plan: Plan,
        (scanned, patches): (Scanned, Vec<Patch>),
    ) -> Triggers {
        let (
            Scanned {
                mut pixels,
                peaks,
                maps,
            },
            response,
        ) = (scanned, self.scanner.response());
        let near = (pixels.list.iter().zip(&peaks))
            .filter(|(_, peak)| peak.likelihood >= plan.floor as f32);
        let allowed = self.source_directions(block);
        let rescored = near.filter_map(|(pixel, peak)| {
            let (layer, place) = (&pixels.layers[pixel.layer as usize], pixel.place as usize);
            let at = |&direction: &usize| reference::likelihood(response, layer, place, direction);
            let likelihood = match &allowed {
                Some(allowed) => allowed.iter().map(at).fold(0.0, f64::max),
                None => at(&(peak.direction as usize)),
            };
            let statistic = likelihood as f32;
            (likelihood >= self.energy.pixel_threshold).then_some(Pixel {
                statistic,
                ..*pixel
            })
        });
        pixels.list = rescored.collect();
        if plan.maps {
            pixels.maps = pixel_maps(&self.energy.resolutions, block, slides, &maps);
        }
        Triggers { pixels, patches }
    }

    /// The directions of the grid that the source may have during `block`.
    fn source_directions(&self, block: &Block) -> Option<Vec<usize>> {
        let (grid, core) = (self.scanner.response().grid(), block.core);
        let (depth, middle) = (
            grid.nside().ilog2() as u8,
            core.start + 0.5 * core.duration_s(),
        );
        let prior = self.source.as_ref()?.at(&self.energy.detector, middle);
        let index = |(Direction { theta, phi }, _)| {
            let both = [(theta, phi), (PI - theta, phi + PI)].into_iter();
            let mut both = both.map(|(theta, phi)| healpix::index(depth, Direction { theta, phi }));
            both.find(|&index| index < grid.len() as u64)
                .map(|index| index as usize)
        };
        let mut indices: Vec<usize> = prior.samples(depth).filter_map(index).collect();
        indices.sort_unstable();
        indices.dedup();
        Some(indices).filter(|indices| !indices.is_empty())
    }
}

/// How `detector` sees a grid. One site cannot tell a direction from its opposite.
pub(crate) fn sky_response(detector: &Detector, nside: u32, regulator: f64) -> Result<SkyResponse> {
    let sites = detector.member_channels();
    let grid = match sites.len() {
        1 => SkyGrid::hemisphere(nside)?,
        _ => SkyGrid::full(nside)?,
    };
    let fill = |direction, patterns: &mut [[f64; 2]], delays_s: &mut [f64]| {
        detector.patterns(direction, patterns);
        detector.delays_s(direction, delays_s);
        let first_s = delays_s[0];
        delays_s.iter_mut().for_each(|delay_s| *delay_s -= first_s);
    };
    Ok(SkyResponse::new(grid, &sites, regulator, fill))
}

impl Trigger for FullSky {
    fn start(
        &self,
        blocks: &[(&Block, &Slides)],
        maps: bool,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Started>> {
        let mut all: Vec<_> = blocks
            .iter()
            .map(|_| Started {
                maps,
                pending: None,
            })
            .collect();
        if let Some(gpu) = self.working_gpu(monitor)? {
            let job = |&(block, slides)| (block, slides, self.plan(slides, maps));
            let pending = gpu.start(
                &self.energy,
                &blocks.iter().map(job).collect::<Vec<_>>(),
                monitor,
            );
            let pending = self.choice.or_cpu(pending, monitor)?.into_iter().flatten();
            (all.iter_mut().zip(pending))
                .for_each(|(each, own)| each.pending = Some((gpu.clone(), own)));
        }
        Ok(all)
    }

    fn find(
        &self,
        block: &Block,
        slides: &Slides,
        started: Started,
        monitor: &dyn Monitor,
    ) -> Result<Triggers> {
        let job @ (.., plan) = (block, slides, self.plan(slides, started.maps));
        let pending = match started.pending {
            None => {
                self.start(&[(block, slides)], started.maps, monitor)?
                    .remove(0)
                    .pending
            }
            pending => pending,
        };
        if let Some(pending) = pending
            && let Some(Some(triggers)) = self
                .choice
                .or_cpu(self.on_gpu(pending, job, monitor), monitor)?
        {
            return Ok(triggers);
        }
        let start = Instant::now();
        let triggers = self.on_cpu(block, slides, plan, monitor)?;
        let data_s = block.core.duration_s() * f64::from(slides.is_zero_lag());
        let race = |device| self.race(device, job, monitor);
        (self.choice).after_cpu((data_s, start.elapsed().as_secs_f64()), race, monitor)?;
        Ok(triggers)
    }

    fn clusters(&self, pixels: Vec<Pixel>, floor: f64) -> Vec<Cluster> {
        self.energy.clusters(pixels, floor)
    }

    fn scan_report(&self) -> Option<ScanReport> {
        let mut report = self.scanner.report();
        if let Some(gpu) = &*lock(&self.gpu) {
            report.gpu_overflows = gpu.overflows();
            report = report.with(gpu.sky.traffic());
        }
        Some(match self.choice.device() {
            Some(device) => ScanReport {
                backend: Backend::Gpu,
                adapter: device.name.clone(),
                ..report
            },
            None => report,
        })
    }
}
