"""Checks and conversions of arguments."""

import json
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_MAX_THREADS = 4096


def checked_threads(threads: int | None) -> int | None:
    if threads is not None and not 1 <= threads <= _MAX_THREADS:
        raise InputError(f"threads is {threads}. Give 1 to {_MAX_THREADS}.")
    return threads


def real_array(name: str, values: Any) -> NDArray[np.float64]:
    """`values` as native doubles, with NaN where they are masked."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} holds {array.dtype}. Give real numbers.")
    doubles = np.require(array, np.float64, "A")
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, doubles)
    return doubles


def keywords_json(keywords: Mapping[str, Any]) -> str:
    """The keywords for the library, which knows their names and types."""

    def plain(value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        is_numpy = isinstance(value, np.ndarray | np.generic)
        return value.tolist() if is_numpy else float(value)

    for key, value in keywords.items():
        try:
            json.dumps(value, default=plain, allow_nan=False)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"{key} cannot be {value!r}. "
                "Give finite numbers without units, words, or lists or dicts of them."
            ) from error
    return json.dumps(dict(keywords), default=plain)
