//! One-dimensional datasets, timed as gwpy, PyCBC or GWOSC do it.

use std::cell::RefCell;
use std::path::Path;
use std::sync::Arc;

use rust_hdf5::{DatatypeMessage, H5Dataset, H5File, StorageLayout};

use super::guard::guarded;
use super::{FORMAT_VERSION, VERSION_ATTRIBUTE};
use crate::io::damaged;
use crate::io::recording::clock::{rate_from_step, start_from};
use crate::io::recording::naming::is_site;
use crate::io::recording::scan::{Column, Scan, Timing};
use crate::io::recording::store::{Caches, Encoding, Kind, Piece, Role, Store, unique_id};
use crate::io::recording::{MAX_CHANNELS, too_many_channels};
use crate::{Error, Result};

const START_KEYS: [&str; 5] = ["x0", "Xstart", "start_time", "t0", "epoch"];
const STEP_KEYS: [&str; 4] = ["dx", "Xspacing", "delta_t", "dt"];
const GWOSC_STRAIN: &str = "strain/Strain";
const GWOSC_QUALITY: &str = "quality/simple/DQmask";
/// Twice what gzip can reach.
const MAX_COMPRESSION: u64 = 2064;
const MAX_CHUNK_SAMPLES: usize = 1 << 27;
/// Compressed samples are cached in blocks of whole chunks, at least this long.
const MIN_BLOCK_SAMPLES: u64 = 1 << 16;
const OPEN_FILES_PER_THREAD: usize = 8;

pub(in crate::io) fn pieces(path: &Arc<Path>, size: u64, scan: &mut Scan) -> Result<Vec<Piece>> {
    let contents = guarded(path, || Contents::read(path))?;
    if let Some(version) = contents.version.filter(|&v| v > f64::from(FORMAT_VERSION)) {
        let cause = format!("it has format version {version}, newer than {FORMAT_VERSION}");
        return Err(Error::invalid(cause, "Update sphereburst"));
    }
    if contents.arrays.len() > MAX_CHANNELS {
        return Err(too_many_channels());
    }
    // Beside timed datasets, the others are notes of some kind.
    let any_timed = contents.arrays.iter().any(|array| array.step_s.is_some());
    let file_id = unique_id();
    let mut pieces = Vec::new();
    let mut untimed = Vec::new();
    for array in &contents.arrays {
        if (any_timed && array.step_s.is_none()) || array.location.ends_with("/Injmask") {
            continue;
        }
        array.check(path, size)?;
        let column = Column {
            name: Some(array.channel_name(contents.detector.as_deref())),
            full_scale: array.full_scale,
            store: Arc::new(Dataset {
                path: Arc::clone(path),
                file_id,
                id: unique_id(),
                array: array.clone(),
            }),
        };
        let Some(step_s) = array.step_s else {
            untimed.push((array.len, column));
            continue;
        };
        let timing = Timing {
            rate_hz: Some(rate_from_step(step_s)),
            start: array.start_s.map(start_from).transpose()?,
        };
        let role = match &*array.location {
            GWOSC_QUALITY => Role::quality(contents.bit_names.iter().map(String::as_str)),
            name if name.ends_with("DQMASK") => Role::quality([]),
            name if name.ends_with("INJMASK") => continue,
            _ => Role::Signal,
        };
        let found = scan.columns(path, vec![column], array.len, timing)?;
        pieces.extend(found.into_iter().map(|piece| Piece { role, ..piece }));
    }
    let Some(len) = untimed.iter().map(|&(len, _)| len).max() else {
        return Ok(pieces);
    };
    let (columns, short): (Vec<_>, Vec<_>) = untimed.into_iter().partition(|&(n, _)| n == len);
    for name in short.into_iter().filter_map(|(_, column)| column.name) {
        let path = path.display();
        let message = format!("{path}: `{name}` is ignored: it is shorter than other datasets.");
        scan.monitor.warn(&message);
    }
    let columns = columns.into_iter().map(|(_, column)| column).collect();
    scan.columns(path, columns, len, Timing::default())
}

fn open(path: &Path) -> rust_hdf5::Result<H5File> {
    // Cluster file systems often refuse locks.
    H5File::options().no_locking().open(path)
}

