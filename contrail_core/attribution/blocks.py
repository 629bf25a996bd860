"""Divide a large scene into overlapping blocks of time and space, which are attributed apart.

Each block answers for the sightings in its core, and sees a margin around it so that their tracks are whole. The
division depends on the lines alone, so the result is the same on any number of workers.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from contrail_core.attribution.parameters import evenly
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds

# A block with more lines than the first is halved if that adds little overlap, and one with more than the second is
# halved in any case, to bound its memory.
MANY_LINES, MOST_LINES = 40_000, 100_000
_COST_WITH_IMAGES = 2.5  # of a line, against that without the search along traces
PILOT_LINES = 7_000  # at most, and at least half as many: more than the joint method samples for its parameters
_SAMPLED_LINES = 5_000  # enough to place a cut
_MOST_OVERLAP = 0.3  # lines in the margins, for each in the core
_MARGIN_KM = 400.0  # half a long contrail, and an hour and a half in a strong wind
_TIME, _LON, _LAT = range(3)


class Span(NamedTuple):
    """From `low`, included, to `high`, in time (s), longitude and latitude. An outer side is infinite."""

    low: np.ndarray
    high: np.ndarray

    def holds(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(((places >= self.low) & (places < self.high)).all(axis=-1))

    def widened(self, before_s: float, after_s: float, margin_km: float) -> Self:
        margin_deg = margin_km / KM_PER_DEGREE
        # A degree of longitude is as long as at 50 degrees of latitude, near the end of a geostationary view.
        sideways = np.array([0, margin_deg / np.cos(np.radians(50)), margin_deg])
        return type(self)(self.low - sideways - [before_s, 0, 0], self.high + sideways + [after_s, 0, 0])


@dataclass(frozen=True)
class Block:
    core: Span
    margins: tuple[float, float, float]  # as for Span.widened
    middle_lon: float  # longitudes run on across the antimeridian, about this one

    @property
    def seen(self) -> Span:
        return self.core.widened(*self.margins)

    def cut(self, axis: int, at: float) -> list[Self]:
        on_axis, (low, high) = np.arange(3) == axis, self.core
        cores = Span(low, np.where(on_axis, at, high)), Span(np.where(on_axis, at, low), high)
        return [replace(self, core=core) for core in cores]

    def places(self, time: object, lon: object, lat: object) -> np.ndarray:
        """Rows of coordinates for a `Span`."""
        lon = self.middle_lon + wrap_longitude(np.asarray(lon, float) - self.middle_lon)
        return np.stack(np.broadcast_arrays(seconds(time), lon, np.asarray(lat, float)), axis=-1)

    def places_of_lines(self, lines: pd.DataFrame) -> np.ndarray:
        """Their middles, at the times of their frames."""
        lon = lines["lon1"] + wrap_longitude(lines["lon2"] - lines["lon1"]) / 2
        return self.places(lines["frame_time"], lon, (lines["lat1"] + lines["lat2"]) / 2)


def plan_blocks(detections: pd.DataFrame, settings: Settings, has_images: bool = False) -> list[Block]:
    """Blocks whose cores cover all time and space once."""
    whole = whole_block(detections, settings)
    return _divide(whole, whole.places_of_lines(detections), has_images)


def has_many_lines(count: int, has_images: bool) -> bool:
    """Whether a scene or a block of so many lines is worth dividing."""
    return count * (_COST_WITH_IMAGES if has_images else 1) > MANY_LINES


def pilot_block(detections: pd.DataFrame, waypoints: pd.DataFrame, settings: Settings) -> Block:
    """A small part of the scene with much traffic, without margins, on which to fit what all blocks then share."""
    block = whole_block(detections, settings)
    places, unit = block.places_of_lines(detections), np.ptp(Span(*np.zeros((2, 3))).widened(*block.margins), axis=0)
    some = waypoints.iloc[evenly(len(waypoints), _SAMPLED_LINES)]
    flown = block.places(some["time"], some["lon"], some["lat"])
    while len(places) > PILOT_LINES:
        axis = int((np.ptp(places, axis=0) / unit).argmax())
        halves = block.cut(axis, np.median(places[:, axis]))
        inside = [places[half.core.holds(places)] for half in halves]
        if not all(map(len, inside)):
            break
        # Only the traffic among a half's lines counts, since its outer side is open.
        traffic = [Span(lines.min(axis=0), lines.max(axis=0) + 1e-6).holds(flown).sum() for lines in inside]
        block, places = halves[np.argmax(traffic)], inside[np.argmax(traffic)]
    return replace(block, margins=(0, 0, 0))


def whole_block(detections: pd.DataFrame, settings: Settings) -> Block:
    """A sighting's track may have begun a whole lifetime before. What comes long after says little about it."""
    everything, lifetime_s = Span(np.full(3, -np.inf), np.full(3, np.inf)), settings.attribution.longest_lifetime_s
    middle_lon = Box.around(detections["lon1"], detections["lat1"]).centre[0]
    return Block(everything, (lifetime_s, lifetime_s / 2, _MARGIN_KM), middle_lon)


def _divide(block: Block, places: np.ndarray, has_images: bool) -> list[Block]:
    places = places[block.seen.holds(places)]
    own = places[block.core.holds(places)]
    if not has_many_lines(len(own), has_images):
        return [block]

    def lines_seen(halves: list[Block]) -> list[int]:
        return [int(half.seen.holds(places).sum()) for half in halves]

    halves = min((_halve(block, axis, own, places) for axis in (_TIME, _LON, _LAT)), key=lambda it: max(lines_seen(it)))
    is_cheap = sum(lines_seen(halves)) <= (1 + _MOST_OVERLAP) * len(own)
    is_needed = len(own) > MOST_LINES and max(lines_seen(halves)) < 0.9 * len(places)
    if is_cheap or is_needed:
        return [part for half in halves for part in _divide(half, places, has_images)]
    return [block]


def _halve(block: Block, axis: int, own: np.ndarray, places: np.ndarray) -> list[Block]:
    """So that both halves see about as many lines, and take about as long."""
    sample = places[evenly(len(places), _SAMPLED_LINES)]
    tried = (block.cut(axis, at) for at in np.quantile(own[:, axis], np.linspace(0.3, 0.7, 41)))
    return min(tried, key=lambda halves: max(half.seen.holds(sample).sum() for half in halves))
