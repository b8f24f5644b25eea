//! What a user can set, and the same with every default filled in and checked.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::source::KnownSource;
use super::stored::chosen::deciding;
use super::{LimitWaveform, Profile, window};
use crate::condition::Band;
use crate::detector::Detector;
use crate::sky::{Backend, MAX_CHANNELS, SkyGrid};
use crate::trigger::PaperSettings;
use crate::{Error, Polarisation, Result, Span};

/// How candidates are found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// The coherent evidence, summed over pixels and the sky
    #[default]
    FullSky,
    /// The evidence of the whitened energy alone; otherwise as full-sky
    Scalar,
    /// Foffa and Sturani's pipeline as published, for a lone sphere
    Paper,
}

impl Method {
    /// The name on the command line and in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::FullSky => "full-sky",
            Self::Scalar => "scalar",
            Self::Paper => "paper",
        }
    }
}

/// What is done with a candidate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FollowUp {
    /// A fit of its waveform and direction ranks it, and the vetoes test it
    #[default]
    Fit,
    /// The evidence alone ranks it. There are no vetoes, waveforms or sky maps
    None,
}

impl FollowUp {
    fn is_fit(&self) -> bool {
        *self == Self::Fit
    }
}

/// Where the noise matrix comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Noise {
    /// The detector's model
    Model,
    /// The data
    Estimate,
}

/// The settings of a search. `None` takes the default that suits the detector and the method.
///
/// The fields are also the keys of a settings file, of `--set`, and of a campaign's `[search]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SearchSettings {
    /// How candidates are found.
    pub method: Method,
    /// What is done with a candidate.
    #[serde(skip_serializing_if = "FollowUp::is_fit")]
    pub follow_up: FollowUp,
    /// Where the evidence is summed.
    pub backend: Backend,
    /// Which GPU, by its index or a part of its name. By default the first that a batch system allows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu: Option<String>,
    /// Also scan every pixel over the dense grid, or for the shortcut take its energy. The events are
    /// the same.
    pub exhaustive: bool,
    /// The HEALPix resolution of that grid, and the finest that the evidence may use.
    pub nside: u32,
    /// By default the model for a lone sphere's currents that match it, and an estimate for anything else.
    pub noise: Option<Noise>,
    /// The lowest and highest frequency searched. By default, what the data hold of the detector's band.
    pub band_hz: Option<[f64; 2]>,
    /// The bandwidths of the pixels: powers of two from 1 to 1024.
    pub resolutions_hz: Option<Vec<f64>>,
    /// No longer of any effect: see `min_log_evidence`.
    pub pixel_threshold: Option<f64>,
    /// No longer of any effect: see `min_log_evidence`.
    pub cluster_threshold: Option<f64>,
    /// No longer of any effect: see `min_log_evidence`.
    pub patch_threshold: Option<f64>,
    /// The log evidence that a candidate needs to be followed up.
    pub min_log_evidence: Option<f64>,
    /// The ranking statistic that an event needs.
    pub threshold: Option<f64>,
    /// The share of a signal's amplitude that calibration errors may put into a null stream.
    pub calibration_uncertainty: f64,
    /// The share of waves given up to reject a sphere's mode glitches.
    pub min_null_p: f64,
    /// The share of waves given up to reject a sphere's transducer glitches.
    pub min_witness_p: f64,
    /// The network correlation that an event needs.
    pub min_correlation: f64,
    /// The SNR that an event needs without a network's loudest member.
    pub min_subnetwork_snr: f64,
    /// How much a network's dense scan damps a polarisation that it hardly sees.
    pub regulator: f64,
    /// The most time slides made for a network within each block.
    pub slides: usize,
    /// Further slides are made until the background is this long, or the data are used up.
    pub background_years: f64,
    /// Anything louder than this within a sixteenth of a second is cut out.
    pub gate_snr: Option<f64>,
    /// If given, only these times are searched.
    pub segments: Option<Vec<Span>>,
    /// These times are left out.
    pub vetoes: Vec<Span>,
    /// The settings of [`Method::Paper`].
    pub paper: PaperSettings,
    /// The family of waves that is searched for.
    #[serde(skip_serializing_if = "Polarisation::is_tensor")]
    pub polarisation: Polarisation,
    /// The polar angle of a known source in radians, in the frame of an event's direction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theta: Option<f64>,
    /// Its azimuth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phi: Option<f64>,
    /// The right ascension of a known source in radians. It turns with the Earth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ra: Option<f64>,
    /// Its declination.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dec: Option<f64>,
    /// How far the source may be from either place, in radians. By default it is exactly there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius: Option<f64>,
    /// A HEALPix FITS file with the probability of the source's place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sky_map: Option<PathBuf>,
    /// The checksum of that file, which is filled in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sky_map_sha256: Option<String>,
    /// The time in which the source may have sent a burst. It gets a p-value and upper limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<Span>,
    /// The sine-Gaussians that limits are set for. By default, three across the band.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit_waveforms: Option<Vec<LimitWaveform>>,
    /// The injections for each limit: 100 by default, and 0 for no limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit_trials: Option<usize>,
}

