//! The data that one burst is fitted to: enough to hold it, and nothing that is not its own.

use super::components::Components;
use super::envelope::Envelope;
use super::fences::{Fence, fences};
use super::fit::misfit::FAINT;
use super::{Fit, Footprint, Geometry, Hypothesis, Segment, Summary, Window};
use crate::Span;
use crate::compute::{Candidate, Job, Slides};
use crate::condition::Block;
use crate::statistics::hull;

/// The data on each side of a burst of SNR 1 that hold the whitening filter's ringing. It falls as
/// the cube of the time.
const RINGING_S: f64 = 0.09;
/// Enough doublings to fill a block.
const MAX_MOVES: usize = 8;
/// A track that goes on this far outside its segment is worth a longer one.
const BEYOND_S: f64 = 0.5;
/// A neighbour with less of an inspiral's energy may be what that leaks into tiles off its track.
const LEAKED_SHARE: f64 = 0.01;
/// How far a burst goes on beyond its tiles.
const FLANK_S: f64 = 0.1;

/// What lies around a candidate.
pub(crate) struct Neighbourhood<'a> {
    pub(crate) block: &'a Block,
    pub(crate) slides: &'a Slides,
    /// All those of its slide.
    pub(crate) candidates: &'a [Candidate],
    /// The events that have been fitted already.
    pub(crate) louder: &'a [Footprint],
}

/// A candidate's on-source data: a window that grows with its burst.
pub(crate) struct OnSource<'a> {
    block: &'a Block,
    geometry: &'a Geometry,
    candidate: &'a Candidate,
    /// All those of its slide.
    candidates: &'a [Candidate],
    offsets_s: Vec<f64>,
    /// Louder events that are silenced in their own band, rather than avoided.
    glitches: Vec<Footprint>,
    /// The time in which every member has data, and that no louder event has taken.
    room_s: [f64; 2],
    /// Those that the burst has not run over.
    fences: Vec<Fence>,
    ringing_s: f64,
    window: Window,
    pub(crate) segment: Segment<'a>,
}

impl<'a> OnSource<'a> {
    /// The time on each side that holds the whitening filter's ringing, for a burst of this SNR².
    pub(crate) fn ringing_s(energy: f64) -> f64 {
        RINGING_S * energy.max(1.0).powf(1.0 / 6.0)
    }

    /// Around the seeds of `candidate`. `None` if their time is taken.
    pub(crate) fn new(
        geometry: &'a Geometry,
        candidate: &'a Candidate,
        neighbourhood: &Neighbourhood<'a>,
    ) -> Option<Self> {
        let &Neighbourhood {
            block,
            slides,
            candidates,
            louder,
        } = neighbourhood;
        let offsets_s = slides.offsets_s(candidate.slide, candidate.anchor_s);
        let (glitches, events): (Vec<_>, Vec<_>) = louder
            .iter()
            .cloned()
            .partition(|event| event.band_hz.end.is_finite());
        let seconds = |span: Span| [span.start, span.end].map(|time| time - block.spectra.start);
        let gaps = gaps(block)
            .into_iter()
            .map(seconds)
            .chain(slides.removed_s.iter().copied());
        let gaps = gaps.flat_map(|gap_s| {
            offsets_s
                .iter()
                .map(move |offset_s| gap_s.map(|time_s| time_s - offset_s))
        });
        let taken = gaps.chain(events.iter().map(|event| seconds(event.span)));
        let room_s = taken.fold([f64::MIN, f64::MAX], |room_s, taken_s| {
            narrowed(room_s, candidate.anchor_s, taken_s)
        });
        let ringing_s = Self::ringing_s(candidate.energy);
        let fences = fences(candidate.times_s, candidate.energy, candidates);
        let wanted_s = (candidate.starts.iter())
            .map(|start| start.times_s)
            .reduce(hull)
            .filter(|_| room_s[0] < room_s[1])?;
        let window = window(
            wanted_s,
            ringing_s,
            fenced(room_s, candidate.anchor_s, &fences),
        );
        let segment = Segment::cut(block, window, &offsets_s, &glitches);
        Some(Self {
            block,
            geometry,
            candidate,
            candidates,
            offsets_s,
            glitches,
            room_s,
            fences,
            ringing_s,
            window,
            segment,
        })
    }

