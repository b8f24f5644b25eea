//! The files that hold what does not fit in a table: sky maps, waveforms and pictures.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Event;
use super::pipeline::PixelMap;
use super::stored::FORMAT;
use super::table::{Cell, write_csv};
use crate::io::fits::{SkyMapFile, write_sky_map};
use crate::io::{atomic, npy};
use crate::reconstruct::Portrait;
use crate::{Detector, Result};

/// The content of an event's `pixels.json`.
#[derive(Serialize, Deserialize)]
pub(crate) struct PortraitFile {
    pub(crate) format: u32,
    #[serde(flatten)]
    pub(crate) portrait: Portrait,
}

/// Where one event's files are.
pub(crate) struct EventFiles {
    pub(crate) sky_map: PathBuf,
    pub(crate) waveform: PathBuf,
    pub(crate) portrait: PathBuf,
}

impl EventFiles {
    /// `time` is as `events.csv` has it, to the microsecond.
    pub(crate) fn new(dir: &Path, time: &str) -> Self {
        let path = |ending: &str| dir.join("events").join(format!("{time}-{ending}"));
        Self {
            sky_map: path("skymap.fits.gz"),
            waveform: path("waveform.csv"),
            portrait: path("pixels.json"),
        }
    }

    fn of(dir: &Path, event: &Event) -> Self {
        Self::new(dir, &Cell::Time(event.time).to_string())
    }
}

/// Writes `event`'s map, waveform and pictures, and frees them.
pub(super) fn store(dir: &Path, detector: &Detector, event: &mut Event) -> Result<()> {
    let files = EventFiles::of(dir, event);
    if let Some(map) = event.sky_map.take() {
        let instruments: Vec<String> = match &event.network {
            Some(network) => network
                .members
                .iter()
                .map(|member| member.name.clone())
                .collect(),
            None => vec![detector.name().to_owned()],
        };
        let file = SkyMapFile {
            nside: map.nside(),
            probability: &map.probabilities(),
            equatorial: map.is_equatorial(),
            time: event.time,
            instruments: &instruments,
        };
        write_sky_map(&files.sky_map, &file)?;
    }
    if let Some(waveform) = event.waveform.take() {
        let channels = waveform
            .channels
            .iter()
            .map(|(name, series)| (name.as_str(), series));
        let series: Vec<_> = [("h_plus", &waveform.plus), ("h_cross", &waveform.cross)]
            .into_iter()
            .chain(channels)
            .collect();
        let row = |index: usize| {
            let time = Cell::Text((waveform.start + index as f64 / waveform.rate_hz).to_string());
            std::iter::once(time).chain(
                series
                    .iter()
                    .map(move |(_, values)| Cell::Number(values[index])),
            )
        };
        let header = std::iter::once("time").chain(series.iter().map(|(name, _)| *name));
        write_csv(&files.waveform, header, (0..waveform.plus.len()).map(row))?;
    }
    if let Some(portrait) = event.portrait.take() {
        let file = PortraitFile {
            format: FORMAT,
            portrait,
        };
        atomic::write_with(&files.portrait, |out| {
            Ok(serde_json::to_writer(out, &file)?)
        })?;
    }
    Ok(())
}

/// Removes the files of a `repeat`, unless one of the events that are `kept` has the same name.
pub(super) fn discard(dir: &Path, repeat: &Event, kept: &[Event]) {
    let files = EventFiles::of(dir, repeat);
    if kept
        .iter()
        .all(|event| EventFiles::of(dir, event).sky_map != files.sky_map)
    {
        for path in [files.sky_map, files.waveform, files.portrait] {
            // One that stays does no harm: nothing refers to it.
            let _ = fs::remove_file(path);
        }
    }
}

/// Writes the maps of an exhaustive scan. A name gives the first pixel's time and frequency, and
/// the layer spacing.
pub(super) fn store_maps(dir: &Path, maps: &[PixelMap]) -> Result<()> {
    for map in maps {
        let stem = format!("{}-{}Hz-by-{}Hz", map.start, map.first_hz, map.spacing_hz);
        let path = |name: &str| dir.join("maps").join(format!("{stem}-{name}.npy"));
        let shape = [map.layers, map.likelihood.len() / map.layers];
        npy::write(&path("likelihood"), &shape, &map.likelihood)?;
        npy::write(&path("direction"), &shape, &map.direction)?;
    }
    Ok(())
}
