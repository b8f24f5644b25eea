//! The WDM pixels that have enough energy to be worth a sky scan.

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use num_complex::Complex32 as C32;

use super::cluster::cluster;
use super::{Cluster, Patches, PixelMap, Slides, Started, Trigger, Triggers};
use crate::condition::{Band, Block, Whitener};
use crate::detector::Detector;
use crate::sky::Layer;
use crate::transform::wdm::{self, GROUP_POINTS, Wdm};
use crate::{Monitor, Result};

/// Taps for each pixel, where a delay is more than a quarter of one. The envelope's rounding to a
/// tap then costs 3% of the energy on average; the carrier's phase is exact.
const OVERSAMPLING: usize = 2;

/// Where a pixel is, and how strong.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pixel {
    /// From the block's start, at the first member.
    pub(crate) time_s: f64,
    pub(crate) frequency_hz: f32,
    pub(crate) spacing_hz: f32,
    /// At first the energy, which bounds the likelihood from any direction.
    pub(crate) statistic: f32,
    pub(crate) slide: u32,
    /// Its layer in [`Pixels::layers`], and its place there.
    pub(crate) layer: u32,
    pub(crate) place: u32,
}

impl Pixel {
    pub(crate) fn step_s(&self) -> f64 {
        wdm::step_s(self.spacing_hz.into())
    }

    /// Whether a burst of `energy`, `apart_s` away, could have caused it. The window's amplitude
    /// falls as the cube of the distance.
    pub(crate) fn could_leak_from(&self, energy: f64, apart_s: f64) -> bool {
        2.0 * energy / (1.0 + apart_s.max(0.0) / self.step_s()).powi(6) > f64::from(self.statistic)
    }
}

/// Pixels and their amplitudes, in the same order.
#[derive(Default)]
pub(crate) struct Pixels {
    pub(crate) layers: Vec<Layer>,
    pub(crate) list: Vec<Pixel>,
    /// From an exhaustive scan.
    pub(crate) maps: Vec<PixelMap>,
}

/// The whitened energy, with no regard to direction.
pub(crate) struct Scalar {
    pub(crate) detector: Detector,
    pub(crate) resolutions: Vec<Resolution>,
    pub(crate) pixel_threshold: f64,
    pub(crate) cluster_threshold: f64,
    pub(crate) patches: Patches,
}

impl Trigger for Scalar {
    fn find(
        &self,
        block: &Block,
        slides: &Slides,
        _: Started,
        monitor: &dyn Monitor,
    ) -> Result<Triggers> {
        let spectra = block.search_spectra();
        Ok(Triggers {
            pixels: self.select(block, &spectra, slides, self.pixel_threshold),
            patches: self.patches.find(block, &spectra, slides, None, monitor)?,
        })
    }

    fn clusters(&self, pixels: Vec<Pixel>, _: f64) -> Vec<Cluster> {
        let mut clusters = cluster(pixels);
        clusters.retain(|cluster| cluster.strength(self.pixel_threshold) >= self.cluster_threshold);
        clusters
    }
}

/// The transforms of one layer spacing.
pub(crate) struct Resolution {
    pub(super) spacing_hz: f64,
    pub(super) layers: Range<usize>,
    pub(super) members: Vec<Member>,
}

/// How one member is transformed.
pub(super) struct Member {
    pub(super) channels: Range<usize>,
    pub(super) transform: Wdm,
    pub(super) oversampling: usize,
    pub(super) reach: usize,
}

impl Resolution {
    pub(crate) fn new(detector: &Detector, spacing_hz: f64, band: Band, block_s: f64) -> Self {
        let (tap_step_s, mut end) = (wdm::step_s(spacing_hz) / OVERSAMPLING as f64, 0);
        let member = |(member, channels): (usize, usize)| {
            let reach = (detector.max_delay_s(0, member) / tap_step_s).round() as usize;
            let oversampling = if reach > 0 { OVERSAMPLING } else { 1 };
            end += channels;
            Member {
                channels: end - channels..end,
                transform: Wdm::new(spacing_hz, block_s, oversampling),
                oversampling,
                reach,
            }
        };
        let members: Vec<_> = detector
            .member_channels()
            .into_iter()
            .enumerate()
            .map(member)
            .collect();
        let layers = members[0].transform.layers(band.low_hz, band.high_hz);
        Self {
            layers: *layers.start()..layers.end() + 1,
            spacing_hz,
            members,
        }
    }

    /// The pixels in a layer.
    pub(super) fn len(&self) -> usize {
        self.members[0].transform.len()
    }

    /// The points of all channels in a layer.
    pub(super) fn points(&self) -> usize {
        let each = self.members.iter();
        each.map(|member| member.channels.len() * member.transform.len())
            .sum()
    }

