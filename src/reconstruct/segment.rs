//! The whitened data around a trigger, in the frequency domain.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::OnceLock;

use num_complex::Complex64 as C64;

use super::envelope::{PHASE_TERMS, phase_basis};
use super::lanes::phasors;
use crate::condition::{Block, NODE_STEP_HZ, Whitener, keep_between};
use crate::transform::fft;
use crate::{GpsTime, Span};

/// The edges of a silenced glitch.
const FADE_S: f64 = 0.05;

/// The times and frequencies that an event takes up.
#[derive(Clone)]
pub(crate) struct Footprint {
    pub(crate) span: Span,
    pub(crate) band_hz: Range<f64>,
}

/// A stretch of a block. It has no taper: white noise needs none, and a sum over many pixels would
/// take the missing noise for evidence against a burst.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    /// From the block's start.
    centre_s: f64,
    duration_s: f64,
}

impl Window {
    /// Its frequency bins then fall on the band's grid.
    const SHORTEST_S: f64 = 0.25;
    /// Its centre is a multiple of this.
    const STEP_S: f64 = 1.0 / 64.0;

    /// The shortest window that holds `wanted_s`, or else the longest that fits in `room_s`.
    pub(crate) fn covering(wanted_s: [f64; 2], room_s: [f64; 2]) -> Self {
        let [first_s, last_s] = wanted_s.map(|time_s| time_s.max(room_s[0]).min(room_s[1]));
        let mut duration_s = (last_s - first_s)
            .max(Self::SHORTEST_S)
            .log2()
            .ceil()
            .exp2();
        if duration_s >= 1.0 && 0.75 * duration_s >= last_s - first_s {
            duration_s *= 0.75;
        }
        while duration_s > (room_s[1] - room_s[0]).max(Self::SHORTEST_S) {
            let power_of_two = duration_s.log2().fract() == 0.0;
            duration_s = match power_of_two {
                true if duration_s < 1.0 => 0.5 * duration_s,
                true => 0.75 * duration_s,
                false => duration_s / 1.5,
            };
        }
        let middle_s = 0.5 * (first_s + last_s);
        let centre_s = middle_s
            .max(room_s[0] + 0.5 * duration_s)
            .min(room_s[1] - 0.5 * duration_s);
        Self {
            centre_s: (centre_s / Self::STEP_S).round() * Self::STEP_S,
            duration_s,
        }
    }

    /// Whether `other` is worth moving to, for a burst that takes up `extent_s`.
    pub(crate) fn falls_short_of(self, other: Self, extent_s: [f64; 2]) -> bool {
        let held_s = |window: Self| {
            window.ends_s()[1].min(extent_s[1]) - window.ends_s()[0].max(extent_s[0])
        };
        other.duration_s > self.duration_s || held_s(other) > held_s(self) + 0.05 * self.duration_s
    }

    /// Whether it holds `times_s`, but for the rounding of its centre.
    pub(crate) fn holds(self, times_s: [f64; 2]) -> bool {
        let reach_s = 0.5 * (self.duration_s + Self::STEP_S);
        (times_s.iter()).all(|time_s| (time_s - self.centre_s).abs() <= reach_s)
    }

    pub(crate) fn duration_s(self) -> f64 {
        self.duration_s
    }

    /// Its start and end.
    pub(crate) fn ends_s(self) -> [f64; 2] {
        [-0.5, 0.5].map(|side| self.centre_s + side * self.duration_s)
    }
}

/// Whitened spectra, with phases that refer to the segment's centre.
#[derive(Clone)]
pub(crate) struct Segment<'a> {
    pub(super) whitener: &'a Whitener,
    pub(super) centre: GpsTime,
    /// The same, from the block's start.
    pub(super) centre_s: f64,
    pub(super) duration_s: f64,
    pub(super) channels: usize,
    first_hz: f64,
    /// `[stream][bin]`: d = W x for the search channels, and then the witnesses.
    pub(super) streams: Vec<Vec<C64>>,
    /// `[bin][channel]`: W†d = S⁻¹x.
    weighted: Vec<C64>,
    /// W and S⁻¹ for each bin, unless all bins lie on the whitener's nodes.
    between_nodes: Option<[Vec<C64>; 2]>,
    /// The [`phase_basis`] of each bin, once a track needs it.
    bases: OnceLock<Vec<[f64; PHASE_TERMS]>>,
}

