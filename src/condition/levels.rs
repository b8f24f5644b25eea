//! How far the whitened noise is from unit power, second by second: a drift, or a wrong model.

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::Whitener;
use super::band::NODES_PER_HZ;
use super::inspirals::rising_tones;
use super::robust::{around, median, power_at};
use super::trend::{Expectation, Trend};
use crate::transform::fft;
use crate::{GpsTime, Span};

const SUBBAND_HZ: usize = 32;
/// Levels are measured where at least this much variance is expected.
const PLAIN: f64 = 0.7;
/// In fewer seconds, a level in a part of the band could be a few bursts.
const SHORTEST_SUBBAND_S: usize = 8;
/// Power this far below the model's is a recording without noise, which is not scaled up.
pub(super) const NOISELESS: f64 = 1e-4;
/// Whitened power this far from 1 means that the model is not the data's.
const MODEL_TOLERANCE: f64 = 1.2;
/// A block has one whitener, so it ends where a level has moved this far, if it has lasted that
/// long.
const BLOCK_DRIFT: f64 = 1.25;
const SHORTEST_BLOCK_S: usize = 8;

/// The power of one stream in one sub-band, over what is expected.
struct BandPower {
    /// The complex values behind each second's power.
    bins: f64,
    /// In each second that was measured.
    powers: Vec<Option<f64>>,
}

/// The noise level of whitened streams.
pub(super) struct Levels {
    /// The start of second 0.
    start: GpsTime,
    low_hz: f64,
    /// `[stream][second]`: the logarithm of the power over the whole band.
    broad: Vec<Vec<f64>>,
    /// `[stream][sub-band][second]`: likewise, with `broad` included.
    logs: Vec<Vec<Vec<f64>>>,
    /// Where the level of a whole member jumps.
    pub(super) jumps: Vec<Span>,
    /// The lowest and highest ratio of measured to expected amplitude, if they clearly disagree.
    pub(super) mismatch: Option<[f64; 2]>,
}

impl Levels {
    /// Measures the `settled` parts of `series`, which begin at the whole second `start`. A model
    /// keeps its shape, and only an estimate is followed `in_subbands` too.
    pub(super) fn measure(
        whitener: &Whitener,
        series: &[Vec<C64>],
        start: GpsTime,
        settled: &[Span],
        in_subbands: bool,
    ) -> Self {
        let seconds = series[0].len() / whitener.band.samples(1.0);
        let is_settled = |second: usize| {
            let time = start + second as f64;
            (settled.iter()).any(|span| span.start <= time && time + 1.0 <= span.end)
        };
        let mut usable: Vec<bool> = (0..seconds).map(is_settled).collect();
        let (len, first) = (whitener.band.samples(1.0), whitener.band.bins(1.0).start);
        let transform = |(stream, series): (usize, &Vec<C64>)| {
            let mut spectra = series.clone();
            fft::forward(len).process(&mut spectra);
            (spectra, weights(whitener, stream))
        };
        let (spectra, weights): (Vec<_>, Vec<_>) =
            series.par_iter().enumerate().map(transform).unzip();
        if in_subbands {
            (rising_tones(&spectra, &weights, len, first).into_iter())
                .for_each(|seconds| usable[seconds].fill(false));
        }
        let each = spectra.into_par_iter().zip(&weights);
        let cells: Vec<Vec<BandPower>> = each
            .map(|(spectra, weights)| cells(&spectra, weights, len, first, &usable))
            .collect();
        let subbands = cells[0].len();
        let mut levels = Self {
            start,
            low_hz: whitener.band.low_hz,
            broad: vec![vec![0.0; seconds]; series.len()],
            logs: vec![vec![vec![0.0; seconds]; subbands]; series.len()],
            jumps: Vec::new(),
            mismatch: None,
        };
        let steady: Vec<Vec<f64>> = cells.iter().map(|cells| steady_powers(cells)).collect();
        let long = usable.iter().filter(|&&usable| usable).count() >= SHORTEST_SUBBAND_S;
        let members = whitener.stream_members();
        for member in 0..whitener.members.len() {
            let all: Vec<usize> = (0..members.len())
                .filter(|&s| members[s] == member)
                .collect();
            if !in_subbands && median(&mut steady[all[0]].clone()) < NOISELESS {
                continue;
            }
            // An estimate knows the shape of the noise, but not its level at each time.
            for jump in levels.follow(&cells, &all, 0..subbands, !in_subbands) {
                let [first, end] = [jump.start, jump.end].map(|second| start + second as f64);
                levels.jumps.push(Span::new(first, end));
            }
            let singles = || all.chunks(1).filter(|_| long && all.len() > 1);
            for stream in singles() {
                levels.follow(&cells, stream, 0..subbands, true);
            }
            for subband in (0..subbands).filter(|_| in_subbands && long && subbands > 1) {
                for streams in [&all[..]].into_iter().chain(singles()) {
                    levels.follow(&cells, streams, subband..subband + 1, true);
                }
            }
        }
        levels.mismatch = levels.disagreement(&steady);
        levels
    }

