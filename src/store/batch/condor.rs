//! Submit files and a DAG for HTCondor.

use std::fs;
use std::path::Path;

use super::transfer::{INPUTS, RETURNED, SHARD_SCRIPT, numbered};
use super::{Jobs, SCRIPT, quoted, utf8};
use crate::io::atomic;
use crate::{Error, Result};

const DAG: &str = "sphereburst.dag";
/// A search or a campaign takes up to 300 MB on two threads, and every four more hold another chunk.
const MEMORY_MB: usize = 1024;
const MEMORY_MB_A_THREAD: usize = 64;
/// For the parts and their files.
const OUTPUT_BYTES: u64 = 256 << 20;
/// DAGMan retries a job that is removed, but waits for one that is held. A user's own hold has the
/// code 1, and stays.
const END_A_HOLD: &str = "periodic_remove = JobStatus == 5 && HoldReasonCode =!= 1 \
                          && time() - EnteredCurrentStatus > 600";

impl Jobs<'_> {
    /// Writes the jobs into `out/batch`. Returns what to tell the user.
    pub(crate) fn write_for_condor(&self, out: &Path) -> Result<String> {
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
        let dir = self.prepare(out, &["shard.sub", "merge.sub", DAG, SHARD_SCRIPT])?;
        let shipments = self.shipments.as_deref();
        let input_bytes = match shipments {
            Some(shipments) => self.pack(&dir, shipments)?,
            None => vec![0; self.shards],
        };
        let threads = self.threads;
        let shared = |share: &str| {
            format!(
                "executable = {SCRIPT}\n\
                 arguments = \"{share} --threads {threads}\"\n\
                 should_transfer_files = NO\n"
            )
        };
        let shard = match shipments {
            Some(_) => format!(
                "executable = {SHARD_SCRIPT}\n\
                 arguments = \"$(shard) --threads {threads}\"\n\
                 should_transfer_files = YES\n\
                 when_to_transfer_output = ON_EXIT\n\
                 transfer_input_files = {INPUTS}$(shard)\n\
                 transfer_output_files = {RETURNED}$(shard)\n"
            ),
            None => shared(&format!("--shard $(shard)/{}", self.shards)),
        };
        self.write_submit_file(&dir, "shard", "vanilla", &shard)?;
        // It needs the folder. It also makes what a shard has lost, as a rescue file calls that done.
        let universe = shipments.map_or("vanilla", |_| "local");
        self.write_submit_file(&dir, "merge", universe, &shared("--merge --mend"))?;

        let node = |name: &str, file: &str, variables: &str, input_bytes: u64| {
            let disk_mb = (input_bytes + self.scratch_bytes + OUTPUT_BYTES) >> 20;
            format!(
                "JOB {name} {file}.sub\n\
                 VARS {name} {variables}disk_mb=\"{disk_mb}\" attempt=\"$(RETRY)\"\n\
                 RETRY {name} 2\n"
            )
        };
        let mut dag = node("merge", "merge", "", 0);
        for (&bytes, n) in input_bytes.iter().zip(1..) {
            dag += &node(
                &format!("shard{n}"),
                "shard",
                &format!("shard=\"{n}\" "),
                bytes,
            );
            dag += &format!("PARENT shard{n} CHILD merge\n");
        }
        // DAGMan skips the nodes that a rescue file calls done, but the parts know better what is.
        for rescue in numbered(&dir, &format!("{DAG}.rescue")) {
            fs::remove_file(&rescue).map_err(Error::io("remove", &rescue))?;
        }
        atomic::write(&dir.join(DAG), dag)?;
        // Without a rescue file, DAGMan refuses to start beside the files of its last run.
        let ran_before = dir.join(format!("{DAG}.condor.sub")).exists();
        let force = if ran_before { "-force " } else { "" };
        Ok(format!(
            "Wrote a DAG of {} shards and their merge. Submit it with:\n  cd {} && condor_submit_dag {force}{DAG}",
            input_bytes.len(),
            quoted(utf8(&dir)?)
        ))
    }

    /// `what` has the lines that say what runs. A job that is tried again asks for more, in case it
    /// was held for taking too much.
    fn write_submit_file(&self, dir: &Path, name: &str, universe: &str, what: &str) -> Result<()> {
        let (threads, is_shard) = (self.threads, name == "shard");
        let memory_mb = MEMORY_MB + MEMORY_MB_A_THREAD * threads;
        let log = if is_shard { "shard-$(shard)" } else { name };
        let mut text = format!(
            "universe = {universe}\n\
             {what}\
             request_cpus = {threads}\n\
             request_memory = {memory_mb} * (1 + $(attempt:0))\n\
             request_disk = 1024 * $(disk_mb) * (1 + $(attempt:0))\n\
             {END_A_HOLD}\n\
             output = {log}.out\n\
             error = {log}.log\n\
             log = condor.log\n"
        );
        let applies = |option: &&String| is_shard || !asks_for_gpus(option);
        text.extend(self.options.iter().filter(applies).flat_map(|o| [o, "\n"]));
        atomic::write(&dir.join(format!("{name}.sub")), text + "queue\n")
    }
}

/// As `request_gpus`, `require_gpus` and `gpus_minimum_memory` do.
fn asks_for_gpus(line: &str) -> bool {
    let key = line.split('=').next().unwrap_or_default();
    key.to_ascii_lowercase().contains("gpu")
}
