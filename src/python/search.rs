//! The search, from arrays or files to columns and arrays.

use std::path::PathBuf;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use serde_json::json;

use super::bridge::{run, to_bytes};
use super::data::Data;
use super::{Bytes, Channels};
use crate::FittedStrain;
use crate::search::table::{self, column};
use crate::search::{stored, window};
use crate::store::table::{Columns, Values};

/// Each column's name, its NumPy type, which a table without rows needs too, and its values.
type Table<'py> = Vec<(String, &'static str, Bound<'py, PyAny>)>;

#[derive(IntoPyObject)]
pub(super) struct Found<'py> {
    events: Table<'py>,
    window: Table<'py>,
    upper_limits: Table<'py>,
    sky_maps: Vec<Bytes<'py>>,
    waveforms: Vec<Option<Channels<'py>>>,
    /// JSON with the settings, and the time that was searched or not.
    account: String,
}

#[pyfunction]
pub(super) fn search(py: Python<'_>, data: Data, threads: Option<usize>) -> PyResult<Found<'_>> {
    let data = data.read(py)?;
    let (detector, mut results) = run(py, threads, |monitor| {
        let (recording, detector, settings) = data.open(monitor)?;
        let results = crate::search(&recording, &detector, &settings, monitor)?;
        Ok((detector, results))
    })?;

    let events = to_python(py, table::events(&detector), &results.events)?;
    let window = to_python(py, window::table::summary(), results.window.as_slice())?;
    let limits = results.window.as_ref().map_or(&[][..], |w| &w.upper_limits);
    let upper_limits = to_python(py, window::table::limits(), limits)?;
    let (mut sky_maps, mut waveforms) = (Vec::new(), Vec::new());
    for event in results.events.drain(..) {
        py.check_signals()?;
        let pixels = event.sky_map.map(|map| map.probabilities());
        sky_maps.push(to_bytes(py, &pixels.unwrap_or_default()));
        waveforms.push(event.waveform.map(|strain| waveform(py, strain)));
    }
    let account = json!({
        "settings": results.settings,
        "background_s": results.background_s,
        "analysed": results.analysed,
        "left_out": results.left_out,
        "channels_lost": results.channels_lost,
        "p_value": results.p_value,
    });
    Ok(Found {
        events,
        window,
        upper_limits,
        sky_maps,
        waveforms,
        account: account.to_string(),
    })
}

#[pyfunction]
pub(super) fn export(py: Python<'_>, dir: PathBuf) -> PyResult<PathBuf> {
    run(py, None, |monitor| stored::export::export(&dir, monitor))
}

fn waveform(py: Python<'_>, strain: FittedStrain) -> Channels<'_> {
    let polarisations = [
        (column::H_PLUS.to_owned(), strain.plus),
        (column::H_CROSS.to_owned(), strain.cross),
    ];
    let errors = [
        (column::H_PLUS, strain.plus_error),
        (column::H_CROSS, strain.cross_error),
    ];
    let names = strain.channels.iter().map(|(name, _)| &**name);
    let errors = errors.into_iter().chain(names.zip(strain.channel_errors));
    let errors = errors.map(|(name, samples)| (format!("{name}{}", column::ERROR_OF), samples));
    let errors: Vec<_> = errors.collect();
    let series = polarisations
        .into_iter()
        .chain(strain.channels)
        .chain(errors);
    let series = series.map(|(name, samples)| (name, to_bytes(py, &samples)));
    (strain.start.as_f64(), strain.rate_hz, series.collect())
}

fn to_python<'py, Row>(
    py: Python<'py>,
    columns: Columns<Row>,
    rows: &[Row],
) -> PyResult<Table<'py>> {
    fn list<'py, T: IntoPyObject<'py>>(
        py: Python<'py>,
        items: impl Iterator<Item = T>,
    ) -> PyResult<Bound<'py, PyAny>> {
        items.collect::<Vec<_>>().into_bound_py_any(py)
    }
    let column = |(name, values): (String, Values<Row>)| {
        let rows = rows.iter();
        let (numpy_type, list) = match values {
            Values::Time(time, _) => {
                let seconds = |row| time(row).map_or(f64::NAN, |time| time.as_f64());
                ("float64", list(py, rows.map(seconds)))
            }
            Values::Number(number) => ("float64", list(py, rows.map(number))),
            Values::Count(count) => ("int64", list(py, rows.map(count))),
            Values::Flag(flag) => ("bool", list(py, rows.map(flag))),
            Values::Text(text) => ("str", list(py, rows.map(text))),
        };
        Ok((name, numpy_type, list?))
    };
    columns.0.into_iter().map(column).collect()
}
