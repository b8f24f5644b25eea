//! Tells a file's format, and hands the file to its reader.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::text;
use crate::io::foreign::{GWF_MAGIC, NPY_MAGIC};
use crate::io::gwf::Catalogue;
use crate::io::series::masks::Role;
use crate::io::series::naming::{self, Origin};
use crate::io::series::options::Source;
use crate::io::series::scan::Scan;
use crate::io::series::store::Piece;
use crate::io::{hdf5, npy, npz};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Hdf5,
    Gwf,
    Npy,
    Npz,
    Text,
}

impl Format {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Hdf5 => "hdf5",
            Self::Gwf => "gwf",
            Self::Npy => "npy",
            Self::Npz => "npz",
            Self::Text => "text",
        }
    }
}

/// The format, judged by content.
pub(super) fn identify(path: &Path) -> std::io::Result<Format> {
    // Opening a pipe would block, and its start could not be read twice.
    if !path.metadata()?.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut head = Vec::new();
    File::open(path)?.take(512).read_to_end(&mut head)?;
    Ok(if head.starts_with(GWF_MAGIC) {
        Format::Gwf
    } else if head.starts_with(NPY_MAGIC) {
        Format::Npy
    } else if npz::starts(&head) {
        Format::Npz
    } else if hdf5::is_hdf5(path)? {
        Format::Hdf5
    } else {
        Format::Text
    })
}

/// The pieces of `source`, named after their detector where that is known. Frames go into
/// `frames` instead.
pub(super) fn read(
    scan: &mut Scan,
    frames: &mut Catalogue,
    source: &Source,
    format: Format,
    size: u64,
) -> Result<Vec<Piece>> {
    let path: Arc<Path> = source.path.as_path().into();
    let pieces = match format {
        Format::Gwf if frames.add(source, scan.monitor)? => return Ok(Vec::new()),
        Format::Gwf => Ok(Vec::new()),
        Format::Hdf5 => hdf5::arrays(&path).and_then(|arrays| arrays.pieces(&path, scan)),
        Format::Npy => npy::pieces(&path, size, scan),
        Format::Npz => npz::pieces(&path, size, scan),
        Format::Text => text::pieces(&path, scan),
    };
    let mut pieces = pieces.map_err(|error| error.in_file(&path))?;
    pieces.retain(|piece| piece.len > 0);
    if !pieces.iter().any(|piece| piece.role == Role::Signal) {
        let remedy = "Give a recording in HDF5, GWF, MATLAB or NumPy format, or as a table";
        return Err(Error::input(&path, "it holds no time series", remedy));
    }
    let names: Vec<&str> = pieces.iter().map(|piece| &*piece.name).collect();
    let names = naming::assign_detector(&names, &Origin::of(source), &path, scan.monitor);
    let named = |(piece, name): (Piece, Option<String>)| {
        Some(Piece {
            name: name?,
            ..piece
        })
    };
    Ok(pieces.into_iter().zip(names).filter_map(named).collect())
}
