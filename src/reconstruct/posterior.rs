//! How well each direction explains the data, with the waveform integrated out.
//!
//! An unpolarised burst has one chain for each polarisation. A polarised one has a single chain,
//! times a polarisation that is found anew for each direction. Its error is the second, constant
//! amplitude of the filter, so that it is integrated out together with the waveform.
//!
//! For the direction n, the overlaps and normal matrices of [`chain`](super::chain) are
//! b = F(n)† e^{2πi f τ(n)} S⁻¹x and N = F(n)† S⁻¹ F(n), for the patterns F and the delays τ.

mod polarised;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::f64::consts::TAU;
use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch};
use num_complex::Complex64 as C64;

use self::polarised::{Chains, fit_polarisation, in_polarisation};
use super::chain::{Filter, Matrix, Smoother};
use super::degree::{DegreePrior, likeness, linear_bayes_factor, orthonormalised};
use super::drift::{drift_correlation, likely_energies, log_mean};
use super::envelope::Envelope;
use super::geometry::Aim;
use super::hermitian::{Number, inner};
use super::lanes::{Complex, Hermitian, LANES, Measurement, Real};
use super::leaks::{Allowance, Leaks};
use super::marginal::best_log_marginal;
use super::pair::{Normal, Pair, principal};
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
    allowance: Option<Allowance>,
    /// If the burst may be partly polarised.
    pub(super) degrees: Option<DegreePrior>,
    /// The free numbers of a polarised burst's polarisation: 2, or down to 1 if it seems to be linear.
    pub(super) polarisation_freedom: f64,
    /// The hypothesis's, unless another is being tried.
    pub(super) drift_energy: Option<f64>,
    buffers: RefCell<Buffers>,
}

/// What each batch fills anew. A map has hundreds of batches, and aligned memory is slow to get.
#[derive(Default)]
struct Buffers {
    /// For each channel.
    patterns: Vec<[Real; 2]>,
    /// A place in S⁻¹, and what it is multiplied by for each part of N.
    products: Vec<(usize, [Real; 4])>,
    /// For each member: the phase of its delay, and the change from cell to cell.
    phasors: Vec<[Complex; 2]>,
    /// For each cell.
    measurements: Vec<Measurement>,
    /// With an allowance: the same again, and then those of each leak.
    with_leaks: Vec<Measurement>,
}

/// What eight directions give.
struct Batch {
    log_density: Real,
    /// The prior variance of the strain, which is what it takes to give the burst's SNR.
    variance: Real,
    polarisations: Option<[Pair; LANES]>,
    /// The variance in each part of their relative error.
    polarisation_variance: Real,
}

impl<'a> Posterior<'a> {
    pub(super) fn new(
        segment: &'a Segment,
        geometry: &Geometry,
        hypothesis: &'a Hypothesis,
    ) -> Self {
        Self::on(
            strip(segment, geometry.baseline_s, hypothesis),
            segment,
            hypothesis,
        )
    }

