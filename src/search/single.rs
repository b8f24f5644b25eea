//! The bursts that each member of a network shows by itself. They are found once, and then serve
//! the ranking as its glitches and every time slide as matched filters.

use std::sync::Arc;

use super::echoes::InBlock;
use super::follow_up::SlideData;
use super::{Detail, Event, Pipeline, Profile, Request};
use crate::compute::{Candidate, Seed, Slides, Start};
use crate::condition::Block;
use crate::judge::{Glitch, Glitches};
use crate::reconstruct::Echo;
use crate::{Monitor, Result};

pub(super) struct Single {
    pub(super) event: Event,
    pub(super) echo: Echo,
    /// It would be listed if its member were alone.
    pub(super) is_loud: bool,
}

/// A block, with all that is known of it before it is searched.
pub(crate) struct PreparedBlock {
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) block: Block,
    /// For each member of a network, strongest first.
    pub(super) singles: Vec<Vec<Single>>,
    /// Those of its whole chunk.
    pub(crate) glitches: Arc<[Glitches]>,
}

impl Single {
    /// As a candidate that reaches the first member at `time_s`, in place of its time in `own`.
    pub(super) fn candidate(
        &self,
        own: &Block,
        slide: usize,
        time_s: f64,
        delay_s: f64,
    ) -> Candidate {
        let (event, seed) = (&self.event, self.echo.seed);
        let later_s = time_s - (event.time - own.spectra.start) + delay_s;
        let times_s = event.claim.extent_s.map(|offset_s| time_s + offset_s);
        let margin_s = 0.4 * seed.length_s.unwrap_or(0.0);
        let seed = Seed {
            time_s: seed.time_s + later_s,
            ..seed
        };
        Candidate {
            slide,
            anchor_s: time_s,
            times_s,
            band_hz: [-0.5, 0.5].map(|side| seed.frequency_hz + side * seed.height_hz),
            mean_time_s: time_s,
            duration_s: event.duration_s,
            energy: seed.energy,
            starts: vec![Start {
                seed,
                times_s: [times_s[0] - margin_s, times_s[1] + margin_s],
            }],
            pixels: event.pixels,
            ..Candidate::default()
        }
    }
}

impl Pipeline {
    /// The singles of each member of a network.
    pub(super) fn singles(&self, block: &Block, monitor: &dyn Monitor) -> Result<Vec<Vec<Single>>> {
        let of_member = |member: usize| {
            let alone = self.subset(&[member])?;
            let threshold = alone.tuning.threshold;
            let request = Request {
                floor: match self.tuning.settings.background_years > 0.0 {
                    true => Profile::FAINTEST_SINGLE,
                    false => threshold,
                },
                detail: Detail::Numbers,
                glitches: &[],
            };
            let mut events = alone
                .search(&block.subset(&[member]), request, monitor)?
                .events;
            events.retain(|event| block.live.iter().any(|live| live.contains(event.time)));
            events.sort_by(|a, b| b.statistic.total_cmp(&a.statistic));
            let single = |mut event: Event| {
                Some(Single {
                    echo: event.echo.take()?,
                    is_loud: event.statistic >= threshold,
                    event,
                })
            };
            Ok(events.into_iter().filter_map(single).collect())
        };
        (0..self.detector().members().len())
            .map(of_member)
            .collect()
    }

    /// Each member's glitches in `blocks`, as far as the ranking needs them.
    pub(crate) fn glitches_in(
        &self,
        blocks: &[Block],
        monitor: &dyn Monitor,
    ) -> Result<Arc<[Glitches]>> {
        let of_block = |block| Ok(self.glitches(block, &self.singles(block, monitor)?));
        let ranked = blocks.iter().filter(|_| self.can_slide() && self.fits());
        Ok(Glitches::pooled(
            ranked.map(of_block).collect::<Result<_>>()?,
        ))
    }

    /// The event that a single's `candidate` is, if it passes the vetoes and the floor.
    pub(super) fn follow_echo(
        &self,
        block: &Block,
        slides: &Slides,
        candidate: &Candidate,
        request: Request,
    ) -> Option<Event> {
        let slide_data = SlideData {
            pipeline: self,
            block,
            slides,
            candidates: &[],
            request,
        };
        let event = slide_data.fitted_event(candidate, &[])?;
        (event.passes_vetoes() && event.statistic >= request.floor).then_some(event)
    }

    /// For each member, its loud `singles` in `block` that no other member echoes.
    pub(super) fn glitches(&self, block: &Block, singles: &[Vec<Single>]) -> Vec<Glitches> {
        let of_member = |(member, singles): (usize, &Vec<Single>)| {
            let least = self.echo_energy(member, Profile::FAR_ECHO_CHANCE);
            let is_echoed = |single| {
                InBlock::new(self, block, member, single)
                    .echo_delay_s(&[], &[], least)
                    .is_some()
            };
            let lone = singles
                .iter()
                .filter(|&single| single.is_loud && !is_echoed(single));
            let glitch = |Single { event, .. }: &Single| Glitch {
                time: event.time,
                shape: event.shape(),
                snr: event.snr,
            };
            Glitches {
                list: lone.map(glitch).collect(),
                live_s: block.live_s(),
            }
        };
        singles.iter().enumerate().map(of_member).collect()
    }
}

impl PreparedBlock {
    pub(super) fn request(&self, floor: f64, detail: Detail) -> Request<'_> {
        Request {
            floor,
            detail,
            glitches: &self.glitches,
        }
    }
}
