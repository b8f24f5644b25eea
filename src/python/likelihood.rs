//! The likelihood's maps, as arrays.

use pyo3::prelude::*;

use super::Bytes;
use super::bridge::{run, to_bytes};
use super::data::Data;
use crate::{Direction, GpsTime, Result, Span};

#[derive(IntoPyObject)]
pub(super) struct Map<'py> {
    resolution_hz: f64,
    nside: u32,
    frequencies_hz: Vec<f64>,
    times: Bytes<'py>,
    energy: Bytes<'py>,
    likelihood: Bytes<'py>,
    healpix: Bytes<'py>,
    /// θ and φ of each pixel, in single precision.
    angles: Bytes<'py>,
}

#[derive(IntoPyObject)]
pub(super) struct Sky<'py> {
    nside: u32,
    energy: f64,
    frequencies_hz: Vec<f64>,
    times: Bytes<'py>,
    likelihood: Bytes<'py>,
    angles: Bytes<'py>,
}

fn span((start, end): (String, String)) -> Result<Span> {
    Ok(Span::new(start.parse()?, end.parse()?))
}

fn seconds<'py>(py: Python<'py>, times: &[GpsTime]) -> Bytes<'py> {
    to_bytes(py, &Vec::from_iter(times.iter().map(|time| time.as_f64())))
}

fn angles(
    py: Python<'_>,
    count: usize,
    direction: impl Fn(usize) -> Option<Direction>,
) -> Bytes<'_> {
    let both =
        |index| direction(index).map_or([f32::NAN; 2], |own| [own.theta as f32, own.phi as f32]);
    to_bytes(py, &Vec::from_iter((0..count).map(both)))
}

#[pyfunction]
pub(super) fn likelihood_maps<'py>(
    py: Python<'py>,
    data: Data,
    times: Option<(String, String)>,
    threads: Option<usize>,
) -> PyResult<Vec<Map<'py>>> {
    let (data, span) = (data.read(py)?, times.map(span).transpose()?);
    let maps = run(py, threads, |monitor| {
        let (recording, detector, settings) = data.open(monitor)?;
        crate::likelihood_maps(&recording, &detector, &settings, span, monitor)
    })?;
    let map = |own: crate::LikelihoodMap| Map {
        angles: angles(py, own.healpix.len(), |index| own.direction(index)),
        times: seconds(py, &own.times),
        energy: to_bytes(py, &own.energy),
        likelihood: to_bytes(py, &own.likelihood),
        healpix: to_bytes(py, &own.healpix),
        resolution_hz: own.resolution_hz,
        nside: own.nside,
        frequencies_hz: own.frequencies_hz,
    };
    Ok(maps.into_iter().map(map).collect())
}

#[pyfunction]
pub(super) fn sky_likelihood<'py>(
    py: Python<'py>,
    data: Data,
    times: (String, String),
    band_hz: [f64; 2],
    resolution_hz: f64,
    threads: Option<usize>,
) -> PyResult<Sky<'py>> {
    let (data, region) = (data.read(py)?, (span(times)?, band_hz));
    let sky = run(py, threads, |monitor| {
        let (recording, detector, settings) = data.open(monitor)?;
        crate::sky_likelihood(
            &recording,
            &detector,
            &settings,
            region,
            resolution_hz,
            monitor,
        )
    })?;
    Ok(Sky {
        angles: angles(py, sky.likelihood.len(), |index| sky.direction(index)),
        times: seconds(py, &sky.times),
        likelihood: to_bytes(py, &sky.likelihood),
        nside: sky.nside,
        energy: sky.energy,
        frequencies_hz: sky.frequencies_hz,
    })
}
