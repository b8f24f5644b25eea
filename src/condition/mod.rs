//! From a recording to whitened blocks.
//!
//! The order matters. A sphere's currents carry lines that ring for minutes, so they are first
//! turned into mode channels, where the lines cancel, and only those are whitened.
//!
//! Both steps are filters whose response ends within a fixed time, applied without approximation.
//! So the whitened data depend on no seam, and only the ends of a stretch need care.
//!
//! Whitened data have unit variance in each real and imaginary part, so the squared norm of a
//! whitened signal, in time or in frequency, is its SNR².
//!
//! The anti-alias filter's response ends after 1 s, and the whitening filter's after 2 s. Both are
//! symmetric, so at a gap the ringing inside the cut is as large as that outside, where no noise hides it.
//! The search starts where an energy of 0.1 is left of it.

mod band;
mod baseband;
mod block;
mod convolution;
mod curve;
mod estimate;
mod filter;
mod held;
mod in_band;
mod inspirals;
mod kaiser;
mod levels;
mod lines;
mod misfit;
mod model;
mod probe;
mod readout;
mod residuals;
pub(crate) mod robust;
mod spectrogram;
mod stretch;
mod target;
#[cfg(test)]
mod tests;
mod trend;
mod whitened;
mod whitener;
mod wiring;

pub(crate) use band::{Band, FADE_HZ, NODE_STEP_HZ};
pub(crate) use baseband::{Baseband, Downconverter};
pub(crate) use block::{Block, Spectra};
pub(crate) use curve::NoiseCurve;
pub(crate) use estimate::{NoEstimate, estimate_noise};
pub(crate) use filter::Filter;
pub(crate) use lines::notched_model;
pub(crate) use model::NoiseModel;
pub(crate) use probe::{Probe, Subject};
pub(crate) use readout::{Live, Readout};
pub(crate) use residuals::{Currents, Moments, Whitening, pooled};
pub(crate) use spectrogram::SHORTEST_ESTIMATE_S;
pub use stretch::LeftOut;
pub(crate) use stretch::{Selection, Stretch, usable_stretches};
pub(crate) use whitened::Whitened;
pub(crate) use whitener::Whitener;
pub(crate) use wiring::Wiring;

/// Data fade out over this long before a gap, a gate or an end.
const TAPER_S: f64 = 0.125;

/// Rises from 0 at `x ≤ 0` to 1 at `x ≥ 1` with every derivative continuous (a Planck taper).
fn smooth_step(x: f64) -> f64 {
    match x {
        ..=0.0 => 0.0,
        1.0.. => 1.0,
        _ => 1.0 / (1.0 + (1.0 / x - 1.0 / (1.0 - x)).exp()),
    }
}

/// Multiplies `samples` by a window that is 1 between `open` and `close`, which count samples, and
/// falls to 0 over `ramp` samples outside them.
pub(crate) fn keep_between<T: std::ops::MulAssign<f64>>(
    samples: &mut [T],
    open: f64,
    close: f64,
    ramp: f64,
) {
    let len = samples.len();
    let opened = (open.ceil().max(0.0) as usize).min(len);
    for (i, sample) in samples.iter_mut().enumerate().take(opened) {
        *sample *= smooth_step(1.0 + (i as f64 - open) / ramp);
    }
    for (i, sample) in samples.iter_mut().enumerate().skip(close.ceil() as usize) {
        *sample *= smooth_step(1.0 + (close - i as f64) / ramp);
    }
}
