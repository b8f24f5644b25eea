//! A network's slides along the whole run. A slide costs a short matched filter for each single,
//! and a fit for the few that the other members echo.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::ptr::from_ref;

use rayon::prelude::*;

use super::ring::Ring;
use super::{PreparedBlocks, noise_event, prepared_blocks};
use crate::compute::{Candidate, Slides};
use crate::condition::Block;
use crate::judge::{NoiseEvent, Sample};
use crate::monitor::proceed;
use crate::search::echoes::{MatchedFilter, Partner};
use crate::search::{Background, Detail, PreparedBlock, Profile, Request, Run};
use crate::{Monitor, Result, Span};

/// The slides for which the chunks are loaded together. They move a member by about a block.
const BATCH: usize = 512;

/// Where one member's data come from in a slide.
#[derive(Clone, Copy)]
struct Source<'a> {
    prepared: &'a PreparedBlock,
    /// Its place among that block's members.
    member: usize,
    later_s: f64,
}

/// Time of the first member in which each has data from one block.
#[derive(Clone)]
struct Piece<'a> {
    span: Span,
    sources: Vec<Source<'a>>,
}

/// A single that the other members echo in `piece`.
struct Echoed<'a> {
    piece: Piece<'a>,
    candidate: Candidate,
    /// The single's own.
    statistic: f64,
}

/// The slides with these `numbers` of the time in `chunk`.
pub(super) fn slides(
    run: &Run,
    chunk: usize,
    numbers: Range<usize>,
    monitor: &dyn Monitor,
) -> Result<Background> {
    let (ring, members) = (&run.deep_slides.ring, run.detector.members().len());
    let (own, mut background) = (prepared_blocks(run, chunk, monitor)?, Background::default());
    for first in numbers.clone().step_by(BATCH).filter(|_| !own.is_empty()) {
        let batch = first..numbers.end.min(first + BATCH);
        let mut loaded = BTreeMap::new();
        for shift_s in batch.clone().filter_map(|number| ring.shift_s(number, 2)) {
            for (&arc, steps) in
                (ring.arcs_of(chunk).iter()).flat_map(|a| (1..members).map(move |s| (a, s)))
            {
                for (other, _) in ring.opposite(arc, arc.span, steps as f64 * shift_s) {
                    if let Entry::Vacant(place) = loaded.entry(other.chunk) {
                        place.insert(prepared_blocks(run, other.chunk, monitor)?);
                    }
                }
            }
        }
        let each = own.par_iter().map(|prepared| {
            let shifts_s = (batch.clone()).filter_map(|n| ring.shift_s(n, prepared.singles.len()));
            let pieces =
                shifts_s.flat_map(|shift_s| pieces(ring, chunk, prepared, shift_s, &loaded));
            search(prepared, pieces, monitor)
        });
        for (prepared, sample) in own.iter().zip(each.collect::<Result<Vec<_>>>()?) {
            let members = prepared.pipeline.detector().name();
            background.stratum(members).far.absorb(sample);
        }
    }
    Ok(background)
}

/// The live time of `prepared`, whose members are each moved `shift_s` further than the one before.
fn pieces<'a>(
    ring: &Ring,
    chunk: usize,
    prepared: &'a PreparedBlock,
    shift_s: f64,
    loaded: &'a BTreeMap<usize, PreparedBlocks>,
) -> Vec<Piece<'a>> {
    let members = prepared.pipeline.detector().members();
    let mut all = Vec::new();
    for &own in ring.arcs_of(chunk) {
        let unshifted = |span| Piece {
            span,
            sources: vec![Source {
                prepared,
                member: 0,
                later_s: 0.0,
            }],
        };
        let spans = prepared
            .block
            .live
            .iter()
            .filter_map(|live| live.intersection(own.span));
        let mut pieces: Vec<Piece> = spans.map(unshifted).collect();
        for (steps, wanted) in members.iter().enumerate().skip(1) {
            for piece in std::mem::take(&mut pieces) {
                for (arc, later_s) in ring.opposite(own, piece.span, steps as f64 * shift_s) {
                    let there = Span::new(piece.span.start + later_s, piece.span.end + later_s);
                    for prepared in loaded[&arc.chunk].iter() {
                        let mut on = prepared.pipeline.detector().members().iter();
                        let Some(member) = on.position(|on| on.name() == wanted.name()) else {
                            continue;
                        };
                        let shared = |live: &Span| live.intersection(there)?.intersection(arc.span);
                        pieces.extend(prepared.block.live.iter().filter_map(shared).map(|span| {
                            Piece {
                                span: Span::new(span.start - later_s, span.end - later_s),
                                sources: [
                                    &piece.sources[..],
                                    &[Source {
                                        prepared,
                                        member,
                                        later_s,
                                    }],
                                ]
                                .concat(),
                            }
                        }));
                    }
                }
            }
        }
        all.append(&mut pieces);
    }
    all
}

