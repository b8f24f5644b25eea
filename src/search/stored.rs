//! A search that writes into a folder as it goes, resumes after a kill, goes on when it is given more
//! files, and can be split by time.

pub(crate) mod chosen;
pub(crate) mod export;
mod finished;
pub(crate) mod pool;
pub(crate) mod record;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::chunks::KeepMaps;
use super::event_files::{self, EventFiles};
use super::results::{Part, id};
use super::table::{self, EVENTS, EVENTS_ECSV, LIMITS, NOISE, SLIDES, WINDOW};
use super::{Background, Event, RANKING, Run, SearchResults, chunks, growth, slides, window};
use crate::compute::PixelMap;
use crate::store::batch::{Job, Needs};
use crate::store::table::ecsv;
use crate::store::{Claim, Known, Opened, Parts, Store, Task};
use crate::threads::lock;
use crate::{Backend, Monitor, Result, SearchSettings};
pub(crate) use finished::FinishedSearch;
use record::{BackgroundSource, Effort, Outcome, Setup};

pub(crate) const KIND: &str = "search";
/// How often a running search brings `events.csv` up to date.
const REFRESH: Duration = Duration::from_secs(2);

/// Where and how a search is stored.
pub(crate) struct Output<'a> {
    pub(crate) dir: &'a Path,
    pub(crate) task: Task,
    /// Replace another search's results.
    pub(crate) overwrite: bool,
    pub(crate) save_maps: bool,
    /// Write each sky map in multi-order form too.
    pub(crate) multi_order: bool,
    /// The recording was opened without its data-quality masks.
    pub(crate) ignore_quality: bool,
    /// The settings before their defaults were filled in.
    pub(crate) given: &'a SearchSettings,
    /// Otherwise it is what the files name, and may gain members with them.
    pub(crate) detector_is_given: bool,
    /// All files that are being watched, whether the recording has them or not.
    pub(crate) watched: Option<BTreeSet<&'a Path>>,
}

/// The parts that have been read. A search that is watched keeps them from one state to the next.
#[derive(Default)]
pub(crate) struct Memory(Known<Chunk>);

/// A stored part.
#[derive(Serialize, Deserialize)]
struct Chunk {
    part: Part,
    /// The backend and its adapter, if the method scans the sky.
    scanner: Option<(Backend, String)>,
}

/// A search's folder.
pub(crate) struct Folder<'a> {
    run: &'a Run<'a>,
    pub(crate) store: Store,
    save_maps: bool,
    multi_order: bool,
    memory: &'a mut Memory,
    /// The events that the folder showed before.
    earlier: Vec<id::Named>,
    /// The parts that this process has to make.
    lacking: Vec<usize>,
    started: Instant,
}

impl<'a> Folder<'a> {
    /// Claims the folder for `run`. `None` if another release has finished it there.
    pub(crate) fn open(
        run: &'a Run<'a>,
        output: &Output,
        memory: &'a mut Memory,
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>> {
        let (setup, started) = (Setup::of(run, output)?, Instant::now());
        let tables = [EVENTS, EVENTS_ECSV, NOISE, SLIDES, WINDOW, LIMITS];
        let claim = Claim {
            kind: KIND,
            ranking: RANKING,
            parts: Parts::Each(growth::part_identities(
                run,
                &setup.identity_at_any_time(),
                &setup.inputs,
            )),
            tables: &tables[..if run.tuning.settings.window.is_some() {
                6
            } else {
                4
            }],
            preview: Some(EVENTS),
            setup: json!(setup),
            identity: setup.identity(),
            compare: &|record, found| setup.compare(record, (run.recording, output), found),
            overwrite: output.overwrite,
            task: output.task.clone(),
        };
        let Opened::Claimed(store) = claim.open(output.dir, monitor)? else {
            return Ok(None);
        };
        store.recall(&mut memory.0);
        // The tables of earlier releases have no names.
        let earlier = store.earlier(EVENTS).and_then(|path| id::read(&path).ok());
        Ok(Some(Self {
            run,
            earlier: earlier.unwrap_or_default(),
            lacking: store.lacking::<Chunk>(monitor)?,
            store: *store,
            save_maps: output.save_maps,
            multi_order: output.multi_order,
            memory,
            started,
        }))
    }

    /// The number of parts that are still to be made.
    pub(crate) fn backlog(&self) -> usize {
        self.lacking.len()
    }

    /// What its jobs need.
    pub(crate) fn needs(&self) -> Needs<'a> {
        let (run, recording) = (self.run, self.run.recording);
        let SearchSettings {
            band_hz,
            noise,
            window,
            ..
        } = run.tuning.settings;
        Needs {
            lacking: self.lacking.clone(),
            inputs: recording
                .inputs()
                .iter()
                .map(|input| &*input.path)
                .collect(),
            // A job that cannot find the window in its files would refuse it.
            inputs_of_parts: window.map_or_else(|| growth::inputs_for_jobs(run), |_| Vec::new()),
            settled: json!([band_hz, noise]),
            scratch_bytes: recording.scratch_bytes(),
        }
    }

