"""The readers agree with NumPy, h5py, gwpy and LALSuite on files that those wrote."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import astropy.units as u
import h5py
import lal
import lalframe
import numpy as np
import pytest
import scipy.io
from astropy.table import Table
from conftest import GW150914, program, public
from gwpy.timeseries import TimeSeries, TimeSeriesDict

START = 1126259640.413
NOISE = np.random.default_rng(1).normal(size=(3, 70_000))
TIMED = ("--sample-rate", 1000, "--data-start", START)


def run(*arguments):
    command = [program(), "info", "--json", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def info(*arguments):
    result = run(*arguments)
    assert result.returncode == 0, result.stderr
    return {channel["name"]: channel for channel in json.loads(result.stdout)["channels"]}


def refusal(*arguments):
    result = run(*arguments)
    assert result.returncode == 1, result.stderr
    return result.stderr


def check(channel, samples, start=START, rate=1000):
    x = np.asarray(samples, dtype=float)
    assert (channel["rate_hz"], channel["samples"]) == (rate, len(x))
    assert channel["start"] == pytest.approx(start, rel=0, abs=3e-7)
    found = channel["statistics"]
    exact = {
        "count": len(x),
        "first": x[0],
        "last": x[-1],
        "min": x.min(),
        "max": x.max(),
    }
    assert {key: found[key] for key in exact} == exact
    rms = np.sqrt(np.mean(x**2))
    assert [found["mean"], found["rms"]] == pytest.approx([x.mean(), rms], rel=0, abs=1e-10 * rms)


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", ">f4", "<i2", ">i4", "<i8", "<u2"])
@pytest.mark.parametrize("compression", [None, "gzip"])
def test_gwpy_hdf5(tmp_path, dtype, compression):
    data = (1000 + 100 * NOISE).astype(dtype)
    steps = [1e-3, np.nextafter(1e-3, 1), np.nextafter(1e-3, 0)]
    series = {f"I{i}": TimeSeries(data[i], t0=START, dt=steps[i]) for i in range(3)}
    TimeSeriesDict(series).write(tmp_path / "a.h5", compression=compression)
    channels = info(tmp_path / "a.h5")
    for i in range(3):
        check(channels[f"I{i}"], data[i])
        assert channels[f"I{i}"]["flaws"] == []


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_pycbc_hdf5_with_float32_strain(tmp_path, libver):
    strain = (1e-21 * NOISE[0]).astype("f4")
    with h5py.File(tmp_path / "H1_strain.hdf", "w", libver=libver) as file:
        data = file.create_dataset("data", data=strain, compression="gzip", shuffle=True)
        data.attrs.update(start_time=START, delta_t=1e-3)
    check(info(tmp_path / "H1_strain.hdf")["H1:data"], strain)


def test_hdf5_with_a_dataset_of_times(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(time=START + np.arange(NOISE.shape[1]) / 1000, I0=NOISE[0])
    check(info(tmp_path / "a.h5")["I0"], NOISE[0])


def test_hdf5_that_is_huge_cut_short_or_newer(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("I0", (10**12,), "f8", compression="gzip").attrs.update(x0=0, dx=1e-3)
    assert "claims 1000000000000 samples" in refusal(path)
    with h5py.File(path, "w") as file:
        file.attrs["sphereburst_format_version"] = 2
    assert "Update sphereburst" in refusal(path)
    path.write_bytes(public("reference/recording.h5").read_bytes()[:-1000])
    assert "cut short" in refusal(path)


def test_gwosc_hdf5_and_its_quality_mask(tmp_path):
    path = tmp_path / "a.hdf5"
    shutil.copyfile(public("gwosc/H-H1_LOSC_4_V2-1126259446-32.hdf5"), path)
    with h5py.File(path, "r+") as file:
        strain = file["strain/Strain"][()]
        file["quality/simple/DQmask"][3:6] = [127 - 32, 127 - 16, 127 - 64]
    (channel,) = info(path).values()
    check(channel, strain, 1126259446, 4096)
    assert channel["detector"] == "H1"
    assert channel["flaws"] == [{"start": 1126259449, "end": 1126259451, "flaw": "data_quality"}]
    assert info(path, "--ignore-quality")["H1:Strain"]["flaws"] == []


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<i2"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("transposed", [False, True])
def test_npy_matrix(tmp_path, dtype, order, transposed):
    data = (100 * NOISE).astype(dtype)
    np.save(tmp_path / "a.npy", np.array(data.T if transposed else data, order=order))
    channels = info(tmp_path / "a.npy", *TIMED)
    for i in range(3):
        check(channels[f"I{i}"], data[i])


def test_npy_and_text_with_times(tmp_path):
    times = START + np.arange(NOISE.shape[1]) / 1000
    single = NOISE[0].astype("f4")
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([single, times], names="I0,Time"))
    matrix = np.c_[times, single, NOISE[1]]
    np.save(tmp_path / "matrix.npy", matrix)
    np.savetxt(tmp_path / "bare.txt", matrix)
    np.savetxt(tmp_path / "named.csv.gz", matrix[:, ::-1], delimiter=",", header="I1,I0,time")
    for path in tmp_path.iterdir():
        check(info(path)["I0"], single)


@pytest.mark.parametrize(
    ("name", "kind", "duration"),
    [
        ("F-TEST-600000000-60.gwf", "INT4", 60),
        ("H-H1_LOSC_4_V2-1126259446-32.gwf", "REAL8", 32),
        ("HLV-HW100916-968654552-1.gwf", "REAL8", 1),
        ("frametestfloat32.gwf", "REAL4", 2048),
    ],
)
def test_public_frames(name, kind, duration):
    path = public(f"frames/{name}")
    for channel_name, channel in info(path).items():
        stream = lalframe.FrStreamOpen(str(path.parent), path.name)
        read = getattr(lalframe, f"FrStreamRead{kind}TimeSeries")
        series = read(stream, channel_name, stream.epoch, duration, 0)
        check(channel, series.data.data, float(series.epoch), 1 / series.deltaT)


@pytest.mark.parametrize("role", ["Adc", "Proc", "Sim"])
def test_frames_written_by_lalsuite(tmp_path, role):
    epoch = lal.LIGOTimeGPS("1126259640.413")
    series = lal.CreateREAL8TimeSeries("X1:I0", epoch, 0, 1e-3, lal.DimensionlessUnit, 70_000)
    series.data.data = NOISE[0]
    frame = lalframe.FrameNew(lal.LIGOTimeGPS(1126259640), 71, "test", 0, 0, 0)
    getattr(lalframe, f"FrameAddREAL8TimeSeries{role}Data")(frame, series)
    lalframe.FrameWrite(frame, str(tmp_path / "a.gwf"))
    check(info(tmp_path / "a.gwf")["X1:I0"], NOISE[0])


def same_samples(path, name, samples, start, rate):
    """Whether `path` holds exactly `samples`: where two files overlap, they must be equal."""
    twin = path.parent / "twin.h5"
    with h5py.File(twin, "w") as file:
        file.create_dataset(name, data=samples, dtype="f8").attrs.update(x0=start, dx=1 / rate)
    return "differs" not in run(path, twin).stderr and info(path)[name]["samples"] == len(samples)


@pytest.mark.parametrize("kind", ["INT2", "INT4", "INT8", "UINT2", "UINT4", "REAL4"])
def test_integer_frames_match_lalsuite_sample_for_sample(tmp_path, kind):
    create = getattr(lal, f"Create{kind}TimeSeries")
    series = create("X1:I0", 1400000000, 0, 1e-3, lal.DimensionlessUnit, 70_000)
    counts = np.abs(NOISE[0] * 2 ** (np.arange(70_000) // 500 % 13)).astype(series.data.data.dtype)
    series.data.data = counts
    frame = lalframe.FrameNew(1400000000, 70, "test", 0, 0, 0)
    getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, series)
    path = tmp_path / "a.gwf"
    lalframe.FrameWrite(frame, str(path))
    assert same_samples(path, "X1:I0", counts, 1400000000, 1000)
    counts[54_321] += 1
    assert not same_samples(path, "X1:I0", counts, 1400000000, 1000)


@pytest.mark.parametrize(
    ("name", "channel", "kind"),
    [
        ("frames/challenge1.gwf", "H1:CHALLENGE1", "REAL8"),
        ("frames/libframe-test.gwf", "Adc0", "INT2"),
        ("frames/libframe-test.gwf", "fastProc", "REAL4"),
        ("frames/libframe-test.gwf", "sim1", "INT4"),
    ],
)
def test_public_frames_match_lalsuite_sample_for_sample(tmp_path, name, channel, kind):
    path = Path(shutil.copy(public(name), tmp_path))
    stream = lalframe.FrStreamOpen(str(tmp_path), path.name)
    duration = 128 if "challenge" in name else 10
    read = getattr(lalframe, f"FrStreamRead{kind}TimeSeries")
    series = read(stream, channel, stream.epoch, duration, 0)
    start, rate = float(series.epoch), 1 / series.deltaT
    assert info(path)[channel]["start"] == start
    assert same_samples(path, channel, series.data.data, start, rate)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "storage", [{}, {"chunks": True}, {"compression": "gzip", "shuffle": True}], ids=str
)
def test_hdf5_matrix(tmp_path, transposed, storage):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=4096) as file:
        file.create_dataset("currents", data=NOISE.T if transposed else NOISE, **storage)
        file.attrs.update(Fs=1000, start_time="2015-09-14T09:53:43.413Z")
        file["gains"] = np.ones(3)
    channels = info(tmp_path / "a.h5")
    assert len(channels) == 3
    for i in range(3):
        check(channels[f"I{i}"], NOISE[i])


def test_matlab_struct(tmp_path):
    """MATLAB's arrays have two dimensions, in reverse order, and its texts are integers."""
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value, kind in [
            ("run/I0", NOISE[:1], "double"),
            ("run/I1", NOISE[1:2].T, "double"),
            ("run/fs", [[1000.0]], "double"),
            ("run/t0", [[START]], "double"),
            ("run/units", np.array([[ord(c)] for c in "mA"], "u2"), "char"),
            ("#refs#/a", NOISE[2:], "double"),
        ]:
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
    channels = info(tmp_path / "a.mat", "--channel", "I0=I0,I1=I1")
    assert len(channels) == 2
    for i in range(2):
        check(channels[f"I{i}"], NOISE[i] * 1e-3)


