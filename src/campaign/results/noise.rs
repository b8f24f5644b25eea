//! One method's noise events, counted and weighted, and the thresholds that they set.

use super::Totals;
use super::selections::{REPLICAS, Ranking, RateCut, Weights};
use crate::Result;
use crate::campaign::Stream;
use crate::campaign::estimates::rate;
use crate::campaign::part::{Searched, Weighted};
use crate::campaign::tables::{self, column::*};
use crate::judge::{FEWEST_EFFECTIVE_EVENTS, Tail, WeightedEvent, WeightedRates};
use crate::simulate::stream_rng;
use crate::store::table::Columns;

/// Counting is not asked for rates below this.
const LOWEST_COUNTED_HZ: f64 = 1e-8;

#[derive(Clone, Copy)]
struct NoiseEvent {
    rank: f64,
    /// What it stands for: so many events if it is counted, and a rate in Hz if it is weighted.
    worth: f64,
    echoed: bool,
    part: u32,
    block: u32,
}

/// Those that pass the vetoes. Each array has an entry for each of [`Ranking::ALL`].
#[derive(Clone, Default)]
pub(super) struct NoiseEvents {
    pub(super) duration_s: f64,
    pub(super) thorough_s: f64,
    counted: [Vec<NoiseEvent>; Ranking::ALL.len()],
    weighted: [Vec<NoiseEvent>; Ranking::ALL.len()],
    tails: [WeightedRates; Ranking::ALL.len()],
}

/// 0.1, 0.03, 0.01, … down to `lowest_hz`, with that and the `chosen_hz` among them.
fn rates_hz(lowest_hz: Option<f64>, chosen_hz: Option<f64>) -> Vec<f64> {
    let decade =
        |power: i32| [1, 3].map(|digit| format!("{digit}e-{power}").parse().unwrap_or(0.0));
    let least_hz = lowest_hz.unwrap_or(1.0).min(LOWEST_COUNTED_HZ);
    let usual = (1..20)
        .flat_map(decade)
        .filter(|hz| (least_hz..=0.1).contains(hz));
    let mut all: Vec<f64> = usual.chain(lowest_hz).chain(chosen_hz).collect();
    all.sort_by(|a, b| b.total_cmp(a));
    all.dedup();
    all
}

impl NoiseEvents {
    pub(super) fn add_counted(&mut self, part: usize, searched: &Searched) {
        self.duration_s += searched.duration_s;
        self.thorough_s += searched.thorough_s;
        let event = |block: usize, rank: f64, echoed: bool| NoiseEvent {
            rank,
            worth: 1.0,
            echoed,
            part: part as u32,
            block: block as u32,
        };
        for (block, found) in &searched.background {
            for (ranking, events) in Ranking::ALL.iter().zip(&mut self.counted) {
                events.extend(
                    ranking
                        .of_event(found)
                        .map(|rank| event(*block, rank, found.echoed)),
                );
            }
        }
        let candidates = searched
            .evidence
            .iter()
            .map(|&(block, rank)| event(block, rank, false));
        self.counted[Ranking::Evidence as usize].extend(candidates);
    }

    /// Its block and its rate are those of the whole campaign.
    pub(super) fn add_weighted(&mut self, own: &Weighted) {
        for (ranking, events) in Ranking::ALL.iter().zip(&mut self.weighted) {
            events.extend(
                ranking
                    .of(own.found.as_ref(), Some(own.log_evidence))
                    .map(|rank| NoiseEvent {
                        rank,
                        worth: own.rate_hz,
                        echoed: false,
                        part: u32::MAX,
                        block: own.block as u32,
                    }),
            );
        }
    }

    pub(super) fn count(&self) -> usize {
        self.counted[0].len()
    }

    fn count_above(&self, ranking: Ranking, rank: f64) -> u32 {
        self.counted[ranking as usize].partition_point(|event| event.rank >= rank) as u32
    }

    /// Puts the events in order, once all are there.
    pub(super) fn finish(&mut self) {
        for events in self.counted.iter_mut().chain(&mut self.weighted) {
            events.sort_by(|a, b| b.rank.total_cmp(&a.rank));
        }
        // An event that was sought in only a part of the time stands for more.
        let partly = self
            .counted
            .iter_mut()
            .flatten()
            .filter(|event| !event.echoed);
        partly.for_each(|event| event.worth = self.duration_s / self.thorough_s);
        let weight = |event: &NoiseEvent| WeightedEvent {
            rank: event.rank,
            block: event.block as usize,
            rate_hz: event.worth,
        };
        self.tails =
            (self.weighted.each_ref()).map(|events| WeightedRates::new(events.iter().map(weight)));
    }

