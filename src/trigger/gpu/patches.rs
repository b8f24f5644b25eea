//! The patches on the device: their sheets, the gate on their energies, and their sums.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::list::List;
use super::{Input, POINT_WORK, slides_at_once, ticks};
use crate::gpu::{Buffer, Commands, Device, Kernel, shader};
use crate::sky::{Batch, DeviceTable, GpuSky, MAX_CHANNELS, Peak, SumJob};
use crate::transform::gpu::{Bins, Selection, WdmKernel};
use crate::trigger::gate::{Best, Column, Columns, Gated};
use crate::trigger::patches::{Candidate, Patches, Prepared};
use crate::trigger::per_whitener::PerWhitener;
use crate::trigger::tiling::Tiling;
use crate::{Monitor, Result};

pub(crate) const SOURCE: &str = shader!("patches");
/// The most lengths that a tiling's boxes may have.
const MAX_LENGTHS: usize = 16;

/// Twin: `Sheets` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Sheets {
    tiling: u32,
    first_sheet: u32,
    sheets: u32,
    channels: u32,
    layers: u32,
    len: u32,
    bands: u32,
    lengths: u32,
    row: u32,
    first_time: u32,
    members: u32,
    slides: u32,
    slides_at_once: u32,
    ticks: u32,
    padding: [u32; 2],
    columns: [Column; MAX_LENGTHS],
    each: [[u32; 4]; MAX_CHANNELS],
}

/// Twin: `Band` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Band {
    layers: [u32; 2],
    floors: [f32; MAX_LENGTHS],
}

/// Twin: `list` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Record {
    tiling: u32,
    gated: Gated,
}

/// A tiling's [`Prepared`] on the device.
struct Noise {
    bands: Buffer,
    levels: Buffer,
    table: DeviceTable,
}

/// Where the boxes of one block will be.
pub(super) struct PatchesAhead {
    pub(super) gated: List,
    prepared: Arc<Vec<Prepared>>,
    noise: Arc<Vec<Noise>>,
}

pub(super) struct PatchKernels {
    wdm: WdmKernel,
    windows: Kernel,
    stack: Kernel,
    gate: Kernel,
    products: Kernel,
    /// For each tiling that has tracks.
    phases: Vec<Option<Bins>>,
    noise: PerWhitener<Vec<Noise>>,
}

impl PatchKernels {
    pub(super) fn new(device: &Device, patches: &Patches) -> Self {
        let [windows, stack, gate, products] =
            ["windows", "stack", "gate", "products"].map(|entry| device.kernel(SOURCE, entry));
        let phases = |tiling: &Tiling| {
            let all: Vec<_> = tiling
                .sheets
                .iter()
                .flat_map(|sheet| sheet.phases.clone())
                .collect();
            (!all.is_empty()).then(|| Bins {
                buffer: device.upload(&all),
                len: all.len() / tiling.sheets.len(),
            })
        };
        Self {
            wdm: WdmKernel::new(device),
            phases: patches.tilings().map(phases).collect(),
            noise: PerWhitener::default(),
            windows,
            stack,
            gate,
            products,
        }
    }

