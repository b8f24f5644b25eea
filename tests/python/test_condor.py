"""HTCondor's own parser reads the submit files, and the DAG's jobs give the whole result."""

import re
import subprocess

import htcondor2
from conftest import command

CONFIG = """
trials = 2
[[population]]
name = "w"
frequency = 2825
width = 0.05
snr = [8, 10, 12, 14]
"""


def campaign(folder, *arguments):
    command(folder, "campaign c.toml --backend cpu", *arguments)


def test_the_dag_describes_the_whole_campaign(tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG)
    campaign(tmp_path, "--out", "whole")
    options = ["--jobs", "3", "--threads", "2"]
    options += ["--scheduler-option", "request_memory=2GB"]
    campaign(tmp_path, "--out", "on a pool", "--submit", "condor", *options)
    batch = tmp_path / "on a pool" / "batch"
    dag = (batch / "sphereburst.dag").read_text()

    files = dict(re.findall(r"^JOB (\w+) (\S+)$", dag, re.MULTILINE))
    shards = dict(re.findall(r'^VARS (\w+) shard="(\d+)"$', dag, re.MULTILINE))
    parents = re.findall(r"^PARENT (\w+) CHILD merge$", dag, re.MULTILINE)
    assert len(parents) == 3
    assert set(files) == {*parents, "merge"}

    for node in [*parents, "merge"]:
        submit = htcondor2.Submit((batch / files[node]).read_text())
        if node in shards:
            submit["shard"] = shards[node]
        assert (submit["request_cpus"], submit["request_memory"]) == ("2", "2GB")
        arguments = submit.expand("arguments").strip('"').split()
        subprocess.run([batch / submit["executable"], *arguments], check=True)

    trials = [tmp_path / out / "trials.csv" for out in ("whole", "on a pool")]
    assert trials[0].read_bytes() == trials[1].read_bytes()
