//! Searches of different times with the same settings, pooled into one.
//!
//! Each becomes one part of the new folder. The rows of its table are copied, because some of their
//! cells need the detector, and only those that depend on the rest of the run are worked out anew.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Deserialize;
use serde_json::{Value, json};

use super::record::{BackgroundSource, Effort, Outcome, Setup};
use super::{Chunk, FinishedSearch, KIND, files_of_repeats};
use crate::io::atomic;
use crate::monitor::proceed;
use crate::search::event::drop_repeats;
use crate::search::results::{Part, id, set_p_values};
use crate::search::table::{self, EVENTS, EVENTS_ECSV, NOISE, SLIDES, column};
use crate::search::{Event, RANKING};
use crate::store::table::{Row, ecsv, rows};
use crate::store::{Claim, Differences, Opened, Parts, Store, Task, damaged};
use crate::time::union;
use crate::{Error, LeftOut, Monitor, Result, SearchResults, Span};

/// Whether `dirs` begin with a search, and not with a campaign.
pub(crate) fn are_searches(dirs: &[PathBuf]) -> Result<bool> {
    dirs.first()
        .map_or(Ok(false), |dir| FinishedSearch::is_in(dir))
}

/// Pools one or more finished searches into `out`. `None` if another release has done so there.
pub(crate) fn pool(
    dirs: &[PathBuf],
    out: &Path,
    overwrite: bool,
    monitor: &dyn Monitor,
) -> Result<Option<SearchResults>> {
    let started = Instant::now();
    let mut sources = dirs
        .iter()
        .map(|dir| FinishedSearch::open(dir))
        .collect::<Result<Vec<_>>>()?;
    sources.sort_by_key(|source| source.outcome.analysed.first().copied());
    for (index, source) in sources.iter().enumerate() {
        source.check_alone(out)?;
        (sources[..index].iter()).try_for_each(|earlier| source.check_against(earlier))?;
    }
    // Nothing is claimed for a search that has lost a part.
    let parts = sources
        .iter()
        .map(FinishedSearch::whole)
        .collect::<Result<Vec<_>>>()?;
    let setup = pooled_setup(&sources);
    let claim = Claim {
        kind: KIND,
        ranking: RANKING,
        parts: Parts::Each(setup.pooled.clone()),
        tables: &[EVENTS, EVENTS_ECSV, NOISE, SLIDES],
        preview: None,
        setup: json!(setup),
        identity: setup.identity(),
        compare: &|record, differences| {
            // It may gain searches, as a search gains files.
            let stored: Setup = record.setup()?;
            if stored.pooled.is_empty()
                || stored.pooled.iter().any(|own| !setup.pooled.contains(own))
            {
                differences
                    .found
                    .push("it is not made of these searches".into());
            }
            Ok(())
        },
        overwrite,
        task: Task::Whole,
    };
    let Opened::Claimed(store) = claim.open(out, monitor)? else {
        return Ok(None);
    };
    for unit in store.lacking::<Chunk>(monitor)? {
        monitor.progress(
            "Copying the searches",
            unit as u64 + 1,
            sources.len() as u64,
        );
        let files = sources[unit].draft_files(&store, unit, monitor)?;
        store.put(unit, &parts[unit], &files)?;
    }
    drop(parts);
    publish(&sources, setup, &store, started, monitor).map(Some)
}

impl FinishedSearch {
    fn check_alone(&self, out: &Path) -> Result<()> {
        let (cause, remedy) = if self.dir.canonicalize().ok() == out.canonicalize().ok() {
            ("this is one of the searches", "Choose another --out")
        } else if self.setup.settings.window.is_some() {
            (
                "the results of a window cannot be pooled",
                "Search all the data at once",
            )
        } else if self.outcome.preliminary_from.is_some() {
            let remedy = "Stop its watch, or give its command without --watch";
            ("this search is waiting for more data", remedy)
        } else {
            return Ok(());
        };
        Err(Error::input(&self.dir, cause, remedy))
    }

    fn check_against(&self, earlier: &Self) -> Result<()> {
        let (mut differences, other) = (Differences::default(), earlier.dir.display());
        let [there, here] = [earlier, self].map(|own| own.setup.identity_at_any_time());
        differences.compare("", &there, &here);
        let [there, here] = [earlier, self].map(Self::foreign_background);
        differences.compare("--background", &there, &here);
        if let Some(phrase) = differences.phrase() {
            let cause = format!("it has other settings than {other}: {phrase}");
            let remedy =
                "Search both alike; give --band and --noise if their data have chosen others";
            return Err(Error::input(&self.dir, cause, remedy));
        }
        let mut shared = self
            .outcome
            .analysed
            .iter()
            .flat_map(|own| own.clip(&earlier.outcome.analysed));
        shared.next().map_or(Ok(()), |Span { start, end }| {
            Err(Error::input(
                &self.dir,
                format!("it overlaps {other}, first from {start} to {end}, so that time would count twice"),
                "Leave one out, or search them with --segments that are apart",
            ))
        })
    }

