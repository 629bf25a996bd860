"""What CoCiP adds to the observations: the flights' whole warming, and its contrails beside the observed ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from contrail_core.base.columns import LIFE_ENERGIES, Field, Kind, Schema
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.summary.warming import describe_tonnes
from contrail_core.products.wording import in_columns, joules
from contrail_core.store.joining import join
from contrail_core.store.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BY_AGE: Schema = {
    "source": Field(Kind.TEXT, "observed, or CoCiP's run on the same stretches: free or held"),
    "age_s": Field(Kind.NUMBER, "age, to the nearest ten minutes", "s"),
    "ever_visible": Field(Kind.NUMBER, "share of the stretches whose contrail shows at all", "1"),
    "still_visible": Field(Kind.NUMBER, "share of those that shows at this age or later (Kaplan and Meier)", "1"),
    "optical_depth": Field(Kind.NUMBER, "mean optical depth of those that show, as seen", "1"),
    "width_km": Field(Kind.NUMBER, "their mean width, as seen", "km"),
    "measured": Field(Kind.COUNT, "sightings of stretches behind these two means"),
    "cut_off": Field(Kind.COUNT, "stretches whose contrail could be followed no further than this age"),
}
_SOURCES = {"observed": "observed", "free": "CoCiP alone", "held": "CoCiP held"}
_COLOURS = {"observed": "black", "free": "#d1651a", "held": "#1f5fa8"}
_PANELS = {
    "still_visible": "share still visible",
    "optical_depth": "optical depth, as seen",
    "width_km": "width, as seen (km)",
}
_FEWEST_MEASURED = 10
_AGE_STEP_S, _SHOWN_EVERY_S = 600.0, 1800
_HEADING = "Observed contrails beside CoCiP's of the same stretches, both as far as the imager can show them"


@dataclass(frozen=True, eq=False, repr=False)
class WholeLife:
    """The warming over the contrails' whole life, as `run_cocip` returns it."""

    results: Sequence[Result]
    """Those that were given, now with CoCiP's columns in their flights and stretches."""
    metric: WarmingMetric

    @property
    def flights(self) -> pd.DataFrame:
        """With `life_energy_j` and its range from the held run, `cocip_energy_j` from the free one, and the tonnes."""
        flights = join("flights", self.results)
        return flights.assign(**self.metric.tonnes(flights), **self.metric.neats(flights))

    @cached_property
    def by_age(self) -> pd.DataFrame:
        """For the watched stretches with an observed contrail: visible life, optical depth and width, by `source`."""
        counts = pd.concat(it.table("cocip") for it in self.results).groupby(["source", "age_s"]).sum()
        sources = [name for name in _SOURCES if name in counts.index]
        tables = [_life_table(counts.loc[name]).assign(source=name) for name in sources]
        return pd.concat(tables or [pd.DataFrame()], ignore_index=True).reindex(columns=list(BY_AGE))

    def plot(self) -> "Figure":
        """Draw `by_age`. A mean of fewer than ten sightings is left out."""
        from contrail_core.maps.plots import NotebookFigure  # matplotlib is slow to import
        from contrail_core.products.charts import with_title

        figure = NotebookFigure(figsize=(12, 4.6), layout="constrained")
        for axes, (column, label) in zip(figure.subplots(1, 3, sharex=True), _PANELS.items(), strict=True):
            for source, rows in self.by_age.groupby("source", sort=False):
                values = rows[column].where((rows["measured"] >= _FEWEST_MEASURED) | (column == "still_visible"))
                name = f"{_SOURCES[source]} ({rows['ever_visible'].iloc[0]:.0%} of the stretches show)"
                axes.plot(rows["age_s"] / 60, values, ".-", color=_COLOURS[source], label=name)
            axes.set(xlabel="age (minutes)", ylabel=label, xlim=(0, None), ylim=(0, None))
            axes.grid(alpha=0.3)
        if len(self.by_age):
            figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=3, frameon=False)
        return with_title(figure, ["SIMULATED. " * self._is_simulated + _HEADING])

    def __repr__(self) -> str:
        flights = self.flights
        totals = flights[["cocip_energy_j", "energy_forcing_j", *LIFE_ENERGIES]].sum(min_count=1)
        tonnes = describe_tonnes(self.metric.tonnes(totals.to_frame().T).iloc[0])
        lines = [
            f"Warming by {len(flights):,} flights: {tonnes}." + " The data is simulated." * self._is_simulated,
            f"That is {joules(totals['life_energy_j'])}. CoCiP alone has {joules(totals['cocip_energy_j'])}, and "
            f"{joules(totals['energy_forcing_j'])} were seen.",
            str(self.metric),
        ]
        return "\n".join(lines + (["", _HEADING, *self._ages_in_lines()] if len(self.by_age) else []))

    @property
    def _is_simulated(self) -> bool:
        return any(result.record.simulated for result in self.results)

    def _ages_in_lines(self) -> list[str]:
        shown = self.by_age[self.by_age["age_s"] % _SHOWN_EVERY_S == 0]
        shown = shown.sort_values("age_s", kind="stable")
        formats = {
            "ever_visible": ".0%",
            "still_visible": ".0%",
            "optical_depth": ".3f",
            "width_km": ".1f",
            "measured": ",.0f",
        }
        columns = {"age": (shown["age_s"] / 60).map("{:.0f} min".format), "": shown["source"].map(_SOURCES)}
        for name, style in formats.items():
            columns[name.replace("_", " ")] = ["-" if np.isnan(it) else format(it, style) for it in shown[name]]
        return in_columns(columns, left=2)


def _life_table(counts: pd.DataFrame) -> pd.DataFrame:
    """Of one source, by age. A contrail that is cut off at an age is not among those that could have ended there."""
    ages_s = np.arange(0, max(counts.index.max(), _AGE_STEP_S) + 1, _AGE_STEP_S)
    counts = counts.reindex(ages_s, fill_value=0).rename_axis("age_s")
    reaching = (counts["ended"] + counts["cut_off"])[::-1].cumsum()[::-1]
    going_on = (1 - counts["ended"] / (reaching - counts["cut_off"])).fillna(1)
    table = counts.assign(
        ever_visible=going_on.iloc[0],
        optical_depth=counts["optical_depth_sum"] / counts["measured"],
        width_km=counts["width_sum_km"] / counts["measured"],
    ).iloc[1:]
    still_visible = going_on.iloc[1:].cumprod().shift(fill_value=1.0).where(reaching > 0)
    return table.assign(still_visible=still_visible).reset_index()
