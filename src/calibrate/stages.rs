//! From a first guess to the best model: the wiring, the usual values, and then what else is needed.

use super::outliers::{Misfit, lines, without_transients};
use super::parameters::{FURTHER, Parameter};
use super::whittle::{Fit, Slopes};
use crate::condition::robust::median;
use crate::condition::{Currents, Moments, Wiring};
use crate::detector::Sphere;
use crate::statistics::chi_squared_log_tail;
use crate::{Monitor, Result};

/// What a fit may still have to gain: while it is compared with others, and at the end.
const ROUGHLY: f64 = 20.0;
const CLOSELY: f64 = 0.05;
/// Another wiring must lower the cost by this much. A symmetric sphere has several that fit alike.
const CLEARLY: f64 = 200.0;
/// A further group is freed if noise asks for it so strongly less often than this.
const FREED_BY_CHANCE: f64 = 1e-4;

/// What is free.
pub(super) struct Plan {
    pub(super) parameters: Vec<Parameter>,
    pub(super) wiring: bool,
    /// Whether [`FURTHER`] groups may be added.
    pub(super) is_open: bool,
}

/// The best model.
pub(super) struct Outcome<'a> {
    pub(super) fit: Fit<'a>,
    pub(super) slopes: Slopes,
    /// Without transients.
    pub(super) moments: Vec<Moments>,
    /// The strips that were left out.
    pub(super) lines: Vec<bool>,
    pub(super) misfit: Misfit,
    /// The further groups that the data asked for.
    pub(super) freed: Vec<&'static str>,
}

pub(super) fn run<'a>(
    currents: &'a Currents,
    start: &Sphere,
    plan: &Plan,
    monitor: &dyn Monitor,
) -> Result<Outcome<'a>> {
    let progress = |done: u64| monitor.progress("calibrating", done, 4);
    progress(0);
    let whitenings = currents.whitenings(start);
    let moments = without_transients(currents, &whitenings);
    let rough = |sphere: &Sphere| -> Result<(f64, Fit)> {
        let mut fit = levelled(currents, sphere, plan, &moments)?;
        fit.climb(&moments, ROUGHLY, monitor)?;
        Ok((fit.cost(&moments), fit))
    };
    // A model that is far off can hide the right wiring, or suggest a wrong one. So each is fitted,
    // and the better fit gets another look.
    let (mut cost, mut fit) = rough(start)?;
    progress(1);
    for round in (0..3).filter(|_| plan.wiring) {
        let seen_by = if round == 0 { start } else { &fit.sphere };
        let wiring = Wiring::likeliest_for(currents, seen_by);
        let other = wiring
            .is_crossed()
            .then(|| rough(&rewired(start, seen_by, &wiring, plan)?));
        match other.transpose()?.filter(|other| other.0 < cost - CLEARLY) {
            Some(better) => (cost, fit) = better,
            None if round > 0 => break,
            None => {}
        }
    }
    progress(2);
    let mut outcome = settled(currents, fit, monitor)?;
    progress(3);
    let mut freed = Vec::new();
    while plan.is_open
        && let Some((group, more)) = wanted(&outcome, &freed)?
    {
        freed.push(group);
        let mut fit = outcome.fit.freeing(more);
        // Lines that were left out may be the sphere's own, which it can now cancel.
        fit.climb(&outcome.moments, ROUGHLY, monitor)?;
        outcome = settled(currents, fit, monitor)?;
    }
    progress(4);
    Ok(Outcome { freed, ..outcome })
}

