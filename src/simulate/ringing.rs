//! The lines of a response, which ring for far longer than any block, as exact recursions.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::filter::{TAPER_SAMPLES, anti_alias};
use crate::detector::Resonance;

/// A resonance that falls by more nepers than this within the filter's reach is left to the filter.
const SHORT_LIVED: f64 = 50.0;

/// Each line has a state `s ← step · s + drives · sources`, and adds `2 Re(currents · s)`.
/// Real matrices hold the real and imaginary parts of a line side by side.
pub(super) struct Lines {
    steps: Vec<C64>,
    /// Sources × parts.
    drives: DMatrix<f64>,
    /// Parts × outputs.
    currents: DMatrix<f64>,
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
        Self {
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

    /// What each sample of `inputs` adds to each state. Columns are series.
    pub(super) fn drive(&self, inputs: &DMatrix<f64>) -> DMatrix<f64> {
        inputs * &self.drives
    }

    /// Advances `states` through what [`Self::drive`] gave, and returns the outputs.
    pub(super) fn ring(&self, states: &mut [C64], mut driven: DMatrix<f64>) -> DMatrix<f64> {
        let samples = driven.nrows();
        let lines = driven.as_mut_slice().chunks_mut(2 * samples);
        for ((parts, kept), step) in lines.zip(states).zip(&self.steps) {
            let (re, im) = parts.split_at_mut(samples);
            let mut state = *kept;
            for (re, im) in re.iter_mut().zip(im) {
                state = step * state + C64::new(*re, *im);
                (*re, *im) = (state.re, state.im);
            }
            *kept = state;
        }
        driven * &self.currents
    }
}
