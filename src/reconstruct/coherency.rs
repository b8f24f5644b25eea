//! The sky map of a loud burst of two polarisations in two interferometers.
//!
//! Two polarisations explain any data in two channels. All that places the burst is then the delay,
//! and how the members' coherency matrix S = Σ u u† compares with C = F Fᵀ, which an unpolarised wave
//! from a direction gives. The envelope's posterior takes every amplitude above the noise as an equal
//! sample of S, and the wave as exactly unpolarised. In a loud burst neither is nearly true.
//!
//! Here S is a Wishart matrix of as few samples ν as really hold the energy. The wave's own coherency
//! matrix is C⁻¹S. Integrating it out leaves det(S)^(−ν), times the factor for its
//! [degree of polarisation](super::degree).

use std::f64::consts::{PI, TAU};

use num_complex::Complex64 as C64;

use super::Fit;
use super::degree::{DegreePrior, FEW_SAMPLES};
use super::geometry::Aim;
use super::pair::{Normal, Pair, principal};
use crate::statistics::moments;
use crate::transform::fft;

/// The envelope's posterior is honest until it counts this many times too many samples.
const OVERCOUNT: f64 = 1.7;
/// A calibration factor: the most samples, for each that holds the energy of the main polarisation. A
/// few strong packets whose polarisations differ can together pass for a delay.
const MOST_SAMPLES: f64 = 2.0;
/// The cross spectrum is summed into this many cells, which keeps the delay to 1% of its error.
const CELLS: usize = 128;

/// The coherency matrix of a fitted burst, as a function of the delay.
pub(super) struct Coherency {
    /// The diagonal of S.
    energies: [f64; 2],
    /// The noise's energy in each member, which is added to both S and C.
    noise: f64,
    /// The members' shares of the weight.
    shares: [f64; 2],
    /// u₀ u₁* at `delay_s`, in cells of `step_hz` from `first_hz` on.
    cross: Vec<C64>,
    first_hz: f64,
    step_hz: f64,
    delay_s: f64,
    /// ν
    samples: f64,
    degrees: DegreePrior,
    /// The SNR² of a polarised burst whose delay is as sharp.
    pub(super) sharpness: f64,
}

impl Coherency {
    /// `None` unless `fit` is of that kind, and its own map cannot be trusted.
    pub(super) fn new(fit: &Fit) -> Option<Self> {
        let (segment, delays_s) = (fit.segment, &fit.projection.delays_s);
        if segment.channels != 2 || delays_s.len() != 2 || fit.hypothesis.polarisation.is_some() {
            return None;
        }
        let is_polarised = fit.is_nearly_polarised();
        if !is_polarised && fit.overcount() == 1.0 {
            return None;
        }
        let (shares, signal) = equally_weighted(fit);
        let mut matrix = Normal::default();
        (signal.iter()).for_each(|&u| matrix.add_scaled(Normal::outer(u), 1.0));
        let axes = matrix.eigen();
        let [major, minor] = axes.map(|axis| Vec::from_iter(signal.iter().map(|u| axis.1.dotc(u))));
        let mean = moments((0..).map(f64::from).zip(major.iter().map(C64::norm_sqr))).0;
        let slope = (0..).zip(&major).map(|(k, u)| u * (f64::from(k) - mean));
        let slope: Vec<C64> = slope.collect();

        // The sandwich's variance: the minor component's energy in a cell where the major one, or its
        // change with the delay, lies. Noise adds 2.
        let variance = 2.0 + energy_beside(&major, &minor).max(energy_beside(&slope, &minor));
        let noise = 0.5 * fit.freedom;
        let in_major = samples_in(&major);
        let samples = ((axes[1].0 + noise) / variance).min(MOST_SAMPLES * in_major);
        let (samples, degrees) = match is_polarised {
            // Its faint rest may all be an error of its delay.
            true => (FEW_SAMPLES, DegreePrior::nearly_polarised()),
            false => (
                samples.max(FEW_SAMPLES),
                DegreePrior::new(samples.min(in_major)),
            ),
        };
        let size = signal.len().div_ceil(CELLS);
        let cross = |cell: &[Pair]| cell.iter().map(|u| u[0] * u[1].conj()).sum();
        Some(Self {
            energies: [matrix.plus + noise, matrix.cross + noise],
            cross: signal.chunks(size).map(cross).collect(),
            first_hz: segment.frequency_hz(fit.bins.start)
                + 0.5 * (size - 1) as f64 / segment.duration_s,
            step_hz: size as f64 / segment.duration_s,
            delay_s: delays_s[0] - delays_s[1],
            degrees,
            sharpness: 2.0 * samples * axes[0].0 / (axes[1].0 + noise),
            noise,
            shares,
            samples,
        })
        .filter(|own| own.sharpness.is_normal())
    }

