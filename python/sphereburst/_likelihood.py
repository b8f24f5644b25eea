"""The likelihood itself: its greatest value in every pixel, and its values over the sky."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arguments import Rate, Time, checked_threads, gps_text, hertz
from ._data import Data, native_data
from ._detector import DetectorLike
from ._errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodMap:
    """The pixels of one resolution. Each map has a row for each frequency.

    Likelihoods are 2 ln Λ. Like energies, they have 1 for each degree of freedom of the noise.
    Where the data could not be searched, there is NaN.
    """

    resolution_hz: float
    frequency_hz: NDArray[np.float64] = field(repr=False)
    time: NDArray[np.float64] = field(repr=False)
    """In GPS seconds. For a network, at its first member."""
    likelihood: NDArray[np.float32] = field(repr=False)
    """The greatest over the sky."""
    energy: NDArray[np.float32] = field(repr=False)
    """That of all channels, at each member's best delay: what the shortcut has."""
    theta: NDArray[np.float32] = field(repr=False)
    """The direction of the greatest likelihood, in the frame of an event's."""
    phi: NDArray[np.float32] = field(repr=False)
    healpix: NDArray[np.int32] = field(repr=False)
    """That direction, or for one site perhaps its opposite, as a NESTED index; -1 if none."""
    nside: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SkyLikelihood:
    """The likelihood of some pixels, for each NESTED HEALPix index."""

    likelihood: NDArray[np.float64] = field(repr=False)
    """2 ln Λ, summed. Pixels cover the data twice, so a whole wave gives twice its SNR²."""
    theta: NDArray[np.float32] = field(repr=False)
    """Each index's direction, in the frame of an event's."""
    phi: NDArray[np.float32] = field(repr=False)
    nside: int
    energy: float
    """The pixels' summed energy."""
    frequency_hz: NDArray[np.float64]
    """The centres of their rows."""
    time: NDArray[np.float64]
    """Those of their columns."""


def likelihood_maps(
    data: Data,
    detector: DetectorLike | None = None,
    *,
    time: Sequence[Time] | None = None,
    rate_hz: Rate | None = None,
    start: Time | None = None,
    read: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **settings: Any,
) -> dict[float, LikelihoodMap]:
    """Maps of time and frequency, by their resolution in Hz.

    `time` is a pair that limits them. The other arguments are those of `search`, such as
    `resolutions_hz=[8, 64]`, `nside=16` or `backend="gpu"`.
    """
    found = _native.likelihood_maps(
        native_data(data, detector, rate_hz, start, read, settings),
        None if time is None else _times(time),
        checked_threads(threads),
    )
    maps = {}
    for own in found:
        shape = len(own["frequencies_hz"]), len(own["times"]) // 8
        angles = np.frombuffer(own["angles"], np.float32).reshape(*shape, 2)
        maps[own["resolution_hz"]] = LikelihoodMap(
            resolution_hz=own["resolution_hz"],
            frequency_hz=np.array(own["frequencies_hz"]),
            time=np.frombuffer(own["times"]),
            likelihood=np.frombuffer(own["likelihood"], np.float32).reshape(shape),
            energy=np.frombuffer(own["energy"], np.float32).reshape(shape),
            theta=angles[..., 0],
            phi=angles[..., 1],
            healpix=np.frombuffer(own["healpix"], np.int32).reshape(shape),
            nside=own["nside"],
        )
    return maps


def sky_likelihood(
    data: Data,
    detector: DetectorLike | None = None,
    *,
    time: Time | Sequence[Time],
    frequency_hz: Rate | Sequence[Rate],
    resolution_hz: float = 8,
    rate_hz: Rate | None = None,
    start: Time | None = None,
    read: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **settings: Any,
) -> SkyLikelihood:
    """The likelihood over the whole sky of the pixel nearest to `time` and `frequency_hz`.

    Either may be a pair, for the sum over a box of pixels. The other arguments are those of
    `search`.
    """
    low_hz, high_hz = _ends("frequency_hz", frequency_hz)
    sky = _native.sky_likelihood(
        native_data(data, detector, rate_hz, start, read, settings),
        _times(time),
        (hertz(low_hz), hertz(high_hz)),
        resolution_hz,
        checked_threads(threads),
    )
    theta, phi = np.frombuffer(sky["angles"], np.float32).reshape(-1, 2).T
    return SkyLikelihood(
        likelihood=np.frombuffer(sky["likelihood"]),
        theta=theta,
        phi=phi,
        nside=sky["nside"],
        energy=sky["energy"],
        frequency_hz=np.array(sky["frequencies_hz"]),
        time=np.frombuffer(sky["times"]),
    )


def _ends(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple) and not getattr(value, "shape", ()):
        return value, value
    if len(value) != 2:
        raise InputError(f"{name} has {len(value)} values. Give its start and its end.")
    return value[0], value[1]


def _times(time: Any) -> tuple[str, str]:
    first, last = _ends("time", time)
    return gps_text(first), gps_text(last)
