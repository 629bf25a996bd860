"""ERA5 from Google's ARCO copy, which needs no key.

A chunk is the whole globe on 37 levels, 154 MB unpacked, so only the region's latitudes on the wanted levels are read.
"""

import logging

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.extent import utc
from contrail_core.base.settings import Settings
from contrail_core.fetch.order import HOUR
from contrail_core.fetch.retries import impatient, in_parallel
from contrail_core.fetch.weather_hours import Era5Hours, Era5Reach, WeatherSource, nodes_within
from contrail_core.fetch.web import Service
from contrail_core.fetch.zarr_ranges import RemoteArray

logger = logging.getLogger(__name__)

NAME = "ARCO-ERA5"


def download(store: Era5Hours) -> None:
    """Fetch the hours that the cache lacks, and those that have become final since it got them."""
    settings, hours = store.order.settings, store.not_final()
    offered: dict[pd.Timestamp, WeatherSource] = {}
    with store.downloading(hours):
        reach = read_reach(impatient(settings) if all(map(store.held, hours)) else settings)
        offered = {hour: "era5" if hour <= reach.last_final else "era5t" for hour in hours if hour <= reach.last}
    if not (wanted := [hour for hour, source in offered.items() if store.held(hour) != source]):
        return
    logger.info("Downloading %d hours of %s from %s", len(wanted), store.product.name, NAME)
    with Service(NAME, settings) as service, store.downloading(wanted):
        reader = _Reader(service, store)
        for hour in wanted:
            with store.downloading([hour]), store.cache.lock(f"arco-{hour.hour}"):
                if store.held(hour) != offered[hour] and (fields := reader.read(hour)) is not None:
                    store.write(hour, fields, offered[hour])


def read_reach(settings: Settings) -> Era5Reach:
    """The store's attributes tell it; its time axis runs far beyond the data."""
    with Service(NAME, settings) as service:
        days = service.parse(service.request("GET", f"{settings.providers.arco_url}/.zattrs"), "valid_time_stop")
    last_final, last = (
        utc(day).floor("D") + 23 * HOUR
        for day in (days["valid_time_stop"], days.get("valid_time_stop_era5t") or days["valid_time_stop"])
    )
    return Era5Reach(last_final, max(last, last_final))


class _Reader:
    def __init__(self, service: Service, store: Era5Hours) -> None:
        url, area, product = service.settings.providers.arco_url, store.area, store.product
        self.threads = service.settings.providers.parallel_downloads
        self.arrays = {short: RemoteArray(service, f"{url}/{name}") for short, name in product.variables.items()}
        time = RemoteArray(service, f"{url}/time")
        axis = xr.Dataset({"times": ("index", time.read_axis(), {"units": time.attributes().get("units", "")})})
        self.times = pd.DatetimeIndex(xr.decode_cf(axis)["times"].to_numpy())
        lat, lon = (RemoteArray(service, f"{url}/{name}").read_axis() for name in ("latitude", "longitude"))
        rows, self.columns, area_lon = nodes_within(area, lat, lon)
        self.coordinates = {"latitude": lat[rows], "longitude": area_lon}
        chunk, layers = [1, len(lat), len(lon)], np.zeros(1, int)
        if product.has_levels:
            levels = RemoteArray(service, f"{url}/level").read_axis()
            chunk, layers = [1, len(levels), len(lat), len(lon)], np.flatnonzero(np.isin(levels, store.levels_hpa))
            self.coordinates = {"pressure_level": levels[layers]} | self.coordinates
        if any(array.chunks != chunk for array in self.arrays.values()):
            raise service.unexpected(f"{url} does not hold one chunk an hour")
        if not (layers.size and rows.size and self.columns.size):
            raise service.unexpected(f"{url} does not cover the region ({area}) on the wanted levels")
        self.spans = [
            range((layer * len(lat) + rows[0]) * len(lon), (layer * len(lat) + rows[-1] + 1) * len(lon))
            for layer in layers
        ]

    def read(self, hour: pd.Timestamp) -> xr.Dataset | None:
        indices = np.flatnonzero(self.times == hour)
        if not indices.size:
            return None
        fields = in_parallel(lambda array: self._read_field(array, indices[0]), self.arrays.values(), self.threads)
        if any(field is None for field in fields):
            return None
        variables = {name: (list(self.coordinates), field) for name, field in zip(self.arrays, fields, strict=True)}
        return xr.Dataset(variables, self.coordinates)

    def _read_field(self, array: RemoteArray, index: int) -> np.ndarray | None:
        layers = array.read_spans((index, *[0] * len(self.coordinates)), self.spans)
        if layers is None:
            return None
        shape = [len(axis) for axis in self.coordinates.values()]
        return np.stack(layers).reshape(*shape[:-1], -1)[..., self.columns]
