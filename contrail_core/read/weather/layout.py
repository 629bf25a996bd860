"""Find the variables of a dataset, the axes of each, and the model and run that they come from."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.weather import WeatherSettings
from contrail_core.read.weather import names
from contrail_core.read.weather.names import SOURCES

AXES = ("time", "pressure_hpa", "lat", "lon")
NEWER_RUN_NOTE = "The weather holds some times twice; a reanalysis is used before a forecast, and else the newest run."

_HIGHEST_HPA = 1100
_LAYOUT_CURE = "Give weather on pressure levels and a regular longitude-latitude grid, such as ERA5's."
_TELLING_ATTRIBUTES = ("dataset", "title", "source", "Originating_or_generating_Center", "GRIB_centre")
_SOURCE_WORDS = {"era5t": r"\bera5t\b", "era5": r"\bera-?5\b", "gfs": r"\bgfs|kwbc|\(ncep\)"}


class Piece(NamedTuple):
    """One variable of one file, not yet loaded. `values` has the dimensions AXES, and perhaps ensemble members."""

    source: str
    name: str
    values: xr.DataArray
    lead_s: np.ndarray  # for each time, how long before it the forecast began; 0 for an analysis
    weather_sources: np.ndarray  # for each time, one of names.SOURCES or ""


def find_pieces(source: str, dataset: xr.Dataset, settings: WeatherSettings, ledger: Ledger) -> Iterator[Piece]:
    """Every known variable that lies on pressure levels."""
    on_levels = [array for array in _undecorated(dataset) if is_on_pressure_levels(array)]
    for name, spellings in names.ON_LEVELS.items():
        for array in _best_named(on_levels, spellings):
            yield from as_pieces(source, name, array, dataset, settings, ledger)


def find_radiation(source: str, dataset: xr.Dataset, settings: WeatherSettings, ledger: Ledger) -> Iterator[Piece]:
    """Radiation at the top of the atmosphere: on one level of 0 hPa, and stamped with the middle of its period."""
    for name, spellings in names.AT_THE_TOP.items():
        for array in _best_named(list(dataset.data_vars.values()), spellings):
            flat = array
            while level := find_axis(flat, "pressure_hpa"):
                flat = flat.isel(dict.fromkeys(flat[level].dims, 0)).drop_vars(level)
            # pycontrails marks the times that it has already moved.
            moved = any("shift_radiation_time" in one.attrs for one in (array, *array.coords.values()))
            past_hour = str(array.name).lower() in names.OVER_THE_PAST_HOUR and not moved
            for piece in as_pieces(source, name, flat.assign_coords(pressure_hpa=0.0), dataset, settings, ledger):
                middle = piece.values["time"] - np.timedelta64(30 * past_hour, "m")
                yield piece._replace(values=piece.values.assign_coords(time=middle))


def find_axis(data: xr.DataArray | xr.Dataset, axis: str) -> str | None:
    """By name, which may be numbered as in `isobaric4`, else by standard name or unit."""
    spellings, ranks = names.AXIS_NAMES[axis], {}
    for name, coordinate in data.coords.variables.items():
        clues = (re.sub(r"_?\d+$", "", str(name).lower()), coordinate.attrs.get("standard_name"))
        found = [(clue, spellings.index(text)) for clue, text in enumerate(clues) if text in spellings]
        if name in data.dims and str(coordinate.attrs.get("units")).lower() in names.AXIS_UNITS.get(axis, ()):
            found.append((len(clues), 0))
        if found:
            # A scalar coordinate clings to every variable of a file, and may be another's.
            ranks[str(name)] = (coordinate.ndim == 0 and name != "valid_time", min(found))
    return min(ranks, key=ranks.__getitem__, default=None)


def find_model_layers(dataset: xr.Dataset) -> str | None:
    """The name of the wind's vertical axis, where that counts a model's layers."""
    for wind in _best_named(list(dataset.data_vars.values()), names.ON_LEVELS["u"]):
        others = {find_axis(wind, axis) for axis in ("time", "lat", "lon")} | {*names.MEMBER_NAMES, "step"}
        return next((str(dim) for dim in wind.dims if dim not in others and _is_model_layers(wind[dim])), None)
    return None


def as_times(source: str, axis: xr.DataArray) -> np.ndarray:
    """To the second, since a fraction of a day, as GrADS and CDO count time, falls just beside the hour."""
    values = np.ravel(axis)
    try:
        if str(axis.attrs.get("units")).startswith("day as %Y%m%d"):
            times = pd.to_datetime(values.astype(int).astype(str)) + pd.to_timedelta(values % 1, "D")
        elif values.dtype.kind in "iuf":
            raise ValueError("they are numbers without units")
        else:
            times = pd.to_datetime(values if values.dtype.kind == "M" else values.astype(str))
        return times.round("s").to_numpy("datetime64[ns]")
    except ValueError as error:
        cure = 'Give the time axis CF units, such as "hours since 1900-01-01".'
        raise InputError(source, f"its times cannot be read ({error}).", cure) from error


def _undecorated(dataset: xr.Dataset) -> Iterator[xr.DataArray]:
    """The variables under their plain names. A level that was part of a name becomes a coordinate."""
    for name, array in dataset.data_vars.items():
        matches = (re.fullmatch(pattern, str(name), re.IGNORECASE) for pattern in names.DECORATED_NAMES)
        parts = next(filter(None, matches)).groupdict()
        if "level" not in parts:
            yield array.rename(parts["name"])
        elif not re.search(r"\d[ -]?(m|met(re|er)s?)\b", str(array.attrs.get("long_name"))):
            yield array.rename(parts["name"]).assign_coords(pressure_level=((), int(parts["level"]), {"units": "hPa"}))


def _best_named(arrays: list[xr.DataArray], spellings: tuple[str, ...]) -> list[xr.DataArray]:
    """Those that share the best name: one, or one for each level."""

    def rank(array: xr.DataArray) -> int:
        known_as = (str(array.name).lower().replace("-", "_"), array.attrs.get("standard_name"))
        return next((rank for rank, spelling in enumerate(spellings) if spelling in known_as), len(spellings))

    known = sorted((array for array in arrays if rank(array) < len(spellings)), key=rank)
    return [array for array in known if array.name == known[0].name]


def is_on_pressure_levels(array: xr.DataArray) -> bool:
    if (name := find_axis(array, "pressure_hpa")) is None or array[name].ndim > 1:
        return False
    return str(array[name].attrs.get("units")).lower() not in ("m", "km", "k") and not _is_model_layers(array[name])


def _is_model_layers(levels: xr.DataArray) -> bool:
    """Without a unit of pressure: levels that are called so, or that are counted one by one."""
    if str(levels.attrs.get("units")).lower() in names.HPA_PER_UNIT:
        return False
    meaning = [levels.name, *map(levels.attrs.get, ("long_name", "standard_name", "units", "coordinate"))]
    counted = levels.size > 1 and levels.dtype.kind in "iuf" and np.abs(np.diff(levels.astype(float))).max() <= 1
    return bool(counted or re.search(names.MODEL_LAYER_WORDS, str(meaning).lower()))


def as_pieces(
    source: str, name: str, array: xr.DataArray, dataset: xr.Dataset, settings: WeatherSettings, ledger: Ledger
) -> Iterator[Piece]:
    for run in _split_forecast_runs(_choose_member(source, array, settings, ledger)):
        values = _name_axes(source, run, ledger)
        time = run[find_axis(run, "time")]
        lead_s, sources = _forecast_lead_s(run, time), _weather_sources(dataset, time)
        if lead_s.any() and pd.Index(np.ravel(values["time"])).has_duplicates:
            ledger.note(NEWER_RUN_NOTE)
        yield Piece(source, name, values, lead_s, sources)


def _choose_member(source: str, array: xr.DataArray, settings: WeatherSettings, ledger: Ledger) -> xr.DataArray:
    for dim in set(array.dims) & set(names.MEMBER_NAMES):
        numbers = array[dim].to_numpy().tolist()
        if settings.member in numbers:
            ledger.note(f"The weather is an ensemble; member {settings.member} is used.")
            return array.isel({dim: numbers.index(settings.member)})
        if settings.member is not None:
            cause = f"has the ensemble members {numbers}, but not {settings.member}."
            raise InputError(source, cause, "Change the setting weather.member.")
        if len(numbers) > 1:
            ledger.note(f"The weather is the mean of {len(numbers)} ensemble members; weather.member chooses one.")
    return array


def _split_forecast_runs(array: xr.DataArray) -> list[xr.DataArray]:
    if "valid_time" not in array.coords and {"time", "step"} <= set(array.coords) and array["step"].dtype.kind == "m":
        array = array.assign_coords(valid_time=array["time"] + array["step"])
    if (time := find_axis(array, "time")) is None or array[time].ndim < 2:
        return [array]
    run = array[time].dims[0]
    return [array.isel({run: index}) for index in range(array.sizes[run])]


def _name_axes(source: str, array: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    """Axes of length one may be scalar coordinates, and stay so: giving them a dimension would load the data."""
    found = {axis: find_axis(array, axis) for axis in AXES}
    if missing := [axis for axis, name in found.items() if name is None or array[name].ndim > 1]:
        raise InputError(source, f"{array.name} has no one-dimensional axis for {' or '.join(missing)}.", _LAYOUT_CURE)
    coordinates = {axis: array[name] for axis, name in found.items()}
    dims = {coordinate.dims[0]: axis for axis, coordinate in coordinates.items() if coordinate.ndim}
    if len(dims) < sum(coordinate.ndim for coordinate in coordinates.values()):
        raise InputError(source, f"{array.name} is not on a regular grid.", _LAYOUT_CURE)
    for dim, size in array.sizes.items():
        if size > 1 and dim not in (*dims, *names.MEMBER_NAMES, "expver"):
            raise InputError(source, f"{array.name} has a further dimension, {dim}.", "Select one of its entries.")
    values = {axis: np.ravel(coordinate) for axis, coordinate in coordinates.items()}
    values["time"] = as_times(source, coordinates["time"])
    values["pressure_hpa"] = values["pressure_hpa"] * _hpa_per_unit(coordinates["pressure_hpa"], ledger)
    for axis in AXES[1:]:
        # Single precision would keep equal nodes of two files apart.
        values[axis] = np.round(values[axis].astype(float), 4)
    values["lon"] = np.round(wrap_longitude(values["lon"]), 4)
    bare = array.drop_vars(list(array.coords)).rename({dim: axis for dim, axis in dims.items() if dim != axis})
    return bare.assign_coords({axis: nodes if axis in bare.dims else nodes[0] for axis, nodes in values.items()})


def _hpa_per_unit(levels: xr.DataArray, ledger: Ledger) -> float:
    stated = str(levels.attrs.get("units", ""))
    factor = names.HPA_PER_UNIT.get(stated.lower())
    if factor and levels.max() * factor <= _HIGHEST_HPA:
        return factor
    unit = "Pa" if levels.max() > _HIGHEST_HPA else "hPa"
    if factor:
        ledger.warn(
            f"The weather's levels cannot be in {stated}, as they say; from their values they are read as {unit}."
        )
    elif levels.name != "pressure_hpa":
        ledger.note(f"The weather's levels state no unit, and are read as {unit} from their values.")
    return names.HPA_PER_UNIT[unit.lower()]


def _weather_sources(dataset: xr.Dataset, time: xr.DataArray) -> np.ndarray:
    """For each time, one of SOURCES, or "" where the dataset does not tell."""
    source = str(dataset.attrs.get("weather_source")).lower()
    if source not in SOURCES and "expver" in dataset.variables:
        preliminary = np.array([str(version).lstrip("0") in ("5", "5.0") for version in np.ravel(dataset["expver"])])
        if dataset["expver"].dims != time.dims:
            preliminary = np.full(time.size, preliminary.any())
        return np.where(preliminary, "era5t", "era5")
    if source not in SOURCES:
        words = " ".join(str(dataset.attrs.get(name)) for name in _TELLING_ATTRIBUTES).lower()
        source = next((name for name, pattern in _SOURCE_WORDS.items() if re.search(pattern, words)), "")
    return np.full(time.size, source)


def _forecast_lead_s(array: xr.DataArray, time: xr.DataArray) -> np.ndarray:
    """For each time, how long before it the forecast began. Zero where that is not told, as for an analysis."""
    starts = [
        coordinate.to_numpy()
        for name, coordinate in array.coords.items()
        if name != time.name and coordinate.dtype.kind == "M" and coordinate.dims in ((), time.dims)
        if re.fullmatch(r"reftime\d*|time", str(name)) or "reference_time" in f"{name} {coordinate.attrs}"
    ]
    if isinstance(epoch_s := time.attrs.get("reference_time"), float):  # as wgrib2 writes it
        starts.append(np.array(int(epoch_s), "datetime64[s]"))
    if not starts or time.dtype.kind != "M":
        return np.zeros(time.size)
    return np.nan_to_num(np.ravel((time.to_numpy() - starts[0]) / np.timedelta64(1, "s"))).clip(min=0)