    /// ln L for each of `aims`.
    pub(super) fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        aims.iter().map(|aim| self.log_density(aim)).collect()
    }

    fn log_density(&self, aim: &Aim) -> f64 {
        let turn = TAU * (aim.delays_s[0] - aim.delays_s[1] - self.delay_s);
        let step = C64::cis(turn * self.step_hz);
        let sum = (self.cross.iter().rev()).fold(C64::ZERO, |sum, cell| sum * step + cell);
        let ([a, b], cross) = (self.energies, sum * C64::cis(turn * self.first_hz));

        let product = |i: usize, j: usize| {
            let ([p, q], [r, s]) = (aim.patterns[i], aim.patterns[j]);
            (p * r + q * s) * (self.shares[i] * self.shares[j]).sqrt()
        };
        let scale = (a + b - 2.0 * self.noise) / (product(0, 0) + product(1, 1) + 1e-200);
        let [c, d] = [0, 1].map(|i| scale * product(i, i) + self.noise);
        let mixed = scale * product(0, 1);

        let [measured, expected] = [a * b - cross.norm_sqr(), c * d - mixed * mixed];
        let trace = d * a + c * b - 2.0 * mixed * cross.re;
        let likeness = measured * expected / (trace * trace);
        self.degrees.log_factor(likeness) - self.samples * measured.ln()
    }
}

impl Fit<'_> {
    /// The samples that an unpolarised fit counts in each polarisation, over those that hold its
    /// energy. It is 1 as long as that does no harm.
    pub(super) fn overcount(&self) -> f64 {
        let ratio = 0.25 * self.freedom / self.strong_samples();
        if ratio > OVERCOUNT { ratio } else { 1.0 }
    }

    /// The real numbers that it fits beyond its strong `samples`. The products of their noise move a
    /// map's peak, and no signal in them holds it.
    pub(super) fn empty_freedom(&self, samples: f64) -> f64 {
        let numbers = self.hypothesis.polarisation.map_or(4.0, |_| 2.0);
        (self.freedom - numbers * samples).max(0.0)
    }

    /// The samples that hold the energy of its main polarisation.
    pub(super) fn strong_samples(&self) -> f64 {
        let normals = self.normals();
        let waveform = principal(&self.strain[self.bins.clone()], normals).1;
        let whitened = (waveform.iter().zip(normals)).map(|(g, normal)| g * normal.trace().sqrt());
        samples_in(&whitened.collect::<Vec<_>>())
    }
}

/// The number of equally strong Gaussian samples whose energy would be as uneven as `spectrum`'s.
fn samples_in(spectrum: &[C64]) -> f64 {
    2.0 * spectrum.iter().map(C64::norm_sqr).sum::<f64>() / energy_beside(spectrum, spectrum)
}

/// The members' whitened signals, with their delays taken out and with weights whose ratio is the
/// same at every frequency. Also gives the shares of those weights.
fn equally_weighted(fit: &Fit) -> ([f64; 2], Vec<Pair>) {
    let segment = fit.segment;
    let streams = fit.projection.whitened_response(segment, &fit.strain);
    let shares_at = |bin: usize| {
        let weights = [0, 3].map(|place| segment.weight(bin)[place].re + 1e-200);
        weights.map(|own| own / (weights[0] + weights[1]))
    };
    let energy = |bin: usize| streams[0][bin].norm_sqr() + streams[1][bin].norm_sqr();
    let mean = |i: usize| moments(fit.bins.clone().map(|bin| (shares_at(bin)[i], energy(bin)))).0;
    let shares = [0, 1].map(mean);
    let signal = fit.bins.clone().map(|bin| {
        let relative = [0, 1].map(|i| shares_at(bin)[i] / shares[i]);
        Pair::from_fn(|i, _| {
            let turns = segment.frequency_hz(bin) * fit.projection.delays_s[i];
            let gain = (relative[0].min(relative[1]) / relative[i]).sqrt();
            streams[i][bin] * C64::from_polar(gain, TAU * turns)
        })
    });
    (shares, signal.collect())
}

/// The energy of the spectrum `other` in a cell of time and frequency, on average over where `own`
/// has its energy. It is taken at the resolution at which that is greatest.
fn energy_beside(own: &[C64], other: &[C64]) -> f64 {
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
