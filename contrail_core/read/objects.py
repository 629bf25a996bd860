"""Turn the objects of other libraries into plain tables.

Objects are known by what they offer and not by their class, so that none of those libraries has to be installed.
"""

from typing import Any, NamedTuple

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.read.given import sort_given
from contrail_core.read.paths import name_files
from contrail_core.read.tables.frames import NamedFrame, constants

_PYCONTRAILS_HEIGHTS = ["altitude", "altitude_ft", "level", "air_pressure"]


class Inputs(NamedTuple):
    paths: list[str]
    frames: list[NamedFrame]

    @property
    def name(self) -> str:
        """What a message calls them."""
        return name_files([*self.paths, *(frame.name for frame in self.frames)])


def sort_inputs(given: Any) -> Inputs:
    """`given` is a path, a table, an object of pycontrails or of the `traffic` library, or a list of any of these."""
    paths, objects = sort_given(given)
    if not (paths or objects):
        raise InputError("the list that was given", "is empty.", "Give at least one file or table.")
    tables: dict[str, list[pd.DataFrame]] = {}
    for number, (name, item) in enumerate(objects.items(), 1):
        # The flights of a list are read as one table, which is much faster. Tables may differ in their units.
        source = name if isinstance(item, pd.DataFrame) else f"the {type(item).__name__}"
        tables.setdefault(source, []).append(_as_frame(item, number))
    frames = [NamedFrame(name, pd.concat(parts) if parts[1:] else parts[0]) for name, parts in tables.items()]
    return Inputs(paths, frames)


def _as_frame(item: Any, number: int) -> pd.DataFrame:
    if isinstance(item, pd.DataFrame):
        return _from_geopandas(item) if hasattr(type(item), "to_crs") else item
    if hasattr(item, "dataframe") and hasattr(type(item), "altitude"):
        return _from_pycontrails(item, number)
    if isinstance(getattr(item, "data", None), pd.DataFrame):
        # The `traffic` library holds altitudes in feet.
        return item.data.rename(columns={"altitude": "altitude_ft", "geoaltitude": "geoaltitude_ft"})
    cure = "Give a path, a DataFrame, a GeoDataFrame, a pycontrails Flight or Fleet, or a Traffic or Flight of traffic."
    raise InputError(f"the given {type(item).__name__}", "is neither a path nor a table.", cure)


def _from_geopandas(frame: Any) -> pd.DataFrame:
    in_degrees = frame if frame.crs is None or frame.crs.is_geographic else frame.to_crs("EPSG:4326")
    table = pd.DataFrame(in_degrees).rename(columns={frame.geometry.name: "geometry"})
    table.attrs = frame.attrs
    return table


def _from_pycontrails(flights: Any, number: int) -> pd.DataFrame:
    frame = flights.dataframe.drop(columns=_PYCONTRAILS_HEIGHTS, errors="ignore")
    frame = frame.assign(pressure_altitude_m=flights.altitude)
    if attributes := getattr(flights, "fl_attrs", None):
        of_each = pd.DataFrame([constants(own) for own in attributes.values()], index=list(attributes))
        frame = frame.assign(**{name: frame["flight_id"].map(of_each[name]) for name in of_each if name not in frame})
    frame = frame.assign(**{name: value for name, value in constants(flights.attrs).items() if name not in frame})
    frame.attrs = {"simulated": flights.attrs.get("simulated")}
    return frame if {"flight_id", "icao24"} & set(frame) else frame.assign(flight_id=f"flight-{number}")