    /// What tells the background that it took from another run, if it did.
    fn foreign_background(&self) -> Value {
        match &self.outcome.background {
            Some(BackgroundSource::Campaign {
                path, duration_s, ..
            })
            | Some(BackgroundSource::Search { path, duration_s }) => {
                json!([
                    Path::new(path)
                        .file_name()
                        .map(|name| name.to_string_lossy()),
                    duration_s
                ])
            }
            _ => Value::Null,
        }
    }

    /// All its parts as one.
    fn whole(&self) -> Result<Chunk> {
        [EVENTS, EVENTS_ECSV, NOISE]
            .into_iter()
            .try_for_each(|name| self.record.verify(name))?;
        let mut part = Part::default();
        for unit in 0..self.record.parts {
            part.absorb(self.record.part::<Chunk>(unit)?.part);
        }
        drop_repeats(&mut part.events);
        part.background
            .absorb(self.outcome.further_slides.clone().unwrap_or_default());
        Ok(Chunk {
            part,
            scanner: None,
        })
    }

    /// Copies the files of its events and its maps for part `unit`, and returns their names.
    fn draft_files(
        &self,
        store: &Store,
        unit: usize,
        monitor: &dyn Monitor,
    ) -> Result<Vec<String>> {
        let is_own = |name: &&String| {
            let (folder, file) = name.split_once('/').unwrap_or_default();
            ["events", "maps"].contains(&folder) && !file.contains(['/', '\\'])
        };
        let copy = |name: &String| {
            proceed(monitor)?;
            self.record.verify(name)?;
            self.copy(name, &store.draft(unit, name))
                .map(|()| name.clone())
        };
        self.record.file_names().filter(is_own).map(copy).collect()
    }

    fn copy(&self, name: &str, to: &Path) -> Result<()> {
        let path = self.dir.join(name);
        atomic::write(to, fs::read(&path).map_err(Error::io("read", &path))?)
    }
}

fn pooled_setup(sources: &[FinishedSearch]) -> Setup {
    let mut pooled = sources[0].setup.clone();
    let setups = || sources.iter().map(|source| &source.setup);
    pooled.pooled = sources
        .iter()
        .map(|source| source.record.fingerprint.clone())
        .collect();
    pooled.inputs = setups().flat_map(|setup| setup.inputs.clone()).collect();
    pooled.span = setups().fold(pooled.span, |span, setup| span.hull(setup.span));
    pooled.settings.vetoes = union(setups().flat_map(|setup| setup.settings.vetoes.clone()));
    let chosen = |setup: &Setup| setup.settings.segments.clone().unwrap_or(vec![setup.span]);
    pooled.settings.segments = Some(union(setups().flat_map(chosen)));
    for channel in &mut pooled.channels {
        let alike = setups()
            .flat_map(|setup| &setup.channels)
            .filter(|own| own["name"] == channel["name"]);
        channel["span"] = json!(
            alike
                .flat_map(|own| Span::deserialize(&own["span"]))
                .reduce(Span::hull)
        );
    }
    pooled
}

/// Writes the results of the parts in `store`.
fn publish(
    sources: &[FinishedSearch],
    setup: Setup,
    store: &Store,
    started: Instant,
    monitor: &dyn Monitor,
) -> Result<SearchResults> {
    let (first, mut whole) = (&sources[0], Part::default());
    let (mut rows_by_name, mut earlier) = (HashMap::new(), Vec::new());
    for (unit, source) in sources.iter().enumerate() {
        let (mut part, path) = (store.get::<Chunk>(unit)?.part, source.dir.join(EVENTS));
        let own = rows(&path)?.collect::<Result<Vec<_>>>()?;
        if own.len() != part.events.len() {
            return Err(damaged(&path, "it does not have the events of its parts"));
        }
        for (event, row) in part.events.iter_mut().zip(own) {
            earlier.push((event.time, row.text(column::ID)?.to_owned()));
            // For now, a name that no event of another search has.
            event.id = earlier.len().to_string();
            rows_by_name.insert(event.id.clone(), row);
        }
        whole.absorb(part);
    }
    let repeats = drop_repeats(&mut whole.events);
    let rows: Vec<&Row> = whole
        .events
        .iter()
        .map(|event| &rows_by_name[&event.id])
        .collect();
    earlier.sort();
    id::name(&mut whole.events, &earlier);
    let background = rate(sources, &mut whole, &rows)?;
    let results = results(sources, setup, whole.events, &background);

    let mut tables = vec![EVENTS, EVENTS_ECSV, NOISE];
    write_events(first, &results.events, &rows, store)?;
    first.copy(NOISE, &store.table_draft(NOISE))?;
    if let Some(BackgroundSource::Slides { .. }) = background {
        tables.push(SLIDES);
        table::write_slides(&store.table_draft(SLIDES), &whole.background)?;
    }
    let effort = Effort {
        scan: Value::Null,
        threads: rayon::current_num_threads(),
        elapsed_s: started.elapsed().as_secs_f64(),
    };
    let outcome = Outcome {
        backend: first.outcome.backend,
        adapter: first.outcome.adapter.clone(),
        slid_streams: first.outcome.slid_streams,
        background,
        ..Outcome::new(&results, effort)
    };
    let unwanted = files_of_repeats(&repeats, &results.events);
    store.publish(&tables, |name| !unwanted.contains(name), &outcome)?;
    results
        .warnings
        .iter()
        .for_each(|warning| monitor.warn(warning));
    Ok(results)
}