/// The noise events in `pieces` of `prepared`.
fn search<'a>(
    prepared: &'a PreparedBlock,
    pieces: impl Iterator<Item = Piece<'a>>,
    monitor: &dyn Monitor,
) -> Result<Sample> {
    let (pipeline, start) = (&*prepared.pipeline, prepared.block.spectra.start);
    let least = |member: usize| pipeline.echo_energy(member, Profile::FAR_ECHO_CHANCE);
    let least: Vec<f64> = (0..prepared.singles.len()).map(least).collect();
    let mut filters = HashMap::new();
    let (mut duration_s, mut echoes) = (0.0, Vec::<Echoed>::new());
    for piece in pieces {
        duration_s += piece.span.duration_s();
        let earlier = echoes.len();
        for (leader, own) in piece.sources.iter().enumerate() {
            for single in &own.prepared.singles[own.member] {
                let time = single.event.time - own.later_s;
                if !piece.span.contains(time) {
                    continue;
                }
                let others =
                    (piece.sources.iter().enumerate()).filter(|&(place, _)| place != leader);
                let key =
                    |other: &Source| (from_ref(single), from_ref(other.prepared), other.member);
                for (place, other) in others.clone() {
                    filters.entry(key(other)).or_insert_with(|| {
                        let max_delay_s = pipeline.detector().max_delay_s(leader, place);
                        MatchedFilter::new(
                            single,
                            &own.prepared.block,
                            &other.prepared.block,
                            other.member,
                            max_delay_s,
                        )
                    });
                }
                let partners = others.map(|(member, other)| Partner {
                    member,
                    filter: &filters[&key(other)],
                    singles: &other.prepared.singles[other.member],
                    later_s: other.later_s - own.later_s,
                });
                let Some(delay_s) = single.echo_delay_s(partners, least[leader]) else {
                    continue;
                };
                let new = Echoed {
                    piece: piece.clone(),
                    candidate: single.candidate(&own.prepared.block, 0, time - start, delay_s),
                    statistic: single.event.statistic,
                };
                let is_same = |other: &&mut Echoed| {
                    (other.candidate).overlaps(new.candidate.times_s, new.candidate.band_hz)
                };
                // Of two members' singles in one place, the stronger is the better start.
                match echoes[earlier..].iter_mut().find(is_same) {
                    Some(other) if other.statistic >= new.statistic => {}
                    Some(other) => *other = new,
                    None => echoes.push(new),
                }
            }
        }
    }
    let each = echoes.par_iter().map(|echoed| {
        proceed(monitor)?;
        Ok(follow(prepared, &echoed.piece, &echoed.candidate))
    });
    let events = each
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect();
    Ok(Sample { duration_s, events })
}

/// The noise event that a `candidate` is in `piece`, if any.
fn follow(prepared: &PreparedBlock, piece: &Piece, candidate: &Candidate) -> Option<NoiseEvent> {
    let sources = || piece.sources.iter();
    let blocks: Vec<_> = sources()
        .map(|s| (&s.prepared.block, s.member, s.later_s))
        .collect();
    let glitches = sources().map(|s| s.prepared.glitches[s.member].taken_later(s.later_s));
    let (block, glitches) = (Block::gather(&blocks)?, glitches.collect::<Vec<_>>());
    let request = Request {
        floor: prepared.pipeline.tuning.far_floor(),
        detail: Detail::Rank,
        glitches: &glitches,
    };
    let event =
        (prepared.pipeline).follow_echo(&block, &Slides::zero_lag(&block), candidate, request)?;
    let offsets_s: Vec<f64> = sources().map(|source| source.later_s).collect();
    Some(noise_event(&event, &offsets_s, true))
}
