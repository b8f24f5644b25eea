//! Blocks that are made of other blocks' whitened data.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64 as C64;

use super::{Block, Spectra};
use crate::Span;
use crate::condition::{Whitener, keep_between};
use crate::time::union;
use crate::transform::fft;

/// The edges of a silenced glitch or gate.
pub(super) const FADE_S: f64 = 0.05;

impl Block {
    /// A network of one member from each of `sources`, whose data are taken so many seconds later,
    /// in quarters of a second. It has the first one's start, and no spectra, which only the
    /// evidence needs. `None` if they share no time.
    pub(crate) fn gather(sources: &[(&Self, usize, f64)]) -> Option<Self> {
        let first = &sources[0].0.spectra;
        let members: Vec<_> = (sources.iter())
            .map(|&(block, member, _)| (&*block.spectra.whitener, member))
            .collect();
        let whitener = Whitener::gather(&members);
        let (mut search, mut witnesses, mut gates) = (Vec::new(), Vec::new(), Vec::new());
        let mut core = Span::new(first.start, first.start + first.duration_s);
        let mut live = vec![core];
        for &(block, member, later_s) in sources {
            let earlier = |span: &Span| Span::new(span.start - later_s, span.end - later_s);
            core = core.intersection(earlier(&block.core))?;
            let pairs = (live.iter()).flat_map(|a| block.live.iter().map(move |b| (*a, b)));
            live = (pairs.filter_map(|(a, b)| a.intersection(earlier(b)))).collect();
            gates.extend(block.gates.iter().map(earlier));

            let own = &block.spectra.whitener;
            let skipped =
                ((first.start - block.spectra.start + later_s) * own.band.rate_hz).round();
            let streams = block.series().iter().zip(own.stream_members()).enumerate();
            for (stream, (series, _)) in streams.filter(|(_, (_, of))| *of == member) {
                let mut moved = vec![C64::ZERO; (-skipped as usize).min(series.len())];
                moved.extend_from_slice(series.get(skipped as usize..).unwrap_or_default());
                moved.resize(series.len(), C64::ZERO);
                match stream < own.channels() {
                    true => search.push(moved),
                    false => witnesses.push(moved),
                }
            }
        }
        search.append(&mut witnesses);
        Some(Self {
            spectra: Spectra {
                whitener: Arc::new(whitener),
                streams: Vec::new(),
                ..*first
            },
            series: search.into(),
            core,
            live,
            gates,
            ungated: None,
        })
    }

    fn with_series(&self, series: Vec<Vec<C64>>) -> Self {
        let Spectra {
            start, duration_s, ..
        } = self.spectra;
        Self {
            spectra: Spectra::of_series(self.spectra.whitener.clone(), start, duration_s, &series),
            series: series.into(),
            core: self.core,
            live: self.live.clone(),
            gates: self.gates.clone(),
            ungated: None,
        }
    }

    /// With its gates as silent data, which a fit may run across.
    pub(crate) fn with_gates_live(mut self) -> Self {
        let gates = self
            .gates
            .drain(..)
            .filter_map(|g| g.intersection(self.core));
        self.live = union(gates.chain(self.live));
        self
    }

    /// As if the noise were 1/`gain` times as loud, but absent. A fit finds the same strain in it.
    pub(crate) fn scaled(&self, gain: f64) -> Self {
        let mut scaled = self.clone();
        scaled.spectra.whitener = Arc::new(self.spectra.whitener.rescaled(|_, _| gain));
        let series = |series: &Vec<C64>| series.iter().map(|value| value * gain).collect();
        scaled.with_series(self.series().iter().map(series).collect())
    }

    /// The network of these `members` alone.
    pub(crate) fn subset(&self, members: &[usize]) -> Self {
        let sources: Vec<_> = members.iter().map(|&member| (self, member, 0.0)).collect();
        let block = Self::gather(&sources).expect("a block shares its core with itself");
        block.with_series(block.series().to_vec())
    }

    /// Without what each of some members holds in a span and a band.
    pub(crate) fn silenced(&self, holes: impl Iterator<Item = (usize, Span, Range<f64>)>) -> Self {
        let (mut all, whitener) = (self.series().to_vec(), &self.spectra.whitener);
        let (band, members) = (whitener.band, whitener.stream_members());
        for (member, span, band_hz) in holes {
            let place = |time| (time - self.spectra.start) * band.rate_hz;
            let around = span.widened(4.0 * FADE_S);
            let first = place(around.start) as usize;
            // Lengths of few kinds keep the number of transforms small.
            let len = band.samples(around.duration_s()).next_power_of_two();
            let streams = all.iter_mut().zip(&members);
            for (series, _) in streams.filter(|(_, of)| **of == member) {
                let mut inside: Vec<C64> = series.iter().skip(first).take(len).copied().collect();
                inside.resize(len, C64::ZERO);
                let [open, close] = [span.start, span.end].map(|time| place(time) - first as f64);
                keep_between(&mut inside, open, close, FADE_S * band.rate_hz);
                fft::forward(len).process(&mut inside);
                for (bin, value) in inside.iter_mut().enumerate() {
                    let f_hz = band.base_hz + bin as f64 * band.rate_hz / len as f64;
                    *value *= f64::from(band_hz.contains(&f_hz)) / len as f64;
                }
                fft::inverse(len).process(&mut inside);
                (series.iter_mut().skip(first).zip(inside)).for_each(|(x, taken)| *x -= taken);
            }
        }
        self.with_series(all)
    }

    /// With each stream taken `shifts_s` later, in a circle within `span`.
    pub(crate) fn rotated(&self, span: Span, shifts_s: &[f64]) -> Self {
        let (mut all, band) = (self.series().to_vec(), self.spectra.whitener.band);
        let [first, end] = [span.start, span.end].map(|t| band.samples(t - self.spectra.start));
        for (series, &shift_s) in all.iter_mut().zip(shifts_s) {
            series[first..end].rotate_left(band.samples(shift_s));
        }
        self.with_series(all)
    }
}
