//! Which trials count as found, and a bootstrap of that.
//!
//! Each replica gives every trial and every block of background a Poisson weight, which is the same
//! for all methods. So the replicas' scatter holds the counting errors of the trials and of the
//! thresholds, and what two methods have in common cancels in their ratio.

use rand::Rng;
use rand_distr::{Distribution, Poisson};

use crate::campaign::Stream;
use crate::campaign::part::{Found, Outcome, Searched};
use crate::campaign::tables::column;
use crate::simulate::stream_rng;

/// The data as they are, and 200 resamplings.
pub(super) const REPLICAS: usize = 201;
/// The false-alarm rates that thresholds are set for, as far as the background reaches.
const RATES_HZ: [f64; 15] = [
    1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8,
];

/// How often each replica holds one trial or block.
pub(super) struct Weights([u32; REPLICAS]);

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
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Statistic => column::STATISTIC,
            Self::PeakPixel => column::PEAK_PIXEL,
            Self::Evidence => column::EVIDENCE,
        }
    }

    /// `None` for an event that fails a veto.
    fn of_event(self, found: &Found) -> Option<f64> {
        let rank = match self {
            Self::Statistic => Some(found.statistic),
            Self::PeakPixel => found.peak_pixel,
            Self::Evidence => None,
        };
        rank.filter(|_| found.passes_vetoes())
    }

    fn of(self, outcome: &Outcome) -> Option<f64> {
        match self {
            Self::Evidence => outcome.log_evidence,
            _ => self.of_event(outcome.found.as_ref()?),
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
    /// The threshold is the noise event of this rank, above which so many are expected.
    pub(super) events: u32,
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
                let rank = cut.ranking.of(outcome).unwrap_or(f64::NEG_INFINITY);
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

#[derive(Clone, Copy)]
struct NoiseEvent {
    rank: f64,
    echoed: bool,
    unit: u32,
    block: u32,
}

/// One method's background events that pass the vetoes.
#[derive(Clone, Default)]
pub(super) struct NoiseEvents {
    pub(super) duration_s: f64,
    pub(super) thorough_s: f64,
    /// For each of [`Self::RANKINGS`].
    events: [Vec<NoiseEvent>; 3],
}

impl NoiseEvents {
    const RANKINGS: [Ranking; 3] = [Ranking::Statistic, Ranking::PeakPixel, Ranking::Evidence];

    pub(super) fn add(&mut self, unit: usize, searched: &Searched) {
        self.duration_s += searched.duration_s;
        self.thorough_s += searched.thorough_s;
        for (block, found) in &searched.background {
            let (unit, block) = (unit as u32, *block as u32);
            let echoed = found.echoed;
            for (ranking, events) in Self::RANKINGS.iter().zip(&mut self.events) {
                events.extend(ranking.of_event(found).map(|rank| NoiseEvent {
                    rank,
                    echoed,
                    unit,
                    block,
                }));
            }
        }
        self.events[Ranking::Evidence as usize].extend(searched.evidence.iter().map(
            |&(block, rank)| NoiseEvent {
                rank,
                echoed: false,
                unit: unit as u32,
                block: block as u32,
            },
        ));
    }

    pub(super) fn count(&self) -> usize {
        self.events[0].len()
    }

    /// The search's own stages, and a cut for every rate that the background measures, among the
    /// usual ones and `chosen_hz`.
    pub(super) fn selections(
        &mut self,
        threshold: f64,
        chosen_hz: Option<f64>,
        seed: u64,
    ) -> Vec<Selection> {
        let mut rates_hz: Vec<f64> = RATES_HZ.into_iter().chain(chosen_hz).collect();
        rates_hz.sort_by(|a, b| b.total_cmp(a));
        rates_hz.dedup();
        let mut selections = vec![
            Selection::Triggered(threshold),
            Selection::PassesVetoes,
            Selection::Accepted,
        ];
        for (ranking, events) in Self::RANKINGS.into_iter().zip(&mut self.events) {
            events.sort_by(|a, b| b.rank.total_cmp(&a.rank));
            // An event that was sought in only a part of the time stands for more.
            let worths = [self.duration_s / self.thorough_s, 1.0];
            let total: f64 = events.iter().map(|e| worths[usize::from(e.echoed)]).sum();
            let cut = |rate_hz: f64| {
                let expected = rate_hz * self.duration_s;
                // The replicas need events to spare below the threshold.
                let measured = expected >= 1.0 && expected + 3.0 * expected.sqrt() <= total;
                measured.then(|| RateCut {
                    ranking,
                    rate_hz,
                    events: expected.round() as u32,
                    thresholds: vec![f64::INFINITY; REPLICAS],
                })
            };
            let mut cuts: Vec<_> = rates_hz.iter().copied().filter_map(cut).collect();
            set_thresholds(&mut cuts, events, worths, seed);
            selections.extend(cuts.into_iter().map(Selection::AtRate));
        }
        selections
    }
}

/// Lowers each replica's thresholds through `events`, loudest first, until enough lie above.
fn set_thresholds(cuts: &mut [RateCut], events: &[NoiseEvent], worths: [f64; 2], seed: u64) {
    let mut louder = [0.0; REPLICAS];
    let most = cuts.iter().map(|cut| cut.events).max().unwrap_or(0);
    for event in events {
        if louder.iter().all(|&louder| louder >= most.into()) {
            break;
        }
        let path = [
            Stream::BackgroundWeights as u64,
            event.unit.into(),
            event.block.into(),
        ];
        for (replica, weight) in Weights::draw(stream_rng(seed, path))
            .0
            .into_iter()
            .enumerate()
        {
            let unmet = cuts
                .iter_mut()
                .take_while(|cut| louder[replica] < cut.events.into());
            unmet.for_each(|cut| cut.thresholds[replica] = event.rank);
            louder[replica] += f64::from(weight) * worths[usize::from(event.echoed)];
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::campaign::estimates::Moments;

    /// With e^−x events a second above x, the threshold for a rate is −ln(rate), and the logarithm
    /// of a count of k is known to 1/√k.
    #[test]
    fn thresholds_scatter_by_the_counting_error() {
        let duration_s = 1e5;
        let event = |rank: usize| {
            (
                rank,
                Found {
                    statistic: (duration_s / rank as f64).ln(),
                    ..Found::default()
                },
            )
        };
        let background = (1..=500).map(event).collect();
        let mut noise = NoiseEvents::default();
        noise.add(
            0,
            &Searched {
                duration_s,
                thorough_s: duration_s,
                background,
                ..Searched::default()
            },
        );
        let selections = noise.selections(7.0, Some(2e-5), 1);
        let cuts: Vec<_> = selections.iter().filter_map(Selection::rate_cut).collect();
        let rates_hz: Vec<_> = cuts.iter().map(|cut| cut.rate_hz).collect();
        assert_eq!(rates_hz, [3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 2e-5, 1e-5]);
        for cut in &cuts[..3] {
            assert!((cut.thresholds[0] + cut.rate_hz.ln()).abs() < 1e-9);
            let scatter = Moments::of(cut.thresholds[1..].iter().copied()).deviation();
            assert!((scatter * f64::from(cut.events).sqrt() - 1.0).abs() < 0.2);
        }
    }
}
