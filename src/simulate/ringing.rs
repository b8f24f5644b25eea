//! The lines of a response, which ring for far longer than any piece, as exact recursions.

use std::array::from_fn;
use std::f64::consts::TAU;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::filter::{TAPER_SAMPLES, anti_alias};
use crate::detector::Resonance;

/// A resonance that falls by more nepers than this within the filter's reach is left to the filter.
const SHORT_LIVED: f64 = 50.0;
/// The lines in a vector.
const LANES: usize = 8;
/// The samples that share each load of the drives.
const STRIDE: usize = 4;
/// The samples whose sources stay in the first-level cache while every bank takes its turn. It
/// divides every piece.
const TILE: usize = 64;

/// The real and the imaginary parts of one value for each line of a bank.
#[derive(Default)]
#[repr(align(64))]
struct Parts([[f64; LANES]; 2]);

/// Eight lines, laid out for vector loads. Spare lanes are silent.
struct Bank {
    steps: Parts,
    /// For each source.
    drives: Vec<Parts>,
    /// For each output.
    currents: Vec<Parts>,
}

/// Each line has a state `s ← step · s + drives · sources`, and adds `2 Re(currents · s)`.
/// Real matrices hold the real and imaginary parts of a line side by side.
pub(super) struct Lines {
    steps: Vec<C64>,
    /// Sources × parts.
    drives: DMatrix<f64>,
    /// Parts × outputs.
    currents: DMatrix<f64>,
    banks: Vec<Bank>,
}

impl Lines {
    /// The resonances that ring for long and that the anti-alias taper lets through.
    pub(super) fn new(
        resonances: &[Resonance],
        outputs: usize,
        sources: usize,
        rate_hz: f64,
    ) -> Self {
        let cycles = |line: &Resonance| line.pole.im / (TAU * rate_hz);
        let decay = |line: &Resonance| -line.pole.re / rate_hz * TAPER_SAMPLES as f64;
        let rings = |line: &&Resonance| cycles(line) < 0.5 && decay(line) < SHORT_LIVED;
        let lines: Vec<&Resonance> = resonances.iter().filter(rings).collect();
        let part = |value: C64, index: usize| [value.re, value.im][index % 2];
        let unbanked = Self {
            banks: Vec::new(),
            steps: lines
                .iter()
                .map(|line| (line.pole / rate_hz).exp())
                .collect(),
            drives: DMatrix::from_fn(sources, 2 * lines.len(), |source, index| {
                part(lines[index / 2].drives[source], index) / rate_hz
            }),
            currents: DMatrix::from_fn(2 * lines.len(), outputs, |index, output| {
                let line = lines[index / 2];
                2.0 * anti_alias(cycles(line)) * part(line.currents[output].conj(), index)
            }),
        };
        let firsts = (0..lines.len()).step_by(LANES);
        Self {
            banks: firsts.map(|first| unbanked.bank(first)).collect(),
            ..unbanked
        }
    }

    fn bank(&self, first: usize) -> Bank {
        let count = self.steps.len() - first;
        let parts = |of: &dyn Fn(usize) -> f64| -> Parts {
            let value = |i: usize, part| (i < count).then(|| of(2 * (first + i) + part));
            Parts([0, 1].map(|part| from_fn(|i| value(i, part).unwrap_or(0.0))))
        };
        let (sources, outputs) = (0..self.drives.nrows(), 0..self.currents.ncols());
        Bank {
            steps: parts(&|index| bytemuck::cast_slice(&self.steps)[index]),
            drives: (sources.map(|k| parts(&|index| self.drives[(k, index)]))).collect(),
            currents: (outputs.map(|k| parts(&|index| self.currents[(index, k)]))).collect(),
        }
    }

    /// The outputs (rows) from the sources at a frequency in cycles a sample.
    pub(super) fn gains(&self, cycles: f64) -> DMatrix<C64> {
        let lag = C64::cis(-TAU * cycles);
        let mut outputs = self.currents.map(C64::from);
        for (line, step) in self.steps.iter().enumerate() {
            let [direct, image] = [*step, step.conj()].map(|step| (1.0 - step * lag).inv());
            let (same, crossed) = ((direct + image) / 2.0, (direct - image) / (2.0 * C64::I));
            for mut column in outputs.column_iter_mut() {
                let (re, im) = (column[2 * line], column[2 * line + 1]);
                column[2 * line] = same * re + crossed * im;
                column[2 * line + 1] = same * im - crossed * re;
            }
        }
        let re = &self.drives * outputs.map(|gain| gain.re);
        re.zip_map(&(&self.drives * outputs.map(|gain| gain.im)), C64::new)
            .transpose()
    }

    pub(super) fn at_rest(&self) -> Vec<C64> {
        vec![C64::ZERO; self.steps.len()]
    }

    /// States as they are after an endless run of white sources of this `variance`.
    pub(super) fn stationary(&self, variance: f64, rng: &mut impl Rng) -> Vec<C64> {
        if self.steps.is_empty() {
            return Vec::new();
        }
        let kicks = self.drives.tr_mul(&self.drives) * variance;
        let covariance = DMatrix::from_fn(kicks.nrows(), kicks.ncols(), |i, j| {
            let (p, q) = (i / 2, j / 2);
            let kick = |a: usize, b: usize| kicks[(2 * p + a, 2 * q + b)];
            // ⟨s_p s_q*⟩ and ⟨s_p s_q⟩ are geometric sums.
            let with_conjugate = C64::new(kick(0, 0) + kick(1, 1), kick(1, 0) - kick(0, 1))
                / (1.0 - self.steps[p] * self.steps[q].conj());
            let with_itself = C64::new(kick(0, 0) - kick(1, 1), kick(1, 0) + kick(0, 1))
                / (1.0 - self.steps[p] * self.steps[q]);
            0.5 * match (i % 2, j % 2) {
                (0, 0) => (with_conjugate + with_itself).re,
                (1, 1) => (with_conjugate - with_itself).re,
                (1, _) => (with_conjugate + with_itself).im,
                _ => (with_itself - with_conjugate).im,
            }
        });
        // Every line holds about kT, so the matrix is well scaled; it may still be singular.
        let eigen = covariance.symmetric_eigen();
        let draw = |variance: f64| variance.max(0.0).sqrt() * rng.sample::<f64, _>(StandardNormal);
        let parts: DVector<f64> = eigen.eigenvectors * eigen.eigenvalues.map(draw);
        let pairs = parts.as_slice().chunks(2);
        pairs.map(|pair| C64::new(pair[0], pair[1])).collect()
    }

