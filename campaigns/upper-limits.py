"""Measures how often a window's upper limit covers the wave that is in it.

    python campaigns/upper-limits.py 100 1.5e-21

Each experiment simulates a wave of that hrss in 24 s of miniGRAIL, and searches its place and time.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

OPTIONS = "--window 11 13 --settings settings.toml --band 2752 2880 --no-report --overwrite"
SETTINGS = "limit_trials = 39\nlimit_waveforms = [{ frequency = 2825, width = 0.05 }]\n"


def upper_limit(seed: int, hrss: float, folder: Path) -> float:
    rng = np.random.default_rng(seed)
    theta, phi = np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
    psi, ellipticity = rng.uniform(0, np.pi), rng.uniform(-1, 1)
    (folder / "settings.toml").write_text(SETTINGS)
    (folder / "wave.csv").write_text(
        "time,frequency,width,hrss,theta,phi,psi,ellipticity\n"
        f"{rng.uniform(11.5, 12.5)},2825,0.05,{hrss},{theta},{phi},{psi},{ellipticity}\n"
    )
    for command in (
        f"simulate --duration 24 --start 0 --seed {seed} --injections wave.csv --out run.h5",
        f"search run.h5 --theta {theta} --phi {phi} {OPTIONS} --out found",
    ):
        subprocess.run(
            ["sphereburst", *command.split()], cwd=folder, check=True, capture_output=True
        )
    with (folder / "found/upper-limits.csv").open(newline="") as file:
        return float(next(csv.DictReader(file))["hrss_90"] or "inf")


def main(experiments: int, strains: list[float]) -> None:
    print("hrss experiments covered median_limit")
    with tempfile.TemporaryDirectory() as folder:
        for index, hrss in enumerate(strains):
            seeds = range(index * experiments, (index + 1) * experiments)
            limits = np.array([upper_limit(seed, hrss, Path(folder)) for seed in seeds])
            print(hrss, experiments, (limits >= hrss).sum(), f"{np.median(limits):.3g}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), [float(word) for word in sys.argv[2:]])
