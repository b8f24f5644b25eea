//! A family of waves or glitches, and the injection that each of its trials draws.

use std::f64::consts::{PI, TAU};
use std::path::{Path, PathBuf};

use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use crate::detector::within;
use crate::io::choice::Choice;
use crate::simulate::Length;
use crate::{
    Amplitude, Direction, Error, GpsTime, Injection, InjectionKind, Polarisation, Result,
    SkyPosition, StrainSeries, Waveform,
};

/// No source in a volume is nearer than this share of its radius.
const NEAREST: f64 = 0.01;
/// The defaults of a power law of glitches.
const SNR_RANGE: [f64; 2] = [6.0, 1000.0];
const SNR_INDEX: f64 = 3.0;

/// How a parameter varies from trial to trial.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a number, a list of numbers, { min = …, max = … } or \"random\""
)]
enum Draw {
    Fixed(f64),
    /// Taken in turn, so that lists of one length stay in step.
    Listed(Vec<f64>),
    Between {
        min: f64,
        max: f64,
    },
    /// Over the parameter's whole range.
    Whole(Random),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Random {
    Random,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    #[default]
    Gw,
    ModeGlitch,
    TransducerGlitch,
    InterferometerGlitch,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Shape {
    #[default]
    SineGaussian,
    Gaussian,
    RingDown,
    WhiteNoise,
    File,
    Chirp,
}

/// A `[[population]]`. The keys are those of an injection table.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Population {
    pub(super) name: String,
    #[serde(default)]
    kind: Kind,
    #[serde(default)]
    waveform: Shape,
    pub(super) trials: Option<usize>,
    #[serde(default)]
    snr: Vec<f64>,
    #[serde(default)]
    hrss: Vec<f64>,
    frequency: Option<Draw>,
    width: Option<Draw>,
    bandwidth: Option<Draw>,
    file: Option<PathBuf>,
    theta: Option<Draw>,
    phi: Option<Draw>,
    psi: Option<Draw>,
    ellipticity: Option<Draw>,
    phase: Option<Draw>,
    detector: Option<String>,
    transducer: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) polarisation: Option<Polarisation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tau: Option<Draw>,
    #[serde(skip_serializing_if = "Option::is_none")]
    q: Option<Draw>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mass_1: Option<Draw>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mass_2: Option<Draw>,
    /// The sources fill a ball, at whose edge they have the ladder's hrss.
    #[serde(skip_serializing_if = "Option::is_none")]
    in_volume: Option<bool>,
    /// The standard deviation of the logarithm of each channel's gain.
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration_amplitude: Option<f64>,
    /// That of its phase, in radians.
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration_phase: Option<f64>,
    /// How far the source of `file` is. Without a ladder, these give one in hrss.
    #[serde(skip_serializing_if = "Option::is_none")]
    distance_kpc: Option<Draw>,
    /// In Hz. Its glitches are then a part of the noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rate: Option<f64>,
    /// Their least and greatest SNR.
    #[serde(skip_serializing_if = "Option::is_none")]
    snr_range: Option<[f64; 2]>,
    /// Their density falls as the SNR to this power.
    #[serde(skip_serializing_if = "Option::is_none")]
    snr_index: Option<f64>,
    /// Where each trial lies within the longest pixel, in place of a random time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) offset_s: Option<f64>,
    /// What `file` holds, once it is read.
    #[serde(skip)]
    series: Option<StrainSeries>,
}

impl Population {
    pub(super) fn kind(&self) -> InjectionKind {
        match self.kind {
            Kind::Gw => InjectionKind::Wave,
            Kind::ModeGlitch => InjectionKind::ModeGlitch,
            Kind::TransducerGlitch => InjectionKind::TransducerGlitch,
            Kind::InterferometerGlitch => InjectionKind::InterferometerGlitch,
        }
    }

    pub(super) fn is_wave(&self) -> bool {
        self.kind() == InjectionKind::Wave
    }

    pub(super) fn is_noise(&self) -> bool {
        self.rate.is_some()
    }

    /// What it adds to the noise, without any trials.
    pub(super) fn into_noise(self) -> Option<Self> {
        self.is_noise().then(|| Self {
            snr: Vec::new(),
            hrss: Vec::new(),
            ..self
        })
    }

