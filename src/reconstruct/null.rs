//! A lone sphere's vetoes: energy in combinations of channels that no wave can reach.
//!
//! Each test correlates such a combination, formed at every frequency, with the burst's own
//! waveform. A wave leaves nothing in it, however badly the fit describes the wave, so the
//! correlations are unit Gaussians and the energies are χ². What an error of calibration leaves
//! there is added to their covariance.

use nalgebra::{DMatrix, DVector, Matrix3, SMatrix, Vector3, Vector5};
use num_complex::Complex64 as C64;

use super::leaks::Leaks;
use super::pair::{Pair, principal};
use super::{Fit, Segment};
use crate::detector::{Instrument, QUADRUPOLE_MODES};
use crate::statistics::chi_squared_tail;

/// Two errors of direction, the principal test, and the five other null components.
const TEMPLATES: usize = 8;
const DIRECTION_ERRORS: usize = 2;
const PRINCIPAL: usize = DIRECTION_ERRORS;
/// The share of the false dismissals that the principal test is given.
const PRINCIPAL_SHARE: f64 = 0.9;
/// The witness channel is compared with the waveform times up to this many powers of the frequency.
const WITNESS_POWERS: usize = 3;

/// A χ² test.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Test {
    pub(crate) energy: f64,
    pub(crate) freedom: usize,
    /// The chance that a wave fails the test this badly. Uniform for waves, if the calibration is as
    /// good as the detector states.
    pub(crate) p_value: f64,
}

/// The tests against glitches.
pub(crate) struct NullTests {
    /// The polarisations outside the family that is searched for, against mode glitches.
    pub(crate) modes: Test,
    /// The sixth channel, if there is one, against transducer glitches.
    pub(crate) witness: Option<Test>,
}

impl NullTests {
    /// `calibration` is the share of a signal's amplitude that may leak into any one component.
    pub(crate) fn new(fit: &Fit, calibration: f64) -> Self {
        let variance = 1.0 + calibration.powi(2) * fit.signal_energy();
        let (axis, waveform) = principal(&fit.strain[fit.bins.clone()], fit.normals());
        let tensor = fit.geometry.detector.polarisation().is_tensor();
        let leaks = Leaks::new(fit);
        let data = &leaks.after(fit.segment);
        Self {
            modes: match tensor && fit.segment.channels == QUADRUPOLE_MODES {
                true => mode_test(fit, data, axis, variance),
                false => general_mode_test(fit, data, &waveform, variance),
            },
            witness: witness_test(fit, data, 0, &waveform, variance),
        }
    }

    /// The worst of the null streams of interferometers that share a site, with its member.
    pub(crate) fn of_null_streams(fit: &Fit, calibration: f64) -> Option<(usize, Test)> {
        let members = fit.geometry.detector.members().iter().enumerate();
        let sites = members.filter(|(_, member)| matches!(member, Instrument::Colocated(_)));
        let tests = sites.filter_map(|(member, _)| {
            let variance = 1.0 + calibration.powi(2) * fit.signal_energy();
            let waveform = principal(&fit.strain[fit.bins.clone()], fit.normals()).1;
            let leaks = Leaks::new(fit);
            let data = &leaks.after(fit.segment);
            Some((
                member,
                witness_test(fit, data, member, &waveform, variance)?,
            ))
        });
        tests.min_by(|a, b| a.1.p_value.total_cmp(&b.1.p_value))
    }
}