    fn on(strip: Strip, segment: &'a Segment, hypothesis: &'a Hypothesis) -> Self {
        let envelope = hypothesis.envelope.loosened();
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
            allowance: None,
            degrees: None,
            polarisation_freedom: 2.0,
            drift_energy: hypothesis.drift_energy,
            buffers: RefCell::default(),
        };
        if hypothesis.polarisation.is_some() {
            posterior.waveform = Some(posterior.chain().0.iter().map(|g| g[0]).collect());
        }
        posterior
    }

    /// The same, with the errors of calibration integrated out.
    pub(super) fn allowing(
        leaks: &Leaks,
        segment: &'a Segment,
        geometry: &Geometry,
        hypothesis: &'a Hypothesis,
    ) -> Self {
        let strip = |leak: &Segment| strip(leak, geometry.baseline_s, hypothesis);
        Self {
            allowance: Some(Allowance::new(leaks, segment, strip)),
            ..Self::new(segment, geometry, hypothesis)
        }
    }

    /// The log evidence that its cells lose, against the single bins of `segment`. They are as wide as
    /// the envelope allows, but a loud burst's spectrum may have a far sharper edge.
    pub(super) fn log_loss(&self, segment: &Segment) -> f64 {
        let (own, aim) = (self.hypothesis, std::slice::from_ref(&self.hypothesis.aim));
        let fine = Posterior::on(strip(segment, f64::INFINITY, own), segment, own);
        fine.log_densities(aim)[0] - self.log_densities(aim)[0]
    }

    /// The mean of the chains at the hypothesis's own direction, and how well each cell hears them.
    fn chain(&self) -> (Vec<Pair>, Vec<Normal>) {
        let cells = self.hypothesis.cells(&self.strip);
        let (overlaps, normals): (Vec<Pair>, Vec<Normal>) =
            cells.iter().map(|cell| (cell.overlap, cell.normal)).unzip();
        let heard = normals.iter().map(|normal| normal.trace()).sum::<f64>() + 1e-200;
        let scale = Matrix::identity().scale((0.5 * self.envelope.energy / heard).sqrt());
        let correlation = self.envelope.correlation(self.strip.step_hz);
        let smoother = Smoother::new(
            normals.iter().map(|&normal| (scale, normal)),
            [correlation; 2],
        );
        (smoother.strain(&overlaps), normals)
    }

    /// The best evidence for this burst in any one member.
    pub(super) fn log_marginal_alone(&self) -> f64 {
        let alone = |member: &Range<usize>| {
            let cells = self.strip.project(&self.hypothesis.aim.alone(member));
            let measurements: Vec<_> = cells
                .iter()
                .map(|cell| (cell.overlap, cell.normal))
                .collect();
            best_log_marginal(&self.envelope, &measurements, self.strip.step_hz)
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
        let moved = Hypothesis {
            aim,
            polarisation,
            ..self.hypothesis.clone()
        };
        moved.timed_by(shares)
    }

    /// The evidence for a linear polarisation, over that for any. `None` unless it is polarised.
    pub(super) fn linear_bayes_factor(&self) -> Option<f64> {
        let batch = self.batch(std::slice::from_ref(&self.hypothesis.aim));
        // An error in a delay passes for one in phase.
        let by_delay = 1.0 + (self.envelope.pivot_hz / self.envelope.bandwidth_hz).powi(2);
        let variance = batch.polarisation_variance.0[0] * by_delay;
        Some(linear_bayes_factor(batch.polarisations?[0], variance))
    }

    /// The log evidence for each of `aims`.
    pub(super) fn log_densities(&self, aims: &[Aim]) -> Vec<f64> {
        in_batches(aims, |aims| self.batch(aims).log_density)
    }

    /// The same on average over the phase φ between two members, and so over the sky's fringes.
    /// The log evidence is a + b cos(φ − φ₀), whose mean is its peak times e^−b I₀(b).
    pub(super) fn log_densities_over_fringes(&self, aims: &[Aim]) -> Vec<f64> {
        in_batches(aims, |aims| {
            let at = |turns: Real| self.turned(aims, turns).log_density;
            let thirds = [0.0, 1.0 / 3.0, 2.0 / 3.0].map(Real::splat);
            let terms = thirds.map(|turns| Complex::phasor(turns) * (at(turns) * (2.0 / 3.0)));
            let swing = terms[0] + terms[1] + terms[2];
            let peak = at(Real(std::array::from_fn(|lane| {
                swing.lane(lane).arg() / TAU
            })));
            // Within 5% of e^−b I₀(b) for every b.
            let share = |b: f64| ((1.5 + b) / (1.5 + 4.0 * b + TAU * b * b)).sqrt();
            peak + swing.dot(swing).sqrt().map(|b| share(b).ln())
        })
    }

    /// The hrss² that the burst would need from each of `aims`, up to a common factor.
    pub(super) fn strains_needed(&self, aims: &[Aim]) -> Vec<f64> {
        let batches = aims
            .chunks(LANES)
            .map(|aims| self.batch(aims).variance.0.into_iter().take(aims.len()));
        batches.flatten().collect()
    }

    fn batch(&self, aims: &[Aim]) -> Batch {
        self.turned(aims, Real::default())
    }

    /// With the first member's phase moved by `turns`.
    fn turned(&self, aims: &[Aim], turns: Real) -> Batch {
        let buffers = &mut *self.buffers.borrow_mut();
        dispatch!(Level::new(), simd => {
            buffers.with_leaks.clear();
            let leaks = self.allowance.iter().flat_map(|own| &own.strips);
            for strip in leaks.chain([&self.strip]) {
                self.read(simd, strip, aims, turns, buffers);
                if self.allowance.is_some() {
                    buffers.with_leaks.extend_from_slice(&buffers.measurements);
                }
            }
            let cells = buffers.measurements.len().min(buffers.with_leaks.len());
            buffers.with_leaks.rotate_right(cells);
            let log_factor = self.free_polarisation(buffers);
            let batch = self.integrate(&buffers.measurements, &mut buffers.with_leaks);
            Batch { log_density: batch.log_density + log_factor, ..batch }
        })
    }

    /// With [`Self::degrees`], takes out of the measurements all that they say of the polarisation.
    /// Returns the logarithm of the factor that takes its place.
    #[inline(always)]
    fn free_polarisation(&self, buffers: &mut Buffers) -> Real {
        let Some(degrees) = &self.degrees else {
            return Real::default();
        };
        let likeness = likeness(&buffers.measurements, self.envelope.energy);
        let step = 1 + self.members.last().map_or(0, |member| member.end);
        for all in [&mut buffers.measurements, &mut buffers.with_leaks] {
            for (measurement, cell) in all.iter_mut().zip((0..self.strip.len()).cycle()) {
                let diagonal = self.strip.weight(cell).iter().step_by(step);
                *measurement = orthonormalised(*measurement, diagonal.map(|w| w.re).sum());
            }
        }
        likeness.map(|likeness| degrees.log_factor(likeness))
    }

    fn log_gain(
        &self,
        with_leaks: &[Measurement],
        variance: [Real; 2],
        correlation: [Real; 2],
    ) -> Real {
        let gain = |own: &Allowance| own.log_gain(with_leaks, variance, correlation);
        self.allowance.as_ref().map_or(Real::default(), gain)
    }

    #[inline(always)]
    fn integrate(&self, measurements: &[Measurement], with_leaks: &mut [Measurement]) -> Batch {
        let mut heard = Hermitian::default();
        for measurement in measurements {
            heard = heard + measurement.normal;
        }
        let half_energy = Real::splat(0.5 * self.envelope.energy);
        let correlation = Real::splat(self.envelope.correlation(self.strip.step_hz));
        // The prior's width follows the response, so that it expects the same SNR everywhere and
        // favours no direction.
        let Some(waveform) = &self.waveform else {
            let heard = heard.plus + heard.cross + 1e-200;
            let mut filter = Filter::new([half_energy / heard; 2], [correlation; 2]);
            for &measurement in measurements {
                filter.read(measurement);
            }
            return Batch {
                log_density: filter.log_marginal()
                    + self.log_gain(with_leaks, [half_energy / heard; 2], [correlation; 2]),
                variance: half_energy / heard * 2.0,
                polarisations: None,
                polarisation_variance: Real::default(),
            };
        };

        let mut whole = Measurement::default();
        for (measurement, &g) in measurements.iter().zip(waveform) {
            let Measurement { overlap, normal } = measurement.through(Complex::splat(g));
            whole.overlap = [whole.overlap[0] + overlap[0], whole.overlap[1] + overlap[1]];
            whole.normal = whole.normal + normal;
        }
        let (along, size) = fit_polarisation(whole, self.envelope.energy);
        let other = whole.normal.across(along);
        let first_variance = half_energy / (heard.energy(along) + 1e-200);
        let error_variance = size * size * POLARISATION_VARIANCE;
        let variances = [first_variance, error_variance];
        let correlations = [correlation, Real::splat(1.0)];
        let chains = Chains {
            measurements,
            waveform,
            basis: [along, other],
            variances,
        };
        let filter = chains.filter(correlations);
        for (measurement, &g) in with_leaks.iter_mut().zip(waveform.iter().cycle()) {
            *measurement = in_polarisation(*measurement, chains.basis, g);
        }
        let mut log_gain = self.log_gain(with_leaks, variances, correlations);
        if let Some(energy) = self.drift_energy {
            let most = error_variance * whole.normal.energy(other) * 2.0 + 1e-200;
            let (step_hz, bandwidth_hz) = (self.strip.step_hz, self.envelope.bandwidth_hz);
            let mut each = [Real::default(); 3];
            for (own, energy) in each.iter_mut().zip(likely_energies(energy)) {
                let kept = most.map(|most| drift_correlation(energy / most, step_hz, bandwidth_hz));
                *own = chains.filter([correlation, kept]).log_marginal();
            }
            log_gain = log_gain + log_mean(each) - filter.log_marginal();
        }
        // The error's template was fitted to these data, so the gain that it promises is not to be
        // trusted. It gives the width of the peak, and a better polarisation to try.
        let (error, left) = (filter.mean[1], filter.covariance.cross + 1e-300);
        let log_width = (left / error_variance).map(f64::ln);
        let first = filter.log_marginal() - error.dot(error) / left * 0.5 - log_width;
        let better = [0, 1].map(|i| along[i] + other[i] * (error * size.recip()));
        let norm = inner(better, better).re.sqrt().recip();
        let better = better.map(|part| part * norm);
        let variance = half_energy / (heard.energy(better) + 1e-200);
        let mut filter = Filter::new([variance; 2], [correlation; 2]);
        for &Measurement { overlap, normal } in measurements {
            filter.read_first(
                inner(better, overlap),
                inner(better, normal.times(better)).re,
            );
        }
        let trials = [
            (along, first, first_variance),
            (better, filter.log_marginal(), variance),
        ];
        let winner = |lane: usize| &trials[usize::from(trials[1].1.0[lane] > trials[0].1.0[lane])];
        Batch {
            log_density: Real(std::array::from_fn(|lane| winner(lane).1.0[lane]))
                + log_width * (0.5 * self.polarisation_freedom)
                + log_gain,
            variance: Real(std::array::from_fn(|lane| winner(lane).2.0[lane])),
            polarisation_variance: left / (size * size),
            polarisations: Some(std::array::from_fn(|lane| {
                winner(lane).0.map(|part| part.lane(lane)).into()
            })),
        }
    }

    /// Fills in the measurement of every cell as seen from `aims`.
    #[inline(always)]
    fn read<S: Simd>(
        &self,
        simd: S,
        strip: &Strip,
        aims: &[Aim],
        turns: Real,
        buffers: &mut Buffers,
    ) {
        let Buffers {
            patterns,
            products,
            phasors,
            measurements,
            ..
        } = buffers;
        patterns.clear();
        products.clear();
        phasors.clear();
        measurements.clear();
        let channels = self.members.last().map_or(0, |member| member.end);
        patterns.extend(
            (0..channels).map(|c| [0, 1].map(|i| Real::of(aims, |aim| aim.patterns[c][i]))),
        );
        // N = Fᵀ S⁻¹ F is linear in the upper triangle of S⁻¹, which pairs channels of one member.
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
                Complex::phasor(later_s * strip.first_hz + turns * f64::from(member == 0)),
                Complex::phasor(later_s * strip.step_hz),
            ]);
        }
        let zero = Real::default().in_register(simd);
        for cell in 0..strip.len() {
            let (weighted, weight) = (strip.weighted(cell), strip.weight(cell));
            let mut overlap = [Complex::default(); 2];
            for (range, [phasor, turn]) in self.members.iter().zip(phasors.iter_mut()) {
                let mut sums = [[zero; 2]; 2];
                for (value, pattern) in weighted[range.clone()].iter().zip(&patterns[range.clone()])
                {
                    for (sum, part) in sums.iter_mut().zip(pattern) {
                        let part = part.in_register(simd);
                        *sum = [sum[0] + part * value.re, sum[1] + part * value.im];
                    }
                }
                for (overlap, [re, im]) in overlap.iter_mut().zip(sums) {
                    *overlap = *overlap
                        + Complex {
                            re: Real(*re),
                            im: Real(*im),
                        } * *phasor;
                }
                *phasor = *phasor * *turn;
            }
            let [mut plus, mut cross, mut re, mut im] = [zero; 4];
            for (place, [a, b, c, d]) in products.iter() {
                let w = weight[*place];
                plus += a.in_register(simd) * w.re;
                cross += b.in_register(simd) * w.re;
                re += c.in_register(simd) * w.re;
                im += d.in_register(simd) * w.im;
            }
            let normal = Hermitian {
                plus: Real(*plus),
                cross: Real(*cross),
                mixed: Complex {
                    re: Real(*re),
                    im: Real(*im),
                },
            };
            measurements.push(Measurement { overlap, normal });
        }
    }
}

/// `log_densities` for eight `aims` at a time.
fn in_batches(aims: &[Aim], log_densities: impl Fn(&[Aim]) -> Real) -> Vec<f64> {
    let batches = aims.chunks(LANES);
    let all = batches.flat_map(|aims| log_densities(aims).0.into_iter().take(aims.len()));
    all.map(|value| if value.is_finite() { value } else { -1e30 })
        .collect()
}

/// For delays within `slack_s` of those of `hypothesis`.
fn strip(segment: &Segment, slack_s: f64, hypothesis: &Hypothesis) -> Strip {
    let envelope = hypothesis.envelope.loosened();
    Strip::for_directions(segment, &envelope, hypothesis.delays_s(), slack_s)
}
