//! How well each direction explains the data, for a waveform whose polarisation is left free.
//!
//! The strain is Σᵢ pᵢ uᵢ(f) over one or two fixed waveforms uᵢ. The polarisations pᵢ are integrated
//! out under a round Gaussian prior. That is what regulates a pair of aligned detectors: the second
//! polarisation can fit anything, but only with amplitudes that the prior makes unlikely.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64 as C64;

use super::Segment;
use super::geometry::{Aim, Geometry};
use super::pair::{Pair, sandwich};
use super::principal::Waveforms;
use super::projection::relative_delays;
use super::system::System;

/// Prior variances that the sky map sums over, in units of the typical one.
const VARIANCES: [f64; 7] = [1.0 / 9.0, 1.0 / 3.0, 1.0, 3.0, 9.0, 27.0, 81.0];
/// Radians that the signal's bandwidth turns between tabulated delays. Cubic interpolation is then
/// good to about 1e-4.
const DELAY_STEP: f64 = 0.2;

/// The data correlated with the waveforms, from which any direction is scored in constant time.
pub(super) struct Evidence<'a> {
    members: &'a [Range<usize>],
    shares: &'a [f64],
    channels: usize,
    rank: usize,
    carrier_hz: f64,
    delay_step_s: f64,
    /// `[delay][waveform][channel]`: Σ u*·S⁻¹x·e^{2πi(f − carrier)τ}, with τ = 0 in the middle.
    correlations: Vec<Vec<C64>>,
    /// `[i][j]`, for j ≤ i: Σ uᵢ*uⱼ·S⁻¹.
    weights: [[Vec<C64>; 2]; 2],
    /// The prior variance of a polarisation that gives the observed SNR in a typical direction.
    typical_variance: f64,
    /// Each member's share of the signal energy, on average over the sky.
    typical_shares: Vec<f64>,
}

impl<'a> Evidence<'a> {
    pub(super) fn new(
        segment: &'a Segment,
        geometry: &Geometry,
        waveforms: &Waveforms,
        shares: &'a [f64],
    ) -> Self {
        let (n, rank) = (segment.channels, waveforms.spectra.len());
        let mut weights: [[Vec<C64>; 2]; 2] = Default::default();
        for (i, j) in (0..rank).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            weights[i][j] = vec![C64::ZERO; n * n];
            let pairs = waveforms.spectra[i].iter().zip(&waveforms.spectra[j]);
            for (bin, (a, b)) in waveforms.bins.clone().zip(pairs) {
                let power = a.conj() * b;
                weights[i][j]
                    .iter_mut()
                    .zip(segment.weight(bin))
                    .for_each(|(sum, m)| *sum += m * power);
            }
        }
        let sensitivity = |(c, mean): (usize, &f64)| {
            (0..rank).map(|i| weights[i][i][c * n + c].re).sum::<f64>() * mean
        };
        let sensitivities: Vec<f64> = geometry
            .mean_square_patterns
            .iter()
            .enumerate()
            .map(sensitivity)
            .collect();
        let sensitivity = sensitivities.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let share = |channels: &Range<usize>| {
            sensitivities[channels.clone()].iter().sum::<f64>() / sensitivity
        };

