"""The likelihood's maps, and detectors and campaigns as dicts."""

import healpy
import numpy as np
import pytest
import sphereburst
from numpy.testing import assert_allclose
from sphereburst import Detector, InputError, likelihood_maps, simulate, sky_likelihood

START = 1_000_000_000
WAVE = {"time": 3, "frequency": 2824, "width": 0.035, "snr": 100, "theta": 1, "phi": 2}
QUICK = {"nside": 16, "band_hz": [2760, 2888], "backend": "cpu"}


@pytest.fixture(scope="module")
def run():
    return simulate("minigrail", 6, injections=[WAVE], seed=3, start=START)


def test_a_waves_pixel_has_its_snr_and_direction_and_noise_its_chi_squared(run):
    own = likelihood_maps(run, resolutions_hz=[8, 32], **QUICK)[8]
    row, column = np.unravel_index(np.nanargmax(own.likelihood), own.likelihood.shape)
    assert (own.frequency_hz[row], own.time[column]) == (2824, START + 3)
    assert own.likelihood[row, column] == pytest.approx(100**2, rel=0.15)
    assert (own.theta[row, column], own.phi[row, column]) == pytest.approx((1, 2), abs=0.15)
    assert np.isnan(own.energy[:, 0]).all()
    assert (own.healpix[:, 0] == -1).all()
    # About 400 independent pixels, each with a variance of 20.
    assert own.energy[2:-2, 12:32].mean() == pytest.approx(10, abs=1)

    part = likelihood_maps(run, time=(START + 2.5, START + 3.5), resolutions_hz=[8], **QUICK)[8]
    assert_allclose(part.likelihood, own.likelihood[:, 40:56], rtol=1e-5)
    sky = sky_likelihood(run, time=START + 3.01, frequency_hz=2825, **QUICK)
    assert sky.likelihood[own.healpix[row, column]] == pytest.approx(sky.likelihood.max())
    assert sky.likelihood.max() == pytest.approx(own.likelihood[row, column], rel=1e-4)
    assert sky.energy == pytest.approx(own.energy[row, column], rel=1e-5)
    assert_allclose([sky.theta, sky.phi], healpy.pix2ang(16, np.arange(3072), nest=True), atol=1e-6)


def test_a_box_has_twice_the_snr_squared(run):
    box = {"time": (START + 2.7, START + 3.3), "frequency_hz": np.array([2800, 2848])}
    sky = sky_likelihood(run, **box, **QUICK)
    assert (len(sky.frequency_hz), len(sky.time)) == (7, 11)
    assert sky.likelihood.max() == pytest.approx(2 * 100**2, rel=0.08)
    for wrong, cause in [
        ({"time": START}, "cannot be searched"),
        ({"frequency_hz": 9}, "no pixels"),
    ]:
        with pytest.raises(InputError, match=cause):
            sky_likelihood(run, **box | wrong, **QUICK)


def test_a_dict_is_a_detectors_file(tmp_path):
    (tmp_path / "warm.toml").write_text("format = 1\nbase = 'minigrail'\ntemperature_k = 0.1")
    warm = {"base": "minigrail", "temperature_k": np.float64(0.1)}
    noise = [Detector(spec).current_noise_matrix(2825) for spec in (warm, tmp_path / "warm.toml")]
    assert_allclose(*noise, rtol=0)
    assert abs(noise[0][0, 0]) > 2 * abs(Detector("minigrail").current_noise_matrix(2825)[0, 0])
    network = {"kind": "network", "members": ["H1", {"base": "L1", "name": "L2"}]}
    assert Detector(network).name == "H1,L2"
    with pytest.raises(InputError, match="Did you mean `temperature_k`"):
        Detector({"base": "minigrail", "temperature": 1})


def test_campaigns_can_be_dicts_and_be_combined(tmp_path):
    config = {
        "detector": {"base": "minigrail", "temperature_k": 0.1},
        "trials": 3,
        "search": {"nside": 4, "threshold": None},
        "population": [{"name": "w", "frequency": 2825, "width": 0.05, "snr": np.array([20])}],
    }
    each = [sphereburst.campaign(config | {"seed": n}, tmp_path / str(n)) for n in (1, 2)]
    pooled = sphereburst.combine([tmp_path / "1", tmp_path / "2"], tmp_path / "both")
    assert list(pooled["trials"]["snr"]) == [snr for own in each for snr in own["trials"]["snr"]]
    with pytest.raises(InputError, match="Did you mean `trials`"):
        sphereburst.campaign(config | {"trails": 1}, tmp_path / "3")
