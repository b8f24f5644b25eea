//! Runs units: every method searches the same blocks, and knows nothing of what is in them.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rand::{Rng, RngExt};

use super::Stream;
use super::conveyor::{self, Conveyor, Load};
use super::layout::Layout;
use super::noise::{self, NoiseBlock, NoiseSource};
use super::part::{Cost, Found, Part, Searched, Task};
use super::plan::{Plan, Unit};
use crate::compute::{Colouring, Tilting};
use crate::search::{Detail, Pipeline, Profile, Run, Scheduled, Tuning, background_of};
use crate::simulate::stream_rng;
use crate::threads::{cannot_start, run_on};
use crate::{
    Amplitude, Burst, Error, Method, Monitor, Rejection, Result, Silent, SimulationSettings, Span,
};

/// About the data that a trial takes up.
const TRIAL_S: f64 = 3.0;
/// The trials whose spectra stand for a population, in its range.
const SPECTRA: usize = 32;
/// The time on each side of a recording's own event, beyond its length, that takes no injection.
const OWN_EVENT_MARGIN_S: f64 = 1.0;

pub(super) struct Engine<'a> {
    plan: &'a Plan,
    noise: NoiseSource<'a>,
    pipelines: Vec<Pipeline>,
    /// For each method, if the background comes from sliding a recording.
    slid: Vec<Run<'a>>,
    /// With the model's noise: as it is whitened in the band, or else before that.
    tilting: Option<(Tilting, Colouring)>,
    monitor: &'a dyn Monitor,
}

/// The trials of a unit that are still to be placed.
struct Queue {
    point: usize,
    trials: Range<usize>,
    /// The first of them, if it found no room in the last block.
    waiting: Option<Burst>,
}

impl<'a> Engine<'a> {
    pub(super) fn new(plan: &'a Plan, monitor: &'a dyn Monitor) -> Result<Self> {
        let pipeline = |tuning| Pipeline::new(&plan.detector, tuning, monitor);
        let slides = plan.detector.members().len() > 1 || plan.config.search.background_years > 0.0;
        let runs = plan
            .recording
            .iter()
            .filter(|_| slides)
            .flat_map(|recording| {
                let run = |tuning: &Tuning| {
                    Run::new(recording, &plan.detector, &tuning.settings, &Silent)
                };
                plan.tunings.iter().map(run)
            });
        let pipelines: Vec<_> = plan.tunings.iter().map(pipeline).collect::<Result<_>>()?;
        let noise = NoiseSource::new(plan)?;
        let tilting = |lowest_hz: f64| {
            let tilting =
                pipelines[0].tilting(plan.config.methods.contains(&Method::Scalar), lowest_hz)?;
            let colouring = match &noise {
                NoiseSource::Band(whitener) => Colouring::of_model(whitener),
                _ => Colouring::of_strain(&plan.detector, plan.tunings[0].band),
            };
            Ok((tilting, colouring))
        };
        Ok(Self {
            slid: runs.collect::<Result<_>>()?,
            tilting: plan
                .config
                .lowest_false_alarm_rate
                .map(tilting)
                .transpose()?,
            pipelines,
            noise,
            plan,
            monitor,
        })
    }

