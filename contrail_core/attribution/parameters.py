"""What the joint model estimates from each scene, where each estimate starts, and how it is made."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from contrail_core.base.settings import Settings
from contrail_core.base.workers import spread

LEVEL_STEP_M = 400.0
LEVELS_M = np.arange(6_400.0, 13_201.0, LEVEL_STEP_M)  # pressure altitudes, from polar winter to the airliners' ceiling
LEVELS = len(LEVELS_M)


class Parameters(NamedTuple):
    """Of the detector and of contrails. The defaults are first guesses, good to a factor of two or three.

    docs/joint-model.md says where they come from.
    """

    noise_km: float = 0.3  # across a line
    noise_per_width: float = 0.05  # the middle of a wide line is less sure
    angle_noise: float = 1.8  # 1 where the noise is independent at the two ends
    curvature_per_km: float = 3e-4  # a line turns by a degree in 60 km
    end_noise_km: float = 10.0  # ends fade out, and are found within some pixels
    broken_odds: float = 0.03  # of one more piece in a frame
    piece_gap_km: float = 18.0
    missed_odds: float = 0.3  # after a sighting
    missed_again_odds: float = 0.7  # what hid a contrail once may well hide it again
    start_noise_km: float = 0.8  # how far a contrail lies from its trace for other reasons than the wind
    start_turn_km: float = 0.5  # the same for its ends against its middle
    start_turn_rad: float = 0.015  # and for its angle, however long it is
    turn_trust: float = 0.6  # of the turning that neighbours show: lines also turn by changing their shape
    height_error_m: float = 120.0  # of a trace: the wake sinks by 50 to 300 m (Schumann et al. 2013)
    sinking_m_s: float = 0.015  # of the visible line through the air: Stokes' law for ice of 10 micrometres radius
    drift_scale: float = 1.0  # multiplies the expected size of the wind error across a line
    turn_scale: float = 1.0  # the same for its change along the line
    drift_memory_s: float = 3_600.0  # how long a parcel keeps its wind error: the step of hourly weather
    turn_memory_s: float = 1_500.0
    first_width_km: float = 3.3
    spreading_km_s: float = 1.5 / 3600  # of the line that a detector marks, which is less than the contrail's
    width_spread: float = 0.35  # of the logarithm, between contrails
    width_noise: float = 0.25  # of the logarithm, between sightings
    streak_width_km: float = 3.1
    streak_width_spread: float = 0.2
    contrail_life_s: float = 2_400.0  # mean time for which each stays a line
    streak_life_s: float = 1_200.0
    still_life_s: float = 7_200.0


class Kernel(NamedTuple):
    """The covariance of the wind's error, with a synoptic and a mesoscale part.

    Together they are 2.9 m/s: real matches leave their traces by 2.13 km every 12 minutes (Itcovitz 2026).
    """

    broad_m_s: float = 2.5
    broad_km: float = 250.0
    broad_depth_m: float = 2_500.0
    broad_s: float = 10_800.0
    fine_m_s: float = 1.5
    fine_km: float = 60.0
    fine_depth_m: float = 1_200.0
    fine_s: float = 5_400.0
    rotational_odds: float = 1.0  # of error without divergence against error in which u and v are independent
    own_m_s: float = 0.5  # shared by no other contrail
    white_m_s: float = 0.3

    @property
    def size_m_s(self) -> float:
        """The standard deviation of the part that neighbouring contrails share."""
        return float(np.hypot(self.broad_m_s, self.fine_m_s))


# The standard deviation of each component of the wind's error, by the weather's source.
_WIND_ERROR_M_S = {
    "era5": 2.2,  # against the winds that airliners measure at cruise (Woldhuis 2026)
    "era5t": 2.2,
    "gfs": 3.3,  # an assumption: half as much again for a forecast on coarser levels
}


def kernel_prior(weather: xr.Dataset, settings: Settings) -> Kernel:
    """The first guess of Eq. 27, scaled to the error that the user has set or that the weather's source has."""
    usual = Kernel()
    size_m_s = settings.attribution.wind_error_m_s or _WIND_ERROR_M_S.get(weather.attrs.get("weather_source", ""))
    scale = (size_m_s or usual.size_m_s) / usual.size_m_s
    return usual._replace(broad_m_s=usual.broad_m_s * scale, fine_m_s=usual.fine_m_s * scale)


class TrackCounts(NamedTuple):
    """How many tracks there are of each kind. Each is a number, or an array with a value for each track."""

    steady: Any  # listed flights whose track follows the model from line to line
    unsteady: Any  # listed flights whose track jumps, as where lines fuse
    on_airways: Any  # unlisted flights that fly where listed ones do
    off_airways: np.ndarray  # other unlisted flights: anywhere, beside a line that has no flight, or parallel to one
    cloud: np.ndarray  # in the same three places
    ground: Any

    @classmethod
    def of(cls, rows: np.ndarray) -> Self:
        return cls(rows[0], rows[1], rows[2], rows[3:6], rows[6:9], rows[9])

    @property
    def listed(self) -> Any:
        return self.steady + self.unsteady

    @property
    def unlisted(self) -> Any:
        return self.on_airways + self.off_airways.sum(0)


