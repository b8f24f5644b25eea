"""Whether false-alarm rates hold in real noise, and what its glitches cost in sensitivity."""

import json
import math

from figures import Comparison, Figure, ratio
from harness import Context, Word, merger_file, read_rows
from real_data import ligo_noise, retimed
from versus_pycwb import OPTIONS, START_GPS

RATES_HZ = (1e-2, 3e-3, 1e-3, 3e-4)
DEEP_RATE_HZ = 1e-5
# Every file has its merger at the same place, so two would meet without this.
LAG_S = 3


def unrelated_pairs(context: Context) -> list[Figure]:
    """H1 of each file beside L1 of every other, so that no event can be a wave."""
    events, searched_s = ligo_noise(), 0.0
    rates_hz: list[float] = []
    for step in range(1, 2 if context.quick else len(events)):
        files = [
            retimed(
                context.scratch / f"pair-{index}.h5",
                {"H1:Strain": event.path, "L1:Strain": events[index - step].path},
                {
                    "H1:Strain": START_GPS + 1000 * index,
                    "L1:Strain": START_GPS + 1000 * index + LAG_S,
                },
            )
            for index, event in enumerate(events)
        ]
        context.search("pairs", *files, *OPTIONS, "--threshold", 6, "--slides", 30)
        searched_s += context.record("pairs")["analysed_s"]
        rates_hz += [float(row["false_alarm_rate"]) for row in context.events("pairs")]

    def figure(most_hz: float) -> Figure:
        count, expected = sum(hz <= most_hz for hz in rates_hz), most_hz * searched_s
        name = f"events rated {most_hz:g} Hz or less: excess in Poisson errors"
        excess = (count - expected) / math.sqrt(expected)
        return Figure(name, excess, f"{count} for {expected:.1f}", ("<=", 2))

    return [figure(most_hz) for most_hz in RATES_HZ]


def half_found_at(context: Context, name: str, files: list[Word]) -> dict[str, float]:
    """For each family, the SNR at which half are found at `DEEP_RATE_HZ`."""
    noise = "waveform = 'white-noise'\nfrequency = 150\nbandwidth = 100\nwidth = 0.1"
    families = {
        "sine-Gaussians": (8.5, "frequency = { min = 70, max = 300 }\nwidth = 0.01"),
        "noise bursts": (11.5, noise),
        "mergers": (9.5, f"waveform = 'file'\nfile = '{merger_file('33-30')}'"),
    }
    lines = [
        f"files = {json.dumps([str(file) for file in files])}",
        f"seed = 14\ntrials = {8 if context.quick else 192}\nsky_maps = false\nfloor_margin = 0",
        "[search]\nband_hz = [32, 480]\nbackground_years = 0.06",
    ]
    for family, (middle, keys) in families.items():
        ladder = [round(middle * factor, 2) for factor in (0.8, 0.95, 1.1, 1.3)]
        lines.append(f"[[population]]\nname = '{family}'\n{keys}\nsnr = {ladder}")
    config, out = context.scratch / f"{name}.toml", context.folder(name)
    config.write_text("\n".join(lines))
    context.sphereburst("campaign", config, "--backend", "cpu", "--no-report", "--out", out)
    return {
        row["population"]: float(row["amplitude_50"] or math.nan)
        for row in read_rows(out / "roc-sensitivity.csv")
        if row["ranking"] == "statistic" and float(row["false_alarm_rate"]) == DEEP_RATE_HZ
    }


def compare(context: Context) -> Comparison:
    events = ligo_noise()
    real = half_found_at(context, "real", [event.path for event in events])
    twin = context.simulate("twin", sum(e.seconds for e in events), "--detector", "H1,L1")
    gaussian = half_found_at(context, "gaussian", [twin])
    name = "{}: SNR at 1e-5 Hz in real noise, over Gaussian"
    costs = [ratio(name.format(f), real[f], gaussian[f], "", ("<=", 1.1)) for f in real]
    return Comparison([*unrelated_pairs(context), *costs])
