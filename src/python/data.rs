//! A user's arrays or files, with the detector and the settings for them.

use std::path::PathBuf;

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use super::bridge::from_keywords;
use crate::{Detector, Monitor, ReadOptions, Recording, Result, SearchSettings, Series, Source};

/// A channel's name, start, rate, samples and unit.
type Array = (String, String, f64, PyBuffer<f64>, String);

/// It is `files` or, if there are none, `arrays`. `read` and `settings` are JSON.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(super) struct Data {
    arrays: Vec<Array>,
    files: Vec<PathBuf>,
    read: String,
    detector: Option<Py<super::Detector>>,
    settings: String,
}

/// The same, with nothing left that needs the interpreter.
pub(super) struct OwnedData {
    series: Vec<(Series, String)>,
    sources: Vec<Source>,
    read: ReadOptions,
    detector: Option<Detector>,
    settings: SearchSettings,
}

impl Data {
    pub(super) fn read(self, py: Python<'_>) -> PyResult<OwnedData> {
        let series = |(name, start, rate_hz, samples, unit): Array| {
            let series = Series {
                name,
                start: start.parse()?,
                rate_hz,
                samples: samples.to_vec(py)?,
            };
            Ok((series, unit))
        };
        let source = |path: PathBuf| {
            let named = path.to_str().and_then(|text| text.parse().ok());
            named.unwrap_or_else(|| Source::new(path))
        };
        Ok(OwnedData {
            read: from_keywords(&self.read)?,
            settings: from_keywords(&self.settings)?,
            series: self
                .arrays
                .into_iter()
                .map(series)
                .collect::<PyResult<_>>()?,
            sources: self.files.into_iter().map(source).collect(),
            detector: self.detector.map(|given| given.get().0.clone()),
        })
    }
}

impl OwnedData {
    pub(super) fn open(
        self,
        monitor: &dyn Monitor,
    ) -> Result<(Recording, Detector, SearchSettings)> {
        let recording = match self.sources.is_empty() {
            true => Recording::from_series_in(self.series)?,
            false => Recording::open(&self.sources, &self.read, monitor)?,
        };
        let detector = self.detector.map_or_else(|| Detector::of(&recording), Ok)?;
        Ok((recording, detector, self.settings))
    }
}
