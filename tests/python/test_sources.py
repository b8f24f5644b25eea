"""Known sources and other polarisations, against the tools that astronomers use."""

import astropy.table
import healpy
import lal
import numpy as np
import pytest
from ligo.skymap.io import write_sky_map
from numpy.testing import assert_allclose
from sphereburst import search, simulate

START = 1126259640
RA, DEC = 2.1, -0.6
WAVE = {"time": 2, "frequency": 150, "width": 0.01, "ra": RA, "dec": DEC}


@pytest.mark.parametrize("name", ["H1", "L1", "V1", "K1", "G1", "E1"])
def test_each_polarisation_has_lalsuites_pattern(name):
    tensor = lal.cached_detector_by_prefix[name].response
    angle = lal.GreenwichMeanSiderealTime(START + 2)
    plus, cross, breathing, longitudinal, x, y = lal.ComputeDetAMResponseExtraModes(
        tensor, RA, DEC, np.pi / 2, angle
    )

    def strain(family, psi):
        wave = WAVE | {"hrss": 1e-21, "polarisation": family, "psi": psi}
        detector = "ET" if name == "E1" else name
        run = simulate(detector, 4, injections=[wave], start=START, rate_hz=512, noise=False)
        return run.channels[f"{name}:STRAIN"]

    unit = strain("tensor", 0) / plus
    assert_allclose(np.sum(unit**2) / 512, 1e-42, rtol=1e-3)
    for family, psi, pattern in [
        ("tensor", np.pi / 4, -cross),
        ("vector", 0, x),
        ("vector", np.pi / 2, -y),
        ("scalar", 0, breathing),
        ("scalar", np.pi / 2, longitudinal),
    ]:
        assert_allclose(strain(family, psi), pattern * unit, atol=1e-4 * abs(unit).max())


def test_flat_and_multi_order_maps_are_the_same_prior(tmp_path):
    wave = WAVE | {"time": 6, "snr": 14}
    run = simulate("H1,L1", 12, injections=[wave], start=START, rate_hz=1024)
    centre = healpy.ang2vec(np.pi / 2 - DEC, RA)
    pixels = healpy.query_disc(32, centre, 0.1, nest=True)
    flat = np.zeros(healpy.nside2npix(32))
    flat[pixels] = 1 / len(pixels)
    healpy.write_map(tmp_path / "ring.fits", healpy.reorder(flat, n2r=True), dtype=np.float32)
    # The first pixel is given as its four quarters.
    quarters = 4 * 64**2 + 4 * pixels[0] + np.arange(4)
    others = np.delete(np.arange(len(flat)), pixels[0])
    density = np.append(np.full(4, flat[pixels[0]]), flat[others]) / healpy.nside2pixarea(32)
    table = astropy.table.Table(
        {"UNIQ": np.append(quarters, 4 * 32**2 + others), "PROBDENSITY": density}
    )
    write_sky_map(str(tmp_path / "multi.fits"), table)

    settings = {"band_hz": (64, 256), "slides": 0, "noise": "model", "backend": "cpu"}
    ring, multi = (
        search(run, sky_map=tmp_path / f, **settings) for f in ("ring.fits", "multi.fits")
    )
    assert ring.events["accepted"].tolist() == [True]
    assert_allclose(ring.events["statistic"], multi.events["statistic"], rtol=1e-3)
    posterior = healpy.ud_grade(ring.sky_maps[0], 32, order_in="NESTED", power=-2)
    assert posterior[pixels].sum() > 0.999