    /// The values in a pixel.
    pub(super) fn stride(&self) -> usize {
        let each = self.members.iter();
        each.map(|member| member.channels.len() * (2 * member.reach + 1))
            .sum()
    }

    /// The pixels within which `slides` wrap around.
    pub(super) fn times(&self, slides: &Slides) -> Range<usize> {
        let pixel = |seconds: f64| (seconds / wdm::step_s(self.spacing_hz)) as usize;
        pixel(slides.first_s)..pixel(slides.first_s + slides.length_s)
    }

    fn member_layers(&self) -> Vec<MemberLayers<'_>> {
        let each = self.members.iter().map(|member| MemberLayers {
            points: vec![Vec::new(); member.channels.len()],
            bounds: Vec::new(),
            member,
        });
        each.collect()
    }

    /// One of its layers, as yet without pixels.
    pub(super) fn layer(&self, layer: usize, whitener: &Whitener) -> Layer {
        let frequency_hz = layer as f64 * self.spacing_hz;
        Layer {
            frequency_hz,
            whitener: whitener.layer_matrix(frequency_hz, self.spacing_hz),
            tap_step_s: wdm::step_s(self.spacing_hz) / OVERSAMPLING as f64,
            reach: self.members.iter().map(|member| member.reach).collect(),
            pixels: Vec::new(),
        }
    }
}

/// One member's part of a group of layers.
struct MemberLayers<'a> {
    member: &'a Member,
    /// `[channel][layer][point]`
    points: Vec<Vec<C32>>,
    /// `[layer][pixel]`: the energy of the strongest tap.
    bounds: Vec<f32>,
}

impl MemberLayers<'_> {
    fn transform(&mut self, spectra: &[Vec<C32>], first_hz: f64, layers: Range<usize>) {
        let Member {
            channels,
            transform,
            ..
        } = self.member;
        for (spectrum, points) in spectra[channels.clone()].iter().zip(&mut self.points) {
            transform.transform(spectrum, first_hz, layers.start..=layers.end - 1, points);
        }
    }

    /// Twin: `bound` in the shader.
    fn fill(&mut self, spectra: &[Vec<C32>], first_hz: f64, layers: Range<usize>) {
        let (len, reach) = (self.member.transform.len(), self.member.reach);
        self.bounds.clear();
        self.bounds.resize(layers.len() * len, 0.0);
        self.transform(spectra, first_hz, layers);
        for points in &self.points {
            dispatch!(Level::new(), _ => add_energies(&mut self.bounds, points));
        }
        if reach > 0 {
            let strongest = |layer: &[f32]| {
                let wrapped = [&layer[len - reach..], layer, &layer[..reach]].concat();
                let taps = wrapped
                    .windows(2 * reach + 1)
                    .step_by(self.member.oversampling);
                taps.map(|taps| taps.iter().fold(0.0, |a, &b| if b > a { b } else { a }))
                    .collect::<Vec<_>>()
            };
            self.bounds = self.bounds.chunks_exact(len).flat_map(strongest).collect();
        }
    }

    /// Twin: `gather` in the shader.
    fn append_taps(&self, layer: usize, pixel: usize, out: &mut Vec<C32>) {
        let (len, reach) = (self.member.transform.len(), self.member.reach);
        let first = pixel * self.member.oversampling + len - reach;
        for points in &self.points {
            out.extend(
                (first..=first + 2 * reach).map(|point| points[layer * len + (point & (len - 1))]),
            );
        }
    }
}

#[inline(always)]
pub(super) fn add_energies(sums: &mut [f32], points: &[C32]) {
    for (sum, point) in sums.iter_mut().zip(points) {
        *sum += point.norm_sqr();
    }
}

impl Scalar {
    /// The pixels of each slide whose energy, at each member's best delay, is at least `floor`.
    pub(super) fn select(
        &self,
        block: &Block,
        spectra: &[Vec<C32>],
        slides: &Slides,
        floor: f64,
    ) -> Pixels {
        let (whitener, mut pixels) = (&block.spectra.whitener, Pixels::default());
        for resolution in &self.resolutions {
            let (spacing_hz, layers) = (resolution.spacing_hz, &resolution.layers);
            let mut members = resolution.member_layers();
            let (grid, at_once) = (
                SlideGrid::new(slides, resolution),
                GROUP_POINTS.div_ceil(resolution.len()),
            );
            for first in layers.clone().step_by(at_once) {
                let group = first..layers.end.min(first + at_once);
                for member in &mut members {
                    member.fill(spectra, whitener.band.low_hz, group.clone());
                }
                for (row, layer) in group.enumerate() {
                    let (first, mut amplitudes) = (pixels.list.len(), Vec::new());
                    grid.coincidences(&members, row, floor as f32, |slide, times, energy| {
                        members
                            .iter()
                            .zip(times)
                            .for_each(|(m, &time)| m.append_taps(row, time, &mut amplitudes));
                        pixels.list.push(Pixel {
                            time_s: times[0] as f64 * wdm::step_s(spacing_hz),
                            frequency_hz: (layer as f64 * spacing_hz) as f32,
                            spacing_hz: spacing_hz as f32,
                            statistic: energy,
                            slide: slide as u32,
                            layer: pixels.layers.len() as u32,
                            place: (pixels.list.len() - first) as u32,
                        });
                    });
                    if !amplitudes.is_empty() {
                        pixels.layers.push(Layer {
                            pixels: amplitudes,
                            ..resolution.layer(layer, whitener)
                        });
                    }
                }
            }
        }
        pixels
    }

