"""A day over Europe: imagery from the Data Store's stand-in, and a flight that only its airline's reports know."""

from dataclasses import replace

import numpy as np
import pandas as pd

from contrail_core import open_store
from contrail_core.base.geometry.parallax import apparent_position
from tests.fetch.scene import flight, make_weather
from tests.flows.helpers import succeeded
from tests.read.imagery.geostationary_files import SEVIRI_SKY, write_fci, write_seviri
from tests.standins import serve_scene
from tests.standins.eumetsat import CONSUMER, FCI, SEVIRI

NOON = pd.Timestamp("2025-06-01T12:00")
FLOWN = NOON - pd.Timedelta(minutes=45)  # when the flight passed the contrail's middle
RUN = ("run", "--date", f"{NOON:%F}", "--bbox=7,45.5,9.4,46.8", "--workers", 1)
HEIGHT_M, WIND_M_S = 10_668.0, 8.0


def sky_at(time):
    """The wind carries the contrail east."""
    return replace(SEVIRI_SKY, lon=SEVIRI_SKY.map(WIND_M_S * (time - FLOWN).total_seconds(), 0, inverse=True)[0])


def reports():
    """Ten minutes apart, on the straight path that is seen where the contrail formed."""
    seconds = np.arange(-1800, 1801, 600)
    seen = np.array(SEVIRI_SKY.map(*[230 * seconds / 2**0.5] * 2, inverse=True))
    lon, lat = 2 * seen - apparent_position(*seen, HEIGHT_M, 0.0)
    place = {"lon": lon, "lat": lat, "flight_level": 350}
    return pd.DataFrame({"flight_id": "LX8", "time": FLOWN + pd.to_timedelta(seconds, "s"), **place})


def test_a_day_runs_on_both_meteosats_and_own_tracks(flow, monkeypatch, tmp_path):
    weather = make_weather(np.arange(-2, 19, 0.5), np.arange(53, 39, -0.5), "2025-06-01T08:00", 7)
    weather = weather.assign(u=weather.u * WIND_M_S / 20, v=weather.v / 100, w=weather.w / 100)
    weather.to_netcdf(tmp_path / "weather.nc")
    (tracks := tmp_path / "Zoë Quimby" / "tracks").mkdir(parents=True)
    reports().to_csv(tracks / "reports.csv", index=False)
    with serve_scene(None, None, flight("4b1800", FLOWN, 6.0, lat=45.6, minutes=25)) as providers:
        for cycle in pd.date_range(end=NOON - pd.Timedelta("15min"), periods=3, freq="15min"):
            files = write_seviri(tmp_path, cycle, 3100, 400, sky_at(cycle + pd.Timedelta("11min")))
            providers.eumetsat.publish(SEVIRI, cycle, files)
        chunks = {chunk: np.arange(round((chunk - 1) * 139.2), round(chunk * 139.2)) + 1 for chunk in (35, 36, 37)}
        providers.eumetsat.publish(FCI, NOON, write_fci(tmp_path, NOON, chunks, sky_at(NOON + pd.Timedelta("8min"))))
        for name, value in providers.environment().items():
            monkeypatch.setenv(name, value)
        given = "--weather", tmp_path / "weather.nc", "--own-tracks", tracks
        arguments = (*RUN, *given, "--out", tmp_path / "day.zarr")

        refused = flow(*arguments)
        assert refused.returncode == 2 and "api.eumetsat.int/api-key" in refused.stderr
        assert not any(server.requests for server in vars(providers).values())
        for name, value in CONSUMER.items():
            monkeypatch.setenv(name, value)
        done = succeeded(flow(*arguments))

    (day,) = open_store(tmp_path / "day.zarr").partitions
    assert day.table("frames").nadir_pixel_km.tolist() == [3, 3, 3, 2]
    assert day.table("frames").frame_time.dt.strftime("%H:%M").tolist() == ["11:25", "11:40", "11:55", "12:08"]
    assert set(day.table("flights").icao24) == {"4b1800", "LX8"}
    assert set(day.table("detections").flight_id) == {"LX8"}
    report = (tmp_path / "day-report.html").read_text("utf-8")
    assert "Where the traffic is heard" in report and "Quimby" not in report and tmp_path.name not in report
    assert not any(secret in done.stderr + day.record.model_dump_json() for secret in CONSUMER.values())
