//! Submit files and a DAG for HTCondor.

use std::fs;
use std::path::Path;

use super::{Jobs, SCRIPT, quoted, utf8};
use crate::io::atomic;
use crate::store::parts::names_in;
use crate::store::publish::remove;
use crate::{Error, Result};

const DAG: &str = "sphereburst.dag";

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
        let dir = self.prepare(out, &["shard.sub", "merge.sub", DAG])?;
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
            let applies = |option: &&String| name == "shard" || !asks_for_gpus(option);
            text.extend(self.options.iter().filter(applies).flat_map(|o| [o, "\n"]));
            atomic::write(&dir.join(format!("{name}.sub")), text + "queue\n")?;
        }
        let node = |n| {
            format!(
                "JOB shard{n} shard.sub\nVARS shard{n} shard=\"{n}\"\nRETRY shard{n} 2\nPARENT shard{n} CHILD merge\n"
            )
        };
        let nodes: String = (1..=self.shards).map(node).collect();
        let dag = format!("JOB merge merge.sub\nRETRY merge 2\n{nodes}");
        // DAGMan skips the nodes that a rescue file calls done, whatever they were then.
        let is_rescue = |name: &str| {
            let number = name
                .strip_prefix(DAG)
                .and_then(|end| end.strip_prefix(".rescue"));
            number.is_some_and(|number| number.parse::<u32>().is_ok())
        };
        let mut rescues = names_in(out, "batch", is_rescue);
        if self.afresh || fs::read(dir.join(DAG)).is_ok_and(|old| old != dag.as_bytes()) {
            rescues.drain(..).try_for_each(|name| remove(out, &name))?;
        }
        atomic::write(&dir.join(DAG), dag)?;
        // Without a rescue file, DAGMan refuses to start beside the files of its last run.
        let ran_before = dir.join(format!("{DAG}.condor.sub")).exists();
        let force = if ran_before && rescues.is_empty() {
            "-force "
        } else {
            ""
        };
        Ok(format!(
            "Wrote a DAG of {} shards and their merge. Submit it with:\n  cd {} && condor_submit_dag {force}{DAG}",
            self.shards,
            quoted(utf8(&dir)?)
        ))
    }
}

/// As `request_gpus`, `require_gpus` and `gpus_minimum_memory` do.
fn asks_for_gpus(line: &str) -> bool {
    let key = line.split('=').next().unwrap_or_default();
    key.to_ascii_lowercase().contains("gpu")
}