        let delay_step_s = DELAY_STEP / (TAU * waveforms.bandwidth_hz.max(1.0));
        let reach = match geometry.baseline_s {
            0.0 => 0,
            baseline_s => (baseline_s / delay_step_s) as usize + 2,
        };
        let mut correlations = vec![Vec::with_capacity(rank * n); 2 * reach + 1];
        let offsets_hz = || {
            waveforms
                .bins
                .clone()
                .map(|bin| segment.frequency_hz(bin) - waveforms.frequency_hz)
        };
        let phasors = |delay_s: f64| {
            offsets_hz()
                .map(|f_hz| C64::cis(TAU * f_hz * delay_s))
                .collect::<Vec<_>>()
        };
        let (earliest, turns) = (
            phasors(-(reach as f64) * delay_step_s),
            phasors(delay_step_s),
        );
        for (spectrum, channel) in waveforms
            .spectra
            .iter()
            .flat_map(|s| (0..n).map(move |c| (s, c)))
        {
            let mut terms: Vec<C64> = (waveforms.bins.clone().zip(spectrum).zip(&earliest))
                .map(|((bin, u), phasor)| u.conj() * segment.weighted(bin)[channel] * phasor)
                .collect();
            for row in &mut correlations {
                let mut sum = C64::ZERO;
                for (term, turn) in terms.iter_mut().zip(&turns) {
                    sum += *term;
                    *term *= turn;
                }
                row.push(sum);
            }
        }
        Self {
            members: &segment.whitener.members,
            shares,
            channels: n,
            rank,
            carrier_hz: waveforms.frequency_hz,
            delay_step_s,
            correlations,
            weights,
            typical_variance: 0.5 * waveforms.energy.max(16.0) / sensitivity,
            typical_shares: segment.whitener.members.iter().map(share).collect(),
        }
    }

    /// The log evidence under the one prior that suits a typical direction.
    pub(super) fn score(&self, aim: &Aim) -> f64 {
        let [(energy, volume)] = self.integrate(aim, [1.0]);
        0.5 * energy - volume.ln()
    }

    /// The log evidence when the prior on the strain amplitude h goes as h^−`slope` dh/h.
    pub(super) fn log_posterior(&self, aim: &Aim, slope: f64) -> f64 {
        let terms = self.integrate(aim, VARIANCES);
        // The widest prior explains most.
        let most = terms[terms.len() - 1].0;
        let (mut sum, mut prior) = (0.0, 1.0);
        let fall = (VARIANCES[0] / VARIANCES[1]).powf(0.5 * slope);
        for (energy, volume) in terms {
            sum += prior * (0.5 * (energy - most)).exp() / volume;
            prior *= fall;
        }
        0.5 * most + sum.ln()
    }

    /// [`System::integrate`] for each of `variances`. The small, common case has its own code.
    fn integrate<const V: usize>(&self, aim: &Aim, variances: [f64; V]) -> [(f64, f64); V] {
        let (all, variances) = (
            0..self.members.len(),
            variances.map(|v| v * self.typical_variance),
        );
        if self.rank == 1 {
            let system = self.system::<2>(aim, all);
            variances.map(|variance| system.integrate(variance))
        } else {
            let system = self.system::<4>(aim, all);
            variances.map(|variance| system.integrate(variance))
        }
    }

    /// The coherent share of the likelihood when each member has its typical share of the signal.
    pub(super) fn typical_coherent_share(&self) -> f64 {
        1.0 - self
            .typical_shares
            .iter()
            .map(|share| share * share)
            .sum::<f64>()
    }

    /// The most probable polarisation of each waveform.
    pub(super) fn polarisations(&self, aim: &Aim) -> Vec<Pair> {
        let solution = self
            .system::<4>(aim, 0..self.members.len())
            .solve(self.typical_variance);
        solution[..2 * self.rank]
            .chunks_exact(2)
            .map(Pair::from_column_slice)
            .collect()
    }

    /// ⟨s, d⟩ and ⟨s, s⟩ in `member` alone, for the signal s that has these `polarisations`.
    pub(super) fn match_in(&self, member: usize, aim: &Aim, polarisations: &[Pair]) -> (C64, f64) {
        let mut alone = aim.clone();
        let others = (0..self.channels).filter(|c| !self.members[member].contains(c));
        others.for_each(|channel| alone.patterns[channel] = [0.0; 2]);
        let amplitudes: Vec<C64> = polarisations.iter().flatten().copied().collect();
        self.system::<4>(&alone, member..member + 1)
            .products(&amplitudes)
    }

    /// With room to spare, the further unknowns touch nothing.
    fn system<const N: usize>(&self, aim: &Aim, members: Range<usize>) -> System<N> {
        let patterns = &aim.patterns[..self.channels];
        let rank = self.rank.min(N / 2);
        let mut system = System {
            overlap: [C64::ZERO; N],
            normal: [[C64::ZERO; N]; N],
        };
        let delays_s = relative_delays(aim, self.shares).enumerate();
        for (member, delay_s) in delays_s.filter(|(member, _)| members.contains(member)) {
            let correlation = self.interpolator(delay_s);
            for (i, channel) in
                (0..rank).flat_map(|i| self.members[member].clone().map(move |c| (i, c)))
            {
                let value = correlation(i * self.channels + channel);
                system.overlap[2 * i] += value * patterns[channel][0];
                system.overlap[2 * i + 1] += value * patterns[channel][1];
            }
        }
        for i in 0..rank {
            for j in 0..=i {
                for (k, value) in sandwich(patterns, &self.weights[i][j])
                    .into_iter()
                    .enumerate()
                {
                    system.normal[2 * i + k % 2][2 * j + k / 2] = value;
                }
            }
        }
        system
    }

    /// The correlations at `delay_s`, by their place in a row of the table.
    fn interpolator(&self, delay_s: f64) -> impl Fn(usize) -> C64 {
        let reach = self.correlations.len() / 2;
        let (rows, weights, carrier) = if reach == 0 {
            (&self.correlations[reach..=reach], [1.0; 4], C64::ONE)
        } else {
            let position = reach as f64 + delay_s / self.delay_step_s;
            let row = (position as usize).clamp(1, self.correlations.len() - 3);
            let x = position - row as f64;
            let (a, c, d) = (x + 1.0, x - 1.0, x - 2.0);
            let lagrange = [
                -x * c * d / 6.0,
                a * c * d / 2.0,
                -a * x * d / 2.0,
                a * x * c / 6.0,
            ];
            (
                &self.correlations[row - 1..row + 3],
                lagrange,
                C64::cis(TAU * self.carrier_hz * delay_s),
            )
        };
        move |place| {
            rows.iter()
                .zip(weights)
                .map(|(row, weight)| row[place] * weight)
                .sum::<C64>()
                * carrier
        }
    }
}
