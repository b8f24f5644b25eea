//! The whitened noise that a unit searches: drawn in the band, simulated in full, or recorded.

use std::sync::Arc;

use rand::{Rng, RngExt};

use super::config::Route;
use super::conveyor::Load;
use super::layout::Placed;
use super::plan::{Plan, RECORDING_S, conditioning};
use crate::compute::{Job, Slides};
use crate::condition::{Block, Spectra, Whitener};
use crate::judge::Glitches;
use crate::search::{Detail, Pipeline, PreparedBlock, Run};
use crate::{Monitor, Result, Silent, SimulationSettings, Span, simulate};

/// More than conditioning loses at the two ends of a recording.
const EDGES_S: f64 = 4.0;

pub(super) enum NoiseSource<'a> {
    Band(Arc<Whitener>),
    Simulated,
    Recorded(Box<Run<'a>>),
}

/// A block's noise, to which bursts can still be added.
#[derive(Clone)]
pub(super) struct NoiseBlock {
    pub(super) spectra: Spectra,
    pub(super) core: Span,
    pub(super) live: Vec<Span>,
    gates: Vec<Span>,
    /// Those of a recorded network, before anything is injected.
    pub(super) glitches: Arc<[Glitches]>,
}

impl NoiseBlock {
    /// With all its core live.
    pub(super) fn of(spectra: Spectra) -> Self {
        let (start, block_s) = (spectra.start, spectra.duration_s);
        let core = Span::new(start, start + block_s).widened(-Block::PADDING_S);
        Self {
            spectra,
            core,
            live: vec![core],
            gates: Vec::new(),
            glitches: Arc::default(),
        }
    }

    /// `bursts` have been injected already.
    pub(super) fn into_load(self, detail: Detail, bursts: Vec<Placed>) -> Load {
        let block = Block {
            live: self.live,
            gates: self.gates,
            ..self.spectra.into_block(self.core)
        };
        Load {
            slides: Slides::zero_lag(&block),
            block,
            band_hz: Job::ALL_HZ,
            glitches: self.glitches,
            detail,
            bursts,
            tilted: None,
        }
    }
}

impl<'a> NoiseSource<'a> {
    pub(super) fn new(plan: &'a Plan) -> Result<Self> {
        Ok(match (&plan.recording, plan.config.route) {
            (Some(recording), _) => {
                let settings = conditioning(&plan.config.search);
                Self::Recorded(Box::new(Run::new(
                    recording,
                    &plan.detector,
                    &settings,
                    &Silent,
                )?))
            }
            (None, Some(Route::Recording)) => Self::Simulated,
            (None, _) => Self::Band(Whitener::of_model(&plan.detector, plan.tunings[0].band)),
        })
    }
}

impl NoiseSource<'_> {
    /// The next blocks of simulated noise, with the glitches that `for_glitches` draws. Noise in the
    /// band comes in at `most` so many. `pipeline` lists a network's glitches, as in a search.
    pub(super) fn simulate(
        &self,
        plan: &Plan,
        pipeline: &Pipeline,
        most: usize,
        [rng, for_glitches]: [&mut impl Rng; 2],
        monitor: &dyn Monitor,
    ) -> Result<Vec<NoiseBlock>> {
        let is_glitchy = plan.config.is_glitchy();
        let mut all = match self {
            Self::Band(whitener) => {
                let together = if is_glitchy && pipeline.can_slide() {
                    RECORDING_S / plan.core_s()
                } else {
                    1.0
                };
                let blocks = 0..most.min(together as usize);
                // One after the other, so that no glitch is taken for another block's.
                let draw = |index: usize| {
                    let start = SimulationSettings::DEFAULT_START + index as f64 * plan.core_s();
                    NoiseBlock::of(Spectra::noise(
                        whitener.clone(),
                        start,
                        plan.tunings[0].block_s,
                        rng,
                    ))
                };
                blocks.map(draw).collect()
            }
            _ => simulated(plan, rng, monitor)?,
        };
        if is_glitchy {
            for NoiseBlock { spectra, .. } in &mut all {
                let span = Span::new(spectra.start, spectra.start + spectra.duration_s);
                spectra.inject(&plan.detector, &plan.glitches(span, for_glitches)?);
            }
            let blocks = all.iter().filter(|_| pipeline.can_slide());
            let blocks: Vec<_> = blocks
                .map(|own| own.clone().into_load(Detail::Numbers, Vec::new()).block)
                .collect();
            let glitches = pipeline.glitches_in(&blocks, monitor)?;
            all.iter_mut()
                .for_each(|own| own.glitches = glitches.clone());
        }
        Ok(all)
    }
}

/// The blocks of a new simulated recording.
pub(super) fn simulated(
    plan: &Plan,
    rng: &mut impl Rng,
    monitor: &dyn Monitor,
) -> Result<Vec<NoiseBlock>> {
    let settings = SimulationSettings {
        seed: rng.random(),
        ..SimulationSettings::new(RECORDING_S + EDGES_S)
    };
    let truth = plan.true_detector.as_ref().unwrap_or(&plan.detector);
    let recording = simulate(truth, &settings, &Silent)?.into_recording()?;
    let run = Run::new(
        &recording,
        &plan.detector,
        &conditioning(&plan.config.search),
        &Silent,
    )?;
    let mut all = Vec::new();
    for chunk in 0..run.chunks.len() {
        all.extend(recorded(&run, chunk, monitor)?.0);
    }
    Ok(all)
}

/// The blocks of a chunk in which every member is on, and whether they disagree with the model.
pub(super) fn recorded(
    run: &Run,
    chunk: usize,
    monitor: &dyn Monitor,
) -> Result<(Vec<NoiseBlock>, bool)> {
    let (blocks, account) = run.for_each_block(run.chunks[chunk], monitor, |prepared| {
        let PreparedBlock {
            pipeline,
            block,
            glitches,
            ..
        } = prepared;
        let whole = pipeline.detector().members().len() == run.detector.members().len();
        Ok(whole.then_some(NoiseBlock {
            spectra: block.spectra,
            core: block.core,
            live: block.live,
            gates: block.gates,
            glitches,
        }))
    })?;
    Ok((
        blocks.into_iter().flatten().collect(),
        account.model_mismatch.is_some(),
    ))
}

/// A chunk drawn in proportion to its length.
pub(super) fn random_chunk(run: &Run, rng: &mut impl Rng) -> usize {
    let lengths_s = || run.chunks.iter().map(|chunk| chunk.duration_s());
    let mut left_s = rng.random::<f64>() * lengths_s().sum::<f64>();
    let reached = |length_s: f64| {
        left_s -= length_s;
        left_s < 0.0
    };
    lengths_s().position(reached).unwrap_or(0)
}
