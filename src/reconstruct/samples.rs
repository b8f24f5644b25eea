//! How many independent samples hold a loud burst's energy. A fit counts every amplitude above the
//! noise as one, however unequal they are.

use std::f64::consts::PI;

use num_complex::Complex64 as C64;

use super::Fit;
use super::pair::principal;
use crate::transform::fft;

/// The envelope's posterior is honest until it counts this many times too many samples.
const OVERCOUNT: f64 = 1.7;

/// Those of one fit, in each polarisation.
#[derive(Clone, Copy)]
pub(super) struct Samples {
    /// Those that hold the energy of the main polarisation.
    pub(super) strong: f64,
    /// Those that the fit counts.
    fitted: f64,
    /// The real numbers in one sample of all its polarisations.
    numbers: f64,
}

impl Samples {
    /// The fitted ones over the strong ones. It is 1 as long as that does no harm.
    pub(super) fn overcount(self) -> f64 {
        let ratio = self.fitted / self.strong;
        if ratio > OVERCOUNT { ratio } else { 1.0 }
    }

    /// The real numbers that are fitted beyond the strong samples. The products of their noise move a
    /// map's peak, and no signal in them holds it.
    pub(super) fn empty_freedom(self) -> f64 {
        self.numbers * (self.fitted - self.strong).max(0.0)
    }
}

impl Fit<'_> {
    pub(super) fn samples(&self) -> Samples {
        let (normals, numbers) = (
            self.normals(),
            self.hypothesis.polarisation.map_or(4.0, |_| 2.0),
        );
        let waveform = principal(&self.strain[self.bins.clone()], normals).1;
        let whitened = (waveform.iter().zip(normals)).map(|(g, normal)| g * normal.trace().sqrt());
        Samples {
            strong: samples_in(&whitened.collect::<Vec<_>>()),
            fitted: self.freedom / numbers,
            numbers,
        }
    }
}

/// The number of equally strong Gaussian samples whose energy would be as uneven as `spectrum`'s.
pub(super) fn samples_in(spectrum: &[C64]) -> f64 {
    2.0 * spectrum.iter().map(C64::norm_sqr).sum::<f64>() / energy_beside(spectrum, spectrum)
}

/// The energy of the spectrum `other` in a cell of time and frequency, on average over where `own`
/// has its energy. It is taken at the resolution at which that is greatest.
pub(super) fn energy_beside(own: &[C64], other: &[C64]) -> f64 {
    let at_resolution = |len: usize| {
        // Sine windows that overlap by half, in which a cell's energy counts twice.
        let frame = |spectrum: &[C64], end: usize| {
            let value = |k: usize| spectrum.get((end + k).checked_sub(len)?);
            let window = |k: usize| (PI * (k as f64 + 0.5) / len as f64).sin();
            let windowed = (0..len).map(|k| value(k).map_or(C64::ZERO, |z| z * window(k)));
            let mut frame: Vec<C64> = windowed.collect();
            fft::inverse(len).process(&mut frame);
            frame.into_iter().map(move |z| z.norm_sqr() / len as f64)
        };
        let ends = (len / 2..own.len() + len).step_by(len / 2);
        let cells = ends.flat_map(|end| frame(own, end).zip(frame(other, end)));
        2.0 * cells.map(|(a, b)| a * b).sum::<f64>()
    };
    let lengths = (1..=own.len().ilog2() + 2).map(|level| 1 << level);
    lengths.map(at_resolution).fold(0.0, f64::max) / own.iter().map(C64::norm_sqr).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn the_energy_beside_a_spectrum_counts_the_cells_that_both_fill() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        // Noise with the energy 2 in each of 512 of 4096 times, from `first` on.
        let mut burst = |first: usize| {
            let mut all = vec![C64::ZERO; 4096];
            for z in &mut all[first..first + 512] {
                *z = C64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) / 64.0;
            }
            fft::forward(4096).process(&mut all);
            all
        };
        let [own, together, apart] = [0, 0, 2048].map(&mut burst);
        let beside = energy_beside(&own, &together);
        assert!((beside - 2.0).abs() < 0.4, "{beside}");
        // Only the coarsest times mix the two, and they dilute the energy eightfold.
        assert!(energy_beside(&own, &apart) < 0.4);
        assert!((samples_in(&own) / 512.0 - 1.0).abs() < 0.2);
    }
}
