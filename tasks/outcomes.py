"""Tell how the days went: to the store if one failed, and to Prefect in state names, an artifact and events."""

import logging
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, cast

from botocore.exceptions import BotoCoreError
from prefect.artifacts import create_table_artifact
from prefect.events import emit_event
from prefect.states import Completed

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.fetch.order import now
from contrail_core.status import Day
from contrail_core.store.failures import record_failure
from contrail_core.store.reading import stored_results
from contrail_core.store.replacing import Holdings, WouldLoseError
from tasks.request import Request

logger = logging.getLogger("contrail_core")
_MOST_REASONS = 5
_COUNTS = ("detections", "contrails", "contrails_named", "gaps")


def note_failure(request: Request, error: Exception, is_wanted: bool = False) -> bool:
    """Record that the request's day failed, and say whether that was done. Never raises in place of `error`.

    Bad input may be a mistyped date or store. It is recorded only near days that the store holds, unless the day
    `is_wanted` beyond doubt. A day that has not begun, or a result that would hold less, is never recorded.
    """
    if not (request.day and request.window) or request.window.start > now() or isinstance(error, WouldLoseError):
        return False
    try:
        if not _belongs_in_store(request) or (isinstance(error, InputError) and not (is_wanted or _is_near(request))):
            return False
        record_failure(request.out, request.day, error, now(), request.options)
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
    return any(it.window.overlaps(request.window.widened(reach_s, reach_s)) for it in stored_results(request.out))


def completed_as(name: str, result: dict[str, Any], message: str | None = None) -> dict[str, Any]:
    """For a flow to return. Prefect takes the state's name from it, and hands `result` to the flow's caller."""
    return cast(dict[str, Any], Completed(name=name, message=message, data=result))


def completed(result: dict[str, Any], days: Sequence[Day]) -> dict[str, Any]:
    """The same, named after the worst of the days."""
    for state in ("poor", "provisional"):
        if worst := [f"{day.date}: {day.reason}" for day in days if day.state == state]:
            return completed_as(state.title(), result, " ".join(worst[:_MOST_REASONS]))
    return result


def announce(out: str, day: Day, has_failed: bool = False) -> None:
    """Emit the event `contrail.day.<state>`. A failed run is told as such, also where an earlier result stands."""
    resource = {"prefect.resource.id": f"contrail.store.{out}", "prefect.resource.name": out}
    emit_event(f"contrail.day.{'failed' if has_failed else day.state}", resource, payload=day.as_json())


def list_days(out: str, days: Sequence[Day], outcomes: Mapping[str, Mapping[str, Any]]) -> None:
    """Every day of the store, newest first. `outcomes` holds what this run did, by date."""
    rows = []
    for day in reversed(days):
        outcome = outcomes.get(str(day.date), {})
        done = (
            "" if not outcome else "failed" if "error" in outcome else "skipped" if outcome["skipped"] else "published"
        )
        row = {"day": str(day.date), "state": day.state, "reason": day.reason, "outcome": done}
        rows.append(row | {name: outcome.get(name) for name in _COUNTS} | {"to mend": day.command})
    if rows:
        create_table_artifact(rows, key="contrail-days", description=f"The days of {out}")
