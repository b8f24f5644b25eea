//! A tile's Bayes factor, averaged over the sky. A vector holds a group of directions. Twin: `scan`
//! in the shaders.
//!
//! With S = F†CF for the sum C of y y† over a layer's pixels, and with tr N = 2, a layer adds
//!
//! ```text
//! (s tr S + s² tr(adj(N) S)) / D − ν ln D,    D = det(1 + sN) = 1 + 2s + s² det N.
//! ```

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use num_complex::Complex32 as C32;

use super::pixels::Pixels;
use crate::compute::directions::Sky;
use crate::compute::slides::Columns;
use crate::compute::tiling::{CHANCES, Plane, Shape, Tiling, VARIANCES};
use crate::compute::{Task, Term, Tile};
use crate::sky::{Best, Complex, LANES, MAX_CHANNELS, Real, Row, exp, ln, load};
use crate::statistics::log_sum_exp;

/// Added to tr N, so that a blind direction gives no signal.
const BLIND: f32 = 1e-30;
/// The layers whose determinants are multiplied before a logarithm is taken.
const LAYERS_PER_LOG: usize = 4;

#[derive(Default)]
pub(super) struct Scan {
    /// `[layer][pair]`: C over the overlap of the pixels, and M.
    entries: Vec<[C32; 2]>,
    /// `[group][variance]`: the logarithms of the summands.
    summands: Vec<[Row; 3]>,
}

/// One tile and its surroundings.
struct Subject<'a> {
    task: &'a Task<'a>,
    plane: &'a Plane,
    shape: &'a Shape,
    pixels: &'a Pixels,
    /// Each member's column, before any delay.
    columns: &'a [usize],
}

impl Scan {
    pub(super) fn term(
        &mut self,
        level: Level,
        tiling: &Tiling,
        task: &Task,
        pixels: &mut Pixels,
        columns: &Columns,
        tile: Tile,
    ) -> Term {
        let plane = &tiling.planes[pixels.plane];
        let (shape, column) = (&plane.shapes[tile.shape as usize], tile.column as usize);
        let mut own = [0; MAX_CHANNELS];
        for (member, own) in own[..tiling.members.len()].iter_mut().enumerate() {
            *own = columns.at_member(tile.slide as usize, member, column);
        }
        let mut term = Term::unscanned(tile, tiling.log_term_of_energy(&tile));
        if !tiling.coherent && term.log_evidence < tiling.term_floor {
            return term;
        }
        pixels.weigh(level, tiling, &task.noise, shape.layers());
        if tiling.channels() > 1 {
            let subject = Subject {
                task,
                plane,
                shape,
                pixels,
                columns: &own[..tiling.members.len()],
            };
            let (log_mean, likelihood);
            (log_mean, likelihood, term.direction) =
                dispatch!(level, simd => self.scan(simd, &subject));
            if tiling.coherent {
                (term.log_evidence, term.likelihood) = (shape.log_prior + log_mean, likelihood);
            }
        }
        for (channel, value) in term.pixel.iter_mut().enumerate().take(tiling.channels()) {
            *value = pixels.values(channel, shape.first_layer as usize)[column];
        }
        term
    }

    /// The logarithm of what each direction has added to the latest term's Bayes factor.
    pub(super) fn by_direction(&self) -> impl Iterator<Item = f64> {
        let at =
            |three: &[Row; 3], lane: usize| log_sum_exp(three.iter().map(|row| row.0[lane].into()));
        (self.summands.iter()).flat_map(move |three| (0..LANES).map(move |lane| at(three, lane)))
    }

