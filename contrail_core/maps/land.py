"""Where there is land, from GSHHG. data/README.md has the credit and the licence."""

from importlib.resources import files

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import to_earth_centred_m, wrap_longitude
from contrail_core.maps.coastlines import coastlines


def land_share(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    with (files(__package__) / "data" / "land.png").open("rb") as file, Image.open(file) as image:
        land = np.asarray(image).view(np.uint8)
    pixels = np.stack([90 - lat, wrap_longitude(lon) + 180]) * len(land) / 180 - 0.5
    return ndimage.map_coordinates(land, pixels, np.float32, order=1, mode="nearest") / land.max()


def share_far_from_land(box: Box, distance_km: float) -> float:
    """Of the box's area."""
    lon, lat = box.lattice()
    shores = np.concatenate([np.empty((0, 2)), *coastlines(box.widened(distance_km))])
    to_shore_m, _ = KDTree(to_earth_centred_m(*shores.T)).query(to_earth_centred_m(lon, lat))
    is_far = (to_shore_m > 1000 * distance_km) & (land_share(lon, lat) < 0.5)
    return float(np.average(is_far, weights=np.cos(np.radians(lat))))
