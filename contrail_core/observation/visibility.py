"""Follow each stretch's air through the frames, and count what kept a contrail from being seen there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.sharing import images_of, weather_between
from contrail_core.attribution.sightings import in_footprint
from contrail_core.attribution.wind_field import wind_error_at
from contrail_core.base.columns import ENDS
from contrail_core.base.frame import UNSEEN, WINDOW_BLOCK_PX, FrameResult
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.footprint import BLUR_PX, SHARP_PIXEL_KM, pixel_footprint
from contrail_core.base.geometry.geodesy import bearing_deg, displace, midpoint
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.base.workers import spread
from contrail_core.flights import advect, sample_weather
from contrail_core.flights.interpolation import seconds
from contrail_core.observation.unexplained import Strokes, runs_beside, unexplained_strokes
from contrail_core.store.stretches import BEFORE_FRAMES, MISSING_FRAMES, NEAR_LAST_FRAME

if TYPE_CHECKING:
    from distributed import Client

# How far from its own contrail the middle of a stretch's air may be put: half its length, and a wind error.
_PLACE_ERROR_KM = 7.0
_DRIFT_ERROR_KM_S = 0.002
_USUAL_WIDTH_KM = 3.0  # of a labelled contrail, without the sensor's blur
_FRAMES_AT_ONCE = 12
_LATE_BY_CADENCES = 1.75  # from here on a frame is missing rather than late
_FINEST_CADENCE_S = 600.0  # of frames that come more often, some can be spared
OF_STRETCHES = [
    "segment",
    "time",
    "lon",
    "lat",
    "end_lon",
    "end_lat",
    "pressure_altitude_m",
    "first_frame",
    "last_frame",
]
_OF_SIGHTINGS = ["frame_time", "flight_id", "confidence", "centre_line", *ENDS]


class FrameCounts(NamedTuple):
    """For each stretch, in how many frames at the watched ages its air was so."""

    in_weather: np.ndarray
    in_view: np.ndarray
    over_cold_cloud: np.ndarray
    too_coarse: np.ndarray
    beside_contrail: np.ndarray


@dataclass(frozen=True)
class _FrameBatch:
    """Some frames in a row, with all that is needed to look at them on another machine."""

    stretches: pd.DataFrame  # those that are of a watched age then
    detections: pd.DataFrame
    frames: pd.DataFrame
    images: Sequence[FrameResult]
    weather: xr.Dataset


def count_views(
    stretches: pd.DataFrame,
    detections: pd.DataFrame,
    frames: pd.DataFrame,
    images: Sequence[FrameResult],
    weather: xr.Dataset,
    wind_error: xr.Dataset | None,
    settings: Settings,
    ledger: Ledger,
    client: "Client | None" = None,
) -> FrameCounts:
    whole = _FrameBatch(stretches, detections[_OF_SIGHTINGS], frames, images, weather)
    counts = np.zeros((len(FrameCounts._fields), len(stretches)), np.int16)
    count, batches = partial(_count, wind_error=wind_error, settings=settings), _batches(whole, settings)
    for stretch, counted, remarks in spread(count, batches, client, "observation"):
        counts[:, stretch] += counted
        ledger.repeat(remarks)
    return FrameCounts(*counts)


def is_cut_off(
    stretches: pd.DataFrame,
    frames: pd.DataFrame,
    weather: xr.Dataset,
    wind_error: xr.Dataset | None,
    settings: Settings,
) -> np.ndarray:
    """Whether each stretch's contrail may have shown for longer than from its `first_frame` to its `last_frame`.

    Its end was seen only if the next frame came on time and held its air, young enough to be followed. So too its
    beginning, unless it was too young to show in the frame before.
    """
    cut_off, has_contrail = np.zeros(len(stretches), bool), stretches["last_frame"].notna().to_numpy()
    if not has_contrail.any():
        return cut_off
    seen, frames_at = stretches[has_contrail], frames.groupby("frame_time").indices
    times = pd.DatetimeIndex(list(frames_at))
    cadence_s, holes = _cadence_and_holes(seconds(times))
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


def _middles(stretches: pd.DataFrame, wind_error: xr.Dataset | None) -> pd.DataFrame:
    """The middle of each stretch, with the flight's heading and the wind's error there."""
    ends = [stretches[name].to_numpy() for name in ("lon", "lat", "end_lon", "end_lat")]
    lon, lat = midpoint(*ends)
    pressure_hpa = standard_pressure_hpa(stretches["pressure_altitude_m"].to_numpy())
    east_m_s, north_m_s = wind_error_at(wind_error, stretches["time"], pressure_hpa, lon, lat)
    return stretches[["segment", "time", "pressure_altitude_m"]].assign(
        lon=lon, lat=lat, heading_rad=np.radians(bearing_deg(*ends)), east_m_s=east_m_s, north_m_s=north_m_s
    )


def _batches(whole: _FrameBatch, settings: Settings) -> Iterator[_FrameBatch]:
    times = whole.frames["frame_time"]
    for _, rows in times.groupby(pd.factorize(times)[0] // _FRAMES_AT_ONCE):
        first, last = rows.iloc[[0, -1]]
        earliest = first - pd.Timedelta(seconds=settings.validation.watch_until_s)
        frames = slice(times.searchsorted(first), times.searchsorted(last, "right"))
        yield _FrameBatch(
            whole.stretches[whole.stretches["time"].between(earliest, last)],
            whole.detections[whole.detections["frame_time"].between(first, last)],
            whole.frames.iloc[frames],
            images_of(frames, whole.frames, whole.images),
            weather_between(whole.weather, "time", earliest, last),
        )


def _count(
    batch: _FrameBatch, wind_error: xr.Dataset | None, settings: Settings
) -> tuple[np.ndarray, np.ndarray, Ledger]:
    """The numbers of the batch's stretches, their `FrameCounts` as one array, and remarks."""
    middles, frames, detections = _middles(batch.stretches, wind_error), batch.frames, batch.detections
    ledger = Ledger.silent()
    counts = np.zeros((len(FrameCounts._fields), len(middles)), np.int16)
    counted, heading_rad = FrameCounts(*counts), middles["heading_rad"].to_numpy()
    images = iter(batch.images)  # each is loaded once, and one at a time
    upcoming = next(images, None)
    frames_at, sightings_at = frames.groupby("frame_time").indices, detections.groupby("frame_time").indices
    young = settings.advection.model_copy(update={"max_age_s": settings.validation.watch_until_s})
    watched = settings.model_copy(update={"advection": young}), settings.validation.watch_from_s
    for time, air in _drifted_air(middles, list(frames_at), batch.weather, *watched):
        stretch = air["waypoint"].to_numpy()
        counted.in_weather[stretch] += 1
        lon, lat = _as_seen(air, frames.iloc[frames_at[time]])
        in_view = np.isfinite(lon)
        while upcoming is not None and upcoming.time < time:
            upcoming = next(images, None)
        image = upcoming if upcoming is not None and upcoming.time == time else None
        if image is not None:
            pixels, in_view = _pixels(image, lon, lat)
        if image is None or image.window_k is None:
            ledger.note("Without the images' temperatures cloud is unknown, so stretches over it may be called clear.")
        else:
            contrast_k, least_k = (
                _contrast_k(image, pixels, air, batch.weather),
                settings.validation.min_cloud_contrast_k,
            )
            counted.over_cold_cloud[stretch] += in_view & (contrast_k < least_k)
            counted.too_coarse[stretch] += in_view & (
                contrast_k * _share_shown(image, lon, lat, heading_rad[stretch]) < least_k
            )
        counted.in_view[stretch] += in_view
        counted.beside_contrail[stretch[in_view]] += runs_beside(
            Strokes(lon, lat, heading_rad[stretch]).take(in_view),
            unexplained_strokes(detections.iloc[sightings_at.get(time, [])], image),
            _PLACE_ERROR_KM + _DRIFT_ERROR_KM_S * air["age_s"].to_numpy()[in_view],
        )
    return middles.index.to_numpy(), counts, ledger