    /// Follows what is left of the power that `streams` share in `subbands`, and returns its jumps.
    /// With `unity`, it is 1 unless the data prove otherwise.
    fn follow(
        &mut self,
        cells: &[Vec<BandPower>],
        streams: &[usize],
        subbands: Range<usize>,
        unity: bool,
    ) -> Vec<Range<usize>> {
        let bins = |subband: usize| streams.iter().map(|&s| cells[s][subband].bins).sum::<f64>();
        let used: Vec<(usize, f64)> = (subbands.clone().map(|subband| (subband, bins(subband))))
            .filter(|&(_, bins)| bins > 0.0)
            .collect();
        if used.is_empty() {
            return Vec::new();
        }
        let error = used
            .iter()
            .map(|(_, bins)| bins)
            .sum::<f64>()
            .sqrt()
            .recip();
        let log = |second: usize| {
            let subband = |&(subband, bins): &(usize, f64)| {
                let energy = |&stream: &usize| {
                    let cell = &cells[stream][subband];
                    let power = cell.powers[second]?;
                    Some(cell.bins * power * (-self.logs[stream][subband][second]).exp())
                };
                let energy = streams.iter().map(energy).sum::<Option<f64>>()?;
                Some(((energy / bins).max(1e-30), bins))
            };
            let powers = used.iter().map(subband).collect::<Option<Vec<_>>>()?;
            Some(common_log_power(&powers))
        };
        let logs: Vec<_> = (0..self.broad[0].len()).map(log).collect();
        let is_broad = subbands.len() == self.logs[0].len();
        let expected = Expectation {
            error,
            unity,
            shortest_s: if is_broad { 2 } else { 3 },
        };
        let trend = Trend::of(&logs, expected);
        for &stream in streams {
            let broad = is_broad.then_some(&mut self.broad[stream]);
            for logs in self.logs[stream][subbands.clone()].iter_mut().chain(broad) {
                logs.iter_mut().zip(&trend.logs).for_each(|(a, b)| *a += b);
            }
        }
        trend.jumps
    }

    fn disagreement(&self, steady: &[Vec<f64>]) -> Option<[f64; 2]> {
        let limit = MODEL_TOLERANCE.ln();
        let far = |powers: &Vec<f64>| {
            let sizes = powers.iter().map(|power| power.ln().abs());
            // One sub-band in thousands strays by chance, but not far.
            sizes.filter(|&size| size > limit).sum::<f64>() > 4.0 * limit
        };
        let moved = |logs: &Vec<f64>| {
            logs.iter().filter(|log| log.abs() > limit).count() >= SHORTEST_SUBBAND_S
        };
        (steady.iter().any(far) || self.broad.iter().any(moved)).then(|| {
            let broad = self.broad.iter().flatten().filter(|&&log| log != 0.0);
            let powers = (steady.iter().flatten().copied()).chain(broad.map(|log| log.exp()));
            let (low, high) = powers.fold((f64::MAX, 0.0_f64), |(low, high), power| {
                (low.min(power), high.max(power).min(f64::MAX))
            });
            [low.sqrt(), high.sqrt()]
        })
    }

