//! From whitened spectra to pixels and their energies. Twins: `weigh`, `transform` and `whiten` in
//! the shaders.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use num_complex::Complex32 as C32;

use crate::compute::Task;
use crate::compute::noise::Noise;
use crate::compute::tiling::Tiling;
use crate::condition::NODE_STEP_HZ;
use crate::sky::{Complex, LANES, MAX_CHANNELS, Real};
use crate::transform::narrow;

/// The complex numbers in a vector.
const PAIRS: usize = LANES / 2;

/// `[channel][bin]`
#[derive(Default)]
pub(super) struct Inputs {
    whitened: Vec<Vec<C32>>,
    /// W†x, for wave packets.
    weighted: Vec<Vec<C32>>,
}

impl Inputs {
    pub(super) fn fill(&mut self, level: Level, tiling: &Tiling, task: &Task) {
        self.whitened.resize(tiling.channels(), Vec::new());
        self.weighted.resize(tiling.channels(), Vec::new());
        let each = self.whitened.iter_mut().zip(&mut self.weighted);
        for ((whitened, weighted), stream) in each.zip(task.spectra.streams()) {
            whitened.clear();
            whitened.extend(stream.iter().copied().map(narrow));
            weighted.resize(stream.len(), C32::ZERO);
        }
        let bins_per_node = (task.spectra.duration_s * NODE_STEP_HZ) as usize;
        dispatch!(level, simd => self.weigh(simd, tiling, &task.noise.whiteners, bins_per_node));
    }

    /// W is linear between its nodes, whose bins fill whole vectors.
    #[inline(always)]
    fn weigh<S: Simd>(
        &mut self,
        simd: S,
        tiling: &Tiling,
        whiteners: &[C32],
        bins_per_node: usize,
    ) {
        assert!(bins_per_node.is_multiple_of(PAIRS));
        let (n, zero) = (tiling.channels(), Real::splat(simd, 0.0));
        let places = Real::from_fn(simd, |lane| (lane / 2) as f32);
        let mut values = [[zero; 2]; MAX_CHANNELS];
        for first in (0..self.whitened[0].len()).step_by(PAIRS) {
            let (node, above) = (first / bins_per_node, first % bins_per_node);
            let share = (places + above as f32) * (bins_per_node as f32).recip();
            let (lower, upper) = whiteners[node * n * n..][..2 * n * n].split_at(n * n);
            for (value, spectrum) in values.iter_mut().zip(&self.whitened) {
                let x = load(simd, &spectrum[first..]);
                let (re, im) = x.deinterleave(x);
                *value = [x, im.zip_low(-re)];
            }
            for channels in &tiling.members {
                for column in channels.clone() {
                    let (mut base, mut slope) = (zero, zero);
                    for row in channels.clone() {
                        let (w, [x, turned]) = (lower[row * n + column], values[row]);
                        let change = upper[row * n + column] - w;
                        base = turned.mul_add(w.im, x.mul_add(w.re, base));
                        slope = turned.mul_add(change.im, x.mul_add(change.re, slope));
                    }
                    store(
                        slope.mul_add(share, base),
                        &mut self.weighted[column][first..],
                    );
                }
            }
        }
    }
}

/// Some layers of one sheet.
#[derive(Default)]
pub(super) struct Pixels {
    pub(super) plane: usize,
    pub(super) sheet: usize,
    /// Counted from the plane's first.
    pub(super) layers: Range<usize>,
    /// Columns in a layer.
    pub(super) len: usize,
    /// `[channel][layer][column]`: y in the layers that are weighted, and v in the rest.
    values: Vec<Vec<C32>>,
    is_weighted: Vec<bool>,
    /// `[member][layer][column]`
    energies: Vec<Vec<f32>>,
    upright: Vec<C32>,
}

impl Pixels {
    #[inline(always)]
    pub(super) fn values(&self, channel: usize, layer: usize) -> &[C32] {
        &self.values[channel][(layer - self.layers.start) * self.len..][..self.len]
    }

