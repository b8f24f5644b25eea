//! Folders and lists that stand for many files: LAL caches, FFL files and plain lists of paths.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::format::{Format, identify};
use crate::io::series::options::Source;
use crate::io::text::Lines;
use crate::io::transfer;
use crate::{Error, Monitor, Result};

/// Of lists in lists, and of folders in folders.
const MAX_DEPTH: usize = 8;
/// A month of one-second frames.
const MAX_FILES: usize = 3_000_000;
/// A table's title may look like a path, but its next lines do not.
const LINES_JUDGED: usize = 3;
const BINARY_ENDINGS: [&str; 8] = ["gwf", "h5", "hdf5", "hdf", "he5", "mat", "npy", "npz"];
const TABLE_ENDINGS: [&str; 5] = ["csv", "tsv", "txt", "dat", "asc"];
const LIST_ENDINGS: [&str; 4] = ["ffl", "lcf", "cache", "lst"];

/// The files that `sources` stand for, each once, with their formats.
pub(super) fn expand(sources: &[Source], monitor: &dyn Monitor) -> Result<Vec<(Source, Format)>> {
    Files::of(sources, transfer::uses_copies(), &|_| None, monitor)
}

/// The same for those that are there so far. The formats that are `known` are not looked up again.
pub(super) fn expand_present(
    sources: &[Source],
    known: &dyn Fn(&Source) -> Option<Format>,
    monitor: &dyn Monitor,
) -> Result<Vec<(Source, Format)>> {
    Files::of(sources, true, known, monitor)
}

struct Files<'a> {
    found: Vec<(Source, Format)>,
    /// It also ends a list that names itself.
    seen: BTreeSet<(PathBuf, Option<String>)>,
    /// Files may be missing, and folders empty.
    is_partial: bool,
    known: &'a dyn Fn(&Source) -> Option<Format>,
    monitor: &'a dyn Monitor,
}

impl<'a> Files<'a> {
    fn of(
        sources: &[Source],
        is_partial: bool,
        known: &'a dyn Fn(&Source) -> Option<Format>,
        monitor: &'a dyn Monitor,
    ) -> Result<Vec<(Source, Format)>> {
        let mut files = Self {
            found: Vec::new(),
            seen: BTreeSet::new(),
            is_partial,
            known,
            monitor,
        };
        (sources.iter()).try_for_each(|source| files.add(source.clone(), 0))?;
        Ok(files.found)
    }

    fn add(&mut self, mut source: Source, depth: usize) -> Result<()> {
        crate::monitor::proceed(self.monitor)?;
        source.path = transfer::locate(&source.path).into_owned();
        let path = &source.path;
        if !self.seen.insert((path.clone(), source.detector.clone())) {
            return Ok(());
        }
        if depth > MAX_DEPTH || self.seen.len() > MAX_FILES {
            let cause = format!("the lists go beyond {MAX_FILES} files or {MAX_DEPTH} levels");
            return Err(Error::input(path, cause, "List the files of one run"));
        }
        if let Some(format) = (self.known)(&source) {
            self.found.push((source, format));
            return Ok(());
        }
        let members = if path.is_dir() {
            self.folder(path)?.into_iter().map(Source::new).collect()
        } else {
            let format = match identify(path) {
                Err(_) if self.is_partial && !path.exists() => return Ok(()),
                format => format.map_err(Error::io("read", path))?,
            };
            let members = (format == Format::Text).then(|| list(path, self.is_partial));
            match members.transpose() {
                Ok(Some(Some(members))) => members,
                Err(error) if !self.is_partial => return Err(error),
                // A file that is half written tells what is wrong with it when it is opened.
                _ => {
                    self.found.push((source, format));
                    return Ok(());
                }
            }
        };
        for mut member in members {
            member.detector = member.detector.or_else(|| source.detector.clone());
            self.add(member, depth + 1)?;
        }
        Ok(())
    }

    /// The binary recordings in and below `folder`, or else its tables.
    fn folder(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        walk(folder, 0, &mut BTreeSet::new(), &mut files)?;
        let is_binary = |path: &PathBuf| {
            has_ending(path, &BINARY_ENDINGS)
                || (path.extension().is_none() && identify(path).is_ok_and(|f| f != Format::Text))
        };
        let (binary, mut tables): (Vec<_>, Vec<_>) = files.into_iter().partition(is_binary);
        tables.retain(|path| {
            has_ending(path, &TABLE_ENDINGS) && !path.to_string_lossy().ends_with(".injections.csv")
        });
        match (binary.is_empty(), tables.first()) {
            (true, None) if !self.is_partial => Err(Error::input(
                folder,
                "the folder holds no recording",
                "Give a folder with GWF, HDF5, MATLAB or NumPy files, or with tables",
            )),
            (true, _) => Ok(tables),
            (false, None) => Ok(binary),
            (false, Some(first)) => {
                self.monitor.warn(&format!(
                    "{}: {} text files, such as {}, are not read. Name those that hold samples.",
                    folder.display(),
                    tables.len(),
                    first.display(),
                ));
                Ok(binary)
            }
        }
    }
}

