"""The cost of a campaign's trials, with the paper's waveform and the full-sky method."""

from pathlib import Path

from figures import LINEAR, Comparison, Figure, ratio
from harness import Context, Cost, Failure

SNRS = [5, 6, 7, 8, 10]
NO_FIT = '[search]\nfollow_up = "none"\n'
POPULATION = f"""
[[population]]
name = "wave"
waveform = "sine-gaussian"
frequency = 2825
width = 0.05
snr = {SNRS}
"""


def trials_config(context: Context, trials: int, search: str) -> Path:
    """For `trials` in all, and with the table `search`."""
    path = context.scratch / f"{trials}-trials-{len(search)}.toml"
    path.write_text(f"trials = {trials // len(SNRS)}\n{search}{POPULATION}")
    return path


def background_config(context: Context, seconds: int, search: str) -> Path:
    path = context.scratch / f"{seconds}-seconds-{len(search)}.toml"
    path.write_text(f"background_s = {seconds}\n{search}")
    return path


def run_campaign(context: Context, trials: int, search: str) -> Cost:
    config, out = trials_config(context, trials, search), context.folder("trials")
    cost, _ = context.sphereburst("campaign", config, "--no-report", "--out", out)
    with (out / "trials.csv").open() as table:
        made = sum(1 for _ in table) - 1
    if made != trials:
        raise Failure(f"the campaign made {made} of {trials} trials")
    return cost


def compare(context: Context) -> Comparison:
    trials = 20 if context.quick else 100_000
    few, many = (run_campaign(context, count, NO_FIT) for count in (trials, 10 * trials))
    fitted_trials = max(20, trials // 10)
    fitted = run_campaign(context, fitted_trials, "")
    sizes = f"{10 * trials} trials over {trials}"
    figures = [
        Figure("trials in ten minutes, with no fit", 600 * 10 * trials / many.wall_s),
        Figure("trials in ten minutes, with the fit", 600 * fitted_trials / fitted.wall_s),
        ratio(f"time, {sizes}", many.wall_s, few.wall_s, "s", ("<=", LINEAR)),
        Figure(
            f"peak MB for {10 * trials} trials",
            many.peak_mb,
            f"{few.peak_mb:.0f} for {trials}",
            ("<", 200),
        ),
    ]
    note = f"waves of SNR {SNRS} from random directions, with default settings and no report."
    return Comparison(figures, [note])
