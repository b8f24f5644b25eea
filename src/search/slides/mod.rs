//! Backgrounds from the data themselves, shifted so that no wave is coherent.
//!
//! | slides | shift | search |
//! | --- | --- | --- |
//! | [`near`] | a network's members, within a block | everything |
//! | [`far`] | a network's members, along the whole run | the echoes of each member's own bursts |
//! | [`modes`] | a sphere's modes, within a block | everything |
//!
//! The near ones are made with each chunk's search. The others are deep: there are as many as
//! `background_years` asks for, in parts of their own.

mod far;
mod modes;
mod near;
mod ring;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use super::chunks::search_chunk;
use super::{Background, Detail, Event, PreparedBlock, Run, Tuning};
use crate::judge::NoiseEvent;
use crate::threads::lock;
use crate::time::YEAR_S;
use crate::{Detector, Monitor, Result, Span};
use ring::Ring;

/// Edges and gaps take about this much of the time in a slide.
const SPARE: f64 = 1.1;
/// The slides of one chunk in a part, for a network and for a sphere: some seconds of work.
const SLIDES_IN_PART: [usize; 2] = [4096, 16];
/// The chunks that are kept whitened. Far slides need about ten at a time.
const KEPT_CHUNKS: usize = 16;

type PreparedBlocks = Arc<Vec<PreparedBlock>>;

/// What a campaign takes from one chunk.
pub(crate) struct SlidChunk {
    pub(crate) background: Background,
    /// Blocks with too many triggers.
    pub(crate) crowded: usize,
    pub(crate) model_mismatch: bool,
}

/// The deep slides of a run.
pub(super) struct DeepSlides {
    ring: Ring,
    wanted_s: f64,
    /// Those that should give `wanted_s`, and all that there are.
    planned: usize,
    most: usize,
    in_part: usize,
    chunks: usize,
    is_network: bool,
    /// The latest to be used is last.
    kept: Mutex<VecDeque<(usize, PreparedBlocks)>>,
}

impl DeepSlides {
    /// For data that may be `usable` in these spans of these `chunks`.
    pub(super) fn new(
        detector: &Detector,
        tuning: &Tuning,
        chunks: &[Span],
        usable: &[Span],
    ) -> Self {
        let (ring, network) = (Ring::new(chunks, usable), detector.members().len() > 1);
        let wanted_s = tuning.settings.background_years * YEAR_S;
        let most = if network { ring.slides() } else { modes::MOST };
        let planned = (SPARE * wanted_s / ring.length_s.max(1.0)).ceil() as usize;
        Self {
            planned: planned.min(most),
            in_part: SLIDES_IN_PART[usize::from(!network)],
            chunks: chunks.len(),
            is_network: network,
            kept: Mutex::default(),
            ring,
            wanted_s,
            most,
        }
    }

    fn kept(&self) -> MutexGuard<'_, VecDeque<(usize, PreparedBlocks)>> {
        lock(&self.kept)
    }

    /// The parts that follow those of the chunks.
    pub(super) fn parts(&self) -> usize {
        self.planned.div_ceil(self.in_part) * self.chunks
    }

    /// The chunk of the deep part `index`, and the numbers of its slides.
    pub(super) fn part(&self, index: usize) -> (usize, Range<usize>) {
        let DeepSlides {
            planned, in_part, ..
        } = *self;
        let (round, chunk) = (index / self.chunks, index % self.chunks);
        (chunk, round * in_part..planned.min((round + 1) * in_part))
    }

    /// Whether a chunk's blocks are of use after its search.
    pub(super) fn keeps_blocks(&self) -> bool {
        self.planned > 0
    }

    pub(super) fn keep(&self, chunk: usize, prepared_blocks: PreparedBlocks) {
        let mut kept = self.kept();
        kept.retain(|(other, _)| *other != chunk);
        kept.push_back((chunk, prepared_blocks));
        // A sphere's slides stay within their chunk.
        let most = if self.is_network { KEPT_CHUNKS } else { 2 };
        if kept.len() > most {
            kept.pop_front();
        }
    }
}

