"""Campaigns and reports."""

import json
from pathlib import Path

from . import _native
from ._arguments import PathLike, checked_threads
from ._tables import Table, read_csv


def campaign(
    config: PathLike,
    out: PathLike,
    *,
    overwrite: bool = False,
    backend: str | None = None,
    gpu: str | None = None,
    threads: int | None = None,
) -> dict[str, Table]:
    """Runs the campaign in the TOML file `config`, and stores it in the folder `out`.

    Returns its tables by the names of their files, such as "efficiency". Work that is
    already in the folder is not done again. `overwrite` replaces another campaign's.
    """
    names = _native.campaign(
        config, out, overwrite, json.dumps(backend), gpu, checked_threads(threads)
    )
    return {Path(name).stem: read_csv(Path(out, name)) for name in names}


def report(folder: PathLike) -> Path:
    """Builds report.html from a folder of stored results, and returns its path."""
    return _native.report(folder)
