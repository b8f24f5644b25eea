"""A whole H1-L1 search, by pycWB and by sphereburst, on the same simulated files.

Each program makes two runs, as analysts do. One has no slides, on noise with injections. The other
is timed: zero lag and the time slides, on noise alone, so that no injection can enter either
background. pycWB's first run also fills its Numba and JAX caches for the second.

An injection is recovered at a false-alarm rate if an event near its time is matched or beaten in
that program's own slides no more often than that.
"""

import math
import random
from importlib.metadata import version

import pycwb_search
from figures import Comparison, Figure, ratio
from harness import Context, Cost, Word, merger_file, read_rows, write_rows
from pycwb_search import BAND_HZ, EDGE_S, LONGEST_SEGMENT_S, Job, Outcome

START_GPS = 1_260_000_000
RATE_HZ = 4096
INJECTION_STEP_S = 6
MATCH_S = 2.5
FALSE_ALARM_RATES_HZ = (1e-3, 1e-4)
# Low enough that the slides hold more events than the highest of those rates allows.
LISTING_THRESHOLD = 6.7
OPTIONS: list[Word] = ["--backend", "cpu", "--band", *BAND_HZ]


def families() -> dict[str, tuple[float, dict[str, Word]]]:
    """By name: the lowest SNR of a ladder that spans a factor of 2.3, and the injection."""
    tone: dict[str, Word] = {"waveform": "sine-gaussian"}
    noise: dict[str, Word] = {"waveform": "white-noise", "frequency": 150, "bandwidth": 100}
    ringing: dict[str, Word] = {"waveform": "ring-down", "ellipticity": 1}
    return {
        "sine-Gaussian, 70 Hz": (7, tone | {"frequency": 70, "width": 0.007}),
        "sine-Gaussian, 235 Hz": (7, tone | {"frequency": 235, "width": 0.006, "ellipticity": 1}),
        "sine-Gaussian, 50 ms": (7, tone | {"frequency": 153, "width": 0.05, "ellipticity": 0.5}),
        "ring-down": (7, ringing | {"frequency": 250, "width": 0.02}),
        "Gaussian": (7, {"waveform": "gaussian", "width": 0.002}),
        "white noise, 30 ms": (7, noise | {"width": 0.03}),
        "white noise, 0.1 s": (9, noise | {"width": 0.1}),
        "white noise, 0.5 s": (12, noise | {"width": 0.5}),
        "merger 33+30": (7, {"waveform": "file", "file": merger_file("33-30")}),
        "merger 15+8": (9, {"waveform": "file", "file": merger_file("15-8")}),
    }


def injections(duration_s: int) -> list[tuple[str, dict[str, Word]]]:
    """Each family in turn, on a rising ladder of SNR, from random directions."""
    draw, kinds = random.Random(1), list(families().items())
    count = duration_s // INJECTION_STEP_S
    rows = []
    for index in range(count):
        name, (lowest, row) = kinds[index % len(kinds)]
        drawn: dict[str, Word] = {
            "time": START_GPS + EDGE_S + (index + draw.uniform(0.45, 0.55)) * INJECTION_STEP_S,
            "snr": lowest * (1 + 1.3 * index / (count - 1)),
            "psi": draw.uniform(0, math.pi),
        }
        rows.append((name, drawn | row))
    return rows


def simulated(context: Context, name: str, duration_s: int, slides: int, *options: Word) -> Job:
    network: list[Word] = ["--detector", "H1,L1", "--rate", RATE_HZ, "--start", START_GPS]
    padded_s = duration_s + 2 * EDGE_S
    path = context.simulate(name, padded_s, *network, *options)
    return Job(path, "STRAIN", RATE_HZ, START_GPS, padded_s, slides)


def noise_job(context: Context) -> Job:
    """The timed one."""
    duration_s, slides = (120, 4) if context.quick else (LONGEST_SEGMENT_S, 50)
    return simulated(context, "noise", duration_s, slides, "--seed", 1)


def run_sphereburst(context: Context, injected: Job, noise: Job) -> tuple[Cost, Outcome]:
    options: list[Word] = [*OPTIONS, "--threshold", LISTING_THRESHOLD]
    context.search("injected", injected.data, *options, "--slides", 0)
    cost = context.search("noise", noise.data, *options, "--slides", noise.slides)
    return cost, Outcome(
        "statistic",
        [(float(row["time"]), float(row["statistic"])) for row in context.events("injected")],
        [float(row["statistic"]) for row in read_rows(context.scratch / "noise" / "slides.csv")],
        context.record("noise")["background"]["duration_s"],
    )


def compare(context: Context) -> Comparison:
    duration_s = 120 if context.quick else 5 * LONGEST_SEGMENT_S
    rows = injections(duration_s)
    table = write_rows(context.scratch / "waves.csv", [row for _, row in rows])
    injected = simulated(context, "injected", duration_s, 0, "--seed", 2, "--injections", table)
    noise = noise_job(context)
    unslid, slid = pycwb_search.search(context, injected), pycwb_search.search(context, noise)
    their_cost, rankings = Cost(**slid["cost"]), pycwb_search.outcomes(unslid, slid)
    cost, ours = run_sphereburst(context, injected, noise)

    figures = [
        ratio("CPU time over pycWB's", cost.cpu_s, their_cost.cpu_s, "s", ("<=", 0.1)),
        ratio("peak memory over pycWB's", cost.peak_mb, their_cost.peak_mb, "MB", ("<=", 0.25)),
        ratio("live time of slides over pycWB's", ours.background_s, slid["slides_s"], "s"),
    ]
    notes = [
        (
            f"pycWB {version('pycwb')} with its default execution settings and warm compilation "
            f"caches; {noise.duration_s} s of noise and {noise.slides} slides, start-up included. "
            "Its memory is that of its worker alone, without its supervising process."
        ),
        (
            f"{len(rows)} injections in Gaussian noise. For each family the best of "
            f"{len(rankings)} rankings counts for pycWB, without its trained classifier."
        ),
    ]
    if slid["kept"]:
        notes.append(f"pycWB was NOT run now: its side is from {context.keep}.")
    for rate_hz in FALSE_ALARM_RATES_HZ:
        for family in families():
            times = [float(str(row["time"])) for name, row in rows if name == family]
            found = ours.recovered(times, MATCH_S, rate_hz)
            theirs = max(outcome.recovered(times, MATCH_S, rate_hz) for outcome in rankings)
            name = f"{family}: recovered at {rate_hz:.0e} Hz, less pycWB's"
            measured = f"{found} - {theirs} of {len(times)}"
            figures.append(Figure(name, found - theirs, measured, (">=", 1)))
        cuts = "; ".join(outcome.describe(rate_hz) for outcome in [ours, *rankings])
        notes.append(f"the thresholds at {rate_hz:.0e} Hz are {cuts}.")
    return Comparison(figures, notes)
