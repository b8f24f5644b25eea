//! A few seconds of whitened data around a trigger, in the frequency domain.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64 as C64;

use crate::condition::{Block, NODE_STEP_HZ, Whitener, keep_between};
use crate::transform::fft;
use crate::{GpsTime, Span};

/// White noise needs no taper, but a loud neighbour that is cut in two would spread over the band.
const FADE_S: f64 = 0.05;

/// The times and frequencies that an event takes up.
pub(crate) struct Footprint {
    pub(crate) span: Span,
    pub(crate) band_hz: Range<f64>,
}

/// Whitened spectra, with phases that refer to the segment's centre.
pub(crate) struct Segment<'a> {
    pub(super) whitener: &'a Whitener,
    pub(super) centre: GpsTime,
    pub(super) duration_s: f64,
    pub(super) channels: usize,
    /// `[stream][bin]`: d = W x for the search channels, and then the witnesses.
    pub(super) streams: Vec<Vec<C64>>,
    /// `[bin][channel]`: W†d = S⁻¹x.
    weighted: Vec<C64>,
}

impl<'a> Segment<'a> {
    /// Cuts 1, 2 or 4 s around `time`. Each member's data are taken `shifts_s` later, a multiple
    /// of a quarter of a second. What louder events have `taken` is silenced.
    pub(crate) fn cut(
        block: &'a Block,
        time: GpsTime,
        duration_s: f64,
        shifts_s: &[f64],
        taken: &[Footprint],
    ) -> Self {
        let whitener = &*block.spectra.whitener;
        let band = whitener.band;
        let centre_s = ((time - block.spectra.start) * 64.0).round() / 64.0;
        let len = band.samples(duration_s);
        let scale = C64::cis(TAU * band.base_hz * centre_s) / (len as f64).sqrt();
        let first = block.spectra.start + (centre_s - 0.5 * duration_s);
        let ramp = FADE_S * band.rate_hz;
        let window = |open: f64, close: f64| {
            let mut window = vec![1.0; len];
            keep_between(&mut window, open, close, ramp);
            window
        };
        // Silenced at every frequency in the time domain, or else in its own band afterwards.
        let mut kept = window(ramp, len as f64 - ramp);
        let mut notches = Vec::new();
        for Footprint { span, band_hz } in taken
            .iter()
            .filter(|t| t.span.widened(duration_s).contains(time))
        {
            let inside = window(
                (span.start - first) * band.rate_hz,
                (span.end - first) * band.rate_hz,
            );
            if band_hz.end.is_finite() {
                notches.push((band_hz, inside));
            } else {
                kept.iter_mut()
                    .zip(inside)
                    .for_each(|(weight, inside)| *weight *= 1.0 - inside);
            }
        }
        let spectrum = |(series, member): (&Vec<C64>, usize)| -> Vec<C64> {
            let first_s = centre_s + shifts_s[member] - 0.5 * duration_s;
            let first = band.samples(first_s.rem_euclid(block.spectra.duration_s));
            let samples = series[first..].iter().chain(series).zip(&kept);
            let samples: Vec<C64> = samples
                .map(|(sample, weight)| sample * weight * scale)
                .collect();
            let transform = |mut samples: Vec<C64>| {
                samples.rotate_left(len / 2);
                fft::forward(len).process(&mut samples);
                samples[band.bins(duration_s)].to_vec()
            };
            let mut spectrum = transform(samples.clone());
            let mut notched = vec![false; spectrum.len()];
            for (band_hz, inside) in &notches {
                let glitch = transform(samples.iter().zip(inside).map(|(z, w)| z * w).collect());
                for (bin, value) in glitch.iter().enumerate() {
                    if band_hz.contains(&(band.low_hz + bin as f64 / duration_s)) && !notched[bin] {
                        (spectrum[bin], notched[bin]) = (spectrum[bin] - value, true);
                    }
                }
            }
            spectrum
        };
        let mut segment = Self {
            whitener,
            centre: block.spectra.start + centre_s,
            duration_s,
            channels: whitener.channels(),
            streams: block
                .series
                .iter()
                .zip(whitener.stream_members())
                .map(spectrum)
                .collect(),
            weighted: Vec::new(),
        };
        let n = segment.channels;
        let mut weighted = vec![C64::ZERO; segment.bins() * n];
        for (bin, sums) in weighted.chunks_exact_mut(n).enumerate() {
            for (row, stream) in segment.matrix(bin).chunks_exact(n).zip(&segment.streams) {
                sums.iter_mut()
                    .zip(row)
                    .for_each(|(sum, w)| *sum += w.conj() * stream[bin]);
            }
        }
        segment.weighted = weighted;
        segment
    }

    pub(super) fn bins(&self) -> usize {
        self.streams[0].len()
    }

    pub(super) fn frequency_hz(&self, bin: usize) -> f64 {
        self.whitener.band.low_hz + bin as f64 / self.duration_s
    }

    /// The bins from `low_hz` to `high_hz`.
    pub(super) fn bins_between(&self, low_hz: f64, high_hz: f64) -> Range<usize> {
        let bin = |f_hz: f64| ((f_hz - self.whitener.band.low_hz) * self.duration_s).ceil();
        (bin(low_hz) as usize).min(self.bins())..(bin(high_hz) as usize).min(self.bins())
    }

    /// The whitener's node at `bin`.
    pub(super) fn node(&self, bin: usize) -> usize {
        bin * (self.duration_s * NODE_STEP_HZ).recip() as usize
    }

    /// W, row by row.
    pub(super) fn matrix(&self, bin: usize) -> &[C64] {
        self.whitener.matrix(self.node(bin))
    }

    /// S⁻¹, row by row.
    pub(super) fn weight(&self, bin: usize) -> &[C64] {
        self.whitener.weight(self.node(bin))
    }

    /// S⁻¹x.
    pub(super) fn weighted(&self, bin: usize) -> &[C64] {
        &self.weighted[bin * self.channels..][..self.channels]
    }

    /// e^{2πi f τ} for each bin from `first` on.
    pub(super) fn phasors(&self, first: usize, delay_s: f64) -> impl Iterator<Item = C64> + use<> {
        let turn = C64::cis(TAU * delay_s / self.duration_s);
        let start = C64::cis(TAU * self.frequency_hz(first) * delay_s);
        std::iter::successors(Some(start), move |phasor| Some(phasor * turn))
    }

    /// d − W x for the strain channels `x`, in `out`.
    pub(super) fn residual(&self, bin: usize, strain: &[C64], out: &mut [C64]) {
        let rows = self.matrix(bin).chunks_exact(self.channels);
        for ((out, row), stream) in out.iter_mut().zip(rows).zip(&self.streams) {
            *out = stream[bin] - row.iter().zip(strain).map(|(w, x)| w * x).sum::<C64>();
        }
    }
}
