"""Weather from files or datasets to one loaded Dataset."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.archives import report_others
from contrail_core.read.paths import (
    DamagedError,
    WrongKindError,
    expand,
    fingerprint,
    known_spans,
    name_given,
    says_simulated,
    sort_given,
)
from contrail_core.read.weather.assembly import (
    Nodes,
    all_nodes,
    assemble_on,
    box_of,
    bracket,
    bracket_longitudes,
    sample_times,
)
from contrail_core.read.weather.fallbacks import complete, hold_in_time, widen_single_level
from contrail_core.read.weather.faults import mend, refuse_constant_wind
from contrail_core.read.weather.layout import (
    AXES,
    Piece,
    as_times,
    find_axis,
    find_model_layers,
    find_pieces,
    find_radiation,
)
from contrail_core.read.weather.names import least_final
from contrail_core.read.weather.opening import as_dataset, open_datasets
from contrail_core.read.weather.radiation import load_radiation, warn_of_unusable

_CRUISE_HPA = (150, 350)
_BUSIEST_HPA = (200, 300)  # flight levels 300 to 390
_BYTES_PER_NODE = 6 * 4
_DOWNLOAD_CURE = (
    "Download ERA5 on pressure levels from 100 to 500 hPa, with u_component_of_wind and v_component_of_wind."
)
_LAYERS_CURE = (
    "Download the same weather on pressure levels: MERRA-2's collections that end in Np, or ERA5's pressure levels."
)
_PRELIMINARY_NOTE = "The weather is preliminary ERA5T, which ECMWF replaces after about three months."
_NEAR_S = 86_400
_NODES_INSPECTED = 30_000_000
_UNITS = {
    "u_m_s": "m s-1",
    "v_m_s": "m s-1",
    "omega_pa_s": "Pa s-1",
    "temperature_k": "K",
    "specific_humidity_kg_kg": "kg kg-1",
    "height_m": "m",
    "outgoing_longwave_w_m2": "W m-2",
    "toa_albedo": "1",
}


@dataclass
class _Opened:
    source: str
    datasets: list[xr.Dataset] = field(default_factory=list)
    pieces: dict[str, list[Piece]] = field(default_factory=dict)
    radiation: dict[str, list[Piece]] = field(default_factory=dict)

    def add(self, source: str, dataset: xr.Dataset, settings: Settings, ledger: Ledger) -> None:
        # What an earlier reading made up is made up, and warned of, again.
        dataset = dataset.drop_vars(np.ravel(dataset.attrs.get("fallbacks", [])), errors="ignore")
        self.datasets.append(dataset)
        for piece in find_pieces(source, dataset, settings.weather, ledger):
            self.pieces.setdefault(piece.name, []).append(piece)
        try:
            for piece in find_radiation(source, dataset, settings.weather, ledger):
                self.radiation.setdefault(piece.name, []).append(piece)
        except InputError as error:
            warn_of_unusable(error, ledger)

    def span(self, source: str) -> Window | None:
        pieces = chain(*self.pieces.values(), *self.radiation.values())
        times = [np.ravel(piece.values["time"]) for piece in pieces if piece.source == source]
        return Window.around(np.concatenate(times)) if times else None

    @property
    def variables(self) -> list[str]:
        return sorted({str(name) for dataset in self.datasets for name in dataset.data_vars})

    @property
    def simulated(self) -> bool:
        return any(says_simulated(dataset.attrs) for dataset in self.datasets)

    def weather_source(self, times: np.ndarray) -> str:
        """The least final source of the wind at these times."""
        used = (piece.weather_sources[np.isin(np.ravel(piece.values["time"]), times)] for piece in self.pieces["u"])
        return least_final({str(source) for sources in used for source in sources})


def read_weather(
    paths: Any, settings: Settings, ledger: Ledger, window: Window | None = None, box: Box | None = None
) -> xr.Dataset:
    """Six float32 variables on (time, pressure_hpa, lat, lon), all ascending, cropped to the bracketing nodes.

    `paths` is a path, an xarray Dataset or a pycontrails MetDataset, or a list of them. Only what is kept is loaded.
    Where radiation is given, `outgoing_longwave_w_m2` and `toa_albedo` come with it, on (time, lat, lon).
    The attribute `weather_source` is "era5", "era5t", "gfs" or "".
    """
    with ExitStack() as stack:
        opened = _open(paths, settings, ledger, stack, window)
        nodes = _choose_nodes(opened.source, _check_usable(opened), settings, ledger, window, box)
        _check_size(opened.source, nodes, settings)
        weather = _load(opened, nodes, settings, ledger)
    weather = widen_single_level(weather, ledger)
    weather = hold_in_time(weather, window, settings.weather, ledger)
    for name, variable in weather.data_vars.items():
        variable.variable.data = np.ascontiguousarray(variable.data)
        variable.attrs["units"] = _UNITS[str(name)]
    return weather.assign_attrs(simulated=True) if opened.simulated else weather


def describe_weather(path: str, settings: Settings, ledger: Ledger) -> dict[str, Any]:
    """What a file holds, and under `problem` why a run could not use it alone. Its values are checked as a run's."""
    with ExitStack() as stack:
        opened = _open(path, settings, ledger, stack)
        description = _describe_axes(opened) | {"variables": opened.variables, "simulated": opened.simulated}
        if opened.radiation:
            ledger.note("It holds top-of-atmosphere radiation, which warming uses when it is given with the wind.")
        try:
            offered = _check_usable(opened)
            nodes = _choose_nodes(path, offered, settings, ledger, None, None)
            sample = sample_times(nodes, _NODES_INSPECTED)
            if (count := len(sample["time"])) < (steps := len(nodes["time"])):
                checked = f"The values of {count} of its {steps:,} time steps were checked"
                ledger.note(f"{checked}; a run checks all that it reads.")
            weather = _load(opened, sample, settings, ledger)
        except DamagedError:
            raise
        except InputError as error:
            return description | {"problem": f"{error.cause} {error.cure}"}
    if len(offered["time"]) == 1:
        hold_in_time(weather.isel(time=[0]), None, settings.weather, ledger)
    source = opened.weather_source(offered["time"])
    return description | {"fallbacks": weather.attrs["fallbacks"], "weather_source": source}


