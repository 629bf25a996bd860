"""Traffic from adsb.lol's daily archive of the whole world. Only the region is kept."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
from pydantic import BaseModel

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.adsb_lol_archive import SCHEMA, TEXT_COLUMNS, DamagedArchive, check_unpacked_size, read_release
from contrail_core.fetch.adsb_lol_releases import (
    FIRST_DAY,
    NAME,
    UNUSABLE,
    WHOLE_DAY_SHARE,
    Release,
    Releases,
    describe,
)
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.order import DAY, HOUR, Fetched, Order, now, steps_touching
from contrail_core.fetch.readsb_trace import Selection
from contrail_core.fetch.retries import impatient
from contrail_core.fetch.traffic_hours import TrafficHours
from contrail_core.fetch.web import Service

logger = logging.getLogger(__name__)

CREDIT = "Traffic: adsb.lol, under the Open Database License."
_LONGEST_DELAY_DAYS = 14
_ORIGIN_KEY = b"origin"
_CURE = "Try another providers.traffic_source, or give files with --traffic."


class Origin(BaseModel, frozen=True):
    """Where the cached hours of a day came from. Each hour's file carries it."""

    tried: str  # as `describe` gives it
    share: float  # of the usual size
    warnings: list[str]


def fetch_traffic(order: Order) -> Fetched:
    store = TrafficHours("adsb-lol", order)
    hours = steps_touching(order.window, HOUR)
    order.cache.claim([store.path(hour) for hour in hours])
    with Service(NAME, order.settings) as service, Service(NAME, impatient(order.settings)) as hurried:
        # What is in the cache serves if adsb.lol does not answer at once.
        releases, releases_if_quick = Releases(service), Releases(hurried)
        for day in steps_touching(order.window, DAY):
            order.ledger.releases[f"{day:%Y-%m-%d}"] = ""
            with order.cache.lock(f"{store.name}-{day:%d}"):
                held = _origin(day, order.window, store)
                with order.going_on_unless_needed([] if held else [Window.of_day(day)]):
                    if not held or releases_if_quick.has_changed(day, held.tried):
                        _download_day(day, releases, store)
                if origin := _origin(day, order.window, store):
                    _report(day, origin, order.ledger)
    found = [path for path in map(store.path, hours) if path.exists()]
    return store.finish(found, f"{NAME} has no archive of that day, or no position in the region")


def check_beforehand(order: Order) -> None:
    own, store = order.own, TrafficHours("adsb-lol", order)
    days = steps_touching(own, DAY)
    if any(_origin(day, own, store) for day in days):
        return
    with Service(NAME, order.settings) as service:
        if any(map(Releases(service).of_day, days)):
            return
    if days[-1] < FIRST_DAY:
        cause, cure = f"{NAME}'s archives start on {FIRST_DAY.date()}", "OpenSky's history goes back to 2013."
    elif days[0] > now() - _LONGEST_DELAY_DAYS * DAY:
        cause, cure = f"{NAME} has not published that day yet", "A day appears some hours after it has ended."
    else:
        cause, cure = f"{NAME} has no archive of that day", "Check the date."
    raise InputError(f"traffic for {own}", f"there is none: {cause}.", f"{cure} {_CURE}")


def newest_day(settings: Settings) -> date:
    with Service(NAME, settings) as service:
        releases = Releases(service)
        for age_days in range(1, _LONGEST_DELAY_DAYS + 1):
            if releases.of_day(day := now().floor("D") - age_days * DAY):
                return day.date()
    cure = "Run again later, or choose another providers.traffic_source."
    raise ProviderError(NAME, f"has published nothing for {_LONGEST_DELAY_DAYS} days.", cure)


def _origin(day: pd.Timestamp, window: Window, store: TrafficHours) -> Origin | None:
    """None unless the cache has all hours of the day that the window touches, and from one archive."""
    paths = [store.path(hour) for hour in steps_touching(window, HOUR) if hour.floor("D") == day]
    origins = {(pq.read_metadata(path).metadata or {}).get(_ORIGIN_KEY) if path.exists() else None for path in paths}
    origin = origins.pop()
    return Origin.model_validate_json(origin) if origin and not origins else None


