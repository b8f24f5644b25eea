"""The tutorial's commands and the manual's Python examples run as they are printed."""

import importlib.util
import os
import re
import sys

import pytest
from conftest import GW150914, ROOT, program, public, skip, succeed


def blocks(page, language):
    pattern = rf"^```{language}\n(.*?)^```$"
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(pattern, text, re.MULTILINE | re.DOTALL)


def download(folder, script):
    """Provides the public files that `script` names."""
    for name in GW150914:
        if os.path.basename(name) in script:
            (folder / os.path.basename(name)).symlink_to(public(name))


def test_the_tutorial(tmp_path):
    commands = blocks("docs/tutorial.md", "sh")
    download(tmp_path, "".join(commands))
    path = {"PATH": f"{program().parent}{os.pathsep}{os.environ['PATH']}"}
    for script in commands:
        succeed(tmp_path, "bash", "-euc", script, env=os.environ | path)

    def verdicts(folder):
        _, *rows = (tmp_path / folder / "events.csv").read_text().splitlines()
        return [row.split(",")[5] or "accepted" for row in rows]

    # What the text says of the results.
    assert verdicts("found") == [
        "accepted",
        "accepted",
        "mode-glitch",
        "transducer-glitch",
    ]
    assert verdicts("GW150914").count("accepted") == 1
    assert (tmp_path / "small/report.html").exists()


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.name
)
def test_python_examples(tmp_path, page):
    """A page's examples build on each other."""
    script = "\n".join(blocks(page, "python"))
    for package in re.findall(r"^(?:import|from) (\w+)", script, re.MULTILINE):
        if not importlib.util.find_spec(package):
            skip(f"the Python package {package}")
    download(tmp_path, script)
    succeed(tmp_path, sys.executable, "-c", script)
