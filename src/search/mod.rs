//! The search: pixels, sky scan, clusters, reconstruction and vetoes, over a whole recording.

mod background;
mod cluster;
mod event;
pub(crate) mod event_files;
mod follow_up;
mod packets;
mod pipeline;
mod pixels;
mod results;
mod run;
mod settings;
mod slides;
pub(crate) mod stored;
pub(crate) mod table;
#[cfg(test)]
mod tests;

pub(crate) use background::Background;
pub use event::{Event, MemberArrival, NetworkTests, Rejection, SphereTests};
pub(crate) use follow_up::{Detail, Request};
pub(crate) use pipeline::Pipeline;
pub use results::{SearchResults, search};
pub(crate) use run::Run;
pub(crate) use settings::Tuning;
pub use settings::{Method, Noise, PaperSettings, SearchSettings};

/// Counts the changes to the events that the same data and settings give. Results of two rankings
/// must never mix, so raise it with any such change after a release. Release 0.1.0 has ranking 1.
pub(crate) const RANKING: u32 = 2;
