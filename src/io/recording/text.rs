//! Recordings in text tables. They are parsed once, into a temporary binary file.

use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use crate::io::field::{Field, words};
use crate::io::series::calibration::Calibration;
use crate::io::series::column::{Column, MAX_CHANNELS, Timing, too_many_channels};
use crate::io::series::naming::is_site;
use crate::io::series::scan::Scan;
use crate::io::series::store::{Binary, Encoding, Piece, spool_error};
use crate::io::table::Table;
use crate::io::units::{Quantity, is_time_name};
use crate::monitor::proceed;
use crate::threads::lock;
use crate::{Error, GpsTime, Result};

/// Rows that end early are filled with NaN. Beyond this many cells, there must be text for them.
const FREE_CELLS: u64 = 1 << 22;

pub(super) fn pieces(path: &Arc<Path>, scan: &mut Scan) -> Result<Vec<Piece>> {
    match samples(path, scan) {
        Ok(pieces) if !pieces.is_empty() => Ok(pieces),
        Err(Error::Interrupted) => Err(Error::Interrupted),
        failed => mistaken_for_recording(path).map_or(failed, Err),
    }
}

/// What a text file that gives no samples seems to be instead, judged by its first row.
fn mistaken_for_recording(path: &Path) -> Option<Error> {
    let mut table = Table::open(path).ok()?;
    let has = |field: Field| table.names().iter().any(|name| field.is(name));
    let (is_injections, is_segments) = (has(Field("snr hrss")), has(Field::END));
    let (has_header, width) = (!table.names().is_empty(), table.width());
    let is_setting = |line: &str| line.contains(" = ");
    let has_settings = table.titles().any(is_setting) || table.names().iter().any(|n| n == "=");
    let row = table.next_row().ok()?;
    let cells = || {
        row.iter()
            .flat_map(|row| (0..width).map(move |column| (row, column)))
    };
    let times: Vec<_> = cells()
        .filter_map(|(row, column)| row.time(column).ok())
        .collect();
    let is_interval = |pair: &[GpsTime]| {
        pair[0] - GpsTime::default() > 1e8 && (0.0..1e7).contains(&(pair[1] - pair[0]))
    };
    let has_words = cells().any(|(row, i)| row.sample(i).is_err() && row.time(i).is_err());
    let (kind, remedy) = if is_injections {
        (
            "a table of injections or events",
            "Give injections to `simulate --injections`",
        )
    } else if is_segments || (width <= 4 && times.windows(2).any(is_interval)) {
        ("a list of segments", "Give it to --segments or --veto")
    } else if has_settings && (has_words || row.is_none()) {
        (
            "a file of settings",
            "Give it to the option or command that takes TOML",
        )
    } else if has_words && !has_header {
        let remedy = "Give rows of numbers, with a header if a column holds words; or list \
                      recordings by their paths, or as a LAL cache or FFL file";
        ("rows with words in them", remedy)
    } else {
        return None;
    };
    Some(Error::invalid(
        format!("it seems to be {kind}, not a recording"),
        remedy,
    ))
}

