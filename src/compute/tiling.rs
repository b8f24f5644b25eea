//! The tiles that are tried, their priors, and the energy that each needs to matter.
//!
//! Taking a track's phase out of the spectrum stands the track upright, and leaves the noise white.
//! So a stretch of track is a box like any other, on a sheet of its own.

use std::f64::consts::TAU;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use num_complex::{Complex32 as C32, Complex64 as C64};

use super::{SHORTEST_SHIFT_S, Tile, could_be_within};
use crate::condition::Band;
use crate::detector::Detector;
use crate::transform::track::Track;
use crate::transform::{FilterBank, gabor, narrow, wdm};

/// A shader loops over a box's layers, and some drivers cut long loops short.
const MOST_LAYERS: usize = 96;
/// Tracks start no lower, where they would take too long, and end this many times higher.
const LOWEST_TRACK_HZ: f64 = 32.0;
const TRACK_RATIO: f64 = 10.0;

/// The prior variances of a tile, over that of a burst at the threshold, and their chances. Twins:
/// `VARIANCES` and `LOG_CHANCES` in the shaders.
pub(super) const VARIANCES: [f32; 3] = [1.1, 3.3, 15.0];
pub(super) const CHANCES: [f32; 3] = [0.55, 0.35, 0.1];
/// The energy outside the plane of the polarisations may be this many standard deviations low.
const NULL_ALLOWANCE: f64 = 0.8;
/// A tile is passed over if its neighbour's term is likely to be e to this power times its own.
const DOMINATED: f64 = 4.0;

/// What is assumed of a burst before the data are seen, and which terms are worth keeping.
#[derive(Clone)]
pub(crate) struct Prior {
    /// Those of the wave packets, which have the chance that the boxes leave.
    pub(crate) resolutions_hz: Vec<f64>,
    /// Their sky grid.
    pub(crate) nside: u32,
    pub(crate) boxes: Vec<Boxes>,
    /// Whether a wave fills the plane of its two polarisations, or else every channel alike.
    pub(crate) coherent: bool,
    /// The polarisations that the detector sees well from a typical direction.
    pub(crate) rank: f64,
    /// The least that the mean over the sky takes from the best direction's log Bayes factor.
    pub(crate) sky_cost: f64,
    /// The relative error of the noise power over a large box.
    pub(crate) level_uncertainty: f64,
    /// The least log evidence of a candidate.
    pub(crate) min_log_evidence: f64,
}

/// The boxes of WDM pixels at one resolution.
#[derive(Clone, Copy)]
pub(crate) struct Boxes {
    pub(crate) spacing_hz: f64,
    /// The fewest and the most layers, and the same for pixels in time.
    pub(crate) layers: [usize; 2],
    pub(crate) steps: [usize; 2],
    /// Their sky grid. A faint, extended burst fixes its direction only roughly.
    pub(crate) nside: u32,
    /// The prior chance of all of them.
    pub(crate) share: f64,
    /// Whether they lie along tracks.
    pub(crate) tracks: Option<Sweeps>,
}

/// The times that the tracks take to cross their band. They fall if the step is negative.
#[derive(Clone, Copy)]
pub(crate) struct Sweeps {
    pub(crate) step_s: f64,
    pub(crate) longest_s: f64,
}

/// Every tile of one detector, band and length of block.
pub(super) struct Tiling {
    pub(super) planes: Vec<Plane>,
    pub(super) band: Band,
    /// The search channels of each member.
    pub(super) members: Vec<Range<usize>>,
    pub(super) coherent: bool,
    /// The least log evidence of a term, and that of a candidate.
    pub(super) term_floor: f32,
    pub(super) min_log_evidence: f64,
}

/// The tiles of one transform.
pub(super) struct Plane {
    pub(super) bank: FilterBank,
    /// The resolution of its wave packets, or `None` for boxes.
    pub(super) packets_hz: Option<f64>,
    pub(super) layers: Range<usize>,
    pub(super) sheets: Vec<Sheet>,
    /// `[band][length]`, by height and then by frequency.
    pub(super) shapes: Vec<Shape>,
    pub(super) lengths: usize,
    /// `[shape][variance]`: the slope and the offset of [`Tiling::log_term_of_energy`].
    lines: Vec<[[f32; 2]; 3]>,
    /// The columns by which each member's pixel may be delayed. A box's pixels are much longer than
    /// any delay, so that a phase stands for it.
    pub(super) reach: Vec<usize>,
    pub(super) nside: u32,
}

