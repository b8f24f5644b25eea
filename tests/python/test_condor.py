"""The real DAGMan runs our DAGs. This is no pool: `condor_node.py` runs each job.

`SPHEREBURST_TEST_CONDOR` names the folder in which conda-forge's `htcondor-utils` is installed.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from conftest import program, skip, succeed

CONFIGURATION = """
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = False
NO_DNS = True
DEFAULT_DOMAIN_NAME = localhost
LOCAL_DIR = {top}
LOCK = {top}
LOG = {top}
DAGMAN_USE_DIRECT_SUBMIT = False
DAGMAN_CONDOR_SUBMIT_EXE = {top}/node
DAGMAN_CONDOR_RM_EXE = /bin/true
DAGMAN_USE_STRICT = 0
DAGMAN_USER_LOG_SCAN_INTERVAL = 1
"""
CAMPAIGN = """
trials = 2
detector = "sphere.toml"
[[population]]
name = "w"
frequency = 2825
width = 0.05
snr = [8, 10, 12, 14]
"""
# HTCondor refuses the jobs of root.
USER = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}


class AccessPoint:
    """An ordinary user's folder. The program and all inputs are in `home`."""

    def __init__(self, top, condor):
        self.top, self.home, self.batch = top, top / "home", top / "on a pool/batch"
        (self.home / "bin").mkdir(parents=True)
        shutil.copy(program(), self.home / "sphereburst")
        (self.home / "bin/renamed").symlink_to("../sphereburst")
        (self.home / "base.toml").write_text('format = 1\nbase = "minigrail"\n')
        (self.home / "sphere.toml").write_text(f'format = 1\nbase = "{self.home}/base.toml"\n')
        (top / "condor_config").write_text(CONFIGURATION.format(top=top))
        node = Path(__file__).with_name("condor_node.py").read_text()
        (top / "node").write_text(f"#!/usr/bin/env python3\n{node}")
        (top / "node").chmod(0o755)
        for path in [top, *top.rglob("*")] if USER else []:
            os.chown(path, USER["user"], USER["group"])
        self.environment = {
            "PATH": f"{self.home}/bin:{condor}/bin:{os.defpath}:/usr/local/bin",
            "CONDOR_CONFIG": str(top / "condor_config"),
            "HIDDEN": str(self.home),
        }

    def sphereburst(self, line, *more):
        words = ["renamed", *line.split(), *more]
        return succeed(self.home, *words, env=self.environment, **USER)

    def submit(self, line):
        """Returns the command that the user is told to give."""
        advice = self.sphereburst(f"{line} --submit condor --out", self.batch.parent)
        return advice.rpartition("&&")[2].split()

    def dagman(self, command, failing=""):
        """Does what the schedd would. Returns whether the DAG succeeded, and its jobs' ads."""
        (self.batch / "ads.jsonl").unlink(missing_ok=True)
        options = {"env": self.environment | {"FAILING": failing}, **USER}
        succeed(self.batch, command[0], "-no_submit", *command[1:], **options)
        submit = (self.batch / "sphereburst.dag.condor.sub").read_text()
        arguments = shlex.split(re.search(r'^arguments\s*= "(.*)"$', submit, re.MULTILINE)[1])
        options["env"] |= {"_CONDOR_DAGMAN_LOG": "sphereburst.dag.dagman.out"}
        status = subprocess.call(
            ["condor_dagman", *arguments], cwd=self.batch, timeout=300, **options
        )
        ads = (self.batch / "ads.jsonl").read_text().splitlines()
        return status == 0, [json.loads(ad) for ad in ads]

    def assert_same(self, *names):
        for name in names:
            whole = (self.home / "whole" / name).read_text()
            assert len(whole.splitlines()) > 2
            assert (self.batch.parent / name).read_text() == whole


@pytest.fixture
def point():
    if "SPHEREBURST_TEST_CONDOR" not in os.environ:
        skip("HTCondor's programs, named by SPHEREBURST_TEST_CONDOR")
    # Another user cannot reach pytest's own folders.
    with tempfile.TemporaryDirectory() as top:
        yield AccessPoint(Path(top), os.environ["SPHEREBURST_TEST_CONDOR"])


def test_a_search_runs_without_a_shared_file_system(point):
    (point.home / "i.csv").write_text("time,frequency,width,snr\n2,2825,0.02,20\n")
    paths = [point.home / f"data/{n}/same name.h5" for n in range(6)]
    for n, path in enumerate(paths):
        line = f"simulate --duration 4 --start {900_000_000 + 1000 * n} --seed {n}"
        point.sphereburst(f"{line} --injections i.csv --out", path)
    (point.home / "all.lst").write_text("".join(f"{path}\n" for path in paths[:5]))
    (point.home / "veto.txt").write_text("900002001 900002003\n")
    line = f"search all.lst data/5 --detector {point.home}/sphere.toml --veto veto.txt"
    point.sphereburst(f"{line} --backend cpu --out whole")

    succeeded, ads = point.dagman(point.submit(f"{line} --backend cpu --transfer --jobs 3"))
    assert succeeded
    point.assert_same("events.csv")
    # The merge would make up for shards that did nothing.
    assert "6 of 6 parts are finished" in (point.batch / "merge.log").read_text()
    assert [ad["JobUniverse"] for ad in ads] == ["5", "5", "5", "12"]
    sent = (point.batch / "inputs-1").rglob("*.h5")
    assert sorted(path.parent.name for path in sent) == ["0", "1", "5"]


@pytest.mark.parametrize("transfer", ["", "--transfer"])
def test_a_rescued_dag_makes_what_a_finished_shard_has_lost(point, transfer):
    (point.home / "c.toml").write_text(CAMPAIGN)
    line = f"campaign {point.home}/c.toml --backend cpu"
    point.sphereburst(f"{line} --out whole")
    command = point.submit(f"{line} {transfer} --jobs 2 --threads 2")
    succeeded, ads = point.dagman(command, failing="shard2")
    assert not succeeded
    assert [ad["DAGNodeName"] for ad in ads].count("shard2") == 3
    assert ads[-1]["RequestCpus"] == "2"
    assert ads[-1]["RequestMemory"].replace(" ", "") == "1152*(1+2)"
    assert "JobStatus == 5" in ads[-1]["PeriodicRemove"]

    min(point.batch.parent.rglob("*.json.gz")).unlink()
    succeeded, ads = point.dagman(command)
    assert succeeded
    assert [ad["DAGNodeName"] for ad in ads] == ["shard2", "merge"]
    assert "3 of 4 parts are finished" in (point.batch / "merge.log").read_text()
    point.assert_same("trials.csv")
