"""The one definition of what was observed of a minute of flight."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.view import in_footprint, nearest_frame
from contrail_core.base.columns import DETECTIONS, ENERGIES, STRETCHES, WAYPOINTS, by_flight_and_time, conform, empty
from contrail_core.base.cores import count_cores
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.base.workers import map_on_workers
from contrail_core.flights.interpolation import seconds
from contrail_core.observation.looks import Looks, count_looks, is_cut_off
from contrail_core.observation.minutes import whole_minutes
from contrail_core.observation.schedule import count_frames, lacks_frames
from contrail_core.observation.sighted import OF_SIGHTINGS, sighted_contrails
from contrail_core.store import labels
from contrail_core.store.packing import rounded

if TYPE_CHECKING:
    from distributed import Client

_ROWS_AT_ONCE = 150_000  # each step on them needs arrays of its own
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
    """The table STRETCHES: each minute that was flown in view, or of which it can be told whether it left a contrail.

    `detections` are attributed. They, `frames` and `images` may reach beyond `window`; only minutes flown in it are
    returned, so that days add up. If no frame comes before the window, no other run can have told of the minutes
    before it, and those that can be told are returned too. `images` are in time order, and empty without imagery.
    """
    if waypoints.empty or frames.empty:
        return empty(STRETCHES)
    frames, detections = frames.sort_values("frame_time", ignore_index=True), conform(detections, DETECTIONS)
    on_cores = partial(map_on_workers, client, threads=count_cores())
    cut = partial(_minutes_to_tell, sightings=detections[OF_SIGHTINGS], frames=frames, window=window, settings=settings)
    minutes = pd.concat(on_cores(cut, _some_flights_at_a_time(waypoints), "cutting minutes"), ignore_index=True)
    minutes["cut_off"] = is_cut_off(minutes, frames, weather, wind_error, settings)
    looks = count_looks(minutes, detections, frames, images, weather, wind_error, settings, ledger, client)
    rows = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, max(len(minutes), 1), _ROWS_AT_ONCE))
    parts = [(minutes[some], Looks(*(it[some] for it in looks))) for some in rows]
    label = partial(_stretches, frames=frames, window=window, settings=settings)
    stretches, out_of_view = zip(*on_cores(label, parts, "labelling minutes"), strict=True)
    ledger.drop("observation: minute flown out of view", sum(out_of_view))
    del minutes, parts  # a continent's take as much memory as joining the stretches needs
    return pd.concat(stretches, ignore_index=True)


def _some_flights_at_a_time(waypoints: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each keeps its row numbers."""
    waypoints = by_flight_and_time(waypoints[list(WAYPOINTS)]).reset_index(drop=True)
    flight = waypoints["flight"].to_numpy()
    for start, stop in pairwise(np.unique([*flight.searchsorted(flight[::_ROWS_AT_ONCE]), len(flight)])):
        yield waypoints[start:stop]


def _minutes_to_tell(
    waypoints: pd.DataFrame, sightings: pd.DataFrame, frames: pd.DataFrame, window: Window, settings: Settings
) -> pd.DataFrame:
    """With the contrail that each left."""
    first_in_store = frames["frame_time"].iloc[0] >= window.start
    minutes = whole_minutes(waypoints, settings).dropna(subset="length_km", ignore_index=True)
    minutes = minutes.join(sighted_contrails(minutes, sightings))
    minutes["segment"] += waypoints.index[0]  # apart from those of the other flights
    return minutes[(minutes["time"] < window.end) & ((minutes["time"] >= window.start) | first_in_store)]


def _stretches(
    part: tuple[pd.DataFrame, Looks], frames: pd.DataFrame, window: Window, settings: Settings
) -> tuple[pd.DataFrame, int]:
    """With the number of minutes that are left out, since they were flown out of view."""
    minutes, looks = part
    reason = _why_unknown(minutes, frames, looks, settings.validation)
    left_contrail = minutes["contrail_id"].notna().to_numpy()
    clear = ~left_contrail & (reason == "")
    kept = left_contrail | clear
    unknown = ~kept & window.contains(minutes["time"]).to_numpy()
    kept[unknown] = _flown_in_view(minutes.loc[unknown, ["time", "lon", "lat", "pressure_altitude_m"]], frames)

    stretches = minutes.assign(
        longitude=minutes["lon"],
        latitude=minutes["lat"],
        flight_level=minutes["pressure_altitude_m"] / (100 * METRES_PER_FOOT),
        observation=_first_that_holds({labels.CONTRAIL: left_contrail, labels.CLEAR: clear}, labels.UNKNOWN),
        reason=reason.where(~left_contrail, ""),
        frames_watched=np.where(reason.isin(labels.AT_EDGE), 0, looks.in_view),
        **{name: minutes[name].mask(clear, 0.0) for name in ENERGIES},
    )
    return rounded(conform(stretches[kept], STRETCHES)), int((unknown & ~kept).sum())


def _why_unknown(minutes: pd.DataFrame, frames: pd.DataFrame, looks: Looks, settings: ValidationSettings) -> pd.Index:
    """Why a contrail of each minute could have gone unseen or unnamed; empty if it could not."""
    flown_s, frame_s = seconds(minutes["time"]), np.unique(seconds(frames["frame_time"]))
    taken = count_frames(flown_s, frame_s, settings.watch_from_s, settings.watch_until_s)
    causes = {
        labels.MISSING_FRAMES: lacks_frames(flown_s, frame_s, settings),
        labels.OUTSIDE_WEATHER: looks.in_weather < taken,
        labels.LEFT_VIEW: looks.in_view < taken,
        labels.COLD_CLOUD: 2 * looks.over_cold_cloud >= taken,
        labels.BESIDE_CONTRAIL: looks.beside_contrail > 0,
    }
    return _first_that_holds(causes, "")


def _first_that_holds(conditions: dict[str, np.ndarray], otherwise: str) -> pd.Index:
    choice = np.select(list(conditions.values()), range(len(conditions)), len(conditions))
    return pd.Index([*conditions, otherwise], dtype="str").take(choice)


def _flown_in_view(minutes: pd.DataFrame, frames: pd.DataFrame) -> np.ndarray:
    frame_s, flown_s = seconds(frames["frame_time"]), seconds(minutes["time"])
    frame = nearest_frame(frame_s, flown_s)
    satellite_longitude = frames["satellite_longitude"].to_numpy(float)[frame]
    lon, lat = apparent_position(minutes["lon"], minutes["lat"], minutes["pressure_altitude_m"], satellite_longitude)
    return in_footprint(frames, frame, lon, lat) & (np.abs(flown_s - frame_s[frame]) <= _IN_VIEW_WITHIN_S)
