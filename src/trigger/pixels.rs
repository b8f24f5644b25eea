//! The WDM pixels that have enough energy to be worth a sky scan.

use std::ops::Range;

use num_complex::Complex32 as C32;

use super::cluster::cluster;
use super::{Cluster, Patch, Patches, PixelMap, Slides, Trigger};
use crate::condition::Block;
use crate::detector::Detector;
use crate::sky::Layer;
use crate::transform::wdm::{self, Wdm};
use crate::{Monitor, Result};

/// Layers are transformed in groups of about this many points, which stay in the cache.
const GROUP_POINTS: usize = 2048;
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
    pub(crate) resolutions_hz: Vec<f64>,
    pub(crate) pixel_threshold: f64,
    pub(crate) cluster_threshold: f64,
    pub(crate) patches: Patches,
}

impl Trigger for Scalar {
    fn pixels(&self, block: &Block, slides: &Slides, _: &dyn Monitor) -> Result<Pixels> {
        Ok(self.select(block, slides, self.pixel_threshold))
    }

    fn clusters(&self, pixels: Vec<Pixel>, _: f64) -> Vec<Cluster> {
        let mut clusters = cluster(pixels);
        clusters.retain(|cluster| cluster.strength(self.pixel_threshold) >= self.cluster_threshold);
        clusters
    }

    fn patches(&self, block: &Block, slides: &Slides, monitor: &dyn Monitor) -> Result<Vec<Patch>> {
        self.patches.find(block, slides, None, monitor)
    }
}

/// One member's part of a group of layers.
struct MemberLayers {
    channels: Range<usize>,
    transform: Wdm,
    oversampling: usize,
    reach: usize,
    /// `[channel][layer][point]`
    points: Vec<Vec<C32>>,
    /// `[layer][pixel]`: the energy of the strongest tap.
    bounds: Vec<f32>,
}

impl MemberLayers {
    fn fill(&mut self, spectra: &[Vec<C32>], first_hz: f64, layers: &[usize]) {
        let layers = layers[0]..=layers[layers.len() - 1];
        self.bounds.clear();
        self.bounds
            .resize(layers.clone().count() * self.transform.len(), 0.0);
        for (spectrum, points) in spectra[self.channels.clone()].iter().zip(&mut self.points) {
            self.transform
                .transform(spectrum, first_hz, layers.clone(), points);
            self.bounds
                .iter_mut()
                .zip(points)
                .for_each(|(sum, z)| *sum += z.norm_sqr());
        }
        if self.reach > 0 {
            let (len, reach) = (self.transform.len(), self.reach);
            let strongest = |layer: &[f32]| {
                let wrapped = [&layer[len - reach..], layer, &layer[..reach]].concat();
                let taps = wrapped.windows(2 * reach + 1).step_by(self.oversampling);
                taps.map(|taps| taps.iter().fold(0.0, |a, &b| if b > a { b } else { a }))
                    .collect::<Vec<_>>()
            };
            self.bounds = self.bounds.chunks_exact(len).flat_map(strongest).collect();
        }
    }

    fn append_taps(&self, layer: usize, pixel: usize, out: &mut Vec<C32>) {
        let len = self.transform.len();
        let first = pixel * self.oversampling + len - self.reach;
        for points in &self.points {
            out.extend(
                (first..=first + 2 * self.reach).map(|point| points[layer * len + point % len]),
            );
        }
    }
}

impl Scalar {
    /// The pixels of each slide whose energy, at each member's best delay, is at least `floor`.
    pub(crate) fn select(&self, block: &Block, slides: &Slides, floor: f64) -> Pixels {
        let (whitener, duration_s) = (&block.spectra.whitener, block.spectra.duration_s);
        let spectra = block.search_spectra();
        let mut pixels = Pixels::default();
        for &spacing_hz in &self.resolutions_hz {
            let tap_step_s = wdm::step_s(spacing_hz) / OVERSAMPLING as f64;
            let member = |(member, channels): (usize, &Range<usize>)| {
                let reach = (self.detector.max_delay_s(0, member) / tap_step_s).round() as usize;
                let oversampling = if reach > 0 { OVERSAMPLING } else { 1 };
                MemberLayers {
                    channels: channels.clone(),
                    transform: Wdm::new(spacing_hz, duration_s, oversampling),
                    oversampling,
                    reach,
                    points: vec![Vec::new(); channels.len()],
                    bounds: Vec::new(),
                }
            };
            let mut members: Vec<_> = whitener.members.iter().enumerate().map(member).collect();
            let len = members[0].transform.len();
            let grid = SlideGrid::new(slides, spacing_hz, len);
            let layers: Vec<usize> = members[0]
                .transform
                .layers(whitener.band.low_hz, whitener.band.high_hz)
                .collect();
            for group in layers.chunks(GROUP_POINTS.div_ceil(len)) {
                members
                    .iter_mut()
                    .for_each(|member| member.fill(&spectra, whitener.band.low_hz, group));
                for (row, &layer) in group.iter().enumerate() {
                    let frequency_hz = layer as f64 * spacing_hz;
                    let (first, mut amplitudes) = (pixels.list.len(), Vec::new());
                    grid.coincidences(&members, row, floor as f32, |slide, times, energy| {
                        members
                            .iter()
                            .zip(times)
                            .for_each(|(m, &time)| m.append_taps(row, time, &mut amplitudes));
                        pixels.list.push(Pixel {
                            time_s: times[0] as f64 * wdm::step_s(spacing_hz),
                            frequency_hz: frequency_hz as f32,
                            spacing_hz: spacing_hz as f32,
                            statistic: energy,
                            slide: slide as u32,
                            layer: pixels.layers.len() as u32,
                            place: (pixels.list.len() - first) as u32,
                        });
                    });
                    if !amplitudes.is_empty() {
                        pixels.layers.push(Layer {
                            frequency_hz,
                            whitener: whitener.layer_matrix(frequency_hz, spacing_hz),
                            tap_step_s,
                            reach: members.iter().map(|member| member.reach).collect(),
                            pixels: amplitudes,
                        });
                    }
                }
            }
        }
        pixels
    }
}

/// [`Slides`] in pixels of one resolution.
struct SlideGrid {
    len: usize,
    times: Range<usize>,
    shifts: Vec<Vec<usize>>,
    removed: Vec<bool>,
}

impl SlideGrid {
    fn new(slides: &Slides, spacing_hz: f64, len: usize) -> Self {
        let step_s = wdm::step_s(spacing_hz);
        let pixels = |seconds: &f64| (seconds / step_s) as usize;
        Self {
            len,
            times: pixels(&slides.first_s)..pixels(&(slides.first_s + slides.length_s)),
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
            let candidates = bounds(leader)[self.times.clone()].iter().enumerate();
            for (offset, _) in candidates.filter(|&(_, &bound)| bound >= share) {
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
