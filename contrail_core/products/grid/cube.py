"""The distances flown, watched and with a contrail, as a CF dataset on (time, flight_level, latitude, longitude)."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL, standard_pressure_hpa
from contrail_core.base.geometry.extent import Box
from contrail_core.base.progress import with_progress
from contrail_core.products.climatology.cells import MapCells
from contrail_core.products.grid.cells import (
    CELL_DEG,
    FORECAST_LEVELS,
    LEVELS_APART,
    cell_centres,
    hours_of,
    nearest_level,
    stretches_by_hour,
    sum_by_cell,
)
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor
from contrail_core.store.export import TIME_ATTRIBUTES, append_to_netcdf, exporting, exporting_folder
from contrail_core.store.provenance import provenance, without_paths
from contrail_core.store.stretches import DISTANCES

_DIMENSIONS = ("time", "flight_level", "latitude", "longitude")
_MEANINGS = {
    "flown_km": "distance flown in view",
    "watched_km": "distance that could have been found either contrail or clear",
    "contrail_km": "watched distance that left an observed contrail",
    "edge_km": "further distance with a contrail, where none could have been found clear",
}
_READING = (
    "A cell holds the flying within 30 minutes, 500 ft and 0.125 degrees of its centre. It was seen clear where "
    "watched_km is above 0 and contrail_km is 0. Where watched_km is 0 it was not watched, and the contrail share, "
    "contrail_km / watched_km, is missing. Hours that were not run are absent."
)
_TIME_ENCODING = {"units": "hours since 1970-01-01", "dtype": "int32"}
_STRETCH_REACH_KM = 30  # more than is flown in a minute


@dataclass(frozen=True)
class Cube:
    """The axes and attributes of a store's grid, whose values are worked out an hour at a time."""

    scope: Scope
    hours: pd.DatetimeIndex
    levels: np.ndarray
    cells: MapCells
    attributes: dict[str, str]
    pressure_levels: bool  # whether the vertical dimension is `level`, without which pycontrails opens no grid

    @classmethod
    def of(cls, scope: Scope, pressure_levels: bool = False) -> Self:
        runs = scope.observed_runs()
        boxes, levels = [run.box for run in runs], [FORECAST_LEVELS[0], FORECAST_LEVELS[-1]]
        for run in runs:
            if len(places := run.coded_stretches(["longitude", "latitude", "flight_level"])):
                # Every hundredth degree is enough, and far quicker to sort.
                lon, lat = places["longitude"].round(2).unique(), places["latitude"].agg(["min", "max"])
                boxes.append(Box.around(*np.meshgrid(lon, lat)).widened(_STRETCH_REACH_KM))
                levels += nearest_level(places["flight_level"].agg(["min", "max"])).tolist()
        half = CELL_DEG / 2
        moved = [Box.from_width(it.west + half, it.width_deg, it.south + half, it.north + half) for it in boxes]
        cells = MapCells.covering(moved, CELL_DEG)
        cells = replace(cells, west=cells.west - half, south=cells.south - half)
        remarks = [_READING, *describe_poor(scope.poor), *describe_lacking(scope.lacking_days())]
        attributes = provenance("Distance flown, watched and with an observed contrail", runs)
        attributes["comment"] = without_paths("\n".join(remarks), [run.record for run in runs])
        all_levels = np.arange(min(levels), max(levels) + 1, LEVELS_APART)
        return cls(scope, hours_of(scope), all_levels, cells, attributes, pressure_levels)

    def load(self) -> xr.Dataset:
        values = np.empty((len(_MEANINGS), len(self.hours), len(self.levels), *self.cells.shape), "f4")
        for number, of_hour in enumerate(self._values_by_hour()):
            values[:, number] = of_hour
        return self._dataset(self.hours, values)

    def write_netcdf(self, path: str | os.PathLike[str]) -> None:
        def datasets() -> Iterator[xr.Dataset]:
            for number, values in enumerate(self._values_by_hour()):
                dataset = self._dataset(self.hours[[number]], values[:, None])
                for variable in dataset.data_vars.values():
                    # Most values are 0, which compress better and faster unshuffled.
                    variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": variable.shape}
                yield dataset

        with exporting(path) as scratch:
            append_to_netcdf(datasets(), scratch, "time")

    def write_zarr(self, path: str | os.PathLike[str]) -> None:
        """In Zarr's format 2, which older readers open too. Only an earlier grid is replaced."""
        folder = Path(path)
        if folder.exists() and not (folder / "watched_km").is_dir() and (folder.is_file() or any(folder.iterdir())):
            raise InputError(path, "exists, and is not a grid that could be replaced.", "Choose another name.")
        shape = (len(_MEANINGS), len(self.hours), len(self.levels), *self.cells.shape)
        outline = self._dataset(self.hours, dask.array.zeros(shape, chunks=(1, 1, -1, -1, -1), dtype="f4"))
        with exporting_folder(path) as new:
            outline.to_zarr(new, zarr_format=2, compute=False)
            # Without a fill value, Zarr's format 2 leaves a chunk that was not written undefined.
            arrays = [zarr.open_array(new / name).with_config({"write_empty_chunks": True}) for name in _MEANINGS]
            for number, values in enumerate(self._values_by_hour()):
                for array, of_hour in zip(arrays, values, strict=True):
                    array[number] = of_hour

    def _values_by_hour(self) -> Iterator[np.ndarray]:
        """Each is (variable, level, latitude, longitude)."""
        for _, stretches in with_progress(stretches_by_hour(self.scope, self.hours), len(self.hours), "Gridding hours"):
            sums = sum_by_cell(stretches)
            longitude, latitude, level = cell_centres(sums.index).to_numpy().T
            # The end of a climb may be extrapolated past the highest level.
            layer = self.levels.searchsorted(level).clip(max=len(self.levels) - 1)
            place = layer * self.cells.size + self.cells.index(longitude, latitude)
            values = np.zeros((len(DISTANCES), len(self.levels) * self.cells.size), "f4")
            for variable, name in zip(values, DISTANCES, strict=True):
                np.add.at(variable, place, sums[name].to_numpy("f4"))
            yield values.reshape(len(DISTANCES), len(self.levels), *self.cells.shape)

    def _dataset(self, hours: pd.DatetimeIndex, values: Any) -> xr.Dataset:
        def variable(dimensions: Any, data: Any, **attributes: str) -> xr.Variable:
            return xr.Variable(dimensions, data, attributes, {"_FillValue": None})

        level = {"standard_name": "barometric_altitude", "long_name": "flight level", "units": "100 ft"}
        pressure = {"standard_name": "air_pressure", "long_name": "pressure of the flight level", "units": "hPa"}
        coordinates = {
            "time": xr.Variable(
                "time", hours, {"standard_name": "time", "axis": "T"} | TIME_ATTRIBUTES, _TIME_ENCODING
            ),
            "flight_level": variable("flight_level", self.levels.astype("i4"), **level, positive="up"),
            "level": variable("flight_level", standard_pressure_hpa(self.levels * METRES_PER_FLIGHT_LEVEL), **pressure),
            "latitude": variable("latitude", self.cells.lat, standard_name="latitude", units="degrees_north", axis="Y"),
            "longitude": variable(
                "longitude", self.cells.lon, standard_name="longitude", units="degrees_east", axis="X"
            ),
        }
        variables = {
            name: variable(_DIMENSIONS, data, long_name=meaning, units="km")
            for (name, meaning), data in zip(_MEANINGS.items(), values, strict=True)
        }
        vertical = "level" if self.pressure_levels else "flight_level"
        coordinates[vertical].attrs["axis"] = "Z"
        return xr.Dataset(variables, coordinates, self.attributes).swap_dims(flight_level=vertical)
