"""A day that is given no input: everything comes from the providers' stand-ins."""

import base64
import gzip
import re
import shutil
from contextlib import ExitStack

import netCDF4
import pandas as pd
import pytest
import shapely
import xarray as xr
from prefect.blocks.system import Secret

from contrail_core import open_store
from tests.fetch.test_imagery_fetch import publish
from tests.flows.helpers import succeeded
from tests.standins import SECRETS, serve_scene
from tests.standins.adsb_lol import damaged, to_tar
from tests.standins.opensky import ACCOUNT
from tests.standins.readsb import FOOT_M, KNOT_M_S, traces_of

DAY = pd.Timestamp("2024-03-05")
RUN = ("run", "--date", f"{DAY:%F}", "--bbox=-122,30.5,-116,34.5", "--product", "mesoscale")
# The ends of the scan's two long contrails as they are seen, model-labelled from the picture.
LONG_CONTRAILS = [[(-120.61, 31.46), (-117.54, 33.04)], [(-120.26, 31.03), (-117.08, 32.34)]]
NEAR_DEG = 0.2  # the second bends about this far from its straight label; the two lie 0.5 degrees apart


def moved_scan(real_data, folder):
    """GOES-17 over California on 2019-10-27 at 20:00, as if GOES-18 had taken it on DAY."""
    later = DAY - pd.Timestamp("2019-10-27")
    folder.mkdir()
    for path in (real_data / "abi" / "california-contrails").iterdir():
        name = path.name.replace("2019300", f"{DAY:%Y%j}").replace("_G17_", "_G18_")
        with netCDF4.Dataset(shutil.copyfile(path, folder / name), "r+") as scan:
            scan.platform_ID = "G18"
            for key in ("time_coverage_start", "time_coverage_end"):
                scan.setncattr(key, scan.getncattr(key).replace("2019-10-27", f"{DAY:%F}"))
            for key in ("t", "time_bounds"):
                scan[key][...] += later.total_seconds()
    return folder


def moved_weather(real_data):
    """Three hours of ERA5 over Russia. The file has no vertical wind, so the air is given none."""
    era5 = xr.load_dataset(real_data / "era5" / "met-accf-pl.nc").rename(time="valid_time", level="pressure_level")
    return era5.assign(w=0 * era5.u).assign_coords(
        valid_time=pd.date_range(DAY + pd.Timedelta(hours=19), periods=3, freq="h"),
        longitude=era5.longitude - 180,
        latitude=era5.latitude - 22,
    )


def moved_traffic(real_data):
    """The four hours around noon over Switzerland, as state vectors across the two contrails."""
    rows = pd.read_json(real_data / "adsb" / "switzerland.json.gz")
    rows = rows[rows.timestamp.dt.hour.between(10, 13)]
    unix_s = (rows.timestamp - pd.Timestamp("2018-08-01")).dt.total_seconds() + 7 * 3600 + DAY.timestamp()
    place = {"lat": rows.latitude - 14.8, "lon": rows.longitude - 127.1, "onground": False}
    heights = dict.fromkeys(("baroaltitude", "geoaltitude"), rows.altitude * FOOT_M)
    motion = {"velocity": rows.groundspeed * KNOT_M_S, "heading": rows.track}
    return rows[["icao24", "callsign"]].assign(time=unix_s, lastposupdate=unix_s, **place, **heights, **motion)


def data_in_report(path):
    packed = re.findall(r"H4sI[A-Za-z0-9+/=]{100,}", path.read_text("utf-8"))  # gzip, in base64
    return "".join(gzip.decompress(base64.b64decode(text)).decode() for text in packed)


@pytest.fixture
def point_at(monkeypatch):
    return lambda providers: [monkeypatch.setenv(name, value) for name, value in providers.environment().items()]


def test_a_real_day_runs_without_input_or_account_and_survives_damaged_archives(real_data, flow, point_at, tmp_path):
    archive = to_tar(traces_of(moved_traffic(real_data), DAY))
    with serve_scene(moved_scan(real_data, tmp_path / "scan"), moved_weather(real_data)) as providers:
        providers.adsb_lol.publish(DAY, damaged(archive), preferred=True)
        providers.adsb_lol.publish(DAY, archive, "staging-0")
        providers.adsb_lol.publish(DAY - pd.Timedelta(days=1), damaged(archive))
        point_at(providers)
        succeeded(flow(*RUN, "--out", tmp_path / "day.zarr"))

    (partition,) = open_store(tmp_path / "day.zarr").partitions
    ledger, detections = partition.record.ledger, partition.table("detections")
    assert "staging-0" in ledger.releases[f"{DAY:%F}"]
    assert sum("is damaged" in warning for warning in ledger.warnings) == 2
    assert len(partition.table("flights")) > 50
    report = data_in_report(tmp_path / "day-report.html")
    for ends in LONG_CONTRAILS:
        line = shapely.LineString(ends)
        covered = shapely.length(line.intersection(shapely.buffer(detections.centre_line.to_numpy(), NEAR_DEG)))
        assert covered.max() > 0.7 * line.length
        assert detections.contrail_id.iloc[covered.argmax()] in report
    assert not (detections.confidence[detections.icao24 != ""] >= 0.9).any()


def test_secret_blocks_choose_the_account_and_reach_the_provider(flow, point_at, monkeypatch, tmp_path):
    """The licence is refused, which takes the right key and ends the run before any download."""
    blocks = {name.lower().replace("_", "-"): SECRETS[name] for name in ("CDSAPI_KEY", *ACCOUNT)}
    with serve_scene() as providers, ExitStack() as stack:
        for name, secret in blocks.items():
            Secret(value=secret).save(name)
            stack.callback(Secret.delete, name)
        publish(providers.buckets, DAY, 1, sector="M1", craft=18)
        providers.cds.licence_accepted = False
        point_at(providers)
        done = flow(*RUN, "--out", tmp_path / "day.zarr")
    assert done.returncode == 2 and "licence of ERA5 has not been accepted" in done.stderr
    assert len(providers.opensky.queries) == 1 and not providers.buckets.seen(r"GET .*\.nc")
    assert not any(secret in done.stdout + done.stderr for secret in blocks.values())
