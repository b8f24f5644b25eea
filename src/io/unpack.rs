//! Gzipped files, and the limits on what any packed file may grow to.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;

use crate::{Error, Result};

/// Holds 4096 s of `nan` at 16384 Hz, the most compressible file that GWOSC has a layout for.
const ALWAYS_ALLOWED_BYTES: u64 = 320 << 20;
/// Measured samples shrink to a tenth at best.
const MAX_GROWTH: u64 = 100;
/// A file that has grown beyond this many bytes, and beyond this ratio, is sized up at once.
const SUSPECT: (u64, u64) = (1 << 20, 20);

/// The most bytes that a packed file of samples may hold.
pub(super) fn limit_bytes(packed_bytes: u64) -> u64 {
    ALWAYS_ALLOWED_BYTES.max(packed_bytes.saturating_mul(MAX_GROWTH))
}

/// The error for content beyond `limit_bytes`.
pub(super) fn too_large(path: &Path, limit_bytes: u64) -> Error {
    Error::input(
        path,
        format!(
            "it unpacks to more than the limit of {} MiB",
            limit_bytes >> 20
        ),
        "Check that this is the right file; if it is, unpack it or split it",
    )
}

/// The first `count` bytes of `source`, or all it has, and a reader that starts with them again.
pub(super) fn peek(mut source: Box<dyn Read>, count: u64) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    source.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}

/// The content of `path`, unpacked if it is gzipped: up to `limit`, or else to [`limit_bytes`].
pub(super) fn open(path: &Path, limit: Option<u64>) -> Result<Box<dyn Read>> {
    let path = &*super::transfer::locate(path);
    let file = File::open(path).map_err(Error::io("read", path))?;
    let metadata = file.metadata().map_err(Error::io("read", path))?;
    let (head, source) = peek(Box::new(file), 2).map_err(Error::io("read", path))?;
    Ok(match head[..] {
        [0x1f, 0x8b] => Box::new(Limited {
            path: path.to_owned(),
            source: MultiGzDecoder::new(source.take(u64::MAX)),
            limit_bytes: limit.unwrap_or(limit_bytes(metadata.len())),
            unpacked_bytes: 0,
            may_look_ahead: metadata.is_file(),
        }),
        _ => source,
    })
}

/// An adapter for `map_err` on what [`open`] returns.
pub(super) fn read_error(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |source| match source.downcast::<Error>() {
        Ok(error) => error,
        Err(source) => match source.kind() {
            ErrorKind::InvalidInput | ErrorKind::InvalidData => super::damaged(path, source),
            _ => Error::io("read", path)(source),
        },
    }
}

struct Limited {
    path: PathBuf,
    /// `Take` counts the packed bytes.
    source: MultiGzDecoder<io::Take<Box<dyn Read>>>,
    limit_bytes: u64,
    unpacked_bytes: u64,
    /// Once, and not for a pipe.
    may_look_ahead: bool,
}

impl Read for Limited {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.unpacked_bytes += count as u64;
        let mut size = self.unpacked_bytes;
        let packed_bytes = u64::MAX - self.source.get_ref().limit();
        // Counting is far quicker than parsing, so the refusal comes before the work.
        if size > SUSPECT.0.max(SUSPECT.1 * packed_bytes) && self.may_look_ahead {
            self.may_look_ahead = false;
            let again = MultiGzDecoder::new(File::open(&self.path)?);
            size = io::copy(&mut again.take(self.limit_bytes + 1), &mut io::sink())?;
        }
        if size > self.limit_bytes {
            return Err(io::Error::other(too_large(&self.path, self.limit_bytes)));
        }
        Ok(count)
    }
}
