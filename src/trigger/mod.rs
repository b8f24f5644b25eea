//! How each method finds its candidates. The full sky and the shortcut each ask the
//! [`Engine`] for their own evidence, and the paper's pipeline has its own trigger.

mod paper;

pub(crate) use paper::Paper;
pub use paper::PaperSettings;

use crate::compute::{Engine, Found, Job, Ticket};
use crate::sky::ScanReport;
use crate::{Monitor, Result};

pub(crate) enum Trigger {
    Evidence(Box<Engine>),
    Paper(Paper),
}

impl Trigger {
    /// See [`Engine::submit`].
    pub(crate) fn submit(&self, jobs: &[Job], monitor: &dyn Monitor) -> Result<Ticket> {
        match self {
            Self::Evidence(engine) => engine.submit(jobs, monitor),
            Self::Paper(_) => Ok(Ticket::default()),
        }
    }

    /// See [`Engine::collect`].
    pub(crate) fn collect(
        &self,
        jobs: &[Job],
        ticket: Ticket,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Found>> {
        match self {
            Self::Evidence(engine) => engine.collect(jobs, ticket, monitor),
            Self::Paper(paper) => {
                let found = |job: &Job| Found {
                    candidates: paper.candidates(job.block),
                    maps: Vec::new(),
                };
                Ok(jobs.iter().map(found).collect())
            }
        }
    }

    /// What the engine has done so far, if the method has one.
    pub(crate) fn report(&self) -> Option<ScanReport> {
        match self {
            Self::Evidence(engine) => Some(engine.report()),
            Self::Paper(_) => None,
        }
    }
}