    /// Gives unslid `pixels` from a GPU the values that [`Self::select`] would have. Its transform
    /// rounds differently, which would show in the last digits of an event's columns.
    pub(super) fn repeat_values(&self, block: &Block, pixels: &mut Pixels) {
        let (spectra, first_hz) = (block.search_spectra(), block.spectra.whitener.band.low_hz);
        for resolution in &self.resolutions {
            let (mut members, spacing_hz) = (resolution.member_layers(), resolution.spacing_hz);
            let groups = pixels.list.chunk_by(|a, b| a.layer == b.layer);
            for group in groups.filter(|group| f64::from(group[0].spacing_hz) == spacing_hz) {
                let layer = &mut pixels.layers[group[0].layer as usize];
                let number = (layer.frequency_hz / spacing_hz) as usize;
                (members.iter_mut())
                    .for_each(|member| member.transform(&spectra, first_hz, number..number + 1));
                layer.pixels.clear();
                for pixel in group {
                    let time = (pixel.time_s / pixel.step_s()) as usize;
                    (members.iter())
                        .for_each(|member| member.append_taps(0, time, &mut layer.pixels));
                }
            }
        }
    }
}

/// The places of the `energies` that reach `least`. Few do, so whole runs are passed over at once.
#[inline(always)]
pub(super) fn reaching(energies: &[f32], least: f32) -> impl Iterator<Item = usize> {
    const RUN: usize = 32;
    let holds = move |run: &[f32]| {
        run.iter()
            .fold(false, |any, &energy| any | (energy >= least))
    };
    let runs = energies
        .chunks(RUN)
        .enumerate()
        .filter(move |(_, run)| holds(run));
    let places = runs.flat_map(|(index, run)| RUN * index..RUN * index + run.len());
    places.filter(move |&place| energies[place] >= least)
}

/// [`Slides`] in pixels of one resolution.
struct SlideGrid {
    len: usize,
    times: Range<usize>,
    shifts: Vec<Vec<usize>>,
    removed: Vec<bool>,
}

impl SlideGrid {
    fn new(slides: &Slides, resolution: &Resolution) -> Self {
        let (step_s, len) = (wdm::step_s(resolution.spacing_hz), resolution.len());
        let pixels = |seconds: &f64| (seconds / step_s) as usize;
        Self {
            len,
            times: resolution.times(slides),
            shifts: slides
                .shifts_s
                .iter()
                .map(|shifts| shifts.iter().map(pixels).collect())
                .collect(),
            removed: (0..len)
                .map(|time| slides.is_removed(time as f64 * step_s))
                .collect(),
        }
    }

    /// Calls `found` with the slide, each member's time and the summed bound, wherever that reaches
    /// `floor`. Some member must then hold its share, so only such pixels are tried in the slides.
    /// Twin: `choose` in the shader.
    fn coincidences(
        &self,
        members: &[MemberLayers],
        row: usize,
        floor: f32,
        mut found: impl FnMut(usize, &[usize], f32),
    ) {
        let bounds = |member: usize| &members[member].bounds[row * self.len..][..self.len];
        let share = floor / members.len() as f32;
        let (first, span) = (self.times.start, self.times.len());
        let mut times = [0; crate::sky::MAX_CHANNELS];
        let times = &mut times[..members.len()];
        for leader in 0..members.len() {
            for offset in reaching(&bounds(leader)[self.times.clone()], share) {
                for (slide, shifts) in self.shifts.iter().enumerate() {
                    let (mut energy, mut skip) = (0.0, false);
                    for (member, time) in times.iter_mut().enumerate() {
                        *time = first + (offset + span + shifts[member] - shifts[leader]) % span;
                        let bound = bounds(member)[*time];
                        energy += bound;
                        // An earlier member that holds its share has found this pixel already.
                        skip |= self.removed[*time] || (member < leader && bound >= share);
                    }
                    if energy >= floor && !skip {
                        found(slide, times, energy);
                    }
                }
            }
        }
    }
}
