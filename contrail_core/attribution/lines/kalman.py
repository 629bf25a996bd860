"""Kalman filters for one residual, a line's offset or its angle, that drifts at a slowly changing rate."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.compiling import inlined

_STATE = ("value", "rate", "variance", "covariance", "rate_variance")
_STUDENT_PEAK = 0.3796067  # the density of Student's t with five degrees of freedom, at zero


def filters_type(count: int) -> np.dtype:
    """A record of so many filters. With each field's values side by side, the processor steps several at once."""
    return np.dtype([(name, "f8", count) for name in _STATE], align=True)


class Transition(NamedTuple):
    """What a time step does to a rate that is an Ornstein-Uhlenbeck process of unit variance."""

    kept: float  # the share of the rate that is left
    acting_s: float  # the time for which the rate at the start acts on the value
    added_variance_s2: float  # of the value, from the changes in the rate


@inlined
def transition(elapsed_s: float, memory_s: float) -> Transition:
    """The coefficients of Eq. 5."""
    memories = max(elapsed_s, 0.0) / memory_s
    kept = np.exp(-memories)
    return Transition(kept, memory_s * (1 - kept), memory_s**2 * max(2 * memories - 3 + 4 * kept - kept * kept, 0.0))


@inlined
def start(state: np.record, n: int, variance: float, rate_variance: float) -> None:
    state.value[n] = state.rate[n] = state.covariance[n] = 0.0
    state.variance[n], state.rate_variance[n] = variance, rate_variance


@inlined
def predict(state: np.record, n: int, step: Transition, steady_variance: float) -> None:
    """Eq. 5 for filter `n`, in place. `steady_variance` is that of the rate where nothing is known of it."""
    kept, acting_s, added_variance_s2 = step
    state.value[n] += acting_s * state.rate[n]
    state.rate[n] *= kept
    state.variance[n] += acting_s * (2 * state.covariance[n] + acting_s * state.rate_variance[n])
    state.variance[n] += steady_variance * added_variance_s2
    state.covariance[n] = kept * (state.covariance[n] + acting_s * state.rate_variance[n])
    state.covariance[n] += steady_variance * acting_s * (1 - kept)
    state.rate_variance[n] = kept * kept * state.rate_variance[n] + steady_variance * (1 - kept * kept)


@inlined
def update(state: np.record, n: int, measured: float, noise_variance: float) -> float:
    """Eq. 6, in place. Returns the density of the measurement; the value is from then on counted from it.

    The innovation follows Student's t, and an outlier is taken to be noisier, so that one bad line does not decide.
    """
    innovation, precision = measured - state.value[n], 1 / (state.variance[n] + noise_variance)
    surprise = 1 + innovation * innovation * precision / 5
    gain = 1 / (state.variance[n] + noise_variance * max(1.0, surprise * (5 / 6)))
    state.value[n] = (state.variance[n] * gain - 1) * innovation
    state.rate[n] += state.covariance[n] * gain * innovation
    state.rate_variance[n] -= state.covariance[n] ** 2 * gain
    state.covariance[n] *= 1 - state.variance[n] * gain
    state.variance[n] *= 1 - state.variance[n] * gain
    return _STUDENT_PEAK * np.sqrt(precision) / surprise**3
