//! `FrVect`, the array that holds a channel's samples for one frame.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::compression::{Compression, Word};
use super::structure::{Pointer, Reader, Structure};
use crate::io::damaged;
use crate::io::series::store::{Binary, Encoding, Kind, new_spool, spool_error};
use crate::{Error, Result};

/// Longer vectors, such as the 4096 s of a GWOSC file, are not held in memory.
pub(super) const MAX_SAMPLES_IN_MEMORY: u64 = 1 << 21;
/// Four times GWOSC's longest.
const MAX_PACKED_SAMPLES: u64 = 1 << 28;

/// Where `len` numbers lie, and the number of their compression.
#[derive(Clone, Copy)]
struct Packed {
    code: u16,
    len: u64,
    position: u64,
    bytes: u64,
}

impl Packed {
    /// Passes over the numbers, and their count of bytes before them.
    fn skip(reader: &mut Reader, code: u16, len: u64) -> Result<Self> {
        let (bytes, position) = (reader.u64()?, reader.position());
        reader.skip(bytes)?;
        Ok(Self {
            code,
            len,
            position,
            bytes,
        })
    }

    /// The number of the scheme, and whether the words are big-endian.
    fn scheme(self, reader: &Reader) -> (u16, bool) {
        let little_endian = if reader.version < 9 { 0x100 } else { 0x8000 };
        match self.code & !little_endian {
            0 => (0, reader.big_endian),
            scheme => (scheme, self.code & little_endian == 0),
        }
    }

    fn unpack(
        self,
        reader: &mut Reader,
        compression: Compression,
        word: Word,
        out: &mut impl Write,
    ) -> Result<()> {
        let path = reader.path;
        let outcome = reader.with_bytes(self.position, self.bytes, |stored| {
            compression.unpack(stored, word, self.len, out)
        })?;
        outcome.map_err(|error| match error.raw_os_error() {
            None => damaged(path, error),
            Some(_) => spool_error(error),
        })
    }
}

pub(super) struct Vector {
    pub name: String,
    pub structure: Structure,
    data: Packed,
    compression: Compression,
    big_endian: bool,
    /// From version 9 on, bytes that are not 0 for the equal shares of it that are invalid.
    marks: Option<Packed>,
    /// Or the name of what cannot be decoded.
    pub encoding: std::result::Result<Encoding, String>,
    pub len: u64,
    /// In `axis_unit`, like `offset`.
    pub step: f64,
    pub offset: f64,
    pub axis_unit: String,
    pub unit: String,
    pub next: Pointer,
}

impl Vector {
    /// `None` unless the vector has samples, in one dimension.
    pub(super) fn read(reader: &mut Reader, structure: Structure) -> Result<Option<Self>> {
        let name = reader.string()?;
        let (code, type_code) = (reader.u16()?, reader.u16()?);
        let len = reader.u64()?;
        let data = Packed::skip(reader, code, len)?;
        if reader.u32()? != 1 || len == 0 {
            reader.verify(structure, 4)?;
            return Ok(None);
        }
        let (_len, step, offset) = (reader.u64()?, reader.f64()?, reader.f64()?);
        let (axis_unit, unit, mut marks) = (reader.string()?, reader.string()?, None);
        if reader.version >= 9 {
            let (len, code) = (reader.u64()?, reader.u16()?);
            marks = Some(Packed::skip(reader, code, len)?).filter(|marks| marks.len > 0);
        }
        let next = reader.pointer()?;

        let ((scheme, big_endian), stored_bytes) = (data.scheme(reader), data.bytes);
        let mut compression = Compression::Raw;
        let encoding = encoding(type_code, big_endian).and_then(|encoding| {
            let unknown = || format!("compression scheme {scheme} for type {type_code}");
            compression =
                Compression::of(reader.version, scheme, encoding.bytes()).ok_or_else(unknown)?;
            if compression != Compression::Raw && len > MAX_PACKED_SAMPLES {
                return Err(format!(
                    "more than {MAX_PACKED_SAMPLES} packed samples a frame"
                ));
            }
            Ok(encoding)
        });
        let bytes = len.saturating_mul(encoding.as_ref().map_or(1, |e| e.bytes() as u64));
        let fits = match (&encoding, compression) {
            (Ok(_), Compression::Raw) => bytes == stored_bytes,
            _ => bytes <= stored_bytes.saturating_mul(compression.most()),
        };
        if !fits {
            let detail = format!("a vector claims {len} samples in {stored_bytes} bytes");
            return Err(damaged(reader.path, detail));
        }
        Ok(Some(Self {
            name,
            structure,
            data,
            marks,
            compression,
            big_endian,
            encoding,
            len,
            step,
            offset,
            axis_unit,
            unit,
            next,
        }))
    }

