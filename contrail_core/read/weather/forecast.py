"""A gridded forecast of contrails, in any layout that weather may have, and its values along flights."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import (
    METRES_PER_FLIGHT_LEVEL,
    METRES_PER_FOOT,
    standard_altitude_m,
    standard_pressure_hpa,
)
from contrail_core.base.geometry.extent import Box, iso
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.weather import names
from contrail_core.read.weather.assembly import (
    Nodes,
    all_nodes,
    assemble_on,
    box_of,
    bracket,
    bracket_longitudes,
    sample_times,
)
from contrail_core.read.weather.fallbacks import specific_humidity_kg_kg
from contrail_core.read.weather.layout import AXES, Piece, as_pieces, find_axis, find_pieces, is_on_pressure_levels

Quantity = Literal["probability", "index", "energy", "humidity"]

_METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "ft": METRES_PER_FOOT, "feet": METRES_PER_FOOT}
_FLIGHT_LEVEL_WORDS = r"flight.?levels?|\bfl\b|\bhft\b|hectofeet|100 ft"
_STARTS = ("init_time", "forecast_reference_time", "reference_time", "time")
_NODES_INSPECTED = 10_000_000
# By axis, in seconds, metres and degrees.
_LONE_NODE_SPACING = (3600.0, 10 * METRES_PER_FLIGHT_LEVEL, 0.25, 0.25)
_TIE_BREAKS = (0.01, 0.05, 1e-7, 1e-7)  # a point halfway belongs to the later, higher, northern or eastern node
_HOLE_FROM_SPACINGS = 3


@dataclass(frozen=True)
class ForecastField:
    """One variable, not yet loaded. A yes or no is a probability, and an ensemble is its mean."""

    name: str
    quantity: Quantity
    pieces: dict[str, list[Piece]]  # the forecast, or the weather's variables from which its humidity follows
    settings: Settings
    factor: float = 1.0

    def __str__(self) -> str:
        nodes = self.nodes
        levels = standard_altitude_m(nodes["pressure_hpa"]) / METRES_PER_FLIGHT_LEVEL
        first, last = map(iso, nodes["time"][[0, -1]])
        return f"{first} to {last}, {box_of(nodes)}, FL{levels[-1]:.0f} to FL{levels[0]:.0f}"

    @cached_property
    def nodes(self) -> Nodes:
        return all_nodes(next(iter(self.pieces.values())))

    @property
    def source(self) -> str:
        return next(iter(self.pieces.values()))[0].source

    def sample(self, points: pd.DataFrame, ledger: Ledger) -> np.ndarray:
        """At each `time`, `altitude`, `latitude` and `longitude`; NaN where the forecast does not reach.

        Humidity is interpolated, as weather is. All else is the value of the cell, and an energy is without its sign.
        """
        offered, values = self.nodes, np.full(len(points), np.nan)
        middle = offered["lon"][[0, -1]].mean()
        longitude = middle + wrap_longitude(points["longitude"] - middle)
        places = np.column_stack([_seconds(points["time"]), points["altitude"], points["latitude"], longitude])
        places += _TIE_BREAKS
        axes = _as_numbers(offered)
        for number, nodes in enumerate(axes):
            longest = self.settings.weather.max_gap_s if number == 0 else np.inf
            places[:, number] = _within_reach(places[:, number], nodes, _LONE_NODE_SPACING[number], longest)
        if self.quantity != "humidity":
            places[:, 0] = np.where(np.isnan(places[:, 0]), np.nan, axes[0][_nearest(places[:, 0], axes[0])])
        reached = np.flatnonzero(~np.isnan(places).any(axis=1))
        # An hour at a time, since a day of a global forecast takes gigabytes.
        for rows in pd.Series(reached).groupby(axes[0].searchsorted(places[reached, 0])).indices.values():
            values[reached[rows]] = self._interpolate(offered, places[reached[rows]], ledger)
        if self.quantity == "probability" and ((values < -1e-3) | (values > 1 + 1e-3)).any():
            cause = (
                f"has values of {self.name} from {np.nanmin(values):g} to {np.nanmax(values):g}, read as a probability."
            )
            raise InputError(self.source, cause, "Mark missing values with _FillValue, and per cent with the unit %.")
        return values.clip(0, 1) if self.quantity == "probability" else values

    def _interpolate(self, offered: Nodes, places: np.ndarray, ledger: Ledger) -> np.ndarray:
        (first_s, lowest_m, south, _), (last_s, highest_m, north, _) = places.min(axis=0), places.max(axis=0)
        box = Box.around(places[:, 3], places[:, 2])
        seconds = _seconds(offered["time"])
        nodes = {
            "time": offered["time"][seconds.searchsorted(first_s, "right") - 1 : seconds.searchsorted(last_s) + 1],
            "pressure_hpa": bracket(offered["pressure_hpa"], *standard_pressure_hpa(np.array([highest_m, lowest_m]))),
            "lat": bracket(offered["lat"], south, north),
            "lon": bracket_longitudes(offered["lon"], box.west, box.width_deg),
        }
        axes, field = _as_numbers(nodes), self.load(nodes, ledger)[:, ::-1]
        turns = np.round((axes[3][[0, -1]].mean() - places[:, 3]) / 360)
        places = places + 360 * np.outer(turns, [0, 0, 0, 1])
        places = places.clip([axis[0] for axis in axes], [axis[-1] for axis in axes])
        values = RegularGridInterpolator(axes, field, "linear" if self.quantity == "humidity" else "nearest")(places)
        return np.abs(values) if self.quantity == "energy" else values

    def load(self, nodes: Nodes, ledger: Ledger) -> np.ndarray:
        fields = {}
        for name, pieces in self.pieces.items():
            # A forecast may come in a thousand files, of which few have these times.
            near = [it for it in pieces if np.isin(it.values.coords.variables["time"].values, nodes["time"]).any()]
            fields[name] = assemble_on(near or pieces, nodes, ledger)
        if "t" not in fields:
            field = next(iter(fields.values())).to_numpy()
            return np.where(np.isinf(field), np.nan, field * np.float32(self.factor))
        from pycontrails.physics import thermo  # slow to import

        pressure_hpa, phase = fields["t"]["pressure_hpa"], self.settings.weather.relative_humidity_over
        humidity = (
            fields["q"] if "q" in fields else specific_humidity_kg_kg(fields["r"], fields["t"], pressure_hpa, phase)
        )
        return thermo.rhi(humidity, fields["t"], 100 * pressure_hpa).transpose(*AXES).to_numpy()


def find_forecasts(
    datasets: Sequence[tuple[str, xr.Dataset]], settings: Settings, ledger: Ledger
) -> list[ForecastField]:
    """The variables with known names; failing those the weather's humidity, or the only variable."""
    pieces: dict[str, list[Piece]] = {}
    weather: dict[str, list[Piece]] = {}
    on_levels = [(source, dataset, list(_on_levels(dataset, ledger))) for source, dataset in datasets]
    held = list(dict.fromkeys(str(array.name) for *_, arrays in on_levels for array in arrays))
    chosen = [name for name in held if _named_quantity(name)]
    if not chosen:
        for source, _, arrays in on_levels:
            for piece in find_pieces(source, xr.Dataset({it.name: it for it in arrays}), settings.weather, ledger):
                weather.setdefault(piece.name, []).append(piece)
    for needed in ("qt", "rt", "r"):
        if weather.keys() >= set(needed):
            ledger.note(f"{datasets[0][0]} is scored by its humidity over ice.")
            return [ForecastField("rhi", "humidity", {name: weather[name] for name in needed}, settings)]
    if not chosen and (len(held) != 1 or weather):
        cause = (
            f"has {', '.join(held[:10]) or 'no variable'} on flight levels or pressure levels, and no known forecast."
        )
        cure = (
            "Give it an axis flight_level or level, and name the forecast contrails, probability, pcr, ef_per_m or rhi."
            " Specific humidity needs the temperature beside it."
        )
        raise InputError(datasets[0][0], cause, cure)
    for source, dataset, arrays in on_levels:
        for array in (array for array in arrays if array.name in (chosen or held)):
            found = as_pieces(source, names.FORECAST, array, dataset, settings.weather, ledger)
            pieces.setdefault(str(array.name), []).extend(found)
    return [_as_field(name, its_pieces, settings, ledger) for name, its_pieces in pieces.items()]


