//! Which trials count as found, and a bootstrap of that.
//!
//! Each replica gives every trial and every block of background a Poisson weight, which is the same
//! for all methods. So the replicas' scatter holds the counting errors of the trials and of the
//! thresholds, and what two methods have in common cancels in their ratio.

use rand::Rng;
use rand_distr::{Distribution, Poisson};

use crate::campaign::part::{Found, Outcome};
use crate::campaign::tables::column;

/// The data as they are, and 200 resamplings.
pub(super) const REPLICAS: usize = 201;

/// How often each replica holds one trial or block.
pub(super) struct Weights(pub(super) [u32; REPLICAS]);

impl Weights {
    pub(super) fn draw(mut rng: impl Rng) -> Self {
        let poisson = Poisson::new(1.0_f64).expect("the mean is positive");
        Self(std::array::from_fn(|replica| match replica {
            0 => 1,
            _ => poisson.sample(&mut rng) as u32,
        }))
    }
}

/// What events are put in order by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ranking {
    Statistic,
    PeakPixel,
    /// That of the candidates, before any fit, floor or veto.
    Evidence,
}

impl Ranking {
    /// In the order of their declaration, which indexes the tables.
    pub(super) const ALL: [Self; 3] = [Self::Statistic, Self::PeakPixel, Self::Evidence];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Statistic => column::STATISTIC,
            Self::PeakPixel => column::PEAK_PIXEL,
            Self::Evidence => column::EVIDENCE,
        }
    }

    /// `None` for an event that fails a veto.
    pub(super) fn of_event(self, found: &Found) -> Option<f64> {
        let rank = match self {
            Self::Statistic => Some(found.statistic),
            Self::PeakPixel => found.peak_pixel,
            Self::Evidence => None,
        };
        rank.filter(|_| found.passes_vetoes())
    }

    /// Of a candidate, and the event that it has become.
    pub(super) fn of(self, found: Option<&Found>, log_evidence: Option<f64>) -> Option<f64> {
        match self {
            Self::Evidence => log_evidence,
            _ => self.of_event(found?),
        }
    }
}

/// A way to say whether an injection was found.
pub(super) enum Selection {
    /// It reaches this threshold, whatever the vetoes say.
    Triggered(f64),
    PassesVetoes,
    Accepted,
    AtRate(RateCut),
}

/// Ranking above all but a given rate of noise events.
pub(super) struct RateCut {
    pub(super) ranking: Ranking,
    pub(super) rate_hz: f64,
    /// Those of the plain noise that reach the threshold.
    pub(super) events: u32,
    /// What the rate rests on: those, or as many as the weighted events are worth.
    pub(super) effective_events: f64,
    pub(super) is_weighted: bool,
    /// For each replica.
    pub(super) thresholds: Vec<f64>,
}

impl Selection {
    /// The name of a selection at the search's own settings.
    pub(super) fn stage(&self) -> Option<&'static str> {
        match self {
            Self::Triggered(_) => Some(column::TRIGGERED),
            Self::PassesVetoes => Some(column::PASSES_VETOES),
            Self::Accepted => Some(column::ACCEPTED),
            Self::AtRate(_) => None,
        }
    }

    pub(super) fn rate_cut(&self) -> Option<&RateCut> {
        match self {
            Self::AtRate(cut) => Some(cut),
            _ => None,
        }
    }

    /// Adds the `weights` of the replicas in which it selects `outcome` to `passed`.
    fn count(&self, outcome: &Outcome, weights: &Weights, passed: &mut [u32; REPLICAS]) {
        let each = passed.iter_mut().zip(weights.0);
        let selected = match (self, &outcome.found) {
            (Self::AtRate(cut), _) => {
                let rank = cut
                    .ranking
                    .of(outcome.found.as_ref(), outcome.log_evidence)
                    .unwrap_or(f64::NEG_INFINITY);
                let each = each.zip(&cut.thresholds);
                return each.for_each(|((passed, weight), &least)| {
                    *passed += weight * u32::from(rank > least)
                });
            }
            (_, None) => false,
            (Self::Triggered(threshold), Some(found)) => found.statistic >= *threshold,
            (Self::PassesVetoes, Some(found)) => found.passes_vetoes(),
            (Self::Accepted, Some(found)) => found.is_accepted(),
        };
        each.for_each(|(passed, weight)| *passed += weight * u32::from(selected));
    }
}

/// The trials of one point and method in each replica.
pub(super) struct Counts {
    pub(super) all: [u32; REPLICAS],
    /// For each selection.
    pub(super) passed: Vec<[u32; REPLICAS]>,
}

impl Counts {
    pub(super) fn new(selections: usize) -> Self {
        Self {
            all: [0; REPLICAS],
            passed: vec![[0; REPLICAS]; selections],
        }
    }

    pub(super) fn trials(&self) -> u32 {
        self.all[0]
    }

    pub(super) fn add(&mut self, selections: &[Selection], outcome: &Outcome, weights: &Weights) {
        self.all
            .iter_mut()
            .zip(weights.0)
            .for_each(|(all, weight)| *all += weight);
        for (selection, passed) in selections.iter().zip(&mut self.passed) {
            selection.count(outcome, weights, passed);
        }
    }
}
