//! False-alarm rates from the events that noise alone gives.
//!
//! An event's rate in Hz is (n + 1)/T, where n events of a background of T seconds rank as high.
//!
//! Near slides find every event. Far slides are much longer, but find only the loud events in which
//! one member's burst has an echo in the others. Each kind of event is counted where it is known
//! best, and an event counts itself with the weight of its own kind. Such a rate is never too low on
//! average (Harrison, doi:10.1093/biomet/asr079).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Tail, WeightedRates};
use crate::{GpsTime, Span};

/// An event is taken for a wave if noise would give one like it in fewer than this share of runs.
const CONFIDENT: f64 = 0.02;

/// An event of noise alone that passes the vetoes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct NoiseEvent {
    pub(crate) statistic: f64,
    /// The time of the data that each member, or each mode of a sphere, gave it.
    pub(crate) origins: Vec<GpsTime>,
    /// Far slides would find it.
    pub(crate) echoed: bool,
}

/// Some slides, or simulated noise.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) duration_s: f64,
    pub(crate) events: Vec<NoiseEvent>,
}

/// The background of the times when one set of members is on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Stratum {
    /// The unslid time.
    pub(crate) searched_s: f64,
    pub(crate) near: Sample,
    pub(crate) far: Sample,
    /// A campaign's rates in Gaussian noise, and the lowest of them that can be trusted.
    #[serde(skip)]
    pub(crate) weighted: Option<(WeightedRates, Tail)>,
}

/// The noise events of a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Background {
    /// Complete from this statistic up.
    pub(crate) floor: f64,
    /// By the members' names, joined by commas.
    pub(crate) strata: BTreeMap<String, Stratum>,
}

/// What a rate depends on.
pub(crate) struct Rated<'a> {
    pub(crate) statistic: f64,
    pub(crate) members: &'a str,
    pub(crate) span: Span,
    pub(crate) echoed: bool,
}

/// Of the noise events that rank as high as some event, itself among them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rate {
    pub(crate) hz: f64,
    /// Without those that are made of the event's own data.
    pub(crate) without_itself_hz: f64,
    /// There is no other.
    pub(crate) is_limit: bool,
}

impl Sample {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.duration_s += other.duration_s;
        self.events.extend(other.events);
    }
}

impl Stratum {
    /// The time in which loud events are counted.
    pub(crate) fn duration_s(&self) -> f64 {
        self.near.duration_s.max(self.far.duration_s)
    }

    /// What one event adds to a rate.
    fn weight_hz(&self, echoed: bool) -> f64 {
        match echoed {
            true => self.duration_s().recip(),
            false => self.near.duration_s.recip(),
        }
    }

    /// The events that count, each with what it adds to a rate.
    pub(crate) fn counted(&self) -> impl Iterator<Item = (&NoiseEvent, f64)> {
        let deep = self.far.duration_s > self.near.duration_s;
        let near = (self.near.events.iter()).filter(move |event| !(deep && event.echoed));
        let far = self.far.events.iter().filter(move |_| deep);
        (near.chain(far)).map(|event| (event, self.weight_hz(event.echoed)))
    }

    /// From whichever kind of events knows it better.
    fn rate(&self, event: &Rated) -> Rate {
        let counted = self.counted_rate(event);
        let Some((rates, deepest)) = &self.weighted else {
            return counted;
        };
        let tail = rates.above(event.statistic.min(deepest.rank));
        let is_limit = event.statistic > deepest.rank;
        let is_better = match is_limit {
            true => tail.rate_hz < counted.hz,
            false => tail.effective_events > tail.rate_hz * self.near.duration_s,
        };
        let weighted = Rate {
            hz: tail.rate_hz,
            without_itself_hz: tail.rate_hz,
            is_limit,
        };
        if is_better { weighted } else { counted }
    }

