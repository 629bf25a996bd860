"""From sightings to a calibrated camera: checks, outliers, the choice of terms, and the errors that remain."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.camera import CameraSettings
from contrail_core.camera import fitting
from contrail_core.camera.fitting import ALL_TERMS, CameraFit, SightedPixels
from contrail_core.camera.model import PROJECTIONS, Camera, Model
from contrail_core.camera.record import Calibration
from contrail_core.camera.sightings import LANDMARK, clock_advice, known_directions
from contrail_core.camera.site import Site, separation_deg, to_angles_deg

FEWEST_SIGHTINGS = 5  # one more than the terms of the plainest camera, so that one can be left out
LEAST_BREADTH = 0.02  # rms distance of the sightings from a line, as a share of half the picture's diagonal
LEAST_OUTLIER_PX = 3.0  # the paper's sightings scatter this much
LARGEST_OUTLIER_SHARE = 1 / 3
MOST_REFITS = 60
UPRIGHT_DEG = 6.0  # an hour's error tilts the zenith by 7.5 degrees or more, up to 60 degrees of latitude
DECISIVE_ODDS = 10_000
UNMODELLED_PX = 0.2  # assumed for distortion that is not symmetric, which no number of sightings removes
PAPER_ACCURACY_DEG = 0.2
_KINDS = list(product(PROJECTIONS, (False, True)))  # each model, mirrored or not
_SPREAD_OUT = (
    "Add sightings in other parts of the picture: the Sun in another season, the Moon, stars or distant landmarks."
)


@dataclass(frozen=True)
class CameraFacts:
    source: str
    """Where the sightings came from, for messages."""
    site: Site
    size: tuple[int, int]
    model: Model | None = None


def calibrate(
    sightings: pd.DataFrame, facts: CameraFacts, settings: CameraSettings, ledger: Ledger
) -> tuple[Calibration, pd.DataFrame]:
    """The camera, and the sightings with their residuals."""
    pairs = _pair_up(sightings, facts.site)
    _check_spread(pairs, facts)
    starts = _find_starts(pairs, facts)
    flexible, kept = _separate_outliers(pairs, starts[0], settings)
    if not kept.all() or _rms_deg(pairs, flexible.camera) > settings.max_direction_error_deg:
        _check_clock(sightings, facts)
    _check_agreement(pairs, kept, flexible.camera, facts, settings)
    _check_spread(pairs[kept], facts)
    starts = _choose_handedness(pairs[kept], starts, facts)
    pairs = pairs.weighed_for(starts[0].camera)
    flexible, kept = _separate_outliers(pairs, starts[0], settings)
    fit = fitting.fit_best_terms(pairs[kept], starts)
    residuals = _tabulate_residuals(sightings, pairs, kept, fit)
    calibration = Calibration(
        model=facts.model or _model_of(fit.camera),
        site=facts.site,
        sightings=len(pairs),
        outliers=int((~kept).sum()),
        rms_deg=_rms_deg(pairs[kept], fit.camera),
        leave_one_out_deg=float(np.sqrt(np.mean(residuals["leave_one_out_deg"][kept] ** 2))),
        fitted_terms=tuple(fit.steps),
        camera=fit.camera,
        error_modes=_error_modes(pairs[kept], fit.camera, flexible),
    )
    _check_certainty(calibration, facts, settings, ledger)
    _report_doubts(calibration, residuals, ledger)
    return calibration, residuals


def sky_errors_deg(calibration: Calibration) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid of pixels, and the error of their directions; NaN where they show no sky."""
    camera = calibration.camera
    x, y = np.meshgrid(np.linspace(0, camera.width_px - 1, 64), np.linspace(0, camera.height_px - 1, 48))
    seen = camera.sees(x, y)
    sky = seen & (camera.direction(x, y)[..., 2] > 0)
    return x, y, np.where(sky if sky.any() else seen, calibration.direction_error_deg(x, y), np.nan)


def _pair_up(sightings: pd.DataFrame, site: Site) -> SightedPixels:
    x, y = sightings[["x", "y"]].to_numpy(float).T
    return SightedPixels(x, y, known_directions(sightings, site), np.broadcast_to(np.eye(3), (len(x), 3, 3)))


