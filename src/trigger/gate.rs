//! The boxes of one tiling that have enough energy, in every time slide.

use std::collections::BTreeMap;

use num_complex::Complex32 as C32;

use super::Slides;
use super::tiling::Tiling;

/// A loud glitch lights up thousands of boxes in every slide. Only this many are kept in each half
/// second and each part of the band.
const KEPT: usize = 12;
const PARTS_OF_BAND: usize = 4;

/// A box in one slide.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) slide: usize,
    pub(super) sheet: usize,
    /// Places in [`Tiling::bands`] and [`Tiling::lengths`].
    pub(super) band: usize,
    pub(super) length: usize,
    /// The pixel in its middle, at the first member.
    pub(super) time: usize,
    /// The energy above the noise's mean.
    pub(super) excess: f64,
    pub(super) significance: f64,
}

/// What noise does in the boxes of one band and length.
#[derive(Clone, Copy)]
pub(super) struct Odds {
    /// Of one channel's energy.
    pub(super) mean: f64,
    pub(super) freedom: f64,
    /// The logarithm of the number of such boxes in a second, over the share that they are given.
    pub(super) log_trials: f64,
}

impl Odds {
    /// The log likelihood ratio of the variance that best explains an `excess` in as many
    /// `channels`, less the trials. It is within a constant of −ln of the false-alarm rate.
    pub(super) fn significance(&self, excess: f64, channels: f64) -> f64 {
        let ratio = (excess / (channels * self.mean)).max(0.0);
        0.5 * channels * self.freedom * (ratio - ratio.ln_1p()) - self.log_trials
    }

    /// The inverse of [`Self::significance`].
    pub(super) fn excess(&self, significance: f64, channels: f64) -> f64 {
        let wanted = (2.0 * (significance + self.log_trials) / (channels * self.freedom)).max(1e-6);
        let newton =
            |ratio: f64, _| ratio - (ratio - ratio.ln_1p() - wanted) * (1.0 + ratio) / ratio;
        (0..4).fold(wanted + (2.0 * wanted).sqrt(), newton) * channels * self.mean
    }
}

/// What the boxes of one band and length must reach.
#[derive(Clone, Copy)]
pub(super) struct Bar {
    pub(super) odds: Odds,
    pub(super) channels: f64,
    /// The mean energy of all channels together, and the least excess over it.
    pub(super) mean: f64,
    pub(super) excess: f64,
}

/// Collects the best boxes, sheet by sheet.
pub(super) struct Gate<'a> {
    pub(super) tiling: &'a Tiling,
    pub(super) slides: &'a Slides,
    pub(super) members: &'a [std::ops::Range<usize>],
    /// `[band][length]`
    pub(super) bars: &'a [Vec<Bar>],
    /// By slide, half second and part of the band.
    pub(super) best: BTreeMap<[usize; 3], Vec<Found>>,
}

