"""Fetch and read an archive of adsb.lol a stretch at a time, on Dask's workers if there are any."""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from contrail_core.base.settings import Settings
from contrail_core.base.workers import map_on_workers
from contrail_core.fetch.adsb_lol_archive import DamagedArchive, Stretch, StretchReader
from contrail_core.fetch.adsb_lol_releases import NAME, Release
from contrail_core.fetch.order import Order
from contrail_core.fetch.readsb_trace import CALLSIGN_TEXT, Selection, Trace
from contrail_core.fetch.traffic_hours import POSITIONS
from contrail_core.fetch.web import Service

logger = logging.getLogger(__name__)

TEXT_COLUMNS = ["icao24", "callsign", "aircraft_type"]
SCHEMA = pa.schema(
    (name, pa.dictionary(pa.int32(), pa.string()) if name in TEXT_COLUMNS else pa.float64())
    for name in (*POSITIONS.names, "aircraft_type")
)
STRETCH_BYTES = 100 << 20  # a few seconds of work, which is what a lost worker costs
_BEYOND_BYTES = 1 << 20  # asked for at a time, to finish the trace in which a stretch ends
_STRETCHES_A_LINE = 5


@dataclass(frozen=True)
class Findings:
    """What one stretch holds."""

    first_header: int | None
    next_header: int | None = None
    damage: DamagedArchive | None = None
    hours: dict[pd.Timestamp, pa.Table] = field(default_factory=dict)  # the positions, in SCHEMA
    aircraft: int = 0
    unreadable_aircraft: int = 0
    unpacked_bytes: int = 0


def read_release(release: Release, day: pd.Timestamp, selection: Selection, order: Order) -> Iterator[Findings]:
    """The same, in the same order, as one pass from the start would find."""
    edges = [*range(0, release.size, STRETCH_BYTES), release.size]
    stretches = [Stretch(start, stop, starts_with_header=not start) for start, stop in pairwise(edges)]
    read = partial(_read_stretch, release, day, selection, order.settings)
    spread = partial(map_on_workers, order.client, read, doing="reading an archive", is_download=True)
    header: int | None = 0
    for count, (stretch, found) in enumerate(zip(stretches, spread(stretches), strict=True), 1):
        if count % _STRETCHES_A_LINE == 0:
            logger.info("%s: %.1f of %.1f GB", release.tag, stretch.stop / 1e9, release.size / 1e9)
        if header is None or header >= stretch.stop:
            continue
        if found.first_header != header:  # the true one is garbled, or a member holds what looks like one
            (found,) = spread([Stretch(header, stretch.stop, starts_with_header=True)])
        if found.damage:
            raise found.damage
        yield found
        header = found.next_header
    if header is not None:
        raise DamagedArchive("is cut off")


def _read_stretch(
    release: Release, day: pd.Timestamp, selection: Selection, settings: Settings, stretch: Stretch
) -> Findings:
    with Service(NAME, settings) as service, closing(_stream(service, release, stretch)) as chunks:
        reader = StretchReader(chunks, stretch)
        try:
            traces = list(reader.traces(selection, settings.limits.max_unpacked_gb))
        except DamagedArchive as damage:
            return Findings(reader.first_header, damage=damage)
    return Findings(
        reader.first_header,
        reader.next_header,
        hours=_by_hour([trace for trace in traces if trace and len(trace.points)], day),
        aircraft=len(traces),
        unreadable_aircraft=sum(trace is None for trace in traces),
        unpacked_bytes=reader.unpacked_bytes,
    )


def _stream(service: Service, release: Release, stretch: Stretch) -> Generator[bytes, None, None]:
    """The archive from the stretch's start onwards, across the files into which it is split."""
    for start, stop in pairwise([stretch.start, *range(stretch.stop, release.size, _BEYOND_BYTES), release.size]):
        offset = 0
        for url, size in release.parts.items():
            if span := range(max(start - offset, 0), min(stop - offset, size)):
                yield from service.stream(url, size, span)
            offset += size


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
    numbers = {name: np.ascontiguousarray(points[name]) for name in ("time", "lat", "lon", "altitude_m")}
    table = pa.table(texts | numbers | {"position_time": numbers["time"]}, SCHEMA)
    hour_of_day = np.floor((numbers["time"] - day.timestamp()) / 3600)
    rows = {day + pd.Timedelta(hours=hour): np.flatnonzero(hour_of_day == hour) for hour in range(24)}
    return {hour: table.take(wanted) for hour, wanted in rows.items() if len(wanted)}
