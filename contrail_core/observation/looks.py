"""Follow each minute's air through the frames, and count what kept a contrail from being seen there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.sharing import images_of, weather_between
from contrail_core.attribution.view import in_footprint
from contrail_core.base.columns import ENDS
from contrail_core.base.cores import count_cores
from contrail_core.base.frame import UNSEEN, WINDOW_BLOCK_PX, FrameResult
from contrail_core.base.geometry.geodesy import bearing_deg, displace, wrap_longitude
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.workers import map_on_workers
from contrail_core.flights import advect, sample_weather
from contrail_core.flights.interpolation import seconds
from contrail_core.observation.schedule import cadence_and_holes
from contrail_core.observation.unexplained import Strokes, runs_beside, unexplained_strokes

if TYPE_CHECKING:
    from distributed import Client

# How far from its own contrail the middle of a minute's air may be put: half a minute of flight, and a wind error.
_PLACE_ERROR_KM = 7.0
_DRIFT_ERROR_KM_S = 0.002
_FRAMES_AT_ONCE = 12
_OF_MINUTES = ["segment", "time", "lon", "lat", "end_lon", "end_lat", "pressure_altitude_m"]
_OF_SIGHTINGS = ["frame_time", "flight_id", "confidence", "centre_line", *ENDS]


class Looks(NamedTuple):
    """For each minute, in how many frames at the watched ages its air was so."""

    in_weather: np.ndarray
    in_view: np.ndarray
    over_cold_cloud: np.ndarray
    beside_contrail: np.ndarray


@dataclass(frozen=True)
class _Spell:
    """Some frames in a row, with all that is needed to look at them on another machine."""

    minutes: pd.DataFrame  # those that are of a watched age then
    detections: pd.DataFrame
    frames: pd.DataFrame
    images: Sequence[FrameResult]
    weather: xr.Dataset


def count_looks(
    minutes: pd.DataFrame,
    detections: pd.DataFrame,
    frames: pd.DataFrame,
    images: Sequence[FrameResult],
    weather: xr.Dataset,
    wind_error: xr.Dataset | None,
    settings: Settings,
    ledger: Ledger,
    client: "Client | None" = None,
) -> Looks:
    whole = _Spell(minutes[_OF_MINUTES], detections[_OF_SIGHTINGS], frames, images, weather)
    counts = np.zeros((len(Looks._fields), len(minutes)), np.int16)
    look, spells = partial(_look, wind_error=wind_error, settings=settings), _spells(whole, settings)
    for minute, looks, remarks in map_on_workers(client, look, spells, "observation", threads=count_cores()):
        counts[:, minute] += looks
        ledger.repeat(remarks)
    return Looks(*counts)


def is_cut_off(
    minutes: pd.DataFrame,
    frames: pd.DataFrame,
    weather: xr.Dataset,
    wind_error: xr.Dataset | None,
    settings: Settings,
) -> np.ndarray:
    """Whether each stretch's contrail may have shown for longer than from its `first_frame` to its `last_frame`.

    Its end was seen only if the next frame came on time and held its air, young enough to be followed. So too its
    beginning, unless it was too young to show in the frame before.
    """
    cut_off, has_contrail = np.zeros(len(minutes), bool), minutes["last_frame"].notna().to_numpy()
    if not has_contrail.any():
        return cut_off
    seen, frames_at = minutes[has_contrail], frames.groupby("frame_time").indices
    times = pd.DatetimeIndex(list(frames_at))
    cadence_s, holes = cadence_and_holes(seconds(times))
    before, after = times.searchsorted(seen["first_frame"]) - 1, times.searchsorted(seen["last_frame"]) + 1
    began = seconds(seen["first_frame"]) - seconds(seen["time"]) - cadence_s < settings.validation.watch_from_s
    ended = np.zeros(len(seen), bool)
    for time, air in _drifted_air(_middles(seen, wind_error), list(times), weather, settings, 0):
        in_view = air["waypoint"].to_numpy()[np.isfinite(_as_seen(air, frames.iloc[frames_at[time]])[0])]
        frame = times.get_loc(time)
        began[in_view] |= (before[in_view] == frame) & (frame not in holes)
        ended[in_view] |= (after[in_view] == frame) & (frame - 1 not in holes)
    cut_off[has_contrail] = ~(began & ended)
    return cut_off


def _middles(minutes: pd.DataFrame, wind_error: xr.Dataset | None) -> pd.DataFrame:
    """The middle of each minute, with the flight's heading and the wind's error there."""
    middles = minutes[["segment", "time", "pressure_altitude_m"]].assign(
        lon=minutes["lon"] + wrap_longitude(minutes["end_lon"] - minutes["lon"]) / 2,
        lat=(minutes["lat"] + minutes["end_lat"]) / 2,
        heading_rad=np.radians(
            bearing_deg(*(minutes[name].to_numpy() for name in ("lon", "lat", "end_lon", "end_lat")))
        ),
    )
    east_m_s, north_m_s = _nearest_wind_error(middles, wind_error)
    return middles.assign(east_m_s=east_m_s, north_m_s=north_m_s)


def _spells(whole: _Spell, settings: Settings) -> Iterator[_Spell]:
    times = whole.frames["frame_time"]
    for _, rows in times.groupby(pd.factorize(times)[0] // _FRAMES_AT_ONCE):
        first, last = rows.iloc[[0, -1]]
        earliest = first - pd.Timedelta(seconds=settings.validation.watch_until_s)
        frames = slice(times.searchsorted(first), times.searchsorted(last, "right"))
        yield _Spell(
            whole.minutes[whole.minutes["time"].between(earliest, last)],
            whole.detections[whole.detections["frame_time"].between(first, last)],
            whole.frames.iloc[frames],
            images_of(frames, whole.frames, whole.images),
            weather_between(whole.weather, "time", earliest, last),
        )


def _look(spell: _Spell, wind_error: xr.Dataset | None, settings: Settings) -> tuple[np.ndarray, np.ndarray, Ledger]:
    """The numbers of the spell's minutes, their `Looks` as one array, and remarks."""
    middles, frames, detections = _middles(spell.minutes, wind_error), spell.frames, spell.detections
    ledger = Ledger.silent()
    counts = np.zeros((len(Looks._fields), len(middles)), np.int16)
    looks, heading_rad, pending = Looks(*counts), middles["heading_rad"].to_numpy(), _ImagesInOrder(spell.images)
    frames_at, sightings_at = frames.groupby("frame_time").indices, detections.groupby("frame_time").indices
    young = settings.advection.model_copy(update={"max_age_s": settings.validation.watch_until_s})
    watched = settings.model_copy(update={"advection": young}), settings.validation.watch_from_s
    for time, air in _drifted_air(middles, list(frames_at), spell.weather, *watched):
        minute = air["waypoint"].to_numpy()
        looks.in_weather[minute] += 1
        lon, lat = _as_seen(air, frames.iloc[frames_at[time]])
        in_view = np.isfinite(lon)
        image = pending.at(time)
        if image is None or image.window_k is None:
            ledger.note("Without the images' temperatures cloud is not known, so minutes over it may be called clear.")
        if image is not None:
            rows, columns, in_view = _pixels(image, lon, lat)
            contrast_k = _background_k(image, rows, columns) - _temperature_k(air, spell.weather, time)
            looks.over_cold_cloud[minute] += in_view & (contrast_k < settings.validation.min_cloud_contrast_k)
        looks.in_view[minute] += in_view
        looks.beside_contrail[minute[in_view]] += runs_beside(
            Strokes(lon, lat, heading_rad[minute]).take(in_view),
            unexplained_strokes(detections.iloc[sightings_at.get(time, [])], image),
            _PLACE_ERROR_KM + _DRIFT_ERROR_KM_S * air["age_s"].to_numpy()[in_view],
        )
    return middles.index.to_numpy(), counts, ledger


