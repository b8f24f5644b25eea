//! `sphereburst._native`, the private half of the Python package in `python/`.
//!
//! Arrays leave as `bytearray`s, which NumPy wraps without a copy, so nothing here depends on
//! NumPy's version.

mod bridge;
mod calibrate;
mod data;
mod likelihood;
mod search;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::campaign::Campaign;
use crate::{CampaignOptions, Injection, Result, SimulationSettings};
use bridge::{from_json, run, to_bytes};

type Bytes<'py> = Bound<'py, PyByteArray>;
/// The start, the rate and the named series.
type Channels<'py> = (f64, f64, Vec<(String, Bytes<'py>)>);

#[pyclass(frozen, module = "sphereburst._native")]
struct Detector(crate::Detector);

#[pymethods]
impl Detector {
    /// `spec` is the JSON of a name, or of a file's keys.
    #[new]
    fn new(spec: &str) -> PyResult<Self> {
        let spec = from_json("detector", spec)?;
        Ok(Self(crate::Detector::changed(
            &spec,
            Path::new(""),
            &Default::default(),
        )?))
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn channels(&self) -> Vec<String> {
        let members = self.0.members().iter();
        members.flat_map(|m| m.recorded_channels()).collect()
    }

    /// The elements of a matrix at every frequency, and its shape.
    fn matrices<'py>(
        &self,
        py: Python<'py>,
        kind: &str,
        frequencies_hz: Vec<f64>,
    ) -> PyResult<(Bytes<'py>, (usize, usize))> {
        let matrix = match kind {
            "response" => crate::Detector::response_matrix,
            "current_noise" => crate::Detector::current_noise_matrix,
            "transfer" => crate::Detector::transfer_matrix,
            "mode_noise" => crate::Detector::mode_noise_matrix,
            _ => unreachable!("the package asks for no `{kind}`"),
        };
        // The shape is the same at any frequency, and is needed even if there is none.
        let sample = matrix(&self.0, self.0.default_band_hz()[0])?;
        let mut elements = Vec::new();
        for batch in frequencies_hz.chunks(256) {
            py.check_signals()?;
            py.detach(|| -> Result<()> {
                for &frequency_hz in batch {
                    elements.extend(matrix(&self.0, frequency_hz)?.concat());
                }
                Ok(())
            })?;
        }
        Ok((to_bytes(py, &elements), (sample.len(), sample[0].len())))
    }
}

/// The keywords of `sphereburst.simulate`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct SimulationKeywords {
    duration_s: f64,
    start: Option<String>,
    rate_hz: Option<f64>,
    seed: u64,
    noise: bool,
    injections: Option<PathBuf>,
}

/// Also lists what was injected in `injected`.
#[pyfunction]
fn simulate<'py>(
    py: Python<'py>,
    detector: &Detector,
    keywords: SimulationKeywords,
    injected: PathBuf,
    threads: Option<usize>,
) -> PyResult<Channels<'py>> {
    let simulated = run(py, threads, |monitor| {
        let start = keywords.start.as_deref().map(str::parse).transpose()?;
        let injections = keywords.injections.as_deref().map(Injection::read_table);
        let settings = SimulationSettings {
            duration_s: keywords.duration_s,
            start: start.unwrap_or(SimulationSettings::DEFAULT_START),
            rate_hz: keywords.rate_hz,
            seed: keywords.seed,
            noise: keywords.noise,
            injections: injections.transpose()?.unwrap_or_default(),
        };
        let simulated = crate::simulate(&detector.0, &settings, monitor)?;
        crate::simulate::write_table(&injected, &detector.0, &simulated.bursts)?;
        Ok(simulated)
    })?;
    let channels = simulated.channels.into_iter();
    let channels = channels.map(|(name, samples)| (name, to_bytes(py, &samples)));
    Ok((
        simulated.start.as_f64(),
        simulated.rate_hz,
        channels.collect(),
    ))
}

/// `source` is a file, or a name to blame and the JSON of what a file would hold. Returns the tables' names.
#[pyfunction]
fn campaign(
    py: Python<'_>,
    source: (PathBuf, Option<String>),
    out: PathBuf,
    overwrite: bool,
    backend: &str,
    gpu: Option<String>,
    threads: Option<usize>,
) -> PyResult<Vec<&'static str>> {
    let (config, keys) = source;
    let options = CampaignOptions {
        overwrite,
        backend: from_json("backend", backend)?,
        gpu,
    };
    run(py, threads, |monitor| {
        let campaign = match keys {
            Some(keys) => Campaign::new(from_json("config", &keys)?, &config, &options, monitor),
            None => Campaign::read(&config, &options, monitor),
        };
        campaign?.complete(&out, overwrite, monitor)
    })?;
    Ok(tables_in(&out))
}

#[pyfunction]
fn combine(
    py: Python<'_>,
    dirs: Vec<PathBuf>,
    out: PathBuf,
    overwrite: bool,
) -> PyResult<Vec<&'static str>> {
    run(py, None, |monitor| {
        crate::combine(&dirs, &out, overwrite, monitor)
    })?;
    Ok(tables_in(&out))
}

/// The results of another release, which are left as they are, may have fewer than ours.
fn tables_in(out: &Path) -> Vec<&'static str> {
    use crate::search::table::{EVENTS, NOISE, SLIDES};
    let names = crate::campaign::tables::FILES.into_iter();
    let names = names.chain([EVENTS, NOISE, SLIDES]);
    names.filter(|name| out.join(name).exists()).collect()
}

#[pyfunction]
fn report(py: Python<'_>, dir: PathBuf) -> PyResult<PathBuf> {
    run(py, None, |_| crate::report(dir))
}

#[pyfunction]
fn command(py: Python<'_>, args: Vec<OsString>) -> u8 {
    py.detach(|| crate::cli::run(args))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::likelihood::{likelihood_maps, sky_likelihood};
    #[pymodule_export]
    use super::{
        Detector, calibrate::calibrate, campaign, combine, command, report, search::export,
        search::search, simulate,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
