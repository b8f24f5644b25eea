//! Scales and their ticks.

use crate::report::text::fixed;

/// The share of an axis that stays free at each end when it is fitted to data.
const MARGIN: f64 = 0.05;
/// Enough for ticks at 1, 2 and 5.
const LEAST_DECADES: f64 = 0.75;
/// Points further outside than this many axis lengths are drawn there.
const REACH: f64 = 20.0;

#[derive(Clone)]
pub(crate) struct Axis {
    /// With its unit; `^{…}` is raised and `_{…}` lowered.
    pub(super) title: String,
    logarithmic: bool,
    /// The values at the start and the end, once they are known.
    range: Option<[f64; 2]>,
}

/// A value, and its label unless the tick is a minor one.
pub(super) type Tick = (f64, Option<String>);

impl Axis {
    pub(crate) fn linear(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            logarithmic: false,
            range: None,
        }
    }

    pub(crate) fn log(title: impl Into<String>) -> Self {
        Self {
            logarithmic: true,
            ..Self::linear(title)
        }
    }

    /// Frequencies across a band: logarithmic if it is wide.
    pub(crate) fn frequency([low_hz, high_hz]: [f64; 2]) -> Self {
        Self {
            logarithmic: low_hz > 0.0 && high_hz > 4.0 * low_hz,
            ..Self::linear("Frequency (Hz)").between(low_hz, high_hz)
        }
    }

    pub(crate) fn between(self, start: f64, end: f64) -> Self {
        let range = Some([start, end]);
        Self { range, ..self }
    }

    /// With a range that holds `values`, unless it has one already.
    pub(crate) fn fitted(self, values: impl IntoIterator<Item = f64>) -> Self {
        if self.range.is_some() {
            return self;
        }
        let scaled = values.into_iter().map(|value| self.scale(value));
        let extremes = (scaled.filter(|value| value.is_finite()))
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = extremes.unwrap_or((0.0, 1.0));
        let margin = if high > low {
            MARGIN * (high - low)
        } else if self.logarithmic || high == 0.0 {
            0.5
        } else {
            high.abs()
        };
        // Within a narrow range, the labels of tiny values would need too many digits to fit.
        let tiny = self.logarithmic && high < -3.0;
        let margin = margin.max(f64::from(tiny) * 0.5 * (LEAST_DECADES - (high - low)));
        // Rates, shares and sizes are never negative, and their axes must not be.
        let least = if low >= 0.0 && !self.logarithmic {
            0.0
        } else {
            f64::MIN
        };
        let [low, high] =
            [(low - margin).max(least), high + margin].map(|end| match self.logarithmic {
                true => 10_f64.powf(end),
                false => end,
            });
        self.between(low, high)
    }

    /// Whether `value` has a place on a scale of this kind.
    pub(crate) fn shows(&self, value: f64) -> bool {
        self.scale(value).is_finite()
    }

    fn scale(&self, value: f64) -> f64 {
        match self.logarithmic {
            true if value <= 0.0 => f64::NEG_INFINITY,
            true => value.log10(),
            false => value,
        }
    }

    fn ends(&self) -> [f64; 2] {
        self.range.unwrap_or([1.0, 10.0])
    }

    /// Where `value` is: 0 at the start and 1 at the end. NaN stays NaN.
    pub(crate) fn fraction(&self, value: f64) -> f64 {
        let [start, end] = self.ends().map(|end| self.scale(end));
        ((self.scale(value) - start) / (end - start)).clamp(-REACH, REACH)
    }

    /// Ticks at round values, about `labels` of them labelled at most.
    pub(super) fn ticks(&self, labels: f64) -> Vec<Tick> {
        let [start, end] = self.ends();
        let (low, high) = (start.min(end), start.max(end));
        if !(high - low).is_normal() {
            return Vec::new();
        }
        let mut ticks = match self.logarithmic && low > 0.0 && high > 5.0 * low {
            true => log_ticks(low, high, labels),
            false => linear_ticks(low, high, labels),
        };
        ticks.retain(|&(value, _)| (-1e-9..=1.0 + 1e-9).contains(&self.fraction(value)));
        ticks
    }
}

