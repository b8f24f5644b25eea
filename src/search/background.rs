//! False-alarm rates from the events that noise alone gives.

use serde::{Deserialize, Serialize};

use super::Event;

/// The ranking statistics of noise events that pass the vetoes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Background {
    /// Complete from this statistic up.
    pub(crate) floor: f64,
    pub(crate) duration_s: f64,
    pub(crate) statistics: Vec<f64>,
}

impl Background {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.floor = self.floor.max(other.floor);
        self.duration_s += other.duration_s;
        self.statistics.extend(other.statistics);
    }

    /// Gives a rate to each of `events` that passes the vetoes. Counting the event itself among the
    /// louder ones keeps the rate from ever being zero.
    pub(crate) fn rate(&self, events: &mut [Event]) {
        let mut sorted = self.statistics.clone();
        sorted.sort_by(f64::total_cmp);
        let rated = |event: &&mut Event| {
            self.duration_s > 0.0 && event.passes_vetoes() && event.statistic >= self.floor
        };
        for event in events.iter_mut().filter(rated) {
            let louder =
                sorted.len() - sorted.partition_point(|&statistic| statistic < event.statistic);
            event.false_alarm_rate_hz = Some((louder + 1) as f64 / self.duration_s);
            event.louder_than_background = louder == 0;
        }
    }
}
