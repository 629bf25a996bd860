"""Read the weather and the traffic around what was seen, and refuse them if they cannot explain any of it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window
from contrail_core.ledger import Ledger
from contrail_core.runs.request import formation_extent
from contrail_core.settings import Settings
from contrail_core.sources.paths import name_files
from contrail_core.sources.traffic import read_traffic
from contrail_core.sources.weather import read_weather

_WEATHER_CELL_KM = 110


def read_surroundings(
    weather_paths: Sequence[str],
    traffic_paths: Sequence[str],
    seen: Window,
    box: Box,
    settings: Settings,
    ledger: Ledger,
) -> tuple[xr.Dataset, pd.DataFrame]:
    window, upwind = formation_extent(seen, box, settings)
    weather = read_weather(weather_paths, settings, ledger, window, upwind)
    west, east, south, north = (float(value) for name in ("lon", "lat") for value in weather[name][[0, -1]])
    has_window, has_box = Window.around(weather.time.values), Box.from_width(west, east - west, south, north)
    if not (has_window.overlaps(seen) and has_box.overlaps(box)):
        cause = f"covers {has_window} and {has_box} nearby, but weather is needed for {seen} and {box}."
        raise InputError(name_files(weather_paths), cause, "Give weather for the time and place of the imagery.")
    if (
        not has_box.widened(_WEATHER_CELL_KM)
        .contains(np.array([box.west, box.east]), np.array([box.south, box.north]))
        .all()
    ):
        ledger.warn(f"The weather covers only part of {box}; contrails outside it get no flight.")
    return weather, read_traffic(traffic_paths, settings, ledger, window, upwind)


def require_within(window: Window, kind: str, paths: Sequence[str], times: pd.DatetimeIndex) -> None:
    """A day reads beyond its edges, so its neighbours' files alone would pass for its own."""
    if window.end - window.start >= pd.Timedelta(days=1) and not ((times > window.start) & (times < window.end)).any():
        cause = f"covers {Window.around(times)} nearby, but {kind} is needed for {window}."
        raise InputError(name_files(paths), cause, f"Give {kind} of that day, or wait until its provider has it.")


def is_simulated(*inputs: xr.Dataset | pd.DataFrame) -> bool:
    return any(it.attrs.get("simulated") for it in inputs)
