//! How much of a burst the members of a network agree on.

use num_complex::Complex64 as C64;

use super::envelope::{Envelope, Outline};
use super::geometry::Aim;
use super::hypothesis::shares_of_one;
use super::marginal::best_log_marginal;
use super::pair::{Normal, Pair, principal};
use super::projection::Projection;
use super::{Fit, Hypothesis};
use crate::statistics::highest;

/// A network's energies for one burst.
pub(crate) struct NetworkEnergies {
    /// The terms of the likelihood that pair two different members.
    pub(crate) coherent_energy: f64,
    /// What the burst leaves in the members, where it lies, beyond what noise would.
    pub(crate) null_energy: f64,
    /// [`Fit::member_snrs`]
    pub(crate) member_snrs: Vec<f64>,
    /// The evidence for a wave from the best direction, over that for the same burst as a glitch in
    /// each member.
    pub(crate) log_odds: Vec<f64>,
    /// The member with most of the null energy.
    pub(crate) misfit: usize,
    /// For a wave from the best direction, against noise.
    log_marginal: f64,
}

impl Fit<'_> {
    /// The data as each member alone sees them.
    fn members(&self) -> Vec<Projection> {
        let (segment, Hypothesis { aim, shares, .. }) = (self.segment, &self.hypothesis);
        (segment.whitener.members.iter())
            .map(|member| Projection::new(segment, &aim.alone(member), shares))
            .collect()
    }

    /// Its SNR, shared out by how well it matches each member.
    pub(crate) fn member_snrs(&self) -> Vec<f64> {
        self.snrs_in(&self.members())
    }

    fn snrs_in(&self, members: &[Projection]) -> Vec<f64> {
        let matched = |member: &Projection| {
            let (mut overlap, mut norm) = (0.0, 1e-200);
            for bin in self.bins.clone() {
                overlap += self.strain[bin].dotc(&member.overlaps[bin]).re;
                norm += member.normals[bin].energy(self.strain[bin]);
            }
            overlap.max(0.0).powi(2) / norm
        };
        let energies: Vec<f64> = members.iter().map(matched).collect();
        let scale = self.snr() / (energies.iter().sum::<f64>() + 1e-200).sqrt();
        energies
            .iter()
            .map(|energy| scale * energy.sqrt())
            .collect()
    }

    /// Of the waves that give `member` this spectrum and SNR, the share that gives all the others
    /// together less than `ratio` times that SNR. Each direction counts with the volume that
    /// `member` hears there.
    pub(crate) fn share_unheard(&self, member: usize, ratio: f64) -> f64 {
        let (segment, n) = (self.segment, self.segment.channels);
        let mut weight = vec![C64::ZERO; n * n];
        for bin in self.bins.clone() {
            let power = self.strain[bin].norm_squared();
            (weight.iter_mut().zip(segment.weight(bin))).for_each(|(sum, w)| *sum += w * power);
        }
        let heard = |aim: &Aim| Normal::of(&aim.patterns[..n], &weight).trace();
        let (aims, chances) = self.geometry.sky(segment.centre).weighted(2);
        let (mut unheard, mut all) = (0.0, f64::MIN_POSITIVE);
        for (aim, chance) in aims.iter().zip(chances) {
            let own = heard(&aim.alone(&segment.whitener.members[member]));
            let volume = chance * own.powf(1.5);
            unheard += volume * f64::from(heard(aim) - own < ratio * ratio * own);
            all += volume;
        }
        unheard / all
    }
}