/// The tiles of one band and length, at all times. Twin: `Shape` in the shaders.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Shape {
    /// Counted from the plane's first.
    pub(super) first_layer: u32,
    pub(super) height: u32,
    /// In columns: its length, the part of that before its own time, and the step to the next tile.
    pub(super) length: u32,
    pub(super) lead: u32,
    pub(super) stride: u32,
    /// The prior chance of one tile, for one burst in a second.
    pub(super) log_prior: f32,
    /// ν over its number of pixels. These overlap, and the noise level is not exactly known.
    pub(super) independence: f32,
    /// The prior variance s of a burst at the threshold.
    pub(super) variance: f32,
    /// The energy below which its term cannot be expected to reach the floor.
    pub(super) gate: f32,
    /// It is passed over if a neighbour has this much more.
    pub(super) margin: f32,
}

impl Shape {
    pub(super) fn layers(&self) -> Range<usize> {
        self.first_layer as usize..(self.first_layer + self.height) as usize
    }

    pub(super) fn pixels(&self) -> f32 {
        (self.height * self.length) as f32
    }
}

/// A plane with one track stood upright, or with none.
pub(super) struct Sheet {
    pub(super) track: Option<Track>,
    /// The track passes this frequency at a box's time.
    top_hz: f64,
    /// For each bin of the spectrum that the layers reach.
    pub(super) phases: Vec<C32>,
}

impl Sheet {
    const PLAIN: Self = Self {
        track: None,
        top_hz: 0.0,
        phases: Vec::new(),
    };

    fn along(track: Track, top_hz: f64, frequencies_hz: impl Iterator<Item = f64>) -> Self {
        let (terms, top_s) = (track.terms(), track.time_s(top_hz));
        let phase = |f_hz: f64| {
            let turns: f64 = terms
                .iter()
                .zip(Track::powers(f_hz))
                .map(|(a, b)| a * b)
                .sum();
            narrow(C64::cis(TAU * (turns - f_hz * top_s).fract()))
        };
        Self {
            track: Some(track),
            top_hz,
            phases: frequencies_hz.map(phase).collect(),
        }
    }

    /// When the track passes `f_hz`, after a box's time.
    pub(super) fn lag_s(&self, f_hz: f64) -> f64 {
        (self.track).map_or(0.0, |track| track.time_s(f_hz) - track.time_s(self.top_hz))
    }
}

impl Tiling {
    /// Terms this far below a candidate's floor add a few percent to one at the threshold.
    const TERM_MARGIN: f64 = 2.0;

    pub(super) fn new(detector: &Detector, prior: &Prior, band: Band, block_s: f64) -> Self {
        let mut end = 0;
        let channels = |count: usize| {
            end += count;
            end - count..end
        };
        let mut tiling = Self {
            planes: Vec::new(),
            band,
            members: detector
                .member_channels()
                .into_iter()
                .map(channels)
                .collect(),
            coherent: prior.coherent,
            term_floor: (prior.min_log_evidence - Self::TERM_MARGIN) as f32,
            min_log_evidence: prior.min_log_evidence,
        };
        let in_boxes: f64 = prior.boxes.iter().map(|boxes| boxes.share).sum();
        for &resolution_hz in &prior.resolutions_hz {
            let share = (1.0 - in_boxes) / prior.resolutions_hz.len() as f64;
            let plane = Plane::of_packets(detector, resolution_hz, band, block_s, prior.nside);
            tiling.add(plane, &[1], &[1], share, prior);
        }
        for boxes in &prior.boxes {
            let plane = Plane::of_boxes(detector, boxes, band, block_s);
            let most = boxes.layers[1].min(plane.layers.len()).min(MOST_LAYERS);
            let (heights, lengths) = (sizes([boxes.layers[0], most]), sizes(boxes.steps));
            tiling.add(plane, &heights, &lengths, boxes.share, prior);
        }
        tiling
    }

    pub(super) fn channels(&self) -> usize {
        self.members.last().map_or(0, |member| member.end)
    }

