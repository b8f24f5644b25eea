//! The boxes of one tiling that have enough energy, in every time slide.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use num_complex::Complex32 as C32;

use super::Slides;
use super::pixels::{add_energies, reaching};
use super::tiling::Tiling;

/// A loud glitch lights up thousands of boxes in every slide. Only this many are kept in each half
/// second and each part of the band.
const KEPT: usize = 12;
const PARTS_OF_BAND: usize = 4;
/// The boxes in a vector.
const LANES: usize = 16;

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

impl Bar {
    pub(super) fn floor(&self) -> f32 {
        (self.mean + self.excess) as f32
    }
}

/// The boxes of one length, side by side in time. Twin: `Column` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Column {
    length: u32,
    stride: u32,
    /// Its place in a row, and its boxes. Spare ones fill the last vector.
    first: u32,
    count: u32,
}

/// The boxes of all lengths in one layer.
pub(super) struct Columns {
    pub(super) each: Vec<Column>,
    pub(super) row: usize,
    /// The pixel in the middle of each column's first box, and the pixels that they spread over.
    pub(super) first_time: usize,
    span: usize,
}

impl Columns {
    pub(super) fn new(tiling: &Tiling, slides: &Slides) -> Self {
        let [first_time, span] =
            [slides.first_s, slides.length_s].map(|s| (s / tiling.step_s()) as usize);
        let mut row = 0;
        let column = |&length: &usize| {
            let (stride, first) = (tiling.stride(length), row);
            let count = span.div_ceil(stride);
            row += count.next_multiple_of(LANES);
            let [length, stride, first, count] = [length, stride, first, count].map(|n| n as u32);
            Column {
                length,
                stride,
                first,
                count,
            }
        };
        Self {
            each: tiling.lengths.iter().map(column).collect(),
            row,
            first_time,
            span,
        }
    }
}

/// A box that has reached its bar. Its `place` is in its column, at the first member.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Gated {
    sheet: u32,
    band: u32,
    length: u32,
    slide: u32,
    place: u32,
    energy: f32,
}

/// The best boxes so far.
pub(super) struct Best<'a> {
    tiling: &'a Tiling,
    columns: Columns,
    /// `[band][length]`
    bars: &'a [Vec<Bar>],
    /// By slide, half second and part of the band.
    kept: BTreeMap<[usize; 3], Vec<Found>>,
}

impl<'a> Best<'a> {
    pub(super) fn new(tiling: &'a Tiling, slides: &Slides, bars: &'a [Vec<Bar>]) -> Self {
        Self {
            columns: Columns::new(tiling, slides),
            kept: BTreeMap::new(),
            tiling,
            bars,
        }
    }

    pub(super) fn offer(&mut self, gated: Gated) {
        let [sheet, band, length, slide, place] = [
            gated.sheet,
            gated.band,
            gated.length,
            gated.slide,
            gated.place,
        ]
        .map(|n| n as usize);
        let (tiling, bar) = (self.tiling, self.bars[band][length]);
        let time = self.columns.first_time + place * self.columns.each[length].stride as usize;
        let excess = f64::from(gated.energy) - bar.mean;
        let significance = bar.odds.significance(excess, bar.channels);
        let (layers, half_second) = (
            &tiling.bands[band],
            ((0.5 / tiling.step_s()) as usize).max(1),
        );
        let part =
            PARTS_OF_BAND * (layers.start + layers.end) / (2 * tiling.layers.clone().count());
        let best = self
            .kept
            .entry([slide, time / half_second, part])
            .or_default();
        let rank = best.partition_point(|other| other.significance >= significance);
        if rank < KEPT {
            best.truncate(KEPT - 1);
            best.insert(
                rank,
                Found {
                    slide,
                    sheet,
                    band,
                    length,
                    time,
                    excess,
                    significance,
                },
            );
        }
    }

    pub(super) fn into_found(self) -> Vec<Found> {
        self.kept.into_values().flatten().collect()
    }
}

