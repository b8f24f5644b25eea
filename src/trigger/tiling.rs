//! The patches that are tried: boxes of many shapes, on the plain plane and along tracks.
//!
//! Taking a track's phase out of the spectrum stands the track upright, and leaves the noise white.
//! So a stretch of track is a box like any other, on a sheet of its own.

use std::f64::consts::TAU;
use std::ops::{Range, RangeInclusive};

use fearless_simd::{Level, dispatch};
use num_complex::{Complex32 as C32, Complex64 as C64};

use crate::condition::{Band, NODE_STEP_HZ, Whitener};
use crate::transform::narrow;
use crate::transform::track::Track;
use crate::transform::wdm::{self, Wdm};

/// Boxes lie at most this far apart in time, so that a time slide moves one onto another.
const LONGEST_STRIDE_S: f64 = 0.25;
/// A shader loops over a box's layers, and some drivers cut long loops short.
const MOST_LAYERS: usize = 255;
/// Tracks start no lower, where they would take too long, and end this many times higher.
const LOWEST_TRACK_HZ: f64 = 32.0;
const TRACK_RATIO: f64 = 10.0;

/// The boxes at one resolution.
#[derive(Clone, Copy)]
pub(crate) struct Boxes {
    pub(crate) spacing_hz: f64,
    /// The fewest and the most layers, and the same for pixels in time.
    pub(crate) layers: [usize; 2],
    pub(crate) steps: [usize; 2],
    /// The sky grid of their sums. A faint, extended burst fixes its direction only roughly.
    pub(crate) nside: u32,
    /// Whether they lie along tracks.
    pub(crate) tracks: Option<Sweeps>,
}

/// The times that the tracks take to cross their band.
#[derive(Clone, Copy)]
pub(crate) struct Sweeps {
    /// Between rising tracks, and between falling ones.
    pub(crate) step_s: [f64; 2],
    pub(crate) longest_s: f64,
}

/// [`Boxes`] laid out for one band and one length of block.
pub(super) struct Tiling {
    pub(super) transform: Wdm,
    pub(super) layers: RangeInclusive<usize>,
    /// Ranges of `layers`, counted from the first.
    pub(super) bands: Vec<Range<usize>>,
    pub(super) lengths: Vec<usize>,
    pub(super) sheets: Vec<Sheet>,
    /// |⟨a, b⟩|² between pixels, by their distance in layers and in time.
    overlaps: [[f64; 8]; 2],
}

/// The plane with one track stood upright, or with none.
pub(super) struct Sheet {
    pub(super) track: Option<Track>,
    /// The track passes this frequency at a box's time.
    top_hz: f64,
    /// For each bin of the spectrum that the layers reach.
    pub(super) phases: Vec<C32>,
}

/// 1, 2, 3, 4, 6, 8, 12, … within `limits`, and the upper limit itself.
fn sizes([least, most]: [usize; 2]) -> Vec<usize> {
    let ladder = (0..16).flat_map(|power| [2 << power, 3 << power]);
    let below = std::iter::once(1)
        .chain(ladder)
        .filter(|&size| size >= least && 6 * size <= 5 * most);
    below.chain((least <= most).then_some(most)).collect()
}

impl Tiling {
    pub(super) fn new(boxes: &Boxes, band: Band, block_s: f64) -> Self {
        let (transform, spacing_hz) = (Wdm::new(boxes.spacing_hz, block_s, 1), boxes.spacing_hz);
        let low_hz = boxes
            .tracks
            .map_or(band.low_hz, |_| band.low_hz.max(LOWEST_TRACK_HZ));
        let top_hz = boxes
            .tracks
            .map_or(band.high_hz, |_| band.high_hz.min(TRACK_RATIO * low_hz));
        let layers = transform.layers(low_hz + 0.25 * spacing_hz, top_hz - 0.25 * spacing_hz);
        let count = layers.clone().count();
        let places = |height: usize| {
            let firsts = (0..count - height).step_by((height / 3).max(1));
            firsts
                .chain([count - height])
                .map(move |first| first..first + height)
        };
        let heights = sizes([boxes.layers[0], boxes.layers[1].min(count).min(MOST_LAYERS)]);
        let sheet = |track: Option<Track>| {
            let phase = |track: Track, bin: usize| {
                let f_hz = band.low_hz + bin as f64 / block_s;
                let turns: f64 = track
                    .terms()
                    .iter()
                    .zip(Track::powers(f_hz))
                    .map(|(a, b)| a * b)
                    .sum();
                (turns, f_hz)
            };
            let bins = 0..((top_hz + spacing_hz - band.low_hz) * block_s) as usize;
            let phases = track.map(|track| {
                let top_s = track.time_s(top_hz);
                let turns = bins
                    .map(|bin| phase(track, bin))
                    .map(|(turns, f_hz)| turns - f_hz * top_s);
                turns
                    .map(|turns| narrow(C64::cis(TAU * turns.fract())))
                    .collect()
            });
            Sheet {
                track,
                top_hz,
                phases: phases.unwrap_or_default(),
            }
        };
        let sheets = match boxes.tracks {
            _ if heights.is_empty() => Vec::new(),
            None => vec![sheet(None)],
            Some(Sweeps { step_s, longest_s }) => {
                let sweeps = [step_s[0], -step_s[1]].into_iter().flat_map(|step_s: f64| {
                    (1..=(longest_s / step_s.abs()) as u32)
                        .map(move |steps| f64::from(steps) * step_s)
                });
                let band_hz = [low_hz + 0.5 * spacing_hz, top_hz];
                sweeps
                    .map(|sweep_s| sheet(Some(Track::with_sweep(sweep_s, band_hz))))
                    .collect()
            }
        };
        Self {
            transform,
            layers,
            bands: heights.into_iter().flat_map(places).collect(),
            lengths: sizes(boxes.steps),
            sheets,
            overlaps: [0.0, 1.0].map(|apart| std::array::from_fn(|steps| overlap(apart, steps))),
        }
    }

