"""Cut a strip out of every frame along each trace.

A strip has three axes: the station along the flight, the slot in age, and the offset across the trace. One station
in one slot is a cell. Places are in kilometres on the frames' map: x along its columns, y along its rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.compiling import compiled, compiled_loosely
from contrail_core.base.errors import InputError
from contrail_core.base.frame import EVIDENCE_STEP, UNSEEN, FrameResult
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import displace
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.settings import Settings
from contrail_core.flights import advect, sample_weather

SLOT_S = 600.0
SLOTS = 14
SLOTS_BEFORE = 2  # these show the same air before the aircraft came
REACH_KM = 20  # to either side, in steps of a kilometre
OFFSETS = 2 * REACH_KM + 1
EVIDENCE_UNIT = 1 / 24  # standard deviations in one step of Strips.evidence
_SAMPLES_ALONG = 8  # of a station's 14 km or so: about one in each pixel
_PADDED_OFFSETS = 48  # the processor takes sixteen at once
# Where a cell is sampled: in its lengths along the trace, and in km across.
_ALONG, _ACROSS_KM = np.array(
    np.meshgrid(
        (np.arange(_SAMPLES_ALONG) + 0.5) / _SAMPLES_ALONG - 0.5, np.arange(_PADDED_OFFSETS) - REACH_KM, indexing="ij"
    ),
    np.float32,
).reshape(2, -1)


@dataclass(frozen=True)
class Series:
    """Frames of which no two share a period of SLOT_S. Periods are counted from `start_s`."""

    images: Sequence[FrameResult]
    image: np.ndarray  # for each frame, its position in `images`
    time_s: np.ndarray
    satellite_longitude: np.ndarray
    start_s: float
    grid: Grid
    scan_delay: np.ndarray  # seconds after a frame's time at which a place is scanned: a + b x + c y

    def period(self, time_s: np.ndarray) -> np.ndarray:
        return ((time_s - self.start_s) // SLOT_S).astype(np.int64)

    def take(self, frames: np.ndarray) -> "Series":
        fields = ("image", "time_s", "satellite_longitude")
        return replace(self, **{name: getattr(self, name)[frames] for name in fields})


class Strips(NamedTuple):
    # For each station:
    flight: np.ndarray
    segment: np.ndarray
    first_period: np.ndarray  # that of slot 0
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

    def take(self, stations: np.ndarray) -> "Strips":
        """With a new segment wherever stations are left out."""
        breaks = (np.diff(stations, prepend=-2) != 1) | (np.diff(self.segment[stations], prepend=-1) != 0)
        return Strips(*(values[stations] for values in self))._replace(segment=breaks.cumsum())


def on_map_km(grid: Grid, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """(x or y, point). NaN off the map."""
    rows, columns = grid.pixel(lon, lat)
    places_km = np.stack([columns * grid.step_km, rows * grid.step_km * grid.aspect])
    return np.where(np.isfinite(places_km), places_km, np.nan)


def from_map_km(grid: Grid, x_km: np.ndarray, y_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude."""
    return grid.lonlat(y_km / (grid.step_km * grid.aspect), x_km / grid.step_km)


