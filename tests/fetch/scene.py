"""A small scene over midnight, and helpers to look at what was fetched."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pycontrails.physics.geo import solar_direct_radiation

from contrail_core.base.geometry.extent import Box, Window, utc


def between(start, end):
    return Window(utc(start), utc(end))


BOX = Box(-100.0, 35.0, -96.0, 38.0)
WINDOW = between("2024-02-29T23:00", "2024-03-01T01:00")


def make_weather(lon=None, lat=None, start="2024-02-29T22:00", hours=5):
    coordinates = {
        "valid_time": pd.date_range(start, periods=hours, freq="h"),
        "pressure_level": [500.0, 300.0, 250.0, 200.0],
        "latitude": np.arange(42, 30, -0.5) if lat is None else lat,
        "longitude": np.arange(-105, -90, 0.5) if lon is None else lon,
    }
    shape, rng = [len(axis) for axis in coordinates.values()], np.random.default_rng(0)
    means = {"u": 20, "v": 5, "w": 0.1, "t": 220, "q": 1e-4, "z": 1e5}
    fields = {name: (mean * (1 + rng.integers(0, 16, shape) / 4096)).astype("float32") for name, mean in means.items()}
    weather = xr.Dataset({name: (list(coordinates), values) for name, values in fields.items()}, coordinates)
    at_top = weather.t.isel(pressure_level=0, drop=True)
    time, lat, lon = np.ix_(*(at_top[axis].to_numpy() for axis in at_top.dims))
    sunlight = solar_direct_radiation(lon, lat, time - np.timedelta64(30, "m")).astype("float32")
    return weather.assign(tsr=(10 * at_top * sunlight).round(), ttr=-4000 * at_top)


def flight(icao24, start, lon, lat=36.5, minutes=12, step_s=60, altitude_m=10_668.0):
    seconds = np.arange(0, minutes * 60, step_s)
    time = int(utc(start).timestamp()) + seconds
    fixed = {"icao24": icao24, "callsign": f"T{icao24}".upper().ljust(8), "lat": lat, "onground": False}
    motion = {"velocity": 225.0, "heading": 90.0, "baroaltitude": altitude_m, "geoaltitude": altitude_m + 300}
    lon = (lon + seconds * 0.0025 + 180) % 360 - 180
    return pd.DataFrame({"time": time, "lastposupdate": time - 0.5, "lon": lon} | fixed | motion)


@cache
def make_traffic():
    starts = pd.date_range("2024-02-29T22:00:01", "2024-03-01T02:00", freq="10min")
    flights = [flight(f"{0x1200 + number:06x}", start, -99.5) for number, start in enumerate(starts)]
    unwanted = [flight("fa0000", starts[8], 10.0), flight("100000", starts[8], -99.0, altitude_m=900.0)]
    return pd.concat(flights + unwanted, ignore_index=True)


def gaps(ledger):
    return [(f"{gap.start:%H:%M}", f"{gap.end:%H:%M}") for gap in ledger.gaps]


def names(paths):
    return [Path(path).name for path in paths]


def identities(paths):
    return [(path, Path(path).stat().st_size, Path(path).stat().st_mtime_ns) for path in paths]
