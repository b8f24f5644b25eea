//! The strain channels that every kind of member gives, and what its detector makes of them.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

/// The strain-equivalent channels at one frequency above zero: h0…h4 and, with six or more live
/// transducers, a sixth that no quadrupole excitation reaches.
#[derive(Clone, Debug)]
pub(crate) struct ModeChannels {
    /// A row for each channel and a column for each live transducer.
    pub(crate) unmix: DMatrix<C64>,
    /// The channels' two-sided cross-spectral densities.
    pub(crate) noise: DMatrix<C64>,
}

/// What becomes of the trace of a wave's h_ij.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ScalarMode {
    Unseen,
    /// It is the last strain channel, and is in no other.
    Apart,
    /// It leaks into the quadrupole channels.
    Mixed,
}

/// What the detector that an antenna belongs to makes of it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Role {
    pub(super) in_network: bool,
    /// The scalar mode is a search channel, and not the witness.
    pub(super) searches_scalar_mode: bool,
}

impl Role {
    pub(super) fn channel_name(self, antenna: &str, number: u8) -> String {
        match self.in_network {
            true => format!("{antenna}:I{number}"),
            false => format!("I{number}"),
        }
    }
}