    /// A first hypothesis for each seed, with whether it is on a track.
    pub(crate) fn starts(&self) -> Vec<(bool, Hypothesis)> {
        let ([first_s, last_s], geometry) = (self.window.ends_s(), self.geometry);
        let seeds = (self.candidate.starts.iter())
            .map(|start| start.seed)
            .filter(|seed| (first_s..last_s).contains(&seed.time_s));
        seeds
            .map(|seed| {
                (
                    seed.track.is_some(),
                    Hypothesis::from_seed(&self.segment, geometry, &seed),
                )
            })
            .collect()
    }

    /// Moves and lengthens the segment until it holds the whole burst, and fits that again.
    pub(crate) fn grow(&mut self, mut best: Hypothesis) -> Hypothesis {
        let geometry = self.geometry;
        for moves in 0..MAX_MOVES {
            let fit = Fit::new(&self.segment, geometry, best.clone());
            let summary = fit.summary();
            let extent_s @ [first_s, last_s] = fit.extent_s(&summary);
            let off_track = self.off_track(&fit, &summary, extent_s);
            (self.fences).retain(|fence| !(first_s..last_s).contains(&fence.neighbour_s));
            // A faint fit's extent grows with any noise that it is given.
            let is_loud = best.envelope.energy > FAINT;
            let crossed = |fence: &&mut Fence| is_loud && (first_s..last_s).contains(&fence.at_s);
            (self.fences.iter_mut().filter(crossed)).for_each(|fence| *fence = fence.moved_back());
            self.fences.extend(off_track);
            // Some noise on each side shows the fit where the burst ends.
            let margin_s = 0.1 * (last_s - first_s);
            let room_s = fenced(self.room_s, self.candidate.anchor_s, &self.fences);
            let next = window(
                [first_s - margin_s, last_s + margin_s],
                self.ringing_s,
                room_s,
            );
            // It may shrink once, which saves work on the sky.
            let too_long = moves == 0 && next.duration_s() < 0.6 * self.window.duration_s();
            if !too_long && !self.window.falls_short_of(next, extent_s) {
                break;
            }
            self.window = next;
            self.segment = Segment::cut(self.block, next, &self.offsets_s, &self.glitches);
            best = best.resumed(&self.segment, geometry, !too_long);
        }
        self.follow_inspiral(best)
    }

