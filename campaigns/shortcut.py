"""Draws the figure of docs/shortcut.md. It needs matplotlib.

sphereburst campaign campaigns/shortcut.toml --out shortcut
sphereburst campaign campaigns/shortcut-glitchy.toml --out shortcut-glitchy
python campaigns/shortcut.py shortcut shortcut-glitchy docs/images/shortcut.svg
"""

import csv
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

POPULATIONS = ["sine-Gaussian 50 ms", "white noise 0.1 s"]
COLOURS = {"full-sky": "#0072b2", "scalar": "#d55e00"}
FOLLOW_UPS = {"none": ("--", "own evidence"), "fit": ("-", "with the fit")}
HIGHEST_RATE_HZ = 1e-3


def draw(axes: Axes, rows: list[dict[str, str]]) -> None:
    for method, colour in COLOURS.items():
        for follow_up, (dashes, words) in FOLLOW_UPS.items():
            own = [r for r in rows if (r["method"], r["search.follow_up"]) == (method, follow_up)]
            rates_hz, snrs, errors = (
                [float(row[name]) for row in own]
                for name in ("false_alarm_rate", "amplitude_50", "amplitude_50_error")
            )
            axes.plot(rates_hz, snrs, dashes, color=colour, label=f"{method}, {words}")
            low, high = (
                [s + side * e for s, e in zip(snrs, errors, strict=True)] for side in (-1, 1)
            )
            axes.fill_between(rates_hz, low, high, color=colour, alpha=0.12, linewidth=0)
    axes.set_xscale("log")
    axes.grid(alpha=0.3)


def main(gaussian: str, glitchy: str, figure: str) -> None:
    plt.rcParams["svg.fonttype"] = "none"
    _, grid = plt.subplots(2, 2, figsize=(9, 6), width_ratios=[3, 2], layout="constrained")
    for column, (folder, noise) in enumerate([(gaussian, "Gaussian"), (glitchy, "glitchy")]):
        with Path(folder, "roc-sensitivity.csv").open() as table:
            rows = [
                row
                for row in csv.DictReader(table)
                if row["ranking"] == "statistic"
                and row["amplitude_50_error"]
                and float(row["false_alarm_rate"]) <= HIGHEST_RATE_HZ
            ]
        for axes, population in zip(grid[:, column], POPULATIONS, strict=True):
            draw(axes, [row for row in rows if row["population"] == population])
            axes.set(title=f"{population}, in {noise} noise", ylabel="SNR at which half are found")
        grid[1, column].set_xlabel("False-alarm rate (Hz)")
    grid[0, 0].legend()
    plt.savefig(figure, metadata={"Date": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
