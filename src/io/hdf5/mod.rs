//! HDF5, which is also the format of MATLAB from version 7.3 on.

mod dataset;
mod guard;
mod read;
mod write;

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::foreign::HDF5_MAGIC;
use crate::{Error, Result};
pub(super) use read::arrays;
pub(crate) use write::RecordingWriter;

const VERSION_ATTRIBUTE: &str = "sphereburst_format_version";
const FORMAT_VERSION: u32 = 1;

/// Like [`is_hdf5`], but leaves a pipe unread.
pub(super) fn is_file(path: &Path) -> Result<bool> {
    Ok(path.is_file() && is_hdf5(path).map_err(Error::io("read", path))?)
}

/// Whether the signature is at the start, or after a user block of 512, 1024 or more bytes.
pub(super) fn is_hdf5(path: &Path) -> io::Result<bool> {
    let mut file = std::fs::File::open(path)?;
    let size = file.metadata()?.len();
    let positions = [0].into_iter().chain((9..63).map(|power| 1_u64 << power));
    for position in positions.take_while(|position| position + HDF5_MAGIC.len() as u64 <= size) {
        let mut found = [0; HDF5_MAGIC.len()];
        file.seek(SeekFrom::Start(position))?;
        file.read_exact(&mut found)?;
        if found == HDF5_MAGIC {
            return Ok(true);
        }
    }
    Ok(false)
}