    /// The gain at `f_hz`, from that of each sub-band. Two of them meet at the lower gain, so that
    /// neither is left with too much noise.
    fn at_frequency(&self, gains: &[f64], f_hz: f64) -> f64 {
        let last = (gains.len() - 1) as f64;
        let position = ((f_hz - self.low_hz) / SUBBAND_HZ as f64 - 0.5).clamp(0.0, last);
        let offset = position - position.round();
        let own = gains[position.round() as usize];
        let other = gains[(position.round() + offset.signum()).clamp(0.0, last) as usize];
        own + (own.min(other) - own) * 2.0 * offset.abs()
    }

    fn is_unity(&self, stream: usize) -> bool {
        self.logs[stream].iter().flatten().all(|&log| log == 0.0)
    }

    /// Divides `series` by their levels, in frames of a second whose squared windows add up to 1.
    pub(super) fn flatten(&self, whitener: &Whitener, series: &mut [Vec<C64>]) {
        let band = whitener.band;
        let len = band.samples(1.0);
        let sine = |index: usize| (PI * index as f64 / len as f64).sin();
        let window: Vec<f64> = (0..len).map(sine).collect();
        let moved = series.par_iter_mut().enumerate();
        let moved = moved.filter(|(stream, _)| !self.is_unity(*stream));
        moved.for_each(|(stream, series)| {
            let mut flat = vec![C64::ZERO; series.len()];
            for (half, samples) in series.windows(len).step_by(len / 2).enumerate() {
                let mut frame: Vec<C64> = samples.iter().zip(&window).map(|(z, w)| z * w).collect();
                fft::forward(len).process(&mut frame);
                let gain = |logs: &Vec<f64>| (-0.5 * between(logs, 0.5 * half as f64)).exp();
                let gains: Vec<f64> = self.logs[stream].iter().map(gain).collect();
                for (hz, bin) in frame.iter_mut().enumerate() {
                    *bin *= self.at_frequency(&gains, band.base_hz + hz as f64) / len as f64;
                }
                fft::inverse(len).process(&mut frame);
                let sums = flat[half * len / 2..].iter_mut().zip(&frame).zip(&window);
                sums.for_each(|((sum, z), w)| *sum += z * w);
            }
            *series = flat;
        });
    }

    fn seconds(&self, span: Span) -> Range<usize> {
        (span.start - self.start) as usize..(span.end - self.start).ceil() as usize
    }

    /// `whitener` with the mean of what [`Self::flatten`] does in `span`, if it does anything.
    pub(super) fn correct(&self, whitener: &Whitener, span: Span) -> Option<Whitener> {
        if (0..self.logs.len()).all(|stream| self.is_unity(stream)) {
            return None;
        }
        let gain = |logs: &Vec<f64>| {
            let logs = &logs[self.seconds(span)];
            (-0.5 * logs.iter().sum::<f64>() / logs.len() as f64).exp()
        };
        let gains: Vec<Vec<f64>> = (self.logs.iter())
            .map(|subbands| subbands.iter().map(gain).collect())
            .collect();
        Some(whitener.rescaled(|stream, f_hz| self.at_frequency(&gains[stream], f_hz)))
    }

    /// `span`, cut at whole seconds into parts in which one whitener is right for signals.
    pub(super) fn steady_parts(&self, span: Span) -> Vec<Span> {
        let seconds = self.seconds(span);
        let (mut parts, mut rest, mut first) = (Vec::new(), span, seconds.start);
        for second in seconds.start..seconds.end.saturating_sub(SHORTEST_BLOCK_S) {
            let moved = |logs: &Vec<f64>| (logs[second] - logs[first]).abs() > BLOCK_DRIFT.ln();
            if second >= first + SHORTEST_BLOCK_S && self.broad.iter().any(moved) {
                let cut = self.start + second as f64;
                parts.push(Span::new(rest.start, cut));
                (rest.start, first) = (cut, second);
            }
        }
        parts.push(rest);
        parts
    }
}

