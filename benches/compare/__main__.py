"""Measures sphereburst beside its peers, and prints each figure with its target.

    cargo build --release
    pip install -r benches/requirements.txt
    python benches/compare

SPHEREBURST names another build of the command, and TMPDIR another place for the scratch files,
which take up to 8 GB. Use an idle machine. The exit status is 1 if a comparison could not be
made; a missed target only shows in the table.
"""

import argparse
import json
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import calibration
import deep_background
import growth
import kernel
import own_threads
import rare_rates
import real_events
import real_noise
import release
import scaling
import startup
import trials
import versus_pycwb
import whole_search
from figures import Comparison, table
from harness import HERE, Context, Failure, run

COMPARISONS: dict[str, Callable[[Context], Comparison]] = {
    "kernel": kernel.compare,
    "search": whole_search.compare,
    "gpu": own_threads.compare,
    "release": release.compare,
    "startup": startup.compare,
    "scaling": scaling.compare,
    "growth": growth.compare,
    "campaign": trials.compare,
    "rare": rare_rates.compare,
    "calibration": calibration.compare,
    "pycwb": versus_pycwb.compare,
    "background": deep_background.compare,
    "events": real_events.compare,
    "noise": real_noise.compare,
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python benches/compare",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=COMPARISONS,
        default=list(COMPARISONS),
        metavar="NAME",
        help=f"any of {', '.join(COMPARISONS)}",
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    parser.add_argument(
        "--quick", action="store_true", help="shrink everything, to see that it runs"
    )
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="store pycWB's searches here, and reuse them"
    )
    options = parser.parse_args()
    if options.json and not options.json.parent.is_dir():
        parser.error(f"there is no folder {options.json.parent} for --json")
    return options


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(names, platform.machine())}, {os.cpu_count()} logical cores"


def main() -> int:
    options = arguments()
    command = Path(os.environ.get("SPHEREBURST", HERE.parents[1] / "target/release/sphereburst"))
    if not command.is_file():
        sys.exit(f"There is no {command}. Run `cargo build --release`, or set SPHEREBURST.")
    heading = f"{run(command.resolve(), '--version')[1].strip()} on {processor()}"
    heading += f"; load average {os.getloadavg()[0]:.1f} at the start"
    if options.quick:
        heading += "\nQuick run: the problems are too small for the targets to apply."

    comparisons: dict[str, Comparison] = {}
    failures: dict[str, str] = {}
    for name in options.only:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory(prefix="sphereburst-compare-") as scratch:
            context = Context(command.resolve(), Path(scratch), options.quick, options.keep)
            try:
                comparisons[name] = COMPARISONS[name](context)
            except Failure as failure:
                failures[name] = str(failure)
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)

    print(heading, table(comparisons), sep="\n\n")
    for name, cause in failures.items():
        print(f"\n{name} could not be measured: {cause}", file=sys.stderr)
    if options.json:
        results = {
            name: {
                "figures": [asdict(figure) | {"met": figure.met} for figure in each.figures],
                "notes": each.notes,
            }
            for name, each in comparisons.items()
        }
        record = {"format": 1, "heading": heading, "quick": options.quick}
        record |= {"comparisons": results, "failures": failures}
        options.json.write_text(json.dumps(record, indent=2) + "\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
