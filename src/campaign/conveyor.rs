//! Takes a unit's blocks through every method, and notes what each makes of them.

use std::sync::Arc;

use super::layout::Placed;
use super::part::{Found, Outcome, Part, Searched, Task, Trial, Truth, Weighted};
use super::plan::Plan;
use crate::compute::{self, Candidate, Job, Slides, Tilted};
use crate::condition::Block;
use crate::judge::Glitches;
use crate::search::{Detail, Pipeline, Request, Scheduled, Scheduler};
use crate::statistics::hull;
use crate::{Event, GpsTime, Monitor, Result};

/// A draw that adds less than this share of the lowest rate to its block's estimate is not followed up.
const NEGLIGIBLE: f64 = 1e-4;
/// About this many trials of each point get their waveform, which doubles the cost of a fit.
pub(super) const WAVEFORMS: usize = 100;

/// A block, and what is wanted of it.
pub(super) struct Load {
    pub(super) block: Block,
    pub(super) slides: Slides,
    pub(super) glitches: Arc<[Glitches]>,
    pub(super) detail: Detail,
    /// A block of background has none.
    pub(super) bursts: Vec<Placed>,
    pub(super) tilted: Option<Tilted>,
    /// What is searched.
    pub(super) band_hz: [f64; 2],
}

impl Load {
    /// Leaves out the frequencies at which nothing could be taken for one of the bursts.
    pub(super) fn narrow(&mut self) {
        let bands_hz = self.bursts.iter().map(|placed| placed.band_hz);
        self.band_hz = bands_hz.fold([f64::MAX, 0.0], hull);
    }
}

impl Scheduled for Load {
    fn job(&self) -> Job<'_> {
        Job {
            is_foreground: true,
            band_hz: self.band_hz,
            ..Job::new(&self.block, &self.slides)
        }
    }
}

pub(super) struct Conveyor<'a> {
    plan: &'a Plan,
    pipelines: &'a [Pipeline],
    monitor: &'a dyn Monitor,
    part: &'a mut Part,
    scheduler: Scheduler<'a, Load>,
    finished: usize,
    /// In all the blocks that were pushed.
    bursts: usize,
}

impl<'a> Conveyor<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        pipelines: &'a [Pipeline],
        part: &'a mut Part,
        monitor: &'a dyn Monitor,
    ) -> Self {
        Self {
            scheduler: Scheduler::new(pipelines, monitor),
            finished: 0,
            bursts: 0,
            plan,
            pipelines,
            monitor,
            part,
        }
    }

    pub(super) fn push(&mut self, mut load: Load) -> Result<()> {
        if let Task::Trials { first, .. } = self.part.task
            && first + self.bursts < WAVEFORMS
            && load.detail == Detail::SkyMap
        {
            load.detail = Detail::Waveform;
        }
        self.bursts += load.bursts.len();
        (self.scheduler.push(load)?.iter()).try_for_each(|(load, found)| self.record(load, found))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        (self.scheduler.finish()?.iter()).try_for_each(|(load, found)| self.record(load, found))?;
        for (searched, cost) in self.part.searches.iter_mut().zip(self.scheduler.costs) {
            searched.cost.cpu_s += cost.cpu_s;
            searched.cost.elapsed_s += cost.elapsed_s;
        }
        Ok(())
    }

    /// `found` is what each method has found in `load`.
    fn record(&mut self, load: &Load, found: &[compute::Found]) -> Result<()> {
        let (block, first) = (&load.block, self.part.trials.len());
        self.part
            .trials
            .extend(load.bursts.iter().map(|placed| Trial {
                truth: Truth::of(&placed.burst),
                outcomes: Vec::new(),
            }));
        for ((pipeline, found), searched) in self
            .pipelines
            .iter()
            .zip(found)
            .zip(&mut self.part.searches)
        {
            searched.duration_s += block.live_s();
            searched.thorough_s += block.live_s();
            if let Some(tilted) = &load.tilted {
                weigh(
                    self.plan,
                    pipeline,
                    (load, tilted, &found.candidates),
                    (self.finished, searched),
                    self.monitor,
                )?;
                continue;
            }
            let events = events(
                self.plan,
                pipeline,
                load,
                block,
                &found.candidates,
                searched,
                self.monitor,
            )?;
            let evidence = found.candidates.iter().filter_map(|candidate| {
                let time = block.spectra.start + candidate.mean_time_s;
                candidate
                    .log_evidence
                    .filter(|_| is_live(block, time))
                    .map(|value| (time, candidate.band_hz, value))
            });
            for (placed, trial) in load.bursts.iter().zip(&mut self.part.trials[first..]) {
                let best = evidence
                    .clone()
                    .find(|&(time, band_hz, _)| placed.matches(time, band_hz));
                trial.outcomes.push(Outcome {
                    log_evidence: best.map(|(.., value)| value),
                    ..outcome(pipeline, block, placed, &events)
                });
            }
            if load.bursts.is_empty() {
                (searched.background)
                    .extend(events.iter().map(|event| (self.finished, Found::of(event))));
                (searched.evidence).extend(evidence.map(|(.., value)| (self.finished, value)));
            }
        }
        self.finished += 1;
        Ok(())
    }
}