impl Gate<'_> {
    /// Tries every box on one sheet, whose `pixels` are `[channel][layer][time]`.
    pub(super) fn search(&mut self, sheet: usize, pixels: &[Vec<C32>]) {
        let (tiling, len) = (self.tiling, self.tiling.transform.len());
        let in_pixels = |seconds: f64| (seconds / tiling.step_s()) as usize;
        let (first, span) = (
            in_pixels(self.slides.first_s),
            in_pixels(self.slides.length_s),
        );
        // Each member's energy in all layers below a given one, `[layer][time]`.
        let stack = |channels: &std::ops::Range<usize>| {
            let mut below = vec![0.0_f32; len + pixels[0].len()];
            for layer in 0..pixels[0].len() / len {
                let (done, next) = below[layer * len..].split_at_mut(len);
                next[..len].copy_from_slice(done);
                for channel in &pixels[channels.clone()] {
                    next.iter_mut()
                        .zip(&channel[layer * len..][..len])
                        .for_each(|(sum, z)| *sum += 0.5 * z.norm_sqr());
                }
            }
            below
        };
        let stacks: Vec<Vec<f32>> = self.members.iter().map(stack).collect();
        let margin = tiling.lengths.last().map_or(0, |longest| longest / 2 + 1);
        let mut running = vec![vec![0.0_f64; span + 2 * margin + 1]; stacks.len()];
        let mut energies = vec![Vec::new(); stacks.len()];
        for (band, layers) in tiling.bands.iter().enumerate() {
            for (stack, running) in stacks.iter().zip(&mut running) {
                let (low, high) = (
                    &stack[layers.start * len..][..len],
                    &stack[layers.end * len..][..len],
                );
                let (mut time, mut total) = ((first + len - margin) % len, 0.0);
                for sum in &mut running[1..] {
                    total += f64::from(high[time] - low[time]);
                    (*sum, time) = (total, if time + 1 == len { 0 } else { time + 1 });
                }
            }
            for (length, &pixels) in tiling.lengths.iter().enumerate() {
                let stride = tiling.stride(pixels);
                for (running, energies) in running.iter().zip(&mut energies) {
                    let starts = &running[margin - pixels / 2..][..span + pixels];
                    let boxes = starts
                        .iter()
                        .zip(&starts[pixels..])
                        .map(|(start, end)| (end - start) as f32);
                    energies.clear();
                    match stride {
                        1 => energies.extend(boxes),
                        _ => energies.extend(boxes.step_by(stride)),
                    }
                }
                let bar = self.bars[band][length];
                let stride_s = stride as f64 * tiling.step_s();
                let part = PARTS_OF_BAND * (layers.start + layers.end)
                    / (2 * tiling.layers.clone().count());
                coincidences(
                    &energies,
                    self.slides,
                    stride_s,
                    (bar.mean + bar.excess) as f32,
                    |slide, place, energy| {
                        let (time, excess) = (first + place * stride, f64::from(energy) - bar.mean);
                        let significance = bar.odds.significance(excess, bar.channels);
                        let found = Found {
                            slide,
                            sheet,
                            band,
                            length,
                            time,
                            excess,
                            significance,
                        };
                        keep(
                            self.best
                                .entry([slide, time / in_pixels(0.5).max(1), part])
                                .or_default(),
                            found,
                        );
                    },
                );
            }
        }
    }
}

fn keep(best: &mut Vec<Found>, found: Found) {
    let place = best.partition_point(|other| other.significance >= found.significance);
    if place < KEPT {
        best.truncate(KEPT - 1);
        best.insert(place, found);
    }
}

/// Calls `found` with the slide, the first member's place and the sum of the members' `energies`,
/// wherever that reaches `floor`. Some member must then hold its share, so only such places are
/// tried in the slides.
fn coincidences(
    energies: &[Vec<f32>],
    slides: &Slides,
    stride_s: f64,
    floor: f32,
    mut found: impl FnMut(usize, usize, f32),
) {
    let (share, len) = (floor / energies.len() as f32, energies[0].len());
    let (per_s, wrapped) = (stride_s.recip(), |place: usize| {
        if place >= len { place - len } else { place }
    });
    for (leader, own) in energies.iter().enumerate() {
        let holds = |chunk: &[f32]| {
            chunk
                .iter()
                .fold(false, |any, &energy| any | (energy >= share))
        };
        let chunks = own.chunks(16).enumerate().filter(|(_, chunk)| holds(chunk));
        for place in chunks.flat_map(|(index, chunk)| 16 * index..16 * index + chunk.len()) {
            // What passes on its own would do so in every slide, so only its crest is tried.
            let flank =
                || own[place.saturating_sub(1)].max(own[(place + 1).min(len - 1)]) > own[place];
            if own[place] < share || (own[place] >= floor && flank()) {
                continue;
            }
            for (slide, shifts_s) in slides.shifts_s.iter().enumerate() {
                let first = wrapped(place + len - (shifts_s[leader] * per_s) as usize);
                let at = |member: usize| {
                    energies[member][wrapped(first + (shifts_s[member] * per_s) as usize)]
                };
                let total: f32 = (0..energies.len()).map(at).sum();
                // An earlier member that holds its share has found this box already.
                if total >= floor && (0..leader).all(|member| at(member) < share) {
                    found(slide, first, total);
                }
            }
        }
    }
}
