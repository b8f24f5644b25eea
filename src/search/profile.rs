//! Every tuned number that differs between a lone sphere and a network.
//!
//! `campaigns/extended.toml` and `campaigns/pair.toml` measure what a change here does.

use std::ops::RangeInclusive;

use super::source::KnownSource;
use super::{Method, Noise};
use crate::detector::Detector;
use crate::judge::Vetoes;
use crate::reconstruct::Priors;
use crate::statistics::chi_squared_quantile;
use crate::transform::wdm;
use crate::trigger::{Boxes, Sweeps};

/// Just under one false alarm in 1000 s of Gaussian noise, by a campaign's `roc.csv`. The ranking
/// pays for the size of the sky, so this holds for any detector.
const THRESHOLD: f64 = 7.2;

/// What the square of the threshold needs beyond the sky's cost, for a source at one point. Noise
/// then has fewer ways to spend its Bayes factor, and so reaches any one a little more often.
const POINT_EXCESS: f64 = 0.7;
/// One site triggers only on the directions of a source that has less than this share of the sky.
const NARROW: f64 = 0.1;

/// The defaults and priors for one kind of detector.
pub(crate) struct Profile {
    pub(super) noise: Noise,
    /// The base-2 logarithms of the layer spacings in Hz.
    resolution_levels: RangeInclusive<u8>,
    pub(super) gate_snr: f64,
    /// Near time slides stay within a block, so a network's is longer.
    pub(super) block_s: f64,
    /// How long the whitening filter rings after a faint burst.
    pub(crate) ringing_s: f64,
    /// The shares of noise pixels that pass the thresholds for a pixel and for a cluster. Larger
    /// ones would find hardly any more events, and time slides multiply every trigger.
    chances: [f64; 2],
    /// The degrees of freedom of the χ² whose tail matches, in noise, a pixel's energy (two a
    /// channel and a little for each delay) and its likelihood (four and the sky).
    pixel_freedoms: [f64; 2],
    /// For the summed energy and the summed likelihood. Each lets through about 0.1 patches a
    /// second, a hundred times the false alarms, so that the fit decides.
    patch_thresholds: [f64; 2],
    /// Each shape is on the sheet whose pixels are small enough for it. A network's pixels are much
    /// longer than its delays, so that a phase stands for a delay.
    pub(super) boxes: Vec<Boxes>,
    pub(super) priors: Priors,
    pub(crate) vetoes: Vetoes,
    /// The logarithm of the directions that a burst at the threshold tells apart.
    sky_cost: f64,
    /// The part of that which a known source saves.
    pub(super) sky_saving: f64,
    /// Whether pixels are scanned only in that source's directions.
    pub(super) scans_source: bool,
}

impl Profile {
    /// The default of `min_subnetwork_snr`. About one glitch in 300 meets noise that passes it.
    pub(super) const SUBNETWORK_SNR: f64 = 3.6;
    /// The statistic from which a member's own bursts lead far slides. One member of a pair has
    /// about this much of an event at [`Self::FAR_MARGIN`] above the threshold.
    pub(super) const FAINTEST_SINGLE: f64 = 5.8;
    /// Far slides count the events that are this far above the threshold, one in thirty of all.
    pub(super) const FAR_MARGIN: f64 = 0.5;
    /// The shares of the slides in which a single is fitted. Near slides must miss nothing that
    /// passes the vetoes. What far slides miss, the near ones count.
    pub(super) const NEAR_ECHO_CHANCE: f64 = 0.03;
    pub(super) const FAR_ECHO_CHANCE: f64 = 1e-3;
    /// A member's own pixels, clusters and patches pass more freely, as no slide repeats them.
    const SINGLE_CHANCES: [f64; 2] = [2e-4, 2e-5];
    const SINGLE_PATCH_THRESHOLD: f64 = 5.0;