/// Notes the candidates of the block `number` that have some evidence from a tile that was tilted.
fn weigh(
    plan: &Plan,
    pipeline: &Pipeline,
    (load, tilted, candidates): (&Load, &Tilted, &[Candidate]),
    (number, searched): (usize, &mut Searched),
    monitor: &dyn Monitor,
) -> Result<()> {
    let least_hz = NEGLIGIBLE * plan.config.lowest_false_alarm_rate.unwrap_or(0.0);
    for draw in &tilted.draws {
        let own = candidates.iter().find_map(|own| {
            Some((
                own,
                own.log_evidence?,
                draw.rate_hz * own.share_of(draw.tile)?,
            ))
        });
        let Some((candidate, log_evidence, rate_hz)) = own.filter(|own| own.2 > least_hz) else {
            continue;
        };
        let is_near = |other: &&Candidate| other.overlaps(draw.times_s, Job::ALL_HZ);
        let near: Vec<_> = candidates.iter().filter(is_near).cloned().collect();
        let alone = pipeline.fits().then(|| tilted.alone(&load.block, draw));
        let block = alone.as_ref().unwrap_or(&load.block);
        let events = events(plan, pipeline, load, block, &near, searched, monitor)?;
        // An event of only some members is put down to the best candidate near it.
        let is_its = |event: &&Event| {
            let source = near
                .iter()
                .find(|other| other.log_evidence == event.log_evidence);
            source.or(near.first()).map(|source| source.log_evidence)
                == Some(candidate.log_evidence)
        };
        let best = (events.iter().filter(is_its)).max_by(|a, b| {
            (a.passes_vetoes().cmp(&b.passes_vetoes())).then(a.statistic.total_cmp(&b.statistic))
        });
        searched.weighted.push(Weighted {
            block: number,
            rate_hz,
            log_evidence,
            found: best.map(Found::of),
        });
    }
    Ok(())
}

fn is_live(block: &Block, time: GpsTime) -> bool {
    block.live.iter().any(|span| span.contains(time))
}

/// The events in the block's live time.
pub(super) fn events(
    plan: &Plan,
    pipeline: &Pipeline,
    load: &Load,
    block: &Block,
    candidates: &[Candidate],
    searched: &mut Searched,
    monitor: &dyn Monitor,
) -> Result<Vec<Event>> {
    let floor = plan.floor(&pipeline.tuning);
    let request = Request {
        detail: load.detail,
        glitches: &load.glitches,
        floor,
    };
    let mut findings =
        (searched.cost).of(|| pipeline.follow(block, candidates, request, monitor))?;
    searched.crowded += usize::from(findings.followed < 1.0);
    (findings.events).retain(|event| event.statistic >= floor && is_live(block, event.time));
    Ok(findings.events)
}

/// An accepted event comes first, as it would for someone reading the table.
fn outcome(pipeline: &Pipeline, block: &Block, placed: &Placed, events: &[Event]) -> Outcome {
    let band_hz =
        |event: &Event| [-2.0, 2.0].map(|widths| event.frequency_hz + widths * event.bandwidth_hz);
    let matched = events
        .iter()
        .filter(|event| placed.matches(event.time, band_hz(event)));
    let best = matched.max_by(|a, b| {
        let by_verdict = a.is_accepted().cmp(&b.is_accepted());
        by_verdict.then(a.statistic.total_cmp(&b.statistic))
    });
    let is_part = |event: &&Event| {
        placed.around.contains(event.time)
            && placed.shares_band(band_hz(event))
            && event.statistic >= pipeline.tuning.threshold
    };
    let (detector, whitener) = (pipeline.detector(), &*block.spectra.whitener);
    Outcome {
        found: best.map(|event| Found::matched(event, &placed.burst, detector, whitener)),
        log_evidence: None,
        events: events.iter().filter(is_part).count(),
    }
}
