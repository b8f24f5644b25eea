//! Whitened blocks: what the search works on.

pub(super) mod excerpt;
mod rearranged;
mod ungated;

use std::sync::{Arc, OnceLock};

use num_complex::Complex64 as C64;

use super::Whitener;
use crate::transform::fft;
use crate::{GpsTime, Span};
pub(crate) use ungated::Ungated;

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

    /// The spectra of whitened `series`, which begin at the whole second `start`.
    pub(crate) fn of_series(
        whitener: Arc<Whitener>,
        start: GpsTime,
        duration_s: f64,
        series: &[Vec<C64>],
    ) -> Self {
        let spectrum = |series: &Vec<C64>| {
            let mut bins = series.clone();
            fft::forward(series.len()).process(&mut bins);
            let scale = (series.len() as f64).sqrt().recip();
            let in_band = bins[whitener.band.bins(duration_s)].iter();
            in_band.map(|bin| bin * scale).collect()
        };
        Self {
            start,
            duration_s,
            streams: series.iter().map(spectrum).collect(),
            whitener,
        }
    }

    /// Puts `channels` in the place of the search channels.
    pub(crate) fn replace_channels(&mut self, channels: Vec<Vec<C64>>) {
        self.streams.splice(..channels.len(), channels);
    }

    /// `[stream][bin]`
    pub(crate) fn streams(&self) -> &[Vec<C64>] {
        &self.streams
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
            series: OnceLock::new(),
            live: vec![core],
            gates: Vec::new(),
            ungated: None,
            core,
            spectra: self,
        }
    }
}

/// Whitened data in both domains, with padding around the part to be searched.
#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) spectra: Spectra,
    /// Only fits need it. See [`Self::series`].
    pub(crate) series: OnceLock<Vec<Vec<C64>>>,
    /// The time that this block answers for.
    pub(crate) core: Span,
    /// The parts of `core` that can be searched.
    pub(crate) live: Vec<Span>,
    /// The rest of `core` is an edge, or lies in one of these.
    pub(crate) gates: Vec<Span>,
    /// Its stretch with what the gates have taken out, if there are any.
    pub(crate) ungated: Option<Arc<Ungated>>,
}

impl Block {
    /// Data on each side of the core, for the longest pixels and fits.
    pub(crate) const PADDING_S: f64 = 4.0;

    /// The seconds that can be searched.
    pub(crate) fn live_s(&self) -> f64 {
        self.live.iter().map(|span| span.duration_s()).sum()
    }

    /// The whitened energy of all streams in `span`.
    pub(crate) fn energy_within(&self, span: Span) -> f64 {
        let band = self.spectra.whitener.band;
        let [first, end] = [span.start, span.end].map(|t| band.samples(t - self.spectra.start));
        let samples = self.series().iter().flat_map(|series| &series[first..end]);
        samples.map(C64::norm_sqr).sum()
    }

    /// The same streams in time, at the band's rate.
    pub(crate) fn series(&self) -> &[Vec<C64>] {
        self.series.get_or_init(|| self.spectra.series())
    }
}