def _report(day: pd.Timestamp, origin: Origin, ledger: Ledger) -> None:
    key = f"{day:%Y-%m-%d}"
    ledger.releases[key] = ledger.releases[key] or origin.tried  # newer archives that all proved damaged stay on record
    ledger.note(f"The traffic of {day:%Y-%m-%d} is {NAME}'s {origin.tried.rpartition('; ')[2]}.")
    for warning in origin.warnings:
        ledger.warn(warning)
    if origin.share < WHOLE_DAY_SHARE:
        ledger.short_archives[key] = round(origin.share, 2)
        ledger.warn(f"{NAME}'s archive of {key} has {origin.share:.0%} of the usual size, so traffic is missing.")


def _download_day(day: pd.Timestamp, releases: Releases, store: TrafficHours) -> None:
    """Keep the day from the first of its archives that can be read."""
    offered, faults = releases.of_day(day), list[str]()
    for count, release in enumerate(offered, 1):
        warnings = [f"{NAME}'s {fault}, so another replica is used." for fault in faults]
        origin = Origin(
            tried=describe(offered[:count]), share=release.size / releases.usual_size(day), warnings=warnings
        )
        try:
            with _remembering_damage(release, store.cache):
                _stream_into_hours(release, origin, day, store)
            return
        except DamagedArchive as damage:
            faults.append(f"{release.tag} {damage}")
    if faults:
        store.order.ledger.releases[f"{day:%Y-%m-%d}"] = describe(offered) + UNUSABLE
        raise InputError(f"{NAME} for {day:%Y-%m-%d}", f"has no archive that can be read: {'; '.join(faults)}.", _CURE)


@contextmanager
def _remembering_damage(release: Release, cache: Cache) -> Iterator[None]:
    """Three days of a backfill need each archive, and should not each stream a damaged one."""
    memo = cache.path("jobs", f"{release.tag}-{release.size}-{release.version}.damaged")
    if release.version and memo.exists():
        raise DamagedArchive(memo.read_text("utf-8"))
    try:
        yield
    except DamagedArchive as damage:
        with written_whole(memo) as scratch:
            scratch.write_text(str(damage), "utf-8")
        raise


def _stream_into_hours(release: Release, origin: Origin, day: pd.Timestamp, store: TrafficHours) -> None:
    """Write all 24 hours, even unwanted and empty ones: an archive is too dear to stream twice."""
    logger.info("Downloading %s from %s, %.1f GB", release.tag, NAME, release.size / 1e9)
    settings = store.order.settings
    with ExitStack() as stack:
        writers = {
            hour: stack.enter_context(_open_writer(stack.enter_context(store.cache.writing(store.path(hour), hour))))
            for hour in steps_touching(Window.of_day(day), HOUR)
        }
        aircraft = damaged = unpacked_bytes = 0
        for found in read_release(release, day, Selection.over(store.area, settings), store.order):
            aircraft += found.aircraft
            damaged += found.unreadable_aircraft
            unpacked_bytes += found.unpacked_bytes
            check_unpacked_size(unpacked_bytes, settings.limits.max_unpacked_gb)
            for hour, positions in found.hours.items():
                writers[hour].write_table(positions)
        if not unpacked_bytes:
            raise DamagedArchive("holds no traces")
        if damaged > aircraft / 2:
            raise DamagedArchive(f"is damaged ({damaged} of {aircraft} traces cannot be read)")
        unreadable = [f"{NAME}'s {release.tag} has unreadable traces, of {damaged} aircraft worldwide."] * bool(damaged)
        origin = origin.model_copy(update={"warnings": origin.warnings + unreadable})
        for writer in writers.values():
            writer.add_key_value_metadata({_ORIGIN_KEY: origin.model_dump_json()})


def _open_writer(path: Path) -> pq.ParquetWriter:
    # Without the Arrow schema the text columns are read back as plain text.
    return pq.ParquetWriter(
        path, SCHEMA, compression="lz4", use_dictionary=TEXT_COLUMNS, write_statistics=["time"], store_schema=False
    )
