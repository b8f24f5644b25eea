//! A search that writes into a folder as it goes, resumes after a kill, and can be split by time.

pub(crate) mod chosen;
pub(crate) mod record;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::event_files::{self, EventFiles};
use super::results::{KeepMaps, Part};
use super::table::{self, EVENTS, LIMITS, NOISE, SLIDES, WINDOW};
use super::window;
use super::{Background, RANKING, Run, SearchResults};
use crate::compute::PixelMap;
use crate::store::{Claim, Opened, Store, Task};
use crate::threads::lock;
use crate::{Backend, Monitor, Result, SearchSettings, Span};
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
}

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
    started: Instant,
}

impl<'a> Folder<'a> {
    /// Claims the folder for `run`. `None` if another release has finished it there.
    pub(crate) fn open(
        run: &'a Run<'a>,
        output: &Output,
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>> {
        let setup = Setup::of(run, output)?;
        let claim = Claim {
            kind: KIND,
            ranking: RANKING,
            parts: run.chunks.len() + run.deep_parts(),
            tables: match run.tuning.settings.window {
                Some(_) => &[EVENTS, NOISE, SLIDES, WINDOW, LIMITS],
                None => &[EVENTS, NOISE, SLIDES],
            },
            preview: Some(EVENTS),
            setup: json!(setup),
            identity: setup.identity(),
            compare: &|record, differences| setup.compare(record, run.recording, differences),
            overwrite: output.overwrite,
            task: output.task,
        };
        Ok(match claim.open(output.dir, monitor)? {
            Opened::Finished(_) => None,
            Opened::Claimed(store) => Some(Self {
                run,
                store: *store,
                save_maps: output.save_maps,
                multi_order: output.multi_order,
                started: Instant::now(),
            }),
        })
    }

    /// Makes the parts of this task that are not finished. Returns whether there were any.
    pub(crate) fn search(&self, monitor: &dyn Monitor) -> Result<bool> {
        let (run, store) = (self.run, &self.store);
        let all = store.lacking::<Chunk>(monitor)?;
        let (lacking, deep) = all.split_at(all.partition_point(|&unit| unit < run.chunks.len()));
        let (preview, mut events) = (store.preview(EVENTS), Vec::new());
        for index in (0..run.chunks.len()).filter(|_| preview.is_some() && !lacking.is_empty()) {
            if lacking.binary_search(&index).is_err() {
                events.extend(store.get::<Chunk>(index)?.part.events);
            }
        }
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
        run.search_chunks(lacking, monitor, keep_maps, |index, mut part| {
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
                table::events(run.detector).write(path, &events)?;
            }
            Ok(())
        })?;
        let deep: Vec<usize> = deep.iter().map(|unit| unit - run.chunks.len()).collect();
        run.slide_deep(&deep, monitor, |index, background| {
            let (mut part, scanner) = (Part::default(), None);
            part.background = background;
            store.put(run.chunks.len() + index, &Chunk { part, scanner }, &[])
        })?;
        Ok(!all.is_empty())
    }

    /// Searches what is lacking, and writes the results. Their rates come from a campaign's
    /// `background`, given with its folder, or else from time slides.
    pub(crate) fn finish(
        &self,
        background: Option<(&Path, &Background)>,
        monitor: &dyn Monitor,
    ) -> Result<SearchResults> {
        let (run, store, searched) = (self.run, &self.store, self.search(monitor)?);
        let (mut whole, mut scanner) = (Part::default(), None);
        for index in 0..store.parts() {
            let chunk: Chunk = store.get(index)?;
            whole.absorb(chunk.part);
            scanner = chunk.scanner.or(scanner);
        }
        let repeats = whole.finish(run, background.map(|(_, background)| background), monitor)?;
        let names = |event| EventFiles::of(event).all();
        let mut unwanted: BTreeSet<String> = repeats.iter().flat_map(names).collect();
        for name in whole.events.iter().flat_map(names) {
            unwanted.remove(&name);
        }
        let results = whole.results(run, monitor);

        let mut tables = vec![EVENTS, NOISE];
        table::events(run.detector).write(&store.table_draft(EVENTS), &whole.events)?;
        table::write_noise(&store.table_draft(NOISE), &whole.account.noise)?;
        let duration_s = results.background_s;
        if let Some(found) = &results.window {
            tables.extend([WINDOW, LIMITS]);
            window::table::summary().write(&store.table_draft(WINDOW), [found])?;
            window::table::limits().write(&store.table_draft(LIMITS), &found.upper_limits)?;
        }
        let source = match background {
            Some((dir, background)) => Some(BackgroundSource::Campaign {
                lowest_gaussian_rate_hz: background.lowest_weighted_hz(),
                path: dir.to_string_lossy().into_owned(),
                duration_s,
            }),
            None if duration_s > 0.0 => {
                tables.push(SLIDES);
                table::write_slides(&store.table_draft(SLIDES), &whole.background)?;
                Some(BackgroundSource::slides(&whole.background))
            }
            None => None,
        };
        let outcome = self.outcome(&results, scanner, searched, source);
        store.publish(&tables, |name| !unwanted.contains(name), &outcome)?;
        let blame = |error: crate::Error| match run.recording.inputs().first() {
            Some(input) => error.in_file(&input.path),
            None => error,
        };
        whole.check_analysed().map_err(blame)?;
        Ok(results)
    }

    fn outcome(
        &self,
        results: &SearchResults,
        scanner: Option<(Backend, String)>,
        searched: bool,
        background: Option<BackgroundSource>,
    ) -> Outcome {
        // An empty sum is −0.
        let seconds = |spans: Vec<Span>| spans.into_iter().map(Span::duration_s).sum::<f64>() + 0.0;
        let no_scan = || (Backend::Cpu, "none: this method scans no sky".into());
        let (backend, adapter) = scanner.unwrap_or_else(no_scan);
        // Checking a finished search must not pass for what it took.
        let earlier = self.store.finished().filter(|_| !searched);
        let effort = earlier.and_then(|record| record.outcome().ok());
        Outcome {
            backend,
            adapter,
            effort: effort.unwrap_or_else(|| Effort {
                scan: json!(self.run.pipeline.scan_report().filter(|_| searched)),
                threads: rayon::current_num_threads(),
                elapsed_s: self.started.elapsed().as_secs_f64(),
            }),
            events: results.events.len(),
            accepted: results.events.iter().filter(|e| e.is_accepted()).count(),
            background,
            p_value: results.p_value,
            warnings: results.warnings.clone(),
            analysed_s: seconds(results.analysed.clone()),
            left_out_s: seconds(results.left_out.iter().map(|item| item.span).collect()),
            analysed: results.analysed.clone(),
            left_out: results.left_out.clone(),
            channels_lost: results.channels_lost.clone(),
        }
    }
}
