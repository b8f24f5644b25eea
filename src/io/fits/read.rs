//! Reads HEALPix maps: flat, in either ordering, or multi-order.

use std::f64::consts::PI;
use std::io::Read;
use std::path::Path;

use fitsio_pure::header::{Card, header_byte_len, parse_header_blocks};
use fitsio_pure::value::Value;

use super::{FORMAT_VERSION, MAX_ORDER, VERSION_KEY};
use crate::io::damaged;
use crate::io::unpack::{self, read_error};
use crate::sky::{SkyWeights, WeightedCell};
use crate::{Error, Result};

const MAX_FILE_BYTES: u64 = 1 << 31;
/// A prior is kept on cells that hold at most this much each.
const DETAIL: f64 = 1e-4;
/// What healpy writes for a pixel with no value.
const UNSEEN: f64 = -1.6e30;

/// The first table of a FITS file.
struct MapTable<'a> {
    path: &'a Path,
    cards: Vec<Card>,
    data: Vec<u8>,
}

/// The nside, the first column in NESTED order, and whether the map is equatorial.
pub(crate) fn read_sky_map(path: &Path) -> Result<(u32, Vec<f64>, bool)> {
    let table = MapTable::open(path)?;
    let (nside, probability) = table.flat()?;
    Ok((nside, probability, table.is_equatorial()))
}

/// The probability in a map, and whether it is equatorial if it says so or not.
pub(crate) fn read_sky_weights(path: &Path) -> Result<(SkyWeights, Option<bool>)> {
    let table = MapTable::open(path)?;
    let equatorial = match table.text("COORDSYS") {
        "" => table.value(VERSION_KEY).map(|_| false),
        _ if table.is_equatorial() => Some(true),
        other => {
            let cause = format!("its coordinates are `{other}`, which are not equatorial");
            return Err(Error::input(
                path,
                cause,
                "Rotate it, as with healpy.Rotator",
            ));
        }
    };
    let mut cells = match table.text("ORDERING") {
        "NUNIQ" => table.multi_order()?,
        _ => {
            let (nside, shares) = table.flat()?;
            let depth = nside.ilog2() as u8;
            let held = (0..).zip(shares).filter(|&(_, share)| share != 0.0);
            held.map(|(index, share)| WeightedCell {
                depth,
                index,
                share,
            })
            .collect()
        }
    };
    cells.retain(|cell| !(1.1 * UNSEEN..UNSEEN).contains(&cell.share));
    let valid = (cells.iter()).all(|cell| cell.share >= 0.0 && cell.share.is_finite());
    let weights = valid.then(|| SkyWeights::new(cells.into_iter())).flatten();
    let weights = weights.ok_or_else(|| {
        let cause =
            "its values are no probabilities: all are zero, or some are negative or missing";
        Error::input(path, cause, "Write 0 where the source cannot be")
    })?;
    Ok((weights.coarsened(DETAIL), equatorial))
}

impl<'a> MapTable<'a> {
    fn open(path: &'a Path) -> Result<Self> {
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
        let table = Self { path, cards, data };
        let version = table.integer(VERSION_KEY);
        if version > FORMAT_VERSION as usize {
            return Err(Error::newer_format(version, FORMAT_VERSION).in_file(path));
        }
        Ok(table)
    }

    fn value(&self, key: &str) -> Option<&Value> {
        let card = self.cards.iter().find(|card| card.keyword_str() == key);
        card?.value.as_ref()
    }

    fn text(&self, key: &str) -> &str {
        match self.value(key) {
            Some(Value::String(text)) => text.trim(),
            _ => "",
        }
    }

    fn integer(&self, key: &str) -> usize {
        match self.value(key) {
            Some(&Value::Integer(n)) => usize::try_from(n).unwrap_or(0),
            _ => 0,
        }
    }

    fn is_equatorial(&self) -> bool {
        let name = self.text("COORDSYS").to_ascii_uppercase();
        matches!(
            &*name,
            "C" | "Q" | "CELESTIAL" | "EQUATORIAL" | "ICRS" | "FK5"
        )
    }

