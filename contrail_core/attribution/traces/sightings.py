"""Rows of the detections table for the pieces of blind lines, and for what was found along a trace alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from contrail_core.attribution.traces.screening import LinePoints
from contrail_core.attribution.traces.strips import Series, from_map_km
from contrail_core.base.columns import DETECTIONS, ENDS, conform
from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN, Band, Frame, FrameResult
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.lines import measure_lines
from contrail_core.base.settings import Settings
from contrail_core.detection.optics import add_optics

TRACE_ORIGIN = "trace"
_LINE_TOLERANCE_KM = 0.4


def line_pieces(detections: pd.DataFrame, lines: LinePoints, piece: np.ndarray, grid: Grid) -> pd.DataFrame:
    """A row for each piece, which is a run of a line's points. A line in one piece stays exactly as it is."""
    first = np.flatnonzero(np.diff(piece, prepend=-1))
    line = lines.line[first]
    rows = detections.iloc[line].reset_index(drop=True)
    is_cut = np.bincount(line)[line] > 1
    if not is_cut.any():
        return rows
    cut, of_cut = rows[is_cut], is_cut[piece]
    number = np.unique(piece[of_cut], return_inverse=True)[1]
    centre_km = _centre_lines(np.column_stack([lines.x_km, lines.y_km])[of_cut], number)
    measured = _shape_columns(centre_km, cut["width_km"].to_numpy(), grid)
    measured["area_km2"] = cut["area_km2"].to_numpy() * np.bincount(number) / np.bincount(lines.line)[line[is_cut]]
    cut = cut.assign(**measured)
    cut["detection_id"] += "-" + _place_codes(cut)
    return pd.concat([rows[~is_cut], cut]).sort_index()


def trace_sightings(points: pd.DataFrame, frames: pd.DataFrame, series: Series, settings: Settings) -> pd.DataFrame:
    """A row for each `sighting` among the points of courses, which are numbered from zero. `frames` has a row for
    each image."""
    each, grid = points.groupby("sighting"), series.grid
    image, middle_km = each["image"].first().to_numpy(), each[["x_km", "y_km"]].mean().to_numpy()
    frame_time = frames["frame_time"].to_numpy()[image]
    width_km = np.fmax(each["width_km"].median().to_numpy(float), grid.step_km)
    centre_km = _centre_lines(points[["x_km", "y_km"]].to_numpy(float), points["sighting"].to_numpy())
    delay_s = np.maximum(series.scan_delay[0] + middle_km @ series.scan_delay[1:], 0)
    rows = pd.DataFrame(
        {
            "frame_time": frame_time,
            "time": frame_time + pd.to_timedelta(delay_s.round(), unit="s"),
            "satellite_longitude": frames["satellite_longitude"].to_numpy()[image],
            "width_km": width_km,
            "score": each["shows"].mean().to_numpy(),
            "origin": TRACE_ORIGIN,
            **_shape_columns(centre_km, width_km, grid),
        }
    )
    rows["detection_id"] = rows["frame_time"].dt.strftime("%Y%m%dT%H%M%S") + "-t" + _place_codes(rows)
    rows["area_km2"] = rows["length_km"] * width_km
    return _with_optics(conform(rows, DETECTIONS), image, series.images, settings)


def _place_codes(rows: pd.DataFrame) -> pd.Series:
    """For ids. A running number would stand for another sighting in a run with other traffic."""
    return pd.util.hash_pandas_object(rows[ENDS].round(4), index=False).map(lambda code: f"{code:016x}"[:10])


def _centre_lines(points_km: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Each point stands for a short length, so a line reaches half a step beyond its first and its last."""
    first = np.flatnonzero(np.diff(line, prepend=-1))
    last = np.append(first[1:], len(line)) - 1
    ends, inward = np.append(first, last), np.append(first + 1, last - 1)
    points_km = points_km.astype(float)
    points_km[ends] += (points_km[ends] - points_km[inward]) / 2
    return shapely.simplify(shapely.linestrings(points_km, indices=line), _LINE_TOLERANCE_KM, preserve_topology=False)


def _shape_columns(centre_km: np.ndarray, width_km: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
    """From lines on the map. A geometry stays on the side of the antimeridian where its line begins."""
    first_lon = wrap_longitude(from_map_km(grid, *shapely.get_coordinates(shapely.get_point(centre_km, 0)).T)[0])

    def in_degrees(drawn_km: np.ndarray) -> np.ndarray:
        vertices_km, which = shapely.get_coordinates(drawn_km, return_index=True)
        lon, lat = from_map_km(grid, *vertices_km.T)
        lon = first_lon[which] + wrap_longitude(lon - first_lon[which])
        return shapely.set_coordinates(drawn_km.copy(), np.column_stack([lon, lat]))

    half_km = np.fmax(width_km, grid.step_km) / 2
    outline = in_degrees(shapely.buffer(centre_km, half_km, cap_style="flat", join_style="bevel"))
    return measure_lines(in_degrees(centre_km)) | {"outline": outline}


def _with_optics(
    rows: pd.DataFrame, image: np.ndarray, images: Sequence[FrameResult], settings: Settings
) -> pd.DataFrame:
    """Measured as for blind lines, in the frames whose window channel was kept."""
    measured = []
    for number, in_frame in rows.groupby(image):
        result = images[int(number)]
        if (window_k := result.window_by_pixel_k()) is not None:
            at_once = np.broadcast_to(np.float32(0), result.grid.shape)
            view = result.time, result.grid, {Band.WINDOW: window_k}, at_once, result.satellite_longitude
            frame = Frame(*view, nadir_pixel_km=result.nadir_pixel_km)
            is_contrail = (result.packed_probability >= PROBABILITY_STEPS / 2) & (result.packed_probability != UNSEEN)
            in_frame = add_optics(in_frame, frame, is_contrail, settings)
        measured.append(in_frame)
    return pd.concat(measured).sort_index()
