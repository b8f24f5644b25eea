"""Runs pycWB on an H1-L1 file, and ranks its triggers as sphereburst's are ranked."""

import hashlib
import json
import math
import shutil
import subprocess
import sys
from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from harness import Context, Failure, Word, run

DETECTORS = ["H1", "L1"]
BAND_HZ = (32, 480)
NSIDE = 32
# pycWB works at this rate, and a level has 2**level layers up to half of it.
WORKING_RATE_HZ = 1024
LEVELS = range(4, 8)
# The data that pycWB needs on each side of what it analyses.
EDGE_S = 10
LONGEST_SEGMENT_S = 1200

# pycWB's two coherent SNRs, each with its production cut on the network correlation and with the
# usual later one.
RANKINGS = [(statistic, cut) for statistic in ("rho", "rho_alt") for cut in (0.5, 0.7)]


@dataclass(frozen=True)
class Job:
    data: Path
    channel: str
    rate_hz: int
    # Whole seconds, with the edges.
    start_gps: int
    duration_s: int
    slides: int


@dataclass(frozen=True)
class Outcome:
    """A program's events by one ranking."""

    ranking: str
    # The time and statistic of each unslid event.
    events: list[tuple[float, float]]
    background: list[float]
    background_s: float

    def threshold(self, rate_hz: float) -> float | None:
        """The statistic to beat, unless the background is too sparse to set one."""
        allowed = math.floor(rate_hz * self.background_s)
        loudest_first = sorted(self.background, reverse=True)
        return loudest_first[allowed] if allowed < len(loudest_first) else None

    def recovered(self, times: list[float], within_s: float, rate_hz: float) -> int:
        threshold = self.threshold(rate_hz) or 0.0
        found = [time for time, statistic in self.events if statistic > threshold]
        return sum(any(abs(time - each) < within_s for each in found) for time in times)

    def describe(self, rate_hz: float) -> str:
        threshold = self.threshold(rate_hz)
        if threshold is None:
            return f"any {self.ranking} (its slides do not reach this rate)"
        return f"{self.ranking} above {threshold:.2f}"


def outcomes(unslid: Any, slid: Any) -> list[Outcome]:
    """For each ranking, the events of one of `search`'s results and the background of another."""

    def outcome(statistic: str, cut: float) -> Outcome:
        def passing(result: Any, in_slides: bool) -> list[Any]:
            triggers = [each for each in result["triggers"] if each["net_cc"] > cut]
            return [each for each in triggers if (each["lag_idx"] > 0) == in_slides]

        return Outcome(
            f"{statistic} with net_cc > {cut}",
            [(trigger["time_H1"], trigger[statistic]) for trigger in passing(unslid, False)],
            [trigger[statistic] for trigger in passing(slid, True)],
            slid["slides_s"],
        )

    return [outcome(*ranking) for ranking in RANKINGS]


def settings(job: Job, catalog: Path, frames: Path) -> dict[str, Any]:
    segment_s = min(job.duration_s - 2 * EDGE_S, LONGEST_SEGMENT_S)
    data = {
        "ifo": DETECTORS,
        "refIFO": DETECTORS[0],
        "channelNamesRaw": [f"{detector}:{job.channel}" for detector in DETECTORS],
        "frFiles": [str(frames)] * len(DETECTORS),
        "inRate": job.rate_hz,
        "gps_start": job.start_gps,
        "gps_end": job.start_gps + job.duration_s,
        "segLen": segment_s,
        "segMLS": segment_s,
        "segEdge": EDGE_S,
    }
    shared = {
        "fLow": BAND_HZ[0],
        "fHigh": BAND_HZ[1],
        "levelR": int(math.log2(job.rate_hz // WORKING_RATE_HZ)),
        "l_low": LEVELS[0],
        "l_high": LEVELS[-1],
        "healpix": int(math.log2(NSIDE)),
        "lagSize": job.slides + 1,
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


def search(context: Context, job: Job) -> Any:
    """The `cost` of a run, its `triggers`, its `slides_s`, and whether it was `kept` from before."""
    try:
        release = version("pycwb")
    except PackageNotFoundError as error:
        raise Failure("pycWB is not installed; see benches/requirements.txt") from error
    digest = hashlib.sha256(json.dumps([release, settings(job, Path(), Path())]).encode())
    digest.update(job.data.read_bytes())
    kept = context.keep / f"pycwb-{digest.hexdigest()[:16]}.json" if context.keep else None
    if kept and kept.exists():
        return json.loads(kept.read_text()) | {"kept": True}
    catalog = cross_talk_catalog(context.keep or context.scratch)
    result = search_in(context.folder(f"pycwb-{job.data.stem}"), job, catalog)
    if kept:
        kept.write_text(json.dumps(result))
    return result | {"kept": False}


def search_in(folder: Path, job: Job, catalog: Path) -> dict[str, Any]:
    import pyarrow.parquet

    (folder / "astropy").mkdir(parents=True)
    (folder / "astropy" / "astropy.cfg").write_text(
        "[utils.iers.iers]\nauto_download = False\n[utils.data]\nallow_internet = False\n"
    )
    # pycWB takes a file's span from its name.
    link = folder / f"HL-DATA-{job.start_gps}-{job.duration_s}.h5"
    link.symlink_to(job.data)
    frames, path = folder / "frames.txt", folder / "settings.yaml"
    frames.write_text(f"{link}\n")
    path.write_text(json.dumps(settings(job, catalog, frames)))
    command: list[Word] = [sys.executable, "-m", "pycwb", "run", path, "--work-dir", folder]
    cost, _ = run(*offline(), *command, env={"XDG_CONFIG_HOME": str(folder)})

    def rows(name: str, *columns: str) -> Any:
        table = folder / "catalog" / f"{name}.parquet"
        return pyarrow.parquet.read_table(table, columns=list(columns)).to_pylist()

    lags = rows("progress", "lag_idx", "livetime")
    expected = (job.slides + 1) * math.ceil((job.duration_s - 2 * EDGE_S) / LONGEST_SEGMENT_S)
    if len(lags) != expected:
        raise Failure(f"pycWB finished {len(lags)} of {expected} lags")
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
