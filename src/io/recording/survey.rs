//! Finds the stretches of a channel that cannot be searched.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::track::{Track, Values};
use crate::io::series::store::Caches;
use crate::time::union;
use crate::{Result, Span};

/// Samples judged together. Pages lie on a fixed grid, so that any span gives the same verdicts.
const PAGE: i64 = 1 << 15;
/// Even integer noise of 0.3 counts rms repeats a value this often only once in 1e12 samples.
const MIN_FLAT_SAMPLES: i64 = 256;
const MIN_FLAT_S: f64 = 1.0 / 16.0;
/// Bad samples closer than this form one stretch.
const MERGE_S: f64 = 1.0 / 8.0;
/// An extreme value is a rail if it is much more common than each of this many values next to it.
const NEIGHBOUR_LEVELS: usize = 16;
const LANES: usize = 8;

/// Why a stretch of data is unusable. Where several apply, the first counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Flaw {
    /// No file covers it, or a frame marks it invalid.
    Gap,
    /// The samples are NaN or infinite.
    NotFinite,
    /// The samples are all zero.
    Zero,
    /// The samples all have one other value.
    Constant,
    /// The signal is clipped.
    Saturated,
    /// It fails the data-quality mask of a GWOSC file.
    DataQuality,
    /// A veto for its detector covers it.
    Vetoed,
}

impl Flaw {
    /// A few words for a report.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Gap => "no data",
            Self::NotFinite => "NaN or infinite samples",
            Self::Zero => "all samples zero",
            Self::Constant => "constant samples",
            Self::Saturated => "saturated",
            Self::DataQuality => "fails the data-quality mask",
            Self::Vetoed => "vetoed",
        }
    }
}

/// How far outside a span the samples lie that its survey depends on.
pub(super) fn reach_s(rate_hz: f64) -> f64 {
    (PAGE + MIN_FLAT_SAMPLES) as f64 / rate_hz + MERGE_S
}

/// The flaws of `track` inside `span`, in order and without overlap. `announced` are those that
/// its samples do not show.
pub(super) fn survey(
    track: &Track,
    announced: Vec<(Flaw, Vec<Span>)>,
    span: Span,
    caches: &Caches,
) -> Result<Vec<(Span, Flaw)>> {
    let mut finder = Finder::new(track.grid.rate_hz);
    let inner = track.grid.samples(span);
    let margin = finder.min_flat.max(finder.merge);
    let outer =
        (inner.start - margin).div_euclid(PAGE) * PAGE..((inner.end + margin) / PAGE + 1) * PAGE;
    let present = track.present(outer);
    for stretch in &present {
        visit(track, stretch.clone(), caches, |first, page| {
            let pieces = track.touching(first..first + page.len() as i64);
            finder.page(first, page, pieces.iter().find_map(|(_, p)| p.full_scale));
        })?;
        finder.end_flat(stretch.end);
    }

    let gaps = span.without(present.into_iter().map(|samples| track.grid.span(samples)));
    let mut found = vec![(Flaw::Gap, gaps)];
    for (flaw, stretches) in [
        (Flaw::NotFinite, finder.not_finite),
        (Flaw::Zero, finder.zero),
        (Flaw::Constant, finder.constant),
        (Flaw::Saturated, finder.saturated),
    ] {
        found.push((
            flaw,
            stretches.into_iter().map(|s| track.grid.span(s)).collect(),
        ));
    }
    found.extend(announced);

    let mut flaws: Vec<(Span, Flaw)> = Vec::new();
    for (flaw, spans) in found {
        let free = span.without(flaws.iter().map(|&(taken, _)| taken));
        for bad in union(spans) {
            let after = &free[free.partition_point(|free| free.end <= bad.start)..];
            flaws.extend(
                after
                    .iter()
                    .map_while(|free| Some((free.intersection(bad)?, flaw))),
            );
        }
    }
    flaws.sort();
    Ok(flaws)
}

/// Calls `each` with the index and the samples of every page of `samples`.
fn visit(
    track: &Track,
    samples: Range<i64>,
    caches: &Caches,
    mut each: impl FnMut(i64, &[f64]),
) -> Result<()> {
    let mut buffer = vec![0.0; (samples.end - samples.start).clamp(0, PAGE) as usize];
    let mut first = samples.start;
    while first < samples.end {
        let end = samples.end.min((first / PAGE + 1) * PAGE);
        let page = &mut buffer[..(end - first) as usize];
        track.read(first, page, Values::Stored, caches)?;
        each(first, page);
        first = end;
    }
    Ok(())
}

/// The times in `span` at which the value of `mask` is `marked`.
pub(super) fn marked(
    mask: &Track,
    span: Span,
    caches: &Caches,
    is_marked: impl Fn(f64) -> bool,
) -> Result<Vec<Span>> {
    let mut found = Vec::new();
    for stretch in mask.present(mask.grid.samples(span)) {
        visit(mask, stretch, caches, |first, page| {
            mark(&mut found, first, page, 0, &is_marked);
        })?;
    }
    Ok(found.into_iter().map(|s| mask.grid.span(s)).collect())
}

