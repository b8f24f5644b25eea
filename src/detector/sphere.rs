//! A spherical antenna's parameters, as its file gives them and as the equations need them.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::checks::{check_common, within};
use super::earth::{Orientation, Site, check_place};
use super::harmonics::harmonic;
use super::strain::Role;
use super::{QUADRUPOLE_MODES, Uncertainty};
use crate::{Direction, Error, Result};

/// No vibration couples to h5 more strongly than √(3/20π), and a solid sphere's lowest nearly does.
const SCALAR_CHI_BOUND: f64 = 0.2186;
const SCALAR_CHI: f64 = 0.214;
const MAX_MODES: usize = 128;
const MAX_DEGREE: usize = 12;
const MAX_TRANSDUCERS: usize = 32;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SphereSpec {
    pub(super) name: String,
    pub(super) band_hz: [f64; 2],
    pub(super) sample_rate_hz: f64,
    #[serde(default)]
    pub(super) inversion: Inversion,
    pub(super) mass_kg: f64,
    pub(super) radius_m: f64,
    pub(super) temperature_k: f64,
    modes: BTreeMap<String, Multiplet>,
    pub(super) transducers: BTreeMap<String, Transducer>,
    pub(super) site: Option<Site>,
    pub(super) orientation: Option<Orientation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) calibration: Option<Uncertainty>,
}

/// How six or more currents become five quadrupole modes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Inversion {
    #[default]
    ScalarMode,
    PseudoInverse,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Multiplet {
    degree: usize,
    frequencies_hz: Vec<f64>,
    quality_factor: f64,
    radial_displacement: f64,
    chi: Option<f64>,
}

/// A capacitive transducer, with its transformer and SQUID.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Transducer {
    theta_deg: f64,
    phi_deg: f64,
    pub(super) frequency_hz: f64,
    pub(super) mass_kg: f64,
    pub(super) quality_factor: f64,
    pub(super) electric_field_v_per_m: f64,
    pub(super) resistance_ohm: f64,
    pub(super) capacitance_f: f64,
    primary_inductance_h: f64,
    secondary_inductance_h: f64,
    mutual_inductance_h: f64,
    squid_input_inductance_h: f64,
    pub(super) squid_inductance_h: f64,
    pub(super) squid_mutual_inductance_h: f64,
    pub(super) squid_shunt_resistance_ohm: f64,
    // Without these, a sphere describes itself as it did before they existed.
    #[serde(skip_serializing_if = "Option::is_none")]
    squid_temperature_k: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gain: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) channel: Option<u8>,
}

/// One vibration of the bare sphere.
#[derive(Clone, Debug)]
pub(super) struct Mode {
    pub(super) omega: f64,
    pub(super) quality_factor: f64,
    /// The coupling to strain; zero for all but the quadrupole and the scalar mode.
    pub(super) chi: f64,
}

/// A resonant sphere with its transducers and their readout.
#[derive(Clone, Debug)]
pub(crate) struct Sphere {
    pub(super) spec: Box<SphereSpec>,
    pub(super) role: Role,
    /// The quadrupole first, then the scalar mode if there is one.
    pub(super) modes: Vec<Mode>,
    pub(super) readouts: Vec<Transducer>,
    /// The number of each transducer in the file.
    numbers: Vec<u8>,
    /// The number in the name of each one's channel, by which they are sorted.
    pub(super) channels: Vec<u8>,
    /// α_N Y_N(θ_k, φ_k): the surface displacement under transducer k (row) for mode N (column).
    pub(super) shapes: DMatrix<f64>,
}

