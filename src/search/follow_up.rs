//! From a candidate to a fitted and judged event.

use super::event::{BackgroundClass, Claim, reach_s};
use super::joining::PAUSE_S;
use super::{Event, Pipeline, PolarisationEvidence, Profile};
use crate::compute::{Candidate, Slides};
use crate::condition::Block;
use crate::judge::{FitOdds, Glitches, Odds, Shape, Verdict, Vetoes};
use crate::reconstruct::{
    Fit, Footprint, Hypothesis, KeptMap, Location, Neighbourhood, OnSource, Summary,
};
use crate::{Direction, GpsTime, Rejection, Span};

/// How much is worked out for each event.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Detail {
    /// The statistic, unless the event fails a veto.
    Rank,
    Numbers,
    SkyMap,
    Waveform,
    /// Also how well each family of polarisations fits a loud event.
    Polarisations,
    /// Also the pictures.
    Everything,
}

impl Detail {
    /// How many more cells a map has than its integral needs. Coarser ones blur its outer regions.
    fn fineness(self) -> usize {
        match self {
            Self::Rank | Self::Numbers => 1,
            Self::SkyMap | Self::Waveform | Self::Polarisations => 10,
            Self::Everything => 32,
        }
    }
}

/// What is wanted of a block.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// Events below this are dropped. Between it and the threshold they are [`Rejection::Weak`].
    pub(crate) floor: f64,
    pub(crate) detail: Detail,
    /// For each member of a network, unless none are known.
    pub(crate) glitches: &'a [Glitches],
}

/// Everything that the candidates of one slide share.
pub(super) struct SlideData<'a> {
    pub(super) pipeline: &'a Pipeline,
    pub(super) block: &'a Block,
    pub(super) slides: &'a Slides,
    pub(super) candidates: &'a [Candidate],
    pub(super) request: Request<'a>,
}

/// A fit, with its statistic before the vetoes and what they say.
struct Judged<'a> {
    fit: &'a Fit<'a>,
    location: &'a Location,
    strength: f64,
    verdict: Verdict,
}

