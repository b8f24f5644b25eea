"""Writes the waveforms of the campaigns beside this file. It needs LALSuite."""

from dataclasses import dataclass
from pathlib import Path

import lal
import lalsimulation
import numpy as np
from numpy.typing import NDArray

RATE_HZ = 4096


@dataclass(frozen=True)
class Merger:
    """`first_hz` is the frequency from which the waveform is at full strength."""

    suns: tuple[int, int]
    first_hz: float
    model: str = "IMRPhenomD"
    inclination: float = 0.5
    spins: tuple[float, ...] = (0.0,) * 6


MERGERS = [
    Merger((33, 30), 20.0),
    Merger((15, 8), 28.0),
    Merger((8, 6), 35.0),
    Merger((14, 8), 28.0, "IMRPhenomXAS", spins=(0.0, 0.0, 0.6, 0.0, 0.0, 0.3)),
    Merger((36, 22), 20.0, "IMRPhenomXPHM", 1.0, (0.6, 0.0, 0.2, 0.0, 0.4, 0.0)),
    Merger((30, 6), 24.0, "IMRPhenomXPHM", 1.2),
    Merger((25, 20), 22.0, "SEOBNRv4", np.pi / 2),
]


def write(merger: Merger) -> None:
    heavy, light = merger.suns
    model = lalsimulation.GetApproximantFromString(merger.model)
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *(heavy * lal.MSUN_SI, light * lal.MSUN_SI, *merger.spins),
        *(1e9 * lal.PC_SI, merger.inclination, 0.0, 0.0, 0.0, 0.0),
        *(1 / RATE_HZ, merger.first_hz, merger.first_hz, None, model),
    )
    strain = np.column_stack([plus.data.data, cross.data.data])
    amplitude = np.hypot(*strain.T)
    first, *_, last = np.flatnonzero(amplitude > 1e-3 * amplitude.max())
    save(f"merger-{heavy}-{light}", strain[first:last])


def write_supernova() -> None:
    """Noise along a mode that rises from 250 Hz. Its h× has 3/4 of the amplitude of its h₊."""
    rng, time_s = np.random.default_rng(1), np.arange(RATE_HZ // 2) / RATE_HZ
    band = np.exp(-0.5 * (np.fft.fftfreq(len(time_s), 1 / RATE_HZ) / 20) ** 2)
    noise = np.fft.ifft(band * (rng.normal(size=(2, len(time_s), 2)) @ [1, 1j]))
    mode = np.exp(2j * np.pi * (250 + 600 * time_s) * time_s) * np.sin(2 * np.pi * time_s)
    strain = (noise * mode).real.T
    save("supernova", 1e-21 * strain / np.linalg.norm(strain, axis=0) * [1, 0.75])


def save(name: str, strain: NDArray[np.float64]) -> None:
    rows = np.column_stack([np.arange(len(strain)) / RATE_HZ, strain])
    path = Path(__file__).with_name(f"{name}.csv")
    np.savetxt(path, rows, ["%.9f", "%.5e", "%.5e"], ",", header="time,hplus,hcross", comments="")


if __name__ == "__main__":
    for merger in MERGERS:
        write(merger)
    write_supernova()
