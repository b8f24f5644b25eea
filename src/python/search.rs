//! The search, from arrays or files to columns and arrays.

use std::path::PathBuf;

use pyo3::IntoPyObjectExt;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use serde_json::json;

use super::bridge::{from_keywords, run, to_bytes};
use super::{Bytes, Channels, Detector};
use crate::search::table::{Cell, columns};
use crate::{Direction, Event, FittedStrain, GpsTime, Recording, Series, Source};

/// A channel's name, start, rate and samples.
type Array = (String, String, f64, PyBuffer<f64>);

#[derive(IntoPyObject)]
pub(super) struct Found<'py> {
    /// Each column's name, NumPy type and values.
    events: Vec<(String, &'static str, Vec<Bound<'py, PyAny>>)>,
    sky_maps: Vec<Bytes<'py>>,
    waveforms: Vec<Channels<'py>>,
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
    let series = |(name, start, rate_hz, samples): Array| {
        Ok(Series {
            name,
            start: start.parse()?,
            rate_hz,
            samples: samples.to_vec(py)?,
        })
    };
    let series = arrays.into_iter().map(series).collect::<PyResult<_>>()?;
    let source = |path: PathBuf| {
        let named = path.to_str().and_then(|text| text.parse().ok());
        named.unwrap_or_else(|| Source::new(path))
    };
    let sources: Vec<Source> = files.into_iter().map(source).collect();
    let (detector, mut results) = run(py, threads, |monitor| {
        let recording = if sources.is_empty() {
            Recording::from_series(series)?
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

    let blank = blank_event();
    let mut events = Vec::new();
    for (name, value) in columns(&detector) {
        let cells = results.events.iter().map(|e| to_python(py, value(e)));
        let values = cells.collect::<PyResult<_>>()?;
        events.push((name, numpy_type(&value(&blank)), values));
    }
    let (mut sky_maps, mut waveforms) = (Vec::new(), Vec::new());
    for event in results.events.drain(..) {
        py.check_signals()?;
        let details = event.sky_map.zip(event.waveform);
        let (map, strain) = details.expect("a search gives every event both");
        sky_maps.push(to_bytes(py, &map.probabilities()));
        waveforms.push(waveform(py, strain));
    }
    let account = json!({
        "settings": results.settings,
        "analysed": results.analysed,
        "left_out": results.left_out,
        "channels_lost": results.channels_lost,
    });
    Ok(Found {
        events,
        sky_maps,
        waveforms,
        account: account.to_string(),
    })
}

fn waveform(py: Python<'_>, strain: FittedStrain) -> Channels<'_> {
    let polarisations = [
        ("h_plus".to_owned(), strain.plus),
        ("h_cross".to_owned(), strain.cross),
    ];
    let series = polarisations.into_iter().chain(strain.channels);
    let series = series.map(|(name, samples)| (name, to_bytes(py, &samples)));
    (strain.start.as_f64(), strain.rate_hz, series.collect())
}

fn to_python(py: Python<'_>, cell: Cell) -> PyResult<Bound<'_, PyAny>> {
    match cell {
        Cell::Time(time) => time.as_f64().into_bound_py_any(py),
        Cell::Number(number) => number.into_bound_py_any(py),
        Cell::Count(count) => count.into_bound_py_any(py),
        Cell::Flag(flag) => flag.into_bound_py_any(py),
        Cell::Text(text) => text.into_bound_py_any(py),
    }
}

fn numpy_type(cell: &Cell) -> &'static str {
    match cell {
        Cell::Time(_) | Cell::Number(_) => "float64",
        Cell::Count(_) => "int64",
        Cell::Flag(_) => "bool",
        Cell::Text(_) => "str",
    }
}

/// Shows each column's type, which a table without rows needs too.
fn blank_event() -> Event {
    Event {
        time: GpsTime::default(),
        duration_s: 0.0,
        frequency_hz: 0.0,
        bandwidth_hz: 0.0,
        snr: 0.0,
        hrss: 0.0,
        ellipticity: 0.0,
        psi: 0.0,
        statistic: 0.0,
        rejection: None,
        false_alarm_rate_hz: None,
        louder_than_background: false,
        direction: Direction {
            theta: 0.0,
            phi: 0.0,
        },
        equatorial: None,
        areas_deg2: None,
        signal_energy: 0.0,
        null_energy: 0.0,
        sphere: None,
        network: None,
        peak_pixel: 0.0,
        pixels: 0,
        atoms: 0,
        sky_map: None,
        waveform: None,
        portrait: None,
    }
}
