"""One satellite scan on the detection grid, and what detection makes of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Self

import numpy as np
import pandas as pd
import zstandard
from PIL import Image

from contrail_core.base.geometry.footprint import SHARP_PIXEL_KM, PixelFootprint, pixel_footprint
from contrail_core.base.geometry.grid import Grid

BLOCK_PX = 16
WINDOW_BLOCK_PX = 8
PROBABILITY_STEPS = 250
STORED_CUT = 0.5 - 0.5 / PROBABILITY_STEPS  # above it is contrail; between two steps, so that rounding cannot move it
UNSEEN = 255
EVIDENCE_STEP = 0.25  # standard deviations
WINDOW_STEP_K = 0.25
_STRIP_PX = 100_000
# Noise has few repeats. Hardly looking for them saves a third of the time, and leaves the size as it is.
_ZSTD = zstandard.ZstdCompressionParameters.from_level(1, min_match=7, hash_log=8, write_checksum=True)


class Band(Enum):
    """An infrared channel by its nominal wavelength in micrometres. Each sensor supplies its nearest one."""

    VAPOUR = 6.2
    PHASE = 8.5
    WINDOW = 11.2
    DIRTY_WINDOW = 12.3
    CO2 = 13.3


ASH_BANDS = (Band.PHASE, Band.WINDOW, Band.DIRTY_WINDOW)


@dataclass(frozen=True)
class Frame:
    """Brightness temperatures (float32, y by x), NaN where flagged, off the Earth or outside the scan."""

    time: pd.Timestamp
    grid: Grid
    kelvin: dict[Band, np.ndarray]
    scan_offset_s: np.ndarray  # per pixel, after `time`; a broadcast view where one value serves
    satellite_longitude: float  # NaN for a polar orbiter
    sensor: str = ""
    simulated: bool = False
    cos_view_zenith: np.ndarray | None = None  # per pixel, where it does not follow from the longitude
    nadir_pixel_km: float = SHARP_PIXEL_KM  # between the sensor's samples, below the satellite

    def pixel_footprint(self, rows: Any, columns: Any) -> PixelFootprint:
        """The sensor's, at some (fractional) pixels of the grid."""
        return pixel_footprint(*self.grid.lonlat(rows, columns), self.satellite_longitude, self.nadir_pixel_km)

    def crop(self, rows: slice, columns: slice) -> Self:
        return replace(
            self,
            grid=self.grid.crop(rows, columns),
            kelvin={band: values[rows, columns] for band, values in self.kelvin.items()},
            scan_offset_s=self.scan_offset_s[rows, columns],
            cos_view_zenith=None if self.cos_view_zenith is None else self.cos_view_zenith[rows, columns],
        )


@dataclass(frozen=True)
class FrameResult:
    """All that is kept of a frame once its contrails are found."""

    time: pd.Timestamp
    grid: Grid
    satellite_longitude: float
    footprint: object  # shapely (lon, lat) area that was seen
    packed_probability: np.ndarray  # see pack_probability
    background_spread_k: np.ndarray  # per block of BLOCK_PX, partial blocks at the far edges included
    ash_jpeg: bytes  # the whole grid, perhaps scaled down
    detections: pd.DataFrame
    simulated: bool = False
    # The rest are None without imagery.
    window_k: np.ndarray | None = None  # mean near 11 micrometres, per block of WINDOW_BLOCK_PX
    packed_evidence: np.ndarray | None = None  # thin ice against its surroundings, in EVIDENCE_STEP
    packed_window: np.ndarray | None = None  # each pixel's departure from `window_k`, in WINDOW_STEP_K
    nadir_pixel_km: float = SHARP_PIXEL_KM

    def pixel_footprint(self, rows: Any, columns: Any) -> PixelFootprint:
        """The sensor's, at some (fractional) pixels of the grid."""
        return pixel_footprint(*self.grid.lonlat(rows, columns), self.satellite_longitude, self.nadir_pixel_km)

    def deflated(self, image: str, dtype: str) -> bytes:
        """One of its images, row by row, as Zarr keeps a chunk."""
        return deflate(np.asarray(getattr(self, image), np.dtype(dtype).newbyteorder("<")).tobytes())

    def window_by_pixel_k(self) -> np.ndarray | None:
        """The brightness temperature near 11 micrometres, NaN where unseen; None where it was not kept."""
        if self.window_k is None or self.packed_window is None:
            return None
        kelvin = enlarge(self.window_k, WINDOW_BLOCK_PX, self.grid.shape)
        for rows in strips(kelvin):
            kelvin[rows] += self.packed_window[rows] * np.float32(WINDOW_STEP_K)
            kelvin[rows][self.packed_probability[rows] == UNSEEN] = np.nan
        return kelvin


def deflate(content: bytes) -> bytes:
    return zstandard.ZstdCompressor(compression_params=_ZSTD).compress(content)


def strips(image: np.ndarray, multiple_px: int = 1) -> Iterator[slice]:
    """Runs of rows that fit the processor's cache, where numpy is several times quicker than on a whole frame."""
    step = max(_STRIP_PX * len(image) // max(image.size * multiple_px, 1), 1) * multiple_px
    return (slice(top, top + step) for top in range(0, len(image), step))


def block_means(image: np.ndarray, block_px: int) -> np.ndarray:
    """In float32. Blocks at the far edges may be partial, and one with a NaN is NaN."""
    return np.array(Image.fromarray(image.astype(np.float32, copy=False)).reduce(block_px))


def enlarge(blocks: np.ndarray, block_px: int, shape: tuple[int, ...]) -> np.ndarray:
    """Each block's value for each of its pixels, in an image of this shape."""
    return blocks.repeat(block_px, axis=1)[:, : shape[1]].repeat(block_px, axis=0)[: shape[0]]


def pack_steps(values: np.ndarray, step: float) -> np.ndarray:
    """One signed byte a pixel, counting steps. NaN becomes zero."""
    steps = np.rint(values / np.float32(step)).clip(-127, 127)
    return np.where(np.isnan(steps), 0, steps).astype(np.int8)


def pack_probability(probability: np.ndarray) -> np.ndarray:
    """One byte a pixel, rounded down so that the cut at 0.5 stays where it is. NaN becomes UNSEEN."""
    return np.fmin(probability.clip(0, 1) * PROBABILITY_STEPS, UNSEEN).astype(np.uint8)


def ash_rgb(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """The ash colours of Ng et al. 2023, 0 to 1, with red, green and blue on a last axis. NaN stays NaN."""
    phase, window, dirty = (kelvin[band] for band in ASH_BANDS)
    return np.stack([(dirty - window + 4) / 6, (window - phase + 4) / 9, (window - 243) / 60], axis=-1).clip(0, 1)


def kelvin_of_ash(ash: np.ndarray) -> dict[Band, np.ndarray]:
    """The inverse of `ash_rgb`, in the order of ASH_BANDS."""
    red, green, blue = np.moveaxis(ash.astype(np.float32), -1, 0)
    window_k = 243 + 60 * blue
    return {Band.PHASE: window_k + 4 - 9 * green, Band.WINDOW: window_k, Band.DIRTY_WINDOW: window_k - 4 + 6 * red}
