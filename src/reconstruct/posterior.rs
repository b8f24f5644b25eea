//! How well each direction explains the data, with the waveform integrated out.
//!
//! An unpolarised burst has one chain for each polarisation. A polarised one has a single chain,
//! times a polarisation that is found anew for each direction. Its error is the second, constant
//! amplitude of the filter, so that it is integrated out together with the waveform.

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use num_complex::Complex64 as C64;

use super::chain::{Filter, Matrix, Smoother};
use super::envelope::Envelope;
use super::evidence::best_evidence;
use super::geometry::Aim;
use super::lanes::{Complex, Hermitian, LANES, Reading, Real};
use super::pair::{Normal, Pair, across, principal};
use super::projection::relative_delays;
use super::strip::Strip;
use super::{Geometry, Hypothesis, Segment};

/// Near any polarisation, a prior that is even over all of them has the density of a Gaussian with
/// this variance in each part of the relative error.
pub(super) const POLARISATION_VARIANCE: f64 = 0.5;

pub(super) struct Posterior<'a> {
    members: &'a [Range<usize>],
    hypothesis: &'a Hypothesis,
    envelope: Envelope,
    strip: Strip,
    /// The chain's mean, for a polarised burst.
    waveform: Option<Vec<C64>>,
    /// Σ|a|²·S⁻¹, row by row.
    weight: Vec<C64>,
}

/// What eight directions give.
struct Batch {
    log_density: Real,
    /// The prior variance of the strain, which is what it takes to give the burst's SNR.
    variance: Real,
    polarisations: Option<[Pair; LANES]>,
}

impl<'a> Posterior<'a> {
    pub(super) fn new(
        segment: &'a Segment,
        geometry: &Geometry,
        hypothesis: &'a Hypothesis,
    ) -> Self {
        let envelope = hypothesis.envelope.loosened();
        let strip = Strip::for_directions(
            segment,
            &envelope,
            hypothesis.delays_s(),
            geometry.baseline_s,
        );
        let mut weight = vec![C64::ZERO; segment.channels.pow(2)];
        for cell in 0..strip.len() {
            weight
                .iter_mut()
                .zip(strip.weight(cell))
                .for_each(|(sum, w)| *sum += w);
        }
        let mut posterior = Self {
            weight,
            members: &segment.whitener.members,
            hypothesis,
            envelope,
            strip,
            waveform: None,
        };
        if hypothesis.polarisation.is_some() {
            posterior.waveform = Some(posterior.chain().0.iter().map(|g| g[0]).collect());
        }
        posterior
    }

    /// The mean of the chains at the hypothesis's own direction, and how well each cell hears them.
    fn chain(&self) -> (Vec<Pair>, Vec<Normal>) {
        let cells = self.hypothesis.cells(&self.strip);
        let (overlaps, normals): (Vec<Pair>, Vec<Normal>) =
            cells.iter().map(|cell| (cell.overlap, cell.normal)).unzip();
        let heard = normals.iter().map(|normal| normal.trace()).sum::<f64>() + 1e-200;
        let scale = Matrix::identity().scale((0.5 * self.envelope.energy / heard).sqrt());
        let memory = self.envelope.memory(self.strip.step_hz);
        let smoother = Smoother::new(normals.iter().map(|&normal| (scale, normal)), [memory; 2]);
        (smoother.strain(&overlaps), normals)
    }

    /// The best evidence for this burst in any one member.
    pub(super) fn log_evidence_alone(&self) -> f64 {
        let alone = |member: &Range<usize>| {
            let cells = self.strip.project(&self.hypothesis.aim.alone(member));
            let readings: Vec<_> = cells
                .iter()
                .map(|cell| (cell.overlap, cell.normal))
                .collect();
            best_evidence(&self.envelope, &readings, self.strip.step_hz)
        };
        self.members.iter().map(alone).fold(0.0, f64::max)
    }

    /// The hypothesis with its main polarisation alone.
    pub(super) fn polarised(&self) -> Hypothesis {
        let (chain, normals) = self.chain();
        let polarisation = self
            .hypothesis
            .polarisation
            .or_else(|| Some(principal(&chain, &normals).0));
        Hypothesis {
            polarisation,
            ..self.hypothesis.clone()
        }
    }

