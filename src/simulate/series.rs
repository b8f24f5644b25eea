//! A waveform that is given by its samples.

use std::f64::consts::{PI, TAU};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::resample::evenly;
use super::shape::Shape;
use super::strain_file::{self, Scale};
use crate::detector::within;
use crate::io::choice::Choice;
use crate::io::units::KILOPARSEC_M;
use crate::{Error, Result};

pub(super) const MAX_SERIES_SAMPLES: usize = 1 << 20;
pub(super) const MAX_SERIES_S: f64 = 128.0;
/// An end that lies further from zero than this share of the peak would be heard as a click.
const OFFSET: f64 = 1e-3;
/// Such an end falls to zero over this time, which leaves 1/400 of a step's amplitude at 10 Hz.
const FADE_S: f64 = 1.0;
/// A waveform that lasts longer than the first, and is slower than the second, is not in seconds.
const SLOW: (f64, f64) = (2.0, 4.0);
/// The peaks that a strain on the Earth may have.
const STRAINS: [f64; 2] = [1e-32, 1e-10];

/// Evenly sampled h₊ and h×. The sample nearest the centre of their energy is t = 0. An end that is
/// not at zero, as after memory, fades out over a second more, so that it is not heard as a burst.
#[derive(Clone, Debug)]
pub struct StrainSeries {
    pub(super) shape: Arc<Shape>,
    /// Absolute, and with the view that was chosen.
    pub(super) path: Option<PathBuf>,
    /// What the shape is multiplied by.
    pub(super) gain: f64,
    peak: f64,
    scale: Scale,
}

impl StrainSeries {
    /// From pairs (h₊, h×): at most 2²⁰ of them, over at most 128 s.
    pub fn new(rate_hz: f64, samples: &[[f64; 2]]) -> Result<Self> {
        let count = samples.len() as f64;
        let most = MAX_SERIES_SAMPLES as f64;
        within("the number of samples", count, 8.0, most)?;
        within("the sample rate in Hz", rate_hz, 1.0, 1e7)?;
        within("the length in seconds", count / rate_hz, 0.0, MAX_SERIES_S)?;
        let energy = [0, 1].map(|p| samples.iter().map(|s| s[p] * s[p]).sum::<f64>() / rate_hz);
        within("the hrss", (energy[0] + energy[1]).sqrt(), 1e-100, 1e100)?;
        let peak = samples
            .iter()
            .copied()
            .map(power)
            .fold(0.0, f64::max)
            .sqrt();
        let fade = |end: [f64; 2]| {
            let is_offset = power(end).sqrt() > OFFSET * peak;
            let len = f64::from(is_offset) * (FADE_S * rate_hz).min(most).round();
            let weight = move |n: usize| 0.5 + 0.5 * (PI * (n + 1) as f64 / len).cos();
            (0..len as usize).map(move |n| end.map(|h| h * weight(n)))
        };
        let (rise, fall) = (fade(samples[0]).rev(), fade(samples[samples.len() - 1]));
        let centre = rise.len() + centre(samples, rise.len() + fall.len() > 0);
        let faded: Vec<[f64; 2]> = rise.chain(samples.iter().copied()).chain(fall).collect();
        let mut shape = Shape::sampled(rate_hz, &faded, centre);
        // The fades are not the source's.
        shape.energy = energy;
        Ok(Self {
            shape: Arc::new(shape),
            path: None,
            gain: 1.0,
            peak,
            scale: Scale::Strain(None),
        })
    }

    /// From a table of time, h₊ and, optionally, h×, at any steps. `FILE#VIEW` chooses one of several
    /// viewing angles. Its headings and units are listed in docs/simulation.md.
    pub fn read(path: &Path) -> Result<Self> {
        let choice = Choice::of(path);
        let series = Self::from_file(&choice).map_err(|error| error.in_file(&choice.path))?;
        let path = Some(std::path::absolute(path).map_err(Error::io("read", path))?);
        Ok(Self { path, ..series })
    }

