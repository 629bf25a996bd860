"""Find the variables and axes of a dataset, under the names that ERA5, ARCO, pycontrails, GFS and MERRA use."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.errors import InputError
from contrail_core.geometry.geodesy import wrap_longitude
from contrail_core.ledger import Ledger
from contrail_core.settings.weather import WeatherSettings

AXES = ("time", "pressure_hpa", "lat", "lon")

_VARIABLES = {
    "u": ("u", "eastward_wind", "u_component_of_wind", "u_m_s", "ua", "uwnd", "ugrd", "ugrdprs", "u_wind"),
    "v": ("v", "northward_wind", "v_component_of_wind", "v_m_s", "va", "vwnd", "vgrd", "vgrdprs", "v_wind"),
    "w": ("w", "lagrangian_tendency_of_air_pressure", "vertical_velocity", "omega_pa_s", "omega", "wap", "vvel",
          "vvelprs", "vertical_velocity_pressure", "upward_air_velocity", "wz"),
    "t": ("t", "air_temperature", "temperature", "temperature_k", "ta", "air", "tmp", "tmpprs", "temp"),
    "q": ("q", "specific_humidity", "specific_humidity_kg_kg", "hus", "shum", "qv", "spfh", "spfhprs"),
    "r": ("r", "relative_humidity", "rh", "hur", "rhum", "rhprs"),
    "z": ("z", "geopotential", "geopotential_height", "gh", "zg", "hgt", "hgtprs", "h"),
    "height": ("height_m",),
}  # fmt: skip
_AXIS_NAMES = {
    "time": ("valid_time", "time", "time1", "time2", "datetime", "date"),
    "pressure_hpa": ("pressure_level", "level", "isobaricinhpa", "pressure_hpa", "plev", "lev", "levels", "isobaric",
                     "isobaric1", "pressure", "air_pressure"),
    "lat": ("latitude", "lat", "lats"),
    "lon": ("longitude", "lon", "lons"),
}  # fmt: skip
_MEMBER_NAMES = ("number", "member", "realization", "ens", "ensemble", "ensemble_member", "member_id")
_HPA_PER_UNIT = {"pa": 0.01, "kpa": 10.0} | dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 1.0)
_LAYOUT_CURE = "Give weather on pressure levels and a regular longitude-latitude grid, such as ERA5's."


class Piece(NamedTuple):
    """One variable of one file, not yet loaded. `values` has the dimensions AXES, and perhaps ensemble members."""

    source: str
    name: str
    values: xr.DataArray


def find_pieces(source: str, dataset: xr.Dataset, settings: WeatherSettings, ledger: Ledger) -> Iterator[Piece]:
    """Every known variable that lies on pressure levels."""
    for name, spellings in _VARIABLES.items():
        known = [array for array in dataset.data_vars.values() if _rank(array, spellings) < len(spellings)]
        on_levels = [array for array in known if _is_on_pressure_levels(array)]
        if on_levels:
            array = _choose_member(source, min(on_levels, key=lambda array: _rank(array, spellings)), settings, ledger)
            for run in _split_forecast_runs(array):
                yield Piece(source, name, _name_axes(source, run, ledger))
    if "expver" in dataset.variables and any(str(value).lstrip("0") == "5" for value in np.ravel(dataset["expver"])):
        ledger.note("The weather holds preliminary ERA5T, which ECMWF replaces after about three months.")


def find_axis(data: xr.DataArray | xr.Dataset, axis: str) -> str | None:
    by_spelling = {str(name).lower(): str(name) for name in data.coords}
    by_meaning = {data[name].attrs.get("standard_name"): str(name) for name in data.coords}
    return next((names[key] for names in (by_spelling, by_meaning) for key in _AXIS_NAMES[axis] if key in names), None)


def as_times(source: str, values: np.ndarray) -> np.ndarray:
    try:
        if values.dtype.kind in "iuf":
            raise ValueError("they are numbers without units")
        return pd.to_datetime(values if values.dtype.kind == "M" else values.astype(str)).to_numpy("datetime64[ns]")
    except ValueError as error:
        cure = 'Give the time axis CF units, such as "hours since 1900-01-01".'
        raise InputError(source, f"its times cannot be read ({error}).", cure) from error


def _rank(array: xr.DataArray, spellings: tuple[str, ...]) -> int:
    name = str(array.name).lower().replace("-", "_").removesuffix("_isobaric")
    names = (name, array.attrs.get("standard_name"))
    return next((rank for rank, spelling in enumerate(spellings) if spelling in names), len(spellings))


def _is_on_pressure_levels(array: xr.DataArray) -> bool:
    if (name := find_axis(array, "pressure_hpa")) is None or array[name].ndim > 1:
        return False
    attributes = array[name].attrs
    meaning = f"{attributes.get('long_name')} {attributes.get('standard_name')}".lower()
    unit = str(attributes.get("units", "")).lower()
    return unit in _HPA_PER_UNIT or not (unit in ("m", "km", "k") or "model" in meaning or "hybrid" in meaning)


def _choose_member(source: str, array: xr.DataArray, settings: WeatherSettings, ledger: Ledger) -> xr.DataArray:
    for dim in set(array.dims) & set(_MEMBER_NAMES):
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
        if size > 1 and dim not in (*dims, *_MEMBER_NAMES, "expver"):
            raise InputError(source, f"{array.name} has a further dimension, {dim}.", "Select one of its entries.")
    values = {axis: np.ravel(coordinate) for axis, coordinate in coordinates.items()}
    values["time"] = as_times(source, values["time"])
    values["pressure_hpa"] = values["pressure_hpa"] * _hpa_per_unit(coordinates["pressure_hpa"], ledger)
    for axis in AXES[1:]:
        # Single precision would keep equal nodes of two files apart.
        values[axis] = np.round(values[axis].astype(float), 4)
    values["lon"] = np.round(wrap_longitude(values["lon"]), 4)
    bare = array.drop_vars(list(array.coords)).rename({dim: axis for dim, axis in dims.items() if dim != axis})
    return bare.assign_coords({axis: nodes if axis in bare.dims else nodes[0] for axis, nodes in values.items()})


def _hpa_per_unit(levels: xr.DataArray, ledger: Ledger) -> float:
    if (unit := str(levels.attrs.get("units", "")).lower()) in _HPA_PER_UNIT:
        return _HPA_PER_UNIT[unit]
    unit = "Pa" if levels.max() > 1100 else "hPa"
    if levels.name != "pressure_hpa":
        ledger.note(f"The weather's levels state no unit, and are read as {unit} from their values.")
    return _HPA_PER_UNIT[unit.lower()]
