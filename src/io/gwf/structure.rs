//! The outer layer of a frame file: its header, its chain of structures and their checksums.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use crc::{CRC_32_CKSUM, Crc, Digest, Table};

use crate::io::damaged;
use crate::{Error, Result};

const FILE_HEADER_BYTES: u64 = 40;
/// Length, class and instance.
const HEADER_BYTES: u64 = 14;
/// The class numbers that are fixed: `FrSH`, which names the others, and `FrSE`, for their fields.
pub(super) const DICTIONARY_CLASS: u16 = 1;
const FIELD_CLASS: u16 = 2;
/// Holds a channel's header, and little of the vectors that are passed over.
const BUFFER_BYTES: usize = 4096;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_CKSUM);

/// The checksum of POSIX `cksum`.
pub(super) struct Checksum {
    digest: Digest<'static, u32, Table<16>>,
    length: u64,
}

impl Checksum {
    pub(super) fn new() -> Self {
        Self {
            digest: CRC.digest(),
            length: 0,
        }
    }

    pub(super) fn finish(mut self) -> u32 {
        let used = 8 - self.length.leading_zeros() as usize / 8;
        self.digest.update(&self.length.to_le_bytes()[..used]);
        self.digest.finalize()
    }
}

impl io::Write for Checksum {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.digest.update(bytes);
        self.length += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A structure's class and instance, by which others point to it.
pub(super) type Pointer = (u16, u32);

/// Where a structure lies.
#[derive(Clone, Copy)]
pub(super) struct Structure {
    pub id: Pointer,
    pub start: u64,
    pub end: u64,
    pub has_checksum: bool,
}

/// Reads the fields of structures, and never past the end of the current one.
pub(super) struct Reader<'a> {
    pub path: &'a Path,
    pub version: u8,
    pub big_endian: bool,
    pub has_file_checksum: bool,
    file: BufReader<File>,
    size: u64,
    position: u64,
    limit: u64,
    /// Where the next structure starts.
    next: u64,
}

impl<'a> Reader<'a> {
    pub(super) fn open(path: &'a Path) -> Result<Self> {
        let file = File::open(path).map_err(Error::io("read", path))?;
        let size = file.metadata().map_err(Error::io("read", path))?.len();
        let mut reader = Self {
            path,
            version: 0,
            big_endian: false,
            has_file_checksum: false,
            file: BufReader::with_capacity(BUFFER_BYTES, file),
            size,
            position: 0,
            limit: size,
            next: FILE_HEADER_BYTES,
        };
        let header: [u8; FILE_HEADER_BYTES as usize] = reader.bytes()?;
        reader.version = header[5];
        if !matches!(reader.version, 6 | 8 | 9) {
            let cause = format!("frame format version {} is not supported", reader.version);
            return Err(Error::input(
                path,
                cause,
                "Convert it to version 8, or with gwpy to HDF5",
            ));
        }
        // The sizes of five number types, then 0x1234 as the writer stored it.
        reader.big_endian = match header[7..14] {
            [2, 4, 8, 4, 8, 0x12, 0x34] => true,
            [2, 4, 8, 4, 8, 0x34, 0x12] => false,
            _ => return Err(damaged(path, "its header shows no known byte order")),
        };
        reader.has_file_checksum = reader.version >= 8 && header[39] == 1;
        Ok(reader)
    }

    /// Moves to `position`, to read a field or, with [`Self::next_structure`], a structure.
    pub(super) fn go_to(&mut self, position: u64) -> Result<()> {
        if position > self.size {
            let detail = format!("it points to byte {position}, beyond its end");
            return Err(damaged(self.path, detail));
        }
        (self.next, self.limit) = (position, self.size);
        self.seek(position)
    }

    /// Moves to the structure at `position`, or after the dictionary entries that lie there.
    pub(super) fn structure_at(&mut self, position: u64) -> Result<Structure> {
        self.go_to(position)?;
        loop {
            let structure = self.next_structure()?;
            if !matches!(structure.id.0, DICTIONARY_CLASS | FIELD_CLASS) {
                return Ok(structure);
            }
            self.verify(structure, 4)?;
        }
    }

    /// Moves to the first field of the next structure.
    pub(super) fn next_structure(&mut self) -> Result<Structure> {
        let start = self.next;
        self.seek(start)?;
        self.limit = self.size;
        let length = self.u64()?;
        if length < HEADER_BYTES + 4 || length > self.size - start {
            let detail = format!("the structure at byte {start} claims {length} bytes");
            return Err(damaged(self.path, detail));
        }
        let (has_checksum, class) = match self.version {
            6 => (false, self.u16()?),
            _ => self
                .bytes()
                .map(|[kind, class]| (kind != 0, class.into()))?,
        };
        (self.limit, self.next) = (start + length, start + length);
        Ok(Structure {
            id: (class, self.u32()?),
            start,
            end: self.limit,
            has_checksum,
        })
    }

