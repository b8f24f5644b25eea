"""The cost of a campaign's trials, with the paper's waveform and the full-sky method."""

from functools import partial

from figures import LINEAR, Comparison, Figure, ratio
from harness import Context, Cost, Failure, read_rows

CONFIG = """\
detector = "minigrail"
methods = ["full-sky"]
trials = {trials}

[[population]]
name = "wave"
waveform = "sine-gaussian"
frequency = 2825
width = 0.05
snr = [{snr}]
"""
# Loud enough that every trial is found, and so pays for its reconstruction.
SNR = 15


def run_campaign(context: Context, trials: int) -> Cost:
    config = context.scratch / f"{trials}.toml"
    config.write_text(CONFIG.format(trials=trials, snr=SNR))
    out = context.folder(f"{trials}-trials")
    cost, _ = context.sphereburst("campaign", config, "--no-report", "--out", out)
    made = len(read_rows(out / "trials.csv"))
    if made != trials:
        raise Failure(f"the campaign made {made} of {trials} trials")
    return cost


def compare(context: Context) -> Comparison:
    trials, duration_s = (20, 64) if context.quick else (1000, 1024)
    data = context.simulate("noise", duration_s)
    costs = context.best(
        {
            "search": partial(context.search, "search", data),
            "few": partial(run_campaign, context, trials),
        },
        rounds=2,
    )
    few, many = costs["few"], run_campaign(context, 10 * trials)
    trial_ms = 1e3 * many.cpu_s / (10 * trials)
    second_ms = 1e3 * costs["search"].cpu_s / duration_s
    sizes = f"{10 * trials} trials over {trials}"
    figures = [
        ratio("CPU time of a trial over 1 s of recording", trial_ms, second_ms, "ms", ("<=", 8)),
        Figure("trials in ten minutes", 600 * 10 * trials / many.wall_s),
        ratio(f"time, {sizes}", many.wall_s, few.wall_s, "s", ("<=", LINEAR)),
        Figure(
            f"peak MB for {10 * trials} trials",
            many.peak_mb,
            f"{few.peak_mb:.0f} for {trials}",
            ("<", 1000),
        ),
    ]
    note = f"waves of SNR {SNR} from random directions, with default settings and no report."
    return Comparison(figures, [note])
