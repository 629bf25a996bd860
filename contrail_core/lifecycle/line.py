"""A contrail's own frame, in which no heading is special. Points are (column, row), and lengths are pixels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from scipy import fft, ndimage

from contrail_core.detection.line_filter import local_mean


@dataclass(frozen=True)
class Line:
    """A straight axis, and the centre line's distance from it at each whole pixel along it."""

    origin: np.ndarray
    axis: np.ndarray
    bend: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray) -> Self:
        """Along the principal axis of a polyline, which need not be evenly spaced."""
        travelled = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
        even = np.linspace(0, travelled[-1], int(travelled[-1]) + 2)
        points = np.column_stack([np.interp(even, travelled, values) for values in points.T])
        centre = points.mean(axis=0)
        axis = np.linalg.eigh(np.cov((points - centre).T))[1][:, 1]
        along, across = (points - centre) @ axis, (points - centre) @ _left_of(axis)
        order = np.argsort(along)
        places = along.min() + np.arange(max(round(np.ptp(along)), 1) + 1)
        return cls(centre + places[0] * axis, axis, np.interp(places, along[order], across[order]))

    def __len__(self) -> int:
        return len(self.bend)

    @property
    def normal(self) -> np.ndarray:
        return _left_of(self.axis)

    @property
    def points(self) -> np.ndarray:
        return self.origin + np.outer(np.arange(len(self)), self.axis) + np.outer(self.bend, self.normal)

    @cached_property
    def geometry(self) -> shapely.LineString:
        return shapely.simplify(shapely.LineString(self.points), 0.2)

    def shifted(self, step: np.ndarray) -> Self:
        return replace(self, origin=self.origin + step)

    def bent(self, across: Any) -> Self:
        return replace(self, bend=self.bend + across)

    def extended(self, margin: int) -> Self:
        return replace(self, origin=self.origin - margin * self.axis, bend=np.pad(self.bend, margin, "edge"))

    def sample(self, image: np.ndarray, half_width: int) -> np.ndarray:
        """The image straightened along the line, as (along, across); NaN outside it."""
        return self.sample_at(image, np.arange(-half_width, half_width + 1))

    def sample_at(self, image: np.ndarray, across: np.ndarray) -> np.ndarray:
        """As `sample`, at any distances from the line."""
        points = self.points[:, None] + np.outer(across, self.normal)
        return ndimage.map_coordinates(image, [points[..., 1], points[..., 0]], np.float32, order=1, cval=np.nan)


def boxcar(strip: np.ndarray, along_px: int, across_px: int = 1) -> np.ndarray:
    """The mean of Eq. 3, over the pixels that were seen. NaN where the strip is."""
    return np.where(np.isfinite(strip), local_mean(strip, np.ones(along_px), np.ones(across_px)), np.nan)


def enhanced(strip: np.ndarray, width: float) -> np.ndarray:
    """The high pass of Eq. 4; zero where nothing was seen."""
    side_px = 2 * int(width / 2) + 1
    return np.nan_to_num(strip - boxcar(strip, side_px, side_px))


def correlate(area: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """The sum of their products wherever the pattern fits into the area. scipy.signal takes a second to import."""
    size = [fft.next_fast_len(length, real=True) for length in area.shape]
    rows, columns = np.subtract(area.shape, pattern.shape)
    return fft.irfft2(fft.rfft2(area, size) * fft.rfft2(pattern, size).conj(), size)[: rows + 1, : columns + 1]


def _left_of(axis: np.ndarray) -> np.ndarray:
    return np.array([-axis[1], axis[0]])
