//! The seconds in which a tone rises steadily. A loud inspiral takes tens of seconds to cross its
//! lowest frequencies, and would pass for a rise of the noise there.

use std::ops::Range;

use num_complex::Complex64 as C64;

use super::robust::runs;
use crate::statistics::highest;

/// The energy in one hertz and second, beyond the noise's mean, that noise reaches once in 10⁴.
const TONE: f64 = 9.0;
/// Scattered light rises and falls within a few seconds.
const SHORTEST_S: usize = 5;
/// A faster tone leaves a sub-band too soon to pass for its level.
const FASTEST_HZ_PER_S: usize = 16;
/// A line that drifts by less is no inspiral.
const LEAST_RISE_HZ: usize = 3;

/// `spectra` has, for each stream, one second after the other. `weights` take the bins from `first`
/// on to a mean energy of 1.
pub(super) fn rising_tones(
    spectra: &[Vec<C64>],
    weights: &[Vec<f64>],
    len: usize,
    first: usize,
) -> Vec<Range<usize>> {
    let tone_hz = |second: usize| {
        let mut energies = vec![0.0; weights[0].len()];
        for (spectra, weights) in spectra.iter().zip(weights) {
            let bins = spectra[second * len + first..].iter().zip(weights);
            (energies.iter_mut().zip(bins)).for_each(|(sum, (z, w))| *sum += z.norm_sqr() * w);
        }
        let peak = highest(&energies);
        (energies[peak] > spectra.len() as f64 + TONE).then_some(peak)
    };
    let tones_hz: Vec<_> = (0..spectra[0].len() / len).map(tone_hz).collect();
    let rise_hz = |from: usize, to: usize| tones_hz[to]?.checked_sub(tones_hz[from]?);
    let rises =
        |second: usize| rise_hz(second, second + 1).is_some_and(|hz| hz <= FASTEST_HZ_PER_S);
    let mut all = runs(tones_hz.len().saturating_sub(1), rises);
    all.retain(|run| run.len() >= SHORTEST_S && rise_hz(run.start, run.end) >= Some(LEAST_RISE_HZ));
    // It ends within two seconds of becoming too fast.
    let whole = |run: Range<usize>| run.start..tones_hz.len().min(run.end + 3);
    all.into_iter().map(whole).collect()
}
