//! A finished search in the forms that other programs take, made from its stored results alone.
//!
//! These files are built apart from the run, like its report, so no record lists them. They are known
//! by their content, and nothing else is replaced or removed.

mod notice;
mod sngl_burst;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;

use super::KIND;
use super::record::{Outcome, Setup};
use crate::io::atomic;
use crate::io::hdf5::RecordingWriter;
use crate::monitor::proceed;
use crate::search::event::reach_s;
use crate::search::event_files::EventFiles;
use crate::search::results::id;
use crate::search::table::{EVENTS, column};
use crate::store::table::{Row, rows};
use crate::store::{InputFile, RECORD, Record, in_the_way};
use crate::{Error, GpsTime, Monitor, Result};

const FOLDER: &str = "export";
const TABLE: &str = "sngl_burst.xml";
const PROGRAM: &str = "sphereburst";

/// A finished search of any release.
struct Search<'a> {
    dir: &'a Path,
    record: Record,
    outcome: Outcome,
    /// The names of its detector's members.
    members: Vec<String>,
    events: Vec<Listed>,
}

/// A row of `events.csv`.
struct Listed {
    id: String,
    time: GpsTime,
    is_accepted: bool,
    is_preliminary: bool,
    row: Row,
}

/// Whether the search in `dir` was exported before. Those files must not fall behind its results.
pub(crate) fn is_exported(dir: &Path) -> bool {
    read_own(&dir.join(FOLDER).join(TABLE), PROGRAM).is_ok_and(|bytes| bytes.is_some())
}

/// Brings the folder `export` in `dir` up to date with the search there, and returns its path.
pub(crate) fn export(dir: &Path, monitor: &dyn Monitor) -> Result<PathBuf> {
    let (search, out) = (Search::open(dir)?, dir.join(FOLDER));
    let table = out.join(TABLE);
    read_own(&table, PROGRAM)?;
    atomic::write(&table, sngl_burst::document(&search)?)?;
    notice::write_all(&search, &out.join("notices"), monitor)?;
    search.write_waveforms(&out.join("waveforms"), monitor)?;
    Ok(out)
}

impl<'a> Search<'a> {
    fn open(dir: &'a Path) -> Result<Self> {
        let record = Record::read(&dir.join(RECORD))?;
        if record.kind != KIND {
            let cause = format!(
                "this is a {}, which has no events to hand over",
                record.kind
            );
            return Err(Error::input(
                dir,
                cause,
                "Give the --out folder of a search",
            ));
        }
        let (outcome, setup): (Outcome, Setup<IgnoredAny>) = (record.outcome()?, record.setup()?);
        let members = setup.detector["members"].as_array().into_iter().flatten();
        record.verify(EVENTS)?;
        let rows = rows(&dir.join(EVENTS))?.collect::<Result<Vec<_>>>()?;
        // Earlier releases gave no names.
        let place = |row: &Row| {
            let reach_s = reach_s(row.number(column::DURATION)?);
            Ok((
                row.parse(column::TIME)?,
                row.number(column::STATISTIC)?,
                reach_s,
            ))
        };
        let places = rows.iter().map(place).collect::<Result<Vec<_>>>()?;
        let listed = |(row, name): (Row, String)| {
            let own = row
                .text(column::ID)
                .ok()
                .filter(|own| id::number(own).is_some());
            Ok(Listed {
                id: own.map_or(name, String::from),
                time: row.parse(column::TIME)?,
                is_accepted: row.parse(column::ACCEPTED)?,
                is_preliminary: row.parse(column::PRELIMINARY).unwrap_or(false),
                row,
            })
        };
        Ok(Self {
            members: members
                .flat_map(|m| m["values"]["name"].as_str().map(String::from))
                .collect(),
            events: (rows.into_iter().zip(id::names(&places, &[])).map(listed))
                .collect::<Result<_>>()?,
            dir,
            record,
            outcome,
        })
    }

    /// The members that were on for `event`, as far as its row tells.
    fn members_of(&self, event: &Listed) -> Vec<&str> {
        let all = self.members.iter().map(String::as_str);
        let has_snr = |name: &&str| {
            let cell = event.row.text(&format!("{}{name}", column::SNR_OF));
            cell.is_ok_and(|cell| !cell.is_empty())
        };
        let on: Vec<_> = all.clone().filter(has_snr).collect();
        if on.is_empty() { all.collect() } else { on }
    }

    /// The path of the result `name`, if there is one. Fails if it is damaged.
    fn file(&self, name: &str) -> Result<Option<PathBuf>> {
        self.record.verify(name)?;
        Ok(Some(self.dir.join(name)).filter(|path| path.exists()))
    }

    /// One file for each event, with a dataset for each column of its waveform.
    fn write_waveforms(&self, folder: &Path, monitor: &dyn Monitor) -> Result<()> {
        let mut stale = named_files(folder, "h5");
        for event in &self.events {
            proceed(monitor)?;
            let (name, path) = (
                EventFiles::at(event.time).waveform,
                folder.join(format!("{}.h5", event.id)),
            );
            let Ok(fitted) = InputFile::time_of_change(&self.dir.join(&name)) else {
                continue;
            };
            // While files come in, most are as they were a moment ago.
            let is_watched = self.outcome.preliminary_from.is_some();
            if stale.remove(&path) && is_watched && InputFile::time_of_change(&path)? > fitted {
                continue;
            }
            read_own(&path, PROGRAM)?;
            self.file(&name)?
                .map_or(Ok(()), |table| write_waveform(&table, &path))?;
        }
        for path in stale.iter().filter(|path| read_own(path, PROGRAM).is_ok()) {
            fs::remove_file(path).map_err(Error::io("remove", path))?;
        }
        Ok(())
    }
}

fn write_waveform(table: &Path, path: &Path) -> Result<()> {
    let rows = rows(table)?.collect::<Result<Vec<_>>>()?;
    let [first, .., last] = &rows[..] else {
        return Ok(());
    };
    let [start, end]: [GpsTime; 2] = [first.parse(column::TIME)?, last.parse(column::TIME)?];
    // It is a power of two, which times to the nanosecond do not quite give.
    let rate_hz = ((rows.len() - 1) as f64 / (end - start))
        .log2()
        .round()
        .exp2();
    let names: Vec<&str> = first.names().filter(|&name| name != column::TIME).collect();
    let series = names
        .iter()
        .map(|name| rows.iter().map(|row| row.number(name)).collect());
    let mut writer = RecordingWriter::create(path, &names, start, rate_hz, rows.len())?;
    writer.append(&series.collect::<Result<Vec<_>>>()?)?;
    writer.finish()
}

/// The content of a file of ours, if it is there. Fails on anyone else's, which lacks the `mark`.
fn read_own(path: &Path, mark: &str) -> Result<Option<Vec<u8>>> {
    if !path.exists() {
        return Ok(None);
    }
    let bytes = fs::read(path).map_err(Error::io("read", path))?;
    if !bytes
        .windows(mark.len())
        .any(|word| word == mark.as_bytes())
    {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        in_the_way(path.parent().unwrap_or(path), &[name.into_owned()])?;
    }
    Ok(Some(bytes))
}

/// The files in `folder` that have the name of an event, and this `extension`.
fn named_files(folder: &Path, extension: &str) -> BTreeSet<PathBuf> {
    let paths = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let is_named = |path: &PathBuf| {
        let number = path.file_stem().and_then(|stem| id::number(stem.to_str()?));
        number.is_some() && path.extension().is_some_and(|own| own == extension)
    };
    paths.filter(is_named).collect()
}
