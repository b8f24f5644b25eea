"""CPU time beside release 0.2.0, whose command SPHEREBURST_RELEASED names."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from figures import Comparison, ratio
from harness import Context, Cost, Failure, Word
from own_threads import own_cpu_s
from trials import NO_FIT, background_config, trials_config


def cost(context: Context, arguments: list[Word]) -> Cost:
    out: list[Word] = ["--backend", "cpu", "--no-report", "--out", context.folder("out")]
    return context.sphereburst("--threads", 1, *arguments, *out)[0]


def compare(context: Context) -> Comparison:
    command = Path(os.environ.get("SPHEREBURST_RELEASED", ""))
    if not command.is_file():
        raise Failure("build commit ad9341a, and let SPHEREBURST_RELEASED name its command")
    released = replace(context, command=command.resolve())
    shrink = 10 if context.quick else 1
    long, medium = (released.simulate(f"{s}s", s // shrink) for s in (1024, 240))
    pair = released.simulate("pair", 480 // shrink, "--detector", "H1,L1")
    trials, seconds = 2560 // shrink, 6720 // shrink

    def campaigns(search: str) -> tuple[list[Word], list[Word]]:
        configs = (
            trials_config(context, trials, search),
            background_config(context, seconds, search),
        )
        return ["campaign", configs[0]], ["campaign", configs[1]]

    fitted, unfitted = campaigns(""), campaigns(NO_FIT)
    jobs: list[tuple[str, list[Word], float]] = [
        ("trials with the fit", fitted[0], 1.5),
        ("background with the fit", fitted[1], 1.5),
        ("the default search", ["search", long], 1),
        ("--exhaustive", ["search", medium, "--exhaustive"], 1),
        ("H1,L1 with 100 slides", ["search", pair, "--slides", 100], 2),
    ]
    rows: list[tuple[str, float, float, float]] = []
    for name, arguments, least in jobs:
        sides = {
            "then": partial(cost, released, arguments),
            "now": partial(cost, context, arguments),
        }
        then, now = (each.cpu_s for each in context.best(sides, rounds=2).values())
        rows.append((name, then, now, least))

    trials_s, background_s = rows[0][1], rows[1][1]
    alone = context.best({"now": partial(cost, context, unfitted[0])}, rounds=2)["now"].cpu_s
    rows.append(("trials with no fit", trials_s, alone, 8))
    # The first use fills the driver's cache of compiled shaders.
    own_cpu_s(context, "gpu", "campaign", background_config(context, 24, NO_FIT))
    for name, then, arguments, least in (
        ("trials", trials_s, unfitted[0], 30),
        ("background", background_s, unfitted[1], 15),
    ):
        now = own_cpu_s(context, "gpu", *arguments)
        rows.append((f"our threads beside a GPU, {name} with no fit", then, now, least))
    figures = [
        ratio(f"0.2.0's CPU time over today's, {name}", then, now, "s", (">=", least))
        for name, then, now, least in rows
    ]
    note = (
        f"{trials} trials and {seconds} s of noise. Release 0.2.0 always fits, on its CPU backend."
    )
    return Comparison(figures, [note])
