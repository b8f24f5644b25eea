//! A search that writes into a folder as it goes, resumes after a kill, and can be split by time.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, UNIX_EPOCH};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::results::Part;
use super::table::{Cell, write_csv, write_events};
use super::{Background, Run, SearchResults, event_files};
use crate::digest::digest;
use crate::io::atomic;
use crate::sky::Backend;
use crate::{Error, Monitor, Result, Span};

/// The version of `run.json` and of everything else in a search's folder.
pub(crate) const FORMAT: u32 = 1;
/// How often a running search brings `events.csv` up to date.
const REFRESH: Duration = Duration::from_secs(2);
/// Everything that a search writes.
const OUTPUTS: [&str; 8] = [
    "events.csv",
    "noise.csv",
    "slides.csv",
    "report.html",
    "events",
    "maps",
    "parts",
    "run.json",
];

/// Where and how a search is stored.
pub(crate) struct Output<'a> {
    pub(crate) dir: &'a Path,
    /// Replace another run's results.
    pub(crate) overwrite: bool,
    pub(crate) save_maps: bool,
    /// A campaign's background, with its folder, in place of time slides.
    pub(crate) background: Option<(&'a Path, Background)>,
}

/// One finished chunk.
#[derive(Serialize, Deserialize)]
struct PartFile {
    format: u32,
    fingerprint: String,
    part: Part,
}

/// A search's folder.
pub(crate) struct Folder<'a> {
    run: &'a Run<'a>,
    output: Output<'a>,
    /// Of everything that the chunks' results depend on.
    fingerprint: String,
    started: Instant,
}

impl<'a> Folder<'a> {
    /// Claims the folder for `run`. It must be new, empty of results, or from the same run.
    pub(crate) fn open(run: &'a Run<'a>, output: Output<'a>) -> Result<Self> {
        let folder = Self {
            fingerprint: fingerprint(run, output.save_maps)?,
            run,
            output,
            started: Instant::now(),
        };
        let dir = folder.output.dir;
        atomic::create_dir(dir)?;
        // Looked for first: a shard that starts beside this one writes its record before anything else.
        let existing: Vec<PathBuf> = OUTPUTS
            .iter()
            .map(|name| dir.join(name))
            .filter(|path| path.exists())
            .collect();
        if read_record(dir)
            .is_some_and(|previous| previous["fingerprint"] == folder.fingerprint.as_str())
        {
            return Ok(folder);
        }
        for path in &existing {
            if !folder.output.overwrite {
                return Err(Error::input(
                    dir,
                    "the folder holds results from other inputs or settings",
                    "Choose another --out, or add --overwrite to replace them",
                ));
            }
            let removed = if path.is_dir() {
                fs::remove_dir_all(path)
            } else {
                fs::remove_file(path)
            };
            removed.map_err(Error::io("remove", path))?;
        }
        folder.write_record(&folder.record("running"))?;
        Ok(folder)
    }

    /// Whether `dir` holds a search of one file with the name of `input`.
    pub(crate) fn inputs_are(dir: &Path, input: &Path) -> bool {
        read_record(dir).is_some_and(|record| {
            let first = record["inputs"][0]["path"].as_str().map(Path::new);
            first.and_then(Path::file_name) == input.file_name() && record["inputs"][1].is_null()
        })
    }

    /// Searches whatever has not been searched yet, and writes the results.
    pub(crate) fn search(&self, monitor: &dyn Monitor) -> Result<SearchResults> {
        let _lock = self.lock()?;
        let all: Vec<usize> = (0..self.run.chunks.len()).collect();
        let mut events = Vec::new();
        for &index in &all {
            events.extend(
                self.read_part(index)
                    .into_iter()
                    .flat_map(|part| part.events),
            );
        }
        let mut refreshed = Instant::now();
        self.search_missing(&all, monitor, |part| {
            events.extend(part.events);
            if refreshed.elapsed() >= REFRESH {
                refreshed = Instant::now();
                super::event::drop_repeats(&mut events);
                write_events(&self.path("events.csv"), self.run.detector, &events)?;
            }
            Ok(())
        })?;
        self.assemble(monitor)
    }

