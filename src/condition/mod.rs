//! From a recording to whitened blocks.
//!
//! The order matters. A sphere's currents carry lines that ring for minutes, so they are first
//! turned into mode channels, where the lines cancel, and only those are whitened.
//!
//! Whitened data have unit variance in each real and imaginary part, so the squared norm of a
//! whitened signal, in time or in frequency, is its SNR².

mod band;
mod baseband;
mod block;
mod estimate;
mod in_band;
mod levels;
mod readout;
mod stretch;
mod whitener;

pub(crate) use band::Band;
pub(crate) use baseband::{Baseband, Downconverter};
pub(crate) use block::{Block, Spectra};
pub(crate) use estimate::{SHORTEST_ESTIMATE_S, estimate_noise};
pub(crate) use levels::{Levels, NoiseCurve};
pub(crate) use readout::{Live, Readout};
pub use stretch::LeftOut;
pub(crate) use stretch::{Selection, usable_stretches};
pub(crate) use whitener::{NODE_STEP_HZ, Whitener};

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

/// The middle value. Reorders `values`, which must not be empty.
fn median(values: &mut [f64]) -> f64 {
    let odd = values.len() % 2 == 1;
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if odd {
        return middle;
    }
    0.5 * (middle + below.iter().copied().fold(f64::MIN, f64::max))
}
