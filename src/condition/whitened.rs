//! A whole stretch, whitened: its edges, its gates and its levels.

mod coherence;
mod gates;

use std::sync::Arc;

use num_complex::Complex64 as C64;

use super::block::Ungated;
use super::block::excerpt::{block_start, excerpt};
use super::filter::Filter;
use super::levels::Levels;
use super::{Band, Baseband, Block, Spectra, TAPER_S, Whitener, baseband, filter, keep_between};
use crate::time::union;
use crate::{GpsTime, Span};

/// Loudness is measured in windows this long.
const WINDOW_S: f64 = 0.0625;
/// The whitened energy that a cut may leave in the data that are kept.
const RINGING_ENERGY: f64 = 0.1;
/// Whitened data fade in over this long, before the time that is searched.
const FADE_S: f64 = 0.125;
/// The least time between a cut and the search.
const SHORTEST_EDGE_S: f64 = 0.375;
/// Beyond this, a cut has no effect at all.
const REACH_S: f64 = baseband::REACH_S + filter::REACH_S;

/// The whitened streams of one stretch: of unit variance where `settled`, and silent elsewhere.
pub(crate) struct Whitened {
    whitener: Arc<Whitener>,
    /// The time of sample 0, a whole second.
    start: GpsTime,
    series: Vec<Vec<C64>>,
    /// Where the filters have settled.
    settled: Vec<Span>,
    /// Where the loudest bursts were taken out.
    gates: Vec<Span>,
    /// The same with those bursts, if there are any.
    ungated: Option<Arc<Ungated>>,
    levels: Levels,
}

impl Whitened {
    /// What a gate has on each side of its burst: a window that is inpainted, and one for the fade.
    pub(crate) const GATE_MARGIN_S: f64 = 2.0 * WINDOW_S;

    /// Whitens `data`, takes out what is louder than `gate_snr`, and follows the level of the rest,
    /// also `in_subbands` if asked. `None` if the values overflow.
    pub(crate) fn new(
        data: &Baseband,
        filter: &Filter,
        gate_snr: f64,
        in_subbands: bool,
    ) -> Option<Self> {
        let (whitener, whole) = (filter.whitener.clone(), room_for(data.span));
        let mut series = filter.apply(data, whole);
        let inside = settle(&whitener.band, data.span, &mut series)?;
        let (mut gates, mut ungated) = (Vec::new(), None);
        if let Some((spans, gated)) = gates::gated(filter, whole.start, &series, gate_snr) {
            gates.extend(spans.iter().filter_map(|gate| gate.intersection(inside)));
            ungated = Some(std::mem::replace(&mut series, gated));
        }
        let mut settled = inside.without(gates.iter().copied());
        settled.retain(|span| span.start < span.end);
        let mut levels = Levels::measure(&whitener, &series, whole.start, &settled, in_subbands);
        for series in ungated.iter_mut().chain([&mut series]) {
            levels.flatten(&whitener, series);
        }
        levels.jumps = union(levels.jumps.drain(..));
        for &jump in &levels.jumps {
            silence(&whitener.band, whole.start, &mut series, jump, FADE_S);
        }
        let ungated = ungated.map(|series| Ungated {
            start: whole.start,
            series,
            settled: settled.clone(),
            gates: gates.clone(),
        });
        Some(Self {
            whitener,
            start: whole.start,
            series,
            settled,
            gates,
            ungated: ungated.map(Arc::new),
            levels,
        })
    }

    /// Where the loudest bursts were taken out. The streams are silent there.
    pub(crate) fn gates(&self) -> &[Span] {
        &self.gates
    }

    /// Where the noise level changes too fast to be followed. The streams are silent there.
    pub(crate) fn jumps(&self) -> &[Span] {
        &self.levels.jumps
    }

    /// The lowest and highest ratio of the noise's amplitude to the filter's expectation, if they
    /// clearly disagree.
    pub(crate) fn mismatch(&self) -> Option<[f64; 2]> {
        self.levels.mismatch
    }