impl SlideData<'_> {
    /// The event that `candidate` is, in the data that the `louder` events leave.
    pub(super) fn fitted_event(
        &self,
        candidate: &Candidate,
        louder: &[Footprint],
    ) -> Option<Event> {
        let Pipeline {
            geometry, judge, ..
        } = self.pipeline;
        let neighbourhood = Neighbourhood {
            block: self.block,
            slides: self.slides,
            candidates: self.candidates,
            louder,
        };
        let mut on_source = OnSource::new(geometry, candidate, &neighbourhood)?;
        let starts = on_source.starts();
        let first = &starts
            .iter()
            .max_by(|a, b| a.1.log_posterior().total_cmp(&b.1.log_posterior()))?
            .1;
        let (own, most) = (candidate.statistic, first.log_posterior());
        // The costly steps are taken only for what may yet reach the floor.
        let least = own.map_or(
            judge.least_log_bayes(self.request.floor, candidate.log_evidence),
            |_| f64::NEG_INFINITY,
        );
        let blind = geometry.detector.channels() == 1;
        // A known source, or a detector that hardly tells directions apart, may pay nothing.
        let sharp = geometry.has_baseline() || geometry.detector.channels() >= 5;
        let sky_cost = Profile::LEAST_FIT_SKY_COST * f64::from(sharp && geometry.source.is_none());
        let if_promising = |hypothesis: &Hypothesis, on_source: &OnSource, most_gain: f64| {
            let rough = (hypothesis.log_posterior() + most_gain - sky_cost >= least)
                .then(|| hypothesis.coarse_integral(&on_source.segment, geometry));
            rough.filter(|rough| rough.log_bayes + most_gain >= least)
        };
        let log_odds = if_promising(first, &on_source, Profile::MOST_KIND_GAIN)?.log_odds;
        let screened_snr = judge.screen(log_odds).and_then(|_| {
            let polarised = first.polarised_log_odds(&on_source.segment, geometry);
            judge.screen(polarised.map_or(log_odds, |own| own.max(log_odds)))
        });
        let screened_snr =
            screened_snr.filter(|_| !first.may_be_inspiral(&on_source.segment, geometry));
        let location = if screened_snr.is_some() && self.request.detail == Detail::Rank {
            first.clone().unlocated()
        } else {
            let promising = |(tracked, start): &(bool, Hypothesis)| {
                start.log_posterior() >= most
                    || (*tracked && start.log_posterior() > Profile::least_track_start(most))
            };
            let fitted = starts
                .into_iter()
                .filter(promising)
                .map(|(_, start)| start.with_best_kind(&on_source.segment, geometry));
            let best = fitted.max_by(|a, b| a.log_posterior().total_cmp(&b.log_posterior()))?;
            if_promising(&best, &on_source, Profile::MOST_DIRECTION_GAIN)?;
            let best = on_source.grow(best);
            match blind {
                true => best.overhead(&on_source.segment, geometry),
                false => best.located(
                    &on_source.segment,
                    geometry,
                    self.request.detail >= Detail::SkyMap,
                ),
            }
        };
        let fit = Fit::new(&on_source.segment, geometry, location.best.clone());
        let odds = FitOdds {
            log_bayes: location.log_bayes,
            log_marginal: fit.log_marginal(),
            freedom: fit.freedom,
        };
        let strength = own.unwrap_or_else(|| judge.rank(odds, candidate.log_evidence));
        let summary = (strength >= self.request.floor).then(|| fit.summary())?;
        if self.has_strayed(candidate, &summary) {
            return None;
        }
        let odds = Odds {
            glitch_rate_hz: &|member, snr| self.glitch_rate_hz(candidate, &summary, member, snr),
            log_sky_share: location.log_sky_share,
            screened_snr,
        };
        let verdict = judge.verdict(&fit, strength, odds, &candidate.mode_pixels);
        let judged = Judged {
            fit: &fit,
            location: &location,
            strength,
            verdict,
        };
        Some(self.described(candidate, &on_source, judged, &summary))
    }

    /// The event of a `judged` fit, with any further components and its map. Those change no verdict
    /// and no statistic, so time slides need neither.
    fn described(
        &self,
        candidate: &Candidate,
        on_source: &OnSource,
        mut judged: Judged,
        summary: &Summary,
    ) -> Event {
        let Pipeline {
            geometry,
            judge,
            tuning,
            ..
        } = self.pipeline;
        let (fit, segment, detail) = (judged.fit, &on_source.segment, self.request.detail);
        let is_wave = judged.verdict.veto.is_none() && judged.verdict.statistic >= tuning.threshold;
        let components =
            (is_wave && candidate.statistic.is_none() && detail > Detail::Rank).then(|| {
                let [first_s, last_s] = fit.seen_extent_s(summary);
                let times_s = [first_s - PAUSE_S, last_s + PAUSE_S];
                on_source.components(fit, times_s, |own, log_odds| judge.admits(own, log_odds))
            });
        let components = components.flatten();
        let (whole, kept) =
            match (components.as_ref()).and_then(|all| all.located(detail.fineness())) {
                Some((sum, kept)) => (Some(sum), Some(kept)),
                None if detail < Detail::SkyMap => (None, None),
                None => {
                    let kept = (judged.location).kept_map(segment, geometry, detail.fineness());
                    let moved =
                        (kept.as_ref()).filter(|kept| !kept.best.is_aimed_like(&fit.hypothesis));
                    (
                        moved.map(|kept| Fit::new(segment, geometry, kept.best.clone())),
                        kept,
                    )
                }
            };
        match whole {
            None => self.build(candidate, on_source, judged, fit, summary, kept),
            Some(whole) => {
                judge.describe(&mut judged.verdict, &whole);
                self.build(candidate, on_source, judged, &whole, &whole.summary(), kept)
            }
        }
    }

    /// A fit that has left its seeds has found the flank of another burst, which has its own.
    fn has_strayed(&self, candidate: &Candidate, summary: &Summary) -> bool {
        !candidate.starts.iter().any(|start| {
            let [first, last] = start
                .times_s
                .map(|time_s| self.block.spectra.start + time_s);
            (Span::new(first, last).widened(Profile::STRAY_S + 2.0 * summary.duration_s))
                .contains(summary.time)
        })
    }

    /// How often `member` makes a glitch like this burst, which has `snr` there.
    fn glitch_rate_hz(
        &self,
        candidate: &Candidate,
        summary: &Summary,
        member: usize,
        snr: f64,
    ) -> f64 {
        let time =
            summary.time + self.slides.offsets_s(candidate.slide, candidate.anchor_s)[member];
        let own = Span::new(time, time).widened(reach_s(summary.duration_s));
        let glitches = self.request.glitches.get(member);
        glitches.map_or(0.0, |glitches| glitches.rate_hz(shape(summary), snr, own))
    }

    /// An event with what a fitted and an unfitted one have alike. It has no rank and no rate yet.
    pub(super) fn bare_event(
        &self,
        candidate: &Candidate,
        time: GpsTime,
        shape: Shape,
        direction: Direction,
    ) -> Event {
        let (detector, has_direction) = (
            self.pipeline.detector(),
            self.pipeline.judge.vetoes != Vetoes::Alone,
        );
        Event {
            time,
            id: String::new(),
            is_preliminary: false,
            duration_s: shape.duration_s,
            frequency_hz: shape.frequency_hz,
            bandwidth_hz: shape.bandwidth_hz,
            snr: 0.0,
            hrss: 0.0,
            hrss_error: None,
            ellipticity: 0.0,
            psi: 0.0,
            chirp_mass: None,
            statistic: 0.0,
            log_evidence: candidate.log_evidence,
            is_fitted: false,
            rejection: None,
            false_alarm_rate_hz: None,
            false_alarm_rate_without_itself_hz: None,
            p_value: None,
            louder_than_background: false,
            hardware_injection: None,
            direction,
            equatorial: detector
                .equatorial(direction, time)
                .filter(|_| has_direction),
            areas_deg2: None,
            signal_energy: 0.0,
            null_energy: 0.0,
            sphere: None,
            network: None,
            peak_pixel: candidate.peak_pixel,
            pixels: candidate.pixels,
            atoms: 0,
            polarisations: None,
            sky_map: None,
            waveform: None,
            portrait: None,
            echo: None,
            claim: Claim::default(),
            class: BackgroundClass {
                members: detector.name().to_owned(),
                echoed: false,
                offsets_s: self.slides.offsets_s(candidate.slide, candidate.anchor_s),
            },
        }
    }

    /// The event of the burst `whole`, which is the `judged` fit with any further components, from
    /// the peak of the map that is `kept`.
    fn build(
        &self,
        candidate: &Candidate,
        on_source: &OnSource,
        judged: Judged,
        whole: &Fit,
        summary: &Summary,
        kept: Option<KeptMap>,
    ) -> Event {
        let Pipeline { tuning, judge, .. } = self.pipeline;
        let Judged {
            fit,
            location,
            strength,
            verdict,
        } = judged;
        let (start, extent_s) = (self.block.spectra.start, on_source.extent_s(whole, summary));
        let (time, everything) = (
            summary.time.to_microsecond(),
            self.request.detail == Detail::Everything,
        );
        let hrss = summary.hrss
            * whole.uncorrected_strain()
            * (kept.as_ref()).map_or(location.typical_strain, |own| own.typical_strain);
        let kept = kept.filter(|_| self.request.detail >= Detail::SkyMap);
        let hrss_error =
            (kept.as_ref()).map(|own| hrss * fit.relative_hrss_error(own.strain_spread));
        let sky_map = kept.map(|own| own.map);
        let weak = (verdict.statistic < tuning.threshold).then_some(Rejection::Weak);
        let alone = judge.vetoes == Vetoes::Alone;
        let loud = self.request.detail >= Detail::Polarisations
            && !alone
            && fit.snr() >= Profile::POLARISATIONS_SNR;
        let polarisations = loud.then(|| fit.log_bayes_by_polarisation());
        let polarisations = polarisations.filter(|each| each.iter().all(|value| value.is_finite()));
        Event {
            snr: whole.snr(),
            hrss,
            hrss_error,
            ellipticity: summary.ellipticity,
            psi: summary.psi,
            chirp_mass: fit.chirp_mass(),
            statistic: verdict.statistic,
            is_fitted: true,
            rejection: verdict.veto.or(weak),
            areas_deg2: (sky_map.as_ref()).map(|map| (map.area_deg2(0.5), map.area_deg2(0.9))),
            signal_energy: whole.signal_energy(),
            null_energy: verdict.null_energy,
            sphere: verdict.sphere,
            network: verdict.network,
            atoms: whole.packets(),
            polarisations: polarisations.map(|[tensor, vector, scalar]| PolarisationEvidence {
                tensor,
                vector,
                scalar,
            }),
            sky_map,
            waveform: (self.request.detail >= Detail::Waveform).then(|| whole.waveform(summary)),
            portrait: everything.then(|| whole.portrait(summary)),
            claim: Claim {
                extent_s: extent_s.map(|time_s| start + time_s - time),
                strength,
                core_hz: fit.core_hz(),
                suspect: verdict.suspect,
                timing: Some(whole.timing(summary, extent_s)),
            },
            echo: (alone && !everything).then(|| fit.echo(summary)),
            ..self.bare_event(candidate, time, shape(summary), verdict.direction)
        }
    }
}

fn shape(summary: &Summary) -> Shape {
    Shape {
        frequency_hz: summary.frequency_hz,
        bandwidth_hz: summary.bandwidth_hz,
        duration_s: summary.duration_s,
    }
}
