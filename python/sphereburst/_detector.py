"""Detectors."""

import json
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import PathLike, real_array, table_json
from ._errors import InputError


class Detector:
    """A spherical antenna, an interferometer, or a network of them.

    `spec` is a preset (minigrail, tiga, H1, L1, V1, K1, G1, ET), a TOML file, several
    of those joined by commas, or a dict with a file's keys.

    The matrices are a lone sphere's. Each has the shape of the frequencies, followed by
    its rows and columns. Time dependence is exp(+iωt), and densities are two-sided.
    """

    def __init__(self, spec: PathLike | Mapping[str, Any]) -> None:
        text = table_json(spec) if isinstance(spec, Mapping) else json.dumps(os.fspath(spec))
        self._native = _native.Detector(text)

    def __repr__(self) -> str:
        return f"<Detector {self.name}>"

    @property
    def name(self) -> str:
        """The name in the detector's file, or the members' names joined by commas."""
        return self._native.name()

    @property
    def channels(self) -> list[str]:
        """The recorded channels, in the order of the rows of an array to search."""
        return self._native.channels()

    def response_matrix(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """Amperes per unit strain: a row for each transducer, a column for h0…h5."""
        return self._matrices("response", frequency_hz)

    def current_noise_matrix(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """The cross-spectral densities ⟨I_j I_k*⟩ of the currents, in A²/Hz."""
        return self._matrices("current_noise", frequency_hz)

    def transfer_matrix(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """From the currents to h0…h4 and, with six transducers, a sixth channel."""
        return self._matrices("transfer", frequency_hz)

    def mode_noise_matrix(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """The cross-spectral densities of the outputs of `transfer_matrix`, in 1/Hz."""
        return self._matrices("mode_noise", frequency_hz)

    def _matrices(self, kind: str, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        unit = getattr(frequency_hz, "unit", None)
        if unit is not None and unit != "Hz":
            raise InputError(f"frequency_hz is in {unit}. Convert it to Hz.")
        frequencies = real_array("frequency_hz", frequency_hz)
        elements, shape = self._native.matrices(kind, frequencies.ravel().tolist())
        return np.frombuffer(elements, np.complex128).reshape(frequencies.shape + shape)


DetectorLike: TypeAlias = Detector | PathLike | Mapping[str, Any]


def as_detector(detector: DetectorLike) -> Detector:
    return detector if isinstance(detector, Detector) else Detector(detector)
