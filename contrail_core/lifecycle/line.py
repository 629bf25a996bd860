"""A contrail's own frame, in which no heading is special. Points are (column, row), and lengths are pixels."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage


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


def local_mean(strip: np.ndarray, width: int | tuple[int, int]) -> np.ndarray:
    """The boxcar of Eq. 3, normalised by the number of pixels that were seen."""
    seen = np.isfinite(strip)
    if seen.all():
        return ndimage.uniform_filter(strip, width)
    weight = ndimage.uniform_filter(seen.astype(strip.dtype), width)
    return ndimage.uniform_filter(np.where(seen, strip, 0), width) / np.maximum(weight, 1e-6)


def enhanced(strip: np.ndarray, width: float) -> np.ndarray:
    """The high pass of Eq. 4; zero where nothing was seen."""
    return np.nan_to_num(strip - local_mean(strip, 2 * int(width / 2) + 1))


def _left_of(axis: np.ndarray) -> np.ndarray:
    return np.array([-axis[1], axis[0]])