fn samples(path: &Arc<Path>, scan: &mut Scan) -> Result<Vec<Piece>> {
    let mut table = Table::open(path)?;
    if table.may_be_one_column() {
        return Err(Error::invalid(
            "its rows could be two columns, or one with decimal commas",
            "Add a header that names the columns",
        ));
    }
    if table.width() > MAX_CHANNELS {
        return Err(too_many_channels());
    }
    // A column that a header leaves unnamed is a row index, as pandas writes.
    let mut wanted: Vec<(usize, Option<String>)> = (0..table.width())
        .map(|index| (index, table.names().get(index).cloned()))
        .filter(|(_, name)| name.as_deref() != Some(""))
        .collect();
    let warn = |message: &str| {
        scan.monitor
            .warn(&format!("{}: {message}.", path.display()))
    };
    let is_remark = |(index, name): &mut (usize, Option<String>)| {
        // Remarks may start below the rows that were looked at.
        let is_unused = |name| Field::REMARK.is(name) && !table.holds_numbers(*index);
        // Without a header, a first column of words is more likely one of unreadable times.
        let is_text = table.holds_text(*index) && (name.is_some() || *index > 0);
        is_text || name.as_deref().is_some_and(is_unused)
    };
    for (index, name) in wanted.extract_if(.., is_remark) {
        warn(&format!(
            "the column `{}` holds text, and is ignored",
            name.unwrap_or_else(|| (index + 1).to_string())
        ));
    }
    // `time since start` serves where no column is called just that.
    if let Ok(Some(time)) = table.columns(&[Field::TIME]).find(Field::TIME)
        && table.expect(time, Quantity::Time).is_ok()
        && let Some((_, Some(name))) = wanted.iter_mut().find(|(index, _)| *index == time)
        && words(name).iter().any(|word| word == "time")
    {
        *name = "time".into();
    }
    // Dates give the times, unless seconds do.
    let is_time = |name: &Option<String>| name.as_deref().is_some_and(is_time_name);
    let mut has_times = (wanted.iter()).any(|(i, name)| is_time(name) && !table.holds_dates(*i));
    wanted.retain_mut(|(index, name)| {
        if table.holds_dates(*index) {
            *name = Some("time".into());
            return !std::mem::replace(&mut has_times, true);
        }
        true
    });
    let dates = (wanted.iter().map(|&(index, _)| index)).find(|&index| table.holds_dates(index));
    let spool = scan.spool()?;

    let mut file = lock(&spool);
    let position = file.seek(SeekFrom::End(0)).map_err(spool_error)?;
    let mut out = BufWriter::with_capacity(1 << 16, &mut *file);
    // Where only the count of rows tells the time, an empty one is a missing sample.
    let counts_rows = !has_times && (!table.names().is_empty() || table.width() == 1);
    let (mut rows, mut empty_rows, mut dropped) = (0_u64, 0, 0);
    while let Some(row) = table.next_row()? {
        let skipped = row.empty_rows() - empty_rows;
        empty_rows += skipped;
        if rows > 0 && counts_rows {
            for _ in 0..skipped * wanted.len() as u64 {
                out.write_all(&f64::NAN.to_le_bytes())
                    .map_err(spool_error)?;
            }
            rows += skipped;
        } else if rows > 0 && !has_times {
            dropped += skipped;
        }
        for &(index, _) in &wanted {
            let value = match dates == Some(index) {
                true => row.time(index)?.as_f64(),
                false => row.sample(index)?,
            };
            out.write_all(&value.to_le_bytes()).map_err(spool_error)?;
        }
        rows += 1;
        if rows * wanted.len() as u64 > FREE_CELLS + table.bytes_read() {
            return Err(Error::invalid(
                format!("most rows fill only a few of its {} columns", table.width()),
                "Remove the columns that are empty",
            ));
        }
        if rows.is_multiple_of(1 << 16) {
            proceed(scan.monitor)?;
        }
    }
    out.flush().map_err(spool_error)?;
    drop(out);
    drop(file);

    if dropped > 0 {
        warn(&format!(
            "{dropped} empty rows are passed over; if they are missing samples, write NaN in them"
        ));
    }
    if table.ends_abruptly() {
        warn("the last line has no line end; if the file is cut short, remove that line");
    }

    let header = GwoscHeader::parse(table.preamble());
    if let Some(expected) = header.samples().filter(|&samples| samples != rows) {
        let detail = format!("its header announces {expected} samples, and {rows} follow");
        return Err(crate::io::damaged(path, detail));
    }
    let stride = wanted.len() * size_of::<f64>();
    let column = |((index, name), position)| Column {
        name,
        calibration: Calibration::of_unit(if dates == Some(index) {
            ""
        } else {
            table.unit(index)
        }),
        full_scale: None,
        store: Arc::new(Binary {
            path: Arc::clone(path),
            spool: Some(Arc::clone(&spool)),
            position,
            stride,
            encoding: Encoding::F64_LE,
        }),
    };
    let positions = (position..).step_by(size_of::<f64>());
    let mut columns: Vec<Column> = wanted.into_iter().zip(positions).map(column).collect();
    if let [time, signals @ ..] = &mut columns[..]
        && table.names().is_empty()
        && time.is_time()
    {
        scan.name_columns(signals, rows)?;
    }
    if let (Some(detector), [only]) = (header.detector, &mut columns[..]) {
        only.name = Some(format!("{detector}:Strain"));
    }
    scan.columns(path, columns, rows, header.timing)
}

/// What the comments at the top of a GWOSC text file say.
#[derive(Default)]
struct GwoscHeader {
    detector: Option<String>,
    timing: Timing,
    duration_s: Option<f64>,
}

impl GwoscHeader {
    fn parse(lines: &[String]) -> Self {
        let mut header = Self::default();
        for line in lines {
            let words: Vec<&str> = line.trim_start_matches('#').split_whitespace().collect();
            match words[..] {
                ["Gravitational", "wave", "strain", ref rest @ ..] => {
                    header.detector = rest.iter().find(|w| is_site(w)).map(|&w| w.to_owned());
                }
                [.., rate, "samples", "per", "second"] => header.timing.rate_hz = rate.parse().ok(),
                ["starting", "GPS", start, "duration", duration] => {
                    header.timing.start = start.parse().ok();
                    header.duration_s = duration.parse().ok();
                }
                _ => {}
            }
        }
        header
    }

    fn samples(&self) -> Option<u64> {
        Some((self.duration_s? * self.timing.rate_hz?).round() as u64)
    }
}
