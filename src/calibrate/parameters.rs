//! The values of a sphere that a fit may change, and how far each is expected to be off.

use crate::detector::{QUADRUPOLE_MODES, Sphere};
use crate::io::text::advice;
use crate::{Error, Result};

/// The order and signs of the channels, which are chosen before the fit.
pub(super) const WIRING: &str = "wiring";
/// What is free by default.
pub(super) const USUAL: [&str; 6] = ["modes", "transducers", "gains", WIRING, "noise", "places"];
/// By default, these are freed as far as the data demand it.
pub(super) const FURTHER: [&str; 4] = ["masses", "fields", "circuits", "losses"];

/// The standard deviation of a Gaussian prior around the starting value.
#[derive(Clone, Copy)]
enum Prior {
    Absolute(f64),
    /// Of the logarithm.
    Relative(f64),
}

/// Each group's keys. A `*` stands for every transducer, and a `#` for every quadrupole mode.
#[rustfmt::skip]
const GROUPS: [(&str, &str, Prior); 13] = [
    ("modes", "modes.quadrupole.frequencies_hz.#", Prior::Absolute(30.0)),
    ("transducers", "transducers.*.frequency_hz", Prior::Absolute(30.0)),
    ("gains", "transducers.*.gain", Prior::Relative(0.5)),
    ("noise", "temperature_k", Prior::Relative(2.0)),
    ("noise", "transducers.*.squid_temperature_k", Prior::Relative(2.0)),
    ("places", "transducers.*.theta_deg", Prior::Absolute(3.0)),
    ("places", "transducers.*.phi_deg", Prior::Absolute(3.0)),
    ("masses", "transducers.*.mass_kg", Prior::Relative(0.1)),
    ("fields", "transducers.*.electric_field_v_per_m", Prior::Relative(0.1)),
    ("circuits", "transducers.*.capacitance_f", Prior::Relative(0.1)),
    ("losses", "modes.quadrupole.quality_factor", Prior::Relative(1.0)),
    ("losses", "transducers.*.quality_factor", Prior::Relative(1.0)),
    ("losses", "transducers.*.resistance_ohm", Prior::Relative(1.0)),
];
/// For a key that is in no group.
const OTHER: Prior = Prior::Relative(0.1);

/// One free value. The fit moves it in units of its prior's width.
#[derive(Clone)]
pub(super) struct Parameter {
    pub(super) key: String,
    pub(super) start: f64,
    prior: Prior,
}

impl Parameter {
    /// Those that `names` stand for, which are groups or keys, each once.
    pub(super) fn named(sphere: &Sphere, names: &[impl AsRef<str>]) -> Result<Vec<Self>> {
        let mut known = Vec::new();
        for (group, pattern, prior) in GROUPS {
            let numbers = match pattern {
                _ if pattern.contains('#') => (0..QUADRUPOLE_MODES as u8).collect(),
                _ => sphere.transducer_numbers().to_vec(),
            };
            let mut keys: Vec<_> = numbers
                .iter()
                .map(|n| pattern.replace(['*', '#'], &n.to_string()))
                .collect();
            keys.sort();
            keys.dedup();
            known.extend(keys.into_iter().map(|key| (group, key, prior)));
        }
        let mut all: Vec<Self> = Vec::new();
        for name in names
            .iter()
            .map(AsRef::as_ref)
            .filter(|&name| name != WIRING)
        {
            let chosen = known.iter().filter(|own| own.0 == name || own.1 == name);
            let mut chosen: Vec<_> = chosen.map(|own| (own.1.clone(), own.2)).collect();
            if chosen.is_empty() && !name.contains(['.', '_']) {
                let cause = format!("`{name:.60}` is nothing that can be fitted");
                return Err(Error::invalid(
                    cause,
                    advice(name, USUAL.into_iter().chain(FURTHER)),
                ));
            } else if chosen.is_empty() {
                chosen.push((name.to_owned(), OTHER));
            }
            for (key, prior) in chosen {
                if all.iter().all(|other| other.key != key) {
                    all.push(Self {
                        start: sphere.value(&key)?,
                        key,
                        prior,
                    });
                }
            }
        }
        Ok(all)
    }

    pub(super) fn value(&self, offset: f64) -> f64 {
        match self.prior {
            Prior::Absolute(width) => self.start + width * offset,
            Prior::Relative(width) => self.start * (width * offset).exp(),
        }
    }

    /// The size of the change in `value` for a unit of offset.
    pub(super) fn slope(&self, value: f64) -> f64 {
        match self.prior {
            Prior::Absolute(width) => width,
            Prior::Relative(width) => width * value,
        }
    }

    pub(super) fn is_gain(&self) -> bool {
        self.key.ends_with(".gain")
    }

    /// The power of a common gain c with which it changes, if the noise is to stay the same.
    pub(super) fn scaling(&self) -> f64 {
        match self.key.ends_with("temperature_k") {
            true => -2.0,
            false => f64::from(self.is_gain()),
        }
    }
}
