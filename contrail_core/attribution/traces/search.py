"""Search all traces, a few hours of flights at a time, and list the cells in which a contrail may lie."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from contrail_core.attribution.lines.parameters import kernel_prior
from contrail_core.attribution.scene import FLIGHT, UNLISTED, Matches, Scene
from contrail_core.attribution.sharing import take_waypoints
from contrail_core.attribution.traces.judge import Clues, Verdict
from contrail_core.attribution.traces.network import Network
from contrail_core.attribution.traces.paths import line_widths_km
from contrail_core.attribution.traces.rivals import line_places_km
from contrail_core.attribution.traces.rounds import ROUNDS, promising, rounds
from contrail_core.attribution.traces.screening import LinePoints, near_lines
from contrail_core.attribution.traces.stations import (
    STATION_S,
    corrected_weather,
    stations_of,
    wind_uncertainty_m_s,
)
from contrail_core.attribution.traces.strips import SLOT_S, SLOTS, SLOTS_BEFORE, Series, Strips, cut_strips
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import Settings
from contrail_core.base.workers import give_back_memory
from contrail_core.flights.interpolation import seconds

OLDEST_S = (SLOTS - SLOTS_BEFORE) * SLOT_S
FEWEST_FRAMES = 3  # fewer show neither a contrail's onset nor its drift
# Batches are fixed by the clock, with midnight in the middle of one, so that two days' runs agree about it.
_BATCH_S = 6 * 3600
_RIVALS_BEFORE_S, _RIVALS_AFTER_S = 3_600, 1_800
_SCAN_JITTER_S = 25.0
_LEAST_LISTED = 0.1
# Of the judge's log odds. It is surer than it should be on simulated skies that it was not fitted to.
_CALIBRATION_SLOPE, _CALIBRATION_SHIFT = 0.82, -0.25
_USUAL_LISTED_SHARE, _FEW_KM = 0.6, 1_000.0
# Fused lines alone bring the listed share down to about a half in an outbreak. Below that the traffic is in doubt.
_DOUBT_BELOW_SHARE, _DOUBT_PER_LOG_ODDS = 0.45, 2.0


@dataclass
class Batch:
    """The promising strips of the flights of some hours, and of their rivals just before and after."""

    series: Series
    stations: pd.DataFrame
    strips: Strips
    own: np.ndarray  # for each station: whether it is reported by this batch
    listed_share: float  # of the contrails of those hours: that which the joint method puts down to a listed flight


def split_into_series(
    images: Sequence[FrameResult], frames: pd.DataFrame, points: LinePoints, scan_delay: np.ndarray | None = None
) -> list[Series]:
    """Frames that come closer than SLOT_S are dealt into several series. `frames` has a row for each image.

    Without a `scan_delay`, it is fitted to the `points`.
    """
    time_s, satellite_longitude = seconds(frames["frame_time"]), frames["satellite_longitude"].to_numpy()
    start_s, grid = time_s[0] - _SCAN_JITTER_S, images[0].grid
    scan_delay = fit_scan_delay(points) if scan_delay is None else scan_delay
    period = (time_s - start_s) // SLOT_S
    rank = np.arange(len(period)) - period.searchsorted(period)
    # A polar orbiter's parallax is unknown, and would be taken for drift.
    dealt = (np.flatnonzero((rank == each) & np.isfinite(satellite_longitude)) for each in range(rank.max() + 1))
    return [
        Series(images, image, time_s[image], satellite_longitude[image], start_s, grid, scan_delay)
        for image in dealt
        if len(image) >= FEWEST_FRAMES
    ]


def fit_scan_delay(points: LinePoints) -> np.ndarray:
    """A plane through the blind lines' scan times. The slight ridge keeps it level where the lines are few."""
    place_km = np.column_stack([points.x_km, points.y_km]).astype(float)
    middle_km, mean_s = place_km.mean(axis=0), points.delay_s.mean(dtype=float)
    place_km -= middle_km
    slope = np.linalg.solve(
        place_km.T @ place_km / len(place_km) + 100 * np.eye(2), place_km.T @ points.delay_s / len(place_km)
    )
    return np.append(mean_s - slope @ middle_km, slope)


def batches(
    scene: Scene, matches: Matches, all_series: list[Series], points: LinePoints, settings: Settings
) -> Iterator[Batch]:
    """One at a time, so that only one is in memory."""
    for series in all_series:
        first, last = np.floor((series.time_s[[0, -1]] - [OLDEST_S, 0]) / _BATCH_S + 0.5)
        for middle_s in np.arange(first, last + 1) * _BATCH_S:
            if batch := _batch_around(middle_s, scene, matches, series, points, settings):
                yield batch
                del batch


