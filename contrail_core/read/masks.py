"""Masks of contrails from any detector, on any CF grid, read a frame at a time onto the detection grid."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Frame
from contrail_core.base.geometry.extent import Box, Window, iso
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.archives import report_others
from contrail_core.read.gridded import netcdf_engine
from contrail_core.read.imagery import cf_files
from contrail_core.read.imagery.catalogue import check_times, one_at_a_time, record_pauses
from contrail_core.read.imagery.cf_layout import is_position
from contrail_core.read.imagery.description import describe_variable
from contrail_core.read.imagery.grid_choice import choose_grid
from contrail_core.read.imagery.resampling import put_mask_on_grid
from contrail_core.read.imagery.scan import Image, Scan
from contrail_core.read.paths import WrongKindError, expand, is_zarr, name_given, sort_given
from contrail_core.read.weather.layout import find_axis

# What a mask's name, or else its long name, holds; the likeliest first.
_MASK_WORDS = ("contrail.*prob|prob.*contrail|^prob", "contrail", "^(binary_)?(mask|pred|label|segment)")
_NUMBERED = "label|instance|id$"
_ROUNDING = 0.01
# Among the `flag_meanings` of a mask of classes.
_CONTRAIL_CLASS = r"(?!(no[nt]?|without)[_-]?(a_)?contrail|.*free).*contrail"
_UNSEEN_CLASS = r".*(no_?data|missing|invalid|fill|unknown|space)"


class Mask(NamedTuple):
    """One frame's mask on the detection grid."""

    frame: Frame  # when and from where it was seen; it has no temperatures
    probability: np.ndarray  # 0 to 1, and NaN where nothing was seen


class _Coding(NamedTuple):
    """How a file holds its mask."""

    variable: str
    certain: float = 1.0  # the value that stands for a probability of 1
    missing: float = np.nan  # a fill value that the file does not declare
    numbered: bool = False  # each contrail has its own number
    classes: Mapping[float, float] | None = None  # the probability for each of CF's `flag_values`


@dataclass(frozen=True)
class Masks:
    """Dated masks in time order, of which none is held in memory."""

    scans: Sequence[Scan]
    grid: Grid
    settings: Settings
    codings: Mapping[str, _Coding]

    def read(self, scan: Scan) -> Mask:
        """The mask of one of `scans`. Raises InputError where it is damaged."""
        (source,) = scan.files
        coding = self.codings[source]
        with cf_files.open_cf(source, scan.held) as dataset:
            image = cf_files.locate_image(scan, source, dataset, dataset[coding.variable], self.settings)
            values = cf_files.read_pixels(source, dataset[coding.variable], scan.index)
        values[values == coding.missing] = np.nan
        if coding.classes:
            values = np.select([values == flag for flag in coding.classes], list(coding.classes.values()), np.nan)
            values = values.astype(np.float32)
        probability = np.minimum(values, 1) if coding.numbered else values / np.float32(coding.certain)
        if ((probability < -_ROUNDING) | (probability > 1 + _ROUNDING)).any():
            raise _range_error(source, coding.variable, values)
        mask = Mask(*put_mask_on_grid(probability.clip(0, 1), image, scan.time, self.grid, self.settings.imagery))
        if np.isnan(mask.probability).all():
            cause = f"has only missing values at {iso(scan.time)}."
            raise InputError(source, cause, "Write 0 where there is no contrail.")
        return mask


