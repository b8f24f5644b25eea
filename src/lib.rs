//! A coherent full-sky search for gravitational-wave bursts.

mod detector;
mod direction;
mod error;
mod io;
mod monitor;
mod simulate;
mod sky;
#[cfg(test)]
mod testing;
mod threads;
mod time;
mod transform;

#[doc(hidden)]
pub mod cli;

pub use detector::{Detector, ModelSummary};
pub use direction::Direction;
pub use error::{Error, Result};
pub use io::recording::{Channel, Flaw, Input, ReadOptions, Recording, Series, Source};
pub use monitor::{Monitor, Silent};
pub use simulate::{
    Amplitude, Burst, Injection, InjectionKind, SimulatedRecording, SimulationSettings,
    SkyPosition, StrainSeries, Waveform, simulate, simulate_to_file,
};
pub use sky::Backend;
pub use time::{GpsTime, Span};
