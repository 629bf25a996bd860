"""What makes a day poor. Each check compares a day with its neighbours, or with a limit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.status.measures import Measures

_LONGEST_CADENCE_S = 3 * 3600  # frames further apart are what is left of a series, and no series of their own
_BUSY_AREA_KM = 1000  # about ten crossings; a quieter area may be empty by chance
_SILENT_RATIO = 0.2
_FEWEST_CONTRAILS = 20  # for a share of them to mean something
_LEAST_NAMED_SHARE = 0.05
_LEAST_SEEN_SHARE = 0.5  # a satellite's sector fills more than this of the box around it
_SIMILAR_SPAN = 0.25

_OTHER_TRAFFIC = "Give fuller traffic with --traffic, or try another providers.traffic_source."
_OTHER_INPUTS = "Correct the traffic's clock or the weather's wind."
_OTHER_WEATHER = "Check the weather's times and levels, or give other weather with --weather."


class Fault(NamedTuple):
    reason: str
    advice: str


def find_faults(day: Measures, neighbours: Sequence[Measures], limits: LimitSettings) -> list[Fault]:
    return [
        *([Fault(day.unexplained_sky, _OTHER_INPUTS)] if day.unexplained_sky else []),
        *_of_imagery(day, neighbours, limits),
        *_of_pixels(day, neighbours, limits),
        *_of_gaps(day, limits),
        *_of_traffic(day, neighbours, limits),
        *_of_wind(day, limits),
        *_of_names(day, neighbours, limits),
    ]


def expected_frames(day: Measures, neighbours: Sequence[Measures]) -> int:
    """In the time that was run, by its own cadence, unless the neighbours show that frames lack all through it."""
    cadence_s = min(day.cadence_s, _LONGEST_CADENCE_S)
    if neighbours:
        usual_s = float(np.median([other.cadence_s for other in neighbours]))
        cadence_s = min(cadence_s, max(usual_s, day.ordered_cadence_s))
    expected = max(round(day.span_s / cadence_s), len(day.scan_times_s), 1)
    if neighbours and day.cadence_s <= min(other.cadence_s for other in neighbours):
        return expected  # so the unreadable files are another day's
    most = round(day.span_s / day.ordered_cadence_s)
    return max(expected, min(len(day.scan_times_s) + day.unreadable_files, most))


def traffic_share(day: Measures, neighbours: Sequence[Measures]) -> float | None:
    """The distance flown, over the neighbours' median. None if no neighbour can be compared."""
    totals_km = [flown_km.sum() for flown_km in _comparable_traffic(day, neighbours)]
    return float(day.flown_km.sum() / np.median(totals_km)) if totals_km and day.flown_km is not None else None


def _of_imagery(day: Measures, neighbours: Sequence[Measures], limits: LimitSettings) -> Iterator[Fault]:
    frames, expected = len(day.frame_times_s), expected_frames(day, neighbours)
    advice = "Add the missing scans, or wait until the provider has them."
    if frames < limits.min_frame_share * expected:
        yield Fault(f"Only {frames:,} of {expected:,} expected frames ({frames / expected:.0%}).", advice)
    elif (lacking_s := day.lacking_s("imagery")) > (1 - limits.min_frame_share) * day.span_s:
        yield Fault(f"No imagery for {lacking_s / 3600:.1f} hours.", advice)


def _of_pixels(day: Measures, neighbours: Sequence[Measures], limits: LimitSettings) -> Iterator[Fault]:
    shares = [it.seen_share for it in neighbours if it.seen_share is not None and it.box == day.box]
    least = max(_LEAST_SEEN_SHARE, limits.min_frame_share * float(np.median(shares or 0)))
    if day.seen_share is not None and day.seen_share < least:
        advice = "Fetch the scans again, or choose a region that they cover."
        yield Fault(f"Pixels are missing: a frame shows only {day.seen_share:.0%} of the region.", advice)


