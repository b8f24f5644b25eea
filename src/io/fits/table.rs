//! The first binary table of a FITS file: its keywords and its columns of numbers.

use std::io::Read;
use std::path::Path;

use fitsio_pure::header::{Card, header_byte_len, parse_header_blocks};
use fitsio_pure::value::Value;

use crate::io::damaged;
use crate::io::unpack::{self, read_error};
use crate::{Error, Result};

const MAX_FILE_BYTES: u64 = 1 << 31;

pub(super) struct MapTable<'a> {
    pub path: &'a Path,
    cards: Vec<Card>,
    data: Vec<u8>,
}

impl<'a> MapTable<'a> {
    pub(super) fn open(path: &'a Path) -> Result<Self> {
        let mut data = Vec::new();
        let mut source = unpack::open(path, Some(MAX_FILE_BYTES))?.take(MAX_FILE_BYTES);
        source.read_to_end(&mut data).map_err(read_error(path))?;
        if !data.starts_with(b"SIMPLE") || source.limit() == 0 {
            return Err(unsupported(path, "it is not a FITS sky map, or too large"));
        }
        let header_end = |bytes| header_byte_len(bytes).map_err(|error| damaged(path, error));
        // The primary header of a sky map has no data.
        let start = header_end(&data)?;
        let end = start + header_end(&data[start..])?;
        let cards = parse_header_blocks(&data[start..end]).map_err(|error| damaged(path, error))?;
        data.drain(..end);
        Ok(Self { path, cards, data })
    }

    pub(super) fn value(&self, key: &str) -> Option<&Value> {
        let card = self.cards.iter().find(|card| card.keyword_str() == key);
        card?.value.as_ref()
    }

    pub(super) fn text(&self, key: &str) -> &str {
        match self.value(key) {
            Some(Value::String(text)) => text.trim(),
            _ => "",
        }
    }

    pub(super) fn integer(&self, key: &str) -> usize {
        match self.value(key) {
            Some(&Value::Integer(n)) => usize::try_from(n).unwrap_or(0),
            _ => 0,
        }
    }

    fn real(&self, key: &str) -> Option<f64> {
        match *self.value(key)? {
            Value::Integer(n) => Some(n as f64),
            Value::Float(x) => Some(x),
            _ => None,
        }
    }

    /// The number, from 1, and the name of each column.
    pub(super) fn columns(&self) -> impl Iterator<Item = (usize, &str)> {
        let numbers = 1..=self.integer("TFIELDS").min(999);
        numbers.map(|column| (column, self.text(&format!("TTYPE{column}"))))
    }

    /// The values in one cell of `column`, their type's letter, and the bytes of each.
    fn form(&self, column: usize) -> Result<(usize, &str, usize)> {
        let form = self.text(&format!("TFORM{column}"));
        let (repeat, code) = form.split_at(form.find(|c: char| !c.is_ascii_digit()).unwrap_or(0));
        let refuse = || unsupported(self.path, format!("its column {column} is `{form}`"));
        let bytes = match code {
            "A" | "B" | "L" => 1,
            "I" => 2,
            "E" | "J" => 4,
            "D" | "K" => 8,
            _ => return Err(refuse()),
        };
        let repeat = if repeat.is_empty() {
            Ok(1)
        } else {
            repeat.parse::<u32>()
        };
        Ok((repeat.map_err(|_| refuse())? as usize, code, bytes))
    }

    /// The type's letter, and every value of `column` as a big-endian word with its sign extended.
    fn words(&self, column: usize) -> Result<(&str, impl Iterator<Item = i64>)> {
        let width = |column| self.form(column).map(|(repeat, _, bytes)| repeat * bytes);
        let offset = (1..column).map(width).sum::<Result<usize>>()?;
        let (repeat, code, bytes) = self.form(column)?;
        let (row_bytes, rows) = (self.integer("NAXIS1"), self.integer("NAXIS2"));
        if row_bytes < (offset + repeat * bytes).max(1)
            || row_bytes.saturating_mul(rows) > self.data.len()
        {
            let detail = format!("it does not hold its {rows} rows");
            return Err(damaged(self.path, detail));
        }
        let rows = self.data.chunks(row_bytes).take(rows);
        let cells = rows.flat_map(move |row| row[offset..].chunks(bytes).take(repeat));
        // Only the integers of one byte have no sign.
        let word = |cell: &[u8]| {
            let sign = -i64::from(cell.len() > 1 && cell[0] > 127);
            (cell.iter()).fold(sign, |word, &byte| word << 8 | i64::from(byte))
        };
        Ok((code, cells.map(word)))
    }

    pub(super) fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        let (code, words) = self.words(column)?;
        let decode: fn(i64) -> f64 = match code {
            "E" => |word| f32::from_bits(word as u32).into(),
            "D" => |word| f64::from_bits(word as u64),
            "B" | "I" | "J" | "K" => |word| word as f64,
            "L" => |word| f64::from(word == i64::from(b'T')),
            _ => {
                let cause = format!("its column {column} holds no numbers");
                return Err(unsupported(self.path, cause));
            }
        };
        let scale = self.real(&format!("TSCAL{column}")).unwrap_or(1.0);
        let zero = self.real(&format!("TZERO{column}")).unwrap_or(0.0);
        Ok(words.map(|word| decode(word) * scale + zero).collect())
    }

    /// The whole numbers of `column`, with all their 64 bits.
    pub(super) fn indices(&self, column: usize) -> Result<Vec<u64>> {
        let (code, words) = self.words(column)?;
        // FITS stores an unsigned number less this.
        let zero = self.real(&format!("TZERO{column}")).unwrap_or(0.0) as i128;
        let index = |word: i64| u64::try_from(zero.checked_add(word.into())?).ok();
        let indices: Option<Vec<u64>> = words.map(index).collect();
        (indices.filter(|_| matches!(code, "B" | "I" | "J" | "K")))
            .ok_or_else(|| damaged(self.path, format!("its column {column} names no pixels")))
    }
}

pub(super) fn unsupported(path: &Path, cause: impl Into<String>) -> Error {
    let remedy = "Give a HEALPix map of under 2 GB, as healpy and ligo.skymap write";
    Error::input(path, cause.into(), remedy)
}
