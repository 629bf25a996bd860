"""Read the positions over a region out of one of adsb.lol's archives, a tar of gzipped traces.

An archive is cut into sections of bytes, which Dask's workers fetch and read side by side. A trace belongs to the
section in which its header lies.
"""

import logging
import tarfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from isal import igzip_lib

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.base.workers import spread
from contrail_core.fetch.adsb_lol_releases import NAME, Release
from contrail_core.fetch.order import Order
from contrail_core.fetch.readsb_trace import CALLSIGN_TEXT, Selection, Trace, read_trace
from contrail_core.fetch.traffic_hours import POSITIONS, as_times
from contrail_core.fetch.web import Service

logger = logging.getLogger(__name__)

TEXT_COLUMNS = ["icao24", "callsign", "aircraft_type"]
SCHEMA = pa.schema(
    column.with_type(pa.dictionary(pa.int32(), pa.string())) if column.name in TEXT_COLUMNS else column
    for column in POSITIONS.append(pa.field("aircraft_type", pa.string()))
)
SECTION_BYTES = 50 << 20  # a few seconds of work, which is what a lost worker costs
_SECTIONS_A_LINE = 10
_MAX_TRACE_BYTES = 1 << 26  # a day of one aircraft takes a few MB
_MOST_PADDING_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257


class DamagedArchive(Exception):
    """Says what is wrong with it."""


class _ArchiveSection(NamedTuple):
    """Bytes of an archive, from and to a multiple of tar's blocks."""

    span: range
    starts_with_header: bool


@dataclass
class Findings:
    """What one section holds."""

    first_header: int | None = None
    next_header: int | None = None  # beyond the section; None if the archive ends in it
    damage: DamagedArchive | None = None
    hours: dict[pd.Timestamp, pa.Table] = field(default_factory=dict)  # the positions, in SCHEMA
    aircraft: int = 0
    unreadable_aircraft: int = 0
    unpacked_bytes: int = 0


def read_release(release: Release, day: pd.Timestamp, selection: Selection, order: Order) -> Iterator[Findings]:
    """The same, in the same order, as one pass from the start would find."""
    edges = [*range(0, release.size, SECTION_BYTES), release.size]
    sections = [_ArchiveSection(range(start, stop), starts_with_header=not start) for start, stop in pairwise(edges)]
    read_one = partial(_fetch_and_read, release, day, selection, order.settings)
    read = partial(spread, read_one, client=order.client, doing="reading an archive", threads=1, is_download=True)
    header: int | None = 0
    for count, (stop, found) in enumerate(zip(edges[1:], read(sections), strict=True), 1):
        if count % _SECTIONS_A_LINE == 0:
            logger.info("%s: %.1f of %.1f GB", release.tag, stop / 1e9, release.size / 1e9)
        if header is None or header >= stop:
            continue
        if found.first_header != header:  # the true one is garbled, or a member holds what looks like one
            (found,) = read([_ArchiveSection(range(header, stop), starts_with_header=True)])
        if found.damage:
            raise found.damage
        yield found
        header = found.next_header
    if header is not None:
        raise DamagedArchive("is cut off")


def _fetch_and_read(
    release: Release, day: pd.Timestamp, selection: Selection, settings: Settings, section: _ArchiveSection
) -> Findings:
    span, found, traces = section.span, Findings(), []
    with Service(NAME, settings) as service:
        content = _download(service, release, span)

        def read(start: int, size: int) -> bytes:
            """The section's last member may reach beyond it."""
            if start + size > release.size:
                raise DamagedArchive("is cut off")
            beyond = range(max(start, span.stop), start + size)
            own = content[start - span.start : start - span.start + size]
            return own + _download(service, release, beyond) if beyond else own

        try:
            # In the middle of an archive this is a guess, which the section before has to confirm.
            blocks = span[:: tarfile.BLOCKSIZE]
            headers = (at for at in blocks if section.starts_with_header or _is_header(read(at, tarfile.BLOCKSIZE)))
            found.first_header = header = next(headers, None)
            while header is not None and header < span.stop:
                member, header = _read_member(read, header, release.size)
                if member is not None:
                    text = _inflate(member)
                    found.unpacked_bytes += len(text or member)
                    check_unpacked_size(found.unpacked_bytes, settings.limits.max_unpacked_gb)
                    traces.append(read_trace(text, selection))
        except DamagedArchive as damage:
            return Findings(found.first_header, damage=damage)
    found.next_header, found.aircraft, found.unreadable_aircraft = header, len(traces), sum(not it for it in traces)
    found.hours = _by_hour([trace for trace in traces if trace and len(trace.points)], day)
    return found


