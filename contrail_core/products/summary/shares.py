"""Contrail shares of groups of flying, with their intervals."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import ENERGIES, FLIGHTS, LIFE_ENERGIES, TONNES, Kind, own_columns
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import name_days
from contrail_core.base.settings import Settings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.summary import intervals
from contrail_core.products.summary.joined import JoinedTable, read_joined
from contrail_core.products.summary.keys import Conditions, StretchKey, cell_corners, find_key, stretch_keys
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor
from contrail_core.products.summary.tally import WARMING_RATE, Question, Tally, tally
from contrail_core.products.summary.warming import RANGES, rankable, tonnes_columns, warming_columns
from contrail_core.products.wording import ENERGY_NOTE, in_columns, per_cent
from contrail_core.store.provenance import provenance
from contrail_core.store.stretches import known_energies_j

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = [
    *("flights", "watched_km", "contrail_km", "contrail_share", "contrail_share_low", "contrail_share_high"),
    *(*ENERGIES, "unknown_km", "edge_km", "days", *TONNES, "co2e_t_per_1000_km"),
]
_FINEST_CELL_DEG, _COARSEST_CELL_DEG = 0.1, 90.0
_MOST_ROWS_SHOWN = 30
ENOUGH_DAYS = 5
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Difference:
    """The value of `group` less that of `other`, with its 95 % interval."""

    group: str
    other: str
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return self.describe("Difference", "percentage points", 100)

    def describe(self, title: str, unit: str, scale: float = 1) -> str:
        verdict = "The interval holds zero." if self.low <= 0 <= self.high else "The interval excludes zero."
        value, low, high = (f"{scale * it:+,.2f}" for it in (self.value, self.low, self.high))
        return f"{title}, {self.group} less {self.other}: {value} {unit} (95 %: {low} to {high}). {verdict}"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """How much of the watched flying left a contrail, by group, as `summarise` returns it."""

    table: pd.DataFrame
    """One row for each group, ranked: the keys, `flights`, `watched_km`, `contrail_km`, `contrail_share` with its
    `_low` and `_high`, `energy_forcing_j` with its parts and range, `unknown_km`, `edge_km`, `days`,
    `co2e_t` with its range, and `co2e_t_per_1000_km`."""
    by: tuple[str, ...]
    difference: Difference | None
    """Of the shares, as a fraction, where exactly two groups have a value for every key."""
    days: tuple[date, ...]
    """The days that are covered."""
    lacking_days: dict[date, str]
    """The other days from the first to the last, each with the reason."""
    notes: tuple[str, ...]
    simulated: bool
    poor_days: dict[date, str]
    """The poor days that count, each with its fault. Those that are left out are among `lacking_days`."""
    warming_difference: Difference | None
    """Of the same two groups, in tonnes of CO2-equivalent for each 1,000 km."""
    metric: WarmingMetric
    """The horizon, the efficacy and the life that the tonnes are for."""
    about: Mapping[str, str]
    """The period, the versions and the sources, which a file carries."""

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
            **tonnes_columns(shown, self.metric.is_whole_life),
            **warming_columns(shown),
        }
        lines = describe_poor(self.poor_days)
        lines += [f"Contrail share on {name_days(self.days)}." + " The data is simulated." * self.simulated, ""]
        lines += in_columns(columns, left=len(self.by))
        if hidden := len(self.table) - len(shown):
            lines.append(f"... and {hidden:,} more groups, which the table that is written or returned holds.")
        lines += ["", *([str(self.difference)] if self.difference else [])]
        if self.warming_difference:
            lines.append(self.warming_difference.describe("Difference in warming", "t CO2e for each 1,000 km"))
        return "\n".join([*lines, *self.notes, str(self.metric), ENERGY_NOTE, *describe_lacking(self.lacking_days)])


def shares_by_group(
    scope: Scope,
    by: Sequence[str],
    where: Mapping[str, Any],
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
    metric = WarmingMetric.of(scope.counted_runs(), settings.warming)
    question = pose_question(scope, by, where, stretch_keys(cell_deg), joined, metric.is_whole_life)
    rank_by = find_key(rank_by, [*_COLUMNS, *question.by])
    counts = tally(scope, question, ledger)
    if scope.is_one_day:
        counts = replace(counts, by_day=counts.by_day.groupby("group", as_index=False).sum().assign(block=0))
    table = _estimate_shares(counts, metric)
    difference, warming_difference = _compare(table, counts, metric)
    table = table.assign(**_both_ways(table, counts, difference, "difference"))
    table = table.assign(**_both_ways(table, counts, warming_difference, "warming_difference"))
    if "cell" in question.by:
        table = _with_cell_shapes(table, cell_deg)
    table = table.loc[_labels(table, question.by).sort_values().index]
    rank = rankable(table, rank_by)
    table = table.loc[rank.sort_values(ascending=rank_by in question.by, kind="stable").index].reset_index(drop=True)
    if rank_by in RANGES and rank.hasnans:
        ledger.note(f"The last {rank.isna().sum():,} groups are not ranked: the sign of their warming is not known.")
    lacking = scope.lacking_days()
    notes = (*_describe_totals(counts.sums.sum()), *ledger.warnings, *ledger.notes)
    if 1 < (days_watched := table["days"].max()) < ENOUGH_DAYS:
        notes += (f"{days_watched} days show little of how days differ, so the intervals may not hold for others.",)
    days = tuple(day for day in scope.days if day not in lacking)
    if warming_difference:
        notes += ("The interval of the difference in warming covers chance, and not the range of the tonnes.",)
    about = provenance("Contrail shares by group", scope.counted_runs(), scope.wanted) | {"comment": str(metric)}
    facts = days, lacking, notes, scope.simulated, scope.poor
    return Summary(table, tuple(question.by), difference, *facts, warming_difference, metric, about)


def pose_question(
    scope: Scope,
    by: Sequence[str],
    where: Mapping[str, Any],
    along: Mapping[str, StretchKey],
    joined: JoinedTable | None,
    is_whole_life: bool = False,
) -> Question:
    """With each key under its true name."""
    known = [*along, *(name for name, field in FLIGHTS.items() if field.kind is Kind.TEXT)]
    known += joined.columns if joined else []
    for run in scope.runs:
        if {*by, *where} <= set(known):
            break
        known += own_columns(run.table("flights"), FLIGHTS)
    known = [name for name in dict.fromkeys(known) if name not in _COLUMNS]
    conditions = Conditions(where, known)
    return Question(list(dict.fromkeys(find_key(name, known) for name in by)), conditions, along, joined, is_whole_life)


def _estimate_shares(counts: Tally, metric: WarmingMetric) -> pd.DataFrame:
    sums = counts.sums
    by_flight, by_day = map(intervals.spread_of_shares, _deviations(counts))
    share = (sums["contrail_km"] / sums["watched_km"]).to_numpy()
    low, high = intervals.share_interval(share, sums["flights"].to_numpy(), by_flight, by_day)
    # A range that covers only some of the energy is no range.
    energies_j = sums[ENERGIES].where(sums["measured_km"] > 0, axis=0)
    energies_j.loc[sums["ranged_km"] < sums["measured_km"], ENERGIES[1:]] = np.nan
    rated_km = sums["rated_km"].where(sums["rated_km"] > 1e-6)
    shares = sums.assign(
        contrail_share=share,
        contrail_share_low=low,
        contrail_share_high=high,
        **known_energies_j(energies_j, sums),
        unknown_km=(sums["flown_in_view_km"] - sums["watched_km"] - sums["edge_km"]).round(2).abs(),
        days=by_day.blocks,
        **sums[LIFE_ENERGIES].where(sums["rated_km"] > 0, axis=0),
        co2e_t_per_1000_km=1000 * metric.tonnes_per_joule * sums["rated_j"] / rated_km,
    )
    shares = shares.assign(**metric.tonnes(shares))
    shares["co2e_t_per_1000_km"] = shares["co2e_t_per_1000_km"].where(shares["co2e_t"].notna())
    return counts.keys.join(shares[_COLUMNS + LIFE_ENERGIES * metric.is_whole_life])


def _deviations(counts: Tally, *ratio: str) -> list[Any]:
    return [intervals.deviations(blocks, len(counts.sums), *ratio) for blocks in (counts.by_flight, counts.by_day)]


def _compare(table: pd.DataFrame, counts: Tally, metric: WarmingMetric) -> tuple[Difference | None, Difference | None]:
    """By share and by warming, if there are exactly two groups."""
    labels = _labels(table, list(counts.keys))
    compared = labels[counts.keys.notna().all(axis=1) & (table["watched_km"] > 0)].sort_values(ascending=False)
    if len(compared) != 2:
        return None, None
    (group, other), pair = compared, compared.index.to_numpy()[:, None]
    share, flights = table["contrail_share"].to_numpy(), table["flights"].to_numpy()
    low, high = intervals.difference_interval(share, flights, _deviations(counts), *pair)
    by_share = Difference(group, other, np.subtract(*share[pair]).item(), low.item(), high.item())

    moved = _deviations(counts, *WARMING_RATE)
    error, quantile = intervals.standard_error(*(intervals.spread_of_difference(it, *pair) for it in moved))
    value = np.subtract(*table["co2e_t_per_1000_km"].to_numpy()[pair]).item()
    varies = intervals.spread_of_shares(moved[0]).variance[compared.index] > 0
    if np.isnan(value) or not varies.any():
        return by_share, None
    # A group that shows no variance is taken to vary, kilometre for kilometre, as the other does.
    rated_km = counts.sums.loc[compared.index, "rated_km"]
    widening = 1 if varies.all() else np.sqrt(rated_km.sum() / rated_km[~varies].item())
    reach = (1000 * metric.tonnes_per_joule * error * quantile * widening).item()
    return by_share, Difference(group, other, value, value - reach, value + reach)


def _both_ways(table: pd.DataFrame, counts: Tally, difference: Difference | None, name: str) -> pd.DataFrame:
    """The columns that give each of the two groups its difference from the other."""
    if difference is None:
        return pd.DataFrame()
    group, other, value, low, high = astuple(difference)
    rows = pd.DataFrame(
        [(value, low, high), (-value, -high, -low)], [group, other], [name, f"{name}_low", f"{name}_high"]
    )
    return rows.reindex(_labels(table, list(counts.keys))).set_axis(table.index)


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
