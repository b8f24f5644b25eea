//! The ways in which a vector's numbers are packed.

use std::io::{self, BufRead, ErrorKind, Read, Write};

use flate2::bufread::ZlibDecoder;
use ruzstd::decoding::StreamingDecoder;

const CHUNK_WORDS: u64 = 1 << 13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compression {
    Raw,
    Gzip,
    /// The differences between neighbours, gzipped.
    DifferentialGzip,
    /// The differences, in blocks that each use no more bits than they need.
    ZeroSuppression,
    Zstd,
    DifferentialZstd,
}

impl Compression {
    /// The scheme with this number in a `version` of the format, if it can hold words of `bytes`.
    pub(super) fn of(version: u8, code: u16, bytes: usize) -> Option<Self> {
        match (version, code, bytes) {
            (_, 0, _) => Some(Self::Raw),
            (..9, 1, _) | (9, 2, _) => Some(Self::Gzip),
            (..9, 3, _) | (9, 4, _) => Some(Self::DifferentialGzip),
            (..9, 5, 2) | (..9, 8, 4) | (..9, 10, 8) | (9, 1, 2..) => Some(Self::ZeroSuppression),
            (9, 8, _) => Some(Self::Zstd),
            (9, 16, _) => Some(Self::DifferentialZstd),
            _ => None,
        }
    }

    /// The most that it can shrink samples by. Writers' blocks keep zero suppression far below.
    pub(super) fn most(self) -> u64 {
        match self {
            Self::Zstd | Self::DifferentialZstd => 32_768,
            _ => 1032,
        }
    }

    /// Writes the `count` words that `stored` holds to `out`. Differences are taken between
    /// integers, also where the words are floating-point numbers.
    pub(super) fn unpack(
        self,
        stored: impl BufRead,
        word: Word,
        count: u64,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let mut source: Box<dyn Read> = match self {
            Self::Raw => Box::new(stored),
            Self::Gzip | Self::DifferentialGzip => Box::new(ZlibDecoder::new(stored)),
            Self::Zstd | Self::DifferentialZstd => {
                Box::new(StreamingDecoder::new(stored).map_err(io::Error::other)?)
            }
            Self::ZeroSuppression => return expand(Bits::new(stored, word), count, out),
        };
        let mut buffer = vec![0; count.min(CHUNK_WORDS) as usize * word.bytes];
        let mut sum = 0_u64;
        for first in (0..count).step_by(CHUNK_WORDS as usize) {
            let chunk = &mut buffer[..(count - first).min(CHUNK_WORDS) as usize * word.bytes];
            source.read_exact(chunk)?;
            if matches!(self, Self::DifferentialGzip | Self::DifferentialZstd) {
                for bytes in chunk.chunks_mut(word.bytes) {
                    sum = sum.wrapping_add(word.get(bytes));
                    word.put(sum, bytes);
                }
            }
            out.write_all(chunk)?;
        }
        // One byte more reaches the stream's own checksum, and shows any excess.
        match source.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(invalid("a vector has the wrong length")),
        }
    }
}

fn invalid(detail: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, detail)
}

/// An unsigned integer of up to 8 bytes.
#[derive(Clone, Copy)]
pub(super) struct Word {
    pub bytes: usize,
    pub big_endian: bool,
}

impl Word {
    fn get(self, bytes: &[u8]) -> u64 {
        let push = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        match self.big_endian {
            true => bytes.iter().fold(0, push),
            false => bytes.iter().rev().fold(0, push),
        }
    }

    /// Stores the low bytes of `value`.
    fn put(self, value: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(&value.to_le_bytes()[..self.bytes]);
        if self.big_endian {
            bytes.reverse();
        }
    }
}

/// Fields that fill a stream of words from each word's lowest bit up.
struct Bits<R> {
    source: R,
    word: Word,
    held: u128,
    count: u32,
}

impl<R: Read> Bits<R> {
    fn new(source: R, word: Word) -> Self {
        Self {
            source,
            word,
            held: 0,
            count: 0,
        }
    }

    fn take(&mut self, count: u32) -> io::Result<u64> {
        while self.count < count {
            let bytes = &mut [0; 8][..self.word.bytes];
            self.source.read_exact(bytes)?;
            self.held |= u128::from(self.word.get(bytes)) << self.count;
            self.count += 8 * self.word.bytes as u32;
        }
        let field = self.held & ((1 << count) - 1);
        (self.held, self.count) = (self.held >> count, self.count - count);
        Ok(field as u64)
    }
}

/// Undoes zero suppression. 16 bits give the length of the blocks. A block starts with its fields'
/// width less one, where 0 means that all its differences are zero. A field of n bits holds its
/// difference plus 2ⁿ⁻¹ − 1.
fn expand(mut bits: Bits<impl Read>, count: u64, out: &mut impl Write) -> io::Result<()> {
    let word = bits.word;
    let block_len = bits.take(16)?;
    if block_len == 0 {
        return Err(invalid("a vector has blocks of no length"));
    }
    let (mut block, mut sum) = (Vec::new(), 0_u64);
    for first in (0..count).step_by(block_len as usize) {
        let (width, offset) = match bits.take((8 * word.bytes).ilog2())? as u32 {
            0 => (0, 0),
            less_one => (less_one + 1, (1 << less_one) - 1),
        };
        block.resize((count - first).min(block_len) as usize * word.bytes, 0);
        for bytes in block.chunks_mut(word.bytes) {
            sum = sum.wrapping_add(bits.take(width)?).wrapping_sub(offset);
            word.put(sum, bytes);
        }
        out.write_all(&block)?;
    }
    Ok(())
}
