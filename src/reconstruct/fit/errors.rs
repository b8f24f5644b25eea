//! Draws of a fitted waveform's error, from which its band is measured.

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::Complex64 as C64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Fit;
use crate::condition::FADE_HZ;
use crate::reconstruct::chain::Smoother;
use crate::reconstruct::envelope::Envelope;
use crate::reconstruct::pair::Pair;
use crate::reconstruct::posterior::POLARISATION_VARIANCE;

/// The relative error in each part of the strain on an end of the band.
const RINGING_SHARE: f64 = 0.15;
/// Its terms have six real numbers, as many as a track's envelope has beside its energy.
const TRACK_DEGREE: i32 = 3;
/// This far above its start, the band has all but faded in.
const HEARD_FROM_HZ: f64 = 0.75 * FADE_HZ;
/// A calibration factor: the share of [`Fit::start_error`] that a burst with no rising track gets.
const START_SHARE: f64 = 0.5;

/// An error of known shape, whose real and imaginary factors are standard Gaussian numbers.
struct Mode {
    /// Where it begins, among the fit's bins.
    first: usize,
    strain: Vec<Pair>,
}

impl Fit<'_> {
    /// The posterior from which errors are drawn. The envelope of a noise burst is fitted to the few
    /// packets that stand out, and the rest may lie beyond it. So this one is twice as long, and its
    /// outline is the root of the fitted one.
    fn error_smoother(&self) -> Smoother {
        let (own, polarisation) = (self.hypothesis.envelope, self.hypothesis.polarisation);
        let is_noise = own.track.is_none() && own.packets() > 2.0;
        let Some(spread_s) = own.spread_s.filter(|_| is_noise) else {
            return self.smoother(&own.loosened());
        };
        let root = |a: &C64| a / (a.norm() + 1e-100).sqrt();
        let wider: Vec<C64> = self.template.iter().map(root).collect();
        let spread_s = Some(2.0 * spread_s);
        let longer = Envelope { spread_s, ..own }.loosened();
        self.smoother_under(&wider, &longer, polarisation, POLARISATION_VARIANCE)
    }

    /// Draws of the strain's error in each of its bins, the same on every run.
    pub(in crate::reconstruct) fn draw_errors(
        &self,
        draws: u32,
    ) -> impl Iterator<Item = Vec<Pair>> {
        let each = (self.parts().iter().zip(0..))
            .map(|(own, seed)| (own.bins.start - self.bins.start, own.own_errors(seed)));
        let mut each: Vec<_> = each.collect();
        (0..draws).map(move |_| {
            let mut sum = vec![Pair::zeros(); self.bins.len()];
            for (first, draw) in &mut each {
                (sum[*first..].iter_mut().zip(draw())).for_each(|(sum, error)| *sum += error);
            }
            sum
        })
    }

    /// What makes those draws for one envelope.
    fn own_errors(&self, seed: u64) -> impl FnMut() -> Vec<Pair> {
        let smoother = self.error_smoother();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let scale = C64::from(self.band_widening().sqrt());
        let mut modes = self.ringing_errors();
        if self.hypothesis.envelope.rises() {
            modes.extend(self.track_errors());
        }
        modes.extend(self.start_error());
        move || {
            let mut error = smoother.draw_error(&mut rng);
            error.iter_mut().for_each(|h| *h *= scale);
            for Mode { first, strain } in &modes {
                let share = C64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
                (error[*first..].iter_mut().zip(strain)).for_each(|(sum, h)| *sum += h * share);
            }
            error
        }
    }

    /// A loud burst's strain rings from the band's ends for longer than its segment lasts.
    fn ringing_errors(&self) -> Vec<Mode> {
        let ends = [0, self.segment.bins() - 1].into_iter();
        let mode = |bin: usize| Mode {
            first: bin - self.bins.start,
            strain: vec![self.strain[bin] * C64::from(RINGING_SHARE)],
        };
        ends.filter(|bin| self.bins.contains(bin))
            .map(mode)
            .collect()
    }

    /// A track has no spins and equal masses. So its amplitude and phase may each be wrong by a
    /// polynomial in f^(−1/3), as in the post-Newtonian series, as far as the noise hides that. Unlike
    /// the chain's error, this grows towards the lowest frequencies, which hold most of the strain.
    fn track_errors(&self) -> impl Iterator<Item = Mode> {
        let strain = &self.strain[self.bins.clone()];
        let energies: Vec<f64> = self.energies().collect();
        let pivot_hz = self.hypothesis.envelope.pivot_hz;
        let place = |bin: usize| (pivot_hz / self.segment.frequency_hz(bin)).cbrt() - 1.0;
        let places: Vec<f64> = self.bins.clone().map(place).collect();
        let mode = |shares: Vec<f64>| Mode {
            first: 0,
            strain: (strain.iter().zip(shares))
                .map(|(h, share)| h * C64::from(share.clamp(-FRAC_1_SQRT_2, FRAC_1_SQRT_2)))
                .collect(),
        };
        // The chain has the constant. Where nothing is heard, the error is as large as the strain.
        let polynomials = orthonormal_polynomials(&places, &energies, TRACK_DEGREE);
        polynomials.into_iter().skip(1).map(mode)
    }

    /// Where the band fades in, the strain is only its outline's guess. Its error is about its
    /// distance from a second guess: the straight line through f·h(f) just above, along any track.
    fn start_error(&self) -> Option<Mode> {
        let (segment, first) = (self.segment, self.bins.start);
        let low_hz = segment.whitener.band.low_hz;
        let heard = segment.bins_in([1.0, 2.0].map(|share| low_hz + share * HEARD_FROM_HZ));
        let near = heard.start.saturating_sub(first);
        let far = heard.end.saturating_sub(first).max(near + 1);
        let terms = self.hypothesis.envelope.phase_terms(segment.centre_s);
        let phases =
            (far < self.bins.len()).then(|| segment.phases(first..first + far + 1, terms))?;
        let factor = |k: usize| phases[k] * segment.frequency_hz(first + k);
        let level = |k: usize| self.strain[first + k] * factor(k);
        let slope = (level(near) - level(far)) / C64::from((far - near) as f64);
        let share = match self.hypothesis.envelope.rises() {
            true => 1.0,
            false => START_SHARE,
        };
        let distance = |k: usize| level(near) + slope * C64::from((near - k) as f64) - level(k);
        Some(Mode {
            first: 0,
            strain: (0..near)
                .map(|k| distance(k) * (share / factor(k)))
                .collect(),
        })
    }
}