    /// The shortcut's term, whose twin is `log_term_of_energy` in the shaders. For the full sky it
    /// is about the most that a scan can give: the term if all the excess is a wave's.
    pub(super) fn log_term_of_energy(&self, tile: &Tile) -> f32 {
        let lines = self.planes[tile.plane as usize].lines[tile.shape as usize];
        let each = lines.map(|[slope, offset]| slope * tile.energy + offset);
        let most = each.into_iter().fold(f32::MIN, f32::max);
        match self.coherent {
            true => most,
            false => most + each.iter().map(|x| (x - most).exp()).sum::<f32>().ln(),
        }
    }

    /// No Bayes factor exceeds the likelihood. A box's would for a loud burst that is far from
    /// filling it evenly, as it counts overlapping pixels by their mean overlap.
    pub(super) fn bounded(&self, tile: &Tile, log_term: f32) -> f32 {
        let plane = &self.planes[tile.plane as usize];
        let shape = &plane.shapes[tile.shape as usize];
        let excess = tile.energy - self.channels() as f32 * shape.pixels();
        match plane.packets_hz {
            Some(_) => log_term,
            None => log_term.min(0.5 * excess + shape.log_prior),
        }
    }

    /// For each prior variance, that log term is linear in the energy.
    fn lines(&self, shape: &Shape, prior: &Prior) -> [[f32; 2]; 3] {
        let (independence, pixels) = (f64::from(shape.independence), f64::from(shape.pixels()));
        let (rank, gain, sky_cost) = match self.coherent {
            true => (prior.rank, 2.0 / prior.rank, prior.sky_cost),
            false => (self.channels() as f64, 1.0, 0.0),
        };
        let null = least_energy((self.channels() as f64 - rank) * pixels * independence);
        std::array::from_fn(|k| {
            let s = f64::from(VARIANCES[k] * shape.variance) * gain;
            let offset =
                -null * s / (1.0 + s) - rank * pixels * independence * s.ln_1p() - sky_cost;
            [
                (independence * s / (1.0 + s)) as f32,
                offset as f32 + CHANCES[k].ln() + shape.log_prior,
            ]
        })
    }

    /// Each size, sheet, second and octave has the same part of `share`.
    fn add(
        &mut self,
        mut plane: Plane,
        heights: &[usize],
        lengths: &[usize],
        share: f64,
        prior: &Prior,
    ) {
        let (count, step_s) = (plane.layers.len(), plane.bank.step_s());
        let share = share / (heights.len() * lengths.len() * plane.sheets.len()) as f64;
        for &height in heights.iter().filter(|&&height| height <= count) {
            let firsts = (0..count - height).step_by((height / 3).max(1));
            let firsts = firsts.chain([count - height]);
            let weight = |first: usize| (2 * (plane.layers.start + first) + height - 1) as f64;
            let total: f64 = firsts.clone().map(|first| weight(first).recip()).sum();
            for first in firsts {
                for &length in lengths {
                    let stride = (1 << (length / 3).max(1).ilog2())
                        .min((SHORTEST_SHIFT_S / step_s) as usize);
                    let chance = share * stride as f64 * step_s / (weight(first) * total);
                    plane.shapes.push(Shape {
                        first_layer: first as u32,
                        height: height as u32,
                        length: length as u32,
                        lead: (length / stride / 2 * stride) as u32,
                        stride: stride as u32,
                        ..self.thresholds(&plane, [height, length], chance, prior)
                    });
                }
            }
        }
        plane.lengths = lengths.len();
        plane.lines = plane
            .shapes
            .iter()
            .map(|shape| self.lines(shape, prior))
            .collect();
        self.planes
            .extend((!plane.shapes.is_empty()).then_some(plane));
    }