struct Contents {
    version: Option<f64>,
    detector: Option<String>,
    bit_names: Vec<String>,
    arrays: Vec<Array>,
}

impl Contents {
    fn read(path: &Path) -> rust_hdf5::Result<Self> {
        let file = open(path)?;
        let strings = |name| {
            let dataset = file.dataset(name).ok()?;
            let is_small = dataset.total_elements() <= 64 && dataset.element_size() <= 1024;
            is_small.then(|| dataset.read_strings().ok())?
        };
        let version = file
            .attr(VERSION_ATTRIBUTE)
            .and_then(|a| a.read_numeric_as::<u32>());
        let mut arrays = Vec::new();
        for location in file.dataset_names() {
            arrays.extend(Array::describe(&file.dataset(&location)?, &location)?);
        }
        Ok(Self {
            version: version.ok().and_then(|v| Some(f64::from(*v.first()?))),
            detector: strings("meta/Detector").and_then(|mut names| names.pop()),
            bit_names: strings("quality/simple/DQShortnames").unwrap_or_default(),
            arrays,
        })
    }
}

/// What the header of a one-dimensional numeric dataset says.
#[derive(Clone)]
struct Array {
    location: String,
    /// gwpy's name for it, which its location need not repeat.
    label: Option<String>,
    axis_unit: Option<String>,
    start_s: Option<f64>,
    step_s: Option<f64>,
    len: u64,
    sample_bytes: usize,
    full_scale: Option<(f64, f64)>,
    layout: StorageLayout,
    /// For a dataset that is compressed or otherwise filtered.
    packed_chunk: Option<usize>,
}

impl Array {
    fn describe(dataset: &H5Dataset, location: &str) -> rust_hdf5::Result<Option<Self>> {
        let kind = match dataset.datatype()? {
            DatatypeMessage::FloatingPoint { .. } => Kind::Float,
            DatatypeMessage::FixedPoint { signed: true, .. } => Kind::Signed,
            DatatypeMessage::FixedPoint { .. } => Kind::Unsigned,
            _ => return Ok(None),
        };
        let encoding = Encoding::new(kind, dataset.element_size(), false);
        let (&[len], Some(encoding)) = (&dataset.shape()[..], encoding) else {
            return Ok(None);
        };
        let text = |key| dataset.attr(key).and_then(|a| a.read_string()).ok();
        let number = |&key: &&str| {
            let attribute = dataset.attr(key).ok()?;
            let float = attribute.read_numeric_as::<f64>().ok();
            let integer = || Some(*attribute.read_numeric_as::<i64>().ok()?.first()? as f64);
            (float.and_then(|values| values.first().copied()))
                .or_else(integer)
                .or_else(|| attribute.read_string().ok()?.trim().parse().ok())
        };
        let is_packed = !dataset.filters()?.is_empty();
        Ok(Some(Self {
            location: location.trim_start_matches('/').to_owned(),
            label: text("name").or_else(|| text("channel")),
            axis_unit: text("xunit"),
            start_s: START_KEYS.iter().find_map(number),
            step_s: (STEP_KEYS.iter().find_map(number))
                .or_else(|| number(&"sample_rate").map(f64::recip)),
            len: len as u64,
            sample_bytes: encoding.bytes(),
            full_scale: encoding.full_scale(),
            layout: dataset.storage_layout()?,
            packed_chunk: (dataset.chunk_dims().filter(|_| is_packed))
                .and_then(|dims| dims.first().copied()),
        }))
    }

    fn check(&self, path: &Path, file_bytes: u64) -> Result<()> {
        let (name, len) = (&self.location, self.len);
        let room = match (self.layout, self.packed_chunk) {
            (StorageLayout::Virtual, _) => {
                let cause = format!("`{name}` is a virtual dataset");
                return Err(Error::invalid(cause, "Give the files that it is made of"));
            }
            (_, Some(_)) => file_bytes.saturating_mul(MAX_COMPRESSION),
            (_, None) => file_bytes,
        };
        if len.saturating_mul(self.sample_bytes as u64) > room {
            let detail = format!("`{name}` claims {len} samples, more than the file can hold");
            return Err(damaged(path, detail));
        }
        if let Some(chunk) = self
            .packed_chunk
            .filter(|n| !(1..=MAX_CHUNK_SAMPLES).contains(n))
        {
            let cause = format!(
                "`{name}` has chunks of {chunk} samples, and the limit is {MAX_CHUNK_SAMPLES}"
            );
            return Err(Error::invalid(cause, "Save it with smaller chunks"));
        }
        match self.axis_unit.as_deref() {
            None | Some("s" | "") => Ok(()),
            Some(unit) => Err(Error::invalid(
                format!("the axis of `{name}` is in {unit}"),
                "Give a time series, with times in seconds",
            )),
        }
    }

