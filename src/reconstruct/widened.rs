//! The density over the sky that a map shows. It allows for what the integral over the sky takes as
//! known: the envelope, the model and the calibration.

use super::coherency::Coherency;
use super::degree::DegreePrior;
use super::envelope::{Envelope, Outline};
use super::fit::misfit::FAINT;
use super::geometry::Aim;
use super::leaks::Leaks;
use super::mixture::{Known, Mixture, log_added};
use super::sky_map::AdaptiveGrid;
use super::{Fit, Geometry, Hypothesis, Segment};
use crate::GpsTime;
use crate::statistics::highest;

/// A calibration factor: the least prior chance, in a map, that a burst of many packets is polarised,
/// as that of an axisymmetric source is.
const LEAST_POLARISED_SHARE: f64 = 0.1;
/// The same for a merger or an inspiral. Only precession gives a binary a second polarisation.
const BINARY_POLARISED_SHARE: f64 = 0.9;
/// A calibration factor: what a partly polarised burst's temperature gains, for each time that its
/// samples are counted too often.
const OVERCOUNT_TEMPERATURE: f64 = 0.03;
/// A calibration factor: what it gains in three or more members, for each number that is fitted
/// beyond the strong samples, over the SNR².
const EMPTY_TEMPERATURE: f64 = 2.0;
/// A calibration factor: the k/L of [`Hypothesis::overfit`] at the threshold. A smaller one counts in
/// proportion to its size.
const THRESHOLD_OVERFIT: f64 = 0.3;
/// Calibration factors: what a network's temperature gains for a misfit that the noise hides.
const RING_DOWN_TEMPERATURE: f64 = 0.25;
const TRACK_TEMPERATURE: f64 = 0.1;
/// A calibration factor: a lone sphere's share of those, as the misfit cannot pass for a delay there.
const SHARE_WITHOUT_DELAYS: f64 = 0.5;
/// A calibration factor: the SNR² above which a burst's details are heard.
const DETAIL_ENERGY: f64 = 400.0;
/// A log density this far below a map's peak rules its direction out.
const RULED_OUT: f64 = 15.0;

/// Hypotheses that are widened alike.
pub(super) struct Tempered<'a> {
    pub(super) exact: Mixture<'a>,
    /// The peak of `exact`.
    peak: Aim,
    /// With the errors of calibration and any degree of polarisation, if those matter.
    allowing: Option<Mixture<'a>>,
    /// It takes the place of both.
    coherency: Option<Coherency>,
    pub(super) temperature: f64,
    /// The SNR² of a burst with as sharp a map.
    sharpness: f64,
    top_hz: f64,
    log_weight: f64,
}

