"""Put seeds on the imagery: into the nearest frame, moved for parallax and time, and onto their contrail."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.errors import InputError, name_some
from contrail_core.base.frame import Frame
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.geometry.parallax import apparent_position, true_position
from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.detection.measure import measure_contrail
from contrail_core.lifecycle.acta import Step, take_step
from contrail_core.lifecycle.drift import REACH_ERRORS, Expectation, expect_from_wind, imagine_picture
from contrail_core.lifecycle.passes import Passes, read_or_skip
from contrail_core.lifecycle.shape import find_shape
from contrail_core.lifecycle.tables import ground_under
from contrail_core.lifecycle.tracks import Sighting, Track
from contrail_core.lifecycle.views import difference_k
from contrail_core.read.detections.shapes import measure_shapes
from contrail_core.read.imagery import Scan

_SAME_SATELLITE_DEG = 0.5
_SAME_TIME_S = 60.0
_DRAWN_WITHIN_KM = 8.0
# A height that is wrong by 2 km, between two geostationary views; or a polar orbiter's own parallax, which is not kept.
_PARALLAX_WITHIN_KM = {"geostationary": 10.0, "polar": 18.0}


class _Seed(NamedTuple):
    sighting: Sighting
    altitude_m: float
    late_s: float  # how long after the seed the frame was scanned there
    within_km: float  # how far off it may be for other reasons; zero where it was drawn on this very frame
    needs_shape: bool


def seed_tracks(source: str, table: pd.DataFrame, scans: Sequence[Scan], view: Frame, passes: Passes) -> list[Track]:
    """One for each seed, or for each contrail of a store made from the same imagery.

    `view` is any one frame: it shows where the satellite is and when it scans each place.
    """
    times, settings, ledger = pd.DatetimeIndex([scan.time for scan in scans]), passes.settings.lifecycle, passes.ledger
    contrails, outside = defaultdict(list), []
    for number, row in enumerate(table.to_dict("records")):
        if seed := _place(row, times, view, settings):
            contrails[row["contrail_id"] or number].append(seed)
        else:
            outside.append(row["detection_id"])
    covered = f"{Window.around(times)} and {view.grid.box}"
    if not contrails:
        given = f"{Window.around(table.time)} and {Box.around(*shapely.get_coordinates(table.centre_line).T)}"
        cause = f"has no seed inside the imagery. The seeds are from {given}; the imagery covers {covered}."
        raise InputError(source, cause, "Give seeds of that time (UTC) and place, with longitude first.")
    if outside:
        ledger.warn(f"Seeds outside the imagery ({covered}) are left out: {name_some(outside)}.")
        ledger.drop("seeds: outside the imagery", len(outside))

    # A contrail is moved onto this imagery once, and only if it was not seen in it.
    groups = [
        [seed for seed in group if not seed.within_km] or [min(group, key=lambda seed: abs(seed.late_s))]
        for group in contrails.values()
    ]
    seeds = [seed for group in groups for seed in group]
    ledger.drop("seeds: further sighting of a moved contrail", len(table) - len(outside) - len(seeds))
    settled = dict(_settle_all([seed for seed in seeds if seed.needs_shape], scans, passes))
    if not_seen := [sighting.row["detection_id"] for sighting, found in settled.items() if found is None]:
        ledger.warn(f"The imagery shows no contrail at these seeds: {name_some(not_seen)}.")
    sightings = ([settled.get(seed.sighting) or seed.sighting for seed in group] for group in groups)
    tracks = (Track.of_sightings(members, settings.altitude_m) for members in sightings)
    return [replace(track, free=not track.contrail_id) for track in tracks]


def _place(row: dict[str, Any], times: pd.DatetimeIndex, view: Frame, settings: LifecycleSettings) -> _Seed | None:
    """None if the seed lies outside the imagery's view or time."""
    altitude_m = float(np.nan_to_num(row["altitude_m"], nan=settings.altitude_m))
    lon, lat = shapely.get_coordinates(row["centre_line"]).T
    apart_deg = abs(wrap_longitude(row["satellite_longitude"] - view.satellite_longitude))
    polar = np.isnan([row["satellite_longitude"], view.satellite_longitude])
    same_view = apart_deg <= _SAME_SATELLITE_DEG or polar.all()
    if not same_view:
        ground = true_position(lon, lat, altitude_m, row["satellite_longitude"])
        lon, lat = apparent_position(*ground, altitude_m, view.satellite_longitude)
    line = shapely.linestrings(lon, lat) if np.isfinite([lon, lat]).all() else None
    if line is None or (scanned_s := _scan_offset_s(line, view)) is None:
        return None
    # A frame lasts from its start until the seed's rows are scanned.
    after_start_s = (row["time"] - times).total_seconds().to_numpy()
    away_s = np.abs(after_start_s - after_start_s.clip(0, scanned_s))
    if away_s.min() > settings.max_gap_s:
        return None
    placed: dict[str, Any] = row | {"frame_time": times[away_s.argmin()], "origin": "seed"}
    late_s = within_km = 0.0
    if moved := not same_view or away_s.min() > _SAME_TIME_S:
        late_s = scanned_s - after_start_s[away_s.argmin()]
        placed = _moved(placed, line, late_s, view)
        within_km = _DRAWN_WITHIN_KM if same_view else _PARALLAX_WITHIN_KM["polar" if polar.any() else "geostationary"]
    sighting = Sighting.of_row(placed, view.grid)
    if np.isnan(placed["width_km"]):
        sighting.row |= {"width_km": view.grid.step_km, "area_km2": view.grid.step_km * placed["length_km"]}
    return _Seed(sighting, altitude_m, late_s, within_km, needs_shape=moved or row["origin"] == "given")


