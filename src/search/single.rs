//! The bursts that each member of a network shows by itself. They are found once, and then serve
//! the ranking as its glitches and every time slide as matched filters.

use std::sync::Arc;

use num_complex::Complex64 as C64;

use super::follow_up::Surroundings;
use super::{Detail, Event, Pipeline, Profile, Request};
use crate::compute::{Candidate, Seed, Slides};
use crate::condition::Block;
use crate::judge::Glitches;
use crate::reconstruct::{Echo, Template};
use crate::statistics::chi_squared_quantile;
use crate::{Monitor, Result};

/// What trying each delay adds to the two degrees of freedom of a match.
const DELAY_FREEDOM: f64 = 0.7;

pub(super) struct Single {
    pub(super) event: Event,
    echo: Echo,
    /// It would be listed if its member were alone.
    pub(super) is_loud: bool,
}

/// A block, with all that is known of it before it is searched.
pub(crate) struct Scene {
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) block: Block,
    /// For each member of a network, strongest first.
    pub(super) singles: Vec<Vec<Single>>,
    /// Those of its whole chunk.
    pub(crate) glitches: Arc<[Glitches]>,
}

/// One member's data in one block, ready to be matched with a single.
pub(super) struct Listener<'a> {
    channels: Vec<(&'a [C64], Template)>,
    /// From the listener's block to the single's.
    apart_s: f64,
    max_delay_s: f64,
    rate_hz: f64,
}

impl Listener<'_> {
    /// The SNR² of the single's waveform in the data `later_s` after it, and the further delay.
    pub(super) fn hear(&self, later_s: f64) -> (f64, f64) {
        let samples = |seconds: f64| (seconds * self.rate_hz).round() as isize;
        let (later, reach) = (samples(self.apart_s + later_s), samples(self.max_delay_s));
        let each = (self.channels.iter()).map(|(data, t)| t.best_match(data, later, reach));
        each.fold((0.0, 0.0), |(sum, _), (energy, delay)| {
            (sum + energy, delay as f64 / self.rate_hz)
        })
    }
}

impl Single {
    /// The data of `member` in `other`, for this single of the block `own`.
    pub(super) fn listener<'a>(
        &self,
        own: &Block,
        (other, member): (&'a Block, usize),
        max_delay_s: f64,
    ) -> Listener<'a> {
        let whitener = &other.spectra.whitener;
        let channel = |c: usize| (&other.series()[c][..], self.echo.template(whitener, c));
        Listener {
            channels: whitener.members[member].clone().map(channel).collect(),
            apart_s: own.spectra.start - other.spectra.start,
            max_delay_s,
            rate_hz: whitener.band.rate_hz,
        }
    }

    /// Whether a stronger one of `others`, whose data are taken `later_s`, lies over it. A search
    /// would take both for that one.
    pub(super) fn is_covered(&self, others: &[Self], later_s: f64) -> bool {
        let Event {
            time,
            frequency_hz,
            statistic,
            ..
        } = self.event;
        let stronger =
            (others.iter()).take_while(|other| other.is_loud && other.event.statistic > statistic);
        let mut footprints = stronger.map(|other| other.event.footprint());
        footprints.any(|at| at.span.contains(time + later_s) && at.band_hz.contains(&frequency_hz))
    }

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
            moments_s: (time_s, event.duration_s),
            energy: seed.energy,
            seeds: vec![(seed, [times_s[0] - margin_s, times_s[1] + margin_s])],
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

    /// The SNR² that noise in the other members gives a single of `member` with this `chance`.
    pub(super) fn echo_energy(&self, member: usize, chance: f64) -> f64 {
        let mut channels = self.detector().member_channels();
        channels.remove(member);
        let each = channels
            .iter()
            .map(|&count| count as f64 * (2.0 + DELAY_FREEDOM));
        chi_squared_quantile(chance, each.sum())
    }

    /// The event that a single's `candidate` is, if it passes the vetoes and the floor.
    pub(super) fn follow_echo(
        &self,
        block: &Block,
        slides: &Slides,
        candidate: &Candidate,
        request: Request,
    ) -> Option<Event> {
        let surroundings = Surroundings {
            pipeline: self,
            block,
            slides,
            candidates: &[],
            request,
        };
        let event = surroundings.fitted_event(candidate, &[])?;
        (event.passes_vetoes() && event.statistic >= request.floor).then_some(event)
    }

    /// A listener in each other member of `block`, for a single of `member`.
    pub(super) fn listeners<'a>(
        &self,
        block: &'a Block,
        member: usize,
        single: &Single,
    ) -> Vec<(usize, Listener<'a>)> {
        let others = (0..self.detector().members().len()).filter(|&other| other != member);
        let listener = |other: usize| {
            let max_delay_s = self.detector().max_delay_s(member, other);
            (other, single.listener(block, (block, other), max_delay_s))
        };
        others.map(listener).collect()
    }

    /// Whether the other members echo a single of `member` as loudly as far slides ask, when each
    /// one's data are taken `offsets_s` later.
    fn is_echoed(&self, block: &Block, member: usize, single: &Single, offsets_s: &[f64]) -> bool {
        let listeners = self.listeners(block, member, single);
        let heard = listeners.iter().map(|(other, listener)| {
            let later_s = offsets_s.get(*other).zip(offsets_s.get(member));
            listener
                .hear(later_s.map_or(0.0, |(other_s, own_s)| other_s - own_s))
                .0
        });
        heard.sum::<f64>() >= self.echo_energy(member, Profile::FAR_ECHO_CHANCE)
    }

    /// For each member, its loud `singles` in `block` that no other member echoes.
    pub(super) fn glitches(&self, block: &Block, singles: &[Vec<Single>]) -> Vec<Glitches> {
        let of_member = |(member, singles): (usize, &Vec<Single>)| {
            let lone = singles.iter().filter(|single| single.is_loud);
            let lone = lone.filter(|single| !self.is_echoed(block, member, single, &[]));
            Glitches {
                list: lone
                    .map(|s| (s.event.time, s.event.shape(), s.event.snr))
                    .collect(),
                live_s: block.live_s(),
            }
        };
        singles.iter().enumerate().map(of_member).collect()
    }
}

impl Scene {
    pub(super) fn request(&self, floor: f64, detail: Detail) -> Request<'_> {
        Request {
            floor,
            detail,
            glitches: &self.glitches,
        }
    }

    /// Whether another member's single lies over this one of `member`, at these offsets.
    pub(super) fn covers(
        &self,
        member: usize,
        single: &Single,
        offset_s: impl Fn(usize) -> f64,
    ) -> bool {
        let mut others = self
            .singles
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != member);
        others
            .any(|(other, singles)| single.is_covered(singles, offset_s(other) - offset_s(member)))
    }

    /// Whether far slides would find `event`, of the data or of a near slide.
    pub(super) fn far_slides_find(&self, event: &Event) -> bool {
        let offsets_s = &event.standing.offsets_s;
        let offset_s = |member: usize| offsets_s.get(member).copied().unwrap_or(0.0);
        let leads = |(member, singles): (usize, &Vec<Single>)| {
            singles.iter().any(|single| {
                let apart_s = (single.event.time - event.time - offset_s(member)).abs();
                apart_s < event.reach_s().max(single.event.reach_s())
                    && !self.covers(member, single, offset_s)
                    && (self.pipeline).is_echoed(&self.block, member, single, offsets_s)
            })
        };
        event.passes_vetoes()
            && event.statistic >= self.pipeline.tuning.far_floor()
            && self.singles.iter().enumerate().any(leads)
    }
}
