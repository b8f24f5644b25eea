//! Sharing a run out over a cluster: shards, and the jobs that run and merge them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::str::FromStr;

use clap::ValueEnum;

use crate::io::atomic;
use crate::{Error, Result};

pub(crate) const MAX_SHARDS: usize = 100_000;
const SCRIPT: &str = "job.sh";
const DAG: &str = "sphereburst.dag";

/// Every `count`th part of a run, from `index` on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    pub(crate) index: usize,
    pub(crate) count: usize,
}

impl Shard {
    pub(crate) const WHOLE: Self = Self { index: 0, count: 1 };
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

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Scheduler {
    /// Submit a job array and a merge that waits for it
    Slurm,
    /// Write HTCondor submit files and a DAG
    Condor,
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
}

impl Jobs<'_> {
    /// Writes the jobs into `out/batch` and, for Slurm, submits them. Returns what to tell the user.
    pub(crate) fn submit(&self, scheduler: Scheduler, out: &Path) -> Result<String> {
        let dir = std::path::absolute(out.join("batch")).map_err(Error::io("find", out))?;
        let here = std::env::current_dir().map_err(Error::io("find", Path::new(".")))?;
        write_script(&dir.join(SCRIPT), &self.script(utf8(&here)?))?;
        match scheduler {
            Scheduler::Slurm => self.submit_to_slurm(&dir),
            Scheduler::Condor => self.write_for_condor(&dir),
        }
    }

    /// Runs the command in `folder` with the script's own arguments added. Apart from the options
    /// meant for the scheduler, this is the only place that the user's words go.
    fn script(&self, folder: &str) -> String {
        let mut words: Vec<String> = self.command.iter().map(|word| quoted(word)).collect();
        let end_of_options = self.command.iter().position(|word| word == "--");
        words.insert(end_of_options.unwrap_or(words.len()), "\"$@\"".into());
        format!("cd {} || exit\nexec {}\n", quoted(folder), words.join(" "))
    }

    fn submit_to_slurm(&self, dir: &Path) -> Result<String> {
        let path = utf8(dir)?;
        if path.contains('\\') {
            let cause = "Slurm cannot write logs to a path with a backslash";
            return Err(Error::input(dir, cause, "Choose another --out"));
        }
        let submit = |name: &str, share: &str, log: &str, own: String| {
            let script = dir.join(format!("{name}.sh"));
            let job = quoted(&format!("{path}/{SCRIPT}"));
            write_script(
                &script,
                &format!("exec {job} {share} --threads \"${{SLURM_CPUS_PER_TASK:-1}}\"\n"),
            )?;
            let mut command = Command::new("sbatch");
            command.arg(format!("--job-name=sphereburst-{name}"));
            command.arg(format!("--cpus-per-task={}", self.threads));
            command.arg(format!("--output={}/{log}.log", path.replace('%', "%%")));
            // Later options win: the user's over the defaults, but not over what ties the jobs together.
            command
                .args(self.options)
                .args(["--parsable", &own])
                .arg(script);
            job_id(command)
        };
        let share = format!("--shard \"$SLURM_ARRAY_TASK_ID/{}\"", self.shards);
        let array = submit(
            "shard",
            &share,
            "shard-%a",
            format!("--array=1-{}", self.shards),
        )?;
        // After a failed shard too: the merge then names what is missing, and does not wait for ever.
        let merge = submit(
            "merge",
            "--merge",
            "merge",
            format!("--dependency=afterany:{array}"),
        );
        let merge = merge.map_err(|error| match error {
            Error::Invalid { cause, .. } => Error::invalid(
                format!("job array {array} is submitted, but not its merge: {cause}"),
                "When the array has finished, run the command with --merge in place of --submit",
            ),
            other => other,
        })?;
        Ok(format!(
            "Submitted job array {array} of {} shards, and job {merge} to merge them. The logs are in {path}.",
            self.shards
        ))
    }

    fn write_for_condor(&self, dir: &Path) -> Result<String> {
        let is_setting = |option: &&String| {
            option.contains('=')
                && !option.starts_with('-')
                && !option.ends_with('\\')
                && !option.contains(['\n', '\r'])
        };
        if let Some(option) = self.options.iter().find(|option| !is_setting(option)) {
            return Err(Error::invalid(
                format!("{option:?} is not a line of a submit file"),
                "Write one setting, as in --scheduler-option request_memory=2GB",
            ));
        }
        let shard = format!("--shard $(shard)/{}", self.shards);
        for (name, share, log) in [
            ("shard", &*shard, "shard-$(shard)"),
            ("merge", "--merge", "merge"),
        ] {
            let threads = self.threads;
            let mut text = format!(
                "universe = vanilla\n\
                 executable = {SCRIPT}\n\
                 arguments = \"{share} --threads {threads}\"\n\
                 should_transfer_files = NO\n\
                 request_cpus = {threads}\n\
                 request_memory = 1GB\n\
                 output = {log}.out\n\
                 error = {log}.log\n\
                 log = condor.log\n"
            );
            text.extend(self.options.iter().flat_map(|option| [option, "\n"]));
            atomic::write(&dir.join(format!("{name}.sub")), text + "queue\n")?;
        }
        let node = |n| {
            format!(
                "JOB shard{n} shard.sub\nVARS shard{n} shard=\"{n}\"\nRETRY shard{n} 2\nPARENT shard{n} CHILD merge\n"
            )
        };
        let nodes: String = (1..=self.shards).map(node).collect();
        atomic::write(&dir.join(DAG), format!("JOB merge merge.sub\n{nodes}"))?;
        Ok(format!(
            "Wrote a DAG of {} shards and their merge. Submit it with:\n  cd {} && condor_submit_dag {DAG}",
            self.shards,
            quoted(utf8(dir)?)
        ))
    }
}

/// Runs `sbatch --parsable`.
fn job_id(mut sbatch: Command) -> Result<u64> {
    let output = sbatch.output().map_err(|error| {
        Error::invalid(
            format!("cannot run sbatch: {error}"),
            "Submit from a machine that has Slurm's commands",
        )
    })?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let id = printed
        .lines()
        .rev()
        .find_map(|line| line.split(';').next()?.trim().parse().ok());
    id.filter(|_| output.status.success()).ok_or_else(|| {
        Error::invalid(
            format!(
                "sbatch took no job ({})",
                String::from_utf8_lossy(&output.stderr).trim()
            ),
            "Check that Slurm is running, and any --scheduler-option",
        )
    })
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