    /// Checks `structure`, whose checksum lies `from_end` bytes before its end, and stays in place.
    pub(super) fn verify(&mut self, structure: Structure, from_end: u64) -> Result<()> {
        if !structure.has_checksum {
            return Ok(());
        }
        let place = (self.position, self.limit);
        self.limit = structure.end;
        let mut checksum = Checksum::new();
        self.copy(structure.start..structure.end - from_end, &mut checksum)?;
        if self.u32()? != checksum.finish() {
            let detail = format!(
                "the checksum of the structure at byte {} is wrong",
                structure.start
            );
            return Err(damaged(self.path, detail));
        }
        self.limit = place.1;
        self.seek(place.0)
    }

    /// Checks the whole file, if it has a checksum. `last` is its end-of-file structure.
    pub(super) fn verify_file(&mut self, last: Structure) -> Result<()> {
        let mut checksum = Checksum::new();
        let stored = if self.version == 6 {
            self.go_to(last.start + HEADER_BYTES + 12)?;
            if self.u32()? == 0 {
                return Ok(());
            }
            // The sum covers its own place, as zeros.
            let (place, stored) = (self.position, self.u32()?);
            self.copy(0..place, &mut checksum)?;
            io::Write::write_all(&mut checksum, &[0; 4]).map_err(Error::io("read", self.path))?;
            self.copy(place + 4..last.end, &mut checksum)?;
            stored
        } else if self.has_file_checksum {
            self.copy(0..last.end - 4, &mut checksum)?;
            self.u32()?
        } else {
            return Ok(());
        };
        if stored != checksum.finish() {
            return Err(damaged(self.path, "the file's checksum is wrong"));
        }
        Ok(())
    }

    /// Lets `read` have the `count` bytes from `position` on.
    pub(super) fn with_bytes<T>(
        &mut self,
        position: u64,
        count: u64,
        read: impl FnOnce(&mut io::Take<&mut BufReader<File>>) -> T,
    ) -> Result<T> {
        self.seek(position)?;
        let mut bytes = self.file.by_ref().take(count);
        let outcome = read(&mut bytes);
        self.position += count - bytes.limit();
        Ok(outcome)
    }

    fn copy(&mut self, bytes: std::ops::Range<u64>, out: &mut Checksum) -> Result<()> {
        let count = bytes.end - bytes.start;
        let copied = self.with_bytes(bytes.start, count, |source| io::copy(source, out))?;
        copied.map(drop).map_err(Error::io("read", self.path))
    }

    fn seek(&mut self, position: u64) -> Result<()> {
        // A relative seek keeps the buffer, which holds many small structures.
        match position.checked_signed_diff(self.position) {
            Some(distance) => self.file.seek_relative(distance),
            None => self.file.seek(SeekFrom::Start(position)).map(drop),
        }
        .map_err(Error::io("read", self.path))?;
        self.position = position;
        Ok(())
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// What is left of the current structure.
    pub(super) fn remaining(&self) -> u64 {
        self.limit.saturating_sub(self.position)
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    fn ensure(&self, count: u64) -> Result<()> {
        if count > self.remaining() {
            let detail = format!("data are missing after byte {}", self.position);
            return Err(damaged(self.path, detail));
        }
        Ok(())
    }

    pub(super) fn skip(&mut self, count: u64) -> Result<()> {
        self.ensure(count)?;
        self.seek(self.position + count)
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.ensure(bytes.len() as u64)?;
        self.position += bytes.len() as u64;
        self.file
            .read_exact(bytes)
            .map_err(Error::io("read", self.path))
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes)?;
        Ok(bytes)
    }

    fn little_endian<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = self.bytes()?;
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16> {
        self.little_endian().map(u16::from_le_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32> {
        self.little_endian().map(u32::from_le_bytes)
    }

    pub(super) fn u64(&mut self) -> Result<u64> {
        self.little_endian().map(u64::from_le_bytes)
    }

    /// The length of a list in a table of contents, where all ones also means none.
    pub(super) fn count(&mut self) -> Result<u64> {
        Ok(Some(self.u32()?)
            .filter(|&n| n != u32::MAX)
            .map_or(0, u64::from))
    }

    pub(super) fn f32(&mut self) -> Result<f32> {
        self.little_endian().map(f32::from_le_bytes)
    }

    pub(super) fn f64(&mut self) -> Result<f64> {
        self.little_endian().map(f64::from_le_bytes)
    }

    pub(super) fn pointer(&mut self) -> Result<Pointer> {
        Ok((self.u16()?, self.u32()?))
    }

    pub(super) fn string(&mut self) -> Result<String> {
        let mut bytes = vec![0; self.u16()?.into()];
        self.fill(&mut bytes)?;
        bytes.truncate(bytes.iter().position(|&b| b == 0).unwrap_or(bytes.len()));
        let text = String::from_utf8(bytes);
        Ok(text.unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into()))
    }
}
