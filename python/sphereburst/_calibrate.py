"""The fit of a sphere's model to its own noise."""

import json
import os
import tempfile
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._arguments import PathLike, Rate, Time, checked_threads, keywords_json
from ._data import Data, native_data
from ._detector import Detector, DetectorLike
from ._errors import InputError
from ._simulate import without_file, write_injections
from ._tables import Table, text_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """A sphere's model, fitted to a recording."""

    detector: Detector
    """The fitted detector, which knows its own uncertainty. `search` takes it."""
    values: Table = field(repr=False)
    """For each free value: its `key`, `start`, `value`, `error` and whether it `is_measured`."""
    fits: bool
    """Whether the fitted model describes the data."""
    scale_error: float
    """The relative standard error of the strain's scale."""
    notes: list[str]
    """What was changed besides the values, and what the data cannot fix."""
    summary: dict[str, Any] = field(repr=False)
    """All that calibration.json says of the fit."""


def calibrate(
    data: Data,
    detector: DetectorLike = "minigrail",
    *,
    free: Sequence[str] | None = None,
    pulses: PathLike | Iterable[Any] | None = None,
    out: PathLike | None = None,
    rate_hz: Rate | None = None,
    start: Time | None = None,
    read: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **settings: Any,
) -> Calibration:
    """Fits the model `detector` to the currents in `data`, which are given as to `search`.

    `free` lists groups such as "modes", or keys of the detector's file. `pulses` are injections
    of known `force` or `hrss`, given as to `simulate`, and set the absolute scale. The folder
    `out` gets detector.toml and the report. Other keywords are `band_hz`, `duration_s`,
    `segments` and `vetoes`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        asked = Path(scratch, "pulses.csv")
        if pulses is not None and not isinstance(pulses, str | os.PathLike):
            pulses = write_injections(asked, text_rows(pulses))
        try:
            text, file = _native.calibrate(
                native_data(data, detector, rate_hz, start, read, {}),
                keywords_json({"free": [free] if isinstance(free, str) else free, **settings}),
                pulses,
                out,
                checked_threads(threads),
            )
        except InputError as error:
            raise InputError(without_file(str(error), asked, "pulses")) from None
    summary = json.loads(text)
    rows = summary["values"]
    return Calibration(
        detector=Detector(tomllib.loads(file)),
        values={name: np.array([row[name] for row in rows]) for name in rows[0]},
        fits=summary.pop("fits"),
        scale_error=summary["scale_error"],
        notes=summary["notes"],
        summary=summary,
    )