    /// Twin: [`Patches::gate`].
    pub(super) fn start(
        &self,
        (sky, batch): (&GpuSky, &mut Batch),
        patches: &Patches,
        input: &Input,
    ) -> Result<PatchesAhead> {
        let whitener = &input.block.spectra.whitener;
        let prepared = patches.prepared(whitener);
        let upload = |(tiling, prepared)| Noise::new(&mut batch.commands, tiling, prepared);
        let noise = self.noise.get(whitener, || {
            patches.tilings().zip(prepared.iter()).map(upload).collect()
        });
        let gated = List::new(&sky.device);
        for (index, tiling) in patches.tilings().enumerate() {
            let mut job = Sheets::of(index, tiling, input);
            let (row, layers) = (job.row as usize, job.layers as usize);
            let (members, boxes) = (job.members as usize, tiling.bands.len() * row);
            let (points, sums) = (job.points(), members * (layers + 1) * row);
            // About one box in thirty is tried in the slides.
            let work = points * POINT_WORK + boxes * members * (1 + job.slides as usize / 30);
            let by_size = sky.limits.buffer_bytes / (8 * points).max(4 * sums);
            let at_once = by_size.min(sky.limits.work / work).max(1);
            for first in (0..tiling.sheets.len()).step_by(at_once) {
                let sheets = at_once.min(tiling.sheets.len() - first);
                batch.begin(sheets * work)?;
                let commands = &mut batch.commands;
                let points =
                    self.transform(commands, input, tiling, first..first + sheets, &mut job);
                let below = &sky.device.scratch("below", 4 * sheets * sums);
                commands.each(
                    &self.windows,
                    &job,
                    &[(1, &points), (2, below)],
                    sheets * members * layers * row,
                );
                commands.each(&self.stack, &job, &[(2, below)], sheets * members * row);
                let buffers = [
                    (2, below),
                    (3, &input.ticks),
                    (4, &noise[index].bands),
                    (5, &gated.0),
                ];
                let rounds = job.slides.div_ceil(job.slides_at_once) as usize;
                commands.each(&self.gate, &job, &buffers, sheets * boxes * rounds);
            }
        }
        Ok(PatchesAhead {
            gated,
            prepared,
            noise,
        })
    }

    /// Returns the points of these `sheets`, and tells `job` of them.
    fn transform(
        &self,
        commands: &mut Commands,
        input: &Input,
        tiling: &Tiling,
        sheets: Range<usize>,
        job: &mut Sheets,
    ) -> Buffer {
        (job.first_sheet, job.sheets) = (sheets.start as u32, sheets.len() as u32);
        let points = commands
            .device
            .scratch("points", 8 * sheets.len() * job.points());
        let selection = Selection {
            spectra: &input.spectra,
            first_hz: input.block.spectra.whitener.band.low_hz,
            channels: 0..job.channels as usize,
            layers: *tiling.layers.start()..tiling.layers.end() + 1,
            sheets: (self.phases[job.tiling as usize].as_ref()).map(|phases| (phases, sheets)),
        };
        (self.wdm).transform(commands, &tiling.transform, &selection, (&points, 0));
        points
    }

    /// Twin: [`Patches::sums`]. The sheets are made again, so that a waiting block holds no memory.
    pub(super) fn sums(
        &self,
        sky: &GpuSky,
        (patches, ahead): (&Patches, &PatchesAhead),
        input: &Input,
        candidates: &[Candidate],
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        if candidates.is_empty() {
            return Ok(Vec::new());
        }
        let (mut batch, mut done) = (sky.batch(monitor), 0);
        let peaks = sky.device.buffer(candidates.len() * size_of::<Peak>());
        for (index, (tiling, noise)) in patches.tilings().zip(ahead.noise.iter()).enumerate() {
            let mut job = Sheets::of(index, tiling, input);
            let sheets_at_once = (sky.limits.buffer_bytes / (8 * job.points())).max(1);
            let count = candidates[done..].partition_point(|each| each.tiling == index);
            let group = |each: &Candidate| each.found.sheet / sheets_at_once;
            let groups = candidates[done..][..count].chunk_by(|a, b| group(a) == group(b));
            for some in groups.flat_map(|group| group.chunks(sky.patches_at_once(&noise.table))) {
                let sheets = some[0].found.sheet..some[some.len() - 1].found.sheet + 1;
                batch.begin(
                    sheets.len() * job.points() * POINT_WORK + some.len() * noise.table.work(),
                )?;
                let (commands, mut features) = (&mut batch.commands, 0);
                let points = self.transform(commands, input, tiling, sheets, &mut job);
                let sum_job = |each: &Candidate| {
                    let layers = tiling.bands[each.found.band].clone();
                    SumJob::next(layers, job.channels.pow(2) as usize, &mut features)
                };
                let jobs = commands.upload(&some.iter().map(sum_job).collect::<Vec<_>>());
                let extent = |each: &Candidate| each.extent(tiling, input.block, input.slides);
                let extents = commands.upload(&some.iter().map(extent).collect::<Vec<_>>());
                let features = sky.device.scratch("features", 4 * features);
                let buffers = [
                    (1, &points),
                    (6, &jobs),
                    (7, &extents),
                    (8, &noise.levels),
                    (9, &features),
                ];
                commands.dispatch(&self.products, &job, &buffers, [some.len(), 1]);
                sky.sum_into(
                    commands,
                    &noise.table,
                    (&jobs, &features, some.len()),
                    (&peaks, done),
                );
                done += some.len();
            }
        }
        let receipt = batch.read(&[(&peaks, 0..2 * done)]);
        batch.submit();
        Ok(bytemuck::cast_slice(&sky.receive(receipt)?[0]).to_vec())
    }
}

