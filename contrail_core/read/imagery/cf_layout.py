"""Where the pixels of a CF image lie, and where the satellite is."""

import json
import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.satellites import longitude_of_satellite
from contrail_core.base.settings import Settings
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.scan import Raster, Swath
from contrail_core.read.paths import is_from

# A variable is known by its name, its standard name or its unit.
_LONGITUDE = {"lon", "lons", "longitude", "degrees_east", "degree_east", "degrees_e"}
_LATITUDE = {"lat", "lats", "latitude", "degrees_north", "degree_north", "degrees_n"}
_AXES = {
    "x": {"x", "projection_x_coordinate", "projection_x_angular_coordinate", *_LONGITUDE},
    "y": {"y", "projection_y_coordinate", "projection_y_angular_coordinate", *_LATITUDE},
}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0}
_EVEN_SPACING_PX = 0.05
# The truest first: GOES-East is at -75.2, and the origin of its image's grid at -75.
_LONGITUDE_NAMES = (
    "satellite_longitude",
    "satellite_actual_longitude",
    "satellite_nominal_longitude",
    "nominal_satellite_subpoint_lon",
    "projection_longitude",
)
_NAME_ATTRIBUTES = ("orbital_slot", "platform_name", "platform_ID", "platform", "satellite", "sensor", "instrument")
_POLAR = r"modis|viirs|avhrr.*|slstr|(eos.)?(terra|aqua)|(suomi.|s.?)?npp|noaa.?\d+|metop.?[abc]"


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
    if is_from(variable.attrs.get("area"), "pyresample"):
        return layout_of_area(variable, path)
    mapping = _grid_mapping(dataset, variable)
    if mapping is not None and {y, x} <= set(variable.coords):
        crs = _crs(tuple((key, _hashable(value)) for key, value in mapping.attrs.items()))
        scale = [_to_crs_units(path, variable[axis], crs, mapping.attrs) for axis in (y, x)]
        return _raster(path, crs, variable[y].values * scale[0], variable[x].values * scale[1])
    lon, lat = (_position(dataset, names, {y, x}) for names in (_LONGITUDE, _LATITUDE))
    if lon is None or lat is None or {*lon.dims, *lat.dims} != {y, x}:
        cure = "Add x and y coordinates with a CF grid mapping, or the longitude and latitude of each pixel."
        raise InputError(path, "has no georeference.", cure)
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


def stated_longitude(variable: xr.DataArray, dataset: xr.Dataset) -> float | None:
    """In degrees east. NaN for a polar orbiter, and None where the data do not say."""
    facts: dict[Any, Any] = {name: values for name, values in dataset.variables.items() if values.ndim < 2}
    for attributes in (variable.attrs, dataset.attrs):
        facts |= {str(key).removeprefix("orbital_parameters_"): value for key, value in attributes.items()}
        facts |= _orbital_parameters(attributes)
    for name in _LONGITUDE_NAMES:
        longitude = _as_number(facts.get(name))
        if longitude is not None and (abs(longitude) <= 360 or (name == "satellite_longitude" and np.isnan(longitude))):
            return round(longitude, 3)
    return None


def find_satellite_longitude(
    source: str, dataset: xr.Dataset, variable: xr.DataArray, origin: float | None, settings: ImagerySettings
) -> float:
    """What the data state, else the `origin` of a geostationary grid, else the user's word, else a satellite's name."""
    for longitude in (stated_longitude(variable, dataset), origin, settings.satellite_longitude):
        if longitude is not None:
            return longitude
    for key in _NAME_ATTRIBUTES:
        name = str(variable.attrs.get(key, dataset.attrs.get(key)))
        if (longitude := np.nan if re.fullmatch(_POLAR, name.lower()) else longitude_of_satellite(name)) is not None:
            return longitude
    raise InputError(
        source,
        "does not say where the satellite is, which parallax needs.",
        "Give --satellite (the setting imagery.satellite_longitude), or add the global attribute "
        "`satellite_longitude`, in degrees east; NaN for a polar orbiter.",
    )


def _orbital_parameters(attributes: dict[Any, Any]) -> dict[str, Any]:
    """satpy keeps them as a dictionary, and writes them to a file as JSON."""
    orbit = attributes.get("orbital_parameters", {})
    try:
        return dict(json.loads(orbit) if isinstance(orbit, str) else orbit)
    except (TypeError, ValueError):
        return {}


def _as_number(value: Any) -> float | None:
    try:
        return None if value is None else float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return None


def layout_of_area(array: Any, source: str) -> Raster | Swath:
    from pyresample import AreaDefinition

    if (area := array.attrs.get("area")) is None:
        raise InputError(source, "has no positions.", "Add the granule's geolocation file, such as MOD03 or VNP03MOD.")
    if not isinstance(area, AreaDefinition):
        lon, lat = area.get_lonlats()
        return Swath(np.asarray(lon, np.float32), np.asarray(lat, np.float32))
    left, bottom, right, top = map(float, area.area_extent)
    dx, dy = (right - left) / area.width, (bottom - top) / area.height
    return Raster(area.crs.to_wkt(), left + dx / 2, top + dy / 2, dx, dy, area.height, area.width)
