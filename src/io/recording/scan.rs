//! Finds out what one file holds, whatever its format.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::clock::Stamps;
use super::store::{Caches, Piece, Role, Store};
use super::{Input, ReadOptions, Source, naming, text};
use crate::io::{gwf, hdf5, npy};
use crate::{Error, GpsTime, Monitor, Result};

const TIME_NAMES: [&str; 7] = [
    "time",
    "times",
    "t",
    "gps",
    "gpstime",
    "seconds",
    "timestamp",
];

/// What the readers of all files of a recording share.
pub(in crate::io) struct Scan<'a> {
    options: &'a ReadOptions,
    pub monitor: &'a dyn Monitor,
    pub caches: &'a Caches,
    /// Holds the samples of every text table.
    pub(super) spool: Option<Arc<Mutex<File>>>,
    used_rate: bool,
    used_start: bool,
}

/// An array that carries no times of its own.
pub(in crate::io) struct Column {
    pub name: Option<String>,
    pub full_scale: Option<(f64, f64)>,
    pub store: Arc<dyn Store>,
}

impl Column {
    pub fn is_time(&self) -> bool {
        self.name.as_deref().is_some_and(is_time_name)
    }
}

/// Accepts a unit only if it is seconds: `Time (s)`, but not `time [ms]`.
pub(in crate::io) fn is_time_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase().replace(' ', "");
    let mut units = ["(s)", "[s]", "/s", "_s", "(gps)", "_gps"].into_iter();
    let bare = units.find_map(|unit| name.strip_suffix(unit));
    TIME_NAMES.contains(&bare.unwrap_or(&name).replace(['_', '-'], "").as_str())
}

/// What a file says about the times of its columns.
#[derive(Clone, Copy, Default)]
pub(in crate::io) struct Timing {
    pub rate_hz: Option<f64>,
    pub start: Option<GpsTime>,
}

impl<'a> Scan<'a> {
    pub(super) fn new(
        options: &'a ReadOptions,
        monitor: &'a dyn Monitor,
        caches: &'a Caches,
    ) -> Self {
        Self {
            options,
            monitor,
            caches,
            spool: None,
            used_rate: false,
            used_start: false,
        }
    }

    /// The pieces of `source`, named after their detector where that is known.
    pub(super) fn file(&mut self, source: &Source) -> Result<(Input, Vec<Piece>)> {
        let path: Arc<Path> = source.path.as_path().into();
        let (format, size_bytes) = identify(&path).map_err(Error::io("read", &path))?;
        let pieces = match format {
            "hdf5" => hdf5::pieces(&path, size_bytes, self),
            "gwf" => gwf::pieces(&path, self.monitor),
            "npy" => npy::pieces(&path, size_bytes, self),
            _ => text::pieces(&path, self),
        };
        let mut pieces = pieces.map_err(|error| error.in_file(&path))?;
        pieces.retain(|p| p.len > 0 && (p.role == Role::Signal || !self.options.ignore_quality));
        if !pieces.iter().any(|piece| piece.role == Role::Signal) {
            let remedy = "Give a recording in HDF5, GWF or NumPy format, or as a table";
            return Err(Error::input(&path, "it holds no time series", remedy));
        }
        naming::assign_detector(&mut pieces, source, self.monitor);
        let input = Input {
            path: source.path.clone(),
            format,
            size_bytes,
        };
        Ok((input, pieces))
    }

    /// Pieces from `columns` of `len` rows, timed by one of them, by `timing` or by the options.
    pub fn columns(
        &mut self,
        path: &Arc<Path>,
        mut columns: Vec<Column>,
        len: u64,
        timing: Timing,
    ) -> Result<Vec<Piece>> {
        if len == 0 {
            return Ok(Vec::new());
        }
        let caches = self.caches;
        let time = match &columns[..] {
            [first, _, ..] if first.name.is_none() => {
                let store = &*first.store;
                Stamps { store, len, caches }.rise()?.then_some(0)
            }
            _ => columns.iter().position(Column::is_time),
        };
        let (rate_hz, runs) = if let Some(index) = time {
            let store = &*columns.remove(index).store;
            Stamps { store, len, caches }.fit()?
        } else {
            (self.rate(timing)?, vec![(0..len, self.start(path, timing))])
        };
        let mut pieces = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            let name = column.name.clone().unwrap_or_else(|| match columns.len() {
                1 => "strain".into(),
                _ => format!("I{index}"),
            });
            pieces.extend(runs.iter().map(|(rows, start)| Piece {
                name: name.clone(),
                role: Role::Signal,
                path: Arc::clone(path),
                start: *start,
                rate_hz,
                len: rows.end - rows.start,
                full_scale: column.full_scale,
                store: Arc::clone(&column.store),
                offset: rows.start,
            }));
        }
        Ok(pieces)
    }

    fn rate(&mut self, timing: Timing) -> Result<f64> {
        self.used_rate |= timing.rate_hz.is_none();
        timing.rate_hz.or(self.options.rate_hz).ok_or_else(|| {
            Error::invalid(
                "it states no sample rate, and has no column `time` in seconds",
                "Give --sample-rate HZ, and --data-start GPS for the first sample",
            )
        })
    }

    fn start(&mut self, path: &Path, timing: Timing) -> GpsTime {
        self.used_start |= timing.start.is_none();
        let start = timing.start.or(self.options.start);
        start
            .or_else(|| naming::start_in_name(path))
            .unwrap_or_else(|| {
                self.monitor.warn(&format!(
                    "{} states no start time, so times count from 0. Set it with --data-start.",
                    path.display()
                ));
                GpsTime::default()
            })
    }

    pub(super) fn warn_of_unused_options(&self) {
        let rate = self.options.rate_hz.is_some() && !self.used_rate;
        let start = self.options.start.is_some() && !self.used_start;
        for (unused, option) in [(rate, "--sample-rate"), (start, "--data-start")] {
            if unused {
                let message = format!("{option} is ignored: the files state their own times.");
                self.monitor.warn(&message);
            }
        }
    }
}

/// The format, judged by content, and the size.
fn identify(path: &Path) -> std::io::Result<(&'static str, u64)> {
    // Opening a pipe would block, and its start could not be read twice.
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut file = File::open(path)?;
    let mut starts_with = |position: u64, magic: &[u8]| -> std::io::Result<bool> {
        let mut head = Vec::new();
        file.seek(SeekFrom::Start(position))?;
        file.by_ref()
            .take(magic.len() as u64)
            .read_to_end(&mut head)?;
        Ok(head == magic)
    };
    let signatures = [
        ("gwf", 0, gwf::MAGIC),
        ("npy", 0, npy::MAGIC),
        ("hdf5", 0, hdf5::MAGIC),
        // After a user block, as MATLAB writes.
        ("hdf5", 512, hdf5::MAGIC),
    ];
    for (format, position, magic) in signatures {
        if starts_with(position, magic)? {
            return Ok((format, metadata.len()));
        }
    }
    Ok(("text", metadata.len()))
}
