//! Short spectra of the data, and their covariance without the transients.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::kaiser::{Kaiser, Redundancy};
use super::robust::{around, lower_quartile, median, power_at, runs};
use super::{Band, Baseband, NODE_STEP_HZ};
use crate::transform::fft;

/// Enough segments to find the spectrum's range, which chooses the window for all of them.
pub(super) const RANGE_SEGMENTS: usize = 16;

pub(super) const SEGMENT_S: f64 = 1.0 / NODE_STEP_HZ;
pub(super) const HOP_S: f64 = 1.0;
/// The recording's taper, left out at the ends of a stretch.
const EDGE_S: f64 = 0.5;
const FEWEST_SEGMENTS: usize = 3;
/// The least unbroken data that give an estimate.
pub(crate) const SHORTEST_ESTIMATE_S: f64 =
    2.0 * EDGE_S + SEGMENT_S + (FEWEST_SEGMENTS - 1) as f64 * HOP_S;
/// In standard deviations. Dropping the noise above it biases a power by less than 0.1%.
const TRANSIENT: f64 = 4.3;
/// Whatever is loud for longer than this is noise.
const LONGEST_TRANSIENT_S: f64 = 14.0;
/// A broad transient may be faint in each cell, so sums over this many nodes are tested too.
const TRANSIENT_WIDTHS: [usize; 3] = [16, 64, 256];

/// From 0 to 1. Segments are unevenly spaced, so that nothing periodic keeps step with them: the
/// beat of two lines, or a train of bursts.
fn jitter(index: usize) -> f64 {
    (index as f64 * 0.618_034).fract()
}

/// Overlapping segments of some stretches.
pub(super) struct Segments<'a> {
    /// Each as its stretch and first sample.
    pub(super) starts: Vec<(&'a Baseband, usize)>,
    hop_s: f64,
    band: Band,
}

impl<'a> Segments<'a> {
    /// `None` if the stretches are too short to measure.
    pub(super) fn new(band: Band, stretches: &'a [Baseband]) -> Option<Self> {
        let within = |data: &'a Baseband| {
            let room_s = data.span.duration_s() - 2.0 * EDGE_S - SEGMENT_S;
            let count = (room_s / HOP_S + 1.001).max(0.0) as usize;
            let first_s = data.span.start - data.start + EDGE_S;
            let start_s = move |index: usize| {
                let hops = index as f64 + 0.4 * (jitter(index) - 0.5);
                first_s + (hops * HOP_S).min(room_s).max(0.0)
            };
            (0..count).map(move |index| (data, band.samples(start_s(index))))
        };
        let starts: Vec<_> = stretches.iter().flat_map(within).collect();
        (starts.len() >= FEWEST_SEGMENTS).then_some(Self {
            starts,
            hop_s: HOP_S,
            band,
        })
    }

    /// The length of one stretch with as many segments.
    pub(super) fn duration_s(&self) -> f64 {
        SHORTEST_ESTIMATE_S + (self.starts.len() - FEWEST_SEGMENTS) as f64 * self.hop_s
    }

    /// At most `most` of them.
    pub(super) fn thinned(&self, most: usize) -> Self {
        let (len, count) = (self.starts.len(), self.starts.len().min(most));
        let pick = |index: usize| {
            let (first, end) = (index * len / count, (index + 1) * len / count);
            self.starts[first + (jitter(index) * (end - first) as f64) as usize]
        };
        Self {
            starts: (0..count).map(pick).collect(),
            hop_s: self.hop_s * len as f64 / count as f64,
            band: self.band,
        }
    }

    /// The spectra of `member`'s channels `outputs`.
    pub(super) fn cells(
        &self,
        member: usize,
        outputs: Range<usize>,
        kaiser: Kaiser,
    ) -> Spectrogram {
        let band = self.band;
        let len = band.samples(SEGMENT_S);
        let window = kaiser.samples(len);
        let energy: f64 = window.iter().map(|w| w * w).sum();
        let scale = (band.rate_hz * energy).sqrt().recip();
        let spectra = |&(data, first): &(&Baseband, usize)| {
            let mut spectra = Vec::with_capacity(outputs.len() * len);
            for series in &data.members[member][outputs.clone()] {
                let samples = series[first..][..len].iter().zip(&window);
                spectra.extend(samples.map(|(z, w)| z * (w * scale)));
            }
            fft::forward(len).process(&mut spectra);
            spectra
        };
        let spectra: Vec<Vec<C64>> = self.starts.par_iter().map(spectra).collect();
        let (first, count) = (band.bins(SEGMENT_S).start, spectra.len() * outputs.len());
        let mut values = vec![C64::ZERO; band.nodes() * count];
        // A few nodes at a time, so that what is read and what is written both stay in the cache.
        let tiles = values.par_chunks_mut(16 * count).enumerate();
        tiles.for_each(|(tile, values)| {
            let rows = spectra.iter().flat_map(|all| all.chunks_exact(len));
            for (place, spectrum) in rows.enumerate() {
                let cells = values[place..].iter_mut().step_by(count);
                let bins = &spectrum[first + 16 * tile..];
                cells.zip(bins).for_each(|(cell, bin)| *cell = *bin);
            }
        });
        let powers = spectra.iter().flatten().map(C64::norm_sqr);
        Spectrogram {
            channels: outputs.len(),
            segments: spectra.len(),
            // A NaN must not be lost.
            peak: powers.fold(0.0, |a, b| if b > a || b.is_nan() { b } else { a }),
            redundancy: Redundancy::of(&window, band.samples(self.hop_s)),
            hop_s: self.hop_s,
            values,
        }
    }
}

