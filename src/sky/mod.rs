//! The sky grid and the likelihood scan over it.

mod cpu;
pub(crate) mod gpu;
mod grid;
pub(crate) mod healpix;
mod layer;
pub(crate) mod reference;
mod response;
mod scanner;
mod sums;
mod weights;

#[cfg(test)]
mod tests;

pub(crate) use cpu::InstructionSet;
pub(crate) use gpu::{
    Batch, DENSE_TASKS, DeviceTable, Eight, GpuSky, Limits, Receipt, Scan, TASK_PIXELS, Task,
    push_layer,
};
pub(crate) use grid::SkyGrid;
pub(crate) use layer::Layer;
pub(crate) use response::{MAX_CHANNELS, SkyResponse};
pub use scanner::Backend;
pub(crate) use scanner::{Effort, Peak, ScanReport, Scanner};
pub(crate) use sums::{SumJob, SumLayer, SumTable, Sums};
pub(crate) use weights::{FINEST_DEPTH, SkyWeights, WeightedCell};