/// Does the deep parts with these `indices`, and gives each to `done`.
pub(super) fn slide_deep(
    run: &Run,
    indices: &[usize],
    monitor: &dyn Monitor,
    mut done: impl FnMut(usize, Background) -> Result<()>,
) -> Result<()> {
    for (count, &index) in indices.iter().enumerate() {
        let (chunk, numbers) = run.deep_slides.part(index);
        done(index, deep_slides(run, chunk, numbers, monitor)?)?;
        monitor.progress("Sliding", count as u64 + 1, indices.len() as u64);
    }
    Ok(())
}

/// Further slides, if gaps have left the `background` of all parts short of what was asked.
pub(super) fn top_up(
    run: &Run,
    background: &Background,
    monitor: &dyn Monitor,
) -> Result<Background> {
    let DeepSlides { wanted_s, most, .. } = run.deep_slides;
    let (mut done, mut before_s, mut further) =
        (run.deep_slides.planned, 0.0, Background::default());
    loop {
        let mut all = background.clone();
        all.absorb(further.clone());
        let got_s = all.duration_s();
        if got_s >= wanted_s || done >= most || got_s <= before_s {
            return Ok(further);
        }
        let next = ((SPARE * done as f64 * wanted_s / got_s).ceil() as usize).min(most);
        for chunk in 0..run.chunks.len() {
            further.absorb(deep_slides(run, chunk, done..next, monitor)?);
            monitor.progress("Sliding further", chunk as u64 + 1, run.chunks.len() as u64);
        }
        (done, before_s) = (next, got_s);
    }
}

/// For a campaign: all the slides of one chunk above `floor`, without its confident events.
pub(crate) fn background_of(
    run: &Run,
    chunk: usize,
    floor: f64,
    monitor: &dyn Monitor,
) -> Result<SlidChunk> {
    let mut part = search_chunk(run, chunk, floor, Detail::Numbers, None, &|_| (), monitor)?;
    let deep = deep_slides_above(run, floor, chunk, 0..run.deep_slides.planned, monitor)?;
    part.background.absorb(deep);
    part.events.retain(Event::is_accepted);
    (part.background).rate_events(&mut part.events, run.slid_streams());
    Ok(SlidChunk {
        background: part.background,
        crowded: part.crowded.len(),
        model_mismatch: part.account.model_mismatch.is_some(),
    })
}

fn deep_slides(
    run: &Run,
    chunk: usize,
    numbers: Range<usize>,
    monitor: &dyn Monitor,
) -> Result<Background> {
    deep_slides_above(run, run.tuning.threshold, chunk, numbers, monitor)
}

fn deep_slides_above(
    run: &Run,
    floor: f64,
    chunk: usize,
    numbers: Range<usize>,
    monitor: &dyn Monitor,
) -> Result<Background> {
    let background = match run.pipeline.can_slide() {
        _ if numbers.is_empty() => Background::default(),
        true => far::slides(run, chunk, numbers, monitor)?,
        false => modes::slides(
            &prepared_blocks(run, chunk, monitor)?,
            numbers,
            floor,
            monitor,
        )?,
    };
    Ok(Background {
        floor,
        ..background
    })
}

fn prepared_blocks(run: &Run, chunk: usize, monitor: &dyn Monitor) -> Result<PreparedBlocks> {
    let kept = (run.deep_slides.kept().iter()).find_map(|(c, s)| (*c == chunk).then(|| s.clone()));
    let prepared_blocks = match kept {
        Some(prepared_blocks) => prepared_blocks,
        None => Arc::new(run.for_each_block(run.chunks[chunk], monitor, Ok)?.0),
    };
    run.deep_slides.keep(chunk, prepared_blocks.clone());
    Ok(prepared_blocks)
}

/// `event` of a slide whose streams were taken `offsets_s` later.
fn noise_event(event: &Event, offsets_s: &[f64], echoed: bool) -> NoiseEvent {
    NoiseEvent {
        statistic: event.statistic,
        origins: offsets_s.iter().map(|&s| event.time + s).collect(),
        echoed,
    }
}
