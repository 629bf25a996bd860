"""A user's own predictions: a table with a flight, a time and a yes, a no or a probability in each row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.products.summary.keys import comparable_names
from contrail_core.read.paths import expand, file_name
from contrail_core.read.tables import Column, read_table
from contrail_core.read.tables.frames import NamedFrame
from contrail_core.read.tables.headers import missing_columns
from contrail_core.read.traffic import ADDRESS, CALLSIGN, TIME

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


def read_predictions(
    given: Sequence[str] | Mapping[str, pd.DataFrame], settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """`model`, `source`, `key` (which column names the flight), `flight`, `time`, `end_time` and `prediction`."""
    sources: dict[str, str | NamedFrame]
    if isinstance(given, Mapping):
        sources = {name: NamedFrame(f"the table of {name}", table) for name, table in given.items()}
    else:
        files = expand(given)
        names = [_SUFFIXES.sub("", file_name(path)) or "predictions" for path in files]
        sources = {
            name if names.count(name) == 1 else f"{name} ({path})": path
            for path, name in zip(files, names, strict=True)
        }
    tables = [_read_one(source, model, settings, ledger) for model, source in sources.items()]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"model": []})


def match_predictions(
    stretches: pd.DataFrame, predictions: pd.DataFrame, settings: ValidationSettings, ledger: Ledger
) -> np.ndarray:
    """One model's 1, 0 or NaN for each stretch."""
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
    _check_matched(predictions, stretches, values, settings, ledger)
    unpredicted = 0.0 if settings.unpredicted == "no-contrail" else np.nan
    return np.where(np.isnan(values), unpredicted, values >= settings.prediction_threshold)


def _read_one(source: str | NamedFrame, default_model: str, settings: Settings, ledger: Ledger) -> pd.DataFrame:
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


def _check_matched(
    predictions: pd.DataFrame, stretches: pd.DataFrame, values: np.ndarray, settings: ValidationSettings, ledger: Ledger
) -> None:
    first, unmatched = predictions.iloc[0], np.isnan(values).sum()
    if unmatched == len(values):
        ours = stretches.iloc[0]
        raise InputError(
            first["source"],
            f"fits none of the watched stretches. It has the {first['key']} {first['flight']!r} at {first['time']}; "
            f"the stretches have such as {ours[first['key']]!r} at {ours['time']}.",
            "Check the flights' names, and that times are in UTC or carry their offset.",
        )
    if not unmatched or settings.unpredicted != "left-out":
        return
    silent = f"says nothing of {unmatched:,} of the {len(values):,} stretches"
    if predictions["time"].notna().all() and (predictions["prediction"] >= settings.prediction_threshold).all():
        cure = "Add the rows without a contrail, or say --set validation.unpredicted=no-contrail."
        raise InputError(first["source"], f"lists only contrails and {silent}, so it could never miss one.", cure)
    ledger.warn(f"{first['model']} {silent}, and is scored on the rest.")
