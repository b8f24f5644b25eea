"""A coherent full-sky search for gravitational-wave bursts."""

from . import _native
from ._campaign import campaign, report
from ._detector import Detector
from ._errors import DataWarning, Error, GpuError, InputError
from ._search import SearchResults, search
from ._simulate import Simulation, simulate
from ._tables import Table

__version__: str = _native.VERSION

__all__ = [
    "DataWarning",
    "Detector",
    "Error",
    "GpuError",
    "InputError",
    "SearchResults",
    "Simulation",
    "Table",
    "campaign",
    "report",
    "search",
    "simulate",
]
