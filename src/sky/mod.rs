//! The sky grid and the dense scan of pixels over it.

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