    fn channel_name(&self, file_detector: Option<&str>) -> String {
        let name = match &*self.location {
            GWOSC_STRAIN => "Strain",
            other => other,
        };
        let label = self
            .label
            .as_deref()
            .and_then(|label| label.split_once(':'));
        match (name.split_once('/'), file_detector.or(label.map(|l| l.0))) {
            _ if name.contains(':') => name
                .rsplit('/')
                .find(|p| p.contains(':'))
                .unwrap_or(name)
                .into(),
            (Some((site, rest)), _) if is_site(site) => format!("{site}:{rest}"),
            (_, Some(site)) if is_site(site) => format!("{site}:{name}"),
            _ => name.into(),
        }
    }
}

struct Dataset {
    path: Arc<Path>,
    file_id: u64,
    id: u64,
    array: Array,
}

thread_local! {
    /// The library's handles cannot cross threads. The last is the most recently used.
    static OPEN_FILES: RefCell<Vec<(u64, H5File)>> = const { RefCell::new(Vec::new()) };
}

impl Dataset {
    fn read_stored(&self, first: u64, out: &mut [f64]) -> Result<()> {
        guarded(&self.path, || {
            let known = OPEN_FILES.with_borrow_mut(|files| {
                let index = files.iter().position(|&(id, _)| id == self.file_id)?;
                Some(files.remove(index).1)
            });
            let file = known.map_or_else(|| open(&self.path), Ok)?;
            self.convert(&file.dataset(&self.array.location)?, first as usize, out)?;
            OPEN_FILES.with_borrow_mut(|files| {
                files.drain(..files.len().saturating_sub(OPEN_FILES_PER_THREAD - 1));
                files.push((self.file_id, file));
            });
            Ok(())
        })
    }

    fn convert(&self, dataset: &H5Dataset, first: usize, out: &mut [f64]) -> rust_hdf5::Result<()> {
        let (starts, counts) = ([first], [out.len()]);
        match (self.array.full_scale, self.array.sample_bytes) {
            (None, 8) => dataset.read_slice_into(out, &starts, &counts)?,
            (None, _) => {
                let singles = dataset.read_slice::<f32>(&starts, &counts)?;
                out.iter_mut()
                    .zip(singles)
                    .for_each(|(x, single)| *x = single.into());
            }
            (Some(_), _) => {
                let integers = dataset.read_numeric_slice_as::<i64>(&starts, &counts)?;
                out.iter_mut()
                    .zip(integers)
                    .for_each(|(x, count)| *x = count as f64);
            }
        }
        Ok(())
    }
}

impl Store for Dataset {
    fn read(&self, mut first: u64, mut out: &mut [f64], caches: &Caches) -> Result<()> {
        let Some(chunk) = self.array.packed_chunk else {
            return self.read_stored(first, out);
        };
        let block_len = MIN_BLOCK_SAMPLES.next_multiple_of(chunk as u64);
        while !out.is_empty() {
            let number = first / block_len;
            let len = block_len.min(self.array.len - number * block_len);
            let block = caches.blocks.get((self.id, number), 8 * len, || {
                let mut block = vec![0.0; len as usize];
                self.read_stored(number * block_len, &mut block)?;
                Ok(block)
            })?;
            let rest = &block[(first % block_len) as usize..];
            let count = rest.len().min(out.len());
            out[..count].copy_from_slice(&rest[..count]);
            out = &mut out[count..];
            first += count as u64;
        }
        Ok(())
    }
}

/// Lets go of the file on this thread. On others, newer files displace it.
impl Drop for Dataset {
    fn drop(&mut self) {
        let _ =
            OPEN_FILES.try_with(|files| files.borrow_mut().retain(|(id, _)| *id != self.file_id));
    }
}
