"""Carry all tracks through the frames in one direction of time, holding one frame at a time."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from contrail_core.frame import Band, Frame
from contrail_core.lifecycle.drift import Expectation, Picture, take_picture
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.shape import Shape, find_shape
from contrail_core.lifecycle.step import Step, take_step
from contrail_core.lifecycle.tracks import FORWARD, Ending, Sighting, Track
from contrail_core.lifecycle.wind import Wind
from contrail_core.settings.lifecycle import LifecycleSettings

_PLACE_ERROR_PX = 0.7
_SAME_WITHIN_PX, _SAME_SHARE = 1.5, 0.7


@dataclass(frozen=True)
class _Front:
    track: Track
    picture: Picture
    velocity: np.ndarray | None  # pixels a second, in the last step


def difference_k(frame: Frame) -> np.ndarray:
    return frame.kelvin[Band.WINDOW] - frame.kelvin[Band.DIRTY_WINDOW]


class Sweep:
    """Give it the frames one by one, in the direction's order, and it lengthens the tracks."""

    def __init__(self, tracks: list[Track], direction: int, wind: Wind, settings: LifecycleSettings) -> None:
        self._direction, self._wind, self._settings = direction, wind, settings
        self._fronts: list[_Front] = []
        self._known: dict[pd.Timestamp, dict[Sighting, Track]] = defaultdict(dict)
        for track in tracks:
            for sighting in track.sightings:
                self._known[sighting.frame_time][sighting] = track

    def needs(self, frame_time: pd.Timestamp) -> bool:
        return bool(self._fronts or self._starting(frame_time))

    def advance(self, frame: Frame) -> list[tuple[Sighting, Shape]]:
        """The new sightings in this frame."""
        image = difference_k(frame)
        here = _Occupants(self._known[frame.time])
        found, velocities = [], {}
        # Where two tracks arrive at one contrail, the one that looked more like it keeps it.
        for track, (shape, *_), velocity in sorted(self._steps(frame, image), key=self._unlikeness):
            sighting = here.same_as(shape.line)
            if sighting is None:
                sighting = Sighting(frame.time, shape.line, shape.width_px)
                here.add(sighting)
                found.append((sighting, shape))
            elif (owner := self._known[frame.time][sighting]).free or (
                owner not in velocities and track.has_flight_of(sighting)
            ):
                owner.sightings.remove(sighting)
            else:
                track.endings[self._direction] = Ending.MERGED
                continue
            track.sightings.insert(len(track.sightings) if self._direction == FORWARD else 0, sighting)
            self._known[frame.time][sighting], velocities[track] = track, velocity
        shapes = dict(found)
        fronts = (self._front(track, image, shapes, velocities.get(track)) for track in self._starting(frame.time))
        self._fronts = [front for front in fronts if front]
        return found

    def sightings_at(self, frame_time: pd.Timestamp) -> list[Sighting]:
        return list(self._known[frame_time])

    def finish(self) -> None:
        for front in self._fronts:
            front.track.endings[self._direction] = Ending.NO_FRAMES

    def _unlikeness(self, arrival: tuple[Track, Step, np.ndarray]) -> float:
        track, step, _ = arrival
        shorter, longer = sorted((len(track.edge(self._direction).line), len(step.shape.line)))
        return -step.likeness * shorter / longer

    def _starting(self, frame_time: pd.Timestamp) -> list[Track]:
        known = self._known[frame_time].items()
        return [track for sighting, track in known if track.followed and track.edge(self._direction) is sighting]

    def _front(
        self, track: Track, image: np.ndarray, shapes: dict[Sighting, Shape], velocity: np.ndarray | None
    ) -> _Front | None:
        edge = track.edge(self._direction)
        shape = shapes.get(edge) or find_shape(image, edge.line, edge.width_px, self._settings, growth_px=0)
        track.free = False
        if shape is None:
            track.endings[self._direction] = Ending.FADED
            return None
        return _Front(track, take_picture(image, edge.line, edge.width_px, shape.crest_k), velocity)

    def _steps(self, frame: Frame, image: np.ndarray) -> list[tuple[Track, Step, np.ndarray]]:
        if not self._fronts:
            return []
        edges = [front.track.edge(self._direction) for front in self._fronts]
        step_s = (frame.time - edges[0].frame_time).total_seconds()
        heights_m = np.array([front.track.altitude_m for front in self._fronts])
        winds = self._wind.at([edge.line for edge in edges], heights_m, frame.time - pd.Timedelta(seconds=step_s / 2))
        steps = []
        for front, edge, wind in zip(self._fronts, edges, winds, strict=True):
            step: Step | Ending
            if abs(step_s) > self._settings.max_gap_s:
                step = Ending.GAP
            elif frame.time < front.track.formed_at:
                step = Ending.NOT_FORMED
            else:
                expected = self._expect(front, wind, step_s, frame.grid.step_m)
                step = take_step(front.picture, edge.line, edge.width_px, image, expected, step_s, self._settings)
            if isinstance(step, Ending):
                front.track.endings[self._direction] = step
            else:
                steps.append((front.track, step, step.drift / step_s))
        return steps

    def _expect(self, front: _Front, wind: np.ndarray, step_s: float, pixel_m: float) -> Expectation:
        """Sideways, a contrail goes on as it went. Lengthways its motion is hard to see, so the weather comes first."""
        settings, line = self._settings, front.track.edge(self._direction).line
        expected = expect_from_wind(wind, step_s, pixel_m, settings)
        if front.velocity is None:
            return expected
        across = line.normal * (front.velocity * step_s @ line.normal)
        error = np.hypot(_PLACE_ERROR_PX, settings.drift_change_m_s * step_s / pixel_m)
        if np.isnan(wind).any():
            expected = expect_from_wind(front.velocity, step_s, pixel_m, settings)
        return replace(expected, step=line.axis * (expected.step @ line.axis) + across, across_error=error)


def expect_from_wind(wind: np.ndarray, step_s: float, pixel_m: float, settings: LifecycleSettings) -> Expectation:
    """The step that a wind in pixels a second makes; where it is NaN, any step that a wind could make."""
    if np.isnan(wind).any():
        return Expectation.within(2 + settings.max_wind_m_s * abs(step_s) / pixel_m)
    error = np.hypot(_PLACE_ERROR_PX, settings.wind_error_m_s * step_s / pixel_m)
    return Expectation(wind * step_s, error, error)


class _Occupants:
    """The sightings of one frame, to be looked up by place."""

    def __init__(self, sightings: Iterable[Sighting]) -> None:
        self._sightings: list[Sighting] = []
        self._lines: list[shapely.LineString] = []
        for sighting in sightings:
            self.add(sighting)

    def add(self, sighting: Sighting) -> None:
        self._sightings.append(sighting)
        self._lines.append(shapely.simplify(shapely.LineString(sighting.line.points), 0.2))

    def same_as(self, line: Line) -> Sighting | None:
        """The sighting that lies along the line for most of the length of the shorter of the two."""
        near = np.flatnonzero(shapely.intersects(shapely.LineString(line.points).envelope.buffer(2), self._lines))
        points = shapely.points(line.points)
        shares = [
            shapely.dwithin(points, self._lines[index], _SAME_WITHIN_PX).sum()
            / min(len(line), len(self._sightings[index].line))
            for index in near
        ]
        return self._sightings[near[np.argmax(shares)]] if shares and max(shares) >= _SAME_SHARE else None
