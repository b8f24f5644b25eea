//! GPS times and intervals. An `f64` resolves a GPS time to only 0.2 µs, so they are integers.

mod utc;

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;

use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Error;

pub(crate) const YEAR_S: f64 = 365.25 * 86_400.0;

const NANOS_PER_SECOND: i64 = 1_000_000_000;
/// Keeps the difference of any two times inside an `i64`.
const LIMIT_S: f64 = 4e9;

/// A GPS time, to the nanosecond. Offsets and differences are `f64` seconds.
/// It is parsed from seconds, or from a UTC date such as `2015-09-14T09:50:45.4`.
///
/// ```
/// let start: sphereburst::GpsTime = "1126259640.413".parse()?;
/// assert_eq!(format!("{:.6}", start + 0.000_001), "1126259640.413001");
/// # Ok::<(), sphereburst::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GpsTime(i64);

impl GpsTime {
    /// A whole GPS second.
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND))
    }

    /// The time that `seconds` was most likely written as: its shortest decimal form.
    /// `None` if it is not finite or beyond ±4e9 s.
    pub fn from_f64(seconds: f64) -> Option<Self> {
        seconds.to_string().parse().ok()
    }

    /// Seconds since the GPS epoch, rounded to what an `f64` can hold.
    pub fn as_f64(self) -> f64 {
        self.floor_seconds() as f64 + to_seconds(self.0.rem_euclid(NANOS_PER_SECOND))
    }

    /// The nearest time that survives being stored as an `f64`, or printed with six decimals.
    pub(crate) fn to_microsecond(self) -> Self {
        Self((self.0 + 500).div_euclid(1000) * 1000)
    }

    pub(crate) fn floor_seconds(self) -> i64 {
        self.0.div_euclid(NANOS_PER_SECOND)
    }
}

fn to_nanos(seconds: f64) -> i64 {
    (seconds * 1e9).round() as i64
}

fn to_seconds(nanos: i64) -> f64 {
    nanos as f64 / 1e9
}

impl Add<f64> for GpsTime {
    type Output = Self;

    fn add(self, seconds: f64) -> Self {
        let whole = Self::from_seconds(seconds.trunc() as i64).0;
        let nanos = to_nanos(seconds.fract());
        Self(self.0.saturating_add(whole).saturating_add(nanos))
    }
}

impl Sub<f64> for GpsTime {
    type Output = Self;

    fn sub(self, seconds: f64) -> Self {
        self + -seconds
    }
}

impl Sub for GpsTime {
    type Output = f64;

    fn sub(self, earlier: Self) -> f64 {
        to_seconds(self.0.saturating_sub(earlier.0))
    }
}

impl FromStr for GpsTime {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let rough = text.parse::<f64>().ok().filter(|s| s.abs() <= LIMIT_S);
        let Some(rough) = rough else {
            return Self::from_utc(text).ok_or_else(|| {
                Error::invalid(
                    format!("`{text:.60}` is not a GPS time"),
                    "Give seconds below 4e9, such as 1126259462.42, or a UTC date such as \
                     2015-09-14T09:50:45.42",
                )
            });
        };
        if text.contains(['e', 'E']) {
            return rough.to_string().parse();
        }
        let digits = text.trim_start_matches(['+', '-']);
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let fraction_s = format!("0.{fraction}").parse().unwrap_or(0.0);
        let magnitude = Self::from_seconds(whole.parse().unwrap_or(0)) + fraction_s;
        Ok(if rough < 0.0 {
            Self(-magnitude.0)
        } else {
            magnitude
        })
    }
}

/// Prints every digit that is needed, or as many decimals as the format's precision asks for.
impl fmt::Display for GpsTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(9).min(9);
        let unit = 10_u64.pow(9 - decimals as u32);
        let ticks = (self.0.unsigned_abs() + unit / 2) / unit;
        let per_second = 10_u64.pow(decimals as u32);
        let sign = if self.0 < 0 { "-" } else { "" };
        let (whole, fraction) = (ticks / per_second, ticks % per_second);
        let text = format!("{sign}{whole}.{fraction:0decimals$}");
        f.write_str(match f.precision() {
            Some(1..) => &text,
            _ => text.trim_end_matches('0').trim_end_matches('.'),
        })
    }
}

/// Stored as a number of seconds, which other programs read, and so to 0.2 µs.
impl Serialize for GpsTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.as_f64())
    }
}

impl<'de> Deserialize<'de> for GpsTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SecondsOrDate)
    }
}

struct SecondsOrDate;

