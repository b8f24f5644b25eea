//! A glitch in one member of a network must not hide a wave.

use super::event::drop_repeats;
use super::joining::LONG_S;
use super::{Event, Pipeline, Request};
use crate::compute::{Candidate, Job};
use crate::condition::Block;
use crate::judge::Verdict;
use crate::reconstruct::OnSource;
use crate::{Monitor, Result, Span};

/// A long wave is sought again if some of it is this near a glitch.
const NEAR_S: f64 = 2.0;

impl Pipeline {
    /// Where one of three or more members has a glitch, the others are searched without it. A wave
    /// that they accept takes the glitch's place among `events`.
    pub(super) fn look_behind_glitches(
        &self,
        block: &Block,
        events: &mut Vec<Event>,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let members = self.detector().members().len();
        for suspect in (0..members).filter(|_| members > 2) {
            let glitches = events.iter().filter(|event| {
                event.claim.suspect == Some(suspect)
                    && event.claim.strength >= self.tuning.threshold
            });
            let hidden: Vec<Span> = glitches.map(|event| event.footprint().span).collect();
            if hidden.is_empty() {
                continue;
            }
            let others: Vec<usize> = (0..members).filter(|&member| member != suspect).collect();
            let known = others
                .iter()
                .filter_map(|&member| request.glitches.get(member));
            let glitches = &known.cloned().collect::<Vec<_>>();
            let (rest, request) = (
                self.subset(&others)?,
                Request {
                    glitches,
                    ..request
                },
            );
            let block = &block.subset(&others);
            let candidates = rest.rescan(block, monitor)?;
            let findings =
                rest.follow_within(block, &hidden, &candidates, Vec::new(), request, monitor)?;
            for mut wave in findings.events.into_iter().filter(Event::is_accepted) {
                let stands = |event: &Event| {
                    event.is_accepted()
                        && event.is_same_burst(&wave)
                        && !Verdict::is_beaten(event.statistic, wave.claim.strength)
                };
                if !events.iter().any(stands) {
                    events.retain(|event| !event.is_same_burst(&wave));
                    wave.class.members = self.detector().name().to_owned();
                    events.push(wave);
                }
            }
            drop_repeats(events);
        }
        Ok(())
    }

    /// A glitch cuts a long wave in two, or takes it into its own candidate. So where one of
    /// `candidates` goes far beyond a glitch, the block is searched again with that silenced.
    pub(super) fn look_across_glitches(
        &self,
        block: &Block,
        candidates: &[Candidate],
        events: &mut Vec<Event>,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let hole = |glitch: &Event| {
            let [first, last] = glitch
                .timing()
                .middle_s()
                .map(|time_s| glitch.time + time_s);
            let gate = block.gates.iter().find(|gate| gate.contains(glitch.time));
            *gate.unwrap_or(
                &Span::new(first, last).widened(OnSource::ringing_s(glitch.signal_energy)),
            )
        };
        let is_crossed = |glitch: &&Event| {
            let seconds = |span: Span| [span.start, span.end].map(|t| t - block.spectra.start);
            let [own_s, near_s] = [LONG_S, NEAR_S].map(|by_s| seconds(hole(glitch).widened(by_s)));
            candidates.iter().any(|candidate| {
                let [first_s, last_s] = candidate.times_s;
                candidate.is_certain
                    && candidate.overlaps(near_s, Job::ALL_HZ)
                    && (first_s < own_s[0] || own_s[1] < last_s)
            })
        };
        let is_loud = |e: &&Event| e.is_glitch() && e.claim.strength >= self.tuning.threshold;
        let glitches: Vec<&Event> = events.iter().filter(is_loud).filter(is_crossed).collect();
        if glitches.is_empty() {
            return Ok(());
        }
        let holes = (glitches.iter())
            .filter_map(|glitch| Some((glitch.claim.suspect?, hole(glitch), 0.0..f64::INFINITY)));
        let quiet = block.silenced(holes).with_gates_live();
        let spans: Vec<Span> = glitches.iter().map(|g| hole(g).widened(NEAR_S)).collect();
        let mut waves = self.search_again(&quiet, &spans, request, monitor)?;
        waves.retain(|wave| wave.is_accepted() && glitches.iter().any(|g| wave.outlasts(g)));
        events.append(&mut waves);
        drop_repeats(events);
        Ok(())
    }
}