impl Default for SearchSettings {
    fn default() -> Self {
        Self {
            method: Method::default(),
            follow_up: FollowUp::default(),
            backend: Backend::default(),
            gpu: None,
            exhaustive: false,
            nside: 32,
            noise: None,
            band_hz: None,
            resolutions_hz: None,
            pixel_threshold: None,
            cluster_threshold: None,
            patch_threshold: None,
            min_log_evidence: None,
            threshold: None,
            calibration_uncertainty: 0.01,
            min_null_p: 0.02,
            min_witness_p: 0.005,
            min_correlation: 0.7,
            min_subnetwork_snr: Profile::SUBNETWORK_SNR,
            regulator: 0.1,
            slides: 100,
            background_years: 0.0,
            gate_snr: None,
            segments: None,
            vetoes: Vec::new(),
            paper: PaperSettings::default(),
            polarisation: Polarisation::Tensor,
            theta: None,
            phi: None,
            ra: None,
            dec: None,
            radius: None,
            sky_map: None,
            sky_map_sha256: None,
            window: None,
            limit_waveforms: None,
            limit_trials: None,
        }
    }
}

impl SearchSettings {
    /// What a user who gives these settings should know.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let obsolete = [
            ("pixel_threshold", self.pixel_threshold),
            ("cluster_threshold", self.cluster_threshold),
            ("patch_threshold", self.patch_threshold),
        ];
        let given = obsolete
            .into_iter()
            .filter(|(_, value)| value.is_some_and(|value| value != 0.0));
        let ignored = given.map(|(key, _)| {
            format!("{key} has no effect any more, as the evidence picks the candidates; min_log_evidence sets how many")
        });
        let unfitted = "without a fit there are no vetoes, so a glitch is accepted like a wave; \
                        SNRs, strains and directions are rough";
        ignored
            .chain((!self.follow_up.is_fit()).then(|| unfitted.into()))
            .collect()
    }

    /// For the whole sky and the whole time.
    pub(crate) fn without_source(self) -> Self {
        Self {
            theta: None,
            phi: None,
            ra: None,
            dec: None,
            radius: None,
            sky_map: None,
            sky_map_sha256: None,
            ..self.without_window()
        }
    }

    pub(crate) fn without_window(self) -> Self {
        Self {
            window: None,
            limit_waveforms: None,
            limit_trials: None,
            ..self
        }
    }
}

/// Checked settings, with nothing left to a default.
#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    /// As given, with the values below filled in.
    pub(crate) settings: SearchSettings,
    pub(crate) noise: Noise,
    pub(crate) band: Band,
    pub(crate) resolutions_hz: Vec<f64>,
    pub(crate) min_log_evidence: f64,
    pub(crate) threshold: f64,
    pub(crate) gate_snr: f64,
    /// The length of a whitened block, padding included.
    pub(crate) block_s: f64,
    pub(crate) source: Option<KnownSource>,
}