/// The logarithm of the power that sub-bands share, from each one's power and number of bins. Those
/// far from the median are left out, so a burst that fills less than half of them does not count.
fn common_log_power(subbands: &[(f64, f64)]) -> f64 {
    let usual = median(&mut subbands.iter().map(|band| band.0).collect::<Vec<_>>());
    let is_usual = |&&(power, bins): &&(f64, f64)| {
        (power_at(-3.5, 2.0 * bins)..power_at(3.5, 2.0 * bins)).contains(&(power / usual))
    };
    let add = |(energy, total), &(power, bins): &(f64, f64)| (energy + power * bins, total + bins);
    match subbands.iter().filter(is_usual).fold((0.0, 0.0), add) {
        (_, 0.0) => usual.ln(),
        // The logarithm of a mean of n powers is too low by 1/2n.
        (energy, bins) => (energy / bins).ln() + 0.5 / bins,
    }
}

/// `values` at a fractional index: straight between them, and level beyond them.
fn between(values: &[f64], position: f64) -> f64 {
    let position = position.max(0.0);
    let at = |index: usize| values[index.min(values.len() - 1)];
    let (below, above) = (at(position as usize), at(position as usize + 1));
    below + (above - below) * position.fract()
}

/// For each hertz of `stream`, what its energy in a second is multiplied by to have a mean of 1, where
/// it counts.
fn weights(whitener: &Whitener, stream: usize) -> Vec<f64> {
    let (band, len) = (whitener.band, whitener.band.samples(1.0));
    let weight = |hz: usize| {
        let nodes = around(hz * NODES_PER_HZ, NODES_PER_HZ / 2, band.nodes());
        let variance = |node: usize| whitener.variance(stream, node);
        match nodes.clone().all(|node| variance(node) > PLAIN) {
            true => nodes.len() as f64 / (2.0 * len as f64 * nodes.map(variance).sum::<f64>()),
            false => 0.0,
        }
    };
    (0..band.width_hz() as usize).map(weight).collect()
}

/// The sub-bands of one stream, from its `spectra` of `len` bins, in which the band starts at `first`.
fn cells(
    spectra: &[C64],
    weights: &[f64],
    len: usize,
    first: usize,
    usable: &[bool],
) -> Vec<BandPower> {
    let empty = |weights: &[f64]| BandPower {
        bins: match weights.iter().filter(|&&weight| weight > 0.0).count() {
            few if few < SUBBAND_HZ / 4 => 0.0,
            bins => bins as f64,
        },
        powers: vec![None; usable.len()],
    };
    let mut cells: Vec<BandPower> = weights.chunks(SUBBAND_HZ).map(empty).collect();
    for (second, spectrum) in spectra.chunks_exact(len).enumerate() {
        let parts = (spectrum[first..].chunks(SUBBAND_HZ)).zip(weights.chunks(SUBBAND_HZ));
        for (cell, (bins, weights)) in cells.iter_mut().zip(parts).filter(|_| usable[second]) {
            let energies = bins.iter().zip(weights).map(|(bin, w)| bin.norm_sqr() * w);
            cell.powers[second] = Some(energies.sum::<f64>() / cell.bins.max(1.0));
        }
    }
    cells
}

/// The power of each sub-band over all the time; exactly 1 unless the data say otherwise.
fn steady_powers(cells: &[BandPower]) -> Vec<f64> {
    // A power, and the standard error of its logarithm.
    let measure = |cell: &BandPower| {
        let mut powers: Vec<f64> = cell.powers.iter().flatten().copied().collect();
        // The median of fewer than three would follow a burst.
        (cell.bins > 0.0 && powers.len() >= 3).then(|| {
            let error = (0.5 * PI / (cell.bins * powers.len() as f64)).sqrt();
            (median(&mut powers) / power_at(0.0, 2.0 * cell.bins), error)
        })
    };
    let or = |(power, error): (f64, f64), usual: f64| match (power / usual).ln().abs() {
        departure if departure > 3.5 * error => power,
        _ => usual,
    };
    let each: Vec<(f64, f64)> = cells.iter().filter_map(measure).collect();
    let Some(&(_, error)) = each.first() else {
        return vec![1.0];
    };
    let overall = median(&mut each.iter().map(|level| level.0).collect::<Vec<_>>());
    let overall = or(
        (overall, error * (0.5 * PI / each.len() as f64).sqrt()),
        1.0,
    );
    each.iter().map(|&level| or(level, overall)).collect()
}
