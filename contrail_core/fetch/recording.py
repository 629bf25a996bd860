"""Collect OpenSky's live states into a folder, and find them there. Each reply is a file, so a crash loses none."""

import gzip
import json
import logging
import math
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.settings import Settings
from contrail_core.fetch.opensky_rest import NAME, LiveStates, OutOfCredits, credits_per_call
from contrail_core.fetch.order import DAY, Fetched, Order, now, steps_touching
from contrail_core.fetch.traffic_hours import silences
from contrail_core.fetch.web import Service

logger = logging.getLogger(__name__)

CREDIT = "Traffic: states recorded from the OpenSky Network, for research use; its data may not be passed on."
_FILE_NAME = "states-%Y%m%dT%H%M%S.json.gz"
_COARSE_S = 120  # 30 km of flight, over which a straight line misses turns


class Snapshot(NamedTuple):
    time: pd.Timestamp
    aircraft: int
    credits_left: int | None


def record(
    folder: Path, box: Box, settings: Settings, duration_s: float = math.inf, every_s: float | None = None
) -> Iterator[Snapshot]:
    """Poll until the time is up, by default as often as the day's credits allow. Outages are waited out."""
    with written_whole(probe := folder / ".writable"):
        pass
    probe.unlink()
    with Service(NAME, settings) as service:
        live = LiveStates(service)
        pause_s = _pace_s(live, box, duration_s, every_s)
        due = time.monotonic()
        deadline, answered, last_fault = due + duration_s, False, None
        while due < deadline:
            time.sleep(max(due - time.monotonic(), 0))
            due = time.monotonic() + pause_s
            try:
                reply = live.read(box)
            except ProviderError as fault:
                wait_s, last_fault = max(fault.wait_s if isinstance(fault, OutOfCredits) else 0, pause_s), fault
                logger.warning("%s: %s The next try is in %.0f s.", fault.source, fault.cause, wait_s)
                due = time.monotonic() + wait_s
                continue
            answered = True
            yield Snapshot(_save(reply, folder), len(reply["states"]), live.credits_left)
        if last_fault and not answered:
            raise last_fault


def fetch_traffic(order: Order) -> Fetched:
    """The recorded files of a window. They are the user's, and stay outside the cache."""
    folder, files = _folder(order.settings), _recorded(order.window, order.settings)
    unix_s = np.array([stamp.timestamp() for stamp in files])
    for gap in silences(unix_s, order.window, order.settings.traffic.max_silence_s):
        order.ledger.gap("traffic", gap.start, gap.end, f"nothing was recorded in {folder}")
    return Fetched(list(map(str, files.values())))


def check_beforehand(order: Order) -> None:
    if not _recorded(order.own, order.settings):
        cure = "Check the date and providers.recording_directory, or choose another providers.traffic_source."
        cause = f"there is none: nothing was recorded in {_folder(order.settings)}."
        raise InputError(f"traffic for {order.own}", cause, cure)


def newest_day(_: Settings) -> date:
    return (now() - DAY).date()


def _folder(settings: Settings) -> Path:
    folder = settings.providers.recording_directory
    if folder is None or not folder.is_dir():
        cure = "Set it to the folder that `contrail record` fills."
        raise InputError("providers.recording_directory", f"is {folder or 'not set'}, which is no folder.", cure)
    return folder


def _recorded(window: Window, settings: Settings) -> dict[pd.Timestamp, Path]:
    folder = _folder(settings)
    paths = [path for day in steps_touching(window, DAY) for path in sorted(folder.glob(f"{day:%Y-%m-%d}/states-*"))]
    stamps = pd.to_datetime([path.name for path in paths], format=_FILE_NAME, errors="coerce")
    return {stamp: path for stamp, path in zip(stamps, paths, strict=True) if window.contains(stamp)}


def _pace_s(live: LiveStates, box: Box, duration_s: float, every_s: float | None) -> float:
    cost = credits_per_call(box)
    affordable_s = min(duration_s, DAY.total_seconds()) * cost / live.daily_credits
    pause_s = every_s or max(affordable_s, live.resolution_s)
    access = "with an API client" if live.token else "anonymously"
    logger.info("Recording %s, every %.3g s: %d of %d daily credits a call", access, pause_s, cost, live.daily_credits)
    if pause_s < affordable_s:
        logger.warning("At this pace the credits last %.1f hours a day.", pause_s * live.daily_credits / cost / 3600)
    if pause_s > _COARSE_S:
        logger.warning(
            "Positions %.0f s apart are too coarse to name flights well. Choose a smaller region or fewer --hours%s.",
            pause_s,
            "" if live.token else ", or set OPENSKY_CLIENT_ID and OPENSKY_CLIENT_SECRET",
        )
    return pause_s


def _save(reply: dict[str, Any], folder: Path) -> pd.Timestamp:
    stamp = pd.Timestamp(reply["time"], unit="s")
    with written_whole(folder / f"{stamp:%Y-%m-%d}" / stamp.strftime(_FILE_NAME)) as scratch:
        scratch.write_bytes(gzip.compress(json.dumps(reply).encode(), mtime=0))
    return stamp