    /// A cut for every rate that is measured, by whichever kind of events knows it better. Also gives
    /// the rankings and rates down to `lowest_hz` for which too few events are effective.
    pub(super) fn cuts(
        &self,
        lowest_hz: Option<f64>,
        chosen_hz: Option<f64>,
        seed: u64,
    ) -> (Vec<RateCut>, Vec<(Ranking, f64)>) {
        let (mut all, mut lacking) = (Vec::new(), Vec::new());
        for (index, ranking) in Ranking::ALL.into_iter().enumerate() {
            let total: f64 = self.counted[index].iter().map(|event| event.worth).sum();
            let (mut counted, mut weighted) = (Vec::new(), Vec::new());
            for rate_hz in rates_hz(lowest_hz, chosen_hz) {
                let cut = |effective_events: f64, is_weighted| RateCut {
                    ranking,
                    rate_hz,
                    events: effective_events as u32,
                    effective_events,
                    is_weighted,
                    thresholds: vec![f64::INFINITY; REPLICAS],
                };
                // The replicas need events to spare below the threshold.
                let expected = rate_hz * self.duration_s;
                let is_counted = expected >= 1.0 && expected + 3.0 * expected.sqrt() <= total;
                let tail = self.tails[index].reaching(rate_hz).filter(|tail| {
                    let spared_hz = tail.rate_hz + 3.0 * tail.error_hz().min(0.3 * tail.rate_hz);
                    lowest_hz.is_some_and(|hz| rate_hz >= hz)
                        && self.tails[index].reaching(spared_hz).is_some()
                });
                let needed = FEWEST_EFFECTIVE_EVENTS.max(if is_counted { expected } else { 0.0 });
                match tail {
                    Some(tail) if tail.effective_events >= needed => weighted.push(RateCut {
                        events: self.count_above(ranking, tail.rank),
                        ..cut(tail.effective_events, true)
                    }),
                    _ if is_counted => counted.push(cut(expected.round(), false)),
                    Some(_) => lacking.push((ranking, rate_hz)),
                    None => {}
                }
            }
            set_thresholds(&mut counted, &self.counted[index], seed);
            set_thresholds(&mut weighted, &self.weighted[index], seed);
            counted.append(&mut weighted);
            counted.sort_by(|a, b| b.rate_hz.total_cmp(&a.rate_hz));
            all.append(&mut counted);
        }
        (all, lacking)
    }
}

/// Lowers each replica's thresholds through `events`, loudest first, until enough lie above.
fn set_thresholds(cuts: &mut [RateCut], events: &[NoiseEvent], seed: u64) {
    let needed = |cut: &RateCut| {
        if cut.is_weighted {
            cut.rate_hz
        } else {
            cut.effective_events
        }
    };
    let (mut louder, most) = ([0.0; REPLICAS], cuts.first().map_or(0.0, needed));
    for event in events {
        if louder.iter().all(|&louder| louder >= most) {
            break;
        }
        let path = [
            Stream::BackgroundWeights as u64,
            event.part.into(),
            event.block.into(),
        ];
        for (replica, weight) in Weights::draw(stream_rng(seed, path))
            .0
            .into_iter()
            .enumerate()
        {
            let unmet = cuts
                .iter_mut()
                .take_while(|cut| louder[replica] < needed(cut));
            unmet.for_each(|cut| cut.thresholds[replica] = event.rank);
            louder[replica] += f64::from(weight) * event.worth;
        }
    }
}

