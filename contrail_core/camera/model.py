"""The camera model: pixels to directions (Eqs. 1-10) and back (Eqs. 11-18).

Pixels count from 0 at the top left, x to the right and y downwards.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy.spatial.transform import Rotation

from contrail_core.camera.site import to_angles_deg, to_direction

Model = Literal["wide-angle", "whole-sky"]
PROJECTIONS: dict[Model, float] = {"wide-angle": 1.0, "whole-sky": 0.0}
WIDEST_ANGLE_RAD = np.radians(110)  # from the axis; beyond lie the black corners around a fisheye's picture


@dataclass(frozen=True)
class Camera:
    width_px: int
    height_px: int
    centre_x_px: float
    centre_y_px: float
    azimuth_deg: float
    elevation_deg: float
    a_rad_px: float
    projection: float
    """1 is the paper's gnomonic camera and 0 its equidistant one; see `off_axis_angle`."""
    roll_deg: float = 0.0
    mirrored: bool = False
    b: float = 0.0
    c_per_px: float = 0.0
    polynomial: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Coefficients of (a r)^2, (a r)^4 and (a r)^6, added inside the bracket of Eq. 3."""
    affine: tuple[float, float, float, float, float, float] = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
    """A to F of Eq. 5."""

    @property
    def half_diagonal_px(self) -> float:
        return float(np.hypot(self.width_px, self.height_px) / 2)

    @cached_property
    def axes(self) -> np.ndarray:
        """The directions of the picture's right, its top and the optical axis, as rows."""
        right, top, forward = _level_axes(self.azimuth_deg, self.elevation_deg)
        cos, sin = np.cos(np.radians(self.roll_deg)), np.sin(np.radians(self.roll_deg))
        return np.stack([(cos * right + sin * top) * (-1 if self.mirrored else 1), cos * top - sin * right, forward])

    def contains(self, x: Any, y: Any) -> Any:
        """A pixel wider than the picture, so that counting from 1 does no harm."""
        return (x >= -0.5) & (x <= self.width_px + 0.5) & (y >= -0.5) & (y <= self.height_px + 0.5)

    def sees(self, x: Any, y: Any) -> Any:
        """Whether pixels lie in the picture and in the part of it that the lens fills."""
        radius_px = np.hypot(x - self.centre_x_px, y - self.centre_y_px)
        return self.contains(x, y) & (radius_px <= self.radial_table[0][-1])

    def direction(self, x: Any, y: Any) -> np.ndarray:
        """Eqs. 2-10. Meaningful where the camera `sees` the pixel."""
        right_px, up_px = np.subtract(x, self.centre_x_px), np.subtract(self.centre_y_px, y)
        scale = self._scale(np.hypot(right_px, up_px))
        a, b, c, d, e, f = self.affine
        plane_x, plane_y = scale * (a * right_px + b * up_px) + c, scale * (d * right_px + e * up_px) + f
        radius = np.maximum(np.hypot(plane_x, plane_y), 1e-12)
        angle = off_axis_angle(radius, self.projection)
        sideways = np.sin(angle) / radius
        return np.stack([plane_x * sideways, plane_y * sideways, np.cos(angle)], -1) @ self.axes

    def pixel(self, direction: np.ndarray) -> tuple[Any, Any]:
        """Eqs. 12-18. NaN for directions that the lens does not take in."""
        right, top, forward = np.moveaxis(direction @ self.axes.T, -1, 0)
        sideways = np.maximum(np.hypot(right, top), 1e-12)
        stretch = plane_radius(np.arctan2(sideways, forward), self.projection) / sideways
        a, b, c, d, e, f = self.affine
        plane_x, plane_y, determinant = right * stretch - c, top * stretch - f, a * e - b * d
        x, y = (e * plane_x - b * plane_y) / determinant, (a * plane_y - d * plane_x) / determinant
        radii_px, radii = self.radial_table
        scale = self._scale(np.interp(np.hypot(x, y), radii, radii_px, right=np.nan))
        return self.centre_x_px + x / scale, self.centre_y_px - y / scale

    def pixel_steps(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """How the direction changes from each pixel to the next: (pixel, 3, x and y)."""
        moved = np.stack([self.direction(x + 1, y), self.direction(x, y + 1)], axis=-1)
        return moved - self.direction(x, y)[..., None]

    @cached_property
    def radial_table(self) -> tuple[np.ndarray, np.ndarray]:
        """Radii in pixels and on the projection plane, as far out as one grows with the other."""
        radii_px = np.linspace(0, 1.5 * self.half_diagonal_px, 8000)
        radii = radii_px * self._scale(radii_px)
        angles = off_axis_angle(radii, self.projection)
        usable = np.logical_and.accumulate((np.diff(angles, prepend=-1) > 0) & (angles <= WIDEST_ANGLE_RAD))
        return radii_px[usable], radii[usable]

    def _scale(self, radius_px: Any) -> Any:
        """r / r_d of Eq. 3."""
        square, (k1, k2, k3) = (self.a_rad_px * radius_px) ** 2, self.polynomial
        growth = self.b * np.exp(np.minimum(self.c_per_px * radius_px, 50))
        return self.a_rad_px * (1 + growth + square * (k1 + square * (k2 + square * k3)))

    def pointed(self, axes: np.ndarray) -> Self:
        """The same camera with other `axes`."""
        azimuth_deg, elevation_deg = map(float, to_angles_deg(axes[2]))
        right, top, _ = _level_axes(azimuth_deg, elevation_deg)
        roll_deg = float(np.degrees(np.arctan2(-axes[1] @ right, axes[1] @ top)))
        return replace(self, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, roll_deg=roll_deg)

    def nudged(self, steps: Mapping[str, float]) -> Self:
        """The camera after changes to named terms. Turns are in radians about east, north and up."""

        def step(term: str) -> float:
            return float(steps.get(term, 0.0))

        turn = Rotation.from_rotvec([step("turn_east"), step("turn_north"), step("turn_up")]).as_matrix()
        (a, b, c, d, e, f), (k1, k2, k3) = self.affine, self.polynomial
        return replace(
            self.pointed(self.axes @ turn.T),
            a_rad_px=self.a_rad_px * float(np.exp(step("log_scale"))),
            centre_x_px=self.centre_x_px + step("centre_x_px"),
            centre_y_px=self.centre_y_px + step("centre_y_px"),
            projection=self.projection + step("projection"),
            b=self.b + step("b"),
            c_per_px=self.c_per_px + step("c_per_px"),
            polynomial=(k1 + step("k1"), k2 + step("k2"), k3 + step("k3")),
            affine=(a + step("aspect"), b + step("skew"), c, d + step("skew"), e - step("aspect"), f),
        )


def off_axis_angle(radius: Any, projection: float) -> Any:
    """Radians from the axis, for a radius on the projection plane.

    One family holds the classic lenses: 1 gnomonic (Eqs. 7-9), 1/4 stereographic, 0 equidistant (Eq. 10),
    -1/8 equal-area and -1/2 orthographic.
    """
    if projection > 0:
        return np.arctan(radius * projection**0.5) / projection**0.5
    if projection < 0:
        k = (-2 * projection) ** 0.5
        return np.arcsin(np.clip(radius * k, -1, 1)) / k
    return radius


def plane_radius(angle: Any, projection: float) -> Any:
    """The inverse of `off_axis_angle` (Eqs. 12-15); NaN where there is none."""
    if projection == 0:
        return angle
    k = projection**0.5 if projection > 0 else (-2 * projection) ** 0.5
    scaled = np.where(angle * k < np.pi / 2, angle * k, np.nan)
    return (np.tan(scaled) if projection > 0 else np.sin(scaled)) / k


def _level_axes(azimuth_deg: float, elevation_deg: float) -> np.ndarray:
    return to_direction([azimuth_deg + 90, azimuth_deg, azimuth_deg], [0, elevation_deg + 90, elevation_deg])
