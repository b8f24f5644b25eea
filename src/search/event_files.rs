//! The files that hold what does not fit in a table: sky maps, waveforms and pictures.

use serde::{Deserialize, Serialize};

use super::{Event, table};
use crate::compute::PixelMap;
use crate::io::fits::{Pixels, SkyMapFile, write_sky_map};
use crate::io::{atomic, npy};
use crate::reconstruct::Portrait;
use crate::store::{FORMAT, Store};
use crate::{Detector, GpsTime, Result};

/// The content of an event's `pixels.json`.
#[derive(Serialize, Deserialize)]
pub(crate) struct PortraitFile {
    pub(crate) format: u32,
    #[serde(flatten)]
    pub(crate) portrait: Portrait,
}

/// The paths of one event's files within the folder.
pub(crate) struct EventFiles {
    pub(crate) sky_map: String,
    pub(super) multi_order_map: String,
    pub(crate) waveform: String,
    pub(crate) portrait: String,
}

impl EventFiles {
    /// They are named by the time as `events.csv` has it, to the microsecond.
    pub(crate) fn at(time: GpsTime) -> Self {
        let name = |ending: &str| format!("events/{time:.6}-{ending}");
        Self {
            sky_map: name("skymap.fits.gz"),
            multi_order_map: name("skymap.multiorder.fits"),
            waveform: name("waveform.csv"),
            portrait: name("pixels.json"),
        }
    }

    pub(super) fn of(event: &Event) -> Self {
        Self::at(event.time)
    }

    pub(super) fn all(self) -> [String; 4] {
        [
            self.sky_map,
            self.multi_order_map,
            self.waveform,
            self.portrait,
        ]
    }
}

/// Drafts `event`'s map, waveform and pictures for part `unit`, frees them, and returns their names.
pub(super) fn draft(
    store: &Store,
    unit: usize,
    detector: &Detector,
    event: &mut Event,
    multi_order: bool,
) -> Result<Vec<String>> {
    let (files, mut names) = (EventFiles::of(event), Vec::new());
    let mut place = |name: String| {
        let path = store.draft(unit, &name);
        names.push(name);
        path
    };
    if let Some(map) = event.sky_map.take() {
        let instruments: Vec<String> = match &event.network {
            Some(network) => network.members.iter().map(|m| m.name.clone()).collect(),
            None => vec![detector.name().to_owned()],
        };
        let file = SkyMapFile {
            pixels: Pixels::Flat(&map.probabilities()),
            equatorial: map.is_equatorial(),
            time: event.time,
            instruments: &instruments,
        };
        write_sky_map(&place(files.sky_map), &file)?;
        if multi_order {
            let cells: Vec<_> = map.densities().collect();
            let pixels = Pixels::MultiOrder(&cells);
            write_sky_map(
                &place(files.multi_order_map),
                &SkyMapFile { pixels, ..file },
            )?;
        }
    }
    if let Some(waveform) = event.waveform.take() {
        table::write_waveform(&place(files.waveform), &waveform)?;
    }
    if let Some(portrait) = event.portrait.take() {
        let file = PortraitFile {
            format: FORMAT,
            portrait,
        };
        atomic::write_with(&place(files.portrait), |out| {
            Ok(serde_json::to_writer(out, &file)?)
        })?;
    }
    Ok(names)
}

/// Drafts a map of an exhaustive scan, and returns the names. They give the first pixel's time and
/// frequency, and the layer spacing.
pub(super) fn draft_map(store: &Store, unit: usize, map: &PixelMap) -> Result<Vec<String>> {
    let stem = format!("{}-{}Hz-by-{}Hz", map.start, map.first_hz, map.spacing_hz);
    let names = ["energy", "likelihood", "direction"].map(|name| format!("maps/{stem}-{name}.npy"));
    let shape = [map.layers, map.energy.len() / map.layers];
    npy::write(&store.draft(unit, &names[0]), &shape, &map.energy)?;
    if map.likelihood.is_empty() {
        return Ok(names[..1].to_vec());
    }
    npy::write(&store.draft(unit, &names[1]), &shape, &map.likelihood)?;
    npy::write(&store.draft(unit, &names[2]), &shape, &map.direction)?;
    Ok(names.to_vec())
}
