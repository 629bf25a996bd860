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
from contrail_core.products.validation.scores import COUNTS, SCORE_COLUMNS, ValidationResults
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
_KEYS = {
    "models": (Column("model", Kind.TEXT),),
    "by_altitude": (Column("model", Kind.TEXT), Column("altitude_from_m"), Column("altitude_to_m")),
    "by_humidity": (Column("model", Kind.TEXT), Column("rhi_from"), Column("rhi_to")),
    "humidity_curve": (Column("humidity", Kind.TEXT), Column("rhi_threshold")),
}
_SCORES = tuple(
    Column(name, Kind.COUNT) if name in ("stretches", "flights", *COUNTS) else Column(name, largest=1)
    for name in SCORE_COLUMNS
)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How well each model predicts the observed contrails, as `validate` returns it."""

    results: ValidationResults
    """The tables `models`, `by_altitude`, `by_humidity` and `humidity_curve`."""
    stretches: pd.DataFrame
    """One row for each stretch that counts, with `observed`, its weather, and each model's 1, 0 or NaN."""
    simulated: bool
    ledger: Ledger
    """What was assumed, and how many stretches were not counted for each reason."""
    poor_days: dict[date, str]
    """The poor days that count, each with its fault."""
    left_out_days: dict[date, str]
    """The poor days that do not count, each with its fault."""

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each model: its counts, and four scores with the `_low` and `_high` of a 95 % interval."""
        return self.results.models.copy(deep=False)

    def plot(self) -> "Figure":
        """Draw each model's four scores with their intervals."""
        from contrail_core.products.charts import draw_scores, with_title  # matplotlib is slow to import

        title = "SIMULATED. " * self.simulated + "Models against the observed contrails, with 95 % intervals"
        return with_title(draw_scores(self.scores, _HEADINGS), [*describe_poor(self.poor_days), title])

    def __repr__(self) -> str:
        stretches, scores = self.stretches, self.scores
        share = stretches["length_km"][stretches["observed"]].sum() / stretches["length_km"].sum()
        watched = (
            f"{len(stretches):,} stretches of {stretches['flight_id'].nunique():,} flights were watched; "
            f"{stretches['observed'].sum():,} left an observed contrail, {per_cent(share)} of the distance."
        )
        lines = [*describe_poor(self.poor_days), watched + " The data is simulated." * self.simulated]
        dropped = self.ledger.dropped_by("validation")
        lines += [f"Not counted, {why.partition(': ')[2]}: {rows:,}" for why, rows in dropped.items() if rows]
        lines += describe_lacking(self.left_out_days)
        bounds = scores["equitable_threat_score_low"], scores["equitable_threat_score_high"]
        columns = {heading: scores[name].map("{:.3f}".format) for name, heading in _HEADINGS.items()}
        columns = {"model": scores["model"], **columns, "(95 %)": map("({:.3f} to {:.3f})".format, *bounds)}
        return "\n".join([*lines, "", *in_columns(columns, left=1)])


def path_beside(csv_path: str | Path, table: str, suffix: str = ".csv") -> Path:
    """`scores.csv` holds the models, and `scores-by-altitude.csv` and the like the other tables."""
    path = Path(csv_path)
    return path if table == "models" else path.with_name(f"{path.stem}-{table.replace('_', '-')}{suffix}")


def write_results(results: ValidationResults, csv_path: str | Path) -> list[Path]:
    """The main file comes last, so that where it is new, the others are too."""
    for name in reversed(_KEYS):
        write_table(getattr(results, name).round(5), path_beside(csv_path, name))
    return [path_beside(csv_path, name) for name in _KEYS]


def read_results(csv_path: str | Path) -> ValidationResults:
    """A breakdown whose file is missing comes back empty."""
    tables = {}
    for name, keys in _KEYS.items():
        path, columns = path_beside(csv_path, name), keys + _SCORES
        if name != "models" and not path.exists():
            tables[name] = pd.DataFrame(columns=[column.name for column in columns])
            continue
        try:
            tables[name] = read_table(path, columns, TablesSettings(), Ledger())
        except WrongKindError as error:
            cure = "Give the file that contrail validate wrote."
            raise InputError(path, "is not a table of scores.", cure) from error
    return ValidationResults(**tables)
