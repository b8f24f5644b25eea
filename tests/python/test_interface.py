"""Programs written for the packages of releases 0.1.0 and 0.2.0 keep working."""

import csv
import dataclasses
import inspect
import json

import pytest
import sphereburst
from conftest import ROOT


def released_search(
    data, detector=None, *, rate_hz=None, start=None, read=None, threads=None, **settings
): ...


def released_simulate(
    detector,
    duration_s,
    *,
    injections=None,
    seed=0,
    start=None,
    rate_hz=None,
    noise=True,
    threads=None,
): ...


def released_campaign(config, out, *, overwrite=False, backend=None, gpu=None, threads=None): ...


def released_results(
    *,
    events,
    sky_maps,
    waveforms,
    analysed,
    left_out,
    channels_lost,
    settings,
    background_s=0.0,
    p_value=None,
    window=None,
): ...


CALLS = {
    "search": released_search,
    "simulate": released_simulate,
    "campaign": released_campaign,
    "report": lambda folder: ...,
    "Detector": lambda spec: ...,
    "Detector.response_matrix": lambda self, frequency_hz: ...,
    "Detector.current_noise_matrix": lambda self, frequency_hz: ...,
    "Detector.transfer_matrix": lambda self, frequency_hz: ...,
    "Detector.mode_noise_matrix": lambda self, frequency_hz: ...,
    "Simulation": lambda *, detector, start, rate_hz, channels, injections: ...,
    "Simulation.to_gwpy": lambda self: ...,
    "SearchResults": released_results,
}
EXCEPTIONS = {
    "Error": [Exception],
    "InputError": [sphereburst.Error, ValueError],
    "GpuError": [sphereburst.Error, RuntimeError],
    "DataWarning": [UserWarning],
}


def breaks(old, new):
    """The parameters that a call written for `old` would get wrong in `new`."""
    old, new = (inspect.signature(call).parameters for call in (old, new))
    found = []
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if was.kind is was.VAR_KEYWORD:
            kept = any(other.kind is was.kind for other in new.values())
        elif was.kind is was.KEYWORD_ONLY:
            kept = now is not None and now.kind in (was.kind, was.POSITIONAL_OR_KEYWORD)
        else:
            kept = now is not None and (now.kind, list(new).index(name)) == (was.kind, place)
        if not kept or (was.default is not was.empty and now.default != was.default):
            found.append(name)
    for name, now in new.items():
        gathers = now.kind in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
        if name not in old and now.default is now.empty and not gathers:
            found.append(name)
    return found


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, d=2, *, c=None, e=3, **rest: ..., []),
        (lambda a, b=2, *, c=None, **rest: ..., ["b"]),
        (lambda a, d=2, b=1, *, c=None, **rest: ..., ["b"]),
        (lambda a, b=1, *, c, d, **rest: ..., ["c", "d"]),
        (lambda z=0, b=1: ..., ["a", "c", "rest"]),
    ],
)
def test_the_check_tells_a_break_from_an_addition(new, broken):
    assert breaks(lambda a, b=1, *, c=None, **rest: ..., new) == broken


@pytest.mark.parametrize("name", CALLS)
def test_a_released_call_is_still_taken(name):
    call = sphereburst
    for part in name.split("."):
        call = getattr(call, part)
    assert breaks(CALLS[name], call) == []


def test_the_released_names_are_still_there():
    assert {*(name.split(".")[0] for name in CALLS), *EXCEPTIONS, "Table"} <= {*sphereburst.__all__}
    for name, bases in EXCEPTIONS.items():
        assert all(issubclass(getattr(sphereburst, name), base) for base in bases)
    for name in ("Simulation", "SearchResults"):
        fields = {field.name for field in dataclasses.fields(getattr(sphereburst, name))}
        assert fields >= {*inspect.signature(CALLS[name]).parameters}
    assert "upper_limits" in inspect.signature(sphereburst.SearchResults).parameters
    detector = sphereburst.Detector("H1,L1")
    assert (detector.name, len(detector.channels)) == ("H1,L1", 2)
    assert isinstance(sphereburst.__version__, str)


def header(path):
    with path.open(newline="") as file:
        return next(csv.reader(file))


@pytest.mark.filterwarnings("ignore:.*has no effect any more")
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_search_takes_the_released_settings_and_gives_the_released_columns(release):
    fixtures = ROOT / "tests/fixtures" / release
    folder = fixtures / "search-finished"
    settings = json.loads((folder / "run.json").read_text())["settings"]
    settings |= {"band_hz": [2816, 2880], "resolutions_hz": [32], "nside": 4, "backend": "cpu"}
    run = sphereburst.simulate("minigrail", 4, injections=fixtures / "sphere.csv")
    results = sphereburst.search(run, **settings)

    assert {*results.settings} >= {*settings}
    assert {*run.injections} >= {*header(fixtures / "recording.injections.csv")}
    assert {*results.waveforms[0]} >= {*header(next(folder.glob("events/*.csv")))}
    assert {*results.analysed} >= {"start", "end"}
    assert {*results.left_out} & {*results.channels_lost} >= {"start", "end", "reason"}
    kinds = {"accepted": "b", "false_alarm_rate_is_upper_limit": "b", "reason": "U"}
    kinds |= dict.fromkeys(["utc", "hardware_injection", "polarisation"], "U")
    kinds |= dict.fromkeys(["null_dof", "pixels", "atoms"], "i")
    for name in header(folder / "events.csv"):
        assert results.events[name].dtype.kind == kinds.get(name, "f"), name
