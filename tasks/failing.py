"""Which failed runs are recorded in the store."""

import logging
from datetime import timedelta

from botocore.exceptions import BotoCoreError

from contrail_core import fetch
from contrail_core.base.errors import ContrailError, InputError
from contrail_core.store.failures import record_failure
from contrail_core.store.layout import Location
from contrail_core.store.replacing import Holdings, WouldLoseError
from tasks.request import Request

logger = logging.getLogger("contrail_core")


def note_failure(request: Request, error: Exception, is_wanted: bool = False) -> bool:
    """Record that the request's day failed, and say whether that was done. Never raises in place of `error`.

    Bad input may be a mistyped date or store. It is recorded only near days that the store holds, unless the day
    `is_wanted` beyond doubt. A day that has not begun, or a result that would hold less, is never recorded.
    """
    if not (request.day and request.window) or request.window.start > fetch.now() or isinstance(error, WouldLoseError):
        return False
    try:
        if not _belongs_in_store(request) or (isinstance(error, InputError) and not (is_wanted or _is_near(request))):
            return False
        record_failure(request.out, request.day, error, fetch.now(), request.options)
    except (OSError, BotoCoreError, ContrailError) as fault:
        logger.warning("The failure could not be recorded in %s: %s", request.out, fault)
        return False
    return True


def _belongs_in_store(request: Request) -> bool:
    try:
        if request.window and request.box:
            request.check_store_has_room(Holdings(request.window, request.box))
    except InputError:
        return False
    return True


def _is_near(request: Request) -> bool:
    assert request.window
    reach_s = timedelta(days=request.settings.compute.catch_up_days).total_seconds()
    location, around = Location(request.out), request.window.widened(reach_s, reach_s)
    return location.is_store() and any(held.window.overlaps(around) for held in location.current())
