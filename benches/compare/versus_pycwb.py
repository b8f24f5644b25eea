"""A whole H1-L1 search, by pycWB and by sphereburst, on the same simulated files.

Each program makes two runs, as analysts do. One has no slides, on noise with injections. The other
is timed: zero lag and the time slides, on the same noise alone, so that no injection can enter
either background. pycWB's first run also fills its Numba and JAX caches for the second.

An injection is recovered at a false-alarm rate if an event near its time is matched or beaten in
that program's own slides no more often than that.
"""

import hashlib
import json
import math
import random
import shutil
import subprocess
import sys
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from figures import Comparison, Figure, ratio
from harness import Context, Cost, Failure, Word, read_rows, run, write_rows

DETECTORS = ["H1", "L1"]
CHANNELS = [f"{detector}:STRAIN" for detector in DETECTORS]
START_GPS = 1_260_000_000
RATE_HZ = 4096
BAND_HZ = (32, 480)
NSIDE = 32
# pycWB works at RATE_HZ / 2**DECIMATION, and a level has 2**level layers up to half of that.
DECIMATION = 2
LEVELS = range(4, 8)
# The data that pycWB needs on each side of what it analyses. sphereburst searches these too.
EDGE_S = 10

INJECTION_STEP_S = 20
SNR_RANGE = (7.0, 16.0)
WAVEFORMS: list[dict[str, Word]] = [
    {"waveform": "sine-gaussian", "frequency": 70, "width": 0.007},
    {"waveform": "sine-gaussian", "frequency": 235, "width": 0.006, "ellipticity": 1},
    {"waveform": "sine-gaussian", "frequency": 153, "width": 0.05, "ellipticity": 0.5},
    {"waveform": "ring-down", "frequency": 250, "width": 0.02, "ellipticity": 1},
    {"waveform": "gaussian", "width": 0.002},
    {"waveform": "white-noise", "frequency": 150, "bandwidth": 100, "width": 0.03},
]
MATCH_S = 0.2
FALSE_ALARM_RATES_HZ = (1e-3, 1e-4)
# Low enough that the slides hold more events than the highest of those rates allows.
LISTING_THRESHOLD = 5.5

# pycWB's two coherent SNRs, each with its production cut on the network correlation and with the
# usual later one. The best of the four counts.
RANKINGS = [(statistic, cut) for statistic in ("rho", "rho_alt") for cut in (0.5, 0.7)]


@dataclass(frozen=True)
class Job:
    duration_s: int
    slides: int
    noise: Path
    injected: Path


@dataclass(frozen=True)
class Outcome:
    """A program's events by one ranking."""

    ranking: str
    # The time and statistic of each event in the injected data.
    events: list[tuple[float, float]]
    background: list[float]
    background_s: float

    def threshold(self, rate_hz: float) -> float | None:
        """The statistic to beat, unless the background is too sparse to set one."""
        allowed = math.floor(rate_hz * self.background_s)
        loudest_first = sorted(self.background, reverse=True)
        return loudest_first[allowed] if allowed < len(loudest_first) else None

    def recovered(self, times: list[float], rate_hz: float) -> int:
        threshold = self.threshold(rate_hz) or 0.0
        found = [time for time, statistic in self.events if statistic > threshold]
        return sum(any(abs(time - each) < MATCH_S for each in found) for time in times)

    def describe(self, rate_hz: float) -> str:
        threshold = self.threshold(rate_hz)
        if threshold is None:
            return f"any {self.ranking} (its slides do not reach this rate)"
        return f"{self.ranking} above {threshold:.2f}"


def injections(duration_s: int) -> list[dict[str, Word]]:
    """Each waveform in turn, on a rising ladder of SNR, from random directions."""
    draw = random.Random(1)
    count = duration_s // INJECTION_STEP_S
    low, high = SNR_RANGE
    return [
        {
            "time": START_GPS + EDGE_S + (index + draw.uniform(0.3, 0.7)) * INJECTION_STEP_S,
            "snr": low + (high - low) * index / (count - 1),
            "psi": draw.uniform(0, math.pi),
            **WAVEFORMS[index % len(WAVEFORMS)],
        }
        for index in range(count)
    ]


