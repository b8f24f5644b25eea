//! The spectra that LAL, gwpy and PyCBC save.

use std::path::Path;

use roxmltree::Node;

use crate::io::field::{Field, is_derived};
use crate::io::ligo_lw::{self, children, short_name};
use crate::io::series::arrays::Array;
use crate::io::series::notes::{Notes, split_location};
use crate::io::units::{Quantity, Unit};
use crate::io::{damaged, hdf5};
use crate::{Error, Result};

pub(super) const MAX_POINTS: usize = 1 << 22;
pub(super) const AMPLITUDE: Field = Field(
    "asd amplitude amplitude_density amplitude_spectral_density strain strain_noise h hn sqrt_psd \
     sqrt_s sqrt_sn sqrt_sh sensitivity noise",
);
pub(super) const POWER: Field =
    Field("psd power power_density power_spectral_density sn sh noise_psd strain_psd");

pub(super) struct Curve {
    pub name: String,
    /// `None` if the file does not say.
    pub is_power: Option<bool>,
    /// Frequencies in Hz, and one-sided densities.
    pub points: Vec<[f64; 2]>,
}

/// Each `REAL8FrequencySeries`, under the name of its instrument.
pub(super) fn xml(text: &str, path: &Path) -> Result<Vec<Curve>> {
    let document = ligo_lw::parse(text, path)?;
    let is_series = |node: &Node| {
        node.has_tag_name("LIGO_LW")
            && matches!(
                short_name(*node),
                "REAL8FrequencySeries" | "REAL4FrequencySeries"
            )
    };
    let curve = |(series, number): (Node, usize)| {
        let parameter = |name| {
            children(series, "Param")
                .find(|&p| short_name(p) == name)?
                .text()
        };
        let array = children(series, "Array").next()?;
        let axis = children(array, "Dim").next()?;
        let first_hz = parameter("f0").or(axis.attribute("Start")).unwrap_or("0");
        let first_hz: f64 = first_hz.trim().parse().ok()?;
        let step_hz: f64 = axis.attribute("Scale")?.parse().ok()?;
        let stream = children(array, "Stream").next()?.text()?;
        let cells = stream.split(|c: char| c.is_whitespace() || c == ',');
        // Writers differ in whether the frequencies in the stream count from f0.
        let values = cells.filter(|cell| !cell.is_empty()).skip(1).step_by(2);
        let point = |(value, bin): (&str, u32)| {
            Some([first_hz + f64::from(bin) * step_hz, value.parse().ok()?])
        };
        let points: Vec<[f64; 2]> = values.zip(0..).map(point).collect::<Option<_>>()?;
        (axis.text()?.trim().parse() == Ok(points.len())).then(|| Curve {
            name: parameter("instrument").map_or(number.to_string(), |name| name.trim().into()),
            is_power: None,
            points,
        })
    };
    let series = document.descendants().filter(is_series).zip(1..);
    let curves: Option<Vec<Curve>> = series.map(curve).collect();
    found(
        curves.ok_or_else(|| damaged(path, "a frequency series is incomplete"))?,
        "XML",
    )
}

/// Each dataset with a step in frequency, or with frequencies beside it.
pub(super) fn hdf5(path: &Path) -> Result<Vec<Curve>> {
    let file = hdf5::arrays(path)?;
    let values = |array: &Array| match array.columns.as_deref() {
        Ok([only]) if (2..=MAX_POINTS as u64).contains(&array.len) => only.values(array.len),
        _ => Ok(Vec::new()),
    };
    let own_name = |array: &Array| split_location(&array.location).1.to_owned();
    let (axes, others): (Vec<&Array>, Vec<&Array>) =
        (file.arrays.iter()).partition(|array| Field::FREQUENCY.is(&own_name(array)));
    let mut curves = Vec::new();
    for array in others
        .into_iter()
        .filter(|array| !is_derived(&own_name(array)))
    {
        let (location, notes) = (&*array.location, &file.notes);
        let is_beside = |axis: &&&Array| {
            split_location(&axis.location).0 == split_location(location).0 && axis.len == array.len
        };
        let frequencies = match (grid(notes, location)?, axes.iter().find(is_beside)) {
            (Some([first_hz, step_hz]), _) if array.len <= MAX_POINTS as u64 => (0..array.len)
                .map(|bin| first_hz + bin as f64 * step_hz)
                .collect(),
            (_, Some(axis)) => values(axis)?,
            _ => continue,
        };
        let unit = notes.unit(location).map(|text| {
            let is_density = |unit: &Unit| {
                unit.quantity == Quantity::PowerDensity || unit.measures(Quantity::AmplitudeDensity)
            };
            // LAL's unit of a power density is the second.
            (Unit::parse(if text == "s" { "1/Hz" } else { text }).filter(is_density)).ok_or(text)
        });
        let Ok(unit) = unit.transpose() else {
            continue;
        };
        // PyCBC keeps powers times the square of this, so that single precision holds them.
        let range = notes.value("", &["dynamicrangefactor"], Quantity::Number)?;
        let point = |(f_hz, value): (f64, f64)| {
            let value = unit.map_or(value, |unit| unit.convert(value));
            [f_hz, value / range.unwrap_or(1.0).powi(2)]
        };
        let points: Vec<_> = frequencies
            .into_iter()
            .zip(values(array)?)
            .map(point)
            .collect();
        let quantity = unit
            .map(|unit| unit.quantity)
            .filter(|&q| q != Quantity::Number);
        curves.extend((!points.is_empty()).then(|| Curve {
            name: location.to_owned(),
            is_power: quantity.map(|quantity| quantity == Quantity::PowerDensity),
            points,
        }));
    }
    found(curves, "HDF5")
}

/// The first frequency and the step of the dataset at `location`, if it states them.
fn grid(notes: &Notes, location: &str) -> Result<Option<[f64; 2]>> {
    let value = |keys| notes.value(location, keys, Quantity::Frequency);
    let axis = notes.axis_unit(location).and_then(Unit::parse);
    Ok(
        match axis.filter(|unit| unit.quantity == Quantity::Frequency) {
            Some(unit) => {
                let first = value(&["x0", "f0"])?.unwrap_or(0.0);
                value(&["dx", "df"])?.map(|step| [first, step].map(|x| unit.convert(x)))
            }
            None => {
                let first_hz = value(&["f0"])?.unwrap_or(0.0);
                value(&["deltaf", "df"])?.map(|step_hz| [first_hz, step_hz])
            }
        },
    )
}

fn found(curves: Vec<Curve>, format: &str) -> Result<Vec<Curve>> {
    if curves.is_empty() {
        return Err(Error::invalid(
            format!("it is {format}, but holds no spectrum of strain with known frequencies"),
            "Give a spectrum that LAL, gwpy or PyCBC saved, or a table of frequency and density",
        ));
    }
    Ok(curves)
}
