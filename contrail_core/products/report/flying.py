"""A period's stretches, summed so finely that a page can add them up again under any filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.columns import ENERGIES, LIFE_ENERGIES
from contrail_core.base.settings import Settings
from contrail_core.products.flight.collect import collect_flights, collect_stretches, list_parts
from contrail_core.products.flight.verdict import judge_flights
from contrail_core.products.report.period import Period, row_numbers
from contrail_core.products.summary.keys import stretch_keys
from contrail_core.products.summary.persistence import OF_PERSISTENCE
from contrail_core.products.summary.scope import open_scope
from contrail_core.products.summary.shares import shares_by_group
from contrail_core.products.wording import records
from contrail_core.store.legs import store_flight_ids
from contrail_core.store.reading import Store
from contrail_core.store.result import Result
from contrail_core.store.stretches import CONTRAIL, DISTANCES, UNKNOWN, distances_km, is_watched, known_energies_j

KILOMETRES = [*DISTANCES, "avoidable_km"]
SUMS = [*KILOMETRES, *ENERGIES, *LIFE_ENERGIES]
LEVEL_AND_HOUR = ["flight_level", "hour"]
_READ = ["flight_id", "contrail_id", "confidence", "flight_level", "length_km", "reason", *OF_PERSISTENCE, *ENERGIES]


@dataclass(frozen=True)
class Flying:
    sums: pd.DataFrame
    """SUMS by `flight` and `contrail`, which are rows of the period's tables or -1, and by LEVEL_AND_HOUR.
    Only flying that left a contrail has a `confidence` and ENERGIES."""
    lives: pd.DataFrame
    """How many watched `stretches` of a row of the sums, called `flying`, have each `visible_min` and `cut_off`."""
    flights: pd.DataFrame
    """The period's flights with their SUMS, their verdict, their `contrails` and the facts of the surest one."""


@dataclass(frozen=True)
class _Legs:
    """The period's flights as `contrail flight` has them: whole, also where they go on beyond the period."""

    runs: list[Result]
    parts: pd.DataFrame  # as from `list_parts`
    of_flight: pd.Series  # the `leg` of each of the period's flights; missing for one that is only named


def sum_flying(period: Period) -> Flying:
    stretches, contrails = period.stretches(_READ + LIFE_ENERGIES), period.contrails
    left_one = stretches.observation == CONTRAIL
    contrail = row_numbers(stretches.contrail_id, contrails.contrail_id)
    # A contrail that is first seen on the next day has no row here.
    confidence = pd.Series(np.append(contrails.confidence, np.nan)[contrail], stretches.index)
    keys = pd.DataFrame(
        {
            "flight": row_numbers(stretches.flight_id, period.flights.flight_id),
            "contrail": contrail,
            **{name: stretch_keys(1.0)[name].number(stretches) for name in LEVEL_AND_HOUR},
            "confidence": confidence.fillna(stretches.confidence).fillna(0).where(left_one),
        }
    )
    parts = pd.concat([keys, distances_km(stretches), stretches[ENERGIES].where(left_one, axis=0)], axis=1)
    legs = _find_legs(period)
    asking = pd.DataFrame({"leg": keys.flight.map(legs.of_flight), "time": stretches.time})[parts.contrail_km > 0]
    parts["avoidable_km"] = parts.contrail_km.where(parts.index.isin(_avoidable_rows(asking, legs)), 0)
    groups = parts.join(stretches[LIFE_ENERGIES]).groupby(list(keys), dropna=False)
    sums = groups.sum(min_count=1).reset_index()
    lives = stretches[["cut_off"]].assign(flying=groups.ngroup(), visible_min=(stretches.visible_s / 60).round())
    lives = lives[is_watched(stretches)].value_counts(sort=False).reset_index(name="stretches")
    unknown = stretches.assign(flight=keys.flight).loc[stretches.observation == UNKNOWN, ["flight", "reason"]]
    commonest = unknown.value_counts().reset_index().query("count > 0").drop_duplicates("flight")
    unknown_reasons = commonest.set_index("flight").reason.astype("str")
    return Flying(sums, lives, _describe_flights(period, legs, sums, unknown_reasons))


