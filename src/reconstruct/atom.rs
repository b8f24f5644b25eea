//! One Gaussian wave packet, and its fit to what the others leave.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64 as C64;

use super::pair::{Normal, Pair};
use super::projection::Projection;
use super::{Priors, Segment};

/// An atom is cut off this many widths from its centre, at 4e-6 of its peak.
const REACH: f64 = 5.0;
/// Stronger chirps are left to further atoms.
const MAX_CHIRP: f64 = 3.0;
/// The energy that a fit must gain to multiply its hrss² by e. Without this prior, noise at an
/// insensitive frequency would add little energy and a huge strain.
const STRAIN_PRIOR: f64 = 4.0;

/// g(f) = exp[(−½ + i·chirp)ξ² − 2πi(f − f₀)t₀], with ξ = (f − f₀)/width.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    /// After the segment's centre.
    pub(super) time_s: f64,
    pub(super) frequency_hz: f64,
    pub(super) width_hz: f64,
    pub(super) chirp: f64,
}

impl Shape {
    /// The packet that is most like a pixel.
    pub(super) fn of_pixel(time_s: f64, frequency_hz: f64, spacing_hz: f64) -> Self {
        Self {
            time_s,
            frequency_hz,
            width_hz: 0.5 * spacing_hz,
            chirp: 0.0,
        }
    }

    /// The standard deviation of the envelope in time.
    pub(super) fn width_s(self) -> f64 {
        (2.0 * self.chirp).hypot(1.0) / (TAU * self.width_hz)
    }

    pub(super) fn bins(self, segment: &Segment) -> Range<usize> {
        let reach_hz = REACH * self.width_hz;
        segment.bins_between(self.frequency_hz - reach_hz, self.frequency_hz + reach_hz)
    }

    /// `(bin, ξ, g)` over the atom's bins, by a recurrence.
    pub(super) fn samples(
        self,
        segment: &Segment,
    ) -> impl Iterator<Item = (usize, f64, C64)> + use<> {
        let bins = self.bins(segment);
        let step = (segment.duration_s * self.width_hz).recip();
        let mut xi = (segment.frequency_hz(bins.start) - self.frequency_hz) / self.width_hz;
        let quadratic = C64::new(-0.5, self.chirp);
        let linear = C64::new(0.0, -TAU * self.width_hz * self.time_s);
        let mut value = ((quadratic * xi + linear) * xi).exp();
        let mut ratio = ((quadratic * (2.0 * xi + step) + linear) * step).exp();
        let curvature = (quadratic * (2.0 * step * step)).exp();
        bins.map(move |bin| {
            let sample = (bin, xi, value);
            (xi, value, ratio) = (xi + step, value * ratio, ratio * curvature);
            sample
        })
    }

    /// Multiplied by exp(`linear`·ξ + `quadratic`·ξ²), and kept inside the segment and the band.
    fn moved(self, linear: C64, quadratic: C64, segment: &Segment) -> Self {
        let band = segment.whitener.band;
        let sharpness = (1.0 - 2.0 * quadratic.re).clamp(0.25, 4.0);
        let shift = (linear.re / sharpness).clamp(-2.0, 2.0);
        let chirp = self.chirp + quadratic.im;
        let later_s = -(linear.im + 2.0 * chirp * shift) / (TAU * self.width_hz);
        let narrowest_hz = 7.0 / (TAU * segment.duration_s);
        let furthest_s = 0.4 * segment.duration_s;
        Self {
            time_s: (self.time_s + later_s).clamp(-furthest_s, furthest_s),
            frequency_hz: (self.frequency_hz + shift * self.width_hz)
                .clamp(band.low_hz, band.high_hz),
            width_hz: (self.width_hz / sharpness.sqrt()).clamp(narrowest_hz, band.width_hz()),
            chirp: (chirp / sharpness).clamp(-MAX_CHIRP, MAX_CHIRP),
        }
    }
}

/// A shape with the amplitudes of its two polarisations.
#[derive(Clone, Copy, Debug)]
pub(super) struct Atom {
    pub(super) shape: Shape,
    pub(super) amplitude: Pair,
    /// The whitened energy that it explains, given the other atoms.
    pub(super) gain: f64,
    pub(super) hrss_squared: f64,
}

impl Atom {
    /// Adds `sign` times this atom to `strain`.
    pub(super) fn add_to(&self, strain: &mut [Pair], sign: f64, segment: &Segment) {
        let amplitude = self.amplitude.scale(sign);
        for (bin, _, value) in self.shape.samples(segment) {
            strain[bin] += amplitude * value;
        }
    }
}

