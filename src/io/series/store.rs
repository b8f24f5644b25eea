//! Where samples lie, and how they are encoded. Each format's reader describes a file as pieces.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::cache::{Cache, Key};
use super::calibration::Calibration;
use super::masks::Role;
use crate::threads::lock;
use crate::{Error, GpsTime, Result};

/// Holds 256 s of six channels at 8192 Hz, so that a survey and the search after it unpack once.
const PAGE_CACHE_BYTES: u64 = 128 << 20;
/// What the cache spends on an entry, besides its samples.
const ENTRY_BYTES: u64 = 256;
pub(in crate::io) const UNPACKED_FILES: u64 = 16;

/// Evenly spaced samples of one channel in one file.
#[derive(Clone)]
pub(in crate::io) struct Piece {
    pub name: String,
    pub role: Role,
    pub path: Arc<Path>,
    pub start: GpsTime,
    pub rate_hz: f64,
    pub len: u64,
    /// The lowest and highest value of an integer type.
    pub full_scale: Option<(f64, f64)>,
    pub calibration: Calibration,
    pub store: Arc<dyn Store>,
    /// The index in `store` of the first sample.
    pub offset: u64,
}

/// An array of samples. It holds no open file of its own, as a run may have thousands.
pub(in crate::io) trait Store: Send + Sync {
    /// Fills `out` from index `first` on. The caller stays inside the array.
    fn read(&self, first: u64, out: &mut [f64], caches: &Caches) -> Result<()>;
}

impl Store for Vec<f64> {
    fn read(&self, first: u64, out: &mut [f64], _: &Caches) -> Result<()> {
        out.copy_from_slice(&self[first as usize..][..out.len()]);
        Ok(())
    }
}

/// What the stores of one recording share.
pub(in crate::io) struct Caches {
    /// Unpacked samples, weighed in bytes.
    pages: Cache<Vec<f64>>,
    /// Arrays too large for `pages`, unpacked to temporary files, each of weight 1.
    pub files: Cache<Binary>,
}

impl Caches {
    /// The page of `len` samples that `make` unpacks.
    pub fn page(
        &self,
        key: Key,
        len: u64,
        make: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Arc<Vec<f64>>> {
        self.pages.get(key, 8 * len + ENTRY_BYTES, make)
    }
}

/// Splits a read among pages of `page_len` samples. `read` gets each page's number, the first
/// index in it, and its part of `out`.
pub(in crate::io) fn in_pages(
    mut first: u64,
    mut out: &mut [f64],
    page_len: u64,
    mut read: impl FnMut(u64, u64, &mut [f64]) -> Result<()>,
) -> Result<()> {
    while !out.is_empty() {
        let count = (page_len - first % page_len).min(out.len() as u64);
        let part;
        (part, out) = out.split_at_mut(count as usize);
        read(first / page_len, first % page_len, part)?;
        first += count;
    }
    Ok(())
}

impl Default for Caches {
    fn default() -> Self {
        Self {
            pages: Cache::new(PAGE_CACHE_BYTES),
            files: Cache::new(UNPACKED_FILES),
        }
    }
}

/// A number that no other store has, as a key for caches.
pub(in crate::io) fn unique_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::io) enum Kind {
    Float,
    Signed,
    Unsigned,
}

/// A binary number format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::io) struct Encoding {
    kind: Kind,
    bytes: usize,
    big_endian: bool,
}

impl Encoding {
    pub const F64_LE: Self = Self {
        kind: Kind::Float,
        bytes: 8,
        big_endian: false,
    };

    /// `None` for a size that cannot be decoded.
    pub fn new(kind: Kind, bytes: usize, big_endian: bool) -> Option<Self> {
        let known = matches!(bytes, 4 | 8) || (kind != Kind::Float && matches!(bytes, 1 | 2));
        known.then_some(Self {
            kind,
            bytes,
            big_endian,
        })
    }

