//! Finds the time series among the named arrays of an HDF5, MATLAB or `.npz` file.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::calibration::Calibration;
use super::column::{Column, MAX_CHANNELS, Timing, too_many_channels};
use super::masks::Role;
use super::notes::{Notes, scopes, split_location};
use super::scan::Scan;
use super::store::Piece;
use super::stretches::{gps_in, name_stretches};
use crate::io::field::plain_name;
use crate::io::units::{Quantity, Unit, is_time_name, split_heading};
use crate::{Error, Result};

const SPECTRUM_NAMES: [&str; 7] = [
    "freq",
    "freqs",
    "frequency",
    "frequencies",
    "psd",
    "asd",
    "spectrum",
];
const REASONS_SHOWN: usize = 5;

pub(in crate::io) struct Array {
    /// Such as `run/I0`.
    pub location: String,
    /// The channel's name, if it has one column.
    pub name: String,
    pub role: Role,
    pub len: u64,
    /// One without a name, the lines of a matrix, or named fields. What is wrong with an array
    /// matters only if it is a time series.
    pub columns: Result<Vec<Column>>,
}

#[derive(Default)]
pub(in crate::io) struct Arrays {
    pub arrays: Vec<Array>,
    pub notes: Notes,
    /// Why other contents are no time series, as in "`sky` has 3 dimensions".
    pub passed_over: Vec<String>,
}

impl Arrays {
    /// Arrays with a rate of their own are the time series, and beside them the others are notes
    /// of some kind. Otherwise times come from a column or array of them, or from the nearest
    /// group that states a rate, or from the options.
    pub fn pieces(mut self, path: &Arc<Path>, scan: &mut Scan) -> Result<Vec<Piece>> {
        let mut arrays = std::mem::take(&mut self.arrays);
        arrays.retain(|array| {
            let reason = self.why_no_series(array);
            (self.passed_over).extend(reason.iter().map(|r| format!("`{}` {r}", array.location)));
            reason.is_none()
        });
        if arrays.len() > MAX_CHANNELS {
            return Err(too_many_channels());
        }
        let is_timed = |array: &Array| self.notes.states_rate(&array.location);
        let any_timed = arrays.iter().any(is_timed);
        arrays.retain(|array| {
            if any_timed {
                is_timed(array)
            } else {
                array.len > 1
            }
        });
        let (clocks, mut arrays): (Vec<Array>, _) =
            (arrays.into_iter()).partition(|array| !any_timed && array.is_clock());
        if !any_timed {
            self.keep_series(&mut arrays, &clocks, path, scan);
        }
        let (is_alone, mut pieces) = (arrays.len() == 1, Vec::new());
        // Arrays with one clock are timed together, so that it is read once.
        let mut clocked: BTreeMap<usize, Vec<Column>> = BTreeMap::new();
        for array in arrays {
            let (len, role, clock) = (array.len, array.role, array.clock(&clocks));
            let location = array.location.clone();
            let columns = self.named_columns(array, is_alone, scan)?;
            match (columns.iter().any(Column::is_time), clock) {
                (false, Some(clock)) => clocked.entry(clock).or_default().extend(columns),
                (has_times, _) => {
                    let timing = match has_times {
                        true => Timing::default(),
                        false => self.timing(&location, scan)?,
                    };
                    let found = scan.columns(path, columns, len, timing)?;
                    pieces.extend(found.into_iter().map(|piece| Piece { role, ..piece }));
                }
            }
        }
        for (index, mut clock) in clocks.into_iter().enumerate() {
            if let Some(columns) = clocked.remove(&index) {
                let len = clock.len;
                clock.name = "time".into();
                let mut all = self.named_columns(clock, true, scan)?;
                all.extend(columns);
                pieces.extend(scan.columns(path, all, len, Timing::default())?);
            }
        }
        name_stretches(&mut pieces);
        if pieces.is_empty() && !self.passed_over.is_empty() {
            self.passed_over.truncate(REASONS_SHOWN);
            return Err(Error::invalid(
                format!("it holds no time series ({})", self.passed_over.join("; ")),
                "Save real samples against time: an array for each channel, or a matrix of them",
            ));
        }
        Ok(pieces)
    }

    fn why_no_series(&self, array: &Array) -> Option<String> {
        let (notes, location) = (&self.notes, &*array.location);
        let quantity = |unit: &str| Unit::parse(unit).map(|unit| unit.quantity);
        let name = plain_name(split_heading(split_location(location).1).0);
        match notes.axis_unit(location) {
            Some(unit) if quantity(unit) != Some(Quantity::Time) => {
                Some(format!("has an axis in `{unit:.60}`"))
            }
            _ if notes.has(location, &["dy", "y0", "yindex"]) => Some("has two axes".into()),
            _ if notes.has(location, &["deltaf", "df"]) || SPECTRUM_NAMES.contains(&&*name) => {
                Some("is part of a spectrum".into())
            }
            _ => None,
        }
    }