/// `start` with the channels and signs that `wiring` gives the model `seen_by`, and if they are free,
/// with its gains.
fn rewired(start: &Sphere, seen_by: &Sphere, wiring: &Wiring, plan: &Plan) -> Result<Sphere> {
    let (numbers, mut gains) = (seen_by.transducer_numbers(), Vec::new());
    for (number, factor) in numbers.iter().zip(&wiring.factors) {
        let key = format!("transducers.{number}.gain");
        let gain = seen_by.value(&key)? / factor;
        let is_free = plan.parameters.iter().any(|own| own.key == key);
        let size = if is_free { gain } else { start.value(&key)? };
        gains.push((key, size.copysign(gain)));
    }
    let rewired = start.rewired(numbers.iter().copied().zip(wiring.sources.iter().copied()))?;
    rewired.with_values(gains.iter().map(|(key, gain)| (&**key, *gain)))
}

/// A fit that starts from `sphere`, with the gains or else the temperatures that give the data's
/// level of noise.
fn levelled<'a>(
    currents: &'a Currents,
    sphere: &Sphere,
    plan: &Plan,
    moments: &[Moments],
) -> Result<Fit<'a>> {
    let residuals = Fit::new(currents, sphere, Vec::new())?.residuals(moments);
    let powers = residuals.iter().map(|own| own.0.diagonal().mean().re);
    let amplitude = median(&mut powers.collect::<Vec<_>>()).sqrt();
    let by_gains = plan.parameters.iter().any(Parameter::is_gain);
    let mut parameters = plan.parameters.clone();
    for own in &mut parameters {
        let power = if by_gains {
            own.scaling().max(0.0)
        } else {
            -own.scaling()
        };
        own.start = sphere.value(&own.key)? * amplitude.powf(power);
    }
    Fit::new(currents, sphere, parameters)
}

/// The peak, without what stands out from the residuals of `fit`.
fn settled<'a>(
    currents: &'a Currents,
    mut fit: Fit<'a>,
    monitor: &dyn Monitor,
) -> Result<Outcome<'a>> {
    let moments = without_transients(currents, &fit.whitenings);
    let mut left_out = lines(&fit.residuals(&moments));
    for rounds_left in (0..3).rev() {
        let slopes = fit.climb(&without(&moments, &left_out), CLOSELY, monitor)?;
        let found = lines(&fit.residuals(&moments));
        if found == left_out || rounds_left == 0 {
            let misfit = Misfit::new(&fit.whitenings, &moments, fit.parameters.len());
            return Ok(Outcome {
                fit,
                slopes,
                moments,
                lines: left_out,
                misfit,
                freed: Vec::new(),
            });
        }
        left_out = found;
    }
    unreachable!("the last round returns")
}

fn without(moments: &[Moments], lines: &[bool]) -> Vec<Moments> {
    let kept = |(own, &is_line): (&Moments, &bool)| Moments {
        samples: if is_line { 0.0 } else { own.samples },
        ..own.clone()
    };
    moments.iter().zip(lines).map(kept).collect()
}

/// The further group that the data ask for most clearly, by Rao's score test.
fn wanted(outcome: &Outcome, freed: &[&str]) -> Result<Option<(&'static str, Vec<Parameter>)>> {
    let (fit, mut groups) = (&outcome.fit, Vec::new());
    for group in FURTHER.into_iter().filter(|group| !freed.contains(group)) {
        groups.push((group, Parameter::named(&fit.sphere, &[group])?));
    }
    let wider = fit.freeing(groups.iter().flat_map(|group| group.1.clone()));
    let slopes = wider.slopes(&without(&outcome.moments, &outcome.lines))?;
    let (mut first, mut best) = (fit.parameters.len(), (FREED_BY_CHANCE.ln(), None));
    let free: Vec<usize> = (0..first).collect();
    for (group, more) in groups {
        let places: Vec<usize> = free
            .iter()
            .copied()
            .chain(first..first + more.len())
            .collect();
        first += more.len();
        let gain = (slopes.of(&places).promise() - slopes.of(&free).promise()).clamp(0.0, 1e12);
        let log_chance = chi_squared_log_tail(2.0 * gain, more.len() as f64);
        if log_chance < best.0 {
            best = (log_chance, Some((group, more)));
        }
    }
    Ok(best.1)
}
