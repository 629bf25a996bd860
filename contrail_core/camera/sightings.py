"""Sightings for a calibration, from tables and from photographs of the Sun."""

import difflib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import iso
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.photographs import find_sun, is_photograph, read_photograph
from contrail_core.camera.pixels import PIXEL_COLUMNS, refuse_rows, with_origin
from contrail_core.camera.site import BODIES, Site, direction_of, to_angles_deg
from contrail_core.read.paths import WrongKindError, file_name
from contrail_core.read.tables import METRES, Column, read_table

LANDMARK = "landmark"
LOWEST_BODY_DEG = -1.0  # the horizon dips this far from 1,000 m up
LANDMARK_RANGE_M = (5.0, 400_000.0)
_PLACE = ["latitude", "longitude", "altitude_m"]
_COLUMNS = (
    Column("target", Kind.TEXT, ("object", "body", "name")),
    Column("time", Kind.TIME, ("timestamp", "datetime"), required=False),
    *PIXEL_COLUMNS,
    Column("latitude", aliases=("lat",), required=False, largest=90),
    Column("longitude", aliases=("lon", "lng", "long"), required=False, largest=360),
    Column("altitude_m", aliases=("alt", "height"), required=False, units=METRES),
)

Size = tuple[int, int]


def parse_size(text: str) -> Size:
    parts = text.lower().replace("\N{MULTIPLICATION SIGN}", "x").replace(",", "x").split("x")
    if len(parts) != 2 or not all(part.strip().isdecimal() and 16 <= int(part) <= 100_000 for part in parts):
        cure = "Give width and height in pixels, as in 2592x1944."
        raise InputError(f"--size {text}", "is not a picture's size.", cure)
    return int(parts[0]), int(parts[1])


def read_sightings(
    files: Iterable[str], site: Site, size: Size | None, settings: Settings, ledger: Ledger
) -> tuple[pd.DataFrame, Size]:
    """The checked sightings of all the tables and photographs, and the picture's size."""
    tables, suns, passed_over, source = [], [], [], ""
    for source in files:
        if not is_photograph(source):
            try:
                tables.append(_read_sightings_table(source, settings, ledger))
            except WrongKindError as error:
                passed_over.append(error)
        elif found := _sight_sun(source, settings, ledger):
            suns.append(found)
    if passed_over and not tables and not suns:
        raise passed_over[0]
    for skipped in passed_over:
        ledger.warn(f"Passed over {skipped.source}: {skipped.cause}")
    for reason, count in ledger.dropped_by("camera").items():
        ledger.note(f"Left out: {count} x {reason.removeprefix('camera: ')}.")
    if suns:
        photographs = pd.DataFrame(suns).assign(target="sun")
        size = _common_size(photographs, size)
        tables.append(_by_day(photographs.drop(columns="size"), site, ledger))
    if not tables:
        cure = "Give pictures that show the whole Sun, with the time in their EXIF data or name (20250902T152809Z.jpg)."
        raise InputError(source, "the Sun was found in no photograph with a time.", cure)
    if size is None:
        raise InputError("--size", "is needed with a table of sightings.", "Give it in pixels, as in --size 2592x1944.")
    sightings = pd.concat(tables, ignore_index=True).reindex(columns=["target", "time", "x", "y", *_PLACE, "origin"])
    _check_sightings(sightings, site, size)
    distinct = sightings.drop_duplicates(["target", "time", "x", "y"], ignore_index=True)
    if len(distinct) < len(sightings):
        ledger.warn(f"{len(sightings) - len(distinct)} sightings are given twice, and count once.")
    return distinct, size


def known_directions(sightings: pd.DataFrame, site: Site) -> np.ndarray:
    directions = [
        site.direction_to(row.longitude, row.latitude, row.altitude_m)
        if row.target == LANDMARK
        else direction_of(row.target, row.time, site)
        for row in sightings.itertuples()
    ]
    return np.reshape(directions, (-1, 3))


def clock_advice(site: Site) -> str:
    hours = round(wrap_longitude(site.longitude) / 15)
    return (
        f"Check the time zone: times without an offset are UTC, and local time there is about UTC{hours:+d}, or an "
        f"hour more in summer. Write the offset (10:28:09{hours:+03d}:00), or name the zone with --set "
        "tables.time_zone=AREA/CITY. Check also that --site is latitude first, with south and west negative."
    )