    /// Adds the response to `inputs`, of lines that begin at rest, to `outputs` from row `first` on.
    /// Columns are series. Returns the states at the end.
    pub(super) fn drive(
        &self,
        inputs: &DMatrix<f64>,
        outputs: &mut DMatrix<f64>,
        first: usize,
    ) -> Vec<C64> {
        let mut states = self.at_rest();
        let rows = first..first + inputs.nrows();
        dispatch!(Level::new(), simd => self.run(simd, &mut states, inputs.as_slice(), outputs, rows));
        states
    }

    /// Lets `states` ring on by themselves, and adds that to these `rows` of `outputs`.
    pub(super) fn ring(&self, states: &mut [C64], outputs: &mut DMatrix<f64>, rows: Range<usize>) {
        dispatch!(Level::new(), simd => self.run(simd, states, &[], outputs, rows));
    }

    /// `inputs` has a series as long as `rows` for each source, or none.
    #[inline(always)]
    fn run<S: Simd>(
        &self,
        simd: S,
        states: &mut [C64],
        inputs: &[f64],
        outputs: &mut DMatrix<f64>,
        rows: Range<usize>,
    ) {
        if self.banks.is_empty() {
            return;
        }
        let (len, zero) = (rows.len(), f64x8::splat(simd, 0.0));
        let mut sources = vec![[0.0; TILE]; inputs.len() / len];
        let mut sums = vec![[zero; TILE]; outputs.ncols()];
        let mut history = [[zero; 2]; TILE];
        for first in (0..len).step_by(TILE) {
            // The series lie a power of two apart, and so would push each other out of the cache.
            for (tile, series) in sources.iter_mut().zip(inputs.chunks_exact(len)) {
                tile.copy_from_slice(&series[first..][..TILE]);
            }
            for (index, (bank, states)) in
                self.banks.iter().zip(states.chunks_mut(LANES)).enumerate()
            {
                bank.advance(simd, states, &sources, &mut history);
                for (sums, currents) in sums.iter_mut().zip(&bank.currents) {
                    let [a, b] = load(simd, currents);
                    for (sum, [re, im]) in sums.iter_mut().zip(&history) {
                        *sum = a.mul_add(*re, b.mul_add(*im, if index == 0 { zero } else { *sum }));
                    }
                }
            }
            let height = outputs.nrows();
            for (series, sums) in outputs.as_mut_slice().chunks_exact_mut(height).zip(&sums) {
                let samples = series[rows.start + first..].as_chunks_mut().0.iter_mut();
                for (samples, sums) in samples.zip(sums.as_chunks().0) {
                    *samples = *(f64x8::load_array_ref(simd, samples) + totals(*sums));
                }
            }
        }
    }
}

impl Bank {
    /// Takes `states` through a tile of the `sources`, and keeps each step in `history`.
    #[inline(always)]
    fn advance<S: Simd>(
        &self,
        simd: S,
        states: &mut [C64],
        sources: &[[f64; TILE]],
        history: &mut [[f64x8<S>; 2]; TILE],
    ) {
        let mut parts = Parts::default();
        for (lane, state) in states.iter().enumerate() {
            (parts.0[0][lane], parts.0[1][lane]) = (state.re, state.im);
        }
        let ([mut re, mut im], [a, b]) = (load(simd, &parts), load(simd, &self.steps));
        for (index, history) in history.as_chunks_mut::<STRIDE>().0.iter_mut().enumerate() {
            let mut kicks = [[f64x8::splat(simd, 0.0); 2]; STRIDE];
            for (samples, drives) in sources.iter().zip(&self.drives) {
                let drives = load(simd, drives);
                for (kick, &sample) in kicks
                    .iter_mut()
                    .zip(&samples.as_chunks::<STRIDE>().0[index])
                {
                    *kick = [
                        drives[0].mul_add(sample, kick[0]),
                        drives[1].mul_add(sample, kick[1]),
                    ];
                }
            }
            for (kept, kick) in history.iter_mut().zip(kicks) {
                (re, im) = (
                    a.mul_add(re, (-b).mul_add(im, kick[0])),
                    a.mul_add(im, b.mul_add(re, kick[1])),
                );
                *kept = [re, im];
            }
        }
        for (lane, state) in states.iter_mut().enumerate() {
            *state = C64::new(re[lane], im[lane]);
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, Parts([re, im]): &Parts) -> [f64x8<S>; 2] {
    [
        f64x8::load_array_ref(simd, re),
        f64x8::load_array_ref(simd, im),
    ]
}

/// The sum of each vector's lanes.
#[inline(always)]
fn totals<S: Simd>(mut vectors: [f64x8<S>; LANES]) -> f64x8<S> {
    for count in [4, 2, 1] {
        for index in 0..count {
            let (even, odd) = vectors[2 * index].deinterleave(vectors[2 * index + 1]);
            vectors[index] = even + odd;
        }
    }
    vectors[0]
}
