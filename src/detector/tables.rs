//! The files of a measured detector: a row for each frequency, and two columns for each complex entry.

use std::collections::BTreeSet;
use std::path::Path;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::separation::whitener;
use crate::digest::digest;
use crate::io::field::Field;
use crate::io::table::{Meaning, Table};
use crate::io::units::Quantity;
use crate::{Error, Result};

const MAX_CHANNELS: usize = 32;
/// The numbers in one table.
const MAX_ENTRIES: usize = 1 << 24;
/// The sizes of an entry, other than zero, whose products doubles can hold.
const SIZES: std::ops::Range<f64> = 1e-100..1e100;

#[derive(Debug)]
pub(super) struct Tables {
    /// The number in each channel's name.
    pub(super) numbers: Vec<u8>,
    /// At least four, rising.
    pub(super) frequencies_hz: Vec<f64>,
    /// A row for each channel, and columns h0…h5.
    pub(super) responses: Vec<DMatrix<C64>>,
    /// Two-sided.
    pub(super) noises: Option<Vec<DMatrix<C64>>>,
}

/// A column named like `I2_h0_re`: the two numbers, and whether it is the imaginary part.
type Entry = (u8, u8, bool);

/// One file.
struct Sheet {
    entries: Vec<Entry>,
    frequencies_hz: Vec<f64>,
    /// `[row][entry]`
    values: Vec<f64>,
}

impl Tables {
    pub(super) fn read(response: &Path, noise: Option<&Path>) -> Result<Self> {
        let sheet = Sheet::read(response, 'h', "I0_h0_re and I0_h0_im, with modes h0 to h5")?;
        let numbers: BTreeSet<u8> = sheet.entries.iter().map(|entry| entry.0).collect();
        let numbers: Vec<u8> = numbers.into_iter().collect();
        if numbers.len() > MAX_CHANNELS {
            let cause = format!("it has {} channels", numbers.len());
            return Err(Error::input(
                response,
                cause,
                format!("Keep to {MAX_CHANNELS}"),
            ));
        }
        let place = |channel, mode: u8| Some((numbers.binary_search(&channel).ok()?, mode.into()));
        let responses = sheet.matrices((numbers.len(), 6), place);
        let mut tables = Self {
            numbers,
            frequencies_hz: sheet.frequencies_hz,
            responses,
            noises: None,
        };
        let read_noise = |path| tables.read_noise(path).map_err(|error| error.in_file(path));
        tables.noises = noise.map(read_noise).transpose()?;
        Ok(tables)
    }

    fn read_noise(&self, path: &Path) -> Result<Vec<DMatrix<C64>>> {
        let sheet = Sheet::read(path, 'i', "I0_I0_re, I0_I1_re and I0_I1_im")?;
        let same = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * a;
        let (own, wanted) = (&sheet.frequencies_hz, &self.frequencies_hz);
        if own.len() != wanted.len() || !own.iter().zip(wanted).all(same) {
            return Err(Error::invalid(
                "its frequencies are not those of the response",
                "Give both tables the same rows",
            ));
        }
        let index = |number: u8| self.numbers.binary_search(&number).ok();
        for &(a, b, _) in &sheet.entries {
            if index(a).and(index(b)).is_none() || a > b {
                return Err(Error::invalid(
                    format!("the columns I{a}_I{b} cannot be used"),
                    "Name channels of the response, the lower number first",
                ));
            }
        }
        let count = self.numbers.len();
        let uppers = sheet.matrices((count, count), |a, b| index(a).zip(index(b)));
        let complete = |(upper, f_hz): (DMatrix<C64>, &f64)| {
            let mut noise = (&upper + upper.adjoint()).scale(0.5);
            (0..count).for_each(|k| noise[(k, k)] *= 0.5);
            whitener(&noise).map(|_| noise).ok_or_else(|| {
                Error::invalid(
                    format!("at {f_hz} Hz, some combination of the channels has no noise, or less"),
                    "Give every channel a power density, write all digits, and average over many \
                     more spectra than there are channels",
                )
            })
        };
        uppers.into_iter().zip(wanted).map(complete).collect()
    }

    pub(super) fn range_hz(&self) -> [f64; 2] {
        [0, self.frequencies_hz.len() - 1].map(|row| self.frequencies_hz[row])
    }