/// Short spectra of some channels, scaled so that their covariance is the two-sided density.
pub(super) struct Spectrogram {
    pub(super) channels: usize,
    pub(super) segments: usize,
    /// The highest power, the margins of the band included.
    pub(super) peak: f64,
    pub(super) redundancy: Redundancy,
    hop_s: f64,
    /// `[node][segment][channel]`.
    values: Vec<C64>,
}

/// The mean of d d† over some of a node's cells.
pub(super) struct Covariance {
    pub(super) matrix: DMatrix<C64>,
    /// The number of independent cells behind it.
    pub(super) samples: f64,
}

impl Covariance {
    /// The mean over the channels.
    pub(super) fn power(&self) -> f64 {
        self.matrix.trace().re / self.matrix.nrows() as f64
    }
}

impl Spectrogram {
    /// The cells of one frequency, as `[segment][channel]`.
    pub(super) fn node(&self, node: usize) -> &[C64] {
        let count = self.segments * self.channels;
        &self.values[node * count..][..count]
    }

    fn nodes(&self) -> impl IndexedParallelIterator<Item = &[C64]> {
        self.values.par_chunks_exact(self.segments * self.channels)
    }

    /// The mean power of the channels in each segment of `node`.
    pub(super) fn powers(&self, node: usize) -> impl Iterator<Item = f64> {
        let cells = self.node(node).chunks_exact(self.channels);
        cells.map(|cell| cell.iter().map(C64::norm_sqr).sum::<f64>() / cell.len() as f64)
    }

    /// `channel`'s density at each node, from the median over time.
    pub(super) fn densities(&self, channel: usize) -> Vec<f64> {
        let density = |cells: &[C64]| {
            let powers = cells[channel..].iter().step_by(self.channels);
            median(&mut powers.map(C64::norm_sqr).collect::<Vec<_>>()) / std::f64::consts::LN_2
        };
        self.nodes().map(density).collect()
    }

    /// The mean of [`Self::densities`] over the channels.
    pub(super) fn mean_densities(&self) -> Vec<f64> {
        let each: Vec<_> = (0..self.channels).map(|c| self.densities(c)).collect();
        let mean = |node: usize| each.iter().map(|d| d[node]).sum::<f64>() / each.len() as f64;
        (0..each[0].len()).map(mean).collect()
    }

    /// Multiplies each node's cells by its matrix.
    pub(super) fn transform(&mut self, matrices: &[DMatrix<C64>]) {
        let n = self.channels;
        let nodes = self.values.par_chunks_exact_mut(self.segments * n);
        nodes.zip(matrices).for_each(|(cells, matrix)| {
            let rows = matrix.transpose();
            let mut before = vec![C64::ZERO; n];
            for cell in cells.chunks_exact_mut(n) {
                before.iter_mut().zip(&*cell).for_each(|(b, c)| *b = *c);
                for (value, row) in cell.iter_mut().zip(rows.as_slice().chunks_exact(n)) {
                    *value = row.iter().zip(&before).map(|(a, x)| a * x).sum();
                }
            }
        });
    }

    /// Brings segments whose whole spectrum is clearly raised or lowered to the level of the
    /// rest, and says whether there were any. The cells must be roughly white where `held`.
    pub(super) fn level_segments(&mut self, held: &[bool]) -> bool {
        let nodes = (0..held.len()).step_by(4).filter(|&node| held[node]);
        let mut powers = vec![Vec::new(); self.segments];
        for node in nodes {
            let lists = powers.iter_mut().zip(self.powers(node));
            lists.for_each(|(list, power)| list.push(power));
        }
        if powers[0].is_empty() {
            return false;
        }
        // Five times the scatter of the median of exponential values.
        let limit = (7.2 / (powers[0].len() as f64).sqrt()).max(0.25);
        let levels: Vec<f64> = powers.iter_mut().map(|list| median(list)).collect();
        let usual = median(&mut levels.clone());
        let gain = |level: &f64| match (usual / level).sqrt() {
            gain if gain.is_normal() && 2.0 * gain.ln().abs() > limit => gain,
            _ => 1.0,
        };
        let gains: Vec<f64> = levels.iter().map(gain).collect();
        let cells = self.values.chunks_exact_mut(self.channels);
        let any = gains.iter().any(|&gain| gain != 1.0);
        if any {
            for (cell, gain) in cells.zip(gains.iter().cycle()) {
                cell.iter_mut().for_each(|value| *value *= gain);
            }
        }
        any
    }

