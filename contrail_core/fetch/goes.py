"""Find GOES ABI level 1b scans. Their keys hold stamps that cannot be foreseen, so each hour is listed."""

import re
from collections import defaultdict
from pathlib import Path

import h5py
import pandas as pd

from contrail_core.base.geometry.extent import Box
from contrail_core.fetch.buckets import Buckets, RemoteFile, RemoteScan

PRODUCT_LETTERS = {"full-disk": "F", "conus": "C", "mesoscale": "M"}
_FULL_DISK_REPEAT_S = {"3": 900, "4": 300}  # by scan mode; 600 in mode 6
_FILE_NAME = re.compile(
    r"[A-Z]{2}_ABI-L1b-Rad(?P<sector>F|C|M1|M2)-M(?P<mode>\d)C(?P<band>\d\d)_G\d\d_s(?P<start>\d{13})\d_e\d{14}_c\d{14}\.nc"
)


def list_scans(buckets: Buckets, spacecraft: str, product: str, hour: pd.Timestamp) -> list[RemoteScan]:
    files = buckets.list(f"noaa-{spacecraft}/ABI-L1b-Rad{PRODUCT_LETTERS[product]}/{hour:%Y/%j/%H}")
    scans: dict[tuple[str, ...], dict[int, tuple[RemoteFile, ...]]] = defaultdict(dict)
    # In the order of creation, so that a file that was made again replaces the first.
    for file in sorted(files, key=lambda file: file.name.rpartition("_c")[2]):
        if file.size and (name := _FILE_NAME.fullmatch(file.name)):
            scans[name.group("start", "sector", "mode")][int(name["band"])] = (file,)
    return [
        RemoteScan(pd.to_datetime(start, format="%Y%j%H%M%S"), _repeat_s(sector, mode), bands)
        for (start, sector, mode), bands in sorted(scans.items())
    ]


def read_extent(path: Path) -> Box | None:
    """Where a scan lies, which for a mesoscale sector only the file can tell. None if it does not."""
    # h5py, unlike netCDF4, may be used from several threads.
    try:
        with h5py.File(path, locking=False) as file:
            extent = file["geospatial_lat_lon_extent"].attrs
            edges = ("westbound_longitude", "southbound_latitude", "eastbound_longitude", "northbound_latitude")
            west, south, east, north = (extent[f"geospatial_{edge}"].item() for edge in edges)
    except (OSError, KeyError):
        return None
    on_earth = -90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360
    return Box.from_width(west, (east - west) % 360, south, north) if on_earth else None


def _repeat_s(sector: str, mode: str) -> int:
    return {"F": _FULL_DISK_REPEAT_S.get(mode, 600), "C": 300}.get(sector, 60)
