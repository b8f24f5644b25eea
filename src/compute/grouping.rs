//! From terms to candidates.
//!
//! A burst lights every tile that touches it, and a long box may hold several bursts. So the data
//! are first explained by tiles that do not overlap, the *cores*. From the smallest tile up, one
//! takes the place of the cores within it if it is more probable than they are together. Certain
//! cores that touch are one candidate, and each term then adds to the candidate that it lies on.

use nalgebra::DMatrix;

use super::candidate::{gap, ringing};
use super::placed::{Kind, Placed};
use super::tiling::Tiling;
use super::{Candidate, KEPT_CHANNELS, ModePixel, Start, Task, Term};
use crate::statistics::{hull, log_sum_exp, moments};
use crate::transform::widen;

/// Noise reaches this log evidence about once in two days.
const CERTAIN: f64 = 5.0;
/// A tile holds only a part of a loud burst. So a larger one must also gain this share of their log
/// evidence beyond [`LOUD`] to replace one core, and twice that to replace several.
const MISFIT: f64 = 0.25;
const LOUD: f64 = 20.0;
/// Loud bursts with this much quiet time between them are separate.
const QUIET_S: f64 = 1.0;
/// Cores touch across these gaps, besides a share of their own size.
const GAP_S: f64 = 0.1;
const GAP_HZ: f64 = 32.0;
/// A tile that is longer than this can hold two separate bursts.
const LONG_S: f64 = 0.5;
/// The time beyond which the whitening filter's ringing falls as a cube.
const RINGING_S: f64 = 0.09;
/// Only the strongest terms are grouped when the data are nothing like the noise.
const MAX_TERMS: usize = 30_000;

impl Placed<'_> {
    fn is_certain(&self) -> bool {
        self.log_evidence >= CERTAIN
    }

    fn shares_band(&self, other: &Self) -> bool {
        gap(self.band_hz, other.band_hz) < GAP_HZ + self.seed.height_hz + other.seed.height_hz
    }

    fn touches(&self, other: &Self) -> bool {
        let reach_s = GAP_S + self.width_s.min(other.width_s);
        gap(self.times_s, other.times_s) < reach_s && self.shares_band(other)
    }

    /// Whether this is a long tile that may hold the whole burst of a loud and far shorter `core`.
    /// Their bands need not overlap: in uneven noise, a wide tile's signal can lie beyond its edge.
    fn may_hold(&self, core: &Self) -> bool {
        let [own_s, its_s] = [self, core].map(|tile| tile.times_s[1] - tile.times_s[0]);
        own_s > LONG_S.max(4.0 * its_s)
            && core.log_evidence > LOUD
            && gap(self.times_s, core.times_s) <= 0.0
            && self.shares_band(core)
    }

    /// The most SNR² that the burst of a louder `core` may leave here from outside, through its own
    /// flanks, the whitening filter and this tile's window.
    fn leakage(&self, core: &Self) -> f64 {
        // With several bursts in it, a tile has more energy than each one's core.
        if core.seed.energy <= self.seed.energy && self.may_hold(core) {
            return (1.0 + MISFIT) * core.seed.energy;
        }
        if core.seed.energy <= self.seed.energy || !core.is_certain() || !self.shares_band(core) {
            return 0.0;
        }
        let (times_s, blur_s, scale_s) = match self.plane.packets_hz {
            Some(_) => (
                [self.seed.time_s; 2],
                core.width_s + self.width_s,
                RINGING_S,
            ),
            None => (
                self.times_s,
                core.width_s,
                RINGING_S.max(self.plane.bank.step_s()),
            ),
        };
        let apart_s = gap(times_s, core.times_s).max(0.0);
        let flank = 2.0 * core.seed.energy * (-(apart_s / blur_s).powi(2)).exp();
        flank + ringing(core.seed.energy, apart_s, scale_s)
    }

    /// The share of its energy that may have leaked from those of `cores` that it does not overlap.
    fn leaked_share(&self, cores: &[&Self]) -> f64 {
        let outside = cores.iter().filter(|core| !core.overlaps(self));
        outside.map(|core| self.leakage(core)).sum::<f64>() / self.seed.energy
    }
}