impl Tuning {
    pub(crate) fn new(settings: &SearchSettings, detector: &Detector) -> Result<Self> {
        let detector = &detector.searching_for(settings.polarisation)?;
        check_detector(settings, detector)?;
        let source = KnownSource::of(settings, detector)?;
        let profile = Profile::of(detector).knowing(source.as_ref());
        let band = Band::new(
            settings
                .band_hz
                .unwrap_or_else(|| detector.default_band_hz()),
        )?;
        detector.check_band([band.low_hz, band.high_hz])?;
        let resolutions_hz = settings
            .resolutions_hz
            .clone()
            .unwrap_or_else(|| profile.resolutions_hz(band.width_hz()));
        let mut tuning = Self {
            settings: settings.clone(),
            noise: settings.noise.unwrap_or(profile.noise),
            band,
            resolutions_hz,
            min_log_evidence: settings
                .min_log_evidence
                .unwrap_or(profile.min_log_evidence),
            threshold: settings
                .threshold
                .unwrap_or_else(|| profile.threshold(settings)),
            gate_snr: settings.gate_snr.unwrap_or(profile.gate_snr),
            block_s: profile.block_s,
            source,
        };
        tuning.check()?;
        window::check_limits(&mut tuning.settings, band)?;
        if settings.noise == Some(Noise::Model) {
            detector.check_noise()?;
        }
        Ok(tuning.filled_in())
    }

    /// For the singles of `member`, which no threshold of the user's changes.
    pub(super) fn for_singles(&self, member: &Detector) -> Self {
        Self {
            settings: SearchSettings {
                method: Method::Scalar,
                exhaustive: false,
                ..self.settings.clone()
            },
            min_log_evidence: Profile::single_min_log_evidence(
                self.settings.background_years > 0.0,
            ),
            threshold: Profile::of(member).threshold(&SearchSettings::default()),
            source: None,
            ..self.clone()
        }
    }

    /// Far slides leave the faint events to the near ones, and so need some.
    pub(super) fn near_slides(&self) -> usize {
        let least = if self.settings.background_years > 0.0 {
            10
        } else {
            0
        };
        self.settings.slides.max(least)
    }

    /// The statistic from which far slides count.
    pub(super) fn far_floor(&self) -> f64 {
        self.threshold + Profile::FAR_MARGIN
    }

    fn filled_in(mut self) -> Self {
        self.resolutions_hz.sort_by(f64::total_cmp);
        self.resolutions_hz.dedup();
        self.settings = SearchSettings {
            noise: Some(self.noise),
            band_hz: Some([self.band.low_hz, self.band.high_hz]),
            resolutions_hz: Some(self.resolutions_hz.clone()),
            // Programs that read them from `run.json` expect numbers.
            pixel_threshold: self.settings.pixel_threshold.or(Some(0.0)),
            cluster_threshold: self.settings.cluster_threshold.or(Some(0.0)),
            patch_threshold: self.settings.patch_threshold.or(Some(0.0)),
            min_log_evidence: Some(self.min_log_evidence),
            threshold: Some(self.threshold),
            gate_snr: Some(self.gate_snr),
            sky_map_sha256: self
                .source
                .as_ref()
                .and_then(|source| source.sha256.clone()),
            ..self.settings
        };
        self
    }