impl Sphere {
    pub(super) fn new(spec: SphereSpec) -> Result<Self> {
        spec.check()?;
        let mut numbered = Vec::new();
        for (key, transducer) in &spec.transducers {
            let number = key.parse::<u8>().ok().filter(|n| n.to_string() == *key);
            let number = number.ok_or_else(|| {
                Error::invalid(
                    format!("`transducers.{key}` names no transducer"),
                    "Use `all`, or a number from 0 to 255",
                )
            })?;
            transducer.check(key)?;
            numbered.push((number, transducer.clone()));
        }
        let channel = |(number, own): &(u8, Transducer)| own.channel.unwrap_or(*number);
        numbered.sort_by_key(channel);
        let channels: Vec<u8> = numbered.iter().map(channel).collect();
        if let Some(pair) = channels.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::invalid(
                format!("two transducers are recorded as I{}", pair[0]),
                "Give each its own `channel`",
            ));
        }
        let (numbers, readouts): (Vec<u8>, Vec<Transducer>) = numbered.into_iter().unzip();

        let mut multiplets: Vec<_> = spec.modes.iter().collect();
        multiplets.sort_by_key(|(name, _)| (*name != "quadrupole", *name != "scalar"));
        let (mut modes, mut shapes) = (Vec::new(), Vec::new());
        for (_, multiplet) in multiplets {
            for (index, frequency_hz) in multiplet.frequencies_hz.iter().enumerate() {
                modes.push(Mode {
                    omega: TAU * frequency_hz,
                    quality_factor: multiplet.quality_factor,
                    chi: multiplet.chi.unwrap_or(0.0),
                });
                shapes.extend(readouts.iter().map(|transducer| {
                    multiplet.radial_displacement
                        * harmonic(multiplet.degree, index, transducer.place())
                }));
            }
        }
        let sphere = Self {
            shapes: DMatrix::from_vec(readouts.len(), modes.len(), shapes),
            spec: Box::new(spec),
            role: Role::default(),
            modes,
            readouts,
            numbers,
            channels,
        };
        sphere.check_layout(&sphere.all_live())?;
        sphere.check_stability()?;
        Ok(sphere)
    }

    pub(crate) fn transducers(&self) -> usize {
        self.readouts.len()
    }

    pub(crate) fn transducer_numbers(&self) -> &[u8] {
        &self.numbers
    }

    pub(crate) fn transducer_mass_kg(&self, transducer: usize) -> f64 {
        self.readouts[transducer].mass_kg
    }

    pub(super) fn all_live(&self) -> Vec<usize> {
        (0..self.transducers()).collect()
    }

    pub(super) fn has_scalar_mode(&self) -> bool {
        self.spec.modes.contains_key("scalar")
    }

    /// The model's h5 per unit of a wave's. A `chi` that no body can have, such as the paper's,
    /// only sets the unit of that channel.
    pub(super) fn scalar_mode_unit(&self) -> f64 {
        let chi = self.spec.modes.get("scalar").and_then(|mode| mode.chi);
        let impossible = chi.map(f64::abs).filter(|&chi| chi > SCALAR_CHI_BOUND);
        impossible.map_or(1.0, |chi| SCALAR_CHI / chi)
    }

    pub(super) fn squid_temperature_k(&self, transducer: &Transducer) -> f64 {
        (transducer.squid_temperature_k).unwrap_or(self.spec.temperature_k)
    }

    pub(crate) fn recorded_channels(&self) -> Vec<String> {
        let name = |&number| self.role.channel_name(&self.spec.name, number);
        self.channels.iter().map(name).collect()
    }
}

impl SphereSpec {
    fn check(&self) -> Result<()> {
        check_common(&self.name, self.band_hz, self.sample_rate_hz)?;
        within("mass_kg", self.mass_kg, 1e-3, 1e9)?;
        within("radius_m", self.radius_m, 1e-3, 1e3)?;
        within("temperature_k", self.temperature_k, 1e-9, 1e4)?;
        check_place(self.site.as_ref(), self.orientation.as_ref())?;
        if !self.modes.contains_key("quadrupole") {
            return Err(Error::invalid(
                "no mode couples to a wave",
                "Give `[modes.quadrupole]`",
            ));
        }
        for (name, multiplet) in &self.modes {
            multiplet.check(name)?;
        }
        let modes: usize = self.modes.values().map(|m| m.frequencies_hz.len()).sum();
        let transducers = self.transducers.len();
        if modes > MAX_MODES || transducers > MAX_TRANSDUCERS {
            return Err(Error::invalid(
                format!("the sphere has {modes} modes and {transducers} transducers"),
                format!("Keep to {MAX_MODES} modes and {MAX_TRANSDUCERS} transducers"),
            ));
        }
        let needs_scalar = self.inversion == Inversion::ScalarMode;
        if needs_scalar && transducers > QUADRUPOLE_MODES && !self.modes.contains_key("scalar") {
            return Err(Error::invalid(
                "the inversion needs the scalar mode, which is left out",
                "Give `[modes.scalar]`, or set `inversion = \"pseudo-inverse\"`",
            ));
        }
        Ok(())
    }
}

