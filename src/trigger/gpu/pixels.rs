//! The pixels on the device: their transforms, their energies, the scan, and those that pass.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::list::List;
use super::{Input, POINT_WORK, slides_at_once, ticks};
use crate::Result;
use crate::condition::Whitener;
use crate::gpu::{Buffer, Commands, Device, Kernel, shader};
use crate::sky::{
    Batch, DENSE_TASKS, Eight, GpuSky, Layer, MAX_CHANNELS, Peak, Scan, TASK_PIXELS, Task,
    push_layer,
};
use crate::transform::gpu::{Selection, WdmKernel};
use crate::transform::wdm;
use crate::trigger::full_sky::{Plan, Scanned};
use crate::trigger::per_whitener::PerWhitener;
use crate::trigger::pixels::{Resolution, Scalar};
use crate::trigger::{Pixel, Pixels};

pub(crate) const SOURCE: &str = shader!("pixels");
/// The bytes of `Hits` in the shader.
const HITS_BYTES: usize = 8 + 8 * TASK_PIXELS;
/// The tasks that a piece of one slide is expected to fill, and the least room that it gets.
const USUAL_TASKS: usize = 64;
const LEAST_ROOM: usize = 1024;

/// Twin: `Member` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct MemberLayout {
    first_point: u32,
    channels: u32,
    oversampling: u32,
    reach: u32,
}

/// Twin: `Piece` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Piece {
    first_layer: u32,
    layers: u32,
    len: u32,
    layer_words: u32,
    first_time: u32,
    span: u32,
    first_run: u32,
    runs: u32,
    members: u32,
    slides: u32,
    slides_at_once: u32,
    gates: u32,
    ticks: u32,
    stride: u32,
    capacity: u32,
    exhaustive: u32,
    least_energy: f32,
    least_likelihood: f32,
    keeps_maps: u32,
    first_map: u32,
    each: [MemberLayout; MAX_CHANNELS],
}

/// What comes before a pixel's values in the list. Twin: `keep` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Passed {
    layer: u32,
    time: u32,
    slide: u32,
    peak: Peak,
}

/// Every layer of every resolution, without pixels, and the same on the device.
pub(super) struct Layers {
    each: Vec<(f64, Layer)>,
    records: Buffer,
    words_each: usize,
}

/// Where the pixels of one block will be.
pub(super) struct PixelsAhead {
    pub(super) passed: List,
    /// Every pixel's peak and their number, if they are wanted.
    pub(super) maps: (Buffer, usize),
    layers: Arc<Layers>,
}

pub(super) struct PixelKernels {
    wdm: WdmKernel,
    bound: Kernel,
    choose: Kernel,
    gather: Kernel,
    keep: Kernel,
    layers: PerWhitener<Layers>,
}

impl PixelKernels {
    pub(super) fn new(device: &Device) -> Self {
        let [bound, choose, gather, keep] =
            ["bound", "choose", "gather", "keep"].map(|entry| device.kernel(SOURCE, entry));
        Self {
            wdm: WdmKernel::new(device),
            layers: PerWhitener::default(),
            bound,
            choose,
            gather,
            keep,
        }
    }

