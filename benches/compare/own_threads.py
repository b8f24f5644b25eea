"""The CPU time that is left to our own threads when a GPU has the trigger stage.

A driver's threads are left out, so a software GPU serves as well as a real one. The inverse of each
ratio is the most that any GPU could gain.
"""

import subprocess
import time
from pathlib import Path

from figures import Comparison, Figure, ratio
from harness import Context, Failure, Word, read_rows

BACKGROUND = 'methods = ["full-sky"]\nbackground_s = {seconds}\n'
POLL_S = 0.002


def thread_times_s(pid: int) -> dict[int, float]:
    """Each live thread's time on a core so far, by its number."""
    try:
        tasks = Path(f"/proc/{pid}/task").iterdir()
        return {int(t.name): int((t / "schedstat").read_text().split()[0]) / 1e9 for t in tasks}
    except OSError:
        return {}


def own_cpu_s(context: Context, backend: str, *arguments: Word) -> float:
    out = context.folder("out")
    options: list[Word] = ["--backend", backend, "--no-report", "--out", out]
    words = [str(word) for word in (context.command, "-q", "--threads", 1, *arguments, *options)]
    threads: dict[int, float] = {}
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            threads |= thread_times_s(child.pid)
            time.sleep(POLL_S)
    if child.returncode != 0:
        raise Failure(f"{' '.join(words)} failed")
    if arguments[0] == "campaign":
        # Its workers start after the driver's threads, and read their own clocks.
        return sum(float(row["cpu_s"]) for row in read_rows(out / "cost.csv"))
    # The main thread and the one worker. A driver starts its threads later.
    return sum(threads[number] for number in sorted(threads)[:2])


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
    if not Path("/proc/self/schedstat").exists():
        raise Failure("it needs Linux's /proc")
    lengths_s = {"background": (48, 96 if context.quick else 768), "exhaustive": (8, 80)}
    jobs: dict[str, list[list[Word]]] = {"background": [], "exhaustive": []}
    for seconds in lengths_s["background"]:
        config = context.scratch / f"{seconds}.toml"
        config.write_text(BACKGROUND.format(seconds=seconds))
        jobs["background"].append(["campaign", config])
    for seconds in lengths_s["exhaustive"]:
        data = context.simulate(f"{seconds}s", seconds)
        jobs["exhaustive"].append(
            ["search", data, "--exhaustive", "--nside", 4 if context.quick else 32]
        )
    # The first use fills the driver's cache of compiled shaders.
    for short, _ in jobs.values():
        own_cpu_s(context, "gpu", *short)

    def each_second_ms(name: str, backend: str) -> float:
        short, long = (own_cpu_s(context, backend, *job) for job in jobs[name])
        if long <= short:
            raise Failure(f"the longer {name} run took no more time")
        return 1e3 * (long - short) / (lengths_s[name][1] - lengths_s[name][0])

    figures = [
        ratio(
            f"own CPU time with a GPU over without, {name}",
            each_second_ms(name, "gpu"),
            each_second_ms(name, "cpu"),
            "ms for a second of data",
            ("<=", most),
        )
        for name, most in (("background", 1 / 4), ("exhaustive", 1 / 20))
    ]
    note = "each time is a long run's less a short one's, which takes out the start-up."
    return Comparison([*figures, *traffic(context)], [note])
