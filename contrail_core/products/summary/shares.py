"""Contrail shares of groups of flying, with their intervals."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import ENERGIES, FLIGHTS, Kind, own_columns
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import name_days
from contrail_core.base.settings import Settings
from contrail_core.products.summary import intervals
from contrail_core.products.summary.joined import JoinedTable, read_joined
from contrail_core.products.summary.keys import StretchKey, cell_corners, find_key, stretch_keys
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor
from contrail_core.products.summary.tally import Question, Tally, tally
from contrail_core.products.summary.warming import rankable_j, warming_columns
from contrail_core.products.wording import ENERGY_NOTE, in_columns, per_cent
from contrail_core.store.stretches import known_energies_j

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = [
    *("flights", "watched_km", "contrail_km", "contrail_share", "contrail_share_low", "contrail_share_high"),
    *(*ENERGIES, "unknown_km", "edge_km", "days"),
]
_FINEST_CELL_DEG, _COARSEST_CELL_DEG = 0.1, 90.0
_MOST_ROWS_SHOWN = 30
_ENOUGH_DAYS = 5
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Difference:
    """The contrail share of `group` less that of `other`, with its 95 % interval. All three are fractions."""

    group: str
    other: str
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        verdict = "The interval holds zero." if self.low <= 0 <= self.high else "The interval excludes zero."
        value, low, high = (f"{100 * share:+.2f}" for share in (self.value, self.low, self.high))
        return (
            f"Difference, {self.group} less {self.other}: {value} percentage points (95 %: {low} to {high}). {verdict}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """How much of the watched flying left a contrail, by group, as `summarise` returns it."""

    table: pd.DataFrame
    """One row for each group, ranked: the keys, `flights`, `watched_km`, `contrail_km`, `contrail_share` with its
    `_low` and `_high`, `energy_forcing_j` with its parts and range, `unknown_km`, `edge_km` and `days`."""
    by: tuple[str, ...]
    difference: Difference | None
    """Where exactly two groups have a value for every key."""
    days: tuple[date, ...]
    """The days that are covered."""
    lacking_days: dict[date, str]
    """The other days from the first to the last, each with the reason."""
    notes: tuple[str, ...]
    simulated: bool
    poor_days: dict[date, str]
    """The poor days that count, each with its fault. Those that are left out are among `lacking_days`."""

    @property
    def labels(self) -> pd.Series:
        """Each row's keys, as text."""
        return _labels(self.table, self.by)

    def plot(self) -> "Figure":
        """Draw the shares with their 95 % intervals, or a map of them if they are by cell."""
        from contrail_core.products.charts import draw_shares, with_title  # matplotlib is slow to import

        title = f"Contrail share{' by ' * bool(self.by)}{' and '.join(self.by)}, {name_days(self.days)}"
        lines = [*describe_poor(self.poor_days), "SIMULATED. " * self.simulated + title, self.difference]
        figure = draw_shares(self.table.set_index(self.labels), self.by, [*self.days, *self.lacking_days])
        return with_title(figure, [*lines, *describe_lacking(self.lacking_days)])

    def __repr__(self) -> str:
        shown = self.table.head(_MOST_ROWS_SHOWN)
        columns = {name: _labels(shown, [name]) for name in self.by} | {
            "flights": shown["flights"].map("{:,}".format),
            **{name.replace("_", " "): shown[name].map("{:,.0f}".format) for name in ("watched_km", "contrail_km")},
            "share": shown["contrail_share"].map(per_cent),
            "95 % from": shown["contrail_share_low"].map(per_cent),
            "to": shown["contrail_share_high"].map(per_cent),
            **warming_columns(shown),
        }
        lines = describe_poor(self.poor_days)
        lines += [f"Contrail share on {name_days(self.days)}." + " The data is simulated." * self.simulated, ""]
        lines += in_columns(columns, left=len(self.by))
        if hidden := len(self.table) - len(shown):
            lines.append(f"... and {hidden:,} more groups, which the table that is written or returned holds.")
        lines += ["", *([str(self.difference)] if self.difference else []), *self.notes, ENERGY_NOTE]
        return "\n".join([*lines, *describe_lacking(self.lacking_days)])


def shares_by_group(
    scope: Scope,
    by: Sequence[str],
    where: Mapping[str, Sequence[Any]],
    join: pd.DataFrame | str | os.PathLike[str] | None,
    cell_deg: float,
    rank_by: str,
    settings: Settings,
) -> Summary:
    if not _FINEST_CELL_DEG <= cell_deg <= _COARSEST_CELL_DEG:
        cure = f"Give {_FINEST_CELL_DEG:g} to {_COARSEST_CELL_DEG:g} degrees."
        raise InputError(f"cell size {cell_deg:g}", "is out of range.", cure)
    ledger = Ledger.silent()
    joined = None if join is None else read_joined(join, settings, ledger)
    question = _question(scope, by, where, stretch_keys(cell_deg), joined)
    rank_by = find_key(rank_by, [*_COLUMNS, *question.by])
    counts = tally(scope, question, ledger)
    if scope.runs[-1].window.end - scope.runs[0].window.start <= pd.Timedelta(days=1):
        # A few hours around midnight have one day's weather.
        counts = replace(counts, by_day=counts.by_day.groupby("group", as_index=False).sum().assign(block=0))
    table, difference = estimate_shares(counts)
    if "cell" in question.by:
        table = _with_cell_shapes(table, cell_deg)
    table = table.loc[_labels(table, question.by).sort_values().index]
    rank = rankable_j(table) if rank_by == "energy_forcing_j" else table[rank_by]
    table = table.loc[rank.sort_values(ascending=rank_by in question.by, kind="stable").index].reset_index(drop=True)
    if rank_by == "energy_forcing_j" and rank.hasnans:
        ledger.note(f"The last {rank.isna().sum():,} groups are not ranked: the sign of their warming is not known.")
    lacking = scope.lacking_days()
    notes = (*_describe_totals(counts.sums.sum()), *ledger.warnings, *ledger.notes)
    if 1 < (days_watched := table["days"].max()) < _ENOUGH_DAYS:
        notes += (f"{days_watched} days show little of how days differ, so the intervals may not hold for others.",)
    days = tuple(day for day in scope.days if day not in lacking)
    return Summary(table, tuple(question.by), difference, days, lacking, notes, scope.simulated, scope.poor)


