//! The numbers that the evidence, the fit and the slides are tuned by, for a lone sphere and for a network.
//!
//! `campaigns/extended.toml` and `campaigns/pair.toml` measure what a change here does.

use std::ops::RangeInclusive;

use super::source::KnownSource;
use super::{Method, Noise, SearchSettings, Tuning};
use crate::Polarisation;
use crate::compute::{Boxes, Prior, Sweeps};
use crate::detector::{Detector, Instrument, QUADRUPOLE_MODES};
use crate::judge::Vetoes;
use crate::reconstruct::{Convergence, FitProfile, Priors};

/// Just under one false alarm in 1000 s of Gaussian noise, by a campaign's `roc.csv`. The ranking
/// pays for the size of the sky, so this holds for any detector.
const THRESHOLD: f64 = 7.2;

/// What the square of the threshold needs beyond the sky's cost, for a source at one point. Noise
/// then has fewer ways to spend its Bayes factor, and so reaches any one a little more often.
const POINT_EXCESS: f64 = 0.7;

/// Mergers exist, but most of the prior is left for the unknown.
const NETWORK_FIT: FitProfile = FitProfile {
    priors: Priors {
        outline_shares: [0.55, 0.3, 0.15],
        non_merger_share: 0.4,
        // A wide band shows the peak, and a flank in its place can lose a supernova.
        flank_widths: 0.0,
        spread_share: 0.5,
        track_shares: [0.3, 0.03],
        bend_share: 0.2,
        polarised_packets: 8.0,
        strain_index: 2.0,
        most_components: 4,
        least_component_share: 0.05,
        least_component_log_bayes: -1.0,
    },
    convergence: Convergence {
        least_log_marginal: 3.0,
        newton_gains: [3.0, 30.0],
        kind_gain: 4.0,
        direction_gain: 2.0,
        negligible: 5.0,
    },
    splits: 20,
    fringe_wavelengths: 10.0,
    regulator: 0.03,
};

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
    /// The evidence that is worth a fit. Noise reaches it 10 to 100 times for each false alarm.
    pub(super) min_log_evidence: f64,
    /// Its weight in the ranking of a fitted event.
    pub(super) evidence_weight: f64,
    /// The sky grid of the wave packets.
    nside: u32,
    /// Each shape is on the sheet whose pixels are small enough for it. A network's pixels are much
    /// longer than its delays, so that a phase stands for a delay.
    boxes: Vec<Boxes>,
    /// See [`Prior::rank`] and [`Prior::sky_cost`].
    rank: f64,
    least_sky_cost: f64,
    pub(crate) fit: FitProfile,
    pub(crate) vetoes: Vetoes,
    /// The logarithm of the directions that a burst at the threshold tells apart.
    sky_cost: f64,
    /// The part of that which a known source saves.
    pub(super) sky_saving: f64,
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

    /// How far the centre of a fitted burst may be from its seeds.
    pub(super) const STRAY_S: f64 = 0.4;
    /// The most that a first fit's log Bayes factor is expected to rise by another kind of envelope.
    pub(super) const MOST_KIND_GAIN: f64 = 4.0;
    /// The same after that, by a polarisation and a better direction.
    pub(super) const MOST_DIRECTION_GAIN: f64 = 2.0;
    /// The least that the integral over the sky takes from it.
    pub(super) const LEAST_FIT_SKY_COST: f64 = 3.0;
    /// The SNR from which an event is fitted with every family of polarisations.
    pub(super) const POLARISATIONS_SNR: f64 = 10.0;

    /// The least log posterior of a start on a track that is worth a fit, beside the `best` start's. A
    /// track gains most when its phase is fitted.
    pub(super) fn least_track_start(best: f64) -> f64 {
        0.85 * best - 4.0
    }

    pub(crate) fn of(detector: &Detector) -> Self {
        let (members, all) = (detector.members().len() as f64, usize::MAX);
        let boxes = |share, spacing_hz, layers, steps, nside| Boxes {
            spacing_hz,
            layers,
            steps,
            nside,
            share,
            tracks: None,
        };
        let tracks = |boxes, step_s, longest_s| Boxes {
            tracks: Some(Sweeps { step_s, longest_s }),
            ..boxes
        };
        let [alone, network] = [
            Self {
                noise: Noise::Model,
                resolution_levels: 0..=8,
                gate_snr: 3000.0,
                block_s: 32.0,
                ringing_s: 0.6,
                min_log_evidence: -1.0,
                evidence_weight: 0.5,
                nside: 4,
                boxes: vec![
                    boxes(0.02, 2.0, [1, 6], [3, 16], 4),
                    boxes(0.28, 8.0, [2, all], [2, 64], 4),
                    boxes(0.06, 32.0, [2, all], [1, 6], 4),
                    tracks(boxes(0.005, 16.0, [12, all], [2, 8], 4), 0.6, 2.4),
                    tracks(boxes(0.005, 16.0, [12, all], [2, 8], 4), -0.6, 2.4),
                ],
                rank: 2.0,
                least_sky_cost: 2.5,
                // What a sphere can hear at kilohertz mostly rings, and no merger sweeps its band slowly.
                fit: FitProfile {
                    priors: Priors {
                        // A loud pulse only slopes across so narrow a band.
                        flank_widths: 2.0,
                        spread_share: 0.33,
                        track_shares: [0.02, 0.02],
                        ..NETWORK_FIT.priors
                    },
                    splits: 12,
                    regulator: 1e-12,
                    ..NETWORK_FIT
                },
                vetoes: Vetoes::NullStreams,
                sky_cost: 3.0,
                sky_saving: 0.0,
            },
            Self {
                noise: Noise::Estimate,
                resolution_levels: 1..=7,
                gate_snr: 1000.0,
                block_s: 64.0,
                ringing_s: 1.0,
                min_log_evidence: 0.3,
                // The evidence knows nothing of a network's glitches.
                evidence_weight: 0.0,
                nside: if members > 2.0 { 16 } else { 8 },
                boxes: vec![
                    boxes(0.05, 4.0, [1, 6], [3, 32], 4),
                    boxes(0.25, 16.0, [2, all], [1, 128], 8),
                    tracks(boxes(0.3, 16.0, [4, all], [1, 3], 8), 0.09, 2.7),
                    tracks(boxes(0.02, 16.0, [4, all], [1, 3], 8), -0.3, 2.7),
                ],
                rank: 1.0,
                least_sky_cost: if members > 1.0 { 3.0 } else { 1.0 },
                fit: NETWORK_FIT,
                vetoes: if members > 1.0 {
                    Vetoes::Coherence
                } else if detector.stands_alone() && detector.channels() > 1 {
                    Vetoes::NullStreams
                } else {
                    Vetoes::Alone
                },
                sky_cost: if members > 1.0 { 3.0 } else { 1.0 },
                sky_saving: 0.0,
            },
        ];
        let is_sphere = |member: &Instrument| member.quadrupole_channels() == QUADRUPOLE_MODES;
        match detector.is_network() || detector.channels() == 1 {
            false => alone,
            // Spheres hear the same bursts in company, and both polarisations from everywhere.
            true if members > 1.0 && detector.members().iter().all(is_sphere) => Self {
                boxes: alone
                    .boxes
                    .into_iter()
                    .filter(|own| own.spacing_hz <= 16.0)
                    .collect(),
                rank: alone.rank,
                fit: alone.fit,
                ringing_s: alone.ringing_s,
                ..network
            },
            true => network,
        }
    }

    /// The layer spacings for a band of `width_hz`. One of kilohertz holds shorter bursts, but each
    /// further level doubles a network's delays.
    pub(super) fn resolutions_hz(&self, width_hz: f64) -> Vec<f64> {
        let last = (*self.resolution_levels.end()).max(((width_hz / 4.0).log2() as u8).min(9));
        let spacings = (*self.resolution_levels.start()..=last).map(|level| f64::from(1 << level));
        spacings.filter(|&hz| 2.0 * hz <= width_hz).collect()
    }

    /// For a search of `source` alone.
    pub(super) fn knowing(mut self, source: Option<&KnownSource>) -> Self {
        if let Some(&KnownSource { sky_share, .. }) = source {
            self.sky_saving = self.sky_cost - (self.sky_cost.exp_m1() * sky_share).ln_1p();
        }
        self
    }

    /// What the evidence of a search of `detector` assumes.
    pub(super) fn prior(&self, detector: &Detector, tuning: &Tuning) -> Prior {
        let (settings, channels) = (&tuning.settings, detector.channels());
        // A scan's cost grows as the square of the channels.
        let coarser = |boxes: &Boxes| Boxes {
            nside: boxes
                .nside
                .min(if channels > 6 { 4 } else { settings.nside }),
            ..*boxes
        };
        let is_scalar = settings.polarisation == Polarisation::Scalar;
        Prior {
            resolutions_hz: tuning.resolutions_hz.clone(),
            nside: self.nside.min(settings.nside),
            boxes: self.boxes.iter().map(coarser).collect(),
            // In one channel the likelihood is the energy.
            coherent: settings.method == Method::FullSky && channels > 1,
            rank: if is_scalar { 1.0 } else { self.rank },
            sky_cost: self.least_sky_cost * (1.0 - self.sky_saving / self.sky_cost),
            level_uncertainty: Self::level_uncertainty(tuning.noise),
            min_log_evidence: tuning.min_log_evidence,
        }
    }

    /// The relative error of the noise power over a large patch. An estimate and its levels come
    /// from a few times more data than the largest patch holds.
    pub(super) fn level_uncertainty(noise: Noise) -> f64 {
        if noise == Noise::Model { 0.005 } else { 0.015 }
    }

    /// For the singles of a network's member. Far slides need faint ones too.
    pub(super) fn single_min_log_evidence(has_far_slides: bool) -> f64 {
        if has_far_slides { -4.0 } else { -1.0 }
    }

    /// For an event. It gives each method about the same rate in Gaussian noise.
    pub(super) fn threshold(&self, settings: &SearchSettings) -> f64 {
        if settings.method == Method::Paper {
            return 7.0;
        }
        let excess = POINT_EXCESS * self.sky_saving / self.sky_cost;
        let squared = THRESHOLD.powi(2) - 2.0 * self.sky_saving + excess;
        (100.0 * squared.sqrt()).round() / 100.0
    }
}
