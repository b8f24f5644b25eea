//! Gives the columns of a file their names and times, whatever its format.

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::calibration::Stated;
use super::clock::Stamps;
use super::column::{Column, Timing};
use super::masks::Role;
use super::naming;
use super::options::ReadOptions;
use super::store::{Caches, Piece};
use crate::io::units::Quantity;
use crate::{Error, GpsTime, Monitor, Result};

/// What the readers of all files of a recording share.
pub(in crate::io) struct Scan<'a> {
    pub options: &'a ReadOptions,
    pub monitor: &'a dyn Monitor,
    pub caches: &'a Caches,
    /// Holds the samples of every table and every compressed `.npz` array.
    pub(in crate::io) spool: Option<Arc<Mutex<File>>>,
    used_rate: bool,
    used_start: bool,
}

impl<'a> Scan<'a> {
    pub(in crate::io) fn new(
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

    pub fn spool(&mut self) -> Result<Arc<Mutex<File>>> {
        let spool = match self.spool.take() {
            Some(spool) => spool,
            None => Arc::new(Mutex::new(super::store::new_spool()?)),
        };
        Ok(Arc::clone(self.spool.insert(spool)))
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

    pub(in crate::io) fn warn_of_unused_options(&self) {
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