    #[inline(always)]
    pub(super) fn energies(&self, member: usize, layer: usize) -> &[f32] {
        &self.energies[member][(layer - self.layers.start) * self.len..][..self.len]
    }

    pub(super) fn fill(
        &mut self,
        level: Level,
        tiling: &Tiling,
        noise: &Noise,
        inputs: &Inputs,
        place: (usize, usize),
        layers: Range<usize>,
    ) {
        (self.plane, self.sheet) = place;
        let plane = &tiling.planes[self.plane];
        let (sheet, is_box) = (&plane.sheets[self.sheet], plane.packets_hz.is_none());
        (self.layers, self.len) = (layers.clone(), plane.bank.len());
        self.values.resize(tiling.channels(), Vec::new());
        self.energies.resize(tiling.members.len(), Vec::new());
        let spectra = if is_box {
            &inputs.whitened
        } else {
            &inputs.weighted
        };
        let numbers = plane.layers.start + layers.start..=plane.layers.start + layers.end - 1;
        for (spectrum, values) in spectra.iter().zip(&mut self.values) {
            self.upright
                .resize(spectrum.len().min(sheet.phases.len()), C32::ZERO);
            dispatch!(level, _ => {
                for (out, (bin, phase)) in self.upright.iter_mut().zip(spectrum.iter().zip(&sheet.phases)) {
                    *out = bin * phase;
                }
            });
            let spectrum = sheet.track.map_or(spectrum, |_| &self.upright);
            (plane.bank).transform(spectrum, tiling.band.low_hz, numbers.clone(), values);
        }
        self.is_weighted.clear();
        self.is_weighted.resize(layers.len(), !is_box);
        for (channels, energies) in tiling.members.iter().zip(&mut self.energies) {
            energies.resize(layers.len() * self.len, 0.0);
            for (place, energies) in energies.chunks_exact_mut(self.len).enumerate() {
                let matrix = noise.layer(self.plane, layers.start + place).whitening;
                let member = Member::new(
                    matrix,
                    channels,
                    &mut self.values,
                    place * self.len..(place + 1) * self.len,
                );
                match (channels.len(), is_box) {
                    (1, _) => member.whiten::<1, true>(level, energies),
                    (5, false) => member.whiten::<5, false>(level, energies),
                    (5, true) => member.whiten::<5, true>(level, energies),
                    _ => member.whiten::<MAX_CHANNELS, false>(level, energies),
                }
            }
        }
    }

    /// Turns v into y in `layers`. Few of a box's layers are ever scanned, so this waits until then.
    pub(super) fn weigh(
        &mut self,
        level: Level,
        tiling: &Tiling,
        noise: &Noise,
        layers: Range<usize>,
    ) {
        for layer in layers {
            let place = layer - self.layers.start;
            if std::mem::replace(&mut self.is_weighted[place], true) {
                continue;
            }
            for channels in &tiling.members {
                let matrix = noise.layer(self.plane, layer).weighting;
                let member = Member::new(
                    matrix,
                    channels,
                    &mut self.values,
                    place * self.len..(place + 1) * self.len,
                );
                match channels.len() {
                    1 => member.weigh::<1>(level),
                    5 => member.weigh::<5>(level),
                    _ => member.weigh::<MAX_CHANNELS>(level),
                }
            }
        }
    }
}

/// One member's part of a layer. Its kernels have `N` channels, so that loops unroll, except that
/// `N = MAX_CHANNELS` serves any number.
struct Member<'a> {
    /// From the corner of its own part of the matrix on, in rows of `pitch`.
    matrix: &'a [C32],
    pitch: usize,
    values: &'a mut [Vec<C32>],
    /// Where the layer lies in those.
    points: Range<usize>,
}

/// A member's matrix, and its channels in runs of a vector's length.
type Parts<'a, const N: usize> = ([[C32; N]; N], [&'a mut [[C32; LANES]]; N]);

