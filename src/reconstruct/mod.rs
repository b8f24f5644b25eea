//! From a trigger to a burst: its waveform, direction, sky map and consistency tests.
//!
//! The waveform is a short sum of Gaussian wave packets ("atoms"), each with its own polarisation.
//! They model the strain, and pass through the exact response at every frequency, so nothing is
//! lost to the width of a pixel and nothing is counted twice. The fit alternates between the atoms
//! for a given direction ([`fit`]) and the direction for a given waveform ([`evidence`]).

mod atom;
mod coherence;
mod evidence;
mod fit;
mod geometry;
mod null;
mod pair;
mod pixel_directions;
mod portrait;
mod principal;
mod projection;
mod pursuit;
mod segment;
mod sky_map;
mod summary;
mod system;
mod waveform;

pub(crate) use coherence::Coherence;
pub(crate) use fit::{Fit, Seed};
pub(crate) use geometry::{Geometry, Priors};
pub(crate) use null::NullTests;
pub(crate) use pixel_directions::{ModePixel, determinant_direction, likeliest_direction};
pub(crate) use portrait::Portrait;
pub(crate) use segment::{Footprint, Segment};
pub use sky_map::SkyMap;
pub use waveform::FittedStrain;