def pycwb_settings(job: Job, slides: int, catalog: Path, frames: Path) -> dict[str, Any]:
    data = {
        "ifo": DETECTORS,
        "refIFO": DETECTORS[0],
        "channelNamesRaw": CHANNELS,
        "frFiles": [str(frames)] * len(DETECTORS),
        "inRate": RATE_HZ,
        "gps_start": START_GPS,
        "gps_end": START_GPS + job.duration_s + 2 * EDGE_S,
        "segLen": job.duration_s,
        "segMLS": job.duration_s,
        "segEdge": EDGE_S,
    }
    shared = {
        "fLow": BAND_HZ[0],
        "fHigh": BAND_HZ[1],
        "levelR": DECIMATION,
        "l_low": LEVELS[0],
        "l_high": LEVELS[-1],
        "healpix": int(math.log2(NSIDE)),
        "lagSize": slides + 1,
        "filter_dir": str(catalog.parent),
        "wdmXTalk": catalog.name,
    }
    # The values that pycWB recommends for LIGO's open data. netRHO stays at its lower default, so
    # that the slides hold a background.
    tuning = {
        "analysis": "2G",
        "pattern": 5,
        "Acore": 1.7,
        "subnet": 0.5,
        "subcut": 0.0,
        "Tgap": 0.2,
        "Fgap": 128.0,
        "cfg_gamma": -1.0,
        "LOUD": 300,
    }
    return data | shared | tuning | {"save_cluster": False}


def offline() -> list[str]:
    """A prefix that takes the network away, where the system allows that."""
    prefix = ["unshare", "--map-root-user", "--net"]
    if not shutil.which(prefix[0]):
        return []
    trial = subprocess.run([*prefix, "true"], capture_output=True, check=False)
    return prefix if trial.returncode == 0 else []


def run_pycwb(job: Job, data: Path, slides: int, catalog: Path) -> dict[str, Any]:
    """The cost of one run, its triggers, and the live time of its slides."""
    import pyarrow.parquet

    folder = data.with_name(f"pycwb-{data.stem}")
    (folder / "astropy").mkdir(parents=True)
    (folder / "astropy" / "astropy.cfg").write_text(
        "[utils.iers.iers]\nauto_download = False\n[utils.data]\nallow_internet = False\n"
    )
    # pycWB takes a file's span from its name.
    link = folder / f"HL-SIM-{START_GPS}-{job.duration_s + 2 * EDGE_S}.h5"
    link.symlink_to(data)
    frames = folder / "frames.txt"
    frames.write_text(f"{link}\n")
    settings = folder / "settings.yaml"
    settings.write_text(json.dumps(pycwb_settings(job, slides, catalog, frames)))
    command: list[Word] = [sys.executable, "-m", "pycwb", "run", settings, "--work-dir", folder]
    cost, _ = run(*offline(), *command, env={"XDG_CONFIG_HOME": str(folder)})

    def rows(name: str, *columns: str) -> Any:
        path = folder / "catalog" / f"{name}.parquet"
        return pyarrow.parquet.read_table(path, columns=list(columns)).to_pylist()

    lags = rows("progress", "lag_idx", "livetime")
    if len(lags) != slides + 1:
        raise Failure(f"pycWB finished {len(lags)} of {slides + 1} lags")
    return {
        "cost": asdict(cost),
        "triggers": rows("catalog", "lag_idx", "time_H1", "rho", "rho_alt", "net_cc"),
        "slides_s": sum(lag["livetime"] for lag in lags if lag["lag_idx"] > 0),
    }


def cross_talk_catalog(folder: Path) -> Path:
    """pycWB would download one if it had none. Making it is not counted in its cost."""
    layers = [2**level for level in LEVELS]
    path = folder.resolve() / f"cross-talk-{layers[0]}-{layers[-1]}.xbin"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        run(sys.executable, "-m", "wdm_wavelet.catalog", "--levels", *layers, "--output", path)
    return path


def pycwb_runs(context: Context, job: Job) -> tuple[Any, list[str]]:
    """Both of pycWB's runs, and a note if they were made earlier."""
    kept = context.keep / f"pycwb-{fingerprint(job)}.json" if context.keep else None
    if kept and kept.exists():
        return json.loads(kept.read_text()), [f"pycWB was NOT run now: its side is from {kept}."]
    catalog = cross_talk_catalog(context.keep or context.scratch)
    runs = {
        "injected": run_pycwb(job, job.injected, 0, catalog),
        "noise": run_pycwb(job, job.noise, job.slides, catalog),
    }
    if kept:
        kept.write_text(json.dumps(runs))
    return runs, []


