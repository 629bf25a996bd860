"""Which days a backfill or a daily run works on."""

import logging
from datetime import date, timedelta

from contrail_core.errors import InputError
from contrail_core.geometry.extent import Window, utc
from contrail_core.ledger import Ledger
from contrail_core.runs.request import Request
from contrail_core.settings import Settings
from contrail_core.sources import providers
from contrail_core.sources.inspection import describe_all
from contrail_core.sources.paths import name_files
from contrail_core.store.layout import Location, covers

logger = logging.getLogger(__name__)
_DAY = timedelta(days=1)


def days_between(first: date, last: date, settings: Settings) -> list[date]:
    count = (last - first).days + 1
    if count < 1:
        raise InputError(f"{first} to {last}", "ends before it begins.", "Swap --from and --to.")
    if count > settings.limits.max_backfill_days:
        cause = f"is {count:,} days, over the limit of {settings.limits.max_backfill_days:,}."
        raise InputError(f"{first} to {last}", cause, "Check the dates, or raise limits.max_backfill_days.")
    return [first + number * _DAY for number in range(count)]


def days_due(request: Request, since: date | None) -> list[date]:
    """Newest first: the newest day with complete weather, and the earlier ones that the store lacks.

    The day before the newest is due again, since it may have run before the weather beyond its midnight was out.
    """
    newest = _newest_complete_day(request)
    location = Location(request.out)
    held = [pointer.window for pointer in location.current()] if location.is_store() else []
    first = since or min((window.start.date() for window in held), default=newest)
    if first > newest:
        logger.info("Nothing is due: the weather is complete only until %s.", newest)
        return []
    if not since and first < (oldest := newest - request.settings.compute.catch_up_days * _DAY):
        first = oldest
        logger.info("Catching up from %s (compute.catch_up_days); earlier days need contrail backfill.", first)
    return [
        day
        for day in reversed(days_between(first, newest, request.settings))
        if day >= newest - _DAY or not any(covers(window, Window.of_day(day)) for window in held)
    ]


def _newest_complete_day(request: Request) -> date:
    if "weather" not in request.paths:
        return providers.newest_complete_day(request.settings)
    paths = request.paths["weather"]
    ends = [
        file["end"]
        for file in describe_all(paths, request.settings, Ledger())
        if file["kind"] == "weather" and file["end"]
    ]
    if not ends:
        raise InputError(name_files(paths), "holds no weather.", "Give --weather pressure-level files.")
    # Hourly weather that ends at 23:00 completes its day.
    return (max(map(utc, ends)) + timedelta(hours=1)).date() - _DAY
