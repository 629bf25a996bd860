"""Tables that are already in memory, or in a NetCDF file, as columns of cells."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from contrail_core.base.errors import InputError
from contrail_core.read.archives import Member
from contrail_core.read.paths import WrongKindError
from contrail_core.read.tables.records import cells_from

NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_NAMING_A_FLIGHT = {"flight_id", "icao24", "callsign", "aircraft_type"}
_NOT_OF_THE_FLIGHT = ("crs", "simulated")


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


def cells_of_series(values: pd.Series) -> pa.Array:
    """Shapes become well-known binary, as GeoParquet holds them."""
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

    try:
        name, content = ("packed", member.stream.read()) if member.packed else (member.stream.name, None)
        with netCDF4.Dataset(name, memory=content) as file:
            if len(file.dimensions) != 1:
                raise WrongKindError(member.name, "is a grid, not a table.", "Give a CSV, Parquet or JSON table.")
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file))
            cells = {str(name): values.to_numpy() for name, values in dataset.variables.items() if values.ndim}
    except (OSError, ValueError) as error:
        raise InputError(member.name, f"is cut off or damaged ({error}).", "Download or copy it again.") from error
    frame = pd.DataFrame({name: it.astype(object) if it.dtype.kind in "TU" else it for name, it in cells.items()})
    frame.attrs = dict(dataset.attrs)
    return frame
