"""The series of gwpy, PyCBC and LAL keep their own times and units."""

import astropy.table
import astropy.units as u
import lal
import numpy as np
import pandas as pd
import pytest
from astropy.time import Time
from gwpy.timeseries import TimeSeries
from numpy.testing import assert_allclose
from sphereburst import InputError, search, simulate

START, RATE = 1126259640, 1024
WAVE = {"time": 8, "frequency": 150, "width": 0.01, "hrss": 3e-22, "ra": 2.1, "dec": -0.6}
QUICK = {"band_hz": (64, 256), "slides": 0, "noise": "model", "backend": "cpu", "nside": 8}


class PyCBCSeries:
    """What `pycbc.types.TimeSeries` shows of itself. The package is too heavy to install."""

    delta_t = 1 / RATE

    def __init__(self, samples, start):
        self.samples, self.start_time = samples, lal.LIGOTimeGPS(start)

    def __array__(self, dtype=None, copy=None):
        return self.samples


def in_lal(samples, start):
    unit = lal.Unit("10^-21 strain")
    series = lal.CreateREAL8TimeSeries("h", start, 0, 1 / RATE, unit, len(samples))
    series.data.data = 1e21 * samples
    return series


def in_gwpy(samples, start):
    return TimeSeries(1e21 * samples, t0=start, sample_rate=RATE, unit=u.Unit(1e-21))


@pytest.fixture(scope="module")
def run():
    return simulate("H1,L1", 16, injections=[WAVE], start=START, rate_hz=RATE)


def assert_finds_the_wave(run, found):
    assert_allclose(found.events["time"], [START + 8], rtol=0, atol=0.03)
    assert_allclose(found.events["snr"], run.injections["snr"], atol=3)
    assert found.events["accepted"].all()


@pytest.mark.parametrize("kind", [PyCBCSeries, in_lal, in_gwpy])
def test_a_shorter_series_keeps_its_start_and_its_unit(run, kind):
    hanford, livingston = run.channels.values()
    data = {"H1": kind(hanford, START), "L1": kind(livingston[2 * RATE :], START + 2)}
    assert_finds_the_wave(run, search(data, start=START, **QUICK))


def test_a_stretch_that_is_cut_out_is_a_gap(run):
    data = {name: in_gwpy(samples, START) for name, samples in run.channels.items()}
    kept = np.arange(16 * RATE) // RATE != 13
    with pytest.warns(UserWarning, match="left out"):
        found = search({name: series[kept] for name, series in data.items()}, **QUICK)
    assert_finds_the_wave(run, found)
    assert not ((found.analysed["start"] < START + 14) & (found.analysed["end"] > START + 13)).any()
    scattered = np.random.default_rng(1).random(16 * RATE) < 0.5
    with pytest.raises(InputError, match="not evenly spaced"):
        search({name: series[scattered] for name, series in data.items()}, **QUICK)


@pytest.mark.parametrize("scale", ["utc", "tai", "tt"])
def test_a_time_is_the_same_in_every_scale(scale):
    # GPS 1126259462 is 09:50:45 UTC.
    time = getattr(Time("2015-09-14T09:50:45", scale="utc"), scale)
    table = astropy.table.Table([WAVE])
    table["time"] = time + [0.5] * u.s
    run = simulate("H1", 1, injections=table, start=time, rate_hz=1.024 * u.kHz, noise=False)
    assert (run.start, run.rate_hz) == (1126259462, RATE)
    assert_allclose(run.injections["time"], [1126259462.5], rtol=0, atol=1e-6)


def test_arrays_take_the_times_of_a_series(run):
    series = in_gwpy(run.channels["H1:STRAIN"], START)
    columns = dict(pd.DataFrame(run.channels))
    found = search(columns, start=series.t0, rate_hz=series.sample_rate, **QUICK)
    assert_finds_the_wave(run, found)
