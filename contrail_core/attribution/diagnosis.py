"""Why the traffic and the wind explain so little of a sky: try other clocks and other winds on a sample of it.

Few names are no fault in themselves, since the traffic may be one airline's and the lines may be cirrus. A fault is
only named where putting it right explains far more.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from contrail_core.attribution.blocks import Block, Span, whole_block
from contrail_core.attribution.candidates import Reach, find_candidates, join
from contrail_core.attribution.parameters import evenly
from contrail_core.attribution.scene import Attribution
from contrail_core.attribution.sharing import SceneInputs, share_of, take_waypoints
from contrail_core.attribution.sightings import fit_straight, lines_of
from contrail_core.base.settings import Settings

_WELL_EXPLAINED, _NOT_AT_ALL = 0.4, 0.01  # shares of the lines that are named
_FEWEST_LINES, _SAMPLED_LINES = 20, 400
_SAMPLE_SHAPE = np.array([7_200.0, 2.5, 2.0])  # in seconds, and degrees of longitude and of latitude
_OFFSETS_H = [half / 2 for half in range(-28, 29) if half]  # of all time zones
# Each fault with the matrix that makes the true (u, v) of the given.
_WIND_FAULTS: dict[str, list[list[float]]] = {
    "has its sign reversed": [[-1, 0], [0, -1]],
    "has the sign of its eastward part reversed": [[-1, 0], [0, 1]],
    "has the sign of its northward part reversed": [[1, 0], [0, -1]],
    "has its eastward and northward parts swapped": [[0, 1], [1, 0]],
    "is in knots, not m/s": [[0.514, 0], [0, 0.514]],
    "is in km/h, not m/s": [[1 / 3.6, 0], [0, 1 / 3.6]],
}
# Young traces lie this close to their contrails: standard deviations, and the age up to which they are followed.
_NEAR_KM, _NEAR_KM_S, _NEAR_RAD, _YOUNG_S = 1.5, 0.0025, np.radians(3), 2_700.0
_REACH = Reach(12.0, 0.02, 60.0, 0.15, 0.0, 0.15)
_SCREENED_FRAMES, _FINALISTS = 12, 2
_TIMES_AS_MANY, _MORE_LINES, _MORE_SHARE = 2.5, 6, 0.02  # that a trial must name, against the inputs as given
_WILD_ERROR_M_S, _TIMES_AS_MANY_IF_WILD = 7.0, 1.3  # three times the error of a reanalysis


class _Trial(NamedTuple):
    cause: str
    fault: str
    cure: str
    sample: SceneInputs


def diagnose(
    inputs: SceneInputs, found: Attribution, count_named: Callable[[SceneInputs], float], settings: Settings
) -> dict[str, str] | None:
    """The `cause`, which is clock, wind or unknown, and a `message`; or None if nothing seems wrong.

    `count_named` fits the joint model to a sample, and gives the number of lines that it expects to name rightly.
    """
    # The published methods name flights under any traffic, so their share says nothing.
    named_share = (found.detections["flight_id"] != "").mean() if settings.attribution.method == "joint" else np.nan
    # The model can take part of a wrong wind for the weather's error, and still name what flew along it.
    learnt = found.statistics.get("wind_error", {})
    is_wild = np.hypot(learnt.get("broad_m_s", 0), learnt.get("fine_m_s", 0)) > _WILD_ERROR_M_S
    is_explained = named_share >= _WELL_EXPLAINED and not is_wild
    if is_explained or len(inputs.detections) < _FEWEST_LINES or inputs.waypoints.empty:
        return None
    given, *trials = _trials(replace(inputs, images=()), settings)
    closeness = np.array([_closeness(trial.sample, settings) for trial in trials])
    to_beat = max(_closeness(given.sample, settings), 0)
    finalists = [trials[n] for n in np.argsort(-closeness)[:_FINALISTS] if closeness[n] > to_beat]
    lines, counts = len(given.sample.detections), [count_named(trial.sample) for trial in finalists]
    times, margin = _TIMES_AS_MANY_IF_WILD if is_wild else _TIMES_AS_MANY, _MORE_LINES + _MORE_SHARE * lines
    if max(counts, default=0) > margin and max(counts) > times * (now := count_named(given.sample)) + margin:
        best = finalists[np.argmax(counts)]
        message = (
            f"No flight is named, because {best.fault}. With that put right the traffic explains about "
            f"{max(counts):.0f} of {lines} sampled sightings, and as given {now:.0f}. {best.cure}"
        )
        return {"cause": best.cause, "message": message}
    if named_share < _NOT_AT_ALL and len(inputs.detections) >= _SAMPLED_LINES:
        message = (
            f"The traffic explains only {named_share:.1%} of the sightings, and no other clock or wind does better. "
            "Check that the traffic and the weather are of the images' day and place."
        )
        return {"cause": "unknown", "message": message}
    return None


def _trials(inputs: SceneInputs, settings: Settings) -> Iterator[_Trial]:
    """First the sample as given, and then with each fault put right."""
    block, waypoints = _crowded_block(inputs.detections, settings), inputs.waypoints
    yield _Trial("", "", "", sample := share_of(block, inputs, settings))
    for fault, matrix in _WIND_FAULTS.items():
        u, v = (east * sample.weather["u_m_s"] + north * sample.weather["v_m_s"] for east, north in matrix)
        mended = replace(sample, weather=sample.weather.assign(u_m_s=u, v_m_s=v))
        yield _Trial("wind", f"the weather's wind seemingly {fault}", "Correct the weather file.", mended)
    at_any_time = block.core.widened(np.inf, np.inf, settings.advection.reach_km)
    nearby = take_waypoints(waypoints, at_any_time.holds(block.places(0, waypoints["lon"], waypoints["lat"])))
    for hours in _OFFSETS_H:
        shifted = nearby.assign(time=nearby["time"] - pd.Timedelta(hours=hours))
        fault = f"the traffic's clock seems to be {abs(hours):g} h {'ahead of' if hours > 0 else 'behind'} the images'"
        cure = f"Times are taken as UTC. If the traffic's are UTC{hours:+g}, convert them or give them their time zone."
        yield _Trial("clock", fault, cure, share_of(block, replace(sample, waypoints=shifted), settings))


def _crowded_block(detections: pd.DataFrame, settings: Settings) -> Block:
    """The smallest part of the scene that holds a sample of lines."""
    whole = whole_block(detections, settings)
    places = whole.places_of_lines(detections)
    scaled = places / _SAMPLE_SHAPE
    centres, count = scaled[evenly(len(scaled), 200)], min(_SAMPLED_LINES, len(scaled))
    distance, nearest = KDTree(scaled).query(centres, count, p=np.inf)
    sample = places[nearest[distance[:, -1].argmin()]]
    return replace(whole, core=Span(sample.min(0) - 1e-3, sample.max(0) + 1e-3), margins=(0, 0, 0))


def _closeness(sample: SceneInputs, settings: Settings) -> float:
    """How many more lines have a young trace right on them than would by the traces a little further off."""
    if sample.waypoints.empty:
        return 0.0
    frame_time = sample.detections["frame_time"]
    is_screened = frame_time.isin(frame_time.iloc[evenly(len(frame_time), _SCREENED_FRAMES)])
    lines = lines_of(sample.detections[is_screened], sample.frames["frame_time"].to_numpy())
    young = settings.model_copy(update={"advection": settings.advection.model_copy(update={"max_age_s": _YOUNG_S})})
    found = join(list(find_candidates(lines, sample.waypoints, sample.weather, _REACH, young)))
    offset_km, slope, _ = fit_straight(found.across_km, lines.half_km[found.line])
    apart = (offset_km / (_NEAR_KM + _NEAR_KM_S * found.age_s)) ** 2 / 2
    excess = (np.exp(-apart) - np.exp(-apart / 9) / 3) * np.exp(-((slope / _NEAR_RAD) ** 2) / 2)
    return float(np.bincount(found.line, excess).clip(-0.7, 0.7).sum())
