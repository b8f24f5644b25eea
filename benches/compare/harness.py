"""Runs and measures commands."""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent

# Settings that would slow the peers: an old OpenBLAS kernel, and compiling modules on every import.
HANDICAPS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE")

Word = str | int | float | Path


class Failure(Exception):
    """A comparison that could not be made."""


@dataclass(frozen=True)
class Cost:
    """Of a process and the children it waited for. The peak is that of the largest one."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def run(*command: Word, env: Mapping[str, str] | None = None) -> tuple[Cost, str]:
    """The cost and standard output of a command, with `env` added to its environment."""
    words = [str(word) for word in command]
    inherited = {key: value for key, value in os.environ.items() if key not in HANDICAPS}
    with tempfile.NamedTemporaryFile("r") as result:
        done = subprocess.run(
            [sys.executable, "-I", "-S", HERE / "launch.py", result.name, *words],
            env={**inherited, **(env or {})},
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode != 0:
            said = (done.stdout[-2000:] + done.stderr[-4000:]).strip()
            raise Failure(f"{shlex.join(words)[:400]} failed:\n{said}")
        return Cost(*map(float, result.read().split())), done.stdout


def run_peer(script: str, *arguments: Word) -> Any:
    """What a script in `peers/` prints as JSON, when it is held to one thread."""
    limits = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
    command = [sys.executable, HERE / "peers" / script, *arguments]
    _, output = run(*command, env=dict.fromkeys(limits, "1"))
    return json.loads(output)


def merger_file(masses: str) -> Path:
    """One of the campaigns' mergers, which is written if it is not there."""
    script = HERE.parents[1] / "campaigns" / "mergers.py"
    path = script.with_name(f"merger-{masses}.csv")
    if not path.exists():
        run(sys.executable, script)
    return path


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write_rows(path: Path, rows: list[dict[str, Word]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
        writer.writeheader()
        writer.writerows(rows)
    return path


@dataclass(frozen=True)
class Context:
    """What every comparison is given."""

    command: Path
    scratch: Path
    quick: bool
    keep: Path | None

    def sphereburst(self, *arguments: Word) -> tuple[Cost, str]:
        return run(self.command, "--quiet", *arguments)

    def simulate(self, name: str, duration_s: int, *options: Word) -> Path:
        path = self.scratch / f"{name}.h5"
        self.sphereburst("simulate", "--duration", duration_s, "--out", path, *options)
        return path

    def folder(self, name: str) -> Path:
        """A place for results. A repeated run must not resume from the last one's."""
        path = self.scratch / name
        shutil.rmtree(path, ignore_errors=True)
        return path

    def search(self, name: str, *arguments: Word, report: bool = False) -> Cost:
        """A search from scratch, whose results `record` and `events` then read by its name."""
        options = [] if report else ["--no-report"]
        return self.sphereburst("search", *arguments, *options, "--out", self.folder(name))[0]

    def record(self, name: str) -> Any:
        return json.loads((self.scratch / name / "run.json").read_text())

    def events(self, name: str) -> list[dict[str, str]]:
        """The accepted events."""
        rows = read_rows(self.scratch / name / "events.csv")
        return [row for row in rows if row["accepted"] == "true"]

    def best(self, jobs: Mapping[str, Callable[[], Cost]], rounds: int) -> dict[str, Cost]:
        """Each job's least times and largest peak. Jobs take turns, to share any disturbance."""
        costs: dict[str, list[Cost]] = {name: [] for name in jobs}
        for _ in range(1 if self.quick else rounds):
            for name, job in jobs.items():
                costs[name].append(job())
        return {
            name: Cost(
                min(cost.wall_s for cost in runs),
                min(cost.cpu_s for cost in runs),
                max(cost.peak_mb for cost in runs),
            )
            for name, runs in costs.items()
        }