class ScoreModel(NamedTuple):
    """The log likelihood ratio of contrail to false line is `slope * (standard score - neutral)`."""

    slope: float
    neutral: float


def log_normal(value: Any, mean: Any, deviation: Any) -> np.ndarray:
    """The logarithm of the normal density. scipy.stats has it, but takes half a second to import."""
    return np.asarray(-(((value - mean) / deviation) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * deviation))


GUESS_TRACKS = 20.0  # a first guess counts as much as this many tracks
# On real tiles 43 % of the network's lines are false. A fifth of the contrails are taken to be of unlisted flights.
FIRST_SHARES = TrackCounts(0.28, 0.18, 0.08, np.full(3, 0.01), np.array([0.14, 0.14, 0.1]), 0.05)
ONSET_S = 1_400.0  # the median age at first sight that gives a mean of 27 minutes (Chevallier et al. 2023)
AGE_STEP_S = 60.0
AGES_S = np.arange(AGE_STEP_S / 2, 21_600.0, AGE_STEP_S)
# Mostly 10 to 45 minutes. Some show at once, and a few come out of cloud or another contrail much later.
FIRST_SIGHT = AGE_STEP_S * (
    0.66 * np.exp(log_normal(np.log(AGES_S), np.log(ONSET_S), 0.55)) / AGES_S
    + 0.3 * np.exp(-AGES_S / 1_500) / 1_500
    + 0.04 * np.exp(-AGES_S / 7_200) / 7_200
)
EVEN_LEVELS = np.full(LEVELS, 1 / LEVELS)
SIZES_KM = np.array([50, 120, 300, 700])  # the borders between classes of tracks, by the length of all their lines


class Rates(NamedTuple):
    counts: TrackCounts
    scores: ScoreModel
    first_sight: np.ndarray = FIRST_SIGHT  # the probability of each of AGES_S
    contrails_by_level: np.ndarray = EVEN_LEVELS
    cloud_by_level: np.ndarray = EVEN_LEVELS
    listed_by_size: np.ndarray = np.ones(len(SIZES_KM) + 1)  # multiplies the odds of listed against unlisted


class Estimates(NamedTuple):
    """What is taken to hold all over a scene, so that its blocks share it."""

    parameters: Parameters
    kernel: Kernel
    rates: Rates  # but for their `counts`, which are each block's own
    log_lengths: tuple[float, float]  # the mean and the deviation of the logarithm of a line's length in km
    score_guess: ScoreModel  # which tells the scale of the scores that the rates were fitted to
    scan_delay: np.ndarray | None = None  # as in a `Series`, where there are images


_Values = TypeVar("_Values", Parameters, Kernel)
_PRIOR_SPREAD = 0.7  # of each logarithm
_LEAST_SHARE = 0.25  # of a first guess: many tidy lines in one place must not make the model intolerant everywhere
_NUDGE = 1e-2
_LONGEST_STEP = 1.5
_CENTRING = 0.9  # far from the top, most of what all gradients share is slope and not curvature


def maximise_posterior(
    log_likelihoods: Callable[[_Values], np.ndarray],
    start: _Values,
    prior: _Values,
    steps: int,
    weight: float = 1.0,
    threads: int | None = None,
) -> _Values:
    """Eq. 23: so many steps up the posterior, with a log-normal distribution around the `prior` values.

    The function gives a term for each independent unit, so their gradients also give the curvature (the BHHH method).
    """
    kind, precision = type(start), 1 / _PRIOR_SPREAD**2
    centre, at = np.log(prior), np.log(start)
    lowest = centre + np.log(_LEAST_SHARE)

    def terms(logs: np.ndarray) -> np.ndarray:
        return log_likelihoods(kind(*np.exp(logs).tolist()))

    def posterior(logs: np.ndarray, values: np.ndarray) -> float:
        return weight * values.sum() - precision * np.sum((logs - centre) ** 2) / 2

    if not steps:
        return start
    here, identity = terms(at), np.eye(len(at))
    for _ in range(steps):
        gradients = (np.array(list(spread(terms, at + _NUDGE * identity, threads=threads))) - here) / _NUDGE
        scatter = gradients - _CENTRING * gradients.mean(1, keepdims=True)
        curvature = weight * scatter @ scatter.T + precision * identity
        slope = weight * gradients.sum(1) - precision * (at - centre)
        free = (at > lowest) | (slope > 0)
        step = np.linalg.solve(np.where(np.outer(free, free), curvature, identity), slope * free)
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for share in (1.0, 0.4, 0.1):
            trial = np.maximum(at + share * step, lowest)
            there = terms(trial)
            if posterior(trial, there) > posterior(at, here):
                at, here = trial, there
                break
        else:
            break
    return kind(*np.exp(at).tolist())


def evenly(size: int, most: int) -> np.ndarray:
    """At most so many positions, spread over a range."""
    return np.linspace(0, size - 1, min(size, most)).astype(np.int64)
