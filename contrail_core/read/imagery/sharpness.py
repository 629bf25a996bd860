"""How far apart an image's samples lay as they were taken, whatever grid it has been put on since."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from contrail_core.base.geometry.footprint import SHARP_PIXEL_KM, pixel_footprint
from contrail_core.base.sensors import SENSORS
from contrail_core.read.imagery.scan import Image, Raster, Swath, pixel_size_km, sample_pixels

_DESCRIBING_ATTRIBUTES = (
    "sensor",
    "instrument",
    "platform_name",
    "platform",
    "satellite",
    "source",
    "title",
    "comment",
)
# In lower case, with one blank between words and numbers.
_NAMES = {
    "seviri": r"seviri|msg|meteosat (0?8|0?9|10|11|second)",
    "fci": r"fci|mtg|mti|meteosat (12|third)",
    "abi": r"abi|goes",
}
_CHANNELS = {"seviri": {"ir_108", "ir_120"}, "fci": {"ir_105", "ir_123"}}
_SAME_WAVELENGTH_UM = 0.06


def recognise_sensor(attributes: Mapping[str, object], channels_um: Mapping[str, float]) -> str:
    """From a file's attributes, or else from its channels' names or wavelengths. Empty if nothing tells."""
    if stated := str(attributes.get("sensor", "")):
        return _named_in([stated]) or stated
    texts = [str(attributes[name]) for name in _DESCRIBING_ATTRIBUTES if name in attributes]
    names, wavelengths_um = {name.lower() for name in channels_um}, np.array(list(channels_um.values()))

    def has_channels_of(sensor: str) -> bool:
        own_um = (SENSORS[sensor].window_um, SENSORS[sensor].dirty_window_um)
        return _CHANNELS[sensor] <= names or all(
            (abs(wavelengths_um - um) < _SAME_WAVELENGTH_UM).any() for um in own_um
        )

    return _named_in(texts[:1]) or next(filter(has_channels_of, _CHANNELS), "") or _named_in(texts)


def _named_in(texts: Iterable[str]) -> str:
    words = " ".join(re.findall(r"[a-z]+|\d+", " ".join(texts).lower()))
    return next((sensor for sensor, pattern in _NAMES.items() if re.search(rf"\b({pattern})\b", words)), "")


def nadir_pixel_km(image: Image) -> float:
    """The sensor's own, or what the spacing of the image's pixels amounts to below the satellite, if that is more."""
    # MODIS, VIIRS and AVHRR have channels like SEVIRI's, and are finer than the grid.
    longitude = image.satellite_longitude if np.isfinite(image.satellite_longitude) else None
    own_km = (
        SENSORS[image.sensor].nadir_pixel_km if image.sensor in SENSORS and longitude is not None else SHARP_PIXEL_KM
    )
    measure = _spacing_at_nadir_km if isinstance(image.layout, Raster) else _spacing_at_nadir_km.__wrapped__
    return max(own_km, measure(image.layout, longitude))


@lru_cache(maxsize=4)
def _spacing_at_nadir_km(layout: Raster | Swath, satellite_longitude: float | None) -> float:
    if isinstance(layout, Raster) and layout.geostationary_origin is not None:
        return round(float(np.sqrt(abs(layout.dx * layout.dy))) / 1000, 1)
    lon, lat = layout.lonlat(*sample_pixels(layout))
    if not (on_earth := np.isfinite(lon)).any() or not np.isfinite(area_km2 := np.prod(pixel_size_km(layout))):
        return SHARP_PIXEL_KM
    seen_from = np.nan if satellite_longitude is None else satellite_longitude
    growth = (
        np.median(pixel_footprint(lon[on_earth], lat[on_earth], seen_from, SHARP_PIXEL_KM).size_km) / SHARP_PIXEL_KM
    )
    return round(float(np.sqrt(area_km2) / growth), 1)