    /// A finished part. Its noise curves are left without their points, which are most of its size.
    fn chunk(&mut self, unit: usize) -> Result<&Chunk> {
        let trim = |chunk: &mut Chunk| {
            (chunk.part.account.noise.iter_mut()).for_each(|curve| curve.points = Vec::new());
        };
        self.store.get_known(unit, &mut self.memory.0, trim)
    }

    /// Makes the parts of this task that are not finished. Returns whether there were any.
    pub(crate) fn search(&mut self, monitor: &dyn Monitor) -> Result<bool> {
        let (run, all) = (self.run, std::mem::take(&mut self.lacking));
        let (lacking, deep) = all.split_at(all.partition_point(|&unit| unit < run.chunks.len()));
        let (preview, mut events) = (self.store.preview(EVENTS), Vec::new());
        for index in (0..run.chunks.len()).filter(|_| preview.is_some() && !lacking.is_empty()) {
            if lacking.binary_search(&index).is_err() {
                events.extend_from_slice(&self.chunk(index)?.part.events);
            }
        }
        let store = &self.store;
        let map_files = Mutex::new(BTreeMap::<usize, Vec<String>>::new());
        let map_files = || lock(&map_files);
        let keep_maps = |maps: &[PixelMap]| {
            for map in maps {
                let index = run.chunks.partition_point(|chunk| chunk.end <= map.start);
                let names = event_files::draft_map(store, index, map)?;
                map_files().entry(index).or_default().extend(names);
            }
            Ok(())
        };
        let keep_maps = self.save_maps.then_some(&keep_maps as KeepMaps);
        let mut refreshed = Instant::now();
        chunks::search_chunks(run, lacking, monitor, keep_maps, |index, mut part| {
            let draft =
                |event| event_files::draft(store, index, run.detector, event, self.multi_order);
            let files: Vec<_> = part
                .events
                .par_iter_mut()
                .map(draft)
                .collect::<Result<_>>()?;
            let files = [
                files.concat(),
                map_files().remove(&index).unwrap_or_default(),
            ];
            let scan = run.pipeline.scan_report();
            let scanner = scan.map(|scan| (scan.backend, scan.adapter));
            let chunk = Chunk { part, scanner };
            store.put(index, &chunk, &files.concat())?;
            let Some(path) = &preview else { return Ok(()) };
            events.extend(chunk.part.events);
            if refreshed.elapsed() >= REFRESH {
                refreshed = Instant::now();
                super::event::drop_repeats(&mut events);
                super::results::label(run, &mut events, &self.earlier);
                table::events(run.detector).write(path, &events)?;
            }
            Ok(())
        })?;
        let deep: Vec<usize> = deep.iter().map(|unit| unit - run.chunks.len()).collect();
        slides::slide_deep(run, &deep, monitor, |index, background| {
            let (mut part, scanner) = (Part::default(), None);
            part.background = background;
            store.put(run.chunks.len() + index, &Chunk { part, scanner }, &[])
        })?;
        Ok(!all.is_empty())
    }

