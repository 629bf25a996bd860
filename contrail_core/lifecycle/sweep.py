"""Carry all tracks through the frames in one direction of time, holding two frames at a time."""

from collections import defaultdict
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.base.frame import Frame
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import displace
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.flights import sample_weather
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.shape import Shape
from contrail_core.lifecycle.tracks import FORWARD, Arrival, Ending, Follower, Sighting, Track

_SAME_WITHIN_PX, _SAME_SHARE = 1.5, 0.7


class Wind:
    """The weather's wind, on the imagery's grid."""

    def __init__(self, weather: xr.Dataset | None, grid: Grid, ledger: Ledger) -> None:
        self._weather, self._grid, self._ledger = weather, grid, ledger

    def at(self, lines: list[Line], heights_m: np.ndarray, time: pd.Timestamp) -> np.ndarray:
        """Columns and rows a second at the lines' middles and geometric heights; NaN where it is not known."""
        if self._weather is None:
            return np.full((len(lines), 2), np.nan)
        columns, rows = np.array([line.points[len(line) // 2] for line in lines]).T
        lon, lat = self._grid.lonlat(rows, columns)
        weather, when = self._weather, time.to_datetime64()
        lowest_hpa, highest_hpa = weather["pressure_hpa"].values[[0, -1]]
        guess_hpa = standard_pressure_hpa(heights_m).clip(lowest_hpa, highest_hpa)
        too_high_m = sample_weather(weather, ["height_m"], when, guess_hpa, lon, lat)["height_m"] - heights_m
        pressure_hpa = standard_pressure_hpa(heights_m - np.nan_to_num(too_high_m)).clip(lowest_hpa, highest_hpa)
        wind = sample_weather(weather, ["u_m_s", "v_m_s"], when, pressure_hpa, lon, lat)
        if np.isnan(wind["u_m_s"]).any():
            self._ledger.warn("The weather does not reach every contrail; those are followed without the wind.")
        new_rows, new_columns = self._grid.pixel(*displace(lon, lat, wind["u_m_s"] / 1000, wind["v_m_s"] / 1000))
        velocity = np.column_stack([new_columns - columns, new_rows - rows])
        return np.where(np.isfinite(velocity), velocity, np.nan)


class Sweep:
    """Give it the frames one by one, in the direction's order, and it lengthens the tracks."""

    def __init__(self, tracks: list[Track], direction: int, follower: Follower, wind: Wind, max_gap_s: float) -> None:
        self._direction, self._follower, self._wind, self._max_gap_s = direction, follower, wind, max_gap_s
        self.fronts: dict[Track, Any] = {}  # of the tracks that reach the last frame
        self._last_time: pd.Timestamp = pd.NaT
        self._last_view: Any = None
        self._known: dict[pd.Timestamp, dict[Sighting, Track]] = defaultdict(dict)
        for track in tracks:
            for sighting in track.sightings:
                self._known[sighting.frame_time][sighting] = track

    def needs(self, frame_time: pd.Timestamp) -> bool:
        return bool(self.fronts or self._starting(frame_time))

    def advance(self, frame: Frame) -> list[tuple[Sighting, Shape]]:
        """The new sightings in this frame."""
        if not self.needs(frame.time):
            return []
        view, known = self._follower.see(frame), self._known[frame.time]
        found, fronts, velocities = [], {}, {}
        for track, arrival in sorted(self._arrivals(frame.time, view).items(), key=lambda item: -item[1].merit):
            sighting = _lying_along(arrival.shape.line, list(known))
            if sighting is None:
                sighting = Sighting(frame.time, arrival.shape.line, arrival.shape.width_px)
                found.append((sighting, arrival.shape))
                fronts[track] = arrival.front
            elif (owner := known[sighting]).free or (owner not in velocities and track.has_flight_of(sighting)):
                owner.sightings.remove(sighting)
            else:
                track.endings[self._direction] = Ending.MERGED
                continue
            track.sightings.insert(len(track.sightings) if self._direction == FORWARD else 0, sighting)
            known[sighting], velocities[track] = track, arrival.velocity

        self.fronts, self._last_time, self._last_view = {}, frame.time, view
        for track in self._starting(frame.time):
            track.free = False
            front = fronts.get(track) or self._follower.start(track.edge(self._direction), view, velocities.get(track))
            if front is None:
                track.endings[self._direction] = Ending.FADED
            else:
                self.fronts[track] = front
        return found

    def sightings_at(self, frame_time: pd.Timestamp) -> list[Sighting]:
        return list(self._known[frame_time])

    def finish(self) -> None:
        for track in self.fronts:
            track.endings[self._direction] = Ending.NO_FRAMES

    def _starting(self, frame_time: pd.Timestamp) -> list[Track]:
        known = self._known[frame_time].items()
        return [track for sighting, track in known if track.followed and track.edge(self._direction) is sighting]

    def _arrivals(self, time: pd.Timestamp, view: Any) -> dict[Track, Arrival]:
        """Where the fronts arrive in the view. The other tracks are given their endings."""
        step, going = time - self._last_time, []
        for track in self.fronts:
            if abs(step.total_seconds()) > self._max_gap_s:
                track.endings[self._direction] = Ending.GAP
            elif time < track.formed_at:
                track.endings[self._direction] = Ending.NOT_FORMED
            else:
                going.append(track)
        if not going:
            return {}
        lines, heights_m = [track.edge(self._direction).line for track in going], [track.altitude_m for track in going]
        winds = self._wind.at(lines, np.array(heights_m), time - step / 2)
        fronts = [self.fronts[track] for track in going]
        outcomes = self._follower.step(fronts, winds, self._last_view, view, step.total_seconds())
        arrivals = {}
        for track, outcome in zip(going, outcomes, strict=True):
            if isinstance(outcome, Ending):
                track.endings[self._direction] = outcome
            else:
                arrivals[track] = outcome
        return arrivals


def _lying_along(line: Line, sightings: list[Sighting]) -> Sighting | None:
    """The sighting that lies along the line for most of the length of the shorter of the two."""
    points = shapely.points(line.points)

    def share(other: Sighting) -> float:
        return shapely.dwithin(points, other.line.geometry, _SAME_WITHIN_PX).sum() / min(len(line), len(other.line))

    is_near = shapely.intersects(line.geometry.envelope.buffer(2), [other.line.geometry for other in sightings])
    best = max(compress(sightings, is_near), key=share, default=None)
    return best if best and share(best) >= _SAME_SHARE else None