impl<'a> Tempered<'a> {
    fn new(exact: Mixture<'a>, time: GpsTime, peak: Aim) -> Self {
        let (segment, geometry) = (exact.segment, exact.geometry);
        let rough = exact.fitted(time, exact.winner(&peak), &peak).0;
        let (energy, overfit) = (rough.envelope.energy, rough.overfit(segment));
        let hidden = match geometry.has_baseline() {
            true => rough.envelope.hidden_misfit(),
            false => rough.envelope.hidden_misfit() * SHARE_WITHOUT_DELAYS,
        };
        let (is_loud, top_hz) = (energy > FAINT, geometry.finest_hz(&rough.envelope));
        let fit = (is_loud || geometry.detector.states_errors())
            .then(|| Fit::new(segment, geometry, rough));
        let coherency = fit.as_ref().filter(|_| is_loud).and_then(Coherency::new);
        let coherency = coherency.map(|own| own.tempered(1.0 + hidden));
        let fit = fit.filter(|_| coherency.is_none());
        let leaks = fit.as_ref().map(Leaks::new);
        let leaks = leaks.filter(|leaks| !leaks.segments.is_empty());
        let mut allowing = leaks.map(|leaks| exact.allowing(&leaks));
        let loud = fit.filter(|_| is_loud);
        // Two members place a polarised burst along their ring by the prior on its polarisation alone.
        // That of an axisymmetric source or an edge-on binary is linear, which has one free number, and
        // so half the slope.
        if (is_loud && segment.channels == 2)
            && let Some(linear) = exact.linear_bayes_factor().filter(|&linear| linear > 1.0)
        {
            let plain = allowing.unwrap_or_else(|| exact.copied());
            allowing = Some(plain.with_polarisation_freedom((2.0 / linear).max(1.0)));
        }
        let mut temperature = overfit + hidden + loud.as_ref().map_or(1.0, Fit::temperature);
        if let Some(fit) = loud.filter(|_| geometry.detector.members().len() > 2) {
            let samples = fit.samples();
            temperature +=
                EMPTY_TEMPERATURE * samples.empty_freedom() / fit.snr().powi(2).max(FAINT);
            // Thousands of samples that are taken as unpolarised would outweigh the null stream.
            if matches!(exact.rivals, [own] if own.polarisation.is_none())
                && let overcount = samples.overcount()
                && overcount > 1.0
            {
                let plain = allowing.unwrap_or_else(|| exact.copied());
                allowing = Some(plain.partly_polarised(DegreePrior::new(samples.strong)));
                temperature += OVERCOUNT_TEMPERATURE * overcount;
            }
        }
        Self {
            allowing,
            sharpness: (coherency.as_ref()).map_or(energy / temperature, |own| own.sharpness),
            log_weight: 0.0,
            top_hz,
            exact,
            peak,
            coherency,
            temperature,
        }
    }

    /// Whether it is only the exact density at a temperature.
    pub(super) fn is_plain(&self) -> bool {
        self.coherency.is_none()
    }

    fn mixture(&self) -> &Mixture<'a> {
        self.allowing.as_ref().unwrap_or(&self.exact)
    }

    fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        let mut all = match &self.coherency {
            Some(coherency) => coherency.log_densities(aims),
            None => tempered(self.mixture().log_densities(aims), self.temperature),
        };
        all.iter_mut().for_each(|value| *value += self.log_weight);
        all
    }
}

/// That of one envelope.
pub(super) struct Widened<'a>(Vec<Tempered<'a>>);

impl<'a> Widened<'a> {
    /// The same as [`Self::new`], for `rivals` that have not been integrated over the sky.
    pub(super) fn of_rivals(
        segment: &'a Segment,
        geometry: &'a Geometry,
        rivals: &'a [Hypothesis],
        time: GpsTime,
    ) -> Self {
        let exact = Mixture::of_probable(segment, geometry, rivals);
        let mut aims = exact.aims();
        let peak = aims.swap_remove(highest(&exact.log_densities(&aims)));
        Self::new(exact, rivals, time, peak)
    }

    /// For a burst at `time`, with these `rivals`. `exact` has the probable ones, and this `peak`.
    ///
    /// Two channels hardly tell a polarised burst from an unpolarised one, but give the two quite
    /// different maps and misfits. So there a loud burst's two are widened apart, and then added
    /// with their posterior odds.
    pub(super) fn new(
        exact: Mixture<'a>,
        rivals: &'a [Hypothesis],
        time: GpsTime,
        peak: Aim,
    ) -> Self {
        let (segment, geometry) = (exact.segment, exact.geometry);
        let overcount = match rivals {
            [free, twin] if segment.channels == 2 && free.envelope.energy > FAINT => {
                let overcount = Fit::new(segment, geometry, free.clone())
                    .samples()
                    .overcount();
                let apart = (free.log_marginal - twin.log_marginal).abs() / overcount;
                (apart < 2.0 * geometry.profile.convergence.negligible).then_some(overcount)
            }
            _ => None,
        };
        let Some(overcount) = overcount else {
            return Self(vec![Tempered::new(exact, time, peak)]);
        };
        let envelope = &rivals[0].envelope;
        let log_mean = |sharpness: f64, densities: &dyn Fn(&[Aim]) -> Vec<f64>| {
            let top_hz = geometry.finest_hz(envelope);
            AdaptiveGrid::new(geometry, time, top_hz, sharpness, densities).log_mean()
        };
        let polarised = envelope.polarised_share(&geometry.profile.priors);
        let least = match envelope.is_binary() {
            true => BINARY_POLARISED_SHARE,
            false => LEAST_POLARISED_SHARE,
        };
        let shares = [polarised, polarised.max(least)];
        let each = rivals.iter().zip([shares.map(|share| 1.0 - share), shares]);
        let weighed = each.map(|(rival, [searched, mapped]): (&'a Hypothesis, [f64; 2])| {
            let alone = Mixture::new(segment, geometry, std::slice::from_ref(rival));
            let mut own = Tempered::new(
                alone.remembering(Some(Known::default())),
                time,
                rival.aim.clone(),
            );
            let log_bayes = log_mean(envelope.energy, &|aims| own.exact.log_densities(aims));
            let log_norm = log_mean(own.sharpness, &|aims| own.log_densities(aims));
            own.log_weight = mapped.ln() + (log_bayes - searched.ln()) / overcount - log_norm;
            own
        });
        Self(weighed.collect())
    }