def _rms_deg(pairs: SightedPixels, camera: Camera) -> float:
    return float(np.sqrt(np.mean(separation_deg(camera.direction(pairs.x, pairs.y), pairs.direction) ** 2)))


def _check_spread(pairs: SightedPixels, facts: CameraFacts) -> None:
    pixels = np.column_stack([pairs.x, pairs.y])
    distinct = len(np.unique(pixels.round(), axis=0))
    if distinct < FEWEST_SIGHTINGS:
        cause = f"too few sightings: {distinct} different ones can be used, and at least {FEWEST_SIGHTINGS} are needed."
        raise InputError(facts.source, cause, "Give 20 or more, spread over the picture.")
    breadth_px = np.linalg.svd(pixels - pixels.mean(axis=0), compute_uv=False)[-1] / len(pairs) ** 0.5
    off_great_circle_rad = np.linalg.svd(pairs.direction, compute_uv=False)[-1] / len(pairs) ** 0.5
    length_rad = np.linalg.norm(pairs.direction.std(axis=0))
    if breadth_px < LEAST_BREADTH * np.hypot(*facts.size) / 2 or off_great_circle_rad < LEAST_BREADTH * length_rad:
        cause = "the sightings are nearly collinear: they lie along one line, and say nothing about the rest."
        raise InputError(facts.source, cause, _SPREAD_OUT)


def _find_starts(pairs: SightedPixels, facts: CameraFacts) -> list[CameraFit]:
    """A robust fit for each model that is allowed, mirrored and not; the best first."""
    fits = [
        fitting.fit_robustly(pairs, fitting.first_guess(pairs, facts.size, model, mirrored))
        for model, mirrored in _KINDS
        if facts.model in (None, model)
    ]
    return sorted(fits, key=lambda fit: fit.cost)


def _choose_handedness(pairs: SightedPixels, starts: list[CameraFit], facts: CameraFacts) -> list[CameraFit]:
    """The starts that are mirrored if the camera is, the best first. One arc of the Sun may fit either way."""
    fits = sorted((fitting.fit_terms(pairs, start, ALL_TERMS) for start in starts), key=lambda fit: fit.cost)
    rival = next(fit for fit in fits if fit.ideal.mirrored != fits[0].ideal.mirrored)
    if rival.cost - fits[0].cost < 2 * np.log(DECISIVE_ODDS):
        cause = "the sightings are nearly collinear: they lie along one arc, which a mirrored camera fits as well."
        raise InputError(facts.source, cause, _SPREAD_OUT)
    return [fit for fit in fits if fit.ideal.mirrored == fits[0].ideal.mirrored]


def _separate_outliers(
    pairs: SightedPixels, robust: CameraFit, settings: CameraSettings
) -> tuple[CameraFit, np.ndarray]:
    """Keep the sightings that the others predict. Every term is free here, so that no odd lens makes outliers."""
    misses = np.linalg.norm(pairs.misses(robust.camera), axis=-1)
    least_rad = LEAST_OUTLIER_PX * robust.camera.a_rad_px
    kept, fit = misses <= max(4 * np.median(misses), least_rad), robust
    for rounds_left in reversed(range(8)):
        fit = fitting.fit_terms(pairs[kept], fit, ALL_TERMS)
        chance, predicted_miss_rad = _predict_each(pairs, kept, fit)
        plausible = (chance > settings.outlier_false_alarm_rate / len(pairs)) | (predicted_miss_rad < least_rad)
        if (plausible == kept).all() or plausible.sum() < FEWEST_SIGHTINGS - 1 or not rounds_left:
            break
        kept = plausible
    return fit, kept


