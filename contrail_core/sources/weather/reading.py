"""Weather from files to one loaded Dataset."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window, iso
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.members import report_others
from contrail_core.sources.paths import WrongKindError, expand, name_files
from contrail_core.sources.weather.assembly import Nodes, all_nodes, assemble, box_of, bracket, bracket_longitudes
from contrail_core.sources.weather.fallbacks import complete, hold_in_time, widen_single_level
from contrail_core.sources.weather.layout import AXES, Piece, as_times, find_axis, find_pieces
from contrail_core.sources.weather.opening import open_datasets

_CRUISE_HPA = (150, 350)
_BUSIEST_HPA = (200, 300)  # flight levels 300 to 390
_BYTES_PER_NODE = 6 * 4
_DOWNLOAD_CURE = (
    "Download ERA5 on pressure levels from 100 to 500 hPa, with u_component_of_wind and v_component_of_wind."
)


@dataclass
class _Opened:
    source: str
    datasets: list[xr.Dataset] = field(default_factory=list)
    pieces: dict[str, list[Piece]] = field(default_factory=dict)

    @property
    def variables(self) -> list[str]:
        return sorted({str(name) for dataset in self.datasets for name in dataset.data_vars})

    @property
    def simulated(self) -> bool:
        return any(str(dataset.attrs.get("simulated")).lower() == "true" for dataset in self.datasets)


def read_weather(
    paths: Sequence[str], settings: Settings, ledger: Ledger, window: Window | None = None, box: Box | None = None
) -> xr.Dataset:
    """Six float32 variables on (time, pressure_hpa, lat, lon), all ascending, cropped to the bracketing nodes."""
    with ExitStack() as stack:
        opened = _open(paths, settings, ledger, stack)
        offered = _check_usable(opened)
        nodes = _choose_nodes(opened.source, offered, settings, ledger, window, box)
        fields = _load(opened, nodes, ledger)
    weather = widen_single_level(complete(fields, settings.weather, ledger), ledger)
    weather = hold_in_time(weather, weather.sizes["time"] == 1, window, settings.weather, ledger)
    for variable in weather.data_vars.values():
        variable.variable.data = np.ascontiguousarray(variable.data)
    return weather.assign_attrs(simulated=True) if opened.simulated else weather


def describe_weather(path: str, settings: Settings, ledger: Ledger) -> dict[str, Any]:
    """What a file holds, and under `problem` why a run could not use it alone. Loads one corner of one step."""
    with ExitStack() as stack:
        opened = _open([path], settings, ledger, stack)
        description = _describe_axes(opened) | {"variables": opened.variables, "simulated": opened.simulated}
        try:
            offered = _check_usable(opened)
            nodes = _choose_nodes(path, offered, settings, ledger, None, None, check_size=False)
            corner = nodes | {"time": nodes["time"][:1], "lat": nodes["lat"][:50], "lon": nodes["lon"][:50]}
            weather = complete(_load(opened, corner, ledger), settings.weather, ledger)
        except InputError as error:
            if "cut off" in error.cause:
                raise
            return description | {"problem": f"{error.cause} {error.cure}"}
    if len(offered["time"]) == 1:
        hold_in_time(weather, True, None, settings.weather, ledger)
    return description | {"fallbacks": weather.attrs["fallbacks"]}


def _open(paths: Sequence[str], settings: Settings, ledger: Ledger, stack: ExitStack) -> _Opened:
    opened, seen = _Opened(name_files(paths)), set()
    for path in map(str, paths):
        files, others = expand([path]), []
        for file in (file for file in files if file not in seen):
            seen.add(file)
            try:
                datasets = open_datasets(file, settings.limits, stack)
            except WrongKindError as error:
                others.append(error)
                continue
            opened.datasets += datasets
            for dataset in datasets:
                for piece in find_pieces(file, dataset, settings.weather, ledger):
                    opened.pieces.setdefault(piece.name, []).append(piece)
        report_others(path, len(others) < len(files), others, ledger)
    return opened


def _check_usable(opened: _Opened) -> Nodes:
    """The nodes of the wind."""
    if missing := [name for key, name in (("u", "eastward"), ("v", "northward")) if key not in opened.pieces]:
        held = ", ".join(opened.variables[:20]) or "no variable"
        cause = f"has no {' or '.join(missing)} wind on pressure levels. It holds: {held}."
        raise InputError(opened.source, cause, _DOWNLOAD_CURE)
    nodes = all_nodes(opened.pieces["u"])
    levels = nodes["pressure_hpa"]
    if not ((levels >= _CRUISE_HPA[0]) & (levels <= _CRUISE_HPA[1])).any():
        cause = (
            f"has no cruise level: its levels run from {levels[-1]:g} to {levels[0]:g} hPa, "
            f"and levels between {_CRUISE_HPA[1]} and {_CRUISE_HPA[0]} hPa are needed."
        )
        raise InputError(opened.source, cause, _DOWNLOAD_CURE)
    if min(len(nodes["lat"]), len(nodes["lon"])) < 2:
        raise InputError(opened.source, f"covers no area: {box_of(nodes)}.", "Download a box around the region.")
    return nodes


def _choose_nodes(
    source: str,
    offered: Nodes,
    settings: Settings,
    ledger: Ledger,
    window: Window | None,
    box: Box | None,
    check_size: bool = True,
) -> Nodes:
    times, covered = offered["time"], box_of(offered)
    hold_s = settings.weather.single_step_hold_s if len(times) == 1 else 0
    span = Window.around(times[[0, -1]]).widened(hold_s, hold_s)
    if (window and not window.overlaps(span)) or (box and not box.overlaps(covered)):
        needed = ", ".join(str(extent) for extent in (window, box) if extent)
        cause = f"covers {iso(times[0])} to {iso(times[-1])}, {covered}, but what is needed is {needed}."
        raise InputError(source, cause, "Give weather for that time and place.")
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
    size_gb = np.prod([float(len(nodes[axis])) for axis in AXES]) * _BYTES_PER_NODE / 1e9
    if check_size and size_gb > settings.weather.max_size_gb:
        cause = f"would take {size_gb:,.1f} GB of memory, and the limit is {settings.weather.max_size_gb:g} GB."
        raise InputError(source, cause, "Choose a smaller window or region, or raise weather.max_size_gb.")
    return nodes


def _check_not_in_hole(source: str, times: np.ndarray, window: Window, settings: Settings) -> None:
    too_far_apart = len(times) == 2 and np.ptp(times) / np.timedelta64(1, "s") > settings.weather.max_gap_s
    if too_far_apart and times[0] < window.start and window.end < times[1]:
        cause = f"has no step between {iso(times[0])} and {iso(times[1])}, but what is needed is {window}."
        raise InputError(source, cause, "Give weather for that time, or raise weather.max_gap_s.")


def _load(opened: _Opened, nodes: Nodes, ledger: Ledger) -> dict[str, xr.DataArray]:
    """Each variable on the wind's nodes, without the times and levels at which there is no wind at all."""
    fields = {name: _load_on(opened.pieces[name], nodes, ledger) for name in ("u", "v")}
    known = fields["u"].notnull() & fields["v"].notnull()
    kept = {axis: known.any([other for other in AXES if other != axis]).to_numpy() for axis in AXES[:2]}
    if not known.any():
        raise InputError(opened.source, "has only missing values for the wind that is needed.", "Download it again.")
    if not all(present.all() for present in kept.values()):
        ledger.warn("The weather has times or levels without any wind; they are left out.")
        fields, known = {name: wind.isel(kept) for name, wind in fields.items()}, known.isel(kept)
        nodes = nodes | {axis: nodes[axis][present] for axis, present in kept.items()}
    if not known.all():
        ledger.warn(f"The wind is missing at {1 - known.mean().item():.1%} of the weather's nodes; traces end there.")
    for name in ("w", "t", "q", "r", "z", "height"):
        if name in opened.pieces and not (name == "r" and "q" in fields and fields["q"].notnull().all()):
            fields[name] = _load_on(opened.pieces[name], nodes, ledger)
    return fields


