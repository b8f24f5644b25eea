//! The course of a noise level in time: straight pieces in its logarithm, which ignore bursts.

use std::ops::Range;

use super::robust::{lower_quartile, median, runs};

/// A second is compared with the median of this many on each side.
const REACH_S: usize = 16;
/// A burst stays above a quarter of its peak for at most this long, and above the noise for at
/// most that long. Anything longer is the noise itself.
const LONGEST_BURST_S: [usize; 2] = [6, 14];
/// In standard deviations: what a burst reaches in all, and what each of its seconds does.
const BURST: [f64; 2] = [3.5, 1.5];
/// The χ² that a further piece and a slope must each explain: to prove that the level moves, and
/// to follow it once that is known.
const PROOF: Costs = Costs {
    piece: 22.0,
    slope: 12.0,
};
const PURSUIT: Costs = Costs {
    piece: 12.0,
    slope: 3.0,
};
/// A steady level counts if it explains this χ² and is this far from 1.
const LEVEL_COST: f64 = 16.0;
const NEGLIGIBLE: f64 = 0.01;
/// A level that changes by more than this within a second cannot be followed there.
const SUDDEN: f64 = 0.2;

/// The logarithm of a power in each second.
pub(super) struct Trend {
    /// Where the level jumps, it has the higher value.
    pub(super) logs: Vec<f64>,
    /// The seconds around such jumps.
    pub(super) jumps: Vec<Range<usize>>,
}

struct Costs {
    piece: f64,
    slope: f64,
}

/// What is known of a level before it is measured.
#[derive(Clone, Copy)]
pub(super) struct Expectation {
    /// The scatter of each second's logarithm in steady noise.
    pub(super) error: f64,
    /// It is 1 unless the data prove otherwise.
    pub(super) unity: bool,
    /// At the ends of the data, a change that lasts this many seconds is no burst.
    pub(super) shortest_s: usize,
}

/// A second's index and the logarithm of its power.
type Point = (usize, f64);

impl Trend {
    /// Follows `logs`, which lack the seconds that were not measured.
    pub(super) fn of(logs: &[Option<f64>], expected: Expectation) -> Self {
        let mut trend = Self {
            logs: vec![0.0; logs.len()],
            jumps: Vec::new(),
        };
        let points = logs.iter().enumerate();
        let points: Vec<Point> = points.filter_map(|(s, log)| Some((s, (*log)?))).collect();
        if points.len() < 3 {
            return trend;
        }
        // Real noise scatters more than Gaussian noise. The median step is 0.954 deviations.
        let mut steps: Vec<f64> = points.windows(2).map(|p| p[1].1 - p[0].1).collect();
        let slope = median(&mut steps);
        steps
            .iter_mut()
            .for_each(|step| *step = (*step - slope).abs());
        // Its own scatter must not raise the error of noise that is Gaussian.
        let error = expected.error.max(0.8 * median(&mut steps) / 0.954);
        let points = without_bursts(&points, error, REACH_S, expected.shortest_s);
        // A short burst on a raised level shows only against its close neighbours.
        let points = without_bursts(&points, error, 3, expected.shortest_s);
        if points.is_empty() {
            return trend;
        }
        if expected.unity
            && let [only] = &fit(&points, error, PROOF)[..]
            && only.slope == 0.0
        {
            let chi_squared = points.len() as f64 * (only.mean / error).powi(2);
            if chi_squared > LEVEL_COST && only.mean.abs() > NEGLIGIBLE {
                trend.logs.fill(only.mean);
            }
            return trend;
        }
        let pieces = fit(&points, error, PURSUIT);
        for (index, piece) in pieces.iter().enumerate() {
            let end = pieces
                .get(index + 1)
                .map_or(logs.len(), |p| p.seconds.start);
            let start = if index == 0 { 0 } else { piece.seconds.start };
            (start..end).for_each(|second| trend.logs[second] = piece.at(second));
        }
        let fitted = trend.logs.clone();
        let mut raise = |seconds: Range<usize>, sudden: bool| {
            let highest = fitted[seconds.clone()]
                .iter()
                .fold(f64::MIN, |a, &b| a.max(b));
            let logs = trend.logs[seconds.clone()].iter_mut();
            logs.for_each(|log| *log = log.max(highest));
            trend.jumps.extend(sudden.then_some(seconds));
        };
        for pair in pieces.windows(2) {
            let (last, first) = (pair[0].seconds.end - 1, pair[1].seconds.start);
            let jump = (fitted[first] - fitted[last]).abs();
            if jump > 2.0 * error {
                // The place of a large jump that hardly stands out is uncertain.
                let doubt = usize::from(jump > SUDDEN && jump < 6.0 * error);
                let seconds = last.saturating_sub(doubt)..(first + 1 + doubt).min(logs.len());
                raise(seconds, jump > SUDDEN.max(4.0 * error));
            }
        }
        for piece in pieces.iter().filter(|piece| piece.slope.abs() > SUDDEN) {
            raise(piece.seconds.clone(), piece.slope.abs() > 2.0 * error);
        }
        trend
    }
}

