//! Finds out what one file holds, whatever its format.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::calibration::{Calibration, Stated};
use super::clock::Stamps;
use super::masks::Role;
use super::naming::{self, Origin};
use super::store::{Caches, Piece, Store};
use super::{ReadOptions, Source, text};
use crate::io::units::{Quantity, is_time_name};
use crate::io::{gwf, hdf5, npy, npz};
use crate::{Error, GpsTime, Monitor, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Hdf5,
    Gwf,
    Npy,
    Npz,
    Text,
}

impl Format {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Hdf5 => "hdf5",
            Self::Gwf => "gwf",
            Self::Npy => "npy",
            Self::Npz => "npz",
            Self::Text => "text",
        }
    }
}

/// What the readers of all files of a recording share.
pub(in crate::io) struct Scan<'a> {
    pub options: &'a ReadOptions,
    pub monitor: &'a dyn Monitor,
    pub caches: &'a Caches,
    pub(super) frames: gwf::Catalogue,
    /// Holds the samples of every table and every compressed `.npz` array.
    spool: Option<Arc<Mutex<File>>>,
    used_rate: bool,
    used_start: bool,
}

/// An array that carries no times of its own.
pub(in crate::io) struct Column {
    pub name: Option<String>,
    pub full_scale: Option<(f64, f64)>,
    pub calibration: Calibration,
    pub store: Arc<dyn Store>,
}

impl Store for Column {
    fn read(&self, first: u64, out: &mut [f64], caches: &Caches) -> Result<()> {
        self.store.read(first, out, caches)?;
        self.calibration.apply(out);
        Ok(())
    }
}

impl Column {
    /// All of its `len` values.
    pub fn values(&self, len: u64) -> Result<Vec<f64>> {
        let mut values = vec![0.0; len as usize];
        self.read(0, &mut values, &Caches::default())?;
        Ok(values)
    }

    pub fn is_time(&self) -> bool {
        self.name.as_deref().is_some_and(is_time_name)
    }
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
            frames: gwf::Catalogue::default(),
            spool: None,
            used_rate: false,
            used_start: false,
        }
    }

    pub fn spool(&mut self) -> Result<Arc<Mutex<File>>> {
        let spool = match self.spool.take() {
            Some(spool) => spool,
            None => Arc::new(Mutex::new(super::store::new_spool()?)),
        };
        Ok(Arc::clone(self.spool.insert(spool)))
    }

    /// The pieces of `source`, named after their detector where that is known. Frames go into
    /// `self.frames` instead.
    pub(super) fn file(
        &mut self,
        source: &Source,
        format: Format,
        size: u64,
    ) -> Result<Vec<Piece>> {
        let path: Arc<Path> = source.path.as_path().into();
        let pieces = match format {
            Format::Gwf if self.frames.add(source, self.monitor)? => return Ok(Vec::new()),
            Format::Gwf => Ok(Vec::new()),
            Format::Hdf5 => hdf5::arrays(&path).and_then(|arrays| arrays.pieces(&path, self)),
            Format::Npy => npy::pieces(&path, size, self),
            Format::Npz => npz::pieces(&path, size, self),
            Format::Text => text::pieces(&path, self),
        };
        let mut pieces = pieces.map_err(|error| error.in_file(&path))?;
        pieces.retain(|piece| piece.len > 0);
        if !pieces.iter().any(|piece| piece.role == Role::Signal) {
            let remedy = "Give a recording in HDF5, GWF, MATLAB or NumPy format, or as a table";
            return Err(Error::input(&path, "it holds no time series", remedy));
        }
        let names: Vec<&str> = pieces.iter().map(|piece| &*piece.name).collect();
        let names = naming::assign_detector(&names, &Origin::of(source), &path, self.monitor);
        let named = |(piece, name): (Piece, Option<String>)| {
            Some(Piece {
                name: name?,
                ..piece
            })
        };
        Ok(pieces.into_iter().zip(names).filter_map(named).collect())
    }

    /// Names `columns` that have no names: `time` if the first rises steadily, and then `I0`, `I1`
    /// and so on, or `strain` if only one is left.
    pub fn name_columns(&self, columns: &mut [Column], len: u64) -> Result<()> {
        let signals = match columns {
            [first, rest @ ..] if first.name.is_none() && !rest.is_empty() => {
                let (store, caches) = (&*first.store, self.caches);
                if (Stamps { store, len, caches }).rise()? {
                    first.name = Some("time".into());
                    rest
                } else {
                    columns
                }
            }
            _ => columns,
        };
        let is_single = signals.len() == 1;
        for (index, column) in signals.iter_mut().enumerate() {
            let name = || {
                if is_single {
                    "strain".into()
                } else {
                    format!("I{index}")
                }
            };
            column.name.get_or_insert_with(name);
        }
        Ok(())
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
        self.name_columns(&mut columns, len)?;
        let (rate_hz, runs) = if let Some(index) = columns.iter().position(Column::is_time) {
            let (store, caches) = (&columns.remove(index), self.caches);
            let unit = &store.calibration.unit;
            if !matches!(unit, Stated::Nothing | Stated::Known(Quantity::Time)) {
                let unit = unit.name().unwrap_or_default();
                let cause =
                    format!("its times are in `{unit:.60}`, which is no known unit of time");
                return Err(Error::invalid(cause, Quantity::Time.remedy()));
            }
            Stamps { store, len, caches }.fit()?
        } else {
            (self.rate(timing)?, vec![(0..len, self.start(path, timing))])
        };
        let mut pieces = Vec::new();
        for column in &columns {
            pieces.extend(runs.iter().map(|(rows, start)| Piece {
                name: column.name.clone().unwrap_or_default(),
                role: Role::Signal,
                path: Arc::clone(path),
                start: *start,
                rate_hz,
                len: rows.end - rows.start,
                full_scale: column.full_scale,
                calibration: column.calibration.clone(),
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
                "it states no sample rate, and has no column `time`",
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

/// The format, judged by content.
pub(super) fn identify(path: &Path) -> std::io::Result<Format> {
    // Opening a pipe would block, and its start could not be read twice.
    if !path.metadata()?.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut head = Vec::new();
    File::open(path)?.take(512).read_to_end(&mut head)?;
    Ok(if head.starts_with(gwf::MAGIC) {
        Format::Gwf
    } else if head.starts_with(npy::MAGIC) {
        Format::Npy
    } else if npz::starts(&head) {
        Format::Npz
    } else if hdf5::is_hdf5(path)? {
        Format::Hdf5
    } else {
        Format::Text
    })
}
