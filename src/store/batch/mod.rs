//! Sharing a run out over a cluster: shards, and the jobs that run and merge them.

mod condor;
mod slurm;
mod transfer;

use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::publish::in_the_way;
use crate::io::atomic;
use crate::{Error, Result};
pub(super) use transfer::collect_parts;
pub(crate) use transfer::{Job, Needs, Shipment};

pub(crate) const MAX_SHARDS: usize = 100_000;
const BATCH: &str = "batch";
const SCRIPT: &str = "job.sh";

/// Every `count`th part of a run, from `index` on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    pub(crate) index: usize,
    pub(crate) count: usize,
}

/// `I/N`, with I counted from 1.
impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let numbers = text
            .split_once('/')
            .and_then(|(i, n)| i.parse::<usize>().ok().zip(n.parse().ok()));
        match numbers {
            Some((number, count @ ..=MAX_SHARDS)) if (1..=count).contains(&number) => Ok(Self {
                index: number - 1,
                count,
            }),
            _ => Err(format!(
                "write I/N, as in 3/16, with I from 1 to N and N at most {MAX_SHARDS}"
            )),
        }
    }
}

/// The jobs of one run.
pub(crate) struct Jobs<'a> {
    /// The program and its arguments, without any that say which share to do.
    pub(crate) command: Vec<String>,
    pub(crate) shards: usize,
    /// For each job.
    pub(crate) threads: usize,
    /// Arguments of `sbatch`, or lines of a submit file.
    pub(crate) options: &'a [String],
    /// For temporary files, in each job.
    pub(crate) scratch_bytes: u64,
    /// For each shard, if they cannot see the folder and the inputs.
    pub(crate) shipments: Option<Vec<Shipment>>,
}

impl Jobs<'_> {
    /// Writes the script that every job runs into `out/batch`, and returns that folder. The
    /// scheduler's own files there will have the `names`.
    fn prepare(&self, out: &Path, names: &[&str]) -> Result<PathBuf> {
        let dir = std::path::absolute(out.join(BATCH)).map_err(Error::io("find", out))?;
        if !is_ours(&dir) {
            let names = names.iter().chain(&[SCRIPT]).map(|&name| name.to_owned());
            let present: Vec<_> = names.filter(|name| dir.join(name).exists()).collect();
            in_the_way(&dir, &present)?;
        }
        let (here, program) = (quoted(utf8(&working_folder()?)?), quoted(&self.command[0]));
        let body = format!("cd {here} || exit\nexec {program} {}\n", self.arguments());
        write_script(&dir.join(SCRIPT), &body)?;
        Ok(dir)
    }

    /// The command's arguments with a script's own added. Apart from the options meant for the
    /// scheduler, this is the only place that the user's words go.
    fn arguments(&self) -> String {
        let given = &self.command[1..];
        let mut words: Vec<String> = given.iter().map(|word| quoted(word)).collect();
        let end_of_options = given.iter().position(|word| word == "--");
        words.insert(end_of_options.unwrap_or(words.len()), "\"$@\"".into());
        words.join(" ")
    }
}

/// The script is written first, so the other files in the jobs' folder `dir` are ours if it is.
fn is_ours(dir: &Path) -> bool {
    let script = fs::read_to_string(dir.join(SCRIPT)).unwrap_or_default();
    script.starts_with("#!/bin/sh\ncd '") && script.contains("' || exit\nexec '")
}

fn working_folder() -> Result<PathBuf> {
    std::env::current_dir().map_err(Error::io("find", Path::new(".")))
}

fn write_script(path: &Path, body: &str) -> Result<()> {
    atomic::write(path, format!("#!/bin/sh\n{body}"))?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        let mode = fs::metadata(path)
            .map_err(Error::io("read", path))?
            .permissions()
            .mode();
        // Whoever may read it may run it.
        let runnable = fs::Permissions::from_mode(mode | (mode & 0o444) >> 2);
        fs::set_permissions(path, runnable).map_err(Error::io("write", path))?;
    }
    Ok(())
}

/// `word` as a POSIX shell reads it back unchanged.
fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

pub(crate) fn utf8(path: &Path) -> Result<&str> {
    path.to_str().ok_or_else(|| {
        Error::input(
            path,
            "the name is not UTF-8, so no job script can hold it",
            "Rename it",
        )
    })
}

/// The program for a job to start, given the name that this one was started by.
pub(crate) fn program(started_as: &Path) -> Result<PathBuf> {
    // Under Python the running executable is the interpreter, which gets the path of its script.
    match cfg!(feature = "python") && started_as.components().count() > 1 {
        true => std::path::absolute(started_as),
        false => std::env::current_exe(),
    }
    .map_err(Error::io("find", started_as))
}
