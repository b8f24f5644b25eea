//! Time-frequency transforms.

mod bank;
pub(crate) mod fft;
pub(crate) mod gabor;
pub(crate) mod symlet;
pub(crate) mod track;
pub(crate) mod wdm;

use num_complex::{Complex32 as C32, Complex64 as C64};

pub(crate) use bank::{FilterBank, GROUP_POINTS};

pub(crate) fn widen(z: C32) -> C64 {
    C64::new(z.re.into(), z.im.into())
}

/// Rounds a whitened value to the precision of the pixels. Strain itself would underflow there.
pub(crate) fn narrow(z: C64) -> C32 {
    C32::new(z.re as f32, z.im as f32)
}
