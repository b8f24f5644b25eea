//! The samples of a dataset: a series, the lines of a matrix, or the fields of records.

use std::cell::RefCell;
use std::path::Path;
use std::sync::Arc;

use rust_hdf5::swmr::SwmrFileReader;
use rust_hdf5::{ByteOrder, DatatypeMessage, FileLocking, H5Dataset, StorageLayout};

use super::guard::guarded;
use crate::io::damaged;
use crate::io::series::calibration::Calibration;
use crate::io::series::column::{Column, MAX_CHANNELS, too_many_channels};
use crate::io::series::store::{Caches, Encoding, Kind, Store, in_pages, unique_id};
use crate::{Error, Result};

/// Twice what gzip can reach.
const MAX_COMPRESSION: u64 = 2064;
const MAX_CHUNK_BYTES: u64 = 1 << 30;
/// Compressed samples are cached in pages of whole chunks, at least this long.
const MIN_PAGE_SAMPLES: u64 = 1 << 16;
/// The most that one call of the library reads, if the samples are not compressed.
const READ_BYTES: u64 = 1 << 20;
const OPEN_FILES_PER_THREAD: usize = 8;

thread_local! {
    /// The library's handles cannot cross threads. The last is the most recently used.
    static OPEN_FILES: RefCell<Vec<(u64, SwmrFileReader)>> = const { RefCell::new(Vec::new()) };
}

/// A file that datasets are read from.
pub(super) struct File {
    path: Arc<Path>,
    size_bytes: u64,
    id: u64,
}

impl File {
    pub(super) fn new(path: &Arc<Path>, size_bytes: u64) -> Arc<Self> {
        Arc::new(Self {
            path: Arc::clone(path),
            size_bytes,
            id: unique_id(),
        })
    }

    fn read(&self, location: &str, starts: &[u64], counts: &[u64]) -> Result<Vec<u8>> {
        guarded(&self.path, || {
            let known = OPEN_FILES.with_borrow_mut(|files| {
                let index = files.iter().position(|&(id, _)| id == self.id)?;
                Some(files.remove(index).1)
            });
            // Of the library's readers, only this one gives a part of a dataset as bytes.
            let open = || SwmrFileReader::open_with_locking(&self.path, FileLocking::Disabled);
            let mut file = known.map_or_else(open, Ok)?;
            let bytes = file.read_slice_raw(location, starts, counts)?;
            OPEN_FILES.with_borrow_mut(|files| {
                files.drain(..files.len().saturating_sub(OPEN_FILES_PER_THREAD - 1));
                files.push((self.id, file));
            });
            Ok(bytes)
        })
    }
}

/// Lets go of the file on this thread. On others, newer files displace it.
impl Drop for File {
    fn drop(&mut self) {
        let _ = OPEN_FILES.try_with(|files| files.borrow_mut().retain(|(id, _)| *id != self.id));
    }
}

/// What the header of a numeric dataset says.
pub(super) struct Dataset {
    location: String,
    shape: Vec<u64>,
    /// The axis along which time runs: the longest.
    axis: usize,
    element_bytes: u64,
    /// Each number in an element, with its offset. Only those of a record have names.
    fields: Vec<(Option<String>, usize, Encoding)>,
    layout: StorageLayout,
    chunk: Option<Vec<u64>>,
    is_packed: bool,
}

fn encoding(datatype: &DatatypeMessage) -> Option<Encoding> {
    let (kind, size, order) = match datatype {
        DatatypeMessage::FloatingPoint {
            size, byte_order, ..
        } => (Kind::Float, size, byte_order),
        DatatypeMessage::FixedPoint {
            size,
            byte_order,
            signed,
            ..
        } => (
            if *signed {
                Kind::Signed
            } else {
                Kind::Unsigned
            },
            size,
            byte_order,
        ),
        _ => return None,
    };
    Encoding::new(kind, *size as usize, *order == ByteOrder::BigEndian)
}

impl Dataset {
    /// Or why it holds no samples.
    pub(super) fn describe(
        dataset: &H5Dataset,
        location: &str,
    ) -> rust_hdf5::Result<std::result::Result<Self, String>> {
        let element_bytes = dataset.element_size();
        let mut fields: Vec<_> = match dataset.datatype()? {
            DatatypeMessage::Compound { members, .. } => (members.into_iter())
                .filter_map(|m| Some((Some(m.name), m.offset as usize, encoding(&m.datatype)?)))
                .collect(),
            plain => encoding(&plain).map(|e| (None, 0, e)).into_iter().collect(),
        };
        fields.retain(|(_, offset, encoding)| offset + encoding.bytes() <= element_bytes);
        let names: Vec<&str> = fields.iter().filter_map(|f| f.0.as_deref()).collect();
        let shape: Vec<u64> = dataset.shape().iter().map(|&n| n as u64).collect();
        let long_axes = shape.iter().filter(|&&n| n != 1).count();
        if fields.is_empty() || matches!(names[..], ["r", "i"] | ["real", "imag"] | ["re", "im"]) {
            return Ok(Err("holds no real numbers of a usual size".into()));
        }
        if shape.is_empty() || long_axes > 1 + usize::from(names.is_empty()) {
            return Ok(Err(format!("has the shape {shape:?}")));
        }
        let chunk = dataset
            .chunk_dims()
            .filter(|dims| dims.len() == shape.len());
        Ok(Ok(Self {
            location: location.to_owned(),
            axis: (0..shape.len())
                .rev()
                .max_by_key(|&i| shape[i])
                .unwrap_or(0),
            shape,
            element_bytes: element_bytes as u64,
            fields,
            layout: dataset.storage_layout()?,
            chunk: chunk.map(|dims| dims.iter().map(|&n| n as u64).collect()),
            is_packed: !dataset.filters()?.is_empty(),
        }))
    }

