//! Takes the loudest bursts out of whitened data, so that they hide nothing around them.

use std::ops::Range;

use num_complex::Complex64 as C64;

use super::{WINDOW_S, energies, silence};
use crate::condition::robust::{median, runs};
use crate::condition::{Band, Baseband, Filter};
use crate::time::union;
use crate::{GpsTime, Span};

/// Each round takes the loudest bursts, whose ringing hides the next.
const ROUNDS: usize = 6;
/// A gate goes on for as long as the windows have this many times the energy of the noise.
const FLANK: f64 = 4.0;
/// With the edge that an estimate leaves out, the anti-alias filter reaches no further.
const RINGING_S: f64 = 0.5;

/// Where a window of `series`, which begin at `start`, is louder than `gate_snr`. Also gives the
/// series without those bursts, if there are any.
pub(super) fn gated(
    filter: &Filter,
    start: GpsTime,
    series: &[Vec<C64>],
    gate_snr: f64,
) -> Option<(Vec<Span>, Vec<Vec<C64>>)> {
    let band = filter.whitener.band;
    let (mut left, window) = (energies(&band, series), band.samples(WINDOW_S));
    let (count, least) = (left.len(), gate_snr.powi(2));
    if left.iter().all(|&energy| energy <= least) {
        return None;
    }
    let (mut series, mut is_loud) = (series.to_vec(), vec![false; count]);
    let is_in_hole = |is_loud: &[bool], index: usize| {
        is_loud[index.saturating_sub(1)..count.min(index + 2)].contains(&true)
    };
    for _ in 0..ROUNDS {
        let found = loudest(&left, least);
        (found.iter()).for_each(|run| is_loud[run.clone()].fill(true));
        // Also those of the round before, which the ringing of these has disturbed. A longer
        // burst keeps its ringing, and its gate grows over that.
        let holes = runs(count, |index| is_in_hole(&is_loud, index)).into_iter();
        for hole in holes.filter(|hole| hole.len() as f64 * WINDOW_S <= Filter::HOLE_S) {
            filter.inpaint(&mut series, hole.start * window..hole.end * window);
        }
        left = energies(&band, &series);
        (left.iter_mut().enumerate())
            .for_each(|(index, energy)| *energy *= f64::from(!is_in_hole(&is_loud, index)));
        if found.is_empty() {
            break;
        }
    }
    let mut heard: Vec<f64> = left.iter().copied().filter(|&e| e > 0.0).collect();
    // Data without noise have no level of their own.
    heard.push(0.0);
    let flank = FLANK * median(&mut heard).max((2 * window) as f64);
    let mut gates = runs(count, |i| left[i] > flank || is_in_hole(&is_loud, i));
    gates.retain(|gate| is_loud[gate.clone()].contains(&true));
    let time = |index: usize| start + index as f64 * WINDOW_S;
    let span = |gate: Range<usize>| Span::new(time(gate.start), time(gate.end)).widened(WINDOW_S);
    let gates = union(gates.into_iter().map(span));
    for &gate in &gates {
        silence(&band, start, &mut series, gate, WINDOW_S);
    }
    Some((gates, series))
}

/// The runs of windows that reach the energy `least`, and a ten-thousandth of the highest.
fn loudest(energies: &[f64], least: f64) -> Vec<Range<usize>> {
    let near_peak = 1e-4 * energies.iter().copied().fold(0.0, f64::max);
    let mut runs = runs(energies.len(), |i| {
        energies[i] > near_peak.max(1e-2 * least)
    });
    runs.retain(|run| energies[run.clone()].iter().any(|&energy| energy > least));
    runs
}

impl Baseband {
    /// The stretches that `gates` and their bursts' ringing leave.
    pub(crate) fn around(&self, band: &Band, gates: &[Span]) -> Vec<Self> {
        let part = |span: Span| {
            let [first, end] = [span.start, span.end].map(|time| time - self.start);
            let samples = band.samples(first.floor())..band.samples(end.ceil());
            let member =
                |all: &Vec<Vec<C64>>| all.iter().map(|z| z[samples.clone()].to_vec()).collect();
            Self {
                start: self.start + first.floor(),
                span,
                members: self.members.iter().map(member).collect(),
            }
        };
        let loud = gates.iter().map(|gate| gate.widened(RINGING_S));
        self.span.without(loud).into_iter().map(part).collect()
    }
}