    /// The log of the mean Bayes factor, the greatest likelihood, and the most probable direction.
    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, subject: &Subject) -> (f32, f32, u32) {
        let Subject {
            task, plane, shape, ..
        } = subject;
        let (grid, pairs) = (&task.sky.grids[subject.pixels.plane], &task.sky.pairs);
        let (members, zero) = (subject.columns.len(), Real::splat(simd, 0.0));
        let (variances, log_chances) =
            (VARIANCES.map(|v| v * shape.variance), CHANCES.map(f32::ln));
        let (freedom, rate_hz) = (
            shape.independence * shape.length as f32,
            plane.bank.step_s().recip() as f32,
        );
        let (mut shifts, mut best, mut likelihood) =
            ([0; MAX_CHANNELS], Best::below(simd, f32::MIN), zero);
        self.summands.clear();
        for (group, rows) in grid.table.chunks_exact(grid.rows_per_group).enumerate() {
            let mut is_stale = group == 0;
            for member in 1..members {
                let reach = plane.reach[member] as f32;
                let shift = (rows[1 + members + member].0[0] * rate_hz).round_ties_even();
                let shift = shift.clamp(-reach, reach) as isize;
                is_stale |= std::mem::replace(&mut shifts[member], shift) != shift;
            }
            if is_stale {
                self.multiply(subject, &shifts);
            }
            let products = rows[1 + 2 * members..].as_chunks::<4>().0;
            let (mut gains, mut logs, mut sizes) = ([zero; 3], [zero; 3], [zero + 1.0; 3]);
            for (place, entries) in self.entries.chunks_exact(pairs.len()).enumerate() {
                let frequency_hz = plane.frequency_hz(shape.first_layer as usize + place) as f32;
                let (signal, normal) = project(
                    simd,
                    (&task.sky, entries),
                    (&rows[1..], products),
                    frequency_hz,
                );
                let scale = Real::splat(simd, 2.0) / (normal[0] + normal[1] + BLIND);
                let (s, n) = (scaled(signal, scale), scaled(normal, scale));
                let mixed = n[2].mul_add(s[2], n[3] * s[3]);
                let crossed = mixed.mul_add(-2.0, n[1].mul_add(s[0], n[0] * s[1]));
                let determinant = (n[0] * n[1] - n[2].mul_add(n[2], n[3] * n[3])).max(0.0);
                for k in 0..3 {
                    let variance = variances[k];
                    let size = determinant.mul_add(variance * variance, 1.0 + 2.0 * variance);
                    gains[k] += crossed.mul_add(variance, s[0] + s[1]) * variance / size;
                    sizes[k] *= size;
                    if (place + 1) % LAYERS_PER_LOG == 0 || place + 1 == shape.height as usize {
                        logs[k] += ln(sizes[k]);
                        sizes[k] = zero + 1.0;
                    }
                }
            }
            let (mut three, mut most) = ([Row([0.0; LANES]); 3], Real::splat(simd, f32::MIN));
            for k in 0..3 {
                let summand =
                    logs[k].mul_add(-freedom, gains[k]) + load(simd, &rows[0]) + log_chances[k];
                summand.store_slice(&mut three[k].0);
                most = most.max(summand);
            }
            self.summands.push(three);
            best.update(simd, most, group);
            likelihood = likelihood.max(gains[2]);
        }
        let (peak, mut sum) = (best.peak(simd), zero);
        for summand in self.summands.as_flattened() {
            sum += exp(load(simd, summand) - peak.likelihood);
        }
        (
            peak.likelihood + sum.reduce_sum().ln(),
            likelihood.reduce_max(),
            peak.direction,
        )
    }

    /// Fills the entries, with each member's pixels delayed by `shifts`.
    #[inline(always)]
    fn multiply(&mut self, subject: &Subject, shifts: &[isize; MAX_CHANNELS]) {
        let Subject {
            task,
            plane,
            shape,
            pixels,
            columns,
        } = subject;
        let (length, channels) = (shape.length as usize, task.spectra.whitener.channels());
        self.entries.clear();
        for layer in shape.layers() {
            let covariance = task.noise.layer(pixels.plane, layer).covariance;
            for pair in &task.sky.pairs {
                let ([row, column], [a, b]) = (
                    pair.channels.map(|c| c as usize),
                    pair.members.map(|m| m as usize),
                );
                let run = |channel: usize, member: usize| {
                    let first =
                        columns[member].wrapping_add_signed(shifts[member] - shape.lead as isize);
                    let rest = pixels.values(channel, layer).get(first..);
                    rest.and_then(|rest| rest.get(..length)).unwrap_or_default()
                };
                let mut sum = inner(run(row, a), run(column, b)) * shape.independence;
                if columns[a] != columns[b] {
                    // A slide is a delay of whole columns, and turns the carrier like any other.
                    let steps = (plane.layers.start + layer)
                        .wrapping_mul(columns[a].wrapping_sub(columns[b]));
                    sum *= C32::cis(
                        std::f32::consts::TAU * (steps % 8) as f32 * plane.turns_per_column(),
                    );
                }
                self.entries
                    .push([sum, covariance[row * channels + column]]);
            }
        }
    }
}