impl Multiplet {
    fn check(&self, name: &str) -> Result<()> {
        let key = |key: &str| format!("modes.{name}.{key}");
        let coupled_degree = match name {
            "quadrupole" => Some(2),
            "scalar" => Some(0),
            _ => None,
        };
        within(&key("degree"), self.degree as f64, 0.0, MAX_DEGREE as f64)?;
        if let Some(degree) = coupled_degree.filter(|&degree| degree != self.degree) {
            return Err(Error::invalid(
                format!("`{}` is {}", key("degree"), self.degree),
                format!("Set it to {degree}"),
            ));
        }
        let (given, needed) = (self.frequencies_hz.len(), 2 * self.degree + 1);
        if given != needed {
            return Err(Error::invalid(
                format!("`{}` has {given} values", key("frequencies_hz")),
                format!("Give {needed}, in the order m = 0, 1c, 1s, 2c, 2s and so on"),
            ));
        }
        for &frequency_hz in &self.frequencies_hz {
            within(&key("frequencies_hz"), frequency_hz, 1.0, 1e6)?;
        }
        within(&key("quality_factor"), self.quality_factor, 10.0, 1e10)?;
        let size = |name: &str, value: f64| {
            within(
                &format!("the size of {}", key(name)),
                value.abs(),
                1e-6,
                1e3,
            )
        };
        size("radial_displacement", self.radial_displacement)?;
        match (coupled_degree, self.chi) {
            (Some(_), Some(chi)) => size("chi", chi),
            (None, None) => Ok(()),
            _ => Err(Error::invalid(
                format!("`{}` is missing or out of place", key("chi")),
                "Give `chi` for `modes.quadrupole` and `modes.scalar`, and for no other",
            )),
        }
    }
}

impl Transducer {
    fn place(&self) -> Direction {
        Direction {
            theta: self.theta_deg.to_radians(),
            phi: self.phi_deg.to_radians(),
        }
    }

    /// What is recorded for each ampere in the SQUID's input coil.
    pub(super) fn gain(&self) -> f64 {
        self.gain.unwrap_or(1.0)
    }

    /// The whole inductance of the secondary loop.
    pub(super) fn loop_inductance_h(&self) -> f64 {
        self.secondary_inductance_h + self.squid_input_inductance_h
    }

    /// The secondary current per unit primary current.
    pub(super) fn current_gain(&self) -> f64 {
        self.mutual_inductance_h / self.loop_inductance_h()
    }

    /// The primary inductance, as the superconducting secondary loop lowers it.
    pub(super) fn screened_inductance_h(&self) -> f64 {
        self.primary_inductance_h - self.mutual_inductance_h * self.current_gain()
    }

    fn check(&self, number: &str) -> Result<()> {
        macro_rules! limits {
            ($($key:ident: $low:expr, $high:expr;)*) => {$(
                let key = format!("transducers.{number}.{}", stringify!($key));
                within(&key, self.$key, $low, $high)?;
            )*};
        }
        limits! {
            theta_deg: 0.0, 180.0;
            phi_deg: -360.0, 360.0;
            frequency_hz: 1.0, 1e6;
            mass_kg: 1e-9, 1e6;
            quality_factor: 10.0, 1e10;
            electric_field_v_per_m: 1.0, 1e11;
            resistance_ohm: 1e-9, 1e6;
            capacitance_f: 1e-15, 1.0;
            primary_inductance_h: 1e-12, 1e4;
            secondary_inductance_h: 1e-12, 1e4;
            mutual_inductance_h: 1e-12, 1e4;
            squid_input_inductance_h: 1e-12, 1e4;
            squid_inductance_h: 1e-15, 1.0;
            squid_mutual_inductance_h: 1e-15, 1.0;
            squid_shunt_resistance_ohm: 1e-6, 1e9;
        }
        let key = |key: &str| format!("transducers.{number}.{key}");
        let squid_k = self.squid_temperature_k.unwrap_or(1.0);
        within(&key("squid_temperature_k"), squid_k, 1e-9, 1e4)?;
        let size = format!("the size of {}", key("gain"));
        within(&size, self.gain().abs(), 1e-20, 1e20)?;
        let limit_h = (self.primary_inductance_h * self.secondary_inductance_h).sqrt();
        if self.mutual_inductance_h > limit_h {
            return Err(Error::invalid(
                format!("the transformer of transducer {number} has a coupling above 1"),
                format!("Keep `mutual_inductance_h` below {limit_h:.3e}"),
            ));
        }
        Ok(())
    }
}
