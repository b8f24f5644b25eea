//! The terms as compute shaders. A batch of spectra goes up, and only its terms come down.
//!
//! Up to eight blocks go up together, each with all its trials, or one block with 32 of its time slides.
//!
//! | shader | work | twin in `compute/cpu` |
//! | --- | --- | --- |
//! | `transform` | The weighting, the windows, the tracks' phases, the FFTs and each pixel's energy | `pixels` |
//! | `gate` | The energy of every tile in each slide, and the list of those that have enough | `gate` |
//! | `evidence` | Each of those tiles' terms, summed over the sky | `scan` |
//!
//! - The evidence keeps no arrays, so everything stays in registers.
//! - No shader uses a texture or an optional feature, as some compute cards have none.
//! - Work is cut to fit 64 MiB buffers, and about 30 GFLOP a submission, since drivers reset a GPU that
//!   is busy for two seconds.
//! - Loops are kept short, because lavapipe silently ends them after 65,535 rounds.

mod job;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32 as C32;

use super::cpu::Cpu;
use super::directions::Sky;
use super::noise::Noise;
use super::per_whitener::PerWhitener;
use super::slides::Columns;
use super::thinning::thinned;
use super::tiling::Tiling;
use super::{Compute, SHORTEST_SHIFT_S, Task, Term, Tile};
use crate::gpu::{Buffer, Commands, Device, Download, Kernel, Traffic, shader};
use crate::sky::{self, Scanner};
use crate::threads::lock;
use crate::{Monitor, Result};
use job::{DevicePlane, Job};

/// The texts, each with its entry points.
pub(crate) const SHADERS: [(&str, &[&str]); 3] = [
    (
        shader!("tiles", "transform"),
        &["weigh", "transform", "whiten"],
    ),
    (shader!("tiles", "gate"), &["add_layers", "gate", "stamp"]),
    (shader!("tiles", "evidence"), &["scan"]),
];

/// lavapipe silently ends an invocation's loops after 65,535 rounds.
const MOST_ROUNDS: usize = 60_000;
/// The room for the terms of a loud burst that comes after quiet blocks.
const SPARE_TERMS: usize = 12_000;

/// How work is cut up, so that no data can keep a GPU busy for the 2 s after which drivers reset it.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) buffer_bytes: usize,
    /// The pixels of all channels in a submission, unless one block has more: about 15 GFLOP.
    pub(super) points: usize,
    /// Layers × pairs × groups of directions in the scans of a submission: about 30 GFLOP.
    pub(super) work: usize,
    /// The tiles of one dispatch, and the products of its boxes.
    pub(super) tiles: usize,
    pub(super) entries: usize,
    /// The terms of a submission. Room for them is sent back whether it is used or not, so it is
    /// cut to what the latest blocks have needed.
    pub(super) terms: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            buffer_bytes: 64 << 20,
            points: 1 << 27,
            work: 1 << 26,
            tiles: 65_535,
            entries: 1 << 22,
            terms: 1 << 17,
        }
    }
}

/// Twin: the start of `Results` in the shaders.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    len: u32,
    overflowed: u32,
    work: u32,
    stamp: u32,
}

/// What a block has lately taken of a submission's terms and work.
#[derive(Clone, Copy, Default)]
struct Demand {
    terms: usize,
    work: usize,
}

/// Some slides of some tasks, on their way.
pub(super) struct Submission {
    tasks: Range<usize>,
    slides: Range<usize>,
    /// For terms.
    room: usize,
    stamp: u32,
    download: Download,
}

/// One tiling on one device.
pub(super) struct Gpu {
    pub(super) device: Arc<Device>,
    tiling: Arc<Tiling>,
    limits: Limits,
    /// In the order of [`SHADERS`].
    kernels: Vec<Kernel>,
    planes: Vec<DevicePlane>,
    /// The whiteners, and then each plane's layers.
    noises: PerWhitener<Vec<Buffer>>,
    /// The latest, with a buffer for each plane.
    sky: Mutex<Option<(Arc<Sky>, Vec<Buffer>)>>,
    scanner: Option<Scanner>,
    stamps: AtomicU32,
    demand: Mutex<Demand>,
    traffic: Mutex<Traffic>,
}