def _load_on(pieces: Sequence[Piece], nodes: Nodes, ledger: Ledger) -> xr.DataArray:
    """A variable that has other nodes than the wind is interpolated onto the wind's."""
    offered = all_nodes(pieces)
    own = {axis: bracket(offered[axis], nodes[axis][0], nodes[axis][-1]) for axis in AXES[:3]}
    lon = bracket_longitudes(offered["lon"], nodes["lon"][0], nodes["lon"][-1] - nodes["lon"][0])
    own["lon"] = np.round(lon + 360 * np.round((nodes["lon"].mean() - lon.mean()) / 360), 4)
    differing = {axis: nodes[axis] for axis in AXES if len(own[axis]) > 1 and not np.isin(nodes[axis], own[axis]).all()}
    field = assemble(pieces, nodes | {axis: own[axis] for axis in differing}, ledger)
    if not differing:
        return field
    ledger.note(f"The weather's {pieces[0].values.name} is interpolated onto the nodes of the wind.")
    for axis, wanted in differing.items():
        field = field.interp({axis: wanted})
    return field.astype("f4")


def _describe_axes(opened: _Opened) -> dict[str, Any]:
    def nodes(axis: str) -> np.ndarray:
        found = [np.ravel(dataset[name]) for dataset in opened.datasets if (name := find_axis(dataset, axis))]
        return np.unique(np.concatenate(found)) if found else np.array([])

    if opened.pieces:
        offered = all_nodes([piece for pieces in opened.pieces.values() for piece in pieces])
        times, box, levels = offered["time"], box_of(offered), offered["pressure_hpa"].tolist()
    elif len(nodes("time")) and len(nodes("lon")) and len(nodes("lat")):
        times, levels = as_times(opened.source, nodes("time")), []
        box = Box.around(*np.meshgrid(nodes("lon"), nodes("lat")[[0, -1]]))
    else:
        raise WrongKindError(opened.source, "has no axes of time, latitude and longitude.", _DOWNLOAD_CURE)
    return {
        "start": iso(times[0]),
        "end": iso(times[-1]),
        "bbox": list(box.bounds),
        "time_steps": len(times),
        "levels_hpa": levels,
    }
