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

from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch import providers
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.order import Order
from tests.standins.adsb_lol import AdsbLol, to_tar
from tests.standins.readsb import world_traces

DAY = Window.of_day(pd.Timestamp("2024-03-05"))
UPWIND_KM = 500  # about what a run adds around its region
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


def fetch_region(url: str, box: Box) -> None:
    """Over HTTP and into an empty cache, which the peer does not have to do."""
    with tempfile.TemporaryDirectory() as cache:
        choices = {"traffic_source": "adsb-lol", "adsb_lol_url": url}
        settings = load_settings(overrides={"providers": choices, "cache.directory": cache})
        providers.fetch("traffic", Order(DAY, DAY, box, Cache(settings), settings, Ledger.silent()))


def main(aircraft: int = 1000) -> None:
    archive = to_tar(world_traces(DAY.start, aircraft))
    gc.disable()  # collecting the peer's many objects would make it slower by half
    peer_s, gigabytes = cpu_seconds(partial(parse_every_member, archive)), len(archive) / 1e9
    print(f"{aircraft} aircraft, {len(archive) / 1e6:.0f} MB; gzip and orjson take {peer_s / gigabytes:.1f} s a GB")
    with AdsbLol() as server:
        server.publish(DAY.start, archive)
        for name in ("california", "conus", "japan"):
            seconds = cpu_seconds(partial(fetch_region, server.url, REGIONS[name].widened(UPWIND_KM)))
            print(f"{name}: {seconds / gigabytes:.1f} s a GB, {peer_s / seconds:.1f} times as fast")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
