//! The search: candidates, reconstruction and vetoes, over a whole recording.

mod behind_glitches;
mod chunks;
mod echoes;
mod event;
pub(crate) mod event_files;
mod follow_up;
mod gated;
mod growth;
mod joining;
mod likelihood;
mod pipeline;
mod profile;
mod results;
mod run;
mod scheduler;
mod settings;
mod single;
mod slides;
mod source;
pub(crate) mod stored;
pub(crate) mod table;
#[cfg(test)]
mod tests;
mod unfitted;
pub(crate) mod window;

pub(crate) use crate::judge::Background;
pub use crate::judge::{MemberArrival, NetworkTests, Rejection, SphereTests};
pub use crate::trigger::PaperSettings;
pub use event::{Event, PolarisationEvidence};
pub(crate) use follow_up::{Detail, Request};
pub use likelihood::{LikelihoodMap, SkyLikelihood, likelihood_maps, sky_likelihood};
pub(crate) use pipeline::Pipeline;
pub(crate) use profile::Profile;
pub use results::{SearchResults, search};
pub(crate) use run::Run;
pub(crate) use scheduler::{Cost, Scheduled, Scheduler};
pub(crate) use settings::Tuning;
pub use settings::{FollowUp, Method, Noise, SearchSettings};
pub(crate) use single::PreparedBlock;
pub(crate) use slides::background_of;
pub use window::{LimitWaveform, UpperLimit, WindowResult};

/// Counts the changes to the events that the same data and settings give. Results of two rankings
/// must never mix, so raise it with any such change after a release. Releases 0.1.0 and 0.2.0 have
/// the rankings 1 and 2.
pub(crate) const RANKING: u32 = 3;