def test_matlab_before_hdf5_is_named(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"I0": NOISE[0]})
    assert "-v7.3" in refusal(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["a.h5", "a.ecsv"])
def test_astropy_table_with_units(tmp_path, name):
    table = Table({"time": np.arange(5000) * u.ms, "I0": NOISE[0, :5000] * u.nA})
    options = {"path": "run", "serialize_meta": True, "compression": True}
    table.write(tmp_path / name, **(options if name == "a.h5" else {}))
    check(info(tmp_path / name)["I0"], NOISE[0, :5000] * 1e-9, start=0)


def test_gwpy_units_and_spectra(tmp_path):
    path = tmp_path / "a.h5"
    series = TimeSeries(NOISE[0], unit="nA", x0=5000 * u.ms, dx=1 * u.ms, xunit="ms", name="I0")
    series.write(path)
    plain = TimeSeries(NOISE[0], dt=1e-3)
    plain.asd(1).write(path, path="asd", append=True)
    plain.spectrogram(2, fftlength=1).write(path, path="spectrogram", append=True)
    (channel,) = info(path).values()
    check(channel, NOISE[0] * 1e-9, start=5)
    assert channel["unit"] == "A"
    check(info(path, "--gain", 2)["I0"], NOISE[0] * 2, start=5)
    with h5py.File(path, "r+") as file:
        file["I0"].attrs["unit"] = "furlong"
    assert "`furlong`, which is not a known unit" in refusal(path)
    with h5py.File(path, "r+") as file:
        del file["I0"]
    assert "`asd` has an axis in `Hz`" in refusal(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    times_ms = 1e3 * START + np.arange(NOISE.shape[1])
    save(tmp_path / "a.npz", time_ms=times_ms, I0=NOISE[0], gains=[1, 2], notes={"by": "logger"})
    save(tmp_path / "b.npz", NOISE.T, fs_kHz=1, t0=START)
    save(tmp_path / "c.npz", I0=NOISE[0], sample_rate="1 kHz", start="2015-09-14 09:53:43.413")
    for path in tmp_path.iterdir():
        check(info(path)["I0"], NOISE[0])


def test_gwosc_hardware_injections(tmp_path):
    path = tmp_path / "a.hdf5"
    shutil.copyfile(public("gwosc/H-H1_LOSC_4_V2-1126259446-32.hdf5"), path)
    with h5py.File(path, "r+") as file:
        file["quality/injections/Injmask"][3:6] = 31 - 1
    found = json.loads(run(path).stdout)["hardware_injections"]
    assert found == [{"start": 1126259449, "end": 1126259452, "detector": "H1", "kind": "cbc"}]


def search(out, *arguments):
    """The rows of events.csv, and what was said."""
    command = [program(), "search", *map(str, arguments), "--slides", "0", "--out", out]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    with open(out / "events.csv", newline="") as file:
        return list(csv.DictReader(file)), result.stderr


def test_an_event_during_a_hardware_injection_is_flagged(tmp_path):
    hanford, livingston = (public(name) for name in GW150914)
    (plain,), _ = search(tmp_path / "plain", hanford, livingston, "--threshold", 10)
    assert plain["hardware_injection"] == ""
    path = tmp_path / "H-H1_LOSC_4_V2-1126259446-32.hdf5"
    shutil.copyfile(hanford, path)
    with h5py.File(path, "r+") as file:
        file["quality/injections/Injmask"][15:18] = 31 - 1
    (flagged,), _ = search(tmp_path / "flagged", path, livingston, "--threshold", 10)
    assert flagged == plain | {"hardware_injection": "cbc"}
    assert "(hardware injection)" in (tmp_path / "flagged/report.html").read_text()


def test_a_veto_for_one_detector_leaves_the_others_searching(tmp_path):
    data, veto, wave = tmp_path / "a.h5", tmp_path / "veto.txt", tmp_path / "wave.csv"
    wave.write_text("time,frequency,width,snr,theta,phi\n36,150,0.01,30,0.7,5\n")
    options = ["--detector", "H1,L1,V1", "--duration", "48", "--injections", wave, "--out", data]
    subprocess.run([program(), "simulate", *options], capture_output=True, check=True)
    veto.write_text("900000024 900000048\n")
    (event,), _ = search(tmp_path / "one", data, "--veto", f"V1={veto}", "--threshold", 10)
    assert (event["accepted"], event["snr_V1"]) == ("true", "")
    assert search(tmp_path / "all", data, "--veto", veto, "--threshold", 10)[0] == []
    veto.write_text("1215964824 1215964848\n")
    assert "Unix" in search(tmp_path / "unix", data, "--veto", veto, "--threshold", 10)[1]


@pytest.mark.parametrize("layout", ["H1/{start}", "segment_{n}/H1", "H1/chunk{n}", "{start}/H1"])
def test_a_dataset_for_each_stretch(tmp_path, layout):
    with h5py.File(tmp_path / "run.hdf", "w") as file:
        for n, start in enumerate([1238205077, 1238205100]):
            dataset = file.create_dataset(layout.format(n=n, start=start), data=NOISE[n, :4000])
            dataset.attrs.update(start_time=start, delta_t=1e-3)
    (channel,) = info(tmp_path / "run.hdf").values()
    assert (channel["detector"], channel["usable_s"]) == ("H1", 8)
