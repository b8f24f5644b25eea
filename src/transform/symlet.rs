//! Daubechies' least asymmetric wavelets, and their packet transform.

use std::f64::consts::{PI, SQRT_2, TAU};

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use crate::{Error, Result};

/// The longest filter, and the one that the paper uses.
pub(crate) const MAX_LENGTH: usize = 60;
/// The frequencies from 0 to π at which phases and delays are compared.
const GRID: usize = 256;

/// An orthonormal filter pair with half as many vanishing moments as it has taps.
#[derive(Clone, Debug)]
pub(crate) struct Symlet {
    low: Vec<f32>,
    high: Vec<f32>,
    /// The low-pass filter's power gain and delay, at the middles of [`GRID`] steps from 0 to π.
    passage: Vec<(f64, f64)>,
}

impl Symlet {
    pub(crate) fn new(length: usize) -> Result<Self> {
        if !length.is_multiple_of(2) || !(2..=MAX_LENGTH).contains(&length) {
            return Err(Error::invalid(
                format!("there is no Symlet filter of length {length}"),
                format!("Give an even length from 2 to {MAX_LENGTH}"),
            ));
        }
        let taps = low_pass(length);
        let passage = grid().map(|omega| {
            let terms = taps
                .iter()
                .enumerate()
                .map(|(t, h)| (t as f64, h * C64::cis(omega * t as f64)));
            let (gain, moment) =
                terms.fold((C64::ZERO, C64::ZERO), |(g, m), (t, x)| (g + x, m + t * x));
            (
                gain.norm_sqr(),
                (moment * gain.conj()).re / gain.norm_sqr().max(1e-20),
            )
        });
        let low: Vec<f32> = taps.iter().map(|&tap| tap as f32).collect();
        let signs = [1.0, -1.0].into_iter().cycle();
        Ok(Self {
            high: low
                .iter()
                .rev()
                .zip(signs)
                .map(|(tap, sign)| tap * sign)
                .collect(),
            low,
            passage: passage.collect(),
        })
    }

    /// Splits a periodic `series`, whose length is a multiple of 2^`level`, into that many layers
    /// by rising frequency. Coefficient k of each is centred on sample k·2^`level`, to the nearest
    /// coefficient.
    pub(crate) fn packets(&self, series: &[f32], level: u32) -> Vec<Vec<f32>> {
        assert!(
            !series.is_empty() && series.len().is_multiple_of(1 << level),
            "every layer needs a whole number of coefficients"
        );
        let mut layers = vec![series.to_vec()];
        for _ in 0..level {
            let split = |(index, layer): (usize, &Vec<f32>)| {
                let [low, high] = self.split(layer);
                // Decimation has turned the spectrum of every other layer upside down.
                if index % 2 == 0 {
                    [low, high]
                } else {
                    [high, low]
                }
            };
            layers = layers.iter().enumerate().flat_map(split).collect();
        }
        for (index, layer) in layers.iter_mut().enumerate() {
            let shift = self.delay(index, level).round() as usize % layer.len();
            layer.rotate_right(shift);
        }
        layers
    }

    /// `Σ_t filter[t] · series[2k + t]` for both filters.
    fn split(&self, series: &[f32]) -> [Vec<f32>; 2] {
        let count = series.len() / 2;
        let phases = [0, 1].map(|phase| {
            let samples = series[phase..].iter().step_by(2).cycle().copied();
            samples.take(count + self.low.len() / 2).collect::<Vec<_>>()
        });
        let (mut low, mut high) = (vec![0.0; count], vec![0.0; count]);
        for (t, (low_tap, high_tap)) in self.low.iter().zip(&self.high).enumerate() {
            for ((low, high), sample) in low.iter_mut().zip(&mut high).zip(&phases[t % 2][t / 2..])
            {
                *low += low_tap * sample;
                *high += high_tap * sample;
            }
        }
        [low, high]
    }

    /// The centre of a layer's first basis function, in coefficients: its group delay, averaged
    /// with its power over its own band and those of its neighbours.
    fn delay(&self, layer: usize, level: u32) -> f64 {
        const STEPS: i32 = 16;
        let high_stages = layer ^ (layer >> 1);
        let (mut total, mut moment) = (0.0, 0.0);
        for step in -STEPS..2 * STEPS {
            let place = layer as f64 + (f64::from(step) + 0.5) / f64::from(STEPS);
            let (mut power, mut delay) = (1.0, 0.0);
            for remaining in 0..level {
                let scale = 0.5_f64.powi(remaining as i32 + 1);
                let high = (high_stages >> remaining) & 1 == 1;
                // In units of π. The high-pass filter is the low-pass one, reversed and shifted by π.
                let omega = place * scale + f64::from(high);
                let folded = (omega - 2.0 * (omega / 2.0).round()).abs();
                let (gain, own) = self.passage[((folded * GRID as f64) as usize).min(GRID - 1)];
                power *= gain;
                delay += scale
                    * if high {
                        (self.low.len() - 1) as f64 - own
                    } else {
                        own
                    };
            }
            total += power;
            moment += power * delay;
        }
        moment / total
    }
}

