"""Cut a strip out of every frame along each trace.

A strip has three axes: the stretch along the flight, the slot in age, and the offset across the trace. One stretch
in one slot is a cell. Places are in kilometres on the frames' map: x along its columns, y along its rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.traces.stretches import with_neighbours
from contrail_core.base.compiling import compiled_loosely
from contrail_core.base.errors import InputError
from contrail_core.base.frame import EVIDENCE_STEP, PROBABILITY_STEPS, UNSEEN, FrameResult
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.footprint import pixel_footprint
from contrail_core.base.geometry.geodesy import bearing_deg, displace
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.settings import Settings
from contrail_core.flights import advect, sample_weather

SLOT_S = 600.0
SLOTS = 14
SLOTS_BEFORE = 2  # these show the same air before the aircraft came
REACH_KM = 23  # to either side, in steps of a kilometre
OFFSETS = 2 * REACH_KM + 1
EVIDENCE_UNIT = 1 / 24  # standard deviations in one step of Strips.evidence
SHARP_UP_TO_KM = 3.0  # in smaller pixels a line's own width outweighs the sensor's blur
_SAMPLES_ALONG = 8  # of a stretch's 14 km or so: about one in each pixel
_EVIDENCE_OF_MASK = 2.0  # standard deviations that a sure pixel stands for where there is only a mask


@dataclass(frozen=True)
class Series:
    """Frames of which no two share a period of SLOT_S. Periods are counted from `start_s`."""

    images: Sequence[FrameResult]
    image: np.ndarray  # for each frame, its position in `images`
    time_s: np.ndarray
    satellite_longitude: np.ndarray
    start_s: float
    grid: Grid
    nadir_pixel_km: float
    scan_delay: np.ndarray  # seconds after a frame's time at which a place is scanned: a + b x + c y

    def period(self, time_s: np.ndarray) -> np.ndarray:
        return ((time_s - self.start_s) // SLOT_S).astype(np.int64)

    def take(self, frames: np.ndarray) -> "Series":
        fields = ("image", "time_s", "satellite_longitude")
        return replace(self, **{name: getattr(self, name)[frames] for name in fields})


class Strips(NamedTuple):
    # For each stretch:
    flight: np.ndarray
    segment: np.ndarray
    first_period: np.ndarray  # that of slot 0
    pixel_km: np.ndarray  # the sensor's footprint across the trace
    # For each cell:
    seen: np.ndarray
    age_s: np.ndarray
    height_m: np.ndarray
    x_km: np.ndarray  # where the trace would be seen
    y_km: np.ndarray
    along_x: np.ndarray  # the unit vector in the direction of flight; across is (-along_y, along_x)
    along_y: np.ndarray
    length_km: np.ndarray
    # For each cell and offset, averaged along the cell:
    evidence: np.ndarray  # int8, in EVIDENCE_UNIT
    probability: np.ndarray  # uint8, in 1 / PROBABILITY_STEPS

    def take(self, stretches: np.ndarray) -> "Strips":
        """With a new segment wherever stretches are left out."""
        breaks = (np.diff(stretches, prepend=-2) != 1) | (np.diff(self.segment[stretches], prepend=-1) != 0)
        return Strips(*(values[stretches] for values in self))._replace(segment=breaks.cumsum())

    def without_profiles(self) -> "Strips":
        """They are most of its memory."""
        return self._replace(evidence=self.evidence[..., :0], probability=self.probability[..., :0])

    def places_km(self, cell: tuple[np.ndarray, ...], offset_km: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of some cells' points at an offset across their traces."""
        return self.x_km[cell] - offset_km * self.along_y[cell], self.y_km[cell] + offset_km * self.along_x[cell]


def across(profiles: np.ndarray, offset_km: np.ndarray) -> np.ndarray:
    """Each cell's profile at an offset, interpolated; zero beyond the strip."""
    places = (offset_km + REACH_KM).astype(np.float32).ravel()
    return _interpolate(np.ascontiguousarray(profiles).reshape(-1, OFFSETS), places).reshape(offset_km.shape)


