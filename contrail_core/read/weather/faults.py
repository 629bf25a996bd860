"""Find what is within a field's possible range and still cannot be weather. Fields are in SI units, on AXES."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import iso
from contrail_core.base.ledger import Ledger

_SUBJECTS = {"u": "eastward wind", "v": "northward wind", "t": "temperature", "q": "humidity", "r": "humidity"}
_FEWEST_NODES = 9  # fewer may be equal by chance
_VARIED = {"u": 0.5, "v": 0.5, "t": 0.5, "q": 1e-6, "r": 0.01}
_LEAST_JUMP = {"u": (12.0, "m/s"), "v": (12.0, "m/s"), "t": (8.0, "K")}
_JUMP_OVER_ADJOINING = 4.0
_OVERFLOW_SHARE = 0.8  # of a field's range; the flank of a jet on a grid of 2.5 degrees takes up to half
_SEAM_SHARE, _SHORTEST_SEAM = 0.75, 16  # of a line across the grid, and its nodes
_MOIST_FROM_HPA = 200.0  # the stratosphere above may really be that dry
# For each humidity: what no troposphere stays under, the factor of the one likely slip, and that slip.
_TOO_DRY = {
    "r": (0.015, 100, "relative humidity is given in per cent but never passes 1.5, so it is read as a fraction"),
    "q": (5e-6, 1000, "specific humidity never passes 0.005 g/kg, so it is read as kg/kg and not as g/kg"),
}


def mend(source: str, name: str, field: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    """Correct what has only one reading, blank the steps that are damaged, and refuse what cannot be trusted at all."""
    if name in _SUBJECTS:
        field = _without_constant_steps(name, field, ledger)
    if name in _LEAST_JUMP:
        _refuse_jumps(source, name, field)
    return _moistened(name, field, ledger) if name in _TOO_DRY else field


def refuse_constant_wind(source: str, fields: Mapping[str, xr.DataArray]) -> None:
    """Beside fields that vary as weather does. A uniform atmosphere is an experiment, and is used."""
    for name in ("u", "v"):
        if not (_spread(fields[name]) != 0).any() and any(map(_is_irregular, fields.values())):
            cure = 'Download it again. If it is meant so, give the file the attribute simulated = "true".'
            raise InputError(source, f"has the same {_SUBJECTS[name]} everywhere, which real weather never has.", cure)


def _is_irregular(field: xr.DataArray) -> bool:
    """More than the sum of a profile along each axis."""
    values = field.to_numpy()[0]
    return bool((np.abs(np.diff(np.diff(values), axis=1)) > 1e-4 * np.abs(values[:, 1:, 1:]) + 1e-9).mean() > 0.1)


def _spread(field: xr.DataArray) -> xr.DataArray:
    """Over the area. NaN where that is too small to tell."""
    spread = field.reduce(np.fmax.reduce, ["lat", "lon"]) - field.reduce(np.fmin.reduce, ["lat", "lon"])
    return spread.where(field.sizes["lat"] * field.sizes["lon"] >= _FEWEST_NODES)


def _without_constant_steps(name: str, field: xr.DataArray, ledger: Ledger) -> xr.DataArray:
    """A failed download or merge leaves one value all over a step, most often zero."""
    spread = _spread(field)
    damaged = (spread == 0) & (spread > _VARIED[name]).any("time")
    if name in _TOO_DRY:
        damaged = (damaged | (field.reduce(np.fmax.reduce, ["lat", "lon"]) <= 0)).all("pressure_hpa")
    if not damaged.any():
        return field
    times = _name_times(field, [step.any() for step in damaged.to_numpy()])
    ledger.warn(
        f"The weather's {_SUBJECTS[name]} is constant over the whole area {times}; there it is taken as missing."
    )
    return field.where(~damaged)


def _refuse_jumps(source: str, name: str, field: xr.DataArray) -> None:
    """Steps without a jump may be shifted as a whole, so none is kept."""
    least, unit = _LEAST_JUMP[name]
    by_time = [np.append(*(_jumps(one, least) for one in (step, step.swapaxes(1, 2)))) for step in field.to_numpy()]
    if (jumps := np.concatenate(by_time)).size > 2:
        raise InputError(
            source,
            f"its {_SUBJECTS[name]} jumps by up to {jumps.max():.0f} {unit} between neighbouring points, in "
            f"{jumps.size:,} places {_name_times(field, [one.size > 0 for one in by_time])}.",
            "Packed integers overflow like this when files are merged under one file's scale_factor, and areas that "
            "do not belong together meet like this. Give the files as they were downloaded, or merge them with "
            "drop_encoding().",
        )


def _jumps(values: np.ndarray, least: float) -> np.ndarray:
    """Steps along the last axis that dwarf those around them, and span the field's range or cut right across it."""
    steps = np.abs(np.diff(values))
    if values.shape[-1] < 4 or not (is_large := steps > least).any():
        return np.empty(0)
    level, row, column = np.nonzero(is_large)
    last = steps.shape[-1] - 1
    before, after = np.abs(column - 1), last - np.abs(last - column - 1)  # mirrored at the edges
    large, adjoining = steps[level, row, column], np.fmax(steps[level, row, before], steps[level, row, after])
    stands_out = large > _JUMP_OVER_ADJOINING * np.fmax(adjoining, 2 * np.nanmedian(steps))
    line = level * steps.shape[-1] + column
    is_seam = np.bincount(line, stands_out)[line] >= max(_SEAM_SHARE * values.shape[1], _SHORTEST_SEAM)
    return large[stands_out & (is_seam | (large > _OVERFLOW_SHARE * (np.nanmax(values) - np.nanmin(values))))]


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


def _name_times(field: xr.DataArray, chosen: np.ndarray | list[bool]) -> str:
    times = field["time"].to_numpy()[np.asarray(chosen)]
    return f"at {iso(times[0])}" + (f" and {len(times) - 1} more time step(s)" if len(times) > 1 else "")
