"""What it costs to add an hour to ten, and to watch a folder fill.

The data are the looped files of `scaling`. The watch is given short files one at a time, each as
soon as it has published the one before.
"""

import json
import os
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from figures import FLAT, Comparison, Figure, ratio
from harness import Context, Failure, read_rows, write_rows
from scaling import FADE_S, looped_files

HOUR_FILES = 6
WATCHED_FILES = 100
WATCHED_FILE_S = 60
START = 900_000_000
PATIENCE_S = 120


def added_hour(context: Context) -> list[Figure]:
    paths = looped_files(context, FADE_S if context.quick else 600, 11 * HOUR_FILES)
    alone = context.search("alone", *paths[-HOUR_FILES:])
    context.search("grown", *paths[:-HOUR_FILES])
    added, _ = context.sphereburst(
        "search", *paths, "--no-report", "--out", context.scratch / "grown"
    )
    for path in paths:
        path.unlink()
    name = "an hour added to ten, over that hour alone"
    return [
        ratio(f"time, {name}", added.wall_s, alone.wall_s, "s", ("<=", 2)),
        ratio(f"CPU time, {name}", added.cpu_s, alone.cpu_s, "s", ("<=", 2)),
    ]


class Watch:
    """A watch of a new folder, into which files are moved."""

    def __init__(self, context: Context, name: str) -> None:
        self.data, self.out = context.folder(f"{name}-data"), context.folder(name)
        self.data.mkdir()
        line = [context.command, "--quiet", "search", self.data, "--watch", "--out", self.out]
        self.process = subprocess.Popen([str(word) for word in line], stderr=subprocess.DEVNULL)

    def give(self, path: Path, is_done: Callable[[], bool]) -> float:
        """The seconds from the arrival of `path` until `is_done`."""
        os.rename(path, self.data / path.name)
        start = time.perf_counter()
        while not is_done():
            if self.process.poll() is not None or time.perf_counter() - start > PATIENCE_S:
                raise Failure(f"the watch did not take {path.name}")
            time.sleep(0.02)
        return time.perf_counter() - start

    def has_published_all(self) -> bool:
        path = self.out / "run.json"
        record = json.loads(path.read_text()) if path.exists() else {"status": ""}
        files = len(list(self.data.iterdir()))
        return bool(record["status"] == "finished" and len(record["inputs"]) == files)

    def peak_mb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)
        self.process.wait()


def memory(context: Context) -> list[Figure]:
    count = 10 if context.quick else WATCHED_FILES
    paths, watch = looped_files(context, WATCHED_FILE_S, count), Watch(context, "long")
    try:
        peaks = []
        for path in paths:
            watch.give(path, watch.has_published_all)
            peaks.append(watch.peak_mb())
    finally:
        watch.stop()
    name = f"peak memory of a watch, after {count} files over {count // 10}"
    return [ratio(name, peaks[-1], peaks[count // 10 - 1], "MB", ("<=", FLAT))]


def latency(context: Context, detector: str, frequency_hz: int) -> list[Figure]:
    """For a burst late in its chunk, which is when a new file costs most."""
    import h5py

    burst_s, first_s = 210.5, 210
    burst = {"time": burst_s, "frequency": frequency_hz, "width": 0.02, "snr": 20}
    table = write_rows(context.scratch / "burst.csv", [dict(burst)])
    whole = context.simulate("whole", first_s + 15, "--detector", detector, "--injections", table)
    watch = Watch(context, "quick")
    try:
        for start_s, end_s in [(0, first_s), *((s, s + 1) for s in range(first_s, first_s + 15))]:
            path = context.scratch / f"{start_s}.h5"
            with h5py.File(whole) as source, h5py.File(path, "w") as file:
                for name, channel in source.items():
                    first, end = (round(s / channel.attrs["dx"]) for s in (start_s, end_s))
                    copy = file.create_dataset(name, data=channel[first:end])
                    copy.attrs.update({**channel.attrs, "x0": START + start_s})
            wall_s = watch.give(path, watch.has_published_all)
            rows = read_rows(watch.out / "events.csv")
            if any(abs(float(row["time"]) - START - burst_s) < 0.1 for row in rows):
                return [
                    Figure(f"{detector}: s of data after a burst", end_s - burst_s, "", ("<", 15)),
                    Figure(f"{detector}: s from that file to its row", wall_s),
                ]
    finally:
        watch.stop()
    raise Failure(f"the watch of {detector} showed no row")


def compare(context: Context) -> Comparison:
    figures = added_hour(context) + memory(context)
    figures += latency(context, "minigrail", 2825) + latency(context, "H1,L1", 150)
    return Comparison(figures, [f"the long watch has files of {WATCHED_FILE_S} s of a sphere."])
