//! A calibration, from arrays or files.

use std::path::PathBuf;

use pyo3::prelude::*;

use super::bridge::{from_keywords, run};
use super::data::Data;
use crate::calibrate::files::check_room;
use crate::{CalibrationSettings, Injection};

/// `settings` are JSON. Returns the JSON of the summary, and the text of the detector's file.
#[pyfunction]
pub(super) fn calibrate(
    py: Python<'_>,
    data: Data,
    settings: &str,
    pulses: Option<PathBuf>,
    out: Option<PathBuf>,
    threads: Option<usize>,
) -> PyResult<(String, String)> {
    let (data, mut settings) = (
        data.read(py)?,
        from_keywords::<CalibrationSettings>(settings)?,
    );
    run(py, threads, move |monitor| {
        out.as_deref().map_or(Ok(()), check_room)?;
        let pulses = pulses.as_deref().map(Injection::read_pulses);
        settings.pulses = pulses.transpose()?.unwrap_or_default();
        let (recording, detector, _) = data.open(monitor)?;
        let calibration = crate::calibrate(&recording, &detector, &settings, monitor)?;
        if let Some(out) = &out {
            calibration.write(out)?;
            crate::report(out)?;
        }
        let mut summary = serde_json::json!(calibration.summary);
        summary["fits"] = calibration.summary.after.fits().into();
        Ok((summary.to_string(), calibration.file))
    })
}