fn linear_ticks(low: f64, high: f64, labels: f64) -> Vec<Tick> {
    let least = (high - low) / labels;
    let power = least.log10().floor() as i32;
    let (digit, power, parts) = match least / 10_f64.powi(power) {
        ..=1.0 => (1.0, power, 5),
        ..=2.0 => (2.0, power, 4),
        ..=5.0 => (5.0, power, 5),
        _ => (1.0, power + 1, 5),
    };
    let minor = digit * 10_f64.powi(power) / parts as f64;
    let magnitude = low.abs().max(high.abs()).log10().floor() as i32;
    let label = |value: f64| match magnitude {
        -3..6 => fixed(value, (-power).max(0) as usize),
        _ if value == 0.0 => "0".to_owned(),
        _ => {
            let decimals = (magnitude - power).max(0) as usize;
            let mantissa = fixed(value / 10_f64.powi(magnitude), decimals);
            format!("{mantissa}×{}", power_of_ten(magnitude))
        }
    };
    let tick = |index: i64| {
        let value = index as f64 * minor;
        (value, (index % parts == 0).then(|| label(value)))
    };
    ((low / minor).floor() as i64..=(high / minor).ceil() as i64)
        .map(tick)
        .collect()
}

fn log_ticks(low: f64, high: f64, labels: f64) -> Vec<Tick> {
    let decades = high.log10() - low.log10();
    let stride = (decades / labels).ceil() as i32;
    let plain = low >= 1e-3 && high < 1e5;
    // Long labels between the decades are worth their room only if there would be too few without.
    let subdivided = decades < if plain { (labels / 3.0).max(2.0) } else { 2.0 };
    let mut ticks = Vec::new();
    for power in low.log10().floor() as i32..=high.log10().ceil() as i32 {
        for digit in 1..=if decades > 9.0 { 1 } else { 9 } {
            let value = f64::from(digit) * 10_f64.powi(power);
            let label = || match digit {
                _ if plain => fixed(value, (-power).max(0) as usize),
                1 => power_of_ten(power),
                _ => format!("{digit}×{}", power_of_ten(power)),
            };
            let labelled = match digit {
                1 => power % stride == 0,
                2 | 5 => subdivided,
                _ => false,
            };
            ticks.push((value, labelled.then(label)));
        }
    }
    ticks
}

fn power_of_ten(power: i32) -> String {
    format!("10^{{{}}}", fixed(power.into(), 0))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn labels(axis: Axis) -> Vec<String> {
        axis.ticks(6.0)
            .into_iter()
            .filter_map(|tick| tick.1)
            .collect()
    }

    #[test]
    fn labels_are_round_numbers() {
        let linear = Axis::linear("").between(-0.25, 0.45);
        assert_eq!(labels(linear), ["−0.2", "0.0", "0.2", "0.4"]);
        let strain = Axis::log("").between(3e-23, 2e-20);
        assert_eq!(labels(strain), ["10^{−22}", "10^{−21}", "10^{−20}"]);
        let narrow = Axis::log("").fitted([6.2e-21, 6.5e-21]);
        assert_eq!(labels(narrow), ["5×10^{−21}", "10^{−20}"]);
        let band = Axis::frequency([32.0, 1024.0]);
        assert_eq!(labels(band), ["50", "100", "200", "500", "1000"]);
    }

    #[test]
    fn an_axis_of_values_that_are_not_negative_starts_at_zero_or_above() {
        for values in [[0.0, 0.0], [1e-3, 1e-3], [1e-5, 1.0]] {
            assert_eq!(Axis::linear("").fitted(values).ends()[0], 0.0);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn every_scale_can_be_read(power in -30.0..10.0, decades in 0.01..12.0, log: bool) {
            let values = [power, power + decades].map(|power| 10_f64.powf(power));
            let axis = if log { Axis::log("") } else { Axis::linear("") }.fitted(values);
            prop_assert!(values.iter().all(|&value| (0.0..1.0).contains(&axis.fraction(value))));
            let mut labels = labels(axis);
            labels.dedup();
            prop_assert!((2..=7).contains(&labels.len()), "{labels:?}");
        }
    }
}