def _batch_around(
    middle_s: float, scene: Scene, matches: Matches, series: Series, points: LinePoints, settings: Settings
) -> Batch | None:
    start_s, stop_s = middle_s - _BATCH_S / 2, middle_s + _BATCH_S / 2
    from_s, until_s = start_s - _RIVALS_BEFORE_S, stop_s + _RIVALS_AFTER_S
    frames = (series.time_s > from_s - SLOTS_BEFORE * SLOT_S) & (series.time_s < until_s + OLDEST_S)
    stations = stations_of(scene.waypoints, from_s, until_s)
    born_s = stations["born_s"]
    watched = born_s.between(series.time_s[0] - OLDEST_S, series.time_s[-1], "neither")
    stations = take_waypoints(stations, (watched & born_s.between(from_s, until_s, "left")).to_numpy())
    if not (frames.any() and stations["born_s"].between(start_s, stop_s, "left").any()):
        return None
    weather = corrected_weather(scene.weather, matches.wind_error, from_s, series.time_s[frames][-1])
    stations = take_waypoints(stations, near_lines(stations, weather, series, points))
    if stations.empty:
        return None
    stations["blind_confidence"] = _blind_confidence(stations, scene, matches)
    unmeasured_m_s = kernel_prior(scene.weather, settings).size_m_s
    stations["uncertainty_m_s"] = wind_uncertainty_m_s(stations, matches.wind_error, unmeasured_m_s)
    give_back_memory()
    strips = cut_strips(stations, weather, series.take(frames), settings)
    del weather  # two sets of strips take the most memory of the whole search
    stations, strips = promising(stations, strips)
    if stations.empty:
        return None
    own = stations["born_s"].between(start_s, stop_s, "left").to_numpy()
    return Batch(series, stations, strips, own, _listed_share(scene, matches, from_s, until_s + OLDEST_S))


def _blind_confidence(stations: pd.DataFrame, scene: Scene, matches: Matches) -> np.ndarray:
    """For each station, the highest confidence of the blind lines that were matched with that minute of its flight."""
    named, apart_s = matches.named, 1e7  # lays all flights along one axis of time
    axis_s = stations["born_s"].to_numpy() + apart_s * stations["flight"].to_numpy()
    middle_s = (
        scene.lines.time_s[named.line] - named.age_s + apart_s * scene.waypoints["flight"].to_numpy()[named.waypoint]
    )
    half_s = np.abs(named.pace_s_km) * scene.lines.half_km[named.line] + STATION_S / 2
    confidence = np.zeros(len(stations))
    spans = axis_s.searchsorted(middle_s - half_s), axis_s.searchsorted(middle_s + half_s)
    for first, stop, value in zip(*spans, matches.confidence[named.line], strict=True):
        confidence[first:stop] = np.maximum(confidence[first:stop], value)
    return confidence


def _listed_share(scene: Scene, matches: Matches, from_s: float, until_s: float) -> float:
    """By length, among the blind lines of a span of time. Where those are few it stays near the usual share."""
    assert matches.rivals is not None
    rivals, lines = matches.rivals, scene.lines
    track_km = np.bincount(matches.track, 2 * lines.half_km * ((lines.time_s >= from_s) & (lines.time_s < until_s)))
    explained_km = rivals["probability"] * track_km[matches.track[rivals["line"]]]
    listed_km, unlisted_km = (explained_km[rivals["explanation"] == each].sum() for each in (FLIGHT, UNLISTED))
    return float((listed_km + _USUAL_LISTED_SHARE * _FEW_KM) / (listed_km + unlisted_km + _FEW_KM))


def search(batch: Batch, network: Network) -> pd.DataFrame:
    """A row for each cell that may hold its flight's contrail, with the line's place on the map and the verdict.

    It uses the batch up.
    """
    # Where the traffic explains few of the contrails, a path that fits is that much more likely a coincidence.
    prior_shift = _DOUBT_PER_LOG_ODDS * min(logit(batch.listed_share) - logit(_DOUBT_BELOW_SHARE), 0)
    shift = np.array([prior_shift, 0], np.float32)[:, None, None]
    judged = rounds(batch.stations, batch.strips, lambda features: network(features) + shift)
    del batch.strips  # later rounds keep only some
    return _list_cells(batch, *next(islice(judged, ROUNDS - 1, None)))


def _list_cells(batch: Batch, clues: Clues, verdict: Verdict) -> pd.DataFrame:
    strips, series, offset_km = clues.strips, batch.series, clues.paths.offset_km
    right = expit(_CALIBRATION_SLOPE * logit(verdict.right) + _CALIBRATION_SHIFT)
    cell = station, slot = np.nonzero((right >= _LEAST_LISTED) & batch.own[clues.stations.index, None])
    x_km, y_km = line_places_km(strips, offset_km)
    frame = series.period(series.time_s).searchsorted(strips.first_period[station] + slot)
    return pd.DataFrame(
        {
            **{name: clues.stations[name].to_numpy()[station] for name in ("flight", "waypoint", "born_s")},
            "image": series.image[frame].astype(np.int32),
            "x_km": x_km[cell],
            "y_km": y_km[cell],
            "offset_km": offset_km[cell],
            **{name: getattr(strips, name)[cell] for name in ("along_x", "along_y", "length_km", "age_s", "height_m")},
            "width_km": line_widths_km(strips, offset_km, *cell),
            "log_ratio": clues.paths.log_ratio[station].astype(np.float32),
            "right": right[cell],
            "shows": verdict.shows[cell] * right[cell] / verdict.right[cell],
        }
    )
