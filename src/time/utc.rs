//! UTC dates, and the leap seconds between them and GPS time.

use super::GpsTime;

/// The GPS seconds from which UTC lags by one more second. The last is 2017-01-01.
const LEAP_SECONDS: [i64; 18] = [
    46828801, 78364802, 109900803, 173059204, 252028805, 315187206, 346723207, 393984008,
    425520009, 457056010, 504489611, 551750412, 599184013, 820108814, 914803215, 1025136016,
    1119744017, 1167264018,
];
const DAY_S: i64 = 86_400;
/// 1980-01-06, counted from 1 March 1800, so that a leap day ends its year.
const GPS_EPOCH_DAY: i64 = 65_689;
const GPS_EPOCH_MJD: i64 = 44_244;
const GPS_EPOCH_UNIX_S: i64 = 315_964_800;
const YEARS: std::ops::RangeInclusive<i64> = 1900..=2100;
#[rustfmt::skip]
const MONTHS: [&str; 12] = [
    "JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST", "SEPTEMBER",
    "OCTOBER", "NOVEMBER", "DECEMBER",
];
const WEEKDAYS: [&str; 7] = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"];

impl GpsTime {
    /// How many seconds UTC lags by.
    pub(crate) fn leap_seconds(self) -> i64 {
        LEAP_SECONDS.partition_point(|&leap| leap <= self.floor_seconds()) as i64
    }

    /// The time that this number stands for if it counts Unix seconds, not GPS seconds.
    pub(crate) fn taken_as_unix(self) -> Self {
        let whole = self.floor_seconds();
        self + (with_leaps(whole - GPS_EPOCH_UNIX_S) - whole) as f64
    }

    /// The UTC date in ISO form, cut off after the millisecond.
    pub(crate) fn utc_to_millisecond(self) -> String {
        let date = self.utc().0;
        date[..date.len() - 6].to_owned()
    }

    /// The UTC date in ISO form, with nine decimals, and as a modified Julian date.
    pub(crate) fn utc(self) -> (String, f64) {
        let whole = self.floor_seconds();
        // An inserted second is the 61st of the day's last minute.
        let inserted = i64::from(LEAP_SECONDS.contains(&(whole + 1)));
        let elapsed = whole - self.leap_seconds() - inserted;
        let (days, second) = (elapsed.div_euclid(DAY_S), elapsed.rem_euclid(DAY_S));
        let fraction = self - Self::from_seconds(whole);
        let (year, month, day) = date_of(days);
        let date = format!(
            "{year}-{month:02}-{day:02}T{:02}:{:02}:{:02}.{:09.0}",
            second / 3600,
            second / 60 % 60,
            second % 60 + inserted,
            fraction * 1e9,
        );
        let mjd = (GPS_EPOCH_MJD + days) as f64 + (second as f64 + fraction) / DAY_S as f64;
        (date, mjd)
    }

    /// Parses `2015-09-14T09:50:45.4`, with an optional zone, or `Sep 14 2015 09:50:45 UTC`.
    /// Dates such as `01/02/2015` are not taken, as their order is a guess.
    pub(crate) fn from_utc(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_uppercase();
        let (date, clock) = iso_date(&text).or_else(|| worded_date(&text))?;
        let days = days_of(date)?;
        let zone_starts = clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c));
        let (clock, zone) = clock.split_at(zone_starts.unwrap_or(clock.len()));
        let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
        let (hour, minute, second) = match clock.split(':').map(digits).collect::<Vec<_>>()[..] {
            _ if clock.is_empty() && fraction.is_empty() => (0, 0, 0),
            [hour, minute] if fraction.is_empty() => (hour?, minute?, 0),
            [hour, minute, second] => (hour?, minute?, second?),
            _ => return None,
        };
        let minute_s = days * DAY_S + 3600 * hour + 60 * minute - zone_offset_s(zone)?;
        let whole = with_leaps(minute_s) + second;
        let is_inserted = second == 60 && LEAP_SECONDS.contains(&(whole + 1));
        let fraction_s: f64 = format!("0.{fraction}").parse().ok()?;
        (hour < 24 && minute < 60 && (second < 60 || is_inserted))
            .then(|| Self::from_seconds(whole) + fraction_s)
    }
}

/// The GPS second, from the seconds since its epoch as a calendar counts them.
fn with_leaps(elapsed_s: i64) -> i64 {
    let passed = (LEAP_SECONDS.iter().zip(1..)).filter(|&(leap, count)| leap - count <= elapsed_s);
    elapsed_s + passed.count() as i64
}

/// Year, month and day.
type Date = (i64, i64, i64);

/// The days from 1 March 1800 to 1 March of `year`.
fn march(year: i64) -> i64 {
    let leap_days = |year: i64| year / 4 - year / 100 + year / 400;
    365 * (year - 1800) + leap_days(year) - leap_days(1800)
}

fn date_of(days: i64) -> Date {
    let day = days + GPS_EPOCH_DAY;
    let mut year = 1800 + day.div_euclid(366);
    while march(year + 1) <= day {
        year += 1;
    }
    let day = day - march(year);
    let months = (5 * day + 2) / 153;
    let day = day - (153 * months + 2) / 5 + 1;
    (year + months / 10, (months + 2) % 12 + 1, day)
}