def _read_sightings_table(path: str, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    table = with_origin(read_table(path, _COLUMNS, settings.tables, ledger, settings.limits), path)
    target = table["target"].str.lower().str.removeprefix("the ")
    # A landmark may go by its own name.
    named_landmark = ~target.isin(BODIES) & table[_PLACE].notna().any(axis=1)
    return table.assign(target=target.mask(named_landmark, LANDMARK))


def _sight_sun(path: str, settings: Settings, ledger: Ledger) -> dict[str, object] | None:
    try:
        rgb, time = read_photograph(path, settings, ledger)
    except InputError as error:
        ledger.warn(f"Passed over {error.source}: {error.cause}")
        return None
    if time is None or (sun := find_sun(rgb)) is None:
        ledger.drop(f"camera: photograph without {'a time' if time is None else 'a clear Sun'}", 1)
        return None
    return {"time": time, "x": sun[0], "y": sun[1], "origin": file_name(path), "size": rgb.shape[1::-1]}


def _common_size(photographs: pd.DataFrame, size: Size | None) -> Size:
    width, height = size or photographs["size"].mode()[0]
    cause = f"is not {width}x{height} pixels, as the camera's pictures are."
    differs = [own != (width, height) for own in photographs["size"]]
    refuse_rows(photographs, differs, cause, "Use one camera's pictures, unscaled.")
    return int(width), int(height)


def _by_day(suns: pd.DataFrame, site: Site, ledger: Ledger) -> pd.DataFrame:
    """A few bright spots at night are lamps or the Moon. Many mean a wrong clock, which is refused later."""
    at_night = to_angles_deg(known_directions(suns, site))[1] < LOWEST_BODY_DEG
    if not 0 < at_night.mean() <= 0.2:
        return suns
    ledger.warn(f"Left out {at_night.sum()} photographs taken with the Sun below the horizon. {clock_advice(site)}")
    return suns[~at_night]


def _check_sightings(sightings: pd.DataFrame, site: Site, size: Size) -> None:
    is_landmark, x, y = sightings["target"] == LANDMARK, sightings["x"], sightings["y"]
    if (unknown := ~is_landmark & ~sightings["target"].isin(BODIES)).any():
        name = sightings["target"][unknown].iloc[0]
        guess = "".join(f"Is it {near}? " for near in difflib.get_close_matches(name, [*BODIES, LANDMARK], 1))
        cure = f"{guess}Write sun, moon, a planet, a bright star's name, or landmark."
        refuse_rows(sightings, unknown, f"the target {name!r} is not known.", cure)
    refuse_rows(sightings, x.isna() | y.isna(), "has no pixel.", "Give x and y, or remove the row.")
    outside = ~(x.between(-0.5, size[0] + 0.5) & y.between(-0.5, size[1] + 0.5))
    cure = "Check --size (width first), and that x counts from the left and y from the top."
    refuse_rows(sightings, outside, f"the pixel is outside the image of {size[0]}x{size[1]}.", cure)
    untimed = ~is_landmark & sightings["time"].isna()
    refuse_rows(sightings, untimed, "has no time.", "Give it, as in 2025-09-02T10:28:09-05:00.")
    unplaced = is_landmark & (sightings[_PLACE].isna().any(axis=1) | (sightings["latitude"].abs() > 90))
    refuse_rows(sightings, unplaced, "the landmark has no position.", "Give latitude, longitude and altitude_m.")
    lat, lon, altitude_m = sightings[_PLACE].to_numpy(float).T
    in_sight = pd.Series(np.linalg.norm(site.offset_m(lon, lat, altitude_m), axis=-1)).between(*LANDMARK_RANGE_M)
    cure = "Check both positions: --site is latitude first, with south and west negative."
    refuse_rows(sightings, is_landmark & ~in_sight, "the landmark is out of the site's sight, or on it.", cure)
    elevation_deg = to_angles_deg(known_directions(sightings, site))[1]
    if (below := ~is_landmark & (elevation_deg < LOWEST_BODY_DEG)).any():
        first = sightings[below].iloc[0]
        depth = f"{-elevation_deg[below][0]:.0f} degrees below the horizon"
        cause = f"the target {first['target'].title()} is {depth} at {iso(first['time'])}."
        refuse_rows(sightings, below, cause, clock_advice(site))