    pub(super) fn step_s(&self) -> f64 {
        wdm::step_s(self.transform.spacing_hz())
    }

    /// The centre of a layer that is counted from the first.
    pub(super) fn frequency_hz(&self, layer: usize) -> f64 {
        (self.layers.start() + layer) as f64 * self.transform.spacing_hz()
    }

    /// The pixels from one box of `length` to the next.
    pub(super) fn stride(&self, length: usize) -> usize {
        (1 << (length / 3).max(1).ilog2())
            .min((LONGEST_STRIDE_S / self.step_s()) as usize)
            .max(1)
    }

    /// The degrees of freedom of the χ² that has the mean and variance of one channel's energy in a
    /// box. Pixels overlap, as both quadratures are kept.
    pub(super) fn freedom(&self, layers: usize, length: usize) -> f64 {
        let pairs = |size: usize, apart: usize| {
            (size.saturating_sub(apart) * (1 + usize::from(apart > 0))) as f64
        };
        let rows = self.overlaps.iter().enumerate();
        let terms = rows.flat_map(|(l, row)| {
            row.iter()
                .enumerate()
                .map(move |(t, c)| c * pairs(layers, l) * pairs(length, t))
        });
        2.0 * ((layers * length) as f64).powi(2) / terms.sum::<f64>()
    }

    /// `[layer][channel]`: half a pixel's mean energy in noise, which is 1 but for fades and notches.
    pub(super) fn levels(&self, whitener: &Whitener) -> Vec<Vec<f64>> {
        let (band, spacing_hz) = (whitener.band, self.transform.spacing_hz());
        let reach = (spacing_hz / NODE_STEP_HZ) as i32;
        let window: Vec<f64> = (-reach..reach)
            .map(|node| wdm::window(f64::from(node) / f64::from(reach)).powi(2))
            .collect();
        let level = |layer: usize, channel: usize| {
            let first = (self.frequency_hz(layer) - spacing_hz - band.low_hz) / NODE_STEP_HZ;
            let nodes = (first as isize..).zip(&window);
            let inside = nodes.filter(|&(node, _)| {
                (0.0..band.width_hz() / NODE_STEP_HZ).contains(&(node as f64))
            });
            inside
                .map(|(node, power)| power * whitener.variance(channel, node as usize))
                .sum::<f64>()
                / f64::from(reach)
        };
        let layer = |layer| {
            (0..whitener.channels())
                .map(|channel| level(layer, channel))
                .collect()
        };
        (0..self.layers.clone().count()).map(layer).collect()
    }

    /// Fills `pixels` with `[channel][layer][time]` of `spectra` that begin at `first_hz`.
    pub(super) fn pixels(
        &self,
        sheet: usize,
        spectra: &[Vec<C32>],
        first_hz: f64,
        pixels: &mut Vec<Vec<C32>>,
    ) {
        let (sheet, mut upright) = (&self.sheets[sheet], Vec::new());
        pixels.resize(spectra.len(), Vec::new());
        for (spectrum, pixels) in spectra.iter().zip(pixels) {
            upright.resize(spectrum.len().min(sheet.phases.len()), C32::ZERO);
            dispatch!(Level::new(), _ => {
                for (out, (bin, phase)) in upright.iter_mut().zip(spectrum.iter().zip(&sheet.phases)) {
                    *out = bin * phase;
                }
            });
            let spectrum = sheet.track.map_or(spectrum, |_| &upright);
            (self.transform).transform(spectrum, first_hz, self.layers.clone(), pixels);
        }
    }
}

impl Sheet {
    /// When the track passes `f_hz`, after a box's time.
    pub(super) fn lag_s(&self, f_hz: f64) -> f64 {
        self.track
            .map_or(0.0, |track| track.time_s(f_hz) - track.time_s(self.top_hz))
    }
}

/// |⟨a, b⟩|² for pixels that are `layers` and `steps` apart.
fn overlap(layers: f64, steps: usize) -> f64 {
    const POINTS: i32 = 64;
    let term = |point: i32| {
        let x = f64::from(point) / f64::from(POINTS);
        C64::from_polar(
            wdm::window(x) * wdm::window(x - layers),
            0.5 * TAU * x * steps as f64,
        )
    };
    ((-POINTS..POINTS).map(term).sum::<C64>() / f64::from(POINTS)).norm_sqr()
}
