"""The CPU time that is left to our own threads when a GPU sums the evidence.

A driver's threads are left out, so a software GPU serves as well as a real one. Each ratio is the
most that any GPU could gain.
"""

import subprocess
import time
from pathlib import Path

from figures import Comparison, Figure, ratio
from harness import Context, Failure, Word
from trials import NO_FIT, background_config, trials_config

POLL_S = 0.002


def thread_times_s(pid: int) -> dict[int, tuple[str, float]]:
    """Each live thread's name and its time on a core so far, by its number."""

    def read(task: Path) -> tuple[str, float]:
        on_core_ns = int((task / "schedstat").read_text().split()[0])
        return (task / "comm").read_text().strip(), on_core_ns / 1e9

    try:
        return {int(task.name): read(task) for task in Path(f"/proc/{pid}/task").iterdir()}
    except OSError:
        return {}


def own_cpu_s(context: Context, backend: str, *arguments: Word) -> float:
    if not Path("/proc/self/schedstat").exists():
        raise Failure("it needs Linux's /proc")
    options: list[Word] = ["--backend", backend, "--no-report", "--out", context.folder("out")]
    words = [str(word) for word in (context.command, "-q", "--threads", 1, *arguments, *options)]
    threads: dict[int, tuple[str, float]] = {}
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            threads |= thread_times_s(child.pid)
            time.sleep(POLL_S)
    if child.returncode != 0:
        raise Failure(f"{' '.join(words)} failed")
    # The main thread and the pool's one start before a driver's. A campaign's workers have a name.
    first = sorted(threads)[:2]
    return sum(
        cpu_s for number, (name, cpu_s) in threads.items() if number in first or name == "campaign"
    )


def traffic(context: Context) -> list[Figure]:
    """For a second of a sphere's default search."""
    duration_s = 24 if context.quick else 240
    context.search("traffic", context.simulate("traffic", duration_s), "--backend", "gpu")
    scan = context.record("traffic")["scan"]
    return [
        Figure("dispatches for a second of data", scan["gpu_dispatches"] / duration_s),
        Figure("kB up for a second of data", scan["bytes_uploaded"] / 1e3 / duration_s),
        Figure("kB down for a second of data", scan["bytes_downloaded"] / 1e3 / duration_s),
    ]


def compare(context: Context) -> Comparison:
    times = 4 if context.quick else 40
    jobs: dict[str, list[list[Word]]] = {}
    for name, search in (("no fit", NO_FIT), ("the fit", "")):
        jobs[f"background with {name}"] = [
            ["campaign", background_config(context, 48 * size, search)] for size in (1, times)
        ]
        jobs[f"trials with {name}"] = [
            ["campaign", trials_config(context, 25 * size, search)] for size in (1, times)
        ]
    exhaustive: list[Word] = ["--exhaustive", "--nside", 4 if context.quick else 32]
    jobs["an exhaustive search"] = [
        ["search", context.simulate(f"{seconds}s", seconds), *exhaustive] for seconds in (8, 80)
    ]

    def added_s(name: str, backend: str) -> float:
        # The first use fills the driver's cache of compiled shaders.
        _, short, long = (own_cpu_s(context, backend, *jobs[name][size]) for size in (0, 0, 1))
        if long <= short and not context.quick:
            raise Failure(f"the longer run of {name} took no more time")
        return max(long - short, POLL_S)

    figures = [
        ratio(
            f"own CPU time without a GPU over with, {name}",
            added_s(name, "cpu"),
            added_s(name, "gpu"),
            "s",
        )
        for name in jobs
    ]
    note = "each time is a long run's less a short one's, which takes out the start-up."
    return Comparison([*figures, *traffic(context)], [note])
