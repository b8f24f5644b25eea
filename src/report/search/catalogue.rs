//! The loudest rows of `events.csv`, and their table.

use std::path::Path;

use serde::Deserialize;
use serde::de::value::{Error as NameError, StrDeserializer};

use crate::report::page::{Page, TableEntry};
use crate::report::text::number;
use crate::search::table::column;
use crate::store::damaged;
use crate::store::table::{Row, rows};
use crate::time::YEAR_S;
use crate::{GpsTime, Rejection, Result};

/// The most accepted and rejected events that are listed, and that are shown in detail.
const LISTED: [usize; 2] = [400, 100];
const DETAILED: [usize; 2] = [6, 3];

pub(super) struct Candidate {
    pub(super) time: GpsTime,
    pub(super) statistic: f64,
    pub(super) rejection: Option<Rejection>,
    pub(super) row: Row,
}

impl Candidate {
    fn new(row: Row) -> Result<Self> {
        let rejection = match (row.parse(column::ACCEPTED)?, row.text(column::REASON)?) {
            (true, _) => None,
            (false, name) => {
                let reason = Rejection::deserialize(StrDeserializer::<NameError>::new(name));
                Some(reason.map_err(|error| row.damaged(error))?)
            }
        };
        Ok(Self {
            time: row.parse(column::TIME)?,
            statistic: row.parse(column::STATISTIC)?,
            rejection,
            row,
        })
    }

    /// The time as the event's files have it in their names.
    pub(super) fn name(&self) -> String {
        format!("{:.6}", self.time)
    }

    pub(super) fn verdict(&self) -> String {
        (self.rejection).map_or(column::ACCEPTED.into(), |reason| reason.to_string())
    }

    /// Its kind, if the data announce one. Release 0.1.0 had no such column.
    pub(super) fn hardware_injection(&self) -> Option<&str> {
        let kind = self.row.text(column::HARDWARE_INJECTION).ok();
        kind.filter(|kind| !kind.is_empty())
    }

    /// To the second.
    pub(super) fn utc(&self) -> String {
        format!("{:.19}", self.time.utc_to_millisecond().replace('T', " "))
    }

    /// The false alarms in `unit_s`, with a `<` if that is an upper limit. Empty if there is no rate.
    pub(super) fn false_alarm_rate(&self, unit_s: f64) -> Result<String> {
        let is_limit: bool = self.row.parse(column::IS_UPPER_LIMIT)?;
        let sign = if is_limit { "< " } else { "" };
        Ok(format!(
            "{sign}{}",
            number(unit_s * self.row.number(column::FALSE_ALARM_RATE)?)
        ))
    }

    fn cells(&self, detailed: bool) -> Result<Vec<(&'static str, TableEntry)>> {
        let row = &self.row;
        let time = TableEntry::keyed(&format!("{:.3}", self.time), self.time.as_f64());
        let rate = TableEntry::keyed(
            &self.false_alarm_rate(YEAR_S)?,
            row.number(column::FALSE_ALARM_RATE)?,
        );
        let flag = self
            .hardware_injection()
            .map_or("", |_| " (hardware injection)");
        let mut cells = vec![
            (
                "GPS time (s)",
                if detailed {
                    time.linked(&self.name())
                } else {
                    time
                },
            ),
            ("UTC", TableEntry::text(&self.utc())),
            ("Verdict", TableEntry::text(&(self.verdict() + flag))),
            ("Statistic", TableEntry::fixed(self.statistic, 1)),
            ("SNR", TableEntry::fixed(row.number(column::SNR)?, 1)),
            ("False alarms (a year)", rate),
            ("p", TableEntry::number(row.optional(column::P_VALUE)?)),
        ];
        let angles = match row.optional(column::RA)?.is_nan() {
            true => [("θ (rad)", column::THETA), ("φ (rad)", column::PHI)],
            false => [("RA (rad)", column::RA), ("Dec (rad)", column::DEC)],
        };
        let sizes = [
            ("Frequency (Hz)", column::FREQUENCY),
            ("Duration (s)", column::DURATION),
            ("hrss (1/√Hz)", column::HRSS),
        ];
        let tests = [
            ("90% area (deg²)", column::AREA_90),
            ("Null test p", column::NULL_P),
            ("Correlation", column::CORRELATION),
        ];
        for (heading, name) in sizes.into_iter().chain(angles).chain(tests) {
            cells.push((heading, TableEntry::number(row.optional(name)?)));
        }
        Ok(cells)
    }
}

/// Each list has the highest statistic first.
pub(super) struct Catalogue {
    pub(super) accepted: Vec<Candidate>,
    pub(super) rejected: Vec<Candidate>,
    /// The number of events that are in neither list.
    pub(super) unlisted: usize,
    /// The false-alarm rates of all accepted events that have one, lowest first.
    pub(super) rates_hz: Vec<f64>,
}

impl Catalogue {
    /// Reads a file that should have `expected` events, and never holds many of them.
    pub(super) fn read(path: &Path, expected: usize) -> Result<Self> {
        let keep_loudest = |list: &mut Vec<Candidate>, count: usize| {
            list.sort_by(|a, b| b.statistic.total_cmp(&a.statistic));
            list.truncate(count);
        };
        let (mut lists, mut count, mut rates_hz) = ([Vec::new(), Vec::new()], 0, Vec::new());
        for row in rows(path)? {
            let event = Candidate::new(row?)?;
            let which = usize::from(event.rejection.is_some());
            let rate_hz = event.row.number(column::FALSE_ALARM_RATE)?;
            rates_hz.extend((event.rejection.is_none() && rate_hz > 0.0).then_some(rate_hz));
            lists[which].push(event);
            if lists[which].len() > 2 * LISTED[which] {
                keep_loudest(&mut lists[which], LISTED[which]);
            }
            count += 1;
        }
        if count != expected {
            let detail = format!("it has {count} events, but run.json counts {expected}");
            return Err(damaged(path, detail));
        }
        let [mut accepted, mut rejected] = lists;
        keep_loudest(&mut accepted, LISTED[0]);
        keep_loudest(&mut rejected, LISTED[1]);
        let unlisted = count - accepted.len() - rejected.len();
        rates_hz.sort_by(f64::total_cmp);
        Ok(Self {
            rates_hz,
            accepted,
            rejected,
            unlisted,
        })
    }

    pub(super) fn listed(&self) -> impl Iterator<Item = &Candidate> {
        self.accepted.iter().chain(&self.rejected)
    }

    pub(super) fn detailed(&self) -> impl Iterator<Item = &Candidate> {
        (self.accepted.iter().take(DETAILED[0])).chain(self.rejected.iter().take(DETAILED[1]))
    }

    pub(super) fn write(&self, page: &mut Page) -> Result<()> {
        page.heading("Events");
        page.paragraph(&match (self.listed().count(), self.unlisted) {
            (0, _) => "Nothing in the data reached the threshold.".into(),
            (_, 0) => "Click on a heading to sort the table.".into(),
            (_, unlisted) => format!(
                "This page has the loudest {} accepted and {} rejected events. The other {unlisted} \
                 are in events.csv. Click on a heading to sort the table.",
                self.accepted.len(),
                self.rejected.len()
            ),
        });
        let cells = |event: &Candidate| event.cells(self.detailed().any(|e| e.time == event.time));
        page.table(
            "events",
            &self.listed().map(cells).collect::<Result<Vec<_>>>()?,
        );
        Ok(())
    }
}