def _predict_each(pairs: SightedPixels, kept: np.ndarray, fit: CameraFit) -> tuple[np.ndarray, np.ndarray]:
    """How far each sighting is from a fit without it, and the chance of so large a miss (an F test)."""
    slopes = fitting.sensitivity(fit.camera, pairs)
    covariance = fitting.scaled_covariance(slopes[kept], fit.noise_rad)
    leverage = slopes @ covariance @ slopes.transpose(0, 2, 1) / fit.noise_rad**2
    misses = pairs.misses(fit.camera)
    solved = np.linalg.solve(np.eye(3) + np.where(kept, -1, 1)[:, None, None] * leverage, misses[..., None])[..., 0]
    square = (misses * solved).sum(axis=-1) / fit.noise_rad**2
    freedom = np.maximum(fit.freedom - 2 * kept, 1)
    others = np.maximum(fit.freedom - square * kept, 0.01 * fit.freedom) / freedom
    return stats.f.sf(square / 2 / others, 2, freedom), np.linalg.norm(np.where(kept[:, None], solved, misses), axis=-1)


def _check_clock(sightings: pd.DataFrame, facts: CameraFacts) -> None:
    """A wrong time zone turns the whole sky against the landmarks."""
    if (sightings["target"] == LANDMARK).nunique() == 1:
        return
    sample = sightings.groupby(sightings["target"] == LANDMARK).sample(frac=1, random_state=0)
    sample = sample.groupby(sample["target"] == LANDMARK).head(10)

    def misfit_rad(hours: float) -> float:
        pairs = _pair_up(sample.assign(time=sample["time"] - pd.Timedelta(hours=hours)), facts.site)
        guesses = [fitting.first_guess(pairs, facts.size, model, mirrored) for model, mirrored in _KINDS]
        return min(np.linalg.norm(pairs.misses(guess.camera), axis=-1).mean() for guess in guesses)

    near_zones = round(facts.site.longitude / 15) + np.arange(-1, 3)
    misfits = {hours: misfit_rad(hours) for hours in {-1, 0, 1, *near_zones}}
    best = min(misfits, key=lambda hours: misfits[hours])
    if misfits[best] < misfits[0] / 2:
        cause = f"the sky and the landmarks disagree, and agree once the times are moved by {-best:+d} h."
        raise InputError(facts.source, cause, clock_advice(facts.site))


def _check_agreement(
    pairs: SightedPixels, kept: np.ndarray, camera: Camera, facts: CameraFacts, settings: CameraSettings
) -> None:
    rms_deg = _rms_deg(pairs[kept], camera)
    if rms_deg > settings.max_direction_error_deg or (~kept).mean() > LARGEST_OUTLIER_SHARE:
        cause = f"no camera fits: {(~kept).sum()} of {len(kept)} sightings are outliers, and the rest miss by "
        cure = "Check --site, --size, the targets' names, the time zone, and that the camera has not moved."
        raise InputError(facts.source, f"{cause}{rms_deg:.2f} degrees rms.", cure)


def _model_of(camera: Camera) -> Model:
    """Whole-sky if it takes in 140 degrees even across the picture's shorter side."""
    edge = camera.direction(camera.centre_x_px + min(camera.width_px, camera.height_px) / 2, camera.centre_y_px)
    return "whole-sky" if separation_deg(edge, camera.axes[2]) > 70 else "wide-angle"


def _tabulate_residuals(
    sightings: pd.DataFrame, pairs: SightedPixels, kept: np.ndarray, fit: CameraFit
) -> pd.DataFrame:
    """Residuals are fitted minus known. Beyond MOST_REFITS sightings, a few are left out at a time."""
    fitted = fit.camera.direction(pairs.x, pairs.y)
    predicted, fold = fitted.copy(), np.where(kept, np.cumsum(kept) % MOST_REFITS, -1)
    for left_out in (fold == number for number in np.unique(fold[kept])):
        refit = fitting.fit_terms(pairs[kept & ~left_out], fit, tuple(fit.steps))
        predicted[left_out] = refit.camera.direction(pairs.x[left_out], pairs.y[left_out])
    azimuth_deg, elevation_deg = to_angles_deg(pairs.direction)
    fitted_azimuth_deg, fitted_elevation_deg = to_angles_deg(fitted)
    turn_deg = (fitted_azimuth_deg - azimuth_deg + 180) % 360 - 180
    return sightings.assign(
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        sideways_residual_deg=turn_deg * np.cos(np.radians(elevation_deg)),
        upward_residual_deg=fitted_elevation_deg - elevation_deg,
        residual_deg=separation_deg(fitted, pairs.direction),
        leave_one_out_deg=separation_deg(predicted, pairs.direction),
        outlier=~kept,
    )


