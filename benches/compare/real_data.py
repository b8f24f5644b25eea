"""The public strain around known events, which the tests find too."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from harness import HERE, Failure, read_rows


@dataclass(frozen=True)
class Known:
    """A row of the folder's events.csv."""

    name: str
    path: Path
    gps: float
    detectors: list[str]
    seconds: int
    rate_hz: int
    published_snr: float
    # Its glitches were cut out.
    cleaned: bool


def known_events() -> list[Known]:
    folder = Path(os.environ.get("SPHEREBURST_TEST_DATA", HERE.parents[2] / "shared")) / "events"
    if not folder.is_dir():
        raise Failure(f"there is no folder {folder}; set SPHEREBURST_TEST_DATA")
    return [
        Known(
            row["name"],
            folder.resolve() / f"{row['name']}.h5",
            float(row["gps"]),
            row["detectors"].split(),
            int(row["seconds"]),
            int(row["rate_hz"]),
            float(row["published_snr"] or math.nan),
            row["cleaned"] == "true",
        )
        for row in read_rows(folder / "events.csv")
    ]


def ligo_noise() -> list[Known]:
    """The files of H1 and L1 at 1024 Hz that still have their glitches."""
    pairs = [event for event in known_events() if event.detectors == ["H1", "L1"]]
    return [event for event in pairs if event.rate_hz == 1024 and not event.cleaned]


def retimed(
    path: Path, channels: dict[str, Path], starts_gps: dict[str, int] | None = None
) -> Path:
    """Copies each channel from its file to start when it is told, or else at its first whole second."""
    import h5py

    with h5py.File(path, "w") as out:
        for name, source in channels.items():
            with h5py.File(source) as file:
                samples, attributes = file[name][:], dict(file[name].attrs)
            if starts_gps is None:
                first_gps, rate_hz = attributes["x0"], round(1 / attributes["dx"])
                skipped = round((math.ceil(first_gps) - first_gps) * rate_hz)
                samples = samples[skipped:][: len(samples) - rate_hz]
                attributes["x0"] = float(math.ceil(first_gps))
            else:
                attributes["x0"] = float(starts_gps[name])
            out.create_dataset(name, data=samples).attrs.update(attributes)
    return path
