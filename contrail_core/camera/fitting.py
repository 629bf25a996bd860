"""Least-squares fits of a camera to pixels whose directions are known (in place of Eqs. 19-22)."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from contrail_core.camera.model import PROJECTIONS, Camera, Model

POSE = ("turn_east", "turn_north", "turn_up", "log_scale")
CENTRE = ("centre_x_px", "centre_y_px")
PIXEL_SHAPE = ("aspect", "skew")
ALL_TERMS = (*POSE, *CENTRE, "projection", "k1", "k2", "k3", *PIXEL_SHAPE)
LENS_LAWS = (
    (),
    ("projection",),
    ("b", "c_per_px"),
    ("k1", "k2"),
    ("projection", "k1", "k2"),
    ("projection", "k1", "k2", "k3"),
)
# No sighting is taken to be better than this, so that exact input cannot make a fit singular.
LEAST_NOISE_PX = 0.1


@dataclass(frozen=True)
class SightedPixels:
    """Pixels, and the directions that they are known to show."""

    x: np.ndarray
    y: np.ndarray
    direction: np.ndarray
    metric: np.ndarray
    """Weighs each miss: (pair, 3, 3). See `weighed_for`."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.x[rows], self.y[rows], self.direction[rows], self.metric[rows])

    def misses(self, camera: Camera) -> np.ndarray:
        """Chords from the known directions to the camera's, in radians. Each has two degrees of freedom."""
        return np.einsum("nij,nj->ni", self.metric, camera.direction(self.x, self.y) - self.direction)

    def weighed_for(self, camera: Camera) -> Self:
        """The noise is in the pixels, so a miss counts for less where a pixel covers more sky than at the centre."""
        axes, sizes_rad, _ = np.linalg.svd(camera.pixel_steps(self.x, self.y))
        weights = np.clip(camera.a_rad_px / np.maximum(sizes_rad, 1e-12), 0.2, 5)
        weights = np.pad(weights, ((0, 0), (0, 1)), constant_values=1)
        return replace(self, metric=weights[..., None] * axes.transpose(0, 2, 1))


@dataclass(frozen=True)
class CameraFit:
    ideal: Camera
    """The undistorted camera that the steps start from."""
    steps: dict[str, float]
    noise_rad: float
    freedom: float = 0.0
    cost: float = np.inf
    """Minus twice the logarithm of the evidence, by which fits with different terms compare."""

    @property
    def camera(self) -> Camera:
        camera = self.ideal.nudged(self.steps)
        return camera if camera.b else replace(camera, c_per_px=0.0)


def usual_spread(camera: Camera, terms: tuple[str, ...]) -> np.ndarray:
    """How far each term of an ordinary camera may lie from the ideal. Assumed, and easily outweighed by sightings."""
    field_rad = min(camera.a_rad_px * camera.half_diagonal_px, np.pi / 2)
    spreads = {
        **dict.fromkeys(POSE, 1.0),
        **dict.fromkeys(CENTRE, 0.03 * camera.half_diagonal_px),
        "projection": 0.5,
        "b": 0.05,
        "c_per_px": camera.a_rad_px / field_rad,
        "k1": 0.1 / field_rad**2,
        "k2": 0.05 / field_rad**4,
        "k3": 0.03 / field_rad**6,
        "aspect": 0.005,
        "skew": 0.001,
    }
    return np.array([spreads[term] for term in terms])


def first_guess(pairs: SightedPixels, size: tuple[int, int], model: Model, mirrored: bool) -> CameraFit:
    """Try focal lengths from telephoto to fisheye, each with its best rotation (Kabsch), discounting outliers."""
    width, height = size
    level = Camera(width, height, (width - 1) / 2, (height - 1) / 2, 0, 0, 1, PROJECTIONS[model], mirrored=mirrored)
    cameras = [replace(level, a_rad_px=field / level.half_diagonal_px) for field in np.geomspace(0.03, 5, 120)]
    seen = np.stack([camera.direction(pairs.x, pairs.y) for camera in cameras])
    weights = np.ones(seen.shape[:2])
    for _ in range(6):
        left, _, right = np.linalg.svd(np.einsum("cn,cni,nj->cij", weights, seen, pairs.direction))
        left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
        rotations = left @ right
        misses = np.linalg.norm(seen @ rotations - pairs.direction, axis=-1) + 1e-9
        weights = _cauchy_weights(misses)
    typical = np.quantile(misses, 0.65, axis=1)
    best = typical.argmin()
    ideal = cameras[best].pointed(level.axes @ rotations[best])
    # Table 2's exponents come to about 3 at the edge of the field.
    ideal = replace(ideal, c_per_px=3 * float(usual_spread(ideal, ("c_per_px",))[0]))
    return CameraFit(ideal, {}, float(typical[best]))