    pub(super) fn len(&self) -> u64 {
        if self.shape.contains(&0) {
            0
        } else {
            self.shape[self.axis]
        }
    }

    /// The other axis of a matrix.
    fn across(&self) -> Option<usize> {
        (0..self.shape.len()).find(|&i| i != self.axis && self.shape[i] != 1)
    }

    pub(super) fn columns(self, file: &Arc<File>) -> Result<Vec<Column>> {
        self.check(file)?;
        let lines = self.across().map_or(1, |axis| self.shape[axis]);
        if lines.max(self.fields.len() as u64) > MAX_CHANNELS as u64 {
            return Err(too_many_channels());
        }
        let dataset = Arc::new(self);
        let column = |(line, (name, offset, encoding)): (u64, (_, _, Encoding))| Column {
            name,
            full_scale: encoding.full_scale(),
            calibration: Calibration::default(),
            store: Arc::new(Line {
                file: Arc::clone(file),
                dataset: Arc::clone(&dataset),
                id: unique_id(),
                line,
                offset,
                encoding,
            }),
        };
        let fields = |line| {
            dataset
                .fields
                .iter()
                .map(move |field| (line, field.clone()))
        };
        Ok((0..lines).flat_map(fields).map(column).collect())
    }

    fn check(&self, file: &File) -> Result<()> {
        let (name, len) = (&self.location, self.len());
        let bytes = |dims: &[u64]| {
            dims.iter()
                .fold(self.element_bytes, |n, &m| n.saturating_mul(m))
        };
        if self.layout == StorageLayout::Virtual {
            let cause = format!("`{name}` is a virtual dataset");
            return Err(Error::invalid(cause, "Give the files that it is made of"));
        }
        let growth = if self.is_packed { MAX_COMPRESSION } else { 1 };
        if bytes(&self.shape) > file.size_bytes.saturating_mul(growth) {
            let detail = format!("`{name}` claims {len} samples, more than the file can hold");
            return Err(damaged(&file.path, detail));
        }
        match self.chunk.as_deref().map(bytes) {
            Some(bytes) if self.is_packed && !(1..=MAX_CHUNK_BYTES).contains(&bytes) => {
                let cause = format!("`{name}` has chunks of {bytes} bytes, and the limit is 1 GiB");
                Err(Error::invalid(cause, "Save it with smaller chunks"))
            }
            _ => Ok(()),
        }
    }
}

/// One column of a dataset.
struct Line {
    file: Arc<File>,
    dataset: Arc<Dataset>,
    id: u64,
    line: u64,
    offset: usize,
    encoding: Encoding,
}

impl Line {
    /// Reads about [`READ_BYTES`] at a time, in whole multiples of `granule` samples.
    fn read_stored(&self, first: u64, out: &mut [f64], granule: u64) -> Result<()> {
        let dataset = &*self.dataset;
        let (mut starts, mut counts) = (vec![0; dataset.shape.len()], vec![1; dataset.shape.len()]);
        let (mut offset, mut stride) = (self.offset as u64, dataset.element_bytes);
        match dataset.across() {
            // Whole rows lie side by side, where one column would take a read for each sample.
            Some(across) if across > dataset.axis && !dataset.is_packed => {
                counts[across] = dataset.shape[across];
                (offset, stride) = (self.line * stride, counts[across] * stride);
            }
            Some(across) => starts[across] = self.line,
            None => {}
        }
        let rows = (READ_BYTES / stride).max(1).next_multiple_of(granule) as usize;
        for (out, first) in out.chunks_mut(rows).zip((first..).step_by(rows)) {
            (starts[dataset.axis], counts[dataset.axis]) = (first, out.len() as u64);
            let bytes = self.file.read(&dataset.location, &starts, &counts)?;
            if bytes.len() as u64 != out.len() as u64 * stride {
                return Err(damaged(&self.file.path, "a dataset has the wrong length"));
            }
            (self.encoding).decode(&bytes[offset as usize..], stride as usize, out);
        }
        Ok(())
    }
}

impl Store for Line {
    fn read(&self, first: u64, out: &mut [f64], caches: &Caches) -> Result<()> {
        let dataset = &*self.dataset;
        let Some(chunk) = dataset.chunk.as_ref().filter(|_| dataset.is_packed) else {
            return self.read_stored(first, out, 1);
        };
        let page_len = MIN_PAGE_SAMPLES.next_multiple_of(chunk[dataset.axis]);
        in_pages(first, out, page_len, |number, first, out| {
            let len = page_len.min(dataset.len() - number * page_len);
            let page = caches.page((self.id, number), len, || {
                let mut page = vec![0.0; len as usize];
                self.read_stored(number * page_len, &mut page, chunk[dataset.axis])?;
                Ok(page)
            })?;
            page.read(first, out, caches)
        })
    }
}
