//! Whitened blocks: what the search works on.

use std::sync::Arc;

use num_complex::{Complex32 as C32, Complex64 as C64};

use super::{Baseband, Levels, Whitener, keep_between};
use crate::transform::{fft, narrow};
use crate::{GpsTime, Span};

/// Loudness is measured in windows this long.
const GATE_WINDOW_S: f64 = 0.0625;
/// Each round gates the loudest glitches, whose ringing hides the next.
const GATE_ROUNDS: usize = 6;

/// How the data are faded in after a gap, in seconds from it.
struct Margins {
    /// Zero before whitening: the recording's own taper spills into the band here.
    blank: f64,
    /// Then rising for this long.
    ramp: f64,
    /// Where the whitening filter has settled, and the search begins.
    settled: f64,
}

impl Margins {
    /// A smooth noise matrix has a short response. Notches, and an interferometer's wall at low
    /// frequency, have a long one.
    fn of(whitener: &Whitener) -> Self {
        if whitener.has_notches() || whitener.members.len() > 1 {
            Self {
                blank: 0.5,
                ramp: 0.5,
                settled: 2.0,
            }
        } else {
            Self {
                blank: 0.125,
                ramp: 0.125,
                settled: 0.375,
            }
        }
    }
}

/// Whitened spectra on the band's bins: the search channels, and then the witnesses.
#[derive(Clone)]
pub(crate) struct Spectra {
    pub(crate) start: GpsTime,
    pub(crate) duration_s: f64,
    pub(crate) whitener: Arc<Whitener>,
    pub(super) streams: Vec<Vec<C64>>,
}

impl Spectra {
    /// No noise and no signal. `start` is a whole second.
    pub(crate) fn silence(whitener: Arc<Whitener>, start: GpsTime, duration_s: f64) -> Self {
        let bins = whitener.band.bins(duration_s).len();
        Self {
            start,
            duration_s,
            streams: vec![vec![C64::ZERO; bins]; whitener.stream_members().len()],
            whitener,
        }
    }

    fn series(&self) -> Vec<Vec<C64>> {
        let band = self.whitener.band;
        let len = band.samples(self.duration_s);
        let scale = (len as f64).sqrt().recip();
        let to_time = |stream: &Vec<C64>| {
            let mut series = vec![C64::ZERO; len];
            let bins = series[band.bins(self.duration_s)].iter_mut();
            bins.zip(stream).for_each(|(out, bin)| *out = bin * scale);
            fft::inverse(len).process(&mut series);
            series
        };
        self.streams.iter().map(to_time).collect()
    }

    /// The block in which `core` is to be searched.
    pub(crate) fn into_block(self, core: Span) -> Block {
        Block {
            series: self.series(),
            live: vec![core],
            gates: Vec::new(),
            core,
            spectra: self,
        }
    }
}

/// Whitened data in both domains, with padding around the part to be searched.
#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) spectra: Spectra,
    /// The same streams in time, at the band's rate.
    pub(crate) series: Vec<Vec<C64>>,
    /// The time that this block answers for.
    pub(crate) core: Span,
    /// The parts of `core` that can be searched.
    pub(crate) live: Vec<Span>,
    /// The rest of `core` is an edge, or lies in one of these.
    pub(crate) gates: Vec<Span>,
}

impl Block {
    /// Data on each side of the core, for the whitening filter and the longest pixels.
    pub(crate) const PADDING_S: f64 = 4.0;

    /// Whitens the part of `data` around `core`, and cuts out what is louder than `gate_snr`.
    /// Also measures the whitened noise, before any gate.
    pub(crate) fn whiten(
        data: &Baseband,
        whitener: &Arc<Whitener>,
        core: Span,
        duration_s: f64,
        gate_snr: f64,
    ) -> (Self, Levels) {
        let start = GpsTime::from_seconds(core.start.floor_seconds()) - Self::PADDING_S;
        let present = Span::new(
            start.max(data.span.start),
            (start + duration_s).min(data.span.end),
        );
        let margins = Margins::of(whitener);
        let gated = |glitches: &[Span]| {
            let spectra = Spectra::silence(whitener.clone(), start, duration_s);
            let mut block = whiten_parts(spectra, data, &present.without(glitches.to_vec()), core);
            block.gates = glitches
                .iter()
                .map(|g| g.widened(margins.settled))
                .collect();
            block
        };
        let mut block = gated(&[]);
        let levels = Levels::measure(&block, present.widened(-margins.settled));
        let mut glitches = Vec::new();
        for _ in 0..GATE_ROUNDS {
            let found = block.loudest_glitches(gate_snr);
            if found.is_empty() {
                break;
            }
            glitches.extend(found);
            block = gated(&glitches);
        }
        (block, levels)
    }

