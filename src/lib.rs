//! A coherent full-sky search for gravitational-wave bursts, for spherical antennas and
//! interferometer networks.
//!
//! | to | use |
//! | --- | --- |
//! | describe a sphere or a network | [`Detector`] |
//! | make data, with waves and glitches | [`simulate()`], [`simulate_to_file`], [`Injection`] |
//! | read data | [`Recording`] |
//! | fit a sphere's model to its noise | [`calibrate()`] |
//! | find bursts | [`search()`], whose page has a whole example |
//! | get the likelihood of every pixel, or over the sky | [`likelihood_maps`], [`sky_likelihood`] |
//! | measure efficiencies and false-alarm rates | [`campaign()`], [`combine`] |
//! | draw stored results | [`report()`] |
//!
//! Long work tells a [`Monitor`] of its progress, and runs on rayon's current thread pool.

mod calibrate;
mod campaign;
mod compute;
mod condition;
mod detector;
mod digest;
mod direction;
mod error;
mod gpu;
mod io;
mod judge;
mod monitor;
#[cfg(feature = "python")]
mod python;
mod reconstruct;
mod report;
mod search;
mod simulate;
mod sky;
mod statistics;
mod store;
#[cfg(test)]
mod testing;
mod threads;
mod time;
mod transform;
mod trigger;

#[doc(hidden)]
pub mod bench;
#[doc(hidden)]
pub mod cli;

pub use calibrate::{
    Calibration, CalibrationSettings, CalibrationSummary, FittedValue, Misfit, calibrate,
};
pub use campaign::{CampaignOptions, CampaignSummary, campaign, combine};
pub use condition::LeftOut;
pub use detector::{Detector, ModelSummary, Polarisation};
pub use direction::Direction;
pub use error::{Error, Result};
pub use io::recording::{Channel, Flaw, Input, ReadOptions, Recording, Series, Source};
pub use monitor::{Monitor, Silent};
pub use reconstruct::{FittedStrain, SkyMap};
pub use report::report;
pub use search::{
    Event, FollowUp, LikelihoodMap, LimitWaveform, MemberArrival, Method, NetworkTests, Noise,
    PaperSettings, PolarisationEvidence, Rejection, SearchResults, SearchSettings, SkyLikelihood,
    SphereTests, UpperLimit, WindowResult, likelihood_maps, search, sky_likelihood,
};
pub use simulate::{
    Amplitude, Burst, Injection, InjectionKind, SimulatedRecording, SimulationSettings,
    SkyPosition, StrainSeries, Waveform, simulate, simulate_to_file,
};
pub use sky::Backend;
pub use time::{GpsTime, Span};