    pub(super) fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        log_added(self.0.iter().map(|own| own.log_densities(aims)))
    }

    /// The SNR² of a burst with as sharp a map.
    pub(super) fn sharpness(&self) -> f64 {
        self.0.iter().map(|own| own.sharpness).fold(0.0, f64::max)
    }

    /// See [`Geometry::finest_hz`](super::Geometry::finest_hz).
    pub(super) fn top_hz(&self) -> f64 {
        self.0[0].top_hz
    }

    /// From which its own peak may be sought.
    pub(super) fn peaks(&self) -> impl Iterator<Item = Aim> {
        self.0.iter().map(|own| own.peak.clone())
    }

    /// Whether the burst may come from `aim`.
    pub(super) fn allows(&self, aim: &Aim) -> bool {
        let all = self.log_densities(&Vec::from_iter(self.peaks().chain([aim.clone()])));
        all[all.len() - 1] > all[highest(&all)] - RULED_OUT
    }

    /// The best hypothesis from `aim`, as its place among some.
    pub(super) fn winner(&self, aim: &Aim) -> (&Tempered<'a>, usize) {
        let aims = std::slice::from_ref(aim);
        let each = self.0.iter().flat_map(|own| own.log_densities(aims));
        let best = &self.0[highest(&Vec::from_iter(each))];
        (best, best.mixture().winner(aim))
    }
}

impl Envelope {
    /// A ring-down's delays are measured by its sudden start, which has little energy, and counts only
    /// once it is heard. A track lacks the spins and the merger, which the fit mends once they are heard.
    fn hidden_misfit(&self) -> f64 {
        let loudness = self.energy / DETAIL_ENERGY;
        match (self.track, self.outline) {
            (Some(_), _) => TRACK_TEMPERATURE / loudness.max(1.0),
            (None, Outline::Lorentzian) => RING_DOWN_TEMPERATURE * loudness.min(1.0),
            _ => 0.0,
        }
    }
}

impl Hypothesis {
    /// What a map's temperature gains because the envelope was fitted at its peak. Its k numbers have
    /// fitted noise there, so the log marginal likelihood L, and its fall from the peak, are too large
    /// by about k/L (Akaike, doi:10.1109/TAC.1974.1100705). Only an envelope that is ill
    /// determined changes over the sky, so well above the threshold the fall is spared most of that.
    fn overfit(&self, segment: &Segment) -> f64 {
        let numbers = self.fitted_numbers(segment);
        let share = numbers / self.log_marginal.max(numbers);
        share * (share / THRESHOLD_OVERFIT).min(1.0)
    }
}

pub(super) fn tempered(mut log_densities: Vec<f64>, temperature: f64) -> Vec<f64> {
    (log_densities.iter_mut()).for_each(|value| *value /= temperature);
    log_densities
}