def find_masks(
    given: Any, settings: Settings, ledger: Ledger, window: Window | None = None, box: Box | None = None
) -> Masks:
    """List the masks within `window`, and choose the grid for `box`; both default to all that is given.

    `given` is a path (NetCDF or Zarr), an xarray Dataset or DataArray, or a list of them. Where attributes do
    not tell probabilities from per cent or bytes, all frames are read here, of all files with that variable and type.
    """
    scans: list[Scan] = []
    stated, unstated = {}, {}
    values: dict[tuple[str, str], np.ndarray] = {}
    for source, dataset, held in _each_dataset(given, settings, ledger):
        variable = _mask_variable(source, dataset, settings)
        other_images = [name for name in _images(dataset) if name != variable.name]
        own = cf_files.list_scans(source, dataset.drop_vars(other_images), variable, settings, held)
        if coding := _stated_coding(variable):
            stated[source] = coding
        else:
            unstated[source] = kind = str(variable.name), variable.dtype.str
            found = (pd.unique(cf_files.read_pixels(source, variable, scan.index).round(2).ravel()) for scan in own)
            values[kind] = reduce(np.union1d, found, values.get(kind, np.empty(0)))
        scans += own
    codings = stated | {source: _coding_of(source, kind[0], values[kind], ledger) for source, kind in unstated.items()}
    if not scans:
        raise InputError(name_given(given), "holds no dated mask.", "Give masks with a `time` coordinate.")
    check_times(name_given(given), "a mask", [scan.time for scan in scans], window, settings)
    scans = [scan for scan in scans if window is None or window.contains(scan.time)]
    scans = one_at_a_time(sorted(scans, key=lambda scan: scan.time), ledger)
    record_pauses(scans, ledger)

    def locate(scan: Scan) -> Image:
        with cf_files.open_cf(source := scan.files[0], scan.held) as dataset:
            return cf_files.locate_image(scan, source, dataset, dataset[codings[source].variable], settings)

    return Masks(scans, choose_grid(scans, box, settings, locate), settings, codings)


def is_masks(path: str) -> bool:
    """Whether a file has a variable that is named like a mask of contrails, and is not weather with its land mask."""
    try:
        with cf_files.open_cf(path) as dataset:
            return bool(_named_like_masks(dataset)) and find_axis(dataset, "pressure_hpa") is None
    except InputError:
        return False


def describe_masks(path: str, settings: Settings) -> dict[str, Any]:
    """What a file of masks covers, and under `problem` why a run could not use it."""
    ledger = Ledger.silent()
    with cf_files.open_cf(path) as dataset:
        variable = (_named_like_masks(dataset) or [_mask_variable(path, dataset, settings)])[0]
        facts = describe_variable(path, dataset, variable, settings, lambda: find_masks(path, settings, ledger))
    return facts | {"variable": str(variable.name), "notes": [*ledger.notes, *ledger.warnings]}


def _each_dataset(given: Any, settings: Settings, ledger: Ledger) -> Iterator[tuple[str, xr.Dataset, bool]]:
    """Each one's name, its content, and whether it was given in memory. Other files in a folder are passed over."""
    paths, objects = sort_given(given)
    for source, item in objects.items():
        if not isinstance(item, xr.Dataset | xr.DataArray):
            raise InputError(source, "is not a mask.", "Give paths, or an xarray Dataset or DataArray.")
        yield source, item if isinstance(item, xr.Dataset) else item.to_dataset(name=item.name or "mask"), True
    files, others = expand(paths), []
    for file in files:
        try:
            if not (is_zarr(file) or netcdf_engine(file)):
                raise WrongKindError(file, "is not NetCDF or Zarr.", "Save the masks as either, and unpack an archive.")
            with cf_files.open_cf(file) as dataset:
                _mask_variable(file, dataset, settings)
                yield file, dataset, False
        except WrongKindError as error:
            others.append(error)
    if files:
        report_others(name_given(paths), len(others) < len(files), others, ledger)


def _images(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if variable.ndim >= 2 and variable.dtype.kind in "biuf" and not str(name).endswith(("bnds", "bounds"))
        if not is_position(variable)
    }


def _named_like_masks(dataset: xr.Dataset) -> list[xr.DataArray]:
    images = _images(dataset)
    for texts in (list(images), [str(image.attrs.get("long_name")) for image in images.values()]):
        for words in _MASK_WORDS:
            if found := [it for it, text in zip(images.values(), texts, strict=True) if re.search(words, text.lower())]:
                return found
    return []


