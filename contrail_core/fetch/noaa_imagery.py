"""GOES ABI and Himawari AHI scans of level 1b in NOAA's buckets. Their keys cannot be foreseen, and so are listed."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import h5py
import pandas as pd

from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.fetch.buckets import Buckets
from contrail_core.fetch.satellites import Slot

_BAND_NUMBERS = {Band.VAPOUR: 8, Band.PHASE: 11, Band.WINDOW: 14, Band.DIRTY_WINDOW: 15, Band.CO2: 16}
_PRODUCT_LETTERS = {"full-disk": "F", "conus": "C", "mesoscale": "M"}
_FULL_DISK_REPEAT_S = {"3": 900, "4": 300}  # by scan mode; 600 in mode 6
_ABI_NAME = re.compile(
    r"[A-Z]{2}_ABI-L1b-Rad(?P<sector>F|C|M1|M2)-M(?P<mode>\d)C(?P<band>\d\d)_G\d\d_s(?P<start>\d{13})\d_e\d{14}_c\d{14}\.nc"
)
_AHI_NAME = re.compile(
    r"HS_H\d\d_\d{8}_\d{4}_B(?P<band>\d\d)_FLDK_R20_S(?P<strip>\d\d)(?P<strips>0[1-9]|10)\.DAT(\.bz2)?"
)


@dataclass(frozen=True)
class RemoteFile:
    key: str  # with its bucket
    size: int

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]


@dataclass(frozen=True)
class RemoteScan:
    start: pd.Timestamp
    repeat_s: int  # how often the instrument makes such a scan
    bands: dict[int, tuple[RemoteFile, ...]]  # complete ones only, by the instrument's band number

    def files(self, bands: Sequence[int]) -> list[RemoteFile]:
        return [file for band in bands for file in self.bands.get(band, ())]


class Archive(ABC):
    """Where an instrument's scans are kept. It is used from several threads."""

    credit: str
    folder_step: pd.Timedelta  # the time that one listing covers
    band_numbers: Mapping[Band, int] = _BAND_NUMBERS

    def __init__(self, providers: ProvidersSettings) -> None:
        self._buckets = Buckets(providers)

    @abstractmethod
    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        """The scans of one folder, with the files that the box needs."""

    def read(self, file: RemoteFile) -> bytes | None:
        """None if it has been withdrawn since it was listed."""
        return self._buckets.read(file.key)

    def _files(self, folder: str, pattern: re.Pattern[str]) -> Iterator[tuple[RemoteFile, re.Match[str]]]:
        """In the order of creation, so that a file that was made again replaces the first."""
        for key, size in sorted(self._buckets.sizes(folder).items(), key=lambda item: item[0].rpartition("_c")[2]):
            if size and (name := pattern.fullmatch((file := RemoteFile(key, size)).name)):
                yield file, name


class GoesArchive(Archive):
    credit, folder_step = "NOAA", pd.Timedelta(hours=1)

    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        scans: dict[tuple[str, ...], dict[int, tuple[RemoteFile, ...]]] = defaultdict(dict)
        folder = f"noaa-{craft}/ABI-L1b-Rad{_PRODUCT_LETTERS[product]}/{start:%Y/%j/%H}"
        for file, name in self._files(folder, _ABI_NAME):
            scans[name.group("start", "sector", "mode")][int(name["band"])] = (file,)
        return [
            RemoteScan(pd.to_datetime(stamp, format="%Y%j%H%M%S"), _repeat_s(sector, mode), bands)
            for (stamp, sector, mode), bands in sorted(scans.items())
        ]


class HimawariArchive(Archive):
    """A folder holds one full disk. A band comes in strips from north to south, of which the region's are taken."""

    credit, folder_step = "JMA, distributed by NOAA", pd.Timedelta(minutes=10)

    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        found: dict[tuple[int, int], dict[int, RemoteFile]] = defaultdict(dict)
        for file, name in self._files(f"noaa-{craft}/AHI-L1b-FLDK/{start:%Y/%m/%d/%H%M}", _AHI_NAME):
            found[int(name["band"]), int(name["strips"])][int(name["strip"])] = file
        needed = {strips: slot.strips_over(box, strips) for strips in {strips for _, strips in found}}
        bands = {
            band: tuple(files[strip] for strip in needed[strips])
            for (band, strips), files in sorted(found.items())
            if files.keys() >= set(needed[strips])
        }
        return [RemoteScan(start, self.folder_step.seconds, bands)] if bands else []


ARCHIVES: dict[str, type[Archive]] = {"abi": GoesArchive, "ahi": HimawariArchive}


@lru_cache(maxsize=4)
def open_archive(instrument: str, providers: ProvidersSettings) -> Archive:
    """A worker keeps its connections from one scan to the next."""
    return ARCHIVES[instrument](providers)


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
