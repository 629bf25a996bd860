"""What a provider of imagery has to offer: lists of scans, and their files."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box
from contrail_core.fetch.satellites import Slot


@dataclass(frozen=True)
class RemoteFile:
    key: str  # where the provider keeps it, ending in the name of its copy
    size: int

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    def is_copied_to(self, path: Path) -> bool:
        return path.exists() and path.stat().st_size == self.size


@dataclass(frozen=True)
class RemoteScan:
    start: pd.Timestamp
    repeat_s: int  # how often the instrument makes such a scan
    bands: dict[Band, tuple[RemoteFile, ...]]  # complete ones only; a file may hold several

    def files(self, bands: Sequence[Band]) -> list[RemoteFile]:
        return list(dict.fromkeys(file for band in bands for file in self.bands.get(band, ())))


class Archive(ABC):
    """Where an instrument's scans are kept. It is used from several threads."""

    credit: str
    folder_step: pd.Timedelta  # the time that one listing covers
    names: re.Pattern[str]  # of its files

    @abstractmethod
    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        """The scans of one folder, with the files that the box needs."""

    @abstractmethod
    def read(self, file: RemoteFile) -> bytes | None:
        """None if it has been withdrawn since it was listed."""

    def check_access(self, file: RemoteFile) -> None:  # noqa: B027
        """Refuse a user who may list this file, but not read it."""
