//! From a candidate to a burst: its waveform, direction, sky map and consistency tests.
//!
//! A burst is a Gaussian random waveform under an [`envelope`]. The waveform is integrated out
//! exactly ([`chain`]), for any direction ([`posterior`]). A [`hypothesis`] holds the few numbers
//! that are left, [`variations`] finds the best, and [`locate`] integrates over the sky. One packet,
//! a chirp and seconds of noise all go this way, so their evidences compare. What one envelope leaves
//! of a wave becomes further [`components`].

mod chain;
mod coherency;
mod components;
mod degree;
mod drift;
mod echo;
mod envelope;
mod excess_power;
mod families;
mod fences;
mod fit;
mod geometry;
mod hermitian;
mod hypothesis;
mod kept_map;
mod lagged;
mod lanes;
mod leaks;
mod locate;
mod marginal;
mod mixture;
mod network;
mod newton;
mod null;
mod on_source;
mod pair;
mod pixel_directions;
mod portrait;
mod posterior;
mod profile;
mod projection;
mod rivals;
mod samples;
mod segment;
mod sky_map;
mod source;
mod strip;
mod summary;
mod traces;
mod variations;
mod waveform;
mod widened;

pub(crate) use echo::{Echo, Template};
pub(crate) use fit::Fit;
pub(crate) use geometry::Geometry;
pub(crate) use hypothesis::Hypothesis;
pub(crate) use kept_map::KeptMap;
pub(crate) use locate::Location;
pub(crate) use network::NetworkEnergies;
pub(crate) use null::NullTests;
pub(crate) use on_source::{Neighbourhood, OnSource};
pub(crate) use pixel_directions::{determinant_direction, grid_direction, likeliest_direction};
pub(crate) use portrait::Portrait;
pub(crate) use profile::{Convergence, FitProfile, Priors};
pub(crate) use segment::{Footprint, Segment, Window};
pub use sky_map::SkyMap;
pub(crate) use source::SkyPrior;
pub(crate) use summary::Summary;
pub(crate) use traces::{Trace, Traces};
pub use waveform::FittedStrain;