def _drifted_air(
    middles: pd.DataFrame, times: list[pd.Timestamp], weather: xr.Dataset, settings: Settings, youngest_s: float
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """At each time, the true position of the middle of each stretch that is old enough, and not too old."""
    east_m_s, north_m_s = middles["east_m_s"].to_numpy(), middles["north_m_s"].to_numpy()
    for time, air in advect(middles, weather, times, settings):
        air = air[air["age_s"] >= youngest_s]
        if len(air):
            stretch, age_s = air["waypoint"].to_numpy(), air["age_s"].to_numpy()
            drift_km = east_m_s[stretch] * age_s / 1000, north_m_s[stretch] * age_s / 1000
            lon, lat = displace(air["lon"].to_numpy(), air["lat"].to_numpy(), *drift_km)
            yield time, air.assign(lon=lon, lat=lat)


def _as_seen(air: pd.DataFrame, frames: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Where the air shows in one of the frames, which are of one time; NaN where it is in none."""
    seen_lon, seen_lat = np.full((2, len(air)), np.nan)
    for row, satellite_longitude in enumerate(frames["satellite_longitude"]):
        lon, lat = apparent_position(air["lon"], air["lat"], air["altitude_m"], satellite_longitude)
        inside = np.isfinite(lon) & in_footprint(frames, np.full(len(lon), row), lon, lat)
        seen_lon[inside], seen_lat[inside] = lon[inside], lat[inside]
    return seen_lon, seen_lat


def _pixels(image: FrameResult, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the places, and whether each pixel has a value. Places off the grid get pixel 0, 0."""
    rows, columns = pixels = np.rint(image.grid.pixel(lon, lat))
    on_grid = (rows >= 0) & (rows < image.grid.height) & (columns >= 0) & (columns < image.grid.width)
    pixels = np.where(on_grid, pixels, 0).astype(int)
    return pixels, on_grid & (image.packed_probability[*pixels] != UNSEEN)


def _contrast_k(image: FrameResult, pixels: np.ndarray, air: pd.DataFrame, weather: xr.Dataset) -> np.ndarray:
    """How much warmer than the air the scene behind it is."""
    assert image.window_k is not None
    place = image.time.to_datetime64(), air["pressure_hpa"], air["lon"], air["lat"]
    (air_k,) = sample_weather(weather, ["temperature_k"], *place).values()
    return image.window_k[*pixels // WINDOW_BLOCK_PX] - air_k


def _share_shown(image: FrameResult, lon: np.ndarray, lat: np.ndarray, heading_rad: np.ndarray) -> np.ndarray:
    """A usual contrail's contrast in the image's pixels, over that in sharp ones."""
    across_km = pixel_footprint(lon, lat, image.satellite_longitude, image.nadir_pixel_km).across_km(heading_rad)
    return np.hypot(_USUAL_WIDTH_KM, BLUR_PX * SHARP_PIXEL_KM) / np.hypot(_USUAL_WIDTH_KM, BLUR_PX * across_km)


def lacking_frames(flown_s: np.ndarray, frame_s: np.ndarray, settings: ValidationSettings) -> dict[str, np.ndarray]:
    """By reason, whether frames are lacking at the watched ages of air flown through at `flown_s`.

    `frame_s` is ascending.
    """
    cadence_s, holes = _cadence_and_holes(frame_s)
    first_missing_s = np.append(-np.inf, frame_s[holes] + cadence_s)
    last_missing_s = np.append(frame_s[0], frame_s[holes + 1]) - cadence_s
    latest_hole = first_missing_s.searchsorted(flown_s + settings.watch_until_s, "right") - 1
    late_from_s = max(settings.late_look_s, settings.watch_from_s)
    none_late = count_frames(flown_s, frame_s, late_from_s, settings.watch_until_s) == 0
    return {
        BEFORE_FRAMES: last_missing_s[0] >= flown_s + settings.watch_from_s,
        NEAR_LAST_FRAME: frame_s[-1] < flown_s + late_from_s,
        MISSING_FRAMES: none_late | (last_missing_s[latest_hole] >= flown_s + settings.watch_from_s),
    }


def _cadence_and_holes(frame_s: np.ndarray) -> tuple[float, np.ndarray]:
    """The usual time between frames, and the positions of those after which one is missing."""
    intervals_s = np.diff(frame_s)
    cadence_s = max(np.median(intervals_s), _FINEST_CADENCE_S) if len(intervals_s) else _FINEST_CADENCE_S
    return cadence_s, np.flatnonzero(intervals_s > _LATE_BY_CADENCES * cadence_s)


def count_frames(flown_s: np.ndarray, frame_s: np.ndarray, youngest_s: float, oldest_s: float) -> np.ndarray:
    return frame_s.searchsorted(flown_s + oldest_s, "right") - frame_s.searchsorted(flown_s + youngest_s, "left")
