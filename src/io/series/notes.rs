//! What attributes and single values say about the arrays beside them: rates, starts and units.

use std::collections::BTreeMap;

use super::clock::{rate_from_step, start_from};
use super::column::Timing;
use crate::io::field::plain_name;
use crate::io::units::{Quantity, Unit, is_unstated, split_heading};
use crate::{Error, GpsTime, Result};

// In order of preference, and as `plain_name` writes them.
#[rustfmt::skip]
const START_KEYS: [&str; 8] = [
    "x0", "xstart", "starttime", "t0", "epoch", "gpsstart", "tstart", "start",
];
const STEP_KEYS: [&str; 6] = [
    "dx",
    "xspacing",
    "deltat",
    "dt",
    "timestep",
    "samplinginterval",
];
#[rustfmt::skip]
const RATE_KEYS: [&str; 9] = [
    "samplerate", "fs", "samplingrate", "samplingfrequency", "samplefrequency", "rate", "srate",
    "fsample", "fsamp",
];
const UNIT_KEYS: [&str; 4] = ["unit", "units", "yunit", "yunits"];
const AXIS_UNIT_KEYS: [&str; 4] = ["xunit", "xunits", "timeunit", "timeunits"];

#[derive(Clone, Debug)]
pub(in crate::io) enum Note {
    Number(f64),
    Text(String),
}

/// Notes by the array or group that they are on, such as `run/I0`, `run`, or `""` for the file.
#[derive(Default)]
pub(in crate::io) struct Notes(BTreeMap<String, Vec<(String, Note)>>);

/// The group that holds `location`, and its name there.
pub(in crate::io) fn split_location(location: &str) -> (&str, &str) {
    location.rsplit_once('/').unwrap_or(("", location))
}

/// `location`, and the groups around it from the inside out.
pub(in crate::io) fn scopes(location: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(location), |scope| {
        (!scope.is_empty()).then(|| split_location(scope).0)
    })
}

impl Notes {
    pub fn extend(&mut self, scope: &str, key: &str, note: Option<Note>) {
        let notes = self.0.entry(scope.to_owned()).or_default();
        notes.extend(note.map(|note| (key.to_owned(), note)));
    }

    /// The first of `keys` on `scope`, as it is spelled there, and its value.
    fn find(&self, scope: &str, keys: &[&str]) -> Option<(&str, &Note)> {
        let notes = self.0.get(scope)?;
        let named = |&key: &&str| {
            notes
                .iter()
                .find(|(k, _)| plain_name(split_heading(k).0) == key)
        };
        keys.iter()
            .find_map(named)
            .map(|(key, note)| (&**key, note))
    }

    pub fn has(&self, scope: &str, keys: &[&str]) -> bool {
        self.find(scope, keys).is_some()
    }

    pub fn text(&self, scope: &str, keys: &[&str]) -> Option<&str> {
        keys.iter()
            .find_map(|key| match self.find(scope, &[key])?.1 {
                Note::Text(text) if !is_unstated(text) => Some(&**text),
                _ => None,
            })
    }

    /// The unit of what is called `name` in `scope`, from `name_unit` or from its own notes.
    pub fn unit_of(&self, scope: &str, name: &str) -> Option<&str> {
        let keys = ["unit", "units"].map(|word| plain_name(name) + word);
        let own = format!("{scope}/{name}");
        (self.text(scope, &[&keys[0], &keys[1]])).or_else(|| self.unit(own.trim_start_matches('/')))
    }

    /// The unit of the samples in `scope`.
    pub fn unit(&self, scope: &str) -> Option<&str> {
        self.text(scope, &UNIT_KEYS)
    }

    /// The unit of the axis that the samples in `scope` lie along.
    pub fn axis_unit(&self, scope: &str) -> Option<&str> {
        self.text(scope, &AXIS_UNIT_KEYS)
    }

    pub fn states_rate(&self, scope: &str) -> bool {
        let mut keys = STEP_KEYS.iter().chain(&RATE_KEYS);
        keys.any(|key| self.written(scope, key).is_some())
    }

    /// What `scope` itself says about times.
    pub fn timing(&self, scope: &str) -> Result<Timing> {
        let date = START_KEYS
            .iter()
            .find_map(|key| match self.find(scope, &[key])?.1 {
                Note::Text(text) => Some(GpsTime::from_utc(text)),
                Note::Number(_) => Some(None),
            });
        let start = match date.flatten() {
            Some(date) => Some(date),
            None => (self
                .value(scope, &START_KEYS, Quantity::Time)?
                .map(start_from))
            .transpose()?,
        };
        let step_s = match self.value(scope, &STEP_KEYS, Quantity::Time)? {
            None => (self.value(scope, &RATE_KEYS, Quantity::Frequency)?).map(f64::recip),
            step_s => step_s,
        };
        let rate_hz = step_s.map(rate_from_step);
        Ok(Timing { rate_hz, start })
    }

    /// The note `key` as it is spelled, its number, and the unit in a text such as `8 kHz`.
    fn written(&self, scope: &str, key: &str) -> Option<(&str, f64, &str)> {
        match self.find(scope, &[key])? {
            (key, &Note::Number(value)) => Some((key, value, "")),
            (key, Note::Text(text)) => {
                let text = text.trim();
                let end = text.find(|c: char| !c.is_ascii_digit() && !"+-.eE".contains(c));
                let (number, unit) = text.split_at(end.unwrap_or(text.len()));
                Some((key, number.parse().ok()?, unit.trim()))
            }
        }
    }

    /// The first of `keys`, in the base unit of `quantity`.
    pub fn value(&self, scope: &str, keys: &[&str], quantity: Quantity) -> Result<Option<f64>> {
        let Some((key, value, unit)) = keys.iter().find_map(|key| self.written(scope, key)) else {
            return Ok(None);
        };
        let stated = [unit, split_heading(key).1]
            .into_iter()
            .find(|u| !u.is_empty());
        let of_axis = scopes(scope).find_map(|around| self.axis_unit(around));
        let of_axis = of_axis.filter(|_| quantity == Quantity::Time);
        let Some(text) = stated.or_else(|| self.unit_of(scope, key)).or(of_axis) else {
            return Ok(Some(value));
        };
        match Unit::parse(text).filter(|unit| unit.measures(quantity)) {
            Some(unit) => Ok(Some(unit.convert(value))),
            None => Err(Error::invalid(
                format!("`{key}` is in `{text:.60}`, which is not known as a unit for it"),
                quantity.remedy(),
            )),
        }
    }
}
