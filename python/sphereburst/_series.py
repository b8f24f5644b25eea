"""Arrays and time series as channels, each with its own times and unit."""

import inspect
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arguments import Rate, Time, gps_text, hertz, real_array
from ._errors import InputError


class Stretch(NamedTuple):
    """Evenly spaced samples. The library joins those of one name."""

    name: str
    start: str
    rate_hz: float
    samples: NDArray[np.float64]
    unit: str


def stretches(data: Mapping[Any, Any], rate_hz: Rate | None, start: Time | None) -> list[Stretch]:
    """The channels of `data`. `rate_hz` and `start` are for those that have no times."""
    rate = None if rate_hz is None else hertz(rate_hz)
    gps = None if start is None else gps_text(start)
    timed, plain = [], []
    for key, values in data.items():
        name = str(key)
        is_list = isinstance(values, list | tuple) and len(values) > 0 and _has_times(values[0])
        for series in values if is_list else [values]:
            if _has_times(series):
                timed += _timed(name, series)
            elif rate is None or gps is None:
                raise InputError(f"{name} has no times. Give both rate_hz and start.")
            else:
                plain.append(Stretch(name, gps, rate, _samples(name, series), _unit(series)))
    if timed and not plain and not any(_agrees(stretch, rate, gps) for stretch in timed):
        raise InputError(f"{timed[0].name} has its own times. Leave out rate_hz and start.")
    return timed + plain


def _has_times(values: Any) -> bool:
    # Without calling a getter, because gwpy's fail where the steps are uneven.
    names = ("t0", "delta_t", "deltaT")
    return any(inspect.getattr_static(values, name, None) is not None for name in names)


def _timed(name: str, series: Any) -> list[Stretch]:
    if hasattr(series, "deltaT"):  # LAL
        if series.f0 != 0:
            raise InputError(f"{name} is heterodyned at {series.f0} Hz. Give the series itself.")
        start, step_s = series.epoch, series.deltaT
        samples, unit = _samples(name, series.data.data), str(series.sampleUnits)
    elif hasattr(series, "delta_f") and not hasattr(series, "sample_times"):
        raise InputError(f"{name} is a spectrum. Give a time series.")
    elif hasattr(series, "delta_t"):  # PyCBC
        start, step_s, samples, unit = series.start_time, series.delta_t, _samples(name, series), ""
    elif getattr(series, "_xindex", None) is not None and len(series) > 1:
        # gwpy keeps every time once samples are picked or joined, and its step may then be stale.
        return _between_gaps(name, series)
    else:
        start, step_s = series.t0, series.dt.to_value("s")
        samples, unit = _samples(name, series), _unit(series)
    return [Stretch(name, gps_text(start), _rate(step_s, 1e-15), samples, unit)]


def _between_gaps(name: str, series: Any) -> list[Stretch]:
    times, samples = series.times.to_value("s"), _samples(name, series)
    steps = np.diff(times)
    usual = np.median(steps)
    edges = [0, *(np.flatnonzero(steps > 1.5 * usual) + 1), len(times)]
    runs = [slice(first, end) for first, end in pairwise(edges)]
    longest = max((times[run] for run in runs), key=len)
    if steps.min() > 0.5 * usual > 0 and len(runs) <= 1 + len(times) // 16:
        span_s = longest[-1] - longest[0]
        rate = _rate(span_s / (len(longest) - 1), 2 * np.spacing(abs(times).max()) / span_s)
        lags = (np.ptp(times[run] - np.arange(len(times[run])) / rate) for run in runs)
        if max(lags) * rate < 0.5:
            unit = _unit(series)
            return [Stretch(name, gps_text(times[r][0]), rate, samples[r], unit) for r in runs]
    raise InputError(
        f"the times of {name} are not evenly spaced. Resample it, or mark missing samples as NaN."
    )


def _rate(step_s: float, tolerance: float) -> float:
    """The simplest rate within the relative rounding error of a step."""
    if not step_s > 0:
        raise InputError(f"a series has a step of {step_s} s. Give one above zero.")
    rate = 1 / float(step_s)
    simple = [2.0 ** round(math.log2(rate)), *(float(f"{rate:.{n}g}") for n in range(1, 16))]
    return next((r for r in simple if math.isclose(r, rate, rel_tol=tolerance)), rate)


def _samples(name: str, values: Any) -> NDArray[np.float64]:
    samples = real_array(name, values)
    if samples.ndim != 1:
        raise InputError(f"{name} has the shape {samples.shape}. Give a 1-D array.")
    return samples


def _unit(values: Any) -> str:
    unit = getattr(values, "unit", None)
    return "" if unit is None else str(unit)


def _agrees(stretch: Stretch, rate_hz: float | None, start: str | None) -> bool:
    try:
        lag_s = 0.0 if start is None else float(start) - float(stretch.start)
    except ValueError:
        return False
    return abs(lag_s) < 1e-6 and (rate_hz is None or math.isclose(rate_hz, stretch.rate_hz))