def _of_gaps(day: Measures, limits: LimitSettings) -> Iterator[Fault]:
    for kind, advice in (("traffic", _OTHER_TRAFFIC), ("weather", _OTHER_WEATHER)):
        if (lacking_s := day.lacking_s(kind)) > (1 - limits.min_frame_share) * day.span_s:
            yield Fault(f"No {kind} for {lacking_s / 3600:.1f} hours.", advice)


def _of_traffic(day: Measures, neighbours: Sequence[Measures], limits: LimitSettings) -> Iterator[Fault]:
    if day.flown_km is None:
        yield Fault("It was run without traffic, so no flight is named.", "")
    elif not day.flown_km.any():
        yield Fault("The traffic has no flight in the region.", _OTHER_TRAFFIC)
    elif day.archive_share is not None:
        yield Fault(f"Its traffic archive has only {day.archive_share:.0%} of the usual size.", _OTHER_TRAFFIC)
    elif (share := traffic_share(day, neighbours)) is None:
        return
    elif share < limits.min_traffic_share:
        yield Fault(f"The traffic is {share:.0%} of the neighbouring days'.", _OTHER_TRAFFIC)
    else:
        usual_km = np.median(_comparable_traffic(day, neighbours), axis=0)
        silent = (usual_km >= _BUSY_AREA_KM) & (day.flown_km < _SILENT_RATIO * usual_km)
        if (lost_km := usual_km * silent).sum() > limits.max_silent_share * usual_km.sum():
            usually = f"where the neighbouring days have {lost_km.sum() / usual_km.sum():.0%} of theirs"
            yield Fault(f"Next to no traffic around {_name_place(lost_km, day.box)}, {usually}.", _OTHER_TRAFFIC)


def _of_wind(day: Measures, limits: LimitSettings) -> Iterator[Fault]:
    if day.wind_error_m_s and day.wind_error_m_s > limits.max_wind_error_m_s:
        yield Fault(f"The contrails show a wind error of {day.wind_error_m_s:.1f} m/s in the weather.", _OTHER_WEATHER)


def _of_names(day: Measures, neighbours: Sequence[Measures], limits: LimitSettings) -> Iterator[Fault]:
    if day.named_share is None or day.contrails < _FEWEST_CONTRAILS:
        return
    shares = [it.named_share for it in neighbours if it.named_share is not None and it.contrails >= _FEWEST_CONTRAILS]
    usual = float(np.median(shares)) if shares else 0.0
    if day.named_share < limits.min_named_ratio * max(usual, 2 * _LEAST_NAMED_SHARE):
        against = f", against {usual:.0%} on the neighbouring days" if usual > day.named_share else ""
        reason = f"Only {day.named_share:.0%} of {day.contrails:,} contrails are named{against}."
        yield Fault(reason, "Check the traffic and the weather with contrail inspect.")


def _comparable_traffic(day: Measures, neighbours: Sequence[Measures]) -> list[np.ndarray]:
    """Traffic is read only for the region and the hours that have imagery, so both must be alike."""
    if day.flown_km is None or not len(day.frame_times_s):
        return []
    ends_s = day.frame_times_s[[0, -1]]
    slack_s = max(_SIMILAR_SPAN * np.ptp(ends_s), day.cadence_s)
    return [
        other.flown_km
        for other in neighbours
        if other.flown_km is not None and other.flown_km.shape == day.flown_km.shape and other.flown_km.any()
        if np.allclose(other.box.bounds, day.box.bounds, atol=0.25)
        if len(other.frame_times_s) and np.abs(other.frame_times_s[[0, -1]] - ends_s).sum() <= slack_s
    ]


def _name_place(weights: np.ndarray, box: Box) -> str:
    """The middle of the weighted areas, to about a degree."""
    north, east = (
        np.average(index + 0.5, weights=weights) / count
        for index, count in zip(np.indices(weights.shape), weights.shape, strict=True)
    )
    lat, lon = box.south + north * (box.north - box.south), wrap_longitude(box.west + east * box.width_deg)
    return f"{abs(lat):.0f} {'S' if lat < 0 else 'N'}, {abs(lon):.0f} {'W' if lon < 0 else 'E'}"
