"""Meteosat's scans from 0 degrees, as far as they lie over a region: chunks of FCI's disk, or lines of SEVIRI's."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.sensors import SENSORS
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.fetch import eumetsat
from contrail_core.fetch.eumetsat import DiskProduct
from contrail_core.fetch.satellites import Slot
from contrail_core.fetch.scan_archive import Archive, RemoteFile, RemoteScan

COLLECTIONS = {"fci": "EO:EUM:DAT:0662", "seviri": "EO:EUM:DAT:MSG:HRSEVIRI"}
_DISK_HEIGHT_RAD = 0.3112  # of both instruments' grids
_FCI_CHUNKS, _FCI_CHUNK_BYTES = 40, 18_000_000  # all sixteen channels; more by day, and less by night
_FCI_CHUNK_SLACK = 0.25  # chunks are not all as high, so an edge lies up to this share of one from its even place
_SEVIRI_LINES, _SEVIRI_LINE_BYTES = 3712, 72_830  # all twelve channels
_SEVIRI_LINE_S = 0.2  # three lines in each of a hundred turns a minute
_SEVIRI_BLOCK_LINES = 58  # so that regions which differ a little share their files
_FCI_NAME = re.compile(r"W_XX-[\w,+-]+-CHK-BODY-[\w-]+_(?P<start>\d{14})_\d{14}_N_\w*_(?P<chunk>\d{4})\.nc")
_SEVIRI_NAME = re.compile(r"MSG\d-SEVI-MSG15-[\w.-]+\.nat")


@dataclass(frozen=True)
class _Entry(RemoteFile):
    """Its `size` is an estimate, since the Data Store lists none."""

    product: DiskProduct
    entry: str
    lines: range | None = None  # of SEVIRI's, from 1 in the south

    def is_copied_to(self, path: Path) -> bool:
        return path.exists()


class MeteosatArchive(Archive):
    credit, folder_step = "EUMETSAT", pd.Timedelta(hours=1)
    names = re.compile(f"{_FCI_NAME.pattern}|{_SEVIRI_NAME.pattern}")

    def __init__(self, providers: ProvidersSettings) -> None:
        self._providers = providers

    def list_scans(self, slot: Slot, craft: str, product: str, start: pd.Timestamp, box: Box) -> list[RemoteScan]:
        found = eumetsat.search(COLLECTIONS[craft], Window(start, start + self.folder_step), self._providers)
        cadence_s, scans = int(SENSORS[craft].cadence_s), {}
        for one in found:  # a scan that was published again replaces the first
            # A disk is scanned from the south for ten minutes or more, so a frame goes by the start of its own part.
            begun, files = (_fci_chunks if craft == "fci" else _seviri_part)(one, slot, box)
            if files:
                scans[one.start.floor(f"{cadence_s}s")] = RemoteScan(begun, cadence_s, dict.fromkeys(Band, files))
        return [scans[cycle] for cycle in sorted(scans)]

    def read(self, file: RemoteFile) -> bytes | None:
        assert isinstance(file, _Entry)
        if file.lines and (part := self._read_lines(file, file.lines)):
            return part
        whole = eumetsat.read_entry(file.product, file.entry, self._providers)
        return whole and whole.content

    def check_access(self, file: RemoteFile) -> None:
        assert isinstance(file, _Entry)
        eumetsat.read_entry(file.product, file.entry, self._providers, range(1))

    def _read_lines(self, file: _Entry, wanted: range) -> bytes | None:
        """A native file of these lines alone, as EUMETSAT would make for a region. None if it cannot be cut so.

        Such a file is a header that says which lines follow, a record of one size for each line, and a trailer.
        """
        from satpy.readers.core.eum import recarray2dict
        from satpy.readers.seviri_l1b_native import ASCII_STARTSWITH
        from satpy.readers.seviri_l1b_native_hdr import get_native_header, native_trailer

        def read(start: int, count: int) -> eumetsat.Excerpt | None:
            return eumetsat.read_entry(file.product, file.entry, self._providers, range(start, start + count))

        layout = get_native_header(with_archive_header=True)
        if (head := read(0, layout.itemsize)) is None or len(head.content) > layout.itemsize:  # the range was ignored
            return head and head.content
        if not (head.whole_size > layout.itemsize and head.content.startswith(ASCII_STARTSWITH)):
            return None
        header = np.frombuffer(head.content, layout).copy()
        selection = header["15_SECONDARY_PRODUCT_HEADER"]
        stated = recarray2dict(selection)
        south, north = (int(stated[f"{side}LineSelectedRectangle"]["Value"]) for side in ("South", "North"))
        trailer_start = head.whole_size - native_trailer.itemsize
        line_bytes, rest = divmod(trailer_start - layout.itemsize, north - south + 1)
        if rest or not (lines := range(max(wanted.start, south), min(wanted.stop, north + 1))):
            return None
        records = read(layout.itemsize + (lines.start - south) * line_bytes, len(lines) * line_bytes)
        trailer = read(trailer_start, native_trailer.itemsize)
        if not (records and trailer and records.whole_size == trailer.whole_size == head.whole_size):
            return None
        extent = {"SouthLineSelectedRectangle": lines[0], "NorthLineSelectedRectangle": lines[-1]}
        for name, number in (extent | {"NumberLinesVISIR": len(lines), "NumberLinesHRV": 3 * len(lines)}).items():
            selection[name]["Value"] = f"{number:<49}\n"
        return header.tobytes() + records.content + trailer.content


def scan_bytes(slot: Slot, craft: str, box: Box) -> int:
    """Roughly what one scan of the box takes."""
    if craft == "fci":
        return len(_chunks_over(slot, box)) * _FCI_CHUNK_BYTES
    return len(_lines_over(slot, box)) * _SEVIRI_LINE_BYTES


def _chunks_over(slot: Slot, box: Box) -> range:
    from_north = slot.strips_over(box, _FCI_CHUNKS, _DISK_HEIGHT_RAD, _FCI_CHUNK_SLACK)
    return range(_FCI_CHUNKS + 1 - from_north[-1], _FCI_CHUNKS + 2 - from_north[0])


def _lines_over(slot: Slot, box: Box) -> range:
    from_north = slot.strips_over(box, _SEVIRI_LINES // _SEVIRI_BLOCK_LINES, _DISK_HEIGHT_RAD)
    south, beyond = (_SEVIRI_LINES + 1 - _SEVIRI_BLOCK_LINES * blocks for blocks in (from_north[-1], from_north[0] - 1))
    return range(south, beyond)


def _fci_chunks(product: DiskProduct, slot: Slot, box: Box) -> tuple[pd.Timestamp, tuple[_Entry, ...]]:
    """None of them if one is lacking."""
    names = {int(name["chunk"]): name for name in map(_FCI_NAME.fullmatch, product.entries) if name}
    if not names.keys() >= set(wanted := _chunks_over(slot, box)):
        return product.start, ()
    bare = product._replace(entries=())  # each file travels to the workers
    files = tuple(_Entry(names[chunk][0], _FCI_CHUNK_BYTES, bare, names[chunk][0]) for chunk in wanted)
    return pd.Timestamp(min(names[chunk]["start"] for chunk in wanted)), files


def _seviri_part(product: DiskProduct, slot: Slot, box: Box) -> tuple[pd.Timestamp, tuple[_Entry, ...]]:
    lines = _lines_over(slot, box)
    ending, size = f"_lines{lines[0]}to{lines[-1]}.nat", len(lines) * _SEVIRI_LINE_BYTES
    entries = filter(_SEVIRI_NAME.fullmatch, product.entries)
    files = tuple(_Entry(entry.removesuffix(".nat") + ending, size, product, entry, lines) for entry in entries)
    return (product.start + pd.Timedelta(seconds=lines[0] * _SEVIRI_LINE_S)).floor("s"), files