    /// The SNR that this `share` of its glitches in the noise stay below.
    pub(super) fn snr_quantile(&self, share: f64) -> f64 {
        let ([least, most], power) = (
            self.snr_range.unwrap_or(SNR_RANGE),
            1.0 - self.snr_index.unwrap_or(SNR_INDEX),
        );
        let span = (most / least).ln();
        match power {
            0.0 => least * (share * span).exp(),
            _ => (least * ((share * (power * span).exp_m1()).ln_1p() / power).exp()).min(most),
        }
    }

    pub(super) fn fills_volume(&self) -> bool {
        self.in_volume == Some(true)
    }

    /// One trial's calibration error for each of so many `channels`. Empty if there are none.
    pub(super) fn gains(&self, channels: usize, mut rng: impl Rng) -> Vec<C64> {
        let sizes = [self.calibration_amplitude, self.calibration_phase];
        let gain = |_| {
            let [re, im] =
                sizes.map(|size| size.unwrap_or(0.0) * rng.sample::<f64, _>(StandardNormal));
            C64::new(re, im).exp()
        };
        match sizes {
            [None, None] => Vec::new(),
            _ => (0..channels).map(gain).collect(),
        }
    }

    /// Whether its waves may come from anywhere that the search looks.
    pub(super) fn is_unplaced(&self) -> bool {
        self.is_wave() && self.theta.is_none() && self.phi.is_none()
    }