def _open(given: Any, settings: Settings, ledger: Ledger, stack: ExitStack, window: Window | None = None) -> _Opened:
    """Files that an earlier reading found to lie far from the window stay shut, if others lie near it."""
    opened, (paths, objects) = _Opened(name_given(given)), sort_given(given)
    for source, item in objects.items():
        opened.add(source, as_dataset(source, item), settings, ledger)
    files, others = expand(paths), []
    spans = known_spans(fingerprint(files), "weather") if window and files[1:] else {}
    near = window and window.widened(_NEAR_S, _NEAR_S)
    far = {file for file, span in spans.items() if near and not span.overlaps(near)}
    for file in (file for file in files if file not in far or len(far) == len(spans)):
        try:
            datasets = open_datasets(file, settings.limits, stack)
        except WrongKindError as error:
            if file in paths:
                raise
            others.append(error)
            continue
        for dataset in datasets:
            opened.add(file, dataset, settings, ledger)
        if span := opened.span(file):
            spans[file] = span
    if files:
        report_others(name_given(paths), len(others) < len(files), others, ledger)
    return opened


def _check_usable(opened: _Opened) -> Nodes:
    """The nodes of the wind."""
    if missing := [name for key, name in (("u", "eastward"), ("v", "northward")) if key not in opened.pieces]:
        if axis := next(filter(None, map(find_model_layers, opened.datasets)), None):
            cause = f"has its wind on model layers (the axis {axis}), not on pressure levels."
            raise InputError(opened.source, cause, _LAYERS_CURE)
        held = ", ".join(opened.variables[:20]) or "no variable"
        cause = f"has no {' or '.join(missing)} wind on pressure levels. It holds: {held}."
        raise InputError(opened.source, cause, f"{_DOWNLOAD_CURE} If it has them by other names, rename them u and v.")
    nodes = all_nodes(opened.pieces["u"])
    levels = nodes["pressure_hpa"]
    if not ((levels >= _CRUISE_HPA[0]) & (levels <= _CRUISE_HPA[1])).any():
        kind = "is preliminary ERA5T and " if opened.weather_source(nodes["time"]) == "era5t" else ""
        cause = (
            f"{kind}has no cruise level: its levels run from {levels[-1]:g} to {levels[0]:g} hPa, "
            f"and levels between {_CRUISE_HPA[1]} and {_CRUISE_HPA[0]} hPa are needed."
        )
        raise InputError(opened.source, cause, f"{_DOWNLOAD_CURE} If it has such levels, correct their `units`.")
    if min(len(nodes["lat"]), len(nodes["lon"])) < 2:
        raise InputError(opened.source, f"covers no area: {box_of(nodes)}.", "Download a box around the region.")
    return nodes


def _choose_nodes(
    source: str, offered: Nodes, settings: Settings, ledger: Ledger, window: Window | None, box: Box | None
) -> Nodes:
    times, covered = offered["time"], box_of(offered)
    hold_s = settings.weather.single_step_hold_s if len(times) == 1 else 0
    span = Window.around(times[[0, -1]]).widened(hold_s, hold_s)
    if window and not window.overlaps(span):
        needed = f"{window}, {box}" if box else window
        cause = f"covers {iso(times[0])} to {iso(times[-1])}, {covered}, but what is needed is {needed}."
        raise InputError(source, cause, "Give weather for that time and place.")
    if box and not box.overlaps(covered):
        raise InputError(source, f"covers {covered}, but what is needed is {box}.", "Give weather for that place.")
    levels = bracket(offered["pressure_hpa"], settings.weather.top_hpa, settings.weather.bottom_hpa)
    nodes = offered | {"pressure_hpa": levels}
    if len(levels) > 1 and (levels[0] > _BUSIEST_HPA[0] or levels[-1] < _BUSIEST_HPA[1]):
        ledger.warn(f"The weather spans only {levels[-1]:g} to {levels[0]:g} hPa; flights outside leave no trace.")
    if window:
        nodes["time"] = bracket(times, window.start.to_datetime64(), window.end.to_datetime64())
        _check_not_in_hole(source, nodes["time"], window, settings)
    if box:
        nodes["lat"] = bracket(offered["lat"], box.south, box.north)
        nodes["lon"] = bracket_longitudes(offered["lon"], box.west, box.width_deg)
        edges = np.meshgrid(box.west + np.linspace(0, box.width_deg, 9), [box.south, box.north])
        if not covered.widened(1).contains(*edges).all():
            ledger.note(f"The weather covers {covered}; traces end at its edge.")
    return nodes


