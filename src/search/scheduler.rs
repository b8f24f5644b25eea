//! The one way from blocks to their candidates: recorded, drawn, injected or slid.
//!
//! Blocks go to a GPU in batches, and it works on one while the caller follows up the one before.

use std::time::Instant;

use cpu_time::ThreadTime;
use serde::{Deserialize, Serialize};

use super::Pipeline;
use crate::compute::{Found, Job, Ticket};
use crate::monitor::proceed;
use crate::{Monitor, Result};

/// A block, with whatever its source wants back with the candidates.
pub(crate) trait Scheduled {
    fn job(&self) -> Job<'_>;
}

impl Scheduled for Job<'_> {
    fn job(&self) -> Job<'_> {
        *self
    }
}

/// The time that some work took on the calling thread.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Cost {
    pub(crate) cpu_s: f64,
    pub(crate) elapsed_s: f64,
}

impl Cost {
    /// Adds what `work` takes.
    pub(crate) fn of<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (cpu, clock) = (ThreadTime::now(), Instant::now());
        let result = work();
        self.cpu_s += cpu.elapsed().as_secs_f64();
        self.elapsed_s += clock.elapsed().as_secs_f64();
        result
    }
}

/// Takes the same blocks through several pipelines.
pub(crate) struct Scheduler<'a, T> {
    pipelines: &'a [Pipeline],
    monitor: &'a dyn Monitor,
    waiting: Vec<T>,
    /// With a ticket from each pipeline.
    under_way: (Vec<T>, Vec<Ticket>),
    /// What each pipeline has taken.
    pub(crate) costs: Vec<Cost>,
}

/// Blocks in the order in which they came, each with what each pipeline found in it.
type Finished<T> = Vec<(T, Vec<Found>)>;

impl<'a, T: Scheduled> Scheduler<'a, T> {
    pub(crate) fn new(pipelines: &'a [Pipeline], monitor: &'a dyn Monitor) -> Self {
        Self {
            pipelines,
            monitor,
            waiting: Vec::new(),
            under_way: Default::default(),
            costs: vec![Cost::default(); pipelines.len()],
        }
    }

    /// Takes one more block, and gives back any that are finished.
    pub(crate) fn push(&mut self, item: T) -> Result<Finished<T>> {
        self.waiting.push(item);
        match self.pipelines.iter().map(Pipeline::batch_len).max() {
            // With no GPU there is nothing to wait for, and the block is still in the cache.
            Some(1) => self.finish(),
            Some(len) if self.waiting.len() >= len => self.advance(),
            _ => Ok(Vec::new()),
        }
    }

    /// Gives back all the rest.
    pub(crate) fn finish(&mut self) -> Result<Finished<T>> {
        let mut finished = self.advance()?;
        finished.append(&mut self.advance()?);
        Ok(finished)
    }

    /// Submits the blocks that wait, and collects those that were under way.
    fn advance(&mut self) -> Result<Finished<T>> {
        proceed(self.monitor)?;
        let (next, monitor) = (std::mem::take(&mut self.waiting), self.monitor);
        let jobs: Vec<Job> = next.iter().map(T::job).collect();
        let each = self
            .pipelines
            .iter()
            .zip(&mut self.costs)
            .filter(|_| !jobs.is_empty());
        let tickets =
            each.map(|(pipeline, cost)| cost.of(|| pipeline.trigger.submit(&jobs, monitor)));
        let tickets = tickets.collect::<Result<_>>()?;
        let (items, tickets) = std::mem::replace(&mut self.under_way, (next, tickets));

        let jobs: Vec<Job> = items.iter().map(T::job).collect();
        let mut found: Vec<Vec<Found>> = items.iter().map(|_| Vec::new()).collect();
        for ((pipeline, cost), ticket) in self.pipelines.iter().zip(&mut self.costs).zip(tickets) {
            let each = cost.of(|| pipeline.trigger.collect(&jobs, ticket, monitor))?;
            found
                .iter_mut()
                .zip(each)
                .for_each(|(all, own)| all.push(own));
        }
        Ok(items.into_iter().zip(found).collect())
    }
}

impl Pipeline {
    /// What each of `jobs` holds.
    pub(crate) fn candidates(&self, jobs: &[Job], monitor: &dyn Monitor) -> Result<Vec<Found>> {
        let (mut scheduler, mut finished) = (
            Scheduler::new(std::slice::from_ref(self), monitor),
            Vec::new(),
        );
        for &job in jobs {
            finished.append(&mut scheduler.push(job)?);
        }
        finished.append(&mut scheduler.finish()?);
        Ok(finished.into_iter().flat_map(|(_, found)| found).collect())
    }
}
