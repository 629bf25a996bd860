"""Labelled tiles, from our own layout or from OpenContrails as Kaggle distributes it."""

import logging
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image
from scipy.spatial.distance import cdist

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band, Frame, ash_rgb, kelvin_of_ash
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid

logger = logging.getLogger(__name__)

TILE_PX = 256
HELD_OUT_SHARE = 0.15  # unless another is asked for
OPENCONTRAILS_SHIFT_PX = 0.5
SHIFT_ENTRY = "label_shift_px"  # in the text of a PNG, where it differs from OpenContrails'
KAGGLE_BANDS = {Band.PHASE: "band_11.npy", Band.WINDOW: "band_14.npy", Band.DIRTY_WINDOW: "band_15.npy"}
KAGGLE_LABELLED_FRAME = 4
SEQUENCE_BANDS = {Band.PHASE: "C11", Band.WINDOW: "C14", Band.DIRTY_WINDOW: "C15"}
_LAYOUTS = (
    "Give a folder of NAME.png with NAME.mask.png, or of OpenContrails records, each a folder with band_11.npy, "
    f"band_14.npy, band_15.npy and human_pixel_masks.npy. Tiles are {TILE_PX} pixels square."
)
_UNLABELLED_LAYOUTS = (
    "Give a folder of NAME.png, of OpenContrails records, or of NetCDF files with C11, C14 and C15 (time, y, x) in "
    f"kelvin. Tiles are {TILE_PX} pixels square, with no pixel missing."
)


@dataclass(frozen=True)
class Tiles:
    ash: np.ndarray  # (tile, y, x, colour), 0 to 255
    label: np.ndarray  # (tile, y, x), the share of labellers who marked the pixel, 0 to 255
    label_shift_px: np.ndarray  # (tile), how far right of and below the image its label lies

    def __len__(self) -> int:
        return len(self.ash)

    def select(self, which: np.ndarray) -> Self:
        return type(self)(self.ash[which], self.label[which], self.label_shift_px[which])

    @property
    def contrail_pixels(self) -> np.ndarray:
        return np.array([np.count_nonzero(is_contrail(label)) for label in self.label], int)


def is_contrail(label: np.ndarray) -> np.ndarray:
    """More than half of the labellers; exactly half is stored as 128."""
    return label > 128


def to_bytes(fraction: np.ndarray) -> np.ndarray:
    return np.round(fraction.clip(0, 1) * 255).astype(np.uint8)


def kelvin_from_ash(ash: np.ndarray) -> np.ndarray:
    """Brightness temperatures (band, y, x) in the order of ASH_BANDS, from colours of 0 to 255."""
    return np.stack(list(kelvin_of_ash(ash / 255).values()))


def as_frame(ash: np.ndarray) -> Frame:
    """A tile as a detector takes it. Its time and place are made up."""
    return Frame(
        pd.Timestamp("2020-01-01 18:00"), _any_grid(), kelvin_of_ash(ash / 255), np.zeros(ash.shape[:2]), -75.2
    )


@cache
def _any_grid() -> Grid:
    return Grid.covering(Box(-95, 30, -85, 40)).crop(slice(TILE_PX), slice(TILE_PX))


def read_tiles(folder: Path, shifted: bool | None = None) -> Tiles:
    """Read a folder in either layout. Where it has a `train` subfolder, only that is read.

    `shifted` says whether the labels lie half a pixel off. By default they do, unless a tile says otherwise.
    """
    entries = _entries(folder, _LAYOUTS)
    paths = list(filter(_is_picture, entries)) or list(filter(_is_record, entries))
    if not paths:
        raise InputError(folder, "holds no tiles.", _LAYOUTS)
    logger.info("Reading %d tiles from %s", len(paths), paths[0].parent)
    shape = (len(paths), TILE_PX, TILE_PX)
    tiles = Tiles(np.empty((*shape, 3), np.uint8), np.empty(shape, np.uint8), np.empty(len(paths)))
    for index, path in enumerate(paths):
        try:
            ash, label, shift_px = _read_picture(path) if _is_picture(path) else _read_record(path)
        except (OSError, ValueError, IndexError, EOFError) as error:
            raise InputError(path, f"cannot be read as a labelled tile ({error}).", _LAYOUTS) from error
        if ash.shape != (TILE_PX, TILE_PX, 3) or label.shape != (TILE_PX, TILE_PX):
            raise InputError(path, f"has an image of shape {ash.shape} and a mask of shape {label.shape}.", _LAYOUTS)
        tiles.ash[index], tiles.label[index] = ash, label
        tiles.label_shift_px[index] = shift_px if shifted is None else shifted * OPENCONTRAILS_SHIFT_PX
    return tiles


