"""Find what is within a field's possible range and still cannot be weather. Fields are in SI units, on AXES."""

import numpy as np
import xarray as xr

from contrail_core.base.geometry.extent import iso
from contrail_core.base.ledger import Ledger

_FEWEST_NODES = 9  # fewer may be equal by chance
_VARIED_WIND_M_S = 0.5
# A jump is a step this large between neighbours, and several times the steps on either side of it.
_JUMPS = {"u": ("eastward wind", 12.0, "m/s"), "v": ("northward wind", 12.0, "m/s"), "t": ("temperature", 8.0, "K")}
_JUMP_OVER_ADJOINING = 4.0
_SURE_JUMP_FACTOR = 3.0  # a step this many times the least jump is one, whatever adjoins it
_MOIST_FROM_HPA = 200.0  # the stratosphere above may really be that dry
# For each humidity: what no troposphere stays under, the factor of the one likely slip, and that slip.
_TOO_DRY = {
    "r": (0.015, 100, "relative humidity is given in per cent but never passes 1.5, so it is read as a fraction"),
    "q": (5e-6, 1000, "specific humidity never passes 0.005 g/kg, so it is read as kg/kg and not as g/kg"),
}


def mend(name: str, field: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    """Correct what has only one reading, blank what is surely damaged, and warn of those and of the rest."""
    if name in ("u", "v"):
        field = _without_constant_wind(_JUMPS[name][0], field, ledger)
    if name in _JUMPS:
        _warn_of_jumps(name, field, ledger)
    return _moistened(name, field, ledger) if name in _TOO_DRY else field


def _without_constant_wind(subject: str, wind: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    """A failed download or merge leaves one value all over a step."""
    if wind.sizes["lat"] * wind.sizes["lon"] < _FEWEST_NODES:
        return wind
    spread = wind.reduce(np.fmax.reduce, ["lat", "lon"]) - wind.reduce(np.fmin.reduce, ["lat", "lon"])
    damaged = (spread == 0) & (spread > _VARIED_WIND_M_S).any("time")
    if damaged.any():
        times = _name_times(wind, damaged.any("pressure_hpa"))
        ledger.warn(f"The weather's {subject} is constant over the whole area {times}; there it is taken as missing.")
        return wind.where(~damaged)
    if (constant := (spread == 0).all("pressure_hpa")).any():
        times = _name_times(wind, constant)
        ledger.warn(f"The weather's {subject} is constant over the whole area {times}, which real wind never is.")
    return wind


def _warn_of_jumps(name: str, field: xr.DataArray, ledger: Ledger) -> None:
    subject, least, unit = _JUMPS[name]
    # An overflow jumps by the field's whole range, while the flank of a jet on a coarse grid takes a small part of it.
    least = np.clip((field.max() - field.min()).item() / 2, least, 2 * least)
    by_time = [
        np.concatenate([_jumps_along_rows(step, least), _jumps_along_rows(step.swapaxes(1, 2), least)])
        for step in field.to_numpy()
    ]
    if (jumps := np.concatenate(by_time)).size > 2:
        times = _name_times(field, [one.size > 0 for one in by_time])
        ledger.warn(
            f"The weather's {subject} jumps by up to {jumps.max():.0f} {unit} between neighbouring points, in "
            f"{jumps.size:,} places {times}, so results there are wrong. "
            "Packed integers overflow like this when files are merged under one file's scale_factor: "
            "give the files as they were downloaded, or merge them with drop_encoding()."
        )


def _jumps_along_rows(values: np.ndarray, least: float) -> np.ndarray:
    if values.shape[-1] < 4:
        return np.empty(0)
    steps = np.abs(np.diff(values))
    if not (is_large := steps > least).any():
        return np.empty(0)
    level, row, column = np.nonzero(is_large)
    last = steps.shape[-1] - 1
    before, after = np.abs(column - 1), last - np.abs(last - column - 1)  # mirrored at the edges
    large, adjoining = steps[level, row, column], np.fmax(steps[level, row, before], steps[level, row, after])
    return large[(large > _JUMP_OVER_ADJOINING * adjoining) | (large > _SURE_JUMP_FACTOR * least)]


def _moistened(name: str, humidity: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    ceiling, factor, finding = _TOO_DRY[name]
    moist = humidity.sel(pressure_hpa=slice(_MOIST_FROM_HPA, None))
    if not moist.size:
        return humidity
    largest = moist.reduce(np.fmax.reduce, ["pressure_hpa", "lat", "lon"])
    if not (slipped := (largest > 0) & (largest <= ceiling)).any():
        return humidity
    ledger.warn(f"The weather's {finding}.")
    return humidity.where(~slipped, humidity * np.float32(factor))


def _name_times(field: xr.DataArray, chosen: xr.DataArray | list[bool]) -> str:
    times = field["time"].to_numpy()[np.asarray(chosen)]
    return f"at {iso(times[0])}" + (f" and {len(times) - 1} more time step(s)" if len(times) > 1 else "")