fn walk(
    folder: &Path,
    depth: usize,
    visited: &mut BTreeSet<PathBuf>,
    files: &mut Vec<PathBuf>,
) -> Result<()> {
    let failed = || Error::io("read", folder);
    if depth > MAX_DEPTH {
        let cause = format!("it lies more than {MAX_DEPTH} folders deep");
        return Err(Error::input(
            folder,
            cause,
            "Name a folder nearer to the data",
        ));
    }
    if !visited.insert(folder.canonicalize().map_err(failed())?) {
        return Ok(());
    }
    let entries = fs::read_dir(folder).map_err(failed())?;
    let paths = entries.map(|entry| entry.map(|entry| entry.path()).map_err(failed()));
    for path in paths.collect::<Result<BTreeSet<PathBuf>>>()? {
        if (path.file_name()).is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
            continue;
        }
        if !path.is_dir() {
            files.push(path);
        } else if !path.join("run.json").exists() {
            // Results hold arrays too, and are often kept beside their data.
            walk(&path, depth + 1, visited, files)?;
        }
    }
    Ok(())
}

fn has_ending(path: &Path, endings: &[&str]) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let ending = name.trim_end_matches(".gz").rsplit_once('.');
    ending.is_some_and(|(_, ending)| endings.contains(&ending))
}

/// The files that the text file `path` lists. `None` if it is no list.
fn list(path: &Path, may_be_missing: bool) -> Result<Option<Vec<Source>>> {
    let (mut lines, mut line) = (Lines::open(path)?, String::new());
    let mut entries = Vec::new();
    while let Some(number) = lines.read(&mut line)? {
        let text = line.trim();
        if text.is_empty() || text.starts_with('#') {
            continue;
        }
        match entry(text, path) {
            Some(source) if entries.len() < MAX_FILES => entries.push((number, source)),
            None if entries.len() < LINES_JUDGED && !has_ending(path, &LIST_ENDINGS) => {
                return Ok(None);
            }
            _ => {
                return Err(Error::input(
                    path,
                    format!("it seems to list files, but line {number} (`{text:.80}`) names none"),
                    "Give a path on each line, or a LAL cache or FFL file",
                ));
            }
        }
    }
    let is_missing = |(_, source): &&(usize, Source)| !may_be_missing && !source.path.exists();
    if let Some((number, source)) = entries.iter().find(is_missing) {
        let name = source.path.display();
        let (fault, remedy) = match name.to_string().contains("://") {
            true => (
                "is not on this machine",
                "Download the files, and list their paths",
            ),
            false => ("does not exist", "Correct the path, or remove the line"),
        };
        let cause = format!("it is a list of files, and `{name}` on line {number} {fault}");
        return Err(Error::input(path, cause, remedy));
    }
    Ok((!entries.is_empty()).then(|| entries.into_iter().map(|(_, source)| source).collect()))
}

/// The file that a line of `list` names.
fn entry(line: &str, list: &Path) -> Option<Source> {
    let is_number = |word: &&str| *word == "-" || word.parse::<f64>().is_ok();
    let words: Vec<&str> = line.split_whitespace().collect();
    let after = |count: usize| {
        let rest = words[..count].iter();
        rest.fold(line, |rest, word| rest[word.len()..].trim_start())
    };
    let numbers_at_end = words
        .iter()
        .rev()
        .take_while(|word| is_number(word))
        .count();
    let name = if numbers_at_end == words.len() {
        return None;
    } else if words.len() > 4 && words[2..4].iter().all(is_number) && numbers_at_end == 0 {
        // A LAL cache: observatory, kind, start, duration and address.
        after(4)
    } else if numbers_at_end >= 2 {
        // An FFL file: path, start, duration and, in most, the times of two events.
        line[..line.len() - after(words.len() - numbers_at_end).len()].trim_end()
    } else {
        line
    };
    let name = Some(name.trim_matches('"')).filter(|name| !name.is_empty())?;
    let Ok(mut source) = local_path(name).parse::<Source>();
    let beside = list.with_file_name("").join(&source.path);
    let beside = transfer::locate(&beside);
    if beside.exists() {
        source.path = beside.into_owned();
    }
    let endings = [&BINARY_ENDINGS[..], &TABLE_ENDINGS, &LIST_ENDINGS].concat();
    (source.path.exists() || has_ending(&source.path, &endings)).then_some(source)
}

/// The path in a `file:` address. Anything else stays as it is.
fn local_path(address: &str) -> String {
    let Some(rest) = address.strip_prefix("file:") else {
        return address.to_owned();
    };
    // A cache names the host that wrote it, whose disks the others share.
    let path = (rest.strip_prefix("//")).map_or(rest, |rest| &rest[rest.find('/').unwrap_or(0)..]);
    if Path::new(path).exists() {
        return path.to_owned();
    }
    let mut parts = path.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or(""));
    for part in parts {
        match (part.get(..2)).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend(format!("%{part}").bytes()),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
