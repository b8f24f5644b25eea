//! The pieces of one channel, joined on one grid of samples.

use std::ops::Range;

use super::store::{Caches, Piece};
use crate::{Error, GpsTime, Result, Span};

const RATES_HZ: std::ops::RangeInclusive<f64> = 1e-6..=1e7;
const MAX_SPAN_S: f64 = 2e9;
/// How far, in samples, rounding may have moved a piece from the grid.
const GRID_TOLERANCE: f64 = 0.05;

pub(super) struct Track {
    pub start: GpsTime,
    pub rate_hz: f64,
    /// In order and without overlap, each with the index of its first sample.
    pub pieces: Vec<(i64, Piece)>,
}

impl Track {
    /// Joins one or more `pieces`, given in any order.
    pub(super) fn join(mut pieces: Vec<Piece>, caches: &Caches) -> Result<Self> {
        pieces.iter().try_for_each(check_limits)?;
        pieces.sort_by(|a, b| (a.start, b.len, &a.path).cmp(&(b.start, a.len, &b.path)));
        let earliest = pieces[0].clone();
        let longest = pieces
            .iter()
            .max_by_key(|p| p.len)
            .unwrap_or(&earliest)
            .clone();
        let mut track = Self {
            start: earliest.start,
            rate_hz: longest.rate_hz,
            pieces: Vec::new(),
        };
        for mut piece in pieces {
            let name = &piece.name;
            if (piece.rate_hz / track.rate_hz - 1.0).abs() * piece.len as f64 > GRID_TOLERANCE {
                let (here, there, other) = (piece.rate_hz, track.rate_hz, longest.path.display());
                let cause = format!("`{name}` has {here} Hz here, but {there} Hz in {other}");
                return Err(blame(&piece, cause, "Search each rate on its own"));
            }
            let position = (piece.start - track.start) * track.rate_hz;
            let miss = (position - position.round()).abs();
            if miss > GRID_TOLERANCE {
                let (start, other) = (piece.start, earliest.path.display());
                let cause = format!(
                    "`{name}` resumes at {start}, {miss:.2} of a step off its samples in {other}"
                );
                let remedy = "Correct the start time, or search the parts separately";
                return Err(blame(&piece, cause, remedy));
            }
            let first = position.round() as i64;
            let shared = (track.len() - first).clamp(0, piece.len as i64);
            track.check_overlap(&piece, first..first + shared, caches)?;
            piece.offset += shared as u64;
            piece.len -= shared as u64;
            if piece.len > 0 {
                track.pieces.push((first + shared, piece));
            }
        }
        Ok(track)
    }

    fn check_overlap(&self, piece: &Piece, shared: Range<i64>, caches: &Caches) -> Result<()> {
        const BLOCK: i64 = 1 << 16;
        for first in shared.clone().step_by(BLOCK as usize) {
            let mut old = vec![0.0; (shared.end - first).min(BLOCK) as usize];
            let mut new = old.clone();
            self.read(first, &mut old, caches)?;
            let position = piece.offset + (first - shared.start) as u64;
            piece.store.read(position, &mut new, caches)?;
            let differ = |(a, b): (&f64, &f64)| a != b && !(a.is_nan() && b.is_nan());
            if let Some(index) = old.iter().zip(&new).position(differ) {
                let index = first + index as i64;
                let other = self.touching(index..index + 1)[0].1.path.display();
                let (name, time) = (&piece.name, self.time(index));
                let cause = format!("`{name}` overlaps {other}, and differs from it at {time}");
                let remedy = "Leave one out, correct its start time, or name each file's \
                              detector as in H1=FILE";
                return Err(blame(piece, cause, remedy));
            }
        }
        Ok(())
    }

    /// One more than the last sample's index.
    pub(super) fn len(&self) -> i64 {
        self.pieces
            .last()
            .map_or(0, |(first, piece)| first + piece.len as i64)
    }

    pub(super) fn time(&self, index: i64) -> GpsTime {
        // Whole seconds first: a quotient of weeks would not hold nanoseconds.
        let seconds = (index as f64 / self.rate_hz).floor();
        self.start + seconds + (-seconds).mul_add(self.rate_hz, index as f64) / self.rate_hz
    }

    pub(super) fn span(&self, samples: Range<i64>) -> Span {
        Span::new(self.time(samples.start), self.time(samples.end))
    }

    /// The samples that cover `span`, as far as the track reaches.
    pub(super) fn samples(&self, span: Span) -> Range<i64> {
        let position =
            |time: GpsTime| ((time - self.start) * self.rate_hz).clamp(0.0, self.len() as f64);
        position(span.start).floor() as i64..position(span.end).ceil() as i64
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

    /// Samples as stored, from index `first` on, with NaN where there are none.
    pub(super) fn read(&self, first: i64, out: &mut [f64], caches: &Caches) -> Result<()> {
        let end = first.saturating_add(out.len() as i64);
        let mut filled = 0;
        for (start, piece) in self.touching(first..end) {
            let from = first.max(*start);
            let to = end.min(start + piece.len as i64);
            let part = (from - first) as usize..(to - first) as usize;
            out[filled..part.start].fill(f64::NAN);
            filled = part.end;
            piece
                .store
                .read(piece.offset + (from - start) as u64, &mut out[part], caches)?;
        }
        out[filled..].fill(f64::NAN);
        Ok(())
    }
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
        piece,
        cause,
        "Check the sample step, which must be in seconds",
    ))
}

/// Data in memory have no path to blame.
fn blame(piece: &Piece, cause: String, remedy: &str) -> Error {
    if piece.path.as_os_str().is_empty() {
        Error::invalid(cause, remedy)
    } else {
        Error::input(&piece.path, cause, remedy)
    }
}
