"""The cost of a year of H1-L1 background, and that of real noise beside Gaussian noise."""

import pycwb_search
from figures import FLAT, Comparison, Figure, ratio
from harness import Context, Cost, Failure, Word
from real_data import ligo_noise
from versus_pycwb import OPTIONS, noise_job

YEAR_S = 365.25 * 86400
# Just enough for a year.
DATA_S = 3100


def slid(context: Context, years: float, *files: Word) -> tuple[Cost, float]:
    """The cost of a search, and the years of background that it got."""
    cost = context.search("deep", *files, *OPTIONS, "--background-years", years)
    got_years = context.record("deep")["background"]["duration_s"] / YEAR_S
    if got_years < 0.95 * years:
        raise Failure(f"the data gave {got_years:.3g} of {years} years")
    return cost, got_years


def compare(context: Context) -> Comparison:
    duration_s, years = (200, 0.002) if context.quick else (DATA_S, 1.0)
    network: list[Word] = ["--detector", "H1,L1", "--seed", 3]
    data = context.simulate("long", duration_s, *network)
    (cost, got_years), (tenth, _) = slid(context, years, data), slid(context, years / 10, data)
    theirs = pycwb_search.search(context, noise_job(context))
    their_hours = theirs["cost"]["cpu_s"] / theirs["slides_s"] * YEAR_S / 3600

    events, few_years = ligo_noise(), 0.002 if context.quick else 0.06
    twins = [
        context.simulate(
            event.name,
            event.seconds,
            "--detector",
            "H1,L1",
            "--seed",
            seed,
            "--start",
            int(event.gps),
        )
        for seed, event in enumerate(events)
    ]
    real, real_years = slid(context, few_years, *[event.path for event in events])
    gaussian, gaussian_years = slid(context, few_years, *twins)
    hours = cost.cpu_s / got_years / 3600
    return Comparison(
        [
            ratio("CPU time for a year, over pycWB's", hours, their_hours, "h", ("<=", 0.01)),
            Figure("peak memory in MB", cost.peak_mb, "", ("<", 1000)),
            ratio("that over a tenth's", cost.peak_mb, tenth.peak_mb, "MB", ("<=", FLAT)),
            ratio(
                "CPU time for a year in real noise, over Gaussian",
                real.cpu_s / real_years,
                gaussian.cpu_s / gaussian_years,
                "s",
                ("<=", 2),
            ),
        ],
        [
            (
                f"{got_years:.2f} years from {duration_s} s, and {real_years:.3f} years from "
                f"{len(events)} real files. pycWB's year is scaled from {theirs['slides_s']:.0f} s."
            )
        ],
    )
