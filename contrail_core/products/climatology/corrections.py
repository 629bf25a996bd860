"""The three corrections of Meyer et al. 2002: false alarms, uneven background and detection efficiency."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from scipy import optimize

from contrail_core.base.errors import InputError

SHIPPED = files("contrail_core.products.climatology") / "corrections.json"
_KNOT_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
_USUAL_COVERAGE = 0.0024  # Duda et al., section 4: 0.15 % over the United States, and 60 % more once corrected
_MAX_FALL = 4.0  # the background factor stays above a quarter, or a few pixels would count for many


class Correction(BaseModel):
    """raw = false_alarms(s) + efficiency * evenness(s) * true, with s the background's spread. The default is none."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    spread_k: tuple[NonNegativeFloat, ...] = Field((0.0,), min_length=1)  # rising; beyond the last, curves are flat
    false_alarm_rate: tuple[NonNegativeFloat, ...] = (0.0,)  # at each of those
    evenness_fall_per_k: float = 0.0
    efficiency: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.false_alarm_rate) != len(self.spread_k) or sorted(self.spread_k) != list(self.spread_k):
            raise ValueError("needs a false-alarm rate for each spread, in rising order of spread")
        return self

    def false_alarms(self, spread_k: Any) -> Any:
        return np.interp(np.fmin(spread_k, self.spread_k[-1]), self.spread_k, self.false_alarm_rate)

    def evenness(self, spread_k: Any) -> Any:
        return np.exp(-self.evenness_fall_per_k * np.fmin(spread_k, self.spread_k[-1]))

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
    knots_k = np.unique(np.nanquantile(spread_k, _KNOT_QUANTILES).round(3))
    spread_k = np.fmin(spread_k, knots_k[-1])
    nearness = np.array([np.interp(spread_k[empty], knots_k, knot) for knot in np.eye(len(knots_k))])
    rates = nearness @ marked[empty] / np.maximum(nearness @ seen[empty], 1)
    correction = Correction(spread_k=knots_k.tolist(), false_alarm_rate=rates.round(7).tolist())

    real = correction.apply(marked, seen, spread_k)
    fall = _fit_fall(real[~empty], labelled[~empty], spread_k[~empty], np.log(_MAX_FALL) / knots_k[-1])
    correction = correction.model_copy(update={"evenness_fall_per_k": fall})

    weights = as_common_as_in_nature(labelled.sum(axis=1) / seen.sum(axis=1))
    efficiency = weights @ correction.apply(marked, seen, spread_k).sum(axis=1) / (weights @ labelled.sum(axis=1))
    return Correction(**correction.model_dump() | {"efficiency": round(efficiency, 4)})


def as_common_as_in_nature(coverage: np.ndarray) -> np.ndarray:
    """The evenest weights of the scenes that bring their mean coverage down to the usual one.

    Labelled sets favour scenes full of contrails, in which a detector finds a larger share of them.
    """

    def weights(tilt: float) -> np.ndarray:
        return np.exp(-tilt * coverage / _USUAL_COVERAGE)

    if coverage.mean() <= _USUAL_COVERAGE:
        return weights(0)
    return weights(optimize.brentq(lambda tilt: weights(tilt) @ (coverage - _USUAL_COVERAGE), 0, 100))


def _fit_fall(counts: np.ndarray, exposure: np.ndarray, spread_k: np.ndarray, steepest: float) -> float:
    """b in counts = exposure * a * exp(-b * spread), by Poisson likelihood."""

    def cost(fall: float) -> float:
        return counts.sum() * np.log(exposure @ np.exp(-fall * spread_k)) + fall * (counts @ spread_k)

    return round(float(optimize.minimize_scalar(cost, bounds=(0, steepest), method="bounded").x), 3)