def _scan_offset_s(line: shapely.LineString, view: Frame) -> float | None:
    """None where no part of the line is on the grid."""
    points = shapely.get_coordinates(shapely.line_interpolate_point(line, np.linspace(0, 1, 21), normalized=True))
    rows, columns = np.round(view.grid.pixel(*points.T))
    on_grid = (rows >= 0) & (rows < view.grid.height) & (columns >= 0) & (columns < view.grid.width)
    if not (on_grid.any() and np.isfinite([rows, columns]).all()):
        return None
    offsets_s = view.scan_offset_s[rows[on_grid].astype(int), columns[on_grid].astype(int)]
    return float(np.nan_to_num(np.fmax.reduce(offsets_s)))


def _moved(row: dict[str, Any], line: shapely.LineString, late_s: float, view: Frame) -> dict[str, Any]:
    """The seed as this satellite would see it. What was measured from the other is dropped."""
    row = row | measure_shapes(np.array([line]), np.array([row["width_km"]])).to_dict("records")[0]
    row |= dict.fromkeys(("contrast_k", "optical_depth", "longwave_forcing_w_m2"), np.nan)
    row |= {"time": row["time"] + pd.Timedelta(seconds=round(late_s)), "age_s": row["age_s"] + round(late_s)}
    return row | {"satellite_longitude": view.satellite_longitude, "trace": None}


def _settle_all(
    seeds: list[_Seed], scans: Sequence[Scan], passes: Passes
) -> Iterator[tuple[Sighting, Sighting | None]]:
    for scan in scans:
        waiting = [seed for seed in seeds if seed.sighting.frame_time == scan.time]
        if waiting and (frame := read_or_skip(scan, passes.grid, passes.settings, passes.ledger)):
            image = difference_k(frame)
            yield from ((seed.sighting, _settle(seed, frame, image, passes)) for seed in waiting)


def _settle(seed: _Seed, frame: Frame, image: np.ndarray, passes: Passes) -> Sighting | None:
    """With the shape that its contrail has in the frame: where it was drawn if one is there, or else nearby."""
    line, width_px, row = seed.sighting.line, seed.sighting.width_px, seed.sighting.row
    settings = passes.settings.lifecycle
    if not seed.within_km and (shape := find_shape(image, line, width_px, settings, growth_px=0)):
        measured = measure_contrail(shape.rows, shape.columns, frame)
        row = row | {name: measured[name] for name in ("outline", "width_km", "area_km2")}
        return Sighting(frame.time, line, shape.width_px, row | ground_under(row))
    wind = passes.wind.at([line], np.array([seed.altitude_m]), frame.time)[0]
    drift = expect_from_wind(wind, seed.late_s, frame.grid.step_m, settings)
    error = np.hypot(drift.across_error, (seed.within_km or _DRAWN_WITHIN_KM) / frame.grid.step_km / REACH_ERRORS)
    picture, expected = imagine_picture(line, width_px), Expectation(drift.step, error, error)
    step = take_step(picture, line, width_px, image, expected, seed.late_s, settings, growth_px=0)
    if not isinstance(step, Step):
        return None
    row = row | measure_contrail(step.shape.rows, step.shape.columns, frame)
    return Sighting(frame.time, step.shape.line, step.shape.width_px, row | ground_under(row))
