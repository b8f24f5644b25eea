//! Recordings in HDF5.

mod guard;
mod read;
mod write;

pub(super) use read::pieces;
pub(crate) use write::RecordingWriter;

pub(super) const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
const VERSION_ATTRIBUTE: &str = "sphereburst_format_version";
const FORMAT_VERSION: u32 = 1;