    pub(super) fn digest(&self) -> String {
        let matrices = self.responses.iter().chain(self.noises.iter().flatten());
        let parts = matrices.flatten().flat_map(|value| [value.re, value.im]);
        let values = self.frequencies_hz.iter().copied().chain(parts);
        let bytes = values.flat_map(f64::to_le_bytes);
        digest(
            self.numbers
                .iter()
                .copied()
                .chain(bytes)
                .collect::<Vec<_>>(),
        )
    }
}

impl Sheet {
    /// The second half of each column's name starts with `letter`.
    fn read(path: &Path, letter: char, example: &str) -> Result<Self> {
        let mut table = Table::open(path)?;
        let known = table.columns(&[Field::FREQUENCY]);
        let (frequency, remarks) = (
            known.require(Field::FREQUENCY)?,
            known.those(Meaning::Remark),
        );
        table.expect(frequency, Quantity::Frequency)?;
        let remedy = format!("Name the columns like {example}, without units");
        let (mut columns, mut entries) = (Vec::new(), Vec::new());
        for (column, name) in table.names().iter().enumerate() {
            if column == frequency || remarks.contains(&column) {
                continue;
            }
            let entry = entry(name, letter).filter(|entry| !entries.contains(entry));
            let entry = entry.filter(|_| table.unit(column).is_empty());
            let cause = || format!("the column `{name:.60}` is unknown, repeated or has a unit");
            entries.push(entry.ok_or_else(|| Error::input(path, cause(), &remedy))?);
            columns.push(column);
        }
        let mut sheet = Self {
            entries,
            frequencies_hz: Vec::new(),
            values: Vec::new(),
        };
        // A matrix takes its whole room, however few of its entries are given.
        let channels: BTreeSet<u8> = sheet.entries.iter().map(|entry| entry.0).collect();
        let most_rows = MAX_ENTRIES / (channels.len().max(6).pow(2) * 2);
        while let Some(row) = table.next_row()? {
            let f_hz = row.number(frequency)?;
            if f_hz < 0.0
                || sheet
                    .frequencies_hz
                    .last()
                    .is_some_and(|&last| f_hz <= last)
            {
                let remedy = "Give each frequency once, from low to high";
                return Err(row.error(frequency, "the frequency does not rise", remedy));
            }
            if sheet.frequencies_hz.len() == most_rows {
                let cause = format!("it has more than {most_rows} rows");
                return Err(Error::input(path, cause, "Keep the band that is searched"));
            }
            sheet.frequencies_hz.push(f_hz);
            for &column in &columns {
                let value = row.number(column)?;
                if value.abs() >= SIZES.end {
                    return Err(row.error(column, "the number is too large", "Use SI units"));
                }
                (sheet.values).push(if value.abs() < SIZES.start {
                    0.0
                } else {
                    value
                });
            }
        }
        if sheet.frequencies_hz.len() < 4 || columns.is_empty() {
            let cause = "it needs at least four rows, and a column besides `frequency`";
            return Err(Error::input(path, cause, remedy));
        }
        Ok(sheet)
    }

    /// An entry that has no column is zero.
    fn matrices(
        &self,
        (rows, columns): (usize, usize),
        place: impl Fn(u8, u8) -> Option<(usize, usize)>,
    ) -> Vec<DMatrix<C64>> {
        let matrix = |values: &[f64]| {
            let mut matrix = DMatrix::zeros(rows, columns);
            for (&(a, b, imaginary), value) in self.entries.iter().zip(values) {
                if let Some(place) = place(a, b) {
                    matrix[place] += value * if imaginary { C64::I } else { C64::ONE };
                }
            }
            matrix
        };
        self.values.chunks(self.entries.len()).map(matrix).collect()
    }
}

fn entry(name: &str, letter: char) -> Option<Entry> {
    let name = name.to_ascii_lowercase();
    let [channel, other, part] = name.split(['_', ' ', '-']).collect::<Vec<_>>()[..] else {
        return None;
    };
    let other: u8 = other.strip_prefix(letter)?.parse().ok()?;
    let imaginary = Field("im imag imaginary").is(part);
    (imaginary || Field("re real").is(part)).then_some(())?;
    let channel = channel.strip_prefix('i')?.parse().ok()?;
    (letter != 'h' || other < 6).then_some((channel, other, imaginary))
}
