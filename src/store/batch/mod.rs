//! Sharing a run out over a cluster: shards, and the jobs that run and merge them.

mod condor;
mod slurm;

use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::publish::in_the_way;
use crate::io::atomic;
use crate::{Error, Result};

pub(crate) const MAX_SHARDS: usize = 100_000;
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
    /// What earlier jobs did in the folder may not count any more.
    pub(crate) afresh: bool,
}

impl Jobs<'_> {
    /// Writes the script that every job runs into `out/batch`, and returns that folder. The
    /// scheduler's own files there will have the `names`.
    fn prepare(&self, out: &Path, names: &[&str]) -> Result<PathBuf> {
        let dir = std::path::absolute(out.join("batch")).map_err(Error::io("find", out))?;
        // The script is written first, so the folder's other files are ours if it is.
        let script = fs::read_to_string(dir.join(SCRIPT)).unwrap_or_default();
        if !(script.starts_with("#!/bin/sh\ncd '") && script.contains("' || exit\nexec '")) {
            let names = names.iter().chain(&[SCRIPT]).map(|&name| name.to_owned());
            let present: Vec<_> = names.filter(|name| dir.join(name).exists()).collect();
            in_the_way(&dir, &present)?;
        }
        let here = std::env::current_dir().map_err(Error::io("find", Path::new(".")))?;
        write_script(&dir.join(SCRIPT), &self.script(utf8(&here)?))?;
        Ok(dir)
    }

    /// Runs the command in `folder` with the script's own arguments added. Apart from the options
    /// meant for the scheduler, this is the only place that the user's words go.
    fn script(&self, folder: &str) -> String {
        let mut words: Vec<String> = self.command.iter().map(|word| quoted(word)).collect();
        let end_of_options = self.command.iter().position(|word| word == "--");
        words.insert(end_of_options.unwrap_or(words.len()), "\"$@\"".into());
        format!("cd {} || exit\nexec {}\n", quoted(folder), words.join(" "))
    }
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
pub(crate) fn program(started_as: &Path) -> PathBuf {
    // Under Python the running executable is the interpreter.
    let is_ours = |path: &PathBuf| path.file_name() == started_as.file_name();
    std::env::current_exe()
        .ok()
        .filter(is_ours)
        .unwrap_or_else(|| started_as.to_owned())
}