def release(stations: pd.DataFrame, weather: xr.Dataset, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Where each station is seen as the aircraft passes, and its velocity there in km/s: each (x or y, station)."""
    lon, lat, height_m, altitude_m = (
        stations[name].to_numpy() for name in ("lon", "lat", "altitude_m", "pressure_altitude_m")
    )
    wind = sample_weather(weather, ("u_m_s", "v_m_s"), stations["time"], standard_pressure_hpa(altitude_m), lon, lat)
    lon, lat = apparent_position(lon, lat, height_m, series.satellite_longitude[0])
    place_km = on_map_km(series.grid, lon, lat)
    # A metre a second is a kilometre in a thousand seconds.
    return place_km, (on_map_km(series.grid, *displace(lon, lat, *wind.values())) - place_km) / 1000


def cut_strips(stations: pd.DataFrame, weather: xr.Dataset, series: Series, settings: Settings) -> Strips:
    """Reads each frame once."""
    born_s, count = stations["born_s"].to_numpy(), len(stations)
    measured = ("age_s", "height_m", "x_km", "y_km", "along_x", "along_y", "length_km")
    strips = Strips(
        flight=stations["flight"].to_numpy(np.int64, copy=True),
        segment=stations["segment"].to_numpy(np.int64, copy=True),
        first_period=series.period(born_s) + 1 - SLOTS_BEFORE,
        seen=np.zeros((count, SLOTS), bool),
        evidence=np.zeros((count, SLOTS, OFFSETS), np.int8),
        probability=np.zeros((count, SLOTS, OFFSETS), np.uint8),
        **{name: np.zeros((count, SLOTS), np.float32) for name in measured},
    )
    strips.age_s[:] = series.start_s + (strips.first_period[:, None] + np.arange(SLOTS)) * SLOT_S - born_s[:, None]
    released_km, velocity_km_s = release(stations, weather, series)
    advected = advect(stations, weather, pd.to_datetime(series.time_s, unit="s"), settings)
    for frame, (_, traces) in enumerate(advected):
        slot = series.period(series.time_s[frame]) - strips.first_period
        wanted = (slot >= 0) & (slot < SLOTS)
        age_s = series.time_s[frame] - born_s
        unborn = np.flatnonzero(wanted & (age_s < 0))
        carried = np.flatnonzero(wanted[traces["waypoint"].to_numpy()])
        station = np.append(unborn, traces["waypoint"].to_numpy()[carried])
        if not len(station):
            continue
        lon, lat, height_m = (traces[name].to_numpy()[carried] for name in ("lon", "lat", "altitude_m"))
        carried_km = on_map_km(series.grid, *apparent_position(lon, lat, height_m, series.satellite_longitude[frame]))
        place_km = np.hstack([released_km[:, unborn] + velocity_km_s[:, unborn] * age_s[unborn], carried_km])
        delay_s = series.scan_delay[0] + series.scan_delay[1:] @ place_km
        place_km += velocity_km_s[:, station] * delay_s
        strips.height_m[station, slot[station]] = np.append(stations["altitude_m"].to_numpy()[unborn], height_m)
        strips.age_s[station, slot[station]] = age_s[station] + np.nan_to_num(delay_s)
        order = station.argsort(kind="stable")
        order = order[np.isfinite(place_km[0, order])]
        station = station[order]
        _place_cells(strips, station, slot[station], place_km[0, order], place_km[1, order])
        image, grid = series.images[series.image[frame]], series.grid
        if image.grid != grid:
            cure = "Attribute the frames of each grid on their own, or set trace_search.enabled=false."
            raise InputError(f"the frame of {image.time}", "lies on another grid than the first frame.", cure)
        evidence = np.zeros(grid.shape, np.int8) if image.packed_evidence is None else image.packed_evidence
        pixel_km = (grid.step_km, grid.step_km * grid.aspect)
        _sample(strips, station, slot[station], _interleaved(evidence, image.packed_probability), *pixel_km)
    return strips


@compiled
def _place_cells(strips: Strips, station: np.ndarray, slot: np.ndarray, x_km: np.ndarray, y_km: np.ndarray) -> None:
    """Each cell reaches halfway to its neighbours along the flight. One without any keeps a length of zero."""
    for n in range(len(station)):
        here, segment = station[n], strips.segment[station[n]]
        before = n - 1 if n > 0 and station[n - 1] == here - 1 and strips.segment[here - 1] == segment else n
        has_next = n + 1 < len(station) and station[n + 1] == here + 1
        after = n + 1 if has_next and strips.segment[here + 1] == segment else n
        step_x, step_y = x_km[after] - x_km[before], y_km[after] - y_km[before]
        span_km = np.hypot(step_x, step_y)
        if span_km > 0:
            cell = (here, slot[n])
            strips.x_km[cell], strips.y_km[cell], strips.length_km[cell] = x_km[n], y_km[n], span_km / (after - before)
            strips.along_x[cell], strips.along_y[cell] = step_x / span_km, step_y / span_km


@compiled
def _interleaved(evidence: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Both bytes of each pixel as one number, so that one look-up reads them. A border of UNSEEN is added."""
    height, width = probability.shape
    pixels = np.full((height + 2, width + 2), UNSEEN, np.int16)
    for row in range(height):
        inside = pixels[row + 1, 1:]
        for column in range(width):
            inside[column] = evidence[row, column] * 256 + probability[row, column]
    return pixels


@compiled_loosely
def _sample(
    strips: Strips, station: np.ndarray, slot: np.ndarray, pixels: np.ndarray, column_km: float, row_km: float
) -> None:
    """Means of the nearest pixels. What is not seen counts as zero, and a cell is seen if most of its middle is."""
    places, found = np.empty(len(_ALONG), np.uint32), np.full(len(_ALONG), UNSEEN, np.int16)
    evidence_sum, probability_sum = np.empty(_PADDED_OFFSETS, np.int16), np.empty(_PADDED_OFFSETS, np.int16)
    flat, (height, width), zero = pixels.reshape(-1), pixels.shape, np.float32(0)
    for n in range(len(station)):
        cell = (station[n], slot[n])
        length_km, along_x, along_y = strips.length_km[cell], strips.along_x[cell], strips.along_y[cell]
        if length_km == 0:
            continue
        middle_column, middle_row = (
            np.float32(strips.x_km[cell] / column_km + 1.5),
            np.float32(strips.y_km[cell] / row_km + 1.5),
        )
        columns_along, columns_across = np.float32(length_km * along_x / column_km), np.float32(-along_y / column_km)
        rows_along, rows_across = np.float32(length_km * along_y / row_km), np.float32(along_x / row_km)
        for k in range(len(_ALONG)):
            column = middle_column + _ALONG[k] * columns_along + _ACROSS_KM[k] * columns_across
            row = middle_row + _ALONG[k] * rows_along + _ACROSS_KM[k] * rows_across
            column, row = min(max(column, zero), np.float32(width - 1)), min(max(row, zero), np.float32(height - 1))
            places[k] = np.int32(row) * np.int32(width) + np.int32(column)
        for sample in range(_SAMPLES_ALONG):
            for offset in range(OFFSETS):
                found[sample * _PADDED_OFFSETS + offset] = flat[places[sample * _PADDED_OFFSETS + offset]]
        for offset in range(_PADDED_OFFSETS):
            evidence = probability = 0
            for sample in range(_SAMPLES_ALONG):
                pixel = found[sample * _PADDED_OFFSETS + offset]
                is_seen = pixel & 255 != UNSEEN
                evidence, probability = evidence + (pixel >> 8) * is_seen, probability + (pixel & 255) * is_seen
            evidence_sum[offset], probability_sum[offset] = evidence, probability
        seen = 0
        for sample in range(_SAMPLES_ALONG):
            seen += found[sample * _PADDED_OFFSETS + REACH_KM] & 255 != UNSEEN
        strips.seen[cell] = 2 * seen >= _SAMPLES_ALONG
        cell_evidence, cell_probability = strips.evidence[cell], strips.probability[cell]
        for offset in range(OFFSETS):
            steps = np.rint(
                np.float32(evidence_sum[offset]) * np.float32(EVIDENCE_STEP / EVIDENCE_UNIT / _SAMPLES_ALONG)
            )
            cell_evidence[offset] = np.int32(min(max(steps, np.float32(-127)), np.float32(127)))
        for offset in range(OFFSETS):
            cell_probability[offset] = probability_sum[offset] // _SAMPLES_ALONG