impl<'a> Segment<'a> {
    /// Each member's data are taken `shifts_s` later, a multiple of a quarter of a second. The
    /// `glitches` are silenced, each in its own band.
    pub(crate) fn cut(
        block: &'a Block,
        window: Window,
        shifts_s: &[f64],
        glitches: &[Footprint],
    ) -> Self {
        let (
            whitener,
            Window {
                centre_s,
                duration_s,
            },
        ) = (&*block.spectra.whitener, window);
        let (band, start) = (whitener.band, block.spectra.start + window.ends_s()[0]);
        let len = band.samples(duration_s);
        let bin = |f_hz: f64| ((f_hz - band.base_hz) * duration_s).ceil() as usize;
        let bins = bin(band.low_hz)..bin(band.high_hz);
        let frequency_hz = |bin: usize| band.base_hz + bin as f64 / duration_s;
        let scale = C64::cis(TAU * band.base_hz * centre_s) / (len as f64).sqrt();
        let transform = |mut samples: Vec<C64>| {
            samples.rotate_left(len / 2);
            fft::forward(len).process(&mut samples);
            samples
        };
        let spectrum = |(series, member): (&Vec<C64>, usize)| -> Vec<C64> {
            let first_s = centre_s + shifts_s[member] - 0.5 * duration_s;
            let first = band.samples(first_s.rem_euclid(block.spectra.duration_s));
            let samples: Vec<C64> = series[first..]
                .iter()
                .chain(series)
                .take(len)
                .map(|z| z * scale)
                .collect();
            let whole = transform(samples.clone());
            let mut spectrum = whole[bins.clone()].to_vec();
            for Footprint { span, band_hz } in glitches {
                let mut inside = samples.clone();
                let [open, close] =
                    [span.start, span.end].map(|time| (time - start) * band.rate_hz);
                keep_between(&mut inside, open, close, FADE_S * band.rate_hz);
                let inside = transform(inside);
                for bin in bins
                    .clone()
                    .filter(|&bin| band_hz.contains(&frequency_hz(bin)))
                {
                    spectrum[bin - bins.start] = whole[bin] - inside[bin];
                }
            }
            spectrum
        };
        let segment = Self {
            whitener,
            centre: block.spectra.start + centre_s,
            centre_s,
            duration_s,
            channels: whitener.channels(),
            first_hz: frequency_hz(bins.start),
            streams: block
                .series()
                .iter()
                .zip(whitener.stream_members())
                .map(spectrum)
                .collect(),
            weighted: Vec::new(),
            between_nodes: None,
            bases: OnceLock::new(),
        };
        segment.weighed()
    }