    /// The number, from 1, of the column called `name`.
    fn column(&self, name: &str) -> Option<usize> {
        let named = |column: &usize| {
            self.text(&format!("TTYPE{column}"))
                .eq_ignore_ascii_case(name)
        };
        (1..=self.integer("TFIELDS").min(999)).find(named)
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

    /// The type's letter, and every value of `column` as a big-endian word.
    fn words(&self, column: usize) -> Result<(&str, impl Iterator<Item = u64>)> {
        let width = |column| self.form(column).map(|(repeat, _, bytes)| repeat * bytes);
        let offset = (1..column).map(width).sum::<Result<usize>>()?;
        let (repeat, code, bytes) = self.form(column)?;
        let (row_bytes, rows) = (self.integer("NAXIS1"), self.integer("NAXIS2"));
        if row_bytes < (offset + repeat * bytes).max(1)
            || row_bytes.saturating_mul(rows) > self.data.len()
        {
            return Err(damaged(
                self.path,
                format!("it does not hold its {rows} rows"),
            ));
        }
        let rows = self.data.chunks(row_bytes).take(rows);
        let cells = rows.flat_map(move |row| row[offset..].chunks(bytes).take(repeat));
        let word = |cell: &[u8]| {
            cell.iter()
                .fold(0, |word, &byte| word << 8 | u64::from(byte))
        };
        Ok((code, cells.map(word)))
    }

    fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        match self.words(column)? {
            ("E", words) => Ok(words
                .map(|word| f32::from_bits(word as u32).into())
                .collect()),
            ("D", words) => Ok(words.map(f64::from_bits).collect()),
            _ => Err(unsupported(
                self.path,
                format!("its column {column} holds no real numbers"),
            )),
        }
    }

    /// The nside, and the first column in NESTED order.
    fn flat(&self) -> Result<(u32, Vec<f64>)> {
        let (ordering, nside) = (self.text("ORDERING"), self.integer("NSIDE"));
        if !matches!(ordering, "NESTED" | "RING") || !nside.is_power_of_two() || nside > 1 << 13 {
            let cause = format!("it has ORDERING `{ordering}` and NSIDE {nside}");
            return Err(unsupported(self.path, cause));
        }
        let (mut values, pixels) = (self.numbers(1)?, 12 * nside * nside);
        if values.len() != pixels {
            return Err(damaged(
                self.path,
                format!("it does not hold {pixels} pixels"),
            ));
        }
        if ordering == "RING" {
            let layer = cdshealpix::nested::get(nside.ilog2() as u8);
            let in_rings = |pixel| values[layer.to_ring(pixel) as usize];
            values = (0..pixels as u64).map(in_rings).collect();
        }
        Ok((nside as u32, values))
    }

    fn multi_order(&self) -> Result<Vec<WeightedCell>> {
        let missing = || unsupported(self.path, "it lacks the column UNIQ or PROBDENSITY");
        let columns = self.column("UNIQ").zip(self.column("PROBDENSITY"));
        let (names, densities) = columns.ok_or_else(missing)?;
        let ((code, names), densities) = (self.words(names)?, self.numbers(densities)?);
        let cell = |(name, density): (u64, f64)| {
            let order = (name / 4).checked_ilog2()? / 2;
            (order <= MAX_ORDER && matches!(code, "I" | "J" | "K")).then(|| WeightedCell {
                depth: order as u8,
                index: name - (4 << (2 * order)),
                share: density * PI / 3.0 / (1_u64 << (2 * order)) as f64,
            })
        };
        let cells: Option<Vec<_>> = names.zip(densities).map(cell).collect();
        let mut cells = cells.ok_or_else(|| damaged(self.path, "a UNIQ names no pixel"))?;
        let start = |depth: u8, index: u64| index << (2 * (MAX_ORDER - u32::from(depth)));
        cells.sort_by_key(|cell| start(cell.depth, cell.index));
        let overlap = |pair: &[WeightedCell]| {
            start(pair[0].depth, pair[0].index + 1) > start(pair[1].depth, pair[1].index)
        };
        if cells.windows(2).any(overlap) {
            return Err(damaged(self.path, "its pixels overlap"));
        }
        Ok(cells)
    }
}

fn unsupported(path: &Path, cause: impl Into<String>) -> Error {
    let remedy = "Give a whole-sky HEALPix map of under 2 GB, as healpy and ligo.skymap write";
    Error::input(path, cause.into(), remedy)
}
