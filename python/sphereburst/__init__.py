"""A coherent full-sky search for gravitational-wave bursts."""

from . import _native
from ._calibrate import Calibration, calibrate
from ._campaign import campaign, combine, export, report
from ._detector import Detector
from ._errors import DataWarning, Error, GpuError, InputError
from ._likelihood import LikelihoodMap, SkyLikelihood, likelihood_maps, sky_likelihood
from ._search import SearchResults, search
from ._simulate import Simulation, simulate
from ._tables import Table

__version__: str = _native.VERSION

__all__ = [
    "Calibration",
    "DataWarning",
    "Detector",
    "Error",
    "GpuError",
    "InputError",
    "LikelihoodMap",
    "SearchResults",
    "Simulation",
    "SkyLikelihood",
    "Table",
    "calibrate",
    "campaign",
    "combine",
    "export",
    "likelihood_maps",
    "report",
    "search",
    "simulate",
    "sky_likelihood",
]
