//! How much of a burst the members of a network agree on.

use num_complex::Complex64 as C64;

use super::Fit;
use super::evidence::best_evidence;
use super::pair::{Normal, Pair, principal};
use super::projection::Projection;
use crate::statistics::highest;

/// A network's energies for one burst.
pub(crate) struct Coherence {
    /// The terms of the likelihood that pair two different members.
    pub(crate) coherent_energy: f64,
    /// What the burst leaves in the members, where it lies, beyond what noise would.
    pub(crate) null_energy: f64,
    /// The burst's SNR, shared out by how well it matches each member.
    pub(crate) member_snrs: Vec<f64>,
    /// The evidence for a wave from the best direction, over that for the same burst as a glitch in
    /// each member.
    pub(crate) log_odds: Vec<f64>,
    /// The member with most of the null energy.
    pub(crate) misfit: usize,
}

impl Fit<'_> {
    /// The median frequency of the whitened energy, and the standard deviation that its quartiles
    /// imply. Unlike the moments, they ignore a second burst that a glitch's fit has taken in.
    pub(crate) fn core_hz(&self) -> [f64; 2] {
        let energy = |bin: usize| self.projection.normals[bin].energy(self.strain[bin]);
        let total = self.fitted_energy();
        let [low, median, high] = [0.25, 0.5, 0.75].map(|share| {
            let mut left = share * total;
            let reached = self.bins.clone().find(|&bin| {
                left -= energy(bin);
                left <= 0.0
            });
            self.segment
                .frequency_hz(reached.unwrap_or(self.bins.start))
        });
        [median, (high - low) / 1.35]
    }
}

impl Coherence {
    pub(crate) fn new(fit: &Fit) -> Self {
        let (segment, hypothesis, bins) = (fit.segment, &fit.hypothesis, || fit.bins.clone());
        let (envelope, strain) = (hypothesis.envelope.loosened(), &fit.strain[bins()]);
        let members: Vec<Projection> = (segment.whitener.members.iter())
            .map(|member| {
                Projection::new(segment, &hypothesis.aim.alone(member), &hypothesis.shares)
            })
            .collect();
        // The evidence for a burst in one member, once `wave` is taken out of it.
        let alone = |member: &Projection, wave: Option<&[Pair]>| {
            let reading = |(offset, (bin, a)): (usize, (usize, &C64))| -> (Pair, Normal) {
                let normal = member.normals[bin];
                let explained = wave.map_or(Pair::zeros(), |wave| normal.times(wave[offset]));
                (
                    (member.overlaps[bin] - explained) * a.conj(),
                    normal.scaled(a.norm_sqr()),
                )
            };
            let readings: Vec<_> = bins().zip(&fit.template).enumerate().map(reading).collect();
            best_evidence(&envelope, &readings, segment.duration_s.recip())
        };
        let whole = fit.smoother(&envelope);
        let log_evidence = whole.log_evidence(fit.overlaps(), &whole.strain(fit.overlaps()));

        // Two polarisations can fit anything in two channels, so there only the first is a test.
        let polarised = hypothesis.polarisation.is_some() || segment.channels == 2;
        let polarisation = polarised.then(|| principal(strain, fit.normals()).0);
        let smoother = fit.smoother_for(&envelope, polarisation, 0.0);
        let dot = |wave: &[Pair], overlaps: &[Pair]| {
            wave.iter()
                .zip(overlaps)
                .map(|(h, b)| h.dotc(b).re)
                .sum::<f64>()
        };
        let own = |member: &Projection| {
            dot(
                &smoother.strain(&member.overlaps[bins()]),
                &member.overlaps[bins()],
            )
        };
        let wave = smoother.strain(fit.overlaps());

        let matched = |member: &Projection| {
            let norm: f64 = bins()
                .map(|bin| member.normals[bin].energy(fit.strain[bin]))
                .sum();
            dot(strain, &member.overlaps[bins()]).max(0.0).powi(2) / (norm + 1e-200)
        };
        let energies: Vec<f64> = members.iter().map(matched).collect();
        let scale = fit.snr() / (energies.iter().sum::<f64>() + 1e-200).sqrt();
        let left = |member: &Projection| 2.0 * alone(member, Some(&wave));
        let null_energies: Vec<f64> = members.iter().map(left).collect();
        Self {
            coherent_energy: dot(&wave, fit.overlaps()) - members.iter().map(own).sum::<f64>(),
            null_energy: null_energies.iter().sum(),
            misfit: highest(&null_energies),
            member_snrs: energies
                .iter()
                .map(|energy| scale * energy.sqrt())
                .collect(),
            log_odds: (members
                .iter()
                .map(|member| log_evidence - alone(member, None)))
            .collect(),
        }
    }

    /// The network correlation: near 1 for a wave, and near 0 for unrelated glitches.
    pub(crate) fn correlation(&self) -> f64 {
        self.coherent_energy
            / (self.coherent_energy.abs() + self.null_energy).max(f64::MIN_POSITIVE)
    }
}
