"""The same piece of air, frame by frame, before and after an aircraft flew through it."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from PIL import Image
from scipy.ndimage import map_coordinates

from contrail_core.base.columns import ENDS
from contrail_core.base.frame import EVIDENCE_STEP, PROBABILITY_STEPS, UNSEEN, FrameResult
from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL
from contrail_core.base.geometry.geodesy import displace, distance_km, midpoint, offset_km
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.flights.interpolation import seconds
from contrail_core.products.flight.leg import Leg
from contrail_core.store.lines import centre_lines
from contrail_core.store.result import Result
from contrail_core.store.stretches import CLEAR

LENGTH_KM, WIDTH_KM = 200.0, 100.0
_STEP_KM = 0.5
_MOST_FRAMES, _FRAMES_BEFORE = 12, 2
_BEFORE_S, _WATCHED_S, _AFTER_LAST_S = 2_700, 3_000, 900
_GREY_RANGE = (-2.5, 6.0)  # standard deviations of the evidence, the same in every frame
_UNSEEN_COLOUR = (70, 30, 30)
_WIND_FROM_SIGHTINGS, _WIND_WITHIN_KM, _WIND_WITHIN_S = 20, 300.0, 7_200
_KM_A_LEVEL = 3.0  # in choosing whose wind to take, 1,000 ft count as 30 km
_OF_SIGHTINGS = ["flight_id", "contrail_id", "time", "formed_from", "formed_until", "satellite_longitude"]
_SHOWN = {
    "evidence": "Light is thin ice cloud: the infrared difference against its surroundings, on one grey scale.",
    "ash": "In these infrared ash colours a contrail is dark blue.",
    "mask": "These are the masks that were given, not the imagery: the lighter, the likelier a contrail.",
}


@dataclass(frozen=True)
class Strip:
    time: pd.Timestamp
    age_s: float  # of the air in the middle; negative before the aircraft came
    pixels: np.ndarray  # red, green and blue; the aircraft flies from left to right
    lines_km: list[np.ndarray]  # the flight's contrail as it was found: points to the right of the middle, and above


@dataclass(frozen=True)
class Filmstrip:
    frames: list[Strip]
    passed: pd.Timestamp  # when the aircraft was in the middle
    speed_km_s: float
    heading_deg: float
    flight_level: float
    follows_air: bool
    edges_km: np.ndarray  # how far above the middle the path meets the left and the right edge
    colours: str  # what they mean


def cut_filmstrip(leg: Leg, contrail_id: str, run: Result, runs: Sequence[Result]) -> Filmstrip | None:
    """Where that contrail of `run` was seen most often or, without one, where the flight was seen clear.

    None if there is no path or no picture.
    """
    waypoints = run.table("waypoints")
    sightings = run.table("detections", [*_OF_SIGHTINGS, *ENDS]).dropna(subset=["formed_from", "formed_until"])
    sightings = sightings[sightings["flight_id"].isin(waypoints["flight_id"].unique())]
    own = sightings[(sightings["contrail_id"] == contrail_id) & bool(contrail_id)]
    path = waypoints[waypoints["flight_id"].isin(own["flight_id"].head(1))] if len(own) else _path_of(leg.stretches)
    frames = {time: (it, n) for it in runs if it.has("masks") for n, time in enumerate(it.contents.frame_times())}
    if len(path) < 2 or not frames:
        return None
    passed_s = _best_seen_s(own, seconds(pd.DatetimeIndex(frames)).min()) if len(own) else _middle_s(leg.stretches)
    until_s = seconds(own["time"]).max() + _AFTER_LAST_S if len(own) else passed_s + _WATCHED_S
    if not (times := _choose_times(pd.DatetimeIndex(frames), passed_s, until_s)):
        return None
    images = [frames[time][0].images[frames[time][1]] for time in times]

    steps_s = np.arange(-900.0, 901.0, 30)
    lon, lat, level = _as_seen(path, passed_s + steps_s, images[0].satellite_longitude)
    middle = len(steps_s) // 2
    centre, flown_km = (lon[middle], lat[middle]), np.stack(offset_km(lon, lat, lon[middle], lat[middle]), axis=1)
    wind_km_s = _wind_km_s(own if len(own) else sightings, waypoints, centre, level[middle], passed_s)
    # What the aircraft laid earlier has drifted further, so the line in the air is not its track over the ground.
    laid_km = flown_km - steps_s[:, None] * np.nan_to_num(wind_km_s)
    is_flown = (passed_s + steps_s >= seconds(path["time"]).min()) & (passed_s + steps_s <= seconds(path["time"]).max())
    near = np.flatnonzero(is_flown & (np.hypot(*laid_km.T) <= LENGTH_KM / 2))
    if len(near) < 2:
        return None
    velocity_km_s = np.diff(laid_km[near[[0, -1]]], axis=0)[0] / np.ptp(steps_s[near])
    forward = velocity_km_s / np.hypot(*velocity_km_s)
    axes = np.array([forward, (-forward[1], forward[0])])  # along the flight and to its left, by east and north

    strips = []
    for time, image in zip(times, images, strict=True):
        here = frames[time][0].contents.detections_at(time)
        here = here[(here["icao24"] == leg.flight["icao24"]) & (here["flight_id"] != "")]
        age_s = (seconds(here["time"]).mean() if len(here) else time.timestamp()) - passed_s
        place = displace(*centre, *np.nan_to_num(wind_km_s) * age_s)
        strips.append(Strip(time, age_s, _sample(image, place, axes), _lines_km(here, place, axes)))
    any_unseen = any((strip.pixels == _UNSEEN_COLOUR).all(axis=-1).any() for strip in strips)
    return Filmstrip(
        frames=strips,
        passed=pd.Timestamp(round(passed_s), unit="s"),
        speed_km_s=float(np.hypot(*velocity_km_s)),
        heading_deg=float(np.degrees(np.arctan2(*forward)) % 360),
        flight_level=float(level[middle]),
        follows_air=bool(np.isfinite(wind_km_s).all()),
        edges_km=laid_km[near[[0, -1]]] @ axes[1],
        colours=_SHOWN[_kind_of(images[0])] + " Dark red lay outside the image." * any_unseen,
    )


def _path_of(stretches: pd.DataFrame) -> pd.DataFrame:
    path = stretches.rename(columns={"longitude": "lon", "latitude": "lat"})
    return path.assign(pressure_altitude_m=path["flight_level"] * METRES_PER_FLIGHT_LEVEL)


def _best_seen_s(sightings: pd.DataFrame, first_frame_s: float) -> float:
    """The moment of flight whose surroundings were seen most, if possible one with a frame before it."""
    start, end = seconds(sightings["formed_from"]), seconds(sightings["formed_until"])
    moments = np.linspace(start.min(), end.max(), 101)
    overlap_s = np.minimum(end, moments[:, None] + 300) - np.maximum(start, moments[:, None] - 300)
    is_covered = ((start <= moments[:, None]) & (moments[:, None] <= end)).any(axis=1)
    merit = overlap_s.clip(0).sum(axis=1)
    merit += merit.max() * (2 * is_covered + (moments > first_frame_s + 120))
    return float(moments[np.flatnonzero(best := merit >= merit.max() - 1)[best.sum() // 2]])


def _middle_s(stretches: pd.DataFrame) -> float:
    clear = stretches[stretches["observation"] == CLEAR]
    times = (clear if len(clear) else stretches)["time"]
    return float(seconds(times)[len(times) // 2])


def _choose_times(times: pd.DatetimeIndex, passed_s: float, until_s: float) -> list[pd.Timestamp]:
    """A few before, and after that as many as fit, evenly spread."""
    time_s = seconds(times)
    after = times[(time_s >= passed_s) & (time_s <= until_s)]
    earlier = times[(time_s < passed_s) & (time_s >= passed_s - _BEFORE_S)]
    # Where frames come every minute, the last two would both show the aircraft on its way through.
    before = earlier[::-1][:: max(len(earlier) // 4, 1)][:_FRAMES_BEFORE][::-1]
    kept = np.linspace(0, len(after) - 1, min(len(after), _MOST_FRAMES - len(before))).round().astype(int)
    return [*before, *after[kept]]


def _as_seen(path: pd.DataFrame, time_s: np.ndarray, satellite_longitude: object) -> tuple[np.ndarray, ...]:
    """Where the satellite saw the aircraft at those times, and its level."""
    columns = np.unwrap(path["lon"], period=360), path["lat"], path["pressure_altitude_m"]
    lon, lat, height_m = (np.interp(time_s, seconds(path["time"]), values) for values in columns)
    return *apparent_position(lon, lat, height_m, satellite_longitude), height_m / METRES_PER_FLIGHT_LEVEL


def _wind_km_s(
    sightings: pd.DataFrame, waypoints: pd.DataFrame, place: tuple[float, float], level: float, time_s: float
) -> np.ndarray:
    """East and north, from how far the nearest sightings lie from where they were laid. A store keeps no weather."""
    lon, lat = midpoint(*(sightings[name] for name in ENDS))
    formed_s = (seconds(sightings["formed_from"]) + seconds(sightings["formed_until"])) / 2
    near = sightings.assign(lon=lon, lat=lat, formed_s=formed_s, away_km=distance_km(lon, lat, *place))
    near = near[(near["away_km"] < _WIND_WITHIN_KM) & (np.abs(formed_s - time_s) < _WIND_WITHIN_S)]
    drifts = []
    for flight_id, own in near.groupby("flight_id"):
        path = waypoints[waypoints["flight_id"] == flight_id]
        laid_lon, laid_lat, levels = _as_seen(path, own["formed_s"].to_numpy(), own["satellite_longitude"])
        east_km, north_km = offset_km(own["lon"], own["lat"], laid_lon, laid_lat)
        away_km = distance_km(laid_lon, laid_lat, *place) + _KM_A_LEVEL * np.abs(levels - level)
        drifts.append(own.assign(east_km=east_km, north_km=north_km, away_km=away_km))
    if not drifts:
        return np.full(2, np.nan)
    nearest = pd.concat(drifts).nsmallest(_WIND_FROM_SIGHTINGS, "away_km")
    age_s = seconds(nearest["time"]) - nearest["formed_s"].to_numpy()
    return age_s @ nearest[["east_km", "north_km"]].to_numpy() / max(age_s @ age_s, 1)


def _lines_km(sightings: pd.DataFrame, centre: tuple[float, float], axes: np.ndarray) -> list[np.ndarray]:
    """The parts of the sightings that lie in the strip."""
    lines = centre_lines(sightings)
    lines = shapely.transform(lines, lambda it: np.stack(offset_km(it[:, 0], it[:, 1], *centre), axis=1) @ axes.T)
    inside = shapely.clip_by_rect(lines, -LENGTH_KM / 2, -WIDTH_KM / 2, LENGTH_KM / 2, WIDTH_KM / 2)
    return [shapely.get_coordinates(part) for part in shapely.get_parts(inside) if not part.is_empty]


def _kind_of(image: FrameResult) -> str:
    """The evidence comes first, since a continent's ash picture is stored too coarsely to show a contrail."""
    return "evidence" if image.packed_evidence is not None else "ash" if image.ash_jpeg else "mask"