    /// Twin: [`Scalar::select`] and the scan.
    pub(super) fn start(
        &self,
        (sky, batch): (&GpuSky, &mut Batch),
        energy: &Scalar,
        input: &Input,
        plan: Plan,
    ) -> Result<PixelsAhead> {
        let (whitener, slides) = (&input.block.spectra.whitener, input.slides);
        let make = || Layers::new(sky, &mut batch.commands, &energy.resolutions, whitener);
        let in_maps = |each: &Resolution| each.layers.len() * each.times(slides).len();
        let map_len =
            energy.resolutions.iter().map(in_maps).sum::<usize>() * usize::from(plan.maps);
        let ahead = PixelsAhead {
            layers: self.layers.get(whitener, make),
            passed: List::new(&sky.device),
            maps: (sky.device.buffer(map_len * size_of::<Peak>()), map_len),
        };
        let (members, count) = (whitener.members.len(), slides.shifts_s.len());
        let mut piece = Piece {
            layer_words: ahead.layers.words_each as u32,
            members: members as u32,
            slides: count as u32,
            slides_at_once: slides_at_once(members),
            gates: slides.removed_s.len() as u32,
            exhaustive: plan.exhaustive.into(),
            least_energy: plan.least_energy() as f32,
            least_likelihood: plan.floor as f32,
            keeps_maps: plan.maps.into(),
            ..Piece::zeroed()
        };
        for resolution in &energy.resolutions {
            let (times, stride) = (resolution.times(slides), resolution.stride());
            (piece.first_time, piece.span) = (times.start as u32, times.len() as u32);
            (piece.len, piece.stride) = (resolution.len() as u32, stride as u32);
            piece.ticks = ticks(wdm::step_s(resolution.spacing_hz));

            // A piece is some runs of some layers, and must fit the buffers and a submission.
            let together = if plan.exhaustive && sky.has_dense() {
                DENSE_TASKS
            } else {
                1
            };
            let runs = times.len().div_ceil(TASK_PIXELS).next_multiple_of(together);
            let (by_time, by_size) = (sky.limits.work / sky.task_work(), sky.most_tasks(stride));
            let most_tasks = match plan.exhaustive {
                true => (by_time.min(by_size) / together).max(1) * together,
                false => usize::MAX,
            };
            let fitting = sky.limits.buffer_bytes / (8 * resolution.points());
            let at_once = fitting.min(most_tasks / runs.max(1)).max(1);
            for first in resolution.layers.clone().step_by(at_once) {
                let layers = first..resolution.layers.end.min(first + at_once);
                piece.layers = layers.len() as u32;
                for first_run in (0..runs).step_by(most_tasks) {
                    let own = most_tasks.min(runs - first_run);
                    let tasks = own * layers.len();
                    let (room, expected) = match plan.exhaustive {
                        true => (tasks, tasks),
                        false => {
                            let room = (4 * by_time)
                                .max(LEAST_ROOM)
                                .min(by_size)
                                .min(tasks * count);
                            (room, room.min(USUAL_TASKS * count.min(8)))
                        }
                    };
                    (piece.first_run, piece.runs, piece.capacity) =
                        (first_run as u32, own as u32, room as u32);
                    let points = layers.len() * resolution.points();
                    batch.begin(points * POINT_WORK + expected * sky.task_work())?;
                    let commands = &mut batch.commands;
                    let points = self.transform(commands, input, resolution, &layers, &mut piece);
                    self.search(sky, commands, [&points, &input.ticks], &piece, &ahead);
                }
                piece.first_layer += piece.layers;
                piece.first_map += piece.layers * piece.span;
            }
        }
        Ok(ahead)
    }

    /// Returns the points, and tells `piece` where each member's are.
    fn transform(
        &self,
        commands: &mut Commands,
        input: &Input,
        resolution: &Resolution,
        layers: &Range<usize>,
        piece: &mut Piece,
    ) -> Buffer {
        let points = commands
            .device
            .scratch("points", 8 * layers.len() * resolution.points());
        let mut first_point = 0;
        for (member, layout) in resolution.members.iter().zip(&mut piece.each) {
            let selection = Selection {
                spectra: &input.spectra,
                first_hz: input.block.spectra.whitener.band.low_hz,
                channels: member.channels.clone(),
                layers: layers.clone(),
                sheets: None,
            };
            (self.wdm).transform(
                commands,
                &member.transform,
                &selection,
                (&points, first_point),
            );
            *layout = MemberLayout {
                first_point: first_point as u32,
                channels: member.channels.len() as u32,
                oversampling: member.oversampling as u32,
                reach: member.reach as u32,
            };
            first_point += member.channels.len() * layers.len() * member.transform.len();
        }
        points
    }

