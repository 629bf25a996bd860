"""The site's first page. It is written from a digest of each day, without reading the store's tables again."""

import calendar
import json
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import pandas as pd
from pydantic import BaseModel

from contrail_core.base.settings.warming import WarmingSettings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.report.flying import LEVEL_AND_HOUR, SUMS, Flying, sum_by
from contrail_core.products.report.headline import KeyFigure, describe_day, describe_state, share_figures
from contrail_core.products.report.page import render
from contrail_core.products.report.period import Period
from contrail_core.products.report.site.flights import PREFIX_LETTERS, SHARDS
from contrail_core.products.summary.warming import rankable
from contrail_core.products.wording import records
from contrail_core.status import Day

_RANKED_FLIGHTS = 50
_RANKED_GROUPS = 100  # those that were watched most
_FLIGHT_FACTS = ["flight_id", "callsign", "icao24", "aircraft_type", "flight_level", "confidence", "verdict", *SUMS]

Rows = list[dict[str, Any]]


class Digest(BaseModel, frozen=True):
    day: str
    fingerprint: str
    may_share_flights: bool = False
    facts: dict[str, Any]  # from `describe_day`
    by_airline: Rows
    by_aircraft_type: Rows
    by_level_and_hour: Rows
    leading_flights: Rows


def digest_of(period: Period, flying: Flying, fingerprint: str) -> Digest:
    flights = flying.flights
    rows = flying.sums.join(flights[["airline", "aircraft_type"]].replace("", None), on="flight")
    return Digest(
        day=period.day,
        fingerprint=fingerprint,
        may_share_flights=period.may_share_flights,
        facts=describe_day(period),
        by_airline=records(sum_by(rows, ["airline"])),
        by_aircraft_type=records(sum_by(rows, ["aircraft_type"])),
        by_level_and_hour=records(sum_by(rows, LEVEL_AND_HOUR)),
        leading_flights=records(_leading(flights.loc[flights.contrails > 0, _FLIGHT_FACTS])),
    )


def index_files(judged: Sequence[Day], digests: Mapping[str, Digest], settings: WarmingSettings) -> dict[str, bytes]:
    """By name. `judged` has each day from the first to the last."""
    states: Rows = [describe_state(day) | {"hasPage": str(day.date) in digests} for day in judged]
    held = [digests[day["day"]] for day in states if day["hasPage"]]
    poor = {day["day"] for day in states if day["state"] == "poor"}
    months = sorted({digest.day[:7] for digest in held}, reverse=True)
    names = {month: f"{calendar.month_name[int(month[5:])]} {month[:4]}" for month in months if len(months) > 1}
    modelled = [digest.facts.get("hasCocip") for digest in held if digest.facts["share"]]
    metric = WarmingMetric(settings.horizon_years, settings.efficacy, any(modelled) and all(modelled), any(modelled))
    rankings = {}
    for month in ("all", *names):
        some = [digest for digest in held if month in ("all", digest.day[:7])]
        sound = [digest for digest in some if digest.day not in poor]
        # Poor days count if the reader asks for them, or if no other day has anything to count.
        left_out = sorted(poor & {it.day for it in some}) if any(it.facts["share"] for it in sound) else []
        rankings[month] = _rankings(sound if left_out else some, len(states), metric) | {"leftOut": left_out}
        if left_out:
            rankings[f"{month}-with-poor"] = _rankings(some, len(states), metric) | {"leftOut": []}
    page = render(
        "site/index.html",
        days=[day | digests[day["day"]].facts if day["hasPage"] else day for day in states],
        simulated=any(digest.facts["simulated"] for digest in held),
        has_flights=any(digest.facts["hasFlights"] for digest in held),
        months={"all": "All days"} | names,
        rankings=rankings,
        metric=metric,
        sharding={"shards": SHARDS, "prefixLetters": PREFIX_LETTERS},
    )
    return {"index.html": page, "days.js": f"const siteDays = {json.dumps(states)};\n".encode()}


def _rankings(digests: Sequence[Digest], day_count: int, metric: WarmingMetric) -> dict[str, Any]:
    def summed(field: str, keys: list[str]) -> pd.DataFrame:
        rows = pd.DataFrame([row for digest in digests for row in getattr(digest, field)], columns=[*keys, *SUMS])
        return sum_by(rows.assign(all=0), keys or ["all"])

    def most_watched(field: str, key: str) -> Rows:
        return records(summed(field, [key]).query("watched_km > 0").nlargest(_RANKED_GROUPS, "watched_km"))

    flights = pd.DataFrame([row | {"day": digest.day} for digest in digests for row in digest.leading_flights])
    totals = summed("by_airline", [])
    return {
        "days": [digest.day for digest in digests],
        "figures": _counts(digests, day_count) + (share_figures(totals.iloc[0], metric) if len(totals) else []),
        "airline": most_watched("by_airline", "airline"),
        "aircraft_type": most_watched("by_aircraft_type", "aircraft_type"),
        "flight_level": most_watched("by_level_and_hour", "flight_level"),
        "byLevelAndHour": records(summed("by_level_and_hour", LEVEL_AND_HOUR).query("watched_km > 0")),
        "flights": records(_leading(flights)) if len(flights) else [],
    }


def _counts(digests: Sequence[Digest], day_count: int) -> list[KeyFigure]:
    counts = {digest.day: digest.facts["counts"] for digest in digests}
    days_after = {str(date.fromisoformat(day) + timedelta(days=1)) for day in counts}
    contrails = sum(it["contrails"] - it["contrails_continued"] * (day in days_after) for day, it in counts.items())
    return [
        ("Days counted", f"{len(digests):,} of {day_count:,}", ""),
        ("Sightings", f"{sum(it['detections'] for it in counts.values()):,}", ""),
        *([("Contrails", f"{contrails:,}", "")] if contrails else []),
    ]


def _leading(flights: pd.DataFrame) -> pd.DataFrame:
    """The flights with the longest contrails, and those that warmed most among those whose sign is known."""
    sums = flights.reindex(columns=SUMS).astype(float)
    ranks = pd.concat([sums.contrail_km, rankable(sums, "energy_forcing_j")], axis=1).rank(
        method="first", ascending=False
    )
    return flights[(ranks <= _RANKED_FLIGHTS).any(axis=1)]
