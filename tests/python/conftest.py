"""What the Python tests share.

They test the installed package, and the command that `SPHEREBURST` names. A test that lacks
something is skipped. With `SPHEREBURST_NO_SKIP` set, it fails instead.
"""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
GW150914 = [f"gwosc/{d[0]}-{d}_LOSC_4_V2-1126259446-32.hdf5" for d in ("H1", "L1")]


def skip(missing):
    if "SPHEREBURST_NO_SKIP" in os.environ:
        pytest.fail(f"needs {missing}", pytrace=False)
    pytest.skip(f"needs {missing}", allow_module_level=True)


def public(name):
    """A file from `SPHEREBURST_TEST_DATA`, or from `shared` beside the checkout."""
    path = Path(os.environ.get("SPHEREBURST_TEST_DATA", ROOT.parent / "shared")) / name
    if not path.exists():
        skip(f"the data file {name}")
    return path.resolve()


def program():
    if "SPHEREBURST" not in os.environ:
        skip("the path of the built command in SPHEREBURST")
    return Path(os.environ["SPHEREBURST"]).absolute()


def succeed(folder, *command, **options):
    """Runs a program that must succeed, and returns what it printed."""
    result = subprocess.run(
        [str(word) for word in command],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
        **options,
    )
    assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
    return result.stdout


def command(folder, line, *more):
    """Runs the built command, with `line` split at spaces as its first arguments."""
    return succeed(folder, program(), *line.split(), *more)


class Module(pytest.Module):
    """A file of tests that needs whatever it imports."""

    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            if isinstance(error.__cause__, ModuleNotFoundError):
                skip(f"the Python package {error.__cause__.name}")
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)
