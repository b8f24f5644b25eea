//! Sample rates and start times from numbers that were rounded on their way into a file.

use std::ops::Range;

use super::store::{Caches, Store};
use crate::{Error, GpsTime, Result};

const PAGE: u64 = 1 << 14;
const MAX_RUNS: usize = 100_000;
/// In steps. Beyond it, stamps no longer say which sample they belong to.
const MAX_JITTER: f64 = 0.25;
const UNEVEN_REMEDY: &str = "Sort the rows and write the times with more digits, \
    or remove them and give --sample-rate and --data-start";

/// The simplest rate within the relative `tolerance` of `rate_hz`.
fn simplest_rate(rate_hz: f64, tolerance: f64) -> f64 {
    let round = |x: f64, decimals: usize| format!("{x:.decimals$e}").parse().unwrap_or(x);
    let whole = (0..8)
        .map(|d| round(rate_hz, d))
        .filter(|rate| rate.fract() == 0.0);
    let decimal = (0..15).flat_map(|d| [round(rate_hz, d), round(rate_hz.recip(), d).recip()]);
    std::iter::once(rate_hz.log2().round().exp2())
        .chain(whole)
        .chain(decimal)
        .find(|candidate| (candidate / rate_hz - 1.0).abs() <= tolerance)
        .unwrap_or(rate_hz)
}

/// The rate that a stored step stands for.
pub(in crate::io) fn rate_from_step(step_s: f64) -> f64 {
    let is_multiple_of = |exponent| (step_s / 2_f64.powi(exponent)).fract() == 0.0;
    let tolerance = if is_multiple_of(-23) && !is_multiple_of(-18) && step_s > 1e-5 {
        // The difference of two GPS times held as `f64`, as gwpy stores when given time stamps.
        2_f64.powi(-22) / step_s
    } else if f64::from(step_s as f32) == step_s && !is_multiple_of(-23) {
        f64::from(f32::EPSILON)
    } else {
        1e-13
    };
    simplest_rate(step_s.recip(), tolerance)
}

/// A stored start time.
pub(in crate::io) fn start_from(seconds: f64) -> Result<GpsTime> {
    GpsTime::from_f64(seconds).ok_or_else(|| {
        let cause = format!("the start {seconds:e} is not a GPS time");
        Error::invalid(cause, "Store times in GPS seconds")
    })
}

/// A column of time stamps in seconds.
pub(super) struct Stamps<'a> {
    pub store: &'a dyn Store,
    pub len: u64,
    pub caches: &'a Caches,
}

/// Rows with no gap between them, and the time of the first.
pub(super) type Run = (Range<u64>, GpsTime);

impl Stamps<'_> {
    /// Whether the column starts as times do, and no signal does: it never falls.
    pub(super) fn rise(&self) -> Result<bool> {
        let head = self.page(0..self.len)?;
        Ok(head.is_sorted() && head.first() < head.last())
    }

    /// The sample rate, fitted to all stamps of the longest run, and the runs.
    pub(super) fn fit(&self) -> Result<(f64, Vec<Run>)> {
        let runs = self.split()?;
        let longest = runs.iter().max_by_key(|rows| rows.end - rows.start);
        let rate_hz = self.rate(longest.cloned().unwrap_or_default())?;
        let with_start = |rows: Range<u64>| {
            let (origin, mean_s, jitter_s) = self.residuals(rows.clone(), rate_hz)?;
            if jitter_s * rate_hz > MAX_JITTER {
                let (first, last) = (rows.start + 1, rows.end);
                let cause = format!("the times of rows {first} to {last} are not evenly spaced");
                return Err(Error::invalid(cause, UNEVEN_REMEDY));
            }
            // The first stamp is usually exact. Where it was rounded, the others know better.
            let is_rounded = (mean_s * rate_hz).abs() > 0.01;
            Ok((
                rows,
                start_from(origin)? + if is_rounded { mean_s } else { 0.0 },
            ))
        };
        Ok((
            rate_hz,
            runs.into_iter().map(with_start).collect::<Result<_>>()?,
        ))
    }

    fn split(&self) -> Result<Vec<Range<u64>>> {
        let head = self.page(0..self.len)?;
        let mut steps: Vec<f64> = head.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let Some(&usual) = steps.get(steps.len().saturating_sub(1) / 2) else {
            let cause = "one row is too few to tell the sample rate";
            return Err(Error::invalid(cause, "Give a longer recording"));
        };
        let (mut starts, mut previous, mut bad_row) = (Vec::new(), f64::NEG_INFINITY, None);
        self.visit(0..self.len, |row, time| {
            let step = time - std::mem::replace(&mut previous, time);
            if !time.is_finite() || step <= 0.5 * usual.max(0.0) {
                bad_row.get_or_insert(row + 1);
            } else if step > 1.5 * usual && starts.len() <= MAX_RUNS {
                starts.push(row);
            }
        })?;
        let cause = if let Some(row) = bad_row {
            format!("the time of row {row} is missing, repeated or out of order")
        } else if starts.len() > MAX_RUNS || starts.len() as u64 > 1 + self.len / 16 {
            format!(
                "the times jump at {} or more of {} rows",
                starts.len() - 1,
                self.len
            )
        } else {
            let ends = starts.iter().skip(1).chain([&self.len]);
            return Ok(starts.iter().zip(ends).map(|(&a, &b)| a..b).collect());
        };
        Err(Error::invalid(cause, UNEVEN_REMEDY))
    }

    fn rate(&self, rows: Range<u64>) -> Result<f64> {
        let first = self.page(rows.start..rows.start + 1)?[0];
        let last = self.page(rows.end - 1..rows.end)?[0];
        let rate_hz = (rows.end - rows.start - 1) as f64 / (last - first);
        // Either end may be off by as much as the stamps scatter about the line through both.
        let (_, _, jitter_s) = self.residuals(rows, rate_hz)?;
        let error_s = 2.0 * jitter_s + f64::EPSILON * first.abs().max(last.abs());
        Ok(simplest_rate(rate_hz, error_s / (last - first) + 1e-13))
    }

    /// The first stamp, and the mean and half the range of the stamps' offsets from its grid.
    fn residuals(&self, rows: Range<u64>, rate_hz: f64) -> Result<(f64, f64, f64)> {
        let origin = self.page(rows.start..rows.start + 1)?[0];
        let (mut sum, mut low, mut high) = (0.0, 0.0_f64, 0.0_f64);
        self.visit(rows.clone(), |row, time| {
            let residual = time - origin - (row - rows.start) as f64 / rate_hz;
            (sum, low, high) = (sum + residual, low.min(residual), high.max(residual));
        })?;
        Ok((
            origin,
            sum / (rows.end - rows.start) as f64,
            (high - low) / 2.0,
        ))
    }

    /// The stamps at the start of `rows`.
    fn page(&self, rows: Range<u64>) -> Result<Vec<f64>> {
        let mut page = vec![0.0; (rows.end - rows.start).min(PAGE) as usize];
        self.store.read(rows.start, &mut page, self.caches)?;
        Ok(page)
    }

    fn visit(&self, rows: Range<u64>, mut each: impl FnMut(u64, f64)) -> Result<()> {
        for first in rows.clone().step_by(PAGE as usize) {
            let stamps = (first..).zip(self.page(first..rows.end)?);
            stamps.for_each(|(row, time)| each(row, time));
        }
        Ok(())
    }
}
