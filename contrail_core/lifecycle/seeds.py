"""Put seeds on the imagery: into the nearest frame, moved for parallax and time, and onto their contrail."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Frame
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.parallax import apparent_position, true_position
from contrail_core.detection.measure import measure_contrail
from contrail_core.lifecycle.acta import Step, take_step
from contrail_core.lifecycle.drift import Expectation, expect_from_wind, imagine_picture
from contrail_core.lifecycle.passes import Passes
from contrail_core.lifecycle.shape import Shape, find_shape
from contrail_core.lifecycle.tables import ground_under
from contrail_core.lifecycle.tracks import Sighting, Track
from contrail_core.lifecycle.views import difference_k
from contrail_core.read.detections.shapes import measure_shapes

_SAME_SATELLITE_DEG = 0.5
_SAME_TIME_S = 60.0
_DRAWN_WITHIN_KM = 8.0
# A height that is wrong by 2 km, between two geostationary views; or a polar orbiter's own parallax, which is not kept.
_PARALLAX_WITHIN_KM = {"geostationary": 10.0, "polar": 18.0}
_NAMED_IN_MESSAGE = 5


class _Seed(NamedTuple):
    sighting: Sighting
    altitude_m: float
    late_s: float  # how long after the seed the frame was scanned there
    within_km: float  # how far off it may be for other reasons; zero where it was drawn on this very frame
    needs_shape: bool


class Seeds:
    """`tracks` holds one for each seed, or for each contrail of a store made from the same imagery."""

    def __init__(
        self, source: str, seeds: pd.DataFrame, times: Sequence[pd.Timestamp], view: Frame, passes: Passes
    ) -> None:
        """`view` is any one frame: it shows where the satellite is and when it scans each place."""
        self._passes, self._view, self._times = passes, view, pd.DatetimeIndex(times)
        self._unsettled: dict[pd.Timestamp, list[_Seed]] = defaultdict(list)
        self.not_seen: list[str] = []
        placed, outside = defaultdict(list), []
        for number, row in enumerate(seeds.to_dict("records")):
            if seed := self._place(row):
                placed[row["contrail_id"] or number].append(seed)
            else:
                outside.append(row["detection_id"])
        self.tracks: list[Track] = []
        for group in placed.values():
            # A contrail is moved onto this imagery once, and only if it was not seen in it.
            kept = [seed for seed in group if not seed.within_km] or [min(group, key=lambda seed: abs(seed.late_s))]
            passes.ledger.drop("seeds: further sighting of a moved contrail", len(group) - len(kept))
            sightings = [seed.sighting for seed in kept]
            self.tracks.append(Track.of_sightings(sightings, passes.settings.lifecycle.altitude_m))
            for seed in kept:
                if seed.needs_shape:
                    self._unsettled[seed.sighting.frame_time].append(seed)
        self._report_outside(source, seeds, outside)
        for track in self.tracks:
            track.free = not track.contrail_id

    def settle(self, frame: Frame) -> None:
        """Give the frame's drawn and moved seeds the shape that their contrail has in it."""
        waiting = self._unsettled.pop(frame.time, [])
        image = difference_k(frame) if waiting else np.empty(0)
        for seed in waiting:
            sighting, settings = seed.sighting, self._passes.settings.lifecycle
            in_place = None if seed.within_km else find_shape(image, sighting.line, sighting.width_px, settings, 0)
            shape = in_place or self._search(seed, frame, image)
            if shape is None:
                self.not_seen.append(sighting.row["detection_id"])
                continue
            measured = measure_contrail(shape.rows, shape.columns, frame)
            if in_place:
                sighting.row |= {name: measured[name] for name in ("outline", "width_km", "area_km2")}
            else:
                sighting.row |= measured
                sighting.line = shape.line
            sighting.row |= ground_under(sighting.row)
            sighting.width_px = shape.width_px

    def _place(self, row: dict[str, Any]) -> _Seed | None:
        view, settings = self._view, self._passes.settings.lifecycle
        altitude_m = float(np.nan_to_num(row["altitude_m"], nan=settings.altitude_m))
        lon, lat = shapely.get_coordinates(row["centre_line"]).T
        apart_deg = abs((row["satellite_longitude"] - view.satellite_longitude + 180) % 360 - 180)
        polar = np.isnan([row["satellite_longitude"], view.satellite_longitude])
        same_view = apart_deg <= _SAME_SATELLITE_DEG or polar.all()
        if not same_view:
            ground = true_position(lon, lat, altitude_m, row["satellite_longitude"])
            lon, lat = apparent_position(*ground, altitude_m, view.satellite_longitude)
        line = shapely.linestrings(lon, lat) if np.isfinite([lon, lat]).all() else None
        if line is None or (scanned_s := self._scan_offset_s(line)) is None:
            return None
        # A frame lasts from its start until the seed's rows are scanned.
        after_start_s = (row["time"] - self._times).total_seconds().to_numpy()
        away_s = np.abs(after_start_s - after_start_s.clip(0, scanned_s))
        frame_time = self._times[away_s.argmin()]
        if away_s.min() > settings.max_gap_s:
            return None
        moved = not same_view or away_s.min() > _SAME_TIME_S
        late_s = scanned_s - after_start_s[away_s.argmin()] if moved else 0.0
        needs_shape = moved or row["origin"] == "given"
        row = row | {"frame_time": frame_time, "origin": "seed"}
        if moved:
            row = _moved(row, line, late_s, view)
        sighting = Sighting.of_row(row, view.grid)
        if np.isnan(row["width_km"]):
            row |= {"width_km": view.grid.step_km, "area_km2": view.grid.step_km * row["length_km"]}
        parallax_km = _PARALLAX_WITHIN_KM["polar" if polar.any() else "geostationary"]
        within_km = (_DRAWN_WITHIN_KM if same_view else parallax_km) if moved else 0.0
        return _Seed(sighting, altitude_m, late_s, within_km, needs_shape)

    def _scan_offset_s(self, line: shapely.LineString) -> float | None:
        """None where no part of the line is on the grid."""
        grid = self._view.grid
        points = shapely.get_coordinates(shapely.line_interpolate_point(line, np.linspace(0, 1, 21), normalized=True))
        rows, columns = np.round(grid.pixel(*points.T))
        on_grid = (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
        if not (on_grid.any() and np.isfinite([rows, columns]).all()):
            return None
        offsets_s = self._view.scan_offset_s[rows[on_grid].astype(int), columns[on_grid].astype(int)]
        return float(np.nan_to_num(np.fmax.reduce(offsets_s)))

    def _search(self, seed: _Seed, frame: Frame, image: np.ndarray) -> Shape | None:
        sighting, settings = seed.sighting, self._passes.settings.lifecycle
        wind = self._passes.wind.at([sighting.line], np.array([seed.altitude_m]), frame.time)[0]
        drift = expect_from_wind(wind, seed.late_s, frame.grid.step_m, settings)
        doubt = Expectation.within((seed.within_km or _DRAWN_WITHIN_KM) / frame.grid.step_km)
        error = float(np.hypot(drift.across_error, doubt.across_error))
        picture = imagine_picture(sighting.line, sighting.width_px)
        expected = Expectation(drift.step, error, error)
        step = take_step(picture, sighting.line, sighting.width_px, image, expected, seed.late_s, settings, growth_px=0)
        return step.shape if isinstance(step, Step) else None

    def _report_outside(self, source: str, seeds: pd.DataFrame, outside: list[str]) -> None:
        covered = f"{Window.around(self._times)} and {self._view.grid.box}"
        if len(outside) == len(seeds):
            box = Box.around(*shapely.get_coordinates(seeds.centre_line).T)
            cause = (
                f"has no seed inside the imagery. The seeds are from {Window.around(seeds.time)} and {box}; "
                f"the imagery covers {covered}."
            )
            raise InputError(source, cause, "Give seeds of that time (UTC) and place, with longitude first.")
        if outside:
            self._passes.ledger.warn(f"Seeds outside the imagery ({covered}) are left out: {name_some(outside)}.")
            self._passes.ledger.drop("seeds: outside the imagery", len(outside))


def name_some(names: list[str]) -> str:
    more = len(names) - _NAMED_IN_MESSAGE
    return ", ".join(names[:_NAMED_IN_MESSAGE]) + (f" and {more:,} more" if more > 0 else "")


def _moved(row: dict[str, Any], line: shapely.LineString, late_s: float, view: Frame) -> dict[str, Any]:
    """The seed as this satellite would see it. What was measured from the other is dropped."""
    row = row | measure_shapes(np.array([line]), np.array([row["width_km"]])).to_dict("records")[0]
    row |= dict.fromkeys(("contrast_k", "optical_depth", "longwave_forcing_w_m2"), np.nan)
    row |= {"time": row["time"] + pd.Timedelta(seconds=round(late_s)), "age_s": row["age_s"] + round(late_s)}
    return row | {"satellite_longitude": view.satellite_longitude, "trace": None}
