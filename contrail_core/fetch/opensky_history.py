"""Traffic from OpenSky's history database, one query an hour of data."""

import logging
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.fetch import credentials
from contrail_core.fetch.order import DAY, HOUR, Fetched, Order, now, steps_touching
from contrail_core.fetch.retries import in_parallel
from contrail_core.fetch.traffic_hours import POSITIONS, TrafficHours, as_times, silences
from contrail_core.fetch.web import Service

if TYPE_CHECKING:
    from contrail_core.fetch.opensky_trino import History

logger = logging.getLogger(__name__)

NAME = "OpenSky's history"
CREDIT = "Traffic: the OpenSky Network's history, for research use; its data may not be passed on."
FIRST_DAY = pd.Timestamp("2013-01-01")
QUERIES_AT_ONCE = 2  # OpenSky's limit for a user
SETTLED_AFTER = 2 * HOUR  # a younger hour may still be filling
_SUSPECT_SILENCE_S = 300
_COLUMNS = ["time", "lastposupdate", "icao24", "callsign", "lat", "lon", "baroaltitude"]  # as in POSITIONS
_REPORT_DELAY_S = 15  # a position is filed under the time at which it was reported


def fetch_traffic(order: Order) -> Fetched:
    store = TrafficHours("opensky", order)
    hours = steps_touching(order.window.widened(after_s=_REPORT_DELAY_S), HOUR)
    order.cache.claim([store.path(hour, short) for hour in hours for short in (False, True)])
    if lacking := [hour for hour in hours if not store.path(hour).exists() and hour < now()]:
        logger.info("Asking %s for %d hours of traffic", NAME, len(lacking))
        with Service(NAME, order.settings) as service:
            history = _connect(service)
            in_parallel(lambda hour: _download(hour, history, store), lacking, QUERIES_AT_ONCE)
    found = {hour: path for hour in hours for short in (True, False) if (path := store.path(hour, short)).exists()}
    return store.finish(list(found.values()), f"{NAME} has no position in the region")


def check_beforehand(order: Order) -> None:
    if not order.own.overlaps(Window(FIRST_DAY, now())):
        cause = f"there is none: {NAME} runs from {FIRST_DAY.date()} to the present."
        raise InputError(f"traffic for {order.own}", cause, "Check the date, or give files with --traffic.")
    store = TrafficHours("opensky", order)
    hours = steps_touching(order.own, HOUR)
    if not all(store.path(hour).exists() or store.path(hour, short=True).exists() for hour in hours):
        check_access(order.settings)


def newest_day(_: Settings) -> date:
    return (now() - SETTLED_AFTER - DAY).date()


def check_access(settings: Settings) -> None:
    with Service(NAME, settings) as service:
        _connect(service).check_access((now() - DAY).floor("h"))


def _connect(service: Service) -> "History":
    if (login := credentials.opensky_account()) is None:
        cure = "Set OPENSKY_USERNAME and OPENSKY_PASSWORD, or set providers.traffic_source to adsb-lol."
        raise InputError(NAME, "needs an account, and none is set.", cure)
    from contrail_core.fetch.opensky_trino import History

    return History(service, login)


def _download(hour: pd.Timestamp, history: "History", store: TrafficHours) -> None:
    """An hour with a silence is kept as short, which every later run asks for again."""
    needed_for = [] if store.path(hour, short=True).exists() else [Window(hour, hour + HOUR)]
    # The few locks also bound the queries of all runs that share the cache.
    with store.order.going_on_unless_needed(needed_for), store.cache.lock(f"opensky-{hour.hour % QUERIES_AT_ONCE}"):
        if store.path(hour).exists():
            return
        states = history.read_hour(hour, store.area, _COLUMNS, store.step_s, store.floor_m)
        if states.empty:
            return
        times = [as_times(states[name].to_numpy(float, na_value=np.nan)) for name in _COLUMNS[:2]]
        table = pa.table([*times, *(pa.array(states[name]) for name in _COLUMNS[2:])], POSITIONS.names).cast(POSITIONS)
        table = table.sort_by([("icao24", "ascending"), ("time", "ascending")]).combine_chunks()
        silent = silences(states["time"].to_numpy(float), Window(hour, hour + HOUR), _SUSPECT_SILENCE_S)
        short = bool(silent) or now() - (hour + HOUR) < SETTLED_AFTER
        with store.cache.writing(store.path(hour, short), hour) as scratch:
            pq.write_table(table, scratch, compression="zstd")
