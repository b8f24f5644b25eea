//! Segment lists and flags, as gwpy saves them in HDF5: records of seconds and nanoseconds.

use std::path::Path;

use super::flag::{Flag, MAX_INTERVALS, too_many};
use crate::io::field::Field;
use crate::io::series::column::Column;
use crate::io::series::notes::split_location;
use crate::io::{damaged, hdf5};
use crate::{Error, GpsTime, Result, Span};

/// Each list in the file, but for the time in which a flag is merely `known`.
pub(super) fn flags(path: &Path) -> Result<Vec<Flag>> {
    let (mut flags, mut total) = (Vec::new(), 0);
    for array in hdf5::arrays(path)?.arrays {
        let name = match split_location(&array.location) {
            (_, "known") => continue,
            (flag, "active") => flag,
            _ => &array.location,
        };
        let (len, columns) = (array.len, array.columns?);
        let field = |field: Field| {
            (columns.iter()).find(|c| c.name.as_deref().is_some_and(|name| field.is(name)))
        };
        let (Some(start), Some(end)) = (field(Field::START), field(Field::END)) else {
            continue;
        };
        total += len;
        if total > MAX_INTERVALS as u64 {
            return Err(too_many());
        }
        let times = |seconds: &Column, nanos| -> Result<Vec<GpsTime>> {
            let time = |(seconds, nanos): (f64, f64)| {
                let whole = GpsTime::from_f64(seconds).filter(|_| nanos.abs() <= 1e9);
                Ok(whole.ok_or_else(|| damaged(path, "a segment has no GPS time"))? + 1e-9 * nanos)
            };
            let nanos = field(nanos).map_or(Ok(vec![0.0; len as usize]), |c| c.values(len))?;
            seconds
                .values(len)?
                .into_iter()
                .zip(nanos)
                .map(time)
                .collect()
        };
        let starts = times(start, Field("start_time_ns"))?.into_iter();
        let pairs = starts.zip(times(end, Field("end_time_ns"))?);
        let spans = pairs.map(|(start, end)| Span::new(start, end)).collect();
        // A group may name the detector, as in `H1/science`.
        flags.push(match split_location(name) {
            (_, own) if own.contains(':') => Flag::named(own, spans),
            _ => Flag::named(&name.replacen('/', ":", 1), spans),
        });
    }
    if flags.is_empty() {
        return Err(Error::invalid(
            "it is HDF5, but has no dataset with the fields `start_time` and `end_time`",
            "Give a flag or a segment list that gwpy saved. A recording needs no option before it",
        ));
    }
    Ok(flags)
}