/// The buffers of one submission.
struct Batch<'a> {
    commands: Commands<'a>,
    /// Whitened, and weighted.
    spectra: [Buffer; 2],
    shifts: Buffer,
    queues: Buffer,
    results: Buffer,
}

impl Gpu {
    /// The twin of `cpu`.
    pub(super) fn new(device: Arc<Device>, cpu: &Cpu, limits: Limits) -> Result<Arc<Self>> {
        let twin = |scanner: &Scanner| {
            Scanner::on_gpu(
                scanner.response().clone(),
                device.clone(),
                sky::Limits::default(),
            )
        };
        let scanner = cpu.scanner.as_ref().map(twin).transpose()?;
        device.clone().guard(|| {
            let entries = SHADERS
                .iter()
                .flat_map(|(text, all)| all.iter().map(move |entry| (text, entry)));
            let planes = (0..cpu.tiling.planes.len())
                .map(|index| DevicePlane::new(&device, &cpu.tiling, index));
            Ok(Arc::new(Self {
                kernels: entries
                    .map(|(text, entry)| device.kernel(text, entry))
                    .collect(),
                planes: planes.collect(),
                tiling: cpu.tiling.clone(),
                noises: PerWhitener::default(),
                sky: Mutex::default(),
                stamps: AtomicU32::new(1),
                demand: Mutex::default(),
                traffic: Mutex::default(),
                device,
                limits,
                scanner,
            }))
        })
    }

    pub(super) fn traffic(&self) -> Traffic {
        *lock(&self.traffic)
    }

    fn kernel(&self, entry: &str) -> &Kernel {
        let mut entries = SHADERS.iter().flat_map(|(_, entries)| *entries);
        &self.kernels[entries
            .position(|name| *name == entry)
            .expect("a shader has it")]
    }

    /// Whether each sheet fits in a buffer. Those of a very wide band may not.
    fn has_room(&self) -> bool {
        let most = self.device.largest_buffer();
        self.planes
            .iter()
            .all(|plane| plane.job.sheet_bytes() <= most)
    }

    /// The slides that an invocation of the gate can go through, if every tile is loud.
    fn slides_at_once(&self) -> usize {
        let columns = self.tiling.planes.iter().flat_map(|plane| {
            let longest = plane.shapes.iter().map(|shape| shape.length as usize).max();
            plane
                .reach
                .iter()
                .map(move |reach| longest.unwrap_or(1) + 2 * reach)
        });
        let rounds = 6 * self.tiling.members.len().pow(2) * columns.max().unwrap_or(1);
        (MOST_ROUNDS / rounds).clamp(1, 32)
    }

    fn sky_buffers(&self, sky: &Arc<Sky>) -> Vec<Buffer> {
        let mut latest = lock(&self.sky);
        if !(latest.as_ref()).is_some_and(|(other, _)| Arc::ptr_eq(other, sky)) {
            let mut buffers: Vec<Buffer> = Vec::new();
            for grid in &sky.grids {
                let first = sky.grids.iter().position(|other| Arc::ptr_eq(other, grid));
                let words: [&[u32]; 2] = [
                    bytemuck::cast_slice(&sky.pairs),
                    bytemuck::cast_slice(&grid.table),
                ];
                let shared = first.and_then(|first| buffers.get(first).cloned());
                buffers.push(shared.unwrap_or_else(|| self.device.upload(&words.concat())));
            }
            *latest = Some((sky.clone(), buffers));
        }
        latest
            .as_ref()
            .map(|(_, buffers)| buffers.clone())
            .unwrap_or_default()
    }