/// A mode glitch is one real tensor times a waveform. A direction can be found for any such tensor
/// except for its longitudinal part, so nearly all the evidence against it is in that one
/// component, in phase with the burst. That is the principal test; the rest catch other shapes.
///
/// In every test, `data` are the segment and then its [`Leaks`].
fn mode_test(fit: &Fit, data: &[&Segment], axis: Pair, variance: f64) -> Test {
    let segment = fit.segment;
    let patterns = &fit.hypothesis.aim.patterns;
    let [theta, phi, along] = fit.direction().frame();
    let modes = |a: Vector3<f64>, b: Vector3<f64>| {
        Vector5::from_fn(|mode, _| a.dot(&(fit.geometry.detector.tensors()[mode] * b)))
    };
    let forbidden = SMatrix::<f64, 5, 3>::from_columns(&[
        modes(theta, along),
        modes(phi, along),
        modes(along, along),
    ]);
    let forbidden = forbidden.map(C64::from).transpose();
    let allowed =
        SMatrix::<C64, 5, 2>::from_fn(|mode, polarisation| patterns[mode][polarisation].into());
    // The main polarisation, with the phase at which its real part is longest.
    let major_axis = axis * C64::cis(-0.5 * axis.dot(&axis).arg());

    let mut scores = DMatrix::zeros(TEMPLATES, data.len());
    let mut covariance = SMatrix::<f64, TEMPLATES, TEMPLATES>::zeros();
    for bin in fit.bins.clone() {
        // Take out whatever a wave from this direction could explain at this frequency.
        let weight = forbidden * SMatrix::<C64, 5, 5>::from_row_slice(segment.weight(bin));
        let coupling = weight * allowed;
        let normal = fit.projection.normals[bin].regulated(1e-12);
        let explained = |column: usize| coupling * normal.solve(coupling.row(column).adjoint());
        let null_weight =
            weight * forbidden.transpose() - Matrix3::from_columns(&[0, 1, 2].map(explained));

        let h = fit.strain[bin];
        let (u, v, zero) = (major_axis.dotc(&h), major_axis.dotc(&h) * C64::I, C64::ZERO);
        let templates = SMatrix::<C64, 3, TEMPLATES>::from_columns(&[
            Vector3::new(h[0], h[1], zero),
            Vector3::new(h[1], -h[0], zero),
            Vector3::new(zero, zero, u),
            Vector3::new(zero, zero, v),
            Vector3::new(v, zero, zero),
            Vector3::new(zero, v, zero),
            Vector3::new(u, zero, zero),
            Vector3::new(zero, u, zero),
        ]);
        for (mut scores, data) in scores.column_iter_mut().zip(data) {
            let weighted = Vector5::from_column_slice(data.weighted(bin));
            let null_data =
                forbidden * weighted - coupling * normal.solve(allowed.tr_mul(&weighted));
            scores += templates.ad_mul(&null_data).map(|z| z.re);
        }
        covariance += templates.ad_mul(&(null_weight * templates)).map(|z| z.re);
    }
    let energies = orthogonal_energies(scores, covariance.as_mut_slice(), DIRECTION_ERRORS);
    let (principal, rest) = (
        test(&energies[..1], variance),
        test(&energies[1..], variance),
    );
    // Šidák's rule with unequal shares: the smaller of the two is uniform again.
    let adjusted = |test: Test, share: f64| -((-test.p_value).ln_1p() / share).exp_m1();
    Test {
        energy: principal.energy + rest.energy,
        freedom: principal.freedom + rest.freedom,
        p_value: adjusted(principal, PRINCIPAL_SHARE).min(adjusted(rest, 1.0 - PRINCIPAL_SHARE)),
    }
}

/// For any polarisations and any modes: the burst's waveform, in any phase, in the combinations of
/// channels that neither the wave nor an error in its direction reaches.
fn general_mode_test(fit: &Fit, data: &[&Segment], waveform: &[C64], variance: f64) -> Test {
    let (segment, detector) = (fit.segment, &fit.geometry.detector);
    let (count, direction) = (segment.channels, fit.direction());
    let patterns = |tensors: &[Matrix3<f64>]| {
        let rows = detector.polarisation().patterns(tensors, direction);
        DMatrix::from_row_iterator(count, 2, rows.flatten())
    };
    let allowed = patterns(detector.tensors());
    // To move the source is to turn the detector.
    let errors = [0, 1].map(|axis| {
        let turn = direction.frame()[axis].cross_matrix();
        let turned = detector.tensors().iter().map(|t| turn * t - t * turn);
        patterns(&turned.collect::<Vec<_>>()).map(C64::from)
    });
    let reached = (&allowed * allowed.transpose()).symmetric_eigen();
    let floor = 1e-12 * reached.eigenvalues.max();
    let forbidden: Vec<DVector<C64>> = (0..count)
        .filter(|&k| reached.eigenvalues[k] <= floor)
        .map(|k| reached.eigenvectors.column(k).map(C64::from))
        .collect();
    let (allowed, size) = (allowed.map(C64::from), errors.len() + 2 * forbidden.len());

    let (mut scores, mut covariance) =
        (DMatrix::zeros(size, data.len()), DMatrix::zeros(size, size));
    for (bin, value) in fit.bins.clone().zip(waveform) {
        let of_errors = errors.iter().map(|error| error * fit.strain[bin]);
        let phases = [*value, value * C64::I].into_iter();
        let of_forbidden = phases.flat_map(|u| forbidden.iter().map(move |column| column * u));
        let mut templates =
            DMatrix::from_columns(&of_errors.chain(of_forbidden).collect::<Vec<_>>());
        // Take out whatever a wave from this direction could explain at this frequency.
        let weight = DMatrix::from_row_slice(count, count, segment.weight(bin));
        let (coupling, normal) = (
            &weight * &allowed,
            fit.projection.normals[bin].regulated(1e-10),
        );
        for mut template in templates.column_iter_mut() {
            let overlap = coupling.ad_mul(&template);
            template -= &allowed * normal.solve(Pair::new(overlap[0], overlap[1]));
        }
        let data = DMatrix::from_fn(count, data.len(), |row, k| data[k].weighted(bin)[row]);
        scores += templates.ad_mul(&data).map(|z| z.re);
        covariance += templates.ad_mul(&(weight * &templates)).map(|z| z.re);
    }
    let energies = orthogonal_energies(scores, covariance.as_mut_slice(), errors.len());
    test(&energies, variance)
}

