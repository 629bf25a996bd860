"""The one definition of what was observed of a stretch."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.sightings import in_footprint, nearest_frame
from contrail_core.base.columns import DETECTIONS, ENERGIES, STRETCHES, WAYPOINTS, by_flight_and_time, conform, empty
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.base.workers import spread
from contrail_core.flights.interpolation import seconds
from contrail_core.observation.stretches import OF_SIGHTINGS, cut_stretches, sighted_contrails
from contrail_core.observation.visibility import (
    OF_STRETCHES,
    FrameCounts,
    count_frames,
    count_views,
    is_cut_off,
    lacking_frames,
)
from contrail_core.store.encoding import rounded
from contrail_core.store.stretches import (
    BESIDE_CONTRAIL,
    CLEAR,
    COLD_CLOUD,
    CONTRAIL,
    LEFT_VIEW,
    OUTSIDE_WEATHER,
    TOO_COARSE,
    UNKNOWN,
)

if TYPE_CHECKING:
    from distributed import Client

_ROWS_AT_ONCE = 150_000  # each step on them needs arrays of its own
_SLIGHT_DELAY = pd.Timedelta(minutes=3)  # in which air drifts less far than the error of its place
_IN_VIEW_WITHIN_S = 3_600.0  # of a frame; a contrail that shows at all does so within an hour


def observe(
    waypoints: pd.DataFrame,
    detections: pd.DataFrame,
    frames: pd.DataFrame,
    images: Sequence[FrameResult],
    weather: xr.Dataset,
    wind_error: xr.Dataset | None,
    window: Window,
    settings: Settings,
    ledger: Ledger,
    client: "Client | None" = None,
) -> pd.DataFrame:
    """The table STRETCHES: each stretch that was flown in view, or of which it can be told whether it left a contrail.

    `detections` are attributed. They, `frames` and `images` may reach beyond `window`; only stretches flown in it are
    returned, so that days add up. If no frame comes before the window, no other run can have told of the stretches
    before it, and those that can be told are returned too. `images` are in time order, and empty without imagery.
    Names and labels are categorical.
    """
    if waypoints.empty or frames.empty:
        return empty(STRETCHES)
    frames, detections = frames.sort_values("frame_time", ignore_index=True), conform(detections, DETECTIONS)
    cut = partial(_cut, sightings=detections[OF_SIGHTINGS], frames=frames, window=window, settings=settings)
    parts = deque(spread(cut, _some_flights_at_a_time(waypoints), client, "cutting flights"))
    # Air that is scanned late is as old, and has drifted as far, as if it had been flown through that much earlier.
    earlier = pd.concat([part[OF_STRETCHES] for part in parts], ignore_index=True)
    earlier["time"] -= (delay := _scan_delay(detections))
    cut_off = is_cut_off(earlier, frames, weather, wind_error, settings)
    counts = count_views(earlier, detections, frames, images, weather, wind_error, settings, ledger, client)
    del earlier
    # Each part is let go as it is labelled, since a continent's take much memory.
    rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, parts)]))]
    counted = (
        (parts.popleft().assign(cut_off=cut_off[some]), FrameCounts(*(it[some] for it in counts))) for some in rows
    )
    label = partial(_label, frames=frames, delay=delay, window=window, settings=settings)
    labelled, out_of_view = zip(*spread(label, counted, client, "labelling stretches"), strict=True)
    ledger.drop("observation: stretch flown out of view", sum(out_of_view))
    return pd.concat(labelled, ignore_index=True)


def _scan_delay(detections: pd.DataFrame) -> pd.Timedelta:
    """From a frame's start until the region is scanned: 11 minutes for Europe in SEVIRI's full disk."""
    delay = (detections["time"] - detections["frame_time"]).median()
    return delay.round("min") if delay > _SLIGHT_DELAY else pd.Timedelta(0)


def _some_flights_at_a_time(waypoints: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each keeps its row numbers."""
    waypoints = by_flight_and_time(waypoints[list(WAYPOINTS)]).reset_index(drop=True)
    flight = waypoints["flight"].to_numpy()
    for start, stop in pairwise(np.unique([*flight.searchsorted(flight[::_ROWS_AT_ONCE]), len(flight)])):
        yield waypoints[start:stop]


