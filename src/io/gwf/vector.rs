//! `FrVect`, the array that holds a channel's samples for one frame.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use flate2::bufread::ZlibDecoder;

use super::structure::{Reader, Structure};
use crate::io::damaged;
use crate::io::recording::store::{
    Binary, Caches, Encoding, Kind, Store, new_spool, spool_error, unique_id,
};
use crate::{Error, Result};

/// Longer vectors, such as the 4096 s of a GWOSC file, are not held in memory.
const MAX_SAMPLES_IN_MEMORY: u64 = 1 << 21;
/// The most that deflate can reach.
const MAX_COMPRESSION: u64 = 1032;
const LITTLE_ENDIAN_FLAG: u16 = 0x100;

#[derive(Clone)]
pub(super) struct Vector {
    path: Arc<Path>,
    id: u64,
    structure: Structure,
    position: u64,
    stored_bytes: u64,
    is_gzipped: bool,
    /// Or the name of what cannot be decoded.
    pub encoding: std::result::Result<Encoding, String>,
    pub len: u64,
    pub step_s: f64,
    pub offset_s: f64,
    /// GWOSC names the bits of a mask here.
    pub unit: String,
}

impl Vector {
    /// `None` unless the vector has samples, in one dimension.
    pub(super) fn read(
        reader: &mut Reader,
        structure: Structure,
        path: &Arc<Path>,
    ) -> Result<Option<Self>> {
        reader.string()?;
        let (compression, type_code) = (reader.u16()?, reader.u16()?);
        let (len, stored_bytes) = (reader.u64()?, reader.u64()?);
        let position = reader.position();
        reader.skip(stored_bytes)?;
        if reader.u32()? != 1 || len == 0 {
            reader.verify(structure, 4)?;
            return Ok(None);
        }
        let (_len, step_s, offset_s) = (reader.u64()?, reader.f64()?, reader.f64()?);
        let (_axis_unit, unit) = (reader.string()?, reader.string()?);

        let is_gzipped = compression & 0xff == 1;
        let big_endian = match is_gzipped {
            true => compression & LITTLE_ENDIAN_FLAG == 0,
            false => reader.big_endian,
        };
        let encoding = match compression & !LITTLE_ENDIAN_FLAG {
            0 | 1 => encoding(type_code, big_endian),
            3 => Err("differential gzip compression".into()),
            5 | 8 | 10 => Err("zero-suppression compression".into()),
            other => Err(format!("compression scheme {other}")),
        };
        if let Ok(encoding) = encoding {
            let bytes = len.saturating_mul(encoding.bytes() as u64);
            let fits = match is_gzipped {
                true => bytes <= stored_bytes.saturating_mul(MAX_COMPRESSION),
                false => bytes == stored_bytes,
            };
            if !fits {
                let detail = format!("a vector claims {len} samples in {stored_bytes} bytes");
                return Err(damaged(path, detail));
            }
        }
        Ok(Some(Self {
            path: Arc::clone(path),
            id: unique_id(),
            structure,
            position,
            stored_bytes,
            is_gzipped,
            encoding,
            len,
            step_s,
            offset_s,
            unit,
        }))
    }

    /// Verifies the vector, and passes its numbers' bytes to `out`.
    fn unpack(&self, encoding: Encoding, out: &mut impl Write) -> Result<()> {
        let stored = self
            .verified()?
            .into_bytes(self.position, self.stored_bytes)?;
        let source: Box<dyn Read> = match self.is_gzipped {
            true => Box::new(ZlibDecoder::new(stored)),
            false => Box::new(stored),
        };
        let expected = self.len * encoding.bytes() as u64;
        // One byte more reaches the stream's own checksum, and shows any excess.
        match io::copy(&mut source.take(expected + 1), out) {
            Ok(count) if count == expected => Ok(()),
            Ok(_) => Err(damaged(&self.path, "a vector has the wrong length")),
            Err(error) if error.raw_os_error().is_none() => Err(damaged(&self.path, error)),
            Err(error) => Err(spool_error(error)),
        }
    }

    fn verified(&self) -> Result<Reader<'_>> {
        let mut reader = Reader::open(&self.path)?;
        reader.verify(self.structure, 4)?;
        Ok(reader)
    }

    fn on_disk(&self, encoding: Encoding) -> Result<Binary> {
        let (spool, position) = if self.is_gzipped {
            let mut spool = new_spool()?;
            self.unpack(encoding, &mut spool)?;
            (Some(Arc::new(Mutex::new(spool))), 0)
        } else {
            self.verified()?;
            (None, self.position)
        };
        Ok(Binary {
            path: Arc::clone(&self.path),
            spool,
            position,
            stride: encoding.bytes(),
            encoding,
        })
    }
}

impl Store for Vector {
    fn read(&self, first: u64, out: &mut [f64], caches: &Caches) -> Result<()> {
        // Refused only now, so that a file's other channels stay usable.
        let &encoding = self.encoding.as_ref().map_err(|variant| {
            let cause = format!("frame data with {variant} are not supported");
            let remedy =
                "Save the channel as real numbers, with gzip or no compression, or as HDF5";
            Error::input(&self.path, cause, remedy)
        })?;
        if self.len > MAX_SAMPLES_IN_MEMORY {
            let binary = caches
                .files
                .get((self.id, 0), 1, || self.on_disk(encoding))?;
            return binary.read(first, out, caches);
        }
        let samples = caches.blocks.get((self.id, 0), 8 * self.len, || {
            let mut bytes = Vec::with_capacity(self.len as usize * encoding.bytes() + 1);
            self.unpack(encoding, &mut bytes)?;
            let mut samples = vec![0.0; self.len as usize];
            encoding.decode(&bytes, encoding.bytes(), &mut samples);
            Ok(samples)
        })?;
        samples.read(first, out, caches)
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
