//! The smooth part of a response, as a short filter from many sources to a few outputs.

use std::array::from_fn;
use std::f64::consts::SQRT_2;
use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};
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
/// The bins in a vector.
const LANES: usize = 8;
/// The sources whose products are summed in registers.
const SOURCES_AT_ONCE: usize = 6;

/// The real and the imaginary parts of a few bins. A load across cache lines would cost two.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bins([[f64; LANES]; 2]);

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
    /// `[source][vector of bins][output]`: the response, delayed by `reach`.
    spectra: Vec<Vec<Bins>>,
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
            spectrum.resize(spectrum.len().next_multiple_of(LANES), C64::ZERO);
            spectrum
        };
        let of_source = |source: usize| {
            let each: Vec<_> = (source * outputs..).take(outputs).map(shorten).collect();
            let bins = |first: usize, spectrum: &[C64]| -> Bins {
                let bins = &spectrum[first..];
                Bins([from_fn(|i| bins[i].re), from_fn(|i| bins[i].im)])
            };
            let firsts = (0..each[0].len()).step_by(LANES);
            (firsts.flat_map(|first| each.iter().map(move |all| bins(first, all)))).collect()
        };
        filter.spectra = (0..sources).into_par_iter().map(of_source).collect();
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
    pub(super) fn apply(&self, inputs: &DMatrix<f64>, buffers: &mut Buffers) -> DMatrix<f64> {
        let (bins, outputs) = (self.forward.complex_len(), self.outputs);
        let Buffers {
            padded,
            scratch,
            spectra,
            sums,
            silence,
        } = buffers;
        silence.resize(2 * bins.div_ceil(LANES), [0.0; LANES]);
        padded.resize(self.size(), 0.0);
        scratch.resize(self.forward.get_scratch_len(), C64::ZERO);
        for spectrum in spectra.iter_mut() {
            spectrum.resize(bins.next_multiple_of(LANES), C64::ZERO);
        }
        sums.clear();
        sums.resize(self.spectra[0].len(), Bins::default());

        let series = inputs.as_slice().chunks(self.hop()).zip(&self.spectra);
        let driven = series.filter(|(input, _)| input.iter().any(|&sample| sample != 0.0));
        for group in driven.collect::<Vec<_>>().chunks(SOURCES_AT_ONCE) {
            // A short group is filled up with silence, so that the sum can be written out.
            let mut terms = [(&self.spectra[0][..], &silence[..]); SOURCES_AT_ONCE];
            for ((&(input, gains), spectrum), term) in
                group.iter().zip(spectra.iter_mut()).zip(&mut terms)
            {
                padded[..input.len()].copy_from_slice(input);
                padded[input.len()..].fill(0.0);
                (self.forward)
                    .process_with_scratch(padded, &mut spectrum[..bins], scratch)
                    .expect(PLANNED);
                *term = (gains, bytemuck::cast_slice(&spectrum[..]));
            }
            dispatch!(Level::new(), simd => add_products(simd, sums, outputs, terms));
        }

        let mut result = DMatrix::zeros(self.size(), outputs);
        for (output, samples) in result.as_mut_slice().chunks_mut(self.size()).enumerate() {
            let vectors = spectra[0].as_chunks_mut::<LANES>().0.iter_mut();
            for (values, Bins([re, im])) in vectors.zip(sums[output..].iter().step_by(outputs)) {
                *values = from_fn(|i| C64::new(re[i], im[i]));
            }
            to_samples(&*self.inverse, &mut spectra[0][..bins], samples);
        }
        result
    }
}

/// What [`Filter::apply`] reuses from piece to piece.
#[derive(Default)]
pub(super) struct Buffers {
    padded: Vec<f64>,
    scratch: Vec<C64>,
    spectra: [Vec<C64>; SOURCES_AT_ONCE],
    /// `[vector of bins][output]`
    sums: Vec<Bins>,
    silence: Vec<[f64; LANES]>,
}

/// Adds each of `terms`, a source's gains times its spectrum, to the `sums` of all `outputs`. The
/// spectra have their real and imaginary parts in turn.
#[inline(always)]
fn add_products<S: Simd>(
    simd: S,
    sums: &mut [Bins],
    outputs: usize,
    terms: [(&[Bins], &[[f64; LANES]]); SOURCES_AT_ONCE],
) {
    let zero = f64x8::splat(simd, 0.0);
    for (vector, sums) in sums.chunks_exact_mut(outputs).enumerate() {
        let mut values = [(zero, zero); SOURCES_AT_ONCE];
        for (value, (_, spectrum)) in values.iter_mut().zip(terms) {
            let first = f64x8::load_array_ref(simd, &spectrum[2 * vector]);
            *value = first.deinterleave(f64x8::load_array_ref(simd, &spectrum[2 * vector + 1]));
        }
        for (output, Bins(sum)) in sums.iter_mut().enumerate() {
            let mut re = f64x8::load_array_ref(simd, &sum[0]);
            let mut im = f64x8::load_array_ref(simd, &sum[1]);
            for (&(x, y), (gains, _)) in values.iter().zip(terms) {
                let Bins(gain) = &gains[vector * outputs + output];
                let a = f64x8::load_array_ref(simd, &gain[0]);
                let b = f64x8::load_array_ref(simd, &gain[1]);
                re += a.mul_sub(x, b * y);
                im += a.mul_add(y, b * x);
            }
            *sum = [*re, *im];
        }
    }
}

/// An unnormalised inverse transform of even length, which uses up `spectrum`.
pub(super) fn to_samples(plan: &dyn ComplexToReal<f64>, spectrum: &mut [C64], samples: &mut [f64]) {
    spectrum[0].im = 0.0;
    spectrum[samples.len() / 2].im = 0.0;
    plan.process(spectrum, samples).expect(PLANNED);
}