    fn counted_rate(&self, event: &Rated) -> Rate {
        let own_hz = self.weight_hz(event.echoed);
        let mut rate = Rate {
            hz: own_hz,
            without_itself_hz: own_hz,
            is_limit: true,
        };
        for (other, hz) in self.counted() {
            if other.statistic >= event.statistic {
                (rate.hz, rate.is_limit) = (rate.hz + hz, false);
                rate.without_itself_hz += hz * f64::from(!other.is_made_of(event.span));
            }
        }
        rate
    }

    /// Takes `span` out of the data that were slid, in `streams` that move apart.
    fn remove(&mut self, span: Span, streams: usize) {
        let kept = (1.0 - span.duration_s() / self.searched_s).max(0.5);
        self.searched_s *= kept;
        for sample in [&mut self.near, &mut self.far] {
            sample.duration_s *= kept.powi(streams as i32);
            sample.events.retain(|event| !event.is_made_of(span));
        }
    }
}

impl NoiseEvent {
    fn is_made_of(&self, span: Span) -> bool {
        self.origins.iter().any(|&time| span.contains(time))
    }
}

impl Background {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.floor = self.floor.max(other.floor);
        for (members, new) in other.strata {
            let stratum = self.strata.entry(members).or_default();
            stratum.searched_s += new.searched_s;
            stratum.near.absorb(new.near);
            stratum.far.absorb(new.far);
        }
    }

    pub(crate) fn stratum(&mut self, members: &str) -> &mut Stratum {
        self.strata.entry(members.to_owned()).or_default()
    }

    /// The lowest rate that importance sampling has given it.
    pub(crate) fn lowest_weighted_hz(&self) -> Option<f64> {
        (self.strata.values()).find_map(|stratum| Some(stratum.weighted.as_ref()?.1.rate_hz))
    }

    /// Over all sets of members.
    pub(crate) fn duration_s(&self) -> f64 {
        self.strata.values().map(Stratum::duration_s).sum::<f64>() + 0.0
    }

    /// The rate of each of `events`, if there is a background for it. They are rated loudest
    /// first, and each confident one then leaves the background (Abbott and others, arXiv:1602.03839),
    /// which is of `streams` that were
    /// slid against each other.
    pub(crate) fn rate(&mut self, events: &[Rated], streams: usize) -> Vec<Option<Rate>> {
        let mut order: Vec<usize> = (0..events.len()).collect();
        order.sort_by(|&a, &b| events[b].statistic.total_cmp(&events[a].statistic));
        let mut rates = vec![None; events.len()];
        for index in order {
            let event = &events[index];
            let stratum = self.strata.get_mut(event.members);
            let usable = |stratum: &&mut Stratum| {
                stratum.near.duration_s > 0.0 || stratum.weighted.is_some()
            };
            let Some(stratum) = stratum
                .filter(usable)
                .filter(|_| event.statistic >= self.floor)
            else {
                continue;
            };
            let rate = stratum.rate(event);
            if stratum.searched_s > 0.0 && rate.hz * stratum.searched_s <= CONFIDENT {
                stratum.remove(event.span, streams);
            }
            rates[index] = Some(rate);
        }
        rates
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::judge::WeightedEvent;

    const START: GpsTime = GpsTime::from_seconds(1000);

    fn noise(statistic: f64, at_s: f64, echoed: bool) -> NoiseEvent {
        NoiseEvent {
            statistic,
            origins: vec![START + at_s, START + 900.0],
            echoed,
        }
    }

    fn event(statistic: f64, at_s: f64, echoed: bool) -> Rated<'static> {
        Rated {
            statistic,
            members: "H1,L1",
            span: Span::new(START + at_s, START + at_s).widened(0.005),
            echoed,
        }
    }

    fn background(near: Vec<NoiseEvent>, far_s: f64, far: Vec<NoiseEvent>) -> Background {
        let mut background = Background::default();
        *background.stratum("H1,L1") = Stratum {
            searched_s: 1e3,
            near: Sample {
                duration_s: 1e5,
                events: near,
            },
            far: Sample {
                duration_s: far_s,
                events: far,
            },
            weighted: None,
        };
        background
    }

    fn assert_rates(rate: Option<Rate>, expected_hz: [f64; 2]) {
        let rate = rate.unwrap();
        for (found, expected) in [rate.hz, rate.without_itself_hz]
            .into_iter()
            .zip(expected_hz)
        {
            assert!((found / expected - 1.0).abs() < 1e-3, "{rate:?}");
        }
    }

    #[test]
    fn a_glitch_stays_in_its_background_and_a_confident_wave_leaves_that_of_weaker_events() {
        let of_wave = (0..5).map(|_| noise(9.0, 10.0, false));
        let of_glitch = (0..3).map(|_| noise(8.5, 20.0, false));
        let mut background = background(of_wave.chain(of_glitch).collect(), 0.0, Vec::new());
        let events = [(7.5, 30.0), (8.0, 20.0), (15.0, 10.0)].map(|(x, at)| event(x, at, false));
        let rates = background.rate(&events, 2);
        assert_rates(rates[2], [1e-5, 1e-5]);
        assert_rates(rates[1], [4e-5, 1e-5]);
        assert_rates(rates[0], [4e-5, 4e-5]);
    }

    #[test]
    fn a_confident_wave_takes_its_time_out_of_each_stream() {
        let (mut background, mut wave) = (
            background(Vec::new(), 0.0, Vec::new()),
            event(15.0, 10.0, false),
        );
        wave.span = Span::new(START, START + 100.0);
        let rates = background.rate(&[wave, event(8.0, 500.0, false)], 2);
        assert_rates(rates[1], [1e-5 / 0.81; 2]);
    }

    #[test]
    fn tilted_noise_rates_an_event_where_it_knows_better_than_the_slides() {
        // Thirty events of 1e-8 Hz each from 10 up, and beside them one of 1e-3 Hz at 7.
        let weighted = |block: usize| match block {
            30 => WeightedEvent {
                rank: 7.0,
                block,
                rate_hz: 1e-3,
            },
            _ => WeightedEvent {
                rank: 10.0 + 0.01 * block as f64,
                block,
                rate_hz: 1e-8,
            },
        };
        let rates = WeightedRates::new((0..=30).map(weighted));
        let rate = |statistic: f64| {
            let mut background = background(vec![noise(8.0, 1.0, false)], 0.0, Vec::new());
            background.stratum("H1,L1").weighted =
                Some((rates.clone(), rates.deepest(0.0).unwrap()));
            background.rate(&[event(statistic, 50.0, false)], 2)[0]
        };
        for (statistic, hz, is_limit) in
            [(6.0, 2e-5, false), (9.0, 3e-7, false), (12.0, 1e-7, true)]
        {
            // The tenth event is the first with ten effective ones, up to rounding.
            assert!(
                (rate(statistic).unwrap().hz / hz - 1.0).abs() < 0.11,
                "{statistic}"
            );
            assert_eq!(rate(statistic).unwrap().is_limit, is_limit);
        }
    }

    #[test]
    fn each_kind_of_event_is_counted_once_where_it_is_known_best() {
        let near = vec![noise(8.0, 1.0, false), noise(9.0, 2.0, true)];
        let far = (0..7).map(|_| noise(9.0, 3.0, true)).collect();
        let rate = |event| background(near.clone(), 1e7, Vec::clone(&far)).rate(&[event], 2)[0];
        assert_rates(rate(event(10.0, 50.0, true)), [1e-7; 2]);
        assert_rates(rate(event(10.0, 50.0, false)), [1e-5; 2]);
        assert_rates(rate(event(8.5, 50.0, true)), [8e-7; 2]);
        assert_rates(rate(event(7.5, 50.0, false)), [2e-5 + 7e-7; 2]);
        let other_members = Rated {
            members: "H1,L1,V1",
            ..event(10.0, 50.0, true)
        };
        assert_eq!(rate(other_members), None);
    }
}
