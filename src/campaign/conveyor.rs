//! Takes a unit's blocks through every method. A GPU triggers one batch of them while the CPU follows
//! up the batch before.

use std::sync::Arc;
use std::time::Instant;

use cpu_time::ThreadTime;

use super::layout::window;
use super::part::{Cost, Found, Outcome, Part, Searched, Trial, Truth};
use super::plan::Plan;
use crate::condition::Block;
use crate::judge::Glitches;
use crate::monitor::proceed;
use crate::search::{Detail, Pipeline, Request};
use crate::trigger::{Started, Triggers};
use crate::{Burst, Event, Monitor, Result, Span};

/// A block, and what is wanted of it.
pub(super) struct Load {
    pub(super) block: Block,
    pub(super) glitches: Arc<[Glitches]>,
    pub(super) detail: Detail,
    /// Each with the time that belongs to it. A block of background has none.
    pub(super) bursts: Vec<(Burst, Span)>,
}

pub(super) struct Conveyor<'a> {
    plan: &'a Plan,
    pipelines: &'a [Pipeline],
    monitor: &'a dyn Monitor,
    part: &'a mut Part,
    waiting: Vec<Load>,
    /// The batch that has been started, as `[method][load]`.
    under_way: (Vec<Load>, Vec<Vec<Started>>),
    finished: usize,
}

impl<'a> Conveyor<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        pipelines: &'a [Pipeline],
        part: &'a mut Part,
        monitor: &'a dyn Monitor,
    ) -> Self {
        Self {
            waiting: Vec::new(),
            under_way: Default::default(),
            finished: 0,
            plan,
            pipelines,
            monitor,
            part,
        }
    }

    pub(super) fn push(&mut self, load: Load) -> Result<()> {
        self.waiting.push(load);
        if self
            .pipelines
            .iter()
            .all(|each| self.waiting.len() >= each.batch_len())
        {
            self.advance()?;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.advance()?;
        self.advance()
    }

    fn advance(&mut self) -> Result<()> {
        proceed(self.monitor)?;
        let ((loads, started), next) = (
            std::mem::take(&mut self.under_way),
            std::mem::take(&mut self.waiting),
        );
        let (mut started, mut triggers) = (started.into_iter(), Vec::new());
        let blocks: Vec<&Block> = next.iter().map(|load| &load.block).collect();
        for (pipeline, searched) in self.pipelines.iter().zip(&mut self.part.searches) {
            timed(&mut searched.cost, || -> Result<()> {
                // Collecting takes a short trip of its own, which must not queue behind the next batch.
                let each = loads.iter().zip(started.next().unwrap_or_default());
                let each = each
                    .map(|(load, started)| pipeline.collect(&load.block, started, self.monitor));
                triggers.push(each.collect::<Result<Vec<_>>>()?.into_iter());
                self.under_way
                    .1
                    .push(pipeline.start(&blocks, false, self.monitor)?);
                Ok(())
            })?;
        }
        self.under_way.0 = next;
        for load in &loads {
            let each = self
                .pipelines
                .iter()
                .zip(triggers.iter_mut().flat_map(Iterator::next));
            let each = each
                .zip(&mut self.part.searches)
                .map(|((pipeline, triggers), searched)| {
                    events(
                        self.plan,
                        pipeline,
                        (load, triggers),
                        searched,
                        self.monitor,
                    )
                });
            let events = each.collect::<Result<Vec<_>>>()?;
            self.record(load, &events);
        }
        Ok(())
    }

    /// `events` are those of each method.
    fn record(&mut self, load: &Load, events: &[Vec<Event>]) {
        for (burst, around) in &load.bursts {
            let methods = events.iter().zip(&self.plan.tunings);
            self.part.trials.push(Trial {
                truth: Truth::of(burst),
                outcomes: methods
                    .map(|(events, tuning)| outcome(burst, *around, events, tuning.threshold))
                    .collect(),
            });
        }
        if load.bursts.is_empty() {
            for (searched, events) in self.part.searches.iter_mut().zip(events) {
                (searched.background)
                    .extend(events.iter().map(|event| (self.finished, Found::of(event))));
            }
        }
        self.finished += 1;
    }
}

/// The events in the block's live time.
pub(super) fn events(
    plan: &Plan,
    pipeline: &Pipeline,
    (load, triggers): (&Load, Triggers),
    searched: &mut Searched,
    monitor: &dyn Monitor,
) -> Result<Vec<Event>> {
    let (block, floor) = (&load.block, plan.floor(&pipeline.tuning));
    let request = Request {
        detail: load.detail,
        glitches: &load.glitches,
        floor,
    };
    let mut findings = timed(&mut searched.cost, || {
        pipeline.follow(block, triggers, request, monitor)
    })?;
    searched.duration_s += block.live_s();
    searched.thorough_s += block.live_s();
    searched.crowded += usize::from(findings.followed < 1.0);
    let counts = |event: &Event| {
        event.statistic >= floor && block.live.iter().any(|span| span.contains(event.time))
    };
    findings.events.retain(counts);
    Ok(findings.events)
}

/// Matches by time alone. An accepted event comes first, as it would for someone reading the table.
fn outcome(burst: &Burst, around: Span, events: &[Event], threshold: f64) -> Outcome {
    let within = |span: Span| events.iter().filter(move |event| span.contains(event.time));
    let best = within(window(burst)).max_by(|a, b| {
        let by_verdict = a.is_accepted().cmp(&b.is_accepted());
        by_verdict.then(a.statistic.total_cmp(&b.statistic))
    });
    Outcome {
        found: best.map(|event| Found::matched(event, burst)),
        events: within(around)
            .filter(|event| event.statistic >= threshold)
            .count(),
    }
}

pub(super) fn timed<T>(cost: &mut Cost, work: impl FnOnce() -> T) -> T {
    let (cpu, clock) = (ThreadTime::now(), Instant::now());
    let result = work();
    cost.cpu_s += cpu.elapsed().as_secs_f64();
    cost.elapsed_s += clock.elapsed().as_secs_f64();
    result
}
