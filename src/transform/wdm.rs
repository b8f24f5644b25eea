//! The Wilson-Daubechies-Meyer transform, with both quadratures, from a spectrum.
//!
//! A layer is the spectrum times a Meyer window, taken back to time. The real and imaginary parts
//! of a pixel are its coefficients in the two orthonormal WDM bases, which swap roles from one
//! pixel to the next. A pixel's energy thus does not depend on the signal's phase, and all the
//! pixels of one resolution hold twice the energy of the data.

use std::cell::RefCell;
use std::f64::consts::FRAC_PI_2;
use std::ops::RangeInclusive;
use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use num_complex::Complex32 as C32;
use rustfft::Fft;

use super::fft;

/// Layers are transformed in groups of about this many points.
pub(crate) const GROUP_POINTS: usize = 2048;

/// The Meyer window at `offset` layer spacings from its centre. Shifted copies add up to one in
/// power. The lowest smooth order is the nearest to a Gaussian, and so catches most of a burst.
pub(crate) fn window(offset: f64) -> f64 {
    let x = offset.abs().min(1.0);
    (FRAC_PI_2 * x * x * (3.0 - 2.0 * x)).cos()
}

/// The time between pixels whose layers are `spacing_hz` apart.
pub(crate) fn step_s(spacing_hz: f64) -> f64 {
    0.5 / spacing_hz
}

/// The transform at one resolution, for spectra of one duration.
pub(crate) struct Wdm {
    spacing_hz: f64,
    duration_s: f64,
    /// Scaled so that a pixel has the variance of a frequency bin, and given for both parts of each.
    window: Vec<[f32; 2]>,
    inverse: Arc<dyn Fft<f32>>,
}

impl Wdm {
    /// `spacing_hz · duration_s` must be a whole number. Each layer is given at `oversampling`
    /// points for each pixel.
    pub(crate) fn new(spacing_hz: f64, duration_s: f64, oversampling: usize) -> Self {
        let half = (spacing_hz * duration_s).round();
        let pixels = 2 * half as usize;
        Self {
            spacing_hz,
            duration_s,
            window: (0..pixels)
                .map(|bin| [(window(bin as f64 / half - 1.0) / half.sqrt()) as f32; 2])
                .collect(),
            inverse: fft::inverse(pixels * oversampling),
        }
    }

    pub(crate) fn spacing_hz(&self) -> f64 {
        self.spacing_hz
    }

    /// Points in a layer.
    pub(crate) fn len(&self) -> usize {
        self.inverse.len()
    }

    /// The layers centred in `[low_hz, high_hz]`. Layer `m` is centred on `m · spacing_hz`.
    pub(crate) fn layers(&self, low_hz: f64, high_hz: f64) -> RangeInclusive<usize> {
        let first = (low_hz / self.spacing_hz).ceil().max(1.0);
        first as usize..=(high_hz / self.spacing_hz).floor() as usize
    }

    /// The bins of a spectrum from one layer to the next.
    pub(super) fn spacing_bins(&self) -> usize {
        self.window.len() / 2
    }

    /// The middle bin of `layer` in a spectrum that begins at `first_hz`.
    pub(super) fn centre(&self, layer: usize, first_hz: f64) -> isize {
        ((layer as f64 * self.spacing_hz - first_hz) * self.duration_s).round() as isize
    }