    /// Keeps the arrays that have times. Of those with only a rate, or nothing, the longest count.
    fn keep_series(&self, arrays: &mut Vec<Array>, clocks: &[Array], path: &Path, scan: &Scan) {
        let rate_scope = |array: &Array| {
            let mut scopes = scopes(&array.location);
            scopes
                .find(|s| self.notes.states_rate(s))
                .map(str::to_owned)
        };
        let mut longest: BTreeMap<Option<String>, u64> = BTreeMap::new();
        for array in arrays.iter() {
            let len = longest.entry(rate_scope(array)).or_default();
            *len = array.len.max(*len);
        }
        // A short table with times, as of events, stands beside the samples and not for them.
        let has_times = |array: &Array| {
            let is_longest = array.len == longest[&rate_scope(array)];
            array.clock(clocks).is_some() || (array.has_time_field() && is_longest)
        };
        let any_has_times = arrays
            .iter()
            .any(|a| has_times(a) || rate_scope(a).is_some());
        arrays.retain(|array| {
            let scope = rate_scope(array);
            let reason = match array.len == longest[&scope] {
                _ if has_times(array) => return true,
                true if scope.is_some() || !any_has_times => return true,
                true => "nothing gives its times",
                false => "it is shorter than other arrays",
            };
            let (path, name) = (path.display(), &array.location);
            (scan.monitor).warn(&format!("{path}: `{name}` is ignored: {reason}."));
            false
        });
    }

    /// The array's own timing, completed by its groups where the options say nothing.
    fn timing(&self, location: &str, scan: &Scan) -> Result<Timing> {
        let mut timing = self.notes.timing(location)?;
        for scope in scopes(location).skip(1) {
            let needs_rate = timing.rate_hz.or(scan.options.rate_hz).is_none();
            let needs_start = timing.start.or(scan.options.start).is_none();
            if needs_rate || needs_start {
                let outer = self.notes.timing(scope)?;
                timing.rate_hz = timing.rate_hz.or(outer.rate_hz.filter(|_| needs_rate));
                timing.start = timing.start.or(outer.start.filter(|_| needs_start));
            }
        }
        let named = location.split('/').find_map(gps_in);
        timing.start = timing
            .start
            .or(named.filter(|_| scan.options.start.is_none()));
        Ok(timing)
    }

    /// The columns of `array`, with their channels' names and their units.
    fn named_columns(&self, array: Array, is_alone: bool, scan: &Scan) -> Result<Vec<Column>> {
        let (notes, location) = (&self.notes, &*array.location);
        let (group, own_name) = split_location(location);
        let mut columns = array.columns?;
        let is_plain = matches!(&columns[..], [only] if only.name.is_none());
        scan.name_columns(&mut columns, array.len)?;
        // One unit for each column, or one for all that are not times.
        let units: Vec<&str> = notes
            .unit(location)
            .map_or(vec![], |u| u.split(',').collect());
        let units_are_listed = units.len() == columns.len();
        let prefix = match array.name.split_once(':') {
            Some((detector, _)) if is_alone => format!("{detector}:"),
            _ if is_alone => String::new(),
            _ => format!("{}/", array.name),
        };
        for (index, column) in columns.iter_mut().enumerate() {
            let field = column.name.take().unwrap_or_default();
            let (name, in_name) = match is_plain {
                true => (split_heading(&array.name).0, split_heading(own_name).1),
                false => split_heading(&field),
            };
            let is_time = is_time_name(name);
            let shared = scopes(location).find_map(|scope| match is_time {
                true => notes.axis_unit(scope),
                false => notes.unit(scope),
            });
            let unit = [
                Some(in_name).filter(|unit| !unit.is_empty()),
                notes.unit_of(location, name).filter(|_| !is_plain),
                units.get(index).copied().filter(|_| units_are_listed),
                notes
                    .unit_of(group, own_name)
                    .filter(|_| is_plain || !is_time),
                shared,
            ];
            column.calibration = Calibration::of_unit(unit.iter().flatten().next().unwrap_or(&""));
            column.name = Some(match is_plain || is_time || name.contains(':') {
                true => name.to_owned(),
                false => format!("{prefix}{name}"),
            });
        }
        Ok(columns)
    }
}

impl Array {
    fn is_clock(&self) -> bool {
        let is_plain = self
            .columns
            .as_ref()
            .is_ok_and(|c| c.len() == 1 && c[0].name.is_none());
        is_plain && is_time_name(split_heading(split_location(&self.location).1).0)
    }

    fn has_time_field(&self) -> bool {
        let is_time = |column: &Column| {
            (column.name.as_deref()).is_some_and(|name| is_time_name(split_heading(name).0))
        };
        (self.columns.as_ref()).is_ok_and(|columns| columns.iter().any(is_time))
    }

    /// The nearest of `clocks` that is as long.
    fn clock(&self, clocks: &[Self]) -> Option<usize> {
        scopes(&self.location).find_map(|scope| {
            let is_in_scope = |clock: &Self| split_location(&clock.location).0 == scope;
            (clocks.iter()).position(|clock| clock.len == self.len && is_in_scope(clock))
        })
    }
}