/// The values at `places` of the polynomials up to `degree` that are orthonormal under `weights`.
fn orthonormal_polynomials(places: &[f64], weights: &[f64], degree: i32) -> Vec<Vec<f64>> {
    let dot = |a: &[f64], b: &[f64]| -> f64 {
        (a.iter().zip(b).zip(weights))
            .map(|((a, b), w)| a * b * w)
            .sum()
    };
    let mut all: Vec<Vec<f64>> = Vec::new();
    for power in 0..=degree {
        let mut next: Vec<f64> = places.iter().map(|x| x.powi(power)).collect();
        for lower in &all {
            let shared = dot(&next, lower);
            (next.iter_mut().zip(lower)).for_each(|(own, its)| *own -= shared * its);
        }
        let norm = (dot(&next, &next) + 1e-100).sqrt();
        all.push(next.into_iter().map(|own| own / norm).collect());
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_weights_give_legendres_polynomials() {
        let places = Vec::from_iter((0..1000).map(|k| (f64::from(k) + 0.5) / 500.0 - 1.0));
        let found = orthonormal_polynomials(&places, &[2e-3; 1000], 3);
        for (x, cubic) in places.iter().zip(&found[3]) {
            let legendre = 3.5_f64.sqrt() * (2.5 * x * x - 1.5) * x;
            assert!((cubic - legendre).abs() < 1e-4, "{x} {cubic}");
        }
    }
}