    fn check(&self) -> Result<()> {
        let (given, paper) = (&self.settings, &self.settings.paper);
        SkyGrid::full(given.nside)?;
        let ranges = [
            ("min_log_evidence", self.min_log_evidence, -10.0, 1e6),
            ("threshold", self.threshold, 0.0, 1e6),
            ("gate_snr", self.gate_snr, 30.0, 1e5),
            (
                "calibration_uncertainty",
                given.calibration_uncertainty,
                0.0,
                1.0,
            ),
            ("min_null_p", given.min_null_p, 0.0, 1.0),
            ("min_witness_p", given.min_witness_p, 0.0, 1.0),
            ("min_correlation", given.min_correlation, -1.0, 1.0),
            ("min_subnetwork_snr", given.min_subnetwork_snr, 0.0, 1e3),
            ("regulator", given.regulator, 0.0, 10.0),
            ("background_years", given.background_years, 0.0, 1e4),
            ("slides", given.slides as f64, 0.0, 1000.0),
            (
                "the number of resolutions_hz",
                self.resolutions_hz.len() as f64,
                1.0,
                11.0,
            ),
            ("paper.pixel_fraction", paper.pixel_fraction, 1e-9, 0.2),
            ("paper.min_energy_share", paper.min_energy_share, 0.0, 1.0),
            ("paper.max_r", paper.max_r, 0.0, 1.0),
            ("paper.max_delta_rad", paper.max_delta_rad, 0.0, 4.0),
        ];
        for (name, value, low, high) in ranges {
            if !(low..=high).contains(&value) {
                return Err(Error::invalid(
                    format!("{name} is {value}"),
                    format!("Give a value from {low} to {high}"),
                ));
            }
        }
        let widest_hz = self.band.width_hz().min(1024.0);
        for &hz in self.resolutions_hz.iter().chain([&paper.resolution_hz]) {
            if !(1.0..=widest_hz).contains(&hz) || hz.log2().fract() != 0.0 {
                return Err(Error::invalid(
                    format!("there is no resolution of {hz} Hz"),
                    format!("Give a power of two from 1 to {widest_hz}"),
                ));
            }
        }
        let mut lists = given.segments.iter().flatten().chain(&given.vetoes);
        if let Some(span) = lists.find(|span| span.end < span.start) {
            return Err(Error::invalid(
                format!(
                    "the interval from {} to {} ends before it starts",
                    span.start, span.end
                ),
                "Give the start first",
            ));
        }
        if given.exhaustive && given.method == Method::Paper {
            return Err(Error::invalid(
                "the paper's pipeline makes no maps of its pixels",
                "Leave out --exhaustive and --save-maps, or use --method full-sky or scalar",
            ));
        }
        Ok(())
    }

    /// The settings that shape the distribution of noise events. A background serves any search
    /// for which these are the same.
    pub(crate) fn statistical_settings(&self) -> SearchSettings {
        SearchSettings {
            threshold: None,
            slides: 0,
            background_years: 0.0,
            segments: None,
            vetoes: Vec::new(),
            ..deciding(&self.settings).without_window()
        }
    }
}

fn check_detector(settings: &SearchSettings, detector: &Detector) -> Result<()> {
    let (name, method) = (detector.name(), settings.method);
    if detector.channels() == 1 && settings.background_years > 0.0 {
        return Err(Error::invalid(
            format!("{name} is alone, so it has nothing to be slid against"),
            "Leave out --background-years, or give another detector's data too",
        ));
    }
    if detector.channels() == 1 && settings.window.is_some() {
        return Err(Error::invalid(
            format!("{name} is alone, so none of its bursts can be confirmed or ruled out"),
            "Leave out --window, or give another detector's data too",
        ));
    }
    if method == Method::Paper && !settings.follow_up.is_fit() {
        return Err(Error::invalid(
            "the paper's pipeline sums no evidence, so it needs its follow-up",
            "Leave out --follow-up none, or use --method full-sky or scalar",
        ));
    }
    if detector.members().len() > 1
        && settings.background_years > 0.0
        && !settings.follow_up.is_fit()
    {
        return Err(Error::invalid(
            "a network's far slides are made of fitted bursts, and --follow-up none fits nothing",
            "Leave out one of the two, or ask for more near slides with --slides",
        ));
    }
    if detector.channels() > MAX_CHANNELS {
        return Err(Error::invalid(
            format!(
                "{name} has {} channels, counting five for a sphere",
                detector.channels()
            ),
            format!("Search at most {MAX_CHANNELS} at once"),
        ));
    }
    if method == Method::Paper && detector.lone_sphere().is_some() && !detector.is_papers_kind() {
        return Err(Error::invalid(
            "the paper's pipeline is for tensor waves in five quadrupole modes",
            "Use --method full-sky or scalar",
        ));
    }
    if method == Method::Paper && detector.lone_sphere().is_none() {
        return Err(Error::invalid(
            format!("the paper's pipeline is for a lone sphere, and {name} is none"),
            "Use --method full-sky or scalar",
        ));
    }
    Ok(())
}
