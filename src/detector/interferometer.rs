//! An interferometer: its place, its arms and its noise curve.

use std::path::{Path, PathBuf};

use nalgebra::Matrix3;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Uncertainty;
use super::checks::{check_common, within};
use super::earth::Site;
use crate::digest::digest;
use crate::io::spectrum::{self, ASD_LIMITS};
use crate::{Error, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct InterferometerSpec {
    pub(super) name: String,
    #[serde(default = "default_band_hz")]
    pub(super) band_hz: [f64; 2],
    #[serde(default = "default_rate_hz")]
    pub(super) sample_rate_hz: f64,
    /// Its data are not calibrated below this, so no default band starts lower.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) valid_from_hz: Option<f64>,
    pub(super) site: Site,
    pub(super) arms: Arms,
    pub(super) noise: Noise,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) calibration: Option<Uncertainty>,
}

fn default_band_hz() -> [f64; 2] {
    [32.0, 1024.0]
}

fn default_rate_hz() -> f64 {
    4096.0
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Arms {
    x_azimuth_deg: f64,
    y_azimuth_deg: f64,
    #[serde(default)]
    x_altitude_deg: f64,
    #[serde(default)]
    y_altitude_deg: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Noise {
    /// Described by the hash of its values, so that moving the file changes no fingerprint.
    #[serde(skip_serializing)]
    asd_file: Option<PathBuf>,
    #[serde(default)]
    power_laws: Vec<PowerLaw>,
    #[serde(default = "default_flat_below_hz")]
    flat_below_hz: f64,
}

fn default_flat_below_hz() -> f64 {
    9.0
}

/// One term of a one-sided amplitude density. The terms add in quadrature.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PowerLaw {
    asd_at_100_hz: f64,
    slope: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Interferometer {
    pub(super) spec: Box<InterferometerSpec>,
    /// Frequency and one-sided amplitude density, if they come from a file.
    curve: Vec<[f64; 2]>,
}

impl Interferometer {
    pub(super) fn new(spec: InterferometerSpec) -> Result<Self> {
        check_common(&spec.name, spec.band_hz, spec.sample_rate_hz)?;
        let valid_from_hz = spec.valid_from_hz.unwrap_or(0.0);
        within("valid_from_hz", valid_from_hz, 0.0, spec.band_hz[1])?;
        spec.site.check()?;
        let (arms, noise) = (&spec.arms, &spec.noise);
        within("arms.x_azimuth_deg", arms.x_azimuth_deg, -360.0, 360.0)?;
        within("arms.y_azimuth_deg", arms.y_azimuth_deg, -360.0, 360.0)?;
        within("arms.x_altitude_deg", arms.x_altitude_deg, -90.0, 90.0)?;
        within("arms.y_altitude_deg", arms.y_altitude_deg, -90.0, 90.0)?;
        within("noise.flat_below_hz", noise.flat_below_hz, 0.1, 1e4)?;
        for law in &noise.power_laws {
            let [low, high] = ASD_LIMITS;
            within("asd_at_100_hz", law.asd_at_100_hz, low, high)?;
            within("slope", law.slope, -20.0, 20.0)?;
        }
        let curve = match (&noise.asd_file, noise.power_laws.len()) {
            (Some(path), 0) => read_curve(path, &spec)?,
            (None, 1..=64) => Vec::new(),
            _ => {
                return Err(Error::invalid(
                    "`[noise]` does not give one noise curve",
                    "Give either `asd_file` or 1 to 64 `power_laws`",
                ));
            }
        };
        let spec = Box::new(spec);
        let interferometer = Self { spec, curve };
        if interferometer.tensor().norm() < 1e-3 {
            return Err(Error::invalid(
                "the two arms are parallel, so no wave can be seen",
                "Check the azimuths, which are in degrees east of north",
            ));
        }
        Ok(interferometer)
    }

    /// The two-sided density of the strain noise in 1/Hz: finite and positive, and level towards
    /// zero frequency, so that a simulation has a bounded variance.
    pub(crate) fn noise_density(&self, f_hz: f64) -> f64 {
        let noise = &self.spec.noise;
        let f_hz = (f_hz.powi(8) + noise.flat_below_hz.powi(8)).powf(0.125);
        if self.curve.is_empty() {
            let term = |law: &PowerLaw| law.asd_at_100_hz * (f_hz / 100.0).powf(law.slope);
            let laws = noise.power_laws.iter();
            return 0.5 * laws.map(|law| term(law).powi(2)).sum::<f64>();
        }
        let above = self.curve.partition_point(|point| point[0] < f_hz);
        let above = above.clamp(1, self.curve.len() - 1);
        let ([f0, asd0], [f1, asd1]) = (self.curve[above - 1], self.curve[above]);
        let fraction = ((f_hz / f0).ln() / (f1 / f0).ln()).clamp(0.0, 1.0);
        0.5 * (asd0 * (asd1 / asd0).powf(fraction)).powi(2)
    }

    /// ½(x̂x̂ − ŷŷ) in the Earth-fixed frame.
    pub(super) fn tensor(&self) -> Matrix3<f64> {
        let (site, arms) = (&self.spec.site, &self.spec.arms);
        let x = site.bearing(arms.x_azimuth_deg, arms.x_altitude_deg);
        let y = site.bearing(arms.y_azimuth_deg, arms.y_altitude_deg);
        (x * x.transpose() - y * y.transpose()) / 2.0
    }

    pub(super) fn describe(&self) -> Value {
        let mut description = json!({ "kind": "interferometer", "values": self.spec });
        if !self.curve.is_empty() {
            let values = self.curve.as_flattened().iter();
            let bytes: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
            description["values"]["noise"]["asd_sha256"] = digest(bytes).into();
        }
        description
    }
}

fn read_curve(path: &Path, spec: &InterferometerSpec) -> Result<Vec<[f64; 2]>> {
    let curve = spectrum::read(path, &spec.name)?;
    let last_hz = curve[curve.len() - 1][0];
    if last_hz < spec.band_hz[0] {
        return Err(Error::input(
            path,
            format!("the curve ends at {last_hz:?} Hz, below the detector's band"),
            "If the frequencies are in kHz, or not in the first column, add a header such as \
             `frequency (kHz), asd`",
        ));
    }
    Ok(curve)
}
