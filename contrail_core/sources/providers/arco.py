"""ERA5 from Google's ARCO copy, which needs no key.

A chunk is the whole globe on 37 levels, 154 MB unpacked, so only the region's latitudes on the wanted levels are read.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.geometry.extent import Box, Window, utc
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.providers.cache import Cache
from contrail_core.sources.providers.era5 import DIMENSIONS, VARIABLES, Era5Hours
from contrail_core.sources.providers.pieces import HOUR
from contrail_core.sources.providers.retries import in_parallel
from contrail_core.sources.providers.web import Service
from contrail_core.sources.providers.zarr_ranges import RemoteArray

logger = logging.getLogger(__name__)

NAME = "ARCO-ERA5"


def fetch_weather(window: Window, box: Box, cache: Cache, settings: Settings, ledger: Ledger) -> list[Path]:
    store = Era5Hours("arco", box, cache, settings)

    def download(hours: list[pd.Timestamp]) -> None:
        with Service(NAME, settings) as service:
            first, last_final, last = _read_validity(service)
            if not (hours := [hour for hour in hours if first <= hour <= last]):
                return
            logger.info("Downloading %d hours of weather from %s", len(hours), NAME)
            reader = _Reader(service, store)
            for hour in hours:
                with cache.lock(f"arco-{hour.hour}"):
                    preliminary = hour > last_final
                    if not store.path(hour, preliminary).exists() and (fields := reader.read(hour)) is not None:
                        store.write(hour, fields, preliminary)

    return store.gather(window, download, ledger)


def newest_hour(settings: Settings) -> pd.Timestamp:
    with Service(NAME, settings) as service:
        return _read_validity(service)[2]


def _read_validity(service: Service) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timestamp]:
    """The first hour, the last final one and the last of all. The time axis itself runs far beyond the data."""
    reply = service.request("GET", f"{service.settings.providers.arco_url}/.zattrs")
    days = service.parse(reply, "valid_time_start", "valid_time_stop")
    last_final, last = (
        utc(day).floor("D") + 23 * HOUR
        for day in (days["valid_time_stop"], days.get("valid_time_stop_era5t") or days["valid_time_stop"])
    )
    return utc(days["valid_time_start"]), last_final, max(last, last_final)


class _Reader:
    def __init__(self, service: Service, store: Era5Hours) -> None:
        url, area = service.settings.providers.arco_url, store.area
        self.threads = service.settings.providers.parallel_downloads
        time = RemoteArray(service, f"{url}/time")
        axis = xr.Dataset({"times": ("index", time.read_axis(), {"units": time.attributes().get("units", "")})})
        self.times = pd.DatetimeIndex(xr.decode_cf(axis)["times"].to_numpy())
        levels, lat, lon = (
            RemoteArray(service, f"{url}/{name}").read_axis() for name in ("level", "latitude", "longitude")
        )
        self.arrays = {short: RemoteArray(service, f"{url}/{name}") for short, (name, _) in VARIABLES.items()}
        if any(array.chunks != [1, len(levels), len(lat), len(lon)] for array in self.arrays.values()):
            raise service.unexpected(f"{url} does not hold one chunk an hour")

        wanted_levels = np.flatnonzero(np.isin(levels, store.levels_hpa))
        rows = np.flatnonzero((lat >= area.south) & (lat <= area.north))
        east_deg = (lon - area.west) % 360
        self.columns = np.argsort(east_deg)[: np.count_nonzero(east_deg <= area.width_deg)]
        if not (wanted_levels.size and rows.size and self.columns.size):
            raise service.unexpected(f"{url} does not cover the region ({area}) on the wanted levels")
        self.spans = [
            range((level * len(lat) + rows[0]) * len(lon), (level * len(lat) + rows[-1] + 1) * len(lon))
            for level in wanted_levels
        ]
        self.row_count = len(rows)
        coordinates = (levels[wanted_levels], lat[rows], area.west + east_deg[self.columns])
        self.coordinates = dict(zip(DIMENSIONS, coordinates, strict=True))

    def read(self, hour: pd.Timestamp) -> xr.Dataset | None:
        indices = np.flatnonzero(self.times == hour)
        if not indices.size:
            return None
        fields = in_parallel(lambda array: self._read_field(array, indices[0]), self.arrays.values(), self.threads)
        if any(field is None for field in fields):
            return None
        variables = {name: (DIMENSIONS, field) for name, field in zip(self.arrays, fields, strict=True)}
        return xr.Dataset(variables, self.coordinates)

    def _read_field(self, array: RemoteArray, index: int) -> np.ndarray | None:
        levels = array.read_spans((index, 0, 0, 0), self.spans)
        if levels is None:
            return None
        return np.stack([level.reshape(self.row_count, -1)[:, self.columns] for level in levels])
