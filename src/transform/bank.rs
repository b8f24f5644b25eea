//! A bank of filters: each layer is a window on a spectrum, taken back to time.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use num_complex::Complex32 as C32;
use rustfft::Fft;

use super::fft;

/// Layers are transformed in groups of about this many points.
pub(crate) const GROUP_POINTS: usize = 2048;

/// One resolution, for spectra of one duration. A pulse that arrives at the time t has the phase
/// −2πft in the layer that is centred on f.
pub(crate) struct FilterBank {
    spacing_hz: f64,
    duration_s: f64,
    /// Scaled so that a pixel has the variance of a frequency bin, and given for both parts of each.
    window: Vec<[f32; 2]>,
    inverse: Arc<dyn Fft<f32>>,
}

impl FilterBank {
    /// Layers `spacing_hz` apart. `window` is taken from −1 to 1, which is `reach_hz` on each side.
    /// Both must be whole numbers of bins. A layer has `oversampling` points for each of its bins.
    pub(super) fn new(
        spacing_hz: f64,
        reach_hz: f64,
        duration_s: f64,
        oversampling: usize,
        window: fn(f64) -> f64,
    ) -> Self {
        let half = (reach_hz * duration_s).round();
        let values = (0..2 * half as usize).map(|bin| window(bin as f64 / half - 1.0));
        let norm = values
            .clone()
            .map(|value| value * value)
            .sum::<f64>()
            .sqrt();
        Self {
            spacing_hz,
            duration_s,
            window: values.map(|value| [(value / norm) as f32; 2]).collect(),
            inverse: fft::inverse(2 * half as usize * oversampling),
        }
    }

    pub(crate) fn spacing_hz(&self) -> f64 {
        self.spacing_hz
    }

    /// Points in a layer.
    pub(crate) fn len(&self) -> usize {
        self.inverse.len()
    }

    /// The time between them.
    pub(crate) fn step_s(&self) -> f64 {
        self.duration_s / self.len() as f64
    }

    /// The layers centred in `[low_hz, high_hz]`. Layer `m` is centred on `m · spacing_hz`.
    pub(crate) fn layers(&self, low_hz: f64, high_hz: f64) -> RangeInclusive<usize> {
        let first = (low_hz / self.spacing_hz).ceil().max(1.0);
        first as usize..=(high_hz / self.spacing_hz).floor() as usize
    }

    /// The window on each bin that it reaches. Its squares add up to one.
    pub(crate) fn window(&self) -> impl ExactSizeIterator<Item = f32> {
        self.window.iter().map(|value| value[0])
    }

    /// The middle bin of `layer` in a spectrum that begins at `first_hz`.
    pub(crate) fn centre(&self, layer: usize, first_hz: f64) -> isize {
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
        let (half, len) = (self.window.len() / 2, self.len());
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
