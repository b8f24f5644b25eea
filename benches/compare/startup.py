"""A whole search of a short file, beside the imports that a Python search would begin with."""

import sys

from figures import Comparison, ratio
from harness import Context, run, write_rows

DURATION_S = 32
IMPORTS = "import numpy, scipy.signal, h5py"


def compare(context: Context) -> Comparison:
    # One burst gives the report something to draw.
    burst = write_rows(
        context.scratch / "burst.csv",
        [{"time": DURATION_S / 2, "frequency": 2825, "width": 0.05, "snr": 20}],
    )
    data = context.simulate("short", DURATION_S, "--injections", burst)
    costs = context.best(
        {
            "imports": lambda: run(sys.executable, "-c", IMPORTS)[0],
            "with": lambda: context.search("with", data, report=True),
            "without": lambda: context.search("without", data),
        },
        rounds=7,
    )
    figures = [
        ratio(
            f"{DURATION_S} s search {name} a report, over the imports",
            costs[name].wall_s,
            costs["imports"].wall_s,
            "s",
            ("<", 1),
        )
        for name in ("with", "without")
    ]
    return Comparison(figures, [f"the imports are `python -c '{IMPORTS}'`."])
