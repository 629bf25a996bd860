"""Turn a method's matches into the tables of detections and contrails."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.attribution.scene import Matches, Scene, spread, waypoint_before
from contrail_core.attribution.sightings import SAMPLE_SHARES, from_frame
from contrail_core.base.columns import CONTRAILS, DETECTIONS, ENDS, FLIGHT_NAMES, conform, contrail_id_for
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.geometry.parallax import true_position
from contrail_core.flights.interpolation import seconds
from contrail_core.flights.resampling import positions_at


def label_detections(
    detections: pd.DataFrame, scene: Scene, matches: Matches, ids_by_flight: bool = False
) -> pd.DataFrame:
    """`detections` has a row for each line. Whatever it said about flights before is replaced."""
    lines, named, size = scene.lines, matches.named, len(detections)
    line = named.line
    names = _names_at(scene.waypoints, spread(size, line, named.waypoint, -1), FLIGHT_NAMES)
    formed_s, half_span_s = lines.time_s[line] - named.age_s, np.abs(named.pace_s_km) * lines.half_km[line]
    altitude_m = spread(size, line, named.height_m)
    columns = {
        "contrail_id": _contrail_ids(detections.assign(**names), matches.track, ids_by_flight),
        **names,
        "confidence": spread(size, line, matches.confidence[line]),
        "age_s": spread(size, line, named.age_s),
        "altitude_m": altitude_m,
        "flight_level": spread(size, line, flight_level_at(scene.waypoints, named.waypoint, formed_s)),
        "formed_from": _times(spread(size, line, formed_s - half_span_s)),
        "formed_until": _times(spread(size, line, np.minimum(formed_s + half_span_s, lines.time_s[line]))),
        "trace": _traces(detections, scene, matches),
    }
    for end in "12":
        lon, lat = true_position(
            detections[f"lon{end}"], detections[f"lat{end}"], altitude_m, detections["satellite_longitude"]
        )
        columns[f"corrected_lon{end}"], columns[f"corrected_lat{end}"] = wrap_longitude(lon), lat
    return conform(detections.assign(**columns), DETECTIONS)


def _contrail_ids(detections: pd.DataFrame, track: np.ndarray, by_flight: bool) -> np.ndarray:
    """A track is called after its first sighting, so that the runs of two days agree on it.

    Where a search along the traces has set that sighting's ends, two runs differ in them, and the flight serves.
    """
    _, first, track = np.unique(track, return_index=True, return_inverse=True)
    ids = pd.Series(
        f"C{frame_time:%Y%m%dT%H%M%S}-{hashlib.sha256(flight_id.encode()).hexdigest()[:10]}"
        if by_flight and flight_id
        else contrail_id_for(frame_time, *ends)
        for flight_id, frame_time, *ends in detections[["flight_id", "frame_time", *ENDS]].iloc[first].to_numpy(object)
    )
    # The same line given twice starts two tracks, and one flight may start two contrails in one frame.
    repeat = ids.iloc[first.argsort()].groupby(ids).cumcount().sort_index()
    return ids.where(repeat == 0, ids + "-" + repeat.astype(str)).to_numpy()[track]


def tabulate_contrails(detections: pd.DataFrame, scene: Scene, matches: Matches) -> pd.DataFrame:
    """One row a track, from the labelled detections. Its formation is that of the middle of all that was seen."""
    named, size = matches.named, len(detections)
    first = np.flatnonzero(~detections["contrail_id"].duplicated())
    formed = detections.groupby("contrail_id", sort=False).agg({"formed_from": "min", "formed_until": "max"})
    formed_s = (seconds(formed["formed_from"]) + seconds(formed["formed_until"])) / 2
    waypoint = waypoint_before(scene.waypoints, spread(size, named.line, named.waypoint, -1)[first], formed_s, "flight")
    formed_s, is_named = np.where(waypoint >= 0, formed_s, np.nan), np.flatnonzero(waypoint >= 0)
    flight_level = flight_level_at(scene.waypoints, waypoint[is_named], formed_s[is_named])
    runner_up = _names_at(scene.waypoints, matches.runner_up[first], FLIGHT_NAMES)
    columns = {
        **dict(summarise_lives(detections).reset_index().items()),
        **_names_at(scene.waypoints, waypoint, [*FLIGHT_NAMES, "aircraft_type"]),
        "confidence": detections.groupby("contrail_id", sort=False)["confidence"].max(),
        **{f"runner_up_{name}": values for name, values in runner_up.items()},
        "runner_up_confidence": matches.runner_up_confidence[first],
        "formation_time": _times(formed_s),
        "flight_level": spread(len(first), is_named, flight_level),
        **_formation(scene.waypoints, waypoint, formed_s),
    }
    return conform(pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}), CONTRAILS)


def summarise_lives(detections: pd.DataFrame) -> pd.DataFrame:
    """What its sightings, in time order, say of each `contrail_id`. Tracks come in the order of their first rows."""
    tracks = detections.groupby("contrail_id", sort=False)
    lives = tracks["time"].agg(first_seen="min", last_seen="max", sightings="size")
    area_km2 = detections["area_km2"].fillna(detections["length_km"] * detections["width_km"])
    each_frame = [detections["contrail_id"], detections["frame_time"]]
    in_frame_km2 = area_km2.groupby(each_frame).sum(min_count=1)
    in_frame_km = detections["length_km"].groupby(each_frame).sum(min_count=1)
    return lives.assign(
        age_at_first_sight_s=tracks["age_s"].first(skipna=False),
        lifetime_s=(lives["last_seen"] - lives["first_seen"]).dt.total_seconds(),
        max_area_km2=in_frame_km2.groupby(level=0).max(),
        length_km=in_frame_km.groupby(level=0).max(),
    )


def flight_level_at(waypoints: pd.DataFrame, waypoint: np.ndarray, formed_s: np.ndarray) -> np.ndarray:
    """In whole hundreds of feet, at a time between a waypoint and the next."""
    altitude_m = _flown_at(waypoints, waypoint, formed_s)["pressure_altitude_m"].to_numpy()
    return np.round(altitude_m / (100 * METRES_PER_FOOT))


def _flown_at(
    waypoints: pd.DataFrame, waypoint: np.ndarray, time_s: np.ndarray, more: tuple[str, ...] = ()
) -> pd.DataFrame:
    return positions_at(waypoints, waypoint, pd.to_datetime(time_s, unit="s").to_numpy(), more)


def _names_at(waypoints: pd.DataFrame, waypoint: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    known = waypoint >= 0
    values = np.full((len(waypoint), len(names)), "", object)
    values[known] = waypoints[names].iloc[waypoint[known]].to_numpy(object)
    return dict(zip(names, values.T, strict=True))


def _times(time_s: np.ndarray) -> Any:
    return pd.to_datetime(np.round(time_s), unit="s").as_unit("ns")


def _traces(detections: pd.DataFrame, scene: Scene, matches: Matches) -> np.ndarray:
    beside = matches.named.take(np.isfinite(matches.named.across_km).all(1))
    line = beside.line[:, None]
    lon, lat = from_frame(scene.lines, line, scene.lines.half_km[line] * SAMPLE_SHARES, beside.across_km)
    # On the same side of the antimeridian as the line's first end.
    lon += 360 * np.round((detections["lon1"].to_numpy()[line] - lon[:, :1]) / 360)
    traces = np.full(len(detections), None, object)
    traces[beside.line] = shapely.linestrings(np.stack([lon, lat], -1))
    return traces


def _formation(waypoints: pd.DataFrame, waypoint: np.ndarray, formed_s: np.ndarray) -> dict[str, np.ndarray]:
    """Interpolated between the waypoint and the next."""
    known = np.flatnonzero(waypoint >= 0)
    air = ("altitude_m", "temperature_k", "rhi")
    flown = _flown_at(waypoints, waypoint[known], formed_s[known], air)
    return {f"formation_{name}": spread(len(waypoint), known, flown[name].to_numpy()) for name in ("lon", "lat", *air)}
