//! Whether the other members of a network *echo* a single: a matched filter for its waveform finds
//! enough in their data, and no stronger single of theirs lies over it. The ranking's glitches and
//! both kinds of slide go by this one test.

use std::cell::LazyCell;

use num_complex::Complex64 as C64;

use super::single::Single;
use super::{Event, Pipeline, PreparedBlock, Profile};
use crate::condition::Block;
use crate::reconstruct::Template;
use crate::statistics::chi_squared_quantile;

/// What trying each delay adds to the two degrees of freedom of a match.
const DELAY_FREEDOM: f64 = 0.7;

/// One member's data in one block, with a single's waveform as that member would whiten it.
pub(super) struct MatchedFilter<'a> {
    channels: Vec<(&'a [C64], Template)>,
    /// From the data's block to the single's.
    apart_s: f64,
    max_delay_s: f64,
    rate_hz: f64,
}

impl<'a> MatchedFilter<'a> {
    /// For a `single` of the block `own`, in the data of `member` in the block `other`.
    pub(super) fn new(
        single: &Single,
        own: &Block,
        other: &'a Block,
        member: usize,
        max_delay_s: f64,
    ) -> Self {
        let whitener = &other.spectra.whitener;
        let channel = |c: usize| (&other.series()[c][..], single.echo.template(whitener, c));
        Self {
            channels: whitener.members[member].clone().map(channel).collect(),
            apart_s: own.spectra.start - other.spectra.start,
            max_delay_s,
            rate_hz: whitener.band.rate_hz,
        }
    }

    /// The greatest |⟨template|data⟩|² `later_s` after the single, which is an SNR², and its further
    /// delay in seconds (Allen and others, arXiv:gr-qc/0509116).
    fn best_match(&self, later_s: f64) -> (f64, f64) {
        let samples = |seconds: f64| (seconds * self.rate_hz).round() as isize;
        let (later, reach) = (samples(self.apart_s + later_s), samples(self.max_delay_s));
        let each = (self.channels.iter()).map(|(data, t)| t.best_match(data, later, reach));
        each.fold((0.0, 0.0), |(sum, _), (energy, delay)| {
            (sum + energy, delay as f64 / self.rate_hz)
        })
    }
}

/// Another member beside a single's own, in one slide.
pub(super) struct Partner<'a> {
    pub(super) member: usize,
    pub(super) filter: &'a MatchedFilter<'a>,
    /// Its own, strongest first.
    pub(super) singles: &'a [Single],
    /// How much later than the single's its data are taken.
    pub(super) later_s: f64,
}

impl Single {
    /// If the `partners` echo it with the SNR² `least`: its further delay at the first member.
    pub(super) fn echo_delay_s<'a>(
        &self,
        mut partners: impl Iterator<Item = Partner<'a>> + Clone,
        least: f64,
    ) -> Option<f64> {
        let (mut energy, mut delay_s) = (0.0, 0.0);
        for partner in partners.clone() {
            let (own, own_delay_s) = partner.filter.best_match(partner.later_s);
            energy += own;
            delay_s += own_delay_s * f64::from(partner.member == 0);
        }
        (energy >= least && !partners.any(|partner| self.is_covered(&partner))).then_some(delay_s)
    }

    /// Whether a stronger single of `partner` lies over it. A search would take both for that one.
    fn is_covered(&self, partner: &Partner) -> bool {
        let own = &self.event;
        let stronger = (partner.singles.iter())
            .take_while(|other| other.is_loud && other.event.statistic > own.statistic);
        stronger.map(|other| other.event.footprint()).any(|at| {
            at.span.contains(own.time + partner.later_s) && at.band_hz.contains(&own.frequency_hz)
        })
    }
}

/// A single of `member`, ready to be matched in the other members of its own block.
pub(super) struct InBlock<'a> {
    single: &'a Single,
    member: usize,
    filters: Vec<(usize, MatchedFilter<'a>)>,
}

impl<'a> InBlock<'a> {
    pub(super) fn new(
        pipeline: &Pipeline,
        block: &'a Block,
        member: usize,
        single: &'a Single,
    ) -> Self {
        let detector = pipeline.detector();
        let others = (0..detector.members().len()).filter(|&other| other != member);
        let filter = |other: usize| {
            let max_delay_s = detector.max_delay_s(member, other);
            (
                other,
                MatchedFilter::new(single, block, block, other, max_delay_s),
            )
        };
        Self {
            single,
            member,
            filters: others.map(filter).collect(),
        }
    }

    /// [`Single::echo_delay_s`], when each member has these `singles`, and its data are taken
    /// `offsets_s` later. Either list may be empty.
    pub(super) fn echo_delay_s(
        &self,
        singles: &[Vec<Single>],
        offsets_s: &[f64],
        least: f64,
    ) -> Option<f64> {
        let offset_s = |member: usize| offsets_s.get(member).copied().unwrap_or(0.0);
        let partners = self.filters.iter().map(|(other, filter)| Partner {
            member: *other,
            filter,
            singles: singles.get(*other).map_or(&[], Vec::as_slice),
            later_s: offset_s(*other) - offset_s(self.member),
        });
        self.single.echo_delay_s(partners, least)
    }
}

impl Pipeline {
    /// The SNR² that noise in the other members gives a single of `member` with this `chance`.
    pub(super) fn echo_energy(&self, member: usize, chance: f64) -> f64 {
        let mut channels = self.detector().member_channels();
        channels.remove(member);
        let each = channels
            .iter()
            .map(|&count| count as f64 * (2.0 + DELAY_FREEDOM));
        chi_squared_quantile(chance, each.sum())
    }
}

impl PreparedBlock {
    /// Whether far slides would find `event`, of the data or of a near slide.
    pub(super) fn far_slides_find(&self, event: &Event) -> bool {
        let (pipeline, offsets_s) = (&*self.pipeline, &event.class.offsets_s);
        let leads = |(member, singles): (usize, &Vec<Single>)| {
            let offset_s = offsets_s.get(member).copied().unwrap_or(0.0);
            let is_there = |single: &&Single| {
                let apart_s = (single.event.time - event.time - offset_s).abs();
                apart_s < event.reach_s().max(single.event.reach_s())
            };
            let least = LazyCell::new(|| pipeline.echo_energy(member, Profile::FAR_ECHO_CHANCE));
            singles.iter().filter(is_there).any(|single| {
                let matched = InBlock::new(pipeline, &self.block, member, single);
                matched
                    .echo_delay_s(&self.singles, offsets_s, *least)
                    .is_some()
            })
        };
        event.passes_vetoes()
            && event.statistic >= pipeline.tuning.far_floor()
            && self.singles.iter().enumerate().any(leads)
    }
}