def fit_terms(
    pairs: SightedPixels, start: CameraFit, terms: tuple[str, ...], weights: np.ndarray | None = None
) -> CameraFit:
    """The most probable values of the terms, with the noise estimated from what is left."""
    spread, noise_rad = usual_spread(start.ideal, terms), start.noise_rad
    root_weights = 1.0 if weights is None else np.sqrt(weights)[:, None]

    def residuals(scaled: np.ndarray) -> np.ndarray:
        camera = start.ideal.nudged(dict(zip(terms, scaled * spread, strict=True)))
        return np.append(pairs.misses(camera) * root_weights / noise_rad, scaled)

    scaled = np.array([start.steps.get(term, 0.0) for term in terms]) / spread
    for _ in range(5):
        solution = least_squares(residuals, scaled, ftol=1e-4, xtol=1e-7, max_nfev=40)
        scaled, curvature = solution.x, solution.jac.T @ solution.jac
        freedom = 2 * len(pairs) - len(terms) + np.trace(np.linalg.inv(curvature))
        cost = 2 * solution.cost + np.linalg.slogdet(curvature)[1] + 4 * len(pairs) * np.log(noise_rad)
        scatter = np.sqrt((solution.fun[: -len(terms)] ** 2).sum() / freedom)
        previous_rad, noise_rad = noise_rad, max(noise_rad * scatter, LEAST_NOISE_PX * start.ideal.a_rad_px)
        if abs(noise_rad / previous_rad - 1) < 0.05:
            break
    return CameraFit(start.ideal, dict(zip(terms, scaled * spread, strict=True)), noise_rad, freedom, cost)


def fit_robustly(pairs: SightedPixels, start: CameraFit) -> CameraFit:
    """A plain lens, fitted so that a minority of wrong sightings hardly moves it."""
    fit = start
    for _ in range(5):
        weights = _cauchy_weights(np.linalg.norm(pairs.misses(fit.camera), axis=-1) + 1e-9)
        fit = fit_terms(pairs, fit, (*POSE, *CENTRE, "projection"), weights)
    return fit


def fit_best_terms(pairs: SightedPixels, starts: list[CameraFit]) -> CameraFit:
    """The lens law with the most evidence, among those that have a sighting (two equations) for each term."""
    choices = [(*POSE, *law, *more) for law, more in product(LENS_LAWS, ((), CENTRE, (*CENTRE, *PIXEL_SHAPE)))]
    fits = [fit_terms(pairs, start, terms) for start in starts for terms in choices if len(terms) <= len(pairs)]
    return min(fits, key=lambda fit: (_folds_back(fit.camera), fit.cost))


def sensitivity(camera: Camera, pairs: SightedPixels) -> np.ndarray:
    """Change of each miss per usual spread of ALL_TERMS: (pair, 3, term)."""
    step = 1e-6
    spreads = zip(ALL_TERMS, usual_spread(camera, ALL_TERMS), strict=True)
    moved = [pairs.misses(camera.nudged({term: step * spread})) for term, spread in spreads]
    return (np.stack(moved, axis=-1) - pairs.misses(camera)[..., None]) / step


def scaled_covariance(slopes: np.ndarray, noise_rad: float) -> np.ndarray:
    """Covariance of ALL_TERMS, in usual spreads, after sightings with this `sensitivity`."""
    return np.linalg.inv(np.einsum("nik,nil->kl", slopes, slopes) / noise_rad**2 + np.eye(len(ALL_TERMS)))


def _cauchy_weights(misses: np.ndarray) -> np.ndarray:
    return 1 / (1 + (misses / (2 * np.median(misses, axis=-1, keepdims=True))) ** 2)


def _folds_back(camera: Camera) -> bool:
    """Whether a polynomial turns round inside the picture, before the lens has reached the horizon."""
    reach_px = camera.radial_table[0][-1]
    edge = camera.direction(camera.centre_x_px + reach_px, camera.centre_y_px)
    return bool(reach_px < camera.half_diagonal_px and edge @ camera.axes[2] > 0.2 and camera.projection >= 0)