/// The candidates that `terms` make, by slide, and with the most evidence first.
pub(super) fn candidates(tiling: &Tiling, task: &Task, mut terms: Vec<Term>) -> Vec<Candidate> {
    (terms.iter_mut())
        .for_each(|term| term.log_evidence = tiling.bounded(&term.tile, term.log_evidence));
    // The order must not depend on how a backend has found them.
    terms.sort_unstable_by(
        |Term {
             tile: a,
             log_evidence: x,
             ..
         },
         Term {
             tile: b,
             log_evidence: y,
             ..
         }| {
            (a.slide.cmp(&b.slide))
                .then(y.total_cmp(x))
                .then_with(|| a.place().cmp(&b.place()))
        },
    );
    let mut all = Vec::new();
    for terms in terms.chunk_by(|a, b| a.tile.slide == b.tile.slide) {
        let slide = terms[0].tile.slide as usize;
        let placed = terms
            .iter()
            .take(MAX_TERMS)
            .map(|&term| Placed::new(tiling, term));
        let placed =
            placed.filter(|p| !task.slides.touches_removed(slide, p.anchor_s(), p.times_s));
        let first = all.len();
        for group in groups(&placed.collect::<Vec<_>>()) {
            let log_evidence = group.log_evidence();
            if log_evidence >= tiling.min_log_evidence {
                all.push(group.candidate(tiling, task, log_evidence));
            }
        }
        let evidence = |candidate: &Candidate| candidate.log_evidence.unwrap_or_default();
        all[first..].sort_by(|a, b| evidence(b).total_cmp(&evidence(a)));
    }
    all
}

/// Of `terms` that come strongest first, and in that order too.
fn cores<'a>(terms: &'a [Placed<'a>]) -> Vec<&'a Placed<'a>> {
    let mut by_size: Vec<&Placed> = terms.iter().collect();
    by_size.sort_by_key(|term| term.shape.height * term.shape.length);
    let mut cores: Vec<&Placed> = Vec::new();
    for term in by_size {
        let (mut best, mut together, mut loud, mut count) = (f64::MIN, 0.0, 0.0, 0);
        for core in cores.iter().filter(|core| core.overlaps(term)) {
            best = best.max(core.log_evidence);
            together += core.log_evidence.max(0.0);
            loud += (core.log_evidence - LOUD).max(0.0);
            count += usize::from(core.is_certain());
        }
        let needed = match best > 0.0 {
            true => together + MISFIT * count.min(2) as f64 * loud,
            false => best,
        };
        if term.log_evidence <= needed {
            continue;
        }
        // Each unit of SNR² gives at most half a unit of log evidence.
        let leaked = term.leaked_share(&cores);
        let gains = leaked < 0.5 && term.log_evidence - 0.5 * leaked * term.seed.energy > needed;
        if gains && !(loud > 0.0 && ties_bursts(term, &cores)) {
            cores.retain(|core| !core.overlaps(term));
            cores.push(term);
        }
    }
    cores.sort_by(|a, b| b.log_evidence.total_cmp(&a.log_evidence));
    cores
}

/// Whether `term` holds or touches two loud bursts with [`QUIET_S`] between them. Its Bayes factor
/// cannot tell, as the flank of one may be what lets it replace the other.
fn ties_bursts(term: &Placed, cores: &[&Placed]) -> bool {
    let is_near = |core: &&Placed| core.is_certain() && (core.overlaps(term) || core.touches(term));
    let mut near: Vec<&Placed> = cores.iter().copied().filter(is_near).collect();
    near.sort_by(|a, b| a.times_s[0].total_cmp(&b.times_s[0]));
    let has_loud = |side: &[&Placed]| side.iter().any(|core| core.log_evidence > LOUD);
    (1..near.len()).any(|place| {
        let (before, after) = near.split_at(place);
        let is_earlier = |core: &&Placed| after[0].times_s[0] - core.times_s[1] > QUIET_S;
        before.iter().all(is_earlier) && has_loud(before) && has_loud(after)
    })
}

/// The cores and the terms of one candidate, strongest first.
#[derive(Default)]
struct Group<'a> {
    cores: Vec<&'a Placed<'a>>,
    terms: Vec<&'a Placed<'a>>,
}

fn groups<'a>(terms: &'a [Placed<'a>]) -> Vec<Group<'a>> {
    let cores = cores(terms);
    let certain = cores.partition_point(|core| core.is_certain());
    // Each core's group is named by its strongest core.
    let mut names: Vec<usize> = (0..cores.len()).collect();
    for (later, earlier) in (0..certain).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let (kept, lost) = (
            names[later].min(names[earlier]),
            names[later].max(names[earlier]),
        );
        if kept != lost && cores[later].touches(cores[earlier]) {
            names
                .iter_mut()
                .filter(|name| **name == lost)
                .for_each(|name| *name = kept);
        }
    }
    let mut groups: Vec<Group> = cores.iter().map(|_| Group::default()).collect();
    (cores.iter().zip(&names)).for_each(|(core, &name)| groups[name].cores.push(core));
    for term in terms {
        let Some(strongest) = cores.iter().position(|core| core.overlaps(term)) else {
            continue;
        };
        let is_core = std::ptr::eq(cores[strongest], term);
        // One that holds two bursts, or the flank of a louder one, is evidence for neither.
        let is_shared = (0..certain).any(|other| {
            names[other] != names[strongest]
                && (cores[other].overlaps(term) || term.may_hold(cores[other]))
        });
        let louder = &cores[..names[strongest].min(certain)];
        if is_core || !(is_shared || term.leaked_share(louder) > 0.1) {
            groups[names[strongest]].terms.push(term);
        }
    }
    groups.retain(|group| !group.terms.is_empty());
    groups
}

