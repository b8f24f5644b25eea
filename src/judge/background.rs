//! False-alarm rates from the events that noise alone gives.

use serde::{Deserialize, Serialize};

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

    /// For any statistic: the rate in Hz, and whether nothing here ranks as high. Counting the
    /// event itself among the louder ones keeps the rate from ever being zero.
    pub(crate) fn rates(&self) -> impl Fn(f64) -> Option<(f64, bool)> {
        let mut sorted = self.statistics.clone();
        sorted.sort_by(f64::total_cmp);
        move |statistic| {
            let louder = sorted.len() - sorted.partition_point(|&other| other < statistic);
            (self.duration_s > 0.0 && statistic >= self.floor)
                .then(|| ((louder + 1) as f64 / self.duration_s, louder == 0))
        }
    }
}
