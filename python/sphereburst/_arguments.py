"""Checks and conversions of arguments."""

import json
import os
from collections.abc import Mapping
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Time: TypeAlias = Any
"""GPS seconds as a number, a quantity or a `LIGOTimeGPS`; a UTC date; or an astropy `Time`."""
Rate: TypeAlias = SupportsFloat
"""Hertz, or a quantity."""

_MAX_THREADS = 4096


def checked_threads(threads: int | None) -> int | None:
    if threads is not None and not 1 <= threads <= _MAX_THREADS:
        raise InputError(f"threads is {threads}. Give 1 to {_MAX_THREADS}.")
    return threads


def is_astropy_time(value: Any) -> bool:
    return hasattr(type(value), "scale") and hasattr(value, "jd1")


def is_in_base_unit(value: Any) -> bool:
    """Whether `value` is a quantity in a unit that plain numbers are taken to be in."""
    return str(getattr(value, "unit", "")) in ("s", "Hz", "rad")


def gps_text(time: Time) -> str:
    """`time` as the library reads it, with every digit."""
    if is_astropy_time(time):
        # Its own text is in its own scale, and does not say which.
        return str(time.to_value("gps", "str"))
    return str(_in_unit(time, "s"))


def hertz(rate: Rate) -> float:
    return float(_in_unit(rate, "Hz"))


def _in_unit(value: Any, unit: str) -> Any:
    try:
        return value.to_value(unit) if hasattr(value, "to_value") else value
    except ValueError as error:
        raise InputError(f"{value} cannot be converted to {unit}. Check its unit.") from error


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
        if is_astropy_time(value):
            return gps_text(value) if value.isscalar else list(value)
        if is_in_base_unit(value):
            return value.value.tolist()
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


def table_json(table: Mapping[str, Any]) -> str:
    """The keys of a TOML file, which has no way to say None but to leave one out."""

    def given(own: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in own.items() if value is not None}

    return json.dumps(json.loads(keywords_json(table), object_hook=given))
