"""The CPU time that is left to our own threads when a GPU has the trigger stage.

A driver's threads are left out, so a software GPU serves as well as a real one. The inverse of each
ratio is the most that any GPU could gain.
"""

import os
import subprocess
import time
from pathlib import Path

from figures import Comparison, ratio
from harness import Context, Failure, Word

BACKGROUND = 'methods = ["full-sky"]\nbackground_s = {seconds}\n'
POLL_S = 0.01


def thread_times_s(pid: int) -> dict[str, tuple[str, float]]:
    """Each live thread's name, and its time on a core so far."""
    times = {}
    for task in Path(f"/proc/{pid}/task").glob("*"):
        try:
            nanoseconds = int((task / "schedstat").read_text().split()[0])
            times[task.name] = ((task / "comm").read_text().strip(), nanoseconds / 1e9)
        except OSError:
            continue
    return times


def own_cpu_s(context: Context, backend: str, *arguments: Word) -> float:
    """The process's CPU time, less that of the threads to which a driver has given their names."""
    options: list[Word] = ["--backend", backend, "--no-report", "--out", context.folder("out")]
    words = [str(word) for word in (context.command, "-q", "--threads", 1, *arguments, *options)]
    threads: dict[str, tuple[str, float]] = {}
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as child:
        while (ended := os.wait4(child.pid, os.WNOHANG))[0] == 0:
            threads |= thread_times_s(child.pid)
            time.sleep(POLL_S)
    _, status, usage = ended
    if status != 0:
        raise Failure(f"{' '.join(words)} failed")
    own_name = context.command.name[:15]
    drivers_s = sum(seconds for name, seconds in threads.values() if name != own_name)
    return usage.ru_utime + usage.ru_stime - drivers_s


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
    return Comparison(
        figures, ["each is a long run less a short one, which takes out the start-up."]
    )
