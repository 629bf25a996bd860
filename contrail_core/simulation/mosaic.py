"""A background pieced together from real tiles that show no contrail."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from contrail_core.base.errors import InputError
from contrail_core.base.frame import kelvin_of_ash
from contrail_core.simulation.imager import TEXTURE_PX, Kelvin

_TILE_PX, _STRIDE_PX = 256, 192
_CURE = f"Give a folder of PNG pictures in ash colours, {_TILE_PX} pixels square, as `contrail train` reads them."


def read_mosaic(folder: Path, rng: np.random.Generator) -> Kelvin:
    """A periodic mosaic of tiles that fade into each other. A tile whose NAME.mask.png marks anything is left out."""
    pictures = sorted(path for path in Path(folder).glob("*.png") if not path.name.endswith(".mask.png"))
    clear = [path for path in pictures if not _shows_contrail(path)]
    if not clear:
        raise InputError(folder, "holds no tile that is free of contrails.", _CURE)
    from_edge_px = np.minimum(np.arange(_TILE_PX), np.arange(_TILE_PX)[::-1]) + 0.5
    fade = np.sin(np.pi / 2 * np.minimum(from_edge_px / (_TILE_PX - _STRIDE_PX), 1)) ** 2  # overlaps sum to one
    ash = np.zeros((TEXTURE_PX, TEXTURE_PX, 3))
    spans = [(start + np.arange(_TILE_PX)) % TEXTURE_PX for start in range(0, TEXTURE_PX, _STRIDE_PX)]
    for rows in spans:
        for columns in spans:
            tile = np.rot90(_read_ash(clear[rng.integers(len(clear))]), int(rng.integers(4)))
            ash[np.ix_(rows, columns)] += tile * np.outer(fade, fade)[..., None]
    return kelvin_of_ash(ash)


def labelled_tiles(folder: Path) -> Iterator[tuple[Kelvin, np.ndarray]]:
    """Those that show contrails, each with its mask."""
    for mask in sorted(Path(folder).glob("*.mask.png")):
        if (label := _read_colours(mask).max(axis=2) > 0).any():
            yield kelvin_of_ash(_read_ash(mask.with_name(mask.name.replace(".mask", "")))), label


def _shows_contrail(path: Path) -> bool:
    mask = path.with_suffix(".mask.png")
    return mask.exists() and bool(_read_colours(mask).any())


def _read_ash(path: Path) -> np.ndarray:
    colours = _read_colours(path)
    if colours.shape[:2] != (_TILE_PX, _TILE_PX):
        raise InputError(path, f"is {colours.shape[1]} by {colours.shape[0]} pixels.", _CURE)
    return colours / 255


def _read_colours(path: Path) -> np.ndarray:
    try:
        with Image.open(path) as picture:
            return np.array(picture.convert("RGB"))
    except OSError as error:
        raise InputError(path, f"cannot be read as a picture ({error}).", _CURE) from error