    /// What the amplitudes measure.
    pub(super) fn ladder(&self) -> &'static str {
        if self.snr.is_empty() { "hrss" } else { "snr" }
    }

    pub(super) fn amplitudes(&self) -> &[f64] {
        if self.snr.is_empty() {
            &self.hrss
        } else {
            &self.snr
        }
    }

    /// The trials after which every list has been gone through.
    pub(super) fn cycle(&self) -> usize {
        let length = |(_, draw, _): (_, &Option<Draw>, _)| match draw {
            Some(Draw::Listed(values)) => values.len(),
            _ => 1,
        };
        self.draws().into_iter().map(length).fold(1, usize::max)
    }

    /// Each parameter's key and value, and whether it means anything for this population.
    fn draws(&self) -> [(&'static str, &Option<Draw>, bool); 12] {
        let (shape, wave) = (self.waveform, self.is_wave());
        let (tone, chirp) = match shape {
            Shape::SineGaussian | Shape::RingDown => (true, false),
            Shape::Chirp => (false, true),
            Shape::Gaussian | Shape::WhiteNoise | Shape::File => (false, false),
        };
        let (noise, lasts) = (shape == Shape::WhiteNoise, !chirp && shape != Shape::File);
        // The order fixes what a seed draws, so new parameters go last.
        [
            ("frequency", &self.frequency, tone || chirp || noise),
            ("width", &self.width, lasts),
            ("bandwidth", &self.bandwidth, noise),
            ("theta", &self.theta, wave),
            ("phi", &self.phi, wave),
            ("psi", &self.psi, wave),
            ("ellipticity", &self.ellipticity, wave && (tone || chirp)),
            ("phase", &self.phase, tone || chirp),
            ("tau", &self.tau, lasts),
            ("q", &self.q, tone),
            ("mass_1", &self.mass_1, chirp),
            ("mass_2", &self.mass_2, chirp),
        ]
    }

    /// Reads `file`, from `folder`, and gives its SHA-256.
    pub(super) fn read_file(&mut self, folder: &Path) -> Result<Option<String>> {
        let Some(file) = self.file.as_ref().map(|file| folder.join(file)) else {
            return Ok(None);
        };
        let series = StrainSeries::read(&file)?;
        let distances_kpc = match (&self.distance_kpc, self.amplitudes()) {
            (None, _) | (Some(Draw::Fixed(_)), [_, ..]) => &[][..],
            (Some(Draw::Fixed(distance_kpc)), []) => std::slice::from_ref(distance_kpc),
            (Some(Draw::Listed(distances_kpc)), []) => distances_kpc,
            _ => {
                let remedy = "Give a list such as distance_kpc = [5, 10, 20], and no snr or hrss";
                return Err(Error::invalid(
                    "`distance_kpc` is no ladder of its own",
                    remedy,
                ));
            }
        };
        for &distance_kpc in distances_kpc {
            self.hrss.push(series.at_distance(distance_kpc)?.hrss());
        }
        self.series = Some(series);
        Choice::of(&file).sha256().map(Some)
    }

    /// What can be checked without a detector.
    pub(super) fn check(&self) -> Result<()> {
        within("the length of the name", self.name.len() as f64, 1.0, 100.0)?;
        let [least, most] = self.snr_range.unwrap_or(SNR_RANGE);
        within("rate in Hz", self.rate.unwrap_or(0.0), 0.0, 2.0)?;
        within("the start of snr_range", least, 0.1, 1e5)?;
        within("the end of snr_range", most, least, 1e5)?;
        within("snr_index", self.snr_index.unwrap_or(0.0), 0.0, 10.0)?;
        within("offset_s", self.offset_s.unwrap_or(0.0), 0.0, 0.5)?;
        let is_only_noise = self.is_noise() && self.amplitudes().is_empty();
        if self.snr.is_empty() == self.hrss.is_empty() && !is_only_noise {
            return Err(Error::invalid(
                "it needs one ladder of amplitudes",
                "Give either snr or hrss, as in snr = [6, 8, 10], or distance_kpc for a file",
            ));
        }
        if self.fills_volume() && self.hrss.is_empty() {
            return Err(Error::invalid(
                "an SNR does not tell how far a source is, so it cannot fill a volume",
                "Give a ladder in hrss",
            ));
        }
        within(
            "calibration_amplitude",
            self.calibration_amplitude.unwrap_or(0.0),
            0.0,
            1.0,
        )?;
        within(
            "calibration_phase in radians",
            self.calibration_phase.unwrap_or(0.0),
            0.0,
            1.0,
        )?;
        let amplitudes = self.amplitudes();
        let repeated = |i: usize| amplitudes[..i].contains(&amplitudes[i]);
        if let Some(i) = (0..amplitudes.len()).find(|&i| repeated(i) || amplitudes[i] <= 0.0) {
            return Err(Error::invalid(
                format!(
                    "the {} {:?} is repeated or not positive",
                    self.ladder(),
                    amplitudes[i]
                ),
                "List each amplitude once, above zero",
            ));
        }
        for (key, draw, _) in self.draws() {
            let empty = match draw {
                Some(Draw::Listed(values)) => values.is_empty(),
                Some(Draw::Between { min, max }) => min > max,
                _ => false,
            };
            if empty {
                let remedy = "List at least one value, or give a min below the max";
                return Err(Error::invalid(format!("`{key}` has no values"), remedy));
            }
        }
        let kick = self.kind() == InjectionKind::TransducerGlitch;
        let others = [
            ("file", self.file.is_some(), self.waveform == Shape::File),
            (
                "distance_kpc",
                self.distance_kpc.is_some(),
                self.file.is_some(),
            ),
            ("detector", self.detector.is_some(), !self.is_wave()),
            ("polarisation", self.polarisation.is_some(), self.is_wave()),
            ("transducer", self.transducer.is_some(), kick),
            ("in_volume", self.in_volume.is_some(), self.is_wave()),
            ("rate", self.is_noise(), !self.is_wave()),
        ];
        if !self.is_noise() && (self.snr_range.is_some() || self.snr_index.is_some()) {
            return Err(Error::invalid(
                "`snr_range` and `snr_index` are those of glitches in the noise, and there is no `rate`",
                "Give a rate in Hz, or remove them",
            ));
        }
        let draws = self
            .draws()
            .map(|(key, draw, used)| (key, draw.is_some(), used));
        match draws
            .iter()
            .chain(&others)
            .find(|(_, given, used)| *given && !used)
        {
            Some((key, ..)) => Err(Error::invalid(
                format!("`{key}` means nothing for this kind and waveform"),
                "Remove it",
            )),
            None => Ok(()),
        }
    }

    /// The injection of `trial`, at time zero. `uniform` draws from 0 to 1.
    pub(super) fn injection(
        &self,
        amplitude: f64,
        trial: usize,
        mut uniform: impl FnMut() -> f64,
    ) -> Result<Injection> {
        // Every parameter takes a number, so that fixing one does not change the others.
        let [
            frequency,
            width,
            bandwidth,
            theta,
            phi,
            psi,
            ellipticity,
            phase,
            tau,
            q,
            mass_1,
            mass_2,
        ] = self.draws().map(|(key, draw, _)| Parameter {
            key,
            draw,
            trial,
            share: uniform(),
        });
        let length = Length {
            width_s: width.given(),
            tau_s: tau.given(),
            q: q.given(),
        };
        let waveform = match self.waveform {
            Shape::SineGaussian => Waveform::SineGaussian {
                frequency_hz: frequency.required()?,
                width_s: length.of_bell(frequency.given())?,
            },
            Shape::Gaussian => Waveform::Gaussian {
                width_s: length.of_bell(None)?,
            },
            Shape::RingDown => Waveform::RingDown {
                frequency_hz: frequency.required()?,
                width_s: length.of_decay(frequency.required()?)?,
            },
            Shape::WhiteNoise => Waveform::WhiteNoise {
                frequency_hz: frequency.required()?,
                bandwidth_hz: bandwidth.required()?,
                width_s: length.of_bell(None)?,
            },
            Shape::Chirp => {
                Waveform::chirp([mass_1.required()?, mass_2.required()?], frequency.given())
            }
            Shape::File => Waveform::Series(self.series.clone().ok_or_else(|| {
                Error::invalid(
                    "`file` is missing",
                    "Name a table of time, hplus and hcross",
                )
            })?),
        };
        let amplitude = match self.snr.is_empty() {
            true if self.fills_volume() => {
                Amplitude::Hrss(amplitude / uniform().cbrt().max(NEAREST))
            }
            true => Amplitude::Hrss(amplitude),
            false => Amplitude::Snr(amplitude),
        };
        Ok(Injection {
            position: SkyPosition::Local(Direction {
                theta: theta.given().unwrap_or((1.0 - 2.0 * theta.share).acos()),
                phi: phi.or_between(0.0, TAU),
            }),
            polarisation: self.polarisation.unwrap_or_default(),
            psi: psi.or_between(0.0, PI),
            ellipticity: self
                .ellipticity
                .as_ref()
                .map_or(0.0, |_| ellipticity.or_between(-1.0, 1.0)),
            phase: phase.or_between(0.0, TAU),
            detector: self.detector.clone(),
            transducer: self.transducer,
            ..Injection::new(self.kind(), waveform, GpsTime::default(), amplitude)
        })
    }
}

