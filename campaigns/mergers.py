"""Writes the three mergers of pair.toml and network.toml beside this file. It needs LALSuite."""

from pathlib import Path

import lal
import lalsimulation
import numpy as np

RATE_HZ = 4096
INCLINATION = 0.5
# The masses in suns, and the frequency from which the waveform is at full strength.
MERGERS = [(33, 30, 20.0), (15, 8, 28.0), (8, 6, 35.0)]


def write(heavy: int, light: int, first_hz: float) -> None:
    no_spins = [0.0] * 6
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *(heavy * lal.MSUN_SI, light * lal.MSUN_SI, *no_spins),
        *(1e9 * lal.PC_SI, INCLINATION, 0.0, 0.0, 0.0, 0.0),
        *(1 / RATE_HZ, first_hz, first_hz, None, lalsimulation.IMRPhenomD),
    )
    strain = np.column_stack([plus.data.data, cross.data.data])
    amplitude = np.hypot(*strain.T)
    first, *_, last = np.flatnonzero(amplitude > 1e-3 * amplitude.max())
    rows = np.column_stack([np.arange(last - first) / RATE_HZ, strain[first:last]])
    path = Path(__file__).with_name(f"merger-{heavy}-{light}.csv")
    np.savetxt(path, rows, ["%.9f", "%.5e", "%.5e"], ",", header="time,hplus,hcross", comments="")


if __name__ == "__main__":
    for merger in MERGERS:
        write(*merger)
