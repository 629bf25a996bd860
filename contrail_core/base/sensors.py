"""The geostationary imagers, as far as they differ for a contrail: in sharpness, cadence, noise and channels."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.frame import Band

# The full width at half height of the optics' blur, over the distance between samples.
BLUR_PER_PIXEL = 1.35
FULL_WIDTH_PER_SIGMA = 2.355
# By regression on the OpenContrails training sequences, ABI's T10.35 - T11.2 is this times (T8.4 - T12.3).
_CLEAN_WINDOW_UM, _CLEAN_WINDOW_SLOPE = 10.35, 0.55


class Sensor(NamedTuple):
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
    "abi": Sensor(2.0, 600, 0.05),
    "fci": Sensor(2.0, 600, 0.07, window_um=10.5),
    "seviri": Sensor(3.0, 900, 0.1, window_um=10.8, dirty_window_um=12.0),
}
