//! What a file says its stored numbers stand for.

use std::sync::Arc;

use crate::io::units::{Quantity, Unit, is_unstated};

/// A sample in base units, such as amperes, is `slope` times the stored number, plus `bias`.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::io) struct Calibration {
    pub slope: f64,
    pub bias: f64,
    pub unit: Stated,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::io) enum Stated {
    Nothing,
    Known(Quantity),
    Unknown(Arc<str>),
}

impl Default for Calibration {
    fn default() -> Self {
        Self::of_unit("")
    }
}

impl Calibration {
    pub fn of_unit(unit: &str) -> Self {
        Self::new(unit, 1.0, 0.0)
    }

    /// `slope` and `bias` lead from the stored numbers to `unit`.
    pub fn new(unit: &str, slope: f64, bias: f64) -> Self {
        let (slope, bias, unit) = match Unit::parse(unit) {
            Some(known) => {
                let quantity = Stated::Known(known.quantity);
                (known.convert(slope), known.convert(bias), quantity)
            }
            None if is_unstated(unit) => (slope, bias, Stated::Nothing),
            None => (slope, bias, Stated::Unknown(unit.into())),
        };
        Self { slope, bias, unit }
    }

    pub fn changes_values(&self) -> bool {
        (self.slope, self.bias) != (1.0, 0.0)
    }

    pub fn apply(&self, samples: &mut [f64]) {
        if self.changes_values() {
            (samples.iter_mut()).for_each(|x| *x = *x * self.slope + self.bias);
        }
    }
}

impl Stated {
    /// The unit of calibrated samples.
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Nothing => None,
            Self::Known(quantity) => Some(quantity.base_unit()),
            Self::Unknown(name) => Some(name),
        }
    }
}