/// Tries every box, sheet by sheet.
pub(super) struct Gate<'a> {
    pub(super) best: Best<'a>,
    members: &'a [Range<usize>],
    /// `[length][slide][member]`, in boxes.
    shifts: Vec<Vec<usize>>,
    /// `[member][layer][box]`: the energy in all layers below that one.
    below: Vec<Vec<f32>>,
}

impl<'a> Gate<'a> {
    pub(super) fn new(best: Best<'a>, slides: &Slides, members: &'a [Range<usize>]) -> Self {
        let shifts = |column: &Column| {
            let stride_s = f64::from(column.stride) * best.tiling.step_s();
            let all = slides.shifts_s.iter().flatten();
            all.map(|shift_s| (shift_s / stride_s) as usize).collect()
        };
        let rows = best.tiling.layers.clone().count() + 1;
        Self {
            shifts: best.columns.each.iter().map(shifts).collect(),
            below: vec![vec![0.0; rows * best.columns.row]; members.len()],
            best,
            members,
        }
    }

    /// The sheet's `pixels` are `[channel][layer][time]`.
    pub(super) fn search(&mut self, sheet: usize, pixels: &[Vec<C32>]) {
        dispatch!(Level::new(), simd => {
            for member in 0..self.members.len() {
                self.stack(simd, member, pixels);
            }
            self.try_boxes(simd, sheet);
        });
    }

    /// A box's energy in a layer is put together from runs of 1, 2, 4, … pixels, so that nothing
    /// cancels. Twins: `windows` and `stack` in the shader.
    #[inline(always)]
    fn stack<S: Simd>(&mut self, simd: S, member: usize, pixels: &[Vec<C32>]) {
        let (columns, len) = (&self.best.columns, self.best.tiling.transform.len());
        let longest = columns
            .each
            .last()
            .map_or(1, |column| column.length as usize);
        let needed = (columns.span + longest).next_multiple_of(LANES) + LANES;
        let mut runs = vec![vec![0.0; needed + longest]; longest.ilog2() as usize + 1];
        let mut energies = vec![0.0; len];
        for layer in 0..pixels[0].len() / len {
            energies.fill(0.0);
            for channel in &pixels[self.members[member].clone()] {
                add_energies(&mut energies, &channel[layer * len..][..len]);
            }
            let (mut time, mut rest) = (
                (columns.first_time + len - longest / 2) % len,
                &mut runs[0][..needed],
            );
            while let Some(own) = rest
                .split_off_mut(..rest.len().min(len - time))
                .filter(|own| !own.is_empty())
            {
                own.copy_from_slice(&energies[time..][..own.len()]);
                time = 0;
            }
            for level in 1..runs.len() {
                let (done, next) = runs.split_at_mut(level);
                let halves = &done[level - 1];
                add(
                    simd,
                    &mut next[0][..needed],
                    halves,
                    &halves[1 << (level - 1)..],
                    1.0,
                );
            }

            let (below, above) =
                self.below[member][layer * columns.row..].split_at_mut(columns.row);
            for column in &columns.each {
                let [length, stride, first, count] =
                    bytemuck::cast::<_, [u32; 4]>(*column).map(|n| n as usize);
                let (below, above) = (
                    &below[first..],
                    &mut above[first..][..count.next_multiple_of(LANES)],
                );
                let (mut start, mut left) = (longest / 2 - length / 2, length);
                while left > 0 {
                    let (run, is_first) = (&runs[left.ilog2() as usize][start..], left == length);
                    if is_first && stride == 1 {
                        add(simd, above, below, run, 0.5);
                    } else {
                        if is_first {
                            above.copy_from_slice(&below[..above.len()]);
                        }
                        add_every(&mut above[..count], run, stride);
                    }
                    (start, left) = (start + (1 << left.ilog2()), left - (1 << left.ilog2()));
                }
            }
        }
    }

