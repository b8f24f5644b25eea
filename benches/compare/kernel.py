"""A sphere's brute-force sky scan, beside NumPy's matrix product and pycWB's sky kernel."""

import json
from typing import Any

from figures import Comparison, Figure, Target, ratio
from harness import Context, run_peer

UNIT = "million pixel-directions/s"


def compare(context: Context) -> Comparison:
    milliseconds = 1 if context.quick else 1500
    _, output = context.sphereburst(
        "--threads", 2, "bench", "--json", "--milliseconds", milliseconds
    )
    report = json.loads(output)
    problem = next(each for each in report["problems"] if each["name"] == "sphere, exhaustive")
    runs = {(run["backend"], run["threads"]): run for run in problem["runs"]}
    simd = rate(runs["cpu", 1])

    pixels = problem["pixels"] // (50 if context.quick else 1)
    numpy = run_peer("numpy_scan.py", pixels, problem["directions"])
    pycwb = run_peer("pycwb_scan.py", problem["directions"], 1 if context.quick else 5)
    targets: dict[str, Target] = {
        "AVX-512": (">=", 0.8),
        "AVX2": (">=", 0.75),
        "NEON": (">=", 0.75),
    }
    figures = [
        ratio("SIMD over NumPy's sgemm and max", simd, rate(numpy), UNIT, (">=", 2.5)),
        *(
            Figure(f"share of the core's FMA peak, {name}", share, "", targets.get(name))
            for name, share in report["shares_of_fma_peak"]
        ),
        ratio("two threads over one", rate(runs["cpu", 2]), simd, UNIT, (">=", 1.8)),
        ratio("SIMD over the f64 reference", simd, rate(runs["reference", 1]), UNIT, (">=", 8)),
        ratio("SIMD over pycWB's sky kernel", simd, rate(pycwb), UNIT),
    ]
    notes = [
        (
            f"{problem['pixels']} pixels and {problem['directions']} directions; SIMD is "
            f"{report['instruction_set']}, and every side has one thread unless more are named."
        ),
        (
            f"NumPy runs {numpy['blas']}, in the fastest of {numpy['tilings']} tilings "
            f"({numpy['tiling']}). It is handed the features, and does not find the best direction."
        ),
        (
            "pycWB's kernel, with five channels and no delays, computes eleven maps: more work than "
            "a bare likelihood."
        ),
    ]
    gpus = [run for run in problem["runs"] if run["backend"] == "gpu"]
    for gpu in gpus:
        name = f"{kind(gpu)} over SIMD on two threads"
        target: Target | None = (">=", 1 / 12) if gpu["software_gpu"] else None
        figures.append(ratio(name, rate(gpu), rate(runs["cpu", 2]), UNIT, target))
        notes.append(f"the {kind(gpu)} is {gpu['adapter']}.")
    if all(gpu["software_gpu"] for gpu in gpus):
        notes.append("no hardware GPU was measured.")
    return Comparison(figures, notes)


def rate(run: Any) -> float:
    return float(run["pixel_directions_per_s"]) / 1e6


def kind(gpu: Any) -> str:
    return "software GPU" if gpu["software_gpu"] else "GPU"