/// Adds the bad samples of `page` to `stretches`, bridging up to `merge` good ones.
fn mark(
    stretches: &mut Vec<Range<i64>>,
    first: i64,
    page: &[f64],
    merge: i64,
    is_bad: impl Fn(f64) -> bool,
) {
    for (index, _) in (first..).zip(page).filter(|&(_, &value)| is_bad(value)) {
        match stretches.last_mut() {
            Some(last) if index - last.end <= merge => last.end = index + 1,
            _ => stretches.push(index..index + 1),
        }
    }
}

#[derive(Default)]
struct Finder {
    min_flat: i64,
    merge: i64,
    /// Where the current run of equal samples began, and their value.
    flat: Option<(i64, f64)>,
    not_finite: Vec<Range<i64>>,
    zero: Vec<Range<i64>>,
    constant: Vec<Range<i64>>,
    saturated: Vec<Range<i64>>,
}

impl Finder {
    fn new(rate_hz: f64) -> Self {
        Self {
            min_flat: MIN_FLAT_SAMPLES.max((MIN_FLAT_S * rate_hz) as i64),
            merge: (MERGE_S * rate_hz) as i64,
            ..Self::default()
        }
    }

    fn page(&mut self, first: i64, page: &[f64], full_scale: Option<(f64, f64)>) {
        self.follow_flat(first, page);
        let (low, high, all_finite) = extremes(page);
        if !all_finite {
            mark(&mut self.not_finite, first, page, self.merge, |x| {
                !x.is_finite()
            });
        }
        // Some converters stop one count short of the lowest value.
        let at_full_scale = |x: f64| {
            full_scale.is_some_and(|(min, max)| x >= max || x <= min + f64::from(min < 0.0))
        };
        let rails = [low, high].map(|x| (at_full_scale(x) || is_rail(page, x)).then_some(x));
        if rails != [None, None] {
            let is_clipped = |x| rails.contains(&Some(x));
            mark(&mut self.saturated, first, page, self.merge, is_clipped);
        }
    }

    /// Looks only at the ends of short groups, as a run that matters is longer than a group.
    fn follow_flat(&mut self, first: i64, page: &[f64]) {
        const GROUP: usize = MIN_FLAT_SAMPLES as usize / 2;
        for (group, start) in page.chunks(GROUP).zip((first..).step_by(GROUP)) {
            let value = self.flat.map(|(_, value)| value);
            if let Some(change) = group.iter().position(|&x| Some(x) != value) {
                self.end_flat(start + change as i64);
                let last = group[group.len() - 1];
                let since = group.iter().rposition(|&x| x != last).map_or(0, |i| i + 1);
                self.flat = Some((start + since as i64, last));
            }
        }
    }

    fn end_flat(&mut self, end: i64) {
        match self.flat.take() {
            Some((start, _)) if end - start < self.min_flat => {}
            Some((start, 0.0)) => self.zero.push(start..end),
            Some((start, _)) => self.constant.push(start..end),
            None => {}
        }
    }
}

/// The lowest and highest sample, NaN aside, and whether all are finite.
fn extremes(page: &[f64]) -> (f64, f64, bool) {
    // Independent lanes and plain comparisons let the compiler use vectors.
    let mut low = [f64::INFINITY; LANES];
    let mut high = [f64::NEG_INFINITY; LANES];
    let mut sum = [0.0; LANES];
    let (groups, rest) = page.as_chunks::<LANES>();
    let tail: [f64; LANES] = std::array::from_fn(|i| *rest.get(i).unwrap_or(&page[0]));
    for groups in [groups, &[tail]] {
        for group in groups {
            for (lane, &x) in group.iter().enumerate() {
                low[lane] = if x < low[lane] { x } else { low[lane] };
                high[lane] = if x > high[lane] { x } else { high[lane] };
                sum[lane] += x;
            }
        }
    }
    (
        low.into_iter().fold(f64::INFINITY, f64::min),
        high.into_iter().fold(f64::NEG_INFINITY, f64::max),
        sum.iter().all(|sum| sum.is_finite()),
    )
}

/// Whether samples pile up at `extreme`. Noise thins out towards its extremes, and the crest of a
/// quantised sine is at most 2.4 times as common as the level below it.
fn is_rail(page: &[f64], extreme: f64) -> bool {
    let stands_out = |count: usize, neighbour: usize| count >= 3 * (neighbour + 1);
    let count = page.iter().filter(|&&x| x == extreme).count();
    // Zero is where a signal without noise rests.
    if !stands_out(count, 1) || extreme == 0.0 || !extreme.is_finite() {
        return false;
    }
    let mut nearest: Vec<(f64, usize)> = Vec::new();
    for depth in page
        .iter()
        .map(|x| (x - extreme).abs())
        .filter(|&d| d > 0.0)
    {
        if nearest.len() == NEIGHBOUR_LEVELS && depth > nearest[NEIGHBOUR_LEVELS - 1].0 {
            continue;
        }
        match nearest.binary_search_by(|(level, _)| level.total_cmp(&depth)) {
            Ok(index) => nearest[index].1 += 1,
            Err(index) => nearest.insert(index, (depth, 1)),
        }
        nearest.truncate(NEIGHBOUR_LEVELS);
    }
    nearest.len() == NEIGHBOUR_LEVELS && nearest.iter().all(|&(_, n)| stands_out(count, n))
}
