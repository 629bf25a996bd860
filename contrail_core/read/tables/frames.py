"""Tables that are already in memory, or in a NetCDF file, as columns of cells.

The objects of other libraries are known by their package, so that none of those has to be installed or imported.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from contrail_core.base.errors import InputError
from contrail_core.read.archives import Member
from contrail_core.read.paths import WrongKindError, blaming, is_from, name_files, sort_given
from contrail_core.read.tables.records import cells_from

_NAMING_A_FLIGHT = {"flight_id", "icao24", "callsign", "aircraft_type"}
_NOT_OF_THE_FLIGHT = ("crs", "simulated")
_PYCONTRAILS_HEIGHTS = ["altitude", "altitude_ft", "level", "air_pressure"]


class NamedFrame(NamedTuple):
    """A table in memory, and what messages call it."""

    name: str
    frame: pd.DataFrame

    @property
    def stem(self) -> str:
        return "flight"


def constants(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those attributes that could be a column."""
    return {
        str(name): value
        for name, value in attributes.items()
        if isinstance(value, str | int | float | datetime | np.generic) and name not in _NOT_OF_THE_FLIGHT
    }


def of_one_flight(attributes: Mapping[Any, Any], headers: Sequence[str]) -> dict[str, Any]:
    """A table's `attrs` hold for all its rows if they name a flight, as those of pycontrails do. Columns come first."""
    found = constants(attributes) if _NAMING_A_FLIGHT & set(attributes) else {}
    return {name: value for name, value in found.items() if name not in headers}


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name, or holds times, is data."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(levels) if levels else frame


def cells_at(frame: pd.DataFrame, position: int) -> pa.Array:
    """Shapes become well-known binary, as GeoParquet holds them."""
    values = frame.iloc[:, position]
    if values.dtype.name in ("object", "geometry"):
        objects = values.to_numpy(object, na_value=None)
        if (is_shape := shapely.is_geometry(objects)).any():
            return pa.array(shapely.to_wkb(pd.Series(objects).where(is_shape, None).to_numpy()), pa.binary())
        return cells_from(objects.tolist(), as_text=False)
    cells = pa.array(values)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return cells.cast(pa.string()) if pa.types.is_large_string(cells.type) else cells


def read_netcdf(member: Member) -> pd.DataFrame:
    """A NetCDF file whose variables all lie along one dimension, as `contrail export` writes a table."""
    import netCDF4
    import xarray as xr

    name, content = ("packed", member.stream.read()) if member.packed else (member.stream.name, None)
    with blaming(member.name), netCDF4.Dataset(name, memory=content) as file:
        if len(file.dimensions) != 1:
            raise WrongKindError(member.name, "is a grid, not a table.", "Give a CSV, Parquet or JSON table.")
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file))
        cells = {str(name): values.to_numpy() for name, values in dataset.variables.items() if values.ndim}
    frame = pd.DataFrame({name: it.astype(object) if it.dtype.kind in "TU" else it for name, it in cells.items()})
    frame.attrs = dict(dataset.attrs)
    return frame


class GivenTables(NamedTuple):
    paths: list[str]
    frames: list[NamedFrame]

    @property
    def name(self) -> str:
        """What a message calls them."""
        return name_files([*self.paths, *(frame.name for frame in self.frames)])


def sort_inputs(given: Any) -> GivenTables:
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
    return GivenTables(paths, frames)


def _as_frame(item: Any, number: int) -> pd.DataFrame:
    if isinstance(item, pd.DataFrame):
        return _from_geopandas(item) if is_from(item, "geopandas") else item
    if is_from(item, "pycontrails.core.vector"):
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
