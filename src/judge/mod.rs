//! From a reconstruction to a verdict: ranking, vetoes and backgrounds.

mod background;
mod glitches;
mod ranking;
#[cfg(test)]
mod tests;
mod verdict;
mod vetoes;
mod weighted;

pub(crate) use background::{Background, NoiseEvent, Rated, Sample};
pub(crate) use glitches::{Glitch, Glitches, Shape};
pub(crate) use ranking::FitOdds;
pub(crate) use verdict::Verdict;
pub use verdict::{MemberArrival, NetworkTests, Rejection, SphereTests};
pub(crate) use vetoes::{Judge, Odds, Vetoes};
pub(crate) use weighted::{FEWEST_EFFECTIVE_EVENTS, Tail, WeightedEvent, WeightedRates};
