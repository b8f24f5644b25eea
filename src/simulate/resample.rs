//! From a simulation's own time steps to even ones.

use crate::{Error, GpsTime, Result};

/// Resampling goes no finer than this: twenty times the highest frequency that an antenna hears.
const MOST_RATE_HZ: f64 = 65_536.0;
/// A step this many times its neighbour is a hole, across which a spline would swing.
const HOLE: f64 = 8.0;

/// The rate, and at most `most` even samples, of rows at any `times`.
pub(super) fn evenly(
    times: &[GpsTime],
    samples: Vec<[f64; 2]>,
    most: usize,
) -> Result<(f64, Vec<[f64; 2]>)> {
    let offsets: Vec<f64> = times.iter().map(|&time| time - times[0]).collect();
    if let Some(step_s) = even_step_s(times, &offsets).filter(|_| samples.len() <= most) {
        return Ok((step_s.recip(), samples));
    }
    let spline = Spline::through(rising(times, &offsets, samples)?);
    let mut steps: Vec<f64> = spline.knots.windows(2).map(|k| k[1].0 - k[0].0).collect();
    steps.sort_by(f64::total_cmp);
    // Codes take short steps where much happens.
    let (fine_s, first_s) = (steps[steps.len() / 20], spline.knots[0].0);
    let length_s = spline.knots[steps.len()].0 - first_s;
    let count = (length_s / fine_s.max(MOST_RATE_HZ.recip())).ceil();
    let count = count.clamp(steps.len().min(64) as f64, (most - 1) as f64);
    let step_s = length_s / count;
    // Where rows are dropped, a mean over each step keeps their noise from folding down.
    let parts = (step_s / fine_s).round().clamp(1.0, 16.0);
    let sample = |n: usize| {
        let mut sum = [0.0; 2];
        for part in 0..parts as usize {
            let value =
                spline.at(first_s + (n as f64 + (part as f64 + 0.5) / parts - 0.5) * step_s);
            sum = [0, 1].map(|p| sum[p] + value[p] / parts);
        }
        sum
    };
    Ok((step_s.recip(), (0..=count as usize).map(sample).collect()))
}

/// The step, if no more than the rounding of the times keeps them off an even grid.
fn even_step_s(times: &[GpsTime], offsets: &[f64]) -> Option<f64> {
    let step_s = offsets.last()? / (offsets.len() - 1) as f64;
    let is_digit = |&unit_s: &f64| {
        let is_whole = |&time: &GpsTime| {
            let count = (time - GpsTime::from_seconds(time.floor_seconds())) / unit_s;
            (count - count.round()).abs() < 1e-4
        };
        let (head, tail) = (times.iter().take(16), times.iter().rev().take(16));
        head.clone().all(is_whole) || tail.clone().all(is_whole)
    };
    let last_digit_s = (1..9).map(|places| 0.1_f64.powi(places)).find(is_digit);
    // Single precision, or a double that holds a GPS time.
    let largest_s = times[0].as_f64().abs() + offsets.last()?.abs();
    let rounding_s = last_digit_s
        .unwrap_or(1e-9)
        .max(1.2e-7 * largest_s.min(4.0 + offsets.last()?.abs()));
    // A missing row takes some time half a step off the grid.
    let tolerance_s = rounding_s.max(1e-3 * step_s).min(0.45 * step_s);
    let is_on_grid =
        |(n, offset_s): (usize, &f64)| (offset_s - n as f64 * step_s).abs() < tolerance_s;
    offsets.iter().enumerate().all(is_on_grid).then_some(step_s)
}

type Knot = (f64, [f64; 2]);

/// The rows at one time become their mean. Where a run was restarted from a checkpoint, its new rows
/// replace the old.
fn rising(times: &[GpsTime], offsets: &[f64], samples: Vec<[f64; 2]>) -> Result<Vec<Knot>> {
    let (mut knots, mut repeats, mut replaced) = (Vec::<Knot>::new(), 1.0, 0);
    for (row, (&offset_s, sample)) in offsets.iter().zip(samples).enumerate() {
        if let Some((_, mean)) = knots.last_mut().filter(|last| last.0 == offset_s) {
            repeats += 1.0;
            *mean = [0, 1].map(|p| mean[p] + (sample[p] - mean[p]) / repeats);
            continue;
        }
        let kept = knots.partition_point(|knot| knot.0 < offset_s);
        replaced += knots.len() - kept;
        if (kept == 0 && row > 0) || 3 * replaced > offsets.len() {
            let cause = format!(
                "the time falls back from {} to {}",
                times[row - 1],
                times[row]
            );
            return Err(Error::invalid(cause, "Give one waveform, in order of time"));
        }
        knots.truncate(kept);
        knots.push((offset_s, sample));
        repeats = 1.0;
    }
    if knots.len() < 8 {
        let cause = format!("it has {} different times", knots.len());
        return Err(Error::invalid(cause, "Give at least 8 rows"));
    }
    Ok(knots)
}

/// A natural cubic spline, but straight across holes.
struct Spline {
    knots: Vec<Knot>,
    /// The second derivative at each knot.
    bends: Vec<[f64; 2]>,
}

impl Spline {
    fn through(knots: Vec<Knot>) -> Self {
        let (mut bends, mut shares) = (vec![[0.0; 2]; knots.len()], vec![0.0; knots.len()]);
        // Thomas's algorithm. A knot beside a hole ends one spline and starts another.
        for (i, three) in (1..).zip(knots.windows(3)) {
            let (before, after) = (three[1].0 - three[0].0, three[2].0 - three[1].0);
            if before > HOLE * after || after > HOLE * before {
                continue;
            }
            let pivot = 2.0 * (before + after) - before * shares[i - 1];
            let [left, middle, right] = [0, 1, 2].map(|k| three[k].1);
            let kink = |p: usize| (right[p] - middle[p]) / after - (middle[p] - left[p]) / before;
            bends[i] = [0, 1].map(|p| (6.0 * kink(p) - before * bends[i - 1][p]) / pivot);
            shares[i] = after / pivot;
        }
        for i in (1..knots.len() - 1).rev() {
            bends[i] = [0, 1].map(|p| bends[i][p] - shares[i] * bends[i + 1][p]);
        }
        Self { knots, bends }
    }

    /// Level beyond its ends.
    fn at(&self, time_s: f64) -> [f64; 2] {
        let next = self.knots.partition_point(|knot| knot.0 < time_s);
        let next = next.clamp(1, self.knots.len() - 1);
        let ((start_s, left), (end_s, right)) = (self.knots[next - 1], self.knots[next]);
        let width_s = end_s - start_s;
        let b = ((time_s - start_s) / width_s).clamp(0.0, 1.0);
        let a = 1.0 - b;
        [0, 1].map(|p| {
            let bend =
                (a * a * a - a) * self.bends[next - 1][p] + (b * b * b - b) * self.bends[next][p];
            a * left[p] + b * right[p] + bend * width_s * width_s / 6.0
        })
    }
}