/// A [`Draw`] in one trial.
struct Parameter<'a> {
    key: &'static str,
    draw: &'a Option<Draw>,
    trial: usize,
    /// Where in a range this trial lies, from 0 to 1.
    share: f64,
}

impl Parameter<'_> {
    fn given(&self) -> Option<f64> {
        match self.draw.as_ref()? {
            Draw::Fixed(value) => Some(*value),
            Draw::Listed(values) => Some(values[self.trial % values.len()]),
            Draw::Between { min, max } => Some(min + self.share * (max - min)),
            Draw::Whole(_) => None,
        }
    }

    fn or_between(&self, min: f64, max: f64) -> f64 {
        self.given().unwrap_or(min + self.share * (max - min))
    }

    fn required(&self) -> Result<f64> {
        self.given().ok_or_else(|| {
            Error::invalid(
                format!("the waveform needs a `{}`", self.key),
                "Give a number, a list, or a range such as { min = 1, max = 2 }",
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_snrs_of_glitches_follow_their_power_law() {
        // The share above 20, from the integrals of 1, 1/x and 1/x³ between 10 and 40.
        for (index, above) in [(0.0, 2.0 / 3.0), (1.0, 0.5), (3.0, 0.2)] {
            let text = format!("name = 'g'\nrate = 1\nsnr_range = [10, 40]\nsnr_index = {index}");
            let population: Population = toml::from_str(&text).unwrap();
            for (share, snr) in [(0.0, 10.0), (1.0 - above, 20.0), (1.0, 40.0)] {
                assert!(
                    (population.snr_quantile(share) - snr).abs() < 1e-9,
                    "{index}"
                );
            }
        }
    }
}