fn grid() -> impl Iterator<Item = f64> {
    (0..GRID).map(|step| (step as f64 + 0.5) * PI / GRID as f64)
}

/// Every orthonormal filter with N vanishing moments and 2N taps has the power gain
/// 2 cos^2N(ω/2) P(sin²(ω/2)). Each zero of P may go inside or outside the unit circle, and the
/// choice here is the one whose phase is closest to linear, in the mean square.
fn low_pass(length: usize) -> Vec<f64> {
    let moments = length / 2;
    let zeros = inner_zeros(moments);
    // A zero with its conjugate; moving it outside conjugates this, apart from a delay.
    let factor = |zero: C64, omega: f64| {
        let term = |zero: C64| (1.0 - zero * C64::cis(-omega)) / (1.0 - zero);
        if zero.im == 0.0 {
            term(zero)
        } else {
            term(zero) * term(zero.conj())
        }
    };
    let omegas: Vec<f64> = grid().collect();
    let phases = DMatrix::from_fn(GRID, zeros.len(), |i, z| factor(zeros[z], omegas[i]).arg());
    let overlaps = phases.tr_mul(&phases);
    let outside = |choice: u32, zero: usize| (choice >> zero) & 1 == 1;
    let bend = |choice: u32| {
        let pairs = (0..zeros.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let opposed = pairs
            .map(|(a, b)| f64::from(outside(choice, a) != outside(choice, b)) * overlaps[(a, b)]);
        -opposed.sum::<f64>()
    };
    // Moving every zero only reverses the filter, so the last stays inside.
    let choices = (0..1 << zeros.len().saturating_sub(1)).map(|choice| (bend(choice), choice));
    let best = choices
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(0, |(_, choice)| choice);

    // Multiplying on the unit circle, not expanding the polynomial, keeps all the digits.
    let gain = |omega: f64| {
        let smooth = ((1.0 + C64::cis(-omega)) / 2.0).powu(moments as u32) * SQRT_2;
        zeros
            .iter()
            .enumerate()
            .fold(smooth, |gain, (index, &zero)| {
                let (inner, order) = (factor(zero, omega), if zero.im == 0.0 { 1.0 } else { 2.0 });
                match outside(best, index) {
                    true => gain * inner.conj() * C64::cis(-order * omega),
                    false => gain * inner,
                }
            })
    };
    let omega = |bin: usize| TAU * bin as f64 / length as f64;
    let gains: Vec<C64> = (0..length).map(|bin| gain(omega(bin))).collect();
    let tap = |t: usize| {
        let terms = gains
            .iter()
            .enumerate()
            .map(|(bin, g)| (g * C64::cis(omega(bin * t % length))).re);
        terms.sum::<f64>() / length as f64
    };
    (0..length).map(tap).collect()
}

/// The zeros of P(y) = Σ_{k<N} C(N−1+k, k) y^k, mapped by y = (2 − z − 1/z)/4 into the unit
/// circle: one of each conjugate pair.
fn inner_zeros(moments: usize) -> Vec<C64> {
    // In x = 4y the coefficients are all of a size, and the zeros lie near the unit circle.
    let mut coefficients = vec![1.0];
    for k in 1..moments {
        coefficients.push(coefficients[k - 1] * (moments - 1 + k) as f64 / (4 * k) as f64);
    }
    let degree = moments - 1;
    let guess = |k: usize| C64::cis(TAU * (k as f64 + 0.3) / degree as f64);
    let mut roots: Vec<C64> = (0..degree).map(guess).collect();
    // Aberth's iteration, which has settled to rounding error well before the last round.
    for _ in 0..40 {
        for k in 0..degree {
            let x = roots[k];
            let horner = |(value, slope): (C64, C64), c: &f64| (value * x + c, slope * x + value);
            let (value, slope) = coefficients.iter().rfold((C64::ZERO, C64::ZERO), horner);
            let others = (0..degree).filter(|&j| j != k);
            let repulsion: C64 = others.map(|j| (x - roots[j]).inv()).sum();
            roots[k] -= value / (slope - value * repulsion);
        }
    }
    const REAL: f64 = 1e-6;
    let inner = |x: C64| {
        let middle = 1.0 - x / 2.0;
        let z = middle + (middle * middle - 1.0).sqrt();
        let z = if z.norm() > 1.0 { z.inv() } else { z };
        if x.im < REAL { z.re.into() } else { z }
    };
    roots
        .into_iter()
        .filter(|x| x.im > -REAL)
        .map(inner)
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_filter_is_orthonormal_with_its_vanishing_moments() {
        for length in (2..=MAX_LENGTH).step_by(2) {
            let taps = low_pass(length);
            for shift in (0..length).step_by(2) {
                let overlap: f64 = taps.iter().zip(&taps[shift..]).map(|(a, b)| a * b).sum();
                let error = overlap - f64::from(shift == 0);
                assert!(
                    error.abs() < 1e-9,
                    "length {length}, shift {shift}: {error}"
                );
            }
            // Chebyshev polynomials span the same moments as powers, and stay of order 1.
            let moment = |order: usize| -> f64 {
                let angle = |t: usize| (2.0 * t as f64 / (length - 1) as f64 - 1.0).acos();
                let term =
                    |t: usize| [1.0, -1.0][t % 2] * taps[t] * (order as f64 * angle(t)).cos();
                (0..length).map(term).sum()
            };
            assert!(
                (0..length / 2).all(|order| moment(order).abs() < 1e-12),
                "{length}"
            );
            assert!(moment(length / 2).abs() > 1e-10, "{length}");
        }
        assert!(
            [0, 7, 62]
                .into_iter()
                .all(|length| Symlet::new(length).is_err())
        );
    }

    /// The largest two taps of PyWavelets' `sym2` … `sym20`, which reversal leaves alone.
    #[test]
    fn short_filters_are_those_of_pywavelets() {
        for (length, expected) in [
            (4, [0.8365163037, 0.4829629131]),
            (8, [0.8037387518, 0.4976186676]),
            (10, [0.7234076904, 0.6339789635]),
            (14, [0.7677643170, 0.5361019171]),
            (16, [0.7771857517, 0.4813596513]),
            (20, [0.7695100370, 0.4716906669]),
            (26, [0.6957391506, 0.6445643839]),
            (32, [0.7565249879, 0.4753428060]),
            (40, [0.7511627284, 0.4719914751]),
        ] {
            let mut taps = low_pass(length);
            taps.sort_by(|a, b| b.total_cmp(a));
            for (tap, expected) in taps.iter().zip(expected) {
                assert!((tap - expected).abs() < 1e-8, "length {length}: {tap}");
            }
        }
    }

    fn energy(values: &[f32]) -> f64 {
        values.iter().map(|&v| f64::from(v).powi(2)).sum()
    }

    #[test]
    fn a_tone_lands_in_the_layer_of_its_frequency() {
        let symlet = Symlet::new(MAX_LENGTH).unwrap();
        for layer in 0..32 {
            let omega = (layer as f64 + 0.5) * PI / 32.0;
            let tone: Vec<f32> = (0..1024)
                .map(|n| (omega * f64::from(n) + 0.3).cos() as f32)
                .collect();
            let energies: Vec<f64> = symlet.packets(&tone, 5).iter().map(|l| energy(l)).collect();
            assert!(
                energies.iter().all(|&e| e <= energies[layer]),
                "{layer}: {energies:?}"
            );
        }
    }

    #[test]
    fn coefficients_are_centred_on_their_samples() {
        for (length, level) in [(60, 1), (60, 5), (16, 4)] {
            let (symlet, step) = (Symlet::new(length).unwrap(), 1 << level);
            // Impulses at one coefficient's samples trace out each layer's basis function.
            let mut centres = vec![0.0; step];
            for sample in 64 * step..65 * step {
                let mut impulse = vec![0.0; 128 * step];
                impulse[sample] = 1.0;
                for (centre, layer) in centres.iter_mut().zip(symlet.packets(&impulse, level)) {
                    for (k, value) in layer.into_iter().enumerate() {
                        *centre +=
                            f64::from(value).powi(2) * (sample as f64 / step as f64 - k as f64);
                    }
                }
            }
            assert!(
                centres.iter().all(|c| c.abs() < 0.55),
                "{length}, {level}: {centres:?}"
            );
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(24))]

        #[test]
        fn packets_keep_the_energy(
            series in prop::collection::vec(-1.0..1.0_f32, 192), half in 1..=30_usize, level in 0..=6_u32,
        ) {
            let layers = Symlet::new(2 * half).unwrap().packets(&series, level);
            prop_assert_eq!(layers.len(), 1 << level);
            prop_assert!((energy(&layers.concat()) / energy(&series) - 1.0).abs() < 1e-5);
        }
    }
}
