"""Writes the tables of an invented detector with eight channels, and a campaign for it.

    python campaigns/eight-channels.py eight
    sphereburst campaign eight/campaign.toml --out eight/results

Eight resonances near 1 kHz each couple to a random mix of the five quadrupole modes, and each
channel reads a random mix of the resonances. Their thermal noise correlates the channels.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

DETECTOR = """format = 1
kind = "measured"
name = "eight"
band_hz = [872, 1128]
sample_rate_hz = 4096
response_file = "response.csv"
noise_file = "noise-matrix.csv"
"""
CAMPAIGN = """format = 1
detector = "eight.toml"
route = "recording"
seed = 17
trials = 400
background_s = 2400

[[population]]
name = "waves"
frequency = { min = 940, max = 1060 }
width = 0.02
ellipticity = "random"
snr = [12, 30]
"""


def write(
    path: Path, f_hz: NDArray[np.float64], entries: dict[str, NDArray[np.complex128]]
) -> None:
    names = [f"{name}_{part}" for name in entries for part in ("re", "im")]
    columns = [part for entry in entries.values() for part in (entry.real, entry.imag)]
    header = ",".join(["frequency", *names])
    np.savetxt(path, np.transpose([f_hz, *columns]), delimiter=",", header=header, comments="")


def main(folder: Path) -> None:
    rng = np.random.default_rng(8)
    f_hz = np.arange(840, 1160.1, 0.5)
    centres_hz, widths_hz = np.linspace(930, 1070, 8), rng.uniform(4, 12, 8)
    lorentzians = 1 / (1 + 1j * (f_hz[:, None] - centres_hz) / widths_hz)
    readout = (rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))) * lorentzians[:, None]
    response = 1e12 * readout @ rng.normal(size=(8, 5))
    noise = 1e-18 * (readout @ readout.conj().transpose(0, 2, 1) + 0.1 * np.eye(8))
    folder.mkdir(exist_ok=True)
    modes = {f"I{k}_h{m}": response[:, k, m] for k in range(8) for m in range(5)}
    pairs = {f"I{j}_I{k}": noise[:, j, k] for j in range(8) for k in range(j, 8)}
    write(folder / "response.csv", f_hz, modes)
    write(folder / "noise-matrix.csv", f_hz, pairs)
    (folder / "eight.toml").write_text(DETECTOR)
    (folder / "campaign.toml").write_text(CAMPAIGN)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
