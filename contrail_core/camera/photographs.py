"""Open photographs, tell when they were taken, and find the Sun in them."""

import re
import warnings
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from PIL import ExifTags, Image, ImageOps
from scipy import ndimage

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.paths import file_name, open_binary
from contrail_core.read.tables.times import TimeParser

_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".webp")
_TIME_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d))?"
    r"(?:\.?\d{3})?(Z|[-_ ]?UTC|[+-](?:0\d|1[0-4]):?(?:00|30|45)(?!\d))?",
    re.IGNORECASE,
)
_SECONDS_IN_NAME = re.compile(r"(?<!\d)1\d{9}(?:\d{3})?(?!\d)")
_TO_THE_MINUTE = re.compile(r"T\d\d:\d\d$")
DIMMEST_SUN = 200  # of 255, in the darkest of red, green and blue
SUN_BAND = 0.97  # share of the brightest value from which a pixel is part of the glare
SMALLEST_SUN_PX = 1.5  # radius
LARGEST_SUN = 0.15  # radius, as a share of the picture's shorter side


class Photograph(NamedTuple):
    rgb: np.ndarray
    """Eight bits, turned as a viewer shows it."""
    time: pd.Timestamp | None


def is_photograph(path: str) -> bool:
    return file_name(path).lower().endswith(_SUFFIXES)


def read_photograph(path: str, settings: Settings, ledger: Ledger, given_time: str | None = None) -> Photograph:
    """Unless a time is given, one with a zone wins over one without, and otherwise the name over the EXIF data.

    A name without seconds comes last, since its four digits may be a frame counter.
    """
    try:
        with open_binary(path) as file, warnings.catch_warnings(action="ignore"), Image.open(file) as image:
            if image.width * image.height > settings.limits.max_grid_pixels:
                raise InputError(path, "has too many pixels.", "Scale it down, or raise limits.max_grid_pixels.")
            exif = image.getexif().get_ifd(ExifTags.IFD.Exif)
            rgb = _as_rgb(ImageOps.exif_transpose(image))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(path, "is not a picture, or is damaged.", "Give a whole JPEG, PNG or TIFF file.") from error
    if given_time:
        if pd.isna(time := _parse_time(given_time, "--time", settings, ledger)):
            raise InputError(f"--time {given_time}", "is not a time.", "Write it as in 2025-09-02T10:28:09-05:00.")
        return Photograph(rgb, time)
    taken, offset = (
        str(exif.get(tag, "")).strip("\0 :")
        for tag in (ExifTags.Base.DateTimeOriginal, ExifTags.Base.OffsetTimeOriginal)
    )
    stated = [_time_in_name(PurePosixPath(file_name(path)).stem), (taken, offset)]
    for clock, zone in sorted(stated, key=lambda pair: (not pair[1], bool(_TO_THE_MINUTE.search(pair[0])))):
        if clock and pd.notna(time := _parse_time(clock + zone, path, settings, ledger)):
            if not zone and not clock.isdigit():
                ledger.note(f"Photographs' times without a zone are taken as {settings.tables.time_zone or 'UTC'}.")
            return Photograph(rgb, time)
    return Photograph(rgb, None)


def _parse_time(text: str, source: str, settings: Settings, ledger: Ledger) -> pd.Timestamp:
    """As a table's cell would be read; NaT if it is no time."""
    return pd.Timestamp(TimeParser(source, "time", "", settings.tables, ledger).parse(pa.array([text]))[0])


def find_sun(rgb: np.ndarray) -> tuple[float, float] | None:
    """The centre of the largest round patch of glare, or None if there is none or the picture's edge cuts it.

    Streaks of blooming, lettering and bright cloud are narrower than the patch, and are shaved off it.
    """
    whiteness = ndimage.uniform_filter(np.minimum(np.minimum(rgb[..., 0], rgb[..., 1]), rgb[..., 2]), 3)
    if whiteness.max() < DIMMEST_SUN:
        return None
    labels, _ = ndimage.label(whiteness >= SUN_BAND * whiteness.max())
    largest = np.argsort(-np.bincount(labels[labels > 0]))[:10]
    boxes = ndimage.find_objects(labels)
    discs = [_round_part(labels[boxes[n - 1]] == n, boxes[n - 1]) for n in largest if n]
    radius, x, y, is_round = max(discs)
    height, width = whiteness.shape
    clear_of_edge = min(x, y, width - 1 - x, height - 1 - y) > radius + 1
    is_sun_sized = SMALLEST_SUN_PX <= radius <= LARGEST_SUN * min(width, height)
    return (x, y) if is_round and clear_of_edge and is_sun_sized else None


def _round_part(patch: np.ndarray, box: tuple[slice, slice]) -> tuple[float, float, float, bool]:
    """The radius of the largest circle in a patch, and the centre and roundness of the patch's thick part."""
    # Some sensors show the very middle of the Sun as black.
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(np.pad(patch, 1)))
    radius = depth.max()
    cores, _ = ndimage.label(depth > 0.5 * radius)
    rows, columns = np.nonzero(cores == cores.flat[depth.argmax()])
    is_round = np.hypot(rows - rows.mean(), columns - columns.mean()).max() < radius
    return radius, columns.mean() + box[1].start - 1, rows.mean() + box[0].start - 1, bool(is_round)


def _time_in_name(name: str) -> tuple[str, str]:
    """The clock time and the zone, each empty if the name has none."""
    if seconds := _SECONDS_IN_NAME.search(name):
        return seconds.group(), ""
    if not (match := _TIME_IN_NAME.search(name)):
        return "", ""
    year, month, day, hour, minute, second, zone = match.groups("")
    zone = "Z" if zone[-1:].isalpha() else zone
    return f"{year}-{month}-{day}T{hour}:{minute}" + f":{second}" * bool(second), zone


def _as_rgb(image: Image.Image) -> np.ndarray:
    if image.mode.startswith(("I", "F")):
        grey = np.asarray(image, float)
        image = Image.fromarray((255 * grey.clip(0) / max(grey.max(), 1)).astype(np.uint8))
    return np.asarray(image.convert("RGB"))
