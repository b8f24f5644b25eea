//! What a simulation put into the recording, beside what the search found.

use std::path::Path;

use super::Search;
use super::catalogue::{Candidate, Catalogue};
use crate::report::page::{Page, TableEntry};
use crate::search::table::column;
use crate::simulate::placement::listed_match_window;
use crate::store::table::{Row, rows};
use crate::{Direction, GpsTime, Result};

const LISTED: usize = 200;

pub(super) struct Injected {
    time: GpsTime,
    pub(super) row: Row,
}

/// The first injections, one more than are listed, if the folder has the table that `simulate`
/// writes beside the recording.
pub(super) fn read(dir: &Path, search: &Search) -> Result<Vec<Injected>> {
    let name = search.setup.inputs.first().map(|input| input.name());
    let path = name.map(|name| dir.join(name).with_extension("injections.csv"));
    let Some(path) = path.filter(|path| path.exists()) else {
        return Ok(Vec::new());
    };
    let injected = |row: Result<Row>| {
        let row = row?;
        Ok(Injected {
            time: row.parse("time")?,
            row,
        })
    };
    rows(&path)?.take(LISTED + 1).map(injected).collect()
}

pub(super) fn write(
    injections: &[Injected],
    catalogue: &Catalogue,
    search: &Search,
    page: &mut Page,
) -> Result<()> {
    if injections.is_empty() {
        return Ok(());
    }
    page.heading("What was injected");
    if injections.len() > LISTED {
        page.paragraph(&format!("These are the first {LISTED} injections."));
    }
    let rows = injections
        .iter()
        .take(LISTED)
        .map(|injection| injection.cells(catalogue, search));
    page.table("injections", &rows.collect::<Result<Vec<_>>>()?);
    Ok(())
}

impl Injected {
    pub(super) fn is_found_as(&self, event: &Candidate) -> bool {
        listed_match_window(self.time).contains(event.time)
    }

    fn cells(
        &self,
        catalogue: &Catalogue,
        search: &Search,
    ) -> Result<Vec<(&'static str, TableEntry)>> {
        let row = &self.row;
        let direction = |row: &Row| -> Result<Direction> {
            Ok(Direction {
                theta: row.number(column::THETA)?,
                phi: row.number(column::PHI)?,
            })
        };
        let (verdict, snr, error_rad) =
            match catalogue.listed().find(|event| self.is_found_as(event)) {
                Some(event) => {
                    let (truth, found) = (direction(row)?, direction(&event.row)?);
                    let error_rad = match search.setup.detector.network {
                        true => truth.angle_to(found),
                        false => truth.axis_angle_to(found),
                    };
                    (event.verdict(), event.row.number(column::SNR)?, error_rad)
                }
                None if catalogue.unlisted > 0 => ("not on this page".into(), f64::NAN, f64::NAN),
                None => ("not found".into(), f64::NAN, f64::NAN),
            };
        Ok(vec![
            (
                "GPS time (s)",
                TableEntry::keyed(&format!("{:.3}", self.time), self.time.as_f64()),
            ),
            ("Kind", TableEntry::text(row.text("kind")?)),
            ("Waveform", TableEntry::text(row.text("waveform")?)),
            (
                "Frequency (Hz)",
                TableEntry::number(row.number("frequency")?),
            ),
            ("hrss (1/√Hz)", TableEntry::number(row.number("hrss")?)),
            ("SNR injected", TableEntry::fixed(row.number("snr")?, 1)),
            ("SNR found", TableEntry::fixed(snr, 1)),
            ("Direction error (rad)", TableEntry::fixed(error_rad, 3)),
            ("Verdict", TableEntry::text(&verdict)),
        ])
    }
}
