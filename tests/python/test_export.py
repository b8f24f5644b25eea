"""What a search hands over, as astropy, gwpy, igwn-ligolw and the IGWN alert schema see it."""

import base64
import io
import json
import shutil
from importlib import resources

import jsonschema
import numpy as np
import pandas
import pytest
import sphereburst
from astropy import units
from astropy.table import QTable, Table
from astropy.time import Time
from conftest import ROOT, command
from gwpy.table import EventTable
from gwpy.timeseries import TimeSeries
from igwn_ligolw import lsctables, utils
from ligo.skymap.io import read_sky_map
from ligo.skymap.moc import rasterize

BURSTS = """time,kind,frequency,width,snr,detector
8,gw,150,0.01,25,
16,interferometer-glitch,150,0.01,25,H1
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """A search of H1 and L1 with a wave and a glitch."""
    folder = tmp_path_factory.mktemp("export")
    (folder / "i.csv").write_text(BURSTS)
    command(folder, "simulate --detector H1,L1 --duration 24 --injections i.csv --out a.h5")
    command(folder, "search a.h5 --backend cpu --band 64 320 --slides 4 --export --out out")
    return folder / "out"


def notices(folder):
    package = resources.files("igwn_gwalert_schema")
    schema = json.loads((package / "igwn.alerts.Alert.schema.json").read_text())
    each = [json.loads(path.read_text()) for path in sorted(folder.glob("export/notices/*"))]
    for notice in each:
        jsonschema.validate(notice, schema)
    return each


def test_astropy_reads_units_and_booleans(found):
    events, plain = QTable.read(found / "events.ecsv"), pandas.read_csv(found / "events.csv")
    assert events.colnames == list(plain)
    assert events["accepted"].tolist() == [True, False]
    assert events["id"].tolist() == ["S900000008", "S900000016"]
    assert events["time"].to_value("s").tolist() == pytest.approx(list(plain.time), abs=2e-7, rel=0)
    assert events["hrss"].unit == units.Hz**-0.5
    assert events["delay_H1_L1"].unit == units.s
    assert events["area_90"].unit == units.deg**2
    yearly = events["false_alarm_rate_per_year"][0]
    assert float(yearly.to_value("Hz")) == pytest.approx(plain.false_alarm_rate[0], rel=1e-5, abs=0)


def test_ligolw_and_gwpy_read_the_table(found):
    plain, path = pandas.read_csv(found / "events.csv"), found / "export/sngl_burst.xml"
    rows = lsctables.SnglBurstTable.get_table(utils.load_filename(str(path)))
    assert [row.param_one_value for row in rows] == [1, 0]
    assert len({row.event_id for row in rows}) == 2
    wave = rows[0]
    assert wave.ifo == "H1,L1"
    assert wave.start < wave.peak < wave.stop
    assert float(wave.peak) == pytest.approx(900_000_008, abs=0.03, rel=0)
    assert wave.duration == pytest.approx(float(wave.stop - wave.start))
    table = EventTable.read(path, tablename="sngl_burst")
    np.testing.assert_allclose(table["snr"], plain.snr, rtol=1e-6)
    np.testing.assert_allclose(table["hrss"], plain.hrss, rtol=1e-6)


def test_a_notice_fits_the_schema_and_holds_the_map(found):
    (notice,), wave = notices(found), pandas.read_csv(found / "events.csv").iloc[0]
    event = notice["event"]
    assert (notice["alert_type"], notice["superevent_id"]) == ("INITIAL", wave.id)
    assert abs((Time(notice["time_created"]) - Time.now()).sec) < 600
    assert Time(event["time"]).gps == pytest.approx(wave.time, abs=1e-3, rel=0)
    assert (event["group"], event["instruments"]) == ("Burst", ["H1", "L1"])
    assert event["far"] == pytest.approx(wave.false_alarm_rate)
    cells = Table.read(io.BytesIO(base64.b64decode(event["skymap"])))
    flat, _ = read_sky_map(found / f"events/{wave.time:.6f}-skymap.fits.gz", nest=True)
    order = round(np.log2(len(flat) / 12) / 2)
    densities = rasterize(cells, order)["PROBDENSITY"]
    np.testing.assert_allclose(densities * 4 * np.pi / len(flat), flat, rtol=1e-6)


def test_gwpy_reads_a_waveform(found):
    wave = pandas.read_csv(found / "events.csv").iloc[0]
    plain = pandas.read_csv(found / f"events/{wave.time:.6f}-waveform.csv")
    series = TimeSeries.read(found / f"export/waveforms/{wave.id}.h5", path="h_plus")
    np.testing.assert_allclose(series.value, plain.h_plus, rtol=1e-12)
    np.testing.assert_allclose(series.times.value, plain.time, atol=1e-6, rtol=0)


def test_the_package_pools_and_exports_searches(found, tmp_path):
    tables = sphereburst.combine([found], tmp_path / "pooled")
    assert tables["events"]["id"].tolist() == ["S900000008", "S900000016"]
    assert sphereburst.export(tmp_path / "pooled") == tmp_path / "pooled/export"
    assert len(notices(tmp_path / "pooled")) == 1


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
@pytest.mark.parametrize(("name", "count"), [("search-finished", 1), ("maps-finished", 0)])
def test_the_folders_of_earlier_releases_are_exported(tmp_path, release, name, count):
    folder = shutil.copytree(ROOT / "tests/fixtures" / release / name, tmp_path / "old")
    command(tmp_path, "export old")
    assert len(notices(folder)) == len(list(folder.glob("export/waveforms/*.h5"))) == count
    assert len(EventTable.read(folder / "export/sngl_burst.xml", tablename="sngl_burst")) == count