    /// Searches what is lacking, and writes the results. Their rates come from the `background` of
    /// another run, or else from time slides.
    pub(crate) fn finish(
        &mut self,
        background: Option<(BackgroundSource, Background)>,
        monitor: &dyn Monitor,
    ) -> Result<SearchResults> {
        let (run, searched) = (self.run, self.search(monitor)?);
        let (mut whole, mut scanner) = (Part::default(), None);
        for index in 0..self.store.parts() {
            let had_noise = !whole.account.noise.is_empty();
            let chunk = self.chunk(index)?;
            whole.absorb(chunk.part.clone());
            scanner = chunk.scanner.clone().or(scanner);
            if !had_noise && !whole.account.noise.is_empty() {
                whole.account.noise = self.store.get::<Chunk>(index)?.part.account.noise;
            }
        }
        let (store, (mut source, background)) = (&self.store, background.unzip());
        let repeats = whole.finish(run, background.as_ref(), &self.earlier, monitor)?;
        let results = whole.results(run, monitor);

        let (mut tables, columns) = (
            vec![EVENTS, EVENTS_ECSV, NOISE],
            table::events(run.detector),
        );
        let [csv, ecsv] = [EVENTS, EVENTS_ECSV].map(|name| store.table_draft(name));
        columns.write(&csv, &whole.events)?;
        ecsv::write(&ecsv, &columns.ecsv_heading(table::unit), &csv)?;
        table::write_noise(&store.table_draft(NOISE), &whole.account.noise)?;
        if let Some(found) = &results.window {
            tables.extend([WINDOW, LIMITS]);
            window::table::summary().write(&store.table_draft(WINDOW), [found])?;
            window::table::limits().write(&store.table_draft(LIMITS), &found.upper_limits)?;
        }
        if source.is_none() && results.background_s > 0.0 {
            tables.push(SLIDES);
            table::write_slides(&store.table_draft(SLIDES), &whole.background)?;
            source = Some(BackgroundSource::slides(&whole.background));
        }
        let mut outcome = Outcome {
            background: source,
            preliminary_from: run.preliminary_from(),
            slid_streams: run.slid_streams(),
            further_slides: Some(whole.further_slides.clone()).filter(|b| !b.strata.is_empty()),
            ..Outcome::new(&results, self.effort(searched))
        };
        if let Some(scanner) = scanner {
            (outcome.backend, outcome.adapter) = scanner;
        }
        let unwanted = files_of_repeats(&repeats, &whole.events);
        store.publish(&tables, |name| !unwanted.contains(name), &outcome)?;
        let blame = |error: crate::Error| match run.recording.inputs().first() {
            Some(input) => error.in_file(&input.path),
            None => error,
        };
        // A run that grows may begin with too little.
        if outcome.preliminary_from.is_none() {
            whole.check_analysed().map_err(blame)?;
        }
        Ok(results)
    }

    fn effort(&self, searched: bool) -> Effort {
        // Checking a finished search must not pass for what it took.
        let earlier = self.store.finished().filter(|_| !searched);
        let effort = earlier.and_then(|record| record.outcome().ok());
        effort.unwrap_or_else(|| Effort {
            scan: json!(self.run.pipeline.scan_report().filter(|_| searched)),
            threads: rayon::current_num_threads(),
            elapsed_s: self.started.elapsed().as_secs_f64(),
        })
    }
}

/// `settings` with what the whole recording has settled for `job`, which has only some of its files.
pub(crate) fn settled_for(job: &Job, settings: SearchSettings) -> SearchSettings {
    let (band_hz, noise) = Deserialize::deserialize(job.settled()).unwrap_or_default();
    SearchSettings {
        band_hz,
        noise,
        ..settings
    }
}

/// The files of the `repeats` that are none of the `events` that were kept.
fn files_of_repeats(repeats: &[Event], events: &[Event]) -> BTreeSet<String> {
    let names = |events: &[Event]| -> BTreeSet<String> {
        events
            .iter()
            .flat_map(|event| EventFiles::of(event).all())
            .collect()
    };
    &names(repeats) - &names(events)
}
