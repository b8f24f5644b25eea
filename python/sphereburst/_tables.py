"""Tables, and their CSV files."""

import contextlib
import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arguments import gps_text, is_astropy_time
from ._errors import InputError

Table: TypeAlias = dict[str, NDArray[Any]]
"""Columns by name, as `pandas.DataFrame` and `astropy.table.Table` take them."""


def read_csv(path: Path) -> Table:
    """A table that the library wrote."""
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return {name: _column([row[i] for row in rows]) for i, name in enumerate(names)}


def _column(cells: Sequence[str]) -> NDArray[Any]:
    if not cells:
        return np.empty(0)
    if set(cells) <= {"true", "false"}:
        return np.array([cell == "true" for cell in cells])
    # Seeds need all 64 bits.
    for whole in (np.int64, np.uint64):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array([int(cell) for cell in cells], dtype=whole)
    with contextlib.suppress(ValueError):
        return np.array([float(cell or "nan") for cell in cells])
    return np.array(cells)


def text_rows(table: Any) -> list[dict[str, str]]:
    """The filled cells of rows, of a dict of columns, or of a pandas, astropy or NumPy table."""
    rows: Iterable[Any] = table
    if hasattr(table, "keys"):
        rows = _transposed(table, list(table.keys()))
    elif isinstance(table, np.ndarray) and table.dtype.names:
        rows = _transposed(table, table.dtype.names)
    texts = []
    for row in rows:
        if not isinstance(row, Mapping):
            raise InputError(f"{row!r} is not a row. Give a dict for each.")
        cells = {str(name): _text(value) for name, value in row.items()}
        texts.append({name: text for name, text in cells.items() if text})
    return texts


def _transposed(table: Any, names: Sequence[str]) -> list[dict[str, Any]]:
    columns = [table[name] for name in names]
    if any(np.ndim(c) != 1 or len(c) != len(columns[0]) for c in columns):
        raise InputError("the columns are not lists of one length. Give a single row as [{...}].")
    for name, column in zip(names, columns, strict=True):
        units = ["kpc"] if name == "distance_kpc" else ["s", "Hz", "rad"]
        if str(getattr(column, "unit", None)) not in ("None", "", *units):
            raise InputError(f"`{name}` is in {column.unit}. Use {', '.join(units)}.")
    cells = (column.value if hasattr(column, "unit") else column for column in columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]


def _text(value: Any) -> str:
    if is_astropy_time(value):
        return gps_text(value)
    text = value.decode() if isinstance(value, bytes) else str(value)
    is_missing = value is None or value is np.ma.masked or text in ("nan", "<NA>")
    return "" if is_missing else text
