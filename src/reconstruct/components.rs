//! A burst that no one envelope fits, such as a supernova that sounds in two bands at once.
//!
//! It is a sum of *components*, each with its own envelope and all from one direction. They are found
//! one after another, in what the earlier ones leave (Mallat and Zhang, doi:10.1109/78.258082). Their
//! waveforms are independent, so the likelihood of a direction is the product of theirs.

use super::drift::with_drift;
use super::excess_power::loudest_box;
use super::kept_map::{KeptMap, kept_map};
use super::widened::Widened;
use super::{Fit, Geometry, Hypothesis, Segment};

/// The components of one burst, the first of which has been judged.
pub(crate) struct Components<'a> {
    geometry: &'a Geometry,
    data: Segment<'a>,
    /// Each with the data that the others leave.
    each: Vec<(Segment<'a>, Hypothesis)>,
}

impl<'a> Components<'a> {
    /// `None` unless the `data` hold more within `times_s` than the `first` fit to them. `is_wave`
    /// judges a further fit, given its log odds against a glitch in one member.
    pub(super) fn find(
        data: &Segment<'a>,
        geometry: &'a Geometry,
        first: &Fit,
        times_s: [f64; 2],
        is_wave: impl Fn(&Fit, f64) -> bool,
    ) -> Option<Self> {
        let priors = &geometry.profile.priors;
        let least_energy = priors.least_component_share * first.snr().powi(2);
        let mut found = vec![(first.whitened_signal(), first.hypothesis.clone())];
        let mut rest = data.plus(&found[0].0, -1.0);
        while found.len() < priors.most_components {
            // A box holds about half of a burst.
            let seed = loudest_box(&rest, times_s).filter(|seed| seed.energy > 0.5 * least_energy);
            let Some(seed) = seed else { break };
            let best =
                Hypothesis::from_seed(&rest, geometry, &seed).with_best_kind(&rest, geometry);
            let rough = best.coarse_integral(&rest, geometry);
            let fit = Fit::new(&rest, geometry, best.clone());
            let stands_out = !best.is_lost && rough.log_bayes > priors.least_component_log_bayes;
            if !(stands_out && fit.snr().powi(2) > least_energy && is_wave(&fit, rough.log_odds)) {
                break;
            }
            let signal = fit.whitened_signal();
            rest = rest.plus(&signal, -1.0);
            found.push((signal, best));
        }
        (found.len() > 1).then(|| Self {
            geometry,
            data: data.clone(),
            each: (found.into_iter())
                .map(|(signal, hypothesis)| (rest.plus(&signal, 1.0), hypothesis))
                .collect(),
        })
    }

    /// Their sum from the peak of their joint map, which has this `fineness`. `None` if they come from
    /// different directions.
    pub(crate) fn located(&self, fineness: usize) -> Option<(Fit<'_>, KeptMap)> {
        let geometry = self.geometry;
        let rivals = |(segment, own): &(Segment, Hypothesis)| {
            let free = Hypothesis {
                polarisation: None,
                ..own.clone()
            };
            let rivals = (free.optimised(segment, geometry)).with_polarised_twin(segment, geometry);
            with_drift(&rivals, segment, geometry).unwrap_or(rivals)
        };
        let rivals: Vec<_> = self.each.iter().map(rivals).collect();
        let time = self.data.time_at(rivals[0][0].envelope.time_s);
        let widened = (self.each.iter().zip(&rivals))
            .map(|((segment, _), rivals)| Widened::of_rivals(segment, geometry, rivals, time));
        let widened: Vec<_> = widened.collect();
        let kept = kept_map(geometry, &widened, time, fineness);
        let Hypothesis { aim, shares, .. } = &kept.best;
        let fit = |own: &Widened<'_>, segment| {
            let (best, winner) = own.winner(aim);
            let hypothesis = best.exact.aimed(winner, aim).timed_by(shares.clone());
            own.allows(aim)
                .then(|| Fit::new(segment, geometry, hypothesis))
        };
        let fits = (widened.iter().zip(&self.each)).map(|(own, (segment, _))| fit(own, segment));
        let fits = fits.collect::<Option<_>>()?;
        Some((Fit::sum(&self.data, fits), kept))
    }
}
