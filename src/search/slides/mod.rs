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

use super::{Background, Detail, Event, Run, Scene, Tuning};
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

type Scenes = Arc<Vec<Scene>>;

/// What a campaign takes from one chunk.
pub(crate) struct SlidChunk {
    pub(crate) background: Background,
    /// Blocks with too many triggers.
    pub(crate) crowded: usize,
    pub(crate) model_mismatch: bool,
}

/// The deep slides of a run.
pub(super) struct Depth {
    ring: Ring,
    wanted_s: f64,
    /// Those that should give `wanted_s`, and all that there are.
    planned: usize,
    most: usize,
    in_part: usize,
    /// The latest to be used is last.
    kept: Mutex<VecDeque<(usize, Scenes)>>,
}

impl Depth {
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
            kept: Mutex::default(),
            ring,
            wanted_s,
            most,
        }
    }

    fn kept(&self) -> MutexGuard<'_, VecDeque<(usize, Scenes)>> {
        lock(&self.kept)
    }
}

impl Run<'_> {
    /// The parts that follow those of the chunks.
    pub(super) fn deep_parts(&self) -> usize {
        self.depth.planned.div_ceil(self.depth.in_part) * self.chunks.len()
    }

    /// The chunk of the deep part `index`, and the numbers of its slides.
    pub(super) fn deep_part(&self, index: usize) -> (usize, Range<usize>) {
        let Depth {
            planned, in_part, ..
        } = self.depth;
        let (round, chunk) = (index / self.chunks.len(), index % self.chunks.len());
        (chunk, round * in_part..planned.min((round + 1) * in_part))
    }

    /// Does the deep parts with these `indices`, and gives each to `done`.
    pub(super) fn slide_deep(
        &self,
        indices: &[usize],
        monitor: &dyn Monitor,
        mut done: impl FnMut(usize, Background) -> Result<()>,
    ) -> Result<()> {
        for (count, &index) in indices.iter().enumerate() {
            let (chunk, numbers) = self.deep_part(index);
            done(index, self.deep_slides(chunk, numbers, monitor)?)?;
            monitor.progress("Sliding", count as u64 + 1, indices.len() as u64);
        }
        Ok(())
    }

    /// Further slides, if gaps have left the `background` of all parts short of what was asked.
    pub(super) fn top_up(
        &self,
        background: &Background,
        monitor: &dyn Monitor,
    ) -> Result<Background> {
        let Depth { wanted_s, most, .. } = self.depth;
        let (mut done, mut before_s, mut further) =
            (self.depth.planned, 0.0, Background::default());
        loop {
            let mut all = background.clone();
            all.absorb(further.clone());
            let got_s = all.duration_s();
            if got_s >= wanted_s || done >= most || got_s <= before_s {
                return Ok(further);
            }
            let next = ((SPARE * done as f64 * wanted_s / got_s).ceil() as usize).min(most);
            for chunk in 0..self.chunks.len() {
                further.absorb(self.deep_slides(chunk, done..next, monitor)?);
                monitor.progress(
                    "Sliding further",
                    chunk as u64 + 1,
                    self.chunks.len() as u64,
                );
            }
            (done, before_s) = (next, got_s);
        }
    }

    /// For a campaign: all the slides of one chunk above `floor`, without its confident events.
    pub(crate) fn background_of(
        &self,
        chunk: usize,
        floor: f64,
        monitor: &dyn Monitor,
    ) -> Result<SlidChunk> {
        let mut part =
            self.search_chunk(chunk, floor, Detail::Numbers, monitor, (&|_| (), None))?;
        let deep = self.deep_slides_above(floor, chunk, 0..self.depth.planned, monitor)?;
        part.background.absorb(deep);
        part.events.retain(Event::is_accepted);
        (part.background).rate_events(&mut part.events, self.slid_streams());
        Ok(SlidChunk {
            background: part.background,
            crowded: part.crowded.len(),
            model_mismatch: part.account.model_mismatch.is_some(),
        })
    }

    /// The members of a network, or the channels of a sphere.
    pub(super) fn slid_streams(&self) -> usize {
        match self.detector.members() {
            [lone] => lone.strain_channels(),
            members => members.len(),
        }
    }

    fn deep_slides(
        &self,
        chunk: usize,
        numbers: Range<usize>,
        monitor: &dyn Monitor,
    ) -> Result<Background> {
        self.deep_slides_above(self.tuning.threshold, chunk, numbers, monitor)
    }

    fn deep_slides_above(
        &self,
        floor: f64,
        chunk: usize,
        numbers: Range<usize>,
        monitor: &dyn Monitor,
    ) -> Result<Background> {
        let background = match self.pipeline.can_slide() {
            _ if numbers.is_empty() => Background::default(),
            true => far::slides(self, chunk, numbers, monitor)?,
            false => modes::slides(&self.scenes(chunk, monitor)?, numbers, floor, monitor)?,
        };
        Ok(Background {
            floor,
            ..background
        })
    }

    /// Whether a chunk's scenes are of use after its search.
    pub(super) fn keeps_scenes(&self) -> bool {
        self.depth.planned > 0
    }

    pub(super) fn keep(&self, chunk: usize, scenes: Scenes) {
        let mut kept = self.depth.kept();
        kept.retain(|(other, _)| *other != chunk);
        kept.push_back((chunk, scenes));
        // A sphere's slides stay within their chunk.
        let most = if self.pipeline.can_slide() {
            KEPT_CHUNKS
        } else {
            2
        };
        if kept.len() > most {
            kept.pop_front();
        }
    }

    fn scenes(&self, chunk: usize, monitor: &dyn Monitor) -> Result<Scenes> {
        let kept = (self.depth.kept().iter()).find_map(|(c, s)| (*c == chunk).then(|| s.clone()));
        let scenes = match kept {
            Some(scenes) => scenes,
            None => Arc::new(self.for_each_block(self.chunks[chunk], monitor, Ok)?.0),
        };
        self.keep(chunk, scenes.clone());
        Ok(scenes)
    }
}

/// `event` of a slide whose streams were taken `offsets_s` later.
fn noise_event(event: &Event, offsets_s: &[f64], echoed: bool) -> NoiseEvent {
    NoiseEvent {
        statistic: event.statistic,
        origins: offsets_s.iter().map(|&s| event.time + s).collect(),
        echoed,
    }
}