    fn from_file(choice: &Choice) -> Result<Self> {
        let rows = strain_file::read(choice)?;
        let (rate_hz, samples) = evenly(&rows.times, rows.samples, MAX_SERIES_SAMPLES)?;
        let length_s = samples.len() as f64 / rate_hz;
        let total: f64 = samples.iter().copied().map(power).sum();
        let frequency_hz = (changes(&samples).sum::<f64>() / total).sqrt() * rate_hz / TAU;
        let is_slow = length_s > SLOW.0 && frequency_hz < SLOW.1;
        if !rows.states_time_unit && (is_slow || length_s > MAX_SERIES_S) {
            return Err(Error::invalid(
                format!(
                    "in seconds it would last {length_s:.0} s at about {frequency_hz:.2} Hz, so its \
                     times seem to be in ms, or in units of a mass"
                ),
                "State the unit in a header, as in `time[ms] hplus hcross`, or `time[s]` if it is right",
            ));
        }
        Ok(Self {
            scale: rows.scale,
            ..Self::new(rate_hz, &samples)?
        })
    }

    /// The strain of the same source at `distance_kpc`.
    pub(crate) fn at_distance(&self, distance_kpc: f64) -> Result<Self> {
        within("distance_kpc", distance_kpc, 1e-6, 1e9)?;
        let times_distance_m = match self.scale {
            Scale::Length => 1.0,
            Scale::Strain(Some(own_m)) => own_m,
            Scale::Strain(None) => {
                self.check_strain()?;
                return Err(self.error(
                    "it holds strain, and does not say at which distance".into(),
                    "Leave out `distance_kpc`, or add a comment such as `# strain at 10 kpc`",
                ));
            }
        };
        let distance_m = distance_kpc * KILOPARSEC_M;
        let factor = times_distance_m / distance_m;
        let moved = Self {
            gain: self.gain * factor,
            peak: self.peak * factor,
            scale: Scale::Strain(Some(distance_m)),
            ..self.clone()
        };
        // A comment's distance says nothing of values that were never strain.
        self.check_size(self.scale == Scale::Length).map(|()| moved)
    }

    pub(crate) fn hrss(&self) -> f64 {
        self.gain * (self.shape.energy[0] + self.shape.energy[1]).sqrt()
    }

    /// Fails if a file's values cannot be used as the strain.
    pub(super) fn check_strain(&self) -> Result<()> {
        match self.scale {
            _ if self.path.is_none() => Ok(()),
            Scale::Length => Err(self.error(
                "it holds distance times strain".into(),
                "Give `distance_kpc`, `snr` or `hrss`",
            )),
            Scale::Strain(_) => self.check_size(false),
        }
    }

    fn check_size(&self, is_length: bool) -> Result<()> {
        let (peak, [least, most]) = (self.peak, STRAINS);
        let (cause, remedy) = match is_length {
            true if peak < most => (
                format!("distance times strain peaks at {peak:.1e} m, so it seems to be strain"),
                "Remove the unit and `distance_kpc`",
            ),
            false if peak > most => (
                format!(
                    "its values reach {peak:.1e}, which is no strain: they seem to be distance \
                     times strain, in cm or m"
                ),
                "State the unit in a header, as in `time hplus[cm] hcross[cm]`, and give \
                 `distance_kpc`; or give `snr` or `hrss`",
            ),
            false if peak < least => (
                format!(
                    "its strain peaks at {peak:.1e}, as if it were divided by a distance in cm or \
                     m twice"
                ),
                "Correct the values, or give `snr` or `hrss`",
            ),
            _ => return Ok(()),
        };
        Err(self.error(cause, remedy))
    }

    fn error(&self, cause: String, remedy: &str) -> Error {
        Error::input(self.path.as_deref().unwrap_or(Path::new("")), cause, remedy)
    }
}

fn power([plus, cross]: [f64; 2]) -> f64 {
    plus * plus + cross * cross
}

/// The power in the step from each sample to the next.
fn changes(samples: &[[f64; 2]]) -> impl Iterator<Item = f64> {
    (samples.windows(2)).map(|pair| power([0, 1].map(|p| pair[1][p] - pair[0][p])))
}

/// The sample at the centre of the energy. A lasting offset has much of that and is not heard, so
/// then it is the centre of the changes.
fn centre(samples: &[[f64; 2]], has_offset: bool) -> usize {
    let mut weights: Vec<f64> = samples.iter().copied().map(power).collect();
    let sum = [0, 1].map(|p| samples.iter().map(|sample| sample[p]).sum());
    let is_lasting = power(sum) > 0.04 * samples.len() as f64 * weights.iter().sum::<f64>();
    if has_offset && is_lasting && changes(samples).any(|change| change > 0.0) {
        weights = changes(samples).collect();
    }
    let moment: f64 = weights.iter().enumerate().map(|(n, w)| n as f64 * w).sum();
    (moment / weights.iter().sum::<f64>()).round() as usize
}
