"""Ask which flying left contrails: by group, of one flight, or along your own waypoints."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from contrail_core.api.arguments import SettingsLike, as_settings
from contrail_core.base.columns import STRETCHES, conform, empty
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.products.summary.flight import Legs, find_legs
from contrail_core.products.summary.scope import describe_lacking, describe_poor, open_scope
from contrail_core.products.summary.shares import Shares, shares_by_group
from contrail_core.store.stretches import CONTRAIL, MINUTE_S, NOT_OBSERVED, merge_repeated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Shares):
    """How much of the watched flying left a contrail, by group, as `summarise` returns it."""

    def plot(self) -> "Figure":
        """Draw the shares with their 95 % intervals, or a map of them if they are by cell."""
        from contrail_core.api.charts import draw_shares

        return draw_shares(self)


@dataclass(frozen=True, eq=False, repr=False)
class FlightHistory(Legs):
    """What was observed of each flight of a callsign or an aircraft, as `find_flight` returns it."""

    def plot(self) -> "Figure":
        """Draw the path, the level and the surest contrail of the last flight that left one, or else of the last."""
        from contrail_core.api.flight_picture import draw_leg

        with_contrail = [leg for leg in self.legs if leg.observation == CONTRAIL]
        return draw_leg((with_contrail or self.legs)[-1], self.scope)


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
        rank_by: The column that orders the rows. By `energy_forcing_j`, those whose sign is not known come last.
        include_poor: Count the days that `contrail status` calls poor. They also count where there are no others.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. They say how `join` is read.

    Returns:
        The `table`, with distances in km, shares as fractions and energy forcing in joules over the visible life only;
        the `difference` if there are two groups; the `lacking_days`, and the `poor_days` that count.

    Examples:
        >>> summary = cc.summarise("demo/store.zarr", by="flight_level")
        >>> bool(summary.table.contrail_share.dropna().is_monotonic_decreasing)
        True
    """
    settings = as_settings(settings)
    scope = open_scope(observed, first_day, last_day).judged(settings, include_poor)
    conditions = {key: list(it) if pd.api.types.is_list_like(it) else [it] for key, it in (where or {}).items()}
    keys = [by] if isinstance(by, str) else by
    return Summary(**vars(shares_by_group(scope, keys, conditions, join, cell_deg, rank_by, settings)))


def find_flight(observed: Any, name: str, *, day: date | str | None = None) -> FlightHistory:
    """Say whether a flight left a contrail: when, where, at which level and how surely, or why it cannot be told.

    The verdict is `contrail`, `likely`, `none seen` or `unknown`.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        name: A callsign, a transponder address or a `flight_id`.
        day: Only the flights of this UTC day.

    Returns:
        Its `legs`, each with a `verdict` and its `reason`, its `contrails`, and its `spans` of like stretches.

    Examples:
        >>> contrails = cc.open_store("demo/store.zarr").table("contrails")
        >>> cc.find_flight("demo/store.zarr", contrails.flight_id.max()).legs[0].observation
        'contrail'
    """
    return FlightHistory(**vars(find_legs(open_scope(observed, day, day), name, as_settings(None))))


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
    from contrail_core.observation.waypoints import as_points, labels_at

    points, ledger = as_points(waypoints), Ledger()
    flown = Window.around(points["time"].dropna()).widened(MINUTE_S)
    scope = open_scope(observed, points["time"].min(), points["time"].max()).judged(
        as_settings(None), include_poor=True
    )
    parts = [empty(STRETCHES)]
    for run, _ in scope.observed_runs():
        stretches = run.coded_stretches(list(STRETCHES))
        parts.append(conform(stretches[flown.contains(stretches["time"])], STRETCHES))
    labels = labels_at(points, merge_repeated(pd.concat(parts, ignore_index=True)))
    for line in [*describe_poor(scope.poor), *describe_lacking(scope.lacking_days())]:
        ledger.warn(line)
    if (labels["reason"] == NOT_OBSERVED).all():
        ledger.warn(f"None of the waypoints is in {scope.name}: they were out of view, or not in its traffic.")
    labelled = waypoints.copy()
    for name, values in labels.items():
        labelled[name] = values.to_numpy()
    return labelled
