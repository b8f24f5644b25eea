//! Noise that two members share. Time slides take it apart, and so cannot see what it does.

use num_complex::Complex64 as C64;

use super::Whitened;
use crate::condition::robust::median;
use crate::statistics::chi_squared_tail;
use crate::transform::fft;

/// Far longer than any delay between two members, so that a delay is only a phase.
const SEGMENT_S: f64 = 0.25;
/// A line that both members have counts as no more than this coherence.
const MOST_IN_ONE_BIN: f64 = 0.3;
/// Less than this over the band changes no rate by much, and a train of faint waves can give it.
const HARMLESS: f64 = 0.05;
/// Two values with more than this many times the mean energy of one are left out, as one pair in 300
/// of noise is. A slow inspiral has its energy in a few such, and little in any whole segment.
const LOUD_PAIR: f64 = 8.0;
/// The chance that independent noise passes for correlated.
const FALSE_WARNING: f64 = 1e-9;

impl Whitened {
    /// Two members whose noise is clearly correlated, with the rms of their coherence over the band.
    pub(crate) fn correlated_members(&self) -> Option<([usize; 2], f64)> {
        let (band, members) = (self.whitener.band, &self.whitener.members);
        if members.len() < 2 {
            return None;
        }
        let (len, bins) = (band.samples(SEGMENT_S), band.bins(SEGMENT_S));
        let channels = &self.series[..self.whitener.channels()];
        let power = |index: usize| -> f64 {
            let samples = channels.iter().flat_map(|all| &all[index * len..][..len]);
            samples.map(C64::norm_sqr).sum()
        };
        let powers: Vec<f64> = (0..channels[0].len() / len).map(power).collect();
        let mut heard: Vec<f64> = powers.iter().copied().filter(|&p| p > 0.0).collect();
        heard.push(0.0);
        // Waves are correlated too, so the segments that hold a burst are left out.
        let usual = median(&mut heard);
        let quiet = 0.5 * usual..usual + 3.0 * (2.0 * usual).sqrt();
        let kept: Vec<usize> = (0..powers.len())
            .filter(|&index| quiet.contains(&powers[index]))
            .collect();
        let spectra = |series: &Vec<C64>| {
            let each = kept.iter().flat_map(|index| &series[index * len..][..len]);
            let mut all: Vec<C64> = each.copied().collect();
            (all.chunks_mut(len)).for_each(|segment| fft::forward(len).process(segment));
            all
        };
        let spectra: Vec<Vec<C64>> = channels.iter().map(spectra).collect();
        let most = LOUD_PAIR * usual * len as f64 / (channels.len() * bins.len()) as f64;
        let is_quiet = |(a, b): &(&C64, &C64)| a.norm_sqr() + b.norm_sqr() < most;
        let member = self.whitener.stream_members();
        let pairs = (0..spectra.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let clear = pairs
            .filter(|&(a, b)| member[a] != member[b])
            .filter_map(|(a, b)| {
                let each = bins.clone().map(|bin| {
                    let pairs = spectra[a].iter().zip(&spectra[b]);
                    squared_coherence(pairs.skip(bin).step_by(len).filter(is_quiet))
                });
                let coherence = beyond_chance(&each.collect::<Vec<_>>(), kept.len() as f64)?;
                Some(([member[a], member[b]], coherence))
            });
        clear.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// |Σ a b*|² / (Σ |a|² Σ |b|²).
fn squared_coherence<'a>(pairs: impl Iterator<Item = (&'a C64, &'a C64)>) -> f64 {
    let (cross, first, second) = pairs.fold((C64::ZERO, 0.0, 0.0), |sums, (a, b)| {
        let (cross, first, second) = sums;
        (
            cross + a * b.conj(),
            first + a.norm_sqr(),
            second + b.norm_sqr(),
        )
    });
    cross.norm_sqr() / (first * second).max(f64::MIN_POSITIVE)
}

/// The rms coherence, if it matters and cannot be chance. For independent noise, 2N times each of
/// the `squares` from N `segments` is about χ² with two degrees of freedom.
fn beyond_chance(squares: &[f64], segments: f64) -> Option<f64> {
    let (bins, by_chance) = (squares.len() as f64, segments.recip());
    let most = MOST_IN_ONE_BIN.powi(2) + 5.0 * by_chance;
    let bounded: f64 = squares.iter().map(|square| square.min(most)).sum();
    let is_clear = bounded / bins - by_chance > HARMLESS.powi(2)
        && chi_squared_tail(2.0 * segments * bounded, 2.0 * bins) < FALSE_WARNING;
    is_clear.then(|| (squares.iter().sum::<f64>() / bins - by_chance).sqrt())
}
