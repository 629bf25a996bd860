"""Choose a sensor's channels by wavelength, and their pixels by quality."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band

# The centres, in micrometres, that may stand for a band. They take in ABI, AHI, AMI, FCI, SEVIRI, MODIS, VIIRS and
# AVHRR. The 10.35 of ABI is left out: its difference from 12.3 is not the one that the detectors know.
ACCEPTED_UM = {
    Band.VAPOUR: (6.0, 7.0),
    Band.PHASE: (8.3, 8.9),
    Band.WINDOW: (10.45, 11.5),
    Band.DIRTY_WINDOW: (11.8, 12.6),
    Band.CO2: (13.1, 13.6),
}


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


def blank_flagged(kelvin: np.ndarray, flags: np.ndarray, usable_flags: Collection[int]) -> tuple[int, ...]:
    """Blank, in place, the pixels that ABI flags. If that leaves none, return the flags that did it."""
    flagged = np.isfinite(kelvin)
    for usable in usable_flags:
        flagged &= flags != usable
    kelvin[flagged] = np.nan
    if not np.isnan(kelvin).all():
        return ()
    return tuple(int(flag) for flag in np.unique(flags[flagged]) if np.isfinite(flag))
