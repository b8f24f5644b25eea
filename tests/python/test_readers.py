"""The readers agree with NumPy, h5py, gwpy and LALSuite on files that those wrote."""

import json
import shutil
import subprocess

import h5py
import lal
import lalframe
import numpy as np
import pytest
from conftest import program, public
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
