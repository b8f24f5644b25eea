//! A recording whose files are still coming in. Each is opened once, when it has stopped changing.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use super::format::{self, Format};
use super::lane::Supply;
use super::{Input, ReadOptions, Recording, Source, lists};
use crate::io::gwf::Catalogue;
use crate::io::series::scan::Scan;
use crate::io::series::store::{Caches, Piece};
use crate::monitor::proceed;
use crate::{Error, Monitor, Result};

/// The files that have been seen.
#[derive(Default)]
pub(crate) struct Arrivals {
    files: BTreeMap<(PathBuf, Option<String>), Arrival>,
    /// Those of the files that are taken.
    frames: Catalogue,
    spool: Option<Arc<Mutex<File>>>,
}

struct Arrival {
    stamp: Stamp,
    format: Format,
    state: State,
}

/// A size in bytes, and a time of change.
type Stamp = (u64, Option<SystemTime>);

enum State {
    /// It is tried then, if it has not changed.
    Settling(Instant),
    Taken(Vec<Piece>),
    /// It cannot be used as it is. It is tried again when it changes.
    PassedOver(Error),
}

impl Arrivals {
    /// A file that is unchanged for this long is taken to be whole, if it can be opened.
    pub(crate) const SETTLING: Duration = Duration::from_secs(1);

    /// Looks at `sources` again. Returns whether the recording has gained a file.
    pub(crate) fn look(
        &mut self,
        sources: &[Source],
        options: &ReadOptions,
        monitor: &dyn Monitor,
    ) -> Result<bool> {
        let changed = self
            .files
            .extract_if(.., |(path, _), file| stamp(path) != Some(file.stamp));
        let changed: Vec<_> = changed.collect();
        changed.iter().for_each(|(_, file)| self.withdraw(file));
        // One time for all, so that files which are there together are taken together.
        let now = Instant::now();
        let key = |source: &Source| (source.path.clone(), source.detector.clone());
        let known = |source: &Source| {
            let file = self.files.get(&key(source))?;
            matches!(file.state, State::Taken(_)).then_some(file.format)
        };
        for (source, format) in lists::expand_present(sources, &known, monitor)? {
            let Some(stamp) = stamp(&source.path) else {
                continue;
            };
            let state = State::Settling(now + Self::SETTLING);
            let file = Arrival {
                stamp,
                format,
                state,
            };
            // It may have been too short to tell its format.
            self.files.entry(key(&source)).or_insert(file).format = format;
        }

        let (caches, mut gained) = (Caches::default(), false);
        let mut scan = Scan::new(options, monitor, &caches);
        scan.spool = self.spool.take();
        for ((path, detector), file) in &mut self.files {
            if matches!(file.state, State::Settling(until) if until <= now) {
                let (path, detector) = (path.clone(), detector.clone());
                let (source, size) = (Source { path, detector }, file.stamp.0);
                file.state =
                    match format::read(&mut scan, &mut self.frames, &source, file.format, size) {
                        Ok(pieces) => State::Taken(pieces),
                        Err(Error::Interrupted) => break,
                        Err(error) => State::PassedOver(error),
                    };
                gained |= matches!(file.state, State::Taken(_));
            }
        }
        self.spool = scan.spool;
        proceed(monitor).map(|()| gained)
    }

    /// Leaves out the file that `error` blames, until it changes. A [look](Self::look) must follow.
    /// Gives `error` back if that file is none of the recording's.
    pub(crate) fn pass_over(&mut self, error: Error) -> Result<()> {
        let blamed = self.taken().find(|(key, ..)| Some(&*key.0) == error.path());
        let Some(key) = blamed.map(|(key, ..)| key.clone()) else {
            return Err(error);
        };
        let mut file = self.files.remove(&key).expect("it was just found");
        self.withdraw(&file);
        file.state = State::PassedOver(error);
        self.files.insert(key, file);
        Ok(())
    }

    /// The frames of one file cannot be taken out of the catalogue, so it is made again.
    fn withdraw(&mut self, file: &Arrival) {
        let is_catalogued =
            |file: &Arrival| file.format == Format::Gwf && matches!(file.state, State::Taken(_));
        if is_catalogued(file) {
            self.frames = Catalogue::default();
            for other in self.files.values_mut().filter(|other| is_catalogued(other)) {
                other.state = State::Settling(Instant::now());
            }
        }
    }

    fn taken(&self) -> impl Iterator<Item = (&(PathBuf, Option<String>), &Arrival, &[Piece])> {
        self.files
            .iter()
            .filter_map(|(key, file)| match &file.state {
                State::Taken(pieces) => Some((key, file, &pieces[..])),
                _ => None,
            })
    }

    /// Whether no file is taken.
    pub(crate) fn is_empty(&self) -> bool {
        self.taken().next().is_none()
    }

    /// Whether a file is too new to be tried.
    pub(crate) fn is_settling(&self) -> bool {
        (self.files.values()).any(|file| matches!(file.state, State::Settling(_)))
    }

    /// Of all files, taken or not.
    pub(crate) fn paths(&self) -> BTreeSet<&Path> {
        self.files.keys().map(|(path, _)| &**path).collect()
    }

    /// What is wrong with the files that are passed over.
    pub(crate) fn faults(&self) -> impl Iterator<Item = &Error> {
        self.files.values().filter_map(|file| match &file.state {
            State::PassedOver(error) => Some(error),
            _ => None,
        })
    }

    /// The files that are taken, as [`Recording::open`] gives them.
    pub(crate) fn recording(
        &self,
        options: &ReadOptions,
        monitor: &dyn Monitor,
    ) -> Result<Recording> {
        let (mut inputs, mut pieces) = (Vec::new(), Vec::new());
        for ((path, _), file, own) in self.taken() {
            pieces.extend_from_slice(own);
            inputs.push(Input {
                path: path.clone(),
                format: file.format.name(),
                size_bytes: file.stamp.0,
            });
        }
        inputs.dedup();
        let frames = self.frames.clone().channels();
        Recording::join(
            Supply { pieces, frames },
            inputs,
            Caches::default(),
            options,
            monitor,
        )
    }
}

fn stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()))
}
