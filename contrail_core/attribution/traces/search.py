"""Search all traces, a few hours of flights at a time, and list the cells in which a contrail may lie."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.parameters import kernel_prior
from contrail_core.attribution.scene import Scene
from contrail_core.attribution.sharing import take_waypoints
from contrail_core.attribution.traces.judge import Network
from contrail_core.attribution.traces.paths import line_widths_km
from contrail_core.attribution.traces.rounds import Promising, promising, rounds
from contrail_core.attribution.traces.screening import LinePoints, near_lines
from contrail_core.attribution.traces.stretches import (
    corrected_weather,
    stretches_of,
    wind_uncertainty_m_s,
)
from contrail_core.attribution.traces.strips import SLOT_S, SLOTS, SLOTS_BEFORE, Series, cut_strips
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds

OLDEST_S = (SLOTS - SLOTS_BEFORE) * SLOT_S
FEWEST_FRAMES = 3  # fewer show neither a contrail's onset nor its drift
# Batches are fixed by the clock, with midnight in the middle of one, so that two days' runs agree about it.
_BATCH_S = 6 * 3600
_RIVALS_BEFORE_S, _RIVALS_AFTER_S = 3_600, 1_800
_SCAN_JITTER_S = 25.0
_LEAST_LISTED = 0.08


@dataclass(frozen=True)
class Batch:
    """The promising strips of the flights of _BATCH_S from `start_s`, and of their rivals just before and after."""

    series: Series
    start_s: float
    found: Promising


def split_into_series(
    images: Sequence[FrameResult], frames: pd.DataFrame, points: LinePoints, scan_delay: np.ndarray | None = None
) -> list[Series]:
    """Frames that come closer than SLOT_S are dealt into several series. `frames` has a row for each image.

    Without a `scan_delay`, it is fitted to the `points`.
    """
    time_s, satellite_longitude = seconds(frames["frame_time"]), frames["satellite_longitude"].to_numpy()
    start_s, first = time_s[0] - _SCAN_JITTER_S, images[0]
    scan_delay = fit_scan_delay(points) if scan_delay is None else scan_delay
    period = (time_s - start_s) // SLOT_S
    rank = np.arange(len(period)) - period.searchsorted(period)
    # A polar orbiter's parallax is unknown, and would be taken for drift.
    dealt = (np.flatnonzero((rank == each) & np.isfinite(satellite_longitude)) for each in range(rank.max() + 1))
    return [
        Series(
            images,
            image,
            time_s[image],
            satellite_longitude[image],
            start_s,
            first.grid,
            first.nadir_pixel_km,
            scan_delay,
        )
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
    scene: Scene, wind_error: xr.Dataset | None, all_series: list[Series], points: LinePoints, settings: Settings
) -> Iterator[Batch]:
    """One at a time, so that only one is in memory. `wind_error` is what the blind lines measured."""
    for series in all_series:
        first, last = np.floor((series.time_s[[0, -1]] - [OLDEST_S, 0]) / _BATCH_S + 0.5)
        for middle_s in np.arange(first, last + 1) * _BATCH_S:
            if batch := _batch_around(middle_s, scene, wind_error, series, points, settings):
                yield batch
                del batch


def _batch_around(
    middle_s: float, scene: Scene, wind_error: xr.Dataset | None, series: Series, points: LinePoints, settings: Settings
) -> Batch | None:
    start_s, stop_s = middle_s - _BATCH_S / 2, middle_s + _BATCH_S / 2
    from_s, until_s = start_s - _RIVALS_BEFORE_S, stop_s + _RIVALS_AFTER_S
    frames = (series.time_s > from_s - SLOTS_BEFORE * SLOT_S) & (series.time_s < until_s + OLDEST_S)
    stretches = stretches_of(scene.waypoints, max(from_s, series.time_s[0] - OLDEST_S), min(until_s, series.time_s[-1]))
    if not (frames.any() and stretches["born_s"].between(start_s, stop_s, "left").any()):
        return None
    weather = corrected_weather(scene.weather, wind_error, from_s, series.time_s[frames][-1])
    stretches = take_waypoints(stretches, near_lines(stretches, weather, series, points))
    if stretches.empty:
        return None
    unmeasured_m_s = kernel_prior(scene.weather, settings).size_m_s
    stretches["uncertainty_m_s"] = wind_uncertainty_m_s(stretches, wind_error, unmeasured_m_s)
    stretches["has_evidence"] = series.images[series.image[0]].packed_evidence is not None
    found = promising(stretches, cut_strips(stretches, weather, series.take(frames), settings))
    return Batch(series, start_s, found) if found.traces else None


def search(batch: Batch, network: Network) -> pd.DataFrame:
    """A row for each cell that may hold its flight's contrail, with the line's place on the map and the judgement."""
    rows, paths, (right, shows), _ = deque(rounds(batch.found, network), maxlen=1)[0]
    stretches, strips, series = batch.found.stretches, batch.found.strips, batch.series
    is_own = stretches["born_s"].between(batch.start_s, batch.start_s + _BATCH_S, "left").to_numpy()
    judged = row, slot = np.nonzero((right >= _LEAST_LISTED) & is_own[rows, None])
    stretch, offset_km = rows[row], paths.offset_km[judged]
    cell = stretch, slot
    x_km, y_km = strips.places_km(cell, offset_km)
    frame = series.period(series.time_s).searchsorted(strips.first_period[stretch] + slot)
    return pd.DataFrame(
        {
            **{name: stretches[name].to_numpy()[stretch] for name in ("flight", "waypoint", "born_s")},
            "image": series.image[frame].astype(np.int32),
            "x_km": x_km,
            "y_km": y_km,
            "offset_km": offset_km,
            **{name: getattr(strips, name)[cell] for name in ("along_x", "along_y", "length_km", "age_s", "height_m")},
            "width_km": line_widths_km(strips.evidence[cell], offset_km),
            "log_ratio": paths.log_ratio[row],
            "right": right[judged],
            "shows": shows[judged],
        },
        copy=False,
    )
