//! The options of every command that can be shared out over a cluster.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::terminal::Terminal;
use crate::io::transfer;
use crate::store::batch::{self, Job, Jobs, MAX_SHARDS, Needs, Shard};
use crate::store::{Store, Task};
use crate::{Backend, Error, Result};

/// Options with a value that concern the submission, and are not handed on to the jobs.
const NOT_FOR_JOBS: [&str; 4] = ["--submit", "--jobs", "--scheduler-option", "--threads"];
/// The same without a value.
const FLAGS_NOT_FOR_JOBS: [&str; 2] = ["--overwrite", "--transfer"];

/// How the program was called, for jobs to call it likewise.
pub(super) struct Invocation {
    pub(super) line: Vec<OsString>,
    pub(super) threads: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Scheduler {
    /// Submit job arrays and a merge that waits for them
    Slurm,
    /// Write HTCondor submit files and a DAG
    Condor,
}

#[derive(Args)]
#[command(next_help_heading = "Clusters")]
pub(super) struct BatchArgs {
    /// Do only share I of N, counted from 1, for --merge to collect
    #[arg(long, value_name = "I/N", conflicts_with_all = ["merge", "submit", "overwrite"])]
    shard: Option<Shard>,

    /// Write the results of shards that have all finished
    #[arg(long, conflicts_with_all = ["submit", "overwrite"])]
    merge: bool,

    /// With --merge: make on the CPU any parts that are lacking
    #[arg(long, requires = "merge")]
    mend: bool,

    /// Run as shards and a merge on a batch system, each job with --threads cores [default: 1]
    #[arg(long, value_name = "SCHEDULER")]
    submit: Option<Scheduler>,

    /// Have HTCondor transfer each shard's program, inputs and parts, for nodes with no shared file system
    #[arg(long, requires = "submit")]
    transfer: bool,

    /// The folder that was transferred to this shard
    #[arg(long, hide = true, value_name = "DIR", conflicts_with_all = ["shard", "merge", "submit"])]
    job: Option<PathBuf>,

    /// The most shards to submit
    #[arg(long, value_name = "N", default_value_t = 16, requires = "submit", value_parser = clap::value_parser!(u32).range(1..=MAX_SHARDS as i64))]
    jobs: u32,

    /// An argument for sbatch, as in --time=30, or a line for HTCondor, as in request_memory=2GB
    #[arg(
        long,
        value_name = "OPTION",
        requires = "submit",
        allow_hyphen_values = true
    )]
    scheduler_option: Vec<String>,
}

impl BatchArgs {
    /// This comes before any input is read, as a transfer needs to know of them all.
    pub(super) fn begin(&self) -> Result<Task> {
        if self.transfer && self.submit == Some(Scheduler::Slurm) {
            let cause = "Slurm's jobs share their file system, and transfer nothing";
            return Err(Error::invalid(cause, "Leave out --transfer"));
        }
        if self.transfer {
            transfer::list_files();
        }
        Ok(match (self.submit, self.shard, &self.job) {
            (Some(_), ..) => Task::Submit,
            (_, Some(shard), _) => Task::Shard(shard),
            (.., Some(dir)) => Task::Job(Job::begin(dir)?),
            _ if self.merge && !self.mend => Task::Merge,
            _ => Task::Whole,
        })
    }

    /// The backend of a process that leaves the search to shards, and may have no GPU itself.
    pub(super) fn backend(&self) -> Option<Backend> {
        (self.merge || self.submit.is_some()).then_some(Backend::Cpu)
    }

    /// Hands the run that has claimed `store` to the scheduler.
    pub(super) fn submit(
        &self,
        store: Store,
        needs: &Needs,
        invocation: &Invocation,
        terminal: &Terminal,
    ) -> Result<()> {
        let shards = store.parts().clamp(1, self.jobs as usize);
        let jobs = Jobs {
            command: job_command(&invocation.line)?,
            shards,
            threads: invocation.threads.unwrap_or(1),
            options: &self.scheduler_option,
            scratch_bytes: needs.scratch_bytes,
            shipments: self.transfer.then(|| store.shipments(needs, shards)),
        };
        // The merge needs the folder to itself, and may start at any moment.
        let out = store.release();
        terminal.print(match self.submit {
            Some(Scheduler::Condor) => jobs.write_for_condor(&out)?,
            _ => jobs.submit_to_slurm(&out)?,
        });
        Ok(())
    }
}

fn job_command(line: &[OsString]) -> Result<Vec<String>> {
    let program = batch::program(Path::new(&line[0]))?;
    let mut command = vec![batch::utf8(&program)?.to_owned()];
    let (mut words, mut options_ended) = (line[1..].iter(), false);
    while let Some(word) = words.next() {
        let word = batch::utf8(Path::new(word))?;
        let name = word.split_once('=').map_or(word, |(name, _)| name);
        options_ended |= word == "--";
        if options_ended || !(NOT_FOR_JOBS.contains(&name) || FLAGS_NOT_FOR_JOBS.contains(&word)) {
            command.push(word.to_owned());
        } else if NOT_FOR_JOBS.contains(&word) {
            words.next();
        }
    }
    Ok(command)
}
