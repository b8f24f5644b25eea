"""Campaigns, and what is made from folders of results."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from . import _native
from ._arguments import PathLike, checked_threads, table_json
from ._tables import Table, read_csv


def campaign(
    config: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    overwrite: bool = False,
    backend: str | None = None,
    gpu: str | None = None,
    threads: int | None = None,
) -> dict[str, Table]:
    """Runs the campaign in `config`, a TOML file or a dict, and stores it in the folder `out`.

    Returns its tables by the names of their files, such as "efficiency". Work that is
    already in the folder is not done again. `overwrite` replaces another campaign's.
    """
    source = ("config", table_json(config)) if isinstance(config, Mapping) else (config, None)
    names = _native.campaign(
        source, out, overwrite, json.dumps(backend), gpu, checked_threads(threads)
    )
    return _tables(out, names)


def combine(
    folders: Sequence[PathLike], out: PathLike, *, overwrite: bool = False
) -> dict[str, Table]:
    """Pools the runs in `folders` into `out`, and returns its tables.

    They are searches of different times with the same settings, or campaigns that differ only
    in seed or size.
    """
    return _tables(out, _native.combine(list(folders), out, overwrite))


def _tables(out: PathLike, names: list[str]) -> dict[str, Table]:
    return {Path(name).stem: read_csv(Path(out, name)) for name in names}


def report(folder: PathLike) -> Path:
    """Builds report.html from a folder of stored results, and returns its path."""
    return _native.report(folder)


def export(folder: PathLike) -> Path:
    """Writes a stored search's LIGO_LW table, JSON notices and HDF5 waveforms.

    Returns the folder that they are in.
    """
    return _native.export(folder)