def _drifted_air(
    middles: pd.DataFrame, times: list[pd.Timestamp], weather: xr.Dataset, settings: Settings, youngest_s: float
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """At each time, the true position of the middle of each minute that is old enough, and not too old."""
    east_m_s, north_m_s = middles["east_m_s"].to_numpy(), middles["north_m_s"].to_numpy()
    for time, air in advect(middles, weather, times, settings):
        air = air[air["age_s"] >= youngest_s]
        if len(air):
            minute, age_s = air["waypoint"].to_numpy(), air["age_s"].to_numpy()
            drift_km = east_m_s[minute] * age_s / 1000, north_m_s[minute] * age_s / 1000
            lon, lat = displace(air["lon"].to_numpy(), air["lat"].to_numpy(), *drift_km)
            yield time, air.assign(lon=lon, lat=lat)


def _nearest_wind_error(places: pd.DataFrame, wind_error: xr.Dataset | None) -> np.ndarray:
    """Eastward and northward, in m/s. The field is smooth, so its nearest node serves."""
    if wind_error is None:
        return np.zeros((2, len(places)))
    middle = wind_error["lon"].to_numpy().mean()
    places = places.assign(lon=middle + wrap_longitude(places["lon"] - middle))
    field = wind_error[["u_error_m_s", "v_error_m_s"]].fillna(0).to_dataarray()
    nodes = []
    for name in map(str, field.dims[1:]):
        axis = field[name].to_numpy()
        nodes.append((axis[:-1] + np.diff(axis) / 2).searchsorted(places[name].to_numpy()))
    return field.to_numpy()[:, *nodes]


def _as_seen(air: pd.DataFrame, frames: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Where the air shows in one of the frames, which are of one time; NaN where it is in none."""
    seen_lon, seen_lat = np.full((2, len(air)), np.nan)
    for row, satellite_longitude in enumerate(frames["satellite_longitude"]):
        lon, lat = apparent_position(air["lon"], air["lat"], air["altitude_m"], satellite_longitude)
        inside = np.isfinite(lon) & in_footprint(frames, np.full(len(lon), row), lon, lat)
        seen_lon[inside], seen_lat[inside] = lon[inside], lat[inside]
    return seen_lon, seen_lat


def _pixels(image: FrameResult, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of each place, and whether that pixel has a value. Places off the grid get pixel 0, 0."""
    rows, columns = np.rint(image.grid.pixel(lon, lat))
    on_grid = (rows >= 0) & (rows < image.grid.height) & (columns >= 0) & (columns < image.grid.width)
    rows, columns = (np.where(on_grid, index, 0).astype(int) for index in (rows, columns))
    return rows, columns, on_grid & (image.packed_probability[rows, columns] != UNSEEN)


def _background_k(image: FrameResult, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if image.window_k is None:
        return np.full(len(rows), np.nan)
    return image.window_k[rows // WINDOW_BLOCK_PX, columns // WINDOW_BLOCK_PX]


def _temperature_k(air: pd.DataFrame, weather: xr.Dataset, time: pd.Timestamp) -> np.ndarray:
    place = air["pressure_hpa"], air["lon"], air["lat"]
    return sample_weather(weather, ["temperature_k"], time.to_datetime64(), *place)["temperature_k"]


class _ImagesInOrder:
    """Finds images for ascending times, loading each only once."""

    def __init__(self, images: Iterable[FrameResult]) -> None:
        self._rest = iter(images)
        self._next = next(self._rest, None)

    def at(self, time: pd.Timestamp) -> FrameResult | None:
        while self._next is not None and self._next.time < time:
            self._next = next(self._rest, None)
        return self._next if self._next is not None and self._next.time == time else None