/// `points` without the short excursions from the median of `reach` seconds on each side.
fn without_bursts(points: &[Point], error: f64, reach: usize, shortest_s: usize) -> Vec<Point> {
    // With the level at each end carried on, the median keeps a step however near the end it is.
    let logs: Vec<f64> = points.iter().map(|point| point.1).collect();
    let count = (2 * shortest_s - 1).min(logs.len());
    let [before, after] = [&logs[..count], &logs[logs.len() - count..]]
        .map(|end| vec![median(&mut end.to_vec()); reach]);
    let padded = [&before[..], &logs, &after].concat();
    let departure = |near: &[f64]| near[reach] - median(&mut near.to_vec());
    let departures: Vec<f64> = padded.windows(2 * reach + 1).map(departure).collect();
    let mut kept = vec![true; points.len()];
    for sign in [1.0, -1.0] {
        let heights: Vec<f64> = logs.iter().map(|log| sign * log).collect();
        for run in runs(points.len(), |i| sign * departures[i] > BURST[1] * error) {
            let size = |index: usize| sign * departures[index];
            let total: f64 = run.clone().map(size).sum();
            let clear = total > BURST[0] * error * (run.len() as f64).sqrt();
            let peak = (run.clone()).fold(run.start, |a, b| if size(b) > size(a) { b } else { a });
            if clear
                && run.len() <= LONGEST_BURST_S[1]
                && stands_alone(&heights, peak, size(peak), reach, error)
            {
                // A long burst has tails below the noise.
                let tail = usize::from(run.len() > 2);
                kept[run.start.saturating_sub(tail)..(run.end + tail).min(points.len())]
                    .fill(false);
            }
        }
    }
    let pairs = points.iter().zip(kept);
    pairs.filter_map(|(p, kept)| kept.then_some(*p)).collect()
}

/// Whether the `peak` of `heights`, which is `size` above its running median, is a short feature of
/// its own, and not the crest of a long one.
fn stands_alone(heights: &[f64], peak: usize, size: f64, reach: usize, error: f64) -> bool {
    let before = &heights[peak.saturating_sub(reach)..peak];
    let after = &heights[peak + 1..heights.len().min(peak + 1 + reach)];
    // The higher of its two feet. A side that is cut short may not reach down to its foot.
    let sides = [before, after].into_iter().filter(|s| 2 * s.len() > reach);
    let feet = sides.map(|side| lower_quartile(&mut side.to_vec()) + 0.674 * error);
    let foot = feet.reduce(f64::max).unwrap_or(f64::MAX);
    let foot = foot.min(heights[peak] - size);
    let prominence = heights[peak] - foot;
    let is_high = |height: &&f64| (*height - foot).exp_m1() > 0.25 * prominence.exp_m1();
    let width_s =
        before.iter().rev().take_while(is_high).count() + after.iter().take_while(is_high).count();
    size > 0.5 * prominence && width_s < LONGEST_BURST_S[0]
}

struct Piece {
    seconds: Range<usize>,
    centre_s: f64,
    mean: f64,
    slope: f64,
}

impl Piece {
    fn at(&self, second: usize) -> f64 {
        // Beyond its data, a slope is trusted only upwards and not far.
        let within = |extra: usize| {
            let (first, last) = (self.seconds.start, self.seconds.end - 1);
            let second = second.clamp(first.saturating_sub(extra), last + extra);
            self.mean + self.slope * (second as f64 - self.centre_s)
        };
        within(0).max(within(2))
    }
}

/// The pieces with the least χ² and cost, by dynamic programming. `points` must not be empty.
fn fit(points: &[Point], error: f64, costs: Costs) -> Vec<Piece> {
    // Running sums of t, y, t² and t y.
    let mut sums = vec![[0.0; 4]];
    for (index, &(second, y)) in points.iter().enumerate() {
        let (t, [a, b, c, d]) = (second as f64, sums[index]);
        sums.push([a + t, b + y, c + t * t, d + t * y]);
    }
    let variance = error * error;
    // A piece and its cost, less Σ y², which is the same for every choice of pieces.
    let piece = |first: usize, end: usize| {
        let count = (end - first) as f64;
        let [t, y, tt, ty]: [f64; 4] = std::array::from_fn(|i| sums[end][i] - sums[first][i]);
        let (centre_s, mean) = (t / count, y / count);
        let moment = ty - t * mean;
        let seconds = points[first].0..points[end - 1].0 + 1;
        // A line through a few scattered points says nothing of the seconds between them.
        let dense = count >= 3.0 && (count >= 8.0 || seconds.len() == end - first);
        let slope = if dense {
            moment / (tt - t * centre_s)
        } else {
            0.0
        };
        let saved = (slope * moment - costs.slope * variance).max(0.0);
        let piece = Piece {
            seconds,
            centre_s,
            mean,
            slope: if saved > 0.0 { slope } else { 0.0 },
        };
        (piece, costs.piece * variance - y * mean - saved)
    };
    // For each number of points, their least cost and where their last piece begins.
    let mut best = vec![(0.0, 0)];
    for end in 1..=points.len() {
        let choices = (0..end).map(|first| (best[first].0 + piece(first, end).1, first));
        best.push(choices.fold((f64::INFINITY, 0), |a, b| if b.0 < a.0 { b } else { a }));
    }
    let (mut pieces, mut end) = (Vec::new(), points.len());
    while end > 0 {
        pieces.push(piece(best[end].1, end).0);
        end = best[end].1;
    }
    pieces.reverse();
    pieces
}
