"""Where the satellite is, from whatever a dataset says of it."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.satellites import longitude_of_satellite
from contrail_core.base.settings.imagery import ImagerySettings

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
