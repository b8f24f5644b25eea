from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

_Path: TypeAlias = str | PathLike[str]
_Columns: TypeAlias = list[tuple[str, str, list[Any]]]
_Channels: TypeAlias = tuple[float, float, list[tuple[str, bytearray]]]

__all__ = [
    "VERSION",
    "Detector",
    "calibrate",
    "campaign",
    "combine",
    "command",
    "export",
    "likelihood_maps",
    "report",
    "search",
    "simulate",
    "sky_likelihood",
]

VERSION: str

@final
class Detector:
    def __new__(cls, spec: str) -> Detector: ...
    def name(self) -> str: ...
    def channels(self) -> list[str]: ...
    def matrices(
        self, kind: str, frequencies_hz: Sequence[float]
    ) -> tuple[bytearray, tuple[int, int]]: ...

@type_check_only
class _Found(TypedDict):
    events: _Columns
    window: _Columns
    upper_limits: _Columns
    sky_maps: list[bytearray]
    waveforms: list[_Channels | None]
    account: str

@type_check_only
class _Data(TypedDict):
    arrays: Sequence[tuple[str, str, float, NDArray[np.float64], str]]
    files: Sequence[_Path]
    read: str
    detector: Detector | None
    settings: str

@type_check_only
class _Pixels(TypedDict):
    nside: int
    frequencies_hz: list[float]
    times: bytearray
    likelihood: bytearray
    angles: bytearray

@type_check_only
class _Map(_Pixels):
    resolution_hz: float
    energy: bytearray
    healpix: bytearray

@type_check_only
class _Sky(_Pixels):
    energy: float

def simulate(
    detector: Detector, keywords: dict[str, Any], injected: _Path, threads: int | None
) -> _Channels: ...
def search(data: _Data, threads: int | None) -> _Found: ...
def likelihood_maps(
    data: _Data, times: tuple[str, str] | None, threads: int | None
) -> list[_Map]: ...
def sky_likelihood(
    data: _Data,
    times: tuple[str, str],
    band_hz: tuple[float, float],
    resolution_hz: float,
    threads: int | None,
) -> _Sky: ...
def calibrate(
    data: _Data, settings: str, pulses: _Path | None, out: _Path | None, threads: int | None
) -> tuple[str, str]: ...
def campaign(
    source: tuple[_Path, str | None],
    out: _Path,
    overwrite: bool,
    backend: str,
    gpu: str | None,
    threads: int | None,
) -> list[str]: ...
def combine(dirs: Sequence[_Path], out: _Path, overwrite: bool) -> list[str]: ...
def report(dir: _Path) -> Path: ...
def export(dir: _Path) -> Path: ...
def command(args: Sequence[str]) -> int: ...