fn witness_test(
    fit: &Fit,
    data: &[&Segment],
    member: usize,
    waveform: &[C64],
    variance: f64,
) -> Option<Test> {
    let (segment, envelope) = (fit.segment, &fit.hypothesis.envelope);
    let weights = segment.whitener.witness(member)?;
    let earlier = (0..member).filter_map(|other| segment.whitener.witness(other));
    let stream = segment.channels + earlier.count();
    let delays = segment.phasors(fit.bins.start, -fit.projection.delays_s[member]);
    let waveform: &Vec<C64> = &waveform
        .iter()
        .zip(delays)
        .map(|(h, delay)| h * delay)
        .collect();
    let mut templates: Vec<Vec<C64>> = Vec::new();
    for power in 0..fit.packets().min(WITNESS_POWERS) {
        let sample = |(bin, value): (usize, &C64)| {
            let x = (segment.frequency_hz(bin) - envelope.pivot_hz) / envelope.bandwidth_hz;
            value * weights[segment.node(bin)] * x.tanh().powi(power as i32)
        };
        for phase in [C64::ONE, C64::I] {
            templates.push(
                fit.bins
                    .clone()
                    .zip(waveform)
                    .map(|pair| sample(pair) * phase)
                    .collect(),
            );
        }
    }
    let dot = |a: &[C64], b: &[C64]| a.iter().zip(b).map(|(a, b)| (a.conj() * b).re).sum::<f64>();
    let scores = DMatrix::from_fn(templates.len(), data.len(), |row, k| {
        dot(&templates[row], &data[k].streams[stream][fit.bins.clone()])
    });
    let mut covariance: Vec<f64> = templates
        .iter()
        .flat_map(|a| templates.iter().map(|b| dot(a, b)))
        .collect();
    Some(test(
        &orthogonal_energies(scores, &mut covariance, 0),
        variance,
    ))
}

/// Gram-Schmidt on correlated Gaussian scores: the square of what each adds to those before it, in
/// standard deviations, or `None` if it nearly repeats them. The first `fitted` ones are only taken
/// out. The first column of `scores` is the data's, and each other one that of a leak.
fn orthogonal_energies(
    mut scores: DMatrix<f64>,
    covariance: &mut [f64],
    fitted: usize,
) -> Vec<Option<f64>> {
    let n = scores.nrows();
    let original: Vec<f64> = (0..n).map(|i| covariance[i * n + i]).collect();
    let reduce = |i: usize| {
        // Not before, as what is fitted may have any size, and so says nothing of the leaks.
        for leak in scores.column_iter().skip(1).filter(|_| i == fitted) {
            for (place, sum) in covariance.iter_mut().enumerate() {
                *sum += leak[place / n] * leak[place % n];
            }
        }
        let pivot = covariance[i * n + i];
        // The leading ones are kept whenever rounding allows.
        let least_share = if i <= PRINCIPAL { 1e-6 } else { 0.02 };
        (pivot > least_share * original[i]).then(|| {
            for row in i + 1..n {
                let ratio = covariance[row * n + i] / pivot;
                for mut scores in scores.column_iter_mut() {
                    scores[row] -= ratio * scores[i];
                }
                for column in i + 1..n {
                    covariance[row * n + column] -= ratio * covariance[i * n + column];
                }
            }
            scores[(i, 0)].powi(2) / pivot
        })
    };
    (0..n).map(reduce).collect::<Vec<_>>().split_off(fitted)
}

fn test(energies: &[Option<f64>], variance: f64) -> Test {
    let energy: f64 = energies.iter().flatten().sum();
    let freedom = energies.iter().flatten().count();
    Test {
        energy,
        freedom,
        p_value: match freedom {
            0 => 1.0,
            _ => chi_squared_tail(energy / variance, freedom as f64),
        },
    }
}
