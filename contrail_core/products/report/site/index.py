"""The site's first page, from the days' digests and the judgement of each day."""

import calendar
import json
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import Any

import pandas as pd

from contrail_core.products.report.headline import describe_state, share_figures
from contrail_core.products.report.rendering import render
from contrail_core.products.report.shares import LEVEL_AND_HOUR, SUMS, records
from contrail_core.products.report.site.digest import Digest, Rows, leading
from contrail_core.products.report.site.flights import PREFIX_LETTERS, SHARDS
from contrail_core.status import Day

_RANKED_GROUPS = 100  # those that were watched most


def index_files(judged: Sequence[Day], digests: Mapping[str, Digest]) -> dict[str, bytes]:
    """By name. `judged` has each day from the first to the last."""
    days = [_describe_day(day, digests.get(str(day.date))) for day in judged]
    held = [digests[day["day"]] for day in days if day["hasPage"]]
    by_month = {month: list(some) for month, some in groupby(held, lambda digest: digest.day[:7])}
    scopes = {"All days": held} | (
        {_month_name(month): by_month[month] for month in reversed(by_month)} if len(by_month) > 1 else {}
    )
    page = render(
        "site/index.html",
        days=days,
        figures=_figures(held, len(days)),
        simulated=any(digest.simulated for digest in held),
        has_flights=any(digest.is_attributed for digest in held),
        rankings=[{"name": name, **_rankings(some)} for name, some in scopes.items()],
        sharding={"shards": SHARDS, "prefixLetters": PREFIX_LETTERS},
    )
    states = [{name: day[name] for name in ("day", "state", "reason", "hasPage")} for day in days]
    return {"index.html": page, "days.js": f"const siteDays = {json.dumps(states)};\n".encode()}


def _describe_day(judged: Day, digest: Digest | None) -> dict[str, Any]:
    day = describe_state(judged) | {"hasPage": bool(digest)}
    if digest is None:
        return day
    share = {name: value for name, value in (digest.share or {}).items() if name != "notes"}
    kind = {"isWhole": digest.is_whole, "hasFlights": digest.is_attributed}
    return day | kind | {"counts": digest.counts, "share": share or None}


def _month_name(month: str) -> str:
    return f"{calendar.month_name[int(month[5:])]} {month[:4]}"


def _figures(digests: Sequence[Digest], day_count: int) -> dict[str, str]:
    def total(name: str) -> int:
        return sum(digest.counts[name] for digest in digests)

    figures = {"Days with a result": f"{len(digests):,} of {day_count:,}", "Sightings": f"{total('detections'):,}"}
    if total("contrails"):
        days_after = {str(date.fromisoformat(digest.day) + timedelta(days=1)) for digest in digests}
        counted_twice = sum(digest.counts["contrails_continued"] for digest in digests if digest.day in days_after)
        figures["Contrails"] = f"{total('contrails') - counted_twice:,}"
    sums = _as_numbers([digest.share for digest in digests if digest.share], []).sum(min_count=1)
    if sums["watched_km"] > 0:
        figures["Watched"] = f"{sums['watched_km']:,.0f} km"
    return figures | share_figures(sums)


def _rankings(digests: Sequence[Digest]) -> dict[str, Any]:
    def summed(field: str, keys: list[str]) -> pd.DataFrame:
        rows = _as_numbers([row for digest in digests for row in getattr(digest, field)], keys)
        return rows.groupby(keys, dropna=False, as_index=False).sum(min_count=1).round(2)

    def most_watched(field: str, key: str) -> Rows:
        return records(summed(field, [key]).nlargest(_RANKED_GROUPS, "watched_km"))

    flights = pd.DataFrame([row | {"day": digest.day} for digest in digests for row in digest.leading_flights])
    return {
        "days": [digest.day for digest in digests if digest.share],
        "airline": most_watched("by_airline", "airline"),
        "aircraft_type": most_watched("by_aircraft_type", "aircraft_type"),
        "flight_level": most_watched("by_level_and_hour", "flight_level"),
        "byLevelAndHour": records(summed("by_level_and_hour", LEVEL_AND_HOUR)),
        "flights": records(leading(flights)) if len(flights) else [],
    }


def _as_numbers(rows: Rows, keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*keys, *SUMS]).astype(dict.fromkeys(SUMS, float))