impl Sheets {
    fn of(index: usize, tiling: &Tiling, input: &Input) -> Self {
        let (whitener, columns) = (
            &input.block.spectra.whitener,
            Columns::new(tiling, input.slides),
        );
        let mut job = Self {
            tiling: index as u32,
            channels: whitener.channels() as u32,
            layers: tiling.layers.clone().count() as u32,
            len: tiling.transform.len() as u32,
            bands: tiling.bands.len() as u32,
            lengths: tiling.lengths.len() as u32,
            row: columns.row as u32,
            first_time: columns.first_time as u32,
            members: whitener.members.len() as u32,
            slides: input.slides.shifts_s.len() as u32,
            slides_at_once: slides_at_once(whitener.members.len()),
            ticks: ticks(tiling.step_s()),
            ..Self::zeroed()
        };
        job.columns[..columns.each.len()].copy_from_slice(&columns.each);
        for (ends, channels) in job.each.iter_mut().zip(&whitener.members) {
            *ends = [channels.start as u32, channels.end as u32, 0, 0];
        }
        job
    }

    /// In one sheet.
    fn points(&self) -> usize {
        (self.channels * self.layers * self.len) as usize
    }
}

impl Noise {
    fn new(commands: &mut Commands, tiling: &Tiling, prepared: &Prepared) -> Self {
        let bands = tiling
            .bands
            .iter()
            .zip(&prepared.bars)
            .map(|(layers, bars)| Band {
                layers: [layers.start as u32, layers.end as u32],
                floors: std::array::from_fn(|length| {
                    bars.get(length).map_or(0.0, |bar| bar.floor())
                }),
            });
        let levels = prepared.levels.iter().flatten().map(|&level| level as f32);
        Self {
            bands: commands.upload(&bands.collect::<Vec<_>>()),
            levels: commands.upload(&levels.collect::<Vec<_>>()),
            table: DeviceTable::new(commands, prepared.table()),
        }
    }
}

impl PatchesAhead {
    /// The boxes whose sums are wanted, from the list's `records`.
    pub(super) fn candidates(
        &self,
        patches: &Patches,
        input: &Input,
        records: &[u32],
    ) -> Vec<Candidate> {
        let mut records: Vec<Record> = bytemuck::cast_slice(records).to_vec();
        // The device's order would decide among boxes that tie.
        records.sort_unstable_by_key(|&record| bytemuck::cast::<Record, [u32; 7]>(record));
        let of_tiling = |(index, (tiling, prepared)): (usize, (&Tiling, &Prepared))| {
            let mut best = Best::new(tiling, input.slides, &prepared.bars);
            let own = records
                .iter()
                .filter(|record| record.tiling as usize == index);
            own.for_each(|record| best.offer(record.gated));
            best.into_found()
        };
        let each = patches.tilings().zip(self.prepared.iter()).enumerate();
        patches.candidates(each.map(of_tiling).collect(), input.slides)
    }

    pub(super) fn prepared(&self) -> &[Prepared] {
        &self.prepared
    }
}