def _download(service: Service, release: Release, span: range) -> bytes:
    """Across the files into which the archive is split."""
    contents, offset = [], 0
    with TemporaryDirectory(prefix="contrail-") as folder:
        for url, size in release.parts.items():
            if of_part := range(max(span.start - offset, 0), min(span.stop - offset, size)):
                service.download(url, of_part, file := Path(folder, "section"))
                contents.append(file.read_bytes())
            offset += size
    return b"".join(contents)


def _read_member(read: Callable[[int, int], bytes], header: int, archive_size: int) -> tuple[bytes | None, int | None]:
    """The content if it is a trace, and where the next header lies. tarfile would take a garbled one for the end."""
    if not any(block := read(header, tarfile.BLOCKSIZE)):
        if archive_size - header > _MOST_PADDING_BYTES or any(read(header, archive_size - header)):
            raise DamagedArchive("is damaged (it goes on after its end mark)")
        return None, None
    member, start = _parse_header(block), header + tarfile.BLOCKSIZE
    following = start + member.size + -member.size % tarfile.BLOCKSIZE
    if not (member.isfile() and "trace_full_" in member.name):
        return None, following
    return read(start, member.size) if member.size <= _MAX_TRACE_BYTES else b"", following


def check_unpacked_size(size: int, max_unpacked_gb: float) -> None:
    if size > max_unpacked_gb * 1e9:
        cause = f"unpacks to more than {max_unpacked_gb:g} GB."
        raise InputError("adsb.lol's archive", cause, "Raise limits.max_unpacked_gb.")


def _parse_header(block: bytes) -> tarfile.TarInfo:
    try:
        member = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
    except tarfile.HeaderError as error:
        raise DamagedArchive(f"is damaged ({error})") from None
    if member.size < 0:
        raise DamagedArchive("is damaged (a negative size)")
    return member


def _is_header(block: bytes) -> bool:
    with suppress(DamagedArchive):
        return block.startswith(_TAR_MAGIC, _TAR_MAGIC_AT) and bool(_parse_header(block))
    return False


def _inflate(content: bytes) -> bytes:
    """The text, or nothing if it is damaged. ISA-L is about three times as fast as zlib."""
    if not content.startswith(_GZIP_MAGIC):
        return content
    inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
    stated_size = int.from_bytes(content[-4:], "little")
    try:
        text = inflater.decompress(content, min(stated_size, _MAX_TRACE_BYTES) + 1)
    except igzip_lib.IsalError:  # type: ignore[misc]
        return b""
    return text if inflater.eof else b""


def _by_hour(traces: Sequence[Trace], day: pd.Timestamp) -> dict[pd.Timestamp, pa.Table]:
    if not traces:
        return {}
    points = np.concatenate([trace.points for trace in traces])
    owners = np.repeat(np.arange(len(traces), dtype=np.int32), [len(trace.points) for trace in traces])
    callsign_numbers, callsigns = pd.factorize(points["callsign"])
    texts = {
        "icao24": pa.array([trace.icao24 for trace in traces]).dictionary_encode().take(owners),
        "aircraft_type": pa.array([trace.aircraft_type for trace in traces]).dictionary_encode().take(owners),
        "callsign": pa.DictionaryArray.from_arrays(
            callsign_numbers.astype(np.int32), np.char.decode(callsigns.view(CALLSIGN_TEXT), errors="replace").tolist()
        ),
    }
    numbers = {name: np.ascontiguousarray(points[name]) for name in ("lat", "lon")}
    times = dict.fromkeys(("time", "position_time"), as_times(points["time"]))
    table = pa.table(texts | numbers | times | {"pressure_altitude_m": points["altitude_m"].copy()}, SCHEMA)
    hour_of_day = np.floor((points["time"] - day.timestamp()) / 3600)
    rows = {day + pd.Timedelta(hours=hour): np.flatnonzero(hour_of_day == hour) for hour in range(24)}
    return {hour: table.take(wanted) for hour, wanted in rows.items() if len(wanted)}
