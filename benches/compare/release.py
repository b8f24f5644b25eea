"""CPU time beside release 0.1.0, whose command SPHEREBURST_RELEASED names."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from figures import Comparison, ratio
from harness import Context, Cost, Failure, Word
from trials import CONFIG, SNR


def cost(context: Context, arguments: list[Word]) -> Cost:
    if arguments[0] == "simulate":
        out: list[Word] = ["--out", context.scratch / "simulated.h5"]
    else:
        out = ["--backend", "cpu", "--no-report", "--out", context.folder("out")]
    return context.sphereburst("--threads", 1, *arguments, *out)[0]


def compare(context: Context) -> Comparison:
    command = Path(os.environ.get("SPHEREBURST_RELEASED", ""))
    if not command.is_file():
        raise Failure("build commit 419f215, and let SPHEREBURST_RELEASED name its command")
    released = replace(context, command=command.resolve())
    shrink = 6 if context.quick else 1
    long, medium, short = (released.simulate(f"{s}s", s // shrink) for s in (1024, 240, 48))
    config = context.scratch / "trials.toml"
    config.write_text(CONFIG.format(trials=300 // shrink, snr=SNR))
    jobs: list[tuple[str, list[Word], float]] = [
        ("the default search", ["search", long], 1),
        ("--exhaustive", ["search", medium, "--exhaustive"], 1.5),
        ("--exhaustive --nside 128", ["search", short, "--exhaustive", "--nside", 128], 6),
        ("a campaign's trials", ["campaign", config], 2),
        ("simulate", ["simulate", "--duration", 256 // shrink], 4),
    ]
    figures = []
    for name, arguments, least in jobs:
        sides = {
            "then": partial(cost, released, arguments),
            "now": partial(cost, context, arguments),
        }
        then, now = (each.cpu_s for each in context.best(sides, rounds=2).values())
        figures.append(
            ratio(f"0.1.0's CPU time over today's, {name}", then, now, "s", (">=", least))
        )
    return Comparison(
        figures, ["release 0.1.0 sums no patches, and fits an event far more simply."]
    )