def _on_levels(dataset: xr.Dataset, ledger: Ledger) -> Iterator[xr.DataArray]:
    """The variables that have a vertical axis, with that as pressure."""
    for name, array in dataset.data_vars.items():
        if array.dtype.kind not in "biuf" or not find_axis(array, "lat"):
            continue
        array = _with_valid_time(array.rename(str(name)), ledger)
        heights = ((axis, _altitude_m(axis, ledger)) for axis in array.coords.values() if axis.ndim <= 1)
        pressure = find_axis(array, "pressure_hpa")
        for axis, altitude_m in heights:
            if altitude_m is not None and (axis.name in array.dims or axis.name == pressure or not pressure):
                levels = xr.Variable(axis.dims, standard_pressure_hpa(altitude_m), {"units": "hPa"})
                array = array.drop_vars({axis.name, pressure} - {None}).assign_coords(pressure_level=levels)
                break
        if is_on_pressure_levels(array):
            yield array


def _with_valid_time(array: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    """A forecast may give only its start and how far ahead it looks, each under many names."""
    times, leads = ([name for name, it in array.coords.items() if it.dtype.kind == kind] for kind in "Mm")
    start = next((array[name].variable for name in _STARTS if name in times), None)
    if start is None or len(leads) != 1:
        return array
    lead = array[leads[0]].variable
    if len(times) == 1 and not {*start.dims} & {*lead.dims}:
        ledger.note(f"The forecast is taken to be valid at {times[0]} + {leads[0]}.")
        array = array.assign_coords(valid_time=start + lead)
    return array.assign_coords(reftime=start) if "valid_time" in array.coords else array


def _altitude_m(axis: xr.DataArray, ledger: Ledger) -> np.ndarray | None:
    """Of an axis of flight levels or of pressure altitude."""
    name, unit = str(axis.name).lower(), str(axis.attrs.get("units", "")).lower()
    if unit in names.HPA_PER_UNIT:
        return None
    with suppress(ValueError, TypeError):
        values = np.char.lstrip(np.char.upper(axis.to_numpy().astype(str)), "FL ").astype(float)
        metres = _METRES_PER_UNIT.get(unit) if unit else _METRES_PER_UNIT.get(name.rpartition("_")[2], 1)
        if "altitude" in name and metres:
            return values * metres
        if re.search(_FLIGHT_LEVEL_WORDS, f"{name} {unit} {axis.attrs.get('long_name')}".lower()):
            return values * METRES_PER_FLIGHT_LEVEL
        # As pressures, these would miss the levels at which most aircraft cruise.
        go_in_tens = values.size > 2 and set(np.abs(np.diff(values))) == {10} and values.min() > 250
        if name == "level" and not unit and go_in_tens:
            ledger.note("The forecast's levels state no unit, and are read as flight levels from their values.")
            return values * METRES_PER_FLIGHT_LEVEL
    return None


def _named_quantity(name: str) -> Any:
    return next((quantity for quantity, pattern in names.FORECASTS.items() if re.search(pattern, name.lower())), None)


def _as_field(name: str, pieces: list[Piece], settings: Settings, ledger: Ledger) -> ForecastField:
    """Where its name and unit leave a doubt, its values say what it is."""
    field = ForecastField(name, "index", {names.FORECAST: pieces}, settings)
    attributes = pieces[0].values.attrs
    unit = str(attributes.get("units", "")).lower()
    sample = field.load(sample_times(field.nodes, _NODES_INSPECTED), ledger)
    least, most = np.fmin.reduce(sample, axis=None), np.fmax.reduce(sample, axis=None)
    quantity = _named_quantity(name) or _named_quantity(str(attributes.get("long_name", "")).replace(" ", "_"))
    if not quantity:
        is_share = unit in ("%", "percent") or (least >= 0 and most <= 1)
        quantity = "energy" if re.match(r"[kmg]?j\b", unit) else "probability" if is_share else "index"
    elif quantity == "index" and pieces[0].values.dtype == bool:
        quantity = "probability"
    is_per_cent = unit in ("%", "percent") or most > {"probability": 1.001, "humidity": 3}.get(quantity, np.inf)
    ledger.note(f"{field.source}: {name} is scored as {quantity}{', in per cent' if is_per_cent else ''}.")
    return replace(field, quantity=quantity, factor=0.01 if is_per_cent else 1.0)


def _seconds(times: Any) -> np.ndarray:
    return np.asarray(times, "datetime64[ns]").view("i8") / 1e9


def _as_numbers(nodes: Nodes) -> tuple[np.ndarray, ...]:
    """Ascending, with altitude for pressure."""
    return _seconds(nodes["time"]), standard_altitude_m(nodes["pressure_hpa"])[::-1], nodes["lat"], nodes["lon"]


def _nearest(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return ((nodes[1:] + nodes[:-1]) / 2).searchsorted(values)


def _within_reach(values: np.ndarray, nodes: np.ndarray, lone_spacing: float, longest_gap: float) -> np.ndarray:
    """Beyond the ends and in a hole, a node holds for half its spacing: values there move onto it, or become NaN."""
    gaps = np.diff(nodes, prepend=-np.inf, append=np.inf)
    inner = np.concatenate([[np.nan] * 2, gaps[1:-1], [np.nan] * 2])
    is_hole = (gaps > longest_gap) | np.isinf(gaps) | (gaps > _HOLE_FROM_SPACINGS * np.fmax(inner[:-2], inner[2:]))
    usual = np.where(is_hole, np.nan, gaps)
    spacing = np.nan_to_num(np.fmin(usual[:-1], usual[1:]), nan=lone_spacing)
    nearest = _nearest(values, nodes)
    held = np.where(np.abs(values - nodes[nearest]) <= spacing[nearest] / 2, nodes[nearest], np.nan)
    return np.where(is_hole[nodes.searchsorted(values)], held, values)