impl<'de> Visitor<'de> for SecondsOrDate {
    type Value = GpsTime;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GPS seconds or a UTC date")
    }

    fn visit_f64<E: de::Error>(self, seconds: f64) -> Result<GpsTime, E> {
        self.visit_str(&seconds.to_string())
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<GpsTime, E> {
        self.visit_f64(seconds as f64)
    }

    fn visit_u64<E: de::Error>(self, seconds: u64) -> Result<GpsTime, E> {
        self.visit_f64(seconds as f64)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<GpsTime, E> {
        text.parse().map_err(E::custom)
    }

    /// TOML hands over a date without quotes as a map.
    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<GpsTime, A::Error> {
        let date = toml::value::Datetime::deserialize(de::value::MapAccessDeserializer::new(map))?;
        self.visit_str(&date.to_string())
    }
}

/// The interval from `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span {
    /// The first instant inside.
    pub start: GpsTime,
    /// The first instant after.
    pub end: GpsTime,
}

impl Span {
    /// The interval from `start` to `end`.
    pub fn new(start: GpsTime, end: GpsTime) -> Self {
        Self { start, end }
    }

    /// The length in seconds.
    pub fn duration_s(self) -> f64 {
        self.end - self.start
    }

    /// Whether `time` lies inside.
    pub fn contains(self, time: GpsTime) -> bool {
        (self.start..self.end).contains(&time)
    }

    /// The part shared with `other`, if there is one.
    pub(crate) fn intersection(self, other: Self) -> Option<Self> {
        let shared = Self::new(self.start.max(other.start), self.end.min(other.end));
        (shared.start < shared.end).then_some(shared)
    }

    /// The time of `spans` that lies within it.
    pub(crate) fn clip(self, spans: &[Self]) -> Vec<Self> {
        union(spans.iter().filter_map(|span| span.intersection(self)))
    }

    /// The shortest interval that holds `other` too.
    pub(crate) fn hull(self, other: Self) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    /// This interval with `margin_s` added at both ends.
    pub(crate) fn widened(self, margin_s: f64) -> Self {
        Self::new(self.start - margin_s, self.end + margin_s)
    }

    /// What remains once `holes`, in any order, are cut out.
    pub(crate) fn without(self, holes: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut rest = Vec::new();
        let mut start = self.start;
        for hole in union(holes.into_iter().filter_map(|h| h.intersection(self))) {
            rest.push(Self::new(start, hole.start));
            start = hole.end;
        }
        rest.push(Self::new(start, self.end));
        rest.retain(|span| span.start < span.end);
        rest
    }
}

/// `spans` in order, with those that touch or overlap joined.
pub(crate) fn union(spans: impl IntoIterator<Item = Span>) -> Vec<Span> {
    let mut spans: Vec<Span> = spans.into_iter().collect();
    spans.sort();
    spans.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    spans
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_decimal_start_survives_its_f64() {
        let start = GpsTime::from_f64(1126259640.413).unwrap();
        assert_eq!(start.0, 1_126_259_640_413_000_000);
        assert_eq!(format!("{:.2}", start + 0.586), "1126259641.00");
        assert_eq!(format!("{:.0}", start), "1126259640");
        for bad in ["nan", "inf", "1e300", "", "noon"] {
            assert!(bad.parse::<GpsTime>().is_err(), "{bad}");
        }
    }

    #[test]
    fn settings_take_seconds_and_dates() {
        for value in [
            "1126259462",
            "1126259462.0",
            "2015-09-14T09:50:45Z",
            "'2015-09-14 09:50:45'",
        ] {
            let span: Span = toml::from_str(&format!("start = -3\nend = {value}")).unwrap();
            assert_eq!(span.duration_s(), 1126259465.0, "{value}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn text_round_trips(nanos in -3_000_000_000_000_000_000_i64..3_000_000_000_000_000_000) {
            let time = GpsTime(nanos);
            prop_assert_eq!(time.to_string().parse::<GpsTime>().unwrap(), time);
        }

        #[test]
        fn holes_remove_exactly_what_they_cover(
            holes in prop::collection::vec((-5..25_i64, 1..6_i64), 0..6),
        ) {
            let span = |a, b| Span::new(GpsTime::from_seconds(a), GpsTime::from_seconds(b));
            let holes: Vec<Span> = holes.iter().map(|&(a, n)| span(a, a + n)).collect();
            let rest = span(0, 20).without(holes.clone());
            for time in (0..20).map(GpsTime::from_seconds) {
                let covered = |spans: &[Span]| spans.iter().any(|s| s.contains(time));
                prop_assert_ne!(covered(&rest), covered(&holes));
            }
        }
    }
}
