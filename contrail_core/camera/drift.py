"""One altitude and one steady drift, fitted to the marks of one contrail (Sect. 3.2).

For a trial altitude and heading all else is linear: the drift, the line's place, each picture's width, each
feature's place, slight unsteadiness, and the errors of each camera's calibration and clock. Residuals are in
pixels, so that no altitude is favoured for making the scene small.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from contrail_core.base.geometry.extent import Box
from contrail_core.base.settings.camera import CameraSettings
from contrail_core.camera.record import Calibration
from contrail_core.camera.site import Site

ANY_DRIFT_M_S = 150.0  # spreads that stand for knowing nothing
ANY_PLACE_M = 1e6
# No drift is quite steady. These spreads are assumed; a westerly of 50 m/s that follows its parallel has half of each.
ACCELERATION_M_S2 = 8e-4
TURNING_RAD_S = 2e-5
USUAL_ALTITUDE_M = 10_000.0
HIGHEST_ALTITUDE_M = 20_000.0
ALTITUDE, HEADING, U, V = range(4)
_SIDES = {"left": -0.5, "line": 0.0, "right": 0.5}


class WindProfile(NamedTuple):
    """What is known beforehand: a profile of ascending altitudes, and the error of each component."""

    altitude_m: np.ndarray
    u_m_s: np.ndarray
    v_m_s: np.ndarray
    error_m_s: float

    @classmethod
    def uniform(cls, u_m_s: float, v_m_s: float, error_m_s: float) -> "WindProfile":
        return cls(np.array([0, HIGHEST_ALTITUDE_M]), np.full(2, u_m_s), np.full(2, v_m_s), error_m_s)

    def at(self, altitude_m: float) -> list[float]:
        return [float(np.interp(altitude_m, self.altitude_m, values)) for values in (self.u_m_s, self.v_m_s)]


class Rays:
    """The marks' lines of sight, and where they cut a level at any altitude."""

    def __init__(self, marks: pd.DataFrame, cameras: Mapping[str, Calibration]) -> None:
        self.marks, self._views, shifts = marks, [], []
        for name, rows in marks.groupby("camera").indices.items():
            calibration, (x, y) = cameras[name], marks[["x", "y"]].to_numpy(float)[rows].T
            direction, steps = calibration.camera.direction(x, y), calibration.camera.pixel_steps(x, y)
            self._views.append((calibration.site, rows, np.stack([direction, *(direction + steps.transpose(2, 0, 1))])))
            shift, to_pixels = np.zeros((len(calibration.error_modes), len(marks), 2)), np.linalg.pinv(steps)
            shift[:, rows] = np.einsum("npi,mni->mnp", to_pixels, calibration.direction_errors(x, y))
            shifts.append(shift)
        self.calibration_shifts_px = np.concatenate(shifts)
        self.lowest_m = max(site.altitude_m for site, _, _ in self._views) + 200
        lon, lat = Box.around(*self.lonlat(max(USUAL_ALTITUDE_M, self.lowest_m))[:, 0]).centre
        self.origin = Site(lat, lon, 0)
        self._levels: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def lonlat(self, altitude_m: float) -> np.ndarray:
        """(longitude and latitude, the pixel and its two neighbours, mark)."""
        found = np.empty((2, 3, len(self.marks)))
        for site, rows, directions in self._views:
            found[:, :, rows] = site.position_at(directions, altitude_m)
        return found

    def on_level(self, altitude_m: float) -> tuple[np.ndarray, np.ndarray]:
        """Metres east and north of the origin (mark, 2), and metres per pixel (mark, 2, x and y)."""
        if altitude_m not in self._levels:
            lon, lat = self.lonlat(altitude_m)
            places_m = self.origin.offset_m(lon, lat, altitude_m)[..., :2]
            self._levels[altitude_m] = places_m[0], (places_m[1:] - places_m[0]).transpose(1, 2, 0)
        return self._levels[altitude_m]