def _sample(image: FrameResult, centre: tuple[float, float], axes: np.ndarray) -> np.ndarray:
    along_km, left_km = (np.arange(_STEP_KM / 2 - size / 2, size / 2, _STEP_KM) for size in (LENGTH_KM, WIDTH_KM))
    offsets_km = np.stack(np.meshgrid(along_km, left_km[::-1]), axis=-1) @ axes
    places = np.nan_to_num(image.grid.pixel(*displace(*centre, *np.moveaxis(offsets_km, -1, 0))), nan=-9, posinf=-9)
    is_unseen = map_coordinates(image.packed_probability, places, order=0, cval=UNSEEN) == UNSEEN
    if _kind_of(image) == "ash":
        ash = np.asarray(Image.open(io.BytesIO(image.ash_jpeg)).convert("RGB"))
        places = (places + 0.5) * np.divide(ash.shape[:2], image.grid.shape)[:, None, None] - 0.5
        colours = np.stack([map_coordinates(ash[..., n], places, order=1, mode="nearest") for n in range(3)], axis=-1)
    else:
        values, limits = image.packed_probability, (-0.3 * PROBABILITY_STEPS, float(PROBABILITY_STEPS))
        if image.packed_evidence is not None:
            values, limits = image.packed_evidence, (_GREY_RANGE[0] / EVIDENCE_STEP, _GREY_RANGE[1] / EVIDENCE_STEP)
        sampled = map_coordinates(values, places, float, order=1, mode="nearest")
        colours = np.interp(sampled, limits, (0, 255))[..., None]
    return np.where(is_unseen[..., None], _UNSEEN_COLOUR, colours).astype(np.uint8)
