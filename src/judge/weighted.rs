//! False-alarm rates from noise events that each stand for a rate, as importance sampling gives them.

use std::collections::HashMap;

/// A rate that rests on fewer effective events is not given: its error would itself be too rough.
pub(crate) const FEWEST_EFFECTIVE_EVENTS: f64 = 10.0;

/// The events that rank at least so high.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tail {
    pub(crate) rank: f64,
    pub(crate) rate_hz: f64,
    /// (Σw)²/Σw² over the blocks' sums w (Kish, *Survey sampling*, 1965). The rate's relative error is
    /// one over its root, as for so many counted events.
    pub(crate) effective_events: f64,
}

impl Tail {
    pub(crate) fn error_hz(&self) -> f64 {
        self.rate_hz / self.effective_events.sqrt()
    }
}

/// A noise event from importance sampling.
#[derive(Clone, Copy)]
pub(crate) struct WeightedEvent {
    pub(crate) rank: f64,
    /// The events of one block are drawn together, and so err together.
    pub(crate) block: usize,
    /// What it adds to a rate.
    pub(crate) rate_hz: f64,
}

/// A tail for each event, from the highest down.
#[derive(Clone, Debug, Default)]
pub(crate) struct WeightedRates(Vec<Tail>);

impl WeightedRates {
    pub(crate) fn new(events: impl Iterator<Item = WeightedEvent>) -> Self {
        let mut events: Vec<_> = events.filter(|event| event.rate_hz > 0.0).collect();
        events.sort_by(|a, b| b.rank.total_cmp(&a.rank));
        let (mut blocks, mut sum, mut squares) = (HashMap::new(), 0.0, 0.0);
        let tail = |WeightedEvent {
                        rank,
                        block,
                        rate_hz,
                    }| {
            let own: &mut f64 = blocks.entry(block).or_default();
            squares += rate_hz * (rate_hz + 2.0 * *own);
            (*own, sum) = (*own + rate_hz, sum + rate_hz);
            Tail {
                rank,
                rate_hz: sum,
                effective_events: sum * sum / squares.max(f64::MIN_POSITIVE),
            }
        };
        Self(events.into_iter().map(tail).collect())
    }

    pub(crate) fn above(&self, rank: f64) -> Tail {
        let louder = &self.0[..self.0.partition_point(|tail| tail.rank >= rank)];
        Tail {
            rank,
            ..louder.last().copied().unwrap_or_default()
        }
    }

    /// The highest that has at least `rate_hz`.
    pub(crate) fn reaching(&self, rate_hz: f64) -> Option<Tail> {
        (self
            .0
            .get(self.0.partition_point(|tail| tail.rate_hz < rate_hz)))
        .copied()
    }

    /// The highest that has at least `rate_hz`, and enough effective events.
    pub(crate) fn deepest(&self, rate_hz: f64) -> Option<Tail> {
        let is_known = |tail: &&Tail| {
            tail.rate_hz >= rate_hz && tail.effective_events >= FEWEST_EFFECTIVE_EVENTS
        };
        self.0.iter().find(is_known).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_of_one_block_count_as_one() {
        let event = |(rank, block, rate_hz)| WeightedEvent {
            rank,
            block,
            rate_hz,
        };
        let rates = WeightedRates::new(
            [(9.0, 0, 1.0), (7.0, 1, 2.0), (8.0, 0, 1.0)]
                .map(event)
                .into_iter(),
        );
        let both = |tail: Tail| (tail.rate_hz, tail.effective_events);
        assert_eq!(both(rates.above(8.0)), (2.0, 1.0));
        assert_eq!(both(rates.above(0.0)), (4.0, 2.0));
        assert_eq!(both(rates.above(9.5)), (0.0, 0.0));
        assert_eq!(rates.reaching(2.5).unwrap().rank, 7.0);
        assert!(rates.reaching(5.0).is_none() && rates.deepest(1.0).is_none());
    }

    #[test]
    fn equal_weights_give_the_errors_of_counted_events() {
        let event = |block: usize| WeightedEvent {
            rank: -(block as f64),
            block,
            rate_hz: 0.5,
        };
        let rates = WeightedRates::new((0..20).map(event));
        assert_eq!(rates.above(-15.0).error_hz(), 0.5 * 16_f64.sqrt());
        assert_eq!(
            [1.0, 8.0].map(|rate_hz| rates.deepest(rate_hz).unwrap().rate_hz),
            [5.0, 8.0]
        );
    }
}