    fn noise_buffers(&self, noise: &Noise) -> Vec<Buffer> {
        let all = std::iter::once(&noise.whiteners).chain(&noise.layers);
        all.map(|matrices| self.device.upload(matrices)).collect()
    }

    /// The dispatches for `slides` of `tasks`: each has as many sheets of one plane as a buffer holds.
    fn jobs(&self, tasks: &[Task], slides: &Range<usize>, room: usize, stamp: u32) -> Vec<Job> {
        let task = &tasks[0];
        let mut jobs = Vec::new();
        for ((plane, own), grid) in self
            .tiling
            .planes
            .iter()
            .zip(&self.planes)
            .zip(&task.sky.grids)
        {
            let span = Columns::new(task.slides, plane.bank.step_s()).span;
            let (count, at_once) = (
                tasks.len() * plane.sheets.len(),
                (self.limits.buffer_bytes / own.job.sheet_bytes()).max(1),
            );
            for first in (0..count).step_by(at_once) {
                jobs.push(Job {
                    first_sheet: first as u32,
                    sheets: at_once.min(count - first) as u32,
                    pairs: task.sky.pairs.len() as u32,
                    span_start: span.start as u32,
                    span_len: span.len() as u32,
                    first_slide: slides.start as u32,
                    slides: slides.len() as u32,
                    groups: (grid.table.len() / grid.rows_per_group) as u32,
                    rows_per_group: grid.rows_per_group as u32,
                    queue: jobs.len() as u32,
                    most_tiles: self.limits.tiles as u32,
                    most_entries: self.limits.entries as u32,
                    most_terms: room as u32,
                    most_work: self.limits.work as u32,
                    stamp,
                    ..own.job
                });
            }
        }
        jobs
    }

    /// One submission, of `slides` of some of `all` tasks, which differ only in their data.
    fn send(
        &self,
        all: &[Task],
        some: Range<usize>,
        slides: Range<usize>,
        room: usize,
    ) -> Submission {
        let tasks = &all[some.clone()];
        let (task, device) = (&tasks[0], &*self.device);
        let noise = self
            .noises
            .get(&task.spectra.whitener, || self.noise_buffers(&task.noise));
        let (sky, stamp) = (
            self.sky_buffers(&task.sky),
            self.stamps.fetch_add(1, Ordering::Relaxed),
        );
        let jobs = self.jobs(tasks, &slides, room, stamp);
        let streams = tasks
            .iter()
            .flat_map(|task| &task.spectra.streams()[..self.tiling.channels()]);
        let streams: Vec<_> = streams.map(Vec::as_slice).collect();
        let bins = streams.len() * streams[0].len();
        let shifts = task
            .slides
            .shifts_s
            .iter()
            .flatten()
            .map(|s| (s / SHORTEST_SHIFT_S) as u32);
        let (mut commands, result_bytes) = (
            Commands::new(device),
            size_of::<Header>() + room * size_of::<Term>(),
        );
        let mut batch = Batch {
            spectra: [
                commands.upload_narrowed(&streams),
                device.scratch("weighted", bins * size_of::<C32>()),
            ],
            shifts: commands.upload(&shifts.collect::<Vec<_>>()),
            queues: device.upload_workgroup_counts(&vec![[0, 1, 1, 0]; jobs.len()]),
            results: device.buffer(result_bytes),
            commands,
        };
        let whole = Job {
            sheets: tasks.len() as u32,
            ..jobs[0]
        };
        let buffers = [
            (1, &batch.spectra[0]),
            (2, &noise[0]),
            (4, &batch.spectra[1]),
        ];
        (batch.commands).each(self.kernel("weigh"), &whole, &buffers, bins);
        for job in &jobs {
            let plane = job.plane as usize;
            let (values, energies) = self.pixels(&mut batch, job, &noise[1 + plane]);
            self.terms(
                &mut batch,
                job,
                [&values, &energies],
                [&noise[1 + plane], &sky[plane]],
            );
        }
        (batch.commands).dispatch(
            self.kernel("stamp"),
            &whole,
            &[(12, &batch.results)],
            [1, 1],
        );
        let download = batch
            .commands
            .read(&[(&batch.results, 0..result_bytes / 4)]);
        lock(&self.traffic).add(batch.commands.submit());
        Submission {
            tasks: some,
            slides,
            room,
            stamp,
            download,
        }
    }

