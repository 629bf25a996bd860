"""Set one store's attributions beside another's, or beside ContrailBench files, cell by cell."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from contrail_core.base.columns import Field, Kind, Schema
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, iso
from contrail_core.base.progress import with_progress
from contrail_core.products.grid.cells import (
    COLUMNS,
    HALF_HOUR,
    LEVELS_APART,
    ROWS,
    cell_centres,
    stretches_by_hour,
    sum_by_cell,
)
from contrail_core.products.grid.contrailbench import WITHIN_LEVELS, BenchFolder
from contrail_core.products.summary.scope import Scope, describe_poor
from contrail_core.products.wording import in_columns, per_cent, records
from contrail_core.store.provenance import provenance
from contrail_core.store.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIELDS: Schema = {
    "ours_in_theirs": Field(Kind.NUMBER, "share of our contrail distance in cells where they have a contrail", "1"),
    "ours_in_theirs_by_chance": Field(Kind.NUMBER, "that share, had their contrails fallen at random", "1"),
    "theirs_in_ours": Field(Kind.NUMBER, "share of their contrail distance in cells where we have a contrail", "1"),
    "theirs_in_ours_by_chance": Field(Kind.NUMBER, "that share, had our contrails fallen at random", "1"),
    "ours_km": Field(Kind.NUMBER, "our contrail distance, where both watched", "km"),
    "theirs_km": Field(Kind.NUMBER, "their contrail distance, where both watched", "km"),
    "watched_km": Field(Kind.NUMBER, "distance that we watched in the cells that both watched", "km"),
    "flight_level": Field(Kind.COUNT, "flight level, in tens", "100 ft"),
    "time": Field(Kind.TIME, "middle of the hour"),
    "longitude": Field(Kind.NUMBER, "centre of the cell", "degrees_east"),
    "latitude": Field(Kind.NUMBER, "centre of the cell", "degrees_north"),
}
_SHARES = list(FIELDS)[:4]
_TRAFFIC_CLASSES_KM = (15, 30, 60, 120)  # one crossing of a cell is about 20 km


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How far two sets of attributions agree, as `compare` returns it. Its tables have the columns of `total`."""

    total: dict[str, float]
    """`ours_in_theirs` and `theirs_in_ours`, each also `_by_chance`, and `ours_km`, `theirs_km` and `watched_km`."""
    by_level_and_hour: pd.DataFrame
    by_level: pd.DataFrame
    by_hour: pd.DataFrame
    by_cell: pd.DataFrame
    """For each quarter degree, over all hours and levels."""
    notes: list[str]
    about: dict[str, str]
    """The period, the sources and their terms, and whether either side is `simulated`."""

    @property
    def ours_in_theirs(self) -> float:
        """The share of our contrail distance that lies in cells where the other has a contrail too."""
        return self.total["ours_in_theirs"]

    @property
    def theirs_in_ours(self) -> float:
        """The share of their contrail distance that lies in cells where we have a contrail too."""
        return self.total["theirs_in_ours"]

    def plot(self) -> "Figure":
        """Map where they agree, and chart the shares by level and by hour."""
        from contrail_core.products.grid.comparison_map import draw_comparison  # matplotlib is slow to import

        return draw_comparison(self.by_cell, self.by_level, self.by_hour, self._headlines())

    def to_json(self) -> str:
        """As `contrail compare --json` prints it. A share of no distance is null."""
        by_hour = self.by_hour.assign(time=self.by_hour["time"].map(iso))
        tables = {"by_level": records(self.by_level), "by_hour": records(by_hour)}
        remarks = {"simulated": self.about["simulated"] == "true", "notes": self.notes, "about": self.about}
        return json.dumps(records(pd.DataFrame([self.total]))[0] | tables | remarks, indent=2)

    def __repr__(self) -> str:
        lines = [*self._headlines(), *self.notes]
        hours = self.by_hour.assign(time=self.by_hour["time"].dt.strftime("%Y-%m-%d %H:%M"))
        for heading, key, table in (("level", "flight_level", self.by_level), ("hour (UTC)", "time", hours)):
            table = table[table["ours_km"] + table["theirs_km"] > 0]
            columns = {heading: table[key].map(str)}
            for side, other in (("ours", "theirs"), ("theirs", "ours")):
                share = f"{side}_in_{other}"
                columns[f"{side} (km)"] = table[f"{side}_km"].map("{:,.0f}".format)
                columns[f"in {other} (by chance)"] = [
                    f"{per_cent(found)} ({per_cent(chance)})"
                    for found, chance in table[[share, f"{share}_by_chance"]].values
                ]
            lines += ["", *in_columns(columns, left=1)]
        return "\n".join(lines)

    def _headlines(self) -> list[str]:
        total = self.total
        return ["The data is simulated."] * (self.about["simulated"] == "true") + [
            f"Of {whose} {total[f'{whose}s_km']:,.0f} km of contrail where both watched, {who} have "
            f"{per_cent(total[share])}; chance would give {per_cent(total[f'{share}_by_chance'])}."
            for whose, who, share in (("our", "they", "ours_in_theirs"), ("their", "we", "theirs_in_ours"))
        ]


# An hour, and by number the cells that both watched in it, with `watched_km`, `ours_km` and `theirs_km`.
_SharedHour = tuple[pd.Timestamp, pd.DataFrame]


