"""miniGRAIL's rate of one false alarm a century: its cost, its error, and its scatter over seeds."""

import math
import statistics
from pathlib import Path

from figures import Comparison, Figure
from harness import Context, Cost, read_rows
from trials import NO_FIT

LOWEST_HZ = 3e-10
SEEDS = 10


def campaign(context: Context, name: str, text: str) -> tuple[Cost, Path]:
    config, out = context.scratch / f"{name}.toml", context.folder(name)
    config.write_text(f"lowest_false_alarm_rate = {LOWEST_HZ}\n{text}")
    cost, _ = context.sphereburst(
        "campaign", config, "--backend", "cpu", "--no-report", "--out", out
    )
    return cost, out


def lowest(out: Path, ranking: str) -> dict[str, str]:
    return [row for row in read_rows(out / "rates.csv") if row["ranking"] == ranking][-1]


def rate_above(out: Path, column: str, threshold: float) -> tuple[float, float]:
    """In Hz, with its error."""
    blocks: dict[str, float] = {}
    for row in read_rows(out / "tilted.csv"):
        counts = column == "log_evidence" or row["passes_vetoes"] == "true"
        if counts and float(row[column]) >= threshold:
            blocks[row["block"]] = blocks.get(row["block"], 0) + float(row["rate"])
    return sum(blocks.values()), math.hypot(*blocks.values())


def compare(context: Context) -> Comparison:
    size = "tilted_blocks = 64\n" if context.quick else ""
    figures = []
    for name, search, minutes in (("no fit", NO_FIT, 2), ("the fit", "", 10)):
        cost, out = campaign(context, "default", size + search)
        error = float(lowest(out, "statistic")["effective_events"]) ** -0.5
        figures += [
            Figure(f"relative error of the rate, with {name}", error, "", ("<=", 0.2)),
            Figure(f"CPU minutes, with {name}", cost.cpu_s / 60, "", ("<=", minutes)),
        ]
    size = size or "tilted_blocks = 512\n"
    runs = [campaign(context, str(seed), f"{size}seed = {seed + 1}")[1] for seed in range(SEEDS)]
    for ranking, column in (("evidence", "log_evidence"), ("statistic", "statistic")):
        threshold = float(lowest(out, ranking)["threshold"])
        rates, errors = zip(*(rate_above(own, column, threshold) for own in runs), strict=True)
        scatter, stated = statistics.stdev(rates), math.hypot(*errors) / math.sqrt(SEEDS)
        measured = f"{scatter:.2g} / {stated:.2g} Hz, around {statistics.mean(rates):.2g}"
        figures.append(Figure(f"scatter over stated error, {ranking}", scatter / stated, measured))
    note = f"{SEEDS} seeds measure a scatter to a quarter. They have the fit, and {size.strip()}."
    return Comparison(figures, [note])