    /// Waits for the terms of `submission`. `None` if it has overflowed.
    fn receive(&self, submission: &Submission) -> Result<Option<Vec<Term>>> {
        let read = |bytes: &[u8]| {
            let (header, terms) = bytes.split_at(size_of::<Header>());
            let header: Header = bytemuck::pod_read_unaligned(header);
            let len = (header.len as usize * size_of::<Term>()).min(terms.len());
            (
                header,
                bytemuck::pod_collect_to_vec::<u8, Term>(&terms[..len]),
            )
        };
        let (header, terms) =
            (self.device).guard(|| submission.download.view(&self.device, read))?;
        let blocks = submission.tasks.len();
        let is_known = |Term { tile, .. }: &Term| {
            let plane = self.tiling.planes.get(tile.plane as usize);
            (tile.block as usize) < blocks
                && plane.is_some_and(|plane| (tile.shape as usize) < plane.shapes.len())
        };
        if header.stamp != submission.stamp || !terms.iter().all(is_known) {
            return Err(self.device.fail("it did not finish its work"));
        }
        let mut demand = lock(&self.demand);
        *demand = Demand {
            terms: (header.len as usize / blocks).max(demand.terms * 3 / 4),
            work: (header.work as usize / blocks).max(demand.work * 3 / 4),
        };
        Ok((header.overflowed == 0).then_some(terms))
    }

    /// The values and the energies of the sheets of `job`, in scratch buffers.
    fn pixels(&self, batch: &mut Batch, job: &Job, noise: &Buffer) -> (Buffer, Buffer) {
        let (own, count) = (
            &self.planes[job.plane as usize],
            job.sheets as usize * job.points(),
        );
        let [mut before, mut after] = ["points", "spare points"]
            .map(|name| self.device.scratch(name, count * size_of::<C32>()));
        let mut pass = Job {
            done: 1,
            radix: 4 >> (job.len.ilog2() % 2),
            ..*job
        };
        while pass.done < job.len {
            let spectra = &batch.spectra[usize::from(job.is_box == 0)];
            let buffers = [
                (1, spectra),
                (2, &own.phases),
                (3, &before),
                (4, &after),
                (5, &own.window),
            ];
            (batch.commands).each(
                self.kernel("transform"),
                &pass,
                &buffers,
                count / pass.radix as usize,
            );
            (pass.done, pass.radix, before, after) = (pass.done * pass.radix, 4, after, before);
        }
        let count = count / job.channels as usize * job.members as usize;
        let energies = self.device.scratch("energies", count * size_of::<f32>());
        let buffers = [(2, noise), (3, &before), (4, &after), (6, &energies)];
        (batch.commands).each(self.kernel("whiten"), job, &buffers, count);
        (after, energies)
    }