@compiled_loosely
def _interpolate(profiles: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = np.zeros(len(places), np.float32)
    for cell, place in enumerate(places):
        if 0 <= place <= OFFSETS - 1:
            below = min(int(place), OFFSETS - 2)
            low, high = np.float32(profiles[cell, below]), np.float32(profiles[cell, below + 1])
            values[cell] = low + (place - np.float32(below)) * (high - low)
    return values


def on_map_km(grid: Grid, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """(x or y, point). NaN off the map."""
    rows, columns = grid.pixel(lon, lat)
    places_km = np.stack([columns * grid.step_km, rows * grid.step_km * grid.aspect])
    return np.where(np.isfinite(places_km), places_km, np.nan)


def from_map_km(grid: Grid, x_km: np.ndarray, y_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude."""
    return grid.lonlat(y_km / (grid.step_km * grid.aspect), x_km / grid.step_km)


def release(stretches: pd.DataFrame, weather: xr.Dataset, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Where each stretch is seen as the aircraft passes, and its velocity there in km/s: each (x or y, stretch)."""
    lon, lat, height_m, altitude_m = (
        stretches[name].to_numpy() for name in ("lon", "lat", "altitude_m", "pressure_altitude_m")
    )
    wind = sample_weather(weather, ("u_m_s", "v_m_s"), stretches["time"], standard_pressure_hpa(altitude_m), lon, lat)
    lon, lat = apparent_position(lon, lat, height_m, series.satellite_longitude[0])
    place_km = on_map_km(series.grid, lon, lat)
    # A metre a second is a kilometre in a thousand seconds.
    return place_km, (on_map_km(series.grid, *displace(lon, lat, *wind.values())) - place_km) / 1000


def cut_strips(stretches: pd.DataFrame, weather: xr.Dataset, series: Series, settings: Settings) -> Strips:
    """Reads each frame once."""
    born_s, count = stretches["born_s"].to_numpy(), len(stretches)
    measured = ("age_s", "height_m", "x_km", "y_km", "along_x", "along_y", "length_km")
    strips = Strips(
        flight=stretches["flight"].to_numpy(np.int64, copy=True),
        segment=stretches["segment"].to_numpy(np.int64, copy=True),
        first_period=series.period(born_s) + 1 - SLOTS_BEFORE,
        pixel_km=_pixel_across_km(stretches, series),
        seen=np.zeros((count, SLOTS), bool),
        evidence=np.zeros((count, SLOTS, OFFSETS), np.int8),
        probability=np.zeros((count, SLOTS, OFFSETS), np.uint8),
        **{name: np.zeros((count, SLOTS), np.float32) for name in measured},
    )
    strips.age_s[:] = series.start_s + (strips.first_period[:, None] + np.arange(SLOTS)) * SLOT_S - born_s[:, None]
    released_km, velocity_km_s = release(stretches, weather, series)
    advected = advect(stretches, weather, pd.to_datetime(series.time_s, unit="s"), settings)
    for frame, (_, traces) in enumerate(advected):
        slot = series.period(series.time_s[frame]) - strips.first_period
        wanted = (slot >= 0) & (slot < SLOTS)
        age_s = series.time_s[frame] - born_s
        unborn = np.flatnonzero(wanted & (age_s < 0))
        carried = np.flatnonzero(wanted[traces["waypoint"].to_numpy()])
        stretch = np.append(unborn, traces["waypoint"].to_numpy()[carried])
        if not len(stretch):
            continue
        lon, lat, height_m = (traces[name].to_numpy()[carried] for name in ("lon", "lat", "altitude_m"))
        carried_km = on_map_km(series.grid, *apparent_position(lon, lat, height_m, series.satellite_longitude[frame]))
        place_km = np.hstack([released_km[:, unborn] + velocity_km_s[:, unborn] * age_s[unborn], carried_km])
        delay_s = series.scan_delay[0] + series.scan_delay[1:] @ place_km
        place_km += velocity_km_s[:, stretch] * delay_s
        strips.height_m[stretch, slot[stretch]] = np.append(stretches["altitude_m"].to_numpy()[unborn], height_m)
        strips.age_s[stretch, slot[stretch]] = age_s[stretch] + np.nan_to_num(delay_s)
        order = stretch.argsort(kind="stable")
        order = order[np.isfinite(place_km[0, order])]
        stretch = stretch[order]
        if not len(stretch):
            continue
        _place_cells(strips, stretch, slot[stretch], place_km[:, order])
        image, grid = series.images[series.image[frame]], series.grid
        if image.grid != grid:
            cure = "Attribute the frames of each grid on their own, or set trace_search.enabled=false."
            raise InputError(f"the frame of {image.time}", "lies on another grid than the first frame.", cure)
        _sample_cells(strips, (stretch, slot[stretch]), image)
    return strips


def _pixel_across_km(stretches: pd.DataFrame, series: Series) -> np.ndarray:
    lon, lat = (with_neighbours(stretches[name].to_numpy(), stretches["segment"].to_numpy()) for name in ("lon", "lat"))
    footprint = pixel_footprint(lon[1], lat[1], series.satellite_longitude[0], series.nadir_pixel_km)
    return footprint.across_km(np.radians(bearing_deg(lon[0], lat[0], lon[2], lat[2]))).astype(np.float32)


def _place_cells(strips: Strips, stretch: np.ndarray, slot: np.ndarray, place_km: np.ndarray) -> None:
    """Each cell reaches halfway to its neighbours along the flight. One without any keeps a length of zero."""
    run = np.cumsum((np.diff(stretch, prepend=0) != 1) | (np.diff(strips.segment[stretch], prepend=0) != 0))
    before, _, after = with_neighbours(np.arange(len(run)), run)
    step_km, cell = (place_km[:, after] - place_km[:, before]) / np.maximum(after - before, 1), (stretch, slot)
    strips.x_km[cell], strips.y_km[cell], strips.length_km[cell] = *place_km, np.hypot(*step_km)
    strips.along_x[cell], strips.along_y[cell] = step_km / strips.length_km[cell].clip(1e-9)


def _sample_cells(strips: Strips, cell: tuple[np.ndarray, np.ndarray], image: FrameResult) -> None:
    probability, evidence = image.packed_probability, image.packed_evidence
    if evidence is None:
        standing_in = np.sqrt(np.arange(UNSEEN + 1) / PROBABILITY_STEPS) * _EVIDENCE_OF_MASK / EVIDENCE_STEP
        evidence = np.rint(standing_in).astype(np.int8)[probability]
    pixel_km = image.grid.step_km * np.array([1, image.grid.aspect])
    middle, along = (
        np.column_stack([strips.x_km[cell], strips.y_km[cell]]),
        np.column_stack([strips.along_x[cell], strips.along_y[cell]]),
    )
    steps = (middle + pixel_km / 2, along * strips.length_km[cell][:, None], along[:, ::-1] * [-1, 1])
    steps_px = ((each / pixel_km).astype(np.float32, order="C") for each in steps)
    both = evidence.astype(np.int16, order="C") << 8  # one image, so that each sample is one look-up
    both |= probability
    strips.evidence[cell], strips.probability[cell], seen = _means_along(both, *steps_px)
    strips.seen[cell] = (2 * seen >= _SAMPLES_ALONG) & (strips.length_km[cell] > 0)


@compiled_loosely
def _means_along(
    both: np.ndarray, middle: np.ndarray, along: np.ndarray, aside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The evidence and the probability of the nearest pixels, as in `Strips`, and how many on each trace were seen.

    The cell's `middle`, its whole length `along` and a kilometre `aside` are in columns and rows, from the corner.
    """
    evidence, probability = np.empty((len(middle), OFFSETS), np.int8), np.empty((len(middle), OFFSETS), np.uint8)
    (height, width), flat, seen = both.shape, both.reshape(-1), np.zeros(len(middle), np.int64)
    pixels, found, sums = np.empty(OFFSETS, np.uint32), np.empty(OFFSETS, np.int16), np.empty((2, OFFSETS), np.int16)
    for cell in range(len(middle)):
        sums[:] = 0
        for sample in range(_SAMPLES_ALONG):
            share = np.float32((sample + 0.5) / _SAMPLES_ALONG - 0.5)
            on_trace_x, on_trace_y = middle[cell, 0] + share * along[cell, 0], middle[cell, 1] + share * along[cell, 1]
            for offset in range(OFFSETS):  # loops of their own, which the processor does many at a time
                km = np.float32(offset - REACH_KM)
                x, y = on_trace_x + km * aside[cell, 0], on_trace_y + km * aside[cell, 1]
                is_inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
                pixels[offset] = np.int32(y) * width + np.int32(x) if is_inside else height * width
            for offset in range(OFFSETS):
                found[offset] = flat[pixels[offset]] if pixels[offset] < height * width else UNSEEN
            for offset in range(OFFSETS):
                is_seen = found[offset] & 255 != UNSEEN
                sums[0, offset] += found[offset] >> 8 if is_seen else 0
                sums[1, offset] += found[offset] & 255 if is_seen else 0
            seen[cell] += found[REACH_KM] & 255 != UNSEEN
        for offset in range(OFFSETS):
            mean = np.rint(sums[0, offset] * np.float32(EVIDENCE_STEP / EVIDENCE_UNIT / _SAMPLES_ALONG))
            evidence[cell, offset], probability[cell, offset] = (
                min(max(mean, -127), 127),
                sums[1, offset] // _SAMPLES_ALONG,
            )
    return evidence, probability, seen
