//! The sky grid and the dense scan of pixels over it.
//!
//! The scan finds each pixel's direction of greatest likelihood. It serves `--exhaustive` and the
//! likelihood's maps; a search's events come from the evidence. For the antenna patterns F of a direction
//! (channels × 2), a layer's whitening matrix W and a whitened pixel d (Klimenko and others,
//! arXiv:1511.05999),
//!
//! ```text
//! A = W F,   a = A† d,   N = A† A,   L = (1 + δ) a† (N + δ tr N)⁻¹ a.
//! ```
//!
//! With δ = 0, as for a sphere, L = d† P d, where P projects on the signals that the direction allows.
//! No backend inverts N, which would square the condition number of W. They orthogonalise the two
//! columns of A instead, after scaling W to order one in f64.
//!
//! In a network, each site but the first supplies *taps*: its pixel at evenly spaced delays. The scan
//! takes the tap nearest to the site's delay, and applies the remainder as a phase.
//!
//! The grid is HEALPix in NESTED order, so 16 consecutive directions, a *patch*, lie together. One site
//! scans the first six base cells, which hold one direction of each antipodal pair.

mod cpu;
pub(crate) mod gpu;
mod grid;
pub(crate) mod healpix;
mod layer;
pub(crate) mod reference;
mod response;
mod scanner;
mod weights;

#[cfg(test)]
mod tests;

pub(crate) use cpu::{Best, Complex, InstructionSet, LANES, Real, Row, exp, ln, load};
pub(crate) use gpu::Limits;
pub(crate) use grid::SkyGrid;
pub(crate) use layer::Layer;
pub(crate) use response::{MAX_CHANNELS, SkyResponse};
pub use scanner::Backend;
pub(crate) use scanner::{Effort, Peak, ScanReport, Scanner};
pub(crate) use weights::{FINEST_DEPTH, SkyWeights, WeightedCell};
