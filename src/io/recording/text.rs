//! Recordings in text tables. They are parsed once, into a temporary binary file.

use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::cache::lock;
use super::naming::is_site;
use super::scan::{Column, Scan, Timing};
use super::store::{Binary, Encoding, Piece, new_spool, spool_error};
use super::{MAX_CHANNELS, too_many_channels};
use crate::io::table::Table;
use crate::monitor::proceed;
use crate::{Error, Result};

pub(super) fn pieces(path: &Arc<Path>, scan: &mut Scan) -> Result<Vec<Piece>> {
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
    for (_, name) in wanted.extract_if(.., |(index, _)| table.holds_text(*index)) {
        warn(&format!(
            "the column `{}` holds text, and is ignored",
            name.unwrap_or_default()
        ));
    }
    let spool = match &scan.spool {
        Some(spool) => Arc::clone(spool),
        None => Arc::clone(scan.spool.insert(Arc::new(Mutex::new(new_spool()?)))),
    };

    let mut file = lock(&spool);
    let position = file.seek(SeekFrom::End(0)).map_err(spool_error)?;
    let mut out = BufWriter::with_capacity(1 << 16, &mut *file);
    let mut rows = 0_u64;
    while let Some(row) = table.next_row()? {
        for &(index, _) in &wanted {
            out.write_all(&row.sample(index)?.to_le_bytes())
                .map_err(spool_error)?;
        }
        rows += 1;
        if rows.is_multiple_of(1 << 16) {
            proceed(scan.monitor)?;
        }
    }
    out.flush().map_err(spool_error)?;
    drop(out);
    drop(file);

    if table.ends_abruptly() {
        warn("the last line has no line end; if the file is cut short, remove that line");
    }

    let header = GwoscHeader::parse(table.preamble());
    if let Some(expected) = header.samples().filter(|&samples| samples != rows) {
        let detail = format!("its header announces {expected} samples, and {rows} follow");
        return Err(crate::io::damaged(path, detail));
    }
    let stride = wanted.len() * size_of::<f64>();
    let column = |((_, name), position)| Column {
        name,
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