/// The days since the GPS epoch, if the calendar has such a date.
fn days_of(date @ (year, month, day): Date) -> Option<i64> {
    if !YEARS.contains(&year) {
        return None;
    }
    let months = (month + 9) % 12;
    let days = march(year - months / 10) + (153 * months + 2) / 5 + day - 1 - GPS_EPOCH_DAY;
    (date_of(days) == date).then_some(days)
}

fn digits(text: &str) -> Option<i64> {
    let is_plain = text.len() <= 4 && text.bytes().all(|b| b.is_ascii_digit());
    text.parse().ok().filter(|_| is_plain)
}

/// The date of `2015-09-14T09:50`, and what follows it.
fn iso_date(text: &str) -> Option<(Date, String)> {
    let (date, clock) = text.split_once(['T', ' ', '_']).unwrap_or((text, ""));
    match date.split(['-', '/']).collect::<Vec<_>>()[..] {
        [year, month, day] if year.len() == 4 => Some((
            (digits(year)?, digits(month)?, digits(day)?),
            clock.trim().to_owned(),
        )),
        _ => None,
    }
}

/// The date of `MON SEP 14 09:50:45 GMT 2015`, in any order, and its other words.
fn worded_date(text: &str) -> Option<(Date, String)> {
    let (mut year, mut month, mut day, mut rest) = (None, None, None, String::new());
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        let named = (MONTHS.iter().zip(1..)).find(|(m, _)| word.len() >= 3 && m.starts_with(word));
        let earlier = match (digits(word), named) {
            (Some(number), _) if word.len() == 4 => year.replace(number),
            (Some(number), _) => day.replace(number),
            (_, Some((_, number))) => month.replace(number),
            _ if WEEKDAYS.iter().any(|name| word.starts_with(name)) => None,
            _ => {
                rest.extend([word, " "]);
                None
            }
        };
        if earlier.is_some() {
            return None;
        }
    }
    Some(((year?, month?, day?), rest))
}

/// How far ahead of UTC a zone such as `Z` or `+02:00` is.
fn zone_offset_s(zone: &str) -> Option<i64> {
    let zone = zone.trim();
    let named = ["UTC", "GMT", "Z"].map(|name| zone.strip_prefix(name));
    let offset = named.into_iter().flatten().next().unwrap_or(zone);
    let (sign, offset) = match offset.split_at_checked(1) {
        _ if offset.is_empty() => return Some(0),
        Some(("+", offset)) => (1, offset.replace(':', "")),
        Some(("-", offset)) => (-1, offset.replace(':', "")),
        _ => return None,
    };
    let (hours, minutes) = match (digits(&offset)?, offset.len()) {
        (hours, 1 | 2) => (hours, 0),
        (both, _) => (both / 100, both % 100),
    };
    (hours < 15 && minutes < 60).then_some(sign * (3600 * hours + 60 * minutes))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// From astropy's `Time(date, scale="utc").gps`.
    #[test]
    fn dates_match_astropy() {
        for (date, gps) in [
            ("1980-01-06", "0"),
            ("1980-01-05T23:58:56", "-64"),
            ("2000-02-29 12:00", "635860813"),
            ("2015-09-14T09:50:45.391Z", "1126259462.391"),
            ("2015/09/14 09:50:45,391 utc", "1126259462.391"),
            ("2015-09-14T04:50:45-05:00", "1126259462"),
            ("Mon Sep 14 09:50:45 GMT 2015", "1126259462"),
            ("14 September 2015, 11:50:45 +0200", "1126259462"),
            ("2016-12-31T23:59:59", "1167264016"),
            ("2016-12-31T23:59:60.5", "1167264017.5"),
            ("2017-01-01T00:00:00", "1167264018"),
        ] {
            assert_eq!(date.parse::<GpsTime>().unwrap().to_string(), gps, "{date}");
        }
        let unix = GpsTime::from_seconds(1_442_224_245);
        assert_eq!(unix.taken_as_unix().to_string(), "1126259462");
    }

    #[test]
    fn doubtful_and_impossible_dates_are_refused() {
        for date in [
            "01/02/2015 10:00",
            "2015-02-29",
            "2015-13-01",
            "2015-09-14T24:00:00",
            "2015-09-14T09:50:60",
            "2015-09-14 09:50:45 CEST",
            "2015-09-14 09:50:45 PM",
            "2015-09-14 09",
            "Sep 14 15 09:50",
        ] {
            assert_eq!(GpsTime::from_utc(date), None, "{date}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn dates_round_trip(
            nanos in -2_000_000_000_000_000_000_i64..3_000_000_000_000_000_000,
            leap in prop::sample::select(&LEAP_SECONDS[..]),
            offset_s in -40.0..40.0,
        ) {
            for time in [GpsTime(nanos), GpsTime::from_seconds(leap) + offset_s] {
                prop_assert_eq!(GpsTime::from_utc(&time.utc().0), Some(time));
            }
        }
    }
}