/// Σ a b*
#[inline(always)]
pub(in crate::compute) fn inner(a: &[C32], b: &[C32]) -> C32 {
    let ((a_runs, a_rest), (b_runs, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    // In this form the loop is vectorised.
    let (mut straight, mut crossed) = ([0.0_f32; 8], [0.0_f32; 8]);
    for (a, b) in a_runs.iter().zip(b_runs) {
        let (a, b): (&[f32; 8], &[f32; 8]) = (bytemuck::cast_ref(a), bytemuck::cast_ref(b));
        for k in 0..8 {
            straight[k] += a[k] * b[k];
            crossed[k] += a[k ^ 1] * b[k];
        }
    }
    let halves = |x: [f32; 8]| [0, 1].map(|k| (x[k] + x[k + 4]) + (x[k + 2] + x[k + 6]));
    let (straight, crossed) = (halves(straight), halves(crossed));
    let mut sum = C32::new(straight[0] + straight[1], crossed[0] - crossed[1]);
    for (a, b) in a_rest.iter().zip(b_rest) {
        sum += a * b.conj();
    }
    sum
}

/// S and N of one layer, each as its two diagonal entries and the two parts of its mixed one.
#[inline(always)]
fn project<S: Simd>(
    simd: S,
    (
        Sky {
            pairs, own_pairs, ..
        },
        entries,
    ): (&Sky, &[[C32; 2]]),
    (delays_s, products): (&[Row], &[[Row; 4]]),
    frequency_hz: f32,
) -> ([Real<S>; 4], [Real<S>; 4]) {
    let (mut signal, mut normal) = ([Real::splat(simd, 0.0); 4], [Real::splat(simd, 0.0); 4]);
    // One sum after the other, so that each stays in registers.
    let own = *own_pairs;
    let (own_entries, own_products) = (&entries[..own], &products[..own]);
    for (&[_, noise], products) in own_entries.iter().zip(own_products) {
        add_entry(simd, Complex::splat(simd, noise), products, &mut normal);
    }
    for (&[data, _], products) in own_entries.iter().zip(own_products) {
        add_entry(simd, Complex::splat(simd, data), products, &mut signal);
    }
    let (mut phase, mut phased) = (Complex::zero(simd), [0; 2]);
    for ((pair, &[data, _]), products) in pairs[own..]
        .iter()
        .zip(&entries[own..])
        .zip(&products[own..])
    {
        if pair.members != phased {
            let [a, b] = pair.members;
            let delay_s = load(simd, &delays_s[a as usize]) - load(simd, &delays_s[b as usize]);
            (phase, phased) = (Complex::phasor(simd, delay_s * frequency_hz), pair.members);
        }
        let turned = Complex::zero(simd).add_product(Complex::splat(simd, data), phase);
        add_entry(simd, turned, products, &mut signal);
    }
    (signal, normal)
}

#[inline(always)]
fn add_entry<S: Simd>(simd: S, entry: Complex<S>, products: &[Row; 4], sums: &mut [Real<S>; 4]) {
    for k in 0..4 {
        sums[k] =
            load(simd, &products[k]).mul_add(if k < 3 { entry.re } else { entry.im }, sums[k]);
    }
}

#[inline(always)]
fn scaled<S: Simd>(matrix: [Real<S>; 4], scale: Real<S>) -> [Real<S>; 4] {
    [
        matrix[0] * scale,
        matrix[1] * scale,
        matrix[2] * scale,
        matrix[3] * scale,
    ]
}