impl NetworkEnergies {
    pub(crate) fn new(fit: &Fit) -> Self {
        let (segment, hypothesis, bins) = (fit.segment, &fit.hypothesis, || fit.bins.clone());
        let (envelope, strain) = (hypothesis.envelope.loosened(), &fit.strain[bins()]);
        let members = fit.members();
        // The evidence for a burst in one member, once `wave` is taken out of it.
        let alone = |member: &Projection, wave: Option<&[Pair]>| {
            let measurement = |(offset, (bin, a)): (usize, (usize, &C64))| -> (Pair, Normal) {
                let normal = member.normals[bin];
                let explained = wave.map_or(Pair::zeros(), |wave| normal.times(wave[offset]));
                (
                    (member.overlaps[bin] - explained) * a.conj(),
                    normal.scaled(a.norm_sqr()),
                )
            };
            let measurements: Vec<_> = bins()
                .zip(&fit.template)
                .enumerate()
                .map(measurement)
                .collect();
            best_log_marginal(&envelope, &measurements, segment.duration_s.recip())
        };
        let whole = fit.smoother(&envelope);
        let log_marginal = whole.log_marginal(fit.overlaps(), &whole.strain(fit.overlaps()));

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

        let left = |member: &Projection| 2.0 * alone(member, Some(&wave));
        let null_energies: Vec<f64> = members.iter().map(left).collect();
        Self {
            coherent_energy: dot(&wave, fit.overlaps()) - members.iter().map(own).sum::<f64>(),
            null_energy: null_energies.iter().sum(),
            misfit: highest(&null_energies),
            log_marginal,
            member_snrs: fit.snrs_in(&members),
            log_odds: (members
                .iter()
                .map(|member| log_marginal - alone(member, None)))
            .collect(),
        }
    }

    /// Two channels cannot test a wave's second polarisation: it may leave them nearly uncorrelated,
    /// but with one envelope. This is the logarithm of the odds of such a wave, from anywhere, against
    /// a glitch in each member with an envelope of its own (Veitch and Vecchio, arXiv:0911.3820).
    /// `None` for a polarised burst, and where there is a null stream.
    pub(crate) fn log_odds_against_two_glitches(
        &self,
        fit: &Fit,
        log_sky_share: f64,
    ) -> Option<f64> {
        let (segment, wave) = (fit.segment, &fit.hypothesis);
        let glitch = |(member, delay_s): (usize, f64)| {
            let envelope = Envelope {
                time_s: wave.envelope.time_s + delay_s,
                energy: self.member_snrs[member].powi(2).max(25.0),
                ..wave.envelope
            };
            let outlines = Outline::ALL
                .into_iter()
                .filter(|o| o.is_possible(envelope.rises()));
            let others = outlines.map(|outline| envelope.with_outline(outline));
            let packet = Envelope {
                spread_s: None,
                ..envelope
            };
            let fitted = |envelope: Envelope| {
                let alone = Hypothesis {
                    envelope,
                    aim: wave.aim.alone(&segment.whitener.members[member]),
                    shares: shares_of_one(segment, member),
                    ..wave.clone()
                };
                alone.optimised(segment, fit.geometry)
            };
            let all = others.chain([envelope, packet]).map(fitted);
            let best = all.max_by(|a, b| a.log_posterior().total_cmp(&b.log_posterior()));
            best.filter(|best| best.log_posterior() > 0.0)
        };
        (wave.polarisation.is_none() && segment.channels == 2).then(|| {
            let (mut gain, mut log_prior) = (self.log_marginal + log_sky_share, wave.log_prior);
            for glitch in wave.delays_s().into_iter().enumerate().filter_map(glitch) {
                (gain, log_prior) = (gain - glitch.log_marginal, log_prior - glitch.log_prior);
            }
            // With fewer samples the gain counts for less, and a further envelope costs less.
            let overcount = fit.samples().overcount();
            gain / overcount + log_prior - 0.5 * fit.fitted_numbers() * overcount.ln()
        })
    }

    /// The network correlation: near 1 for a wave, and near 0 for unrelated glitches. It is
    /// E_c / (|E_c| + null energy) (Klimenko and others, arXiv:1511.05999).
    pub(crate) fn correlation(&self) -> f64 {
        self.coherent_energy
            / (self.coherent_energy.abs() + self.null_energy).max(f64::MIN_POSITIVE)
    }
}
