"""The search."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arguments import Rate, Time, checked_threads
from ._data import Data, native_data
from ._detector import DetectorLike
from ._tables import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResults:
    """What a search found, and what it looked at."""

    events: Table
    """Every candidate, accepted or not, in order of time: the columns of events.csv."""
    sky_maps: list[NDArray[np.float32]] = field(repr=False)
    """For each event, the probability in each HEALPix pixel, in NESTED order.

    A map is equatorial if the events have `ra` and `dec`, and else in the antenna's frame.
    It is empty for one interferometer alone, and with `follow_up="none"`.
    """
    waveforms: list[Table] = field(repr=False)
    """For each event: `time`, `h_plus`, `h_cross`, a network's strain in each member, and errors.

    It has no columns with `follow_up="none"`.
    """
    analysed: Table
    """The `start` and `end` of each stretch that was searched."""
    left_out: Table
    """The `start`, `end` and `reason` of all the rest."""
    channels_lost: Table
    """The same for time that was searched without some channels."""
    settings: dict[str, Any]
    """The settings, with every default filled in."""
    background_s: float = 0.0
    """The time in the slides that the false-alarm rates come from."""
    p_value: float | None = None
    """The chance that noise alone gives a run with so rare an event, if any event has a rate."""
    window: dict[str, Any] | None = None
    """With `window=(start, end)`, the row of window.csv. A missing number is None."""
    upper_limits: Table = field(default_factory=dict)
    """The columns of upper-limits.csv, which has no rows without a window."""


def search(
    data: Data,
    detector: DetectorLike | None = None,
    *,
    rate_hz: Rate | None = None,
    start: Time | None = None,
    read: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **settings: Any,
) -> SearchResults:
    """Searches a recording for bursts.

    `data` is a `Simulation`, one or more files, a dict of series or arrays by channel name,
    or a 2-D array with a row for each of `Detector.channels`. Series of gwpy, PyCBC and LAL
    keep their own times and units. Plain arrays need `rate_hz` and the GPS time `start`.
    NaN or a mask marks a missing sample.

    `detector` defaults to the simulation's, to the interferometers that the channels name,
    or to miniGRAIL. `read` has the keys of a campaign's `[read]` table, and is for files.
    Other keywords are the keys of `sphereburst search --set`, such as `method="scalar"`,
    `band_hz=(2700, 3000)`, `polarisation="vector"`, `sky_map="map.fits"` or
    `vetoes=[(start, end)]`.
    """
    found = _native.search(
        native_data(data, detector, rate_hz, start, read, settings), checked_threads(threads)
    )
    account = json.loads(found["account"])
    span, reasoned = {"start": float, "end": float}, {"reason": str}
    return SearchResults(
        events=_table(found["events"]),
        sky_maps=[np.frombuffer(pixels, np.float32) for pixels in found["sky_maps"]],
        waveforms=[_waveform(*strain) if strain else {} for strain in found["waveforms"]],
        analysed=_columns(account["analysed"], span),
        left_out=_columns(account["left_out"], span | reasoned),
        channels_lost=_columns(account["channels_lost"], span | reasoned),
        settings=account["settings"],
        window=_only_row(found["window"]),
        upper_limits=_table(found["upper_limits"]),
        p_value=account["p_value"],
        background_s=account["background_s"],
    )


def _waveform(start: float, rate_hz: float, series: list[tuple[str, bytearray]]) -> Table:
    columns = {name: np.frombuffer(samples) for name, samples in series}
    return {"time": start + np.arange(len(columns["h_plus"])) / rate_hz, **columns}


def _table(columns: list[tuple[str, str, list[Any]]]) -> Table:
    return {name: np.array(cells, dtype) for name, dtype, cells in columns}


def _only_row(columns: list[tuple[str, str, list[Any]]]) -> dict[str, Any] | None:
    row = {name: None if np.isnan(cells[0]) else cells[0] for name, _, cells in columns if cells}
    return row or None


def _columns(rows: list[dict[str, Any]], types: Mapping[str, type]) -> Table:
    return {name: np.array([row[name] for row in rows], t) for name, t in types.items()}
