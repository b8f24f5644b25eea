//! A sphere's values by their keys in its file, such as `transducers.2.frequency_hz`. An item of a
//! list has its place as the last part, as in `modes.quadrupole.frequencies_hz.0`.

use serde_json::{Value, json};

use super::{Sphere, Uncertainty};
use crate::{Error, Result};

/// Neither the response nor the noise depends on these.
const NO_PHYSICS: [&str; 5] = [
    "band_hz",
    "sample_rate",
    "site",
    "orientation",
    "calibration",
];

fn pointer(key: &str) -> String {
    format!("/{}", key.replace('.', "/"))
}

impl Sphere {
    /// The value of `key`, or its default.
    pub(crate) fn value(&self, key: &str) -> Result<f64> {
        let mut values = json!(self.spec);
        for (number, transducer) in self.transducer_numbers().iter().zip(&self.readouts) {
            let own = &mut values["transducers"][number.to_string()];
            own["gain"] = transducer.gain().into();
            own["squid_temperature_k"] = self.squid_temperature_k(transducer).into();
        }
        let is_physics = !NO_PHYSICS.iter().any(|start| key.starts_with(start));
        let found = values.pointer(&pointer(key));
        let found = found.filter(|value| value.is_f64() && is_physics);
        found.and_then(Value::as_f64).ok_or_else(|| {
            Error::invalid(
                format!("`{key:.80}` is no value of the sphere {}", self.spec.name),
                "Name one such as transducers.2.mass_kg or modes.quadrupole.frequencies_hz.0",
            )
        })
    }

    /// With other values for keys that [`Self::value`] knows.
    pub(crate) fn with_values<'a>(
        &self,
        changes: impl IntoIterator<Item = (&'a str, f64)>,
    ) -> Result<Self> {
        let mut spec = self.spec.clone();
        spec.calibration = None;
        let mut values = json!(spec);
        for (key, value) in changes {
            let key = pointer(key);
            let (table, last) = key.rsplit_once('/').expect("a pointer starts with one");
            let table = values.pointer_mut(table).expect("the key is known");
            match last.parse::<usize>() {
                Ok(place) => table[place] = value.into(),
                Err(_) => table[last] = value.into(),
            }
        }
        let spec = serde_json::from_value(values).map_err(|_| {
            Error::invalid("a value of the sphere is not finite", "Check its errors")
        })?;
        let mut sphere = Self::new(spec)?;
        sphere.role = self.role;
        Ok(sphere)
    }

    /// With the transducers of these numbers recorded in the channels at these places.
    pub(crate) fn rewired(&self, places: impl Iterator<Item = (u8, usize)>) -> Result<Self> {
        let mut spec = self.spec.clone();
        for (number, place) in places {
            let transducer = spec.transducers.get_mut(&number.to_string());
            let channel = Some(self.channels[place]).filter(|&channel| channel != number);
            transducer.expect("it has this number").channel = channel;
        }
        Self::new(*spec)
    }

    /// A detector file that needs no other.
    pub(crate) fn file(&self, calibration: Uncertainty) -> String {
        let mut spec = self.spec.clone();
        spec.calibration = Some(calibration);
        let keys = toml::to_string(&spec).expect("a detector is made of TOML values");
        format!("format = 1\nkind = \"sphere\"\n{keys}")
    }
}
