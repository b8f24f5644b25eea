//! The search, from arrays or files to columns and arrays.

use std::path::PathBuf;

use pyo3::IntoPyObjectExt;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use serde_json::json;

use super::bridge::{from_keywords, run, to_bytes};
use super::{Bytes, Channels, Detector};
use crate::search::table::{self, column};
use crate::search::window;
use crate::store::table::{Columns, Values};
use crate::{FittedStrain, Recording, Series, Source};

/// A channel's name, start, rate, samples and unit.
type Array = (String, String, f64, PyBuffer<f64>, String);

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

/// Searches `files` or, if there are none, `arrays`. `read` and `settings` are JSON.
#[pyfunction]
pub(super) fn search<'py>(
    py: Python<'py>,
    arrays: Vec<Array>,
    files: Vec<PathBuf>,
    read: &str,
    detector: Option<&Detector>,
    settings: &str,
    threads: Option<usize>,
) -> PyResult<Found<'py>> {
    let (read, settings) = (from_keywords(read)?, from_keywords(settings)?);
    let series = |(name, start, rate_hz, samples, unit): Array| {
        let series = Series {
            name,
            start: start.parse()?,
            rate_hz,
            samples: samples.to_vec(py)?,
        };
        Ok((series, unit))
    };
    let series: Vec<_> = arrays.into_iter().map(series).collect::<PyResult<_>>()?;
    let source = |path: PathBuf| {
        let named = path.to_str().and_then(|text| text.parse().ok());
        named.unwrap_or_else(|| Source::new(path))
    };
    let sources: Vec<Source> = files.into_iter().map(source).collect();
    let (detector, mut results) = run(py, threads, |monitor| {
        let recording = if sources.is_empty() {
            Recording::from_series_in(series)?
        } else {
            Recording::open(&sources, &read, monitor)?
        };
        let detector = match detector {
            Some(given) => given.0.clone(),
            None => crate::Detector::of(&recording)?,
        };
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

fn waveform(py: Python<'_>, strain: FittedStrain) -> Channels<'_> {
    let polarisations = [
        (column::H_PLUS.to_owned(), strain.plus),
        (column::H_CROSS.to_owned(), strain.cross),
    ];
    let errors = [
        (column::H_PLUS, strain.plus_error),
        (column::H_CROSS, strain.cross_error),
    ];
    let errors = errors.map(|(name, samples)| (format!("{name}{}", column::ERROR_OF), samples));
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
