//! How much of a burst the members of a network agree on.

use num_complex::Complex64 as C64;

use super::Fit;
use super::evidence::Evidence;
use super::pair::Pair;

/// With one principal waveform and with two, when the second can follow the quiet members freely.
const NOISE_PER_ATOM: [f64; 2] = [2.0, 6.0];

/// A network's energies for the burst's principal waveforms.
pub(crate) struct Coherence {
    /// The terms of the likelihood that pair two different members.
    pub(crate) coherent_energy: f64,
    /// Their share of the likelihood, over the share that a wave typically has in this network.
    /// From 0 to 1.
    pub(crate) coherent_share: f64,
    /// What is left in each channel, where the burst is, once it is subtracted.
    pub(crate) null_energy: f64,
    /// The matched-filter SNR in each member.
    pub(crate) member_snrs: Vec<f64>,
    /// What the other members would show of a glitch in one, because the atoms also fit their noise.
    fitted_noise: f64,
}

impl Coherence {
    pub(crate) fn new(fit: &Fit) -> Self {
        let (segment, aim) = (fit.segment, &fit.projection.aim);
        let waveforms = fit.waveforms();
        let evidence = Evidence::new(segment, fit.geometry, &waveforms, &fit.shares);
        let polarisations = evidence.polarisations(aim);
        let members = 0..fit.shares.len();
        let matches: Vec<_> = members
            .map(|m| evidence.match_in(m, aim, &polarisations))
            .collect();
        let overlap: C64 = matches.iter().map(|m| m.0).sum();
        let norm = matches
            .iter()
            .map(|m| m.1)
            .sum::<f64>()
            .max(f64::MIN_POSITIVE);
        let incoherent: f64 = matches.iter().map(|m| m.0.norm_sqr()).sum();

        let mut strain = vec![Pair::zeros(); segment.bins()];
        for (spectrum, polarisation) in waveforms.spectra.iter().zip(&polarisations) {
            let bins = strain[waveforms.bins.clone()].iter_mut().zip(spectrum);
            bins.for_each(|(h, u)| *h += polarisation * (u * overlap / norm));
        }
        let mut null_energy = 0.0;
        for (channel, mut residual) in fit
            .projection
            .residual(segment, &strain)
            .into_iter()
            .enumerate()
        {
            let member = segment.whitener.stream_members()[channel];
            for atom in &fit.atoms {
                let mut shape = atom.shape;
                shape.time_s += fit.projection.delays_s[member];
                let weight = |bin: usize| segment.matrix(bin)[channel * (segment.channels + 1)];
                let template: Vec<_> = shape
                    .samples(segment)
                    .map(|(bin, _, g)| (bin, g * weight(bin)))
                    .collect();
                let norm = template
                    .iter()
                    .map(|(_, g)| g.norm_sqr())
                    .sum::<f64>()
                    .max(f64::MIN_POSITIVE);
                let amplitude = template
                    .iter()
                    .map(|&(bin, g)| g.conj() * residual[bin])
                    .sum::<C64>()
                    / norm;
                // Subtracting as it goes keeps overlapping atoms from counting anything twice.
                template
                    .iter()
                    .for_each(|&(bin, g)| residual[bin] -= g * amplitude);
                null_energy += amplitude.norm_sqr() * norm;
            }
        }
        let snr =
            |&(overlap, norm): &(C64, f64)| overlap.norm() / norm.sqrt().max(f64::MIN_POSITIVE);
        let share = 1.0 - incoherent / overlap.norm_sqr().max(f64::MIN_POSITIVE);
        // Where one member is far the most sensitive, a glitch in it must not pass for a wave.
        let typical_share = evidence.typical_coherent_share().max(0.4);
        Self {
            coherent_share: (share / typical_share).clamp(0.0, 1.0),
            coherent_energy: (overlap.norm_sqr() - incoherent) / norm,
            null_energy,
            fitted_noise: NOISE_PER_ATOM[polarisations.len() - 1] * (fit.atoms.len() - 1) as f64,
            member_snrs: matches.iter().map(snr).collect(),
        }
    }

    /// The network correlation: near 1 for a wave, and near 0 for a glitch in one member.
    pub(crate) fn correlation(&self) -> f64 {
        self.coherent_energy
            / (self.coherent_energy.abs() + self.null_energy).max(f64::MIN_POSITIVE)
    }

    /// The SNR without the loudest member, and without the noise that was fitted.
    pub(crate) fn subnetwork_snr(&self) -> f64 {
        let energies = self.member_snrs.iter().map(|snr| snr * snr);
        (energies.clone().sum::<f64>() - energies.fold(0.0, f64::max) - self.fitted_noise)
            .max(0.0)
            .sqrt()
    }
}