def _check_size(source: str, nodes: Nodes, settings: Settings) -> None:
    size_gb = np.prod([float(len(nodes[axis])) for axis in AXES]) * _BYTES_PER_NODE / 1e9
    if size_gb > settings.weather.max_size_gb:
        cause = f"would take {size_gb:,.1f} GB of memory, and the limit is {settings.weather.max_size_gb:g} GB."
        raise InputError(source, cause, "Choose a smaller window or region, or raise weather.max_size_gb.")


def _check_not_in_hole(source: str, times: np.ndarray, window: Window, settings: Settings) -> None:
    too_far_apart = len(times) == 2 and np.ptp(times) / np.timedelta64(1, "s") > settings.weather.max_gap_s
    if too_far_apart and times[0] < window.start and window.end < times[1]:
        cause = f"has no step between {iso(times[0])} and {iso(times[1])}, but what is needed is {window}."
        raise InputError(source, cause, "Give weather for that time, or raise weather.max_gap_s.")


def _load(opened: _Opened, nodes: Nodes, settings: Settings, ledger: Ledger) -> xr.Dataset:
    weather = complete(_load_fields(opened, nodes, ledger), settings.weather, ledger)
    times = weather["time"].to_numpy()
    if (source := opened.weather_source(times)) == "era5t":
        ledger.note(_PRELIMINARY_NOTE)
    radiation = load_radiation(opened.radiation, nodes | {"time": times}, ledger)
    return weather.assign(radiation).assign_attrs(weather_source=source)


def _load_fields(opened: _Opened, nodes: Nodes, ledger: Ledger) -> dict[str, xr.DataArray]:
    """Each variable on the wind's nodes, without the times and levels at which there is no wind at all."""

    def load(name: str) -> xr.DataArray:
        return mend(opened.source, name, assemble_on(opened.pieces[name], nodes, ledger), ledger)

    fields = {"u": load("u"), "v": load("v")}
    known = fields["u"].notnull() & fields["v"].notnull()
    kept = {axis: known.any([other for other in AXES if other != axis]).to_numpy() for axis in AXES[:2]}
    if not known.any():
        raise InputError(opened.source, "has only missing values for the wind that is needed.", "Download it again.")
    if not all(present.all() for present in kept.values()):
        ledger.warn("The weather has times or levels without any wind; they are left out.")
        for time in pd.DatetimeIndex(nodes["time"][~kept["time"]]):
            ledger.gap("weather", time, time, "this step has no usable wind.")
        fields, known = {name: wind.isel(kept) for name, wind in fields.items()}, known.isel(kept)
        nodes = nodes | {axis: nodes[axis][present] for axis, present in kept.items()}
    if not known.all():
        ledger.warn(f"The wind is missing at {1 - known.mean().item():.1%} of the weather's nodes; traces end there.")
    for name in ("w", "t", "q", "r", "z", "height"):
        if name in opened.pieces and not (name == "r" and "q" in fields and fields["q"].notnull().all()):
            fields[name] = load(name)
    if not opened.simulated:
        refuse_constant_wind(opened.source, fields)
    return fields


def _describe_axes(opened: _Opened) -> dict[str, Any]:
    def nodes(axis: str) -> np.ndarray:
        found = [dataset[name] for dataset in opened.datasets if (name := find_axis(dataset, axis))]
        values = [as_times(opened.source, one) if axis == "time" else np.ravel(one) for one in found]
        return np.unique(np.concatenate(values)) if found else np.array([])

    if opened.pieces:
        offered = all_nodes([piece for pieces in opened.pieces.values() for piece in pieces])
        times, box, levels = offered["time"], box_of(offered), offered["pressure_hpa"].tolist()
    elif len(nodes("lon")) and len(nodes("lat")) and len(nodes("time")):
        times, levels = nodes("time"), []
        box = Box.around(*np.meshgrid(nodes("lon"), nodes("lat")[[0, -1]]))
    else:
        raise WrongKindError(opened.source, "has no axes of time, latitude and longitude.", _DOWNLOAD_CURE)
    extent = {"start": iso(times[0]), "end": iso(times[-1]), "bbox": list(box.bounds)}
    return extent | {"time_steps": len(times), "levels_hpa": levels}
