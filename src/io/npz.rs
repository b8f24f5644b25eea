//! NumPy's `.npz` format: a zip archive of `.npy` files.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use flate2::read::DeflateDecoder;
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive};

use super::npy::{Extent, Header};
use super::series::arrays::{Array, Arrays};
use super::series::column::{MAX_CHANNELS, too_many_channels};
use super::series::masks::Role;
use super::series::scan::Scan;
use super::series::store::{Piece, spool_error};
use super::{damaged, unpack};
use crate::threads::lock;
use crate::{Error, Result};

/// Whether a file that starts with `head` is a zip archive whose first member is an array.
pub(super) fn starts(head: &[u8]) -> bool {
    let name = |length: [u8; 2]| head.get(30..30 + usize::from(u16::from_le_bytes(length)));
    let name = (head.get(26..28)).and_then(|length| name([length[0], length[1]]));
    head.starts_with(b"PK\x03\x04") && name.is_some_and(|name| name.ends_with(b".npy"))
}

pub(super) fn pieces(path: &Arc<Path>, size: u64, scan: &mut Scan) -> Result<Vec<Piece>> {
    let mut found = Arrays::default();
    for (name, extent) in members(path, size, scan)? {
        let header = Header::read(&extent)?;
        found.notes.extend("", &name, header.single_value(&extent)?);
        match header.columns(&extent) {
            Ok((len, columns)) => found.arrays.push(Array {
                location: name.clone(),
                role: Role::of(&name, &[]),
                name,
                len,
                columns: Ok(columns),
            }),
            Err(Error::Invalid { cause, .. }) => {
                found.passed_over.push(format!("`{name}`: {cause}"))
            }
            Err(error) => return Err(error),
        }
    }
    found.pieces(path, scan)
}

/// Verifies every array, and unpacks those that are compressed to a temporary file.
fn members(path: &Arc<Path>, size: u64, scan: &mut Scan) -> Result<Vec<(String, Extent)>> {
    let broken = |error: rawzip::Error| damaged(path, error);
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let file = File::open(path).map_err(Error::io("read", path))?;
    let archive = ZipArchive::from_file(file, &mut buffer).map_err(broken)?;
    let (mut entries, mut listed) = (archive.entries(&mut buffer), Vec::new());
    while let Some(entry) = entries.next_entry().map_err(broken)? {
        let name = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
        let Some(name) = name.strip_suffix(".npy") else {
            let cause = format!("it is a zip archive, and its member `{name:.60}` is no array");
            return Err(Error::invalid(cause, "Unpack it"));
        };
        listed.push((
            name.to_owned(),
            entry.compression_method(),
            entry.wayfinder(),
        ));
        if listed.len() > MAX_CHANNELS {
            return Err(too_many_channels());
        }
    }
    let sizes = listed
        .iter()
        .map(|(.., entry)| entry.uncompressed_size_hint());
    let limit_bytes = unpack::limit_bytes(size);
    if sizes.fold(0, u64::saturating_add) > limit_bytes {
        return Err(unpack::too_large(path, limit_bytes));
    }
    let mut members = Vec::new();
    for (name, method, listed) in listed {
        crate::monitor::proceed(scan.monitor)?;
        let (entry, bytes) = (
            archive.get_entry(listed).map_err(broken)?,
            listed.uncompressed_size_hint(),
        );
        let (spool, position, copied) = if method == CompressionMethod::STORE {
            let mut source = entry.verifying_reader(entry.reader());
            let position = entry.compressed_data_range().0;
            (None, position, io::copy(&mut source, &mut io::sink()))
        } else if method == CompressionMethod::DEFLATE {
            let source = entry.verifying_reader(DeflateDecoder::new(entry.reader()));
            let spool = scan.spool()?;
            let position = lock(&spool).seek(SeekFrom::End(0)).map_err(spool_error)?;
            let copied = io::copy(&mut source.take(bytes + 1), &mut *lock(&spool));
            (Some(spool), position, copied)
        } else {
            let cause = format!("`{name}` is compressed in a way that NumPy does not use");
            return Err(Error::invalid(
                cause,
                "Save it with savez or savez_compressed",
            ));
        };
        match copied {
            Ok(count) if count == bytes => {}
            Ok(_) => return Err(damaged(path, format!("`{name}` has the wrong length"))),
            Err(error) if error.raw_os_error().is_none() => return Err(damaged(path, error)),
            Err(error) => return Err(spool_error(error)),
        }
        let path = Arc::clone(path);
        members.push((
            name,
            Extent {
                path,
                spool,
                position,
                bytes,
            },
        ));
    }
    Ok(members)
}