    #[inline(always)]
    fn try_boxes<S: Simd>(&mut self, simd: S, sheet: usize) {
        let (tiling, row) = (self.best.tiling, self.best.columns.row);
        let mut energies = vec![vec![0.0; row]; self.members.len()];
        for (band, layers) in tiling.bands.iter().enumerate() {
            for (length, shifts) in self.shifts.iter().enumerate() {
                let column = self.best.columns.each[length];
                let (first, count) = (column.first as usize, column.count as usize);
                let (floor, mut most) = (self.best.bars[band][length].floor(), 0.0);
                for (below, energies) in self.below.iter().zip(&mut energies) {
                    let (low, high) = (
                        &below[layers.start * row + first..],
                        &below[layers.end * row + first..],
                    );
                    most += add(
                        simd,
                        &mut energies[..count.next_multiple_of(LANES)],
                        high,
                        low,
                        -1.0,
                    );
                }
                if most < floor {
                    continue;
                }
                let [sheet, band, length] = [sheet, band, length].map(|n| n as u32);
                coincidences(&energies, count, shifts, floor, |slide, place, energy| {
                    self.best.offer(Gated {
                        sheet,
                        band,
                        length,
                        slide: slide as u32,
                        place: place as u32,
                        energy,
                    });
                });
            }
        }
    }
}

/// `out = a + factor · b`, for a whole number of vectors. Returns the greatest.
#[inline(always)]
fn add<S: Simd>(simd: S, out: &mut [f32], a: &[f32], b: &[f32], factor: f32) -> f32 {
    let (mut most, terms) = (
        f32x16::splat(simd, 0.0),
        a.as_chunks().0.iter().zip(b.as_chunks().0),
    );
    for (out, (a, b)) in out.as_chunks_mut::<LANES>().0.iter_mut().zip(terms) {
        let sum = f32x16::load_array_ref(simd, b).mul_add(factor, f32x16::load_array_ref(simd, a));
        (*out, most) = (*sum, most.max(sum));
    }
    most.reduce_max()
}

/// Adds half of every `stride`th of `values`. The compiler vectorises the strides that it knows.
#[inline(always)]
fn add_every(sums: &mut [f32], values: &[f32], stride: usize) {
    #[inline(always)]
    fn every(sums: &mut [f32], values: &[f32], stride: usize) {
        for (sum, values) in sums.iter_mut().zip(values.chunks_exact(stride)) {
            *sum += 0.5 * values[0];
        }
    }
    match stride {
        1 => every(sums, values, 1),
        2 => every(sums, values, 2),
        4 => every(sums, values, 4),
        _ => every(sums, values, stride),
    }
}

/// Calls `found` with the slide, the first member's place and the sum of the members' `energies`,
/// wherever that reaches `floor`. Some member must then hold its share, so only such places are
/// tried in the slides. Twin: `gate` in the shader.
fn coincidences(
    energies: &[Vec<f32>],
    len: usize,
    shifts: &[usize],
    floor: f32,
    mut found: impl FnMut(usize, usize, f32),
) {
    let share = floor / energies.len() as f32;
    let wrapped = |place: usize| if place >= len { place - len } else { place };
    for (leader, own) in energies.iter().enumerate() {
        for place in reaching(&own[..len], share) {
            // What passes on its own would do so in every slide, so only its crest is tried.
            let flank =
                || own[place.saturating_sub(1)].max(own[(place + 1).min(len - 1)]) > own[place];
            if own[place] >= floor && flank() {
                continue;
            }
            for (slide, shifts) in shifts.chunks_exact(energies.len()).enumerate() {
                let first = wrapped(place + len - shifts[leader]);
                let at = |member: usize| energies[member][wrapped(first + shifts[member])];
                let total: f32 = (0..energies.len()).map(at).sum();
                // An earlier member that holds its share has found this box already.
                if total >= floor && (0..leader).all(|member| at(member) < share) {
                    found(slide, first, total);
                }
            }
        }
    }
}