    /// The covariance at each node, without the cells that a transient lights up. The cells must
    /// be roughly white, with `freedom` degrees of freedom each.
    pub(super) fn quiet_covariances(&self, freedom: f64) -> Vec<Covariance> {
        let n = self.channels;
        let loud = self.loud_cells(freedom);
        let covariance = |(cells, loud): (&[C64], &[bool])| {
            let mut sum = vec![C64::ZERO; n * n];
            let mut count = 0.0;
            for (cell, _) in cells.chunks_exact(n).zip(loud).filter(|(_, loud)| !**loud) {
                count += 1.0;
                for (column, sums) in sum.chunks_exact_mut(n).enumerate() {
                    let right = cell[column].conj();
                    let sums = sums[column..].iter_mut().zip(&cell[column..]);
                    sums.for_each(|(sum, left)| *sum += left * right);
                }
            }
            let entry = |row: usize, column: usize| match row >= column {
                _ if count == 0.0 => C64::from(f64::from(row == column)),
                true => sum[column * n + row] / count,
                false => sum[row * n + column].conj() / count,
            };
            Covariance {
                matrix: DMatrix::from_fn(n, n, entry),
                samples: count / self.redundancy.segments,
            }
        };
        let nodes = self.nodes().zip(loud.par_chunks_exact(self.segments));
        nodes.map(covariance).collect()
    }

    /// `[node][segment]`.
    fn loud_cells(&self, freedom: f64) -> Vec<bool> {
        let segments = self.segments;
        let nodes = self.values.len() / (segments * self.channels);
        let relative = |node: usize| {
            let mut powers: Vec<f64> = self.powers(node).collect();
            // On a line, loud is what stands above the line.
            if powers.iter().sum::<f64>() > 1.5 * segments as f64 {
                let usual = (median(&mut powers.clone()) / power_at(0.0, freedom)).max(1.0);
                powers.iter_mut().for_each(|power| *power /= usual);
            }
            powers
        };
        let powers: Vec<Vec<f64>> = (0..nodes).into_par_iter().map(relative).collect();
        let mut loud = vec![false; nodes * segments];
        // Short data cannot spare a transient's neighbours.
        let plenty = segments >= 12;
        let mut mark = |nodes: Range<usize>, powers: &[f64], limit: f64| {
            let mut runs = runs(segments, |segment| powers[segment] > limit);
            runs.retain(|run| (run.len() - 1) as f64 * self.hop_s < LONGEST_TRANSIENT_S);
            for mut run in runs {
                // A burst also shows, more faintly, in the segments next to its own.
                if plenty {
                    run = run.start.saturating_sub(1)..segments.min(run.end + 1);
                }
                for node in nodes.clone() {
                    loud[node * segments..][run.clone()].fill(true);
                }
            }
        };
        let cell_limit = power_at(TRANSIENT, freedom);
        for (node, powers) in powers.iter().enumerate() {
            mark(around(node, 3, nodes), powers, cell_limit);
        }
        let mut step = 1;
        let mut sums: Vec<Vec<f64>> = powers;
        sums.iter_mut()
            .flatten()
            .for_each(|power| *power = power.min(cell_limit));
        let total = |rows: &[Vec<f64>]| {
            let mut total = vec![0.0; segments];
            for row in rows {
                total.iter_mut().zip(row).for_each(|(sum, x)| *sum += x);
            }
            total
        };
        for width in TRANSIENT_WIDTHS {
            sums = sums.chunks(width / 2 / step).map(total).collect();
            step = width / 2;
            for (index, pair) in sums.windows(2).enumerate() {
                let covered = index * step..(index * step + width).min(nodes);
                let count = covered.len() as f64;
                let freedom = freedom * (count / self.redundancy.bins).max(1.0);
                let pair = total(pair);
                // In short data a burst may touch half of the segments.
                let usual = lower_quartile(&mut pair.clone()) / power_at(-0.674, freedom);
                let limit = usual * power_at(TRANSIENT, freedom);
                mark(covered, &pair, limit);
            }
        }
        loud
    }
}

/// Whether sums and ratios of powers up to `peak` stay within double precision.
pub(super) fn is_measurable(peak: f64) -> bool {
    (1e-200..1e200).contains(&peak)
}
