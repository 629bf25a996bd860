"""GOES ABI and Himawari AHI scans of level 1b in NOAA's buckets. Their keys cannot be foreseen, and so are listed."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import h5py
import pandas as pd

from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.fetch.buckets import Buckets
from contrail_core.fetch.satellites import AHI_HEIGHT_RAD, Slot
from contrail_core.fetch.scan_archive import Archive, RemoteFile, RemoteScan

_BANDS = {"08": Band.VAPOUR, "11": Band.PHASE, "14": Band.WINDOW, "15": Band.DIRTY_WINDOW, "16": Band.CO2}
_PRODUCT_LETTERS = {"full-disk": "F", "conus": "C", "mesoscale": "M"}
_FULL_DISK_REPEAT_S = {"3": 900, "4": 300}  # by scan mode; 600 in mode 6
_ABI_NAME = re.compile(
    r"[A-Z]{2}_ABI-L1b-Rad(?P<sector>F|C|M1|M2)-M(?P<mode>\d)C(?P<band>\d\d)_G\d\d_s(?P<start>\d{13})\d_e\d{14}_c\d{14}\.nc"
)
_AHI_NAME = re.compile(
    r"HS_H\d\d_\d{8}_\d{4}_B(?P<band>\d\d)_FLDK_R20_S(?P<strip>\d\d)(?P<strips>0[1-9]|10)\.DAT(\.bz2)?"
)


class _NoaaArchive(Archive):
    def __init__(self, providers: ProvidersSettings) -> None:
        self._buckets = Buckets(providers)

    def read(self, file: RemoteFile) -> bytes | None:
        return self._buckets.read(file.key)

    def _files(self, folder: str) -> Iterator[tuple[RemoteFile, re.Match[str]]]:
        """In the order of creation, so that a file that was made again replaces the first."""
        for key, size in sorted(self._buckets.sizes(folder).items(), key=lambda item: item[0].rpartition("_c")[2]):
            if size and (name := self.names.fullmatch((file := RemoteFile(key, size)).name)) and name["band"] in _BANDS:
                yield file, name


class GoesArchive(_NoaaArchive):
    credit, folder_step, names = "NOAA", pd.Timedelta(hours=1), _ABI_NAME

    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        scans: dict[tuple[str, ...], dict[Band, tuple[RemoteFile, ...]]] = defaultdict(dict)
        folder = f"noaa-{craft}/ABI-L1b-Rad{_PRODUCT_LETTERS[product]}/{start:%Y/%j/%H}"
        for file, name in self._files(folder):
            scans[name.group("start", "sector", "mode")][_BANDS[name["band"]]] = (file,)
        return [
            RemoteScan(pd.to_datetime(stamp, format="%Y%j%H%M%S"), _repeat_s(sector, mode), bands)
            for (stamp, sector, mode), bands in sorted(scans.items())
        ]


class HimawariArchive(_NoaaArchive):
    """A folder holds one full disk. A band comes in strips from north to south, of which the region's are taken."""

    credit, folder_step, names = "JMA, distributed by NOAA", pd.Timedelta(minutes=10), _AHI_NAME

    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        found: dict[tuple[Band, int], dict[int, RemoteFile]] = defaultdict(dict)
        for file, name in self._files(f"noaa-{craft}/AHI-L1b-FLDK/{start:%Y/%m/%d/%H%M}"):
            found[_BANDS[name["band"]], int(name["strips"])][int(name["strip"])] = file
        needed = {strips: slot.strips_over(box, strips, AHI_HEIGHT_RAD) for strips in {strips for _, strips in found}}
        bands = {
            band: tuple(files[strip] for strip in needed[strips])
            for (band, strips), files in found.items()
            if files.keys() >= set(needed[strips])
        }
        return [RemoteScan(start, self.folder_step.seconds, bands)] if bands else []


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
