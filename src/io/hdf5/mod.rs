//! Recordings in HDF5.

mod write;

pub(crate) use write::RecordingWriter;

const VERSION_ATTRIBUTE: &str = "sphereburst_format_version";
const FORMAT_VERSION: u32 = 1;