    /// Adds the terms of those sheets to the results.
    fn terms(
        &self,
        batch: &mut Batch,
        job: &Job,
        [values, energies]: [&Buffer; 2],
        [noise, sky]: [&Buffer; 2],
    ) {
        let (shapes, sheets, mut sums) = (
            &self.planes[job.plane as usize].shapes,
            job.sheets as usize,
            energies.clone(),
        );
        if job.is_box == 1 {
            let count = sheets * job.band_sums();
            sums = self.device.scratch("band sums", count * size_of::<f32>());
            let buffers = [(1, energies), (2, &sums), (10, shapes)];
            (batch.commands).each(self.kernel("add_layers"), job, &buffers, count);
        }
        let waiting = (self.device).scratch(
            "waiting",
            self.limits.tiles * (size_of::<Tile>() + size_of::<u32>()),
        );
        let entries = (self.device).scratch("entries", self.limits.entries * size_of::<C32>());
        let shared = [
            (4, &waiting),
            (10, shapes),
            (11, &batch.shifts),
            (12, &batch.results),
        ];
        let buffers = [&[(1, &sums), (3, &batch.queues)], &shared[..]].concat();
        let count = sheets * job.shapes as usize * job.len as usize;
        (batch.commands).each(self.kernel("gate"), job, &buffers, count);
        let buffers = [[(1, values), (2, noise), (3, sky), (5, &entries)], shared].concat();
        (batch.commands).dispatch_counted(
            self.kernel("scan"),
            job,
            &buffers,
            (&batch.queues, job.queue as usize),
        );
    }
}

impl Compute for Gpu {
    fn submit(&self, all: &[Task]) -> Result<Vec<Submission>> {
        let points = self
            .planes
            .iter()
            .map(|plane| plane.job.points() * plane.job.sheets_per_block as usize);
        // With room for twice the latest demand.
        let (limits, demand) = (&self.limits, *lock(&self.demand));
        let together = (limits.points / points.sum::<usize>().max(1))
            .min(limits.terms / (2 * demand.terms + 1))
            .min(limits.work / (2 * demand.work + 1))
            .max(1);
        let alike = |a: &Task, b: &Task| {
            Arc::ptr_eq(&a.noise, &b.noise) && Arc::ptr_eq(&a.sky, &b.sky) && a.slides == b.slides
        };
        self.device.guard(|| {
            let (mut submitted, mut first, at_once) = (Vec::new(), 0, self.slides_at_once());
            let batches = all.chunk_by(alike).flat_map(|tasks| tasks.chunks(together));
            for tasks in batches.filter(|_| self.has_room()) {
                let slides = tasks[0].slides.shifts_s.len();
                let room = limits
                    .terms
                    .min(SPARE_TERMS + 2 * demand.terms * tasks.len());
                for slide in (0..slides).step_by(at_once) {
                    let some = first..first + tasks.len();
                    submitted.push(self.send(all, some, slide..slides.min(slide + at_once), room));
                }
                first += tasks.len();
            }
            Ok(submitted)
        })
    }

    fn collect(
        &self,
        tasks: &[Task],
        submitted: Vec<Submission>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Option<Vec<Term>>>> {
        let mut all = vec![self.has_room().then(Vec::new); tasks.len()];
        let mut waiting = VecDeque::from(submitted);
        while let Some(submission) = waiting.pop_front() {
            crate::monitor::proceed(monitor)?;
            let (some, most) = (submission.tasks.clone(), self.limits.terms);
            match self.receive(&submission)? {
                Some(terms) => {
                    for term in terms {
                        let own = &mut all[some.start + term.tile.block as usize];
                        own.iter_mut().for_each(|own| own.push(term));
                    }
                }
                None if some.len() == 1 && submission.room == most => all[some.start] = None,
                // Each block gets a submission to itself, so its fate depends on no other.
                None => self.device.guard(|| {
                    let alone =
                        |task| self.send(tasks, task..task + 1, submission.slides.clone(), most);
                    waiting.extend(some.map(alone));
                    Ok(())
                })?,
            }
        }
        let finish = |(terms, task): (Option<Vec<Term>>, &Task)| {
            let mut terms = terms?;
            terms.retain(|Term { tile, .. }| {
                self.tiling.planes[tile.plane as usize].reaches(tile.shape as usize, task.band_hz)
            });
            Some(thinned(&self.tiling, task.slides.shifts_s.len(), terms))
        };
        Ok(all.into_iter().zip(tasks).map(finish).collect())
    }

    fn scanner(&self) -> Option<&Scanner> {
        self.scanner.as_ref()
    }
}
