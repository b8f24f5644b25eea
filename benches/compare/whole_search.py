"""Whole searches of miniGRAIL's currents, from an uncompressed file and without a report."""

import math
from functools import partial
from pathlib import Path

from figures import Comparison, Figure, ratio
from harness import Context, Failure, Word, run_peer, write_rows

VARIANTS: dict[str, list[Word]] = {
    "default": [],
    "scalar": ["--method", "scalar"],
    "unfitted": ["--follow-up", "none"],
    "fine": ["--nside", 128],
    "estimate": ["--noise", "estimate"],
    "paper": ["--method", "paper"],
}
# A few bursts give the two grids some events to agree on.
BURSTS = 8
SAME_TIME_S = 0.01
SAME_SNR = 0.01


def recording(context: Context, duration_s: int) -> Path:
    rows: list[dict[str, Word]] = [
        {
            "time": (index + 0.5) * duration_s / BURSTS,
            "frequency": 2825 + 15 * index,
            "width": 0.05 / (1 + index),
            "snr": 10 + 2 * index,
        }
        for index in range(BURSTS)
    ]
    table = write_rows(context.scratch / "bursts.csv", rows)
    return context.simulate("currents", duration_s, "--injections", table)


def grids_disagree(context: Context) -> Figure:
    coarse, fine = context.events("default"), context.events("fine")

    def same(one: dict[str, str], other: dict[str, str]) -> bool:
        together = abs(float(one["time"]) - float(other["time"])) < SAME_TIME_S
        return together and math.isclose(float(one["snr"]), float(other["snr"]), rel_tol=SAME_SNR)

    if not coarse:
        raise Failure("the default search found none of the injected bursts")
    shared = sum(any(same(event, other) for other in fine) for event in coarse)
    return Figure(
        "events that differ between nside 32 and 128",
        max(len(coarse), len(fine)) - shared,
        f"{len(coarse)} and {len(fine)} events, {shared} alike",
        ("=", 0),
    )


def kernel_share(context: Context) -> Figure:
    data = context.simulate("short", 16 if context.quick else 128)
    context.search("exhaustive", data, "--exhaustive", "--backend", "cpu", "--threads", 1)
    record = context.record("exhaustive")
    name = "share of --exhaustive spent in the scan kernel"
    return ratio(name, record["scan"]["kernel_s"], record["elapsed_s"], "s", (">=", 0.8))


def compare(context: Context) -> Comparison:
    duration_s = 64 if context.quick else 1024
    data = recording(context, duration_s)
    jobs = {name: partial(context.search, name, data, *more) for name, more in VARIANTS.items()}
    costs = context.best(jobs, rounds=3)
    default, scalar, fine = costs["default"], costs["scalar"], costs["fine"]
    fft_s = run_peer("scipy_fft.py", data)["cpu_s"]
    record = context.record("default")
    figures = [
        ratio("time over --method scalar", default.wall_s, scalar.wall_s, "s", ("<=", 1.3)),
        ratio("CPU time over one SciPy FFT", default.cpu_s, fft_s, "s", ("<=", 10)),
        ratio("times real time", duration_s, default.wall_s, "s"),
        ratio("--nside 128 over 32, time", fine.wall_s, default.wall_s, "s", ("<=", 2)),
        Figure("--nside 128, peak MB", fine.peak_mb, f"{default.peak_mb:.0f} at 32", ("<", 500)),
        grids_disagree(context),
        kernel_share(context),
        ratio("--follow-up none over fit, time", costs["unfitted"].wall_s, default.wall_s, "s"),
        ratio("--noise estimate over model, time", costs["estimate"].wall_s, default.wall_s, "s"),
        ratio("--method paper over full-sky, time", costs["paper"].wall_s, default.wall_s, "s"),
    ]
    notes = [
        (
            f"{duration_s} s of currents with {BURSTS} bursts, on {record['threads']} threads and "
            f"{record['adapter']}. The FFT is timed on one thread, without reading or start-up."
        ),
        f"events are alike within {SAME_TIME_S} s and {SAME_SNR:.0%} of SNR.",
    ]
    return Comparison(figures, notes)
