"""The Python package gives what the command gives, from everything that it takes."""

import errno
import importlib.metadata
import importlib.resources
import pickle
import sys

import astropy.table
import astropy.units
import healpy
import numpy as np
import pandas
import pytest
import sphereburst
from conftest import ROOT, command, succeed
from gwpy.timeseries import TimeSeriesDict
from numpy.testing import assert_allclose, assert_array_equal
from sphereburst import DataWarning, Detector, InputError, search, simulate

START = 1126259640.413
WAVE = {"time": 2, "frequency": 2825, "width": 0.05, "snr": 20, "theta": 1, "phi": 2}
GLITCH = {"kind": "mode-glitch", "time": 1, "frequency": 2880, "width": 0.02, "snr": 9}
QUICK = {"resolutions_hz": [8], "nside": 8, "band_hz": [2760, 2888], "backend": "cpu"}
QUICK_OPTIONS = "--set resolutions_hz=[8] --nside 8 --band 2760 2888 --backend cpu"


@pytest.fixture(scope="module")
def run():
    return simulate("minigrail", 4, injections=[WAVE], seed=3, start=START)


@pytest.fixture(scope="module")
def found(run):
    return search(run, **QUICK)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The same simulation and search by the command."""
    folder = tmp_path_factory.mktemp("stored")
    pandas.DataFrame([WAVE]).to_csv(folder / "wave.csv", index=False)
    line = "simulate --duration 4 --seed 3 --injections wave.csv --out run.h5"
    command(folder, line, "--start", START)
    command(folder, f"search run.h5 --no-report --out . {QUICK_OPTIONS}")
    return folder


def assert_matches_file(table, path, rtol):
    ours, theirs = pandas.DataFrame(table), pandas.read_csv(path)
    assert list(ours) == list(theirs) == astropy.table.Table(table).colnames
    for name in ours:
        if table[name].dtype.kind == "U":
            assert list(ours[name]) == list(theirs[name].astype(object).fillna(""))
        elif name == "time":
            assert_allclose(ours[name], theirs[name], rtol=0, atol=2e-6)
        elif len(theirs):
            assert_allclose(ours[name], theirs[name], rtol=rtol, err_msg=name)


def test_it_is_typed_and_needs_only_numpy(tmp_path):
    assert (importlib.resources.files(sphereburst) / "py.typed").is_file()
    (required,) = importlib.metadata.requires("sphereburst")
    assert required.startswith("numpy")
    assert sphereburst.__version__ == importlib.metadata.version("sphereburst")
    peers = "{'astropy', 'gwpy', 'pandas', 'scipy'}"
    check = f"import sys, sphereburst; assert not {peers} & set(sys.modules)"
    succeed(tmp_path, sys.executable, "-c", check)
    stubtest = ["mypy.stubtest", "--mypy-config-file", ROOT / "pyproject.toml"]
    succeed(tmp_path, sys.executable, "-m", *stubtest, "sphereburst._native")


def test_matrices_match_the_independent_model():
    rows = pandas.read_csv(ROOT / "tests/data/matrices.csv")
    sphere, at = Detector("minigrail"), (rows.index, rows.row, rows.column)
    response = sphere.response_matrix(rows.frequency)[at]
    assert_allclose(response, rows.response_re + 1j * rows.response_im, rtol=1e-6)
    noise = sphere.current_noise_matrix(rows.frequency)[at]
    assert_allclose(noise, rows.noise_re + 1j * rows.noise_im, rtol=1e-6)


def test_the_transfer_matrix_undoes_the_response():
    sphere, f = Detector("minigrail"), [[2700], [2825]]
    transfer = sphere.transfer_matrix(f)
    assert transfer.shape == (2, 1, 6, 6)
    assert_allclose((transfer @ sphere.response_matrix(f))[1, 0], np.eye(6), atol=1e-9)
    noise = transfer @ sphere.current_noise_matrix(f) @ transfer.conj().swapaxes(2, 3)
    assert_allclose(sphere.mode_noise_matrix(f), noise, rtol=1e-6)
    assert sphere.response_matrix(2825).shape == (6, 6)
    assert sphere.response_matrix([]).shape == (0, 6, 6)


def test_a_simulation_is_the_commands(run, stored):
    ours, theirs = run.to_gwpy(), TimeSeriesDict.read(stored / "run.h5")
    assert list(ours) == Detector("minigrail").channels == sorted(theirs)
    for name, series in ours.items():
        assert (series.t0, series.dt) == (theirs[name].t0, theirs[name].dt)
        assert_allclose(series.value, theirs[name].value, atol=1e-6 * series.value.std())
    assert_matches_file(run.injections, stored / "run.injections.csv", rtol=1e-9)


def test_injections_come_in_any_kind_of_table(tmp_path):
    def channel(injections, seed=0):
        run = simulate("tiga", 3, injections=injections, noise=False, seed=seed)
        return run.channels["I0"], run.injections

    frame = pandas.DataFrame([WAVE, GLITCH])
    frame.to_csv(tmp_path / "two.csv", index=False)
    expected, injected = channel(tmp_path / "two.csv")
    assert expected.any()
    masked = astropy.table.Table([WAVE, GLITCH])
    masked["frequency"].unit = "Hz"
    for table in ([WAVE, GLITCH], frame, frame.convert_dtypes(), masked):
        assert_array_equal(channel(table)[0], expected)
    # What was injected repeats the bursts, whatever the seed.
    assert_allclose(channel(injected, seed=9)[0], expected, atol=1e-6 * expected.max())
    assert not channel([])[0].any()


def test_a_search_is_the_commands(found, stored):
    assert_matches_file(found.events, stored / "events.csv", rtol=1e-3)
    (time,) = found.events["time"]
    assert time == pytest.approx(START + 2, abs=0.02)
    assert list(found.events["accepted"]) == [True]
    (path,) = stored.glob("events/*-skymap.fits.gz")
    assert_allclose(found.sky_maps[0], healpy.read_map(path, nest=True), atol=1e-6)
    (path,) = stored.glob("events/*-waveform.csv")
    waveform = pandas.read_csv(path)
    assert list(found.waveforms[0]) == list(waveform)
    assert_allclose(found.waveforms[0]["time"], waveform.time, rtol=0, atol=1e-6)
    for name in ("h_plus", "h_cross"):
        error = found.waveforms[0][name] - waveform[name]
        assert error.std() < 1e-3 * waveform[name].std()
    assert found.settings["nside"] == 8
    assert pickle.loads(pickle.dumps(found)).settings == found.settings


@pytest.mark.parametrize("form", ["array", "dict", "gwpy", "path", "paths", "npy"])
def test_every_form_of_data_gives_the_same_event(run, found, stored, tmp_path, form):
    times = {"rate_hz": 8192, "start": START}
    # Neither contiguous nor in the native byte order.
    array = np.array(list(run.channels.values()), dtype=">f8", order="F")
    np.save(tmp_path / "counts.npy", 4 * array)
    data, keywords = {
        "array": (array, times),
        "dict": (dict(zip(run.channels, array.astype(float), strict=True)), times),
        "gwpy": (run.to_gwpy(), {}),
        "path": (stored / "run.h5", {}),
        "paths": ([str(stored / "run.h5")], {}),
        "npy": (tmp_path / "counts.npy", {**times, "read": {"gain": 0.25}}),
    }[form]
    events = search(data, **keywords, **QUICK).events
    assert_allclose(events["time"], found.events["time"], rtol=0, atol=1e-5)
    assert_allclose(events["snr"], found.events["snr"], rtol=1e-4)


def test_time_is_accounted_for_and_an_empty_table_keeps_its_types(run, found):
    quiet = search(run, vetoes=np.array([[START + 1.5, START + 2.5]]), **QUICK)
    assert len(pandas.DataFrame(quiet.events)) == 0
    for name, column in found.events.items():
        assert quiet.events[name].dtype.kind == column.dtype.kind
    lengths = [t["end"] - t["start"] for t in (quiet.analysed, quiet.left_out)]
    assert len(lengths[0]) == 2
    assert np.concatenate(lengths).sum() == pytest.approx(4, abs=1e-3)
    assert any("veto" in reason for reason in quiet.left_out["reason"])


def test_masked_samples_are_left_out_with_a_warning_at_the_callers_line(run):
    data = np.ma.array(list(run.channels.values()))
    data[:, -4096:] = np.ma.masked
    with pytest.warns(DataWarning) as caught:
        results = search(data, rate_hz=run.rate_hz, start=START, **QUICK)
    (warning,) = [each for each in caught if "left out" in str(each.message)]
    assert warning.filename == __file__
    assert results.analysed["end"].max() <= START + 3.5


def test_without_a_fit_there_is_a_warning_and_no_map(run, found):
    with pytest.warns(UserWarning, match="no vetoes"):
        bare = search(run, follow_up="none", **QUICK)
    assert list(bare.events["log_evidence"]) == list(found.events["log_evidence"])
    assert bare.events["snr"] == pytest.approx(found.events["snr"], rel=0.2)
    assert [len(each) for each in (*bare.sky_maps, *bare.waveforms)] == [0, 0]


@pytest.mark.filterwarnings("error")
def test_a_warning_can_be_made_an_error(run):
    with pytest.raises(DataWarning, match="model"):
        loud = {name: 1.3 * x for name, x in simulate("minigrail", 14).channels.items()}
        search(loud, rate_hz=run.rate_hz, start=0, **QUICK)


def test_a_campaign_returns_its_tables_and_has_a_report(tmp_path):
    config, out = tmp_path / "c.toml", tmp_path / "out"
    config.write_text(
        "trials = 2\nsky_maps = false\n[search]\nresolutions_hz = [8]\nnside = 8\n"
        "[[population]]\nname = 'loud, é'\nfrequency = 2825\nwidth = 0.05\nsnr = [20]"
    )
    tables = sphereburst.campaign(config, out, backend="cpu", threads=1)
    assert set(tables) == {path.stem for path in out.glob("*.csv")}
    for name, table in tables.items():
        assert_matches_file(table, out / f"{name}.csv", rtol=1e-12)
    assert list(tables["trials"]["triggered"]) == [True, True]
    page = sphereburst.report(out)
    assert page == out / "report.html"
    assert "loud, é" in page.read_text(encoding="utf-8")

    config.write_text("seed = 5\n" + config.read_text())
    with pytest.raises(InputError, match="seed is 0 there and 5 here"):
        sphereburst.campaign(config, out)
    again = sphereburst.campaign(config, out, overwrite=True)
    assert again["trials"]["true_theta"][0] != tables["trials"]["true_theta"][0]


def inject(injections):
    return simulate("tiga", 3, injections=injections)


ZEROS = np.zeros((6, 8))
REFUSALS = {
    "Did you mean `threshold`": lambda run: search(run, treshold=7),
    "method: unknown `scaler`.*`scalar`": lambda run: search(run, method="scaler"),
    "paper: unknown `max_rr`.*`max_r`": lambda run: search(run, paper={"max_rr": 1}),
    "nside: invalid type": lambda run: search(run, nside="fine"),
    "threshold cannot be nan": lambda run: search(run, threshold=np.nan),
    "band_hz cannot be": lambda run: search(run, band_hz=[2, 3] * astropy.units.kHz),
    "min_null_p is 2": lambda run: search(run, min_null_p=2),
    "threads is 0": lambda run: search(run, threads=0),
    "simulation has its own times": lambda run: search(run, start=0),
    "I0 has its own times": lambda run: search(run.to_gwpy(), rate_hz=1),
    "`read` is for files": lambda run: search(run, read={"gain": 2}),
    "Give both rate_hz and start": lambda _: search(ZEROS, rate_hz=8192),
    r"shape \(8, 6\).*I0, I1": lambda _: search(ZEROS.T, rate_hz=8192, start=0),
    "holds complex128": lambda _: search(1j * ZEROS, rate_hz=8192, start=0),
    "`noon` is not a GPS time": lambda _: search(ZEROS, rate_hz=8192, start="noon"),
    "rate": lambda _: search(ZEROS, rate_hz=0, start=0),
    "recording is empty": lambda _: search({}),
    "list cannot be searched": lambda _: search([]),
    "minigrail": lambda _: Detector("minigrale"),
    "not a lone sphere": lambda _: Detector("H1,L1").response_matrix(100),
    "frequency in Hz": lambda _: Detector("tiga").response_matrix([2825, np.nan]),
    "is in kHz": lambda _: Detector("tiga").response_matrix(3 * astropy.units.kHz),
    "seed is -1": lambda _: simulate("tiga", 1, seed=-1),
    r"^injections\[1\]: there is no `width`": lambda _: inject([WAVE, WAVE | {"width": None}]),
    "^injections: unknown column `widht`": lambda _: inject([WAVE | {"widht": 1}]),
    "a single row": lambda _: inject(WAVE),
    "`theta` is in deg": lambda _: inject({"theta": [1] * astropy.units.deg}),
    "not a folder with": lambda _: sphereburst.report(ROOT / "docs"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_clearly(run, message):
    with pytest.raises(InputError, match=message) as caught:
        REFUSALS[message](run)
    assert isinstance(caught.value, sphereburst.Error)
    assert isinstance(caught.value, ValueError)


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.h5") as caught:
        search(tmp_path / "absent.h5")
    assert caught.value.errno == errno.ENOENT


def test_calibrate_finds_a_detuned_transducer_and_gives_a_detector(tmp_path):
    true = {"base": "minigrail", "transducers": {"2": {"frequency_hz": 2853}}}
    noise = simulate(true, 20, seed=2)
    key = "transducers.2.frequency_hz"
    fit = sphereburst.calibrate(noise, "minigrail", free=key, band_hz=(2784, 2912), out=tmp_path)
    assert fit.fits
    assert fit.values["key"].tolist() == [key]
    assert abs(fit.values["value"][0] - 2853) < 4 * fit.values["error"][0] < 0.5
    stored = Detector(tmp_path / "detector.toml")
    assert_array_equal(stored.response_matrix([2850]), fit.detector.response_matrix([2850]))
    with pytest.raises(InputError, match="gains"):
        sphereburst.calibrate(noise, free=["gain"])