def _find_legs(period: Period) -> _Legs:
    runs = sorted([*period.partitions, *period.neighbours], key=lambda run: run.window.start)
    parts = list_parts(runs)
    names = store_flight_ids(period.partitions)
    listed = pd.concat(names, keys=[runs.index(run) for run in period.partitions]).rename("listed_id")
    own = parts.join(listed, on=["run", "own_id"], how="inner").drop_duplicates("listed_id").set_index("listed_id")
    return _Legs(runs, parts[parts.leg.isin(own.leg)], period.flights.flight_id.map(own.leg))


def _avoidable_rows(asking: pd.DataFrame, legs: _Legs) -> pd.Index:
    """Of contrail stretches, given by `leg` and `time`, those where another level was seen clear."""
    if asking.empty:
        return asking.index
    told = collect_stretches(legs.runs, legs.parts[legs.parts.leg.isin(asking.leg)], columns=())
    avoidable = pd.MultiIndex.from_frame(told.loc[told.avoidable_km > 0, list(asking)])
    return asking.index[pd.MultiIndex.from_frame(asking).isin(avoidable)]


def _describe_flights(period: Period, legs: _Legs, sums: pd.DataFrame, unknown_reasons: pd.Series) -> pd.DataFrame:
    flights = period.flights.assign(unknown_reason=unknown_reasons, avoidable_km=np.nan).fillna({"unknown_reason": ""})
    if len(sums):  # the stored totals are those of a whole run, which may be longer than the period
        totals = sum_by(sums, ["flight"]).set_index("flight").reindex(flights.index)
        flights = flights.assign(**totals.fillna(dict.fromkeys(KILOMETRES, 0)))
    by_flight = period.contrails.sort_values("confidence", ascending=False).groupby("flight_id")
    surest = by_flight[["flight_level", "formation_time"]].first().assign(contrails=by_flight.size())
    return flights.join(_verdicts(period, legs, flights)).join(surest, on="flight_id").fillna({"contrails": 0})


def _verdicts(period: Period, legs: _Legs, flights: pd.DataFrame) -> pd.DataFrame:
    verdicts = judge_flights(flights, period.contrails)
    if len(legs.runs) == 1 and not any(period.cuts_runs):
        return verdicts
    whole = collect_flights(legs.runs, legs.parts).verdicts.reindex(legs.of_flight)
    return whole.set_axis(verdicts.index).combine_first(verdicts)


def sum_by(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The keys and SUMS of each group. If one energy lacks its parts and its range, so does the sum."""
    groups = rows.astype(dict.fromkeys(SUMS, float)).groupby(list(keys), dropna=False)
    sums, known = groups[SUMS].sum(min_count=1), groups[ENERGIES].count()
    energies_j = sums[ENERGIES].where(known.eq(known.energy_forcing_j, axis=0))
    return sums.assign(**known_energies_j(energies_j, sums)).reset_index()


def share_in_all(period: Period) -> dict[str, Any] | None:
    """The row that `contrail summary` gives for the period's runs, with its `notes`. None if no stretch is stored."""
    runs = period.partitions
    if not any(run.has("stretches") for run in runs):
        return None
    first_day, last_day = (period.day if is_cut else None for is_cut in period.cuts_runs)
    source = open_scope(Store(runs[0].url, runs), first_day, last_day)
    shares = shares_by_group(source, [], {}, None, 1.0, "contrail_share", Settings())
    row = shares.table.loc[:, ~shares.table.columns.str.startswith("co2e")]  # a page counts tonnes by its own metric
    return records(row)[0] | {"notes": list(shares.notes)} if len(row) else None
