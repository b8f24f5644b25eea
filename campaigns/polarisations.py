"""Compares a campaign's choice of polarisation with that of an ideal estimator.

    sphereburst campaign campaigns/polarisations.toml --out polarisations
    sphereburst model --out model
    python campaigns/polarisations.py polarisations model

The ideal estimator is told the waveform, its time, its SNR and how each population is drawn. It
integrates over the direction, the polarisation and the phase, with the full noise matrix of the six
currents. It meets the campaign's waves in noise of its own, and shares no code with the search.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e, logsumexp

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

FAMILIES = ("tensor", "vector", "scalar")
FREQUENCY_HZ, WIDTH_S, SNR = 2825.0, 0.05, 30.0
# The integral has this many points for each of the waves' posteriors, in each of a few rounds.
COARSE, FINE, ROUNDS, DRAWS = 100_000, 4000, 3, 3


def mode_weight(model: Path) -> Complex:
    """The inverse noise matrix of h0…h5, averaged over the waveform's spectrum."""
    response, noise = (
        np.genfromtxt(model / name, delimiter=",", names=True)
        for name in ("response.csv", "noise-matrix.csv")
    )

    def entry(table: NDArray[np.void], name: str) -> Complex:
        return np.asarray(table[f"{name}_re"] + 1j * table[f"{name}_im"])

    def cross(j: int, k: int) -> Complex:
        return entry(noise, f"I{j}_I{k}") if j <= k else entry(noise, f"I{k}_I{j}").conj()

    six = range(6)
    gains = np.array([[entry(response, f"I{k}_h{m}") for m in six] for k in six]).transpose(2, 0, 1)
    spectra = np.array([[cross(j, k) for k in six] for j in six]).transpose(2, 0, 1)
    weights = gains.conj().transpose(0, 2, 1) @ np.linalg.solve(spectra, gains)
    power = np.exp(-((2 * np.pi * WIDTH_S * (response["frequency"] - FREQUENCY_HZ)) ** 2))
    return np.asarray(np.tensordot(power / power.sum(), weights, 1))


def signals(family: str, points: Real, root: Complex) -> Complex:
    """Whitened unit signals for rows of cos θ, φ, ψ and ellipticity."""
    z, phi, psi, ellipticity = points.T
    s = np.sqrt(1 - z**2)
    n = np.array([s * np.cos(phi), s * np.sin(phi), z])
    south = np.array([z * np.cos(phi), z * np.sin(phi), -s])
    east = np.array([-np.sin(phi), np.cos(phi), 0 * z])
    u, v = south * np.cos(psi) + east * np.sin(psi), east * np.cos(psi) - south * np.sin(psi)

    def both(a: Real, b: Real) -> Real:
        return np.asarray(a[:, None] * b + b[:, None] * a)

    if family == "tensor":
        h = (both(u, u) - both(v, v)) / 2 + 1j * ellipticity * both(u, v)
    elif family == "vector":
        h = both(u, n) + 1j * ellipticity * both(v, n)
    else:
        h = (both(u, u) + both(v, v)) / 2 + 0j
    trace = h[0, 0] + h[1, 1] + h[2, 2]
    quadrupole = [(3 * h[2, 2] - trace) / 3**0.5, 2 * h[0, 2], 2 * h[1, 2], h[0, 0] - h[1, 1]]
    modes = np.array([*quadrupole, 2 * h[0, 1], trace * 15**0.5 / 3])
    white = root @ modes
    return np.asarray(white / np.linalg.norm(white, axis=0))


LOW, HIGH = np.array([-1, 0, 0, -1.0]), np.array([1, 2 * np.pi, np.pi, 1.0])


def log_likelihood(data: Complex, templates: Complex) -> Real:
    """With the phase integrated out, up to a constant."""
    overlap = SNR * np.abs(data.conj() @ templates)
    return np.asarray(np.log(i0e(overlap)) + overlap)


def log_evidence(
    family: str,
    data: Complex,
    coarse: tuple[Real, Complex],
    root: Complex,
    rng: np.random.Generator,
) -> float:
    """By importance sampling from boxes around the best points so far."""
    points, templates = coarse
    heights = log_likelihood(data, templates)
    centres = points[np.argsort(heights)[-100:]]
    half = np.array([0.07, 0.12, 0.07, 0.1])
    for _ in range(ROUNDS):
        points = centres[rng.integers(100, size=FINE)] + half * rng.uniform(-1, 1, (FINE, 4))
        points[:, 1:3] %= HIGH[1:3]
        points = points[((points > LOW) & (points < HIGH)).all(axis=1)]
        inside = np.ones((len(points), 100), bool)
        for axis in range(4):
            apart = np.abs(points[:, axis, None] - centres[:, axis])
            inside &= (np.minimum(apart, HIGH[axis] - apart) if axis in (1, 2) else apart) <= half[
                axis
            ]
        density = np.maximum(inside.sum(axis=1), 1) / 100 / np.prod(2 * half / (HIGH - LOW))
        terms = log_likelihood(data, signals(family, points, root)) - np.log(density * FINE)
        centres = points[rng.choice(len(points), 100, p=np.exp(terms - logsumexp(terms)))]
    return float(logsumexp(terms))


def main(campaign: Path, model: Path) -> None:
    weight = mode_weight(model)
    root = np.linalg.cholesky(weight / np.abs(weight).max()).conj().T
    rng = np.random.default_rng(17)
    points = rng.uniform(LOW, HIGH, (COARSE, 4))
    coarse = {family: (points, signals(family, points, root)) for family in FAMILIES}
    with (campaign / "trials.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    print("population trials search ideal")
    for family in FAMILIES:
        own = [row for row in rows if row["population"] == family]
        right = 0
        for row in own:
            names = ("theta", "phi", "psi", "ellipticity")
            truth = np.array([[float(row[f"true_{name}"]) for name in names]])
            truth[0, 0] = np.cos(truth[0, 0])
            for _ in range(DRAWS):
                noise = rng.normal(size=6) + 1j * rng.normal(size=6)
                data = SNR * signals(family, truth, root)[:, 0] + noise
                each = [log_evidence(f, data, coarse[f], root, rng) for f in FAMILIES]
                right += FAMILIES[int(np.argmax(each))] == family
        picked = np.mean([row["polarisation"] == family for row in own])
        print(f"{family} {len(own)} {picked:.3f} {right / DRAWS / len(own):.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
