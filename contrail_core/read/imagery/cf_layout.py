"""The georeference of a CF NetCDF image."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import satpy_files
from contrail_core.read.imagery.layout import Raster, Swath

# A variable is known by its name, its standard name or its unit.
_LONGITUDE = {"lon", "lons", "longitude", "degrees_east", "degree_east", "degrees_e"}
_LATITUDE = {"lat", "lats", "latitude", "degrees_north", "degree_north", "degrees_n"}
_AXES = {
    "x": {"x", "projection_x_coordinate", "projection_x_angular_coordinate", *_LONGITUDE},
    "y": {"y", "projection_y_coordinate", "projection_y_angular_coordinate", *_LATITUDE},
}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0}
_EVEN_SPACING_PX = 0.05


def image_dimensions(variable: xr.DataArray) -> tuple[Hashable, Hashable]:
    """The dimensions along y and x: by name where that tells, otherwise the last two."""
    named = {
        axis: dimension
        for dimension in variable.dims
        for axis, names in _AXES.items()
        if _known_as(variable[dimension]) & names
    }
    return (named["y"], named["x"]) if len(named) == 2 else (variable.dims[-2], variable.dims[-1])


def is_position(variable: xr.DataArray) -> bool:
    return bool(_known_as(variable) & (_LONGITUDE | _LATITUDE))


def read_layout(path: str, dataset: xr.Dataset, variable: xr.DataArray, settings: Settings) -> Raster | Swath:
    y, x = image_dimensions(variable)
    if (pixels := variable.sizes[y] * variable.sizes[x]) > (limit := settings.limits.max_grid_pixels):
        raise InputError(
            path, f"has {pixels:,} pixels a frame, over the limit of {limit:,}.", "Raise limits.max_grid_pixels."
        )
    if hasattr(variable.attrs.get("area"), "get_lonlats"):
        return satpy_files.read_layout(variable, path)
    mapping = _grid_mapping(dataset, variable)
    if mapping is not None and {y, x} <= set(variable.coords):
        crs = _crs(tuple((key, _hashable(value)) for key, value in mapping.attrs.items()))
        scale = [_to_crs_units(path, variable[axis], crs, mapping.attrs) for axis in (y, x)]
        return _raster(path, crs, variable[y].values * scale[0], variable[x].values * scale[1])
    lon, lat = (_position(dataset, names, {y, x}) for names in (_LONGITUDE, _LATITUDE))
    if lon is None or lat is None or {*lon.dims, *lat.dims} != {y, x}:
        raise InputError(
            path,
            "has no georeference.",
            "Add x and y coordinates with a CF grid mapping, or the longitude and latitude of each pixel.",
        )
    if lon.dims == (x,) and lat.dims == (y,) and _is_even(lat.values) and _is_even(np.unwrap(lon.values, period=360)):
        return _raster(path, pyproj.CRS(4326), lat.values, np.unwrap(lon.values, period=360))
    return Swath(*(values.transpose(y, x).values for values in xr.broadcast(lon, lat)))


def _grid_mapping(dataset: xr.Dataset, variable: xr.DataArray) -> xr.Variable | None:
    """The one that the variable names, or else the only one: arithmetic in xarray loses the attribute."""
    named = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))).split(":")[0]
    if named in dataset.variables:
        return dataset.variables[named]
    mappings = [one for one in dataset.variables.values() if one.attrs.keys() & {"grid_mapping_name", "crs_wkt"}]
    in_degrees = any(str(name).lower().startswith("lon") for name in variable.dims)
    return mappings[0] if len(mappings) == 1 and not in_degrees else None


def _position(dataset: xr.Dataset, names: set[str], dimensions: set[Hashable]) -> xr.DataArray | None:
    of_pixels = (dataset[name] for name, one in dataset.variables.items() if one.dims and set(one.dims) <= dimensions)
    return next((variable for variable in of_pixels if _known_as(variable) & names), None)


def _known_as(variable: xr.DataArray) -> set[str]:
    return {str(clue).lower() for clue in (variable.name, *map(variable.attrs.get, ("standard_name", "units")))}


def _raster(path: str, crs: pyproj.CRS, y: np.ndarray, x: np.ndarray) -> Raster:
    dy, dx = ((float(axis[-1]) - float(axis[0])) / max(len(axis) - 1, 1) for axis in (y, x))
    if not (_is_even(y) and _is_even(x)):
        raise InputError(path, "has unevenly spaced pixels.", "Put it on a regular grid of two pixels or more.")
    return Raster(crs.to_wkt(), float(x[0]), float(y[0]), dx, dy, len(y), len(x))


def _is_even(axis: np.ndarray) -> bool:
    even, step = np.linspace(float(axis[0]), float(axis[-1]), len(axis), retstep=True)
    return bool(np.abs(axis - even).max() < _EVEN_SPACING_PX * abs(step))


def _to_crs_units(path: str, axis: xr.DataArray, crs: pyproj.CRS, mapping: dict[Any, Any]) -> np.float64:
    units = str(axis.attrs.get("units", "")).lower()
    in_radians = units.startswith("rad") or (not units and np.abs(axis).max() < 1)
    if in_radians and "perspective_point_height" in mapping:
        return np.float64(mapping["perspective_point_height"])
    if crs.is_geographic or not units:
        return np.float64(1)
    if units not in _METRES:
        raise InputError(path, f"gives {axis.name} in {units!r}.", "Give map coordinates in m or km.")
    return np.float64(_METRES[units] / crs.axis_info[0].unit_conversion_factor)


def _hashable(value: Any) -> Any:
    return tuple(np.ravel(value).tolist()) if isinstance(value, np.ndarray | list) else value


@lru_cache(maxsize=16)
def _crs(attributes: tuple[tuple[str, Any], ...]) -> pyproj.CRS:
    """Cached, since pyproj searches its database for a mapping that comes without WKT."""
    return pyproj.CRS.from_cf(dict(attributes))
