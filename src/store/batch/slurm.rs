//! Job arrays for Slurm, and a merge that waits for them.

use std::path::Path;
use std::process::Command;

use super::{Jobs, SCRIPT, quoted, utf8, write_script};
use crate::{Error, Result};

/// Slurm's own default, for when the cluster does not tell.
const DEFAULT_MAX_ARRAY_SIZE: usize = 1001;
/// A job's cores. Slurm sets the first only if they were asked for by the task.
const CORES: &str = "${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}";

/// The user's arguments for `sbatch`, by the jobs that they are for.
#[derive(Debug, Default, PartialEq)]
struct Options {
    all: Vec<String>,
    /// Requests for GPUs, of which a merge uses none.
    shards: Vec<String>,
    /// The most shards to run at once: N in `--array=…%N`. We choose the indices.
    throttle: Option<usize>,
}

impl Options {
    fn sort(words: &[String]) -> Self {
        let (mut options, mut words) = (Self::default(), words.iter());
        while let Some(word) = words.next() {
            let (name, attached) = match word.split_at_checked(2) {
                Some((name @ ("-a" | "-G"), value)) => {
                    (name, Some(value).filter(|v| !v.is_empty()))
                }
                _ => (word.split_once('=')).map_or((&**word, None), |(name, v)| (name, Some(v))),
            };
            let mut value = || attached.or_else(|| Some(words.next()?)).unwrap_or_default();
            match name {
                "-a" | "--array" => options.throttle = throttle(value()),
                "-G" => options.shards.push(format!("--gpus={}", value())),
                "--gres" | "--tres-per-task" => {
                    let value = value();
                    let others: Vec<_> = value.split(',').filter(|item| !is_gpu(item)).collect();
                    let others = Some(others.join(",")).filter(|others| !others.is_empty());
                    options.all.extend(others.map(|v| format!("{name}={v}")));
                    options.shards.push(format!("{name}={value}"));
                }
                _ if name.starts_with("--") && (name.contains("gpu") || name == "--gres-flags") => {
                    options.shards.push(format!("{name}={}", value()));
                }
                _ => options.all.push(word.clone()),
            }
        }
        options
    }
}

fn throttle(indices: &str) -> Option<usize> {
    indices.split_once('%')?.1.parse().ok()
}

/// Whether a generic resource, such as `gpu:a100:2`, is a GPU or a share of one.
fn is_gpu(resource: &str) -> bool {
    let mut words = resource.split([':', '/', '=']);
    words.any(|word| ["gpu", "mps", "shard"].contains(&word))
}

/// The most tasks in an array that counts from 1, given what `scontrol show config` prints.
fn longest_array(configuration: &str) -> usize {
    let number = |key: &str| {
        let rest = configuration
            .split_once(key)?
            .1
            .trim_start_matches([' ', '=']);
        rest.split([',', '\n']).next()?.trim().parse::<usize>().ok()
    };
    let highest_index =
        (number("MaxArraySize").unwrap_or(DEFAULT_MAX_ARRAY_SIZE)).saturating_sub(1);
    (highest_index.min(number("max_array_tasks").unwrap_or(usize::MAX))).max(1)
}