def compare_with_store(ours: Scope, theirs: Scope, hours: pd.DatetimeIndex, box: Box | None) -> Comparison:
    def shared_hours() -> Iterator[_SharedHour]:
        both = zip(stretches_by_hour(ours, hours), stretches_by_hour(theirs, hours), strict=True)
        for (hour, own), (_, other) in both:
            cells, their_cells = _watched_cells(own), _watched_cells(other)
            yield hour, cells.join(their_cells["ours_km"].rename("theirs_km"), how="inner")

    sums, by_cell = _add_up(with_progress(shared_hours(), len(hours), "Comparing hours"), box)
    notes = [*describe_poor(ours.poor), *(f"The other store: {it}" for it in describe_poor(theirs.poor))]
    return _comparison(sums, by_cell, ours, theirs.name, [run.record for run in theirs.runs], notes)


def compare_with_files(ours: Scope, folder: BenchFolder, hours: pd.DatetimeIndex, box: Box | None) -> Comparison:
    files, is_simulated = [], []

    def shared_hours() -> Iterator[_SharedHour]:
        for hour, own in stretches_by_hour(ours, hours):
            theirs, cells = folder.read(hour), _watched_cells(own, WITHIN_LEVELS)
            files.append(len(theirs.levels))
            is_simulated.append(theirs.simulated)
            cells = cells[np.isin(cell_centres(cells.index)["flight_level"], theirs.levels)]
            yield hour, cells.assign(theirs_km=theirs.contrail_km.reindex(cells.index, fill_value=0.0))

    sums, by_cell = _add_up(with_progress(shared_hours(), len(hours), "Comparing hours"), box)
    if not any(files):
        raise folder.lacking(Window(hours[0] - HALF_HOUR, hours[-1] + HALF_HOUR), hours[0])
    notes = [
        *describe_poor(ours.poor),
        "The files do not say where they watched, so they count as having watched wherever we did.",
    ]
    if short := sum(count < max(files) for count in files):
        notes.append(f"{short:,} of {len(hours):,} hours lack files, and those levels are left out.")
    record = Record(inputs={"ContrailBench files": [folder.name]}, simulated=any(is_simulated))
    return _comparison(sums, by_cell, ours, folder.name, [record], notes)


def _watched_cells(stretches: pd.DataFrame, within_levels: float = LEVELS_APART / 2) -> pd.DataFrame:
    sums = sum_by_cell(stretches, within_levels)
    return sums.assign(ours_km=sums["contrail_km"] + sums["edge_km"]).query("watched_km > 0")[["watched_km", "ours_km"]]


def _add_up(hours: Iterable[_SharedHour], box: Box | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The distances behind the shares: by hour and level, and by place."""
    by_level, by_place = [], None
    for hour, cells in hours:
        centres = cell_centres(cells.index).set_axis(cells.index)
        if box:
            inside = np.asarray(box.contains(centres["longitude"], centres["latitude"]))
            cells, centres = cells[inside], centres[inside]
        sums = _agreement_km(cells, centres["flight_level"])
        by_level.append(sums.groupby(centres["flight_level"]).sum().reset_index().assign(time=hour))
        by_place = pd.concat([by_place, sums.set_axis(sums.index % (COLUMNS * ROWS))]).groupby(level=0).sum()
    assert by_place is not None
    return pd.concat(by_level, ignore_index=True), by_place


def _agreement_km(cells: pd.DataFrame, level: pd.Series) -> pd.DataFrame:
    """Chance deals the other's contrail cells out anew, among the cells of that hour, level and amount of traffic."""
    alike, sums = [level, np.digitize(cells["watched_km"], _TRAFFIC_CLASSES_KM)], {}
    for side, other in (("ours", "theirs"), ("theirs", "ours")):
        has_contrail = (cells[f"{other}_km"] > 0).astype(float)
        sums[f"{side}_in_{other}"] = cells[f"{side}_km"] * has_contrail
        sums[f"{side}_in_{other}_by_chance"] = cells[f"{side}_km"] * has_contrail.groupby(alike).transform("mean")
    return pd.DataFrame(sums).join(cells[["ours_km", "theirs_km", "watched_km"]])


def _as_shares(sums: pd.DataFrame) -> pd.DataFrame:
    """Rounding would lift full agreement just above 1."""
    return sums.assign(**{name: (sums[name] / sums[f"{name.partition('_')[0]}_km"]).clip(upper=1) for name in _SHARES})


def _comparison(
    sums: pd.DataFrame, by_place: pd.DataFrame, ours: Scope, name: str, theirs: list[Record], notes: list[str]
) -> Comparison:
    if sums.empty:
        cure = "Compare results of the same hours and region."
        raise InputError(f"{ours.name} and {name}", "watched no cell at the same time.", cure)

    def by(*keys: str) -> pd.DataFrame:
        return _as_shares(sums.groupby(list(keys))[list(by_place)].sum()).reset_index()

    period = Window(sums["time"].min() - HALF_HOUR, sums["time"].max() + HALF_HOUR)
    about = provenance("Agreement of two sets of contrail attributions", ours.runs, period, theirs)
    places = cell_centres(by_place.index)[["longitude", "latitude"]]
    total = _as_shares(by_place.sum().to_frame().T).iloc[0].to_dict()
    by_cell = places.join(_as_shares(by_place).reset_index(drop=True))
    return Comparison(total, by("time", "flight_level"), by("flight_level"), by("time"), by_cell, notes, about)