/// Drafts `rates.csv`: the weighted rate beside the counted one, at the same thresholds.
pub(super) fn write(totals: &Totals) -> Result<()> {
    let (lowest_hz, mut rows) = (totals.config.lowest_false_alarm_rate, Vec::new());
    for (method, noise) in totals.noise.iter().enumerate() {
        for (ranking, tails) in Ranking::ALL.into_iter().zip(&noise.tails) {
            let wanted = rates_hz(lowest_hz, None)
                .into_iter()
                .filter(|&hz| Some(hz) >= lowest_hz);
            let own = (ranking == Ranking::Statistic)
                .then(|| tails.above(totals.section.thresholds[method]));
            let mut each: Vec<Tail> = wanted
                .filter_map(|hz| tails.reaching(hz))
                .chain(own)
                .collect();
            each.retain(|tail| tail.rate_hz > 0.0);
            each.sort_by(|a, b| a.rank.total_cmp(&b.rank));
            each.dedup_by_key(|tail| tail.rank);
            rows.extend(each.into_iter().map(|tail| (method, ranking, tail)));
        }
    }
    let count = |&(method, ranking, tail): &(usize, Ranking, Tail)| {
        totals.noise[method].count_above(ranking, tail.rank)
    };
    let columns = Columns::<(usize, Ranking, Tail)>::new()
        .text(METHOD, |row| totals.config.methods[row.0].name())
        .text(RANKING, |row| row.1.name())
        .number(THRESHOLD, |row| row.2.rank)
        .measured(WEIGHTED_RATE, |row| [row.2.rate_hz, row.2.error_hz()])
        .number(EFFECTIVE_EVENTS, |row| row.2.effective_events)
        .count(BACKGROUND_EVENTS, |row| count(row) as usize)
        .bounded(COUNTED_RATE, |row| match totals.noise[row.0].duration_s {
            0.0 => [f64::NAN; 3],
            duration_s => rate(count(row), duration_s),
        });
    totals.write(tables::RATES, &totals.with_noise(columns), rows)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::campaign::estimates::Moments;
    use crate::campaign::part::Found;

    fn found(statistic: f64) -> Found {
        Found {
            statistic,
            ..Found::default()
        }
    }

    /// With e^−x events a second above x, the threshold for a rate is −ln(rate), and the logarithm
    /// of a count of k is known to 1/√k.
    #[test]
    fn thresholds_scatter_by_the_counting_error() {
        let (duration_s, mut noise) = (1e5, NoiseEvents::default());
        let searched = Searched {
            duration_s,
            thorough_s: duration_s,
            background: (1..=500)
                .map(|rank| (rank, found((duration_s / rank as f64).ln())))
                .collect(),
            ..Searched::default()
        };
        noise.add_counted(0, &searched);
        noise.finish();
        let (cuts, _) = noise.cuts(None, Some(2e-5), 1);
        let rates_hz: Vec<_> = cuts.iter().map(|cut| cut.rate_hz).collect();
        assert_eq!(rates_hz, [3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 2e-5, 1e-5]);
        for cut in &cuts[..3] {
            assert!((cut.thresholds[0] + cut.rate_hz.ln()).abs() < 1e-9);
            let scatter = Moments::of(cut.thresholds[1..].iter().copied()).deviation();
            assert!((scatter * f64::from(cut.events).sqrt() - 1.0).abs() < 0.2);
        }
    }

    /// The same noise, with n weighted events in each unit of x. Then 2n are effective.
    #[test]
    fn weighted_thresholds_scatter_by_their_effective_events_and_need_enough() {
        let mut noise = NoiseEvents::default();
        for (block, rank) in (800..6000).map(|step| (step, step as f64 / 200.0)) {
            let spacing = if rank < 15.0 { 1 } else { 100 };
            if block % spacing == 0 {
                noise.add_weighted(&Weighted {
                    block,
                    rate_hz: (-rank).exp() * spacing as f64 / 200.0,
                    log_evidence: rank,
                    found: None,
                });
            }
        }
        noise.finish();
        let (cuts, lacking) = noise.cuts(Some(1e-8), None, 1);
        assert_eq!(
            (cuts[0].rate_hz, cuts[cuts.len() - 1].rate_hz),
            (1e-2, 1e-6)
        );
        assert_eq!(
            lacking.iter().map(|own| own.1).collect::<Vec<_>>(),
            [3e-7, 1e-7, 3e-8, 1e-8]
        );
        for cut in &cuts[..5] {
            assert!((cut.thresholds[0] + cut.rate_hz.ln()).abs() < 0.01);
            assert!((cut.effective_events / 400.0 - 1.0).abs() < 0.01);
            let scatter = Moments::of(cut.thresholds[1..].iter().copied()).deviation();
            assert!((scatter * 20.0 - 1.0).abs() < 0.2);
        }
    }
}
