//! Simulated recordings: noise, waveforms, injections and glitches.

mod burst;
mod chirp;
mod filter;
mod injection;
mod injector;
pub(crate) mod normal;
pub(crate) mod placement;
mod recording;
mod resample;
mod ringing;
mod series;
mod shape;
mod strain_file;
mod stream;
mod table;
#[cfg(test)]
mod tests;
mod waveform;

use rand::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

pub use burst::Burst;
pub use injection::{Amplitude, Injection, InjectionKind, SkyPosition};
pub(crate) use injector::Injector;
pub(crate) use recording::injections_path;
pub use recording::{SimulatedRecording, SimulationSettings, simulate, simulate_to_file};
pub use series::StrainSeries;
pub(crate) use table::located;
#[cfg(feature = "python")]
pub(crate) use table::write_table;
pub(crate) use waveform::Length;
pub use waveform::Waveform;

/// An independent generator for each `path` under a `seed`, so that work can go in any order.
pub(crate) fn stream_rng<const N: usize>(seed: u64, path: [u64; N]) -> Xoshiro256PlusPlus {
    let mix = |state: u64, step: u64| SplitMix64::seed_from_u64(state).next_u64() ^ step;
    Xoshiro256PlusPlus::seed_from_u64(path.into_iter().fold(seed, mix))
}
