"""The geostationary imagers, as far as they differ for a contrail: in sharpness, cadence, noise and channels."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.frame import ASH_BANDS, Band

# The full width at half height of the optics' blur, over the distance between samples.
BLUR_PER_PIXEL = 1.35
FULL_WIDTH_PER_SIGMA = 2.355
# By regression on the OpenContrails training sequences, ABI's T10.35 - T11.2 is this times (T8.4 - T12.3).
_CLEAN_WINDOW_UM, _CLEAN_WINDOW_SLOPE = 10.35, 0.55


class Sensor(NamedTuple):
    name: str
    nadir_pixel_km: float
    cadence_s: float  # of the full disk
    noise_k: float
    window_um: float = Band.WINDOW.value
    dirty_window_um: float = Band.DIRTY_WINDOW.value

    def band_mixing(self) -> np.ndarray:
        """The matrix that takes ABI's temperatures, in the order of ASH_BANDS, to those that this sensor would measure.

        Ice absorbs less at shorter wavelengths, so FCI's 10.5 micrometres see a contrail much as 8.5 do.
        """
        window, dirty = Band.WINDOW.value, Band.DIRTY_WINDOW.value
        cleaner = _CLEAN_WINDOW_SLOPE * (window - self.window_um) / (window - _CLEAN_WINDOW_UM)
        shorter = (dirty - self.dirty_window_um) / (dirty - window)
        return np.array([[1, 0, 0], [cleaner, 1, -cleaner], [0, shorter, 1 - shorter]], np.float32)


SENSORS = {
    "abi": Sensor("abi", 2.0, 600, 0.05),
    "fci": Sensor("fci", 2.0, 600, 0.07, window_um=10.5),
    "seviri": Sensor("seviri", 3.0, 900, 0.1, window_um=10.8, dirty_window_um=12.0),
}


def in_abi_channels(kelvin: dict[Band, np.ndarray], sensor: str) -> dict[Band, np.ndarray]:
    """The temperatures that ABI would have measured, as nearly as a known sensor's three ash channels tell."""
    if sensor == "abi" or sensor not in SENSORS or not kelvin.keys() >= set(ASH_BANDS):
        return kelvin
    unmixed = np.tensordot(np.linalg.inv(SENSORS[sensor].band_mixing()), [kelvin[band] for band in ASH_BANDS], 1)
    return kelvin | dict(zip(ASH_BANDS, unmixed, strict=True))
