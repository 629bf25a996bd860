"""A list of flights in, the same rows out: the verdict, the tonnes, and what would have avoided a contrail."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from contrail_core.base.columns import FLIGHTS, NEATS, TONNES, Field, Kind, Schema, conform
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import name_days
from contrail_core.base.settings import Settings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.flight import other_levels, verdict
from contrail_core.products.flight.collect import collect_flights, collect_stretches, list_parts
from contrail_core.products.flight.list_matching import match_rows
from contrail_core.products.flight.list_reading import free_name, read_flight_list
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor
from contrail_core.products.summary.warming import describe_tonnes
from contrail_core.products.wording import in_columns, printable, round_down
from contrail_core.store.export import write_table
from contrail_core.store.joining import of_one_type
from contrail_core.store.provenance import provenance, without_paths
from contrail_core.store.stretches import DISTANCES

_CO2E = ["co2e_t", "co2e_low_t", "co2e_high_t"]
_NAMES = ["callsign", "icao24", "flight_id", "first_position_time"]
ANSWERS: Schema = {
    "verdict": Field(Kind.TEXT, "contrail, likely, none seen, unknown or not found"),
    "reason": Field(Kind.TEXT, "what the verdict rests on; for a flight that is not found, the nearest ones"),
    "confidence": Field(Kind.NUMBER, "probability that its surest contrail is this flight's", "1"),
    "contrail_km": FLIGHTS["contrail_km"],
    "watched_share": Field(Kind.NUMBER, "watched distance over the distance flown in view", "1"),
    "avoidable_km": Field(Kind.NUMBER, "part of contrail_km where another level was seen clear", "km"),
    **{name: TONNES[name] for name in _CO2E},
    "avoidable_by": Field(Kind.TEXT, "the change of level that was seen clear along most of it"),
    **{name: FLIGHTS[name] for name in ("edge_km", "watched_km", "flown_in_view_km")},
    **TONNES,
    **NEATS,
    **{f"found_{name}": FLIGHTS[name] for name in _NAMES},
}
_KEEPING_TYPES = (".xlsx", ".csv")


@dataclass(frozen=True, eq=False, repr=False)
class Answers:
    """A list of flights with what was observed of each, as `answer_list` returns it."""

    table: pd.DataFrame
    """Every row in its order: your own columns, then `verdict`, `reason`, `confidence`, `contrail_km`,
    `watched_share`, `avoidable_km`, `co2e_t` with its `_low` and `_high`, and further details."""
    names: Mapping[str, str]
    """What each of our columns is called there. One whose name the list has too gets a number, as in `reason_2`."""
    notes: tuple[str, ...]
    about: Mapping[str, str]
    """The period, the versions and the sources, which a workbook carries."""

    def write(self, path: str | os.PathLike[str]) -> None:
        """As `.xlsx`, `.csv` or `.parquet`."""
        table = self.table
        if Path(path).suffix.lower() not in _KEEPING_TYPES:  # the others have one type for each column
            table = table.infer_objects().apply(of_one_type)
        fields = {self.names[name]: field for name, field in ANSWERS.items()}
        write_table(table, path, "answers", {**self.about, "comment": without_paths("\n".join(self.notes))}, fields)

    def __repr__(self) -> str:
        ours = pd.DataFrame({name: self.table[called].array for name, called in self.names.items()})
        counts = ours["verdict"].value_counts().reindex(verdict.VERDICTS, fill_value=0)
        lines = [f"{len(ours):,} rows." + " The data is simulated." * (self.about["simulated"] == "true"), ""]
        lines += in_columns({"verdict": counts.index, "rows": counts.map("{:,}".format)}, left=1)
        flights = ours[ours["found_flight_id"] != ""].drop_duplicates(["found_flight_id", "found_first_position_time"])
        if len(flights):
            total = flights[["contrail_km", "watched_km", "avoidable_km"]].sum()
            lines += [
                "",
                f"The {len(flights):,} flights that were found left contrails along {total['contrail_km']:,.0f} of "
                f"{total['watched_km']:,.0f} km watched, of which {total['avoidable_km']:,.0f} km were avoidable.",
                f"Warming, as far as it is known: {describe_tonnes(flights[_CO2E].sum(min_count=1))}.",
            ]
        return "\n".join([*lines, "", *map(printable, self.notes)])


def answer_rows(scope: Scope, source: pd.DataFrame | str | os.PathLike[str], settings: Settings) -> Answers:
    ledger = Ledger.silent()
    listed = read_flight_list(source, settings, ledger)
    is_named = (listed.names != "").any(axis=1)
    scope = _around(listed.departure[is_named & (listed.unread_date == "")], scope).judged(settings, include_poor=True)
    parts = list_parts(scope.runs)
    if parts.empty:
        raise InputError(scope.name, "holds no flights.", "Run its days again with traffic.")
    rows = match_rows(listed, parts)
    found, metric = _answer_legs(scope, parts[parts["leg"].isin(rows["leg"])], settings)
    answers = found.reindex(rows["leg"]).set_axis(rows.index)
    answers = conform(answers.fillna({name: rows[name] for name in ("verdict", "reason")}), ANSWERS)

    if (is_repeated := rows["leg"].duplicated() & (rows["leg"] >= 0)).any():
        answers.loc[is_repeated, "reason"] += "; an earlier row is the same flight"
        ledger.note(f"Rows that repeat an earlier row's flight: {is_repeated.sum():,}. Leave them out of your sums.")
    if unnamed := (~is_named).sum():
        ledger.note(f"Of the rows that are not found, {unnamed:,} name no flight, and are kept so that all line up.")
    names = {name: free_name(name, listed.own.columns) for name in ANSWERS}
    if renamed := [f"{name} is {called}" for name, called in names.items() if name != called]:
        ledger.note(f"The list has columns named like ours, and keeps them. Our {', '.join(renamed)}.")
    table = pd.concat([listed.own, answers.rename(columns=names).set_axis(listed.own.index)], axis=1)
    notes = (
        *describe_poor(scope.poor),
        *ledger.warnings,
        *ledger.notes,
        f"Searched {name_days(scope.days_searched())}.",
        *describe_lacking(scope.lacking_days()),
        other_levels.NOTE,
        str(metric),
    )
    return Answers(table, names, notes, provenance("Contrails of a list of flights", scope.runs, scope.wanted))


def _around(departures: pd.Series, scope: Scope) -> Scope:
    """Only the days that a list is about, so that a week's list does not read a year."""
    if departures.hasnans or departures.empty:
        return scope
    day, first, last = pd.Timedelta(days=1), pd.Timestamp(scope.days[0]), pd.Timestamp(scope.days[-1])
    start, end = max(departures.min().normalize() - day, first), min(departures.max().normalize() + day, last) + day
    is_held = start < end and any(run.window.overlaps(Window(start, end)) for run in scope.runs)
    return replace(scope, wanted=Window(start, end)) if is_held else scope


def _answer_legs(scope: Scope, parts: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, WarmingMetric]:
    """ANSWERS by `leg`."""
    metric = WarmingMetric.of([scope.runs[run] for run in parts["run"].unique()] or scope.runs, settings.warming)
    stretches = collect_stretches(scope.runs, parts, columns=())
    flights = collect_flights(scope.runs, parts).with_answers(stretches, metric)
    first, last = (flights[f"{end}_position_time"].dt.date.isin(list(scope.poor)) for end in ("first", "last"))
    remarks = {
        "; it lies at the edge of what was watched, so see edge_km": flights["edge_km"] > flights["contrail_km"],
        "; its warming could not be measured": flights["confidence"].notna() & flights["co2e_t"].isna(),
        "; this rests on a day of poor data": first | last,
    }
    reason = flights["reason"].astype("str")
    for remark, holds in remarks.items():
        reason = reason.mask(holds, reason + remark)
    found = flights.assign(
        **flights[[*DISTANCES, "watched_share"]].round(3),
        **flights[_NAMES].add_prefix("found_"),
        reason=reason,
        confidence=round_down(flights["confidence"], 3),
    )
    return found[list(ANSWERS)], metric