    /// The components of the wave that `fit` has taken the strongest of, if it has more within
    /// `times_s`. See [`Components::find`] for `is_wave`.
    pub(crate) fn components(
        &self,
        fit: &Fit,
        times_s: [f64; 2],
        is_wave: impl Fn(&Fit, f64) -> bool,
    ) -> Option<Components<'a>> {
        let geometry = self.geometry;
        let near = (self.candidates.iter())
            .filter(|other| other.is_certain && other.overlaps(times_s, Job::ALL_HZ));
        let all_s = near.map(|other| other.times_s).reduce(hull)?;
        let all_s @ [first_s, last_s] = all_s.map(|s| s.clamp(self.room_s[0], self.room_s[1]));
        let times_s = hull(times_s, all_s);
        if self.window.holds(all_s) {
            return Components::find(&self.segment, geometry, fit, times_s, is_wave);
        }
        // The first component's fence towards a third burst may run through the second.
        let fences = fences(all_s, self.candidate.energy, self.candidates);
        let room_s = fenced(self.room_s, self.candidate.anchor_s, &fences);
        let wanted_s = hull([first_s - FLANK_S, last_s + FLANK_S], self.window.ends_s());
        // A part that the window cuts would lose its rest. Fitted by itself, it is joined whole.
        let wider = Some(Window::covering(wanted_s, room_s)).filter(|wider| wider.holds(all_s))?;
        let segment = Segment::cut(self.block, wider, &self.offsets_s, &self.glitches);
        let first = fit.hypothesis.clone().optimised(&segment, geometry);
        let first = Fit::new(&segment, geometry, first);
        Components::find(&segment, geometry, &first, times_s, is_wave)
    }

    /// The times that `fit` takes up, short of any other burst that they would run over.
    pub(crate) fn extent_s(&self, fit: &Fit, summary: &Summary) -> [f64; 2] {
        let extent_s = fit.extent_s(summary);
        let off_track = self.off_track(fit, summary, extent_s);
        fenced(extent_s, self.candidate.anchor_s, &off_track)
    }

    /// An inspiral's extent is a forecast, which says nothing of a burst that lies off its track.
    /// These are the fences of those within that extent.
    fn off_track(&self, fit: &Fit, summary: &Summary, [first_s, last_s]: [f64; 2]) -> Vec<Fence> {
        let Some(inspiral) = fit.hypothesis.envelope.as_inspiral() else {
            return Vec::new();
        };
        let merger_s = self.merger_s(&inspiral);
        let is_off = |fence: &&Fence| {
            let apart_s = self.segment.time_at(fence.neighbour_s) - summary.time;
            (first_s..last_s).contains(&fence.neighbour_s)
                && fence.energy > LEAKED_SHARE * inspiral.energy
                && apart_s.abs() > 3.0 * summary.duration_s
                && !fence.is_on(&inspiral, merger_s)
        };
        let off = self.fences.iter().filter(is_off);
        off.map(|fence| fence.moved_back()).collect()
    }

    /// When an `inspiral` leaves the band.
    fn merger_s(&self, inspiral: &Envelope) -> f64 {
        inspiral.time_at(self.block.spectra.whitener.band.high_hz)
    }

    /// A long inspiral gives many candidates, and each one's outline shrinks to its own segment.
    /// So the segment is lengthened along the track, over its pieces, for as long as that pays. In
    /// steps, as a piece foretells the phase for only about its own length.
    fn follow_inspiral(&mut self, mut best: Hypothesis) -> Hypothesis {
        let (geometry, band) = (self.geometry, self.block.spectra.whitener.band);
        let band_hz = [band.low_hz, band.high_hz];
        for _ in 0..MAX_MOVES {
            let Some(inspiral) = best.envelope.as_inspiral() else {
                break;
            };
            let (start_s, merger_s) = (inspiral.time_at(band.low_hz), self.merger_s(&inspiral));
            let ([first_s, last_s], length_s) = (self.window.ends_s(), self.window.duration_s());
            let mut others = self.fences.clone();
            others.retain(|fence| !fence.is_on(&inspiral, merger_s));
            let room_s = fenced(self.room_s, self.candidate.anchor_s, &others);
            let end_s = (merger_s + self.ringing_s)
                .min(last_s + length_s)
                .min(room_s[1]);
            let wanted_s = [start_s.max(first_s - length_s), end_s];
            // If it cannot have all that, it keeps the end.
            let longest_s = Window::covering(wanted_s, room_s).duration_s();
            let next = Window::covering([wanted_s[0].max(end_s - longest_s), end_s], room_s);
            let [next_first_s, next_last_s] = next.ends_s();
            if next_first_s.max(start_s) > first_s - BEYOND_S
                && next_last_s.min(merger_s) < last_s + 0.1 * BEYOND_S
            {
                break;
            }
            let segment = Segment::cut(self.block, next, &self.offsets_s, &self.glitches);
            let longer = Hypothesis {
                envelope: inspiral.spanning(next.ends_s(), band_hz),
                ..best.clone()
            };
            let longer = longer.resumed(&segment, geometry, true);
            if longer.log_posterior() <= best.log_posterior() {
                break;
            }
            (best, self.window, self.segment) = (longer, next, segment);
        }
        best
    }
}

fn window(wanted_s: [f64; 2], ringing_s: f64, room_s: [f64; 2]) -> Window {
    let middle_s = 0.5 * (wanted_s[0] + wanted_s[1]);
    Window::covering(
        hull(wanted_s, [middle_s - ringing_s, middle_s + ringing_s]),
        room_s,
    )
}

fn fenced(room_s: [f64; 2], time_s: f64, fences: &[Fence]) -> [f64; 2] {
    (fences.iter()).fold(room_s, |room_s, fence| {
        narrowed(room_s, time_s, [fence.at_s; 2])
    })
}

/// The part of `room_s` around `time_s` that `taken_s` leaves. It is empty if that holds `time_s`.
fn narrowed(room_s: [f64; 2], time_s: f64, taken_s: [f64; 2]) -> [f64; 2] {
    let start_s = if taken_s[0] <= time_s {
        room_s[0].max(taken_s[1])
    } else {
        room_s[0]
    };
    let end_s = if taken_s[1] > time_s {
        room_s[1].min(taken_s[0])
    } else {
        room_s[1]
    };
    [start_s, end_s]
}

/// All time that has no whitened data. The padding is taken to have some if the core does there.
fn gaps(block: &Block) -> Vec<Span> {
    let padded = |live: &Span| {
        let padding_s = |meets: bool| if meets { Block::PADDING_S - 1.0 } else { 0.0 };
        Span::new(
            live.start - padding_s(live.start <= block.core.start),
            live.end + padding_s(live.end >= block.core.end),
        )
    };
    let all = block.core.widened(block.spectra.duration_s * 2.0);
    [
        all.without(block.live.iter().map(padded)),
        block.gates.clone(),
    ]
    .concat()
}