impl Group<'_> {
    fn log_evidence(&self) -> f64 {
        log_sum_exp(self.terms.iter().map(|term| term.log_evidence))
    }

    fn candidate(&self, tiling: &Tiling, task: &Task, log_evidence: f64) -> Candidate {
        let (best, cores) = (self.terms[0], || self.cores.iter());
        let around = |of: fn(&Placed) -> [f64; 2]| {
            cores()
                .map(|core| of(core))
                .fold([f64::MAX, f64::MIN], hull)
        };
        // Two points have the spread of a core's energy.
        let points = cores().flat_map(|core| {
            let spread_s = core.plane.packets_hz.map_or(1.0, |_| 0.5_f64.sqrt()) * core.width_s;
            [-spread_s, spread_s].map(|offset_s| (core.seed.time_s + offset_s, core.seed.energy))
        });
        let first_of = |kind: Kind| self.terms.iter().find(|term| term.kind() == kind);
        let starts = [Kind::Packet, Kind::Box, Kind::Track]
            .into_iter()
            .filter_map(first_of);
        let mut starts: Vec<_> = starts
            .filter(|term| term.could_start_beside(best.log_evidence))
            .collect();
        starts.sort_by(|a, b| b.log_evidence.total_cmp(&a.log_evidence));
        let seed = |term: &&Placed| {
            let margin_s = term
                .seed
                .length_s
                .map_or(2.5 * term.width_s, |length_s| 0.4 * length_s);
            Start {
                seed: term.seed,
                times_s: [term.times_s[0] - margin_s, term.times_s[1] + margin_s],
            }
        };
        let (mean_time_s, duration_s) = moments(points);
        let packets = || self.terms.iter().filter(|term| term.kind() == Kind::Packet);
        let grid = &task.sky.grids[best.term.tile.plane as usize];
        Candidate {
            slide: best.term.tile.slide as usize,
            anchor_s: self.cores[0].anchor_s(),
            log_evidence: Some(log_evidence),
            terms: (self.terms.iter())
                .map(|own| (own.term.tile.place(), own.log_evidence))
                .collect(),
            statistic: None,
            is_certain: self.cores[0].is_certain(),
            times_s: around(|core| core.times_s),
            band_hz: around(|core| core.band_hz),
            mean_time_s,
            duration_s,
            energy: best
                .seed
                .energy
                .max(cores().map(|core| core.seed.energy).sum()),
            direction: grid.directions.get(best.term.direction as usize).copied(),
            starts: starts.into_iter().map(seed).collect(),
            peak_pixel: 2.0 * f64::from(packets().map(|p| p.term.likelihood).fold(0.0, f32::max)),
            pixels: packets().count().max(best.shape.pixels() as usize),
            mode_pixels: self.mode_pixels(tiling, task),
            ringing_s: None,
        }
    }

    fn mode_pixels(&self, tiling: &Tiling, task: &Task) -> Vec<ModePixel> {
        let (n, is_one_site) = (tiling.channels(), tiling.members.len() == 1);
        let strongest = self.terms.iter().find(|term| term.kind() == Kind::Packet);
        let Some(strongest) = strongest.filter(|_| is_one_site && (2..=KEPT_CHANNELS).contains(&n))
        else {
            return Vec::new();
        };
        // Every other layer and column are as far apart as WDM pixels, and the fainter ones matter little.
        let place = |p: &Placed| {
            (
                p.term.tile.plane,
                p.shape.first_layer % 2,
                p.term.tile.column % 2,
            )
        };
        let principal = self
            .terms
            .iter()
            .filter(|term| place(term) == place(strongest));
        let pixel = |packet: &&Placed| {
            let noise = task
                .noise
                .layer(packet.term.tile.plane as usize, packet.shape.layers().start);
            let [whitening, covariance] = [noise.whitening, noise.covariance]
                .map(|matrix| DMatrix::from_row_iterator(n, n, matrix.iter().copied().map(widen)));
            let values =
                DMatrix::from_iterator(n, 1, packet.term.pixel[..n].iter().copied().map(widen));
            // A strain h gives y = Mh.
            ModePixel {
                whitener: (&whitening * covariance).transpose().as_slice().to_vec(),
                amplitudes: (whitening * values).as_slice().to_vec(),
            }
        };
        principal.take(8).map(pixel).collect()
    }
}