def _question(
    scope: Scope,
    by: Sequence[str],
    where: Mapping[str, Sequence[Any]],
    along: Mapping[str, StretchKey],
    joined: JoinedTable | None,
) -> Question:
    """With each key under its true name."""
    known = [*along, *(name for name, field in FLIGHTS.items() if field.kind is Kind.TEXT)]
    known += joined.columns if joined else []
    for run in scope.runs:
        if {*by, *where} <= set(known):
            break
        known += own_columns(run.table("flights"), FLIGHTS)
    known = [name for name in dict.fromkeys(known) if name not in _COLUMNS]
    chosen: dict[str, list[Any]] = {}
    for name, values in where.items():
        chosen.setdefault(find_key(name, known), []).extend(values)
    return Question(list(dict.fromkeys(find_key(name, known) for name in by)), chosen, along, joined)


def estimate_shares(counts: Tally) -> tuple[pd.DataFrame, Difference | None]:
    sums = counts.sums
    flights_out, days_out = (intervals.deviations(it, len(sums)) for it in (counts.by_flight, counts.by_day))
    by_flight, by_day = intervals.spread_of_shares(flights_out), intervals.spread_of_shares(days_out)
    share = (sums["contrail_km"] / sums["watched_km"]).to_numpy()
    low, high = intervals.share_interval(share, sums["flights"].to_numpy(), by_flight, by_day)
    # A range that covers only some of the energy is no range.
    energies_j = sums[ENERGIES].where(sums["measured_km"] > 0, axis=0)
    energies_j.loc[sums["ranged_km"] < sums["measured_km"], ENERGIES[1:]] = np.nan
    shares = sums.assign(
        contrail_share=share,
        contrail_share_low=low,
        contrail_share_high=high,
        **known_energies_j(energies_j, sums),
        unknown_km=(sums["flown_in_view_km"] - sums["watched_km"] - sums["edge_km"]).round(2).abs(),
        days=by_day.blocks,
    )
    table = counts.keys.join(shares[_COLUMNS])
    labels = _labels(table, list(counts.keys))
    compared = labels[counts.keys.notna().all(axis=1) & (table["watched_km"] > 0)].sort_values().index
    if len(compared) != 2:
        return table, None
    other, group = compared
    value = share[group] - share[other]
    if min(by_flight.variance[compared]) > 0:
        spreads = (
            intervals.spread_of_difference(it, np.array([group]), np.array([other])) for it in (flights_out, days_out)
        )
        below = above = np.prod(intervals.standard_error(*spreads))
    else:
        # A group without a contrail has no variance to go by, so the two intervals are combined (Newcombe 1998).
        below = np.hypot(share[group] - low[group], high[other] - share[other])
        above = np.hypot(high[group] - share[group], share[other] - low[other])
    least, most = max(value - below, -1), min(value + above, 1)
    both_ways = pd.DataFrame(
        {"difference": [value, -value], "difference_low": [least, -most], "difference_high": [most, -least]},
        [group, other],
    )
    return table.join(both_ways), Difference(labels[group], labels[other], float(value), float(least), float(most))


def _with_cell_shapes(table: pd.DataFrame, cell_deg: float) -> pd.DataFrame:
    west, south = cell_corners(table["cell"])
    outline = shapely.box(west, south, west + cell_deg, south + cell_deg)
    return table.assign(longitude=west + cell_deg / 2, latitude=south + cell_deg / 2, outline=outline)


def _labels(table: pd.DataFrame, by: Sequence[str]) -> pd.Series:
    def spelt(value: Any) -> str:
        return "(none)" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)

    rows = table[list(by)].to_numpy(object)
    return pd.Series([", ".join(map(spelt, row)) or "all" for row in rows], table.index, "str")


def _describe_totals(totals: pd.Series) -> list[str]:
    flown_km, seen_km = totals["flown_in_view_km"], totals["contrail_km"] + totals["edge_km"]
    if not flown_km:
        return ["No flying fits the question."]
    notes = [
        f"The share is of the watched distance, which is {totals['watched_km'] / flown_km:.0%} of the "
        f"{flown_km:,.0f} km flown in view. Of the rest it cannot be told."
    ]
    if totals["edge_km"]:
        notes.append(
            f"Another {totals['edge_km']:,.0f} km of contrail were seen at an edge, where no stretch could have been "
            "found clear. They count in the energy, and not in the share."
        )
    if totals["measured_km"] < (1 - _NOTABLE_SHARE) * seen_km:
        notes.append(f"Energy is known for {totals['measured_km'] / seen_km:.0%} of the contrail distance.")
    return notes
