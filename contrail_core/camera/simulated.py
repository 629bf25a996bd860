"""Cameras and contrails with a known answer, at the sites of the paper.

The lens laws, the rotation, the geodesy and the refraction here share no code with those that are fitted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial.transform import Rotation

from contrail_core.base.geometry.geodesy import EARTH_RADIUS_KM
from contrail_core.camera.site import Site, direction_of

LAWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "barrel": lambda angle: np.tan(angle) * (1 - 0.16 * np.tan(angle) ** 2 + 0.025 * np.tan(angle) ** 4),
    "division": lambda angle: 2 * np.tan(angle) / (1 + np.sqrt(1 + 1.1 * np.tan(angle) ** 2)),
    "odd powers": lambda angle: angle - 0.02 * angle**3 - 0.012 * angle**5 + 0.001 * angle**7,
    "wavy": lambda angle: 2.4 * np.sin(angle / 2.4) + 0.003 * np.sin(4 * angle),
}
_GEOD = pyproj.Geod(ellps="WGS84")
_AIR_SCALE_HEIGHT_M = 9000.0


@dataclass(frozen=True)
class SimulatedCamera:
    site: Site
    size: tuple[int, int]
    law: str
    focal_px: float
    widest_deg: float
    pointing_deg: tuple[float, float, float]  # azimuth, elevation and roll
    off_centre_px: tuple[float, float] = (0.0, 0.0)
    mirrored: bool = False
    decentring: float = 3e-4  # Brown's tangential distortion

    @property
    def rotation(self) -> np.ndarray:
        """Columns: the picture's right, its bottom and the optical axis."""
        azimuth, elevation, roll = self.pointing_deg
        return Rotation.from_euler("ZXZ", [-azimuth, elevation - 90, roll], degrees=True).as_matrix()

    def pixel(self, direction: np.ndarray, clip: bool = True) -> np.ndarray:
        """x and y on a last axis; NaN out of the lens' view and, with `clip`, out of the picture."""
        right, down, forward = np.moveaxis(direction @ self.rotation, -1, 0)
        angle = np.arctan2(np.hypot(right, down), forward)
        radius = LAWS[self.law](np.where(angle < np.radians(self.widest_deg), angle, np.nan))
        plane = radius * np.exp(1j * np.arctan2(down, -right if self.mirrored else right))
        plane = self.focal_px * (plane + self.decentring * (2 * abs(plane) ** 2 + plane**2))
        pixel = np.stack([plane.real, plane.imag], -1) + np.subtract(self.size, 1) / 2 + self.off_centre_px
        inside = ((pixel >= 3) & (pixel <= np.subtract(self.size, 4))).all(axis=-1, keepdims=True)
        return np.where(inside | (not clip), pixel, np.nan)

    def direction_to(self, lon: Any, lat: Any, altitude_m: Any) -> np.ndarray:
        """Refraction is that of flat layers of exponential air, which holds above 5 degrees or so."""
        site = self.site
        local = pyproj.Transformer.from_pipeline(
            "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
            f"+lon_0={site.longitude} +lat_0={site.latitude} +h_0={site.altitude_m}"
        )
        lon, lat, altitude_m = np.broadcast_arrays(lon, lat, altitude_m)
        east, north, up = local.transform(lon, lat, altitude_m)
        elevation, azimuth = np.arctan2(up, np.hypot(east, north)), np.arctan2(east, north)
        layers = np.maximum(altitude_m - site.altitude_m, 1) / _AIR_SCALE_HEIGHT_M
        refractivity = 2.8e-4 * np.exp(-site.altitude_m / _AIR_SCALE_HEIGHT_M)
        elevation += refractivity * (1 + np.expm1(-layers) / layers) / np.tan(np.maximum(elevation, 0.03))
        return np.stack(
            [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)], -1
        )


WEST = SimulatedCamera(Site(48.08675, 11.27889, 598), (2048, 1536), "barrel", 1230, 56, (262, 31, 1.4), (14, -9))
ZENITH = SimulatedCamera(
    Site(48.14778, 11.5725, 537), (1280, 960), "odd powers", 338, 92, (200, 88.6, -17), (-2, 5), True
)
CROSSING_TIME = pd.Timestamp("2012-11-03T08:39:08")
# The six pictures of Fig. 7.
PICTURES = [("west", offset_s) for offset_s in (0, 180, 210)] + [("zenith", offset_s) for offset_s in (574, 755, 967)]


