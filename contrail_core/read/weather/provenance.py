"""Which model the weather comes from, and from which of its runs."""

import re

import numpy as np
import xarray as xr

from contrail_core.read.weather.names import SOURCES

_TELLING_ATTRIBUTES = ("dataset", "title", "source", "Originating_or_generating_Center", "GRIB_centre")
_SOURCE_WORDS = {"era5t": r"\bera5t\b", "era5": r"\bera-?5\b", "gfs": r"\bgfs|kwbc|\(ncep\)"}


def weather_sources(dataset: xr.Dataset, time: xr.DataArray) -> np.ndarray:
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


def least_final(sources: set[str]) -> str:
    return next((source for source in SOURCES if source in sources), "")


def forecast_lead_s(array: xr.DataArray, time: xr.DataArray) -> np.ndarray:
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
