"""How fast one of adsb.lol's archives is read for a region, against gzip and orjson on every member.

    python -m benchmarks.archives [AIRCRAFT]

The archive is a made-up day of the whole world. Times are CPU times of the reading thread, the least of some rounds.
"""

import gc
import gzip
import io
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial

import orjson
import pandas as pd

from contrail_core import fetch as providers
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings, load_settings
from contrail_core.fetch.adsb_lol_archive import Stretch, StretchReader
from contrail_core.fetch.pieces import whole_degrees
from contrail_core.fetch.readsb_trace import Selection
from tests.standins.adsb_lol import AdsbLol, to_tar
from tests.standins.readsb import world_traces

DAY = Window.of_day(pd.Timestamp("2024-03-05"))
UPWIND_KM = 500  # about what a run adds around its region
CHUNK_BYTES = 1 << 16
ROUNDS = 3


def cpu_seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(ROUNDS):
        started = time.thread_time()
        action()
        times.append(time.thread_time() - started)
    return min(times)


def parse_every_member(archive: bytes) -> None:
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in tar:
            if "trace_full_" in member.name and (content := tar.extractfile(member)):
                orjson.loads(gzip.decompress(content.read()))


def read_region(archive: bytes, box: Box, settings: Settings) -> int:
    """The number of positions that are kept."""
    chunks = (archive[start : start + CHUNK_BYTES] for start in range(0, len(archive), CHUNK_BYTES))
    selection = Selection.over(whole_degrees(box), settings)
    reader = StretchReader(chunks, Stretch(0, len(archive), starts_with_header=True))
    return sum(len(trace.points) for trace in reader.traces(selection, settings.limits.max_unpacked_gb) if trace)


def fetch_region(url: str, box: Box) -> None:
    """The same over HTTP and into an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        choices = {"traffic_source": "adsb-lol", "adsb_lol_url": url}
        settings = load_settings(overrides={"providers": choices, "cache.directory": cache})
        providers.release(providers.fetch("traffic", DAY, box, settings, Ledger.silent()))


def main(aircraft: int = 1000) -> None:
    archive = to_tar(world_traces(DAY.start, aircraft))
    gc.disable()  # collecting the peer's many objects would make it slower by half
    peer_s, gigabytes = cpu_seconds(partial(parse_every_member, archive)), len(archive) / 1e9
    print(f"{aircraft} aircraft, {len(archive) / 1e6:.0f} MB; gzip and orjson take {peer_s / gigabytes:.1f} s a GB")
    with AdsbLol() as server:
        server.publish(DAY.start, archive)
        for name in ("california", "conus", "japan"):
            box = REGIONS[name].widened(UPWIND_KM)
            read = partial(read_region, archive, box, load_settings())
            print(f"{name}: {read():,} positions")
            for what, action in (("reading", read), ("with HTTP and Parquet", partial(fetch_region, server.url, box))):
                seconds = cpu_seconds(action)
                print(f"  {what}: {seconds / gigabytes:.1f} s a GB, {peer_s / seconds:.1f} times as fast")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
