//! The pieces of one channel, joined on one grid of samples.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::io::series::calibration::Stated;
use crate::io::series::store::{Caches, Piece};
use crate::{Error, GpsTime, Result, Span};

const RATES_HZ: std::ops::RangeInclusive<f64> = 1e-6..=1e7;
const MAX_SPAN_S: f64 = 2e9;
/// How far, in samples, rounding may have moved a piece from the grid.
const GRID_TOLERANCE: f64 = 0.05;

/// The times of a channel's samples, present or not.
#[derive(Clone)]
pub(super) struct Grid {
    pub start: GpsTime,
    pub rate_hz: f64,
    /// One more than the last sample's index.
    pub len: i64,
    /// The files that gave the start and the rate.
    pub first_path: Arc<Path>,
    rate_path: Arc<Path>,
}

impl Grid {
    /// The grid of one or more `pieces`, which are in order of time.
    pub(super) fn covering(pieces: &[Piece]) -> Result<Self> {
        pieces.iter().try_for_each(check_limits)?;
        let earliest = &pieces[0];
        let longest = pieces.iter().max_by_key(|p| p.len).unwrap_or(earliest);
        let end = |piece: &Piece| {
            let first = (piece.start - earliest.start) * longest.rate_hz;
            (first.round() + (piece.len as f64 * (longest.rate_hz / piece.rate_hz)).round()) as i64
        };
        Ok(Self {
            start: earliest.start,
            rate_hz: longest.rate_hz,
            len: pieces.iter().map(end).max().unwrap_or(0),
            first_path: Arc::clone(&earliest.path),
            rate_path: Arc::clone(&longest.path),
        })
    }

    pub(super) fn time(&self, index: i64) -> GpsTime {
        // Whole seconds first: a quotient of weeks would not hold nanoseconds.
        let seconds = (index as f64 / self.rate_hz).floor();
        self.start + seconds + (-seconds).mul_add(self.rate_hz, index as f64) / self.rate_hz
    }

    pub(super) fn span(&self, samples: Range<i64>) -> Span {
        Span::new(self.time(samples.start), self.time(samples.end))
    }

    /// The samples that cover `span`, as far as the grid reaches.
    pub(super) fn samples(&self, span: Span) -> Range<i64> {
        let position =
            |time: GpsTime| ((time - self.start) * self.rate_hz).clamp(0.0, self.len as f64);
        position(span.start).floor() as i64..position(span.end).ceil() as i64
    }

    /// The index of the first sample of `piece`, and the steps by which it is late. Unless there is
    /// a gap after the index `end`, it must keep the `lag` of the piece before it.
    fn place(&self, piece: &Piece, end: i64, lag: f64) -> Result<(i64, f64)> {
        check_limits(piece)?;
        let (name, start, path) = (&piece.name, piece.start, &piece.path);
        if (piece.rate_hz / self.rate_hz - 1.0).abs() * piece.len as f64 > GRID_TOLERANCE {
            let (here, there, other) = (piece.rate_hz, self.rate_hz, self.rate_path.display());
            let cause = format!("`{name}` has {here} Hz here, but {there} Hz in {other}");
            return Err(blame(path, cause, "Search each rate on its own"));
        }
        let exact = (start - self.start) * self.rate_hz;
        let own = exact - exact.round();
        let lag = match end == 0 || exact - lag >= end as f64 + 1.5 {
            true if own.abs() > GRID_TOLERANCE => own,
            true => 0.0,
            false => lag,
        };
        let position = exact - lag;
        let (miss, other) = (
            (position - position.round()).abs(),
            self.first_path.display(),
        );
        let cause = if miss > GRID_TOLERANCE {
            format!("`{name}` resumes at {start}, {miss:.2} of a step off its samples in {other}")
        } else if position < -0.5 || position + piece.len as f64 > self.len as f64 + 1.5 {
            format!("`{name}` has samples from {start} on, outside its first and last frame")
        } else {
            return Ok((position.round() as i64, lag));
        };
        let remedy = "Correct the start time, or search the parts separately";
        Err(blame(path, cause, remedy))
    }
}

/// Which numbers a read gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Values {
    Stored,
    Calibrated,
}

pub(super) struct Track {
    pub grid: Grid,
    /// In order and without overlap, each with the index of its first sample.
    pub pieces: Vec<(i64, Piece)>,
    /// For each piece, the steps by which its samples are later than their places on the grid.
    lags: Vec<f64>,
    /// A unit that a piece states, and that is not known.
    pub unknown_unit: Option<Arc<str>>,
}

impl Track {
    /// Joins `pieces`, given in any order.
    pub(super) fn join(mut pieces: Vec<Piece>, grid: &Grid, caches: &Caches) -> Result<Self> {
        pieces.sort_by(|a, b| (a.start, b.len, &a.path).cmp(&(b.start, a.len, &b.path)));
        let mut track = Self {
            grid: grid.clone(),
            pieces: Vec::new(),
            lags: Vec::new(),
            unknown_unit: unknown_unit(&pieces)?,
        };
        for mut piece in pieces {
            let end = (track.pieces.last()).map_or(0, |(first, last)| first + last.len as i64);
            let (first, lag) =
                grid.place(&piece, end, track.lags.last().copied().unwrap_or(0.0))?;
            let shared = (end - first).clamp(0, piece.len as i64);
            track.check_overlap(&piece, first..first + shared, caches)?;
            piece.offset += shared as u64;
            piece.len -= shared as u64;
            if piece.len > 0 {
                track.pieces.push((first + shared, piece));
                track.lags.push(lag);
            }
        }
        Ok(track)
    }

