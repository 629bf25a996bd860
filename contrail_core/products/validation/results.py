"""What a validation gives, and the files that hold its scores."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.products.summary.scope import describe_lacking, describe_poor
from contrail_core.products.validation.scores import COUNTS, SCORE_COLUMNS, TABLE_KEYS, ValidationResults
from contrail_core.products.wording import in_columns, per_cent
from contrail_core.read.paths import WrongKindError
from contrail_core.read.tables import Column, read_table
from contrail_core.store.export import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "hit_rate": "hit rate",
    "false_alarm_rate": "false-alarm rate",
    "precision": "precision",
    "equitable_threat_score": "equitable threat",
}
_FURTHER_HEADINGS = {
    "bench_hit_rate": "ContrailBench hit rate",
    "distance_share": "share of distance",
    "roc_area": "ROC area",
    "brier_score": "Brier score",
    "brier_skill_score": "Brier skill",
}
_TEXTS, _WHOLE_NUMBERS = ("model", "humidity"), ("stretches", "flights", *COUNTS)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How well each model predicts the observed contrails, as `validate` returns it."""

    results: ValidationResults
    """`models`, `by_flight_level`, `by_altitude`, `by_humidity`, `humidity_curve`, `curves` and `reliability`."""
    watched: pd.Series
    """The numbers of `stretches`, `flights` and `contrails` that count, and their `watched_km` and `contrail_km`."""
    kept: pd.DataFrame | Path | None
    """The stretches, or the file that has them."""
    simulated: bool
    ledger: Ledger
    """What was assumed, and how many stretches were not counted for each reason."""
    poor_days: dict[date, str]
    """The poor days that count, each with its fault."""
    left_out_days: dict[date, str]
    """The poor days that do not count, each with its fault."""

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each model: its counts and scores, four with the `_low` and `_high` of a 95 % interval."""
        return self.results.models.copy(deep=False)

    @property
    def stretches(self) -> pd.DataFrame:
        """One row for each stretch that counts, with `observed`, its weather, and each model's 1, 0 or NaN."""
        if self.kept is None:
            raise InputError(
                "the validation", "has not kept its stretches.", "Validate again with keep_stretches=True."
            )
        return pd.read_parquet(self.kept) if isinstance(self.kept, Path) else self.kept

    def plot(self) -> "Figure":
        """Draw each model's four scores with their intervals."""
        from contrail_core.products.charts import draw_scores  # matplotlib is slow to import

        return self._titled(draw_scores(self.scores, _HEADINGS), ", with 95 % intervals")

    def plot_curves(self) -> "Figure":
        """Draw hits against false alarms, ContrailBench's curve, and the reliability diagram of any probabilities."""
        from contrail_core.products.validation.diagrams import draw_curves

        figure = draw_curves(self.scores, self.results.curves, self.results.reliability)
        return self._titled(figure, ". A dot marks each model's own threshold.")

    def __repr__(self) -> str:
        sums, scores = self.watched, self.scores
        watched = (
            f"{sums.stretches:,.0f} stretches of {sums.flights:,.0f} flights were watched; {sums.contrails:,.0f} "
            f"left an observed contrail, {per_cent(sums.contrail_km / sums.watched_km)} of the distance."
        )
        lines = [*describe_poor(self.poor_days), watched + " The data is simulated." * self.simulated]
        dropped = self.ledger.dropped_by("validation")
        lines += [f"Not counted, {why.partition(': ')[2]}: {rows:,}" for why, rows in dropped.items() if rows]
        lines += describe_lacking(self.left_out_days)
        bounds = scores["equitable_threat_score_low"], scores["equitable_threat_score_high"]
        interval = {"(95 %)": list(map("({:.3f} to {:.3f})".format, *bounds))}
        for headings, last in ((_HEADINGS, interval), (_FURTHER_HEADINGS, {})):
            texts = scores[list(headings)].dropna(axis=1, how="all").map("{:.3f}".format).replace("nan", "-")
            columns = {"model": scores["model"], **texts.rename(columns=headings), **last}
            lines += ["", *in_columns(columns, left=1)]
        return "\n".join(lines)

    def _titled(self, figure: "Figure", ending: str) -> "Figure":
        from contrail_core.products.charts import with_title

        title = "SIMULATED. " * self.simulated + "Models against the observed contrails" + ending
        return with_title(figure, [*describe_poor(self.poor_days), title])


def path_beside(csv_path: str | Path, table: str, suffix: str = ".csv") -> Path:
    """`scores.csv` holds the models, and `scores-by-altitude.csv` and the like the other tables."""
    path = Path(csv_path)
    return path if table == "models" else path.with_name(f"{path.stem}-{table.replace('_', '-')}{suffix}")


def write_results(results: ValidationResults, csv_path: str | Path) -> list[Path]:
    """The main file comes last, so that where it is new, the others are too."""
    tables = vars(results)
    for name, table in reversed(tables.items()):
        write_table(table.round({it: 5 for it in table if it != "threshold"}), path_beside(csv_path, name))
    return [path_beside(csv_path, name) for name in tables]


def read_scores(csv_path: str | Path, name: str) -> pd.DataFrame:
    """One of the tables that have the SCORE_COLUMNS. A breakdown whose file is missing comes back empty."""
    path, names = path_beside(csv_path, name), [*TABLE_KEYS[name], *SCORE_COLUMNS]
    if name != "models" and not path.exists():
        return pd.DataFrame(columns=names)
    kinds = dict.fromkeys(_TEXTS, Kind.TEXT) | dict.fromkeys(_WHOLE_NUMBERS, Kind.COUNT)
    columns = [
        Column(it, kinds[it]) if it in kinds else Column(it, largest=1) if it in SCORE_COLUMNS else Column(it)
        for it in names
    ]
    try:
        return read_table(path, columns, TablesSettings(), Ledger())
    except WrongKindError as error:
        raise InputError(path, "is not a table of scores.", "Give the file that contrail validate wrote.") from error