@dataclass(frozen=True)
class Drift:
    values: np.ndarray
    """At ALTITUDE (m), HEADING (rad), U and V (m/s), and then those of `width_index`."""
    covariance: np.ndarray
    width_index: dict[int, int]
    """From the number of a picture to the place of its width (m) in the values."""
    misfit_px: float
    freedom: float
    scores_px: np.ndarray
    """Each mark's residual, enlarged by as much as the fit leans towards it."""
    rival_m: float
    """Distance to the farthest altitude that fits within three standard deviations."""
    at_limit: bool

    def error(self, index: int) -> float:
        return float(np.sqrt(self.covariance[index, index]))


class _Problem:
    """A line's mark gives one equation, across the line. A feature's mark gives two."""

    def __init__(self, rays: Rays, wind: WindProfile, settings: CameraSettings) -> None:
        marks, self.rays, self.wind = rays.marks, rays, wind
        is_feature = (marks["feature"] != "").to_numpy()
        self.lines, self.features = np.flatnonzero(~is_feature), np.flatnonzero(is_feature)
        self.mark = np.concatenate([self.lines, np.repeat(self.features, 2)])
        self.time_s = (marks["time"] - marks["time"].mean()).dt.total_seconds().to_numpy()[self.mark]
        side = np.where(is_feature, 0, marks["kind"].map(_SIDES))
        side *= len(set(side[self.lines])) > 1  # one edge, followed by itself, is just a line
        self.edged = np.unique(marks["picture"][side != 0])
        self.widths = (side[:, None] * (marks["picture"].to_numpy()[:, None] == self.edged))[self.mark]
        self.which_feature = pd.get_dummies(marks["feature"].where(is_feature)).to_numpy(float)[self.mark]
        self.clocks_s = pd.get_dummies(marks["camera"]).to_numpy(float)[self.mark] * settings.clock_error_s
        self.picture = pd.factorize(marks["picture"])[0][self.mark]
        self.noise_px, self.drift_m_s = settings.mark_error_px, np.zeros(2)

    def heading_guess(self, altitude_m: float) -> float:
        places_m = pd.DataFrame(self.rays.on_level(altitude_m)[0][self.lines])
        groups = [self.rays.marks[name].to_numpy()[self.lines] for name in ("picture", "kind")]
        centred = (places_m - places_m.groupby(groups).transform("mean")).to_numpy()
        return float(np.arctan2(*np.linalg.eigh(centred.T @ centred)[1][:, -1]))

    def equations(self, altitude_m: float, heading: float) -> tuple[np.ndarray, np.ndarray]:
        """Matrix and right-hand side in standard errors: the marks' rows, then one for each unknown's prior."""
        places_m, metres_per_px = self.rays.on_level(altitude_m)
        normal = np.array([np.cos(heading), -np.sin(heading)])
        across = normal / np.linalg.norm(normal @ metres_per_px[self.lines], axis=-1, keepdims=True)
        weight = np.concatenate([across, np.linalg.inv(metres_per_px[self.features]).reshape(-1, 2)]) / self.noise_px
        on_line = np.where(np.arange(len(weight)) < len(self.lines), weight @ normal, 0)[:, None]
        places = np.hstack(
            [on_line * self.widths, on_line, self.which_feature * weight[:, :1], self.which_feature * weight[:, 1:]]
        )
        shifts_px = self.rays.calibration_shifts_px[:, self.mark]
        calibration = np.einsum("ri,rip,mrp->rm", weight, metres_per_px[self.mark], shifts_px)
        clocks = self.clocks_s * (weight @ self.drift_m_s)[:, None]
        speeding = weight * self.time_s[:, None] ** 2 / 2 * ACCELERATION_M_S2
        along_m = places_m[self.mark] @ [np.sin(heading), np.cos(heading)]
        along_m -= (np.bincount(self.picture, along_m) / np.bincount(self.picture))[self.picture]
        turning = on_line * (along_m * self.time_s)[:, None] * TURNING_RAD_S
        errors = np.hstack([calibration, clocks, speeding, turning])
        spread = np.repeat([self.wind.error_m_s, ANY_PLACE_M, 1], [2, places.shape[1], errors.shape[1]])
        expected = np.pad(self.wind.at(altitude_m), (0, len(spread) - 2))
        matrix = np.vstack([np.hstack([weight * self.time_s[:, None], places, errors]), np.diag(1 / spread)])
        return matrix, np.append((weight * places_m[self.mark]).sum(axis=-1), expected / spread)

    def solve(self, altitude_m: float, heading: float) -> tuple[np.ndarray, np.ndarray]:
        """The linear unknowns, and the residuals."""
        matrix, target = self.equations(altitude_m, heading)
        unknowns = np.linalg.lstsq(matrix, target, rcond=1e-14)[0]
        return unknowns, target - matrix @ unknowns

    def slopes(self, point: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """Change of the residuals with altitude, heading and the linear unknowns."""
        steps = np.array([1.0, 1e-5])
        systems = [self.equations(*trial) for trial in (point, *(point + np.diag(steps)))]
        here, *moved = (target - matrix @ unknowns for matrix, target in systems)
        return np.column_stack([(np.array(moved) - here).T / steps, -systems[0][0]])


def fit_drift(rays: Rays, wind: WindProfile | None, settings: CameraSettings) -> Drift:
    problem = _Problem(rays, wind or WindProfile.uniform(0, 0, ANY_DRIFT_M_S), settings)
    lowest_m, highest_m = rays.lowest_m, HIGHEST_ALTITUDE_M
    if rays.marks["camera"].nunique() == 1:
        lowest_m, highest_m = np.clip(problem.wind.altitude_m[[0, -1]], lowest_m, highest_m)
    trials = np.array(
        [(altitude, problem.heading_guess(altitude)) for altitude in np.linspace(lowest_m, highest_m, 40)]
    )

    def costs() -> np.ndarray:
        return np.array([(problem.solve(*trial)[1] ** 2).sum() for trial in trials])

    point, rows = trials[costs().argmin()], len(problem.mark)
    bounds = ([lowest_m, -np.inf], [highest_m, np.inf])
    for last_round in (False, False, True):
        point = least_squares(
            lambda trial: problem.solve(*trial)[1], point, bounds=bounds, x_scale=[1000, 0.01], diff_step=1e-5
        ).x
        unknowns, residuals = problem.solve(*point)
        slopes = problem.slopes(point, unknowns)
        # Weak priors on altitude and heading keep this invertible where the marks say nothing about them.
        vague = np.eye(2, slopes.shape[1]) * [[1 / ANY_PLACE_M], [1.0]]
        root = np.linalg.pinv(np.vstack([slopes, vague]), rcond=1e-14)
        unexplained = 1 - (slopes[:rows] * root.T[:rows]).sum(axis=-1)
        misfit_px = problem.noise_px * np.sqrt((residuals[:rows] ** 2).sum() / max(unexplained.sum(), 1))
        if not last_round:
            problem.noise_px, problem.drift_m_s = max(misfit_px, settings.mark_error_px), unknowns[:2]
    scores_px = np.zeros(len(rays.marks))
    np.maximum.at(
        scores_px, problem.mark, abs(residuals[:rows]) * problem.noise_px / np.maximum(unexplained, 1e-3) ** 0.5
    )
    rivals_m = trials[costs() < (residuals**2).sum() + 9, 0]
    return Drift(
        values=np.append(point, unknowns),
        covariance=root @ root.T,
        width_index={int(picture): V + 1 + number for number, picture in enumerate(problem.edged)},
        misfit_px=float(misfit_px),
        freedom=float(unexplained.sum()),
        scores_px=scores_px,
        rival_m=float(abs(rivals_m - point[0]).max(initial=0)),
        at_limit=bool(min(point[0] - lowest_m, highest_m - point[0]) < 10),
    )
