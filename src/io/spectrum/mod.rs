//! Noise curves: tables, LAL's XML, and the HDF5 of gwpy and PyCBC.

mod formats;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::Path;

use super::choice::Choice;
use super::field::{Field, is_derived};
use super::foreign::Markup;
use super::hdf5;
use super::table::{Meaning, Table};
use super::text::{sniffed, whole};
use super::units::Quantity;
use crate::{Error, Result};
use formats::{AMPLITUDE, Curve, MAX_POINTS, POWER};

pub(crate) const ASD_LIMITS: [f64; 2] = [1e-40, 1e10];
/// No detector's amplitude density gets below this, and every one's power density does.
const POWER_BELOW: f64 = 1e-32;
/// Only a curve that gets below this can be strain noise under the name of a detector or a run.
const STRAIN_BELOW: f64 = 1e-17;
/// These make a power density's heading that of an amplitude.
const ROOTS: [&str; 5] = ["sqrt", "root", "√", "1/2", "^0.5"];
const LAYOUT: &str = "Give rising frequencies in Hz, and the one-sided amplitude density";

/// The frequencies and one-sided amplitude densities in the file `given`. Of several curves it takes
/// the one that is named after a `#`, or else the one that is named after `detector`.
pub(crate) fn read(given: &Path, detector: &str) -> Result<Vec<[f64; 2]>> {
    let choice = Choice::of(given);
    let curve = curve(&choice, detector).and_then(|curve| amplitudes(&curve));
    curve.map_err(|error| error.in_file(&choice.path))
}

fn curve(choice: &Choice, detector: &str) -> Result<Curve> {
    let path = &*choice.path;
    let mut curves = match hdf5::is_file(path)? {
        true => formats::hdf5(path)?,
        false => match sniffed(path)? {
            (Some(Markup::Xml), text) => formats::xml(&whole(text, path)?, path)?,
            (_, text) => return tabulated(text, choice, detector),
        },
    };
    let names: Vec<String> = curves.iter().map(|curve| curve.name.clone()).collect();
    Ok(curves.swap_remove(choose(choice, &names, detector)?))
}

fn choose(choice: &Choice, names: &[String], detector: &str) -> Result<usize> {
    let is_own = |&index: &usize| {
        let mut parts = names[index].split([':', '/', '_', ' ']);
        choice.name.is_none() && parts.any(|part| part.eq_ignore_ascii_case(detector))
    };
    match (0..names.len()).filter(is_own).collect::<Vec<_>>()[..] {
        [own] => Ok(own),
        _ => choice.among("curves", names),
    }
}

fn tabulated(text: Box<dyn Read>, choice: &Choice, detector: &str) -> Result<Curve> {
    let mut table = Table::from_text(text, &choice.path)?;
    let columns = table.columns(&[Field::FREQUENCY, AMPLITUDE, POWER]);
    let frequency = columns.find_or_take(Field::FREQUENCY, 0)?;
    table.expect(frequency, Quantity::Frequency)?;
    let is_named = |column, field| columns.all(field).any(|(own, _)| own == column);
    // Observatories head a curve with the name of a detector or a run.
    let is_curve = |&(column, meaning): &(usize, &Meaning)| match meaning {
        Meaning::Known(field, _) => *field != Field::FREQUENCY,
        Meaning::Unnamed => column != frequency && !table.holds_text(column),
        Meaning::Unknown => {
            let name = columns.name(column);
            let is_other = is_derived(&name) || Field("hc h_char").is(&name);
            !is_other && table.least(column) < STRAIN_BELOW
        }
        Meaning::Remark => false,
    };
    let curves: Vec<usize> = (columns.meanings().filter(is_curve).map(|(c, _)| c)).collect();
    let names: Vec<String> = curves.iter().map(|&column| columns.name(column)).collect();
    let column = match choice.name.as_deref().and_then(|name| columns.called(name)) {
        Some(column) if column != frequency => column,
        _ if curves.is_empty() => columns.require(AMPLITUDE)?,
        _ => curves[choose(choice, &names, detector)?],
    };
    let remedy = "Give an amplitude density in 1/sqrt(Hz), or a power density in 1/Hz";
    let is_power = match table.quantity(column, remedy)? {
        Some(Quantity::PowerDensity) => Some(true),
        Some(Quantity::AmplitudeDensity) => Some(false),
        None | Some(Quantity::Number) => {
            let heading = columns.heading(column).to_lowercase();
            let is_root = ROOTS.iter().any(|root| heading.contains(root));
            let is_power = is_named(column, POWER) && !is_root;
            // Amplitudes are often called a PSD.
            if is_power && (POWER_BELOW..STRAIN_BELOW).contains(&table.least(column)) {
                let cause = format!("`{heading}` holds values of the size of an amplitude density");
                return Err(Error::invalid(
                    cause,
                    "Name it `asd`, or give it the unit 1/Hz",
                ));
            }
            (is_power || is_root || heading.contains("asd")).then_some(is_power)
        }
        Some(_) => return Err(table.wrong_unit(column, "does not fit it", remedy)),
    };
    let mut points = Vec::new();
    while points.len() <= MAX_POINTS
        && let Some(row) = table.next_row()?
    {
        let value = match row.sample(column)? {
            value if value.is_finite() => row.number(column)?,
            other => other,
        };
        points.push([row.number(frequency)?, value]);
    }
    Ok(Curve {
        name: columns.name(column),
        is_power,
        points,
    })
}

/// `curve` as amplitudes, without the ends at which it has no values.
fn amplitudes(curve: &Curve) -> Result<Vec<[f64; 2]>> {
    // Estimates start at 0 Hz, and models hold 0 or infinity outside their band.
    let has_value = |&[f_hz, value]: &[f64; 2]| f_hz != 0.0 && value != 0.0 && value.is_finite();
    let first = curve.points.iter().position(has_value).unwrap_or(0);
    let end = curve
        .points
        .iter()
        .rposition(has_value)
        .map_or(0, |i| i + 1);
    let mut points = curve.points[first..end].to_vec();
    // Frequencies that were rounded may repeat.
    points.dedup_by(|next, last| next[0] == last[0]);
    if points.len() < 2 || curve.points.len() > MAX_POINTS {
        let cause = format!("a noise curve has 2 to {MAX_POINTS} rows with values");
        return Err(Error::invalid(cause, LAYOUT));
    }
    let is_tiny = || {
        points
            .iter()
            .any(|point| point[1] < POWER_BELOW && point[1] > 0.0)
    };
    let (is_power, mut last_hz) = (curve.is_power.unwrap_or_else(is_tiny), 0.0);
    for [f_hz, value] in &mut points {
        if *f_hz <= std::mem::replace(&mut last_hz, *f_hz) || !f_hz.is_finite() {
            let cause = format!("the frequency {f_hz:?} does not rise");
            return Err(Error::invalid(cause, LAYOUT));
        }
        let asd = if is_power { value.sqrt() } else { *value };
        if !(ASD_LIMITS[0]..=ASD_LIMITS[1]).contains(&asd) {
            let cause = format!("{value:?} at {f_hz} Hz is no amplitude density");
            let remedy = "Leave out that row, or give a power density the unit 1/Hz";
            return Err(Error::invalid(cause, remedy));
        }
        *value = asd;
    }
    Ok(points)
}
