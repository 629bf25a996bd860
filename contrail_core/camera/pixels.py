"""Tables of pixels: points to locate, and marks on contrails."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError, name_some
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.model import Camera
from contrail_core.camera.record import Calibration, read_calibration
from contrail_core.camera.site import to_angles_deg
from contrail_core.read.paths import file_name
from contrail_core.read.tables import METRES, Column, read_table

PIXEL_COLUMNS = (Column("x", aliases=("pixel_x",)), Column("y", aliases=("pixel_y",)))
_MARK_COLUMNS = (
    Column("contrail", Kind.TEXT, ("contrail_id",), required=False),
    Column("camera", Kind.TEXT, required=False),
    Column("time", Kind.TIME, ("timestamp", "datetime")),
    *PIXEL_COLUMNS,
    Column("kind", Kind.TEXT, required=False),
    Column("feature", Kind.TEXT, required=False),
)
_KINDS = {"": "line", "line": "line", "centre": "line", "center": "line", "left": "left", "right": "right"}
_COUNTING = "Check that x counts from the left and y from the top, in a picture that was not scaled or cropped."


def with_origin(table: pd.DataFrame, path: str) -> pd.DataFrame:
    """Add where each row came from, for messages."""
    return table.assign(origin=[f"{file_name(path)} row {number + 1}" for number in range(len(table))])


def refuse_rows(table: pd.DataFrame, wrong: Any, cause: str, cure: str) -> None:
    if origins := list(table["origin"][np.asarray(wrong, bool)]):
        raise InputError(name_some(origins, most=1), cause, cure)


def locate(
    calibration: Calibration, path: str, altitude_m: float | None, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """A table of pixels with their directions and, given an altitude here or in a column, the ground under them."""
    columns = (*PIXEL_COLUMNS, Column("altitude_m", required=False, units=METRES))
    table = read_table(path, columns, settings.tables, ledger, settings.limits, keep_others=True)
    camera, site, (x, y) = calibration.camera, calibration.site, table[["x", "y"]].to_numpy(float).T
    if table.empty:
        raise InputError(path, "has no rows.", "Give one pixel a row, under the header x,y.")
    if not (seen := camera.sees(x, y)).all():
        if not seen.any():
            raise InputError(path, f"every pixel is empty or {_outside(camera)}.", _COUNTING)
        ledger.warn(f"{path}: {_name_rows(~seen)} empty or {_outside(camera)}: no direction. {_COUNTING}")
    x, y = np.where(seen, [x, y], np.nan)
    direction = camera.direction(x, y)
    azimuth_deg, elevation_deg = to_angles_deg(direction)
    error_deg = np.where(seen, calibration.direction_error_deg(x, y), np.nan)
    if (vague := error_deg > settings.camera.max_direction_error_deg).any():
        ledger.warn(f"{path}: {_name_rows(vague)} far from the sightings: see direction_error_deg.")
    located = table.assign(azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, direction_error_deg=error_deg)
    if altitude_m is None and table["altitude_m"].isna().all():
        return located.drop(columns="altitude_m")
    if altitude_m is not None and not site.altitude_m < altitude_m < 1e6:
        cause = f"is not a height in the air above the camera, which stands at {site.altitude_m:g} m."
        raise InputError(f"--altitude {altitude_m:g}", cause, "Give metres above sea level, as in --altitude 11000.")
    level_m = table["altitude_m"].to_numpy() if altitude_m is None else np.full(len(table), altitude_m)
    lon, lat = site.position_at(direction, level_m)
    if (unplaced := seen & np.isnan(lon)).any():
        ledger.warn(f"{path}: {_name_rows(unplaced)} below the horizon or lack an altitude, and get no position.")
    distance = distance_km(site.longitude, site.latitude, lon, lat)
    return located.assign(altitude_m=level_m, lon=lon, lat=lat, distance_km=distance)


def read_cameras(paths: Sequence[str]) -> dict[str, Calibration]:
    """By name, which is the file's without its suffix, in lower case."""
    cameras = {_camera_name(path): read_calibration(path) for path in paths}
    if len(cameras) < len(paths):
        raise InputError("--camera", "two files have the same name.", "Marks name their camera by it, so rename one.")
    return cameras


def read_marks(path: str, cameras: Mapping[str, Calibration], settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The checked marks. `picture` numbers the pairs of time and camera, in time order."""
    marks = with_origin(read_table(path, _MARK_COLUMNS, settings.tables, ledger, settings.limits), path)
    if marks.empty:
        raise InputError(path, "has no rows.", "Give one mark a row, under the header camera,time,x,y.")
    incomplete = marks[["time", "x", "y"]].isna().any(axis=1)
    refuse_rows(marks, incomplete, "lacks its time or pixel.", "Fill it in, or remove the row.")
    if (marks["contrail"] != "").any():
        refuse_rows(marks, marks["contrail"] == "", "names no contrail, while other rows do.", "Name it in every row.")
    only = next(iter(cameras)) if len(cameras) == 1 else ""
    marks = marks.assign(
        contrail=marks["contrail"].replace("", "1"),
        camera=marks["camera"].map(lambda name: _camera_name(name) if name else only),
        kind=marks["kind"].str.lower().map(_KINDS),
    )
    cure = f"Write one of {', '.join(cameras)} in the column camera, or add its file with --camera."
    refuse_rows(marks, ~marks["camera"].isin(cameras), "names no camera that was given.", cure)
    refuse_rows(marks, marks["kind"].isna(), "has an unknown kind.", "Write line, left or right, or leave it empty.")
    for name, own in marks.groupby("camera"):
        camera, (x, y) = cameras[name].camera, own[["x", "y"]].to_numpy(float).T
        refuse_rows(own, ~camera.sees(x, y), f"the pixel is {_outside(camera)}.", _COUNTING)
        # The fits also look at each mark's neighbours.
        lowest = camera.direction(np.stack([x, x + 1, x]), np.stack([y, y, y + 1]))[..., 2].min(axis=0)
        refuse_rows(own, lowest <= 0, f"the pixel looks at or below the horizon of {name}.", _COUNTING)
    distinct = marks.drop_duplicates([column.name for column in _MARK_COLUMNS])
    if len(distinct) < len(marks):
        ledger.warn(f"{path}: {len(marks) - len(distinct)} marks are given twice, and count once.")
    return number_pictures(distinct)


def number_pictures(marks: pd.DataFrame) -> pd.DataFrame:
    return marks.assign(picture=marks.groupby(["time", "camera"]).ngroup()).reset_index(drop=True)


def _camera_name(path: str) -> str:
    return unicodedata.normalize("NFC", file_name(path)).lower().removesuffix(".json")


def _outside(camera: Camera) -> str:
    return f"outside the image of {camera.width_px}x{camera.height_px} or the part that the lens fills"


def _name_rows(chosen: np.ndarray) -> str:
    return f"the pixels in row {name_some(list(np.flatnonzero(chosen) + 1))} are"