    /// The part of a [`Shape`] that follows from its size and its prior `chance`.
    fn thresholds(&self, plane: &Plane, size: [usize; 2], chance: f64, prior: &Prior) -> Shape {
        let (channels, pixels) = (self.channels() as f64, (size[0] * size[1]) as f64);
        // The energy is taken at each member's best delay, and 2.5 columns are one independent try.
        let delays = plane
            .reach
            .iter()
            .map(|&reach| (0.8 * reach as f64).ln_1p());
        let (rank, log_prior, sky_cost) = match self.coherent {
            true => (
                prior.rank,
                chance.ln(),
                prior.sky_cost + delays.sum::<f64>(),
            ),
            false => (channels, chance.ln() - delays.sum::<f64>(), 0.0),
        };
        // An error ε in the level adds (ε·kν)² to the variance kν of a sum of kν complex numbers.
        let freedom = freedom(size);
        let freedom = freedom / (1.0 + prior.level_uncertainty.powi(2) * rank * freedom);
        let (signal, null) = (rank * freedom, (channels - rank).max(0.0) * freedom);
        let excess = |log_term: f64| {
            let best_chance = f64::from(CHANCES[0]);
            relative_excess((log_term - log_prior + sky_cost - best_chance.ln()) / signal)
        };
        let (typical, least) = (excess(0.0), excess(self.term_floor.into()));
        let gate = signal * (1.0 + least) + least_energy(null);
        let margin = DOMINATED * (1.0 + typical.recip()) + null.sqrt();
        Shape {
            log_prior: log_prior as f32,
            independence: (freedom / pixels) as f32,
            // The eigenvalues of N add up to 2, however many there are.
            variance: (typical * if self.coherent { 0.5 * rank } else { 1.0 }) as f32,
            gate: (gate * pixels / freedom) as f32,
            margin: (margin * pixels / freedom) as f32,
            ..Shape::zeroed()
        }
    }
}

impl Plane {
    fn of_packets(
        detector: &Detector,
        resolution_hz: f64,
        band: Band,
        block_s: f64,
        nside: u32,
    ) -> Self {
        let bank = gabor::bank(resolution_hz, block_s);
        let layers = bank.layers(band.low_hz, band.high_hz);
        let reach = |member| (detector.max_delay_s(0, member) / bank.step_s()).round() as usize;
        Self {
            packets_hz: Some(resolution_hz),
            layers: *layers.start()..layers.end() + 1,
            sheets: vec![Sheet::PLAIN],
            shapes: Vec::new(),
            lengths: 0,
            lines: Vec::new(),
            reach: (0..detector.members().len()).map(reach).collect(),
            nside,
            bank,
        }
    }

    fn of_boxes(detector: &Detector, boxes: &Boxes, band: Band, block_s: f64) -> Self {
        let (bank, spacing_hz) = (wdm::bank(boxes.spacing_hz, block_s, 1), boxes.spacing_hz);
        let (mut low_hz, mut top_hz, mut sheets) = (band.low_hz, band.high_hz, vec![Sheet::PLAIN]);
        if let Some(Sweeps { step_s, longest_s }) = boxes.tracks {
            low_hz = low_hz.max(LOWEST_TRACK_HZ);
            top_hz = top_hz.min(TRACK_RATIO * low_hz);
            let bins = ((top_hz + spacing_hz - band.low_hz) * block_s) as usize;
            let sheet = |steps: u32| {
                let band_hz = [low_hz + 0.5 * spacing_hz, top_hz];
                let track = Track::with_sweep(f64::from(steps) * step_s, band_hz);
                Sheet::along(
                    track,
                    top_hz,
                    (0..bins).map(|bin| band.low_hz + bin as f64 / block_s),
                )
            };
            sheets = (1..=(longest_s / step_s.abs()).round() as u32)
                .map(sheet)
                .collect();
        }
        let layers = bank.layers(low_hz + 0.25 * spacing_hz, top_hz - 0.25 * spacing_hz);
        Self {
            packets_hz: None,
            layers: *layers.start()..layers.end() + 1,
            sheets,
            shapes: Vec::new(),
            lengths: 0,
            lines: Vec::new(),
            reach: vec![0; detector.members().len()],
            nside: boxes.nside,
            bank,
        }
    }

    /// The centre of a layer that is counted from the first.
    pub(super) fn frequency_hz(&self, layer: usize) -> f64 {
        (self.layers.start + layer) as f64 * self.bank.spacing_hz()
    }

    /// The time from one tile of `shape` to the next.
    pub(super) fn stride_s(&self, shape: usize) -> f64 {
        f64::from(self.shapes[shape].stride) * self.bank.step_s()
    }

