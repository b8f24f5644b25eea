"""Simulated recordings."""

import csv
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arguments import PathLike, Rate, Time, checked_threads, gps_text, hertz
from ._detector import Detector, DetectorLike, as_detector
from ._errors import InputError
from ._tables import Table, read_csv, text_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """A simulated recording, which `search` takes as it is."""

    detector: Detector
    start: float
    """The GPS time of the first sample."""
    rate_hz: float
    channels: dict[str, NDArray[np.float64]] = field(repr=False)
    """Amperes for a sphere, and strain for an interferometer."""
    injections: Table = field(repr=False)
    """What was injected, with every choice filled in."""

    def to_gwpy(self) -> Any:
        """A copy of the channels as a `gwpy.timeseries.TimeSeriesDict`."""
        from gwpy.timeseries import TimeSeries, TimeSeriesDict

        return TimeSeriesDict(
            (name, TimeSeries(x, t0=self.start, sample_rate=self.rate_hz, name=name))
            for name, x in self.channels.items()
        )


def simulate(
    detector: DetectorLike,
    duration_s: float,
    *,
    injections: PathLike | Iterable[Any] | None = None,
    seed: int = 0,
    start: Time | None = None,
    rate_hz: Rate | None = None,
    noise: bool = True,
    threads: int | None = None,
) -> Simulation:
    """Simulates a detector's noise, with waves and glitches in it.

    `injections` is a CSV file, a list of dicts, a dict of columns, or a pandas or astropy
    table, with the columns of `sphereburst simulate --injections`. `start` defaults to
    GPS 900000000, and `rate_hz` to the detector's.
    """
    detector = as_detector(detector)
    if not 0 <= seed < 2**64:
        raise InputError(f"seed is {seed}. Give a whole number from 0 to 2**64 - 1.")
    with tempfile.TemporaryDirectory() as scratch:
        asked, injected = Path(scratch, "asked.csv"), Path(scratch, "injected.csv")
        if injections is not None and not isinstance(injections, str | os.PathLike):
            injections = write_injections(asked, text_rows(injections))
        keywords = {
            "duration_s": float(duration_s),
            "start": None if start is None else gps_text(start),
            "rate_hz": None if rate_hz is None else hertz(rate_hz),
            "seed": seed,
            "noise": noise,
            "injections": injections,
        }
        try:
            first, rate, channels = _native.simulate(
                detector._native, keywords, injected, checked_threads(threads)
            )
        except InputError as error:
            raise InputError(without_file(str(error), asked, "injections")) from None
        return Simulation(
            detector=detector,
            start=first,
            rate_hz=rate,
            channels={name: np.frombuffer(samples) for name, samples in channels},
            injections=read_csv(injected),
        )


def write_injections(path: Path, rows: list[dict[str, str]]) -> Path:
    """Rows go through a file, so that one reader gives the columns their meaning."""
    for index, row in enumerate(rows):
        # The reader passes over empty lines.
        if not row:
            raise InputError(f"injections[{index}] is empty. Fill it in or remove it.")
        if "file" in row:
            row["file"] = os.path.abspath(row["file"])
    names = dict.fromkeys(name for row in rows for name in row) or ["kind", "time"]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(names))
        writer.writeheader()
        writer.writerows(rows)
    return path


def without_file(message: str, path: Path, name: str) -> str:
    """Names a row by its index, in place of its line in a file that the user never saw."""

    def place(match: re.Match[str]) -> str:
        return f"{name}[{int(match[1]) - 2}]" if match[1] else name

    return re.sub(re.escape(str(path)) + r"(?:: line (\d+))?", place, message)
