"""Writes the files in this folder with frameCPP (through gwframe), FrameL, h5py, gwpy and NumPy.

`version-9.gwf` comes from `version-9.cc`, as only frameCPP's own interface reaches that version.

Their samples follow `counts`, which the tests of the readers repeat.
"""

import ctypes
from pathlib import Path

import gwframe
import h5py
import lal
import lal.series
import lalframe
import numpy as np
from gwframe.types import Compression
from gwpy.frequencyseries import FrequencySeries
from gwpy.segments import DataQualityDict, DataQualityFlag
from igwn_ligolw.utils import write_filename

HERE = Path(__file__).parent
START, RATE = 1_400_000_000, 96


def counts():
    """Small steps, a level stretch, and jumps across the whole range of 16 bits."""
    i = np.arange(RATE)
    return np.where(i < 40, i * i % 23 - 11, np.where(i < 72, 5, i * 40503 % 65536 - 32768))


def frames():
    for name, compression, types in [
        ("zero-suppressed", Compression.ZERO_SUPPRESS_OTHERWISE_GZIP, "i2 i4 i8 f4 f8"),
        ("differential", Compression.DIFF_GZIP, "i2 i4"),
    ]:
        frame = gwframe.Frame(START, 1)
        for kind in types.split():
            frame.add_channel(f"X1:{kind}", counts().astype(kind), RATE, channel_type="adc")
        frame.write(HERE / f"{name}.gwf", compression=compression)

    (library,) = Path(lal.__file__).parents[1].glob("lalsuite.libs/libframel*")
    ctypes.c_int.in_dll(ctypes.CDLL(library), "FrFormatVersion").value = 6
    frame = lalframe.FrameNew(START, 1, "test", 0, 0, 0)
    for size in (2, 4):
        create = getattr(lal, f"CreateINT{size}TimeSeries")
        series = create(f"X1:i{size}", START, 0, 1 / RATE, lal.DimensionlessUnit, RATE)
        series.data.data = counts().astype(f"i{size}")
        getattr(lalframe, f"FrameAddINT{size}TimeSeriesAdcData")(frame, series)
    lalframe.FrameWrite(frame, str(HERE / "version-6.gwf"))


def arrays():
    matrix = np.c_[counts(), counts()].astype("i2")
    np.savez(HERE / "plain.npz", data=matrix, fs=RATE, t0=START)
    np.savez_compressed(HERE / "compressed.npz", data=matrix, fs=RATE, t0=START)
    with h5py.File(HERE / "matlab.mat", "w", userblock_size=512) as file:
        for name, value in {"data": matrix.T, "fs": [[RATE]], "t0": [[START]]}.items():
            packing = "gzip" if name == "data" else None
            dataset = file.create_dataset(name, data=value, dtype="f8", compression=packing)
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with h5py.File(HERE / "compound.h5", "w") as file:
        fields = [START + np.arange(RATE) / RATE, counts().astype(">i2")]
        file["run"] = np.rec.fromarrays(fields, names="time,I0")


def flags():
    both = DataQualityDict()
    for name, active in {"H1:BAD:1": [(10, 12.5)], "L1:BAD:1": [(20, 21)]}.items():
        both[name] = DataQualityFlag(name, active=active, known=[(0, 30)])
    both.write(HERE / "flags.h5", overwrite=True)
    both.write(HERE / "flags.xml", format="ligolw", overwrite=True)
    both["H1:BAD:1"].write(HERE / "flag.json")


def spectra():
    asd = FrequencySeries([4e-24, 1e-23], f0=100, df=100, unit="Hz^(-1/2)")
    with h5py.File(HERE / "spectra.h5", "w") as file:
        asd.write(file, path="asd")
        (asd**2).write(file, path="psd")
    psds = {}
    for name, factor in {"H1": 2, "L1": 1}.items():
        psds[name] = lal.CreateREAL8FrequencySeries("psd", 0, 100, 100, lal.SecondUnit, 2)
        psds[name].data.data = factor * asd.value**2
    write_filename(lal.series.make_psd_xmldoc(psds), str(HERE / "psd.xml"))


frames()
arrays()
flags()
spectra()