def read_unlabelled(folder: Path, held_out: Tiles | None = None) -> np.ndarray:
    """The images (tile, y, x, colour) of a folder, with every frame of a sequence. Any labels are ignored.

    A sequence that shows one of the `held_out` tiles is left out whole.
    """
    entries, images = _entries(folder, _UNLABELLED_LAYOUTS), []
    for path in (path for path in entries if _is_picture(path) or _is_record(path) or path.suffix == ".nc"):
        try:
            images.append(read_frames(path))
        except (OSError, ValueError, KeyError, EOFError) as error:
            raise InputError(path, f"cannot be read as a tile ({error}).", _UNLABELLED_LAYOUTS) from error
        if images[-1].shape[1:] != (TILE_PX, TILE_PX, 3):
            raise InputError(path, f"has images of shape {images[-1].shape[1:]}.", _UNLABELLED_LAYOUTS)
    if not images:
        raise InputError(folder, "holds no tiles.", _UNLABELLED_LAYOUTS)
    kept = [frames for frames in images if not (held_out and _share_an_image(frames, held_out.ash))]
    if len(kept) < len(images):
        logger.info("Left out %d of the files in %s, which show held-out tiles.", len(images) - len(kept), folder)
    return np.concatenate([images[0][:0], *kept])


def _share_an_image(some: np.ndarray, others: np.ndarray) -> bool:
    """Colours made from temperatures differ from those of a picture by rounding."""
    samples = (images[:, ::16, ::16].reshape(len(images), -1) for images in (some, others))
    return bool(cdist(*samples, "chebyshev").min() <= 2)


def split_tiles(tiles: Tiles, held_out_share: float) -> tuple[Tiles, Tiles]:
    """Tiles to learn from and tiles held out, alike in their amounts of contrail. The seed has no say in this."""
    is_due = np.diff(np.round(np.arange(len(tiles) + 1) * held_out_share)) > 0
    held_out = np.zeros(len(tiles), bool)
    held_out[np.argsort(-tiles.contrail_pixels, kind="stable")] = is_due
    return tiles.select(~held_out), tiles.select(held_out)


def _entries(folder: Path, cure: str) -> list[Path]:
    if not folder.is_dir():
        raise InputError(folder, "is not a folder.", cure)
    if (folder / "train").is_dir():
        folder = folder / "train"
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _is_picture(path: Path) -> bool:
    return path.suffix == ".png" and not path.name.endswith(".mask.png")


def _is_record(path: Path) -> bool:
    return any(path.glob("band_*.npy"))


def _read_picture(path: Path) -> tuple[np.ndarray, np.ndarray, float]:
    with Image.open(path) as picture, Image.open(path.with_suffix(".mask.png")) as mask:
        ash, shift_px = np.array(picture.convert("RGB")), float(picture.info.get(SHIFT_ENTRY, OPENCONTRAILS_SHIFT_PX))
        # An editor's eraser leaves a pixel transparent, and often still white.
        on_black = Image.alpha_composite(Image.new("RGBA", mask.size, "black"), mask.convert("RGBA"))
    label = np.array(on_black.convert("L"))
    return ash, label * 255 if label.max() == 1 else label, shift_px


def _read_record(record: Path) -> tuple[np.ndarray, np.ndarray, float]:
    ash = _colours({band: np.load(record / name)[..., KAGGLE_LABELLED_FRAME] for band, name in KAGGLE_BANDS.items()})
    individual = record / "human_individual_masks.npy"
    masks = np.load(individual if individual.exists() else record / "human_pixel_masks.npy")
    return ash, to_bytes(masks.reshape(*masks.shape[:2], -1).mean(axis=-1)), OPENCONTRAILS_SHIFT_PX


def read_frames(path: Path) -> np.ndarray:
    """(frame, y, x, colour) of one picture, record or NetCDF sequence."""
    if _is_picture(path):
        with Image.open(path) as picture:
            return np.array(picture.convert("RGB"))[None]
    if _is_record(path):
        return _colours({band: np.moveaxis(np.load(path / name), -1, 0) for band, name in KAGGLE_BANDS.items()})
    with xr.open_dataset(path) as sequence:
        return _colours({band: sequence[name].to_numpy() for band, name in SEQUENCE_BANDS.items()})


def _colours(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    ash = ash_rgb(kelvin)
    if np.isnan(ash).any():
        raise ValueError("its bands have missing pixels")
    return to_bytes(ash)
