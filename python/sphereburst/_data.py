"""The forms in which a recording can be given."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arguments import PathLike, Rate, Time, gps_text, hertz, keywords_json
from ._detector import Detector, DetectorLike, as_detector
from ._errors import InputError
from ._series import Stretch, stretches
from ._simulate import Simulation

if TYPE_CHECKING:
    from ._native import _Data

Data: TypeAlias = Simulation | Mapping[str, Any] | NDArray[Any] | PathLike | Sequence[PathLike]


def native_data(
    data: Data,
    detector: DetectorLike | None,
    rate_hz: Rate | None,
    start: Time | None,
    read: Mapping[str, Any] | None,
    settings: Mapping[str, Any],
) -> "_Data":
    """The arguments of `search`, as the library takes them."""
    if detector is None and isinstance(data, Simulation):
        detector = data.detector
    detector = None if detector is None else as_detector(detector)
    files, options = _files(data), dict(read or {})
    if files:
        options |= {} if rate_hz is None else {"rate_hz": hertz(rate_hz)}
        options |= {} if start is None else {"start": gps_text(start)}
    elif options:
        raise InputError("`read` is for files. Rename or scale the arrays instead.")
    return {
        "arrays": [] if files else _channels(data, detector, rate_hz, start),
        "files": files,
        "read": keywords_json(options),
        "detector": None if detector is None else detector._native,
        "settings": keywords_json(settings),
    }


def _files(data: Any) -> list[PathLike]:
    items = data if isinstance(data, list | tuple) else [data]
    return list(items) if all(isinstance(i, str | os.PathLike) for i in items) else []


def _channels(
    data: Any,
    detector: Detector | None,
    rate_hz: Rate | None,
    start: Time | None,
) -> list[Stretch]:
    if isinstance(data, Simulation):
        if rate_hz is not None or start is not None:
            raise InputError("a simulation has its own times. Leave out rate_hz and start.")
        data, rate_hz, start = data.channels, data.rate_hz, data.start
    elif isinstance(data, np.ndarray):
        names = (detector or Detector("minigrail")).channels
        if data.ndim != 2 or len(data) != len(names):
            raise InputError(
                f"the array has the shape {data.shape}. "
                f"Give a row for each of {', '.join(names)}, or a dict of arrays."
            )
        data = dict(zip(names, data, strict=True))
    elif not isinstance(data, Mapping):
        raise InputError(
            f"this {type(data).__name__} cannot be searched. "
            "Give paths, a 2-D array, a dict of arrays or a TimeSeriesDict."
        )
    return stretches(data, rate_hz, start)
