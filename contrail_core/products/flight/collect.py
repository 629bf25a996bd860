"""Collect some flights from all the runs that tell of them, and judge each as a whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.columns import CONTRAILS, FLIGHTS, STRETCHES, conform, conform_keeping_own, empty, is_among
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.flight import other_levels
from contrail_core.products.flight.verdict import UNKNOWN, judge_flights
from contrail_core.read.traffic.flight_names import callsigns_for, comparable_names
from contrail_core.store.joining import fullest_contrails, sum_legs, without_repeated_km
from contrail_core.store.legs import LEG, dated_ids, numbered_flights
from contrail_core.store.result import Result
from contrail_core.store.stretches import merge_repeated, repeated_rows

_ROLES = {"leg": "flight_id", "runner_up_leg": "runner_up_flight_id"}


class JudgedFlights(NamedTuple):
    flights: pd.DataFrame  # FLIGHTS and the traffic's own columns, by `leg`
    verdicts: pd.DataFrame  # as from `judge_flights`, by `leg`
    contrails: pd.DataFrame  # with the `leg` and the `runner_up_leg` of each, or -1

    def with_answers(self, stretches: pd.DataFrame, metric: WarmingMetric) -> pd.DataFrame:
        """The flights with their verdicts, what was avoidable, and their tonnes."""
        flights = self.flights.assign(**self.verdicts, **other_levels.sum_avoidable(stretches))
        # To have seen nothing along a part of a flight does not make its tonnes zero.
        is_untold = (flights["verdict"] == UNKNOWN) & (not metric.is_whole_life)
        energies_j = flights[metric.energies].mask(is_untold, axis=0)
        return flights.assign(**metric.tonnes(energies_j), **metric.neats(energies_j))


def list_parts(runs: Sequence[Result]) -> pd.DataFrame:
    """A row for each flight in each `run`: its names and times, its `own_id` there, and `leg`, its number over all."""
    parts = pd.concat(
        flights.table.assign(run=run, leg=flights.number).reset_index(names="own_id")
        for run, flights in enumerate(numbered_flights(runs, [*LEG, "callsign"]))
    )
    last = parts.groupby("leg")["last_position_time"].transform("max")
    return parts.assign(last_position_time=last.array).reset_index(drop=True)


def legs_named(typed: pd.Series, parts: pd.DataFrame) -> pd.DataFrame:
    """Each `row` of `typed` with each `leg` that it may name, and `by` which of the flight's names."""
    typed = typed[typed != ""]
    ids, known_ids = comparable_names(typed, "flight_id"), parts["flight_id"].str.upper()
    may_be_dated = is_among(known_ids, ids.str.replace(r"-[^-]*$", "", regex=True))  # as an export has one that recurs
    spellings = {
        "flight_id": (ids, pd.concat([known_ids, dated_ids(parts[may_be_dated]).str.upper()])),
        "callsign": (callsigns_for(typed), comparable_names(parts["callsign"], "callsign")),
        "icao24": (comparable_names(typed, "icao24"), comparable_names(parts["icao24"], "icao24")),
    }
    pairs = []
    for by, (asked, known) in spellings.items():
        known = known[is_among(known, asked) & (known != "")]
        legs = pd.DataFrame({"name": known.array, "leg": parts.loc[known.index, "leg"].array, "by": by})
        pairs.append(pd.DataFrame({"row": asked.index, "name": asked.array}).merge(legs.drop_duplicates()))
    return pd.concat(pairs, ignore_index=True)[["row", "leg", "by"]]


def collect_flights(runs: Sequence[Result], parts: pd.DataFrame) -> JudgedFlights:
    """`parts` are the rows of `list_parts` for the legs that are wanted."""
    flights, contrails = [empty(FLIGHTS)], [empty(CONTRAILS).assign(**dict.fromkeys(_ROLES, 0))]
    repeated = repeated_rows(runs)
    for number, own in parts.groupby("run"):
        run, legs = runs[number], own.set_index("own_id")["leg"]
        table = run.table("flights")
        table = without_repeated_km(table[is_among(table["flight_id"], legs.index)], run, repeated[number])
        # An id may recur, so the legs' numbers stand in for the ids until all is added up.
        flights.append(table.assign(flight_id=_legs_of(table["flight_id"], legs).astype("str")))
        listed = run.table("contrails")
        listed = listed.assign(**{role: _legs_of(listed[name], legs) for role, name in _ROLES.items()})
        contrails.append(listed[listed[list(_ROLES)].max(axis=1) >= 0])
    whole = conform_keeping_own(sum_legs(pd.concat(flights, ignore_index=True)), FLIGHTS)
    whole.index = pd.Index(whole["flight_id"].astype(int), name="leg")
    listed = fullest_contrails(pd.concat(contrails, ignore_index=True)).sort_values("formation_time")
    verdicts = judge_flights(
        whole, listed.assign(**{name: listed[role].astype("str") for role, name in _ROLES.items()})
    )
    ids = parts.drop_duplicates("leg").set_index("leg")["flight_id"]
    return JudgedFlights(whole.assign(flight_id=ids.reindex(whole.index)), verdicts, listed)


def collect_stretches(
    runs: Sequence[Result], parts: pd.DataFrame, columns: Sequence[str] = tuple(STRETCHES)
) -> pd.DataFrame:
    """The legs' stretches in time order, with their `leg` and what was seen at the other levels."""
    columns = list(dict.fromkeys(["flight_id", "icao24", *other_levels.COLUMNS, *columns]))
    own, reports, flown_before = [empty(STRETCHES).assign(leg=0)], [], None
    starts, ends = parts["first_position_time"] - other_levels.THEN, parts["last_position_time"] + other_levels.THEN
    for number, run in enumerate(runs):
        legs = parts[parts["run"] == number].set_index("own_id")["leg"]
        if run.has("stretches") and (len(legs) or ((starts < run.window.end) & (ends >= run.window.start)).any()):
            table = run.coded_stretches(columns)
            leg = _legs_of(table["flight_id"].cat.categories, legs)[table["flight_id"].cat.codes]
            own.append(conform(table[leg >= 0], STRETCHES).assign(leg=leg[leg >= 0]))
            flown = pd.concat([flown_before, other_levels.as_witnesses(table, leg)], ignore_index=True)
            reports.append(other_levels.find_reports(flown))
            flown_before = flown[flown["time"] >= run.window.end - other_levels.THEN]
    stretches = merge_repeated(pd.concat(own, ignore_index=True)).sort_values("time", ignore_index=True)
    return other_levels.with_other_levels(stretches, reports)


def _legs_of(own_ids: pd.Series | pd.Index, legs: pd.Series) -> np.ndarray:
    return np.append(legs, -1)[legs.index.get_indexer(own_ids)]
