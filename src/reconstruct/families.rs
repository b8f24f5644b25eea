//! How well tensor, vector and scalar waves each explain a burst.

use super::posterior::Posterior;
use super::{Fit, Geometry, Hypothesis};
use crate::Polarisation;
use crate::detector::{Instrument, ScalarMode};

impl Fit<'_> {
    /// The log Bayes factor against noise for each of [`Polarisation::ALL`]. All three start from
    /// this fit's envelope, and see the same channels: a lone sphere's scalar mode is one of them.
    pub(crate) fn log_bayes_by_polarisation(&self) -> [f64; 3] {
        let scalar_mode = (self.geometry.detector.lone_sphere()).map(Instrument::scalar_mode);
        let whitener = Some(self.segment.whitener)
            .filter(|_| scalar_mode == Some(ScalarMode::Apart))
            .and_then(|whitener| whitener.with_witness_searched());
        let widened = (whitener.as_ref()).map(|whitener| self.segment.through(whitener));
        let segment = widened.as_ref().unwrap_or(self.segment);
        let log_bayes = |geometry: &Geometry| {
            let blind = Hypothesis {
                aim: geometry.aim(self.direction()),
                polarisation: None,
                ..self.hypothesis.clone()
            };
            let posterior = Posterior::new(segment, geometry, &blind);
            let depth = geometry.rough_depth(blind.envelope.pivot_hz);
            let aim = (geometry.sky(segment.centre))
                .global_maximum(depth, |aims| posterior.log_densities(aims));
            let start = posterior.aimed(aim).optimised(segment, geometry);
            start.located(segment, geometry, false).log_bayes
        };
        (self.geometry.families(widened.is_some()).each_ref()).map(log_bayes)
    }
}

impl Geometry {
    fn families(&self, with_scalar_mode: bool) -> &[Self; 3] {
        self.families[usize::from(with_scalar_mode)].get_or_init(|| {
            Box::new(Polarisation::ALL.map(|family| {
                let detector = self.detector.answering(family, with_scalar_mode);
                Self::new(detector, self.profile.clone()).knowing(self.source.clone())
            }))
        })
    }
}
