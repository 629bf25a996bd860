"""Radiation at the top of the atmosphere, as outgoing longwave flux and albedo on the wind's times and places."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import iso
from contrail_core.base.ledger import Ledger
from contrail_core.read.weather.assembly import Nodes, all_nodes, assemble_on
from contrail_core.read.weather.layout import Piece

_HOUR = np.timedelta64(3600, "s")
_LONGEST_STEP_H = 6
_LEAST_SUNLIGHT_W_M2 = 50.0  # in less, the ratio that makes an albedo is noise
_BRIGHT_W_M2 = 80.0  # from here on, an hour's mean and a moment within it differ by less than a half
_BLANK_SHARE = 0.05
_MEAN_ALBEDO = (0.03, 0.9)  # from a clear ocean to a storm's anvil
_MEAN_LONGWAVE_W_M2 = (80.0, 400.0)  # from that anvil to a desert at noon
_MINUTES_OF_AN_HOUR = (-25, -15, -5, 5, 15, 25)


def load_radiation(pieces: Mapping[str, Sequence[Piece]], nodes: Nodes, ledger: Ledger) -> dict[str, xr.DataArray]:
    """`outgoing_longwave_w_m2` and `toa_albedo` on (time, lat, lon), as far as they are given; albedo is NaN at night.

    A run can do without them, so radiation that cannot be right is left out: all of it, since what is wrong with one
    flux, such as the period of its sums, is seldom right in the other.
    """
    fields = {}
    for name, its_pieces in pieces.items():
        own = all_nodes(its_pieces)["time"]
        times = own[(np.abs(own[:, None] - nodes["time"]) < _LONGEST_STEP_H * _HOUR).any(axis=1)]
        if not len(times):
            continue
        try:
            field = assemble_on(its_pieces, nodes | {"time": times, "pressure_hpa": np.zeros(1)}, ledger)
            field = _as_flux_or_albedo(its_pieces[0], field.isel(pressure_hpa=0, drop=True))
        except InputError as error:
            warn_of_unusable(error, ledger)
            return {}
        if (field := _at_times(field, nodes["time"])).notnull().any():
            fields["outgoing_longwave_w_m2" if name == "longwave" else "toa_albedo"] = field
    return fields


def _as_flux_or_albedo(piece: Piece, field: xr.DataArray) -> xr.DataArray:
    """Refuses a field whose mean over the area, in any step, is none that the Earth has."""
    if piece.name == "longwave":
        quantity, (low, high), means = "longwave flux in W m-2", _MEAN_LONGWAVE_W_M2, field.mean(["lat", "lon"])
    else:
        sunlight = field.copy(data=_sunlight_w_m2(field)).where(field.notnull())
        reflected = {"absorbed": sunlight - field, "reflected": field, "albedo": field * sunlight}[piece.name]
        up, down = (flux.mean(["lat", "lon"]) for flux in (reflected, sunlight))
        # Sunlight that is absorbed or reflected at night counts too, as when the times are local.
        means = (up / down.clip(min=1)).where((down > _BRIGHT_W_M2) | (np.abs(up) > _BRIGHT_W_M2))
        # Zeros in a part of the area would hide in the mean.
        is_blank = (reflected > 0.99 * sunlight) & (sunlight > 2 * _BRIGHT_W_M2)
        means = means.where(is_blank.mean(["lat", "lon"]) < _BLANK_SHARE, 1)
        quantity, (low, high) = "albedo", _MEAN_ALBEDO
        if piece.name != "albedo":
            field = (reflected / sunlight.where(sunlight >= _LEAST_SUNLIGHT_W_M2)).clip(0, 1)
    if (wrong := means[(means < low) | (means > high)]).size:
        cause = f"{piece.values.name} gives a widespread {quantity} of {wrong[0]:.3g} at {iso(wrong.time.values[0])}."
        raise InputError(piece.source, cause, "")
    return field


def warn_of_unusable(error: InputError, ledger: Ledger) -> None:
    cure = "Give it on a longitude-latitude grid, in W m-2 or in J m-2 summed over one hour."
    ledger.warn(f"The radiation in {error.source} is left out: {error.cause} {cure}")


def _sunlight_w_m2(like: xr.DataArray) -> np.ndarray:
    """The mean over the hour around each time."""
    from pycontrails.physics.geo import solar_direct_radiation

    time, lat, lon = np.ix_(*(like[axis].to_numpy() for axis in like.dims))
    moments = (time + np.timedelta64(minutes, "m") for minutes in _MINUTES_OF_AN_HOUR)
    return reduce(np.add, (solar_direct_radiation(lon, lat, it) for it in moments)) / len(_MINUTES_OF_AN_HOUR)


def _at_times(field: xr.DataArray, times: np.ndarray) -> xr.DataArray:
    """Linear between steps. A step whose neighbour is missing, as at dusk or at the file's end, holds until then."""
    own = field["time"].to_numpy()
    step_h = np.clip(np.median(np.diff(own) / _HOUR) if len(own) > 1 else 1, 1, _LONGEST_STEP_H)
    weights = (1 - np.abs(times[:, None] - own) / _HOUR / step_h).clip(min=0).astype("f4")
    values = field.to_numpy().astype("f4")
    with np.errstate(invalid="ignore"):
        mean = np.tensordot(weights, np.nan_to_num(values), 1) / np.tensordot(weights, np.isfinite(values), 1)
    return xr.DataArray(mean, {"time": times, "lat": field["lat"], "lon": field["lon"]}, field.dims)
