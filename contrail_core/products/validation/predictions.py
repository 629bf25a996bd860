"""A user's own models: grids, or tables with a flight, a time and a yes, a no or a probability in each row."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.products.validation.scores import ScoredModel
from contrail_core.read.paths import WrongKindError, as_list, expand, file_name, is_from, says_simulated
from contrail_core.read.tables import Column, read_table
from contrail_core.read.tables.frames import NamedFrame
from contrail_core.read.tables.headers import missing_columns
from contrail_core.read.traffic import ADDRESS, CALLSIGN, TIME
from contrail_core.read.traffic.flight_names import comparable_names
from contrail_core.read.weather.forecast import ForecastField, find_forecasts
from contrail_core.read.weather.opening import open_datasets

_ANSWERS = ("predicted", "predicted_contrail", "contrail", "probability", "contrail_probability", "persistent")
_COLUMNS = (
    Column("prediction", aliases=_ANSWERS, largest=1, yes_or_no=True),
    ADDRESS,
    Column("flight_id", Kind.TEXT, required=False),
    CALLSIGN,
    replace(TIME, aliases=("start_time", "start", *TIME.aliases), required=False),
    Column("end_time", Kind.TIME, ("end",), required=False),
    Column("model", Kind.TEXT, required=False),
)
_FLIGHT_KEYS = ("icao24", "flight_id", "callsign")
_SUFFIXES = re.compile(r"(\.[a-z]\w{1,6}){1,2}$", re.IGNORECASE)


@dataclass(frozen=True)
class OwnModel:
    scored: ScoredModel
    source: str
    content: ForecastField | pd.DataFrame
    """A table has `key` (which column names the flight), `flight`, `time`, `end_time` and `prediction`."""
    simulated: bool = False

    def columns(self, stretches: pd.DataFrame, settings: ValidationSettings, ledger: Ledger) -> dict[str, np.ndarray]:
        """Its 1, 0 or NaN for each stretch, and the value behind that."""
        if isinstance(self.content, ForecastField):
            values = self.content.sample(stretches, ledger)
        else:
            values = _match_table(stretches, self.content, settings, ledger)
        says_yes = (values.astype("f4") >= np.float32(self.scored.threshold)) & (values != 0)
        return {self.scored.name: np.where(np.isnan(values), np.nan, says_yes), self.scored.value_column: values}

    def check_matched(
        self, matched: int, watched: int, some: pd.DataFrame, settings: ValidationSettings, ledger: Ledger
    ) -> None:
        """It says something of `matched` of the `watched` stretches, of which `some` serve as examples."""
        if not matched:
            raise self._fits_none(some)
        if matched == watched or settings.unpredicted != "left-out":
            return
        silent, rows = f"says nothing of {watched - matched:,} of the {watched:,} stretches", self.content
        if (
            not isinstance(rows, ForecastField)
            and (rows["time"].notna() & (rows["prediction"] >= self.scored.threshold)).all()
        ):
            cure = "Add the rows without a contrail, or say --set validation.unpredicted=no-contrail."
            raise InputError(self.source, f"lists only contrails and {silent}, so it could never miss one.", cure)
        ledger.warn(f"{self.scored.name} {silent}, and is scored on the rest.")

    def _fits_none(self, some: pd.DataFrame) -> InputError:
        if isinstance(self.content, ForecastField):
            ours = f"{Window.around(some['time'])}, {Box.around(some['longitude'], some['latitude'])}"
            cause = f"has no value for any watched stretch. It covers {self.content}; the stretches lie in {ours}."
            return InputError(self.source, cause, "Give a forecast for that time and place, at cruise levels.")
        first, one = self.content.iloc[0], some.iloc[0]
        return InputError(
            self.source,
            f"fits none of the watched stretches. It has the {first['key']} {first['flight']!r} at {first['time']}; "
            f"the stretches have such as {one[first['key']]!r} at {one['time']}.",
            "Check the flights' names, and that times are in UTC or carry their offset.",
        )


def open_models(given: Any, taken: set[str], settings: Settings, ledger: Ledger, stack: ExitStack) -> list[OwnModel]:
    """From a path or an object, a list of them, or a dict by name. Grids stay open as long as the stack.

    A model whose name is `taken`, or was met before, gets another.
    """
    if isinstance(given, Mapping) and not _is_grid(given):
        named = list(given.items())
    else:
        named = [] if given is None else [("", item) for item in as_list(given)]
    models: dict[str, OwnModel] = {}
    for model in (model for name, item in named for model in _open_one(str(name), item, settings, ledger, stack)):
        name = model.scored.name
        name = f"own_{name}" if name in taken or name.endswith("_value") else name
        name = next(it for it in (name, *(f"{name} ({n})" for n in range(2, len(models) + 2))) if it not in models)
        models[name] = replace(model, scored=model.scored._replace(name=name))
    return list(models.values())


def _is_grid(item: object) -> bool:
    return isinstance(item, xr.Dataset | xr.DataArray) or is_from(item, "pycontrails.core.met")


def _open_one(name: str, item: Any, settings: Settings, ledger: Ledger, stack: ExitStack) -> Iterator[OwnModel]:
    """Each table is a model. The grids of one folder or glob are the hours or levels of one forecast."""
    grids: list[tuple[str, xr.Dataset]] = []
    if isinstance(item, pd.DataFrame):
        name = name or "predictions"
        yield from _table_models(NamedFrame(f"the table of {name}", item), name, settings, ledger)
    elif _is_grid(item):
        data = item.data if is_from(item, "pycontrails") else item
        dataset = data.to_dataset(name=data.name or "forecast") if isinstance(data, xr.DataArray) else data
        grids.append((name or f"the {type(item).__name__}", dataset))
    elif isinstance(item, str | os.PathLike):
        for file in expand([os.fspath(item)]):
            try:
                grids += [(file, dataset) for dataset in open_datasets(file, settings.limits, stack)]
            except WrongKindError:
                yield from _table_models(file, name or _stem(file), settings, ledger)
        name = name or _stem(os.fspath(item))
    else:
        cure = "Give a path, a DataFrame, or a grid of xarray or pycontrails."
        raise InputError(name or f"the {type(item).__name__}", "is no table and no grid of predictions.", cure)
    fields = find_forecasts(grids, settings, ledger) if grids else []
    is_simulated = any(says_simulated(dataset.attrs) for _, dataset in grids)
    for field in fields:
        own_name = name if name and len(fields) == 1 else f"{name}_{field.name}".removeprefix("_")
        scored = ScoredModel(own_name, field.quantity, _threshold(field.quantity, settings))
        yield OwnModel(scored, field.source, field, is_simulated)


def _stem(path: str) -> str:
    return re.sub(r"[*?].*", "", _SUFFIXES.sub("", file_name(path))).rstrip("-_") or "predictions"


def _threshold(quantity: str, settings: Settings) -> float:
    options = settings.validation
    if quantity == "probability":
        return options.prediction_threshold
    usual = {"index": 1.0, "energy": 0.0, "humidity": settings.advection.supersaturation_rhi}[quantity]
    return usual if options.grid_threshold is None else options.grid_threshold


def _table_models(source: str | NamedFrame, name: str, settings: Settings, ledger: Ledger) -> Iterator[OwnModel]:
    for model, rows in _read_table(source, name, settings, ledger).groupby("model", sort=False):
        scored = ScoredModel(model, "probability", _threshold("probability", settings))
        yield OwnModel(scored, rows["source"].iloc[0], rows)


def _match_table(
    stretches: pd.DataFrame, predictions: pd.DataFrame, settings: ValidationSettings, ledger: Ledger
) -> np.ndarray:
    values = np.full(len(stretches), np.nan)
    for key, rows in predictions.groupby("key"):
        names = comparable_names(stretches[key], key)
        if key == "flight_id" and not rows["flight"].isin(names).any():
            # Traffic without addresses has the user's own flight ids in their place.
            names = comparable_names(stretches["icao24"], key)
        ours = pd.DataFrame({"flight": names, "time": stretches["time"]}).reset_index(drop=True).sort_values("time")
        timed, spans = rows["time"].notna(), rows["end_time"].notna()
        if doubled := int((rows[~timed].groupby("flight")["prediction"].nunique() > 1).sum()):
            ledger.warn(f"{rows['source'].iloc[0]}: {doubled:,} flights have rows that differ; the highest holds.")
        for found in (
            ours["flight"].map(rows[~timed].groupby("flight")["prediction"].max()),
            _nearest(ours, rows[timed & ~spans], settings.prediction_within_s),
            _highest_covering(ours, rows[timed & spans]),
        ):
            values[ours.index] = np.fmax(values[ours.index], np.asarray(found, float))
    return values


def _read_table(source: str | NamedFrame, default_model: str, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    path = source if isinstance(source, str) else source.name
    table = read_table(source, _COLUMNS, settings.tables, ledger, settings.limits)
    headers = table.attrs["headers"]
    # An aircraft flies several legs, which only the time or the flight's id tells apart.
    keys = _FLIGHT_KEYS if "time" in headers else ("flight_id", *_FLIGHT_KEYS)
    key = next((key for key in keys if key in headers), None)
    if key is None:
        raise missing_columns(path, ["icao24"], table.attrs["all_headers"])
    if (outside := table["prediction"][(table["prediction"] < 0) | (table["prediction"] > 1)]).any():
        cause = f"has the prediction {outside.iloc[0]:g}, which is not between 0 and 1."
        raise InputError(path, cause, "Give true or false, 1 or 0, or a probability (80% is read as 0.8).")
    usable = table["prediction"].notna() & (table[key] != "") & (table["time"].notna() | ("time" not in headers))
    if not usable.any():
        raise InputError(path, "holds no prediction.", "Give a row for each stretch, or for each flight.")
    ledger.drop("predictions: incomplete row", (~usable).sum())
    if "time" not in headers:
        ledger.note(f"{path} has no column of times, so each prediction holds for a whole flight.")
    model = table["model"].replace("", default_model)
    table = table.assign(model=model, source=path, key=key, flight=comparable_names(table[key], key))
    return table.loc[usable, ["model", "source", "key", "flight", "time", "end_time", "prediction"]]


def _nearest(ours: pd.DataFrame, rows: pd.DataFrame, within_s: float) -> pd.Series:
    points = rows.groupby(["time", "flight"], as_index=False)["prediction"].max()
    # A row a whole step away belongs to the next stretch.
    within = pd.Timedelta(seconds=within_s) - pd.Timedelta(1, "ns")
    return pd.merge_asof(ours, points, on="time", by="flight", direction="nearest", tolerance=within)["prediction"]


def _highest_covering(points: pd.DataFrame, spans: pd.DataFrame) -> np.ndarray:
    """For each `flight` and `time`, the highest prediction of that flight's spans that hold it."""
    highest, times = np.full(len(points), np.nan), points["time"].to_numpy()
    points_of = points.groupby("flight").indices
    start, end, value = (spans[column].to_numpy() for column in ("time", "end_time", "prediction"))
    for flight, rows in spans.groupby("flight").indices.items():
        if (own := points_of.get(flight)) is not None:
            inside = (start[rows] <= times[own, None]) & (times[own, None] < end[rows])
            highest[own] = np.fmax.reduce(np.where(inside, value[rows], np.nan), axis=1)
    return highest
