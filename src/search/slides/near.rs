//! A network's slides within one block, each searched like the data themselves.
//!
//! A glitch would be a candidate in every slide. So the candidates come from data in which each member's loud
//! singles are silenced, and such a single is fitted only in the slides that echo it.

use rayon::prelude::*;

use super::noise_event;
use crate::compute::{Candidate, Job, Slides};
use crate::judge::Sample;
use crate::search::echoes::InBlock;
use crate::search::event::drop_repeats;
use crate::search::follow_up::SlideData;
use crate::search::single::Single;
use crate::search::{Detail, Event, PreparedBlock, Profile};
use crate::{Monitor, Result};

impl PreparedBlock {
    /// The noise events above `floor`.
    pub(in crate::search) fn near_slides(
        &self,
        floor: f64,
        monitor: &dyn Monitor,
    ) -> Result<Sample> {
        let (pipeline, tuning) = (&*self.pipeline, &self.pipeline.tuning);
        let (count, members) = (tuning.near_slides(), pipeline.detector().members().len());
        let slides = Slides::new(&self.block, members, 0..count, count);
        let Some(slides) = slides.filter(|_| pipeline.can_slide()) else {
            return Ok(Sample::default());
        };
        let quiet = self
            .block
            .silenced(self.loud_singles().map(|(member, single)| {
                let footprint = single.event.footprint();
                (member, footprint.span, footprint.band_hz)
            }));
        let job = Job::new(&quiet, &slides);
        let found = pipeline.candidates(&[job], monitor)?.remove(0);
        let (echoes, request) = (self.echoes(&slides), self.request(floor, Detail::Rank));
        let each = (0..slides.shifts_s.len()).into_par_iter().map(|slide| {
            let candidates = of_slide(&found.candidates, slide);
            let slide_data = SlideData {
                pipeline,
                block: &quiet,
                slides: &slides,
                candidates,
                request,
            };
            let (mut events, followed) =
                pipeline.events(&slide_data, candidates.iter(), Vec::new(), monitor)?;
            events.retain(|event| event.passes_vetoes() && event.statistic >= floor);
            for echo in of_slide(&echoes, slide) {
                events.extend(pipeline.follow_echo(&self.block, &slides, echo, request));
            }
            drop_repeats(&mut events);
            let noise = |e: &Event| noise_event(e, &e.class.offsets_s, self.far_slides_find(e));
            let live_s: f64 = slides.live_s(slide).iter().map(|[a, b]| b - a).sum();
            Ok(Sample {
                // A slide with too many candidates counts only as far as they were followed up.
                duration_s: live_s * followed,
                events: events.iter().map(noise).collect(),
            })
        });
        let mut all = Sample::default();
        (each.collect::<Result<Vec<_>>>()?.into_iter()).for_each(|sample| all.absorb(sample));
        Ok(all)
    }

    fn loud_singles(&self) -> impl Iterator<Item = (usize, &Single)> {
        let each = self.singles.iter().enumerate();
        each.flat_map(|(member, all)| all.iter().filter(|s| s.is_loud).map(move |s| (member, s)))
    }

    /// The loud singles that other members may confirm, by slide.
    fn echoes(&self, slides: &Slides) -> Vec<Candidate> {
        let (pipeline, block) = (&self.pipeline, &self.block);
        let mut echoes = Vec::new();
        for (member, single) in self.loud_singles() {
            let matched = InBlock::new(pipeline, block, member, single);
            let least = (pipeline.echo_energy(member, Profile::NEAR_ECHO_CHANCE))
                * (pipeline.tuning.settings.min_subnetwork_snr / Profile::SUBNETWORK_SNR)
                    .min(1.0)
                    .powi(3);
            for slide in 0..slides.shifts_s.len() {
                let own_s = single.event.time - block.spectra.start;
                let Some(time_s) = slides.first_time_s(slide, member, own_s) else {
                    break;
                };
                let offsets_s = slides.offsets_s(slide, time_s);
                if let Some(delay_s) = matched.echo_delay_s(&self.singles, &offsets_s, least)
                    && !slides.touches_removed(slide, time_s, [time_s; 2])
                {
                    echoes.push(single.candidate(block, slide, time_s, delay_s));
                }
            }
        }
        echoes.sort_by_key(|echo| echo.slide);
        echoes
    }
}

/// The part of `all`, which are sorted by slide, that is in `slide`.
fn of_slide(all: &[Candidate], slide: usize) -> &[Candidate] {
    let first = |slide: usize| all.partition_point(|candidate| candidate.slide < slide);
    &all[first(slide)..first(slide + 1)]
}
