//! Every tuned number that differs between a lone sphere and a network.

use std::ops::RangeInclusive;

use super::{Method, Noise};
use crate::detector::Detector;
use crate::judge::Vetoes;
use crate::reconstruct::Priors;
use crate::statistics::chi_squared_quantile;

/// The defaults and priors for one kind of detector.
pub(crate) struct Profile {
    pub(super) noise: Noise,
    /// The base-2 logarithms of the layer spacings in Hz.
    pub(super) resolution_levels: RangeInclusive<u8>,
    pub(super) gate_snr: f64,
    /// Time slides stay within a block, so a network's is longer.
    pub(super) block_s: f64,
    /// How long the whitening filter rings after a faint burst.
    pub(crate) ringing_s: f64,
    /// The shares of noise pixels that pass the thresholds for a pixel and for a cluster. Larger
    /// ones would find hardly any more events, and time slides multiply every trigger.
    chances: [f64; 2],
    /// The degrees of freedom of the χ² whose tail matches, in noise, a pixel's energy (two a
    /// channel and a little for each delay) and its likelihood (four and the sky).
    pixel_freedoms: [f64; 2],
    /// A few times 1e-4 Hz in Gaussian noise, by a campaign's `background.csv`.
    threshold: f64,
    pub(super) priors: Priors,
    pub(crate) vetoes: Vetoes,
}

impl Profile {
    pub(crate) fn of(detector: &Detector) -> Self {
        let (channels, members) = (detector.channels() as f64, detector.members().len() as f64);
        let energy = 2.0 * channels + 0.5 * (members - 1.0);
        match detector.is_network() {
            false => Self {
                noise: Noise::Model,
                resolution_levels: 0..=8,
                gate_snr: 3000.0,
                block_s: 32.0,
                ringing_s: 0.6,
                chances: [2e-4, 4e-5],
                pixel_freedoms: [energy, 7.3],
                threshold: 7.2,
                priors: Priors {
                    max_atoms: 96,
                    chirps: false,
                    reach_widths: f64::INFINITY,
                    max_parts: 6,
                    amplitude_slope: 0.0,
                    temperature: [1.1, 0.0],
                    splits: 48,
                    regulator: 1e-12,
                },
                vetoes: Vetoes::NullStreams,
            },
            true => Self {
                noise: Noise::Estimate,
                resolution_levels: 1..=7,
                gate_snr: 1000.0,
                block_s: 64.0,
                ringing_s: 1.0,
                chances: [1e-4, 5e-7],
                pixel_freedoms: [energy, (energy - 0.9).min(4.3 + 0.7 * members)],
                threshold: (70.0 + 5.0 * (members - 2.0).min(2.0)) / 10.0,
                priors: Priors {
                    max_atoms: 32,
                    chirps: true,
                    reach_widths: 10.0,
                    max_parts: 1,
                    amplitude_slope: 1.0,
                    temperature: if channels == 2.0 {
                        [1.0, 0.0]
                    } else {
                        [1.3, 4.0]
                    },
                    splits: 128,
                    regulator: 0.03,
                },
                vetoes: Vetoes::Coherence,
            },
        }
    }

    /// For a pixel, a cluster and an event. They give each method the same rates in Gaussian noise.
    pub(super) fn thresholds(&self, method: Method) -> [f64; 3] {
        let freedom = self.pixel_freedoms[usize::from(method == Method::FullSky)];
        let rounded = |chance: f64| (10.0 * chi_squared_quantile(chance, freedom)).round() / 10.0;
        let [pixel, cluster] = self.chances.map(rounded);
        [
            pixel,
            cluster,
            if method == Method::Paper {
                7.0
            } else {
                self.threshold
            },
        ]
    }
}