def _mask_variable(source: str, dataset: xr.Dataset, settings: Settings) -> xr.DataArray:
    images, chosen = _images(dataset), settings.imagery.mask_variable
    if chosen:
        candidates = [images[chosen]] if chosen in images else []
    else:
        unitless = [image for image in images.values() if str(image.attrs.get("units", "")) in ("", "1", "%")]
        candidates = _named_like_masks(dataset) or (unitless if len(images) == 1 else [])
    if len(candidates) != 1:
        none = f"no variable {chosen or 'named like a mask'}"
        lack = "several variables that may be the mask" if candidates else none
        raise (InputError if candidates else WrongKindError)(
            source,
            f"has {lack}. Its images are: {', '.join(list(images)[:20]) or 'none'}.",
            "Give a file of masks, and name its variable with --set imagery.mask_variable=NAME.",
        )
    return candidates[0]


def _stated_coding(variable: xr.DataArray) -> _Coding | None:
    name = str(variable.name)
    if str(variable.attrs.get("units")).lower() in ("%", "percent"):
        return _Coding(name, certain=100)
    if variable.dtype.kind == "b":
        return _Coding(name)
    return _Coding(name, classes=classes) if (classes := _flagged_classes(variable)) else None


def _coding_of(source: str, name: str, distinct: np.ndarray, ledger: Ledger) -> _Coding:
    """From all values, in ascending order. One that lies far from the others marks missing pixels."""
    values, missing, readings = distinct[~np.isnan(distinct)], np.nan, []
    if len(values) > 1 and values[0] <= -1 and values[1] >= 0:
        missing, values = values[0], values[1:]
    elif len(values) > 2 and values[-1] >= 255 and (values[-2] <= 1 or (values[-2] == 100 and len(values) > 20)):
        missing, values = values[-1], values[:-1]
    if not np.isnan(missing):
        readings.append(f"{missing:g} as missing")
    coding = _Coding(name, missing=missing)
    if len(values) and values[0] < -_ROUNDING:
        raise _range_error(source, name, values)
    if len(values) and values[-1] > 1 + _ROUNDING:
        if len(values) == 2 and values[1] in (100, 255):
            coding, reading = coding._replace(certain=values[1]), f"{values[1]:g} as contrail"
        elif (values % 1 == 0).all() and re.search(_NUMBERED, name.lower()):
            coding, reading = coding._replace(numbered=True), "every number above 0 as contrail"
        elif 50 <= values[-1] <= 255:
            certain = 100 if values[-1] <= 100 else 255
            coding, reading = coding._replace(certain=certain), f"{certain} as a probability of 1"
        else:
            raise _range_error(source, name, values)
        readings.append(reading)
    if readings:
        ledger.note(f"The mask {name} is not all between 0 and 1, and is read with {' and '.join(readings)}.")
    return coding


def _flagged_classes(variable: xr.DataArray) -> dict[float, float] | None:
    """Where CF's flags name a class of contrails."""
    meanings = str(variable.attrs.get("flag_meanings")).lower().split()
    flags = np.ravel(variable.attrs.get("flag_values", []))
    if len(flags) != len(meanings) or flags.dtype.kind not in "iuf":
        return None
    classes = {
        float(flag): np.nan if re.match(_UNSEEN_CLASS, meaning) else float(bool(re.match(_CONTRAIL_CLASS, meaning)))
        for flag, meaning in zip(flags, meanings, strict=True)
    }
    return classes if 1 in classes.values() else None


def _range_error(source: str, name: str, values: np.ndarray) -> InputError:
    return InputError(
        source,
        f"has values of {name} from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}, which are no probabilities.",
        "Give 0 to 1 (logits need a sigmoid first), and mark missing pixels with `_FillValue`.",
    )