    /// Searches every `count`th chunk from `index` on, for [`Folder::merge`] to collect.
    pub(crate) fn search_shard(
        &self,
        index: usize,
        count: usize,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let own: Vec<usize> = (index..self.run.chunks.len()).step_by(count).collect();
        self.search_missing(&own, monitor, |_| Ok(()))
    }

    /// Writes the results of the shards, which must all be finished.
    pub(crate) fn merge(&self, monitor: &dyn Monitor) -> Result<SearchResults> {
        let dir = self.output.dir;
        if !self.path("parts").exists()
            && read_record(dir).is_some_and(|record| record["status"] == "finished")
        {
            return Err(Error::input(
                dir,
                "the shards are merged already",
                "Use the results there",
            ));
        }
        let _lock = self.lock()?;
        self.assemble(monitor)
    }

    fn search_missing(
        &self,
        indices: &[usize],
        monitor: &dyn Monitor,
        mut done: impl FnMut(Part) -> Result<()>,
    ) -> Result<()> {
        let missing: Vec<usize> = indices
            .iter()
            .copied()
            .filter(|&index| self.read_part(index).is_none())
            .collect();
        if missing.len() < indices.len() {
            let finished = indices.len() - missing.len();
            monitor.note(&format!(
                "Resuming: {finished} of {} chunks are finished",
                indices.len()
            ));
        }
        let (dir, detector) = (self.output.dir, self.run.detector);
        let keep_maps = |maps: &[_]| {
            if self.output.save_maps {
                event_files::store_maps(dir, maps)
            } else {
                Ok(())
            }
        };
        self.run
            .search_chunks(&missing, monitor, keep_maps, |index, mut part| {
                part.events
                    .par_iter_mut()
                    .try_for_each(|event| event_files::store(dir, detector, event))?;
                let file = PartFile {
                    format: FORMAT,
                    fingerprint: self.fingerprint.clone(),
                    part,
                };
                atomic::write_with(&self.part_path(index), |out| {
                    Ok(serde_json::to_writer(out, &file)?)
                })?;
                done(file.part)
            })
    }

    /// Results always come from the stored chunks, so they do not depend on who searched them when.
    fn assemble(&self, monitor: &dyn Monitor) -> Result<SearchResults> {
        let (run, mut whole, mut missing) = (self.run, Part::default(), Vec::new());
        for (index, chunk) in run.chunks.iter().enumerate() {
            match self.read_part(index) {
                Some(part) => whole.absorb(part),
                None => missing.push(format!("{index} (from {:.0})", chunk.start)),
            }
        }
        if !missing.is_empty() {
            let named = missing[..missing.len().min(20)].join(", ");
            return Err(Error::input(
                &self.path("parts"),
                format!("{} chunks are missing or damaged: {named}", missing.len()),
                "Run their shards again, or the whole command without --merge",
            ));
        }
        let background = self
            .output
            .background
            .as_ref()
            .map(|(_, background)| background);
        for repeat in whole.finish(run, background) {
            event_files::discard(self.output.dir, &repeat, &whole.events);
        }
        let results = whole.results(run, monitor);
        self.write_tables(&whole)?;
        self.write_record(&self.final_record(&whole, &results))?;
        let parts = self.path("parts");
        fs::remove_dir_all(&parts).map_err(Error::io("remove", &parts))?;
        let inputs = run.recording.inputs();
        whole
            .check_analysed()
            .map_err(|error| match inputs.first() {
                Some(input) => error.in_file(&input.path),
                None => error,
            })?;
        Ok(results)
    }

    fn write_tables(&self, whole: &Part) -> Result<()> {
        write_events(&self.path("events.csv"), self.run.detector, &whole.events)?;
        let points = whole.account.noise.iter().flat_map(|curve| {
            let member = || std::iter::once(Cell::Text(curve.member.clone()));
            curve
                .points
                .iter()
                .map(move |point| member().chain(point.map(Cell::Number)))
        });
        let header = [
            "detector",
            "frequency",
            "measured_one_sided_asd",
            "model_one_sided_asd",
        ];
        write_csv(&self.path("noise.csv"), header, points)?;
        if whole.background.duration_s > 0.0 {
            let rows = whole
                .background
                .statistics
                .iter()
                .map(|&statistic| [Cell::Number(statistic)]);
            write_csv(&self.path("slides.csv"), ["statistic"], rows)?;
        }
        Ok(())
    }