    /// The same streams, with a `whitener` that counts more of them as search channels.
    pub(super) fn through<'b>(&self, whitener: &'b Whitener) -> Segment<'b> {
        self.holding(whitener, self.streams.clone())
    }

    /// With `factor` times a whitened `signal` added to the search channels.
    pub(super) fn plus(&self, signal: &[Vec<C64>], factor: f64) -> Self {
        let mut streams = self.streams.clone();
        for (stream, own) in streams.iter_mut().zip(signal) {
            (stream.iter_mut().zip(own)).for_each(|(sum, value)| *sum += value * factor);
        }
        self.holding(self.whitener, streams)
    }

    /// Other `streams` on the same bins.
    pub(super) fn holding<'b>(
        &self,
        whitener: &'b Whitener,
        streams: Vec<Vec<C64>>,
    ) -> Segment<'b> {
        let segment = Segment {
            whitener,
            centre: self.centre,
            centre_s: self.centre_s,
            duration_s: self.duration_s,
            channels: whitener.channels(),
            first_hz: self.first_hz,
            streams,
            weighted: Vec::new(),
            between_nodes: None,
            bases: OnceLock::new(),
        };
        segment.weighed()
    }

    fn weighed(mut self) -> Self {
        if (self.duration_s * NODE_STEP_HZ).recip().fract() != 0.0 {
            self.between_nodes = Some(self.interpolated());
        }
        let n = self.channels;
        let mut weighted = vec![C64::ZERO; self.bins() * n];
        for (bin, sums) in weighted.chunks_exact_mut(n).enumerate() {
            for (row, stream) in self.matrix(bin).chunks_exact(n).zip(&self.streams) {
                sums.iter_mut()
                    .zip(row)
                    .for_each(|(sum, w)| *sum += w.conj() * stream[bin]);
            }
        }
        self.weighted = weighted;
        self
    }

    /// W is linear between nodes, as it was when the data were whitened.
    fn interpolated(&self) -> [Vec<C64>; 2] {
        let n = self.channels;
        let (mut matrices, mut weights) = (Vec::new(), vec![C64::ZERO; self.bins() * n * n]);
        for (bin, weight) in weights.chunks_exact_mut(n * n).enumerate() {
            let (node, above) = (self.node(bin), self.position(bin).fract());
            let ends = self
                .whitener
                .matrix(node)
                .iter()
                .zip(self.whitener.matrix(node + 1));
            matrices.extend(ends.map(|(lower, upper)| lower + (upper - lower) * above));
            for row in matrices[bin * n * n..].chunks_exact(n) {
                for (sums, left) in weight.chunks_exact_mut(n).zip(row) {
                    sums.iter_mut()
                        .zip(row)
                        .for_each(|(sum, right)| *sum += left.conj() * right);
                }
            }
        }
        [matrices, weights]
    }

    /// The time `time_s` after the block's start.
    pub(super) fn time_at(&self, time_s: f64) -> GpsTime {
        self.centre + (time_s - self.centre_s)
    }

    pub(super) fn bins(&self) -> usize {
        self.streams[0].len()
    }

    pub(super) fn frequency_hz(&self, bin: usize) -> f64 {
        self.first_hz + bin as f64 / self.duration_s
    }

    /// The bins in `band_hz`, or else the nearest one.
    pub(super) fn bins_in(&self, band_hz: [f64; 2]) -> Range<usize> {
        let [first, end] =
            band_hz.map(|f_hz| ((f_hz - self.first_hz) * self.duration_s).ceil() as usize);
        let first = first.min(self.bins() - 1);
        first..end.clamp(first + 1, self.bins())
    }

    /// In the whitener's nodes.
    fn position(&self, bin: usize) -> f64 {
        (self.frequency_hz(bin) - self.whitener.band.low_hz) / NODE_STEP_HZ
    }

    /// The whitener's node at or below `bin`.
    pub(super) fn node(&self, bin: usize) -> usize {
        self.position(bin) as usize
    }

    /// W, row by row.
    pub(super) fn matrix(&self, bin: usize) -> &[C64] {
        self.own(0, bin)
            .unwrap_or_else(|| self.whitener.matrix(self.node(bin)))
    }

    /// S⁻¹, row by row.
    pub(super) fn weight(&self, bin: usize) -> &[C64] {
        self.own(1, bin)
            .unwrap_or_else(|| self.whitener.weight(self.node(bin)))
    }

    fn own(&self, table: usize, bin: usize) -> Option<&[C64]> {
        let size = self.channels.pow(2);
        Some(&self.between_nodes.as_ref()?[table][bin * size..][..size])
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

    /// What undoes an envelope's phase, for each of `bins`.
    pub(super) fn phases(&self, bins: Range<usize>, terms: [f64; PHASE_TERMS]) -> Vec<C64> {
        let turns: Vec<f64> = if terms[2..].iter().any(|&term| term != 0.0) {
            let basis = |bin: usize| phase_basis(self.frequency_hz(bin));
            let bases = self
                .bases
                .get_or_init(|| (0..self.bins()).map(basis).collect());
            let turns =
                |basis: &[f64; PHASE_TERMS]| basis.iter().zip(terms).map(|(a, b)| a * b).sum();
            bases[bins].iter().map(turns).collect()
        } else if terms[1] != 0.0 {
            let frequencies_hz = bins.map(|bin| self.frequency_hz(bin));
            frequencies_hz
                .map(|f_hz| (terms[0] + terms[1] * f_hz) * f_hz)
                .collect()
        } else {
            return self
                .phasors(bins.start, terms[0])
                .take(bins.len())
                .collect();
        };
        phasors(&turns)
    }
}
