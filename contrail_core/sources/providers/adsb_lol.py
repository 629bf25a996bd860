"""Traffic from adsb.lol's daily archive of the whole world. It is streamed: only the region ever reaches the disk."""

import io
import logging
import tarfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.providers.adsb_lol_releases import Release, find_release
from contrail_core.sources.providers.cache import Cache
from contrail_core.sources.providers.pieces import DAY, HOUR, now, steps_touching
from contrail_core.sources.providers.traffic_hours import POSITIONS, TrafficHours
from contrail_core.sources.providers.web import Service
from contrail_core.sources.tables import METRES
from contrail_core.sources.traffic.formats import find_rows

logger = logging.getLogger(__name__)

NAME = "adsb.lol"
_SCHEMA = POSITIONS.append(pa.field("aircraft_type", pa.string()))
_MAX_TRACE_BYTES = 1 << 26  # a day of one aircraft takes a few MB
_ROWS_IN_MEMORY = 300_000
_PROGRESS_BYTES = 500_000_000
_DAMAGED = b"damaged_traces"
_CURE = "Try another providers.traffic_source, or give files with --traffic."

Row = tuple[Any, ...]


def fetch_traffic(window: Window, box: Box, cache: Cache, settings: Settings, ledger: Ledger) -> list[Path]:
    store = TrafficHours("adsb-lol", box, cache, settings)
    wanted = {hour: store.path(hour) for hour in steps_touching(window, HOUR)}
    cache.claim(list(wanted.values()))
    for day in steps_touching(window, DAY):
        paths = [path for hour, path in wanted.items() if hour.floor("D") == day]
        if not all(map(Path.exists, paths)) and day + DAY < now():
            with cache.lock(f"{store.name}-{day:%d}"):
                if not all(map(Path.exists, paths)):
                    _download_day(day, store)
        if paths[0].exists() and (damaged := int(pq.read_metadata(paths[0]).metadata[_DAMAGED])):
            ledger.warn(f"{NAME}'s archive for {day:%Y-%m-%d} has unreadable traces, of {damaged} aircraft worldwide.")
    found = [path for path in wanted.values() if path.exists()]
    return store.finish(found, window, f"{NAME} has no archive of that day, or no position in the region", ledger)


def _download_day(day: pd.Timestamp, store: TrafficHours) -> None:
    """Write all 24 hours, even empty ones: a published archive never changes, and is too dear to stream twice."""
    with Service(NAME, store.settings) as service, ExitStack() as stack:
        if (release := find_release(service, day)) is None:
            return
        logger.info("Streaming %s from %s, %.1f GB", release.tag, NAME, release.size / 1e9)
        writers = []
        for hour in steps_touching(Window.of_day(day), HOUR):
            scratch = stack.enter_context(store.cache.writing(store.path(hour), hour))
            writers.append(stack.enter_context(pq.ParquetWriter(scratch, _SCHEMA, compression="zstd")))
        rows: list[Row] = []
        damaged = 0
        for text in _unpack_traces(stack.enter_context(closing(_stream(service, release))), release, store.settings):
            try:
                rows += _select(orjson.loads(text), store)
            except (InputError, ValueError, TypeError, LookupError):
                damaged += 1
            if len(rows) >= _ROWS_IN_MEMORY:
                _write(rows, day, writers)
                rows = []
        _write(rows, day, writers)
        for writer in writers:
            writer.add_key_value_metadata({_DAMAGED: str(damaged)})


def _stream(service: Service, release: Release) -> Generator[bytes, None, None]:
    done = 0
    for url, size in release.parts.items():
        for chunk in service.stream(url, size):
            if (done + len(chunk)) // _PROGRESS_BYTES > done // _PROGRESS_BYTES:
                logger.info("%s: %.1f of %.1f GB", release.tag, done / 1e9, release.size / 1e9)
            done += len(chunk)
            yield chunk


def _unpack_traces(chunks: Iterator[bytes], release: Release, settings: Settings) -> Iterator[bytes]:
    """Each aircraft's JSON, empty if it is damaged. Members are read in memory, so their names lead nowhere."""
    unpacked_bytes, reader = 0, _ChunkReader(chunks)
    try:
        with tarfile.open(fileobj=reader, mode="r|", bufsize=1 << 16) as archive:
            for member in archive:
                if "trace_full_" not in member.name or not member.isfile():
                    continue
                content = archive.extractfile(member) if member.size <= _MAX_TRACE_BYTES else None
                text, size = _decompress(content.read()) if content else (b"", member.size)
                if (unpacked_bytes := unpacked_bytes + size) > settings.limits.max_unpacked_gb * 1e9:
                    cause = f"unpacks to more than {settings.limits.max_unpacked_gb:g} GB."
                    raise InputError(release.tag, cause, "Raise limits.max_unpacked_gb.")
                yield text
            # tarfile takes a missing or garbled header for the end, which is marked by zeros and nothing else.
            if not reader.ends_in_zeros(archive.offset):
                raise tarfile.ReadError("no end mark")
    except tarfile.TarError as error:
        raise InputError(f"{NAME}'s {release.tag}", f"is cut off or damaged ({error}).", _CURE) from None
    if not unpacked_bytes:
        raise InputError(f"{NAME}'s {release.tag}", "holds no traces.", _CURE)


def _decompress(content: bytes) -> tuple[bytes, int]:
    """The text, if it is whole, and how much was unpacked to find out."""
    if not content.startswith(b"\x1f\x8b"):
        return content, len(content)
    unpacker = zlib.decompressobj(wbits=31)
    try:
        text = unpacker.decompress(content, _MAX_TRACE_BYTES)
    except zlib.error:
        return b"", len(content)
    return text if unpacker.eof else b"", len(text)


def _select(trace: dict[str, Any], store: TrafficHours) -> list[Row]:
    """One position a step, inside the area and above the floor."""
    points = trace["trace"]
    lat, lon = (np.array([point[index] for point in points], float) for index in (1, 2))
    inside = store.area.contains(lon, lat)
    if not inside.any():
        return []
    rows, callsign, last_step, foot_m = [], None, None, METRES["ft"]
    for row, is_inside in zip(find_rows(NAME, trace), inside.tolist(), strict=True):
        callsign = row["callsign"] or callsign  # given only now and then
        time, altitude_ft = row["time"], row["altitude_ft"]
        if is_inside and altitude_ft is not None and altitude_ft * foot_m >= store.floor_m:
            if (step := time // store.step_s) != last_step:
                aircraft = str(row["icao24"]), str(callsign or "")
                place = float(row["lat"]), float(row["lon"]), altitude_ft * foot_m
                rows.append((time, time, *aircraft, *place, str(row["aircraft_type"] or "")))
            last_step = step
    return rows


def _write(rows: list[Row], day: pd.Timestamp, writers: list[pq.ParquetWriter]) -> None:
    if not rows:
        return
    table = pa.table(list(map(list, zip(*rows, strict=True))), schema=_SCHEMA)
    hours = (table["time"].to_numpy() - day.timestamp()) // 3600
    for hour, writer in enumerate(writers):
        if (hours == hour).any():
            writer.write_table(table.filter(hours == hour))


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._position, self._content_end = chunks, 0, 0

    def read(self, size: int = -1) -> bytes:
        """tarfile's stream mode buffers for itself, and takes whatever length comes."""
        chunk = next(self._chunks, b"")
        if content := chunk.rstrip(b"\0"):
            self._content_end = self._position + len(content)
        self._position += len(chunk)
        return chunk

    def ends_in_zeros(self, offset: int) -> bool:
        while self._content_end <= offset and self.read():
            pass
        return self._content_end <= offset < self._position
