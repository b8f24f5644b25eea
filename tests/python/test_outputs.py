"""What we write, as gwpy, healpy, ligo.skymap and LALSuite see it."""

import json

import healpy
import lal
import lalsimulation
import numpy as np
import pandas
import pytest
from astropy.time import Time
from conftest import GW150914, command, public
from gwpy.timeseries import TimeSeriesDict
from ligo.skymap.io import read_sky_map
from ligo.skymap.moc import rasterize, uniq2pixarea
from ligo.skymap.postprocess import crossmatch, find_greedy_credible_levels
from sphereburst import simulate

SITED = """
format = 1
base = "minigrail"
site = { latitude_deg = 52.16, longitude_deg = 4.46 }
orientation = { x_azimuth_deg = 30 }
"""
# The detector, the seconds simulated, the wave's frequency, width and SNR, and its angles' names.
CASES = {
    "sphere": ("minigrail", 8, "2825,0.05,30", ("theta", "phi")),
    "sphere with a site": ("sited.toml", 8, "2825,0.05,30", ("ra", "dec")),
    # Loud and short, for a map with one mode: of several, the best fit need not be the likeliest.
    "network": ("H1,L1,V1", 24, "200,0.002,60", ("ra", "dec")),
}
ANGLES = (1.1, 0.6)


@pytest.mark.parametrize(("detector", "rate"), [("minigrail", 8192), ("H1,L1", 4096)])
def test_gwpy_reads_a_recording(tmp_path, detector, rate):
    line = f"simulate --detector {detector} --duration 2 --rate {rate} --out run.h5"
    command(tmp_path, line, "--start", "1126259640.413")
    ours = json.loads(command(tmp_path, "info --json run.h5"))["channels"]
    theirs = TimeSeriesDict.read(tmp_path / "run.h5")
    assert sorted(theirs) == sorted(channel["name"] for channel in ours)
    for channel in ours:
        series = theirs[channel["name"]]
        assert (series.t0.value, series.sample_rate.value) == (1126259640.413, rate)
        assert len(series) == 2 * rate
        rms = np.sqrt(np.mean(series.value**2))
        assert rms / channel["statistics"]["rms"] == pytest.approx(1)


def loudest(folder):
    events = pandas.read_csv(folder / "events.csv")
    event = events.loc[events.snr.idxmax()]
    (path,) = folder.glob(f"events/{int(event.time)}.*-skymap.fits.gz")
    return event, path


def unit_vector(names, first, second):
    if names == ("ra", "dec"):
        first, second = np.pi / 2 - second, first
    return healpy.ang2vec(first, second)


@pytest.mark.parametrize("case", CASES)
def test_healpy_and_ligo_skymap_read_a_map(tmp_path, case):
    detector, duration, shape, names = CASES[case]
    (tmp_path / "sited.toml").write_text(SITED)
    (tmp_path / "wave.csv").write_text(
        f"time,frequency,width,snr,ellipticity,{names[0]},{names[1]}\n"
        f"{duration / 2},{shape},0.5,{ANGLES[0]},{ANGLES[1]}\n"
    )
    line = f"simulate --duration {duration} --injections wave.csv --out run.h5"
    command(tmp_path, line, "--detector", detector)
    line = "search run.h5 --slides 0 --multi-order --no-report --out found"
    command(tmp_path, line, "--detector", detector)
    event, path = loudest(tmp_path / "found")

    # healpy reorders the map to RING, so this also tests the header's ORDERING.
    ring, header = healpy.read_map(path, h=True)
    assert (dict(header).get("COORDSYS") == "C") == (names == ("ra", "dec"))
    assert ring.sum() == pytest.approx(1, abs=1e-3)
    nside = healpy.get_nside(ring)
    peak = np.array(healpy.pix2vec(nside, ring.argmax()))
    cosine = peak @ unit_vector(names, event[names[0]], event[names[1]])
    if case != "network":
        cosine = abs(cosine)  # A sphere's map has two equal, opposite lobes.
    assert np.arccos(cosine) < 2 * healpy.nside2resol(nside)
    injected = healpy.vec2pix(nside, *unit_vector(names, *ANGLES))
    assert find_greedy_credible_levels(ring)[injected] < 0.999

    sky_map = read_sky_map(str(path), moc=True)
    assert sky_map.meta["gps_time"] == pytest.approx(event.time, abs=1e-4)
    (area,) = crossmatch(sky_map, contours=[0.9]).contour_areas
    assert area == pytest.approx(event.area_90, rel=0.1)
    assert path.name == f"{event.time:.6f}-skymap.fits.gz"

    multi_order = read_sky_map(str(path).replace("fits.gz", "multiorder.fits"), moc=True)
    areas = uniq2pixarea(multi_order["UNIQ"])
    assert areas.sum() == pytest.approx(4 * np.pi)
    assert areas @ multi_order["PROBDENSITY"] == pytest.approx(1)
    assert healpy.reorder(ring, r2n=True) == pytest.approx(
        rasterize(multi_order, order=healpy.nside2order(nside))["PROBDENSITY"]
        * healpy.nside2pixarea(nside),
        abs=1e-6,
    )
    assert Time(event.utc).gps == pytest.approx(event.time, abs=1.1e-3)


@pytest.mark.parametrize("masses", [(10, 10), (36, 29), (40, 10)])
def test_the_chirp_is_lalsuites_imrphenomb(masses):
    wave = {"time": 6, "mass_1": masses[0], "mass_2": masses[1], "snr": 20, "theta": 1, "phi": 1}
    run = simulate("H1", 8, injections=[wave], noise=False)
    ours = np.fft.rfft(run.channels["H1:STRAIN"])
    theirs = lalsimulation.SimIMRPhenomBGenerateFD(
        0, 1 / 8, *(mass * lal.MSUN_SI for mass in masses), 0, 20, 2048, 1e9 * lal.PC_SI
    ).data.data[: len(ours)]
    ours[: 25 * 8] = theirs[: 25 * 8] = 0
    overlaps = np.fft.ifft(ours * theirs.conj(), 2**18, norm="forward")
    assert abs(overlaps).max() / np.linalg.norm(ours) / np.linalg.norm(theirs) > 0.999


def test_gw150914_lies_where_lalinference_puts_it(tmp_path):
    command(tmp_path, "search --slides 0 --no-report --out found", *map(public, GW150914))
    event, path = loudest(tmp_path / "found")
    assert event.time == pytest.approx(1126259462.41, abs=0.03)
    ours, theirs = (
        healpy.ud_grade(read_sky_map(str(file), nest=False)[0], 256, power=-2)
        for file in (path, public("gwosc/LALInference_skymap.fits.gz"))
    )
    our_region = find_greedy_credible_levels(ours) <= 0.9
    their_region = find_greedy_credible_levels(theirs) <= 0.9
    regions = (our_region, their_region, our_region & their_region)
    areas = [r.sum() * healpy.nside2pixarea(256, degrees=True) for r in regions]
    held = theirs[our_region].sum()
    print(
        "deg² in ours, theirs and both:",
        np.round(areas),
        f"holding {held:.2f} of theirs",
    )
    assert areas[0] == pytest.approx(event.area_90, rel=0.1)
    # A region of this size that was put anywhere would hold less than 0.05.
    assert areas[0] < 2000
    assert held > 0.4