    /// Runs `units` on all threads, and gives each one's part to `done` with its place among them.
    pub(super) fn run_each(
        &self,
        units: &[Unit],
        done: impl Fn(usize, Part) -> Result<()> + Sync,
    ) -> Result<()> {
        self.expect(units);
        let next = AtomicUsize::new(0);
        let work = || loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(unit) = units.get(index) else {
                return Ok(());
            };
            let stored = self.run(unit).and_then(|part| done(index, part));
            // The other workers finish and store what they have begun.
            stored.inspect_err(|_| next.store(units.len(), Ordering::Relaxed))?;
        };
        // Each worker has a pool of one thread, so that its clock counts its own unit and no other.
        thread::scope(|scope| {
            let start = |_| {
                let builder = thread::Builder::new().name("campaign".into());
                builder
                    .spawn_scoped(scope, || run_on(Some(1), work))
                    .map_err(cannot_start)
            };
            let workers: Vec<_> = (0..rayon::current_num_threads().min(units.len()))
                .map(start)
                .collect();
            workers.into_iter().try_for_each(|worker| {
                worker?
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    /// Tells the choice of a backend how much work `units` are.
    fn expect(&self, units: &[Unit]) {
        for unit in units {
            let (data_s, slid) = match unit {
                Unit::Background { seconds, .. } => (*seconds, !self.slid.is_empty()),
                Unit::Tilted { blocks, .. } => (*blocks as f64 * self.plan.core_s(), false),
                Unit::Trials { trials, .. } => (TRIAL_S * trials.len() as f64, false),
            };
            match slid {
                true => self
                    .slid
                    .iter()
                    .for_each(|run| run.pipeline.choice.expect(data_s)),
                false => self
                    .pipelines
                    .iter()
                    .for_each(|each| each.choice.expect(data_s)),
            }
        }
    }

    fn conveyor<'b>(&'b self, part: &'b mut Part) -> Conveyor<'b> {
        Conveyor::new(self.plan, &self.pipelines, part, self.monitor)
    }

    /// The costs are right only if all parallel work stays on the calling thread.
    fn run(&self, unit: &Unit) -> Result<Part> {
        let mut part = Part {
            searches: vec![Searched::default(); self.pipelines.len()],
            ..Part::default()
        };
        let mut cost = Cost::default();
        cost.of(|| match unit.clone() {
            Unit::Background { index, seconds } => self.background(index, seconds, &mut part),
            Unit::Tilted { index, blocks } => self.tilted(index, blocks, &mut part),
            Unit::Trials { point, trials } => self.trials(
                Queue {
                    point,
                    trials,
                    waiting: None,
                },
                &mut part,
            ),
        })?;
        let scan = self.pipelines.iter().find_map(Pipeline::scan_report);
        Ok(Part {
            cost,
            scanner: scan.map(|scan| (scan.backend, scan.adapter)),
            ..part
        })
    }

    fn background(&self, index: usize, seconds: f64, part: &mut Part) -> Result<()> {
        if !self.slid.is_empty() {
            return self.slide(index, part);
        }
        let plan = self.plan;
        let [mut rng, mut for_glitches] = [Stream::Background, Stream::BackgroundGlitches]
            .map(|stream| stream_rng(plan.config.seed, [stream as u64, index as u64]));
        let mut recorded = Vec::new();
        if let NoiseSource::Recorded(run) = &self.noise {
            (recorded, part.model_mismatch) = noise::recorded(run, index, self.monitor)?;
        }
        let mut conveyor = self.conveyor(part);
        let mut search = |noise_blocks: Vec<NoiseBlock>| {
            let mut each = noise_blocks.into_iter();
            each.try_for_each(|own| conveyor.push(own.into_load(Detail::Numbers, Vec::new())))
        };
        let mut simulate = |most| self.simulate(most, [&mut rng, &mut for_glitches]);
        match &self.noise {
            NoiseSource::Band(_) => {
                let mut left = (seconds / plan.core_s()).ceil() as usize;
                while left > 0 {
                    let noise_blocks = simulate(left)?;
                    left -= noise_blocks.len();
                    search(noise_blocks)?;
                }
            }
            NoiseSource::Simulated => search(simulate(usize::MAX)?)?,
            NoiseSource::Recorded(_) => search(recorded)?,
        }
        conveyor.finish()
    }

    fn simulate(&self, most: usize, rngs: [&mut impl Rng; 2]) -> Result<Vec<NoiseBlock>> {
        (self.noise).simulate(self.plan, &self.pipelines[0], most, rngs, self.monitor)
    }

    /// Where the noise is estimated, fresh noise meets the estimates of one simulated recording.
    fn tilted(&self, index: usize, blocks: usize, part: &mut Part) -> Result<()> {
        let (plan, (tilting, model)) = (
            self.plan,
            self.tilting.as_ref().expect("the plan has a lowest rate"),
        );
        let mut rng = stream_rng(plan.config.seed, [Stream::Tilted as u64, index as u64]);
        let whiteners = match &self.noise {
            NoiseSource::Band(whitener) => vec![(whitener.clone(), None)],
            _ => {
                let own = |NoiseBlock { spectra, .. }| {
                    (
                        spectra.whitener.clone(),
                        Some(model.whitened(&spectra.whitener)),
                    )
                };
                noise::simulated(plan, &mut rng, self.monitor)?
                    .into_iter()
                    .map(own)
                    .collect()
            }
        };
        part.task = Task::Tilted { blocks };
        let mut conveyor = self.conveyor(part);
        for block in 0..blocks {
            let (whitener, own) = &whiteners[block * whiteners.len() / blocks];
            let (start, block_s) = (SimulationSettings::DEFAULT_START, plan.tunings[0].block_s);
            let (spectra, tilted) = tilting.draw(
                whitener,
                own.as_ref().unwrap_or(model),
                start,
                block_s,
                &mut rng,
            )?;
            conveyor.push(Load {
                tilted: Some(tilted),
                ..NoiseBlock::of(spectra).into_load(Detail::Numbers, Vec::new())
            })?;
        }
        conveyor.finish()
    }

    /// The time slides of a recording's `chunk`, of whose events only the statistic is known.
    fn slide(&self, chunk: usize, part: &mut Part) -> Result<()> {
        for (run, searched) in self.slid.iter().zip(&mut part.searches) {
            let floor = self.plan.floor(&run.tuning);
            let work = || background_of(run, chunk, floor, self.monitor);
            let mut slid = searched.cost.of(work)?;
            (searched.crowded, part.model_mismatch) = (slid.crowded, slid.model_mismatch);
            let stratum = slid.background.stratum(run.detector.name());
            searched.duration_s = stratum.duration_s();
            searched.thorough_s = stratum.near.duration_s;
            for (event, _) in stratum.counted() {
                let found = Found {
                    statistic: event.statistic,
                    rejection: (event.statistic < run.tuning.threshold).then_some(Rejection::Weak),
                    echoed: event.echoed,
                    ..Found::default()
                };
                let block = (event.origins[0] - run.chunks[chunk].start) / self.plan.core_s();
                searched.background.push((block as usize, found));
            }
        }
        Ok(())
    }

    fn trials(&self, mut queue: Queue, part: &mut Part) -> Result<()> {
        let plan = self.plan;
        let (seed, point, first) = (plan.config.seed, queue.point, queue.trials.start);
        let [mut rng, mut for_glitches] =
            [Stream::Noise, Stream::TrialGlitches].map(|stream| plan.rng(stream, point, first));
        part.task = Task::Trials { seed, point, first };
        let mut conveyor = self.conveyor(part);
        match &self.noise {
            NoiseSource::Band(_) | NoiseSource::Simulated => loop {
                let before = queue.trials.len();
                for noise in self.simulate(usize::MAX, [&mut rng, &mut for_glitches])? {
                    let free = noise.live.clone();
                    self.fill(noise, free, &mut queue, &mut rng, &mut conveyor)?;
                }
                if queue.trials.is_empty() || queue.trials.len() == before {
                    break;
                }
            },
            NoiseSource::Recorded(run) => {
                let (first, count) = (noise::random_chunk(run, &mut rng), run.chunks.len());
                for chunk in (first..count).chain(0..first) {
                    let noise_blocks = noise::recorded(run, chunk, self.monitor)?.0;
                    self.reuse(&noise_blocks, &mut queue, &mut rng, &mut conveyor)?;
                    if queue.trials.is_empty() {
                        break;
                    }
                }
            }
        }
        if queue.trials.is_empty() {
            conveyor.finish()?;
            let has_range =
                plan.points[point].rung == 0 && plan.population(point).ladder() == "hrss";
            for (number, trial) in (first..SPECTRA).zip(&mut part.trials).filter(|_| has_range) {
                trial.truth.rms_frequency_hz = Some(plan.burst(point, number)?.rms_frequency_hz());
            }
            return Ok(());
        }
        Err(Error::invalid(
            format!(
                "no stretch with every detector on is long enough for population `{}`",
                plan.population(queue.point).name
            ),
            "Look at the recording with `sphereburst info`, or use a shorter waveform",
        ))
    }

    /// Goes through recorded blocks again and again, for as long as trials are left and find room.
    fn reuse(
        &self,
        noise_blocks: &[NoiseBlock],
        queue: &mut Queue,
        rng: &mut impl Rng,
        conveyor: &mut Conveyor,
    ) -> Result<()> {
        let free = noise_blocks
            .iter()
            .map(|noise| self.without_own_events(noise));
        let free = free.collect::<Result<Vec<_>>>()?;
        let first = rng.random_range(0..noise_blocks.len().max(1));
        let mut unused = 0;
        for index in (0..noise_blocks.len()).cycle().skip(first) {
            let before = queue.trials.len();
            self.fill(
                noise_blocks[index].clone(),
                free[index].clone(),
                queue,
                rng,
                conveyor,
            )?;
            unused = if queue.trials.len() == before {
                unused + 1
            } else {
                0
            };
            if unused == noise_blocks.len() {
                break;
            }
        }
        Ok(())
    }

    /// The live time in which no method accepts an event, which would pass for an injection.
    fn without_own_events(&self, noise: &NoiseBlock) -> Result<Vec<Span>> {
        let (load, mut taken) = (
            noise.clone().into_load(Detail::Numbers, Vec::new()),
            Vec::new(),
        );
        for pipeline in &self.pipelines {
            let found = pipeline.candidates(&[load.job()], self.monitor)?.remove(0);
            let unused = &mut Searched::default();
            let events = conveyor::events(
                self.plan,
                pipeline,
                &load,
                &load.block,
                &found.candidates,
                unused,
                self.monitor,
            )?;
            taken.extend(
                events
                    .iter()
                    .filter(|event| event.is_accepted())
                    .map(|event| {
                        Span::new(event.time, event.time)
                            .widened(3.0 * event.duration_s + OWN_EVENT_MARGIN_S)
                    }),
            );
        }
        Ok(noise
            .live
            .iter()
            .flat_map(|live| live.without(taken.clone()))
            .collect())
    }

    /// Carries out as many trials as fit in the `free` time of `noise`.
    fn fill(
        &self,
        mut noise: NoiseBlock,
        free: Vec<Span>,
        queue: &mut Queue,
        rng: &mut impl Rng,
        conveyor: &mut Conveyor,
    ) -> Result<()> {
        let plan = self.plan;
        let mut layout = Layout::new(free, plan.config.gap_s, &Profile::of(&plan.detector));
        let mut bursts = Vec::new();
        while !queue.trials.is_empty() {
            let next = || plan.burst(queue.point, queue.trials.start);
            let mut burst = queue.waiting.take().map_or_else(next, Ok)?;
            if !layout.place(&mut burst, plan.population(queue.point).offset_s, rng) {
                queue.waiting = Some(burst);
                break;
            }
            burst = plan.aimed(queue.point, burst)?;
            if plan.recording.is_some() {
                self.measure_snr(&mut burst, &noise);
            }
            burst.gains = plan.gains(queue.point, queue.trials.start);
            bursts.push(burst);
            queue.trials.start += 1;
        }
        if bursts.is_empty() {
            return Ok(());
        }
        let neighbours = layout.neighbours(&bursts, noise.core, &noise.live);
        (noise.spectra).inject(&plan.detector, &[&bursts[..], &neighbours].concat());
        let detail = match plan.config.sky_maps && plan.population(queue.point).is_wave() {
            _ if plan.population(queue.point).polarisation.is_some() => Detail::Polarisations,
            true => Detail::SkyMap,
            false => Detail::Numbers,
        };
        let placed = |burst| layout.placed(burst, plan.tunings[0].band);
        let mut load = noise.into_load(detail, bursts.into_iter().map(placed).collect());
        // Only in Gaussian noise is there nothing in the rest of the band that could hide a burst.
        if matches!(self.noise, NoiseSource::Band(_)) && !plan.config.is_glitchy() {
            load.narrow();
        }
        conveyor.push(load)
    }

    /// Takes the SNR of `burst` in the recording's noise, in place of the model's.
    fn measure_snr(&self, burst: &mut Burst, noise: &NoiseBlock) {
        burst.snr = noise.spectra.snr_of(&self.plan.detector, burst);
        if let Amplitude::Snr(snr) = burst.injection.amplitude
            && burst.snr > 0.0
        {
            burst.scale(snr / burst.snr);
        }
    }
}
