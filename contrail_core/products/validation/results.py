"""The tables of scores, and the files that hold them."""

from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.products.validation.scores import COUNTS, SCORE_COLUMNS
from contrail_core.read.paths import WrongKindError
from contrail_core.read.tables import Column, read_table
from contrail_core.store.export import write_table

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


@dataclass(frozen=True)
class ValidationResults:
    models: pd.DataFrame
    by_altitude: pd.DataFrame
    by_humidity: pd.DataFrame
    humidity_curve: pd.DataFrame


def path_beside(csv_path: str | Path, table: str, suffix: str = ".csv") -> Path:
    """`scores.csv` holds the models, and `scores-by-altitude.csv` and the like the other tables."""
    path = Path(csv_path)
    return path if table == "models" else path.with_name(f"{path.stem}-{table.replace('_', '-')}{suffix}")


def write_results(results: ValidationResults, csv_path: str | Path) -> list[Path]:
    """The main file comes last, so that where it is new, the others are too."""
    names = [field.name for field in fields(results)]
    for name in reversed(names):
        write_table(getattr(results, name).round(5), path_beside(csv_path, name))
    return [path_beside(csv_path, name) for name in names]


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
            raise InputError(
                path, "is not a table of scores.", "Give the file that contrail validate wrote."
            ) from error
    return ValidationResults(**tables)