    /// Verifies the vector. What cannot be decoded is refused only now, so that a file's other
    /// channels stay usable.
    fn verified(&self, reader: &mut Reader) -> Result<Encoding> {
        reader.verify(self.structure, 4)?;
        self.encoding.clone().map_err(|variant| {
            let cause = format!("`{}` has {variant}, which is not supported", self.name);
            let remedy = "Save the channel as real numbers, with gzip compression, or as HDF5";
            Error::input(reader.path, cause, remedy)
        })
    }

    fn unpack(&self, reader: &mut Reader, encoding: Encoding, out: &mut impl Write) -> Result<()> {
        let word = Word {
            bytes: encoding.bytes(),
            big_endian: self.big_endian,
        };
        self.data.unpack(reader, self.compression, word, out)
    }

    /// For equal shares of the samples, whether they are invalid; `None` if it has no such marks.
    pub(super) fn marks(&self, reader: &mut Reader) -> Result<Option<Vec<bool>>> {
        let Some(marks) = self.marks else {
            return Ok(None);
        };
        reader.verify(self.structure, 4)?;
        let ((scheme, big_endian), mut bytes) = (marks.scheme(reader), Vec::new());
        let compression = Compression::of(reader.version, scheme, 1);
        let compression = (compression.filter(|_| marks.len <= self.len.max(1 << 16)))
            .ok_or_else(|| damaged(reader.path, "a vector's dataValid cannot be unpacked"))?;
        marks.unpack(
            reader,
            compression,
            Word {
                bytes: 1,
                big_endian,
            },
            &mut bytes,
        )?;
        Ok(Some(bytes.into_iter().map(|byte| byte != 0).collect()))
    }

    pub(super) fn samples(&self, reader: &mut Reader) -> Result<Vec<f64>> {
        let encoding = self.verified(reader)?;
        let mut bytes = Vec::with_capacity(self.len.min(MAX_SAMPLES_IN_MEMORY) as usize * 8);
        self.unpack(reader, encoding, &mut bytes)?;
        let mut samples = vec![0.0; self.len as usize];
        encoding.decode(&bytes, encoding.bytes(), &mut samples);
        Ok(samples)
    }

    /// The samples in the file `path`, or unpacked to a temporary one.
    pub(super) fn on_disk(&self, reader: &mut Reader, path: &Arc<Path>) -> Result<Binary> {
        let encoding = self.verified(reader)?;
        let (spool, position) = if self.compression == Compression::Raw {
            (None, self.data.position)
        } else {
            let mut out = BufWriter::new(new_spool()?);
            self.unpack(reader, encoding, &mut out)?;
            let spool = out.into_inner().map_err(|e| spool_error(e.into_error()))?;
            (Some(Arc::new(Mutex::new(spool))), 0)
        };
        Ok(Binary {
            path: Arc::clone(path),
            spool,
            position,
            stride: encoding.bytes(),
            encoding,
        })
    }
}

fn encoding(type_code: u16, big_endian: bool) -> std::result::Result<Encoding, String> {
    let (kind, bytes) = match type_code {
        0 => (Kind::Signed, 1),
        1 => (Kind::Signed, 2),
        2 => (Kind::Float, 8),
        3 => (Kind::Float, 4),
        4 => (Kind::Signed, 4),
        5 => (Kind::Signed, 8),
        6 | 7 => return Err("complex samples".into()),
        9 => (Kind::Unsigned, 2),
        10 => (Kind::Unsigned, 4),
        11 => (Kind::Unsigned, 8),
        12 => (Kind::Unsigned, 1),
        _ => (Kind::Float, 0),
    };
    Encoding::new(kind, bytes, big_endian).ok_or_else(|| format!("vector type {type_code}"))
}