    /// The hypothesis, moved to `aim`. Its evidence is not brought up to date.
    pub(super) fn aimed(&self, aim: Aim) -> Hypothesis {
        let polarisation = self
            .batch(std::slice::from_ref(&aim))
            .polarisations
            .map(|all| all[0]);
        let channels = self.members.last().map_or(0, |member| member.end);
        let heard = |member: &Range<usize>| {
            let normal = Normal::of(&aim.alone(member).patterns[..channels], &self.weight);
            polarisation.map_or(normal.trace(), |p| normal.energy(p)) + 1e-200
        };
        let total: f64 = self.members.iter().map(heard).sum();
        let shares: Vec<f64> = self
            .members
            .iter()
            .map(|member| heard(member) / total)
            .collect();
        let old = self.hypothesis;
        let change = aim.delays_s.iter().zip(shares.iter().zip(&old.shares));
        let later_s: f64 = change
            .map(|(delay_s, (new, old))| delay_s * (new - old))
            .sum();
        let envelope = Envelope {
            time_s: old.envelope.time_s + later_s,
            ..old.envelope
        };
        Hypothesis {
            envelope,
            aim,
            shares,
            polarisation,
            ..old.clone()
        }
    }

    /// The log evidence for each of `aims`.
    pub(super) fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        let batches = aims
            .chunks(LANES)
            .flat_map(|aims| self.batch(aims).log_density.0.into_iter().take(aims.len()));
        batches
            .map(|value| if value.is_finite() { value } else { -1e30 })
            .collect()
    }

    /// The hrss² that the burst would need from each of `aims`, up to a common factor.
    pub(super) fn strains_needed(&self, aims: &[Aim]) -> Vec<f64> {
        let batches = aims
            .chunks(LANES)
            .map(|aims| self.batch(aims).variance.0.into_iter().take(aims.len()));
        batches.flatten().collect()
    }

    fn batch(&self, aims: &[Aim]) -> Batch {
        dispatch!(Level::new(), _ => self.integrate(aims))
    }

    #[inline(always)]
    fn integrate(&self, aims: &[Aim]) -> Batch {
        let readings = self.readings(aims);
        let mut heard = Hermitian::default();
        for reading in &readings {
            heard = heard + reading.normal;
        }
        let half_energy = Real::splat(0.5 * self.envelope.energy);
        let memory = Real::splat(self.envelope.memory(self.strip.step_hz));
        // The prior's width follows the response, so that it expects the same SNR everywhere and
        // favours no direction.
        let Some(waveform) = &self.waveform else {
            let heard = heard.plus + heard.cross + 1e-200;
            let mut filter = Filter::new([half_energy / heard; 2], [memory; 2]);
            for &reading in &readings {
                filter.read(reading);
            }
            return Batch {
                log_density: filter.log_evidence(),
                variance: half_energy / heard * 2.0,
                polarisations: None,
            };
        };

        let mut whole = Reading::default();
        for (reading, &g) in readings.iter().zip(waveform) {
            let Reading { overlap, normal } = reading.through(Complex::splat(g));
            whole.overlap = [whole.overlap[0] + overlap[0], whole.overlap[1] + overlap[1]];
            whole.normal = whole.normal + normal;
        }
        let fits: [(Pair, f64, Pair); LANES] = std::array::from_fn(|lane| {
            let overlap = Pair::new(whole.overlap[0].lane(lane), whole.overlap[1].lane(lane));
            let (unit, size) =
                fit_polarisation(overlap, whole.normal.lane(lane), self.envelope.energy);
            (unit, size, across(unit, whole.normal.lane(lane)))
        });
        let along = [0, 1].map(|i| Complex::of(&fits, |fit| fit.0[i]));
        let other = [0, 1].map(|i| Complex::of(&fits, |fit| fit.2[i]));
        let variance = |along: [Complex; 2]| {
            let kept = heard.times(along);
            half_energy / (along[0].dot(kept[0]) + along[1].dot(kept[1]) + 1e-200)
        };
        let size = Real::of(&fits, |fit| fit.1);
        let error_variance = size * size * POLARISATION_VARIANCE;
        let mut filter = Filter::new(
            [variance(along), error_variance],
            [memory, Real::splat(1.0)],
        );
        for (&Reading { overlap, normal }, &g) in readings.iter().zip(waveform) {
            let (g, kept, turned) = (Complex::splat(g), normal.times(along), normal.times(other));
            filter.read(Reading {
                overlap: [inner(along, overlap), inner(other, overlap) * g.conj()],
                normal: Hermitian {
                    plus: inner(along, kept).re,
                    cross: inner(other, turned).re * g.dot(g),
                    mixed: inner(along, turned) * g,
                },
            });
        }
        // The error's template was fitted to these data, so the gain that it promises is not to be
        // trusted. It gives the width of the peak, and a better polarisation to try.
        let (error, left) = (filter.mean[1], filter.covariance.cross + 1e-300);
        let log_width = (left / error_variance).map(f64::ln);
        let first = filter.log_evidence() - error.dot(error) / left * 0.5 - log_width;
        let better = [0, 1].map(|i| along[i] + other[i] * (error * size.recip()));
        let norm = inner(better, better).re.map(f64::sqrt).recip();
        let better = better.map(|part| part * norm);
        let mut filter = Filter::new([variance(better); 2], [memory; 2]);
        for &Reading { overlap, normal } in &readings {
            filter.read_first(
                inner(better, overlap),
                inner(better, normal.times(better)).re,
            );
        }
        let trials = [(along, first), (better, filter.log_evidence())];
        let winner = |lane: usize| &trials[usize::from(trials[1].1.0[lane] > trials[0].1.0[lane])];
        Batch {
            log_density: Real(std::array::from_fn(|lane| winner(lane).1.0[lane])) + log_width,
            variance: Real(std::array::from_fn(|lane| variance(winner(lane).0).0[lane])),
            polarisations: Some(std::array::from_fn(|lane| {
                winner(lane).0.map(|part| part.lane(lane)).into()
            })),
        }
    }

    /// Every cell as seen from `aims`.
    #[inline(always)]
    fn readings(&self, aims: &[Aim]) -> Vec<Reading> {
        let (strip, channels) = (
            &self.strip,
            self.members.last().map_or(0, |member| member.end),
        );
        let patterns: Vec<[Real; 2]> = (0..channels)
            .map(|c| [0, 1].map(|i| Real::of(aims, |aim| aim.patterns[c][i])))
            .collect();
        // N = Fᵀ S⁻¹ F is linear in the upper triangle of S⁻¹, which pairs channels of one member.
        let (mut products, mut phasors) = (Vec::new(), Vec::new());
        for (member, range) in self.members.iter().enumerate() {
            for row in range.clone() {
                for column in row..range.end {
                    let ([a, b], [c, d]) = (patterns[row], patterns[column]);
                    let half = if row == column { 0.5 } else { 1.0 };
                    let terms = [
                        a * c * (2.0 * half),
                        b * d * (2.0 * half),
                        (a * d + b * c) * half,
                        a * d - b * c,
                    ];
                    products.push((row * channels + column, terms));
                }
            }
            let delay_s = |aim: &Aim| {
                relative_delays(aim, &self.hypothesis.shares)
                    .nth(member)
                    .unwrap_or(0.0)
            };
            let later_s = Real::of(aims, delay_s) - strip.delays_s[member];
            phasors.push([
                Complex::phasor(later_s * strip.first_hz),
                Complex::phasor(later_s * strip.step_hz),
            ]);
        }
        let mut readings = Vec::with_capacity(strip.len());
        for cell in 0..strip.len() {
            let (weighted, weight) = (strip.weighted(cell), strip.weight(cell));
            let mut overlap = [Complex::default(); 2];
            for (range, [phasor, turn]) in self.members.iter().zip(&mut phasors) {
                for channel in range.clone() {
                    let value = Complex::splat(weighted[channel]) * *phasor;
                    overlap = [
                        overlap[0] + value * patterns[channel][0],
                        overlap[1] + value * patterns[channel][1],
                    ];
                }
                *phasor = *phasor * *turn;
            }
            let [mut plus, mut cross, mut re, mut im] = [Real::default(); 4];
            for (place, terms) in &products {
                let w = weight[*place];
                (plus, cross) = (plus + terms[0] * w.re, cross + terms[1] * w.re);
                (re, im) = (re + terms[2] * w.re, im + terms[3] * w.im);
            }
            let normal = Hermitian {
                plus,
                cross,
                mixed: Complex { re, im },
            };
            readings.push(Reading { overlap, normal });
        }
        readings
    }
}

/// a†b.
#[inline(always)]
fn inner(a: [Complex; 2], b: [Complex; 2]) -> Complex {
    a[0].conj() * b[0] + a[1].conj() * b[1]
}

/// The likeliest polarisation of a fixed waveform, as a unit vector, and the size that gives it
/// `energy`. The prior d⁴p/|p|⁴ favours no polarisation and no size. It is what regulates aligned
/// detectors: their nearly blind polarisation could fit anything, but only with a huge strain.
fn fit_polarisation(overlap: Pair, normal: Normal, energy: f64) -> (Pair, f64) {
    let (mut unit, mut size_squared) = (Pair::x(), 2.0 * energy / (normal.trace() + 1e-200));
    for _ in 0..3 {
        let share = 4.0 / (size_squared * normal.trace() + 1e-200);
        unit = normal
            .regulated(share.max(1e-12))
            .solve(overlap)
            .try_normalize(0.0)
            .unwrap_or(unit);
        size_squared = energy / (normal.energy(unit) + 1e-12 * normal.trace() + 1e-200);
    }
    (unit, size_squared.sqrt())
}