/// Rates the events of `whole` against all its slides. With the background of another run, they
/// keep the rates in their `rows`.
fn rate(
    sources: &[FinishedSearch],
    whole: &mut Part,
    rows: &[&Row],
) -> Result<Option<BackgroundSource>> {
    whole.background.rate_unconfirmed(&mut whole.events);
    let mut backgrounds = sources.iter().flat_map(|source| &source.outcome.background);
    match backgrounds.next() {
        None => Ok(None),
        Some(BackgroundSource::Slides { .. }) => {
            let streams = sources[0].outcome.slid_streams;
            whole.background.rate_events(&mut whole.events, streams);
            Ok(Some(BackgroundSource::slides(&whole.background)))
        }
        Some(foreign) => {
            for (event, row) in whole
                .events
                .iter_mut()
                .zip(rows)
                .filter(|(e, _)| e.passes_vetoes())
            {
                let rate_hz = |name| {
                    row.number(name)
                        .map(|hz| Some(hz).filter(|hz| !hz.is_nan()))
                };
                event.false_alarm_rate_hz = rate_hz(column::FALSE_ALARM_RATE)?;
                event.false_alarm_rate_without_itself_hz = rate_hz(column::RATE_WITHOUT_ITSELF)?;
                event.louder_than_background = row.parse(column::IS_UPPER_LIMIT)?;
            }
            Ok(Some(foreign.clone()))
        }
    }
}

fn results(
    sources: &[FinishedSearch],
    setup: Setup,
    mut events: Vec<Event>,
    background: &Option<BackgroundSource>,
) -> SearchResults {
    let outcomes = || sources.iter().map(|source| &source.outcome);
    let analysed = union(outcomes().flat_map(|outcome| outcome.analysed.clone()));
    // What one search left out, another may have searched, or left out too.
    let (mut open, mut left_out) = (setup.span.without(analysed.clone()), Vec::new());
    for own in outcomes().map(|outcome| &outcome.left_out) {
        left_out.extend(open.iter().flat_map(|&span| LeftOut::within(own, span)));
        let rest = |span: &Span| span.without(own.iter().map(|item| item.span));
        open = open.iter().flat_map(rest).collect();
    }
    left_out.extend(
        open.into_iter()
            .map(|span| LeftOut::new(span, "in none of the searches")),
    );
    LeftOut::tidy(&mut left_out);
    let mut channels_lost = outcomes()
        .flat_map(|outcome| outcome.channels_lost.clone())
        .collect();
    LeftOut::tidy(&mut channels_lost);
    let (mut warnings, mut seen) = (Vec::new(), BTreeSet::new());
    for source in sources {
        let new = source
            .outcome
            .warnings
            .iter()
            .filter(|&warning| seen.insert(warning));
        warnings.extend(new.map(|warning| format!("{}: {warning}", source.dir.display())));
    }
    set_p_values(&mut events, &analysed);
    SearchResults {
        p_value: events
            .iter()
            .filter_map(|event| event.p_value)
            .reduce(f64::min),
        background_s: background
            .as_ref()
            .map_or(0.0, BackgroundSource::duration_s),
        settings: setup.settings,
        window: None,
        events,
        analysed,
        left_out,
        channels_lost,
        warnings,
    }
}

/// Drafts both tables of `events`, from their `rows` and under the headings of the `first` search.
fn write_events(
    first: &FinishedSearch,
    events: &[Event],
    rows: &[&Row],
    store: &Store,
) -> Result<()> {
    let (source, anew) = (first.dir.join(EVENTS), table::columns_of_run());
    let names = csv::Reader::from_path(&source).and_then(|mut reader| reader.headers().cloned());
    let names = names.map_err(|error| damaged(&source, error))?;
    let mut lines = Vec::new();
    for (event, row) in events.iter().zip(rows) {
        let cell = |name: &str| match anew.0.iter().find(|own| own.0 == name) {
            Some((_, values)) => Ok(values.cell(event)),
            None => row.text(name).map(String::from),
        };
        lines.push(
            names
                .iter()
                .map(cell)
                .collect::<Result<csv::StringRecord>>()?,
        );
    }
    let [csv, ecsv] = [EVENTS, EVENTS_ECSV].map(|name| store.table_draft(name));
    atomic::write_with(&csv, |out| {
        let mut writer = csv::Writer::from_writer(out);
        [&names]
            .into_iter()
            .chain(&lines)
            .try_for_each(|line| writer.write_record(line))?;
        writer.flush()
    })?;
    ecsv::write(
        &ecsv,
        &ecsv::read_heading(&first.dir.join(EVENTS_ECSV))?,
        &csv,
    )
}
