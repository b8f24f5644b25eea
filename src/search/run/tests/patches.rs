//! The energy of whitened blocks in patches of many shapes, beside its χ² distribution.

use std::fmt;

use num_complex::Complex64 as C64;

use crate::Span;
use crate::condition::{Block, NODE_STEP_HZ};
use crate::statistics::chi_squared_tail;
use crate::transform::fft;

/// Seconds and hertz: single pixels, lines, clicks, and sums of thousands of degrees of freedom.
const SHAPES: [(f64, f64); 7] = [
    (0.0625, 16.0),
    (0.5, 2.0),
    (4.0, 1.0),
    (4.0, 16.0),
    (0.0625, f64::INFINITY),
    (1.0, f64::INFINITY),
    (4.0, f64::INFINITY),
];
/// A false alarm is a patch that Gaussian noise exceeds this rarely.
const ALARM: f64 = 1e-2;

#[derive(Clone, Copy, Default)]
struct Tally {
    patches: f64,
    alarms: f64,
    /// −log₁₀ of the least chance.
    rarest: f64,
    energy: f64,
    expected: f64,
}

#[derive(Default)]
pub(super) struct Patches([Tally; SHAPES.len()]);

impl Patches {
    /// Adds the search channels in the live time of `block`, up to its very ends, but not `wave`.
    pub(super) fn add(&mut self, block: &Block, wave: Span) {
        let whitener = &block.spectra.whitener;
        let (band, streams) = (whitener.band, 0..whitener.channels());
        let spans = block.live.iter().flat_map(|live| live.without([wave]));
        let spans: Vec<Span> = spans.collect();
        for (tally, (duration_s, width_hz)) in self.0.iter_mut().zip(SHAPES) {
            let (len, bins) = (band.samples(duration_s), band.bins(duration_s));
            let width = ((width_hz * duration_s) as usize).min(bins.len());
            let variance = |node| streams.clone().map(move |s| whitener.variance(s, node));
            // A small patch is held to the plain variance, which nothing may exceed.
            let [mean, square] = [1, 2].map(|power| match width_hz.is_finite() {
                true => (width * streams.len()) as f64,
                false => {
                    let powers = (0..band.nodes()).flat_map(variance).map(|v| v.powi(power));
                    powers.sum::<f64>() * NODE_STEP_HZ * duration_s
                }
            });
            let bins = if width_hz.is_finite() { bins } else { 0..len };
            let width = if width_hz.is_finite() { width } else { len };
            for span in &spans {
                let count = (span.duration_s() / duration_s) as usize;
                for index in 0..count {
                    let start = match 2 * index < count {
                        true => span.start + index as f64 * duration_s,
                        false => span.end - (count - index) as f64 * duration_s,
                    };
                    let first = band.samples(start - block.spectra.start);
                    let mut energies = vec![0.0; bins.len() / width];
                    for series in &block.series()[streams.clone()] {
                        let mut spectrum = series[first..][..len].to_vec();
                        fft::forward(len).process(&mut spectrum);
                        let parts = spectrum[bins.clone()].chunks_exact(width);
                        for (energy, part) in energies.iter_mut().zip(parts) {
                            *energy += part.iter().map(C64::norm_sqr).sum::<f64>() / len as f64;
                        }
                    }
                    for energy in energies {
                        tally.add(energy * mean / square, 2.0 * mean * mean / square);
                    }
                }
            }
        }
    }

    pub(super) fn absorb(&mut self, other: Self) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            own.patches += other.patches;
            own.alarms += other.alarms;
            own.rarest = own.rarest.max(other.rarest);
            own.energy += other.energy;
            own.expected += other.expected;
        }
    }

    /// Gaussian noise fails this once in ten thousand times for each shape.
    pub(super) fn has_no_outlier(&self) -> bool {
        (self.0.iter()).all(|tally| tally.rarest < 4.0 + tally.patches.log10())
    }

    /// No shape has too many false alarms, and the whole band has the variance that is announced.
    #[track_caller]
    pub(super) fn assert_gaussian(&self) {
        for tally in &self.0 {
            let expected = ALARM * tally.patches;
            let most = expected + 4.0 * expected.sqrt() + 1.0;
            assert!(tally.alarms < most, "{self}");
        }
        let whole = self.0[SHAPES.len() - 2];
        assert!((whole.energy / whole.expected - 1.0).abs() < 0.01, "{self}");
    }
}

impl Tally {
    fn add(&mut self, energy: f64, freedom: f64) {
        self.patches += 1.0;
        self.energy += energy;
        self.expected += freedom;
        if energy > freedom + 2.0 * (2.0 * freedom).sqrt() {
            let chance = chi_squared_tail(energy, freedom);
            self.alarms += f64::from(chance < ALARM);
            self.rarest = self.rarest.max(-chance.log10());
        }
    }
}

impl fmt::Display for Patches {
    /// The variance, and for each shape its false alarms over those of Gaussian noise and the
    /// number of such data sets that its loudest patch should take, as a power of ten.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = self.0[SHAPES.len() - 2];
        write!(f, "variance {:.4}", whole.energy / whole.expected)?;
        self.0.iter().try_for_each(|tally| {
            let rate = tally.alarms / (ALARM * tally.patches);
            write!(
                f,
                " | {rate:.2} {:.1}",
                tally.rarest - tally.patches.log10()
            )
        })
    }
}
