"""Ask which flying left contrails: by group, of one flight or a list, or along your own waypoints."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from contrail_core.api.arguments import SettingsLike, as_settings
from contrail_core.base.ledger import Ledger
from contrail_core.products.flight.answers import Answers, answer_rows
from contrail_core.products.flight.history import FlightHistory, find_legs
from contrail_core.products.summary.joined import read_joined
from contrail_core.products.summary.scope import open_scope
from contrail_core.products.summary.shares import Summary, shares_by_group
from contrail_core.products.summary.trial import TrialPlan, size_trial


def summarise(
    observed: Any,
    by: str | Sequence[str] = (),
    *,
    where: Mapping[str, Any] | None = None,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    join: pd.DataFrame | str | os.PathLike[str] | None = None,
    cell_deg: float = 1.0,
    rank_by: str = "contrail_share",
    include_poor: bool = False,
    settings: SettingsLike = None,
) -> Summary:
    """Rank groups of flying by the share of their watched distance that left a contrail.

    A store is read a day at a time. The intervals resample whole flights, and whole days where there are several.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        by: One or more of `airline`, `aircraft_type`, `flight_level`, `hour` (UTC), `local_hour` (solar), `day`,
            `month`, `cell`, `at_edge`, `callsign`, `icao24`, `flight_id`, and the columns of the traffic or `join`.
        where: Keep only the flying whose keys have these values. A list allows several.
        first_day: The first UTC day that counts.
        last_day: The last UTC day that counts.
        join: A table of flights, or its path, whose other columns become keys. It names flights by `flight_id`, or by
            `icao24` or `callsign` and, if they recur, `date` or `departure_time`.
        cell_deg: The size of a `cell`, in degrees.
        rank_by: The column that orders the rows. By `co2e_t` or `energy_forcing_j`, those of unknown sign come last.
        include_poor: Count the days that `contrail status` calls poor. They also count where there are no others.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. They say how `join` is read,
            and how tonnes are counted.

    Returns:
        The `table`, with distances in km, shares as fractions, tonnes, and energy forcing in joules over the visible
        life; the `difference` and `warming_difference` of two groups; the `lacking_days`, and the `poor_days`.

    Examples:
        >>> summary = cc.summarise("demo/store.zarr", by="flight_level")
        >>> bool(summary.table.contrail_share.dropna().is_monotonic_decreasing)
        True
    """
    settings = as_settings(settings)
    scope = open_scope(observed, first_day, last_day).judged(settings, include_poor)
    keys = [by] if isinstance(by, str) else by
    return shares_by_group(scope, keys, where or {}, join, cell_deg, rank_by, settings)


def plan_trial(
    observed: Any,
    reduction: float,
    *,
    power: float = 0.8,
    where: Mapping[str, Any] | None = None,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    join: pd.DataFrame | str | os.PathLike[str] | None = None,
    include_poor: bool = False,
    settings: SettingsLike = None,
) -> TrialPlan:
    """Say how many flights and days a trial needs to show a reduction of the contrail share.

    Trials are run on flights drawn from the store, and judged by the interval that `summarise` gives for two groups.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        reduction: The part of the contrail share that avoidance removes: 0.5 is half.
        power: The chance with which the trial is to show it.
        where: Only the flying whose keys have these values takes part, as in `summarise`.
        first_day: The first UTC day to draw from.
        last_day: The last UTC day to draw from.
        join: A table of flights, or its path, whose other columns become keys.
        include_poor: Draw from the days that `contrail status` calls poor too.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file.

    Returns:
        The `flights` that have to be watched in both groups together, the `flights_in_view` to assign, and the `days`.

    Examples:
        >>> cc.plan_trial("demo/store.zarr", 0.9).flights < cc.plan_trial("demo/store.zarr", 0.5).flights
        True
    """
    settings = as_settings(settings)
    scope = open_scope(observed, first_day, last_day).judged(settings, include_poor)
    joined = None if join is None else read_joined(join, settings, Ledger())
    return size_trial(scope, reduction, power, where or {}, joined)


def answer_list(
    observed: Any, flights: pd.DataFrame | str | os.PathLike[str], *, settings: SettingsLike = None
) -> Answers:
    """Give each row of a list of flights its verdict, its tonnes, and what would have avoided its contrails.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        flights: A table, or the path of one, that names flights by number, callsign or address as people type them,
            with a date or a departure time where they recur.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. They say how dates are read,
            and how tonnes are counted.

    Returns:
        The `table`, with every row in its order and your own columns first, and `notes`. `write` saves it.

    Examples:
        >>> import pandas as pd
        >>> answers = cc.answer_list("demo/store.zarr", pd.DataFrame({"Flight": ["sim 0133", "AA 1"]}))
        >>> answers.table.found_callsign.tolist(), answers.table.verdict[1]
        (['SIM133', ''], 'not found')
    """
    return answer_rows(open_scope(observed), flights, as_settings(settings))


def find_flight(
    observed: Any, name: str, *, day: date | str | None = None, settings: SettingsLike = None
) -> FlightHistory:
    """Say whether a flight left a contrail: when, where, at which level and how surely, or why it cannot be told.

    The verdict is `contrail`, `likely`, `none seen` or `unknown`.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        name: A callsign, a flight number, a transponder address or a `flight_id`.
        day: Only the flights of this UTC day.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. They say how tonnes are counted.

    Returns:
        Its `legs`, each with a `verdict` and its `reason`, its `contrails`, and its `spans` of like stretches.
        `write_evidence` saves a page, a picture or an animation of the satellite's frames.

    Examples:
        >>> contrails = cc.open_store("demo/store.zarr").table("contrails")
        >>> cc.find_flight("demo/store.zarr", contrails.flight_id.max()).legs[0].observation
        'contrail'
    """
    return find_legs(open_scope(observed, day, day), name, as_settings(settings))


def label_waypoints(observed: Any, waypoints: Any) -> Any:
    """Put on your own waypoints what was observed of the stretch in which each lies.

    A flight is recognised by its `flight_id`, `icao24` or `callsign`, or failing those by where it was.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        waypoints: A pycontrails `Flight` or `Fleet`, or a `DataFrame` with their column names: `time` in UTC, and a
            name or else `longitude` and `latitude` in degrees and `altitude` as pressure altitude in metres.

    Returns:
        A copy with `observation` (`contrail`, `clear` or `unknown`), `reason`, `contrail_id` and `confidence`.

    Examples:
        >>> from pycontrails import Flight
        >>> rows = cc.open_store("demo/store.zarr").table("stretches").query("observation == 'contrail'").head(1)
        >>> flight = Flight(rows[["time", "longitude", "latitude"]].assign(altitude_ft=rows.flight_level * 100))
        >>> cc.label_waypoints("demo/store.zarr", flight)["observation"].tolist()
        ['contrail']
    """
    from contrail_core.products.summary.waypoints import with_labels  # pycontrails is slow to import

    return with_labels(observed, waypoints, as_settings(None))
