//! Names the kinds of file that are given where a table belongs, so that a refusal can say what
//! the file seems to be.

use crate::{Error, Result};

pub(super) const GWF_MAGIC: &[u8] = b"IGWD\0";
pub(super) const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
pub(super) const NPY_MAGIC: &[u8] = b"\x93NUMPY";
/// Enough for every signature below.
pub(super) const HEAD_BYTES: u64 = 264;
const AS_ARRAYS: &str = "Save the samples as HDF5, NumPy or CSV";
const UNPACK: &str = "Unpack it first; only text may stay packed, with gzip";
const AS_RECORDING: &str = "Unpack it if it is gzipped. Where a table is asked for, give text";

/// A signature's position and bytes, what the file is, and what would work.
#[rustfmt::skip]
const SIGNATURES: [(usize, &[u8], &str, &str); 20] = [
    (0, b"PK\x03\x04", "a workbook or a zip archive", "Unpack it, or save it as CSV"),
    (0, b"\xd0\xcf\x11\xe0", "a workbook", "Save it as CSV"),
    (0, b"MATLAB 5.0", "a MATLAB file from before version 7.3", "Save it with save(..., '-v7.3')"),
    (0, b"MATLAB 7.3", "a MATLAB recording", AS_RECORDING),
    (0, GWF_MAGIC, "a recording in frames", AS_RECORDING),
    (0, HDF5_MAGIC, "HDF5", AS_RECORDING),
    (0, NPY_MAGIC, "a NumPy array", AS_RECORDING),
    (0, b"BZh9", "packed with bzip2", UNPACK),
    (0, b"\xfd7zXZ\0", "packed with xz", UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "packed with zstd", UNPACK),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (257, b"ustar", "a tar archive", "Unpack it, and give the folder"),
    (8, b"WAVE", "a WAV sound file", AS_ARRAYS),
    (0, b"TDSm", "a LabVIEW TDMS file", AS_ARRAYS),
    (0, b"root\0", "a ROOT file", AS_ARRAYS),
    (0, b"PAR1", "a Parquet table", AS_ARRAYS),
    (0, b"CDF\x01", "a netCDF-3 file", AS_ARRAYS),
    (0, b"SIMPLE  =", "a FITS file", AS_ARRAYS),
    (0, b"%PDF-", "a PDF document", "Check that this is the right file"),
    (0, b"version https://git-lfs", "a Git LFS pointer", "Fetch the file with `git lfs pull`"),
];

/// Fails if a file that starts with `head` is known not to be text.
pub(super) fn refuse_binary(head: &[u8]) -> Result<()> {
    let mut signatures = SIGNATURES.iter();
    let found = signatures.find(|(at, bytes, ..)| head.get(*at..at + bytes.len()) == Some(bytes));
    found.map_or(Ok(()), |&(.., kind, remedy)| Err(seems(kind, remedy)))
}

/// Text that is structured, and no table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Markup {
    Json,
    Xml,
    Html,
}

impl Markup {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        let head = String::from_utf8_lossy(head).to_lowercase();
        let head: String = head.split_whitespace().collect();
        let starts = |marks: &[&str]| marks.iter().any(|mark| head.starts_with(mark));
        if starts(&["<!doctypehtml", "<html"]) {
            Some(Self::Html)
        } else if starts(&["<?xml", "<!doctype", "<ligo_lw"]) {
            Some(Self::Xml)
        } else {
            starts(&["{\"", "{}", "[[", "[{", "[]"]).then_some(Self::Json)
        }
    }

    /// The error for this, where a table was expected.
    pub(super) fn refusal(self) -> Error {
        const SEGMENTS: &str =
            "Give a list of segments to --segments or --veto, and numbers as CSV";
        match self {
            Self::Json => seems("JSON", SEGMENTS),
            Self::Xml => seems("XML", SEGMENTS),
            Self::Html => seems(
                "a web page",
                "If it is a download that failed, fetch it again",
            ),
        }
    }
}

fn seems(kind: &str, remedy: &str) -> Error {
    Error::invalid(format!("it seems to be {kind}, not a table"), remedy)
}