    /// Fills `out` with `layers`, one after the other, of a `spectrum` that begins at `first_hz`.
    pub(crate) fn transform(
        &self,
        spectrum: &[C32],
        first_hz: f64,
        layers: RangeInclusive<usize>,
        out: &mut Vec<C32>,
    ) {
        thread_local! {
            static BUFFERS: RefCell<[Vec<C32>; 2]> = RefCell::default();
        }
        let (half, len) = (self.spacing_bins(), self.len());
        out.resize(layers.clone().count() * len, C32::ZERO);
        // A few layers at a time stay in the first-level cache.
        let at_once = GROUP_POINTS.div_ceil(len);
        BUFFERS.with_borrow_mut(|[bins, scratch]| {
            bins.resize(bins.len().max(at_once * len), C32::ZERO);
            scratch.resize(scratch.len().max(self.inverse.get_outofplace_scratch_len()), C32::ZERO);
            for (first, points) in layers.step_by(at_once).zip(out.chunks_mut(at_once * len)) {
                let bins = &mut bins[..points.len()];
                dispatch!(Level::new(), _ => for (layer, bins) in (first..).zip(bins.chunks_exact_mut(len)) {
                    let centre = self.centre(layer, first_hz);
                    let (above, below) = bins.split_at_mut(len - half);
                    apply(&self.window[half..], spectrum, centre, above);
                    apply(&self.window[..half], spectrum, centre - half as isize, below);
                });
                (self.inverse).process_outofplace_with_scratch(bins, points, scratch);
            }
        });
    }
}

/// `out[i] = window[i] · spectrum[first + i]`, and zero where either has ended.
#[inline(always)]
fn apply(window: &[[f32; 2]], spectrum: &[C32], first: isize, out: &mut [C32]) {
    let skipped = ((-first).max(0) as usize).min(window.len());
    let bins = spectrum.get(first.max(0) as usize..).unwrap_or_default();
    let end = window.len().min(skipped + bins.len());
    if end - skipped < out.len() {
        out.fill(C32::ZERO);
    }
    let parts: &mut [f32] = bytemuck::cast_slice_mut(&mut out[skipped..end]);
    let factors = window[skipped..]
        .as_flattened()
        .iter()
        .zip(bytemuck::cast_slice::<_, f32>(bins));
    for (part, (weight, value)) in parts.iter_mut().zip(factors) {
        *part = weight * value;
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64 as C64;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        /// Parseval's theorem for each basis alone holds for all data only if it is orthonormal.
        #[test]
        fn each_quadrature_is_an_orthonormal_basis(
            bins in prop::collection::vec((-1.0..1.0_f32, -1.0..1.0_f32), 256),
            level in 0..5_i32,
        ) {
            let spectrum: Vec<C32> = bins.iter().map(|&(re, im)| C32::new(re, im)).collect();
            let wdm = Wdm::new(2_f64.powi(level), 4.0, 1);
            let layers = wdm.layers(32.0, 160.0);
            let mut pixels = Vec::new();
            wdm.transform(&spectrum, 64.0, layers.clone(), &mut pixels);
            let mut energy = [0.0; 2];
            for (layer, row) in layers.zip(pixels.chunks(wdm.len())) {
                for (time, pixel) in row.iter().enumerate() {
                    energy[(layer + time) % 2] += pixel.re * pixel.re;
                    energy[(layer + time + 1) % 2] += pixel.im * pixel.im;
                }
            }
            let total: f32 = spectrum.iter().map(C32::norm_sqr).sum();
            prop_assert!(energy.iter().all(|e| (e / total - 1.0).abs() < 1e-4), "{energy:?} {total}");
        }
    }

    #[test]
    fn a_pulse_appears_at_its_time_with_the_carrier_phase() {
        let arrival_s = 1.0 + 1.0 / 32.0;
        let spectrum: Vec<C32> = (0..256)
            .map(|bin| C64::cis(-TAU * (64.0 + f64::from(bin) / 4.0) * arrival_s))
            .map(crate::transform::narrow)
            .collect();
        let wdm = Wdm::new(8.0, 4.0, 2);
        let mut points = Vec::new();
        wdm.transform(&spectrum, 64.0, 11..=11, &mut points);
        let peak = (0..points.len()).max_by(|&a, &b| points[a].norm().total_cmp(&points[b].norm()));
        assert_eq!(peak, Some(33));
        let expected = C64::cis(-TAU * 88.0 * arrival_s).arg();
        assert!((f64::from(points[33].arg()) - expected).abs() < 1e-4);
    }
}
