"""Exceptions and warnings. A failure to read or write a file is Python's own OSError."""


class Error(Exception):
    """The base of this package's exceptions."""

    __module__ = "sphereburst"


class InputError(Error, ValueError):
    """An argument, a setting or the content of a file cannot be used."""

    __module__ = "sphereburst"


class GpuError(Error, RuntimeError):
    """The GPU that was asked for is missing, wrong or lost."""

    __module__ = "sphereburst"


class DataWarning(UserWarning):
    """Something that may affect the results, such as time that was left out."""

    __module__ = "sphereburst"