    fn record(&self, status: &str) -> Value {
        json!({
            "format": FORMAT,
            "kind": "search",
            "version": env!("CARGO_PKG_VERSION"),
            "status": status,
            "fingerprint": self.fingerprint,
            "inputs": self.run.recording.inputs(),
            "channels": self.run.channels(),
            "settings": self.run.tuning.settings,
            "detector": self.run.detector.describe(),
            "span": self.run.span,
        })
    }

    fn final_record(&self, whole: &Part, results: &SearchResults) -> Value {
        let seconds =
            |spans: &mut dyn Iterator<Item = Span>| spans.map(Span::duration_s).sum::<f64>() + 0.0;
        let scan = self.run.pipeline.scan_report();
        let background = match &self.output.background {
            Some((dir, background)) => {
                json!({ "source": "campaign", "path": dir.to_string_lossy(), "duration_s": background.duration_s })
            }
            None if whole.background.duration_s > 0.0 => {
                json!({ "source": "time slides", "duration_s": whole.background.duration_s })
            }
            None => Value::Null,
        };
        let outcome = json!({
            "backend": scan.as_ref().map_or(Backend::Cpu, |scan| scan.backend),
            "adapter": scan.as_ref().map_or("none: this method scans no sky", |scan| &scan.adapter),
            "scan": scan,
            "threads": rayon::current_num_threads(),
            "elapsed_s": self.started.elapsed().as_secs_f64(),
            "events": results.events.len(),
            "accepted": results.events.iter().filter(|event| event.is_accepted()).count(),
            "background": background,
            "warnings": results.warnings,
            "analysed_s": seconds(&mut results.analysed.iter().copied()),
            "left_out_s": seconds(&mut results.left_out.iter().map(|item| item.span)),
            "analysed": results.analysed,
            "left_out": results.left_out,
            "channels_lost": results.channels_lost,
        });
        let mut record = self.record("finished");
        if let (Some(record), Value::Object(outcome)) = (record.as_object_mut(), outcome) {
            record.extend(outcome);
        }
        record
    }

    fn write_record(&self, record: &Value) -> Result<()> {
        atomic::write(&self.path("run.json"), format!("{record:#}\n"))
    }

    /// `None` if the chunk is not finished, or its file is damaged or from another run.
    fn read_part(&self, index: usize) -> Option<Part> {
        let file: PartFile = serde_json::from_slice(&fs::read(self.part_path(index)).ok()?).ok()?;
        (file.format == FORMAT && file.fingerprint == self.fingerprint).then_some(file.part)
    }

    /// Held while results are assembled. The system releases it when the process ends in any way.
    fn lock(&self) -> Result<File> {
        let path = self.path("parts").join("lock");
        atomic::create_dir(&self.path("parts"))?;
        let file = File::create(&path).map_err(Error::io("create", &path))?;
        match file.try_lock() {
            Err(fs::TryLockError::WouldBlock) => Err(Error::input(
                self.output.dir,
                "another search is writing here",
                "Wait for it, or choose another --out",
            )),
            // Some network file systems have no locks, and atomic writes keep the results whole anyway.
            _ => Ok(file),
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.output.dir.join(name)
    }

    fn part_path(&self, index: usize) -> PathBuf {
        self.path("parts").join(format!("{index:06}.json"))
    }
}

fn read_record(dir: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(dir.join("run.json")).ok()?).ok()
}

/// A file's size and time of change stand in for its content, which may be terabytes.
fn fingerprint(run: &Run, save_maps: bool) -> Result<String> {
    let mut files = Vec::new();
    for input in run.recording.inputs() {
        let changed = fs::metadata(&input.path).and_then(|metadata| metadata.modified());
        let changed = changed
            .map_err(Error::io("read", &input.path))?
            .duration_since(UNIX_EPOCH);
        let name = input.path.file_name().map(|name| name.to_string_lossy());
        files.push((name, input.size_bytes, changed.unwrap_or_default()));
    }
    files.sort();
    let all = json!([
        files,
        run.channels(),
        run.tuning.settings,
        run.detector.describe(),
        save_maps
    ]);
    Ok(digest(all.to_string()))
}
