"""Memory and time for one hour of a sphere's currents, and for ten.

Ten minutes are simulated, and stored as float32 in 60 plain copies that differ only in their start
times, end to end. The end of the simulation is faded into its beginning, so that the joins are
smooth and the search sees one unbroken recording. The hour is the first six files.
"""

import math
import os
from functools import partial
from pathlib import Path

from figures import FLAT, LINEAR, Comparison, Figure, ratio
from harness import Context, Failure

FILES = 60
FADE_S = 16


def looped_files(context: Context, file_s: int, count: int = FILES) -> list[Path]:
    import h5py
    import numpy as np

    paths = [context.scratch / f"piece-{index:02}.h5" for index in range(count)]
    with h5py.File(context.simulate("loop", file_s + FADE_S)) as source:
        for name, channel in source.items():
            fade = round(FADE_S / channel.attrs["dx"])
            samples, overhang = channel[:-fade], channel[-fade:]
            # Weights whose squares add up to one keep the noise's power.
            angle = np.linspace(0, np.pi / 2, fade)
            angle -= np.sin(4 * angle) / 4
            samples[:fade] = samples[:fade] * np.sin(angle) + overhang * np.cos(angle)
            samples = samples.astype(np.float32)
            for index, path in enumerate(paths):
                with h5py.File(path, "a") as file:
                    copy = file.create_dataset(name, data=samples)
                    copy.attrs.update(channel.attrs)
                    copy.attrs["x0"] += index * file_s
    # Writing back to disk would otherwise go on during the searches.
    os.sync()
    return paths


def compare(context: Context) -> Comparison:
    file_s = FADE_S if context.quick else 600
    paths = looped_files(context, file_s)
    inputs = {"short": paths[: FILES // 10], "long": paths}
    jobs = {name: partial(context.search, name, *files) for name, files in inputs.items()}
    costs = context.best(jobs, rounds=1)
    for name, files in inputs.items():
        analysed_s, given_s = context.record(name)["analysed_s"], len(files) * file_s
        if not math.isclose(analysed_s, given_s, rel_tol=0.01, abs_tol=10):
            raise Failure(f"the search analysed {analysed_s} s of {given_s}")
    short, long = costs["short"], costs["long"]
    hours = FILES * file_s / 3600
    sizes = f"{hours:.2g} h over {hours / 10:.2g} h"
    figures = [
        Figure(f"peak MB for {hours / 10:.2g} h", short.peak_mb, target=("<", 500)),
        ratio(f"peak memory, {sizes}", long.peak_mb, short.peak_mb, "MB", ("<=", FLAT)),
        ratio(f"time, {sizes}", long.wall_s, short.wall_s, "s", ("<=", LINEAR)),
        ratio(f"CPU time, {sizes}", long.cpu_s, short.cpu_s, "s", ("<=", LINEAR)),
    ]
    notes = [
        (
            f"{FILES} float32 files that repeat {file_s} s of noise without a gap; the longer search "
            f"accepted {len(context.events('long'))} events."
        )
    ]
    return Comparison(figures, notes)