def fingerprint(job: Job) -> str:
    """Changes with anything that pycWB's results depend on."""
    import h5py

    settings = pycwb_settings(job, job.slides, Path(), Path())
    digest = hashlib.sha256(json.dumps([version("pycwb"), settings]).encode())
    with h5py.File(job.injected) as file:
        for channel in CHANNELS:
            digest.update(file[channel][:].tobytes())
    return digest.hexdigest()[:16]


def pycwb_outcome(runs: Any, statistic: str, cut: float) -> Outcome:
    def passing(name: str) -> list[Any]:
        return [trigger for trigger in runs[name]["triggers"] if trigger["net_cc"] > cut]

    return Outcome(
        f"{statistic} with net_cc > {cut}",
        [(trigger["time_H1"], trigger[statistic]) for trigger in passing("injected")],
        [trigger[statistic] for trigger in passing("noise") if trigger["lag_idx"] > 0],
        runs["noise"]["slides_s"],
    )


def run_sphereburst(context: Context, job: Job) -> tuple[Cost, Outcome]:
    resolutions_hz = [RATE_HZ // 2 ** (DECIMATION + 1 + level) for level in LEVELS]
    options: list[Word] = ["--detector", ",".join(DETECTORS), "--backend", "cpu"]
    options += ["--band", *BAND_HZ, "--nside", NSIDE, "--set", f"resolutions_hz={resolutions_hz}"]
    options += ["--threshold", LISTING_THRESHOLD]
    context.search("injected", job.injected, *options, "--slides", 0)
    # The slides made are a prime number less one: 52 for 50, and 6 for 4.
    cost = context.search("noise", job.noise, *options, "--slides", job.slides + 2)
    return cost, Outcome(
        "statistic",
        [(float(row["time"]), float(row["statistic"])) for row in context.events("injected")],
        [float(row["statistic"]) for row in read_rows(context.scratch / "noise" / "slides.csv")],
        context.record("noise")["background"]["duration_s"],
    )


def compare(context: Context) -> Comparison:
    duration_s, slides = (120, 4) if context.quick else (1200, 50)
    rows = injections(duration_s)
    table = write_rows(context.scratch / "waves.csv", rows)
    network: list[Word] = ["--detector", ",".join(DETECTORS), "--rate", RATE_HZ]
    network += ["--start", START_GPS, "--seed", 1]
    padded_s = duration_s + 2 * EDGE_S
    job = Job(
        duration_s,
        slides,
        context.simulate("noise", padded_s, *network),
        context.simulate("injected", padded_s, *network, "--injections", table),
    )
    runs, notes = pycwb_runs(context, job)
    their_cost = Cost(**runs["noise"]["cost"])
    rankings = [pycwb_outcome(runs, *ranking) for ranking in RANKINGS]
    cost, ours = run_sphereburst(context, job)

    figures = [
        ratio("CPU time over pycWB's", cost.cpu_s, their_cost.cpu_s, "s", ("<=", 0.1)),
        ratio("peak memory over pycWB's", cost.peak_mb, their_cost.peak_mb, "MB", ("<=", 0.25)),
        ratio("live time of slides over pycWB's", ours.background_s, rankings[0].background_s, "s"),
    ]
    notes += [
        (
            f"pycWB {version('pycwb')} with its default execution settings and warm compilation "
            f"caches; {duration_s} s of noise and {slides} slides, start-up included. "
            "Its memory is that of its worker alone, without its supervising process."
        ),
        (
            f"{len(rows)} injections of {len(WAVEFORMS)} waveforms at network SNR {SNR_RANGE[0]:g} to "
            f"{SNR_RANGE[1]:g}, in Gaussian noise. The best of {len(RANKINGS)} rankings counts for "
            "pycWB, without its trained classifier."
        ),
    ]
    times = [float(str(row["time"])) for row in rows]
    for rate_hz in FALSE_ALARM_RATES_HZ:
        theirs = max(rankings, key=lambda outcome: outcome.recovered(times, rate_hz))
        found, their_found = ours.recovered(times, rate_hz), theirs.recovered(times, rate_hz)
        name = f"injections recovered at {rate_hz:.0e} Hz, less pycWB's"
        measured = f"{found} - {their_found} of {len(times)}"
        figures.append(Figure(name, found - their_found, measured, (">=", 0)))
        notes.append(
            f"at {rate_hz:.0e} Hz, sphereburst takes {ours.describe(rate_hz)}, "
            f"and pycWB {theirs.describe(rate_hz)}."
        )
    return Comparison(figures, notes)