    fn search(
        &self,
        sky: &GpuSky,
        commands: &mut Commands,
        [points, ticks]: [&Buffer; 2],
        piece: &Piece,
        ahead: &PixelsAhead,
    ) {
        let (capacity, exhaustive) = (piece.capacity as usize, piece.exhaustive != 0);
        let energies = (piece.members * piece.layers * piece.len) as usize;
        let [bounds, live, tasks, hits, pixels] = &[
            ("bounds", 4 * energies),
            ("live tasks", 4),
            ("tasks", capacity * size_of::<Task>()),
            ("hits", capacity * HITS_BYTES),
            (
                "pixels",
                capacity * piece.stride as usize * size_of::<Eight>(),
            ),
        ]
        .map(|(name, bytes)| sky.device.scratch(name, bytes));
        commands.each(
            &self.bound,
            piece,
            &[(1, points), (2, bounds), (4, live)],
            energies,
        );
        let runs = piece.layers * piece.runs * piece.slides.div_ceil(piece.slides_at_once);
        let buffers = [(2, bounds), (3, ticks), (4, live), (5, tasks), (6, hits)];
        commands.each(&self.choose, piece, &buffers, runs as usize);
        let buffers = [(1, points), (3, ticks), (4, live), (6, hits), (7, pixels)];
        commands.each(&self.gather, piece, &buffers, capacity * TASK_PIXELS);
        let scan = Scan {
            layers: &ahead.layers.records,
            live_tasks: live,
            dense: exhaustive && sky.has_dense(),
            scattered: !exhaustive,
            tasks,
            pixels,
            capacity,
        };
        let peaks = &sky.scan_tasks(commands, &scan);
        let (passed, maps) = (&ahead.passed.0, &ahead.maps.0);
        let buffers = [
            (3, ticks),
            (4, live),
            (6, hits),
            (7, pixels),
            (8, peaks),
            (9, passed),
            (10, maps),
        ];
        commands.each(&self.keep, piece, &buffers, capacity * TASK_PIXELS);
    }
}

impl Layers {
    fn new(
        sky: &GpuSky,
        commands: &mut Commands,
        resolutions: &[Resolution],
        whitener: &Whitener,
    ) -> Self {
        let (mut each, mut records) = (Vec::new(), Vec::new());
        for resolution in resolutions {
            for layer in resolution.layers.clone() {
                let layer = resolution.layer(layer, whitener);
                push_layer(&mut records, &sky.response, &layer);
                each.push((resolution.spacing_hz, layer));
            }
        }
        Self {
            words_each: records.len() / each.len().max(1),
            records: commands.upload(&records),
            each,
        }
    }
}

impl PixelsAhead {
    /// From the list's `records` and the `maps`. `None` if they make no sense.
    pub(super) fn unpack(
        &self,
        sky: &GpuSky,
        mut records: &[u32],
        maps: &[u32],
    ) -> Option<Scanned> {
        let mut all = Vec::new();
        while !records.is_empty() {
            let head = records.split_off(..size_of::<Passed>() / 4)?;
            let passed: Passed = bytemuck::cast_slice(head)[0];
            let stride = self
                .layers
                .each
                .get(passed.layer as usize)?
                .1
                .stride(&sky.response);
            all.push((passed, records.split_off(..2 * stride)?));
        }
        all.sort_by_key(|(passed, _)| (passed.layer, passed.time, passed.slide));
        let mut pixels = Pixels::default();
        for group in all.chunk_by(|a, b| a.0.layer == b.0.layer) {
            let (spacing_hz, mut layer) = self.layers.each[group[0].0.layer as usize].clone();
            for ((passed, values), place) in group.iter().zip(0..) {
                layer
                    .pixels
                    .extend(bytemuck::cast_slice::<_, num_complex::Complex32>(values));
                pixels.list.push(Pixel {
                    time_s: f64::from(passed.time) * wdm::step_s(spacing_hz),
                    frequency_hz: layer.frequency_hz as f32,
                    spacing_hz: spacing_hz as f32,
                    statistic: passed.peak.likelihood,
                    slide: passed.slide,
                    layer: pixels.layers.len() as u32,
                    place,
                });
            }
            pixels.layers.push(layer);
        }
        Some(Scanned {
            pixels,
            peaks: all.iter().map(|(passed, _)| passed.peak).collect(),
            maps: bytemuck::cast_slice(maps).to_vec(),
        })
    }
}
