"""Choose a sensor's channels by wavelength, and their pixels by quality."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import iso
from contrail_core.base.settings.imagery import ImagerySettings

# Wider than the coldest cloud top and the hottest desert; anything else is a fill value or a fault.
_PLAUSIBLE_K = (150.0, 360.0)
# The centres, in micrometres, that may stand for a band. They take in ABI, AHI, AMI, FCI, SEVIRI, MODIS, VIIRS and
# AVHRR. The 10.35 of ABI is left out: its difference from 12.3 is not the one that the detectors know.
ACCEPTED_UM = {
    Band.VAPOUR: (6.0, 7.0),
    Band.PHASE: (8.3, 8.9),
    Band.WINDOW: (10.45, 11.5),
    Band.DIRTY_WINDOW: (11.8, 12.6),
    Band.CO2: (13.1, 13.6),
}


class BlankChannelError(InputError):
    """A channel is whole, but has no usable pixel."""


def nearest_channels(wavelengths_um: Mapping[str, float]) -> dict[Band, str]:
    """For each band, the name of the nearest channel that may stand for it."""
    chosen = {}
    for band, (shortest, longest) in ACCEPTED_UM.items():
        fitting = [(abs(um - band.value), name) for name, um in wavelengths_um.items() if shortest <= um <= longest]
        if fitting:
            chosen[band] = min(fitting)[1]
    return chosen


def list_channels(wavelengths_um: Mapping[str, float], names: Iterable[str]) -> str:
    return ", ".join(
        f"{name} ({wavelengths_um[name]:.4g} µm)" for name in sorted(names, key=wavelengths_um.__getitem__)
    )


def require_bands(
    source: str, bands: Iterable[Band], wavelengths_um: Mapping[str, float], present: Collection[str]
) -> None:
    """Refuse a scan that lacks a band. `wavelengths_um` lists all the sensor's channels, and `present` the scan's."""
    chosen = nearest_channels(wavelengths_um)
    missing = [
        list_channels(wavelengths_um, [chosen[band]]) if band in chosen else f"one near {band.value} µm"
        for band in bands
        if chosen.get(band) not in present
    ]
    if missing:
        raise InputError(
            source,
            f"is missing channels: it has {list_channels(wavelengths_um, present) or 'no infrared channel'}, "
            f"and also needs {', '.join(missing)}.",
            "Add the missing channels of the same scan, as files beside it or as variables in it.",
        )


def usable_pixels(
    kelvin: np.ndarray, flags: np.ndarray | None, source: str, name: str, time: pd.Timestamp, settings: ImagerySettings
) -> np.ndarray:
    """Without the pixels that ABI flags, or that cannot be temperatures. Refuses a channel of which none is left."""
    usable = is_plausible = (kelvin > _PLAUSIBLE_K[0]) & (kelvin < _PLAUSIBLE_K[1])
    if flags is not None:
        usable = is_plausible & np.logical_or.reduce([flags == flag for flag in settings.usable_abi_flags])
    if usable.any():
        return kelvin if usable.all() else np.where(usable, kelvin, np.float32(np.nan))
    cause = f"has no usable pixel in {name} at {iso(time)}: "
    found = [] if flags is None else [int(flag) for flag in np.unique(flags[is_plausible]) if np.isfinite(flag)]
    if not found:
        cure = "Fetch or write that channel again, as brightness temperatures in K, or leave this scan out."
        raise BlankChannelError(source, cause + "all are missing, or are not temperatures in K.", cure)
    wider = ",".join(map(str, sorted({*settings.usable_abi_flags, *found})))
    raise BlankChannelError(
        source,
        cause + f"band {name[1:]} has the quality flag {' or '.join(map(str, found))} all over.",
        f"Leave this scan out, or use its pixels all the same with --set 'imagery.usable_abi_flags=[{wider}]'.",
    )


def read_bands(
    bands: Sequence[Band], optional_bands: Sequence[Band], names: Mapping[Band, str], read: Callable[[str], np.ndarray]
) -> dict[Band, np.ndarray]:
    """Each band's temperatures, by its channel's name. An optional band that is absent or blank is left out."""
    kelvin = {band: read(names[band]) for band in bands}
    for band in (band for band in optional_bands if band in names and band not in bands):
        with suppress(BlankChannelError):
            kelvin[band] = read(names[band])
    return kelvin
