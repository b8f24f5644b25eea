//! Segment lists and flags, as gwpy saves them: records of seconds and nanoseconds.

use std::path::Path;

use super::dataset::{Dataset, File};
use super::guard::guarded;
use super::read::open;
use crate::io::damaged;
use crate::io::recording::notes::split_location;
use crate::io::recording::scan::Column;
use crate::io::recording::store::Caches;
use crate::io::segments::{Flag, MAX_INTERVALS, too_many};
use crate::{Error, GpsTime, Result, Span};

/// Each list in the file, but for the time in which a flag is merely `known`.
pub(in crate::io) fn flags(path: &Path) -> Result<Vec<Flag>> {
    let size_bytes = path.metadata().map_err(Error::io("read", path))?.len();
    let source = File::new(&path.into(), size_bytes);
    let datasets = guarded(path, || {
        let (file, mut datasets) = (open(path)?, Vec::new());
        for location in file.dataset_names() {
            let dataset = Dataset::describe(&file.dataset(&location)?, &location)?;
            datasets.extend(dataset.ok().map(|dataset| (location, dataset)));
        }
        Ok(datasets)
    })?;
    let (mut flags, mut total, caches) = (Vec::new(), 0, Caches::default());
    for (location, dataset) in datasets {
        let name = match split_location(location.trim_start_matches('/')) {
            (_, "known") => continue,
            (flag, "active") => split_location(flag).1,
            (_, name) => name,
        };
        let (len, columns) = (dataset.len(), dataset.columns(&source)?);
        let field = |names: &[&str]| {
            (columns.iter()).find(|c| c.name.as_deref().is_some_and(|name| names.contains(&name)))
        };
        let (Some(start), Some(end)) =
            (field(&["start_time", "start"]), field(&["end_time", "end"]))
        else {
            continue;
        };
        total += len;
        if total > MAX_INTERVALS as u64 {
            return Err(too_many());
        }
        let values = |column: Option<&Column>| -> Result<Vec<f64>> {
            let mut values = vec![0.0; len as usize];
            column.map_or(Ok(()), |c| c.store.read(0, &mut values, &caches))?;
            Ok(values)
        };
        let times = |seconds, nanos| -> Result<Vec<GpsTime>> {
            let time = |(seconds, nanos): (f64, f64)| {
                let whole = GpsTime::from_f64(seconds).filter(|_| nanos.abs() <= 1e9);
                Ok(whole.ok_or_else(|| damaged(path, "a segment has no GPS time"))? + 1e-9 * nanos)
            };
            let pairs = values(Some(seconds))?
                .into_iter()
                .zip(values(field(&[nanos]))?);
            pairs.map(time).collect()
        };
        let pairs = times(start, "start_time_ns")?
            .into_iter()
            .zip(times(end, "end_time_ns")?);
        flags.push(Flag {
            name: name.to_owned(),
            spans: pairs.map(|(start, end)| Span::new(start, end)).collect(),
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