def _error_modes(pairs: SightedPixels, camera: Camera, flexible: CameraFit) -> tuple[dict[str, float], ...]:
    """What the sightings leave open, in the fitted terms and in those that were not fitted, and the bias from these."""
    slopes = fitting.sensitivity(camera, pairs)
    covariance = fitting.scaled_covariance(slopes, flexible.noise_rad)
    bias = covariance @ np.einsum("nik,ni->k", slopes, pairs.misses(camera)) / flexible.noise_rad**2
    # The noise is itself an estimate, which widens the errors as it does Student's t.
    widening = flexible.freedom / max(flexible.freedom - 2, 1)
    spread = fitting.usual_spread(camera, ALL_TERMS)
    unmodelled = np.char.startswith(ALL_TERMS, "turn") * UNMODELLED_PX * camera.a_rad_px / spread
    variances, vectors = np.linalg.eigh(covariance * widening + np.outer(bias, bias) + np.diag(unmodelled**2))
    modes = (vectors * np.sqrt(np.maximum(variances, 0))).T * spread
    return tuple(dict(zip(ALL_TERMS, mode.tolist(), strict=True)) for mode in modes)


def _check_certainty(calibration: Calibration, facts: CameraFacts, settings: CameraSettings, ledger: Ledger) -> None:
    typical_deg = np.nanmedian(sky_errors_deg(calibration)[2])
    doubt = f"leave directions uncertain by {typical_deg:.2f} degrees or more over half of the sky in view."
    if typical_deg > settings.max_direction_error_deg:
        raise InputError(facts.source, f"the sightings are too few or too close to one line: they {doubt}", _SPREAD_OUT)
    if typical_deg > PAPER_ACCURACY_DEG:
        ledger.warn(f"The sightings {doubt} {_SPREAD_OUT}")


def _report_doubts(calibration: Calibration, residuals: pd.DataFrame, ledger: Ledger) -> None:
    for row in residuals[residuals["outlier"]].itertuples():
        ledger.warn(f"Outlier, left out: {row.target} at {row.origin} misses by {row.residual_deg:.2f} degrees.")
    ledger.drop("camera: outlying sighting", calibration.outliers)
    if (residuals["target"][~residuals["outlier"]] == LANDMARK).any():
        return
    camera = calibration.camera
    level = calibration.model == "wide-angle" and abs((camera.roll_deg + 45) % 90 - 45) < UPRIGHT_DEG
    if level or camera.elevation_deg > 90 - UPRIGHT_DEG:
        ledger.note("Without landmarks a wrong clock shows in no residual: check that the axis is where you expect it.")
    else:
        ledger.warn(
            "The camera comes out neither level nor pointing at the zenith. If it is one of these, the clock is wrong: "
            f"without landmarks that shows as a tilt and in no residual. {clock_advice(calibration.site)}"
        )


def summarise_calibration(calibration: Calibration) -> str:
    camera, errors_deg = calibration.camera, sky_errors_deg(calibration)[2]
    lines = {
        "model": calibration.model + (", mirrored" if camera.mirrored else ""),
        "axis": f"azimuth {camera.azimuth_deg:.2f}, elevation {camera.elevation_deg:.2f}, roll {camera.roll_deg:.2f}",
        "focal length": f"{1 / (camera.a_rad_px * (1 + camera.b)):.0f} pixels",
        "sightings": f"{calibration.sightings}, of which {calibration.outliers} left out as outliers",
        "parameters": f"{len(calibration.fitted_terms)}",
        "rms": f"{calibration.rms_deg:.3f} degrees",
        "leave-one-out": f"{calibration.leave_one_out_deg:.3f} degrees",
        "uncertainty": f"{np.nanmedian(errors_deg):.3f} degrees typical, {np.nanmax(errors_deg):.3f} at worst",
    }
    return "\n".join(f"{name + ':':15}{text}" for name, text in lines.items())