    pub fn bytes(self) -> usize {
        self.bytes
    }

    pub fn full_scale(self) -> Option<(f64, f64)> {
        let levels = 256_f64.powi(self.bytes as i32);
        match self.kind {
            Kind::Float => None,
            Kind::Signed => Some((-levels / 2.0, levels / 2.0 - 1.0)),
            Kind::Unsigned => Some((0.0, levels - 1.0)),
        }
    }

    /// Decodes the numbers that start every `stride` bytes.
    pub fn decode(self, bytes: &[u8], stride: usize, out: &mut [f64]) {
        macro_rules! decode_as {
            ($type:ty) => {
                match self.big_endian {
                    true => decode(bytes, stride, out, |b| <$type>::from_be_bytes(b) as f64),
                    false => decode(bytes, stride, out, |b| <$type>::from_le_bytes(b) as f64),
                }
            };
        }
        match (self.kind, self.bytes) {
            (Kind::Float, 4) => decode_as!(f32),
            (Kind::Float, _) => decode_as!(f64),
            (Kind::Signed, 1) => decode_as!(i8),
            (Kind::Signed, 2) => decode_as!(i16),
            (Kind::Signed, 4) => decode_as!(i32),
            (Kind::Signed, _) => decode_as!(i64),
            (Kind::Unsigned, 1) => decode_as!(u8),
            (Kind::Unsigned, 2) => decode_as!(u16),
            (Kind::Unsigned, 4) => decode_as!(u32),
            (Kind::Unsigned, _) => decode_as!(u64),
        }
    }
}

fn decode<const N: usize>(
    bytes: &[u8],
    stride: usize,
    out: &mut [f64],
    convert: impl Fn([u8; N]) -> f64,
) {
    let put = |(value, number): (&mut f64, &[u8; N])| *value = convert(*number);
    if stride == N {
        out.iter_mut().zip(bytes.as_chunks().0).for_each(put);
    } else {
        let numbers = bytes.chunks(stride).filter_map(<[u8]>::first_chunk);
        out.iter_mut().zip(numbers).for_each(put);
    }
}

/// Uncompressed numbers at even distances in a file.
pub(in crate::io) struct Binary {
    pub path: Arc<Path>,
    /// A temporary file that stands in for `path`.
    pub spool: Option<Arc<Mutex<File>>>,
    pub position: u64,
    pub stride: usize,
    pub encoding: Encoding,
}

impl Binary {
    /// A row must fit the read buffer.
    pub const MAX_STRIDE: usize = 1 << 17;

    fn read_from(&self, file: &mut File, first: u64, out: &mut [f64]) -> io::Result<()> {
        let rows = Self::MAX_STRIDE / self.stride;
        let mut buffer = vec![0; rows.min(out.len()) * self.stride];
        for (out, row) in out.chunks_mut(rows).zip((first..).step_by(rows)) {
            let bytes = &mut buffer[..(out.len() - 1) * self.stride + self.encoding.bytes];
            file.seek(SeekFrom::Start(self.position + row * self.stride as u64))?;
            file.read_exact(bytes)?;
            self.encoding.decode(bytes, self.stride, out);
        }
        Ok(())
    }
}

impl Store for Binary {
    fn read(&self, first: u64, out: &mut [f64], _: &Caches) -> Result<()> {
        match &self.spool {
            Some(spool) => self.read_from(&mut lock(spool), first, out),
            None => File::open(&self.path).and_then(|mut f| self.read_from(&mut f, first, out)),
        }
        .map_err(Error::io("read", &self.path))
    }
}

/// A file without a name, which vanishes however the process ends.
pub(in crate::io) fn new_spool() -> Result<File> {
    tempfile::tempfile().map_err(spool_error)
}

pub(in crate::io) fn spool_error(source: io::Error) -> Error {
    Error::io(
        "write a temporary file (set by TMPDIR) in",
        &std::env::temp_dir(),
    )(source)
}
