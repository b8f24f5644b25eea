//! The files of a measured detector: a row for each frequency, and two columns for each complex entry.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::Path;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::Instrument;
use super::measured::{MARGIN_HZ, MeasuredSpec};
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
/// The spacing of the rows that are written, unless there would be more than this many.
const STEP_HZ: f64 = 0.25;
const MAX_STEPS: f64 = 16_384.0;
const RESPONSE: &str = "response.csv";
const NOISE: &str = "noise-matrix.csv";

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

/// A lone modelled sphere as the files of a measured one: their names and contents.
pub(super) fn export(member: &Instrument) -> Vec<(&'static str, String)> {
    let Instrument::Sphere(sphere) = member else {
        return Vec::new();
    };
    let band_hz = sphere.spec.band_hz;
    let low_hz = (band_hz[0] - 2.0 * MARGIN_HZ).floor().max(STEP_HZ);
    let width_hz = (band_hz[1] + 2.0 * MARGIN_HZ).ceil() - low_hz;
    let steps = (width_hz / STEP_HZ).ceil().min(MAX_STEPS);
    let frequencies = (0..=steps as usize).map(|step| low_hz + width_hz * step as f64 / steps);
    let frequencies: Vec<f64> = frequencies.collect();
    let names = sphere.recorded_channels();
    let channels = || names.iter().enumerate();

    let of_modes = channels()
        .flat_map(|(k, name)| (0..6).map(move |mode| (format!("{name}_h{mode}"), (k, mode))));
    let of_pairs = channels().flat_map(|(j, first)| {
        (channels().skip(j)).map(move |(k, second)| (format!("{first}_{second}"), (j, k)))
    });
    let spec = MeasuredSpec {
        name: sphere.spec.name.clone(),
        band_hz: Some(band_hz),
        sample_rate_hz: sphere.spec.sample_rate_hz,
        response_file: RESPONSE.into(),
        noise_file: Some(NOISE.into()),
        site: sphere.spec.site.clone(),
        orientation: sphere.spec.orientation.clone(),
        calibration: None,
    };
    let description = format!(
        "format = 1\nkind = \"measured\"\nresponse_file = \"{RESPONSE}\"\nnoise_file = \"{NOISE}\"\n{}",
        toml::to_string(&spec).expect("a detector is made of TOML values")
    );
    let response = |f_hz| {
        let mut response = sphere.response(f_hz);
        response.column_mut(5).scale_mut(sphere.scalar_mode_unit());
        response
    };
    let one_sided = |f_hz| sphere.current_noise(f_hz).scale(2.0);
    vec![
        (RESPONSE, text(&frequencies, of_modes.collect(), response)),
        (NOISE, text(&frequencies, of_pairs.collect(), one_sided)),
        ("measured.toml", description),
    ]
}

/// With every digit, because the lines cancel only if nothing is rounded.
fn text(
    frequencies_hz: &[f64],
    entries: Vec<(String, (usize, usize))>,
    matrix: impl Fn(f64) -> DMatrix<C64> + Sync,
) -> String {
    let row = |&f_hz: &f64| {
        let (matrix, mut line) = (matrix(f_hz), f_hz.to_string());
        for (_, place) in &entries {
            let _ = write!(line, ",{:e},{:e}", matrix[*place].re, matrix[*place].im);
        }
        line + "\n"
    };
    let names = entries
        .iter()
        .map(|(name, _)| format!(",{name}_re,{name}_im"));
    let rows: String = frequencies_hz.par_iter().map(row).collect();
    format!("frequency{}\n{rows}", names.collect::<String>())
}
