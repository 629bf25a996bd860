"""A period's contrail share and warming, as `contrail summary` gives them for its partitions."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from contrail_core.base.settings import Settings
from contrail_core.products.report.period import Period
from contrail_core.products.summary.shares import Shares, shares_by_group
from contrail_core.products.summary.source import open_source
from contrail_core.store.reading import Store

SUMS = ["watched_km", "contrail_km", "edge_km", "energy_forcing_j"]
LEVEL_AND_HOUR = ["flight_level", "hour"]


def share_in_all(period: Period) -> dict[str, Any] | None:
    """The share with its interval, the distances behind it, and remarks. None if no minute of flight is stored."""
    if (shares := _shares(period, [])) is None or shares.table.empty:
        return None
    return records(shares.table)[0] | {"notes": list(shares.notes)}


def sums_by(period: Period, keys: Sequence[str]) -> list[dict[str, Any]]:
    """The keys and SUMS of each group of which some flying was watched. A missing value is None."""
    if (shares := _shares(period, keys)) is None:
        return []
    table = shares.table[shares.table["watched_km"] > 0]
    return records(table[[*keys, *SUMS]].round(2))


def _shares(period: Period, keys: Sequence[str]) -> Shares | None:
    runs = period.partitions
    if not any(run.has("stretches") for run in runs):
        return None
    # A run also tells of minutes flown just before its window. They are left out only where it goes on to another day.
    first_day = period.day if runs[0].window.start < period.window.start else None
    last_day = period.day if runs[-1].window.end > period.window.end else None
    source = open_source(Store(runs[0].url, runs), first_day, last_day)
    return shares_by_group(source, keys, {}, None, 1.0, "contrail_share", Settings())


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain rows, with None for what is missing."""
    return list(json.loads(table.to_json(orient="records")))
