"""Every known event at the default settings, beside its published SNR and beside pycWB.

Each program rates an event with its own slides of the same file. pycWB needs H1 and L1, and 20 s
more than it searches.
"""

import math

import pycwb_search
from figures import Comparison, Figure
from harness import Context, Failure, read_rows
from pycwb_search import Job
from real_data import Known, known_events, retimed

MATCH_S = 0.5
RATE_HZ = 1e-3
SLIDES = 50
SHORTEST_FOR_PYCWB_S = 90


def found_by_pycwb(context: Context, event: Known) -> tuple[bool, str]:
    """Whether any of its rankings finds the event at `RATE_HZ`, and that in words."""
    import h5py

    if event.detectors != ["H1", "L1"] or event.seconds < SHORTEST_FOR_PYCWB_S:
        return False, "cannot run"
    channels = {f"{detector}:Strain": event.path for detector in event.detectors}
    path = retimed(context.scratch / event.path.name, channels)
    with h5py.File(path) as file:
        start_gps = int(file["H1:Strain"].attrs["x0"])
    job = Job(path, "Strain", event.rate_hz, start_gps, event.seconds - 2, SLIDES)
    try:
        result = pycwb_search.search(context, job)
    except Failure:
        return False, "fails, or is not installed"
    outcomes = pycwb_search.outcomes(result, result)
    found = any(outcome.recovered([event.gps], MATCH_S, RATE_HZ) for outcome in outcomes)
    return found, "finds it" if found else "misses it"


def compare(context: Context) -> Comparison:
    figures, loud_missed, theirs_missed, strays = [], 0, 0, 0
    for event in known_events()[: 2 if context.quick else None]:
        context.search(event.name, event.path, "--backend", "cpu")
        rows = read_rows(context.scratch / event.name / "events.csv")
        near = [row for row in rows if abs(float(row["time"]) - event.gps) < MATCH_S]
        strays += sum(row["accepted"] == "true" and row not in near for row in rows)
        row = max(near, key=lambda row: float(row["statistic"]), default=None)
        rate_hz = float(row["false_alarm_rate"]) if row and row["accepted"] == "true" else math.inf
        verdict = "missed" if row is None else row["reason"] or f"{rate_hz:.1e} Hz"
        by_pycwb, words = found_by_pycwb(context, event)
        both_ligos = {"H1", "L1"} <= set(event.detectors)
        loud_missed += both_ligos and event.published_snr >= 10 and math.isinf(rate_hz)
        theirs_missed += by_pycwb and rate_hz > RATE_HZ
        figures.append(
            Figure(
                f"SNR of {event.name} in {' '.join(event.detectors)}",
                float(row["snr"]) if row else math.nan,
                f"published {event.published_snr:g}; {verdict}; pycWB {words}",
            )
        )
    figures += [
        Figure("missed, in both LIGOs with a published SNR of 10", loud_missed, "", ("=", 0)),
        Figure(f"missed at {RATE_HZ:g} Hz, of those that pycWB finds", theirs_missed, "", ("=", 0)),
        Figure("other accepted events", strays),
    ]
    return Comparison(figures)
