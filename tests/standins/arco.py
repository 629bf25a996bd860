"""ARCO-ERA5 as Google Cloud Storage serves it: Zarr format 2, Blosc, a chunk an hour, a time axis far too long."""

import numpy as np
import pandas as pd
from numcodecs import Blosc

from contrail_core.fetch.order import now
from tests.standins.cds import SHORT_NAMES
from tests.standins.server import Reply, Server, as_file, as_json

EPOCH = pd.Timestamp("1900-01-01")
TIME_CHUNK = 4000
LAG, FINAL_LAG = pd.Timedelta(days=7), pd.Timedelta(days=165)


class Arco(Server):
    """Serves a dataset in ERA5's layout, on that dataset's own grid."""

    def __init__(self, weather=None, block_bytes=16_384):
        super().__init__()
        self.codec = Blosc("lz4", 5, Blosc.SHUFFLE, block_bytes)
        self.missing_hours, self._chunks, self.arrays = set(), {}, {}
        last = pd.Timestamp("2024-03-10") if weather is None else weather.indexes["valid_time"].max()
        self.stalled = {}  # attributes that have stopped following the clock
        self.times = pd.date_range(f"{last.year - 1}-12-01", f"{last.year + 1}-02-01", freq="h")
        if weather is not None:
            weather = weather.assign_coords(longitude=weather.longitude % 360).sortby(["pressure_level", "longitude"])
            self.weather = weather.transpose("valid_time", "pressure_level", "latitude", "longitude")
            self.arrays = {
                "time": np.asarray((self.times - EPOCH) // pd.Timedelta(hours=1), "<i8"),
                "level": weather.pressure_level.to_numpy().astype("<i8"),
                "latitude": weather.latitude.to_numpy().astype("<f4"),
                "longitude": weather.longitude.to_numpy().astype("<f4"),
            }

    @property
    def attributes(self):
        stops = {"valid_time_stop": f"{now() - FINAL_LAG:%F}", "valid_time_stop_era5t": f"{now() - LAG:%F}"}
        return {"valid_time_start": "1940-01-01"} | stops | self.stalled

    def answer(self, request):
        name, _, leaf = request.path.removeprefix("/era5.zarr/").rpartition("/")
        if leaf == ".zattrs":
            return as_json({"units": "hours since 1900-01-01 00:00:00"} if name == "time" else self.attributes)
        if not self.arrays or not (name in self.arrays or SHORT_NAMES.get(name) in self.weather):
            return Reply(404)
        if leaf == ".zarray":
            return as_json(self._layout(name))
        if name in SHORT_NAMES:
            hour = self.times[int(leaf.partition(".")[0])]
            if hour in self.missing_hours or hour not in self.weather.indexes["valid_time"]:
                return Reply(404)
        with self.lock:
            if (name, leaf) not in self._chunks:
                self._chunks[name, leaf] = self.codec.encode(self._values(name, leaf))
        return as_file(self._chunks[name, leaf], request)

    def _layout(self, name):
        if name in self.arrays:
            shape, dtype = self.arrays[name].shape, self.arrays[name].dtype.str
            chunks = [TIME_CHUNK] if name == "time" else shape
        else:
            shape, dtype = [len(self.times), *self.weather[SHORT_NAMES[name]].shape[1:]], "<f4"
            chunks = [1, *shape[1:]]
        layout = {"zarr_format": 2, "shape": shape, "chunks": chunks, "dtype": dtype, "order": "C", "filters": None}
        return layout | {"compressor": self.codec.get_config(), "fill_value": None}

    def _values(self, name, leaf):
        if name == "time":
            return np.resize(self.arrays[name][int(leaf) * TIME_CHUNK :], TIME_CHUNK)
        if name in self.arrays:
            return self.arrays[name]
        field = self.weather[SHORT_NAMES[name]].sel(valid_time=self.times[int(leaf.partition(".")[0])])
        return np.ascontiguousarray(field, "<f4")

    @property
    def environment(self):
        return {"CONTRAIL_PROVIDERS__ARCO_URL": f"{self.url}/era5.zarr"}
