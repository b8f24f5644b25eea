//! Shards, merges and batch systems give what one process gives.
#![cfg(unix)]

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use common::{assert_says, command, needs, read_record, refusal, run, run_on_gpu};
use tempfile::{TempDir, tempdir};

/// Five parts.
const CAMPAIGN: &str = "background_s = 48\ntrials = 3\n[search]\nbackend = 'cpu'\n\
    [[population]]\nname = 'w'\nfrequency = 2825\nwidth = 0.05\nsnr = [6, 8, 10, 12]";
/// A folder name that a careless job script would break on.
const AWKWARD: &str = "it's 100%j $(touch${IFS}ran) `x` \"q\"";

/// A campaign that has been run into `whole`.
fn campaign() -> TempDir {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("c.toml"), CAMPAIGN).unwrap();
    run(dir.path(), "campaign c.toml --out whole");
    dir
}

/// Two chunks of data with a burst in each, searched into `whole`.
fn search() -> TempDir {
    let dir = tempdir().unwrap();
    fs::write(
        dir.path().join("i.csv"),
        "time,frequency,width,snr\n4,2825,0.05,20\n",
    )
    .unwrap();
    for (seed, start) in [(1, 900_000_000), (2, 900_001_000)] {
        run(
            dir.path(),
            &format!(
                "simulate --duration 8 --start {start} --seed {seed} --injections i.csv --out {seed}.h5"
            ),
        );
    }
    let text = run(dir.path(), "search 1.h5 2.h5 --backend cpu --out whole");
    assert!(text.contains("of 2 candidates"), "{text}");
    dir
}

fn assert_same(dir: &Path, out: &str, file: &str) {
    let [whole, other] =
        ["whole", out].map(|out| fs::read_to_string(dir.join(out).join(file)).unwrap());
    assert_eq!(whole, other);
}

#[test]
fn a_merge_names_every_faulty_part_and_shards_mend_them() {
    let dir = campaign();
    let dir = dir.path();
    let line = |rest: &str| format!("campaign c.toml --out split {rest}");
    let part = |name: &str| dir.join(format!("split/parts/{name}.json.gz"));
    run(dir, &line("--shard 1/2"));
    let text = refusal(dir, &line("--merge"));
    assert!(
        text.contains("(missing: 000002.json.gz, 000004.json.gz)"),
        "{text}"
    );
    assert!(!dir.join("split/trials.csv").exists());

    let mut bytes = fs::read(part("000003")).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(part("000003"), bytes).unwrap();
    fs::copy(part("000005"), part("000004")).unwrap();
    fs::copy(part("000005"), part("copy")).unwrap();
    fs::write(dir.join("other.toml"), format!("seed = 1\n{CAMPAIGN}")).unwrap();
    run(dir, "campaign other.toml --out other --shard 1/5");
    fs::copy(dir.join("other/parts/000001.json.gz"), part("000001")).unwrap();
    let text = refusal(dir, &line("--merge"));
    let expected = "missing: 000002.json.gz; damaged: 000003.json.gz; \
        repeated: 000004.json.gz, copy.json.gz; from another campaign: 000001.json.gz";
    assert!(text.contains(expected), "{text}");

    fs::remove_file(part("copy")).unwrap();
    for shard in ["3/3", "1/3", "2/3"] {
        run(dir, &line(&format!("--shard {shard}")));
    }
    run(dir, &line("--merge"));
    assert_same(dir, "split", "trials.csv");
    assert_same(dir, "split", "background.csv");
}

#[test]
fn a_search_is_split_by_time() {
    let dir = search();
    let line = |rest: &str| format!("search 1.h5 2.h5 --backend cpu --out split {rest}");
    run(dir.path(), &line("--shard 2/2"));
    assert!(refusal(dir.path(), &line("--merge")).contains("missing"));
    run(dir.path(), &line("--shard 1/2"));
    run(dir.path(), &line("--merge"));
    assert_same(dir.path(), "split", "events.csv");
}