impl Jobs<'_> {
    /// Writes the jobs into `out/batch` and submits them. Returns what to tell the user.
    pub(crate) fn submit_to_slurm(&self, out: &Path) -> Result<String> {
        let dir = self.prepare(out, &["shard.sh", "merge.sh"])?;
        let path = utf8(&dir)?;
        if path.contains('\\') {
            let cause = "Slurm cannot write logs to a path with a backslash";
            return Err(Error::input(&dir, cause, "Choose another --out"));
        }
        let job = quoted(&format!("{path}/{SCRIPT}"));
        // An array's script is given the number of shards in the arrays before it.
        let shard = format!(
            "--shard \"$((${{1:-0}} + SLURM_ARRAY_TASK_ID))/{}\"",
            self.shards
        );
        for (name, share) in [("shard.sh", &*shard), ("merge.sh", "--merge")] {
            let body = format!("exec {job} {share} --threads \"{CORES}\"\n");
            write_script(&dir.join(name), &body)?;
        }
        let options = Options::sort(self.options);
        // Slurm refuses a job that asks for its cores in both ways.
        let by_gpu = (options.shards.iter()).any(|option| option.starts_with("--cpus-per-gpu"))
            || std::env::var_os("SBATCH_CPUS_PER_GPU").is_some();
        // Later options win: the user's over the defaults, but not over what ties the jobs together.
        let sbatch = |name: &str, log: &str| {
            let mut command = Command::new("sbatch");
            command.arg(format!("--job-name=sphereburst-{name}"));
            if name == "merge" || !by_gpu {
                command.arg(format!("--cpus-per-task={}", self.threads));
            }
            command.arg(format!("--output={}/{log}.log", path.replace('%', "%%")));
            command.args(&options.all).arg("--parsable");
            command
        };
        let inherited = || throttle(&std::env::var("SBATCH_ARRAY_INX").ok()?);
        let throttle = options.throttle.or_else(inherited);
        let configuration = Command::new("scontrol").args(["show", "config"]).output();
        let configuration = configuration.map_or(Vec::new(), |output| output.stdout);
        let longest = longest_array(&String::from_utf8_lossy(&configuration));

        let mut arrays: Vec<String> = Vec::new();
        for before in (0..self.shards).step_by(longest) {
            let mut command = match before {
                0 => sbatch("shard", "shard-%a"),
                _ => sbatch("shard", &format!("shard-{before}+%a")),
            };
            let limit = throttle.map(|most| format!("%{most}")).unwrap_or_default();
            let tasks = longest.min(self.shards - before);
            command
                .args(&options.shards)
                .arg(format!("--array=1-{tasks}{limit}"));
            // Slurm throttles each array alone, so they take turns.
            let previous = arrays.last().filter(|_| throttle.is_some());
            command.args(previous.map(|id| format!("--dependency=afterany:{id}")));
            command.arg(dir.join("shard.sh")).arg(before.to_string());
            let remedy = "When they have finished, submit again: only what is lacking is done";
            arrays.push(job_id(command, &arrays, remedy)?);
        }

        let mut command = sbatch("merge", "merge");
        // `sbatch` takes requests from its environment too.
        for (name, value) in std::env::vars_os() {
            let text = name.to_string_lossy();
            let generic = text.ends_with("_GRES") || text.ends_with("_TRES_PER_TASK");
            let of_gpus = text.contains("GPU") || generic && is_gpu(&value.to_string_lossy());
            let of_shards =
                of_gpus || text.ends_with("_ARRAY_INX") || text.ends_with("_GRES_FLAGS");
            if text.starts_with("SBATCH_") && of_shards {
                command.env_remove(&name);
            }
        }
        // After a failed shard too: the merge then names what is missing, and does not wait for ever.
        command.arg(format!("--dependency=afterany:{}", arrays.join(":")));
        command.arg(dir.join("merge.sh"));
        let remedy = "When they have finished, run the command with --merge in place of --submit";
        let merge = job_id(command, &arrays, remedy)?;
        Ok(format!(
            "Submitted job array {} of {} shards, and job {merge} to merge them. The logs are in {path}.",
            arrays.join(" + "),
            self.shards
        ))
    }
}

/// Runs `sbatch --parsable`. `remedy` is for when it fails after the `submitted` arrays.
fn job_id(mut sbatch: Command, submitted: &[String], remedy: &str) -> Result<String> {
    let output = sbatch.output().map_err(|error| {
        let remedy = "Submit from a machine that has Slurm's commands";
        Error::invalid(format!("cannot run sbatch: {error}"), remedy)
    })?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let id = |line: &str| line.split(';').next()?.trim().parse::<u64>().ok();
    if let Some(id) = (printed.lines().rev().find_map(id)).filter(|_| output.status.success()) {
        return Ok(id.to_string());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    let cause = format!("sbatch took no job ({})", complaint.trim());
    Err(match submitted.join(", ") {
        ids if ids.is_empty() => Error::invalid(
            cause,
            "Check that Slurm is running, and any --scheduler-option",
        ),
        ids => Error::invalid(
            format!("the shards in {ids} are submitted, but then {cause}"),
            remedy,
        ),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_are_sorted_in_every_spelling() {
        let words = |line: &str| {
            line.split_whitespace()
                .map(String::from)
                .collect::<Vec<_>>()
        };
        for (given, all, shards, throttle) in [
            ("--array=1-9%4 -p gpu", "-p gpu", "", Some(4)),
            ("--array %3 --partition=gpu", "--partition=gpu", "", Some(3)),
            ("-a1-9%2 -G2", "", "--gpus=2", Some(2)),
            ("-a 1-9 -G a100:1 -t 5", "-t 5", "--gpus=a100:1", None),
            (
                "--gres gpu:1,tmp:9G",
                "--gres=tmp:9G",
                "--gres=gpu:1,tmp:9G",
                None,
            ),
            (
                "--mem-per-gpu 1G --mem=2G",
                "--mem=2G",
                "--mem-per-gpu=1G",
                None,
            ),
            (
                "--tres-per-task=gres/gpu=1",
                "",
                "--tres-per-task=gres/gpu=1",
                None,
            ),
        ] {
            let (all, shards) = (words(all), words(shards));
            assert_eq!(
                Options::sort(&words(given)),
                Options {
                    all,
                    shards,
                    throttle
                }
            );
        }
    }

    #[test]
    fn an_array_keeps_within_both_of_slurms_limits() {
        assert_eq!(longest_array(""), 1000);
        assert_eq!(longest_array("MaxArraySize     = 51\nMaxJobCount = 9"), 50);
        let both = "MaxArraySize = 51\nSchedulerParameters = max_array_tasks=20,defer\n";
        assert_eq!(longest_array(both), 20);
    }
}