/// What an atom is fitted to: the data less `strain`.
pub(super) struct Target<'a> {
    pub(super) segment: &'a Segment<'a>,
    pub(super) projection: &'a Projection,
    pub(super) strain: &'a [Pair],
    /// Of `strain`.
    pub(super) hrss_squared: f64,
    pub(super) priors: &'a Priors,
}

/// An atom with the sums for a Gauss-Newton step: Σ g*·residual·ξᵏ and Σ |g|²·normal·ξᵏ.
struct Trial {
    atom: Atom,
    overlaps: [Pair; 3],
    normals: [Normal; 5],
}

impl Target<'_> {
    /// What `atom` must explain for the strain that it adds.
    pub(super) fn strain_cost(&self, atom: &Atom) -> f64 {
        STRAIN_PRIOR * (atom.hrss_squared / self.hrss_squared).ln_1p()
    }

    fn merit(&self, atom: &Atom) -> f64 {
        atom.gain - STRAIN_PRIOR * (atom.hrss_squared + self.hrss_squared).ln()
    }

    /// The best atom near `shape`, after at most `steps` Gauss-Newton steps.
    pub(super) fn fit(&self, shape: Shape, steps: usize) -> Atom {
        let mut best = self.evaluate(shape);
        for _ in 0..steps {
            let Some((linear, quadratic)) = self.step(&best) else {
                break;
            };
            let attempt = |share: f64| {
                self.evaluate(best.atom.shape.moved(
                    linear * share,
                    quadratic * share,
                    self.segment,
                ))
            };
            let better = [1.0, 0.3]
                .into_iter()
                .map(attempt)
                .find(|t| self.merit(&t.atom) > self.merit(&best.atom));
            let Some(better) = better else { break };
            let progress = self.merit(&better.atom) - self.merit(&best.atom);
            best = better;
            if progress < 0.02 {
                break;
            }
        }
        best.atom
    }

    fn evaluate(&self, shape: Shape) -> Trial {
        let (mut overlaps, mut normals) = ([Pair::zeros(); 3], [Normal::default(); 5]);
        let mut norm = 0.0;
        for (bin, xi, value) in shape.samples(self.segment) {
            let normal = self.projection.normals[bin];
            let mut overlap =
                (self.projection.overlaps[bin] - normal.times(self.strain[bin])) * value.conj();
            for sum in &mut overlaps {
                *sum += overlap;
                overlap = overlap.scale(xi);
            }
            let mut power = value.norm_sqr();
            norm += power;
            for sum in &mut normals {
                sum.add_scaled(normal, power);
                power *= xi;
            }
        }
        // The ridge is a Gaussian prior as wide as the atom is strong. It leaves a loud atom alone,
        // and keeps a faint one from explaining noise with a huge, nearly invisible polarisation.
        let rough = overlaps[0]
            .dotc(&normals[0].regulated(0.01).solve(overlaps[0]))
            .re;
        let amplitude = normals[0]
            .regulated(2.0 / rough.max(16.0))
            .solve(overlaps[0]);
        let gain = 2.0 * amplitude.dotc(&overlaps[0]).re - normals[0].energy(amplitude);
        Trial {
            atom: Atom {
                shape,
                amplitude,
                gain,
                hrss_squared: norm * amplitude.norm_squared(),
            },
            overlaps,
            normals,
        }
    }

    /// Regresses on g, gξ and gξ². The real parts move the frequency and the width, and the
    /// imaginary parts the time and the chirp.
    fn step(&self, trial: &Trial) -> Option<(C64, C64)> {
        let amplitude = trial.atom.amplitude;
        let sums = Vector3::from_fn(|k, _| amplitude.dotc(&trial.overlaps[k]));
        let mut moments = Matrix3::from_fn(|i, j| trial.normals[i + j].energy(amplitude));
        moments.set_diagonal(&(moments.diagonal() * 1.001));
        let real = moments.cholesky()?.solve(&sums.map(|z| z.re));
        if !self.priors.chirps {
            moments[(2, 2)] *= 1e30;
        }
        let imaginary = moments.cholesky()?.solve(&sums.map(|z| z.im));
        let relative = |k: usize| C64::new(real[k], imaginary[k]) / real[0];
        (real[0] > 0.0).then(|| (relative(1), relative(2)))
    }
}