    pub(crate) fn of(detector: &Detector) -> Self {
        let (channels, members) = (detector.channels() as f64, detector.members().len() as f64);
        let energy = 2.0 * channels + 0.5 * (members - 1.0);
        let all = usize::MAX;
        let boxes = |spacing_hz, layers, steps, nside| Boxes {
            spacing_hz,
            layers,
            steps,
            nside,
            tracks: None,
        };
        let tracks = |boxes, step_s, longest_s| Boxes {
            tracks: Some(Sweeps { step_s, longest_s }),
            ..boxes
        };
        match detector.is_network() || detector.channels() == 1 {
            false => Self {
                noise: Noise::Model,
                resolution_levels: 0..=8,
                gate_snr: 3000.0,
                block_s: 32.0,
                ringing_s: 0.6,
                chances: [2e-4, 4e-5],
                pixel_freedoms: [energy, 7.3],
                patch_thresholds: [5.6, 9.0],
                boxes: vec![
                    boxes(2.0, [1, 6], [3, 16], 4),
                    boxes(8.0, [2, all], [2, 64], 8),
                    boxes(32.0, [2, all], [1, 6], 8),
                    tracks(boxes(16.0, [12, all], [2, 6], 4), [0.3, 0.3], 2.4),
                ],
                // What a sphere can hear at kilohertz mostly rings, and no merger sweeps its band slowly.
                priors: Priors {
                    spread_share: 0.2,
                    track_shares: [0.02, 0.02],
                    splits: 12,
                    regulator: 1e-12,
                },
                vetoes: Vetoes::NullStreams,
                sky_cost: 3.0,
                sky_saving: 0.0,
                scans_source: false,
            },
            true => Self {
                noise: Noise::Estimate,
                resolution_levels: 1..=7,
                gate_snr: 1000.0,
                block_s: 64.0,
                ringing_s: 1.0,
                chances: [1e-4, 5e-7],
                pixel_freedoms: [energy, (energy - 0.9).min(4.3 + 0.7 * members)],
                patch_thresholds: [6.0, 9.5],
                boxes: vec![
                    boxes(4.0, [1, 6], [3, 32], 4),
                    boxes(16.0, [2, all], [1, 128], 16),
                    tracks(boxes(16.0, [4, all], [1, 3], 8), [0.09, 0.3], 2.7),
                ],
                // Mergers exist, but most of the prior is left for the unknown.
                priors: Priors {
                    spread_share: 0.5,
                    track_shares: [0.3, 0.03],
                    splits: 20,
                    regulator: 0.03,
                },
                vetoes: if members > 1.0 {
                    Vetoes::Coherence
                } else if detector.stands_alone() && detector.channels() > 1 {
                    Vetoes::NullStreams
                } else {
                    Vetoes::Alone
                },
                sky_cost: if members > 1.0 { 3.0 } else { 1.0 },
                sky_saving: 0.0,
                scans_source: false,
            },
        }
    }

    /// The layer spacings for a band of `width_hz`. One of kilohertz holds shorter bursts, but each
    /// further level doubles a network's delays.
    pub(super) fn resolutions_hz(&self, width_hz: f64) -> Vec<f64> {
        let last = (*self.resolution_levels.end()).max(((width_hz / 4.0).log2() as u8).min(9));
        let spacings = (*self.resolution_levels.start()..=last).map(|level| f64::from(1 << level));
        spacings.filter(|&hz| 2.0 * hz <= width_hz).collect()
    }

    pub(crate) fn longest_patch_s(&self) -> f64 {
        let length_s = |boxes: &Boxes| boxes.steps[1] as f64 * wdm::step_s(boxes.spacing_hz);
        self.boxes.iter().map(length_s).fold(0.0, f64::max)
    }

    /// For a search of `source` alone. Fainter pixels then matter.
    pub(super) fn knowing(mut self, source: Option<&KnownSource>) -> Self {
        let Some(&KnownSource { sky_share, .. }) = source else {
            return self;
        };
        self.sky_saving = self.sky_cost - (self.sky_cost.exp_m1() * sky_share).ln_1p();
        // A network's grid is too coarse for its delays to hold in any one cell.
        self.scans_source = self.vetoes == Vetoes::NullStreams && sky_share < NARROW;
        if self.scans_source {
            let of_sky = (self.pixel_freedoms[1] - 4.0).max(0.0);
            self.pixel_freedoms[1] -= of_sky * self.sky_saving / self.sky_cost;
        }
        let freer = (0.5 * self.sky_saving).exp();
        self.chances[1] = (self.chances[1] * freer).min(self.chances[0]);
        self
    }

    /// The relative error of the noise power over a large patch. An estimate and its levels come
    /// from a few times more data than the largest patch holds.
    pub(super) fn level_uncertainty(noise: Noise) -> f64 {
        if noise == Noise::Model { 0.005 } else { 0.015 }
    }

    /// The [`Self::thresholds`] for the singles of a network's member.
    pub(super) fn single_thresholds(self) -> [f64; 4] {
        let freer = Self {
            chances: Self::SINGLE_CHANCES,
            patch_thresholds: [Self::SINGLE_PATCH_THRESHOLD; 2],
            ..self
        };
        freer.thresholds(Method::Scalar)
    }

    /// For a pixel, a cluster, a patch and an event. They give each method the same rates in
    /// Gaussian noise.
    pub(super) fn thresholds(&self, method: Method) -> [f64; 4] {
        let coherent = usize::from(method == Method::FullSky && self.vetoes != Vetoes::Alone);
        let freedom = self.pixel_freedoms[coherent];
        let rounded = |chance: f64| (10.0 * chi_squared_quantile(chance, freedom)).round() / 10.0;
        let [pixel, cluster] = self.chances.map(rounded);
        [
            pixel,
            cluster,
            self.patch_thresholds[coherent],
            if method == Method::Paper {
                7.0
            } else {
                let excess = POINT_EXCESS * self.sky_saving / self.sky_cost;
                let squared = THRESHOLD.powi(2) - 2.0 * self.sky_saving + excess;
                (100.0 * squared.sqrt()).round() / 100.0
            },
        ]
    }
}
