//! The smooth part of a response, as a short filter from many sources to a few outputs.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

/// The anti-alias taper is a step smoothed by a Gaussian of this width, in cycles a sample.
const TAPER_WIDTH: f64 = 1.0 / 512.0;
/// The taper is within 1e-9 of its limits this many widths from its middle.
const TAPER_REACH: f64 = 6.0;
/// The frequency, in cycles a sample, up to which the taper is 1.
pub(super) const PASSBAND: f64 = 0.5 - 2.0 * TAPER_REACH * TAPER_WIDTH;
/// The samples on each side over which the taper spreads an impulse.
pub(super) const TAPER_SAMPLES: usize = 512;
pub(super) const PLANNED: &str = "the buffers have the plan's sizes";

/// Falls from 1 at [`PASSBAND`] to 0 at half a cycle a sample.
pub(super) fn anti_alias(cycles: f64) -> f64 {
    smooth_step((cycles - PASSBAND) / TAPER_WIDTH - TAPER_REACH)
}

fn smooth_step(widths: f64) -> f64 {
    0.5 * libm::erfc(widths / SQRT_2)
}

/// A filter that reaches `reach` samples into both the past and the future.
pub(super) struct Filter {
    pub(super) reach: usize,
    pub(super) outputs: usize,
    pub(super) sources: usize,
    /// The spectrum from each source (outer) to each output, delayed by `reach`.
    spectra: Vec<Parts>,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

impl Filter {
    /// `gains` gives the outputs (rows) from the sources at a frequency in cycles a sample.
    pub(super) fn design(reach: usize, gains: impl Fn(f64) -> DMatrix<C64> + Sync) -> Self {
        let size = 8 * reach;
        let bins = (0..=size / 2).into_par_iter();
        let wanted: Vec<_> = bins.map(|bin| gains(bin as f64 / size as f64)).collect();
        let (outputs, sources) = wanted[0].shape();
        let mut planner = RealFftPlanner::new();
        let mut filter = Self {
            reach,
            outputs,
            sources,
            spectra: Vec::new(),
            forward: planner.plan_fft_forward(size),
            inverse: planner.plan_fft_inverse(size),
        };
        // A smooth end keeps whatever is cut off from leaking to other frequencies.
        let lags = (0..=2 * reach).map(|tap| tap.abs_diff(reach) as f64 / reach as f64);
        let window: Vec<f64> = lags.map(|lag| smooth_step((lag - 0.7) / 0.05)).collect();
        let shorten = |entry: usize| {
            let mut spectrum: Vec<C64> = wanted.iter().map(|gains| gains[entry]).collect();
            let mut taps = vec![0.0; size];
            to_samples(&*filter.inverse, &mut spectrum, &mut taps);
            taps.rotate_right(reach);
            for (tap, value) in taps.iter_mut().enumerate() {
                *value *= window.get(tap).unwrap_or(&0.0) / (size as f64).powi(2);
            }
            filter
                .forward
                .process(&mut taps, &mut spectrum)
                .expect(PLANNED);
            let mut parts = Parts::zeros(spectrum.len());
            parts.fill_from(&spectrum);
            parts
        };
        filter.spectra = (0..outputs * sources)
            .into_par_iter()
            .map(shorten)
            .collect();
        filter
    }

    /// The length of what [`Self::apply`] returns.
    pub(super) fn size(&self) -> usize {
        self.forward.len()
    }

    /// The length of what [`Self::apply`] takes.
    pub(super) fn hop(&self) -> usize {
        self.size() - 2 * self.reach
    }

    /// The whole response to `inputs`, from `reach` samples before them. Columns are series.
    pub(super) fn apply(&self, inputs: &DMatrix<f64>) -> DMatrix<f64> {
        let (mut padded, mut scratch) = (vec![0.0; self.size()], self.forward.make_scratch_vec());
        let mut spectrum = self.forward.make_output_vec();
        let mut parts = Parts::zeros(spectrum.len());
        let mut sums = vec![parts.clone(); self.outputs];
        let series = inputs.as_slice().chunks(self.hop());
        for (input, gains) in series.zip(self.spectra.chunks(self.outputs)) {
            if input.iter().all(|&sample| sample == 0.0) {
                continue;
            }
            padded[..input.len()].copy_from_slice(input);
            padded[input.len()..].fill(0.0);
            (self.forward)
                .process_with_scratch(&mut padded, &mut spectrum, &mut scratch)
                .expect(PLANNED);
            parts.fill_from(&spectrum);
            for (sum, gains) in sums.iter_mut().zip(gains) {
                sum.add_product(gains, &parts);
            }
        }
        let mut result = DMatrix::zeros(self.size(), self.outputs);
        for (sum, output) in sums
            .iter()
            .zip(result.as_mut_slice().chunks_mut(self.size()))
        {
            for (value, (&re, &im)) in spectrum.iter_mut().zip(sum.re.iter().zip(&sum.im)) {
                *value = C64::new(re, im);
            }
            to_samples(&*self.inverse, &mut spectrum, output);
        }
        result
    }
}

/// A spectrum with its real and imaginary parts apart, so that products vectorise.
#[derive(Clone)]
struct Parts {
    re: Vec<f64>,
    im: Vec<f64>,
}

impl Parts {
    fn zeros(bins: usize) -> Self {
        let (re, im) = (vec![0.0; bins], vec![0.0; bins]);
        Self { re, im }
    }

    fn fill_from(&mut self, spectrum: &[C64]) {
        for ((re, im), value) in self.re.iter_mut().zip(&mut self.im).zip(spectrum) {
            (*re, *im) = (value.re, value.im);
        }
    }

    fn add_product(&mut self, a: &Self, b: &Self) {
        let factors = a.re.iter().zip(&a.im).zip(b.re.iter().zip(&b.im));
        for ((re, im), ((a_re, a_im), (b_re, b_im))) in
            self.re.iter_mut().zip(&mut self.im).zip(factors)
        {
            *re += a_re * b_re - a_im * b_im;
            *im += a_re * b_im + a_im * b_re;
        }
    }
}

/// An unnormalised inverse transform of even length, which uses up `spectrum`.
pub(super) fn to_samples(plan: &dyn ComplexToReal<f64>, spectrum: &mut [C64], samples: &mut [f64]) {
    spectrum[0].im = 0.0;
    spectrum[samples.len() / 2].im = 0.0;
    plan.process(spectrum, samples).expect(PLANNED);
}
