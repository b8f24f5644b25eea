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

use std::f64::consts::TAU;

use num_complex::Complex64 as C64;

use super::Fit;
use super::degree::{DegreePrior, FEW_SAMPLES};
use super::geometry::Aim;
use super::pair::{Normal, Pair};
use super::samples::{energy_beside, samples_in};
use crate::statistics::moments;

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
    temperature: f64,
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
        if !is_polarised && fit.samples().overcount() == 1.0 {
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
            temperature: 1.0,
            sharpness: 2.0 * samples * axes[0].0 / (axes[1].0 + noise),
            noise,
            shares,
            samples,
        })
        .filter(|own| own.sharpness.is_normal())
    }

    /// With ln L divided by `temperature`.
    pub(super) fn tempered(self, temperature: f64) -> Self {
        Self {
            temperature,
            sharpness: self.sharpness / temperature,
            ..self
        }
    }

    /// ln L for each of `aims`.
    pub(super) fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        aims.iter().map(|aim| self.log_density(aim)).collect()
    }

    fn log_density(&self, aim: &Aim) -> f64 {
        let turn = TAU * (aim.delays_s[0] - aim.delays_s[1] - self.delay_s);
        let step = C64::cis(turn * self.step_hz);
        let sum = (self.cross.iter().rev()).fold(C64::ZERO, |sum, cell| sum * step + cell);
        let measured = Normal {
            plus: self.energies[0],
            cross: self.energies[1],
            mixed: sum * C64::cis(turn * self.first_hz),
        };

        let product = |i: usize, j: usize| {
            let ([p, q], [r, s]) = (aim.patterns[i], aim.patterns[j]);
            (p * r + q * s) * (self.shares[i] * self.shares[j]).sqrt()
        };
        let heard = Normal {
            plus: product(0, 0),
            cross: product(1, 1),
            mixed: product(0, 1).into(),
        };
        let scale = (measured.trace() - 2.0 * self.noise) / (heard.trace() + 1e-200);
        let likeness = measured.likeness_to(heard.scaled(scale).with_ridge(self.noise));
        let log_density =
            self.degrees.log_factor(likeness) - self.samples * measured.determinant().ln();
        log_density / self.temperature
    }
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