    /// Whether the tiles of `shape` could be taken for a burst within `band_hz`.
    pub(super) fn reaches(&self, shape: usize, band_hz: [f64; 2]) -> bool {
        let (layers, reach_hz) = (
            self.shapes[shape].layers(),
            self.packets_hz.unwrap_or(0.5 * self.bank.spacing_hz()),
        );
        could_be_within(
            [
                self.frequency_hz(layers.start) - reach_hz,
                self.frequency_hz(layers.end - 1) + reach_hz,
            ],
            band_hz,
        )
    }

    /// Those that all such tiles and their neighbours need.
    pub(super) fn layers_for(&self, band_hz: [f64; 2]) -> Range<usize> {
        let wanted = (0..self.shapes.len())
            .step_by(self.lengths)
            .filter(|&shape| self.reaches(shape, band_hz));
        let needed = wanted.flat_map(|shape| self.neighbours(shape).chain([&self.shapes[shape]]));
        let hull = needed
            .map(Shape::layers)
            .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        hull.unwrap_or_default()
    }

    /// The turns by which the first layer of all moves in a column: an eighth or a half.
    pub(super) fn turns_per_column(&self) -> f32 {
        (self.bank.spacing_hz() * self.bank.step_s()) as f32
    }

    /// The shapes of the same size that lie just below and above this one, if boxes have them.
    /// Twin: `neighbour` in the shaders.
    pub(super) fn neighbours(&self, shape: usize) -> impl Iterator<Item = &Shape> {
        let places = [shape.wrapping_sub(self.lengths), shape + self.lengths].into_iter();
        places
            .filter_map(|place| self.shapes.get(place))
            .filter(move |other| {
                self.packets_hz.is_none() && other.height == self.shapes[shape].height
            })
    }
}

/// 1, 2, 3, 4, 6, 8, 12, … within `limits`, and the upper limit itself.
fn sizes([least, most]: [usize; 2]) -> Vec<usize> {
    let ladder = (0..16).flat_map(|power| [2 << power, 3 << power]);
    let below = std::iter::once(1)
        .chain(ladder)
        .filter(|&size| size >= least && 6 * size <= 5 * most);
    below.chain((least <= most).then_some(most)).collect()
}

/// About the least that `count` complex numbers of noise have.
fn least_energy(count: f64) -> f64 {
    (count - NULL_ALLOWANCE * count.max(0.0).sqrt()).max(0.0)
}

/// The x with x − ln(1 + x) = `gain`: the excess of energy, relative to the noise, at which one
/// complex number has this log likelihood ratio.
fn relative_excess(gain: f64) -> f64 {
    let gain = gain.max(1e-6);
    let newton = |x: f64, _| x - (x - x.ln_1p() - gain) * (1.0 + x) / x;
    (0..4).fold(gain + (2.0 * gain).sqrt(), newton)
}

/// The independent complex numbers whose energy has the mean and variance of one channel's in a box
/// (Satterthwaite, doi:10.2307/3002019). WDM pixels overlap, as both quadratures are kept.
pub(super) fn freedom([height, length]: [usize; 2]) -> f64 {
    static OVERLAPS: std::sync::LazyLock<[[f64; 8]; 2]> = std::sync::LazyLock::new(|| {
        [0.0, 1.0].map(|layers| std::array::from_fn(|steps| overlap(layers, steps)))
    });
    let pairs = |size: usize, apart: usize| {
        (size.saturating_sub(apart) * (1 + usize::from(apart > 0))) as f64
    };
    let terms = OVERLAPS.iter().enumerate().flat_map(|(layers, row)| {
        let row = row.iter().enumerate();
        row.map(move |(steps, overlap)| overlap * pairs(height, layers) * pairs(length, steps))
    });
    ((height * length) as f64).powi(2) / terms.sum::<f64>()
}

/// |⟨a, b⟩|² for WDM pixels that are `layers` and `steps` apart.
fn overlap(layers: f64, steps: usize) -> f64 {
    const POINTS: i32 = 64;
    let term = |point: i32| {
        let x = f64::from(point) / f64::from(POINTS);
        let amplitude = wdm::window(x) * wdm::window(x - layers);
        C64::from_polar(amplitude, 0.5 * TAU * x * steps as f64)
    };
    ((-POINTS..POINTS).map(term).sum::<C64>() / f64::from(POINTS)).norm_sqr()
}