@dataclass(frozen=True)
class SimulatedTrail:
    """A straight contrail in a uniform wind. Times are seconds after CROSSING_TIME."""

    name: str
    heading_deg: float
    altitude_m: float
    age_s: float
    """At time 0, of the point from which distances along it count."""
    wind_m_s: tuple[float, float] = (50.0, 7.0)
    lon: float = 11.035
    lat: float = 48.075
    spreading_m_s: float = 0.7

    def width_m(self, time_s: float) -> float:
        return 60 + self.spreading_m_s * (self.age_s + time_s)

    def position(self, time_s: Any, along_m: Any, across_m: Any = 0.0) -> tuple[Any, Any]:
        to_ground = 1 / (1 + self.altitude_m / (EARTH_RADIUS_KM * 1000))
        time_s, along_m, across_m = np.broadcast_arrays(time_s, along_m, across_m)
        ones = np.ones(time_s.shape)
        lon, lat, back_deg = _GEOD.fwd(self.lon * ones, self.lat * ones, self.heading_deg * ones, along_m * to_ground)
        lon, lat, _ = _GEOD.fwd(lon, lat, back_deg - 90, across_m * to_ground)
        towards_deg, step_m = np.degrees(np.arctan2(*self.wind_m_s)), np.hypot(*self.wind_m_s) * time_s / 16
        for _ in range(16):
            lon, lat, _ = _GEOD.fwd(lon, lat, towards_deg * ones, step_m * to_ground)
        return lon, lat

    def pixels(self, camera: SimulatedCamera, time_s: float, along_m: Any, across_m: Any = 0.0) -> np.ndarray:
        return camera.pixel(camera.direction_to(*self.position(time_s, along_m, across_m), self.altitude_m))

    def speed_across_m_s(self, time_s: float) -> float:
        lon, lat = self.position(time_s, [0, 100])
        heading = np.radians(_GEOD.inv(lon[0], lat[0], lon[1], lat[1])[0])
        return float(abs(self.wind_m_s[0] * np.cos(heading) - self.wind_m_s[1] * np.sin(heading)))


# Slopes, altitudes and ages as in Table 4.
TRAILS = (
    SimulatedTrail("C1", 169, 11_580, 130, spreading_m_s=0.3),
    SimulatedTrail("C2", 326, 11_030, 900),
    SimulatedTrail("C3", 115, 11_770, 600, spreading_m_s=1.0),
    SimulatedTrail("C4", 259, 8_810, 300, (43.4, 6.0), 11.06, 48.1, 0.15),
)


def sight_sky(camera: SimulatedCamera, targets: Sequence[str], count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Sightings at random times over a year, with a pixel of noise. Stars and planets are seen only in the dark."""
    rows: list[tuple] = []
    for _ in range(1000 * count):
        target = str(rng.choice(targets))
        time = CROSSING_TIME - pd.Timedelta(seconds=int(rng.integers(365 * 86_400)))
        direction = direction_of(target, time, camera.site)
        x, y = camera.pixel(direction) + rng.normal(size=2)
        if (
            np.isfinite(x)
            and direction[2] > 0.07
            and (target == "sun" or direction_of("sun", time, camera.site)[2] < 0)
        ):
            rows.append((target, time, round(x, 1), round(y, 1)))
        if len(rows) == count:
            break
    return pd.DataFrame(rows, columns=["target", "time", "x", "y"]).sort_values("time", ignore_index=True)


def mark_trail(
    trail: SimulatedTrail,
    cameras: dict[str, SimulatedCamera],
    pictures: Sequence[tuple[str, int]],
    rng: np.random.Generator,
    features: bool = False,
) -> pd.DataFrame:
    """With a pixel of noise: five points along the line, others in each picture; three on each edge; two features."""
    rows = []
    for name, time_s in pictures:
        camera, half_m, along_m = cameras[name], trail.width_m(time_s) / 2, np.linspace(-9000, 9000, 73)
        in_view_m = along_m[np.isfinite(trail.pixels(camera, time_s, along_m)[:, 0])]
        if len(in_view_m) < 5:
            continue
        wanted = [
            (kind, "", np.quantile(in_view_m, (step + rng.uniform()) / count), across_m)
            for kind, count, across_m in (("line", 5, 0.0), ("left", 3, -half_m), ("right", 3, half_m))
            for step in range(count)
        ]
        wanted += [("line", "knot", 1500.0, 0.0), ("line", "gap", 5000.0, 0.0)] if features else []
        marks = pd.DataFrame(wanted, columns=["kind", "feature", "along_m", "across_m"])
        pixels = trail.pixels(camera, time_s, marks.pop("along_m"), marks.pop("across_m"))
        x, y = (pixels + rng.normal(size=pixels.shape)).round(1).T
        time = CROSSING_TIME + pd.Timedelta(seconds=time_s)
        rows.append(marks.assign(contrail=trail.name, camera=name, time=time, x=x, y=y))
    return pd.concat(rows, ignore_index=True).dropna()[["contrail", "camera", "time", "x", "y", "kind", "feature"]]
