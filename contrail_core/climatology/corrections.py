"""The three corrections of Meyer et al. 2002: false alarms, uneven background and detection efficiency."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from scipy import optimize

from contrail_core.errors import InputError

SHIPPED = files("contrail_core.climatology") / "corrections.json"
_FIT_QUANTILE = 0.95
_USUAL_COVERAGE = 0.0024  # Duda et al., section 4: 0.15 % over the United States, and 60 % more once corrected
_MAX_FALL = 4.0  # the background factor stays above a quarter, or a few pixels would count for many


class Correction(BaseModel):
    """raw = false_alarms(s) + efficiency * evenness(s) * true, with s the background's spread. The default is none."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    false_alarm_rate: float = Field(0.0, ge=0, le=1)  # over an even background
    false_alarm_fall_per_k: float = 0.0
    evenness_fall_per_k: float = 0.0
    efficiency: float = Field(1.0, gt=0)
    max_spread_k: float = Field(0.0, ge=0)  # the curves are flat beyond what they were fitted on

    def false_alarms(self, spread_k: Any) -> Any:
        return self.false_alarm_rate * np.exp(-self.false_alarm_fall_per_k * np.fmin(spread_k, self.max_spread_k))

    def evenness(self, spread_k: Any) -> Any:
        return np.exp(-self.evenness_fall_per_k * np.fmin(spread_k, self.max_spread_k))

    def apply(self, marked: Any, seen: Any, spread_k: Any) -> Any:
        """The true contrail area, given those marked and seen. It may be negative, so that sums stay unbiased."""
        return (marked - seen * self.false_alarms(spread_k)) / (self.evenness(spread_k) * self.efficiency)


TABLE = TypeAdapter(dict[str, Correction])


def read_corrections(path: Path | None = None) -> dict[str, Correction]:
    """By the detector's name and version, as a store records them."""
    cure = "Give a file that benchmarks/fit_coverage.py wrote, or unset climatology.corrections."
    try:
        return TABLE.validate_json((path.expanduser() if path else SHIPPED).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror}).", cure) from error
    except (ValidationError, UnicodeError) as error:
        raise InputError(path, "is not a table of coverage corrections.", cure) from error


def by_day_and_night(detector: str, table: dict[str, Correction]) -> tuple[Correction, Correction] | None:
    """None for a detector that was not fitted. Duda's may have one sensitivity by day and another by night."""
    day, night = (re.sub(r"day(\d)-night(\d)", rf"day\{n}-night\{n}", detector) for n in (1, 2))
    return (table[day], table[night]) if day in table and night in table else None


def fit_correction(marked: np.ndarray, labelled: np.ndarray, seen: np.ndarray, spread_k: np.ndarray) -> Correction:
    """From counts of pixels, each as (scene, block).

    False alarms come from the scenes without a contrail. In the others, an unlabelled mark is often a contrail that
    the labellers disagreed on, whose number grows with the true coverage, and so belongs to the efficiency.
    """
    empty = np.broadcast_to(labelled.sum(axis=1, keepdims=True) == 0, seen.shape)
    if empty.all() or not empty.any():
        raise ValueError("needs scenes with contrails and scenes without")
    max_spread_k = float(np.nanquantile(spread_k, _FIT_QUANTILE))
    spread_k = np.fmin(spread_k, max_spread_k)
    steepest = np.log(_MAX_FALL) / max_spread_k
    rate, fall = _fit_decay(marked[empty], seen[empty], spread_k[empty], (-2 * steepest, 2 * steepest))
    partial = Correction(false_alarm_rate=rate, false_alarm_fall_per_k=fall, max_spread_k=max_spread_k)
    real = partial.apply(marked, seen, spread_k)
    evenness_fall = _fit_decay(real[~empty], labelled[~empty], spread_k[~empty], (0, steepest))[1]
    partial = partial.model_copy(update={"evenness_fall_per_k": evenness_fall})
    weights = _as_common_as_in_nature(labelled.sum(axis=1) / seen.sum(axis=1))
    efficiency = weights @ partial.apply(marked, seen, spread_k).sum(axis=1) / (weights @ labelled.sum(axis=1))
    values = partial.model_dump() | {"efficiency": efficiency}
    return Correction(**{name: float(f"{value:.4g}") for name, value in values.items()})


def _as_common_as_in_nature(coverage: np.ndarray) -> np.ndarray:
    """The evenest weights of the scenes that bring their mean coverage down to the usual one.

    Labelled sets favour scenes full of contrails, in which a detector finds a larger share of them.
    """

    def weights(tilt: float) -> np.ndarray:
        return np.exp(-tilt * coverage / _USUAL_COVERAGE)

    if coverage.mean() <= _USUAL_COVERAGE:
        return weights(0)
    return weights(optimize.brentq(lambda tilt: weights(tilt) @ (coverage - _USUAL_COVERAGE), 0, 100))


def _fit_decay(
    counts: np.ndarray, exposure: np.ndarray, spread_k: np.ndarray, bounds: tuple[float, float]
) -> tuple[float, float]:
    """a and b in counts = exposure * a * exp(-b * spread), by Poisson likelihood."""
    if counts.sum() <= 0:
        return 0.0, 0.0

    def expected(fall: float) -> float:
        return float((exposure * np.exp(-fall * spread_k)).sum())

    def cost(fall: float) -> float:
        return counts.sum() * np.log(expected(fall)) + fall * (counts * spread_k).sum()

    fall = round(float(optimize.minimize_scalar(cost, bounds=bounds, method="bounded").x), 3)
    return float(counts.sum() / expected(fall)), fall
