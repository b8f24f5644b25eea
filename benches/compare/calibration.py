"""Spheres that are not their model: the search before and after `calibrate`, and its cost."""

import json
import math
import random
import statistics
from pathlib import Path

from figures import Comparison, Figure, ratio
from harness import Context, Word, read_rows

MODES_HZ = [2879, 2872, 2850, 2741, 2738]
TRANSDUCERS_HZ = [2863, 2863, 2850, 2850, 2878, 2878]
NOMINAL_FALSE_ALARMS_HZ = 1e-3
WAVES = """
[[population]]
name = "waves"
frequency = { min = 2700, max = 2950 }
width = { min = 0.003, max = 0.05 }
ellipticity = "random"
"""
NETWORK = """
detector = { kind = "network", members = ["H1", "L1", "V1"]%s }
[search]
band_hz = [32, 512]
[[population]]
name = "waves"
frequency = { min = 70, max = 300 }
q = 9
ellipticity = "random"
snr = [100]
calibration_amplitude = 0.05
calibration_phase = 0.05
"""
SPHERE = (
    '{ base = "minigrail", name = "%s", orientation = { x_azimuth_deg = 0 }, '
    "site = { latitude_deg = %s, longitude_deg = %s } }"
)

Rows = list[dict[str, str]]


def drawn_sphere(path: Path, seed: int) -> dict[str, float]:
    """Writes miniGRAIL with frequencies up to 5 Hz and gains up to 10% off, and returns them."""
    rng = random.Random(seed)
    modes = [hz + rng.uniform(-5, 5) for hz in MODES_HZ]
    values = {}
    for number, hz in enumerate(TRANSDUCERS_HZ):
        values[f"transducers.{number}.frequency_hz"] = hz + rng.uniform(-5, 5)
        values[f"transducers.{number}.gain"] = rng.uniform(0.9, 1.1)
    lines = [f"{key} = {value}\n" for key, value in values.items()]
    head = f'format = 1\nbase = "minigrail"\nmodes.quadrupole.frequencies_hz = {modes}\n'
    path.write_text(head + "".join(lines))
    return values | {f"modes.quadrupole.frequencies_hz.{n}": hz for n, hz in enumerate(modes)}


def errors(folder: Path, truth: dict[str, float]) -> list[tuple[str, float, float]]:
    """Each value's key, how far it is off, and its stated error. Gains count against their mean."""
    fitted = json.loads((folder / "calibration.json").read_text())["values"]
    fitted = [own for own in fitted if own["key"] in truth]
    gains = [own for own in fitted if own["key"].endswith("gain")]
    common = statistics.geometric_mean(own["value"] / truth[own["key"]] for own in gains)
    for own in gains:
        own["value"] /= common
    return [(own["key"], own["value"] - truth[own["key"]], own["error"]) for own in fitted]


def campaign(context: Context, text: str) -> Path:
    config, out = context.scratch / "campaign.toml", context.folder("campaign")
    config.write_text(text)
    context.sphereburst("campaign", config, "--backend", "cpu", "--no-report", "--out", out)
    return out


def trials(context: Context, text: str) -> Rows:
    return read_rows(campaign(context, text) / "trials.csv")


def coverage(name: str, rows: Rows, is_target: bool) -> list[Figure]:
    levels = [float(row["credible_level"] or 1) for row in rows]
    held, name = statistics.mean(level < 0.9 for level in levels), f"90% regions hold, {name}"
    if not is_target:
        return [Figure(name, held, f"of {len(rows)}")]
    return [
        Figure(name, held, f"of {len(rows)}", (">=", 0.85)),
        Figure(name, held, f"of {len(rows)}", ("<=", 0.95)),
    ]


def median_error(rows: Rows) -> float:
    return statistics.median(float(row["direction_error"] or math.pi) for row in rows)


def spheres(context: Context) -> list[Figure]:
    draws, noise_s, count = (1, 32, 2) if context.quick else (5, 300, 128)
    band: list[Word] = ["--band", 2688, 2976] if context.quick else []
    cpu_s, found, false_alarms, warned = [], [], 0, 0
    calibrated: Rows = []
    ideal: Rows = []
    for seed in range(draws):
        file, folder = context.scratch / "true.toml", context.folder("fitted")
        truth = drawn_sphere(file, seed)
        noise = context.simulate("noise", noise_s, "--detector", file, "--seed", seed)
        context.search("search", noise, "--backend", "cpu", *band)
        false_alarms += len(context.events("search"))
        warned += any("calibrate" in text for text in context.record("search")["warnings"])
        cpu_s.append(context.sphereburst("calibrate", noise, "--out", folder, *band)[0].cpu_s)
        found += errors(folder, truth)
        rest = f"seed = {seed}\ntrials = {count}\n{WAVES}snr = [100]"
        both = 'detector = "fitted/detector.toml"\ntrue_detector = "true.toml"\n'
        calibrated += trials(context, both + ('route = "band"\n' if context.quick else "") + rest)
        ideal += trials(context, f'detector = "true.toml"\n{rest}')

    def worst(word: str) -> float:
        return max(abs(off) for key, off, _ in found if word in key)

    nominal = NOMINAL_FALSE_ALARMS_HZ * draws * noise_s
    pulls = math.sqrt(statistics.mean((off / error) ** 2 for _, off, error in found))
    accepted = statistics.mean(row["accepted"] == "true" for row in calibrated)
    errors_rad = median_error(calibrated), median_error(ideal)
    return [
        ratio("false alarms over the nominal ones", false_alarms, nominal, "events", ("<=", 2)),
        ratio("searches that warn", warned, draws, "", ("=", 1)),
        Figure(f"most CPU seconds to calibrate on {noise_s} s", max(cpu_s), "", ("<", 60)),
        Figure("worst frequency, in Hz", worst("frequenc"), "", ("<", 0.1)),
        Figure("worst relative gain", worst("gain"), "", ("<", 0.01)),
        Figure("scatter over stated error", pulls, f"{len(found)} values", ("<", 1.3)),
        Figure("accepted at SNR 100", accepted, f"of {len(calibrated)}", (">=", 0.93)),
        ratio("median direction error over the true model's", *errors_rad, "rad", ("<=", 1.25)),
        *coverage("calibrated sphere", calibrated, True),
    ]


def trial_ms(context: Context, detector: str) -> float:
    count = 2 if context.quick else 128
    out = campaign(context, f"detector = {detector}\ntrials = {count}\n{WAVES}snr = [30]")
    return 1e3 * sum(float(row["cpu_s"]) for row in read_rows(out / "cost.csv")) / count


def compare(context: Context) -> Comparison:
    figures, size = spheres(context), f"trials = {2 if context.quick else 500}"
    stated = ", calibration = { amplitude = 0.05, phase_rad = 0.05 }"
    figures += coverage("H1, L1 and V1", trials(context, size + NETWORK % stated), True)
    figures += coverage("the same, errors unstated", trials(context, size + NETWORK % ""), False)
    pair = [SPHERE % ("leiden", 52.16, 4.46), SPHERE % ("saopaulo", -23.56, -46.73)]
    two = trial_ms(context, f'{{ kind = "network", members = [{", ".join(pair)}] }}')
    one = trial_ms(context, '"minigrail"')
    figures.append(ratio("a trial of two spheres over one's", two, one, "ms", ("<", 10)))
    note = "frequencies are up to 5 Hz off and gains up to 10%; interferometers 5% and 0.05 rad."
    return Comparison(figures, [note])