impl<'a> Member<'a> {
    fn new(
        matrix: &'a [C32],
        channels: &Range<usize>,
        values: &'a mut [Vec<C32>],
        points: Range<usize>,
    ) -> Self {
        Self {
            matrix: &matrix[channels.start * (values.len() + 1)..],
            pitch: values.len(),
            values: &mut values[channels.clone()],
            points,
        }
    }

    #[inline(always)]
    fn parts<const N: usize>(self) -> (usize, Parts<'a, N>) {
        let n = if N == MAX_CHANNELS {
            self.values.len()
        } else {
            N
        };
        let (mut matrix, mut rows): Parts<N> = (
            [[C32::ZERO; N]; N],
            std::array::from_fn(|_| Default::default()),
        );
        for (row, values) in self.values.iter_mut().enumerate() {
            matrix[row][..n].copy_from_slice(&self.matrix[row * self.pitch..][..n]);
            rows[row] = values[self.points.clone()].as_chunks_mut().0;
        }
        (n, (matrix, rows))
    }

    /// Gives the energies |Tv|².
    #[inline(never)]
    fn whiten<const N: usize, const DIAGONAL: bool>(self, level: Level, energies: &mut [f32]) {
        dispatch!(level, simd => self.whiten_with::<_, N, DIAGONAL>(simd, energies));
    }

    #[inline(always)]
    fn whiten_with<S: Simd, const N: usize, const DIAGONAL: bool>(
        self,
        simd: S,
        energies: &mut [f32],
    ) {
        let (n, (matrix, rows)) = self.parts::<N>();
        for (index, out) in energies.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            if DIAGONAL {
                let mut squares = [Real::splat(simd, 0.0); 2];
                for row in 0..n {
                    for half in 0..2 {
                        let white =
                            load(simd, &rows[row][index][half * PAIRS..]) * matrix[row][row].re;
                        squares[half] = white.mul_add(white, squares[half]);
                    }
                }
                let (re, im) = squares[0].deinterleave(squares[1]);
                (re + im).store_slice(out);
                continue;
            }
            let (mut v, mut energy) = ([Complex::zero(simd); N], Real::splat(simd, 0.0));
            for row in 0..n {
                v[row] = split(simd, &rows[row][index]);
                let mut white = v[row].scaled(Real::splat(simd, matrix[row][row].re));
                for column in 0..row {
                    white = white.add_product(Complex::splat(simd, matrix[row][column]), v[column]);
                }
                energy = white
                    .re
                    .mul_add(white.re, white.im.mul_add(white.im, energy));
            }
            energy.store_slice(out);
        }
    }

    /// Puts Uv in the place of v.
    #[inline(never)]
    fn weigh<const N: usize>(self, level: Level) {
        dispatch!(level, simd => self.weigh_with::<_, N>(simd));
    }

    #[inline(always)]
    fn weigh_with<S: Simd, const N: usize>(self, simd: S) {
        let (n, (matrix, rows)) = self.parts::<N>();
        for index in 0..rows[0].len() {
            let mut v = [Complex::zero(simd); N];
            for row in 0..n {
                v[row] = split(simd, &rows[row][index]);
            }
            for row in 0..n {
                let mut y = Complex::zero(simd);
                for column in 0..n {
                    y = y.add_product(Complex::splat(simd, matrix[row][column]), v[column]);
                }
                let (low, high) = y.re.interleave(y.im);
                store(low, &mut rows[row][index]);
                store(high, &mut rows[row][index][PAIRS..]);
            }
        }
    }
}

#[inline(always)]
fn split<S: Simd>(simd: S, points: &[C32; LANES]) -> Complex<S> {
    let (re, im) = load(simd, points).deinterleave(load(simd, &points[PAIRS..]));
    Complex { re, im }
}

/// The first [`PAIRS`] of `values`.
#[inline(always)]
fn load<S: Simd>(simd: S, values: &[C32]) -> Real<S> {
    Real::from_slice(simd, bytemuck::cast_slice(&values[..PAIRS]))
}

#[inline(always)]
fn store<S: Simd>(vector: Real<S>, values: &mut [C32]) {
    vector.store_slice(bytemuck::cast_slice_mut(&mut values[..PAIRS]));
}