    /// False if the data, or the noise estimated from them, overflowed.
    pub(crate) fn is_finite(&self) -> bool {
        let first_bins = self
            .spectra
            .streams
            .iter()
            .flat_map(|stream| stream.first());
        first_bins.map(C64::norm_sqr).sum::<f64>().is_finite()
    }

    /// The search channels' spectra in the precision of the pixels.
    pub(crate) fn search_spectra(&self) -> Vec<Vec<C32>> {
        let search = &self.spectra.streams[..self.spectra.whitener.channels()];
        search
            .iter()
            .map(|stream| stream.iter().copied().map(narrow).collect())
            .collect()
    }

    fn loudest_glitches(&self, gate_snr: f64) -> Vec<Span> {
        let window = self.spectra.whitener.band.samples(GATE_WINDOW_S);
        let mut energy = vec![0.0; self.series[0].len() / window];
        for stream in &self.series {
            for (sum, samples) in energy.iter_mut().zip(stream.chunks_exact(window)) {
                *sum += samples.iter().map(C64::norm_sqr).sum::<f64>();
            }
        }
        let peak = energy.iter().copied().fold(0.0, f64::max);
        let loud = gate_snr.powi(2).max(1e-4 * peak);
        let time = |index: usize| self.spectra.start + index as f64 * GATE_WINDOW_S;
        let mut glitches = Vec::new();
        let mut first = 0;
        for run in energy.chunk_by(|a, b| a.min(*b) > 1e-2 * loud) {
            if run.iter().any(|&e| e > loud) {
                glitches.push(Span::new(time(first), time(first + run.len())).widened(0.125));
            }
            first += run.len();
        }
        glitches
    }
}

/// Fills `spectra` from the `parts` of `data`, and silences what the ends of the parts disturb.
fn whiten_parts(mut spectra: Spectra, data: &Baseband, parts: &[Span], core: Span) -> Block {
    let (start, duration_s, band) = (spectra.start, spectra.duration_s, spectra.whitener.band);
    let margins = Margins::of(&spectra.whitener);
    let len = band.samples(duration_s);
    let gate = |margin_s: f64, ramp_s: f64| {
        let mut total = vec![0.0; len];
        for part in parts.iter().map(|part| part.widened(-margin_s)) {
            let mut window = vec![1.0; len];
            let (open, close) = (
                (part.start - start) * band.rate_hz,
                (part.end - start) * band.rate_hz,
            );
            keep_between(&mut window, open, close, ramp_s * band.rate_hz);
            total.iter_mut().zip(window).for_each(|(sum, w)| *sum += w);
        }
        total
    };
    let to_spectrum = |series: &[C64], scale: f64| -> Vec<C64> {
        let mut series = series.to_vec();
        fft::forward(len).process(&mut series);
        series[band.bins(duration_s)]
            .iter()
            .map(|bin| bin * scale)
            .collect()
    };

    let before = gate(margins.blank + margins.ramp, margins.ramp);
    let offset = ((start - data.start) * band.rate_hz).round() as isize;
    let strain = |series: &Vec<C64>| {
        let sample = |i: usize| {
            series
                .get(i.wrapping_add_signed(offset))
                .unwrap_or(&C64::ZERO)
        };
        let cut: Vec<C64> = before
            .iter()
            .enumerate()
            .map(|(i, w)| sample(i) * w)
            .collect();
        to_spectrum(&cut, band.rate_hz.recip())
    };
    let members: Vec<Vec<_>> = data
        .members
        .iter()
        .map(|m| m.iter().map(strain).collect())
        .collect();
    let members: Vec<_> = members.iter().map(Vec::as_slice).collect();
    spectra
        .whitener
        .add_whitened(&members, duration_s, &mut spectra.streams);

    let mut block = spectra.into_block(core);
    let after = gate(margins.settled, 0.2 * margins.settled);
    for (series, stream) in block.series.iter_mut().zip(&mut block.spectra.streams) {
        series
            .iter_mut()
            .zip(&after)
            .for_each(|(sample, w)| *sample *= w);
        *stream = to_spectrum(series, (len as f64).sqrt().recip());
    }
    let settled = parts.iter().map(|part| part.widened(-margins.settled));
    block.live = settled.filter_map(|part| part.intersection(core)).collect();
    block
}