    fn check_overlap(&self, piece: &Piece, shared: Range<i64>, caches: &Caches) -> Result<()> {
        const PAGE: i64 = 1 << 16;
        for first in shared.clone().step_by(PAGE as usize) {
            let mut old = vec![0.0; (shared.end - first).min(PAGE) as usize];
            let mut new = old.clone();
            self.read(first, &mut old, Values::Calibrated, caches)?;
            let position = piece.offset + (first - shared.start) as u64;
            piece.store.read(position, &mut new, caches)?;
            piece.calibration.apply(&mut new);
            let differ = |(a, b): (&f64, &f64)| a != b && !(a.is_nan() && b.is_nan());
            if let Some(index) = old.iter().zip(&new).position(differ) {
                let index = first + index as i64;
                let other = self.touching(index..index + 1)[0].1.path.display();
                let (name, time) = (&piece.name, self.grid.time(index));
                let cause = format!("`{name}` overlaps {other}, and differs from it at {time}");
                let remedy = "Leave one out, correct its start time, or name each file's \
                              detector as in H1=FILE";
                return Err(blame(&piece.path, cause, remedy));
            }
        }
        Ok(())
    }

    /// How much later than their places on the grid the samples around `time` were taken.
    pub(super) fn lag_s(&self, time: GpsTime) -> f64 {
        let begun = (self.pieces).partition_point(|(first, _)| self.grid.time(*first) <= time);
        (self.lags.get(begun.saturating_sub(1))).map_or(0.0, |lag| lag / self.grid.rate_hz)
    }

    /// The pieces that hold any of `samples`.
    pub(super) fn touching(&self, samples: Range<i64>) -> &[(i64, Piece)] {
        let is_before = |(first, piece): &(i64, Piece)| first + piece.len as i64 <= samples.start;
        let rest = &self.pieces[self.pieces.partition_point(is_before)..];
        &rest[..rest.partition_point(|&(first, _)| first < samples.end)]
    }

    /// The stretches of `samples` that are present, whatever number of pieces each is made of.
    pub(super) fn present(&self, samples: Range<i64>) -> Vec<Range<i64>> {
        let mut stretches: Vec<Range<i64>> = Vec::new();
        for (first, piece) in self.touching(samples.clone()) {
            let end = samples.end.min(first + piece.len as i64);
            match stretches.last_mut() {
                Some(last) if last.end == *first => last.end = end,
                _ => stretches.push(samples.start.max(*first)..end),
            }
        }
        stretches
    }

    /// Samples from index `first` on, with NaN where there are none.
    pub(super) fn read(
        &self,
        first: i64,
        out: &mut [f64],
        values: Values,
        caches: &Caches,
    ) -> Result<()> {
        let end = first.saturating_add(out.len() as i64);
        let mut filled = 0;
        for (start, piece) in self.touching(first..end) {
            let from = first.max(*start);
            let to = end.min(start + piece.len as i64);
            let part = (from - first) as usize..(to - first) as usize;
            out[filled..part.start].fill(f64::NAN);
            filled = part.end;
            let (position, out) = (piece.offset + (from - start) as u64, &mut out[part]);
            piece.store.read(position, out, caches)?;
            if values == Values::Calibrated {
                piece.calibration.apply(out);
            }
        }
        out[filled..].fill(f64::NAN);
        Ok(())
    }
}

/// The first unit of `pieces` that is not known. Those that are must measure one thing.
fn unknown_unit(pieces: &[Piece]) -> Result<Option<Arc<str>>> {
    let (mut known, mut unknown) = (None, None);
    for piece in pieces {
        match &piece.calibration.unit {
            Stated::Known(quantity) => {
                let &mut (first, path) = known.get_or_insert((*quantity, &piece.path));
                if first != *quantity {
                    let (here, there) = (quantity.base_unit(), first.base_unit());
                    let (name, other) = (&piece.name, path.display());
                    let cause =
                        format!("`{name}` has the unit {here} here, but {there} in {other}");
                    return Err(blame(&piece.path, cause, "Search each on its own"));
                }
            }
            Stated::Unknown(unit) => unknown = unknown.or(Some(unit)),
            Stated::Nothing => {}
        }
    }
    Ok(unknown.cloned())
}

fn check_limits(piece: &Piece) -> Result<()> {
    let (name, rate_hz, len) = (&piece.name, piece.rate_hz, piece.len);
    let cause = if !RATES_HZ.contains(&rate_hz) {
        let (low, high) = RATES_HZ.into_inner();
        format!(
            "`{name}` has a rate of {rate_hz:e} Hz, outside the limits of {low:e} to {high:e} Hz"
        )
    } else if len as f64 / rate_hz > MAX_SPAN_S {
        format!("`{name}` claims {len} samples, beyond the limit of {MAX_SPAN_S:e} s")
    } else {
        return Ok(());
    };
    Err(blame(
        &piece.path,
        cause,
        "Check the sample step, which must be in seconds",
    ))
}

/// Data in memory have no path to blame.
pub(super) fn blame(path: &Path, cause: String, remedy: &str) -> Error {
    match path.as_os_str().is_empty() {
        true => Error::invalid(cause, remedy),
        false => Error::input(path, cause, remedy),
    }
}