    /// `span` without the jumps, cut at whole seconds into cores of at most `longest_s` in which
    /// the noise is nearly steady.
    pub(crate) fn cores(&self, span: Span, longest_s: f64) -> Vec<Span> {
        let equal_parts = |span: Span| {
            let origin = GpsTime::from_seconds(span.start.floor_seconds());
            let seconds = (span.end - origin).ceil();
            let count = (seconds / longest_s).ceil();
            let boundary = move |index: usize| origin + (index as f64 * seconds / count).round();
            (0..count as usize)
                .filter_map(move |i| Span::new(boundary(i), boundary(i + 1)).intersection(span))
        };
        let calm = span.without(self.jumps().iter().copied()).into_iter();
        calm.flat_map(|span| self.levels.steady_parts(span))
            .flat_map(equal_parts)
            .collect()
    }

    /// The block of `duration_s` in which `core` is to be searched.
    pub(crate) fn block(&self, core: Span, duration_s: f64) -> Block {
        let start = block_start(core);
        let whitener = self.levels.correct(&self.whitener, core);
        let whitener = whitener.map_or_else(|| self.whitener.clone(), Arc::new);
        let series = excerpt(&whitener.band, self.start, &self.series, start, duration_s);
        Block {
            spectra: Spectra::of_series(whitener, start, duration_s, &series),
            series: series.into(),
            core,
            live: core.clip(&self.settled),
            gates: Span::new(start, start + duration_s).clip(&self.gates),
            ungated: self.ungated.clone(),
        }
    }
}

/// Fades `series`, which begin at `start`, out and in again over `fade_s` within the ends of `span`.
fn silence(band: &Band, start: GpsTime, series: &mut [Vec<C64>], span: Span, fade_s: f64) {
    let (len, fade) = (band.samples(span.duration_s()), fade_s * band.rate_hz);
    let mut hole = vec![1.0; len];
    keep_between(&mut hole, fade, len as f64 - fade, fade);
    for stream in series {
        let samples = stream.iter_mut().skip(band.samples(span.start - start));
        samples.zip(&hole).for_each(|(z, hole)| *z *= 1.0 - hole);
    }
}

/// The whole seconds that hold all the output of the data in `span`.
fn room_for(span: Span) -> Span {
    let start = GpsTime::from_seconds(span.start.floor_seconds());
    Span::new(start, start + (span.end - start).ceil()).widened(REACH_S)
}

/// The part of `span` in which its whitened `series` can be searched. They are faded out beyond it.
/// `None` if the values overflow.
///
/// Inside a cut, the output lacks what the missing data would have added. The filter is
/// symmetric, so that is as large as what the present data add equally far outside the cut,
/// where it can be measured without any noise. The search begins where it has died away.
fn settle(band: &Band, span: Span, series: &mut [Vec<C64>]) -> Option<Span> {
    let (room, energies) = (room_for(span), energies(band, series));
    if !energies.iter().sum::<f64>().is_finite() {
        return None;
    }
    let audible = |windows: &mut dyn Iterator<Item = &f64>| {
        let mut total = 0.0;
        let mut totals = windows.map(|energy| {
            total += energy;
            total
        });
        let quiet = totals.position(|total| total > RINGING_ENERGY);
        quiet.unwrap_or(energies.len()) as f64 * WINDOW_S
    };
    // The ringing is mirrored in the middle of the taper.
    let edge_s = |outside_s: f64| (outside_s + TAPER_S + FADE_S).max(SHORTEST_EDGE_S);
    let before_s = span.start - room.start - audible(&mut energies.iter());
    let after_s = room.end - span.end - audible(&mut energies.iter().rev());
    let settled = Span::new(span.start + edge_s(before_s), span.end - edge_s(after_s));
    let place = |time: GpsTime| (time - room.start) * band.rate_hz;
    for stream in series {
        if settled.start < settled.end {
            let fade = FADE_S * band.rate_hz;
            keep_between(stream, place(settled.start), place(settled.end), fade);
        } else {
            stream.fill(C64::ZERO);
        }
    }
    Some(settled)
}

/// The energy of all streams in each window.
fn energies(band: &Band, series: &[Vec<C64>]) -> Vec<f64> {
    let window = band.samples(WINDOW_S);
    let mut energies = vec![0.0; series[0].len() / window];
    for stream in series {
        for (sum, samples) in energies.iter_mut().zip(stream.chunks_exact(window)) {
            *sum += samples.iter().map(C64::norm_sqr).sum::<f64>();
        }
    }
    energies
}