#[test]
fn bad_batch_options_are_refused() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("c.toml"), CAMPAIGN).unwrap();
    for (options, expected) in [
        ("--shard 0/2", "from 1 to N"),
        ("--shard 3/2", "from 1 to N"),
        ("--shard 1/2 --overwrite", "cannot be used with"),
        ("--jobs 4", "--submit"),
        ("--submit slurm --transfer", "transfer nothing"),
        (
            "--submit condor --scheduler-option --time=3",
            "not a line of a submit file",
        ),
    ] {
        let text = refusal(dir.path(), &format!("campaign c.toml --out out {options}"));
        assert!(text.contains(expected), "{text}");
    }
    let mut lacking = command(dir.path(), "campaign c.toml --out out --submit slurm");
    let output = lacking.env("PATH", dir.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot run sbatch"));
}

#[test]
fn a_job_script_hands_on_the_command_word_for_word() {
    let dir = campaign();
    let mut submit = command(
        dir.path(),
        "--threads=2 campaign --overwrite --submit condor --jobs=1 --out",
    );
    assert!(
        submit
            .args([AWKWARD, "--", "c.toml"])
            .output()
            .unwrap()
            .status
            .success()
    );
    for share in [&["--shard", "1/1", "--threads", "1"][..], &["--merge"]] {
        let mut job = Command::new(dir.path().join(AWKWARD).join("batch/job.sh"));
        let output = job
            .args(share)
            .current_dir(dir.path().join("whole"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    assert_same(dir.path(), AWKWARD, "trials.csv");
    assert!(!dir.path().join("ran").exists());
}

/// Stand-ins for Slurm's commands show what each job would be given.
#[test]
fn slurm_gets_throttled_arrays_that_fit_and_a_merge_without_gpus() {
    let dir = tempdir().unwrap();
    let dir = dir.path();
    fs::write(dir.join("c.toml"), CAMPAIGN).unwrap();
    for (name, body) in [
        ("scontrol", "echo 'MaxArraySize = 3'"),
        (
            "sbatch",
            "echo $SBATCH_GPUS \"$@\" >>calls; grep -c . calls",
        ),
    ] {
        // Written by another process, as a file that this one has open cannot be run.
        let install = "printf '#!/bin/sh\\n%s\\n' \"$1\" >$0 && chmod +x $0";
        let status = Command::new("sh")
            .args(["-c", install, name, body])
            .current_dir(dir)
            .status();
        assert!(status.unwrap().success());
    }
    let options = ["--array=1-99%2", "--gres=gpu:1", "--time=7"].join(" --scheduler-option ");
    let mut submit = command(
        dir,
        &format!("campaign c.toml --out out --submit slurm --scheduler-option {options}"),
    );
    submit.env("PATH", format!("{}:/usr/bin:/bin", dir.display()));
    let output = submit.env("SBATCH_GPUS", "inherited").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let calls = fs::read_to_string(dir.join("calls")).unwrap();
    let telling = |call: &str| {
        let words = call.split(' ').map(|word| word.rsplit('/').next().unwrap());
        let is_routine = |word: &str| {
            ["--job-name", "--cpus", "--parsable"]
                .iter()
                .any(|start| word.starts_with(start))
        };
        words
            .filter(|word| !is_routine(word))
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(
        calls.lines().map(telling).collect::<Vec<_>>(),
        [
            "inherited shard-%a.log --time=7 --gres=gpu:1 --array=1-2%2 shard.sh 0",
            "inherited shard-2+%a.log --time=7 --gres=gpu:1 --array=1-2%2 --dependency=afterany:1 shard.sh 2",
            "inherited shard-4+%a.log --time=7 --gres=gpu:1 --array=1-1%2 --dependency=afterany:2 shard.sh 4",
            "merge.log --time=7 --dependency=afterany:1:2:3 merge.sh",
        ]
    );

    // Slurm refuses these two together.
    fs::remove_file(dir.join("calls")).unwrap();
    submit.arg("--scheduler-option=--cpus-per-gpu=4");
    assert!(submit.output().unwrap().status.success());
    for call in fs::read_to_string(dir.join("calls")).unwrap().lines() {
        let asks = ["--cpus-per-gpu=4", "--cpus-per-task=1"].map(|word| call.contains(word));
        assert_eq!(asks, ["shard.sh", "merge.sh"].map(|job| call.contains(job)));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn shards_from_a_gpu_are_merged_without_one() {
    let dir = search();
    let line = "search 1.h5 2.h5 --out split";
    if !run_on_gpu(dir.path(), &format!("{line} --shard 1/1")) {
        return;
    }
    let mut merge = command(dir.path(), &format!("{line} --backend gpu --merge"));
    merge.envs(["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|name| (name, "absent.json")));
    assert!(merge.output().unwrap().status.success());
    let record = read_record(&dir.path().join("split"));
    assert_eq!(
        [&record["backend"], &record["settings"]["backend"]],
        ["gpu"; 2]
    );
}

#[test]
fn a_dag_retries_its_merge_and_forgets_what_an_earlier_run_did() {
    let dir = tempdir().unwrap();
    let (dir, batch) = (dir.path(), dir.path().join("out/batch"));
    fs::write(dir.join("c.toml"), CAMPAIGN).unwrap();
    let line = "campaign c.toml --out out --submit condor --scheduler-option request_GPUs=1";
    run(dir, line);
    let text = |name| fs::read_to_string(batch.join(name)).unwrap();
    assert_says(&text("sphereburst.dag"), "\nRETRY merge 2\n");
    assert_says(&text("shard.sub"), "request_GPUs=1");
    assert!(!text("merge.sub").contains("GPU"));

    let rescue = batch.join("sphereburst.dag.rescue001");
    fs::write(batch.join("sphereburst.dag.condor.sub"), "").unwrap();
    fs::write(&rescue, "DONE shard1\n").unwrap();
    assert_says(&run(dir, line), "-force");
    assert!(!rescue.exists());
}

/// The configuration of a Slurm that is there for the tests.
fn slurm() -> Option<PathBuf> {
    let configuration = std::env::var_os("SPHEREBURST_TEST_SLURM").map(PathBuf::from);
    if configuration.is_none() {
        needs::skip("a Slurm from .ci/slurm, named by SPHEREBURST_TEST_SLURM");
    }
    configuration
}

/// Submits `line` with the results going to [`AWKWARD`], waits for the merge, and returns
/// the names of the shards' logs.
fn run_on_slurm(configuration: &Path, dir: &Path, line: &str, options: &str) -> Vec<String> {
    let mut submit = command(
        dir,
        &format!("{line} --submit slurm --jobs 3 --scheduler-option --time=5 {options} --out"),
    );
    let output = submit
        .arg(AWKWARD)
        .env("SLURM_CONF", configuration)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let logs = dir.join(AWKWARD).join("batch");
    let started = Instant::now();
    loop {
        let log = fs::read_to_string(logs.join("merge.log")).unwrap_or_default();
        if log.contains("The results are in") {
            break;
        }
        assert!(
            !log.contains("error:") && started.elapsed().as_secs() < 180,
            "no merge: {log}"
        );
        std::thread::sleep(Duration::from_millis(100));
    }
    let names = common::tree(&logs).into_keys();
    names.filter(|name| name.starts_with("shard-")).collect()
}

#[test]
fn a_campaign_runs_on_slurm() {
    let Some(slurm) = slurm() else { return };
    let dir = campaign();
    // This Slurm takes two tasks in an array.
    let logs = run_on_slurm(
        &slurm,
        dir.path(),
        "campaign c.toml",
        "--scheduler-option --array=%1",
    );
    assert_eq!(logs, ["shard-1.log", "shard-2+1.log", "shard-2.log"]);
    assert_same(dir.path(), AWKWARD, "trials.csv");

    let line = "campaign c.toml --out refused --submit slurm --scheduler-option --partition=none";
    let output = command(dir.path(), line)
        .env("SLURM_CONF", &slurm)
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("invalid partition"),
        "{output:?}"
    );
}

#[test]
fn a_search_runs_on_slurm() {
    let Some(slurm) = slurm() else { return };
    let dir = search();
    let logs = run_on_slurm(&slurm, dir.path(), "search 1.h5 2.h5 --backend cpu", "");
    assert_eq!(logs, ["shard-1.log", "shard-2.log"]);
    assert_same(dir.path(), AWKWARD, "events.csv");
}