def _cut(
    waypoints: pd.DataFrame, sightings: pd.DataFrame, frames: pd.DataFrame, window: Window, settings: Settings
) -> pd.DataFrame:
    """With the contrail that each left."""
    first_in_store = frames["frame_time"].iloc[0] >= window.start
    stretches = cut_stretches(waypoints, settings).dropna(subset="length_km", ignore_index=True)
    stretches = stretches.join(sighted_contrails(stretches, sightings))
    stretches["segment"] += waypoints.index[0]  # apart from those of the other flights
    return stretches[(stretches["time"] < window.end) & ((stretches["time"] >= window.start) | first_in_store)]


def _label(
    part: tuple[pd.DataFrame, FrameCounts],
    frames: pd.DataFrame,
    delay: pd.Timedelta,
    window: Window,
    settings: Settings,
) -> tuple[pd.DataFrame, int]:
    """With the number of stretches that are left out, since they were flown out of view."""
    stretches, counts = part
    reason = _why_unknown(stretches["time"] - delay, frames, counts, settings.validation)
    left_contrail = stretches["contrail_id"].notna().to_numpy()
    clear = ~left_contrail & (reason == "")
    kept = left_contrail | clear
    unknown = ~kept & window.contains(stretches["time"]).to_numpy()
    kept[unknown] = _flown_in_view(stretches.loc[unknown, ["time", "lon", "lat", "pressure_altitude_m"]], frames)

    # A contrail beside a stretch may be its own, so that reason does not keep a seen one out of the share.
    labelled = stretches.assign(
        longitude=stretches["lon"],
        latitude=stretches["lat"],
        flight_level=stretches["pressure_altitude_m"] / (100 * METRES_PER_FOOT),
        observation=_first_that_holds({CONTRAIL: left_contrail, CLEAR: clear}, UNKNOWN),
        reason=reason.where(~left_contrail, ""),
        frames_watched=np.where(reason.isin(["", BESIDE_CONTRAIL]), counts.in_view, 0),
        **{name: stretches[name].mask(clear, 0.0) for name in ENERGIES},
    )
    return rounded(conform(labelled[kept], STRETCHES, keep_coded=True)), int((unknown & ~kept).sum())


def _why_unknown(flown: pd.Series, frames: pd.DataFrame, counts: FrameCounts, settings: ValidationSettings) -> pd.Index:
    """Why a contrail of each stretch could have gone unseen or unnamed; empty if it could not."""
    flown_s, frame_s = seconds(flown), np.unique(seconds(frames["frame_time"]))
    taken = count_frames(flown_s, frame_s, settings.watch_from_s, settings.watch_until_s)
    causes = {
        **lacking_frames(flown_s, frame_s, settings),
        OUTSIDE_WEATHER: counts.in_weather < taken,
        LEFT_VIEW: counts.in_view < taken,
        COLD_CLOUD: 2 * counts.over_cold_cloud >= taken,
        TOO_COARSE: 2 * counts.too_coarse >= taken,
        BESIDE_CONTRAIL: counts.beside_contrail > 0,
    }
    return _first_that_holds(causes, "")


def _first_that_holds(conditions: dict[str, np.ndarray], otherwise: str) -> pd.Index:
    choice = np.select(list(conditions.values()), range(len(conditions)), len(conditions))
    return pd.CategoricalIndex([*conditions, otherwise]).take(choice)


def _flown_in_view(stretches: pd.DataFrame, frames: pd.DataFrame) -> np.ndarray:
    frame_s, flown_s = seconds(frames["frame_time"]), seconds(stretches["time"])
    frame = nearest_frame(frame_s, flown_s)
    satellite_longitude = frames["satellite_longitude"].to_numpy(float)[frame]
    lon, lat = apparent_position(
        stretches["lon"], stretches["lat"], stretches["pressure_altitude_m"], satellite_longitude
    )
    return in_footprint(frames, frame, lon, lat) & (np.abs(flown_s - frame_s[frame]) <= _IN_VIEW_WITHIN_S)
